"""Least squares: a straight line with its 95 % intervals and outliers, and a time constant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask


def student_95(degrees_of_freedom: float) -> float:
    """What a standard error is multiplied by for a 95 % interval. NaN with no freedom left.

    >>> round(student_95(4), 3)
    2.776
    """
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.975)) if degrees_of_freedom > 0 else np.nan


@dataclass(frozen=True)
class Line:
    """y = slope x + intercept. Each uncertainty is half the width of a 95 % interval."""

    slope: float = np.nan
    intercept: float = np.nan
    r2: float = np.nan
    # The standard deviation of the points about the line.
    scatter: float = np.nan
    points: int = 0
    x_mean: float = np.nan
    # The sum of the squares of x about its mean.
    x_squares: float = np.nan

    @property
    def slope_uncertainty(self) -> float:
        return float(student_95(self.points - 2) * self.scatter / np.sqrt(self.x_squares))

    @property
    def intercept_uncertainty(self) -> float:
        return float(self.uncertainty_at(0.0))

    def at(self, x: ArrayLike) -> Array:
        return self.slope * np.asarray(x, dtype=float) + self.intercept

    def uncertainty_at(self, x: ArrayLike) -> Array:
        """Of the line itself, which is less than that of one more point measured at ``x``."""
        return student_95(self.points - 2) * self.scatter * np.sqrt(self.leverage(x))

    def leverage(self, x: ArrayLike) -> Array:
        """The variance of the line at ``x``, over that of one point."""
        distance = np.asarray(x, dtype=float) - self.x_mean
        return 1 / max(self.points, 1) + distance**2 / self.x_squares


def fit_line(x: ArrayLike, y: ArrayLike) -> Line:
    """Ordinary least squares, leaving out pairs with a NaN.

    The line is NaN without two values of x, and R2 and the intervals without three points.

    >>> line = fit_line([0, 1, 2, 3], [1, 3, float("nan"), 7])
    >>> round(line.slope, 6), round(line.intercept, 6), line.points
    (2.0, 1.0, 3)
    """
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    known = np.isfinite(xs) & np.isfinite(ys)
    xs, ys = xs[known], ys[known]
    if xs.size < 2 or np.ptp(xs) == 0:
        return Line(points=xs.size)
    across, up = xs - xs.mean(), ys - ys.mean()
    slope = float(across @ up / (across @ across))
    unexplained = float(np.sum((up - slope * across) ** 2))
    return Line(
        slope=slope,
        intercept=float(ys.mean() - slope * xs.mean()),
        r2=1 - unexplained / float(up @ up) if xs.size > 2 and np.ptp(ys) > 0 else np.nan,
        scatter=(unexplained / (xs.size - 2)) ** 0.5 if xs.size > 2 else np.nan,
        points=xs.size,
        x_mean=float(xs.mean()),
        x_squares=float(across @ across),
    )


def outliers(x: ArrayLike, y: ArrayLike, least: ArrayLike = 0.0) -> Mask:
    """The points outside the 95 % prediction interval of the line through all the others.

    That is the test of externally studentised residuals, and it marks one good point in twenty
    too. It takes four points. A point within ``least`` of that line is never marked.

    >>> outliers([1, 2, 3, 4, 5], [1.0, 2.1, 6.0, 3.9, 5.0]).tolist()
    [False, False, True, False, False]
    """
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    line = fit_line(xs, ys)
    if line.points < 4:
        return np.zeros(xs.shape, dtype=bool)
    residual = ys - line.at(xs)
    free = 1 - line.leverage(xs)
    # Where the others all share one x, they have no line of their own to judge the point by.
    free = np.where(free > 1e-9, free, np.nan)
    left = (line.points - 2) * line.scatter**2 - residual**2 / free
    reach = student_95(line.points - 3) * np.sqrt(np.maximum(left, 0) / (line.points - 3) / free)
    rounding = 1e-9 * np.nanmax(np.abs(ys))
    return np.abs(residual / free) > np.maximum(reach, np.maximum(least, rounding))


def lagged_products(values: Array) -> Array:
    """The sum of values[i] values[i + lag], for each lag from 0."""
    spectrum = np.abs(np.fft.rfft(values, 2 * values.size)) ** 2
    return np.fft.irfft(spectrum)[: values.size]


def serial_correlation(residual: Array) -> float:
    """The rho of a first-order autoregression with as long a memory as the residuals.

    The memory is their autocorrelation summed up to where it first turns negative. The first lag
    alone would overstate it for a smooth wave, whose two halves cancel.
    """
    if residual @ residual == 0:
        return 0.0
    products = lagged_products(residual)
    memory = products[: np.argmax(np.append(products, 0) <= 0)].sum() / products[0]
    return float(1 - 1 / memory)


def best_time_constant(cost: Callable[[float], float], low: float, high: float) -> float:
    """The time constant of least cost. A coarse grid comes first, so no local minimum traps it."""
    from scipy.optimize import minimize_scalar

    logs = np.linspace(np.log(low), np.log(high), 40)
    best = int(np.argmin([cost(tau) for tau in np.exp(logs)]))
    bounds = logs[max(best - 1, 0)], logs[min(best + 1, logs.size - 1)]
    found = minimize_scalar(lambda x: cost(np.exp(x)), bounds=bounds, options={"xatol": 1e-8})
    return float(np.exp(found.x))

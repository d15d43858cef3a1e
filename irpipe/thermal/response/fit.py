"""The least-squares fit of q_steady (1 - exp(-t / tau)), and the interval of its tau."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.regression import student_95

T99_PER_TAU = float(np.log(100))
# Laguerre functions. This many follow a delay, an S-shape or an early hump.
_SHAPE_TERMS = 5
# They follow slow noise too, but then leave more of the residuals' variance than this.
_LEFT_BY_MISFIT = 0.4


@dataclass(frozen=True)
class FirstOrder:
    tau_s: float = np.nan
    # Half the width of the 95 % interval.
    tau_uncertainty_s: float = np.nan
    r2: float = np.nan


def rise(time_s: Array, tau_s: float) -> Array:
    """1 - exp(-t / tau)."""
    return -np.expm1(-time_s / tau_s)


def fit_first_order(time_s: Array, fraction: Array, steady_rows: int = 1) -> FirstOrder:
    """The tau that best fits ``fraction``, the heat rate over the mean of its last ``steady_rows``.

    Times are seconds since the draw began, and no value is NaN. The result is NaN for under
    three rows, and where the rise is too fast or too slow for the rows to show it. With no
    ``steady_rows``, the interval takes the steady value as exact.

    >>> time_s = np.arange(1.0, 300.0)
    >>> round(fit_first_order(time_s, rise(time_s, 12.5)).tau_s, 4)
    12.5
    """
    if np.count_nonzero(time_s > 0) < 3 or np.ptp(fraction) == 0:
        return FirstOrder()

    def unexplained(taus: Array) -> Array:
        return np.array([np.sum((fraction - rise(time_s, tau)) ** 2) for tau in taus])

    low, high = time_s[time_s > 0][0] / 3, 10 * time_s[-1]
    tau_s = best_time_constant(unexplained, low, high)
    if not 1.01 * low < tau_s < high / 1.01:
        return FirstOrder()
    residual = fraction - rise(time_s, tau_s)
    r2 = 1 - float(residual @ residual / np.sum((fraction - fraction.mean()) ** 2))
    return FirstOrder(tau_s, _tau_uncertainty(time_s, residual, tau_s, steady_rows), r2)


def best_time_constant(cost: Callable[[Array], Array], low: float, high: float) -> float:
    """Searches a grid, so that no local minimum traps it, and then ever finer ones.

    Importing scipy.optimize takes 0.4 s, which is longer than all the fits of a run.
    """
    points = 40
    while high / low > 1 + 1e-7:
        taus = np.geomspace(low, high, points)
        best = int(np.argmin(cost(taus)))
        low, high, points = taus[max(best - 1, 0)], taus[min(best + 1, points - 1)], 9
    return float(np.sqrt(low * high))


def _lagged_products(values: Array) -> Array:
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
    products = _lagged_products(residual)
    memory = products[: np.argmax(np.append(products, 0) <= 0)].sum() / products[0]
    return float(1 - 1 / memory)


def _tau_uncertainty(time_s: Array, residual: Array, tau_s: float, steady_rows: int) -> float:
    """The textbook interval, or that of noise which lasts from row to row if it is wider.

    An exchanger is not quite first order, but its shape is the same in every run and does not
    scatter tau. So the noise is what remains once a smooth misfit of the rise is taken out.
    """
    rows, scaled = residual.size, time_s / tau_s
    slope = -scaled / tau_s * np.exp(-scaled)
    textbook = student_95(rows - 1) * np.sqrt(residual @ residual / (rows - 1) / (slope @ slope))

    terms = min(_SHAPE_TERMS, rows // 2)
    shapes = np.polynomial.laguerre.lagvander(2 * scaled, terms - 1) * np.exp(-scaled)[:, None]
    noise = residual - shapes @ np.linalg.lstsq(shapes, residual)[0]
    if noise @ noise > _LEFT_BY_MISFIT * (residual @ residual):
        noise, terms = residual, 1
    # How tau moves with each row: directly, and through the steady value that scales them all.
    influence = slope / (slope @ slope)
    if steady_rows:
        influence[-steady_rows:] -= influence @ rise(time_s, tau_s) / steady_rows
    # The noise is taken as a first-order autoregression.
    rho, overlap = serial_correlation(noise), _lagged_products(influence)
    gain = 2 * overlap @ rho ** np.arange(overlap.size) - overlap[0]
    independent = (rows - terms) * (1 - rho) / (1 + rho)
    # Each term took one of the independent readings with it.
    variance = np.mean(noise**2) * (1 + terms / independent) * gain
    return float(max(textbook, student_95(max(independent, 2)) * np.sqrt(variance)))

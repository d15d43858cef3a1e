"""The least-squares fit of q_steady (1 - exp(-t / tau)), and the interval of its tau."""

from dataclasses import dataclass

import numpy as np

from irpipe.arrays import Array
from irpipe.thermal.regression import student_95
from irpipe.thermal.response import lagged_products, serial_correlation

T99_PER_TAU = float(np.log(100))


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
    three rows, and where the rise is too fast or too slow for the rows to show it.

    >>> time_s = np.arange(1.0, 300.0)
    >>> round(fit_first_order(time_s, rise(time_s, 12.5)).tau_s, 4)
    12.5
    """
    if np.count_nonzero(time_s > 0) < 3 or np.ptp(fraction) == 0:
        return FirstOrder()
    tau_s = _best_tau(time_s, fraction)
    if np.isnan(tau_s):
        return FirstOrder()
    residual = fraction - rise(time_s, tau_s)
    r2 = 1 - float(residual @ residual / np.sum((fraction - fraction.mean()) ** 2))
    return FirstOrder(tau_s, _tau_uncertainty(time_s, residual, tau_s, steady_rows), r2)


def _best_tau(time_s: Array, fraction: Array) -> float:
    """Searches a grid, so that no local minimum traps it, and then ever finer ones."""
    low, high, points = time_s[time_s > 0][0] / 3, 10 * time_s[-1], 40
    while high / low > 1 + 1e-7:
        taus = np.geomspace(low, high, points)
        best = int(np.argmin([np.sum((fraction - rise(time_s, tau)) ** 2) for tau in taus]))
        if points == 40 and best in (0, points - 1):
            return np.nan
        low, high, points = taus[max(best - 1, 0)], taus[min(best + 1, points - 1)], 9
    return float(np.sqrt(low * high))


def _tau_uncertainty(time_s: Array, residual: Array, tau_s: float, steady_rows: int) -> float:
    """Propagates residuals that are correlated from row to row, as a first-order autoregression.

    An exchanger is not quite first order, so its residuals run in long waves. Counting every
    row as independent would give an interval several times too narrow.
    """
    slope = -time_s / tau_s**2 * np.exp(-time_s / tau_s)
    # The misfit is mostly in the rise, so the rise and the steady rows each have their own size.
    steady = residual[-steady_rows:]
    overall = residual @ residual / (residual.size - 1)
    in_rise = np.sqrt(max(slope**2 @ residual**2 / (slope @ slope), overall))
    at_end = np.sqrt(min(overall, 2 * steady.var()) if steady_rows > 3 else overall)
    # How tau moves with each row: directly, and through the steady value that scales them all.
    influence = slope / (slope @ slope)
    through_steady = influence @ rise(time_s, tau_s) / steady_rows
    influence *= in_rise
    influence[-steady_rows:] -= at_end * through_steady

    rho, overlap = serial_correlation(residual), lagged_products(influence)
    variance = 2 * overlap @ rho ** np.arange(overlap.size) - overlap[0]
    independent = residual.size * (1 - rho**2) / (1 + rho**2)
    return float(student_95(max(independent - 1, 2)) * np.sqrt(variance))

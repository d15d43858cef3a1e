"""How fast an exchanger reaches its steady heat rate, and what that costs a short draw.

Times are seconds since the draw began, and rise. ``fraction`` is the heat rate over its steady
value, so heat of either sign is treated alike. Callers leave out rows with a NaN.
"""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.regression import fit_line, student_95

# 1 - exp(-1) and 1 - exp(-2), rounded as in Dhillon (2019).
LEVELS = {"t63": 0.632, "t86": 0.865}


@dataclass(frozen=True)
class Crossing:
    """When a level was reached, and the times of the rows on either side."""

    time_s: float = np.nan
    before_s: float = np.nan
    after_s: float = np.nan


def first_crossing(time_s: Array, fraction: Array, level: float, hold: int = 1) -> Crossing:
    """The first rise to ``level`` that lasts ``hold`` rows, interpolated linearly.

    NaN if there is none, or if the first row is already there, which hides when it happened.

    >>> first_crossing(np.array([1.0, 2.0, 4.0]), np.array([0.0, 0.5, 1.0]), 0.75).time_s
    3.0
    """
    above = np.concatenate([fraction >= level, np.ones(hold - 1, dtype=bool)])
    held = np.all([above[k : k + fraction.size] for k in range(hold)], axis=0)
    if not held.any() or held[0]:
        return Crossing()
    row = int(held.argmax())
    times = time_s[row - 1 : row + 1]
    return Crossing(float(np.interp(level, fraction[row - 1 : row + 1], times)), *times.tolist())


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


def mean_uncertainty(values: Array) -> float:
    """Half the 95 % interval of a mean, from the scatter of its rows. 0 for under four rows."""
    if values.size < 4:
        return 0.0
    rho = serial_correlation(values - values.mean())
    independent = max(values.size * (1 - rho) / (1 + rho), 1.0)
    return float(student_95(values.size - 1) * values.std(ddof=1) / np.sqrt(independent))


def late_drift(time_s: Array, fraction: Array) -> float:
    """The change over the last quarter of the record, or 0 where noise could explain it.

    It comes from a straight line through that quarter, or through the last two rows of a sparse
    log. A first-order response that has just reached 99 % gives 0.022.
    """
    quarter_s = time_s[-1] / 4
    first = min(int(np.searchsorted(time_s, 3 * quarter_s)), max(time_s.size - 2, 0))
    line = fit_line(time_s[first:], fraction[first:])
    is_noise = line.points > 4 and abs(line.slope) < line.slope_uncertainty
    return 0.0 if is_noise else line.slope * float(quarter_s)


def recovered_share(time_s: Array, fraction: Array, duration_s: float) -> float:
    """The heat that a draw of this duration recovers, over what steady state would give.

    By trapezoids from no heat at time 0. Past the last row the heat rate is taken as steady.

    >>> recovered_share(np.array([10.0, 20.0]), np.array([1.0, 1.0]), 100)
    0.95
    """
    if time_s[0] > 0:
        time_s, fraction = np.append(0.0, time_s), np.append(0.0, fraction)
    end_s = min(duration_s, float(time_s[-1]))
    times = np.append(time_s[time_s < end_s], end_s)
    shortfall_s = np.trapezoid(1 - np.interp(times, time_s, fraction), times)
    return float(1 - shortfall_s / duration_s)

"""How fast an exchanger reaches its steady heat rate, and what that costs a short draw.

Times are seconds since the draw began, and rise. ``fraction`` is the heat rate over its steady
value, so heat of either sign is treated alike. Callers leave out rows with a NaN.
"""

from dataclasses import dataclass, replace

import numpy as np

from irpipe._common.arrays import Array

# 1 - exp(-1) and 1 - exp(-2), rounded as in Dhillon (2019).
LEVELS = {"t63": 0.632, "t86": 0.865}


@dataclass(frozen=True)
class Crossing:
    """When a level was reached, and the times of the rows on either side."""

    time_s: float = np.nan
    before_s: float = np.nan
    after_s: float = np.nan
    # Of the fraction there, in 1/s.
    slope: float = np.nan
    # A 95 % limit, from the noise and from what the rows leave open between them.
    uncertainty_s: float = np.nan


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
    return _interpolated(time_s, fraction, level, int(held.argmax()))


def crossing(
    time_s: Array, fraction: Array, level: float, scatter: float, independent: float
) -> Crossing:
    """The first rise to ``level`` of a fraction with this ``scatter``, a standard deviation.

    Noise reaches a level early, so where it is large beside the rise from row to row, the time
    is that of a parabola through the rows around. ``independent`` is the share of rows that are.
    """
    # A later dip does not undo a rise that has clearly passed the level.
    beyond = np.flatnonzero(fraction >= level + 4 * scatter)
    end = beyond[0] + 1 if beyond.size else fraction.size
    row = _split(fraction[:end], level)
    if not 0 < row < fraction.size:
        return Crossing()
    found = _interpolated(time_s, fraction, level, row)
    lower = _split(fraction[:end], level - min(12 * scatter, 1 - level))
    since_s = time_s - found.time_s
    reach_s = -since_s[min(lower, row)]
    near = np.abs(since_s) <= reach_s
    if near.sum() < 5:
        noise_s = 2 * scatter / found.slope
        return replace(found, uncertainty_s=float(np.hypot(found.uncertainty_s, noise_s)))

    _, slope, value = np.polyfit(since_s[near], fraction[near], 2)
    # An exponential's slope, where the rows are too noisy to give their own.
    slope = max(slope, min(12 * scatter, 1 - level) / reach_s / 2)
    # The middle of a parabola through n rows is known to 1.5 / sqrt(n) of their scatter.
    noise = 2 * scatter * min(1.5 / np.sqrt(near.sum() * independent), 1)
    at_s = found.time_s + np.clip((level - value) / slope, -reach_s, reach_s)
    return Crossing(float(at_s), found.before_s, found.after_s, float(slope), float(noise / slope))


def _split(fraction: Array, level: float) -> int:
    """The row at which the best rising curve through these passes the level."""
    return int(np.argmax(np.append(0, np.cumsum(level - fraction))))


def _interpolated(time_s: Array, fraction: Array, level: float, row: int) -> Crossing:
    times, fractions = time_s[row - 1 : row + 1], fraction[row - 1 : row + 1]
    at_s = float(np.interp(level, fractions, times))
    # A first-order rise would cross earlier than the chord does, by this much.
    decay = -np.log(np.maximum(1 - np.append(fractions, level), abs(1 - level) / 20))
    curved_s = at_s - float(np.interp(decay[2], decay[:2], times))
    slope = float(np.ptp(fractions) / np.ptp(times))
    return Crossing(at_s, float(times[0]), float(times[1]), slope, 1.5 * abs(curved_s))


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

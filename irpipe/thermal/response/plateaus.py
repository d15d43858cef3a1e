"""Where a logged flow steps from one level to another."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.response.filters import SIGMA_PER_MAD, running_median

_LEAST_ROWS = 3
# Over a stretch of a ramp or of a wave, the standard deviation is 0.29 of the range or more.
_LEVEL_DEVIATION = 0.2


@dataclass(frozen=True)
class Plateaus:
    """The row after the last of each level, and the relative change that tells two apart."""

    ends: list[int]
    tolerance: float


def find_plateaus(time_s: Array, flow: Array, least_change: float, shortest_s: float) -> Plateaus:
    """The levels at which a positive flow is held for ``shortest_s`` or more.

    The tolerance grows from ``least_change`` until the flow is held for most of the time. So
    noise, pulsation and drift are not steps, while a step that stands out from them is.

    >>> find_plateaus(np.arange(60.0), np.repeat([12.0, 16.0, 12.0], 20), 0.05, 5).ends
    [20, 40, 60]
    """
    logged = np.log(flow)
    smooth = running_median(logged, 2 * _LEAST_ROWS - 1)
    jitter = 2 * np.percentile(np.abs(np.diff(logged)), 75) if flow.size > 1 else 0.0
    tolerance = float(max(np.log1p(least_change), jitter))
    while np.ptp(smooth) > tolerance:
        held = [
            slice(first, end)
            for first, end in pairwise(_stretches(smooth, tolerance))
            if end - first >= _LEAST_ROWS
            and time_s[end - 1] - time_s[first] >= shortest_s
            and smooth[first:end].std() < _LEVEL_DEVIATION * tolerance
        ]
        if sum(np.ptp(time_s[rows]) for rows in held) >= np.ptp(time_s) / 2:
            return Plateaus(_ends(logged, smooth, held, tolerance), tolerance)
        tolerance *= 1.5
    return Plateaus([flow.size], tolerance)


def _stretches(values: Array, tolerance: float) -> list[int]:
    """The bounds of successive stretches, each as long as its range stays within tolerance."""
    bounds, low, high = [0], np.inf, -np.inf
    for row, value in enumerate(values.tolist()):
        low, high = min(low, value), max(high, value)
        if high - low > tolerance:
            bounds.append(row)
            low = high = value
    return [*bounds, values.size]


def _ends(logged: Array, smooth: Array, held: list[slice], tolerance: float) -> list[int]:
    """Where each level ends, less the rows in which the valve had begun to turn."""
    levels = np.array([np.median(smooth[rows]) for rows in held])
    steps = np.append(np.abs(np.diff(levels)), np.inf)
    limits = [rows.start for rows in held[1:]] + [logged.size]
    ends = []
    for rows, level, step, limit in zip(held, levels, steps, limits, strict=True):
        if step <= tolerance:
            continue
        # Noise may have cut the last stretch of a level short.
        near = np.abs(smooth[rows.start : limit] - level) <= min(tolerance, step / 2)
        end = rows.start + 1 + int(np.flatnonzero(near)[-1])
        if end < logged.size:
            first = (rows.start + end) // 2
            astray = np.abs(logged[first:end] - np.median(logged[first:end]))
            settled = astray <= 3 * SIGMA_PER_MAD * np.median(astray)
            end = first + 1 + int(np.flatnonzero(settled)[-1])
        ends.append(end)
    return ends

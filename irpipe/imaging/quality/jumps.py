"""Changes of the centreline that are too sudden to be the tube's own."""

import numpy as np

from irpipe._common.arrays import Array, Mask, runs_of
from irpipe.imaging.filters import running_median

# A surface takes about this long to reach its fastest rate.
_ONSET_S = 2.0
# A jump must clear this, and six times the noise. At one place alone it must clear the second.
_MIN_JUMP_K, _LONE_JUMP_K = 0.15, 4.5
# A jump is undone by one the other way of at least this share of its size.
_UNDOING_SHARE = 0.3
# Jumps under this size are too common to be paired across a long time.
_SMALL_K, _BRIEF_S = 1.5, 15.0


def blip_sizes(series: Array) -> Array:
    """How far each value is from the median of five. A steady rise or fall gives 0, gaps and all.

    >>> blip_sizes(np.array([1, 2, 30, 8, 9, 10])).tolist()
    [0, 0, 22, 1, 1, 0]
    """
    return np.abs(series - running_median(series, axis=0, mode="edge"))


def sudden_changes(times_s: Array, series: Array, noise_K: float, max_rate_K_s: float) -> Array:
    """The change since the frame before where that is a jump, and 0 elsewhere.

    A jump is faster than ``max_rate_K_s``, or breaks with the slope of the frames around it.
    """
    if len(series) < 2:
        return np.zeros_like(series)
    intervals = np.maximum(np.diff(times_s), 1e-3)
    least = _MIN_JUMP_K + 6 * noise_K
    change = np.nan_to_num(np.diff(series))
    slope = running_median(change / intervals, axis=0, mode="reflect")
    sudden = np.abs(change - slope * intervals) > least + max_rate_K_s / _ONSET_S * intervals**2
    sudden |= np.abs(change) > least + max_rate_K_s * intervals
    return np.insert(change * sudden, 0, 0)


def line_jumps(times_s: Array, line: Array, noise_K: float, max_rate_K_s: float) -> Array:
    """The sudden changes of a line (frame, place) that something in front of it could make."""
    jumps = np.zeros_like(line)
    for place, series in enumerate(line.T):
        jumps[:, place] = sudden_changes(times_s, series, noise_K, max_rate_K_s)
    # One place alone is a bad pixel, or a mark or an end that the camera's jitter moved.
    beside = np.pad(jumps != 0, ((0, 0), (1, 1)))
    # In place and without np.abs, since each copy counts towards a long run's peak memory.
    jumps *= beside[:, :-2] | beside[:, 2:] | (jumps > _LONE_JUMP_K) | (jumps < -_LONE_JUMP_K)
    return jumps


def excursions(times_s: Array, jumps: Array, contrast: Array) -> tuple[Mask, Array]:
    """What lies between a jump and the one that undoes it, and the size of those never undone.

    All are (frame, place). ``contrast`` is the tube's, which a long cover must take away.

    >>> jumps = np.array([[0, 9, 0, -8, 0, 0, 3, 0]]).T
    >>> away, lasting = excursions(np.arange(8.0), jumps, 0 * jumps)
    >>> np.flatnonzero(away).tolist(), lasting.ravel().tolist()
    ([1, 2], [0, 0, 0, 0, 0, 0, 3, 0])
    """
    away, lasting = np.zeros(jumps.shape, dtype=bool), np.zeros_like(jumps)
    for place in np.flatnonzero(jumps.any(axis=0)):
        away[:, place], lasting[:, place] = _paired(times_s, jumps[:, place], contrast[:, place])
    return away, np.abs(lasting, out=lasting)


def _paired(times_s: Array, jumps: Array, contrast: Array) -> tuple[Mask, Array]:
    away, lasting = np.zeros(len(jumps), dtype=bool), np.zeros_like(jumps)
    # An edge takes a few frames to pass, so jumps in a row are one event.
    starts, stops = runs_of(jumps != 0).T
    sizes = np.add.reduceat(jumps, starts)
    event = 0
    while event < len(starts):
        start, size = starts[event], sizes[event]
        reach = np.abs(np.cumsum(jumps[start : stops[event]])).max()
        last = event
        if abs(size) > _UNDOING_SHARE * reach:
            undoing = np.flatnonzero(
                sizes[event + 1 :] * np.sign(size) < -_UNDOING_SHARE * abs(size)
            )
            last = event + 1 + undoing[0] if undoing.size else event
            span = slice(start, stops[last] - 1)
            brief = times_s[stops[last] - 1] - times_s[start] < _BRIEF_S
            if last == event or not (brief or abs(size) > _SMALL_K > np.median(contrast[span])):
                lasting[start], last = size, event
        away[start : stops[last] - 1] = True
        event = last + 1
    return away, lasting

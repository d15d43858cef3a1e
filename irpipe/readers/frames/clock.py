"""The clock times that frames carry, as seconds since the first frame."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.readers.times import DAY_S, Stamp, unwrap

# In usual intervals.
_LONGEST_END_INTERVAL = 100
_BEAT_JITTER = 0.2
_LONG_PAUSE = 10


def with_milliseconds(seconds: Array, milliseconds: Array) -> Array:
    """Joins a clock in whole seconds to a count of milliseconds, as IRBIS writes them.

    The count runs on from the start of the recording, or else starts again with each second.
    """
    counted = milliseconds / 1000
    known = np.isfinite(seconds + counted)
    if not known.any():
        return counted if np.isfinite(counted).any() else seconds
    stands_still = np.median(np.abs(seconds[known] - np.median(seconds[known]))) == 0
    runs_on = (np.diff(counted[known]) > 0).all() and (
        np.ptp(seconds[known]) == 0 or np.ptp((seconds - counted)[known]) < 1
    )
    if runs_on or (stands_still and np.nanmax(counted) >= 1):
        return counted
    return seconds + counted if np.nanmax(counted) < 1 else seconds


def stamped_seconds(stamps: Sequence[Stamp | None]) -> Array:
    """Seconds on one clock, across midnight and the new year. NaN where there is no stamp."""
    seconds = np.array([np.nan if stamp is None else stamp.seconds for stamp in stamps], float)
    days = np.array([np.nan if s is None or s.day is None else s.day for s in stamps], float)
    known = np.isfinite(days)
    if 2 * known.sum() <= np.isfinite(seconds).sum():
        return unwrap(seconds, DAY_S)
    if not any(stamp.in_calendar for stamp in stamps if stamp):
        # The year is not written. It was a leap year if a frame was taken on day 366.
        year = 366 if (days == 366).any() or {0, 365} <= set(days[known]) else 365
        days = unwrap(days, year)
    return seconds + DAY_S * (days - np.median(days[known]).round())


def rising(values: Array | Indices) -> Mask:
    """The most values that rise in order. One wrong value then costs only itself."""
    if np.isfinite(values).all() and (np.diff(values) > 0).all():
        return np.ones(len(values), bool)
    lows: list[float] = []
    runs = np.full(len(values), -1)
    for index, value in enumerate(values.tolist()):
        if value == value:
            runs[index] = length = bisect_left(lows, value)
            lows[length : length + 1] = [value]
    kept = np.zeros(len(values), bool)
    length = len(lows) - 1
    for index in range(len(values) - 1, -1, -1):
        if runs[index] == length >= 0:
            kept[index] = True
            length -= 1
    return kept


def believable(seconds: Array, numbers: Indices) -> Mask:
    """The times that are in order, less a first or last one that is far from all the others.

    Order alone cannot show a first time that is too early, and every other time counts from it.
    """
    sound = rising(seconds)
    at = np.flatnonzero(sound)
    if len(at) > 3:
        intervals = np.diff(seconds[at]) / np.diff(numbers[at])
        sound[at[[0, -1]]] = intervals[[0, -1]] < _LONGEST_END_INTERVAL * np.median(intervals)
    return sound


def times_from(seconds: Array, numbers: Indices, sound: Mask) -> Array:
    """Seconds since the first frame, with those not ``sound`` placed by their frame numbers."""
    at, known = numbers[sound], seconds[sound] - seconds[sound][0]
    interval = np.median(np.diff(known) / np.diff(at))
    beyond = numbers - np.clip(numbers, at[0], at[-1])
    times = np.interp(numbers, at, known) + beyond * interval
    return np.round(times - times[0], 9)


def numbers_from(times_s: Array) -> Indices:
    """Frame numbers for frames that have only rising times.

    A long interval is a gap only in a recording that otherwise keeps a steady beat. Pictures
    taken by hand, or by a busy computer, have lost nothing.

    >>> numbers_from(np.array([0, 1, 2, 4, 5.0])), numbers_from(np.array([0, 5, 48, 139, 214.0]))
    (array([0, 1, 2, 4, 5]), array([0, 1, 2, 3, 4]))
    """
    intervals = np.diff(times_s)
    beats = intervals / np.quantile(intervals, 0.5, method="lower")
    steps = np.clip(np.rint(beats), 1, 1e9)
    # Rounding in the usual interval adds up over a long pause.
    on_beat = (np.abs(beats - steps) <= _BEAT_JITTER) | (steps > _LONG_PAUSE)
    is_steady = on_beat.mean() >= 0.9 and np.mean(steps == 1) > 0.5
    steps = np.where(on_beat & is_steady, steps, 1)
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)

"""Means over the second about each log time, or between frames that are farther apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from irpipe._common.arrays import Array, Mask
from irpipe._common.notes import Notes
from irpipe._common.signals import row_noise
from irpipe._common.words import counted, named_sets, when

HALF_WINDOW_S = 0.5
# A frame this near to a window's edge is on it, whatever the rounding of its time.
_EDGE_S = 1e-4
# The most that a mean may be off because its frames lie to one side of its time.
_TOLERANCE_K = 0.15
# The scatter of frames about the parabola that is fitted to them.
_SCATTER_K = 0.04
# A mean whose correction is less certain than this is left out.
_MAX_UNCERTAINTY_K = 0.12
# Columns are averaged a few at a time, since each value needs about 100 bytes meanwhile.
_COLUMNS_AT_ONCE, _VALUES_AT_ONCE = 16, 2**19
# Frames farther apart than this leave windows empty.
_SLOW_S = 1.05
# Nothing is interpolated across a pause of this many of the usual intervals.
_PAUSE = 2.5


class Means(NamedTuple):
    """Each is (time, column). ``values`` is NaN where no frame was usable, or too few were."""

    values: Array
    # A frame on the edge of two windows counts half in each.
    frames: Array
    # Windows with all their frames, but so few that the mean is more than _TOLERANCE_K off.
    off_centre: Mask
    # About how far a value that lies between slow frames may be from the truth. 0 elsewhere.
    interpolation_error: Array

    @classmethod
    def of_each(cls, values: Array) -> "Means":
        """Each frame (frame, column) as its own mean."""
        nothing = np.broadcast_to(0.0, values.shape)
        return cls(values, np.isfinite(values).astype(np.float32), nothing > 0, nothing)


def window_means(frame_times_s: Array, values: Array, times_s: Array) -> Means:
    """The means of ``values`` (frame, column) over the second about each time, leaving out NaN.

    Frame times must not fall. Where frames are missing from one side of a window, a plain mean
    would lag or lead a moving front. A parabola through the nearby frames takes that bias out.

    >>> frames = np.arange(0, 4, 0.25)
    >>> window_means(frames, 20 + frames[:, None], np.array([0.0, 2.0, 9.0])).values.round(2).T
    array([[20., 22., nan]])
    """
    shape = len(times_s), values.shape[1]
    whole = Means(np.empty(shape), np.empty(shape), np.empty(shape, bool), np.empty(shape))
    for columns, means in _in_blocks(frame_times_s, values, times_s):
        for array, part in zip(whole, means, strict=True):
            array[:, columns] = part
    return whole


def window_values(frame_times_s: Array, values: Array, times_s: Array, dtype: DTypeLike) -> Array:
    """Only the values of `window_means`, which takes far less memory."""
    whole = np.empty((len(times_s), values.shape[1]), dtype)
    for columns, means in _in_blocks(frame_times_s, values, times_s):
        whole[:, columns] = means.values
    return whole


def within_reach(frame_times_s: Array, times_s: Array) -> Mask:
    """The times at which `window_means` has a value, if every frame is usable."""
    if _interval(frame_times_s) > _SLOW_S:
        blank = np.zeros((len(frame_times_s), 1))
        return np.isfinite(_between_frames(frame_times_s, blank, times_s).values[:, 0])
    first, stop = (
        np.searchsorted(frame_times_s, times_s + way * (HALF_WINDOW_S + 1e-6)) for way in (-1, 1)
    )
    return stop > first


def standard_errors(values: Array, means: Means, noise_K: float) -> Array:
    """Of the means of ``values`` (frame, column), from the camera's noise and interpolation."""
    # A single pixel's noise is the most that a mean of pixels can have.
    scatter = np.fmin([row_noise(series, order=3, fewest=12) for series in values.T], noise_K)
    error = np.hypot(scatter / np.sqrt(np.maximum(means.frames, 1)), means.interpolation_error)
    error[~np.isfinite(means.values)] = np.nan
    return error


def warn_of_gaps(frame_times: Array, times: Array, means: Means, notes: Notes) -> None:
    """Says where the sets' means are empty, interpolated or off centre."""
    empty = np.isnan(means.values)
    beyond = empty.all(axis=1) & ((times < frame_times[0]) | (times > frame_times[-1]))
    if beyond.any():
        notes.warn(
            f"The frames cover {frame_times[0]:.1f} to {frame_times[-1]:.1f} s, so the surface "
            f"temperatures are empty at {counted(beyond.sum(), 'log time')} "
            f"({when(times, beyond)})."
        )
    empty &= ~beyond[:, None]
    if empty.any():
        rows = empty.any(axis=1)
        which = "" if empty[rows].all() else f" for some or all of {named_sets(empty.any(axis=0))}"
        notes.warn(
            f"The one-second window is empty of good frames{which} at "
            f"{counted(rows.sum(), 'log time')} ({when(times, rows)}), or has too few to "
            "give a mean. Those surface temperatures are left empty."
        )
    if (between := np.isfinite(means.values) & (means.frames == 0)).any():
        rows = between.any(axis=1)
        notes.assume(
            f"At {counted(rows.sum(), 'log time')} with no frame within half a second, the surface "
            + (
                f"is interpolated between frames, to about {means.interpolation_error.max():.2f} K."
                if len(frame_times) > 1
                else "is that of the one frame."
            ),
            "frames.rate_hz",
        )
    if means.off_centre.any():
        notes.warn(
            f"At {when(times, means.off_centre.any(axis=1))} the few frames in each window "
            f"lie to one side of the log time, so the surface temperatures lag or lead by more "
            f"than {_TOLERANCE_K} K. Record more frames a second."
        )


def _in_blocks(frame_times: Array, values: Array, times: Array) -> Iterator[tuple[slice, Means]]:
    interval = _interval(frame_times)
    width = int(np.clip(_VALUES_AT_ONCE // max(len(times), len(values)), 1, _COLUMNS_AT_ONCE))
    for first in range(0, values.shape[1], width):
        columns = slice(first, first + width)
        if interval > _SLOW_S:
            yield columns, _between_frames(frame_times, values[:, columns], times)
        else:
            yield columns, _means(frame_times, values[:, columns], times, interval)


def _interval(frame_times: Array) -> float:
    return max(float(np.median(np.diff(frame_times))), _EDGE_S) if len(frame_times) > 1 else np.inf


def _between_frames(frame_times: Array, values: Array, times: Array) -> Means:
    """Straight lines from each frame to the next. A frame that is left out leaves a gap."""
    last = len(frame_times) - 1
    after = np.clip(np.searchsorted(frame_times, times), min(1, last), last)
    before = np.maximum(after - 1, 0)
    since, until = times - frame_times[before], frame_times[after] - times
    nearest = np.where(since < until, before, after)
    apart = np.abs(times - frame_times[nearest])
    own = apart <= HALF_WINDOW_S + _EDGE_S
    inside = (since > 0) & (until > 0) & (since + until < _PAUSE * _interval(frame_times))

    share = (since / np.maximum(since + until, _EDGE_S))[:, None]
    lines = np.where(inside[:, None], (1 - share) * values[before] + share * values[after], np.nan)
    stands_in = own.copy()
    if not last and times.min() <= frame_times[0] <= times.max():
        stands_in[apart.argmin()] = True
    means = np.where(np.isnan(lines) & stands_in[:, None], values[nearest], lines)

    # A chord misses a parabola by its second divided difference times the distances to its ends.
    if last > 1:
        slopes = np.diff(values, axis=0) / np.maximum(np.diff(frame_times), _EDGE_S)[:, None]
        spans = np.maximum(frame_times[2:] - frame_times[:-2], _EDGE_S)[:, None]
        bends = np.pad(np.abs(np.diff(slopes, axis=0)) / spans, ((1, 1), (0, 0)), "edge")
        error = np.fmax(bends[before], bends[after]) * (since * until)[:, None]
    else:
        error = np.abs(values[after] - values[before]) * share * (1 - share)
    error = np.nan_to_num(np.where(np.isnan(lines), 0, error))
    frames = (own[:, None] & np.isfinite(means)).astype(np.float32)
    return Means(means, frames, np.zeros(means.shape, bool), error)


def _means(frame_times: Array, values: Array, times: Array, interval: float) -> Means:
    usable = np.isfinite(values)
    frames = _window_sums(frame_times, usable, times)
    shared = np.where(frames > 0, frames, np.nan)
    means = _window_sums(frame_times, np.where(usable, values, 0), times) / shared
    since_first = (frame_times - frame_times[0])[:, None]
    lag = _window_sums(frame_times, usable * since_first, times) / shared
    lag -= (times - frame_times[0])[:, None]

    rate = _rates(times, means)
    # A whole window's frames are centred to within half an interval.
    short = (frames < np.floor(1 / interval + 0.01)) | (np.abs(lag) > 0.51 * interval)
    lopsided = short & (np.abs(lag) > 0.01)
    for row in np.flatnonzero(lopsided.any(axis=1)):
        columns = lopsided[row]
        reach = max(1.5, 2.5 * interval)
        near = slice(*np.searchsorted(frame_times, [times[row] - reach, times[row] + reach]))
        means[row, columns] += _recentring(
            frame_times[near] - times[row], values[near, columns], rate[row, columns]
        )
    off_centre = ~short & (np.abs(lag) * rate > _TOLERANCE_K)
    return Means(means, frames, off_centre, np.broadcast_to(0.0, means.shape))


def _window_sums(frame_times: Array, values: Array | Mask, times: Array) -> Array:
    running = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, dtype=float, out=running[1:])
    with_edges, without = (
        running[np.searchsorted(frame_times, times + half)]
        - running[np.searchsorted(frame_times, times - half)]
        for half in (HALF_WINDOW_S + _EDGE_S, HALF_WINDOW_S - _EDGE_S)
    )
    return (with_edges + without) / 2


def _rates(times: Array, means: Array) -> Array:
    """Roughly how fast each column changes, in K/s: 1 where there is nothing to tell it from."""
    rates = np.ones_like(means)
    for column, series in enumerate(means.T):
        known = np.isfinite(series)
        if known.sum() > 1:
            later, earlier = (
                np.interp(times + step, times[known], series[known]) for step in (1, -1)
            )
            rates[:, column] = np.maximum(np.abs(later - series), np.abs(series - earlier))
    return rates


def _recentring(offsets_s: Array, values: Array, rate: Array) -> Array:
    """What to add to each column's mean of the frames in the window. NaN where that is in doubt."""
    usable = np.isfinite(values)
    powers = offsets_s[:, None] ** np.arange(3)
    inside = np.abs(offsets_s) - HALF_WINDOW_S
    weights = usable * ((inside < _EDGE_S) / 2 + (inside < -_EDGE_S) / 2)[:, None]
    whole_window = np.array([1, 0, HALF_WINDOW_S**2 / 3])
    missing = whole_window - weights.T @ powers / weights.sum(axis=0)[:, None]

    # With few frames the slope and the bend are held to what the neighbouring rows suggest.
    likely = np.column_stack([np.full_like(rate, 1e3), 2 * rate + 0.05, rate / 2 + 0.02])
    nearness = usable / (1 + offsets_s[:, None] ** 4) / _SCATTER_K**2
    normal = np.einsum("fc,fi,fj->cij", nearness, powers, powers)
    covariance = np.linalg.inv(normal + np.eye(3) / likely[:, None] ** 2)
    moments = (nearness * np.where(usable, values, 0)).T @ powers
    correction = np.einsum("ci,cij,cj->c", missing, covariance, moments)
    uncertainty = np.sqrt(np.einsum("ci,cij,cj->c", missing, covariance, missing))
    # A front is no parabola, which shows the more the farther the frames are from the middle.
    uncertainty += rate * missing[:, 1] ** 2
    return np.where(uncertainty < _MAX_UNCERTAINTY_K, correction, np.nan)

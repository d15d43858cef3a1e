"""Means over the second about each log time, or between frames that are farther apart."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Mask

HALF_WINDOW_S = 0.5
# A frame this near to a window's edge is on it, whatever the rounding of its time.
_EDGE_S = 1e-4
# The most that a mean may be off because its frames lie to one side of its time.
TOLERANCE_K = 0.15
# The scatter of frames about the parabola that is fitted to them.
_SCATTER_K = 0.04
# A mean whose correction is less certain than this is left out.
_MAX_UNCERTAINTY_K = 0.12
_COLUMNS_AT_ONCE = 16
# Frames farther apart than this leave windows empty.
_SLOW_S = 1.05
# Nothing is interpolated across a pause of this many of the usual intervals.
_PAUSE = 2.5


@dataclass(frozen=True)
class Means:
    """Each is (time, column). ``values`` is NaN where no frame was usable, or too few were."""

    values: Array
    # A frame on the edge of two windows counts half in each.
    frames: Array
    # Windows with all their frames, but so few that the mean is more than TOLERANCE_K off.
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
    interval = _interval(frame_times_s)
    if interval > _SLOW_S:
        return _between_frames(frame_times_s, values, times_s)
    parts = [
        _means(frame_times_s, values[:, first : first + _COLUMNS_AT_ONCE], times_s, interval)
        for first in range(0, values.shape[1], _COLUMNS_AT_ONCE)
    ]
    means, frames, off_centre = (np.hstack(columns) for columns in zip(*parts, strict=True))
    return Means(means, frames, off_centre, np.broadcast_to(0.0, means.shape))


def within_reach(frame_times_s: Array, times_s: Array) -> Mask:
    """The times at which `window_means` has a value, if every frame is usable."""
    if _interval(frame_times_s) > _SLOW_S:
        blank = np.zeros((len(frame_times_s), 1))
        return np.isfinite(_between_frames(frame_times_s, blank, times_s).values[:, 0])
    first, stop = (
        np.searchsorted(frame_times_s, times_s + way * (HALF_WINDOW_S + 1e-6)) for way in (-1, 1)
    )
    return stop > first


def frame_scatter(values: Array) -> Array:
    """The noise of each column of ``values`` (frame, column), from one frame to the next.

    Third differences take out a start-up's slope and bend. NaN with too few frames to tell.
    """
    scatter = np.full(values.shape[1], np.nan)
    for column, series in enumerate(values.T):
        jitter = np.abs(np.diff(series, 3))
        jitter = jitter[np.isfinite(jitter)]
        if len(jitter) >= 12:
            scatter[column] = np.median(jitter) / (0.6745 * 20**0.5)
    return scatter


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


def _means(
    frame_times: Array, values: Array, times: Array, interval: float
) -> tuple[Array, Array, Mask]:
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
    return means, frames, ~short & (np.abs(lag) * rate > TOLERANCE_K)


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

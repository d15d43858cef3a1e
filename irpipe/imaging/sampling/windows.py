"""Means over the one-second window about each log time."""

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
_MOST_DOUBT_K = 0.12
_COLUMNS_AT_ONCE = 16


@dataclass(frozen=True)
class Means:
    """Each is (time, column). ``values`` is NaN where no frame was usable, or too few were."""

    values: Array
    # A frame on the edge of two windows counts half in each.
    frames: Array
    # Windows with all their frames, but so few that the mean is more than TOLERANCE_K off.
    off_centre: Mask


def window_means(frame_times_s: Array, values: Array, times_s: Array) -> Means:
    """The means of ``values`` (frame, column) over the second about each time, leaving out NaN.

    Frame times must not fall. Where frames are missing from one side of a window, a plain mean
    would lag or lead a moving front. A parabola through the nearby frames takes that bias out.

    >>> frames = np.arange(0, 4, 0.25)
    >>> window_means(frames, 20 + frames[:, None], np.array([0.0, 2.0, 9.0])).values.round(2).T
    array([[20., 22., nan]])
    """
    interval = float(np.median(np.diff(frame_times_s))) if len(frame_times_s) > 1 else 1.0
    interval = max(interval, _EDGE_S)
    parts = [
        _means(frame_times_s, values[:, first : first + _COLUMNS_AT_ONCE], times_s, interval)
        for first in range(0, values.shape[1], _COLUMNS_AT_ONCE)
    ]
    return Means(*(np.hstack(columns) for columns in zip(*parts, strict=True)))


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
    doubt = np.sqrt(np.einsum("ci,cij,cj->c", missing, covariance, missing))
    # A front is no parabola, which shows the more the farther the frames are from the middle.
    doubt += rate * missing[:, 1] ** 2
    return np.where(doubt < _MOST_DOUBT_K, correction, np.nan)

"""Noise, medians and gaps in arrays, for pictures and logs alike."""

from math import comb
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask

# A normal distribution's median absolute deviation, over its standard deviation.
_MAD_PER_SIGMA = 0.6745


def median(values: Array, axis: int = 0) -> Array:
    """As ``np.nanmedian``, with no warning, and several times as fast on a short axis.

    >>> median(np.array([[1, 9, 2], [4, np.nan, 6], [np.nan] * 3]), axis=1).tolist()
    [2.0, 5.0, nan]
    """
    ordered, count = np.sort(values, axis=axis), values.shape[axis]
    if not np.isnan(ordered.take(-1, axis)).any():
        return (ordered.take(count // 2, axis) + ordered.take((count - 1) // 2, axis)) / 2
    known = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, at // 2, axis) for at in (known - 1, known))
    return np.squeeze((low + high) / 2, axis)


def running_median(
    values: Array,
    width: int = 5,
    *,
    axis: int = 0,
    mode: Literal["edge", "reflect", "symmetric"] = "edge",
) -> Array:
    """Removes spikes under half of the odd ``width``. A steady rise or fall is left as it is.

    The ends are continued as ``np.pad`` does in that ``mode``. A NaN spoils its whole window.

    >>> running_median(np.array([1, 2, 9, 4, 5, 6])).tolist()
    [1, 2, 4, 5, 6, 6]
    >>> running_median(np.array([1.0, 2.0, 9.0, 4.0, 5.0]), 3).tolist()
    [1.0, 2.0, 4.0, 5.0, 5.0]
    """
    ends = [(width // 2, width // 2)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(np.moveaxis(values, axis, 0), ends, mode)
    if width != 5:
        return np.moveaxis(np.median(sliding_window_view(padded, width, axis=0), axis=-1), 0, axis)
    # Many times as fast as sorting, which counts where it is applied to every frame.
    a, b, c, d, e = (padded[start : start + values.shape[axis]] for start in range(5))
    # The lowest and the highest of four values cannot be the median of five.
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.moveaxis(np.clip(e, np.minimum(low, high), np.maximum(low, high)), 0, axis)


def nanmean(values: Array, axis: int | None = None) -> Array:
    """The mean of the values that are not NaN, or NaN where there are none."""
    known = np.isfinite(values)
    count = known.sum(axis)
    return np.where(count > 0, np.where(known, values, 0).sum(axis) / np.maximum(count, 1), np.nan)


def robust_sigma(departures: ArrayLike, axis: int | None = None) -> Array:
    """The standard deviation of normal noise about zero, from its median size.

    A minority of large departures does not move it.

    >>> round(float(robust_sigma([-0.6745, 0.1, 50.0])), 3)
    1.0
    """
    return np.median(np.abs(departures), axis=axis) / _MAD_PER_SIGMA


def row_noise(values: Array, order: int = 1, fewest: int = 1) -> float:
    """The standard deviation of the noise that is new in each row. Steps do not count.

    It comes from differences of this ``order``: the third takes out a slope and a bend.
    Differences across a NaN are left out, and it is NaN with under ``fewest`` of the others.
    """
    differences = np.diff(values, order)
    differences = differences[np.isfinite(differences)]
    if differences.size < fewest:
        return np.nan
    return float(robust_sigma(differences)) / comb(2 * order, order) ** 0.5


def resolution(values: Array) -> float:
    """The step to which readings were rounded, or 0 where they do not show one.

    >>> resolution(np.array([1.0, 2.0, 2.5, 2.5, 3.0, 3.0, 3.5, 3.5]))
    0.5
    """
    levels, counts = np.unique(values, return_counts=True)
    if levels.size < 4 or np.count_nonzero(counts > 1) < 3:
        return 0.0
    gaps = np.diff(levels)
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.abs(steps - steps.round()).max() < 0.1 else 0.0


def spikes(values: Array, least: float) -> Mask:
    """The rows, alone or in pairs, that are far outside the noise and over ``least`` astray."""
    # Mirrored at the end, where a series is level. At the start it may rise steeply.
    usual = running_median(np.pad(values, (0, 2), "reflect"))[:-2]
    return np.abs(values - usual) > np.fmax(6 * row_noise(values), least)


def interpolate_gaps(times: Array, values: Array) -> Array:
    """Each column with its NaNs on a straight line across the gap, and level past the ends.

    A column with no value at all stays NaN.

    >>> interpolate_gaps(np.array([0.0, 1, 4, 5]), np.array([0, np.nan, 8, np.nan])).tolist()
    [0.0, 2.0, 8.0, 8.0]
    """
    if values.ndim > 1:
        return np.column_stack([interpolate_gaps(times, column) for column in values.T])
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    return np.interp(times, times[known], values[known])

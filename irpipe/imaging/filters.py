"""Medians, peaks and noise, for every step from the frames to the surface."""

from typing import Literal

import numpy as np

from irpipe._common.arrays import Array, Pixels

# Enough 2 x 2 blocks of a frame to give its noise to about 1 %.
_NOISE_BLOCKS = 4096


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


def running_median(values: Array, axis: int, mode: Literal["edge", "reflect"]) -> Array:
    """The median of each value and its four nearest, many times as fast as scipy's in 2-D.

    >>> running_median(np.array([1, 2, 9, 4, 5, 6]), 0, "edge").tolist()
    [1, 2, 4, 5, 6, 6]
    """
    padded = np.pad(np.moveaxis(values, axis, 0), [(2, 2)] + [(0, 0)] * (values.ndim - 1), mode)
    a, b, c, d, e = (padded[start : start + values.shape[axis]] for start in range(5))
    # The lowest and the highest of four values cannot be the median of five.
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.moveaxis(np.clip(e, np.minimum(low, high), np.maximum(low, high)), 0, axis)


def subpixel_peaks(values: Array) -> tuple[Array, Array]:
    """The fractional row, and the height, of each column's peak. One at either end has none."""
    top = values.argmax(axis=0)
    inner = np.clip(top, 1, len(values) - 2)
    before, peak, after = (values[inner + step, np.arange(len(top))] for step in (-1, 0, 1))
    fraction = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-12)
    return inner + np.clip(fraction, -1, 1), np.where(top == inner, peak, 0.0)


def pixel_noise(frames: Pixels) -> float:
    """The standard deviation of one pixel, in K, or 0 where the frames are too small to tell.

    It comes from the twist a - b - c + d of 2 x 2 blocks, which slopes and level edges lack.
    """
    step = max(int((frames[0].size / _NOISE_BLOCKS) ** 0.5), 1)
    above, below = frames[:, :-1:step], frames[:, 1::step]
    with np.errstate(invalid="ignore", over="ignore"):
        down = below - above
        twists = np.abs(down[..., 1::step] - down[..., :-1:step]) / 2
    twists = twists[np.isfinite(twists)]
    if not twists.size:
        return 0.0
    # Not the median, which is 0 in a quiet export that was rounded to 0.1 K.
    kept = twists[twists <= 3 * np.quantile(twists, 0.8)]
    return float(np.sqrt(np.mean(np.square(kept, dtype=float))))

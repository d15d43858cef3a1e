"""Noise and spikes in a logged series. No value is NaN."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irpipe._common.arrays import Array, Mask

# A normal distribution's standard deviation, over its median absolute deviation.
SIGMA_PER_MAD = 1.4826


def running_median(values: Array, width: int = 3) -> Array:
    """Removes spikes under half of the odd ``width``. A steady rise or fall is left as it is.

    >>> running_median(np.array([1.0, 2.0, 9.0, 4.0, 5.0])).tolist()
    [1.0, 2.0, 4.0, 5.0, 5.0]
    """
    return np.median(sliding_window_view(np.pad(values, width // 2, "edge"), width), axis=1)


def row_noise(values: Array) -> float:
    """The standard deviation of the noise that is new in each row. Steps do not count."""
    steps = np.diff(values)
    return float(SIGMA_PER_MAD * np.median(np.abs(steps)) / np.sqrt(2)) if steps.size else 0.0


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
    usual = running_median(np.pad(values, (0, 2), "reflect"), 5)[:-2]
    return np.abs(values - usual) > max(6 * row_noise(values), least)

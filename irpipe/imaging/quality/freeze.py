"""Shutter freezes: a camera that is recalibrating repeats one picture under new times."""

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Mask, Pixels

# Below the noise of any camera, and above the rounding of a picture drawn without noise.
_NOISELESS_K = 0.003


def fingerprints(pixels: Pixels) -> NDArray[np.uint64]:
    """A number for each of the frames (frame, y, x), which differs if any pixel does."""
    columns = pixels.view(np.uint32).sum(axis=1, dtype=np.uint32).astype(np.uint64)
    scrambler = np.cumprod(np.full(pixels.shape[2], 0x9E3779B97F4A7C15, dtype=np.uint64))
    return (columns * scrambler).sum(axis=1)


def repeats(prints: NDArray[np.uint64], readable: Mask, noise_K: float) -> Mask:
    """The frames that show the same picture as the last readable one before them.

    Only noise makes that a sign of a freeze: pictures without any may well be the same.

    >>> repeats(np.uint64([7, 5, 5, 0, 5, 7]), np.arange(6) != 3, 0.05).nonzero()[0].tolist()
    [2, 4]
    """
    repeated = np.zeros(len(prints), dtype=bool)
    if noise_K > _NOISELESS_K:
        repeated[np.flatnonzero(readable)[1:]] = np.diff(prints[readable]) == 0
    return repeated

"""Shutter freezes: a camera that is recalibrating repeats one picture under new times."""

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Mask, Pixels

# Below the noise of any camera, and above the rounding of a picture drawn without noise.
_NOISELESS_K = 0.003
_NOISE_BLOCKS = 4096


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

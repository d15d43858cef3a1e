"""Looks all over a frame for a part of the picture, by normalised cross-correlation."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Pixels
from irpipe.imaging.paths.curves import Places

_GUESSES = 2


@dataclass(frozen=True)
class Landmark:
    """A patch of the picture's detail, and the column and row of its first pixel."""

    patch: NDArray[np.float16]
    left: int
    top: int

    @classmethod
    def about(cls, picture: Pixels, places: Places, margin_px: float) -> "Landmark":
        """The box round some places, as far as it lies in the picture."""
        sides = places.real, places.imag
        left, top = (max(round(at.min() - margin_px), 0) for at in sides)
        right, bottom = (max(round(at.max() + margin_px), 0) + 1 for at in sides)
        return cls(detail(picture)[top:bottom, left:right].astype(np.float16), left, top)

    def shifts(self, frame: Pixels, reach_px: float) -> tuple[Places, Array]:
        """The likeliest few movements, as x + iy in whole pixels, and their correlations."""
        reach, (high, wide) = round(reach_px), self.patch.shape
        # The patch may have moved partly out of the picture.
        around = np.pad(detail(frame), reach)[self.top :, self.left :]
        around = around[: high + 2 * reach, : wide + 2 * reach]
        patch = self.patch.astype(np.float32)
        likeness = np.abs(cv2.matchTemplate(around, patch, cv2.TM_CCORR_NORMED))
        shifts, heights = np.zeros(_GUESSES, dtype=complex), np.zeros(_GUESSES)
        for guess in range(_GUESSES):
            _, heights[guess], _, (x, y) = cv2.minMaxLoc(likeness)
            shifts[guess] = complex(x - reach, y - reach)
            likeness[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4] = 0
        return shifts, heights


def detail(picture: Pixels) -> Pixels:
    """What is left without the noise and the broad slopes. Missing pixels count as the mean."""
    known = np.abs(picture) < 1e4
    mean = picture.sum(where=known) / np.float32(max(known.sum(), 1))
    filled = np.where(known, picture, mean)
    return np.subtract(cv2.GaussianBlur(filled, (0, 0), 0.8), cv2.blur(filled, (9, 9)), dtype="f")

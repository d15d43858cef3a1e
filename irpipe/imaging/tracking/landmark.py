"""Looks all over a frame for the inlet end, which shows seconds before the rest of the coil."""

from dataclasses import dataclass

import cv2
import numpy as np

from irpipe._common.arrays import Pixels
from irpipe.imaging.sampling.centreline import Places

_GUESSES = 2


@dataclass(frozen=True)
class Landmark:
    """A patch of the picture's detail, and the column and row of its first pixel."""

    patch: Pixels
    left: int
    top: int

    @classmethod
    def about(cls, picture: Pixels, place: complex, radius_px: float) -> "Landmark":
        """The part of a square about a place that lies in the picture."""
        left, top = (max(round(at - radius_px), 0) for at in (place.real, place.imag))
        right, bottom = (max(round(at + radius_px), 0) + 1 for at in (place.real, place.imag))
        return cls(detail(picture)[top:bottom, left:right].copy(), left, top)

    def shifts(self, frame: Pixels, reach_px: float) -> Places:
        """The likeliest few movements, as x + iy in whole pixels. They are only guesses."""
        reach, (high, wide) = round(reach_px), self.patch.shape
        left, top = max(self.left - reach, 0), max(self.top - reach, 0)
        around = frame[top : self.top + high + reach, left : self.left + wide + reach]
        likeness = np.abs(cv2.matchTemplate(detail(around), self.patch, cv2.TM_CCORR_NORMED))
        shifts = []
        for _ in range(_GUESSES):
            x, y = cv2.minMaxLoc(likeness)[3]
            shifts.append(complex(left + x - self.left, top + y - self.top))
            likeness[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4] = 0
        return np.array(shifts)


def detail(picture: Pixels) -> Pixels:
    """What is left without the noise and the broad slopes. Missing pixels count as the mean."""
    known = np.abs(picture) < 1e4
    mean = picture.sum(where=known) / np.float32(max(known.sum(), 1))
    filled = np.where(known, picture, mean)
    return np.subtract(cv2.GaussianBlur(filled, (0, 0), 0.8), cv2.blur(filled, (9, 9)), dtype="f")

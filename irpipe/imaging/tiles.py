"""Small tiles of the coil's picture, and how far each has moved in another frame.

The coil's temperatures change all the time, so a tile is matched only by its pattern: its level,
its slope, its contrast (of either sign) and the slope of its contrast are all left free.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Indices, Mask, Pixels
from irpipe.imaging.centreline import Places

SIDE = 12
_AREA = SIDE * SIDE
# A cubic B-spline reads four pixels, and blurs them equally wherever it falls between them.
_WINDOW = SIDE + 3
_BANDS = np.stack([np.eye(SIDE, _WINDOW, tap, dtype=np.float32) for tap in range(4)]).reshape(4, -1)
_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]], np.float32) / 6
# What that blur leaves of a pixel's variance, and gives its slope.
_NOISE_LEFT, _SLOPE_NOISE = 0.25, 0.25
# No tile is trusted to better than this, so that none outvotes the rest.
_BEST_PX = 0.06
# A coil at rest shows faintly against an uneven backdrop, in a pattern that is not its later one.
_FAINT_K = 0.06
# Tiles that show movement along the tube, and across it.
_MAX_ALONG, _MAX_ACROSS = 24, 20
# A tile shows its pattern if that has this many times the variance of the noise and the misfit.
_MIN_SNR = 20.0

_GUESSES = 2


@dataclass(frozen=True)
class Match:
    """What the tiles say of some frames: (frame, tile), and (frame, tile, 2) for its two ways."""

    shift_px: Array
    # One over the variance of the shift. 0 where the tile shows nothing of its pattern.
    weight: Array
    # How much the pattern explains, in nats a pixel.
    score: Array
    # The RMS of the pattern, in a tile that agrees. 0 in the others.
    contrast_K: Array
    agrees: Mask
    # The tile shows something clear that is not its pattern.
    contradicts: Mask


@dataclass(frozen=True)
class Tiles:
    """``patterns`` is (tile, 3, pixel): the picture about each centre, and its x and y slopes."""

    centres: Places
    patterns: Pixels
    # Whether a tile shows movement along the coil, or mostly across it.
    for_along: Mask
    noise_K: float

    def only(self, kept: Mask) -> "Tiles":
        some = Tiles(self.centres[kept], self.patterns[kept], self.for_along[kept], self.noise_K)
        vars(some)["_model"] = tuple(part[kept] for part in self._model)
        return some

    @property
    def ways(self) -> Places:
        """(tile, 2): the unit directions in which each tile measures its shift."""
        return self._model[1]

    def match(self, pixels: Pixels, frames: Indices, centres: Places) -> Match:
        """Compares each tile with those frames of ``pixels``, at ``centres`` (frame or 1, tile)."""
        basis, _, sensitivity = self._model
        seen = cut_tiles(pixels, frames, centres)
        parts = (seen[:, :, None] @ basis)[:, :, 0].astype(float)
        whole = (seen[:, :, None] @ seen[..., None])[..., 0, 0].astype(float)
        unusable = ~np.isfinite(whole)
        parts[unusable], whole[unusable] = 0, 0

        squares, variance = parts**2, self.noise_K**2
        structure = np.maximum(whole - squares[..., :3].sum(axis=-1), 0)
        left = np.maximum(structure - squares[..., 3:].sum(axis=-1), 0)
        noise = _AREA * _NOISE_LEFT * variance
        misfit = np.maximum(left - noise, 0)
        # A misfit is not independent from pixel to pixel, so it counts for several.
        scatter = variance + misfit * 8 / _AREA
        pattern = squares[..., 3]
        agrees = (pattern > _MIN_SNR * scatter) & (
            pattern > 2 * (structure - pattern - 1.5 * noise)
        )

        response = parts[..., 3:4] * sensitivity
        usable = (pattern > _MIN_SNR * scatter)[..., None] & (sensitivity > 0)
        response = np.where(usable, response, 1)
        weight = usable / (scatter[..., None] / response**2 + _BEST_PX**2)
        floor = 2 * noise + 0.01 * structure
        score = np.log((structure + floor) / (np.maximum(structure - pattern, 0) + floor)) / 2
        return Match(
            shift_px=np.clip(-parts[..., 6:] / response, -3, 3) * usable,
            weight=weight,
            # Past a good match, more only says how the edges happen to fall on the pixels.
            score=np.minimum(score, 1),
            contrast_K=np.sqrt(pattern / _AREA) * agrees,
            agrees=agrees,
            contradicts=~agrees & (structure > 4 * noise + _AREA * _FAINT_K**2),
        )

    @cached_property
    def _model(self) -> tuple[Pixels, Places, Array]:
        """An orthonormal basis (tile, pixel, 8): a plane, the pattern thrice, and two shifts."""
        y, x = np.indices((SIDE, SIDE)).reshape(2, -1) - (SIDE - 1) / 2
        plane = np.linalg.qr(np.column_stack([np.ones(_AREA), x, y]))[0]
        patterns = self.patterns.astype(float)
        picture = patterns[:, 0] - patterns[:, 0] @ plane @ plane.T
        flat = np.broadcast_to(plane.T[:, None], (3, *picture.shape))
        columns = [*flat, picture, picture * x, picture * y, patterns[:, 1], patterns[:, 2]]
        basis, upper = np.linalg.qr(np.stack(columns, axis=-1))
        turn, strength, ways = np.linalg.svd(upper[:, 6:, 6:])
        basis[..., 6:] = basis[..., 6:] @ turn
        # Along a straight edge only the picture's own noise changes.
        strength[strength**2 < 3 * _AREA * _SLOPE_NOISE * self.noise_K**2] = 0
        contrast = np.where(upper[:, 3, 3] == 0, np.inf, upper[:, 3, 3])
        return basis.astype(np.float32), ways @ np.array([1, 1j]), strength / contrast[:, None]

    def __getstate__(self) -> dict[str, Any]:
        # The model is three times the size of the rest, and quicker to make than to send.
        return {name: value for name, value in vars(self).items() if name != "_model"}


def choose_tiles(picture: Pixels, near: Mask, heading: complex, noise_K: float) -> Tiles:
    """Tiles on the sharpest details within ``near``, of a coil that runs towards ``heading``."""
    margin = _WINDOW // 2 + 1
    missing = (~np.isfinite(picture)).astype(np.uint8)
    usable = near & (cv2.dilate(missing, np.ones((2 * margin + 1,) * 2, np.uint8)) == 0)
    usable[:margin] = usable[-margin:] = usable[:, :margin] = usable[:, -margin:] = False
    left, top, width, height = cv2.boundingRect(near.view(np.uint8))
    box = np.s_[top : top + max(height, 1), left : left + max(width, 1)]
    fine = detail(picture[box])
    slope = (cv2.Sobel(fine, -1, 1, 0) + 1j * cv2.Sobel(fine, -1, 0, 1)) / (8 * heading)

    apart = [max(SIDE // 2, max(width, height) // parts) for parts in (28, 18)]
    along, across = np.square([slope.real, slope.imag], dtype=np.float32)
    # Marks and corners change both ways. Only plain edges can be matched one way at a time.
    for_along = _peaks(along - across / 2, usable[box], noise_K, apart[0], _MAX_ALONG)
    for_across = _peaks(across - 3 * along, usable[box], noise_K, apart[1], _MAX_ACROSS)
    centres = np.array(for_along + for_across, dtype=complex) + complex(left, top)
    centres += 0.5 + 0.5j
    nudges = np.array([0, 0.05, -0.05, 0.05j, -0.05j])[:, None]
    cut = cut_tiles(picture[None], np.zeros(len(nudges), dtype=np.intp), centres + nudges)
    patterns = np.stack([cut[0], (cut[1] - cut[2]) / 0.1, (cut[3] - cut[4]) / 0.1], axis=1)
    slopes = (patterns[:, 1] + 1j * patterns[:, 2]) / heading
    # A tile on a long edge would agree with any shift along it, whatever else it holds.
    return Tiles(centres, patterns, slopes.real.var(1) > slopes.imag.var(1) / 2, noise_K)


def cut_tiles(pixels: Pixels, frames: Indices, centres: Places) -> Pixels:
    """(frame, tile, pixel), less one of each tile's own pixels. NaN outside the picture."""
    _, height, width = pixels.shape
    shape = len(frames), centres.shape[1], _AREA
    if min(height, width) < _WINDOW:
        return np.full(shape, np.nan, dtype=np.float32)
    corner = np.stack([centres.imag, centres.real]) - (SIDE + 1) / 2
    whole = np.floor(corner)
    top, left = whole.astype(np.intp)
    rows, columns = np.clip(top, 0, height - _WINDOW), np.clip(left, 0, width - _WINDOW)
    windows = sliding_window_view(pixels, (_WINDOW, _WINDOW), axis=(1, 2))
    cut = windows[frames[:, None], rows, columns]
    # Sums of squares in float32 would otherwise lose the noise beside 20 degrees.
    cut -= np.where((rows == top) & (columns == left), cut[..., 0, 0], np.nan)[..., None, None]

    part = (corner - whole).astype(np.float32)[..., None]
    taps = _SPLINE[0] + part * (_SPLINE[1] + part * (_SPLINE[2] + part * _SPLINE[3]))
    down, sideways = (taps @ _BANDS).reshape(*corner.shape, SIDE, _WINDOW)
    return (down @ cut @ sideways.swapaxes(-1, -2)).reshape(shape)


def _peaks(power: Pixels, usable: Mask, noise_K: float, apart: int, most: int) -> list[complex]:
    power = np.where(usable, cv2.GaussianBlur(power, (0, 0), 2.5), np.float32(0))
    peaks = []
    for _ in range(most):
        _, highest, _, (x, y) = cv2.minMaxLoc(power)
        if highest < (0.25 * noise_K) ** 2:
            break
        peaks.append(complex(x, y))
        power[max(y - apart, 0) : y + apart + 1, max(x - apart, 0) : x + apart + 1] = 0
    return peaks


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

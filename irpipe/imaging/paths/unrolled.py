"""The picture unrolled into a strip (station, offset) about a curve, with the pipe as a ridge."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Pixels
from irpipe.imaging.filters import running_median
from irpipe.imaging.paths.curves import Places, resampled, unit_normals
from irpipe.imaging.sampling.defects import read_places

STEP_PX = 0.5
# Distances from a ridge at which it is looked for by its fall on both sides.
_SCALES_PX = (2.0, 3.0, 4.5, 7.0, 10.0, 15.0, 22.0, 33.0)
# Enough to tell what kind of ridge it is.
_MOST_STATIONS = 400
# A ridge that stands clear of the backdrop is preferred to a gap up to this many times as deep.
_OVER_A_GAP = 3


@dataclass(frozen=True)
class Unrolled:
    """The picture, and the kind of ridge that is looked for: +1 if warm, and its size."""

    picture: Pixels
    sign: int
    scale_px: float
    height_K: float = 1.0

    def strip(self, curve: Places, reach_px: float) -> Array:
        """(station, offset), with the ridge upwards. Specks and some noise are filtered out."""
        places = curve[:, None] + unit_normals(curve)[:, None] * _offsets(reach_px)
        with np.errstate(invalid="ignore"):
            values = self.sign * read_places(self.picture[None], places.reshape(1, -1))
        values = values.reshape(places.shape)
        # What cannot be seen repeats the nearest that can, which makes no ridge.
        missing = ~np.isfinite(values)
        if missing.any():
            nearest = ndimage.distance_transform_edt(missing, None, False, True)
            values = np.nan_to_num(values[tuple(nearest)], posinf=0, neginf=0)
        values = running_median(values, 0, "edge")
        return ndimage.gaussian_filter(values, (1.0, 1.0), mode="nearest")

    def heights(self, curve: Places, reach_px: float) -> Array:
        """(station, offset): the height above the higher side, which an edge does not have.

        A Hessian filter takes the shoulder of a plate's edge for a ridge, and a stronger one.
        """
        side = round(self.scale_px / STEP_PX)
        strip = self.strip(curve, reach_px + self.scale_px)
        return strip[:, side:-side] - np.maximum(strip[:, : -2 * side], strip[:, 2 * side :])

    def merit(self, curve: Places, tolerance_px: float) -> Array:
        """(station, offset), up to 1. It saturates, so that a hotter leg nearby is no better."""
        reach_px = 2 * tolerance_px
        heights = np.maximum(self.heights(curve, reach_px), 0)
        nearness = 1 / (1 + (_offsets(reach_px) / (1.5 * tolerance_px)) ** 4)
        return np.tanh(heights / self.height_K) * nearness


def _offsets(reach_px: float) -> Array:
    steps = round(reach_px / STEP_PX)
    return np.arange(-steps, steps + 1) * STEP_PX


def likeliest_view(
    picture: Pixels, curve: Places, tolerance_px: float, least_K: float
) -> Unrolled | None:
    """Whether the pipe is warm or cold, and how wide. None if there is no ridge of either kind."""
    sparse = resampled(curve, min(len(curve) - 1, _MOST_STATIONS))
    backdrop, views = backdrop_of(picture), []
    for sign in (1, -1):
        best, found = None, False
        for scale in _SCALES_PX:
            heights = Unrolled(picture, sign, scale).heights(sparse, tolerance_px + 1)
            height = float(np.median(heights.max(axis=1)))
            # A wider look that peaks at the edge of its reach sees the flank of another pipe.
            within = np.mean(np.isin(heights.argmax(axis=1), [0, heights.shape[1] - 1])) < 0.5
            if found and not within:
                break
            # The finest ridge that a wider look adds little to: the pipe, not the plate it is in.
            if best and height / scale**0.5 < best.height_K / best.scale_px**0.5:
                break
            best = Unrolled(picture, sign, scale, height) if height > least_K else None
            found = bool(best and within)
        if best:
            # The gap between two legs is a ridge too, but it is more like the backdrop.
            crest = np.median(best.strip(sparse, tolerance_px).max(axis=1))
            clear = crest > sign * backdrop + least_K
            views.append((best.height_K * (_OVER_A_GAP if clear else 1), best))
    return max(views, key=lambda pair: pair[0])[1] if views else None


def cross_sections(view: Unrolled, curve: Places) -> tuple[Array, Array, Array]:
    """At each station: the offset of the pipe's middle, its height, and its width at half height.

    Only the upper half counts, so that what lies on either side of the pipe has no pull.
    """
    offsets = _offsets(1.5 * view.scale_px + 2)
    strip, lanes = view.strip(curve, offsets[-1]), np.arange(len(offsets))
    near = np.abs(offsets) <= max(view.scale_px / 2, 2)
    crest = np.where(near, strip, -np.inf).argmax(axis=1)[:, None]
    sides = [np.where(side, strip, np.inf).min(axis=1) for side in (lanes <= crest, lanes >= crest)]
    heights = np.take_along_axis(strip, crest, axis=1)[:, 0] - np.maximum(*sides)
    cap = strip - (np.maximum(*sides) + heights / 2)[:, None]
    gaps = np.cumsum(cap <= 0, axis=1)
    cap = np.where((cap > 0) & (gaps == np.take_along_axis(gaps, crest, axis=1)), cap, 0)
    middles = cap @ offsets / np.maximum(cap.sum(axis=1), 1e-9)
    return middles, heights, (cap > 0).sum(axis=1) * STEP_PX


def backdrop_of(picture: Pixels) -> float:
    known = picture[::4, ::4][np.isfinite(picture[::4, ::4])]
    return float(np.median(known)) if known.size else 0.0

"""The strip that is read along a path: its profile, and each set's mean."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Mask, Pixels
from irpipe.imaging.paths.curves import bend_radii
from irpipe.imaging.paths.flaws import find_flaws, narrow_peaks
from irpipe.imaging.paths.layout import Layout
from irpipe.imaging.sampling.centreline import (
    centreline_places,
    middles,
    per_pixel,
    per_position,
    places_on,
)
from irpipe.imaging.sampling.defects import read_places, without_spikes

# A set with more of its length under marks keeps them: the rest would not stand for it.
_MOST_MARKED = 0.9
# A turn counts as a bend if its radius is under this many of the pipe's widths.
_BEND_WIDTHS = 5
# The turn is measured over this far on each side.
_TURN_PX = 6
_ANY_DEPARTURE_K = 1000.0
# Heat that gathers in a bend is allowed this much more than a fall, which is how a void shows.
_GATHERING = 3
# The pixels' grid takes from a crest about this share of its second difference squared, over its
# height: next to nothing from a broad one.
_GRID_LOSS = 0.2
# In half widths from the centreline: the pipe's shoulders, and what lies clear of it.
_SHOULDER, _BESIDE = 1.5, 3.0


@dataclass(frozen=True)
class Strip:
    """``weights`` (set, position in it) make each set's mean. Mending needs ``noise_K``."""

    lines: int
    weights: Array
    noise_K: float | None

    @classmethod
    def of(cls, layout: Layout, picture: Pixels, noise_K: float | None) -> "Strip":
        """With ``noise_K``, the marks that ``picture`` shows are left out of the sets' means."""
        weights = np.ones((layout.sets, layout.positions_per_set), np.float32)
        if noise_K is not None:
            profile = per_pixel(read_profile(picture, layout, noise_K), layout)
            # A shiny spot shows the surroundings. The other way lies the gap between it and a step.
            fading = -np.sign(ridge_contrast(picture[None], layout)[0]) * profile
            marked = find_flaws(profile).marked | narrow_peaks(fading)
            marked = per_position(marked, layout).reshape(weights.shape) > 0
            for index in np.flatnonzero(marked.mean(axis=1) < _MOST_MARKED):
                weights[index] = _bridging(marked[index])
        return cls(layout.strip_lines, weights / weights.sum(axis=1, keepdims=True), noise_K)

    def mend(self, values: Pixels) -> None:
        """Replaces bad pixels in ``values`` (frame, place), which start with the strip's."""
        if self.noise_K is not None:
            own = values[:, : self.weights.size * self.lines]
            mended = _mended(own.reshape(len(own), -1, self.lines), self.noise_K)
            own[:] = mended.reshape(own.shape)

    def set_means(self, centreline: Array) -> Array:
        """(frame, set) from (frame, position)."""
        return (centreline.reshape(-1, *self.weights.shape) * self.weights).sum(axis=2)


def read_profile(picture: Pixels, layout: Layout, noise_K: float | None = None) -> Array:
    """The temperature at each position of a layout's centreline, as a run reads it.

    Parameters
    ----------
    picture
        Temperatures (y, x), degrees C.
    layout
        Of a path, a coil or listed ROIs.
    noise_K
        Of one pixel. If given, dead and hot pixels are read around.

    Returns
    -------
    Array
        Degrees C, from the inlet, at the places that `centreline_places` gives.

    Examples
    --------
    >>> slope = np.arange(20, dtype=np.float32) + np.zeros((9, 1), np.float32)
    >>> read_profile(slope, Layout.from_curve([[2, 4], [10, 4]], 1, 5, 3))[:3].tolist()
    [2.5, 3.5, 4.5]
    """
    places = centreline_places(layout).T
    with np.errstate(invalid="ignore", over="ignore"):
        values = read_places(picture[None], places.reshape(1, -1)).reshape(1, *places.shape)
        if noise_K is not None:
            values = _mended(values, noise_K)
        return values[0].mean(axis=1)


def ridge_contrast(frames: Pixels, layout: Layout) -> Array:
    """How much warmer the centreline is than what lies beside it, K, in each of some frames."""
    one, centre, other = np.moveaxis(_across(frames, layout, _BESIDE), 1, 0)
    return np.median(np.nan_to_num(centre - (one + other) / 2), axis=1)


def bend_allowance(picture: Pixels, layout: Layout, snapped: bool = True) -> Array:
    """(colder or warmer, position): the departure that a bend could account for, K.

    In a plate, a bend warms its own inside and often lies near an edge. Both show as a change in
    how its two sides differ. A bend also crosses the pixels' grid, which lowers a sharp crest. A
    path that was not snapped cuts its corners, which could account for anything.
    """
    if layout.curve is None:
        return np.zeros((2, layout.sets * layout.positions_per_set))
    places = places_on(layout, middles(layout.sets, layout.positions_per_set))
    step_px, width_px = layout.set_lengths.sum() / len(places), 2 * layout.half_widths.mean()
    bent = bend_radii(places, int(np.ceil(_TURN_PX / step_px))) * step_px < _BEND_WIDTHS * width_px
    width = int(np.ceil(width_px / step_px))
    if not snapped:
        return np.where(
            ndimage.maximum_filter1d(bent, 2 * width + 1), _ANY_DEPARTURE_K, np.zeros((2, 1))
        )
    one, _, other = _across(picture[None], layout, _SHOULDER)[0]
    lopsided = ndimage.median_filter(np.nan_to_num(np.abs(one - other)), 2 * width + 1)
    contrast = ridge_contrast(picture[None], layout)[0]
    change = np.clip(lopsided - np.median(lopsided), 0, abs(contrast))
    one, crest, other = _across(picture[None], layout, 1 / layout.half_widths.mean())[0]
    sharpness = abs(np.median(np.nan_to_num(2 * crest - one - other)))
    grid_loss = _GRID_LOSS * sharpness**2 / max(abs(contrast), sharpness, 1e-9)
    fall = ndimage.maximum_filter1d(bent * (change + grid_loss), 2 * width + 1)
    return np.outer([1, _GATHERING] if contrast > 0 else [_GATHERING, 1], fall)


def _bridging(marked: Mask) -> Array:
    """Weights whose sum runs straight across the marks. Dropping them would be wrong on a slope.

    >>> _bridging(np.array([False, True, False, False, True])).tolist()
    [1.5, 0.0, 1.5, 2.0, 0.0]
    """
    clear = np.flatnonzero(~marked)
    weights = np.zeros(len(marked))
    weights[clear] = np.diff(np.r_[-0.5, (clear[1:] + clear[:-1]) / 2, len(marked) - 0.5])
    return weights


def _mended(values: Pixels, noise_K: float) -> Pixels:
    """(frame, position, line) without bad pixels."""
    mended = without_spikes(values, noise_K)
    if np.isfinite(mended).all():
        return mended
    # On a slant or at an end, a dead pixel leaves a longer gap. It is half as long in every other
    # position.
    alternate = values.reshape(len(values), -1, 2 * values.shape[2])
    wider = without_spikes(alternate, noise_K).reshape(values.shape)
    return np.where(np.isfinite(mended), mended, wider)


def _across(frames: Pixels, layout: Layout, half_widths: float) -> Pixels:
    """(frame, 3, position): on one side of the centreline, on it, and on the other."""
    along = middles(layout.sets, layout.positions_per_set)
    places = places_on(layout, along, half_widths * np.array([[-1], [0], [1]]))
    with np.errstate(invalid="ignore", over="ignore"):
        values = read_places(frames, places.reshape(1, -1)).reshape(-1, *places.shape)
    return np.where(np.isinf(values), np.float32(np.nan), values)

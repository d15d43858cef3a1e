"""What is done to every frame, once: a picture goes in and a few hundred numbers come out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from irpipe._common.arrays import Array, Mask, Pixels
from irpipe.imaging.centreline import (
    Layout,
    Marks,
    Places,
    Probes,
    bend_radii,
    centreline_places,
    middles,
    per_pixel,
    per_position,
    places_on,
)
from irpipe.imaging.flaws import find_flaws, narrow_peaks
from irpipe.imaging.obstruction import flank_places, without_pipes
from irpipe.imaging.pixels import (
    Patches,
    Step,
    find_bad_pixels,
    fingerprints,
    nearest_step,
    pixels_under,
    plan_patches,
    read_places,
    spike_limit,
    without_spikes,
)
from irpipe.imaging.regions import STATISTICS, Region, region_statistics
from irpipe.imaging.tracker import Tracker, make_tracker

# Three lines, in half widths. Any wider and a round coil's fainter sides bias the mean.
_LINES = np.array([-0.06, 0.0, 0.06])
# The coil's end is a step of up to 15 K, and a lens spreads it this far.
_END_BLUR_PX = 4.0
# Beyond the rim of a mark, for the last of its blur and for interpolation.
_MARK_MARGIN_PX = 1.0
# Where nobody could look for the marks, they may be anywhere on the first tube.
_ANY_MARKS = Marks(along=(-0.05, 0.3), across=(-1.0, 1.0))
# Lines that might pass a mark by, in half widths, and the farthest that is taken on trust.
_SIDES, _NEAR_SIDE = np.arange(-5, 6) * 0.15, 0.6
# About a tenth of a mark's strength can spill into the window.
_FAINT_MARK_K = 0.2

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

# In a shorter set, a mark can blur so far into the ripple that registration overlooks it.
_MARKS_SHOW_PX = 11.0


@dataclass(frozen=True)
class _Set:
    layout: Layout
    index: int

    @property
    def length_px(self) -> float:
        return float(self.layout.set_lengths[self.index])

    def tubes(self, share: float) -> float:
        """The whole number of tubes that is nearest to a share of the set, in sets."""
        count = self.layout.tubes_per_set
        return min(max(round(count * share), 1) / count, 0.7)

    def window(self, middle: float, width: float, across: float | Array = 0.0) -> Places:
        """Places at most a pixel apart, in a last axis after those of ``across``."""
        count = 2 * max(int(np.ceil(width * self.length_px / 2)), 2)
        along = self.index + middle + width * (middles(1, count) - 0.5)
        lines = np.add.outer(across, _LINES)[..., None]
        return places_on(self.layout, along, lines).reshape(*np.shape(across), -1)


def set_mean(layout: Layout, index: int, picture: Pixels) -> tuple[Places, Array]:
    """The places and weights of the set at an index. ``picture`` shows the coil in that pose."""
    one = _Set(layout, index)
    wide, narrow = one.tubes(0.5), one.tubes(0.25)
    if index in (0, layout.sets - 1) and (1 - wide) / 2 * one.length_px < _END_BLUR_PX:
        wide = narrow
    marks = layout.marks if layout.marks_known or layout.marks else _ANY_MARKS
    parts = [(one.window(0.5, wide), 1)]
    if marks is not None and _clear_middle(one, marks, wide) != 0.5:
        clear = _clear_middle(one, marks, narrow)
        if side := _unmarked_line(one, marks, clear, picture):
            # The mark reaches the window. Read the centreline where it is clear, and add how the
            # set's middle differs from that place on a line that passes the mark by.
            parts = [
                (one.window(clear, narrow), 1),
                (one.window(0.5, wide, side), 1),
                (one.window(clear, narrow, side), -1),
            ]
    weights = [np.full(len(places), sign / len(places)) for places, sign in parts]
    return np.concatenate([places for places, _ in parts]), np.concatenate(weights)


def _clear_middle(one: _Set, marks: Marks, width: float) -> float:
    """The place nearest a set's middle for a window that lies between two marks, if it can."""
    margin = _MARK_MARGIN_PX / one.length_px
    start, end = marks.along[0] - margin, marks.along[1] + margin
    gap_start, gap_end = (end, start + 1) if start + end < 1 else (end - 1, start)
    first, last = gap_start + width / 2, gap_end - width / 2
    middle = np.clip(0.5, first, last) if first <= last else (first + last) / 2
    return float(np.clip(middle, 0.1 + width / 2, 0.9 - width / 2))


def _unmarked_line(one: _Set, marks: Marks, clear: float, picture: Pixels) -> float:
    """The nearest line along the set that passes its mark by, in half widths from the centre."""
    margin = _MARK_MARGIN_PX / one.layout.half_widths[one.index] + _LINES[-1]
    low, high = marks.across[0] - margin, marks.across[1] + margin
    if not low < 0 < high:
        return 0.0
    if min(-low, high) <= _NEAR_SIDE:
        return float(min(low, high, key=abs))

    # The marks are all over the coil's width, so look for this set's own.
    marked = float(np.clip(np.mean(marks.along), 0.22, 0.78))
    places = np.stack([one.window(middle, one.tubes(0.25), _SIDES) for middle in (marked, clear)])
    means = read_places(picture[None], places.reshape(1, -1)).reshape(places.shape).mean(axis=2)
    excess = np.nan_to_num(means[0] - means[1])
    strength = np.abs(excess - np.median(excess))
    if strength[len(_SIDES) // 2] < _FAINT_MARK_K:
        return 0.0
    return float(_SIDES[np.argmin(strength + _SIDES**2 / 2)])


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


class Readings(NamedTuple):
    """The first axis of each is the frame. Temperatures are corrected, in degrees C."""

    surface: Array
    centreline: Array
    # (frame, side, place). Empty where the pixels are taken literally.
    flanks: Array
    poses: Array
    error_px: Array
    agreement: Array
    prints: NDArray[np.uint64]
    # (frame, region, statistic).
    regions: Array


@dataclass(frozen=True)
class FrameReader:
    """Reduces chunks of frames. With no patches and no tracker it takes pixels literally.

    ``probes`` are each set's mean (unless a ``strip`` gives those), the centreline's positions and
    the flanks, in that order. With none, only the regions are read.
    """

    sets: int = 0
    positions: int = 0
    probes: Probes | None = None
    strip: Strip | None = None
    across: Step = (0, 1)
    patches: Patches | None = None
    spike_K: float | None = None
    tracker: Tracker | None = None
    regions: tuple[Region, ...] = ()

    def __call__(self, pixels: Pixels, correct: Callable[[Pixels], Pixels]) -> Readings:
        pixels = np.require(pixels, np.float32, ["C", "W"])
        prints = fingerprints(pixels)
        # Before any pixel is mended.
        regions = np.empty((len(pixels), len(self.regions), len(STATISTICS)), np.float32)
        for index, region in enumerate(self.regions):
            regions[:, index] = region_statistics(pixels, region, correct)
        found: tuple[Array, ...] = (
            np.zeros((len(pixels), 3)),
            np.zeros((len(pixels), 3)),
            np.zeros(len(pixels)),
        )
        # A broken pixel can hold infinity.
        with np.errstate(invalid="ignore", over="ignore"):
            if self.patches is not None:
                self.patches.apply(pixels)
            if self.tracker is not None:
                located = self.tracker.locate(pixels)
                found = located.poses, located.error_px, located.agreement
            sums = self._sums(pixels, found[0], correct)
        sums[~np.isfinite(sums)] = np.nan
        surface, line, flanks = np.split(sums, [self.sets, self.sets + self.positions], 1)
        flanks = without_pipes(flanks.reshape(len(sums), 2, -1)) if flanks.size else flanks
        poses, error_px, agreement = (part.astype(np.float32) for part in found)
        return Readings(
            surface.copy(), line.copy(), flanks, poses, error_px, agreement, prints, regions
        )

    def _sums(self, pixels: Pixels, poses: Array, correct: Callable[[Pixels], Pixels]) -> Array:
        if self.probes is None:
            return np.empty((len(pixels), 0), np.float32)
        places = self.probes.places[None]
        if self.tracker is not None and poses.any():
            places = self.tracker.axis.moved(self.probes.places, poses)
        values = read_places(pixels, places, self.across, self.spike_K)
        if self.strip is None:
            return self.probes.sums(correct(values))
        self.strip.mend(values)
        sums = self.probes.sums(correct(values))
        return np.hstack([self.strip.set_means(sums[:, : self.positions]), sums])


def literal_reader(layout: Layout, picture: Pixels, noise_K: float | None = None) -> FrameReader:
    """A reader that stays where it is. ``picture`` only shows it where the marks are.

    It takes every pixel as it is, but given ``noise_K`` it reads a path around bad pixels.
    """
    # It may be looking at anything, so it allows only for marks that were really seen.
    return _reader(replace(layout, marks_known=True), picture, noise_K)


def following_reader(layout: Layout, sample: Pixels, anchor: int, noise_K: float) -> FrameReader:
    """A reader that follows the tube and reads around bad pixels.

    ``sample`` holds readable frames in order of time, and the layout is in the pose of ``anchor``.
    """
    across = nearest_step(complex(*layout.normal))
    bad = find_bad_pixels(sample, noise_K)
    if layout.curve is not None:
        # A ridge has no stand-in beside it. The strip mends its own pixels, along the path.
        bad &= ~pixels_under(centreline_places(layout), bad.shape)
    patches = plan_patches(bad, across)
    sample = np.where(np.isinf(sample), np.float32(np.nan), sample)
    with np.errstate(invalid="ignore", over="ignore"):
        patches.apply(sample)
        tracker, picture = make_tracker(sample, anchor, layout, noise_K)
    if layout.set_lengths.mean() < _MARKS_SHOW_PX:
        layout = replace(layout, marks_known=False)
    flanks = flank_places(layout, picture)
    reader = replace(_reader(layout, picture, noise_K, flanks), patches=patches, tracker=tracker)
    if reader.strip is not None or reader.probes is None:
        return reader
    in_sets = reader.probes.places[: reader.probes.starts[layout.sets]]
    spike_K = spike_limit(picture[None], in_sets, across, noise_K)
    return replace(reader, across=across, spike_K=spike_K)


def _reader(
    layout: Layout, picture: Pixels, noise_K: float | None, flanks: Places | None = None
) -> FrameReader:
    lines = centreline_places(layout)
    strip = None
    sums: list[tuple[Places, Array | float]] = []
    if layout.curve is not None:
        strip = Strip.of(layout, picture, noise_K)
    elif layout.literal is not None:
        sums = [(span.pixels(), 1 / len(span.pixels())) for span in layout.literal]
    else:
        sums = [set_mean(layout, index, picture) for index in range(layout.sets)]
    sums += [(places, 1 / len(lines)) for places in lines.T]
    if flanks is not None:
        sums += [(place, 1.0) for place in flanks.reshape(-1, 1)]
    return FrameReader(layout.sets, lines.shape[1], Probes.of(sums), strip)

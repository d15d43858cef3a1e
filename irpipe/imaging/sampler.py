"""What is done to every frame, once: a picture goes in and a few hundred numbers come out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Indices, Mask, Pixels
from irpipe.imaging.centreline import Centreline, Marks, Places, across_chord, middles, respaced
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
from irpipe.imaging.ridge import ridge_contrast
from irpipe.imaging.tracker import Tracker, make_tracker

Correction = Callable[[Pixels], Pixels]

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
# In a shorter set, a mark can blur so far into the ripple that registration overlooks it.
_MARKS_SHOW_PX = 11.0
# Within this share of the distance between turns, a set's middle is at a turn.
_AT_A_TURN = 0.03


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

    def split(self, count: int) -> list["Readings"]:
        """Those of each of the tubes that were read together. They are views of these."""
        along = (np.split(values, count, axis=-1) for values in self[:3])
        return [
            self._replace(surface=sets, centreline=line, flanks=flanks)
            for sets, line, flanks in zip(*along, strict=True)
        ]


@dataclass(frozen=True)
class Sampler:
    """Where one centreline is read, and how those readings make its sets.

    ``places`` starts with the ``strip`` (position, line), whose lines are averaged. Each of the
    others is a reading by itself, and the first of them are the ``flanks``. A set is the sum of
    the readings at its ``terms`` (set, term), times their ``weights``.
    """

    places: Places
    strip: tuple[int, int]
    flanks: int
    terms: Indices
    weights: Array
    # If given, a bad pixel is mended from along the strip, or from its neighbours across the tube.
    noise_K: float | None = None
    spike_K: float | None = None
    across: Step = (0, 1)
    # How many tubes of one size are laid end to end in it.
    tubes: int = 1

    @classmethod
    def of_all(cls, each: Sequence["Sampler"]) -> "Sampler":
        """One that reads several plain tubes at once, whose strips have one shape."""
        if len(each) == 1:
            return each[0]
        (positions, lines), count = each[0].strip, len(each)
        strips = [one.places[: positions * lines] for one in each]
        flanks = np.hstack([np.split(one.places[positions * lines :], 2) for one in each])
        return replace(
            each[0],
            places=np.concatenate([*strips, flanks.ravel()]),
            strip=(count * positions, lines),
            flanks=flanks.size,
            terms=np.vstack([one.terms + at * positions for at, one in enumerate(each)]),
            weights=np.vstack([one.weights for one in each]),
            tubes=count,
        )

    def __call__(self, pixels: Pixels, places: Places, correct: Correction) -> list[Array]:
        """The sets, the centreline and the flanks, with the places moved to each frame's pose."""
        values = read_places(pixels, places, self.across, self.spike_K)
        positions, lines = self.strip
        count = positions * lines
        if self.noise_K is not None:
            mended = _mended(
                values[:, :count].reshape(-1, positions // self.tubes, lines), self.noise_K
            )
            values[:, :count] = mended.reshape(-1, count)
        values = correct(values)
        shares = values[:, :count] * np.float64(1 / lines)
        line = np.add.reduceat(shares, np.arange(0, count, lines), axis=1).astype(np.float32)
        readings = np.hstack([line, values[:, count:]])
        readings[~np.isfinite(readings)] = np.nan
        sets = (readings.take(self.terms, axis=1) * self.weights).sum(axis=2).astype(np.float32)
        flanks = readings[:, positions:][:, : self.flanks].reshape(len(line), 2, self.flanks // 2)
        if self.flanks:
            apart = flanks.reshape(len(line), 2, self.tubes, -1).swapaxes(1, 2)
            smooth = without_pipes(apart.reshape(-1, 2, apart.shape[-1]))
            flanks = smooth.reshape(apart.shape).swapaxes(1, 2).reshape(flanks.shape)
        return [sets, readings[:, :positions], flanks]


@dataclass(frozen=True)
class FrameReader:
    """Reduces chunks of frames. With no sampler, only the regions are read."""

    sampler: Sampler | None = None
    patches: Patches | None = None
    tracker: Tracker | None = None
    regions: tuple[Region, ...] = ()

    def __call__(self, pixels: Pixels, correct: Correction) -> Readings:
        pixels, count = np.require(pixels, np.float32, ["C", "W"]), len(pixels)
        prints = fingerprints(pixels)
        # Before any pixel is mended.
        regions = np.empty((count, len(self.regions), len(STATISTICS)), np.float32)
        for index, region in enumerate(self.regions):
            regions[:, index] = region_statistics(pixels, region, correct)
        found: Sequence[Array] = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros(count)
        read: Sequence[Array] = [np.empty((count, 0), np.float32)] * 3
        # A broken pixel can hold infinity.
        with np.errstate(invalid="ignore", over="ignore"):
            if self.patches is not None:
                self.patches.apply(pixels)
            if self.tracker is not None:
                located = self.tracker.locate(pixels)
                found = located.poses, located.error_px, located.agreement
            if self.sampler is not None:
                places = self.sampler.places[None]
                if self.tracker is not None and found[0].any():
                    places = self.tracker.axis.moved(self.sampler.places, found[0])
                read = self.sampler(pixels, places, correct)
        poses, error_px, agreement = (part.astype(np.float32) for part in found)
        return Readings(read[0], read[1], read[2], poses, error_px, agreement, prints, regions)


def literal_reader(lines: Sequence[Centreline], picture: Pixels, noise_K: float) -> FrameReader:
    """A reader that stays where it is. ``picture`` only shows it where the marks are.

    It takes every pixel as it is, except along a traced pipe, where it reads around bad ones.
    """
    mending_K = noise_K if any(line.crested and not line.as_drawn for line in lines) else None
    # It may be looking at anything, so it allows only for marks that were really seen.
    each = [_sampler(line, picture, line.marks, np.empty(0, complex), mending_K) for line in lines]
    return FrameReader(Sampler.of_all(each))


def following_reader(
    lines: Sequence[Centreline], sample: Pixels, anchor: int, noise_K: float
) -> FrameReader:
    """A reader that follows one tube, or several that move as one, and reads around bad pixels.

    ``sample`` holds readable frames in order of time, and the lines are in the pose of ``anchor``.
    """
    line = lines[0]
    across = nearest_step(across_chord(line.nodes))
    bad = find_bad_pixels(sample, noise_K)
    if line.crested:
        bad &= ~pixels_under(np.hstack([one.strip for one in lines]), bad.shape)
    patches = plan_patches(bad, across)
    sample = np.where(np.isinf(sample), np.float32(np.nan), sample)
    with np.errstate(invalid="ignore", over="ignore"):
        patches.apply(sample)
        tracker, picture = make_tracker(sample, anchor, lines, noise_K)
    unmarked = line.marks_known and line.set_lengths.mean() >= _MARKS_SHOW_PX
    marks = line.marks or (None if unmarked else _ANY_MARKS)
    mending_K = noise_K if line.crested else None
    sampler = Sampler.of_all(
        [
            _sampler(one, picture, marks, flank_places(one, picture).ravel(), mending_K)
            for one in lines
        ]
    )
    if not line.crested:
        in_sets = sampler.places[line.strip.size + sampler.flanks :]
        spike_K = spike_limit(picture[None], in_sets, across, noise_K)
        sampler = replace(sampler, across=across, spike_K=spike_K)
    return FrameReader(sampler, patches, tracker)


def _sampler(
    line: Centreline, picture: Pixels, marks: Marks | None, flanks: Places, noise_K: float | None
) -> Sampler:
    """A set is its listed pixels, its turns, a window on its ripple, or its part of the strip."""
    lines, positions = line.strip.shape
    own: list[tuple[Places, Array]] = []
    if line.listed.size:
        runs = (run[np.isfinite(run)] for run in line.listed)
        own = [(run, np.full(len(run), 1 / len(run))) for run in runs]
    elif line.turns.size:
        own = [_between_turns(line, index) for index in range(line.sets)]
    elif line.tubes_per_set:
        own = [_window_mean(_Set(line, index), marks, picture) for index in range(line.sets)]

    if own:
        counts = np.array([len(places) for places, _ in own])[:, None]
        # The shorter sums repeat their last term, with no weight.
        within = np.minimum(np.arange(counts.max()), counts - 1)
        terms = positions + len(flanks) + np.cumsum(counts, axis=0) - counts + within
        weights = np.array([np.pad(each, (0, counts.max() - len(each))) for _, each in own])
    else:
        terms = np.arange(positions).reshape(line.sets, -1)
        weights = _strip_weights(line, picture, noise_K)
    places = np.concatenate([line.strip.T.ravel(), flanks, *(places for places, _ in own)])
    return Sampler(places, (positions, lines), len(flanks), terms, weights, noise_K)


def _between_turns(line: Centreline, index: int) -> tuple[Places, Array]:
    """The places and weights of a set with gaps, whose turn need not cross at its middle."""
    turns, shares = line.turns, np.zeros(len(line.turns))
    wanted = index + middles(1, max(round(len(turns) / line.sets), 1))
    after = np.searchsorted(turns, wanted).clip(1, len(turns) - 1)
    beyond = (wanted - turns[after - 1]) / (turns[after] - turns[after - 1])
    # So near to a turn, its neighbour would add nothing but its own gaps in time.
    beyond = np.where(np.abs(beyond - beyond.round()) < _AT_A_TURN, beyond.round(), beyond)
    np.add.at(shares, [after - 1, after], np.array([1 - beyond, beyond]) / len(wanted))
    used = np.flatnonzero(shares)
    places = line.at(turns[used])[:, None] + (line.strip[:, 0] - line.strip[:, 0].mean())
    return places.ravel(), np.repeat(shares[used], len(line.strip)) / len(line.strip)


def _strip_weights(line: Centreline, picture: Pixels, noise_K: float | None) -> Array:
    """(set, position in it). With ``noise_K``, the marks that ``picture`` shows are left out."""
    weights = np.ones((line.sets, line.positions_per_set), np.float32)
    if noise_K is not None:
        with np.errstate(invalid="ignore", over="ignore"):
            values = read_places(picture[None], line.strip.T.reshape(1, -1))
            values = _mended(values.reshape(1, weights.size, -1), noise_K)
            profile = line.per_pixel(values[0].mean(axis=1))
        # A shiny spot shows the surroundings. The other way lies the gap between it and a step.
        fading = -np.sign(ridge_contrast(picture[None], line)[0]) * profile
        marked = find_flaws(profile).marked | narrow_peaks(fading)
        marked = respaced(marked, weights.size).reshape(weights.shape) > 0
        for index in np.flatnonzero(marked.mean(axis=1) < _MOST_MARKED):
            weights[index] = _bridging(marked[index])
    return weights / weights.sum(axis=1, keepdims=True)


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


@dataclass(frozen=True)
class _Set:
    line: Centreline
    index: int

    @property
    def length_px(self) -> float:
        return float(self.line.set_lengths[self.index])

    def tubes(self, share: float) -> float:
        """The whole number of tubes that is nearest to a share of the set, in sets."""
        count = self.line.tubes_per_set
        return min(max(round(count * share), 1) / count, 0.7)

    def window(self, middle: float, width: float, across: float | Array = 0.0) -> Places:
        """Places at most a pixel apart, in a last axis after those of ``across``."""
        count = 2 * max(int(np.ceil(width * self.length_px / 2)), 2)
        along = self.index + middle + width * (middles(1, count) - 0.5)
        lines = np.add.outer(across, _LINES)[..., None]
        return self.line.at(along, lines).reshape(*np.shape(across), -1)


def _window_mean(one: _Set, marks: Marks | None, picture: Pixels) -> tuple[Places, Array]:
    """The places and weights of a rippled set. ``picture`` shows the coil in that pose.

    The window is a whole number of tubes long, so that ripple cancels, and is centred on the set,
    so that a slope along the coil does. It keeps clear of the set's ends and of its mark.
    """
    wide, narrow = one.tubes(0.5), one.tubes(0.25)
    if one.index in (0, one.line.sets - 1) and (1 - wide) / 2 * one.length_px < _END_BLUR_PX:
        wide = narrow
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
    margin = _MARK_MARGIN_PX / one.line.half_widths[one.index] + _LINES[-1]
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

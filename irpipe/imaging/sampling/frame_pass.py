"""What is done to every frame, once: a picture goes in and a few hundred numbers come out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Pixels
from irpipe.imaging.paths.layout import Layout
from irpipe.imaging.quality.flanks import flank_places, without_pipes
from irpipe.imaging.quality.freeze import fingerprints
from irpipe.imaging.sampling import defects
from irpipe.imaging.sampling.centreline import Places, Probes, centreline_places
from irpipe.imaging.sampling.regions import STATISTICS, Region, region_statistics
from irpipe.imaging.sampling.sets import set_mean
from irpipe.imaging.sampling.strip import Strip
from irpipe.imaging.tracking.setup import make_tracker
from irpipe.imaging.tracking.tracker import Tracker

# In a shorter set, a mark can blur so far into the ripple that registration overlooks it.
_MARKS_SHOW_PX = 11.0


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
    across: defects.Step = (0, 1)
    patches: defects.Patches | None = None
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
        values = defects.read_places(pixels, places, self.across, self.spike_K)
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
    across = defects.nearest_step(complex(*layout.normal))
    bad = defects.find_bad_pixels(sample, noise_K)
    if layout.curve is not None:
        # A ridge has no stand-in beside it. The strip mends its own pixels, along the path.
        bad &= ~defects.pixels_under(centreline_places(layout), bad.shape)
    patches = defects.plan_patches(bad, across)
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
    spike_K = defects.spike_limit(picture[None], in_sets, across, noise_K)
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

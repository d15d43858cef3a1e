"""What is done to every frame, once: a picture goes in and a few hundred numbers come out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Pixels
from irpipe.imaging.paths.layout import Layout
from irpipe.imaging.quality.flanks import flank_distance, without_pipes
from irpipe.imaging.quality.freeze import fingerprints
from irpipe.imaging.sampling import defects
from irpipe.imaging.sampling.centreline import (
    POSITIONS_PER_SET,
    Places,
    Probes,
    flank_places,
    middles,
    places_on,
)
from irpipe.imaging.sampling.sets import set_mean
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
    slack_px: Array
    agreement: Array
    prints: NDArray[np.uint64]

    @classmethod
    def joined(cls, chunks: Sequence["Readings"]) -> "Readings":
        return cls(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))


@dataclass(frozen=True)
class FrameReader:
    """Reduces chunks of frames. With only ``sets`` and ``probes`` it takes pixels literally."""

    sets: int
    probes: Probes
    across: defects.Step = (0, 1)
    patches: defects.Patches | None = None
    spike_K: float | None = None
    tracker: Tracker | None = None

    def __call__(self, pixels: Pixels, correct: Callable[[Pixels], Pixels]) -> Readings:
        pixels = np.require(pixels, np.float32, ["C", "W"])
        prints = fingerprints(pixels)
        places = self.probes.places[None]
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
                found = located.poses, located.slack_px, located.agreement
                if located.poses.any():
                    places = self.tracker.axis.moved(self.probes.places, located.poses)
            values = defects.read_places(pixels, places, self.across, self.spike_K)
            sums = self.probes.sums(correct(values))
        sums[~np.isfinite(sums)] = np.nan
        surface, line, flanks = np.split(sums, [self.sets, self.sets * (1 + POSITIONS_PER_SET)], 1)
        flanks = without_pipes(flanks.reshape(len(sums), 2, -1)) if flanks.size else flanks
        poses, slack_px, agreement = (part.astype(np.float32) for part in found)
        return Readings(surface.copy(), line.copy(), flanks, poses, slack_px, agreement, prints)


def literal_reader(layout: Layout, picture: Pixels) -> FrameReader:
    """A reader that takes every pixel as it is. ``picture`` only shows it where the marks are."""
    # It may be looking at anything, so it allows only for marks that were really seen.
    return FrameReader(layout.sets, _probes(replace(layout, marks_known=True), picture))


def following_reader(layout: Layout, sample: Pixels, anchor: int, noise_K: float) -> FrameReader:
    """A reader that follows the coil and reads around bad pixels.

    ``sample`` holds readable frames in order of time, and the layout is in the pose of ``anchor``.
    """
    across = defects.nearest_step(complex(*layout.normal))
    patches = defects.plan_patches(defects.find_bad_pixels(sample, noise_K), across)
    sample = np.where(np.isinf(sample), np.float32(np.nan), sample)
    with np.errstate(invalid="ignore", over="ignore"):
        patches.apply(sample)
        tracker, picture = make_tracker(sample, anchor, layout, noise_K)
    if layout.set_lengths.mean() < _MARKS_SHOW_PX:
        layout = replace(layout, marks_known=False)
    probes = _probes(layout, picture, flank_distance(picture, layout))
    in_sets = probes.places[: probes.starts[layout.sets]]
    spike_K = defects.spike_limit(picture[None], in_sets, across, noise_K)
    return FrameReader(layout.sets, probes, across, patches, spike_K, tracker)


def _probes(layout: Layout, picture: Pixels, flank_px: float | None = None) -> Probes:
    """Each set's mean, then POSITIONS_PER_SET a set along the centreline, then the flanks.

    The flanks, if asked for, are FLANKS_PER_SET a set on one side and then on the other, at
    ``flank_px`` beyond the coil's edge.
    """
    sets: list[tuple[Places, Array | float]]
    if layout.literal is None:
        sets = [set_mean(layout, index, picture) for index in range(layout.sets)]
        pairs = places_on(layout, middles(layout.sets, 2 * POSITIONS_PER_SET)).reshape(-1, 2)
        line = [(pair, 0.5) for pair in pairs]
    else:
        rows = [np.arange(first, last + 1) + 1j * row for row, first, last in layout.literal]
        sets = [(row, 1 / len(row)) for row in rows]
        leftwards = layout.boundaries[-1, 0] < layout.boundaries[0, 0]
        order = middles(1, POSITIONS_PER_SET)[:: -1 if leftwards else 1]
        line = [(row[[int(part * len(row))]], 1.0) for row in rows for part in order]
    if flank_px is not None:
        line += [(place, 1.0) for place in flank_places(layout, flank_px).reshape(-1, 1)]
    return Probes.of([*sets, *line])

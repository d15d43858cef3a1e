"""The backdrop just beside the coil. Whoever steps in front of the coil changes it too.

``flanks`` is (frame, side, place) throughout, with FLANKS_PER_SET places a set.
"""

import numpy as np

from irpipe._common.arrays import Array, Mask, Pixels
from irpipe.imaging.paths.layout import Layout
from irpipe.imaging.quality.jumps import blip_sizes, running_median, sudden_changes
from irpipe.imaging.sampling.centreline import (
    FLANKS_PER_SET,
    Places,
    flank_places,
    middles,
    places_on,
)
from irpipe.imaging.sampling.defects import read_places

# The coil is in plain view where it differs by this much from both flanks.
VISIBLE_K = 1.5
# Two flanks this far from their usual temperature are hidden, however slowly that came about.
_FAR_K = 2.0
# A smaller departure counts only if it came suddenly, since rooms and cameras drift.
NEAR_K = 0.4
# How fast a flank's rate may change, in K/s2. It has no start-up, unless a hose lies there.
_FLANK_BEND = 0.3
# The least step of the whole picture that is reported, and the longest pause it may hide in.
_SHIFT_K, _SHIFT_S = 0.25, 10.0


def flank_distance(picture: Pixels, layout: Layout) -> float:
    """How far beyond the coil's edges the backdrop is, in pixels, even if the layout is thin."""
    line = places_on(layout, middles(layout.sets, FLANKS_PER_SET))
    distances = 3 + 0.35 * layout.half_widths.mean() + np.arange(0, 60, 4)
    room = np.median(np.nan_to_num(picture[::4, ::4]))

    def contrast(places: Places) -> float:
        values = read_places(picture[None], places.reshape(1, -1))
        return float(np.median(np.nan_to_num(np.abs(values - room))))

    faint = 0.3 + 0.15 * contrast(line)
    clear = (d for d in distances if contrast(flank_places(layout, d)) < faint)
    return float(next(clear, distances[0]))


def without_pipes(flanks: Array) -> Array:
    """A running median along each flank. One that is out of view copies the other."""
    flanks = np.where(np.isnan(flanks), flanks[:, ::-1], flanks)
    smooth = running_median(flanks, axis=2, mode="reflect")
    # At the ends a pipe is reflected and outvotes the rest. Unlike a person, it is on one side, so
    # there only as much of a difference is kept as both sides show.
    for end, inner in ((np.s_[:2], [2]), (np.s_[-2:], [-3])):
        excess = smooth[..., end] - smooth[..., inner]
        shared = np.clip(0, excess.min(axis=1, keepdims=True), excess.max(axis=1, keepdims=True))
        smooth[..., end] = smooth[..., inner] + shared
    return smooth


def coil_contrast(line: Array, flanks: Array) -> Array:
    """How far a line (frame, place) lies outside the range of its two flanks.

    >>> coil_contrast(np.array([[12, 23, 30]]), np.array([[[22, 22, 22], [21, 24, 30]]])).tolist()
    [[9, 0, 0]]
    """
    sides = flanks[:, 0], flanks[:, 1]
    return np.abs(line - np.clip(line, np.fmin(*sides), np.fmax(*sides)))


def picture_shifts(times_s: Array, flanks: Array, contrast: Array) -> Array:
    """Each frame's step, in K, where the whole backdrop takes a small one and the coil stays."""
    shifts = np.zeros(len(flanks), dtype=flanks.dtype)
    seen = np.nan_to_num(contrast).mean(axis=1)
    sampled = np.nan_to_num(np.diff(flanks[:, :, ::FLANKS_PER_SET], axis=0)).mean(axis=(1, 2))
    for frame in 1 + np.flatnonzero((np.abs(sampled) > _SHIFT_K) & (np.diff(times_s) < _SHIFT_S)):
        change = np.nan_to_num(flanks[frame] - flanks[frame - 1])
        low, step, high = np.quantile(change, [0.1, 0.5, 0.9])
        stays = np.ptp(seen[frame - 1 : frame + 1]) < 0.1 + seen[frame - 1 : frame + 1].max() / 2
        shifts[frame] = step * (stays and high - low < abs(step) < _FAR_K)
    return shifts


def flanks_hidden(
    times_s: Array, line: Array, flanks: Array, visible: Mask, noise_K: float
) -> tuple[Mask, Array]:
    """Where a flank has changed and the line looks like it, and the larger change of the two."""
    samples = flanks[:, 0][visible], flanks[:, 1][visible], flanks[0][np.isfinite(flanks[0])]
    room = float(np.median([np.median(sample) for sample in samples if sample.size] or np.nan))
    hidden, departure = np.zeros_like(visible), np.zeros_like(line)
    for place in np.flatnonzero(np.isfinite(flanks[:, 0]).any(axis=0)):
        sides = flanks[:, :, place].T
        both = np.array([_departures(times_s, s, visible[:, place], room, noise_K) for s in sides])
        far, sudden = both[:, 0], both[:, 1]
        # Across a gap between frames nothing is sudden, and only the size is left to go by. At
        # the ends, pipes and lagging could give that size.
        gone = (far.min(axis=0) > _FAR_K) & (2 <= place < flanks.shape[2] - 2)
        change = np.where(gone, far, sudden)
        alike = np.abs(sides - line[:, place]) < 2 * NEAR_K + 4 * noise_K + 0.3 * change
        hidden[:, place] = (alike & (change > max(NEAR_K, 5 * noise_K))).any(axis=0)
        departure[:, place] = np.where(hidden[:, place], far, change).max(axis=0)
    return hidden, departure


def _departures(
    times_s: Array, flank: Array, visible: Mask, room_C: float, noise_K: float
) -> tuple[Array, Array]:
    """How far a flank is from its usual temperature, and how much of that came suddenly."""
    known = flank[np.isfinite(flank)]
    often_seen = visible.mean() > 0.2
    # Someone may stand there for most of the run, but will hardly be at the room's temperature.
    candidates = np.array([np.median(flank[visible] if often_seen else known), known[0], known[-1]])
    usual = candidates[np.argmin(np.abs(candidates - room_C) - [NEAR_K, 0, 0])]
    if not often_seen and abs(usual - room_C) > _FAR_K:
        usual = room_C
    far = np.nan_to_num(np.abs(flank - usual))
    if far.max() < NEAR_K:
        return far, np.zeros_like(far)
    # A backdrop that drifts, or a hose that warms with the coil, makes no jumps and no blips.
    level = np.cumsum(sudden_changes(times_s, flank, noise_K, _FLANK_BEND))
    jumped = np.abs(level - np.median(level[far < far.min() + NEAR_K / 2]))
    return far, np.where(blip_sizes(flank) > _FAR_K / 2, far, np.minimum(far, jumped))

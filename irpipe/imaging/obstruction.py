"""Finds the sets that something hides, from the centreline and the backdrop beside it.

No one sign is enough. Someone warmer or colder than the room changes the backdrop on both flanks
of the coil. Someone at the room's temperature makes the centreline jump and jump back, or, if they
were there all along, cuts a piece out of the coil. The coil's own start-up does none of these.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from irpipe.arrays import Array, Mask, Pixels
from irpipe.imaging.centreline import FLANKS_PER_SET, flank_places, middles, places_on
from irpipe.imaging.defects import read_places
from irpipe.imaging.layout import Layout
from irpipe.imaging.obstruction_jumps import (
    excursions,
    running_median,
    sudden_changes,
    without_recalibrations,
)

# The coil is in plain view where it differs by this much from both flanks.
VISIBLE_K = 1.5
# A flank this far from its usual temperature is hidden, however slowly that came about.
_FAR_K = 2.0
# A smaller departure counts only if it came suddenly, since rooms and cameras drift.
_NEAR_K = 0.4
# How fast a flank's rate may change, in K/s2. It has no start-up, unless a hose lies there.
_FLANK_BEND = 0.3
# A change that is too sudden for the coil and is never undone is reported from this size.
_STEP_K = 2.5
_SHIFT_K = 0.25
_STANDING_S = 5.0
_ALONG = np.ones((1, 3), dtype=bool)


@dataclass(frozen=True)
class Cover:
    covered: Mask  # (frame, set)
    # (frame,): the largest lasting jump since the frame before, that no cover explains.
    steps_K: Array
    # (frame,): the step that the whole picture took, as when the camera recalibrates.
    shifts_K: Array
    # (frame,): the contrast that a quarter of the coil exceeds.
    contrast_K: Array


def coil_contrast(line: Array, flanks: Array) -> Array:
    """How far a line (frame, place) lies outside the range of its flanks (frame, 2, place).

    >>> coil_contrast(np.array([[12, 23, 30]]), np.array([[[22, 22, 22], [21, 24, 30]]])).tolist()
    [[9, 0, 0]]
    """
    sides = flanks[:, 0], flanks[:, 1]
    return np.maximum(line - np.fmax(*sides), np.fmin(*sides) - line).clip(min=0)


def flank_distance(picture: Pixels, layout: Layout) -> float:
    """How far beyond the coil's edges the backdrop is, in pixels, even if the layout is thin."""
    line = places_on(layout, middles(layout.sets, FLANKS_PER_SET))
    distances = 3 + 0.35 * layout.half_widths.mean() + np.arange(0, 60, 4)
    room = np.median(np.nan_to_num(picture[::4, ::4]))

    def contrast(places: Array) -> float:
        values = read_places(picture[None], places.reshape(1, -1))
        return float(np.median(np.nan_to_num(np.abs(values - room))))

    faint = 0.3 + 0.15 * contrast(line)
    clear = (d for d in distances if contrast(flank_places(layout, d)) < faint)
    return float(next(clear, distances[0]))


def find_cover(times_s: Array, centreline: Array, flanks: Array, noise_K: float) -> Cover:
    """From usable frames only: ``centreline`` (frame, position), ``flanks`` (frame, 2, place)."""
    count, _, places = flanks.shape
    line = centreline.reshape(count, places, -1).mean(axis=2)
    flanks = _without_pipes(flanks)
    contrast = coil_contrast(line, flanks)
    shifts = _picture_shifts(times_s, flanks, contrast)
    if shifts.any():
        offset = np.cumsum(shifts)[:, None]
        line, flanks = line - offset, flanks - offset[..., None]
    blips = np.abs(line - running_median(line, axis=0, mode="edge")) > 0.1 + 4 * noise_K
    hidden, departure = _flanks_hidden(times_s, line, flanks, contrast, blips, noise_K)
    hidden |= _cut_out(times_s, contrast)

    jumps = without_recalibrations(sudden_changes(times_s, line, noise_K))
    lasting = np.zeros_like(jumps)
    for place in np.flatnonzero(jumps.any(axis=0)):
        away, lasting[:, place] = excursions(times_s, jumps[:, place], contrast[:, place])
        hidden[:, place] |= away

    # Something at the room's temperature has no visible edge where the coil is near that too.
    blank = (contrast < _NEAR_K) & (departure < _NEAR_K)
    if (hidden & blank).any():
        hidden |= ndimage.binary_propagation(hidden & blank, _ALONG, blank)
    # The outermost places are half lagging, and are left out only with their neighbours.
    hidden[:, [0, -1]] = False
    hidden = _with_margin(hidden, line, departure, blips, noise_K)
    explained = ndimage.binary_dilation(hidden.any(axis=1), iterations=2)
    steps = np.sort(np.abs(lasting), axis=1)[:, -min(FLANKS_PER_SET, places)]
    return Cover(
        covered=hidden.reshape(count, -1, FLANKS_PER_SET).any(axis=2),
        steps_K=np.where(~explained & (steps > _STEP_K), steps, 0),
        shifts_K=shifts,
        contrast_K=np.sort(np.nan_to_num(contrast), axis=1)[:, places * 3 // 4],
    )


def _without_pipes(flanks: Array) -> Array:
    """A running median of five along each flank. One that is out of view copies the other."""
    flanks = np.where(np.isnan(flanks), flanks[:, ::-1], flanks)
    inner = np.clip(np.arange(flanks.shape[2]), 2, flanks.shape[2] - 3)
    return running_median(flanks, axis=2, mode="reflect")[..., inner]


def _picture_shifts(times_s: Array, flanks: Array, contrast: Array) -> Array:
    """Small steps of the whole backdrop at once, which leave the coil in view."""
    shifts = np.zeros(len(flanks), dtype=flanks.dtype)
    seen = np.nan_to_num(contrast).mean(axis=1)
    sampled = np.nan_to_num(np.diff(flanks[:, :, ::FLANKS_PER_SET], axis=0)).mean(axis=(1, 2))
    for frame in 1 + np.flatnonzero((np.abs(sampled) > _SHIFT_K) & (np.diff(times_s) < 10)):
        change = np.nan_to_num(flanks[frame] - flanks[frame - 1])
        low, step, high = np.quantile(change, [0.1, 0.5, 0.9])
        kept = np.ptp(seen[frame - 1 : frame + 1]) < 0.1 + 0.5 * seen[frame - 1 : frame + 1].max()
        shifts[frame] = step * (kept and high - low < abs(step) < _FAR_K)
    return shifts


def _flanks_hidden(
    times_s: Array, line: Array, flanks: Array, contrast: Array, blips: Mask, noise_K: float
) -> tuple[Mask, Array]:
    """Where a flank has changed and the coil looks like it, and the larger change of the two."""
    visible = contrast > VISIBLE_K
    early = flanks[: max(len(flanks) // 10, 1)]
    backdrop = flanks[:, 0][visible] if visible.any() else early[np.isfinite(early)]
    room = float(np.median(backdrop)) if backdrop.size else np.nan
    # A backdrop that drifts, or a hose that warms with the coil, makes no jumps.
    jumps = [sudden_changes(times_s, flanks[:, side], noise_K, _FLANK_BEND) for side in (0, 1)]

    hidden, departure = np.zeros_like(visible), np.zeros_like(contrast)
    for place in np.flatnonzero(np.isfinite(flanks[:, 0]).any(axis=0)):
        sides = flanks[:, :, place].T
        far, sudden = np.transpose(
            [
                _departures(side, jumped[:, place], visible[:, place], room)
                for side, jumped in zip(sides, jumps, strict=True)
            ],
            (1, 0, 2),
        )
        # Across a gap between frames nothing is sudden, and only the size is left to go by.
        gone = (far.min(axis=0) > _FAR_K) | blips[:, place]
        change = np.where(gone, far, sudden)
        alike = np.abs(sides - line[:, place]) < 0.8 + 4 * noise_K + 0.3 * change
        hidden[:, place] = (alike & (change > max(_NEAR_K, 5 * noise_K))).any(axis=0)
        departure[:, place] = np.where(hidden[:, place], far, change).max(axis=0)
    return hidden, departure


def _departures(flank: Array, jumps: Array, visible: Mask, room_C: float) -> tuple[Array, Array]:
    """How far a flank is from its usual temperature, and how much of that came suddenly."""
    known = flank[np.isfinite(flank)]
    often_seen = visible.mean() > 0.2
    # Someone may stand there for most of the run, but will hardly be at the room's temperature.
    candidates = np.array([np.median(flank[visible] if often_seen else known), known[0], known[-1]])
    usual = candidates[np.argmin(np.abs(candidates - room_C) - [_NEAR_K, 0, 0])]
    if not often_seen and abs(usual - room_C) > _FAR_K:
        usual = room_C
    far = np.nan_to_num(np.abs(flank - usual))
    if not jumps.any():
        return far, np.zeros_like(far)
    level = np.cumsum(jumps)
    return far, np.minimum(far, np.abs(level - np.median(level[far < far.min() + _NEAR_K / 2])))


def _cut_out(times_s: Array, contrast: Array) -> Mask:
    """A stretch of a set or more with no contrast, beside coil that has plenty."""
    faint, strong = contrast < 0.7, contrast > 3.5
    edges = faint[:, 3:] & strong[:, :-3], faint[:, :-3] & strong[:, 3:]
    frames = np.flatnonzero((edges[0] | edges[1]).any(axis=1))
    cut = np.zeros_like(faint)
    if frames.size:
        stretches = ndimage.binary_opening(faint[frames], np.ones((1, FLANKS_PER_SET + 1), bool))
        beside = ndimage.binary_dilation(strong[frames], np.ones((1, 7), dtype=bool))
        cut[frames] = ndimage.binary_propagation(stretches & beside, _ALONG, stretches)
        # Whoever stands there for a while was there before the coil showed it, if nothing changed.
        later = np.minimum(np.searchsorted(times_s, times_s + _STANDING_S), len(times_s) - 1)
        standing = cut & cut[later] & (times_s[later] >= times_s + _STANDING_S)[:, None]
        cut |= ndimage.binary_propagation(standing, _ALONG.T, faint)
    return cut


def _with_margin(hidden: Mask, line: Array, departure: Array, blips: Mask, noise_K: float) -> Mask:
    """Adds the rim of whatever hides the coil, which is blurred and may lie at a slant."""
    if not hidden.any():
        return hidden
    busy = ndimage.binary_dilation(hidden.any(axis=1), iterations=2)
    rim = hidden | blips
    # Just before and after, a frame must be in line with the two on its clear side.
    bent = np.abs(np.diff(line, 2, axis=0)) > 0.1 + 4 * noise_K
    rim[1:-2] |= hidden[:-3] & bent[1:]
    rim[2:-1] |= hidden[3:] & bent[:-1]
    rim, departure = rim[busy], departure[busy]
    rim = ndimage.binary_propagation(rim, _ALONG, mask=departure > 1.5 * _NEAR_K)
    disturbed = departure > max(3 * noise_K, 0.15)
    rim = ndimage.binary_dilation(rim, _ALONG, FLANKS_PER_SET, mask=disturbed)
    hidden[busy] = ndimage.binary_dilation(rim, _ALONG)
    return hidden

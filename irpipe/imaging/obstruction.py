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
from irpipe.imaging.obstruction_jumps import excursions, running_median, sudden_changes

# The coil is in plain view where it differs by this much from both flanks.
VISIBLE_K = 1.5
# A flank this far from its usual temperature is hidden, however slowly that came about.
_FAR_K = 2.0
# A smaller departure counts only against the minute around it, since rooms and cameras drift.
_NEAR_K, _RECENT_S = 0.4, 60.0
# A change that is too sudden for the coil and is never undone is reported from this size.
_STEP_K = 2.5
_ALONG = np.ones((1, 3), dtype=bool)


@dataclass(frozen=True)
class Cover:
    covered: Mask  # (frame, set)
    # (frame,): the largest lasting jump since the frame before, that no cover explains.
    steps_K: Array
    # (frame,): the contrast that a quarter of the coil exceeds.
    contrast_K: Array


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
    # How far the centreline lies outside the range of its two flanks.
    contrast = np.maximum(line - flanks.max(axis=1), flanks.min(axis=1) - line).clip(min=0)
    blips = np.abs(line - running_median(line, axis=0, mode="edge")) > 0.1 + 4 * noise_K
    hidden, departure = _flanks_hidden(times_s, line, flanks, contrast, blips, noise_K)
    hidden |= _cut_out(contrast)

    jumps = sudden_changes(times_s, line, noise_K)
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
        contrast_K=np.sort(np.nan_to_num(contrast), axis=1)[:, places * 3 // 4],
    )


def _without_pipes(flanks: Array) -> Array:
    """A running median of five along each flank. One that is out of view copies the other."""
    flanks = np.where(np.isnan(flanks), flanks[:, ::-1], flanks)
    inner = np.clip(np.arange(flanks.shape[2]), 2, flanks.shape[2] - 3)
    return running_median(flanks, axis=2, mode="reflect")[..., inner]


def _flanks_hidden(
    times_s: Array, line: Array, flanks: Array, contrast: Array, blips: Mask, noise_K: float
) -> tuple[Mask, Array]:
    """Where the flanks have changed and the coil looks like them, and the larger change."""
    visible = contrast > VISIBLE_K
    early = flanks[: max(len(flanks) // 10, 1)]
    backdrop = flanks[:, 0][visible] if visible.any() else early[np.isfinite(early)]
    room = np.median(backdrop) if backdrop.size else np.nan
    interval = np.median(np.diff(times_s)) if len(times_s) > 1 else _RECENT_S
    recent = int(np.clip(_RECENT_S / max(interval, 1e-3), 4, len(times_s) + 4)) | 1

    hidden, departure = np.zeros_like(visible), np.zeros_like(contrast)
    for place in range(flanks.shape[2]):
        sides = flanks[:, :, place].T
        known = np.isfinite(sides[0])
        if not known.any():
            continue
        seen = visible[:, place]
        usual = np.median(sides[:, seen], axis=1, keepdims=True) if seen.sum() > 2 else room
        sides = np.where(known, sides, usual)
        # A running median follows any steady rise or fall, such as a pipe's, right to its ends.
        lately = [ndimage.median_filter(side, recent, mode="nearest") for side in sides]
        far = np.minimum(np.abs(sides - usual), 2 * np.abs(sides - room))
        near = np.abs(sides - lately)
        change = np.where(far.min(axis=0) > _FAR_K, far, near)
        changed, slack = change > max(_NEAR_K, 5 * noise_K), 0.3 + 4 * noise_K + 0.3 * change
        both = changed.all(axis=0) & (contrast[:, place] < slack.min(axis=0))
        # One flank alone could be a hose that warms with the coil, so it must be sudden or large.
        one = changed & (np.abs(sides - line[:, place]) < slack)
        one &= blips[:, place] | (near > _FAR_K)
        hidden[:, place] = both | one.any(axis=0)
        departure[:, place] = change.max(axis=0)
    # What the backdrop also does where the coil is in plain view is the camera recalibrating.
    common = (departure * visible).sum(axis=1) / np.maximum(visible.sum(axis=1), 1)
    return hidden & (departure > np.minimum(2 * common, _FAR_K)[:, None]), departure


def _cut_out(contrast: Array) -> Mask:
    """A stretch of a set or more with no contrast, beside coil that has plenty."""
    faint, strong = contrast < 0.7, contrast > 3.5
    edges = faint[:, 3:] & strong[:, :-3], faint[:, :-3] & strong[:, 3:]
    frames = np.flatnonzero((edges[0] | edges[1]).any(axis=1))
    cut = np.zeros_like(faint)
    if frames.size:
        stretches = ndimage.binary_opening(faint[frames], np.ones((1, FLANKS_PER_SET + 1), bool))
        beside = ndimage.binary_dilation(strong[frames], np.ones((1, 7), dtype=bool))
        cut[frames] = ndimage.binary_propagation(stretches & beside, _ALONG, stretches)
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
    rim = ndimage.binary_propagation(rim, _ALONG, mask=departure > 2 * _NEAR_K)
    disturbed = departure > max(3 * noise_K, 0.15)
    rim = ndimage.binary_dilation(rim, _ALONG, FLANKS_PER_SET, mask=disturbed)
    hidden[busy] = ndimage.binary_dilation(rim, _ALONG)
    return hidden

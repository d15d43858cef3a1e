"""Finds the sets that something hides, from the centreline and the backdrop beside it.

No one sign is enough. Someone warmer or colder than the room changes the backdrop on both flanks
of the coil. Someone at the room's temperature makes the centreline jump and jump back, or, if they
were there all along, cuts a piece out of the coil. The coil's own start-up does none of these.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Mask
from irpipe.imaging.quality.flanks import (
    NEAR_K,
    VISIBLE_K,
    coil_contrast,
    flanks_hidden,
    picture_shifts,
)
from irpipe.imaging.quality.jumps import blip_sizes, excursions, line_jumps
from irpipe.imaging.sampling.centreline import FLANKS_PER_SET

# A change that is too sudden for the coil and is never undone is reported from this size.
_STEP_K = 2.5
# Contrasts that no coil goes between within a set's length. The published step is 1.6 K at most.
_FAINT_K, _STRONG_K = 0.7, 3.5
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


def find_cover(times_s: Array, centreline: Array, flanks: Array, noise_K: float) -> Cover:
    """From usable frames only: ``centreline`` (frame, position), ``flanks`` (frame, 2, place)."""
    count, _, places = flanks.shape
    line = centreline.reshape(count, places, -1).mean(axis=2)
    contrast = coil_contrast(line, flanks)
    shifts = picture_shifts(times_s, flanks, contrast)
    if shifts.any():
        offset = np.cumsum(shifts)[:, None]
        line, flanks = line - offset, flanks - offset[..., None]
    hidden, departure = flanks_hidden(times_s, line, flanks, contrast > VISIBLE_K, noise_K)
    hidden |= _cut_out(times_s, contrast, flanks) | _inset(line)

    jumps = line_jumps(times_s, line, noise_K)
    steps, stepped = np.zeros(count), np.zeros(count, dtype=int)
    for place in np.flatnonzero(jumps.any(axis=0)):
        away, lasting = excursions(times_s, jumps[:, place], contrast[:, place])
        hidden[:, place] |= away
        steps, stepped = np.maximum(steps, np.abs(lasting)), stepped + (np.abs(lasting) > _STEP_K)

    # The outermost places are half lagging, and are left out only with their neighbours.
    hidden[:, [0, -1]] = False
    if hidden.any():
        hidden = _with_the_like(hidden, line, jumps)
        # Something at the room's temperature has no visible edge where the coil is near that too.
        blank = (contrast < NEAR_K) & (departure < NEAR_K)
        hidden |= ndimage.binary_propagation(hidden & blank, _ALONG, blank)
        hidden = _with_rim(hidden, line, departure, noise_K)
    explained = ndimage.binary_dilation(hidden.any(axis=1), iterations=2)
    np.nan_to_num(contrast, copy=False).sort(axis=1)
    return Cover(
        covered=hidden.reshape(count, -1, FLANKS_PER_SET).sum(axis=2) > 0,
        steps_K=steps * (~explained & (stepped >= FLANKS_PER_SET)),
        shifts_K=shifts,
        contrast_K=contrast[:, places * 3 // 4].copy(),
    )


def _cut_out(times_s: Array, contrast: Array, flanks: Array) -> Mask:
    """A stretch of a set or more with no contrast, beside coil that has plenty."""
    faint, strong = contrast < _FAINT_K, contrast > _STRONG_K
    # Beside something warm or cold, the coil may lie between its flanks and still be in view.
    faint &= np.abs(flanks[:, 0] - flanks[:, 1]) < VISIBLE_K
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


def _inset(line: Array) -> Mask:
    """What lies between cliffs along the coil that it does not usually have: a hand, say."""
    inset = np.zeros(line.shape, dtype=bool)
    # Over three places, for the blur, and clear of the coil's own ends.
    cliffs = np.nan_to_num(np.abs(line[:, 4:-1] - line[:, 1:-4]), copy=False)
    if (cliffs > _STRONG_K).any():
        # Marks make cliffs too, which grow with the coil's contrast.
        new = cliffs > _STRONG_K + 2 * np.quantile(cliffs, 0.7, axis=0)
        after, before = (np.logical_or.accumulate(part, axis=1) for part in (new, new[:, ::-1]))
        inset[:, 3:-2] = after & before[:, ::-1]
    return inset


def _with_the_like(hidden: Mask, line: Array, jumps: Array) -> Mask:
    """Adds the neighbours that have jumped to the same temperature: an arm between the flanks."""
    own_C = np.where(hidden, np.nan_to_num(line), 0).sum(axis=1) / hidden.sum(axis=1).clip(min=1)
    like = (np.abs(line - own_C[:, None]) < 2 * NEAR_K) & (np.abs(jumps.cumsum(axis=0)) > 1)
    return ndimage.binary_propagation(hidden, _ALONG, like)


def _with_rim(hidden: Mask, line: Array, departure: Array, noise_K: float) -> Mask:
    """Adds the rim of whatever hides the coil, which is blurred and may lie at a slant."""
    busy = ndimage.binary_dilation(hidden.any(axis=1), iterations=2)
    least = 0.1 + 4 * noise_K
    rim = hidden | np.column_stack([blip_sizes(series) > least for series in line.T])
    # Just before and after, a frame must be in line with the two on its clear side.
    bent = np.abs(np.diff(line, 2, axis=0)) > least
    rim[1:-2] |= hidden[:-3] & bent[1:]
    rim[2:-1] |= hidden[3:] & bent[:-1]
    rim, departure = rim[busy], departure[busy]
    rim = ndimage.binary_propagation(rim, _ALONG, mask=departure > 1.5 * NEAR_K)
    disturbed = departure > max(3 * noise_K, 0.15)
    rim = ndimage.binary_dilation(rim, _ALONG, FLANKS_PER_SET, mask=disturbed)
    hidden[busy] = ndimage.binary_dilation(rim, _ALONG)
    return hidden

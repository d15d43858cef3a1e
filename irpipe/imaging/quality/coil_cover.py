"""Further signs of obstruction, for a coil before a plain backdrop.

Its flanks stay at the room's temperature unless someone is there, and it has no gaps. So a cover
is seen even before the coil shows, and even if it never goes. Arrays are (frame, place).
"""

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Mask
from irpipe.imaging.quality.flanks import FAR_K, NEAR_K, VISIBLE_K
from irpipe.imaging.quality.jumps import blip_sizes, sudden_changes

ALONG = np.ones((1, 3), dtype=bool)
_PLACES_A_SET = 4
# Of the flanks beside a visible coil, this share are at one temperature if the backdrop is plain.
_PLAIN_SHARE = 0.7
# The fastest that a flank changes by itself. It has no start-up, unless a hose lies there.
_FLANK_RATE_K_S = 0.6
# Contrasts that no coil goes between within a set's length. The published step is 1.6 K at most.
_FAINT_K, _STRONG_K = 0.7, 3.5


def is_plain(flanks: Array, contrast: Array) -> bool:
    """Whether the tube shows, and both its flanks are then mostly at one temperature."""
    beside = flanks.swapaxes(1, 2)[contrast > VISIBLE_K]
    return bool(beside.size and np.mean(np.abs(beside - np.median(beside)) < FAR_K) > _PLAIN_SHARE)


def hidden_on_coil(
    times_s: Array,
    line: Array,
    flanks: Array,
    contrast: Array,
    known: Mask,
    noise_K: float,
) -> Mask:
    """The places ``known`` to be hidden, with those that the flanks or a gap betray, and a rim."""
    hidden, departure = _flanks_hidden(times_s, line, flanks, contrast > VISIBLE_K, noise_K)
    hidden |= known | _cut_out(contrast, flanks)
    # The outermost places are half insulation, and are left out only with their neighbours.
    hidden[:, [0, -1]] = False
    if not hidden.any():
        return hidden
    # Something at the room's temperature has no visible edge where the coil is near that too.
    blank = (contrast < NEAR_K) & (departure < NEAR_K)
    hidden |= ndimage.binary_propagation(hidden & blank, ALONG, blank)
    return _with_rim(hidden, line, departure, noise_K)


def _flanks_hidden(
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
        # the ends, pipes and insulation could give that size.
        gone = (far.min(axis=0) > FAR_K) & (2 <= place < flanks.shape[2] - 2)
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
    if not often_seen and abs(usual - room_C) > FAR_K:
        usual = room_C
    far = np.nan_to_num(np.abs(flank - usual))
    if far.max() < NEAR_K:
        return far, np.zeros_like(far)
    # A backdrop that drifts, or a hose that warms with the coil, makes no jumps and no blips.
    level = np.cumsum(sudden_changes(times_s, flank, noise_K, _FLANK_RATE_K_S))
    jumped = np.abs(level - np.median(level[far < far.min() + NEAR_K / 2]))
    return far, np.where(blip_sizes(flank) > FAR_K / 2, far, np.minimum(far, jumped))


def _cut_out(contrast: Array, flanks: Array) -> Mask:
    """A stretch of a set or more with no contrast, beside coil that has plenty.

    Nothing else betrays something at the room's temperature that is there throughout.
    """
    faint, strong = contrast < _FAINT_K, contrast > _STRONG_K
    # Beside something warm or cold, the coil may lie between its flanks and still be in view.
    faint &= np.abs(flanks[:, 0] - flanks[:, 1]) < VISIBLE_K
    edges = faint[:, 3:] & strong[:, :-3], faint[:, :-3] & strong[:, 3:]
    frames = np.flatnonzero((edges[0] | edges[1]).any(axis=1))
    cut = np.zeros_like(faint)
    if frames.size:
        stretches = ndimage.binary_opening(faint[frames], np.ones((1, _PLACES_A_SET + 1), bool))
        beside = ndimage.binary_dilation(strong[frames], np.ones((1, 7), dtype=bool))
        cut[frames] = ndimage.binary_propagation(stretches & beside, ALONG, stretches)
    return cut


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
    disturbed = departure > max(3 * noise_K, 0.15)
    rim = ndimage.binary_dilation(rim, ALONG, _PLACES_A_SET, mask=disturbed)
    hidden[busy] = ndimage.binary_dilation(rim, ALONG)
    return hidden

"""Finds the sets that something hides, from the centreline and the flanks beside it.

Heat spreads smoothly and leaves a picture's edges where they were. Something in front of a tube
brings an edge of its own, and takes away the tube's contrast. That holds for any scene and any
frame rate. More is known of a coil before a plain backdrop, and `coil_cover` makes use of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Mask, nearest_chosen
from irpipe.imaging.quality.coil_cover import ALONG, hidden_on_coil, is_plain
from irpipe.imaging.quality.flanks import NEAR_K, VISIBLE_K, picture_shifts, tube_contrast
from irpipe.imaging.quality.jumps import blip_sizes, excursions, line_jumps

# With fewer frames, there is no telling which of them shows the scene as it usually is.
MIN_FRAMES = 3
# A lens blurs an edge over this many places, which are 2 to 10 px apart.
_EDGE_PLACES = 3
# An edge has this share of the change over three times its length. A slope has a third.
_MIN_SHARPNESS = 0.55
# Shares of its contrast under which a tube has faded, and has vanished.
_FADED, _VANISHED = 0.75, 0.25
# A change that is too sudden for a coil and is never undone is reported from this size.
_REPORTED_JUMP_K = 2.5


@dataclass(frozen=True)
class Cover:
    covered: Mask  # (frame, set)
    # (frame,): the largest lasting jump since the frame before, that no cover explains.
    steps_K: Array
    # (frame,): the step that the whole picture took, as when the camera recalibrates.
    shifts_K: Array
    # (frame,): the contrast that a quarter of the tube exceeds.
    contrast_K: Array
    # Whether it is a coil before a plain backdrop, and whether a cover would have been noticed.
    plain_coil: bool
    checked: bool


def find_cover(
    times_s: Array,
    centreline: Array,
    flanks: Array,
    sets: int,
    noise_K: float,
    *,
    coil: bool,
    min_edge_K: float,
    max_rate_K_s: float,
) -> Cover:
    """From usable frames only: ``centreline`` (frame, position), ``flanks`` (frame, 2, place)."""
    count, _, places = flanks.shape
    line = centreline.reshape(count, places, -1).mean(axis=2)
    contrast = np.nan_to_num(tube_contrast(line, flanks), copy=False)
    strength = np.abs(contrast)
    shifts = picture_shifts(times_s, flanks, strength)
    if shifts.any():
        offset = np.cumsum(shifts)[:, None]
        line, flanks = line - offset, flanks - offset[..., None]

    jumps = line_jumps(times_s, line, noise_K, max_rate_K_s)
    away, lasting = excursions(times_s, jumps, strength)
    min_edge_K += 6 * noise_K
    usual = np.median(contrast, axis=0)
    flat = (np.abs(flanks - line[:, None]) < NEAR_K + 6 * noise_K).all(axis=1)
    suspect = (away & flat) | _has_fallen(contrast, usual, _FADED)
    hidden = _behind_new_edges(line, contrast, suspect, min_edge_K)
    hidden |= _vanished(contrast, usual, flanks, away, min_edge_K)
    if coil := coil and is_plain(flanks, strength):
        hidden = hidden_on_coil(times_s, line, flanks, strength, hidden | away, jumps, noise_K)
    else:
        hidden = ndimage.binary_dilation(hidden, ALONG, _EDGE_PLACES)

    covered = hidden.reshape(count, sets, -1).any(axis=2)
    unexplained = ~ndimage.binary_dilation(covered.any(axis=1), iterations=2)
    a_set_jumps = (lasting > _REPORTED_JUMP_K).sum(axis=1) >= places // sets
    return Cover(
        covered=covered,
        steps_K=lasting.max(axis=1) * (coil & unexplained & a_set_jumps),
        shifts_K=shifts,
        contrast_K=np.sort(strength, axis=1)[:, places * 3 // 4],
        plain_coil=coil,
        checked=count >= MIN_FRAMES and (coil or np.mean(np.abs(usual) > VISIBLE_K) > 0.75),
    )


def _behind_new_edges(line: Array, contrast: Array, suspect: Mask, min_edge_K: float) -> Mask:
    """What has changed, from a sharp edge onwards, where the line usually has no such edge.

    It must also be ``suspect``, or have lost contrast since the nearest frame with no such edge.
    """
    edges, wide = (_steps_along(line, reach) for reach in (_EDGE_PLACES, 3 * _EDGE_PLACES))
    # The scene's own edges grow with its contrast, and move a little with the camera's jitter.
    usual, roughness = np.median(edges, axis=0), np.median(edges, axis=1, keepdims=True)
    growth = np.maximum(roughness / (np.median(roughness) + 1e-3), 1)
    usual = growth * ndimage.maximum_filter1d(usual, 2 * _EDGE_PLACES + 1)
    edges *= (edges > min_edge_K + 2 * usual) & (edges > _MIN_SHARPNESS * wide)
    hidden, clear = np.zeros(line.shape, dtype=bool), ~edges.any(axis=1)
    if clear.all() or not clear.any():
        return hidden

    frames = np.flatnonzero(~clear)
    edges, nearest = edges[frames], nearest_chosen(clear)[frames]
    changed = np.abs(line[frames] - line[nearest]) > edges.max(axis=1, keepdims=True) / 3
    # Heat that is switched on brings edges too, but it adds contrast.
    gone = _has_fallen(contrast[frames], contrast[nearest], _FADED) | suspect[frames]
    seeds = ndimage.binary_dilation(edges > 0, ALONG, _EDGE_PLACES) & changed & gone
    hidden[frames] = ndimage.binary_propagation(seeds, ALONG, changed)
    return hidden


def _vanished(contrast: Array, usual: Array, flanks: Array, away: Mask, min_edge_K: float) -> Mask:
    """Where the tube is suddenly gone and comes back. What hides all of it shows no edge."""
    gone = _has_fallen(np.abs(contrast), np.abs(usual), _VANISHED)
    if gone.any():
        gone &= away | (blip_sizes(flanks) > min_edge_K).all(axis=1)
    return gone & (gone.sum(axis=1, keepdims=True) > np.sum(np.abs(usual) > VISIBLE_K) / 2)


def _has_fallen(contrast: Array, before: Array, share: float) -> Mask:
    return (np.abs(before) > VISIBLE_K) & (contrast * before < share * before**2)


def _steps_along(line: Array, reach: int) -> Array:
    """The size of the change across about ``reach`` places, centred on each."""
    places = np.arange(line.shape[1]) - reach // 2
    behind, ahead = (line.take(at, axis=1, mode="clip") for at in (places, places + reach))
    return np.nan_to_num(np.abs(ahead - behind), copy=False)

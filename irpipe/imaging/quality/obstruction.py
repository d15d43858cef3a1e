"""Finds the sets that something hides, from the centreline and the flanks beside it.

Heat spreads smoothly and leaves a picture's edges where they were. Something in front of a tube
brings an edge of its own, and takes away the tube's contrast. That holds for any scene and any
frame rate. More is known of a coil before a plain backdrop, and `coil_cover` makes use of it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Indices, Mask, nearest_chosen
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
# A cover is looked for only if this share of the tube usually stands out from its flanks.
_MIN_VISIBLE_SHARE = 0.75
# A change that is too sudden for a coil and is never undone is reported from this size.
_REPORTED_JUMP_K = 2.5
_BLOCK_FRAMES = 512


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
    contrast = _in_blocks(lambda *block: np.nan_to_num(tube_contrast(*block)), line, flanks)
    strength = np.abs(contrast)
    shifts = picture_shifts(times_s, flanks, strength)
    if shifts.any():
        offset = np.cumsum(shifts)[:, None]
        line, flanks = line - offset, flanks - offset[..., None]

    away, lasting = excursions(times_s, line_jumps(times_s, line, noise_K, max_rate_K_s), strength)
    a_set_jumps = (lasting > _REPORTED_JUMP_K).sum(axis=1) >= places // sets
    lasting = lasting.max(axis=1)
    min_edge_K += 6 * noise_K
    usual, usual_K = _usual(contrast), _usual(strength)
    visible, vanished = usual_K > VISIBLE_K, _has_fallen(strength, usual_K, _VANISHED)
    near_K = NEAR_K + 6 * noise_K
    flat = _in_blocks(lambda a, b: (np.abs(a - b[:, None]) < near_K).all(axis=1), flanks, line)
    shown = strength, np.maximum(usual_K, VISIBLE_K)

    coil = coil and is_plain(flanks, strength)
    at_edge, changed, clear = _new_edges(line, *shown, min_edge_K, steep=not coil)
    # Heat that is switched on brings edges too, but it adds contrast.
    faded = _has_fallen(contrast, usual, _FADED) | _has_fallen(contrast, contrast[clear], _FADED)
    del contrast
    # Where a tube does not show, a cover's far edge does not either. A coil has other signs of it.
    within = changed if coil else changed | vanished
    hidden = _spread(at_edge & changed & (faded | (away & flat)), within)
    hidden |= _wholly_hidden(vanished, visible, away, flanks, min_edge_K)
    if coil:
        hidden = hidden_on_coil(times_s, line, flanks, strength, hidden | away, noise_K)
    else:
        # What only grazes the tube, or is at its temperature, has a sharp edge on a flank alone.
        for flank in flanks.swapaxes(0, 1):
            at_edge, changed, _ = _new_edges(flank, *shown, min_edge_K, steep=True)
            hidden |= _spread(at_edge, changed) & _has_fallen(strength, usual_K, _FADED)
        hidden = ndimage.binary_dilation(hidden, ALONG, _EDGE_PLACES)

    covered = np.asarray(hidden.reshape(count, sets, -1).any(axis=2))
    unexplained = ~ndimage.binary_dilation(covered.any(axis=1), iterations=2)
    return Cover(
        covered=covered,
        steps_K=lasting * (coil & unexplained & a_set_jumps),
        shifts_K=shifts,
        contrast_K=_in_blocks(lambda block: np.sort(block)[:, places * 3 // 4], strength),
        plain_coil=coil,
        checked=count >= MIN_FRAMES and (coil or visible.mean() > _MIN_VISIBLE_SHARE),
    )


def _new_edges(
    line: Array, strength: Array, usual_K: Array, min_edge_K: float, *, steep: bool
) -> tuple[Mask, Mask, Indices]:
    """The places beside a sharp edge that the line usually lacks, and those that have changed.

    The change is since the nearest frame with no such edge, whose index is returned too.
    ``steep`` allows for steep fronts, which a coil never has.
    """
    edges = _in_blocks(lambda block: _range_along(block, _EDGE_PLACES), line)
    roughness = _in_blocks(lambda block: np.median(block, axis=1, keepdims=True), edges)
    usual_edges = _widened(_usual(edges))

    def is_new(line: Array, edges: Array, strength: Array, rougher: Array) -> Mask:
        # The scene's own edges grow with the tube's contrast.
        usual = np.maximum(strength / usual_K, rougher).clip(min=1) * usual_edges
        wide = _range_along(line, 3 * _EDGE_PLACES)
        return (edges > min_edge_K + 2 * usual) & (edges > _MIN_SHARPNESS * wide)

    new = _in_blocks(is_new, line, edges, strength, roughness / (np.median(roughness) + 1e-3))
    if steep:
        # The foot of a front that is leaving the path looks as sharp.
        new[:, :_EDGE_PLACES] = new[:, -_EDGE_PLACES:] = False
    clear = ~np.asarray(new.any(axis=1))
    if clear.all() or not clear.any():
        return np.zeros_like(new), np.zeros_like(new), np.arange(len(line))
    nearest = nearest_chosen(clear)
    # A mark that shows for only a part of the recording is not usual, but is in that frame too.
    new &= _in_blocks(lambda own, at: own > 2 * _widened(edges[at]), edges, nearest)
    third = edges.max(axis=1, where=new, initial=0, keepdims=True) / 3
    changed = _in_blocks(lambda own, at, K: np.abs(own - line[at]) > K, line, nearest, third)
    return _widened(new) > 0, changed, nearest


def _wholly_hidden(
    vanished: Mask, visible: Mask, away: Mask, flanks: Array, min_edge_K: float
) -> Mask:
    """What hides most of the tube may show no edge, but it comes suddenly and goes again."""
    if not vanished.any():
        return vanished
    blips = [(blip_sizes(place) > min_edge_K).all(axis=1) for place in np.moveaxis(flanks, 2, 0)]
    hidden = vanished & (away | np.column_stack(blips))
    # A tube that cools or warms fast changes as suddenly, but only one way.
    for order in (np.s_[:], np.s_[::-1]):
        hidden &= np.logical_or.accumulate(~vanished[order])[order]
    return hidden & (hidden.sum(axis=1, keepdims=True) > visible.sum() / 2)


def _widened(values: Array | Mask) -> Array:
    """The greatest value within an edge's blur of each place, as the camera jitters by as much."""
    return ndimage.maximum_filter1d(values, 2 * _EDGE_PLACES + 1)


def _spread(seeds: Mask, within: Mask) -> Mask:
    """The stretches of ``within`` that hold a seed."""
    seeds = seeds & within
    frames = seeds.any(axis=1)
    if frames.any():
        seeds[frames] = ndimage.binary_propagation(seeds[frames], ALONG, within[frames])
    return seeds


def _has_fallen(contrast: Array, before: Array, share: float) -> Mask:
    return _in_blocks(
        lambda now, then: (np.abs(then) > VISIBLE_K) & (now * then < share * then**2),
        contrast,
        np.broadcast_to(before, contrast.shape),
    )


def _in_blocks(of_frames: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """A function of each frame alone, so taken that its temporaries stay small on a long run."""
    first = of_frames(*(array[:_BLOCK_FRAMES] for array in arrays))
    whole = np.empty((len(arrays[0]), *first.shape[1:]), first.dtype)
    whole[:_BLOCK_FRAMES] = first
    for start in range(_BLOCK_FRAMES, len(whole), _BLOCK_FRAMES):
        block = slice(start, start + _BLOCK_FRAMES)
        whole[block] = of_frames(*(array[block] for array in arrays))
    return whole


def _usual(values: Array) -> Array:
    """Each place's median over the frames, without a copy of them all."""
    return np.array([np.median(series) for series in values.T])


def _range_along(line: Array, steps: int) -> Array:
    """The range of the values over that many steps, centred on each place."""
    places = np.arange(line.shape[1]) - steps // 2
    low = high = line
    for step in range(steps + 1):
        other = line.take(places + step, axis=1, mode="clip")
        low, high = np.fmin(low, other), np.fmax(high, other)
    return np.nan_to_num(high - low)

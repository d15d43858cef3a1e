"""The flanks: what lies just beside the tube, against which it stands out.

``flanks`` is (frame, side, place) throughout, with a place for every two of the centreline's.
"""

import numpy as np

from irpipe._common.arrays import Array, Pixels
from irpipe.imaging.filters import running_median
from irpipe.imaging.paths.curves import Places
from irpipe.imaging.paths.layout import Layout
from irpipe.imaging.sampling.centreline import middles, places_on
from irpipe.imaging.sampling.defects import read_places

# The tube is in plain view where it differs by this much from both flanks.
VISIBLE_K = 1.5
# Rooms and cameras drift by about the first, and not by the second.
NEAR_K, FAR_K = 0.4, 2.0
# The least step of the whole picture that is reported, and the longest pause it may hide in.
_SHIFT_K, _SHIFT_S = 0.25, 10.0
# Where flanks are sought, in pixels beyond the nearest that the tube's blur leaves clear.
_BEYOND_PX = np.arange(0, 60, 2)


def flank_places(layout: Layout, picture: Pixels) -> Places:
    """(side, place): on each side, where the tube's contrast stops growing with distance.

    That is the backdrop, even if the layout is thinner than the tube, or the gap between two legs.
    """
    along = middles(layout.sets, layout.positions_per_set // 2)
    nearest_px = 3 + 0.35 * layout.half_widths.mean() if layout.curve is None else 0.5
    sides = np.array([-1, 1])[:, None, None]
    outwards = sides * (nearest_px + _BEYOND_PX[:, None]) * (layout.normals(along) @ [1, 1j])
    tried = places_on(layout, along, sides) + outwards
    line = read_places(picture[None], places_on(layout, along)[None])
    beside = read_places(picture[None], tried.reshape(1, -1)).reshape(tried.shape)
    contrast = np.median(np.nan_to_num(np.abs(beside - line)), axis=2)
    shows = contrast > np.minimum(VISIBLE_K, contrast.max(axis=1, keepdims=True) / 2)
    levels_off = shows[:, :-1] & (contrast[:, 1:] < 1.05 * contrast[:, :-1])
    return tried[[0, 1], levels_off.argmax(axis=1)]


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


def tube_contrast(line: Array, flanks: Array) -> Array:
    """How far a line (frame, place) lies above the range of its two flanks.

    >>> tube_contrast(np.array([[12, 23, 30]]), np.array([[[22, 22, 22], [21, 24, 30]]])).tolist()
    [[-9, 0, 0]]
    """
    sides = flanks[:, 0], flanks[:, 1]
    return line - np.clip(line, np.fmin(*sides), np.fmax(*sides))


def picture_shifts(times_s: Array, flanks: Array, contrast: Array) -> Array:
    """Each frame's step, in K, where the whole backdrop takes a small one and the tube stays."""
    shifts = np.zeros(len(flanks), dtype=flanks.dtype)
    seen = contrast.mean(axis=1)
    sampled = np.nan_to_num(np.diff(flanks[:, :, ::4], axis=0)).mean(axis=(1, 2))
    for frame in 1 + np.flatnonzero((np.abs(sampled) > _SHIFT_K) & (np.diff(times_s) < _SHIFT_S)):
        change = np.nan_to_num(flanks[frame] - flanks[frame - 1])
        low, step, high = np.quantile(change, [0.1, 0.5, 0.9])
        stays = np.ptp(seen[frame - 1 : frame + 1]) < 0.1 + seen[frame - 1 : frame + 1].max() / 2
        shifts[frame] = step * (stays and high - low < abs(step) < FAR_K)
    return shifts

"""Makes a tracker from a sample of frames, between which the camera may have moved."""

from dataclasses import replace

import cv2
import numpy as np

from irpipe.arrays import Array, Mask, Pixels
from irpipe.imaging.centreline import middles, places_on
from irpipe.imaging.defects import read_places
from irpipe.imaging.layout import Layout
from irpipe.imaging.tracking import Axis, Tracker, distance
from irpipe.imaging.tracking_tiles import choose_tiles

_FEWEST_TILES = 4
# The largest bump that is looked for, as a share of the picture's longer side.
_REACH = 0.2
# Known poses lie this far apart, so that every frame starts within the ripple's half period.
_APART_PX = 1.2
# Pictures drawn without noise still have rounding, and edges that fall between pixels.
_LEAST_NOISE_K = 0.02


def make_tracker(
    frames: Pixels, anchor: int, layout: Layout, noise_K: float
) -> tuple[Tracker | None, Pixels]:
    """The tracker, and a picture of the coil at its clearest, in the layout's pose.

    ``frames`` are in order of time, with bad pixels mended, and ``anchor`` is the one in whose pose
    the layout was made. There is no tracker where no frame has any detail to follow.
    """
    noise_K = max(noise_K, _LEAST_NOISE_K)
    inlet, outlet = places_on(layout, [0, layout.sets])
    axis = Axis((inlet + outlet) / 2, (outlet - inlet) / 2 or 1)
    near = _surroundings(layout, frames.shape[1:])

    def tracker_on(picture: Pixels) -> Tracker | None:
        tiles = choose_tiles(picture, near, axis.heading, noise_K)
        tracker = Tracker(tiles, axis, np.zeros((1, 3)), _REACH * max(picture.shape))
        return tracker if len(tiles.centres) >= _FEWEST_TILES else None

    # If the coil is still invisible there, the camera has to be taken as still until it shows.
    by_nearness = np.argsort(np.abs(np.arange(len(frames)) - anchor - 0.1))
    rough = next(filter(None, (tracker_on(frames[index]) for index in by_nearness)), None)
    if rough is None:
        return None, frames[anchor]
    located = rough.locate(frames)
    picture = _clearest(frames[located.found], located.poses[located.found], layout, axis)
    tracker = None if picture is None else tracker_on(picture)
    if picture is None or tracker is None:
        return None, frames[anchor]

    tracker = replace(tracker, known=_distinct(located.poses[located.found]))
    located = tracker.locate(frames)
    found = np.flatnonzero(located.found)
    if not found.size:
        return None, picture
    # Tiles where two things of different temperatures meet seldom fit, and would only alarm.
    match = tracker.match(frames, found, located.poses[found])
    fitting = match.contradicts.sum(axis=0) <= match.agrees.sum(axis=0) / 2
    tiles = tracker.tiles.only(fitting) if fitting.sum() >= _FEWEST_TILES else tracker.tiles
    return replace(tracker, tiles=tiles, known=_distinct(located.poses[found])), picture


def _surroundings(layout: Layout, shape: tuple[int, ...]) -> Mask:
    """The coil with its lagging and the roots of its pipes. What is farther off may move alone."""
    near = np.zeros(shape, dtype=np.uint8)
    if layout.literal is not None:
        return near == 0
    corners = layout.points(np.array([0, 1, 1, 0]) * (layout.sets + 3) - 1.5, [-1, -1, 1, 1])
    corners += np.outer([-1, -1, 1, 1], layout.normal) * (4 + layout.half_widths.mean() / 2)
    cv2.fillConvexPoly(near, np.rint(corners).astype(np.int32), 1)
    return near > 0


def _clearest(frames: Pixels, poses: Array, layout: Layout, axis: Axis) -> Pixels | None:
    """The median of the frames with most contrast, which leaves out a passer-by and some noise."""
    if not len(frames):
        return None
    line = read_places(frames, axis.moved(places_on(layout, middles(layout.sets, 4)), poses))
    room = np.median(np.nan_to_num(frames[:, ::8, ::8]), axis=(1, 2))
    contrast = np.median(np.nan_to_num(np.abs(line - room[:, None])), axis=1)
    count = 5 if len(frames) >= 9 else 3 if len(frames) >= 4 else 1
    chosen = np.argsort(-contrast)[:count]
    return np.sort([_unmoved(frames[i], poses[i], axis) for i in chosen], axis=0)[count // 2]


def _unmoved(frame: Pixels, pose: Array, axis: Axis) -> Pixels:
    if not pose.any():
        return frame
    origin, right, down = axis.moved(np.array([0, 1, 1j]), pose[None])[0]
    columns = np.array([right - origin, down - origin, origin])
    return cv2.warpAffine(
        frame,
        np.array([columns.real, columns.imag]),
        frame.shape[::-1],
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderValue=np.nan,
    )


def _distinct(poses: Array) -> Array:
    kept = poses[:1]
    for pose in poses[1:]:
        if distance(kept - pose).min() > _APART_PX:
            kept = np.vstack([kept, pose])
    return kept

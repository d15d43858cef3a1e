"""Makes a tracker from a sample of frames, between which the camera may have moved."""

from dataclasses import replace

import cv2
import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, Pixels
from irpipe.imaging.filters import median
from irpipe.imaging.paths.layout import Layout
from irpipe.imaging.quality.flanks import VISIBLE_K, tube_contrast
from irpipe.imaging.sampling.centreline import middles, places_on
from irpipe.imaging.sampling.defects import read_places
from irpipe.imaging.tracking.landmark import Landmark
from irpipe.imaging.tracking.motion import firm_poses
from irpipe.imaging.tracking.tiles import choose_tiles
from irpipe.imaging.tracking.tracker import ELSEWHERE, STILL_PX, UNLIKE, Axis, Tracker, distance

# A pose has three parts, and one more tile checks them.
_MIN_TILES = 4
# Tries at a picture that lies in the layout's pose.
_MAX_PICTURES = 3
# The largest bump that is looked for, as a share of the picture's longer side.
_REACH = 0.2
# Known poses lie this far apart, so that every frame starts within the ripple's half period.
_APART_PX = 1.2
# A frame is clear if it has this share of the best one's contrast.
_CLEAR_SHARE = 0.75
# Pictures drawn without noise still have rounding, and edges that fall between pixels.
_MIN_NOISE_K = 0.02
# Listed pixels say nothing of the width of what they lie on.
_UNKNOWN_WIDTH_PX = 30.0
# How far from a thin tube the picture is taken to move with it.
_MARGIN_PX = 16


def make_tracker(
    frames: Pixels, anchor: int, layout: Layout, noise_K: float
) -> tuple[Tracker | None, Pixels]:
    """The tracker, and a picture of the coil at its clearest, in the layout's pose.

    ``frames`` are in order of time, with bad pixels mended, and ``anchor`` is the one in whose pose
    the layout was made. There is no tracker where no frame has any detail to follow.
    """
    noise_K = max(noise_K, _MIN_NOISE_K)
    line = places_on(layout, np.linspace(0, layout.sets, layout.sets * layout.positions_per_set))
    axis = Axis.through(line)
    near = _surroundings(layout, frames.shape[1:])

    def tracker_on(picture: Pixels, within: Mask) -> Tracker | None:
        tiles = choose_tiles(picture, within, axis.heading, noise_K)
        if len(tiles.centres) < _MIN_TILES:
            return None
        # The inlet end shows seconds before the rest.
        margin_px = max(layout.half_widths[0] + 8, _MARGIN_PX)
        landmarks = tuple(Landmark.about(picture, part, margin_px) for part in (line, line[:1]))
        return Tracker(tiles, landmarks, axis, np.zeros((1, 3)), _REACH * max(picture.shape))

    # The anchor may show nothing yet, so the frames are first matched with the clearest of them.
    clearest, contrast_K = _clearest(frames, np.zeros((len(frames), 3)), layout, axis)
    if contrast_K > VISIBLE_K:
        rough = tracker_on(frames[clearest[0]], near)
    else:
        # The camera may have left the layout's pose before the coil appeared.
        rough = tracker_on(frames[len(frames) * 7 // 8], np.ones_like(near))
    picture = frames[clearest[0]]
    survey = _survey(rough, frames, thorough=True) if rough else None
    anchor_K = _clearest(frames[[anchor]], np.zeros((1, 3)), layout, axis)[1]
    shows = anchor_K > _CLEAR_SHARE * contrast_K
    if rough and shows and rough.locate(frames[[anchor]]).agreement[0] in (ELSEWHERE, UNLIKE):
        # The other frames are of no use if they cannot be tied to the one that has the layout.
        own = tracker_on(frames[anchor], near)
        survey = _survey(own, frames, thorough=True) if own else None
    # Again only if the better tiles show that the picture was not in the anchor's pose after all.
    for _ in range(_MAX_PICTURES):
        if survey is None:
            break
        _, path, found = survey
        poses, seen = axis.seen_from(path, path[anchor])[found], frames[found]
        poses[distance(poses) < STILL_PX] = 0
        # A median leaves out a passer-by, and some of the noise.
        aligned = [
            _unmoved(seen[i], poses[i], axis) for i in _clearest(seen, poses, layout, axis)[0]
        ]
        picture = median(np.array(aligned))
        tracker = tracker_on(picture, near)
        survey = _survey(replace(tracker, known=_distinct(poses)), frames) if tracker else None
        if survey and distance(survey[1][anchor]) < _APART_PX / 2:
            break
    else:
        survey = None
    if survey is None:
        return None, picture

    tracker, path, found = survey
    # Tiles where two things of different temperatures meet seldom fit, and would only alarm.
    match = tracker.match(frames, np.flatnonzero(found), path[found])
    fitting = match.contradicts.sum(axis=0) <= match.agrees.sum(axis=0) / 2
    if fitting.sum() >= _MIN_TILES:
        tracker = replace(tracker, tiles=tracker.tiles.only(fitting))
    return tracker, picture


def _survey(
    tracker: Tracker, frames: Pixels, *, thorough: bool = False
) -> tuple[Tracker, Array, Mask] | None:
    """The tracker with the frames' poses as its known ones, those poses, and where it found any."""
    for _ in range(2):
        located = tracker.locate(frames, thorough=thorough)
        if not located.found.any():
            return None
        path = firm_poses(located.poses, located.error_px, located.found)
        tried, known = tracker.known, _distinct(path[located.found])
        tracker, thorough = replace(tracker, known=known), False
        # A faint frame can only be placed by starting from a pose that a clear one gave.
        if all(distance(tried - pose).min() <= _APART_PX for pose in known):
            break
    return tracker, path, located.found


def _surroundings(layout: Layout, shape: tuple[int, ...]) -> Mask:
    """The tube, its insulation and the roots of its pipes. What is farther off may move alone."""
    near = np.zeros(shape, dtype=np.uint8)
    if layout.literal is not None:
        return near == 0
    if layout.curve is not None:
        thickness = 2 * round(layout.half_widths[0] + _MARGIN_PX)
        cv2.polylines(near, [np.rint(layout.curve).astype(np.int32)], False, 1, thickness)
        return near > 0
    corners = layout.points(np.array([0, 1, 1, 0]) * (layout.sets + 3) - 1.5, [-1, -1, 1, 1])
    corners += np.outer([-1, -1, 1, 1], layout.normal) * (4 + layout.half_widths.mean() / 2)
    cv2.fillConvexPoly(near, np.rint(corners).astype(np.int32), 1)
    return near > 0


def _clearest(frames: Pixels, poses: Array, layout: Layout, axis: Axis) -> tuple[Indices, float]:
    """A few frames with most contrast on the centreline, the most typical first; its contrast."""
    # Against its own flanks, or someone who hides all of the coil would make the clearest frames.
    beyond_px = _UNKNOWN_WIDTH_PX if layout.literal else 3 + layout.half_widths.mean() / 2
    aside = 1 + beyond_px / layout.half_widths.mean()
    along = middles(layout.sets, layout.positions_per_set // 2)
    places = places_on(layout, along, np.array([[0], [-aside], [aside]])).ravel()
    values = read_places(frames, axis.moved(places, poses)).reshape(len(frames), 3, -1)
    line = np.nan_to_num(values[:, 0])
    contrast = np.nan_to_num(np.abs(tube_contrast(values[:, 0], values[:, 1:]))).mean(axis=1)
    chosen = np.argsort(-contrast)[: 5 if len(frames) >= 9 else 3 if len(frames) >= 4 else 1]
    chosen = chosen[contrast[chosen] >= contrast.max() / 2]
    oddness = np.abs(line[chosen] - np.median(line[chosen], axis=0)).max(axis=1)
    chosen = chosen[np.argsort(oddness)]
    return chosen, float(contrast[chosen[0]])


def _unmoved(frame: Pixels, pose: Array, axis: Axis) -> Pixels:
    if not pose.any():
        return frame
    origin, right, down = axis.moved(np.array([0, 1, 1j]), pose[None])[0]
    columns = np.array([right - origin, down - origin, origin])
    moved = cv2.warpAffine(
        frame,
        np.array([columns.real, columns.imag]),
        frame.shape[::-1],
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderValue=np.nan,
    )
    return np.asarray(moved, dtype=np.float32)


def _distinct(poses: Array) -> Array:
    poses = poses * (distance(poses) > _APART_PX / 2)[:, None]
    kept = poses[:1]
    for pose in poses[1:]:
        if distance(kept - pose).min() > _APART_PX:
            kept = np.vstack([kept, pose])
    return kept

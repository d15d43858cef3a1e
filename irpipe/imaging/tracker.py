"""Finds where the coil is in a frame, from that frame alone.

A pose is three lengths in pixels: the shift of the coil's middle along its own axis, the shift
across it, and how far a turn about the middle swings the outlet end. Zero is the centreline's pose.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, Pixels, nearest_chosen
from irpipe._common.signals import median
from irpipe.imaging.centreline import MARGIN_PX, Centreline, Places, as_points, middles
from irpipe.imaging.obstruction import VISIBLE_K, tube_contrast
from irpipe.imaging.pixels import read_places
from irpipe.imaging.tiles import SIDE, Landmark, Match, Tiles, choose_tiles

# Anything less is within the method's own error, and is taken for a camera that has not moved.
STILL_PX = 0.15
# A frame that fixes a part of the pose this well speaks for the fainter frames near it.
FIRM_PX = 0.3
# Of Gauss-Newton. It is written out because it fits all the frames of a chunk at once.
_MAX_STEPS = 8
# Edges, ripple and marks match again one set along. Only the ends can tell, so they count more.
_END_WEIGHT = 3
# About what two tiles score when they show a clear edge.
_MIN_SCORE = 1.5
# Another pose wins with this many times the score. With clear details, the second will do.
_FAR_BETTER, _BETTER = 1.5, 1.05
# Fewer tiles than this agree by chance.
_MIN_AGREEING = 3
# How far a pose is expected to lie from its first guess, which damps a step on weak evidence.
_LIKELY_PX = 2.0
# Shares of the tiles that must agree for a pose to need no search, and to be believed at all.
SURE, FOUND = 0.75, 0.4
# In place of a share: the tube is in view but not at this pose, or something unlike it is here.
ELSEWHERE, UNLIKE = -1.0, -0.5
# What the backdrop adds to a pattern seems to move it by this many pixels over its contrast in K.
_BACKDROP_PX_K = 0.07
# A correlation that unrelated pictures do not reach, and how near its peak must be to a pose.
_ALIKE, _SAME_PLACE_PX = 0.3, 1.5

# A pose has three parts, and one more tile checks them.
_MIN_TILES = 4
# Tries at a picture that lies in the centreline's pose.
_MAX_PICTURES = 3
# The largest bump that is looked for, as a share of the picture's longer side.
_REACH = 0.2
# Known poses lie this far apart, so that every frame starts within the ripple's half period.
_APART_PX = 1.2
# A frame is clear if it has this share of the best one's contrast.
_CLEAR_SHARE = 0.75
# Pictures drawn without noise still have rounding, and edges that fall between pixels.
_MIN_NOISE_K = 0.02


@dataclass(frozen=True)
class Axis:
    """The centreline's middle, and the way from there to one end of its longest extent."""

    middle: complex
    to_outlet: complex

    @classmethod
    def through(cls, line: Places) -> "Axis":
        """The principal axis of a path, straight or bent, pointing away from its inlet.

        >>> Axis.through(np.array([-2j, 10 - 2j, 10 + 2j, 2j]))
        Axis(middle=(5+0j), to_outlet=(5+0j))
        """
        centred = line - line.mean()
        heading = np.exp(0.5j * np.angle(np.square(centred).sum()))
        heading *= -1 if (centred[0] / heading).real > 0 else 1
        along = (centred / heading).real
        middle = line.mean() + heading * (along.max() + along.min()) / 2
        return cls(complex(middle), complex(heading * max(np.ptp(along) / 2, 1)))

    def seen_from(self, poses: Array, origin: Array) -> Array:
        """The poses, counted from another one."""
        relative = poses - origin
        swing = np.expm1(1j * self.turn(relative)) * complex(*origin[:2])
        return relative - np.column_stack([swing.real, swing.imag, np.zeros(len(poses))])

    @property
    def heading(self) -> complex:
        return self.to_outlet / abs(self.to_outlet)

    def shift(self, poses: Array) -> Places:
        """How far the coil's middle has moved, as x + iy."""
        return (poses[..., 0] + 1j * poses[..., 1]) * self.heading

    def turn(self, poses: Array) -> Array:
        """In radians, clockwise in the picture."""
        return poses[..., 2] / abs(self.to_outlet)

    def moved(self, places: Places, poses: Array) -> Places:
        """(pose, place). A pose of zero changes no digit."""
        swing = np.expm1(1j * self.turn(poses))[:, None] * (places - self.middle)
        return places + swing + self.shift(poses)[:, None]


@dataclass(frozen=True)
class Located:
    """A pose for each frame. Where the coil was not found it is only the best guess."""

    poses: Array
    # The share of the tiles that agree with the pose, of those that show anything. 0 if few do,
    # or else ELSEWHERE or UNLIKE.
    agreement: Array
    score: Array
    # How far each part of the pose may be out: much, where the coil is faint or mostly covered.
    error_px: Array

    @property
    def found(self) -> Mask:
        return self.agreement >= FOUND


def distance(poses: Array) -> Array:
    """How far a pose moves the end of the coil that it moves most.

    >>> float(distance(np.array([3.0, 1.0, -3.0])))
    5.0
    """
    return np.hypot(poses[..., 0], np.abs(poses[..., 1]) + np.abs(poses[..., 2]))


def _first_unless_beaten(scores: Array, share: float = 0.9, lead: float = 0.3) -> Indices:
    """The best column of each row. The first wins a near tie, since ripple and marks repeat."""
    others = np.arange(scores.shape[1]) > 0
    return np.argmax(np.where(others, share * scores - lead, scores), axis=1)


@dataclass(frozen=True)
class Tracker:
    """``known`` (pose, 3) are tried first, and the first of them stands in for an unseen coil."""

    tiles: Tiles
    # All of the tube, and its inlet end.
    landmarks: tuple[Landmark, ...]
    axis: Axis
    known: Array
    reach_px: float

    def locate(self, pixels: Pixels, *, thorough: bool = False) -> Located:
        """The pose in each of the frames (frame, y, x). No frame's depends on another's.

        ``thorough`` also doubts a coil that has moved and seems to fit, as it can one set along.
        """
        frames = np.arange(len(pixels))
        located = self._refined(pixels, frames, self._starts(pixels, frames))
        doubted = (located.agreement < SURE) | (thorough & (distance(located.poses) > 1))
        for frame in np.flatnonzero(doubted).tolist():
            sought = [each.shifts(pixels[frame], self.reach_px) for each in self.landmarks]
            shifts, likeness = np.concatenate(sought, axis=1)
            guesses = self._guesses(pixels, frame, located.poses[frame], shifts)
            same = np.full(len(guesses), frame)
            others = self._refined(pixels, same, guesses)
            scores = others.score * self._on_both_sides(self.match(pixels, same, others.poses))
            best, score = _first_unless_beaten(scores[None], 0.97)[0], located.score[frame]
            far_better = scores[best] > _FAR_BETTER * score + _MIN_SCORE
            # Faint details match in many places, so only clear ones may win narrowly.
            better = scores[best] > _BETTER * score + 0.5 and others.error_px[best, 0] < FIRM_PX
            if (far_better and others.found[best]) or (better and others.agreement[best] >= SURE):
                for name, values in vars(others).items():
                    getattr(located, name)[frame] = values[best]
            elif scores[best] > _FAR_BETTER * score + 3 * _MIN_SCORE:
                located.agreement[frame] = ELSEWHERE
            elif not located.found[frame]:
                # A pattern that has changed too much for the tiles may still be in its place.
                here = abs(shifts[0] - self.axis.shift(located.poses[frame])) < _SAME_PLACE_PX
                match = self.match(pixels, same[:1], located.poses[[frame]])
                if match.contradicts.mean() > 0.5 and not (here and likeness[0].real > _ALIKE):
                    located.agreement[frame] = UNLIKE
        return located

    def match(self, pixels: Pixels, frames: Indices, poses: Array) -> Match:
        """What the tiles say of those frames, at a pose for each or at one for all."""
        # A still camera gives every frame one pose, and one set of weights to cut its tiles.
        poses = poses[:1] if (poses == poses[:1]).all() else poses
        match = self.tiles.match(pixels, frames, self.axis.moved(self.tiles.centres, poses))
        along = ((self.tiles.centres - self.axis.middle) / self.axis.heading).real
        at_ends = self.tiles.for_along & (np.abs(along) > abs(self.axis.to_outlet) - SIDE / 2)
        return replace(match, score=match.score * np.where(at_ends, _END_WEIGHT, 1))

    def _starts(self, pixels: Pixels, frames: Indices) -> Array:
        """The known pose that suits each frame best."""
        chosen, unsure = np.zeros(len(frames), dtype=np.intp), frames
        # A few of the tiles settle it, unless the coil is faint or covered.
        for every in (4, 1):
            if len(self.known) == 1 or not unsure.size:
                break
            some = (
                self if every == 1 else self._with(np.arange(len(self.tiles.centres)) % every == 0)
            )
            scores = np.array(
                [some.match(pixels, unsure, p[None]).score.sum(1) for p in self.known]
            )
            chosen[unsure] = _first_unless_beaten(scores.T)
            unsure = unsure[scores.max(axis=0) < 4 * _MIN_SCORE]
        return self.known[chosen]

    def _with(self, tiles: Mask) -> "Tracker":
        return replace(self, tiles=self.tiles.only(tiles))

    def _refined(self, pixels: Pixels, frames: Indices, starts: Array) -> Located:
        """Gauss-Newton from poses that are right to a pixel or so."""
        poses = starts.astype(float)
        agreement, score, error = np.zeros(len(frames)), np.zeros(len(frames)), np.zeros_like(poses)
        going = np.arange(len(frames))
        for _ in range(_MAX_STEPS):
            match = self.match(pixels, frames[going], poses[going])
            step, sigma = self._step(match)
            poses[going] += step
            agreement[going], score[going] = self._agreement(match), match.score.sum(axis=1)
            error[going] = np.maximum(3 * sigma, self._bias(match))
            going = going[(np.abs(step) > np.maximum(0.25, 1.5 * sigma)).any(axis=1)]
            if not going.size:
                break
        # A faint or covered coil may fix its place across, say, and leave the rest open.
        open_question = (error > STILL_PX) & (np.abs(poses - starts) < error)
        poses = np.where(open_question | (agreement < FOUND)[:, None], starts, poses)
        poses[(np.abs(poses) < np.clip(error, STILL_PX, 0.5)).all(axis=1)] = 0
        return Located(poses, agreement, score, error)

    def _bias(self, match: Match) -> Array:
        """How far out a pose can be for being faint. One tile alone may be on something else."""
        along, across = (
            np.sort(match.contrast_K * kind, axis=1)[:, -2:].min(axis=1)
            for kind in (self.tiles.for_along, ~self.tiles.for_along)
        )
        return _BACKDROP_PX_K / np.maximum(np.column_stack([along, across, across / 2]), 1e-3)

    def _step(self, match: Match) -> tuple[Array, Array]:
        """The change of pose that most tiles ask for, and its standard deviation."""
        swing = (self.tiles.centres - self.axis.middle) / abs(self.axis.to_outlet)
        motions = np.broadcast_arrays(
            self.axis.heading, 1j * self.axis.heading, 1j * swing[:, None]
        )
        design = np.stack([(self.tiles.ways.conj() * m).real.ravel() for m in motions])
        shift, weight = (a.reshape(len(a), 1, -1) for a in (match.shift_px, match.weight))
        trust = weight
        # Each round forgives less, so that tiles on a passer-by lose their say.
        for forgiven_px in (0.6, 0.2, 0.0, 0.0):
            weighted = trust * design
            covariance = np.linalg.inv(weighted @ design.T + np.eye(3) / _LIKELY_PX**2)
            step = covariance @ (weighted @ shift.swapaxes(1, 2))
            off = (shift - step.swapaxes(1, 2) @ design) ** 2
            trust = weight / (1 + off * weight / (4 + forgiven_px**2 * weight)) ** 2
        return step[..., 0], np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))

    def _agreement(self, match: Match) -> Array:
        # The long edges agree however far the coil slides along them, so each kind must agree.
        shares = [
            (match.agrees[:, kind].sum(axis=1) + 1)
            / ((match.agrees | match.contradicts)[:, kind].sum(axis=1) + 1)
            for kind in (self.tiles.for_along, ~self.tiles.for_along)
        ]
        return np.minimum(*shares) * (match.agrees.sum(axis=1) >= _MIN_AGREEING)

    def _on_both_sides(self, match: Match) -> Mask:
        """One straight edge could be anything's: a box's, or a passer-by's."""
        across = ((self.tiles.centres - self.axis.middle) / self.axis.heading).imag
        sides = np.array([across < -2, across > 2])
        return np.all(match.agrees.astype(int) @ sides.T >= np.minimum(sides.sum(1), 2), axis=1)

    def _guesses(self, pixels: Pixels, frame: int, start: Array, shifts: Places) -> Array:
        """Poses to try for a coil that is not at ``start``, the least change first."""
        inlet = shifts / self.axis.heading
        by_inlet = np.column_stack([inlet.real, inlet.imag, np.zeros(len(inlet))])
        if self.tiles.for_along.all():
            return by_inlet
        # Across first, since the long edges match wherever the coil is along them. Then along.
        edges, details = self._with(~self.tiles.for_along), self._with(self.tiles.for_along)
        starts = np.vstack([start, edges._scanned(pixels, frame, start, 1, 1.5)[:3]])
        across = edges._refined(pixels, np.full(len(starts), frame), starts)
        if across.score.max() < _MIN_SCORE:
            return by_inlet
        level = across.poses[_first_unless_beaten(across.score[None], 0.7, _MIN_SCORE)[0]]
        return np.vstack([level, details._scanned(pixels, frame, level, 0, 1.0)[:4], by_inlet])

    def _scanned(self, pixels: Pixels, frame: int, start: Array, way: int, stride: float) -> Array:
        """The poses on a line through ``start`` at which the score peaks, best first."""
        count = int(self.reach_px / stride)
        poses = start + np.outer(np.arange(-count, count + 1) * stride, np.eye(3)[way])
        score = self.match(pixels, np.full(len(poses), frame), poses).score.sum(axis=1)
        padded = np.pad(score, 1)
        peaks = np.flatnonzero((score >= padded[:-2]) & (score > padded[2:]) & (score > 0.5))
        return poses[peaks[np.argsort(-score[peaks])]]


def make_tracker(
    frames: Pixels, anchor: int, tubes: Sequence[Centreline], noise_K: float
) -> tuple[Tracker | None, Pixels]:
    """The tracker, and a picture of the coil at its clearest, in the centreline's pose.

    ``frames`` are in order of time, with bad pixels mended, and ``anchor`` is the one in whose pose
    the centreline lies. There is no tracker where no frame has any detail to follow.
    """
    noise_K = max(noise_K, _MIN_NOISE_K)
    along = np.linspace(0, tubes[0].sets, tubes[0].strip.shape[1])
    line = np.concatenate([tube.at(along) for tube in tubes])
    axis = Axis.through(line)
    near = np.any([_surroundings(tube, frames.shape[1:]) for tube in tubes], axis=0)

    def tracker_on(picture: Pixels, within: Mask) -> Tracker | None:
        tiles = choose_tiles(picture, within, axis.heading, noise_K)
        if len(tiles.centres) < _MIN_TILES:
            return None
        # The inlet end shows seconds before the rest.
        margin_px = max(tubes[0].half_widths[0] + 8, MARGIN_PX)
        inlets = line[:: along.size]
        landmarks = tuple(Landmark.about(picture, part, margin_px) for part in (line, inlets))
        return Tracker(tiles, landmarks, axis, np.zeros((1, 3)), _REACH * max(picture.shape))

    # The anchor may show nothing yet, so the frames are first matched with the clearest of them.
    clearest, contrast_K = _clearest(frames, np.zeros((len(frames), 3)), tubes, axis)
    if contrast_K > VISIBLE_K:
        rough = tracker_on(frames[clearest[0]], near)
    else:
        # The camera may have left the centreline's pose before the coil appeared.
        rough = tracker_on(frames[len(frames) * 7 // 8], np.ones_like(near))
    picture = frames[clearest[0]]
    survey = _survey(rough, frames, thorough=True) if rough else None
    anchor_K = _clearest(frames[[anchor]], np.zeros((1, 3)), tubes, axis)[1]
    shows = anchor_K > _CLEAR_SHARE * contrast_K
    if rough and shows and rough.locate(frames[[anchor]]).agreement[0] in (ELSEWHERE, UNLIKE):
        # The other frames are of no use if they cannot be tied to the one that has the centreline.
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
            _unmoved(seen[i], poses[i], axis) for i in _clearest(seen, poses, tubes, axis)[0]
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


def firm_poses(poses: Array, error_px: Array, found: Mask) -> Array:
    """The poses, with each part that a frame leaves open taken from the nearest that does not.

    A frame in which the coil was not found leaves all three open. One at least must be found.
    """
    filled = poses.copy()
    for part, error in zip(filled.T, error_px.T, strict=True):
        firm = found & (error <= max(FIRM_PX, error[found].min()))
        nearest = part[nearest_chosen(firm)]
        part[:] = np.where(found & (np.abs(part - nearest) > 3 * error + FIRM_PX), part, nearest)
        part[:] = part[nearest_chosen(found)]
    return filled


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


def _surroundings(tube: Centreline, shape: tuple[int, ...]) -> Mask:
    """The tube, its insulation and the roots of its pipes. What is farther off may move alone."""
    near = np.zeros(shape, dtype=np.uint8)
    thickness = 2 * round(min(tube.reach_px, sum(shape)))
    nodes, body = (np.rint(as_points(at)).astype(np.int32) for at in (tube.nodes, tube.body))
    if thickness:
        cv2.polylines(near, [nodes], False, 1, thickness)
    if body.size:
        cv2.fillConvexPoly(near, body, 1)
    return near > 0


def _clearest(
    frames: Pixels, poses: Array, tubes: Sequence[Centreline], axis: Axis
) -> tuple[Indices, float]:
    """A few frames with most contrast on the centreline, the most typical first; its contrast."""
    # Against its own flanks, or someone who hides all of the coil would make the clearest frames.
    along, sides = middles(tubes[0].sets, tubes[0].positions_per_set // 2), np.c_[[0, -1, 1]]
    places = np.hstack(
        [tube.at(along, sides * (1 + tube.clear_px / tube.half_widths.mean())) for tube in tubes]
    ).ravel()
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

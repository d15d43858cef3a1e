"""Finds where the coil is in a frame, from that frame alone.

A pose is three lengths in pixels: the shift of the coil's middle along its own axis, the shift
across it, and how far a turn about the middle swings the outlet end. Zero is the layout's pose.
"""

from dataclasses import dataclass, replace

import numpy as np

from irpipe.arrays import Array, Indices, Mask, Pixels
from irpipe.imaging.centreline import Places
from irpipe.imaging.tracking_tiles import Match, Tiles

# Anything less is within the method's own error, and is taken for a camera that has not moved.
STILL_PX = 0.15
_MOST_STEPS = 8
# How far a pose is expected to lie from its first guess, which damps a step on weak evidence.
_LIKELY_PX = 2.0
# Shares of the tiles that must agree for a pose to need no search, and to be believed at all.
SURE, BELIEVABLE = 0.75, 0.4


@dataclass(frozen=True)
class Axis:
    """The layout's middle, and the way from there to its outlet end."""

    middle: complex
    to_outlet: complex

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
    # The share of the tiles that agree with the pose, of those that show anything. 0 if few do.
    agreement: Array
    score: Array

    @property
    def found(self) -> Mask:
        return self.agreement >= BELIEVABLE


def distance(poses: Array) -> Array:
    """How far a pose moves the end of the coil that it moves most.

    >>> float(distance(np.array([3.0, 1.0, -3.0])))
    5.0
    """
    return np.hypot(poses[..., 0], np.abs(poses[..., 1]) + np.abs(poses[..., 2]))


@dataclass(frozen=True)
class Tracker:
    """``known`` (pose, 3) are tried first, and the first of them stands in for an unseen coil."""

    tiles: Tiles
    axis: Axis
    known: Array
    reach_px: float

    def locate(self, pixels: Pixels) -> Located:
        """The pose in each of the frames (frame, y, x). No frame's depends on another's."""
        frames = np.arange(len(pixels))
        starts = np.repeat(self.known[:1], len(frames), axis=0)
        if len(self.known) > 1:
            scores = [self.match(pixels, frames, pose[None]).score.sum(1) for pose in self.known]
            # So that noise does not choose.
            handicap = 0.3 * (np.arange(len(self.known)) > 0)
            starts = self.known[np.argmax(np.array(scores).T - handicap, axis=1)]
        located = self._refined(pixels, frames, starts)
        for frame in np.flatnonzero(located.agreement < SURE):
            other = self._searched(pixels, frame, located.poses[frame])
            clearly_better = other.score > 1.03 * located.score[frame] + 0.3
            if other.found[0] and clearly_better[0]:
                for name, values in vars(other).items():
                    getattr(located, name)[frame] = values[0]
        return located

    def match(self, pixels: Pixels, frames: Indices, poses: Array) -> Match:
        centres = self.axis.moved(self.tiles.centres, poses)
        return self.tiles.match(
            pixels, frames, np.broadcast_to(centres, (len(frames), centres.shape[1]))
        )

    def _refined(self, pixels: Pixels, frames: Indices, starts: Array) -> Located:
        """Gauss-Newton from poses that are right to a pixel or so."""
        poses = starts.astype(float)
        agreement, score, doubt = np.zeros(len(frames)), np.zeros(len(frames)), np.zeros_like(poses)
        going = np.arange(len(frames))
        for _ in range(_MOST_STEPS):
            match = self.match(pixels, frames[going], poses[going])
            step, doubt[going] = self._step(match)
            poses[going] += step
            agreement[going], score[going] = self._agreement(match), match.score.sum(axis=1)
            going = going[distance(step) > 0.25]
            if not going.size:
                break
        # A faint or covered coil may fix its place across, say, and leave the rest open.
        poses = np.where((doubt > 0.05) & (np.abs(poses - starts) < 3 * doubt), starts, poses)
        poses = np.where((agreement < BELIEVABLE)[:, None], starts, poses)
        poses[distance(poses) < STILL_PX] = 0
        return Located(poses, agreement, score)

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
        return np.minimum(*shares) * (match.agrees.sum(axis=1) >= 3)

    def _searched(self, pixels: Pixels, frame: int, start: Array) -> Located:
        """Across first, since the long edges match wherever the coil is along them. Then along."""
        edges, details = (
            replace(self, tiles=self.tiles.only(kind))
            for kind in (~self.tiles.for_along, self.tiles.for_along)
        )
        starts = start[None]
        for tracker, way, stride_px, kept in ((edges, 1, 2.0, 2), (details, 0, 1.0, 4)):
            starts = tracker._scanned(pixels, frame, starts[0], way, stride_px)[:kept]
            if not len(starts):
                return Located(start[None], np.zeros(1), np.zeros(1))
            located = (edges if way else self)._refined(pixels, np.full(len(starts), frame), starts)
            best = np.argsort(-located.score)[:1]
            starts = located.poses[best]
        return Located(starts, located.agreement[best], located.score[best])

    def _scanned(self, pixels: Pixels, frame: int, start: Array, way: int, stride: float) -> Array:
        """The poses on a line through ``start`` at which the score peaks, best first."""
        count = int(self.reach_px / stride)
        poses = start + np.outer(np.arange(-count, count + 1) * stride, np.eye(3)[way])
        score = self.match(pixels, np.full(len(poses), frame), poses).score.sum(axis=1)
        padded = np.pad(score, 1)
        peaks = np.flatnonzero((score >= padded[:-2]) & (score > padded[2:]) & (score > 0.5))
        return poses[peaks[np.argsort(-score[peaks])]]

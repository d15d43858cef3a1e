"""The camera's path through a recording, from poses that were each found in one frame."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, nearest_chosen, runs_of
from irpipe.imaging.obstruction import VISIBLE_K, Cover
from irpipe.imaging.pixels import running_median
from irpipe.imaging.tracker import (
    ELSEWHERE,
    FIRM_PX,
    FOUND,
    STILL_PX,
    SURE,
    UNLIKE,
    distance,
    firm_poses,
)

# A frame that was read this far from the path is off by about 0.07 K.
_MISPLACED_PX = 0.7
# The farthest that a covered frame may lie from the clear ones on either side.
_UNSEEN_DRIFT_PX = 2.0
# A frame that leaves more than this open, along the tube or across it, says nothing of movement.
# What is fixed to the sensor, and so never moves, is too faint to do better.
_PLACED_PX = 0.6
# A bump moves the coil this far within a second, beyond what a slow drift would. Across a long gap
# between frames the two cannot be told apart, and both count.
_BUMP_PX, _DRIFT_PX_S = 0.7, 0.05


@dataclass(frozen=True)
class Bump:
    """The frames on either side of a sudden movement, and its size."""

    before: int
    after: int
    size_px: float


def follow_path(
    times_s: Array,
    poses: Array,
    error_px: Array,
    agreement: Array,
    cover: Cover,
    max_rate_K_s: float,
) -> tuple[Array, Mask, Mask]:
    """Each frame's pose without its jitter, whether the tube was lost, and whether it was placed.

    A frame is lost only on evidence. One that is neither lost nor placed takes the nearest pose.
    """
    contrast_K = cover.contrast_K
    found, visible = agreement >= FOUND, contrast_K > VISIBLE_K
    if not found.any():
        return np.zeros_like(poses), visible & cover.plain_coil, found
    placed = found & (error_px[:, :2].max(axis=1) < _PLACED_PX)
    # A passer-by's edge can pull a few tiles along, or pass for the coil's own.
    covered = cover.covered.sum(axis=1) > 0
    if (clear := np.flatnonzero(found & ~covered)).size:
        following = np.searchsorted(clear, np.arange(len(poses)))
        around = poses[clear.take([following - 1, following], mode="clip")]
        found &= distance(poses - around).min(axis=0) < _UNSEEN_DRIFT_PX
    path = firm_poses(poses, error_px, found)
    own = path[found]
    smooth = running_median(own, axis=0, mode="reflect")
    # A shaking camera leaves the path for a frame or two, and nearly every tile then says so.
    sure = (agreement >= SURE) & (error_px.max(axis=1) < FIRM_PX)
    # Other scenes change in shape, so that fewer of their tiles agree at the best of times.
    sure = (sure if cover.plain_coil else placed)[found]
    path[found] = np.where(
        (sure & (distance(own - smooth) > _MISPLACED_PX / 2))[:, None], own, smooth
    )
    # It takes more to believe a faint frame than a clear one that the camera moved at all.
    moved = (np.abs(path) > STILL_PX + error_px * np.where(error_px < STILL_PX, 2, 4))[found].any()
    path = path[nearest_chosen(found)] * moved

    last_found = np.maximum.accumulate(np.where(found, np.arange(len(poses)), 0))
    if cover.plain_coil:
        # Its pattern never changes, and where it does not show yet there is nothing to misplace.
        vanished, placed = visible | visible[last_found], placed | ~visible
    else:
        fall = -np.diff(contrast_K, append=0) - max_rate_K_s * np.diff(times_s, append=np.inf)
        # A coil at rest is unlike its later self too, so this tells only of other scenes.
        vanished = (~visible & (fall[last_found] > VISIBLE_K)) | (agreement == UNLIKE)
    vanished = ~found & (vanished | (agreement == ELSEWHERE))
    # Being off across the coil costs less than along it, and the fainter the coil the less again.
    off_px = distance((poses - path) * [1, 0.5, 0.5])
    misplaced = off_px > _MISPLACED_PX * np.clip(5 / (contrast_K + 0.1), 1, 8)
    return path, vanished | misplaced, placed


def find_bumps(times_s: Array, path: Array) -> list[Bump]:
    """Movements too sudden to be drift, in order of time.

    >>> path = np.outer(np.arange(40) >= 25, [3.0, 4.0, 0.0])
    >>> find_bumps(np.arange(40) / 6, path)
    [Bump(before=24, after=25, size_px=5.0)]
    """
    frames = np.arange(len(path))
    earlier: Indices = np.clip(np.searchsorted(times_s, times_s - 1), 0, np.maximum(frames - 1, 0))
    allowed = _BUMP_PX + _DRIFT_PX_S * np.minimum(times_s - times_s[earlier], 5)
    moving = distance(path - path[earlier]) > allowed
    bumps = []
    for first, stop in runs_of(moving):
        start = earlier[first]
        steps = distance(np.diff(path[start:stop], axis=0))
        large = start + np.flatnonzero(steps >= 0.3 * steps.max())
        size = distance(path[start:stop] - path[start]).max()
        bumps.append(Bump(int(large[0]), int(large[-1]) + 1, float(size)))
    return bumps

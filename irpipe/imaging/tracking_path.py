"""The camera's path through a recording, from poses that were each found in one frame."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from irpipe.arrays import Array, Indices, Mask
from irpipe.imaging.obstruction import VISIBLE_K
from irpipe.imaging.tracking import BELIEVABLE, SURE, distance

# A frame that was read this far from the path is off by about 0.07 K.
_ASTRAY_PX = 0.7
# A bump moves the coil this far within a second, beyond what a slow drift would.
_BUMP_PX, _DRIFT_PX_S = 0.7, 0.05


@dataclass(frozen=True)
class Bump:
    """The frames on either side of a sudden movement, and its size."""

    before: int
    after: int
    size_px: float


def follow_path(poses: Array, agreement: Array, contrast_K: Array) -> tuple[Array, Mask]:
    """Each frame's pose with the jitter taken out, and the frames in which the coil was lost.

    A coil that has not yet appeared, or has faded, is not lost: it takes the nearest pose.
    """
    found = np.flatnonzero(agreement >= BELIEVABLE)
    if not found.size:
        return np.zeros_like(poses), contrast_K > VISIBLE_K
    smooth = np.column_stack([median_filter(part, 5, mode="mirror") for part in poses[found].T])
    # A shaking camera leaves the path for a frame or two, and every tile then says so.
    shaken = (distance(poses[found] - smooth) > _ASTRAY_PX / 2) & (agreement[found] >= SURE)
    smooth[shaken] = poses[found][shaken]

    frames = np.arange(len(poses))
    path = smooth[np.searchsorted((found[1:] + found[:-1]) / 2, frames)]
    last_found = found[np.maximum(np.searchsorted(found, frames, side="right") - 1, 0)]
    vanished = (frames > last_found) & (contrast_K[last_found] > VISIBLE_K)
    unseen = agreement < BELIEVABLE
    astray = (distance(poses - path) > _ASTRAY_PX) & (~unseen | (contrast_K > VISIBLE_K / 3))
    return path, vanished | astray | (unseen & (contrast_K > VISIBLE_K))


def find_bumps(times_s: Array, path: Array) -> list[Bump]:
    """Movements too sudden to be drift, in order of time.

    >>> path = np.outer(np.arange(40) >= 25, [3.0, 4.0, 0.0])
    >>> find_bumps(np.arange(40) / 6, path)
    [Bump(before=24, after=25, size_px=5.0)]
    """
    frames = np.arange(len(path))
    earlier: Indices = np.clip(np.searchsorted(times_s, times_s - 1), 0, np.maximum(frames - 1, 0))
    allowed = _BUMP_PX + _DRIFT_PX_S * (times_s - times_s[earlier])
    moving = distance(path - path[earlier]) > allowed
    bumps = []
    for first, stop in np.flatnonzero(np.diff(moving, prepend=False, append=False)).reshape(-1, 2):
        start = earlier[first]
        steps = distance(np.diff(path[start:stop], axis=0))
        large = start + np.flatnonzero(steps >= 0.3 * steps.max())
        size = distance(path[start:stop] - path[start]).max()
        bumps.append(Bump(int(large[0]), int(large[-1]) + 1, float(size)))
    return bumps

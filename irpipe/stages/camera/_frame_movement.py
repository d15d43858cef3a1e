"""What the user is told of the camera's movement: followed, seen but not followed, or unknown."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.notes import Check
from irpipe._common.words import counted
from irpipe.engine.job import Job
from irpipe.imaging.centreline import Places
from irpipe.imaging.screening import find_bumps
from irpipe.stages.camera._frame_sample import Sample

MOVEMENT = "Camera movement"
# A check speaks for a recording if it holds for this share of the frames.
MIN_SHARE = 0.9
# Across a longer gap between frames, a drift looks like a bump.
_GAP_S = 5.0
# Where the tracker has too little to go by, the reference frames are compared this far around the
# tube. That is good to about a pixel, so only a larger movement counts.
_AROUND_PX, _MIN_MOVE_PX = 64, 1.5


def movement_check(
    data: xr.Dataset, job: Job, places: Places, offsets: Places, unplaced: Mask
) -> Check | None:
    """The check, unless the tracker placed the tube in nearly all of the usable frames.

    ``places`` are those read, and ``offsets`` the tracker's x + iy in every frame.
    """
    if len(unplaced) == 1:
        return Check(MOVEMENT, None, f"{MOVEMENT} was not checked: there is only one frame.")
    if unplaced.mean() <= 1 - MIN_SHARE:
        return None
    reason = (
        f"in {unplaced.sum():,} of {counted(len(unplaced), 'frame')}, the picture has too little "
        "lasting detail to fix the tube's place both along and across"
    )
    sample = Sample(data["reference_C"].values, data["reference_index"].values)
    seen = sample.around(places, _AROUND_PX).shifts()
    followed = offsets[sample.indices] - offsets[sample.indices[0]]
    if np.abs(seen - followed).max() < _MIN_MOVE_PX:
        return Check(MOVEMENT, None, f"{MOVEMENT} was not checked: {reason}.")
    size_px = max(np.abs(shifts - shifts[:, None]).max() for shifts in (seen, followed))
    detail = f"The picture moves by about {size_px:.0f} px, but {reason}."
    job.warn(
        f"{detail} Temperatures may be read from the wrong place: compare the first and last "
        "frames in `irpipe view`, and keep only those before or after the move."
    )
    return Check(MOVEMENT, False, detail)


def warn_of_bumps(job: Job, times: Array, path: Array) -> None:
    bumps = find_bumps(times, path)
    if not bumps:
        return
    largest = max(bumps, key=lambda bump: bump.size_px)
    when = f"between {times[largest.before]:.1f} and {times[largest.after]:.1f} s"
    size = f"{largest.size_px:.1f} px"
    how = "" if len(bumps) == 1 else f" {len(bumps):,} times, most of all"
    if times[largest.after] - times[largest.before] > _GAP_S:
        how = f", or drifted,{how}"
    job.warn(f"The camera was bumped{how} {when}: the tube moved by {size}, and was followed.")

"""Places branches in parallel together, though a dead one may not show in the picture at all."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from irpipe.engine.branches import Branches
from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.imaging.centreline import Centreline, Places, alike, as_places, resampled
from irpipe.settings.rois import TubePath

if TYPE_CHECKING:
    from irpipe.imaging.sample import Sample

Placed = tuple[Centreline, float]
# With less of its path than this on a ridge, a branch does not show.
_SHOWS = 0.3
# Two centrelines lie on one pipe if this share of them is within a half width of each other.
_SHARED = 0.4
# The most values that the centrelines of all the frames may have together: 40 MB.
_MOST_VALUES = 10_000_000


def place_branches(
    sample: "Sample", place: Callable[["Sample", Job], Placed], branches: Branches, frames: int
) -> list[Placed]:
    """Each branch's centreline and the confidence in it, in one pose and with the same positions.

    A branch's job is renewed whenever it is placed again, so that only the last try is reported.
    """
    from irpipe.imaging.ridge import ridge_contrast

    def attempt(at: int, sample: "Sample", **keys: object) -> Placed | None:
        job = branches.fresh_job(branches.names[at])
        settings = job.settings.model_copy(update={"rois": _path(job).model_copy(update=keys)})
        job = branches.jobs[at] = replace(job, session=replace(job.session, settings=settings))
        try:
            return place(sample, job)
        except InputError:
            # No route leads along a pipe that does not show. Any other fault comes up again.
            if not _path(job).trace:
                raise
            return None

    placed = [attempt(at, sample) for at in range(len(branches.names))]
    first = sample.in_first_pose()
    late = [bool(one and one[0].frame_index not in sample.indices[first]) for one in placed]
    if any(late):
        later = np.setdiff1d(np.arange(len(sample.indices)), first)
        sample = replace(sample, frames=sample.frames[later], indices=sample.indices[later])
        placed = [one if late[at] else attempt(at, sample) for at, one in enumerate(placed)]

    shown = {at: one for at, one in enumerate(placed) if one and one[1] >= _SHOWS}
    # Between two warm branches, a dead one's path lies in what looks like a cold pipe.
    contrasts_K = {at: ridge_contrast(sample.frames, line) for at, (line, _) in shown.items()}
    signs = {at: np.sign(np.nansum(each_K)) for at, each_K in contrasts_K.items()}
    shown = {at: one for at, one in shown.items() if signs[at] * sum(signs.values()) >= 0}
    for one, other in combinations(list(shown), 2):
        if {one, other} <= shown.keys() and _on_one_pipe(shown[one][0], shown[other][0]):
            strayed = max(one, other, key=lambda at: _stray_px(shown[at][0], branches.jobs[at]))
            if _path(branches.jobs[strayed]).trace:
                del shown[strayed]
            else:
                branches.jobs[one].warn(
                    f"Its path lies on the same pipe as that of {branches.names[other]}, so that "
                    "pipe is counted twice. Check both in the report."
                )
    strips_px = [abs(line.outlines[0, 0] - line.outlines[0, -1]) for line, _ in shown.values()]
    for at in (at for at in range(len(placed)) if at not in shown):
        width_px = _path(branches.jobs[at]).width_px or (np.median(strips_px) if shown else None)
        drawn = attempt(at, sample, snap=False, trace=False, width_px=width_px)
        assert drawn is not None
        placed[at], job = (drawn[0], 0.0), branches.jobs[at]
        job.checks.clear()
        if shown:
            job.assume("No pipe shows along its path, which is kept as it was drawn.", "rois.paths")
        else:
            job.check("Registration", False, "No pipe shows along its path.")
            job.warn(
                "No pipe shows along its path, so it is kept as drawn. Check it in the report."
            )

    lines, confidences = zip(*filter(None, placed), strict=True)
    pose = lines[int(np.argmax(confidences))].frame_index
    even = alike([replace(line, frame_index=pose) for line in lines], _MOST_VALUES // frames)
    if even[0].positions_per_set < max(line.positions_per_set for line in lines):
        apart_px = max(line.set_lengths.max() for line in even) / even[0].positions_per_set
        for job in branches.jobs:
            job.warn(
                f"There are so many frames and branches that each centreline is read only every "
                f"{apart_px:.1f} px, to save memory. A short flaw may be missed. To search for "
                "those, run a part of the frames."
            )
    return list(zip(even, confidences, strict=True))


def _path(job: Job) -> TubePath:
    assert isinstance(job.settings.rois, TubePath)
    return job.settings.rois


def _distances_px(line: Centreline, to: Places) -> np.ndarray:
    """From some places along a centreline to the nearest of the others."""
    return np.abs(line.at(np.linspace(0, line.sets, 25))[:, None] - to).min(axis=1)


def _on_one_pipe(one: Centreline, other: Centreline) -> bool:
    return bool(np.mean(_distances_px(one, other.nodes) < one.half_widths.mean()) > _SHARED)


def _stray_px(line: Centreline, job: Job) -> float:
    """How far a centreline lies from the straight lines between its points."""
    return float(_distances_px(line, resampled(as_places(_path(job).points))).mean())

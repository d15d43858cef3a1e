"""`rois.path` as a layout, with its check, warnings and refusals."""

import numpy as np

from irpipe.engine.job import Job
from irpipe.imaging.centreline import Layout
from irpipe.imaging.ridge import SEEN_MARGIN, Ridge, clearest_picture, trace_ridge
from irpipe.settings.rois import TubePath
from irpipe.stages.camera._frame_sample import Sample

# With less of the path than this on a ridge, the points are probably not on the pipe.
_LEAST_SEEN = 0.8
# A lens spreads a narrower pipe over its backdrop, so that no pixel has its temperature.
_LEAST_WIDTH_PX = 3.0


def from_path(rois: TubePath, job: Job, sample: Sample, sets: int | None) -> tuple[Layout, float]:
    """Equal sets along the pipe near the points given, and the share that lies on its ridge."""
    ridge, frame_index = _in_first_clear_pose(rois, sample)
    if sets is None:
        sets = 1
        job.assume("The whole path is one set.", "exchanger.sets")
    layout = ridge.layout(sets, rois.width_px, frame_index)
    length_px = layout.set_lengths.sum()
    if length_px < sets:
        raise job.refusal(
            f"rois.path is {length_px:.1f} px long, too short for {sets} sets. "
            "Give points along the whole tube, in pixels."
        )
    detail = (
        f"{sets} equal {'set' if sets == 1 else 'sets'} along a path of {length_px:.0f} px, "
        f"read in a strip {layout.strip_px:g} px wide."
    )
    if not rois.snap:
        job.check("Registration", None, f"{detail} Its points were taken as given.")
        return layout, 1.0
    job.check("Registration", ridge.seen >= _LEAST_SEEN, f"{detail} {_finding(ridge)}")
    _warn(job, ridge, layout)
    return layout, ridge.seen


def _in_first_clear_pose(rois: TubePath, sample: Sample) -> tuple[Ridge, int]:
    """The pipe, and the index of a frame in whose pose it lies.

    The pipe may not show yet in the first pose: a front running down it can pass for movement.
    """
    still = sample.in_first_pose()
    picture = clearest_picture(sample.frames[still], rois.path)
    ridge = trace_ridge(picture, rois.path, snap=rois.snap)
    if len(still) < len(sample.frames) and ridge.seen < 1 - SEEN_MARGIN:
        of_all = clearest_picture(sample.frames, rois.path)
        later = trace_ridge(of_all, rois.path, snap=rois.snap)
        if later.seen > ridge.seen + SEEN_MARGIN:
            ridge, picture = later, of_all
    # The picture is a median, and has most pixels of the frames that share its pose. A faint frame
    # of that pose would not do, as the tracker places it only roughly.
    likest = (sample.frames == picture).sum(axis=(1, 2)).argmax()
    return ridge, int(sample.indices[likest])


def _finding(ridge: Ridge) -> str:
    if np.isnan(ridge.contrast_K):
        return "No pipe shows near its points, so they were joined by straight lines."
    return (
        f"{100 * ridge.seen:.0f} % of it lies on a {'warm' if ridge.contrast_K > 0 else 'cold'} "
        f"ridge, {ridge.width_px:.1f} px wide and {abs(ridge.contrast_K):.1f} K from its sides."
    )


def _warn(job: Job, ridge: Ridge, layout: Layout) -> None:
    if ridge.seen < _LEAST_SEEN:
        job.warn(
            f"A pipe shows along only {100 * ridge.seen:.0f} % of rois.path. Check the strip in "
            "the report. Put the points within 4 px of the pipe, three to a bend, or write "
            "`snap: false` to take them as they are."
        )
    elif ridge.width_px < _LEAST_WIDTH_PX:
        job.warn(
            f"The pipe is only {ridge.width_px:.1f} px wide in the picture, so its temperatures "
            "are blurred towards the backdrop's. Film from nearer."
        )
    elif layout.strip_px > 0.75 * ridge.width_px:
        job.warn(
            f"rois.width_px is {layout.strip_px:g}, but the pipe is {ridge.width_px:.1f} px wide "
            "at half its height, so the strip takes in what lies beside it."
        )

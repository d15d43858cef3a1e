"""The `average` stage: from a row for each frame to a row for each log time."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled
from irpipe._common.words import counted, named_sets, when
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.imaging.sampling.windows import (
    HALF_WINDOW_S,
    TOLERANCE_K,
    Means,
    frame_scatter,
    window_means,
)


@stage(
    "average",
    needs=("frame_surface_C", "frame_centreline_C"),
    gives=("surface_C", "centreline_C", "frames_used", "surface_uncertainty_K"),
)
def average(data: xr.Dataset, job: Job) -> xr.Dataset:
    """The mean of the usable frames in the second about each log time; with no log, each frame."""
    frame_times = data["frame_time_s"].values
    by_frame, line = data["frame_surface_C"].values, data["frame_centreline_C"].values
    if "time" in data.coords:
        times = data["time"].values.astype(float)
        _refuse_without_overlap(job, frame_times, times)
        means = window_means(frame_times, by_frame, times)
        _warn(job, frame_times, times, means)
        surface, frames = means.values, means.frames
        line = window_means(frame_times, line, times).values.astype(np.float32)
    else:
        data = data.assign_coords(time=labelled("time", frame_times, "s", "Time"))
        surface, frames = by_frame.astype(float), np.isfinite(by_frame).astype(float)
    frames = np.where(np.isfinite(surface), frames, 0)

    # A single pixel's noise is the most that a mean of pixels can have.
    scatter = np.fmin(frame_scatter(by_frame), data["camera_noise_K"].item())
    uncertainty = scatter / np.sqrt(np.where(frames > 0, np.maximum(frames, 1), np.nan))
    by_set = ("time", "coil_set")
    return data.drop_vars("frame_centreline_C").assign(
        surface_C=labelled(
            by_set,
            surface,
            "degC",
            "Surface temperature",
            table="coil_sets",
            uncertainty="surface_uncertainty_K",
        ),
        surface_uncertainty_K=labelled(
            by_set, uncertainty, "K", "Camera noise in the surface temperature"
        ),
        frames_used=labelled(by_set, np.ceil(frames).astype(np.int32), "1", "Frames in the mean"),
        centreline_C=labelled(("time", "position"), line, "degC", "Centreline temperature"),
    )


def _refuse_without_overlap(job: Job, frame_times: Array, times: Array) -> None:
    first, stop = (
        np.searchsorted(frame_times, times + way * (HALF_WINDOW_S + 1e-6)) for way in (-1, 1)
    )
    if not (stop > first).any():
        raise job.refusal(
            f"the frames ({frame_times[0]:.1f} to {frame_times[-1]:.1f} s) and the log "
            f"({times.min():.1f} to {times.max():.1f} s) do not overlap: no frame is within half a "
            "second of a log time. Check frames.start_s, the log's time at the first frame, and "
            "frames.rate_hz."
        )


def _warn(job: Job, frame_times: Array, times: Array, means: Means) -> None:
    empty = np.isnan(means.values)
    beyond = empty.all(axis=1) & ((times < frame_times[0]) | (times > frame_times[-1]))
    if beyond.any():
        job.warn(
            f"The frames cover {frame_times[0]:.1f} to {frame_times[-1]:.1f} s, so the surface "
            f"temperatures are empty at {counted(beyond.sum(), 'log time')} "
            f"({when(times, beyond)})."
        )
    empty &= ~beyond[:, None]
    if empty.any():
        rows = empty.any(axis=1)
        which = "" if empty[rows].all() else f" for some or all of {named_sets(empty.any(axis=0))}"
        job.warn(
            f"The one-second window is empty of good frames{which} at "
            f"{counted(rows.sum(), 'log time')} ({when(times, rows)}), or has too few to "
            "give a mean. Those surface temperatures are left empty."
        )
    if means.off_centre.any():
        job.warn(
            f"At {when(times, means.off_centre.any(axis=1))} the few frames in each window "
            f"lie to one side of the log time, so the surface temperatures lag or lead by more "
            f"than {TOLERANCE_K} K. Record more frames a second."
        )

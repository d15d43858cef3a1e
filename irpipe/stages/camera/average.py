"""The `average` stage: from a row for each frame to a row for each log time."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled
from irpipe._common.words import counted, named_sets, when
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.imaging.averaging import (
    TOLERANCE_K,
    Means,
    frame_scatter,
    window_means,
    within_reach,
)
from irpipe.stages.camera._regions import COLUMNS


@stage(
    "average",
    needs=("frame_surface_C", "frame_centreline_C"),
    gives=("surface_C", "centreline_C", "frames_used", "surface_uncertainty_K"),
)
def average(data: xr.Dataset, job: Job) -> xr.Dataset:
    """The mean of the usable frames in the second about each log time; with no log, each frame.

    Between frames that are more than a second apart, it is interpolated.
    """
    frame_times = data["frame_time_s"].values
    logged = "time" in data.coords
    if not logged:
        data = data.assign_coords(time=labelled("time", frame_times, "s", "Time"))
    times = data["time"].values.astype(float)

    def at_times(name: str) -> Means:
        values = data[name].values
        return window_means(frame_times, values, times) if logged else Means.of_each(values)

    if logged:
        _check_overlap(job, frame_times, times)
    results = {}
    if "frame_surface_C" in data:
        means = at_times("frame_surface_C")
        if logged:
            _warn(job, frame_times, times, means)
        line = at_times("frame_centreline_C").values.astype(np.float32, copy=False)
        results = _of_sets(data, means) | {
            "centreline_C": labelled(("time", "position"), line, "degC", "Centreline temperature")
        }
        data = data.drop_vars("frame_centreline_C")
    for column, words in COLUMNS.items():
        if (name := f"frame_region_{column}") in data:
            results[f"region_{column}"] = labelled(
                ("time", "region"), at_times(name).values, *words, table="regions", column=column
            )
            data = data.drop_vars(name)
    return data.assign(results)


def _of_sets(data: xr.Dataset, means: Means) -> dict[str, xr.Variable]:
    surface = means.values.astype(float)
    frames = np.where(np.isfinite(surface), means.frames, 0)
    # A single pixel's noise is the most that a mean of pixels can have.
    scatter = np.fmin(frame_scatter(data["frame_surface_C"].values), data["camera_noise_K"].item())
    error = np.hypot(scatter / np.sqrt(np.maximum(frames, 1)), means.interpolation_error)
    by_set = ("time", "coil_set")
    return {
        "surface_C": labelled(
            by_set,
            surface,
            "degC",
            "Surface temperature",
            table="coil_sets",
            uncertainty="surface_uncertainty_K",
        ),
        "surface_uncertainty_K": labelled(
            by_set,
            np.where(np.isfinite(surface), error, np.nan),
            "K",
            "Camera noise in the surface temperature",
        ),
        "frames_used": labelled(
            by_set, np.ceil(frames).astype(np.int32), "1", "Frames in the mean"
        ),
    }


def _check_overlap(job: Job, frame_times: Array, times: Array) -> None:
    if not within_reach(frame_times, times).any():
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
    if (between := np.isfinite(means.values) & (means.frames == 0)).any():
        rows = between.any(axis=1)
        job.assume(
            f"At {counted(rows.sum(), 'log time')} with no frame within half a second, the surface "
            + (
                f"is interpolated between frames, to about {means.interpolation_error.max():.2f} K."
                if len(frame_times) > 1
                else "is that of the one frame."
            ),
            "frames.rate_hz",
        )
    if means.off_centre.any():
        job.warn(
            f"At {when(times, means.off_centre.any(axis=1))} the few frames in each window "
            f"lie to one side of the log time, so the surface temperatures lag or lead by more "
            f"than {TOLERANCE_K} K. Record more frames a second."
        )

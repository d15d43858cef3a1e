"""The `average` stage: from a row for each frame to a row for each log time."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, working
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.imaging.averaging import (
    Means,
    standard_errors,
    warn_of_gaps,
    window_means,
    window_values,
    within_reach,
)
from irpipe.imaging.regions import COLUMNS

# The most values that a log may make of `centreline_C`: 160 MB.
_MOST_VALUES = 40_000_000


@built_in(
    "average",
    "balance",
    needs=("frame_surface_C", "frame_centreline_C"),
    may_use=("frame_*", "camera_noise_K", "region_area_mm2"),
    gives=("surface_C", "centreline_C", "frames_used", "surface_uncertainty_K"),
    per_branch=True,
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

    def at_times(name: str, dtype: type) -> Array:
        values = data[name].values
        return window_values(frame_times, values, times, dtype) if logged else values

    if logged:
        _check_overlap(job, frame_times, times)
    results = {}
    if "frame_surface_C" in data:
        surface = data["frame_surface_C"].values
        if logged:
            means = window_means(frame_times, surface, times)
            warn_of_gaps(frame_times, times, means, job)
            data = _thinned(data, job)
        else:
            means = Means.of_each(surface)
        results = _of_sets(means, standard_errors(surface, means, data["camera_noise_K"].item()))
        del means
        line = at_times("frame_centreline_C", np.float32)
        results["centreline_C"] = labelled(
            ("time", "position"), line, "degC", "Centreline temperature"
        )
        data = data.drop_vars("frame_centreline_C")
    if "frame_sleeve_drop_K" in data:
        drop_K, label = at_times("frame_sleeve_drop_K", float), "Tube's surface less the filmed one"
        results["sleeve_drop_K"] = labelled(("time", "coil_set"), drop_K, "K", label)
    for column, words in COLUMNS.items():
        if (name := f"frame_region_{column}") in data:
            values = at_times(name, float)
            results[f"region_{column}"] = labelled(
                ("time", "region"), values, *words, table="regions", column=column
            )
            data = data.drop_vars(name)
    if "region_area_mm2" in data:
        # Its column comes after those of the temperatures.
        results["region_area_mm2"] = data["region_area_mm2"].variable
        data = data.drop_vars("region_area_mm2")
    return data.assign(results)


def _thinned(data: xr.Dataset, job: Job) -> xr.Dataset:
    """The data with fewer positions, where a long log and a long tube would fill the memory."""
    every = -(-data.sizes["time"] * data.sizes["position"] // _MOST_VALUES)
    if every <= 1:
        return data
    job.warn(
        f"The log is long, so centreline_C holds only one in every {every} positions along the "
        "tube. The sets and the search for flaws still use all of them."
    )
    whole = data["frame_centreline_C"].values
    return data.isel(position=slice(every // 2, None, every)).assign(
        whole_centreline_C=working(("frame", "whole_position"), whole, "degC", "Whole centreline")
    )


def _of_sets(means: Means, errors: Array) -> dict[str, xr.Variable]:
    surface, by_set = means.values.astype(float, copy=False), ("time", "coil_set")
    frames = np.where(np.isfinite(surface), np.ceil(means.frames).astype(np.int32), 0)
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
            by_set, errors, "K", "Camera noise in the surface temperature"
        ),
        "frames_used": labelled(by_set, frames, "1", "Frames in the mean"),
    }


def _check_overlap(job: Job, frame_times: Array, times: Array) -> None:
    if not within_reach(frame_times, times).any():
        raise job.refusal(
            f"the frames ({frame_times[0]:.1f} to {frame_times[-1]:.1f} s) and the log "
            f"({times.min():.1f} to {times.max():.1f} s) do not overlap: no frame is within half a "
            "second of a log time. Check frames.start_s, the log's time at the first frame, and "
            "frames.rate_hz."
        )

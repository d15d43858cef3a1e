"""Puts the frames on the log's clock."""

import numpy as np
import xarray as xr

from irpipe.job import Job
from irpipe.labels import scalar
from irpipe.registry import stage
from irpipe.thermal.clock import Pair, history, match_fronts


@stage("clock", needs=("frame_surface_C", "cold_in_C"), gives=("start_s",))
def clock(data: xr.Dataset, job: Job) -> xr.Dataset:
    given = job.settings.frames.start_s
    start_s = 0.0 if given is None or given == "auto" else given
    if given == "auto":
        camera = history(data["frame_time_s"].values, data["frame_surface_C"].values[:, 0])
        log = history(data["time"].values, data["cold_in_C"].values)
        match = match_fronts([Pair(camera, log)])
        if match is None:
            raise job.refusal("frames.start_s is auto, but there is no front. Give a number.")
        start_s = match.offset_s
        for name in ("frame_time_s", "reference_time_s"):
            data = data.assign_coords({name: data[name].copy(data=data[name].values + start_s)})
    return data.assign(
        start_s=scalar(start_s, "s", "The log's time at the first frame"),
        start_uncertainty_s=scalar(np.nan, "s", "Uncertainty of the time of the first frame"),
    )

"""The logger's readings."""

import numpy as np
import xarray as xr

from irpipe._common.labels import working
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.log import session_log


@stage("log", gives=("cold_in_C", "cold_out_C", "flow_lpm"), uses=(session_log,))
def log(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Adds the log's columns, over its own times. Constants alone take the frames' times."""
    if "time" in data.dims:
        raise job.refusal(
            "the stage 'log' cannot follow one that has times of its own. In the pipeline, put "
            "it after 'centreline' and before 'average'."
        )
    logged = job.once(session_log)
    if logged.attrs["all_constants"] and "frame_time_s" in data.coords:
        seconds = data["frame_time_s"].values.astype(float)
        logged = logged.isel(time=np.zeros(len(seconds), int))
        logged = logged.assign_coords(time=("time", seconds, logged["time"].attrs))
    is_constant = working((), logged.attrs["all_constants"], "1", "Whether it is only constants")
    return (
        data.assign_coords(logged.coords)
        .assign(logged.data_vars)
        .assign(log_is_constant=is_constant)
    )

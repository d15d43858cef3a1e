"""Calibrates the thermocouples against a bath."""

import xarray as xr

from irpipe.job import Job
from irpipe.registry import stage


@stage("thermocouples", needs=("cold_in_C",))
def thermocouples(data: xr.Dataset, job: Job) -> xr.Dataset:
    if job.settings.thermocouples.calibration is not None:
        raise job.refusal("thermocouples.calibration cannot be applied yet.")
    return data

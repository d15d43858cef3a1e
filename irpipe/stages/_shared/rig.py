"""The session's rig, for a stage to open, and the Dataset's variables as its models take them."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe.engine.job import Job
from irpipe.rig.build import Rig, described_fluid, described_rig, described_tube, described_wall
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.fluids import WATER, Fluid
from irpipe.thermal.tube import Tube
from irpipe.thermal.walls.base import Wall

BY_SET = ("time", "coil_set")


def session_rig(job: Job) -> Rig:
    """Refuses a session that has no tube. Its three parts, below, serve for any session."""
    return described_rig(job.settings, job)


def session_fluid(job: Job) -> Fluid:
    return described_fluid(job.settings.fluid, "fluid", job)


def session_tube(job: Job) -> Tube | None:
    return described_tube(job.settings, job)


def session_wall(job: Job) -> Wall:
    return described_wall(job.settings)


def times(data: xr.Dataset) -> Array:
    return np.asarray(data["time"], dtype=float)


def by_set(data: xr.Dataset, name: str) -> Array:
    """(row, set). It may be the Dataset's own array, so it must not be written to."""
    return np.asarray(data[name].transpose(*BY_SET), dtype=float)


def liquid(data: xr.Dataset, name: str, fluid: Fluid = WATER) -> Array:
    """A sensor's readings. NaN where the fluid would not be liquid, or with no such sensor."""
    if name not in data:
        return np.full(data.sizes["time"], np.nan)
    return fluid.where_liquid(data[name].values)


def flow_m3_s(data: xr.Dataset, name: str = "flow_lpm") -> Array:
    return np.asarray(data[name], dtype=float) * M3_S_PER_LPM

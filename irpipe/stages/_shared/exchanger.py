"""What the heat transfer stages share: the filmed tube, and the inputs of its models."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.signals import interpolate_gaps
from irpipe.engine.job import Job
from irpipe.rig.build import filmed_exchanger
from irpipe.stages._shared.rig import by_set, flow_m3_s, liquid, session_rig, session_wall, times
from irpipe.thermal.walls.base import BoundaryConditions


def faces_room(job):
    return not session_wall(job).has_other_stream


def coil_settings(job):
    return filmed_exchanger(job.settings, job)


def geometry(data, job):
    tube = session_rig(job).tube
    if data.sizes.get("coil_set", tube.sets) != tube.sets:
        raise job.refusal(
            f"rois lists {data.sizes['coil_set']}, but the exchanger has {tube.sets} sets. "
            "List one ROI for each set, from the inlet."
        )
    return tube


def wall_stores_nothing(job):
    job.no_use_for(*session_rig(job).storage_keys)


def room_temperature(data: xr.Dataset, job: Job) -> Array:
    """At each row, for a surface that faces the room."""
    if "room_C" in data and np.isfinite(data["room_C"]).any():
        return interpolate_gaps(times(data), data["room_C"].values.astype(float))
    if (reflected_C := job.settings.surface.reflected_C) is None:
        raise job.refusal(
            "the tube's surface faces the room, and the log has no room_C. Add it, as in "
            "`log: {constants: {room_C: 21}}`. If a heater or another stream drives the "
            "wall, give `exchanges_with: source` under exchanger."
        )
    job.assume("The room is at the reflected temperature.", "log.constants.room_C")
    return np.full(data.sizes["time"], reflected_C)


def calibration(data: xr.Dataset) -> str:
    """What the camera was calibrated against: "rest", "thermocouples", "regions" or "none"."""
    return str(data["calibration"].item()) if "calibration" in data else "none"


def boundary_conditions(data: xr.Dataset, job: Job) -> BoundaryConditions:
    coil, given = geometry(data, job), coil_settings(job)
    return BoundaryConditions(
        coil,
        times(data),
        liquid(data, "cold_in_C", coil.fluid),
        flow_m3_s(data),
        by_set(data, "surface_C"),
        calibrated=calibration(data) != "none",
        rested=calibration(data) == "rest",
        outlet_lag_s=given.outlet_lag_s,
        factor=1.0 if faces_room(job) else given.convection_factor,
    )

"""The fluid's temperature in each set."""

from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled
from irpipe._common.words import named_sets, when
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.exchanger import boundary_conditions, faces_room, geometry
from irpipe.stages._shared.rig import BY_SET, liquid, session_rig
from irpipe.stages.balance._driven import driven_wall
from irpipe.stages.balance._room import facing_room
from irpipe.thermal.fluids import WATER, Fluid
from irpipe.thermal.tube import seen_rows
from irpipe.thermal.walls.base import BoundaryConditions
from irpipe.thermal.walls.source import bridged_water, linear_water

_BOILING_C = 100.0
# More of the rows than this are no sensor's glitch.
_FROZEN_SHARE = 0.05


@stage(
    "water",
    needs=("surface_C", "cold_in_C", "cold_out_C", "flow_lpm"),
    gives=("water_C",),
    uses=(session_rig,),
)
def water(
    data: xr.Dataset, job: Job, *, method: Literal["marching", "linear"] = "marching"
) -> xr.Dataset:
    """Marched through the measured surface to meet both sensors, or linear between them."""
    coil = geometry(data, job)
    inlet_C, outlet_C = (_sensor(data, job, end, coil.fluid) for end in ("cold_in_C", "cold_out_C"))
    linear_C = linear_water(inlet_C, outlet_C, coil.sets)
    if method == "linear":
        return data.assign(water_C=labelled(BY_SET, linear_C, "degC", "Fluid", table="coil_sets"))

    drive = boundary_conditions(data, job)
    _describe_gaps(drive, job)
    fit, found = (facing_room if faces_room(job) else driven_wall)(data, job, drive, outlet_C)
    job.handed_on[type(fit)] = fit
    water_C = coil.fluid.where_liquid(fit.water_C)
    if (impossible := np.isnan(water_C) & np.isfinite(fit.water_C)).any():
        job.warn(
            f"The camera puts the fluid of {named_sets(impossible.sum(axis=0) > 0)} outside "
            f"{_range(coil.fluid)} at times, so it is left empty there. Check the emissivity and "
            "the frames' units."
        )
    water_C = np.where(np.isnan(drive.wall_C), np.nan, water_C)
    filled_C = bridged_water(drive, fit.water_C, linear_C)
    return data.assign(found).assign(
        water_C=labelled(BY_SET, water_C, "degC", "Fluid leaving the set", table="coil_sets"),
        linear_water_C=labelled(
            BY_SET, linear_C, "degC", "Fluid, linear between the sensors", table="coil_sets"
        ),
        bridged_water_C=labelled(BY_SET, filled_C, "degC", "Fluid, with the camera's gaps bridged"),
    )


def _range(fluid: Fluid) -> str:
    return "{:.0f} to {:.0f} C".format(*fluid.liquid_C)


def _sensor(data: xr.Dataset, job: Job, name: str, fluid: Fluid) -> np.ndarray:
    logged, kept = data[name].values.astype(float), liquid(data, name, fluid)
    if np.isfinite(logged).any() and np.isnan(kept).all():
        raise job.refusal(
            f"{name} is about {np.nanmedian(logged):.0f} C, and {fluid.name} is known as a liquid "
            f"only from {_range(fluid)}. Check its unit, or say what the `fluid` is."
        )
    if fluid is WATER and (logged < 0).mean() > _FROZEN_SHARE:
        job.warn(f"{name} is often under 0 C, and empty there. Say what the `fluid` is.")
    if fluid is WATER and (kept > _BOILING_C).any():
        job.assume("The water over 100 C is kept liquid by pressure.", "fluid")
    return kept


def _describe_gaps(drive: BoundaryConditions, job: Job) -> None:
    seen = seen_rows(drive.wall_C)
    hidden = np.isnan(drive.wall_C) & seen[:, None]
    if not seen.all():
        job.warn(
            f"The camera shows under half of the sets at {when(drive.time_s, ~seen)}, so their "
            "fluid and heat, the metal's storage and the predicted outlet are empty there. "
            "The unit's storage is bridged with the inlet and outlet sensors."
        )
    if hidden.any():
        sets, rows = hidden.sum(axis=0) > 0, hidden.sum(axis=1) > 0
        job.warn(
            f"The camera misses {named_sets(sets)} at {when(drive.time_s, rows)}. The fluid and "
            "heat there are left empty, and the rest of the balance bridges the gap from the "
            "neighbouring sets."
        )

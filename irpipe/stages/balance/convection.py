"""Convection in each set, and whether its wall may be treated as one temperature."""

from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.exchanger import faces_room, geometry
from irpipe.stages._shared.rig import BY_SET, by_set, flow_m3_s, session_rig
from irpipe.thermal.convection import LUMPED_BIOT, biot_number, h_laminar, h_turbulent


@stage(
    "convection",
    needs=("water_C", "flow_lpm"),
    gives=("h_laminar", "bi_laminar", "h_turbulent", "bi_turbulent", "biot_max"),
    uses=(session_rig,),
)
def convection(
    data: xr.Dataset, job: Job, *, method: Literal["full", "published"] | None = None
) -> xr.Dataset:
    """Both regimes. The ``published`` Biot number is on a quarter of the bore, not on the wall.

    It is the default after the published, linear water.
    """
    if method is None and "linear_water_C" not in data:
        method = "published"
        job.assume("The Biot number is on a quarter of the bore, as in Dhillon (2019).", "pipeline")
    coil, flow, water_C = geometry(data, job), flow_m3_s(data)[:, None], by_set(data, "water_C")
    length = coil.hydraulic_diameter / 4 if method == "published" else coil.wall_length
    found, largest = {}, np.nan
    for regime, h in (
        ("laminar", h_laminar(coil, flow, water_C, np.arange(coil.sets))),
        ("turbulent", h_turbulent(coil, flow, water_C)),
    ):
        biot = biot_number(h, length, coil.metal_conductivity)
        largest = float(np.fmax.reduce(biot, axis=None, initial=largest))
        found[f"h_{regime}"] = labelled(
            BY_SET, h, "W/(m2 K)", f"Convection coefficient, {regime}", table="coil_sets"
        )
        found[f"bi_{regime}"] = labelled(
            BY_SET, biot, "1", f"Biot number, {regime}", table="coil_sets"
        )
    _check(job, largest if (flow[np.isfinite(water_C).any(axis=1)] > 0).any() else np.nan)
    return data.assign(found | {"biot_max": scalar(largest, "1", "Largest Biot number")})


def _check(job: Job, largest: float) -> None:
    detail = f"The largest Biot number is {largest:.3g}, against a limit of {LUMPED_BIOT:g}."
    if np.isnan(largest):
        job.check("Biot number", None, "No row has both a flow and a fluid temperature.")
        job.warn("No row has both a flow and a fluid temperature, so there is no Biot number.")
    elif largest < LUMPED_BIOT:
        job.check("Biot number", True, detail)
    elif faces_room(job):
        detail += " Steady heat does not rest on it: the wall is part of each set's resistance."
        job.check("Biot number", None, detail)
    else:
        job.check("Biot number", False, detail)
        job.warn(
            f"{detail} The wall does not have one temperature, so the surface that the camera "
            "sees is not the one that the fluid touches."
        )

"""Convection in each set, and whether its wall may be treated as one temperature."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.exchanger import BY_SET, by_set, flow_m3_s, geometry, session_geometry
from irpipe.thermal.convection import LUMPED_BIOT, biot_number, h_laminar, h_turbulent


@stage(
    "convection",
    needs=("water_C", "flow_lpm"),
    gives=("h_laminar", "bi_laminar", "h_turbulent", "bi_turbulent", "biot_max"),
    uses=(session_geometry,),
)
def convection(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Both correlations, because the usual flows lie close to the transition."""
    coil, flow, water_C = geometry(data, job), flow_m3_s(data)[:, None], by_set(data, "water_C")
    found, largest = {}, np.nan
    for regime, correlation in (("laminar", h_laminar), ("turbulent", h_turbulent)):
        h = correlation(coil, flow, water_C)
        biot = biot_number(coil, h)
        largest = float(np.fmax.reduce(biot, axis=None, initial=largest))
        found[f"h_{regime}"] = labelled(
            BY_SET, h, "W/(m2 K)", f"Convection coefficient, {regime}", table="coil_sets"
        )
        found[f"bi_{regime}"] = labelled(
            BY_SET, biot, "1", f"Biot number, {regime}", table="coil_sets"
        )

    if np.isnan(largest):
        job.check("Biot number", None, "No row has both a flow and a water temperature.")
        job.warn("No row has both a flow and a water temperature, so there is no Biot number.")
    else:
        detail = f"The largest Biot number is {largest:.3f}, against a limit of {LUMPED_BIOT:g}."
        job.check("Biot number", largest < LUMPED_BIOT, detail)
        if largest >= LUMPED_BIOT:
            job.warn(
                f"{detail} The wall does not have one temperature, so the surface that the "
                "camera sees is not the one that the water touches."
            )
    return data.assign(found | {"biot_max": scalar(largest, "1", "Largest Biot number")})

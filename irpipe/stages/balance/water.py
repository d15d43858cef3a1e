"""The fluid's temperature in each set, and the convection that correlations give there."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import in_blocks
from irpipe._common.labels import labelled, scalar, working
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.rig.build import FLUID_KEYS, TUBE_KEYS, WALL_KEY, Rig, wall_keys
from irpipe.stages._shared import rig as shared
from irpipe.stages._shared.phases import PHASES, flow_density, is_two_phase
from irpipe.stages._shared.rig import BY_SET, CALIBRATION, READINGS, session_rig
from irpipe.stages._shared.steady import result_variable
from irpipe.thermal.balance import seen_water, with_storage
from irpipe.thermal.convection import biot_number, check_biot, h_laminar, h_turbulent
from irpipe.thermal.fluids import WATER, Fluid
from irpipe.thermal.walls import choice
from irpipe.thermal.walls.base import USUAL_ROOM_C, Readings, Solution, Wall

CONVECTION = ("h_laminar", "bi_laminar", "h_turbulent", "bi_turbulent", "biot_max")
_BOILING_C = 100.0
# More of the rows than this are no sensor's glitch.
_FROZEN_SHARE = 0.05


@built_in(
    "water",
    "balance",
    needs=READINGS,
    may_use=(
        *CALIBRATION,
        *PHASES,
        *shared.GEOMETRY,
        "surface_uncertainty_K",
        *shared.WALL_COLUMNS,
    ),
    gives=("water_C",),
    settings=(*TUBE_KEYS, *FLUID_KEYS, wall_keys),
    opens={"rig": session_rig},
    per_branch=True,
)
def water(
    data: xr.Dataset, job: Job, *, rig: Rig, method: Literal["marching"] = "marching"
) -> xr.Dataset:
    """Measured through the surface by the rig's wall model, so as to meet both sensors."""
    data = shared.without_solution(data)
    readings = shared.readings_of(data, job, rig)
    check_sensors(data, job, readings.tube.fluid)
    readings = rig.wall.prepare(readings, job)
    if readings.steady:
        job.no_use_for(*rig.storage_keys)
    solution = rig.wall.solve(readings)
    water_C = seen_water(readings, solution.water_C, job)
    doubt = _checked(data, job, rig.wall, readings, solution)
    found = {name: result_variable(name, result) for name, result in solution.results.items()}
    linear_C, bridged_C = readings.linear_water(), readings.bridged_water(solution.water_C)
    if solution.enthalpy is not None:
        mean_C = readings.mean_fluid_C(solution)
        found["solved_mean_C"] = working(BY_SET, mean_C, "degC", "Mean fluid in the set")
    data = data.assign(found).assign(
        water_C=labelled(BY_SET, water_C, "degC", "Fluid leaving the set", table="coil_sets"),
        linear_water_C=labelled(
            BY_SET, linear_C, "degC", "Fluid, linear between the sensors", table="coil_sets"
        ),
        bridged_water_C=labelled(
            BY_SET, bridged_C, "degC", "Fluid, with the camera's gaps bridged"
        ),
    )
    read = (*READINGS, *CALIBRATION, *rig.wall.columns, "surface_uncertainty_K", "bridged_water_C")
    facts = {"through_wall": True, "as_steady": readings.steady, "with_doubt": doubt}
    data = shared.with_record(data, (*read, *PHASES, *shared.GEOMETRY), solution.fitted)
    solution = with_storage(readings, replace(solution, water_C=bridged_C))
    return shared.with_solution(data, solution, facts)


def _checked(data: xr.Dataset, job: Job, wall: Wall, readings: Readings, solution: Solution) -> str:
    """Has the wall model check itself, and names a better one. Returns the check that failed."""
    stated, reflected_C = job.settings.accuracy, job.settings.surface.reflected_C
    found = {name: data[name] for name in shared.WALL_COLUMNS if name in data}
    ending = choice.ending_of(
        wall,
        readings,
        {name: column.values for name, column in found.items() if column.dims == ("time",)},
        USUAL_ROOM_C if reflected_C is None else reflected_C,
        (stated.camera_drift_K if readings.calibrated else stated.camera_K)
        + stated.camera_scatter_K,
        stated.temperature_K,
    )
    better = choice.better_models(type(wall), shared.WALLS, ending)
    logged = [suit.because for suit in better.values() if suit.evidence > choice.Evidence.SURFACE]
    doubt = wall.check(replace(readings, other_source="".join(logged[:1])), solution, job)
    # A model that passes its own checks is not overruled by the look of the surface.
    if logged or (better and doubt):
        choice.name_better_models(
            getattr(job.settings.exchanger, "exchanges_with", ""), better, job
        )
        return choice.CHECK
    return doubt or ""


def check_sensors(data: xr.Dataset, job: Job, fluid: Fluid) -> None:
    """Refuses an inlet or an outlet at which the fluid is never liquid."""
    for name in ("cold_in_C", "cold_out_C"):
        logged, kept = data[name].values, shared.liquid(data, name, fluid)
        if np.isfinite(logged).any() and np.isnan(kept).all():
            raise job.refusal(
                f"{name} is about {np.nanmedian(logged):.0f} C, and {fluid.name} is known as a "
                f"liquid only from {fluid.liquid_range}. Check its unit, or say what the "
                "`fluid` is."
            )
        if fluid is WATER and (logged < 0).mean() > _FROZEN_SHARE:
            job.warn(f"{name} is often under 0 C, and empty there. Say what the `fluid` is.")
        if fluid is WATER and (kept > _BOILING_C).any():
            job.assume(
                "The water over 100 C is kept liquid by pressure.", "log.constants.pressure_bar"
            )


@built_in(
    "convection",
    "balance",
    needs=("water_C", "flow_lpm"),
    may_use=("solved_through_wall", "measured_length_mm", "*_quality", *PHASES),
    gives=CONVECTION,
    settings=(*TUBE_KEYS, "fluid", WALL_KEY),
    opens={"rig": session_rig},
    per_branch=True,
)
def convection(
    data: xr.Dataset, job: Job, *, rig: Rig, method: Literal["full"] | None = None
) -> xr.Dataset:
    """h from the correlations of both regimes, and the Biot number on the wall's thickness.

    With no method, and after water that is linear, the Biot number is the published one.
    """
    if method is None and not shared.is_solved(data):
        job.assume("The Biot number is on a quarter of the bore, as in Dhillon (2019).", "pipeline")
        return with_convection(data, job, rig, rig.tube.hydraulic_diameter / 4)
    return with_convection(data, job, rig, rig.tube.wall_length)


def with_convection(data: xr.Dataset, job: Job, rig: Rig, length: float) -> xr.Dataset:
    """``length`` is that of the Biot number, in metres."""
    tube, water_C = shared.fitting_tube(data, job, rig), shared.by_set(data, "water_C")
    flow, sets = shared.flow_m3_s(data)[:, None], np.arange(tube.sets)
    found, largest, boils = {}, np.nan, is_two_phase(data)[0]
    if (density := flow_density(data)) is not None:
        # A gas's volume changes along the tube, and the correlations are for one phase only.
        water_C = np.where(boils, np.nan, water_C)
        flow = flow * density[:, None] / tube.fluid.density(water_C)
    for regime, h in (
        ("laminar", in_blocks(lambda at_C, flow: h_laminar(tube, flow, at_C, sets), water_C, flow)),
        ("turbulent", in_blocks(lambda at_C, flow: h_turbulent(tube, flow, at_C), water_C, flow)),
    ):
        biot = biot_number(h, length, tube.metal_conductivity)
        largest = float(np.fmax.reduce(biot, axis=None, initial=largest))
        found[f"h_{regime}"] = labelled(
            BY_SET,
            h,
            "W/(m2 K)",
            f"h from the {regime} correlation, not measured",
            table="coil_sets",
        )
        found[f"bi_{regime}"] = labelled(
            BY_SET,
            biot,
            "1",
            f"Biot number, with h from the {regime} correlation",
            table="coil_sets",
        )
    flows = (flow[np.isfinite(water_C).any(axis=1)] > 0).any()
    if density is not None and not flows:
        job.check("Biot number", None, "No set is known to hold only liquid or only vapour.")
    else:
        check_biot(largest if flows else np.nan, rig.wall.rests_on_h, job)
    return data.assign(
        found | {"biot_max": scalar(largest, "1", "Largest Biot number, with h from a correlation")}
    )

"""What the heat transfer stages share: the filmed tube, and the inputs of its models."""

from math import inf, pi

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.signals import interpolate_gaps
from irpipe.engine.job import Job
from irpipe.settings.exchanger import PRESETS, TUBE_KEYS, Coil, Tube, Unit
from irpipe.stages._shared.draws import faces_room
from irpipe.stages._shared.fluid import session_fluid
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.fluids import WATER, Fluid
from irpipe.thermal.tube.conditions import BoundaryConditions
from irpipe.thermal.tube.geometry import Geometry

BY_SET = ("time", "coil_set")


def coil_settings(job: Job) -> Coil | Tube:
    coil = job.settings.exchanger
    if not isinstance(coil, Coil | Tube):
        found = "is missing" if coil is None else "is another kind of rig"
        raise job.refusal(
            f"exchanger {'has no dimensions' if isinstance(coil, Unit) else found}, and this "
            f"pipeline needs a tube or a coil. Give `kind: tube` with its dimensions, a coil's "
            f"dimensions or a preset ({', '.join(PRESETS)}), or choose another pipeline."
        )
    return coil


def session_geometry(job: Job) -> Geometry:
    """Use it through ``job.once``."""
    given = coil_settings(job)
    keys = TUBE_KEYS if isinstance(given, Coil) else ("length_mm", "inner_mm", "wall_mm")
    if missing := [key for key in keys if getattr(given, key) is None]:
        or_preset = ", or start from a `preset`" if isinstance(given, Coil) else ""
        raise job.refusal(
            f"exchanger lacks {' and '.join(missing)}, which the balance needs. "
            f"Add what is missing{or_preset}."
        )

    def metres(key: str) -> float:
        return getattr(given, key) / 1000

    wall, metal = metres("wall_mm"), given.metal
    if isinstance(given, Coil):
        tubes, volume, mass = (
            given.tubes_per_set,
            given.set_volume_m3 or 0,
            given.empty_mass_kg or 0,
        )
        bore = metres("tube_height_mm") - 2 * wall, metres("tube_width_mm") - 2 * wall
        diameter, length = metres("coil_diameter_mm"), metres("turn_length_mm")
    else:
        inner, diameter, length = metres("inner_mm"), inf, metres("length_mm") / given.sets
        tubes, bore, volume = 1, (inner, inner), pi / 4 * inner**2 * length
        bare = pi * (inner + wall) * wall * metres("length_mm") * metal.density_kg_m3
        mass = given.empty_mass_kg or bare

    return Geometry(
        given.sets,
        tubes,
        *bore,
        wall=wall,
        coil_diameter=diameter,
        turn_length=length,
        set_volume=volume,
        set_metal_capacity=mass * metal.specific_heat_J_kgK / given.sets,
        metal_conductivity=metal.conductivity_W_mK,
        is_round=isinstance(given, Tube),
        fluid=session_fluid(job),
    )


def geometry(data: xr.Dataset, job: Job) -> Geometry:
    """The session's geometry, with what it takes for granted stated."""
    coil, given = job.once(session_geometry), coil_settings(job)
    if data.sizes.get("coil_set", coil.sets) != coil.sets:
        raise job.refusal(
            f"rois lists {data.sizes['coil_set']}, but the exchanger has {coil.sets} sets. "
            "List one ROI for each set, from the inlet."
        )
    if given.material is None and not getattr(given, "preset", None):
        job.assume(
            f"The tube is of {given.metal.name}, in all that is not given of it.",
            "exchanger.material",
        )
    if isinstance(given, Coil) and "tubes_per_set" not in given.model_fields_set:
        job.assume(
            f"{coil.tubes} tubes are wound side by side, and share the flow.",
            "exchanger.tubes_per_set",
        )
    return coil


def wall_stores_nothing(job: Job) -> None:
    """Takes back the keys that matter only while the wall is warming or cooling."""
    given = coil_settings(job)
    keys = ["empty_mass_kg", "material.density_kg_m3", "material.specific_heat_J_kgK"]
    # Otherwise the specific heat also tells which metal it is, and so its conductivity.
    if given.material or given.metal_conductivity_W_mK:
        keys.append("metal_specific_heat_J_kgK")
    job.no_use_for(*(f"exchanger.{key}" for key in keys))


def times(data: xr.Dataset) -> Array:
    return data["time"].values.astype(float)


def by_set(data: xr.Dataset, name: str) -> Array:
    return data[name].transpose(*BY_SET).values.astype(float)


def liquid(data: xr.Dataset, name: str, fluid: Fluid = WATER) -> Array:
    """A sensor's readings. NaN where the fluid would not be liquid, or with no such sensor."""
    if name not in data:
        return np.full(data.sizes["time"], np.nan)
    return fluid.where_liquid(data[name].values)


def flow_m3_s(data: xr.Dataset, name: str = "flow_lpm") -> Array:
    return data[name].values.astype(float) * M3_S_PER_LPM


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

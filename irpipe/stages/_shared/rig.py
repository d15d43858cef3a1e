"""The session's rig, for a stage to open, and the Dataset's variables as its models take them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices
from irpipe._common.labels import working
from irpipe.engine.job import Job
from irpipe.rig.build import Rig, described_fluid, described_rig, described_tube, described_wall
from irpipe.settings.exchanger import WallName
from irpipe.stages._shared.phases import flow_density, fluid_of, phases_of
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.exposure import Exposure, Stretch, sleeve_temperature
from irpipe.thermal.fluids import WATER, Fluid
from irpipe.thermal.tube import Tube
from irpipe.thermal.walls.base import Fitted, Readings, Solution, Unmeasured, Wall, wall_model
from irpipe.thermal.walls.choice import STREAM_COLUMNS

BY_SET = ("time", "coil_set")
WALLS = {name: wall_model(name) for name in get_args(WallName)}
WALL_COLUMNS = tuple({c: 0 for model in WALLS.values() for c in (*model.columns, *STREAM_COLUMNS)})
# What `readings_of` needs and may use, and the working variables that `water` leaves.
READINGS = ("surface_C", "cold_in_C", "cold_out_C", "flow_lpm")
STRETCHES = tuple(
    f"stretch_{name}" for name in ("kind", "start", "end", "emissivity", "widths", "outer_mm")
)
GEOMETRY = ("measured_length_mm", "sleeve_drop_K", *STRETCHES)
CALIBRATION = ("calibration", "is_at_rest", "camera_gain", "calibration_error_K")
SOLVED = ("solved_*", "bridged_water_C")
_ROUNDING_K = 1e-9
_PARTS = {"outlet_C": "degC", "heat_W": "W", "storage_W": "W", "wall_storage_W": "W"}


def session_rig(job: Job) -> Rig:
    """Refuses a session that has no tube. Its three parts, below, serve for any session."""
    return described_rig(job.settings, job)


def session_fluid(job: Job) -> Fluid:
    return described_fluid(job.settings.fluid, "fluid", job)


def session_tube(job: Job, data: xr.Dataset | None = None) -> Tube | None:
    """None unless the settings, with the length that the data may have, give all of it."""
    measured_mm = np.nan if data is None else single(data, "measured_length_mm", np.nan)
    tube = described_tube(job.settings, job, measured_mm)
    if tube is None or np.isnan(tube.turn_length):
        return None
    return tube if data is None else replace(tube, fluid=fluid_of(data, tube.fluid))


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


def single(data: xr.Dataset, name: str, usual: Any = None) -> Any:
    """A variable with no dimensions, though `Dataset.where` may since have given it some."""
    return data[name].item(data[name].isnull().values.argmin()) if name in data else usual


def wall_columns(data: xr.Dataset, wall: Wall) -> dict[str, Any]:
    return {name: data[name].values for name in wall.columns if name in data}


def fitting_tube(data: xr.Dataset, job: Job, rig: Rig) -> Tube:
    """The rig's tube, with its length if that was measured. Refuses data with other sets."""
    if data.sizes.get("coil_set", rig.tube.sets) != rig.tube.sets:
        raise job.refusal(
            f"rois lists {data.sizes['coil_set']}, but the exchanger has {rig.tube.sets} sets. "
            "List one ROI for each set, from the inlet."
        )
    tube = session_tube(job, data) if np.isnan(rig.tube.turn_length) else rig.tube
    if tube is None:
        raise job.refusal("exchanger lacks length_mm, and no stage has measured it. Add it.")
    return replace(tube, fluid=fluid_of(data, rig.tube.fluid))


def stretches_of(data: xr.Dataset, tube: Tube) -> tuple[Stretch, ...]:
    """Those that `centreline` found in the session's regions."""
    if "stretch_kind" not in data:
        return ()
    kinds, starts, ends, emissivities, seen, outer_mm = (
        data[name].isel(time=0, missing_dims="ignore").values for name in STRETCHES
    )
    widths = np.where(np.isnan(outer_mm), seen, outer_mm / 1000 / tube.outer_diameter)
    return tuple(map(Stretch, kinds, starts, ends, emissivities, widths))


def _wall_and_exposure(data: xr.Dataset, tube: Tube) -> tuple[Array, Exposure]:
    """The tube's own surface, which under a sleeve is not the one that was filmed."""
    wall_C, exposure = by_set(data, "surface_C"), Exposure(stretches_of(data, tube))
    if "sleeve_drop_K" not in data:
        return wall_C, exposure
    drop_K, insulated = by_set(data, "sleeve_drop_K"), exposure.share(tube.sets, "insulated")
    wall_C = wall_C + drop_K
    sleeve_C = sleeve_temperature(times(data), wall_C, drop_K, insulated)
    return wall_C, replace(exposure, sleeve_C=sleeve_C)


def readings_of(data: xr.Dataset, job: Job, rig: Rig) -> Readings:
    tube, against = fitting_tube(data, job, rig), single(data, "calibration", "none")
    if against not in ("none", "rest"):
        against = "offset" if single(data, "camera_gain", 1) == 1 else "line"
    wall_C, exposure = _wall_and_exposure(data, tube)
    return Readings(
        tube,
        times(data),
        liquid(data, "cold_in_C", tube.fluid),
        liquid(data, "cold_out_C", tube.fluid),
        flow_m3_s(data),
        wall_C,
        wall_columns(data, rig.wall),
        calibration=against,
        exposure=exposure,
        phases=phases_of(data, tube.fluid),
        flow_density=flow_density(data),
        from_rest=against == "rest" and bool(np.any(data.get("is_at_rest", False))),
        steady=is_solved(data) and bool(single(data, "solved_as_steady")),
    )


def is_solved(data: xr.Dataset) -> bool:
    """Whether ``water_C`` was measured through the wall, and not taken from anywhere else."""
    return bool(single(data, "solved_through_wall", False))


def solving_wall(data: xr.Dataset, rig: Rig) -> Wall:
    return rig.wall if is_solved(data) else Unmeasured()


def with_solution(data: xr.Dataset, solution: Solution, facts: dict[str, Any]) -> xr.Dataset:
    """Leaves what the balance needs of a solution. ``solution_of`` reads it back."""
    parts = {name: values for name in _PARTS if (values := getattr(solution, name)) is not None}
    if solution.enthalpy is not None:
        parts |= {"inlet_enthalpy": solution.enthalpy[:, 0], "enthalpy": solution.enthalpy[:, 1:]}
    return data.assign(
        {
            f"solved_{name}": working(BY_SET[: np.ndim(v)], v, _PARTS.get(name, "1"), name)
            for name, v in (parts | facts).items()
        }
    )


def without_solution(data: xr.Dataset) -> xr.Dataset:
    """For a stage that gives ``water_C`` anew."""
    ours = [
        n
        for n, v in data.items()
        if str(n).startswith(("solved_", "record_")) and "working" in v.attrs
    ]
    return data.drop_vars(ours)


def solution_of(data: xr.Dataset) -> Solution:
    """At the rows that the data now have, with the gaps in ``water_C`` bridged if it was solved."""
    water_C = by_set(data, "water_C")
    if not is_solved(data):
        return Solution.unmeasured(water_C)
    bridged_C = by_set(data, "bridged_water_C")
    if np.isnan(water_C).any():
        water_C = np.where(np.isnan(water_C), bridged_C, water_C)
    parts = {name: data.get(f"solved_{name}") for name in _PARTS}
    if (np.abs(water_C - bridged_C) > _ROUNDING_K).any():
        # A later stage has changed the profile, so what it stores must be worked out again.
        parts["storage_W"] = None
    found: dict[str, Any] = {
        name: v.transpose("time", ...).values for name, v in parts.items() if v is not None
    }
    if "solved_enthalpy" in data:
        enthalpy = data["solved_inlet_enthalpy"].values, by_set(data, "solved_enthalpy")
        found["enthalpy"] = np.column_stack(enthalpy)
    return Solution(water_C, **found)


def with_record(data: xr.Dataset, names: Iterable[str], fitted: Fitted) -> xr.Dataset:
    """Keeps these variables and the fit as they were solved, at no cost in memory.

    What was fitted to the whole run is as sure as the whole run makes it. So the uncertainty
    needs every row, even if a later stage keeps only some. ``record_of`` reads them back.
    """
    kept = {name: data[name].variable for name in ("time", *names) if name in data}
    for name, values in fitted.items():
        kept[f"fitted.{name}"] = xr.Variable(BY_SET[: np.ndim(values)], values)
    record = {
        f"record_{name}": working(
            tuple("record" if dim == "time" else str(dim) for dim in v.dims), v.values, "1", name
        )
        for name, v in kept.items()
    }
    rows = working("time", np.arange(data.sizes["time"]), "1", "Row of the record")
    return data.assign(record).assign(solved_row=rows)


def record_of(data: xr.Dataset) -> tuple[xr.Dataset, Array, Fitted, Indices | slice]:
    """The data as they were solved, their profile and fit, and which of their rows are left."""
    if not is_solved(data):
        return data, by_set(data, "water_C"), {}, slice(None)
    kept = {
        str(name).removeprefix("record_"): variable.isel(time=0, missing_dims="ignore")
        for name, variable in data.variables.items()
        if str(name).startswith("record_") and "working" in variable.attrs
    }
    record = xr.Dataset(
        {n: (["time" if d == "record" else d for d in v.dims], v.values) for n, v in kept.items()}
    )
    fitted = {n.removeprefix("fitted."): v.values[()] for n, v in kept.items() if "fitted." in n}
    rows = np.rint(data["solved_row"].values).astype(int)
    is_whole = np.array_equal(rows, np.arange(record.sizes["time"]))
    return record, by_set(record, "bridged_water_C"), fitted, slice(None) if is_whole else rows

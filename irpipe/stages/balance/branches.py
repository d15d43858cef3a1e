"""The `branches` stage: how tubes in parallel share the flow, and the whole rig's balance."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from irpipe._common.arrays import Array
from irpipe._common.branches import EACH
from irpipe._common.labels import labelled, scalar, working
from irpipe._common.notes import Notes
from irpipe._common.signals import nanmean
from irpipe.engine.branches import Branches
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.readers.logs.coil import branch_columns
from irpipe.rig.build import FLUID_KEYS, TUBE_KEYS, Rig, wall_keys
from irpipe.settings import Settings
from irpipe.stages._shared import draws as rated
from irpipe.stages._shared import rig as shared
from irpipe.stages._shared.steady import limit_label
from irpipe.stages.balance.response import with_balance
from irpipe.thermal.branches.outlets import branch_outlets, branch_totals
from irpipe.thermal.branches.shares import Measured, Shares, check_even_flow, flow_shares
from irpipe.thermal.branches.signs import Errors, Harp
from irpipe.thermal.exchange import M3_S_PER_LPM, ratio
from irpipe.thermal.exposure import Exposure
from irpipe.thermal.fluids import boiling_point
from irpipe.thermal.walls.base import COVERAGE, Readings, Wall

# A branch is cut into this many stations, which is enough to tell a flaw from a slope.
_STATIONS = 32
_NEAR_BOILING_K = 1.0
_ACCURACIES = ("camera_scatter_K", "emissivity", "convection_fraction", "room_K")


def _keys(settings: Settings) -> list[str]:
    if not settings.branches:
        return []
    accuracies = (f"accuracy.{key}" for key in (*_ACCURACIES, "camera_K", "camera_drift_K"))
    return [*TUBE_KEYS, *FLUID_KEYS, *wall_keys(settings), *rated.RATING_KEYS, *accuracies]


@built_in(
    "branches",
    "balance",
    needs=(*shared.READINGS, "centreline_C"),
    # The log may have a column for any branch, under that branch's name.
    may_use=("*",),
    settings=(_keys,),
)
def branches(
    data: xr.Dataset, job: Job, *, tolerance: Annotated[float, Field(ge=0, lt=1)] = 0.15
) -> xr.Dataset:
    """With `rois.paths`, each branch's share of the flow, its outlet and its heat.

    `Even flow` fails for a branch whose flow is surely further than ``tolerance`` from the median
    branch's, as a share of that. The later stages then treat each branch as a single tube.
    """
    if not (names := job.settings.branches):
        return data
    each, wall = Branches(job), shared.session_wall(job)
    views = each.split(data)
    rigs: list[Rig] = [shared.session_rig(one) for one in each.jobs]
    readings = list(map(shared.readings_of, views, each.jobs, rigs))
    each.report()
    _check_one_phase(job, readings[0])
    harp, measured = _harp(data, job, wall, views, readings), _measured(data, names)
    _state_assumptions(job, harp)
    shares = flow_shares(harp, job, measured)
    is_out = check_even_flow(names, shares, tolerance, job)

    lag_s = getattr(job.settings.exchanger, "outlet_lag_s", None)
    outlets_C = branch_outlets(harp, shares.guess, lag_s)
    outlets_C = np.where(np.isnan(measured.outlet_C), outlets_C, measured.outlet_C)
    stated = job.settings.accuracy
    totals = branch_totals(harp, shares, outlets_C, measured, stated.heat_capacity_fraction, job)
    flow_lpm = shares.share * harp.late(harp.flow) / M3_S_PER_LPM
    flow_limit = np.hypot(ratio(shares.limit, shares.share), stated.flow_fraction) * flow_lpm
    flow_limit[shares.dead] = shares.limit[shares.dead] * harp.late(harp.flow) / M3_S_PER_LPM
    data = with_balance(
        data, job, unit := rated.session_exchanger(data, job), unit.cold.uncertainty_kW
    )
    data = data.assign(
        _column("flow_share", "1", "Share of the flow", shares.share, shares.limit)
        | _column("flow_lpm", "L/min", "Flow in the branch", flow_lpm, flow_limit)
        | _column("outlet_C", "degC", "Branch's outlet", totals.outlet_C, totals.outlet_limit_K)
        | _column("heat_W", "W", "Heat that the branch's fluid gains", *totals[2:4])
        | _column("is_out", "1", "Has too much or too little flow", is_out)
        | _column("contact", "1", "Start's excess over the room, over the median", shares.contact)
    )
    method = " and ".join(shares.used) or "none"
    data = data.assign(
        flow_share_method=scalar(method, "1", "What told the branches' flows apart"),
        flow_share_time_s=scalar(
            float(harp.late(harp.time_s)), "s", "Time that branches.csv describes"
        ),
        branch_profile_C=labelled(
            ("branch", "position"),
            nanmean(
                data["centreline_C"].transpose("branch", "time", ...).values[:, harp.late_rows], 1
            ),
            "degC",
            "Centreline at the time that branches.csv describes",
        ),
    )
    return data.assign(_for_each_tube(data, wall, harp, shares, outlets_C, totals.outlet_limit_K))


def _check_one_phase(job: Job, readings: Readings) -> None:
    if (phases := readings.phases) is None:
        return
    boils_C = boiling_point(shared.session_fluid(job), float(np.median(phases.pressure_bar)))
    above_K = np.array([readings.inlet_C, readings.outlet_C])[:, readings.flowing] - boils_C
    if not any((side * above_K < _NEAR_BOILING_K).mean() < 0.25 for side in (1, -1)):
        raise job.refusal(
            "rois.paths gives several branches, but the fluid boils or condenses in them, so their "
            "temperatures do not show their shares of the flow. For the profiles alone, use "
            "`pipeline: surface`."
        )


def _harp(
    data: xr.Dataset,
    job: Job,
    wall: Wall,
    views: Sequence[xr.Dataset],
    readings: Sequence[Readings],
) -> Harp:
    first, stated = readings[0], job.settings.accuracy
    logged = wall.prepare(first, Notes()).logged
    camera_K = stated.camera_drift_K if all(one.calibrated for one in readings) else stated.camera_K
    limits = (
        *(stated.temperature_K, stated.flow_fraction, stated.camera_scatter_K),
        *(np.hypot(camera_K, stated.room_K), stated.emissivity / wall.emissivity),
        stated.convection_fraction,
    )
    surfaces = [_stations(view, one) for view, one in zip(views, readings, strict=True)]
    count = surfaces[0].shape[1]
    in_sets = ((np.arange(count) + 0.5) / count * first.tube.sets).astype(int)
    exposure = np.array([_exposure(wall, one, logged["room_C"])[in_sets] for one in readings])
    return Harp(
        job.settings.branches,
        [one.tube for one in readings],
        *(first.time_s, first.inlet_C, first.outlet_C, first.flow, logged["room_C"]),
        np.stack(surfaces, axis=1),
        Errors(*(limit / COVERAGE for limit in limits)),
        wall.emissivity,
        exposure,
        logged.get("power_W"),
    )


def _stations(view: xr.Dataset, readings: Readings) -> Array:
    """The centreline's means over equal stretches, as (row, station). NaN where it is covered."""
    line_C, position = view["centreline_C"].transpose("time", ...).values, view["position"].values
    count, sets = min(_STATIONS, position.size), readings.tube.sets
    edges = np.searchsorted(position, np.linspace(0, sets, count + 1))
    means_C = np.add.reduceat(line_C, edges[:-1].clip(max=position.size - 1), axis=1)
    means_C = ratio(means_C, np.diff(edges).astype(np.float32))
    middles, margin = (np.arange(count) + 0.5) * sets / count, sets / count
    for one in readings.exposure.stretches:
        if one.kind != "finish":
            means_C[:, (middles > one.start - margin) & (middles < one.end + margin)] = np.nan
    if readings.calibration == "rest":
        # The offsets that are taken at rest are added only to the sets.
        means_C += np.nan_to_num(nanmean(view["set_offset_K"].values))
    return means_C


def _exposure(wall: Wall, readings: Readings, room_C: Array) -> Array:
    """What each set exchanges with the room, over what it would as a plain and bare tube."""
    tube, areas = readings.tube, wall.areas(readings.tube)
    if not readings.exposure.stretches:
        return areas
    plain = Exposure().flux(tube, readings.wall_C, room_C, wall.emissivity, 1.0)
    own = wall.room_flux(readings, room_C)
    found = ratio(nanmean(own * plain, axis=0), nanmean(plain**2 + 0 * own, axis=0))
    return np.where(found > 0, found, areas)


def _measured(data: xr.Dataset, names: Sequence[str]) -> Measured:
    nothing = np.full(data.sizes["time"], np.nan)
    flow_lpm, outlet_C = (
        np.column_stack([np.asarray(data.get(column, nothing), float) for column in columns])
        for columns in zip(*map(branch_columns, names), strict=True)
    )
    return Measured(flow_lpm * M3_S_PER_LPM, outlet_C)


def _state_assumptions(job: Job, harp: Harp) -> None:
    job.assume(
        "The branches are built alike: they have one inlet temperature, and each length of them "
        "has the same bore, wall, heat capacity and exposure to the room.",
        "rois.paths",
    )
    job.assume(
        "The log's flow and outlet are those of all the branches together, and each branch keeps "
        "its share of the flow throughout the run.",
        "log.columns",
    )
    if harp.power_W is not None:
        job.assume(
            "The logged power is that of all the branches together, and each has the same power "
            "for a unit of its length.",
            "log.constants.power_W",
        )


def _column(
    column: str, unit: str, words: str, values: np.ndarray, limit: Array | None = None
) -> dict[str, xr.Variable]:
    """A column of branches.csv, followed by its 95 % limit if it has one."""

    def named(column: str) -> str:
        return column if column.startswith("flow_share") else f"branch_{column}"

    found = {
        named(column): labelled("branch", values, unit, words, table="branches", column=column)
    }
    if limit is not None:
        own, unit, words = limit_label(column, unit, words)
        own = "flow_uncertainty_lpm" if column == "flow_lpm" else own
        found[named(column)].attrs["ancillary_variables"] = named(own)
        found |= _column(own, unit, words, np.where(np.isnan(values), np.nan, limit))
    return found


def _for_each_tube(
    data: xr.Dataset, wall: Wall, harp: Harp, shares: Shares, outlets_C: Array, limit_K: Array
) -> dict[str, xr.Variable]:
    """What the later stages take for each branch's log, and how much less sure that is."""
    by_row = ("branch", "time")
    flow_lpm = np.outer(shares.guess, data["flow_lpm"].values)
    found = {
        "flow_lpm": labelled(by_row, flow_lpm, "L/min", "Flow that the branch's sets rest on"),
        "cold_out_C": labelled(by_row, outlets_C.T, "degC", "Outlet of the branch"),
    }
    if "mass_flow_kg_s" in data:
        mass_flow = np.outer(shares.guess, data["mass_flow_kg_s"].values)
        found["mass_flow_kg_s"] = labelled(by_row, mass_flow, "kg/s", "Mass flow in the branch")
    for name in (name for name in wall.totals if name in data):
        part = np.outer(harp.lengths / harp.lengths.sum(), data[name].values)
        found[name] = working(by_row, part, data[name].attrs["units"], "The branch's part")
    # Under a heater the fluid follows from the flow, and otherwise from the outlet.
    if wall.imposes_heat:
        doubt = np.nan_to_num(ratio(shares.limit, shares.share), nan=0.5)
        found["flow_doubt"] = working("branch", doubt, "1", "Limit of the share, as a share of it")
    else:
        found["outlet_doubt_K"] = working("branch", np.nan_to_num(limit_K), "K", "Outlet's limit")
    return {f"{EACH}{name}": variable for name, variable in found.items()}

"""The energy balance of each set and of the whole unit, its uncertainty, and its weak sets."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar, working
from irpipe._common.notes import Notes
from irpipe._common.signals import nanmean
from irpipe._common.words import named_sets
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.rig.build import FLUID_KEYS, TUBE_KEYS, WALL_KEY, Rig
from irpipe.stages._shared import draws as rated
from irpipe.stages._shared import rig as shared
from irpipe.stages._shared.draws import balance_column
from irpipe.stages._shared.phases import flow_density, is_two_phase, two_phase_stretch
from irpipe.stages._shared.rig import BY_SET, CALIBRATION, READINGS, SOLVED, by_set, session_rig
from irpipe.stages._shared.steady import limit_label, steady_sets
from irpipe.thermal import balance as physics
from irpipe.thermal.convection import transition_reynolds
from irpipe.thermal.diagnosis import check_even_heat, flow_regime, weak_sets
from irpipe.thermal.exchange import ratio
from irpipe.thermal.exposure import Exposure
from irpipe.thermal.flow import is_flowing
from irpipe.thermal.series import Differentiator, running_total
from irpipe.thermal.uncertainty import HEAT_RATES, camera_errors, surface_limit, uncertainties
from irpipe.thermal.walls.base import USUAL_ROOM_C, Errors, Readings, Result

HEAT = ("flow_kW", "storage_kW", "total_kW", "set_total_kW", "effectiveness")
_TERMS = {"flow": "Heat carried off by", "storage": "Heat stored in", "total": "Heat into"}
# Each figure of the sets at steady state, and the variable whose rows it is the mean of.
_STEADY = {"set_steady_kW": "set_total_kW", "set_resistance_K_W": "resistance_K_W"}
_CAMERA_KEYS = ("camera_scatter_K", "emissivity", "convection_fraction")


@built_in(
    "balance",
    "balance",
    needs=("water_C", *READINGS),
    may_use=(
        "set_ua_W_K",
        *SOLVED,
        *CALIBRATION,
        *shared.GEOMETRY,
        *shared.WALL_COLUMNS,
        *rated.RATING_MAY_USE,
    ),
    gives=(*HEAT, *_STEADY, "metal_storage_kW", "sets_are_steady"),
    settings=(*TUBE_KEYS, *FLUID_KEYS, WALL_KEY, *rated.RATING_KEYS),
    opens={"rig": session_rig},
    per_branch=True,
)
def balance(
    data: xr.Dataset, job: Job, *, rig: Rig, method: Literal["full"] = "full"
) -> xr.Dataset:
    """Total is flow plus the fluid's storage. With the metal, the other stream and the shares."""
    readings, solution = shared.readings_of(data, job, rig), shared.solution_of(data)
    time_s, water_C, unseen = readings.time_s, solution.water_C, np.isnan(by_set(data, "water_C"))
    if time_s.size == 1:
        job.no_use_for(*rig.storage_keys)
    heat = physics.full_balance(readings, solution, physics.water_rate(readings, water_C))
    physics.describe_gaps(readings, heat, "The energy so far is bridged", job)
    data = data.assign(heat_rates(heat, unseen))
    draws = rated.session_draws(data, job)
    data = data.assign(rated.rating(rated.session_exchanger(data, job), draws, job))

    if (metal_W := solution.wall_storage_W) is None:
        metal_W, _ = physics.metal_storage(readings)
    wall = shared.solving_wall(data, rig)
    if wall.conductance in data:
        own = Result(by_set(data, str(wall.conductance)), "W/K", "UA")
        solution = replace(solution, results={str(wall.conductance): own})
    far_side = "the other stream" if wall.conductance else "the surface"
    resistance = physics.set_resistance(wall, readings, solution, heat.set_total)
    resistance[unseen] = np.nan
    data = data.assign(
        metal_storage_kW=balance_column(metal_W / 1000, "kW", "Heat stored in the metal"),
        recovered_kJ=balance_column(_so_far(time_s, heat.total), "kJ", "Heat recovered so far"),
        delivered_kJ=balance_column(_so_far(time_s, heat.flow), "kJ", "Heat carried off so far"),
        resistance_K_W=labelled(
            BY_SET, resistance, "K/W", f"Resistance from the fluid to {far_side}", table="coil_sets"
        ),
    )
    data = data.assign(rated.drain_side(rated.session_exchanger(data, job), draws, job))
    set_kW = by_set(data, "set_total_kW")
    filmed = np.isfinite(set_kW).sum(axis=1) > 0
    rows = physics.steady_rows_of_sets(time_s, filmed, draws.steady_rows, heat.total, metal_W, job)
    steady_kW = nanmean(set_kW[rows], axis=0)
    share = ratio(steady_kW, nanmean(heat.set_total.sum(axis=1)[rows]) / 1000)
    # Weighted by the heat, so that it is the mean temperature difference over the mean heat.
    across = resistance[rows] * set_kW[rows]
    steady_K_W = ratio(nanmean(across, axis=0), nanmean(set_kW[rows] + 0 * across, axis=0))
    flux = set_kW / readings.tube.wetted_area
    return data.assign(
        set_flux_kW_m2=labelled(
            BY_SET, flux, "kW/m2", "Flux on the wetted wall", table="coil_sets"
        ),
        set_steady_kW=labelled("coil_set", steady_kW, "kW", "Steady heat of the set"),
        set_share=labelled("coil_set", share, "1", "Share of steady heat"),
        set_resistance_K_W=labelled("coil_set", steady_K_W, "K/W", "Steady resistance"),
        sets_are_steady=labelled("time", rows, "1", "Row of the sets' steady figures"),
    )


def heat_rates(heat: physics.Balance, unseen: Mask) -> dict[str, xr.Variable]:
    """The three terms of each set and of the unit. The ``unseen`` sets are left empty."""
    rates = {}
    for term, words in _TERMS.items():
        set_kW = np.where(unseen, np.nan, getattr(heat, f"set_{term}") / 1000)
        rates[f"set_{term}_kW"] = labelled(
            BY_SET, set_kW, "kW", f"{words} the set's fluid", table="coil_sets", column=f"{term}_kW"
        )
        rates[f"{term}_kW"] = balance_column(getattr(heat, term) / 1000, "kW", f"{words} the fluid")
    exit_kW = labelled("time", heat.exit_flow / 1000, "kW", "Heat of the exit segment")
    return rates | {"exit_flow_kW": exit_kW}


def _so_far(time_s: Array, heat_W: Array) -> Array:
    return running_total(time_s, heat_W / 1000) if np.isfinite(heat_W).any() else heat_W


@built_in(
    "uncertainty",
    "balance",
    needs=("water_C", *READINGS, "set_total_kW", *_STEADY, "sets_are_steady"),
    # It adds to every heat rate, and to each result of the wall model's own.
    may_use=("*",),
    gives=("total_uncertainty_kW", "flow_uncertainty_kW", "water_uncertainty_K"),
    settings=(
        *(*TUBE_KEYS, *FLUID_KEYS, "surface.emissivity", "surface.reflected_C"),
        *(f"accuracy.{key}" for key in (*rated.SENSOR_KEYS, *_CAMERA_KEYS, "quality")),
        *("accuracy.camera_K", "accuracy.camera_drift_K"),
    ),
    opens={"rig": session_rig},
    per_branch=True,
)
def uncertainty(data: xr.Dataset, job: Job, *, rig: Rig) -> xr.Dataset:
    """The 95 % limit of every heat rate, fluid temperature and resistance.

    They follow from the `accuracy` section and the camera's own noise.
    """
    wall, (record, water_C, fitted, rows) = shared.solving_wall(data, rig), shared.record_of(data)
    # What it has to say of these readings, it said in `water`.
    readings = wall.prepare(shared.readings_of(record, job, rig), Notes())
    rate = physics.water_rate(readings, water_C)
    camera_key = "camera_drift_K" if readings.calibrated else "camera_K"
    keys = [*rated.SENSOR_KEYS, camera_key, *_CAMERA_KEYS, *wall.accuracies]
    if wall.imposes_heat:
        keys.remove("convection_fraction")
    rated.state_accuracies(job, keys + rated.phase_accuracies(data))
    errors = _errors(record, data, job, rig, readings, rate, camera_key)
    spreads = {}
    for key, spread in uncertainties(wall, readings, water_C, fitted, rate, errors).items():
        if key in (*HEAT_RATES, "metal_storage"):
            key, spread = f"{key}_kW", np.divide(spread, 1000, out=spread)
        spreads[key] = spread[rows]
    # The errors last, so a mean over the steady rows is no surer than one of them.
    for name, by_row in _STEADY.items():
        spreads[name] = nanmean(spreads[by_row][data["sets_are_steady"].values], axis=0)
    steady = np.zeros(readings.time_s.size, bool)
    steady[rows] = data["sets_are_steady"].values
    surface_K = surface_limit(readings.wall_C, errors, steady)
    added = {"surface_limit_K": working("coil_set", surface_K, "K", "Limit of the steady surface")}
    if shared.is_solved(data):
        place = np.arange(1, rig.tube.sets + 1) / (rig.tube.sets + 1)
        by_place_K = errors.sensor_K * np.hypot(place, 1 - place)
        spreads["linear_water_C"] = np.tile(by_place_K, (data.sizes["time"], 1))
    if (band_K := spreads.get("cold_out_predicted_C")) is not None:
        missed_K = np.abs(data["cold_out_predicted_C"].values - readings.outlet_C[rows])
        inside = nanmean((missed_K <= band_K)[readings.flowing[rows] & np.isfinite(missed_K)])
        added["outlet_coverage"] = scalar(
            float(inside), "1", "Share of outlets inside the predicted band"
        )
    for name, spread in spreads.items():
        added |= _linked(name, data.variables[name], spread)
    return data.assign(added)


def _errors(
    data: xr.Dataset,
    given: xr.Dataset,
    job: Job,
    rig: Rig,
    readings: Readings,
    rate: Differentiator,
    camera_key: str,
) -> Errors:
    stated, reflected_C = job.settings.accuracy, job.settings.surface.reflected_C
    reflected_C = USUAL_ROOM_C if reflected_C is None else reflected_C
    pivot_C, onset, set_K = camera_errors(
        readings,
        by_set(data, "surface_uncertainty_K") if "surface_uncertainty_K" in data else 0.0,
        stated.camera_scatter_K,
        reflected_C,
    )
    optics = reflected_C, rig.wall.emissivity, stated.emissivity, getattr(stated, camera_key)
    set_K = np.hypot(set_K, readings.exposure.surface_doubt(readings.wall_C, *optics), out=set_K)
    left_K = shared.single(data, "calibration_error_K", 0.0)
    return Errors(
        sensor_K=stated.temperature_K,
        flow_fraction=float(np.hypot(stated.flow_fraction, shared.single(given, "flow_doubt", 0))),
        heat_capacity_fraction=stated.heat_capacity_fraction,
        convection_fraction=stated.convection_fraction,
        quality=stated.quality,
        camera_K=float(np.hypot(getattr(stated, camera_key), left_K)),
        scatter_K=stated.camera_scatter_K,
        emissivity_fraction=stated.emissivity / rig.wall.emissivity,
        pivot_C=pivot_C,
        onset=onset,
        onset_rate=np.nan_to_num(rate(onset)),
        set_K=set_K,
        outlet_K=shared.single(given, "outlet_doubt_K", 0.0),
    )


def _linked(name: str, variable: xr.Variable, spread: Array) -> dict[str, xr.Variable]:
    """A variable and its uncertainty, which goes in the same table and has the same gaps."""
    spread_name, unit, words = limit_label(
        name, variable.attrs["units"], variable.attrs["long_name"]
    )
    variable = variable.copy(deep=False)
    variable.attrs["ancillary_variables"] = spread_name
    spread[np.isnan(variable.values)] = np.nan
    uncertain = labelled(
        tuple(map(str, variable.dims)),
        spread,
        unit,
        words,
        table=variable.attrs.get("csv_table"),
        column=spread_name.removeprefix("set_") if "csv_column" in variable.attrs else None,
    )
    return {name: variable, spread_name: uncertain}


@built_in(
    "diagnosis",
    "summary",
    needs=(*_STEADY, "sets_are_steady", "water_C", *READINGS),
    # The table of steady sets has each result of the wall model's own.
    may_use=("*",),
    gives=("set_is_weak", "flow_regime"),
    settings=(*TUBE_KEYS, "fluid", WALL_KEY, "accuracy.camera_scatter_K"),
    opens={"rig": session_rig},
    per_branch=True,
)
def diagnosis(data: xr.Dataset, job: Job, *, rig: Rig) -> xr.Dataset:
    """Makes steady_sets.csv, points out weak sets, and says which flow regime applies."""
    tube, rows = shared.fitting_tube(data, job, rig), data["sets_are_steady"].values
    # A set that was declared to differ is not weak for differing.
    differs = Exposure(shared.stretches_of(data, tube)).differs(tube.sets)
    areas = np.where(differs, np.nan, rig.wall.areas(tube) / rig.wall.areas(tube).mean())
    partly, wholly = is_two_phase(data)
    if boils := bool(partly[rows].any()):
        # Vapour and liquid pass less heat than a boiling mixture does, which is no fault.
        areas[~wholly[rows].all(axis=0)] = np.nan
    relative, weak, fault = weak_sets(
        rig.wall,
        # A set that is as weak in the references belongs to the design.
        1000
        * data["set_steady_kW"].values
        / areas
        / np.asarray(data.get("design_heat_share", 1.0)),
        1000 * np.asarray(data.get("set_steady_uncertainty_kW", 0.0)) / areas,
        data["set_resistance_K_W"].values * areas - np.asarray(data.get("design_excess_K_W", 0.0)),
        job.settings.accuracy.camera_scatter_K,
    )
    if rig.wall.imposes_heat and shared.is_solved(data):
        weak[:] = False
    elif not fault and not shared.is_solved(data):
        cause = "The fluid is taken as linear, which gives every set the same heat."
        job.check("Even heat", None, cause)
    elif not rows.any():
        job.check("Even heat", None, "The camera saw no steady state in which to compare the sets.")
    else:
        doubt = shared.single(data, "solved_with_doubt")
        check_even_heat(rig.wall, relative, fault, doubt, job, int(differs.sum()))

    flows = shared.flow_m3_s(data)
    rows = rows if rows.any() else is_flowing(shared.times(data), flows)
    ends_C = np.array([shared.liquid(data, end, tube.fluid) for end in ("cold_in_C", "cold_out_C")])
    flow, ends_C = float(nanmean(flows[rows])), nanmean(ends_C[:, rows], axis=1)
    if (density := flow_density(data)) is not None:
        flow = float(nanmean((flows * density)[rows]) / tube.fluid.density(ends_C.mean()))
    if boils:
        regime, reynolds, note = "two-phase", np.nan, "The correlations are for one phase only."
        job.check("Flow regime", None, f"The fluid reaches saturation. {note}")
    else:
        regime, reynolds, note = flow_regime(tube, rig.wall, flow, ends_C, job)
    [branch] = rig.branches
    return data.assign(steady_sets(data, branch, tube) | two_phase_stretch(data, tube)).assign(
        set_relative_heat=labelled("coil_set", relative, "1", "Steady heat over the neighbours'"),
        set_is_weak=labelled("coil_set", weak, "1", "Passes heat much worse than its neighbours"),
        weak_sets=scalar(named_sets(weak) if weak.any() else "none", "1", "Weak sets"),
        flow_regime=scalar(regime, "1", "Flow regime"),
        reynolds=scalar(reynolds, "1", "Reynolds number"),
        transition_reynolds=scalar(
            transition_reynolds(tube), "1", "Reynolds number of the transition"
        ),
        correlation_range=scalar(note, "1", "Range of the convection correlations"),
    )

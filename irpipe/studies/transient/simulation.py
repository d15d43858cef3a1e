"""A simulation's results over a log's rows or a table's draws, and what they rest on."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import interpolate_gaps
from irpipe._common.words import listed, when
from irpipe.engine.job import Job
from irpipe.studies.campaign.analysis import SAME_FLOW
from irpipe.studies.transient.file import ModelFile
from irpipe.studies.transient.identify import lasting, rms
from irpipe.studies.transient.log import has, initial_temperature, read_inlets
from irpipe.studies.transient.solver import (
    STOPPED,
    draw_energies,
    outlet_uncertainty,
    respond,
    usual_step,
    with_uncertainty,
)
from irpipe.studies.transient.unit import Inlets, Unit, from_draws, from_log
from irpipe.thermal.exchange import M3_S_PER_LPM, ratio

_PER_SI = {"kW": 1e-3, "kJ": 1e-3, "kWh": 1 / 3.6e6}
_BY_SET = ("time", "coil_set")
# Each result's name, the model's name for it, its unit and its meaning.
_HEATS = (
    ("flow_kW", "flow_W", "kW", "Heat carried off by the cold water"),
    ("total_kW", "wall_W", "kW", "Heat into the cold water"),
    ("drain_kW", "drain_W", "kW", "Heat given up by the drain water"),
    ("recovered_kJ", "recovered_J", "kJ", "Heat recovered since the first row"),
    ("drain_kJ", "drain_J", "kJ", "Heat given up by the drain since the first row"),
    ("stored_kJ", "stored_J", "kJ", "Rise in the unit's heat since the first row"),
)
_OUTLETS = (
    ("cold_out_predicted_C", "cold_out_C", "degC", "Predicted cold outlet"),
    ("hot_out_predicted_C", "hot_out_C", "degC", "Predicted drain outlet"),
)
_SETS = (
    ("water_C", "water_C", "degC", "Water in the coil"),
    ("metal_C", "metal_C", "degC", "Metal"),
    ("film_C", "film_C", "degC", "Drain film"),
)
_EACH_DRAW = (
    ("draw_recovered_kJ", "recovered_J", "kJ", "Heat recovered by the draw"),
    ("draw_steady_kJ", "steady_J", "kJ", "Heat that a steady model claims for the draw"),
    ("draw_drain_kJ", "drain_J", "kJ", "Heat given up by the draw's drain water"),
)
_ALL_DRAWS = (
    ("recovered_kWh", "all_recovered_J", "kWh", "Heat recovered"),
    ("steady_kWh", "all_steady_J", "kWh", "Heat that a steady model claims"),
    ("drain_kWh", "all_drain_J", "kWh", "Heat given up by the drain water"),
    ("recovered_over_steady", "over_steady", "1", "Heat recovered over the steady claim"),
)

# A valve passes through every flow as it opens, so this share of the water may be out of range.
_PASSING = 0.02
# Water's viscosity changes by a third in this much, and a coil's h by over a tenth.
_SAME_TEMPERATURE_K = 15.0


def over_time(data: xr.Dataset, job: Job, model: ModelFile) -> xr.Dataset:
    unit, time = model.as_unit(), data["time"].values.astype(float)
    initial_C = initial_temperature(data, job)
    inlets, heat_capacity = read_inlets(data, job, initial_C)
    if (gaps := np.isnan(inlets[:4]).any(axis=0)).any():
        job.warn(f"An inlet or a flow is missing at {when(time, gaps)}, and was interpolated.")
    conditions = from_log(time, inlets, heat_capacity, usual_step(unit, heat_capacity[0]))
    inlets = conditions.at_rows
    running = np.array(inlets[2:4]) > STOPPED * unit.reference_flow
    _state(data, job, model, inlets, np.gradient(time), stands=not running.any(axis=0).all())

    sets = np.arange(1, model.sets + 1)
    places = (sets - 0.5) / model.sets
    values, limits = with_uncertainty(
        unit, lambda u: vars(respond(u, conditions, initial_C, places))
    )
    sensor_K = job.settings.accuracy.temperature_K
    for (_, key, *_), residual_K in zip(_OUTLETS, model.residuals_K, strict=True):
        limits[key] = outlet_uncertainty(limits[key], residual_K, sensor_K)
    stored_kW = (values["wall_W"] - values["flow_W"]) / 1000
    storage = labelled("time", stored_kW, "kW", "Heat into the water held", table="balance")
    in_all, in_all_limit = ({"all_recovered_J": one["recovered_J"][-1]} for one in (values, limits))
    for name in data.data_vars:
        if name != "timestamp":
            data[name].attrs["csv_table"] = "balance"
    return data.assign_coords(coil_set=labelled("coil_set", sets, "1", "Set")).assign(
        _variables(_OUTLETS + _HEATS, values, limits, ("time",), "balance")
        | {"storage_kW": storage}
        | _variables(_SETS, values, limits, _BY_SET, "coil_sets")
        | _variables(_ALL_DRAWS[:1], in_all, in_all_limit)
        | _compared(data, job, values, limits, running)
    )


def over_draws(data: xr.Dataset, job: Job, model: ModelFile) -> xr.Dataset:
    unit, start, duration = model.as_unit(), data["start_s"].values, data["duration_s"].values
    initial_C = initial_temperature(data, job)
    inlets, heat_capacity = read_inlets(data, job, initial_C)
    inlets = inlets._replace(room_C=interpolate_gaps(start, inlets.room_C))
    _state(data, job, model, inlets, duration, stands=start.size > 1)
    job.assume(
        "Each draw's water is at its stated temperatures from its first moment.",
        "log (with a row for each moment)",
    )
    job.no_use_for("accuracy.temperature_K")
    conditions = from_draws(start, duration, inlets, heat_capacity)

    def energies(variant: Unit) -> dict[str, Array]:
        each = draw_energies(variant, conditions, initial_C)
        totals = {f"all_{name}": np.asarray(heat.sum()) for name, heat in each.items()}
        share = ratio(totals["all_recovered_J"], totals["all_steady_J"])
        return each | totals | {"over_steady": share}

    values, limits = with_uncertainty(unit, energies)
    return data.assign(
        _variables(_EACH_DRAW, values, limits, ("draw",), "draws")
        | _variables(_ALL_DRAWS, values, limits)
    )


def _state(
    data: xr.Dataset, job: Job, model: ModelFile, inlets: Inlets, seconds: Array, stands: bool
) -> None:
    """States what a simulation rests on. ``stands`` is whether the flow ever stops."""
    for sentence in model.assumptions:
        job.assume(sentence, "model")
    if unfit := [test.session for test in model.used if not test.fits]:
        job.warn(
            f"The model does not fit {listed(unfit)}, on which it was fitted, so its predictions "
            "and their band cannot be trusted."
        )
    given = job.settings.exchanger
    sets, preset = getattr(given, "sets", model.sets), getattr(given, "preset", None)
    if sets != model.sets or not model.unit.startswith(preset or ""):
        job.warn(f"exchanger is not known to be the model's unit. {model.unit} is simulated.")
    check_range(model, job, inlets, seconds)
    if stands and (standby := model.parameters["standby_time"]).basis == "assumed":
        job.assume(
            "With no flow the unit relaxes to the room, at an assumed rate: a time constant of "
            f"{standby.value / 60:.3g} minutes.",
            "model (its standby_time)",
        )
    if stands and not has(data, "room_C"):
        job.assume(f"The room is at {inlets.room_C[0]:.1f} C.", "log.constants.room_C")


def _variables(
    wanted: tuple[tuple[str, str, str, str], ...],
    values: Mapping[str, Array],
    limits: Mapping[str, Array],
    dims: tuple[str, ...] = (),
    table: str | None = None,
) -> dict[str, xr.Variable]:
    """Each figure, followed by its uncertainty."""
    found = {}
    for name, key, unit, words in wanted:
        scale, limit_unit = _PER_SI.get(unit, 1.0), unit.replace("degC", "K")
        stem = name if unit == "1" else name.rpartition("_")[0]
        limit = f"{stem}_uncertainty_{limit_unit}".removesuffix("_1")
        found[name] = labelled(
            dims, values[key] * scale, unit, words, headline=not dims, uncertainty=limit
        )
        found[limit] = labelled(dims, limits[key] * scale, limit_unit, f"{words}: uncertainty")
    for name, variable in found.items() if table else ():
        variable.attrs |= {"csv_table": table, "csv_column": name.removeprefix("draw_")}
    return found


def _compared(
    data: xr.Dataset,
    job: Job,
    values: Mapping[str, Array],
    limits: Mapping[str, Array],
    running: Mask,
) -> dict[str, xr.Variable]:
    """Each outlet against its sensor, while its stream flows."""
    found = {}
    for (_, name, _, words), flowing in zip(_OUTLETS, running, strict=True):
        words, stem = words.removeprefix("Predicted "), name.removesuffix("_C")
        error_K = values[name] - data[name].values if name in data else np.nan * flowing
        rows = flowing & np.isfinite(error_K)
        if not rows.any():
            job.check(words.capitalize(), None, f"The log has no {name} to compare with.")
            continue
        error_K, band_K = error_K[rows], limits[name][rows]
        held = float(np.mean(np.abs(error_K) <= band_K))
        agrees = lasting(error_K / band_K) <= 1
        detail = (
            f"The predicted {words} is {rms(error_K):.2f} K RMS from its sensor, and its band "
            f"holds {held:.0%} of the readings."
        )
        job.check(words.capitalize(), agrees, detail)
        if not agrees:
            job.warn(
                f"The model does not fit this run. {detail} The drain may not wet the whole pipe, "
                "or initial_C, a flow or the unit may not be as given."
            )
        found[f"{stem}_error_K"] = scalar(
            rms(error_K), "K", f"Predicted {words} less measured, RMS", headline=True
        )
        found[f"{stem}_in_band"] = scalar(held, "1", f"Share of the {words}'s readings in the band")
    return found


def check_range(model: ModelFile, job: Job, inlets: Inlets, seconds: Array) -> None:
    """``seconds`` is how long each row of the inlets lasts."""
    cold, hot = inlets.cold_flow / M3_S_PER_LPM, inlets.hot_flow / M3_S_PER_LPM
    least = STOPPED * model.reference_flow_lpm
    water = np.nan_to_num(np.fmax(cold, hot) * seconds) * (np.fmax(cold, hot) > least)

    def matters(rows: Mask) -> bool:
        return bool(water[rows].sum() > _PASSING * water.sum())

    def outside(values: Array, known: Array, slack: float = SAME_FLOW) -> Mask:
        return (values < np.min(known) * (1 - slack)) | (values > np.max(known) * (1 + slack))

    def beyond(known: Array) -> Mask:
        return (outside(cold, known) & (cold > least)) | (outside(hot, known) & (hot > least))

    tested = np.array([(test.flow_lpm, test.hot_flow_lpm) for test in model.used])
    known_lpm = np.array(model.known_flow_lpm)
    problems = []
    if matters(rows := beyond(known_lpm)):
        flows = np.append(cold[rows], hot[rows])
        flows = flows[outside(flows, known_lpm) & (flows > least)]
        problems.append(
            f"The flow is outside the {model.known_flows} that the model is known for, at "
            f"{_span(flows)} L/min, so the results there are extrapolated."
        )
    elif matters(beyond(tested)):
        job.assume(
            "The drain wets the whole pipe at flows that this unit was not tested at. "
            "Published 4-inch drains did not below 9 L/min, and recovered up to 30 % less.",
            "model (fitted on those flows too)",
        )
    ratio = np.where(np.minimum(cold, hot) > least, hot / np.fmax(cold, least), np.nan)
    if matters(rows := outside(ratio, tested[:, 1] / tested[:, 0], 2 * SAME_FLOW)):
        problems.append(
            f"The drain's flow is {_span(ratio[rows])} times the cold flow, outside what the "
            "model was fitted on. How UA divides between the two sides is then largely assumed."
        )
    for name, values in (("cold_in_C", inlets.cold_C), ("hot_in_C", inlets.hot_C)):
        known = np.array([getattr(test, name) for test in model.used])
        # The water that stood in the pipes comes first in every draw, so only the usual counts.
        far = np.abs(values[:, None] - known).min(axis=1) > _SAME_TEMPERATURE_K
        if water[far].sum() > water.sum() / 4:
            problems.append(
                f"{name} is {_span(values[far])} C, far outside the {_span(known)} C of the tests. "
                "The model's conductances do not change with temperature, as real ones do."
            )
    for problem in problems:
        job.warn(problem)
    inside = "The flows and inlets are those that the model is known for."
    job.check("Known range", not problems, " ".join(problems) or inside)


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))

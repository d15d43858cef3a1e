"""A session's draws, and the rating of its unit in each, for the stages that make a balance."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar, working
from irpipe._common.signals import nanmean
from irpipe._common.words import counted
from irpipe.engine.job import Job
from irpipe.rig.build import FLUID_KEYS, OTHER_FLUID_KEYS, WALL_KEY, described_other_fluid
from irpipe.stages._shared.phases import PHASES, fluid_of, phases_of
from irpipe.stages._shared.rig import (
    WALL_COLUMNS,
    session_fluid,
    session_wall,
    single,
    times,
    wall_columns,
)
from irpipe.thermal.fluids import WATER, Fluid
from irpipe.thermal.rating import (
    Capacity,
    Closure,
    Exchanger,
    Rated,
    by_enthalpy,
    check_closure,
    closure_of,
    describe_rating,
    logged_streams,
    rate_draw,
)
from irpipe.thermal.response.draws import Readings, after_dead_times, find_draws, warn_of_the_meter
from irpipe.thermal.response.steady import Draws, best_draw, steady_draw

# What the tube's own stream needs of a log.
LOGGED = ("cold_in_C", "cold_out_C", "flow_lpm")
SENSOR_KEYS = ("temperature_K", "flow_fraction", "heat_capacity_fraction")
# For a stage to declare: the settings of the two streams, and those of a whole rating.
STREAM_KEYS = (WALL_KEY, *(f"accuracy.{key}" for key in SENSOR_KEYS))
UNIT_KEYS = (*STREAM_KEYS, "exchanger.kind", "exchanger.arrangement")
RATING_KEYS = (*UNIT_KEYS, *FLUID_KEYS, *OTHER_FLUID_KEYS, "draws")
_COLUMNS = fields(Readings)[1:]
RATING_MAY_USE = (
    *(column.name for column in _COLUMNS),
    *WALL_COLUMNS,
    *PHASES,
    "dead_time_s",
    "dead_time_basis",
)

IF_EQUAL = ", if the flows are equal"

# The unit and the words of some figures, by their names. And one draw's values of those figures.
Labels = dict[str, tuple[str, str]]
Figures = Mapping[str, float | str]


def with_limits(*figures: tuple[str, str, str]) -> Labels:
    """The labels of each figure and of its uncertainty, from its symbol, unit and words."""
    labels = {}
    for symbol, unit, words in figures:
        ending = "" if unit == "1" else f"_{unit.replace('/', '_')}"
        labels[symbol + ending] = unit, words[0].upper() + words[1:]
        labels[f"{symbol}_uncertainty{ending}"] = unit, f"Uncertainty of the {words}"
    return labels


_RATING = with_limits(
    ("effectiveness", "1", "effectiveness"),
    ("ntu", "1", "number of transfer units"),
    ("ua", "W/K", "conductance UA"),
)


def readings(data: xr.Dataset) -> Readings:
    """The Dataset's columns as arrays. One that it lacks is NaN, unless it may be None."""
    found = {c.name: np.full(data.sizes["time"], np.nan) for c in _COLUMNS if c.default is not None}
    found |= {c.name: np.asarray(data[c.name], dtype=float) for c in _COLUMNS if c.name in data}
    return Readings(times(data), **found)


def session_draws(data: xr.Dataset, job: Job, steady_from_s: float | None = None) -> Draws:
    """Every draw with its steady state. ``steady_from_s`` overrules that of the settings."""
    log, given = readings(data), job.settings.draws
    flows = log.flow_lpm, log.total_kW, log.hot_flow_lpm
    wall = session_wall(job)
    if (power_W := wall.power(wall_columns(data, wall))) is not None:
        # A heated draw begins with the heat, and the power's steps end it as a second flow's do.
        flows = np.where(power_W == 0, 0.0, log.flow_lpm), log.total_kW, power_W
    draws = find_draws(log.time_s, *flows, given.flow_change_fraction)
    warn_of_the_meter(log.time_s, log.flow_lpm, job)
    if (basis := single(data, "dead_time_basis")) in ("fixed", "flow"):
        draws = after_dead_times(draws, log, single(data, "dead_time_s"), basis == "fixed")
    from_s = given.steady_from_s if steady_from_s is None else steady_from_s
    each = [steady_draw(draw, log, from_s, wall.has_other_stream) for draw in draws]
    if not each:
        job.no_use_for("draws.summary")
    elif given.summary is not None:
        if given.summary > len(each):
            raise job.refusal(
                f"draws.summary is {given.summary}, but the log has {counted(len(each), 'draw')}."
            )
        return Draws(each, given.summary - 1)
    return Draws(each, best_draw(each, log.total_kW, last=power_W is not None))


def session_exchanger(
    data: xr.Dataset, job: Job, fluid: Fluid | None = None, capacity: Capacity | None = None
) -> Exchanger:
    """The unit and its two streams, with the session's fluid unless another is given."""
    log, given, accuracy = readings(data), job.settings.exchanger, job.settings.accuracy.of_stream
    fluid = fluid or fluid_of(data, session_fluid(job))
    cold, hot = logged_streams(log, fluid, accuracy, capacity, _other_fluid(log, job, fluid))
    if phases := phases_of(data, fluid):
        mass_flow, quality = data["mass_flow_kg_s"].values, job.settings.accuracy.quality
        cold = by_enthalpy(cold, phases, mass_flow, quality)
    if not (wall := session_wall(job)).has_other_stream:
        return Exchanger(log, cold, None, is_rated=not (wall.imposes_heat or cold.latent))
    is_tube = getattr(given, "kind", None) == "tube"
    arrangement = getattr(given, "arrangement", None)
    return Exchanger(log, cold, hot, arrangement, not is_tube, is_rated=not cold.latent)


def _other_fluid(log: Readings, job: Job, fluid: Fluid) -> Fluid:
    """It matters only where a second stream's flow is logged."""
    if log.hot_flow_lpm is None or not session_wall(job).has_other_stream:
        job.no_use_for("exchanger.other_fluid")
    elif getattr(job.settings.exchanger, "other_fluid", None):
        return described_other_fluid(job.settings, job)
    elif fluid.name != WATER.name:
        job.assume(f"The other stream is {fluid.name} too.", "exchanger.other_fluid")
    return fluid


def rating(unit: Exchanger, draws: Draws, job: Job) -> dict[str, xr.Variable]:
    """Effectiveness, NTU and UA: of each draw, and for the summary."""
    if job.branch:
        # Only the whole rig is rated.
        return {}
    if not unit.is_rated:
        job.no_use_for("exchanger.arrangement")
        return {"effectiveness": working((), np.nan, "1", "This rig has no effectiveness")}
    rated = [rate_draw(one, unit) for one in draws.each]
    chosen = rated[draws.main] if rated else Rated(cause="nothing flows")
    describe_rating(chosen, unit, job)
    if all(one.basis in ("", "room") for one in rated):
        job.no_use_for("exchanger.arrangement")

    figures = summary(_RATING, chosen.figures, ["effectiveness"] if unit.hot else [])
    for name in _RATING:
        if chosen.basis == "assumed" and "_uncertainty" not in name:
            figures[name].attrs["long_name"] += IF_EQUAL
    basis = {"hot_flow_basis": ("1", "What gives the other stream's flow")}
    figures |= summary(basis, {"hot_flow_basis": chosen.basis or "none"})
    each: list[Figures] = [{**one.figures, "hot_flow_basis": one.basis} for one in rated]
    return figures | draws_table(_RATING | basis, each)


def drain_side(unit: Exchanger, draws: Draws, job: Job) -> dict[str, xr.Variable]:
    """The hot stream's heat, and the cold's over it. Nothing without both of its sensors."""
    log, hot = unit.log, unit.hot
    if hot is None or log.hot_in_C is None or log.hot_out_C is None:
        if hot is not None and (log.hot_in_C is not None or unit.expects_hot):
            job.check("Closure", None, unit.worded("It needs hot_in_C and hot_out_C."))
        return {}
    # A model that works out the loss to the room does not take the two flows as equal.
    if log.room_loss_W is not None and log.hot_flow_lpm is None:
        job.check("Closure", None, "It needs other_flow_lpm.")
        return {}
    closures = [closure_of(one, log, unit.cold, hot) for one in draws.each]
    closure = closures[draws.main] if closures else Closure()
    if np.isnan(closure.value):
        cause = unit.worded("The hot stream's heat is not known at steady state")
        job.check("Closure", None, f"{cause}.")
        if closures and draws.each[draws.main].is_supported:
            job.warn(f"{cause}, so the closure is left empty.")
    else:
        given_kW = -float(nanmean(hot.heat_kW[draws.steady_rows]))
        check_closure(closure, given_kW, log.hot_flow_lpm is not None, job)
    words, spread_name = unit.worded("given up by the hot stream"), "drain_uncertainty_kW"
    labels = {"closure": ("1", unit.worded("Heat gained over the hot stream's, when steady"))}
    return {
        "drain_kW": balance_column(-hot.heat_kW, "kW", f"Heat {words}", spread_name),
        spread_name: balance_column(hot.uncertainty_kW, "kW", f"Uncertainty of the heat {words}"),
        **summary(labels, {"closure": closure.value}),
        **draws_table(labels, [{"closure": one.value} for one in closures]),
    }


def state_accuracies(job: Job, keys: Sequence[str] = SENSOR_KEYS) -> None:
    """States those of these keys of `accuracy` that were left at their defaults."""
    stated = job.settings.accuracy
    usual = [f"{k} {getattr(stated, k):g}" for k in keys if k not in stated.model_fields_set]
    if usual:
        job.assume(f"The uncertainties take default accuracies: {', '.join(usual)}.", "accuracy")


def phase_accuracies(data: xr.Dataset) -> list[str]:
    """The keys of `accuracy` that a gas or a boiling fluid adds."""
    stated = ["quality"] * ("inlet_quality" in data or "outlet_quality" in data)
    return ["pressure_fraction", *stated] if "phases_usual_bar" in data else []


def summary(
    labels: Labels, figures: Figures, headlines: Collection[str] = ()
) -> dict[str, xr.Variable]:
    """One draw's figures, for summary.json. One that it lacks is empty."""
    variables, limits = {}, _limits(labels, "")
    for name, label in labels.items():
        value, headline = figures.get(name, np.nan), name in headlines
        variables[name] = scalar(value, *label, headline=headline, uncertainty=limits.get(name))
    return variables


def draws_table(labels: Labels, each: Sequence[Figures]) -> dict[str, xr.Variable]:
    """Columns of draws.csv, from each draw's figures."""
    table, limits = {}, _limits(labels, "draws_")
    for name, label in labels.items():
        values = np.array([figures.get(name, np.nan) for figures in each])
        table[f"draws_{name}"] = labelled(
            "draw", values, *label, table="draws", column=name, uncertainty=limits.get(name)
        )
    return table | {"draw": labelled("draw", np.arange(1, len(each) + 1), "1", "Draw")}


def _limits(labels: Labels, prefix: str) -> dict[str, str]:
    """The variable that holds each figure's uncertainty."""
    return {n.replace("_uncertainty", ""): prefix + n for n in labels if "_uncertainty" in n}


def balance_column(
    values: Array, units: str, long_name: str, uncertainty: str | None = None
) -> xr.Variable:
    return labelled("time", values, units, long_name, table="balance", uncertainty=uncertainty)

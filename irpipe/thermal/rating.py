"""An exchanger's two streams: their heat, its closure, and the effectiveness, NTU and UA."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.notes import Notes
from irpipe._common.signals import nanmean
from irpipe.thermal import exchange
from irpipe.thermal.exchange import Arrangement, ratio
from irpipe.thermal.fluids import Fluid
from irpipe.thermal.phases import Phases
from irpipe.thermal.response.draws import Readings
from irpipe.thermal.response.steady import SteadyDraw, find_steady
from irpipe.thermal.series import Differentiator

# What an exchanger may lose to the room, as a share of its heat, before its balance is doubted.
LOSS_ALLOWED = 0.03
# The 95 % limit of a loss that was worked out, as a share, with the bend that it gives the profile.
_LOSS_ERROR = 0.4
_STEP = 1e-3
# Inlets that are fewer sensors' uncertainties apart than this give no effectiveness.
_LEAST_SPAN = 10
_VALUES = ("effectiveness", "ntu", "ua_W_K")
_LIMITS = ("effectiveness_uncertainty", "ntu_uncertainty", "ua_uncertainty_W_K")

# A stream's mass flow times its specific heat in W/K, from its flow in L/min, inlet and outlet.
Capacity = Callable[[Array, Array, Array], Array]
# 95 % limits: that of a thermometer in K, and the shares of a flow and of a heat capacity.
Accuracy = tuple[float, float, float]


@dataclass(frozen=True)
class Streams:
    """ "Cold" is the tube's fluid and "hot" the other, whichever is the warmer. Capacities in W/K.

    A room has an infinite capacity. With no ``hot``, it is ``hot_factor`` times the cold's, or
    with a ``hot_out_C``, times the capacity that balances the two streams' heat.
    """

    cold_in_C: float
    cold_out_C: float
    hot_in_C: float
    cold: float
    hot: float | None = None
    hot_out_C: float | None = None
    hot_factor: float = 1.0

    @property
    def hot_capacity(self) -> float:
        if self.hot is not None:
            return self.hot * self.hot_factor
        if self.hot_out_C is None:
            return self.cold * self.hot_factor
        changes = self.cold_out_C - self.cold_in_C, self.hot_in_C - self.hot_out_C
        return self.cold * self.hot_factor * float(ratio(*changes))


def rate(
    streams: Streams, arrangement: Arrangement, accuracy: Accuracy, outlet_K: float, hot: float
) -> dict[str, float]:
    """The figures and their 95 % limits, with each error added by root sum of squares (Moffat).

    ``outlet_K`` is the limit of the cold outlet's steady value, from its scatter, and ``hot`` is
    that of the hot capacity, as a share.

    It is empty unless the effectiveness is between 0 and 1. NTU and UA are NaN where it is within
    its uncertainty of the most that the arrangement allows, since they then have no bound.

    >>> found = rate(Streams(10, 19, 30, 800), "parallel", (0.1, 0.01, 0.0), 0.0, 0.0)
    >>> [round(found[name], 3) for name in ("effectiveness", "effectiveness_uncertainty", "ntu")]
    [0.45, 0.006, 1.151]
    """
    values = _figures(streams, arrangement)
    if not 0 < values[0] < 1:
        return {}

    def effect(name: str, error: float, step: float = _STEP) -> Array:
        ends = getattr(streams, name) + np.array([step, -step]) * error
        moved = [_figures(replace(streams, **{name: end}), arrangement) for end in ends]
        return np.max(np.abs(moved - values), axis=0) / step

    sensor_K, flow_fraction, heat_capacity_fraction = accuracy
    sensors = ("cold_in_C", "cold_out_C", "hot_in_C", "hot_out_C")
    effects = [
        *(effect(name, sensor_K) for name in sensors if getattr(streams, name) is not None),
        effect("cold_out_C", outlet_K),
        # Whole steps, since the smaller stream may be either.
        effect("cold", flow_fraction * streams.cold, step=1),
        effect("hot_factor", hot, step=1),
        values * [0, 0, heat_capacity_fraction],
    ]
    spreads = np.linalg.norm(effects, axis=0)
    if np.isnan(_ntu(values[0] + spreads[0], streams, arrangement) + spreads[1]):
        values[1:] = spreads[1:] = np.nan
    return dict(zip(_VALUES + _LIMITS, values.tolist() + spreads.tolist(), strict=True))


def _figures(streams: Streams, arrangement: Arrangement) -> Array:
    capacities = streams.cold, streams.hot_capacity
    temperatures = streams.cold_in_C, streams.cold_out_C, streams.hot_in_C
    effectiveness = float(exchange.effectiveness(*temperatures, *capacities))
    ntu = _ntu(effectiveness, streams, arrangement)
    return np.array([effectiveness, ntu, ntu * min(capacities)])


def _ntu(effectiveness: float, streams: Streams, arrangement: Arrangement) -> float:
    relation = exchange.parallel_ntu if arrangement == "parallel" else exchange.counterflow_ntu
    return float(relation(effectiveness, ratio(*sorted([streams.cold, streams.hot_capacity]))))


@dataclass(frozen=True)
class Stream:
    """A value for each row of the log: NaN if it is not logged, or the fluid is not liquid."""

    inlet_C: Array
    outlet_C: Array
    # In W/K.
    capacity: Array
    accuracy: Accuracy
    # Where a change of phase parts the heat from the temperatures: the heat and its limit, in kW.
    latent: tuple[Array, Array] | None = None

    @cached_property
    def heat_kW(self) -> Array:
        """The heat that the stream gains."""
        if self.latent:
            return self.latent[0]
        return self.capacity * (self.outlet_C - self.inlet_C) / 1000

    @cached_property
    def uncertainty_kW(self) -> Array:
        if self.latent:
            return self.latent[1]
        rise_K = self.outlet_C - self.inlet_C
        return exchange.heat_rate_uncertainty(self.capacity, rise_K, *self.accuracy) / 1000

    def hidden_by_lags_kW(self, time_s: Array, lags_s: Array) -> Array:
        """The heat rate that its two sensors have yet to show. Adding it would add their noise."""
        behind_K = np.zeros(time_s.size)
        for lag_s, read_C in zip(lags_s, (-self.inlet_C, self.outlet_C), strict=True):
            if lag_s:
                behind_K += lag_s * np.nan_to_num(Differentiator(time_s, read_C)(read_C))
        return self.capacity * behind_K / 1000


def logged_streams(
    log: Readings,
    fluid: Fluid,
    accuracy: Accuracy,
    capacity: Capacity | None = None,
    other_fluid: Fluid | None = None,
) -> tuple[Stream, Stream]:
    """The tube's fluid and the other stream. By default a capacity follows from the enthalpy.

    With no hot_flow_lpm the same fluid is taken to come back, so their capacities are equal.
    """

    def usual(fluid: Fluid, flow_lpm: Array, inlet_C: Array, outlet_C: Array) -> Array:
        return exchange.capacity_rate(flow_lpm * exchange.M3_S_PER_LPM, inlet_C, outlet_C, fluid)

    of_other = capacity or partial(usual, other_fluid or fluid)
    capacity = capacity or partial(usual, fluid)
    inlet_C, outlet_C = fluid.where_liquid(log.cold_in_C), fluid.where_liquid(log.cold_out_C)
    cold = Stream(inlet_C, outlet_C, capacity(log.flow_lpm, inlet_C, outlet_C), accuracy)
    hot_in_C, hot_out_C = (
        np.nan * inlet_C if c is None else c for c in (log.hot_in_C, log.hot_out_C)
    )
    if log.hot_flow_lpm is None:
        return cold, Stream(hot_in_C, hot_out_C, cold.capacity, accuracy)
    # The specific heat needs an outlet. Where that is not logged, the balance gives it.
    shares = ratio(cold.capacity, of_other(log.hot_flow_lpm, hot_in_C, hot_in_C))
    left_C = np.clip(
        hot_in_C - shares * (outlet_C - inlet_C), *np.sort([inlet_C, hot_in_C], axis=0)
    )
    left_C = np.where(np.isnan(hot_out_C), left_C, hot_out_C)
    return cold, Stream(hot_in_C, hot_out_C, of_other(log.hot_flow_lpm, hot_in_C, left_C), accuracy)


def by_enthalpy(stream: Stream, phases: Phases, mass_flow: Array, quality_limit: float) -> Stream:
    """The stream of a gas or of a fluid that may boil, at each row's pressure. The flow is kg/s."""

    def ends(phases: Phases) -> Array:
        sensors = (stream.inlet_C, phases.inlet_quality), (stream.outlet_C, phases.outlet_quality)
        return np.array([phases.end(*sensor).enthalpy for sensor in sensors])

    enthalpy, (sensor_K, of_flow, of_property) = ends(phases), stream.accuracy
    rise, qualities = enthalpy[1] - enthalpy[0], phases.quality(enthalpy.T).T
    # That of the phase at each end, counted away from saturation.
    step_K = np.where(qualities < 0.5, -0.5, 0.5)
    per_K = np.array(
        [
            (phases.enthalpy(at_C + 2 * away_K) - phases.enthalpy(at_C + away_K)) / away_K
            for at_C, away_K in zip((stream.inlet_C, stream.outlet_C), step_K, strict=True)
        ]
    )
    is_open = np.isnan(rise) & np.isfinite(stream.outlet_C - stream.inlet_C)
    if not (is_open | ((qualities.min(axis=0) < 1) & (qualities.max(axis=0) > 0))).any():
        rise_K = stream.outlet_C - stream.inlet_C
        mean_per_K = np.where(np.abs(rise_K) > 0.01, ratio(rise, rise_K), per_K[0])
        return replace(stream, capacity=mass_flow * mean_per_K)
    is_mixed = (qualities > 0) & (qualities < 1)
    of_ends = np.where(is_mixed, quality_limit * phases.latent_heat, sensor_K * per_K)
    higher = phases.pressure_bar * (1 + 0.1 * phases.pressure_fraction)
    moved = np.diff(ends(replace(phases, pressure_bar=higher)) - enthalpy, axis=0)[0] / 0.1
    limit = np.linalg.norm(
        [*of_ends, np.nan_to_num(moved), np.hypot(of_flow, of_property) * rise], axis=0
    )
    latent = mass_flow * rise / 1000, np.abs(mass_flow) * limit / 1000
    return replace(stream, capacity=mass_flow * per_K[1], latent=latent)


@dataclass(frozen=True)
class Exchanger:
    """A unit as its log shows it."""

    log: Readings
    cold: Stream
    # None where the tube exchanges its heat with the room.
    hot: Stream | None
    # None where nobody has stated it. It is then taken as counter flow.
    arrangement: Arrangement | None = None
    # A tube's source may be a heater, so nothing is said if no other stream is logged.
    expects_hot: bool = True
    # Whether a hot flow that is not logged may be worked out from the two streams' heat.
    infers_hot_flow: bool = True
    # A heater has no effectiveness, and nor has a fluid that changes phase on its way.
    is_rated: bool = True

    def worded(self, sentence: str) -> str:
        """A tube's second stream may be the colder one, so it is called the other stream."""
        for hot, other in (
            ("hot_", "other_"),
            ("hot stream", "other stream"),
            ("cold's", "fluid's"),
        ):
            sentence = sentence if self.expects_hot else sentence.replace(hot, other)
        return sentence


@dataclass(frozen=True)
class Rated:
    """A draw's rating, and what it rests on."""

    # By their column in draws.csv. One that is absent is empty.
    figures: dict[str, float] = field(default_factory=dict)
    # The other stream's capacity over the tube's, and what gave it.
    hot_over_cold: float = np.nan
    basis: str = ""
    # Why there is no effectiveness, as a clause. Empty where that needs no warning.
    cause: str = ""


class Closure(NamedTuple):
    """The heat gained over the heat given, at the capacities that the streams are given."""

    value: float = np.nan
    is_closed: bool = False
    # The share of it that may be heat still going into store.
    unsettled: float = 0.0


def rate_draw(one: SteadyDraw, unit: Exchanger) -> Rated:
    """The rating over a draw's steady rows."""
    if not one.is_supported:
        return Rated(cause="the run has no steady state")
    log, cold, hot = unit.log, unit.cold, unit.hot

    def steady(values: Array) -> float:
        return float(nanmean(values[one.steady_rows]))

    cold_in, cold_out, capacity = map(steady, (cold.inlet_C, cold.outlet_C, cold.capacity))
    hot_in = steady(hot.inlet_C if hot else log.room_C)
    hot_capacity = steady(hot.capacity) if hot else np.inf
    if np.isnan(hot_in + hot_capacity):
        lacking = "hot_in_C" if np.isnan(hot_in) else "hot_flow_lpm"
        is_expected = hot is not None and (unit.expects_hot or getattr(log, lacking) is not None)
        return Rated(cause=f"the log has no {lacking} at the end" * is_expected)
    unfit = Rated(cause="the outlet is not between two distinct inlets, or the flows do not fit it")
    sensor_K, flow_fraction, _ = cold.accuracy
    if not abs(hot_in - cold_in) > _LEAST_SPAN * sensor_K:
        return unfit
    unsure_kW = np.hypot(one.heat.uncertainty, one.heat.value - steady(log.total_kW))
    outlet_K = 0.0 if one.is_prescribed else float(unsure_kW * 1000 / capacity)
    if hot and log.room_loss_W is not None:
        # The two streams are rated on what passes between them, and not on what the room takes.
        lost_K = float(np.nan_to_num(steady(log.room_loss_W))) / capacity
        cold_out, outlet_K = cold_out + lost_K, float(np.hypot(outlet_K, _LOSS_ERROR * lost_K))

    streams, basis, unsure = Streams(cold_in, cold_out, hot_in, capacity), "assumed", 0.0
    if hot is None or log.hot_flow_lpm is not None:
        basis, unsure = "logged" if hot else "room", flow_fraction
        streams = replace(streams, hot=hot_capacity)
    elif unit.infers_hot_flow and (closure := closure_of(one, log, cold, hot)).value > 0:
        basis, unsure = "equal", abs(closure.value - 1)
        if not closure.is_closed:
            basis, unsure = "balance", LOSS_ALLOWED
            streams = replace(streams, hot_out_C=hot_in - (cold_out - cold_in) / closure.value)
        unsure = min(unsure + closure.unsettled, 0.5)
    found = rate(streams, unit.arrangement or "counter", cold.accuracy, outlet_K, unsure)
    return Rated(found, streams.hot_capacity / capacity, basis) if found else unfit


def describe_rating(rated: Rated, unit: Exchanger, notes: Notes) -> None:
    """Says why a figure is left empty, and what the others take for granted."""
    if rated.cause:
        cause = unit.worded(rated.cause)
        notes.warn(f"The effectiveness, NTU and UA are left empty, because {cause}.")
    if rated.basis in ("", "room"):
        return
    if unit.arrangement is None:
        notes.assume("NTU and UA are those of a counter-flow exchanger.", "exchanger.arrangement")
    if np.isnan(rated.figures["ntu"]):
        notes.warn(
            f"NTU and UA are left empty: an effectiveness of "
            f"{rated.figures['effectiveness']:.3f} is at or past the most that "
            f"{unit.arrangement or 'counter'} flow allows, within its uncertainty."
        )
    sentences = {
        "assumed": "The hot stream's flow is not logged, and is taken as equal to the cold's. "
        "If it is smaller, the effectiveness is higher in proportion.",
        "equal": "The hot stream's flow is taken as equal to the cold's, which their changes of "
        "temperature bear out.",
        "balance": f"The hot stream's flow is taken as {rated.hot_over_cold:.0%} of the cold's, "
        "which is what balances their heat. The effectiveness, NTU and UA rest on that.",
    }
    if rated.basis in sentences:
        notes.assume(*map(unit.worded, (sentences[rated.basis], "log.constants.hot_flow_lpm")))


def closure_of(one: SteadyDraw, log: Readings, cold: Stream, hot: Stream) -> Closure:
    """Whether, at steady state, one stream gains what the other gives, but for a small loss."""
    known = np.isfinite(cold.heat_kW[one.rows] + hot.heat_kW[one.rows])
    rows = np.intersect1d(one.steady_rows, one.rows[known])
    if not rows.size or not one.is_supported:
        return Closure()
    gained, given = float(cold.heat_kW[rows].mean()), -float(hot.heat_kW[rows].mean())
    if log.room_loss_W is not None:
        gained += float(np.nan_to_num(nanmean(log.room_loss_W[rows]))) / 1000
    # A run that has not settled is still drawing on its stored heat, which is no fault.
    drain = find_steady(one.elapsed_s[known], -hot.heat_kW[one.rows[known]])
    unsettled_kW = abs(one.heat.to_come) + abs(drain.to_come) + abs(drain.value - given)
    stores = [kW[rows] for kW in (log.storage_kW, log.metal_storage_kW) if kW is not None]
    stored_kW = abs(np.nansum(stores, axis=0).mean()) if np.isfinite(stores).any() else unsettled_kW
    spread_kW = np.hypot(cold.uncertainty_kW[rows], hot.uncertainty_kW[rows]).mean()
    is_closed = abs(gained - given) <= spread_kW + stored_kW + LOSS_ALLOWED * abs(given)
    unsettled = float(abs(ratio(unsettled_kW, given)))
    return Closure(float(ratio(gained, given)), bool(is_closed), unsettled)


def check_closure(closure: Closure, given_kW: float, is_metered: bool, notes: Notes) -> None:
    """The verdict on a closure that is known. ``given_kW`` is the hot stream's steady heat."""
    verbs = ("gains", "gives up")[:: 1 if given_kW > 0 else -1]
    detail = (
        f"The fluid {verbs[0]} {closure.value * abs(given_kW):.3g} kW of the {abs(given_kW):.3g} "
        f"kW that the other stream {verbs[1]}"
    )
    if not is_metered:
        detail += ", taking the two flows as equal"
    notes.check("Closure", closure.is_closed, f"{detail}.")
    if not closure.is_closed:
        notes.warn(f"The balance does not close. {detail}. Check the flows and the four sensors.")

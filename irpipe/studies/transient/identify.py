"""Fits a unit to its tests: least squares, with a prior on what the tests cannot tell."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.studies.campaign.analysis import SAME_FLOW, below_a_faster_run
from irpipe.studies.transient.solver import Response, respond, steady_effectiveness, usual_step
from irpipe.studies.transient.unit import (
    COVERAGE,
    Conditions,
    Inlets,
    Parameters,
    Unit,
    bounded,
    from_log,
    unbounded,
)
from irpipe.thermal.exchange import M3_S_PER_LPM, counterflow_ua, ratio
from irpipe.thermal.flow import is_flowing

PUBLISHED_FLOWS_LPM = (5.5, 14.0)
# All three of that thesis's 4-inch drains were partly dry at 5.5 L/min, and one at 7.
WIDE_DRAIN_FLOWS_LPM = (9.0, 14.0)
# Somewhat wider than that of the thesis's eleven units, whose effectiveness is from 0.26 to 0.70.
_NTU = (0.25, 3.0)
# A helix's h goes as flow to the 0.48 when laminar and the 0.8 when turbulent.
_COLD_EXPONENT = 0.64
# 7 kJ/K of copper and water behind 0.3 m2 of bare surface at 8 W/m2 K. No test has measured it.
_STANDBY_S = 2900.0
# Standard deviations on the unbounded scale. Three units are too few to measure them, so they
# are judged, and wider than those three differ.
DEVIATIONS = Parameters(
    ua=3.0,
    flow_exponent=0.04,
    cold_share=0.5,
    cold_exponent=0.16,
    water_capacity=0.15,
    metal_capacity=0.2,
    film_capacity=0.8,
    entry_capacity=0.7,
    cold_lag=0.5,
    hot_lag=0.6,
    standby_time=0.5,
)
# For another kind of unit, whose UA may go as any power of flow from 0 (laminar) to 0.8.
UNLIKE_DEVIATIONS = DEVIATIONS._replace(flow_exponent=0.25, cold_share=1.0, cold_lag=1, hot_lag=1)
_UNKNOWN_CAPACITY = 0.8

# How closely the equations can follow the cold outlet, the hot outlet and the surface, as shares
# of the difference between the inlets: 0.08, 0.28 and 0.42 K in the published tests.
_MODEL_ERROR = np.array([0.003, 0.01, 0.015])
# Beyond these shares, RMS, an outlet is not fitted: 0.22 and 0.84 K in the published tests.
_MISFIT = (0.008, 0.03)
# Nor if its residual wanders by this share once the unit stores under a tenth of its heat. The
# wetted published runs reach 0.005, and the partly dry one 0.015.
_WANDER = 0.009
_SETTLED = 0.1
_DENSE_ROWS = 50
# Errors persist, so rows this many steps apart count as one, and the surface as this many places.
_STEPS_A_READING = 6
_SURFACE_PLACES = 3
# In a sparse log a row may stand for a long stretch, but it has only its own noise.
_MOST_READINGS = 4
# The drain also loses heat to the room, and its flow is often not metered.
_CLOSURE = 0.03
# A camera's offset, in K; how far from the water towards the metal a spot on the surface reads,
# and the doubt of that; and the lead over the inlet sensors that it may have, in readings.
_SURFACE_OFFSET_K = 1.0
_SURFACE_SHARE = (0.75, 0.5)
_SURFACE_LEAD = 0.25
# A parameter counts as fitted if the tests shrink its interval to this share of the prior's.
_INFORMED = 0.8
# UA differs by about this share between tests, beyond any trend, as the film wets differently.
_REPEATABILITY = 0.012


def _highest(values: Array) -> float:
    """That of the top tenth of the sum, so that neither a glitch nor a long wait sets it."""
    ordered = np.sort(values[values > 0])[::-1]
    reached = np.searchsorted(np.cumsum(ordered), ordered.sum() / 10)
    return float(ordered[min(max(reached, 1), ordered.size - 1)]) if ordered.size else 0.0


@dataclass(frozen=True)
class Trial:
    """One test. What was not measured is NaN."""

    time: Array
    inlets: Inlets
    heat_capacity: tuple[float, float]
    cold_out_C: Array
    hot_out_C: Array
    # (row, place), at these shares of the length.
    surface_C: Array
    places: Array
    # None for a log that starts at steady state.
    initial_C: float | None

    @cached_property
    def running(self) -> tuple[Mask, Mask]:
        """The rows at which the cold stream flows, and those of the hot."""
        cold, hot = self.inlets.cold_flow, self.inlets.hot_flow
        return is_flowing(self.time, cold), is_flowing(self.time, hot)

    @cached_property
    def exchanging(self) -> Mask:
        """The rows at which both streams flow, and their inlets are well apart."""
        inlets = self.inlets
        both = np.logical_and(*self.running)
        apart_K = np.where(both, np.nan_to_num(np.abs(inlets.hot_C - inlets.cold_C)), 0)
        return (apart_K > _highest(apart_K) / 2) & np.isfinite(self.cold_out_C)

    def typical(self, values: Array) -> float:
        """The median while heat is being exchanged."""
        return float(np.median(values[self.exchanging]))

    @property
    def difference_K(self) -> float:
        return abs(self.typical(self.inlets.hot_C - self.inlets.cold_C))

    @property
    def closure(self) -> float:
        """The heat that the cold stream gains over that which the hot loses."""
        cold, hot = self.heat_capacity
        gained = cold * self.inlets.cold_flow * (self.cold_out_C - self.inlets.cold_C)
        lost = hot * self.inlets.hot_flow * (self.inlets.hot_C - self.hot_out_C)
        rows = self.exchanging & np.isfinite(gained - lost)
        return float(ratio(gained[rows].sum(), lost[rows].sum()))

    def rough_ua(self) -> float:
        cold = self.typical(self.inlets.cold_flow) * self.heat_capacity[0]
        hot = self.typical(self.inlets.hot_flow) * self.heat_capacity[1]
        rise_K = abs(self.typical(self.cold_out_C - self.inlets.cold_C))
        effectiveness = rise_K * cold / (min(cold, hot) * self.difference_K)
        return float(counterflow_ua(np.clip(effectiveness, 0.01, 0.95), cold, hot))


class Shared(NamedTuple):
    """Constants that carry over from one unit to another. Capacities are scaled to seconds."""

    flow_exponent: float
    cold_share: float
    # Over UA. The first two serve only where the unit's dimensions are not given.
    water_s: float
    metal_s: float
    film_s: float
    # Over the capacity rate at the reference flow.
    entry_s: float
    cold_lag: float
    hot_lag: float


# The mean of the three units of Dhillon (2019), each fitted on all of its wetted runs.
# `python benchmarks/model.py constants` prints them.
PUBLISHED = Shared(0.297, 0.347, 7.78, 7.72, 2.60, 2.57, 3.07, 4.64)


def is_published_flow(flow_lpm: float) -> bool:
    low, high = PUBLISHED_FLOWS_LPM
    return low * (1 - SAME_FLOW) < flow_lpm < high * (1 + SAME_FLOW)


def is_like_published(trial: Trial) -> bool:
    """Whether the tube's stream is warmed, at a flow and an NTU such as the published units had."""
    flow = trial.typical(trial.inlets.cold_flow)
    ntu = trial.rough_ua() / (flow * trial.heat_capacity[0])
    is_warmed = trial.typical(trial.inlets.hot_C - trial.inlets.cold_C) > 0
    return is_warmed and is_published_flow(flow / M3_S_PER_LPM) and _NTU[0] < ntu < _NTU[1]


def expected_unit(
    trials: Sequence[Trial],
    capacities: tuple[float, float] | None,
    shared: Shared = PUBLISHED,
    deviations: Parameters = DEVIATIONS,
) -> Unit:
    """The prior, about a rough UA. ``capacities`` are the water's and the metal's, if known."""
    figures = [(trial.rough_ua(), trial.typical(trial.inlets.cold_flow)) for trial in trials]
    ua, reference_flow = np.exp(np.log(figures).mean(axis=0)).tolist()
    if capacities is None:
        capacities = shared.water_s * ua, shared.metal_s * ua
        deviations = deviations._replace(
            water_capacity=_UNKNOWN_CAPACITY, metal_capacity=_UNKNOWN_CAPACITY
        )
    parameters = Parameters(
        *(ua, shared.flow_exponent, shared.cold_share, _COLD_EXPONENT, *capacities),
        shared.film_s * ua,
        shared.entry_s * reference_flow * trials[0].heat_capacity[0],
        *(shared.cold_lag, shared.hot_lag, _STANDBY_S),
    )
    return Unit(parameters, reference_flow, np.diag(np.square(deviations)))


@dataclass(frozen=True)
class Agreement:
    """How a unit follows one test. Residuals are measured less predicted, and NaN with no flow."""

    response: Response
    cold_K: Array
    hot_K: Array
    # After each place's offset, share and lead.
    surface_K: Array
    fits: bool


@dataclass(frozen=True)
class Identified:
    unit: Unit
    fitted: Mask
    # For each test.
    used: list[bool]
    agreements: list[Agreement]


def rms(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def lasting(residual: Array) -> float:
    """The RMS less what is only noise, which does not last from one row to the next.

    A sparse log cannot tell the two apart, so there all of it counts.
    """
    known = residual[np.isfinite(residual)]
    if known.size < _DENSE_ROWS:
        return rms(known)
    return float(np.sqrt(np.fmax(np.mean(known[1:] * known[:-1]), 0)))


def _wander_K(response: Response, cold_K: Array) -> float:
    """The range of the residual's mean over each quarter of the settled rows."""
    settled = np.abs(response.drain_W - response.flow_W) < _SETTLED * np.abs(response.flow_W)
    quarters = np.array_split(cold_K[settled & np.isfinite(cold_K)], 4)
    return float(np.ptp([quarter.mean() for quarter in quarters if quarter.size] or [0.0]))


def identify(
    trials: Sequence[Trial],
    prior: Unit,
    sensor_K: float,
    rate_fraction: float,
    held: Collection[str] = (),
) -> Identified:
    """The unit that best explains the tests. One that fits no unit is left out, if others do.

    ``sensor_K`` and ``rate_fraction`` are the 95 % limits of a thermometer and a capacity rate.
    The parameters named in ``held`` keep the prior's values and its doubt of them.
    """
    movable = np.array([name not in held for name in Parameters._fields])
    step_s = usual_step(prior, trials[0].heat_capacity[0])
    tests = [_Test.of(trial, prior, step_s) for trial in trials]

    # Together, a bad test could bend the law of flow to suit itself.
    alone = [_fit([test], prior, movable) for test in tests]
    used = _sound(tests, [unit for unit, _ in alone], sensor_K)
    unit, fitted = (
        alone[used.index(True)]
        if sum(used) == 1
        else _fit(list(compress(tests, used)), prior, movable)
    )
    shared = _shared_errors(unit, prior, list(compress(trials, used)), sensor_K, rate_fraction)
    unit = replace(unit, covariance=unit.covariance + np.diag(shared * movable))
    return Identified(unit, fitted, used, [test.agreement(unit, sensor_K) for test in tests])


def _sound(tests: Sequence["_Test"], alone: Sequence[Unit], sensor_K: float) -> list[bool]:
    """Those that fit alone, and are no less effective than a faster one. Failing any, all."""
    flows = np.array([test.trial.typical(test.trial.inlets.cold_flow) for test in tests])
    effectiveness = np.full(flows.size, np.nan)
    for i, (test, unit) in enumerate(zip(tests, alone, strict=True)):
        if test.agreement(unit, sensor_K).fits:
            heat_capacity = test.trial.heat_capacity
            effectiveness[i] = steady_effectiveness(unit, flows[i], flows[i], heat_capacity)
    sound = np.isfinite(effectiveness) & ~below_a_faster_run(flows, effectiveness)
    return list(map(bool, sound | ~sound.any()))


@dataclass(frozen=True)
class _Test:
    """A trial made ready to fit."""

    trial: Trial
    conditions: Conditions
    reading_s: float
    # The share of an independent reading that each row is, rooted.
    weight: Array
    # Of the cold outlet, the hot outlet and the surface.
    error_K: Array

    @classmethod
    def of(cls, trial: Trial, prior: Unit, step_s: float) -> "_Test":
        reading_s = _STEPS_A_READING * step_s
        test = cls(
            trial,
            from_log(trial.time, trial.inlets, trial.heat_capacity, step_s),
            reading_s,
            np.sqrt(np.minimum(np.gradient(trial.time) / reading_s, _MOST_READINGS)),
            _MODEL_ERROR * trial.difference_K,
        )
        # A logger is often started once the water is running.
        steady = replace(test, trial=replace(trial, initial_C=None))
        at_rest, running = (np.sum(one.scaled(prior) ** 2) for one in (test, steady))
        return steady if running < at_rest / 2 else test

    def compare(self, unit: Unit) -> tuple[Response, Array, Array, Array]:
        trial = self.trial
        response = respond(unit, self.conditions, trial.initial_C, trial.places)
        # A sensor in still water follows its own pipe, and not the unit.
        cold_runs, hot_runs = trial.running
        cold_K = np.where(cold_runs, trial.cold_out_C - response.cold_out_C, np.nan)
        hot_K = np.where(hot_runs, trial.hot_out_C - response.hot_out_C, np.nan)
        # Nor is the surface fitted then, since a real film drains away.
        surface_K = trial.surface_C - _surface(response)
        surface_K[~hot_runs] = np.nan
        return response, cold_K, hot_K, surface_K

    def scaled(self, unit: Unit) -> Array:
        """Residuals whose sum of squares is the misfit."""
        response, cold_K, hot_K, surface_K = self.compare(unit)
        fall_K = self.conditions.at_rows.hot_C - response.hot_out_C
        hot = _unexplained(hot_K[None], [_CLOSURE * fall_K], self.weight / self.error_K[1])
        parts = [cold_K * self.weight / self.error_K[0], *hot]
        if surface_K.size:
            share = min(_SURFACE_PLACES / surface_K.shape[1], 1)
            parts += [part * np.sqrt(share) for part in self._surface(response, surface_K)]
        return np.nan_to_num(np.concatenate([part.ravel() for part in parts]))

    def agreement(self, unit: Unit, sensor_K: float) -> Agreement:
        response, cold_K, hot_K, surface_K = self.compare(unit)
        if surface_K.size:
            surface_K = (self._surface(response, surface_K)[0] * self.error_K[2] / self.weight).T
        difference_K = self.trial.difference_K
        even = _wander_K(response, cold_K) <= max(_WANDER * difference_K, 2 * sensor_K)
        limits_K = np.fmax(np.multiply(_MISFIT, difference_K), 2 * sensor_K)
        fits = even and not (np.array([lasting(cold_K), lasting(hot_K)]) > limits_K).any()
        return Agreement(response, cold_K, hot_K, surface_K, fits)

    def reweighted(self, unit: Unit) -> "_Test":
        """With less trust in whatever the unit follows worse than expected."""
        found = self.agreement(unit, 0.0)
        errors = [rms(found.cold_K), rms(found.hot_K), rms(found.surface_K)]
        return replace(self, error_K=np.fmax(self.error_K, errors))

    def _surface(self, response: Response, residual_K: Array) -> tuple[Array, Array]:
        shapes = [
            _SURFACE_OFFSET_K,
            _SURFACE_SHARE[1] * (response.metal_C - response.water_C).T,
            _SURFACE_LEAD
            * self.reading_s
            * np.gradient(response.metal_C, self.trial.time, axis=0).T,
        ]
        return _unexplained(residual_K.T, shapes, self.weight / self.error_K[2])


def _surface(response: Response) -> Array:
    return response.water_C + _SURFACE_SHARE[0] * (response.metal_C - response.water_C)


def _unexplained(
    residual: Array, shapes: Sequence[Array | float], weight: Array
) -> tuple[Array, Array]:
    """Weighted residuals (series, row) less each series' best mix of the shapes, and that mix.

    Each shape is an error of one standard deviation, so the mix is penalised as a residual is.
    """
    known = np.isfinite(residual)
    design = np.stack([shape * weight * known for shape in shapes], axis=-1)
    target = np.where(known, residual * weight, 0)[..., None]
    normal = design.swapaxes(1, 2) @ design + np.eye(len(shapes))
    mix = np.linalg.solve(normal, design.swapaxes(1, 2) @ target)
    return np.where(known, (target - design @ mix)[..., 0], np.nan), mix


def _fit(tests: Sequence[_Test], prior: Unit, movable: Mask) -> tuple[Unit, Mask]:
    """Fits all that may move, then again with those that the tests left open at their priors."""
    from scipy.optimize import approx_fprime, least_squares

    centre, deviations = unbounded(prior.parameters), prior.deviations
    everything = np.ones(centre.size, dtype=bool)

    def filled(moved: Array, free: Mask) -> Array:
        scores = np.zeros(centre.size)
        scores[free] = moved
        return scores

    def unit_at(scores: Array) -> Unit:
        return replace(prior, parameters=bounded(centre + scores * deviations))

    def misfit(moved: Array, free: Mask) -> Array:
        unit = unit_at(filled(moved, free))
        return np.concatenate([*(test.scaled(unit) for test in tests), moved])

    def solved(start: Array, free: Mask) -> Array:
        if not free.any():
            return np.zeros(centre.size)
        found = least_squares(misfit, start[free], args=(free,), ftol=1e-4, max_nfev=30)
        return filled(found.x, free)

    scores = solved(np.zeros(centre.size), movable)
    tests = [test.reweighted(unit_at(scores)) for test in tests]
    slopes = approx_fprime(scores, misfit, 1e-5, everything)
    normal, free = slopes.T @ slopes, np.ix_(movable, movable)
    covariance = np.eye(centre.size)
    covariance[free] = np.linalg.inv(normal[free])
    # One that was pulled far from its prior was needed, however wide its interval remains.
    fitted = (np.diag(covariance) < _INFORMED**2) | (np.abs(scores) > 1)
    unit = unit_at(solved(scores, fitted))
    # An error in a parameter that is held moves the others, which make up for it.
    follows = np.eye(centre.size)
    follows[np.ix_(movable, ~movable)] = -covariance[free] @ normal[np.ix_(movable, ~movable)]
    covariance = follows @ covariance @ follows.T
    return replace(unit, covariance=covariance * np.outer(deviations, deviations)), fitted


def _shared_errors(
    unit: Unit, prior: Unit, trials: Sequence[Trial], sensor_K: float, rate_fraction: float
) -> Array:
    """The variance that UA and its exponent gain from errors that all of a test's rows share."""
    flows = np.array([trial.typical(trial.inlets.cold_flow) for trial in trials])
    ntu = float(unit.ua_at(flows[0], flows[0])) / (flows[0] * trials[0].heat_capacity[0])
    effectiveness = ntu / (1 + ntu)
    by_sensors = sensor_K * np.sqrt(1 + effectiveness**2 + (1 - effectiveness) ** 2)
    by_sensors /= trials[0].difference_K * effectiveness * (1 - effectiveness)
    added = np.zeros(len(Parameters._fields))
    added[0] = (by_sensors**2 + rate_fraction**2) / COVERAGE**2 + _REPEATABILITY**2
    if leverage := flows.size * np.log(flows).var():
        room = prior.covariance[1, 1] - unit.covariance[1, 1]
        added[1] = min(_REPEATABILITY**2 / leverage, room)
    return added

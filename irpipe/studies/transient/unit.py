"""A unit's parameters and their uncertainty, and the conditions that it is put through."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Indices
from irpipe._common.signals import interpolate_gaps
from irpipe.studies.campaign.runs import stream_heat_capacity
from irpipe.thermal.fluids import Fluid
from irpipe.thermal.series import Steps

# Standard deviations in a 95 % limit.
COVERAGE = 1.96
# Below this share of the reference flow the conductances fall no further, since still water
# conducts too.
_LEAST_FLOW = 0.1

# Steps are stable at any length, so one long gap in a log need not cost thousands of them.
_MOST_STEPS_A_ROW = 100
_STEPS_A_DRAW = 24
_STEPS_A_PAUSE = 12


class Parameters(NamedTuple):
    """In SI, for the whole unit."""

    # The conductance when both streams have the reference flow, and the power of flow it goes as.
    ua: float
    flow_exponent: float
    # The cold side's share of the resistance there, and the power that its conductance goes as.
    cold_share: float
    cold_exponent: float
    water_capacity: float
    metal_capacity: float
    film_capacity: float
    # What the drain water warms between its inlet sensor and the coil.
    entry_capacity: float
    # Of each outlet sensor, beyond that of the inlet sensors.
    cold_lag: float
    hot_lag: float
    # The time constant with which a unit with no flow approaches the room.
    standby_time: float


_IS_EXPONENT = np.array([name.endswith("exponent") for name in Parameters._fields])
_SHARE = Parameters._fields.index("cold_share")


def unbounded(parameters: ArrayLike) -> Array:
    """The scale on which errors are normal: an exponent itself, a share's logit, or a logarithm."""
    values = np.array(parameters, dtype=float)
    values[_SHARE] /= 1 - values[_SHARE]
    return np.log(values, out=values, where=~_IS_EXPONENT)


def bounded(scaled: Array) -> Parameters:
    """The inverse of ``unbounded``."""
    values = np.where(_IS_EXPONENT, scaled, np.exp(scaled))
    values[_SHARE] /= 1 + values[_SHARE]
    return Parameters(*values.tolist())


@dataclass(frozen=True)
class Unit:
    parameters: Parameters
    # m3/s
    reference_flow: float
    # Of the unbounded parameters.
    covariance: Array

    @property
    def deviations(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def capacities(self) -> Array:
        """Of the coil's water, the metal, the film and the entry, J/K."""
        p = self.parameters
        return np.array([p.water_capacity, p.metal_capacity, p.film_capacity, p.entry_capacity])

    def intervals(self) -> tuple[Parameters, Parameters]:
        """The two ends of each parameter's 95 % interval."""
        centre, reach = unbounded(self.parameters), COVERAGE * self.deviations
        return bounded(centre - reach), bounded(centre + reach)

    def variants(self) -> Iterator["Unit"]:
        """A unit one standard deviation away along each independent direction of error."""
        variances, directions = np.linalg.eigh(self.covariance)
        for variance, direction in zip(variances, directions.T, strict=True):
            if variance > 1e-12:
                # eigh leaves the sign open, and a result must not depend on the LAPACK in use.
                step = np.sqrt(variance) * direction * np.sign(direction[abs(direction).argmax()])
                yield replace(self, parameters=bounded(unbounded(self.parameters) + step))

    def resistances(self, cold_flow: ArrayLike, hot_flow: ArrayLike) -> tuple[Array, Array]:
        """From the cold water to the metal, and from there to the film, in K/W.

        Each depends on its own stream's flow alone, and at equal flows they add up to one power
        law. A power law for each side would bend UA against flow the opposite way to the tests.
        """
        p = self.parameters
        cold, hot = (
            np.maximum(np.divide(flow, self.reference_flow), _LEAST_FLOW)
            for flow in (cold_flow, hot_flow)
        )
        power = (p.flow_exponent - p.cold_exponent) / (1 - p.cold_share)
        odds = p.cold_share / (1 - p.cold_share)
        return (
            cold**-p.flow_exponent / p.ua / (1 + cold**-power / odds),
            hot**-p.flow_exponent / p.ua / (1 + hot**power * odds),
        )

    def ua_at(self, cold_flow: ArrayLike, hot_flow: ArrayLike) -> Array:
        """The overall conductance, W/K."""
        return 1 / np.add(*self.resistances(cold_flow, hot_flow))


class Inlets(NamedTuple):
    """A value for each row or draw. Flows are in m3/s."""

    cold_C: Array
    hot_C: Array
    cold_flow: Array
    hot_flow: Array
    room_C: Array


@dataclass(frozen=True)
class Conditions:
    """Inlets that are straight between the times. A time that is repeated is a jump."""

    time: Array
    inlets: Inlets
    # The places among the times at which results are wanted.
    rows: Indices
    # Of the cold stream and the hot, J/m3 K. They are constant, so that the model is linear.
    heat_capacity: tuple[float, float]

    @property
    def rates(self) -> tuple[Array, Array]:
        """The capacity rates of the cold stream and the hot, W/K."""
        cold, hot = self.heat_capacity
        return self.inlets.cold_flow * cold, self.inlets.hot_flow * hot

    @property
    def at_rows(self) -> Inlets:
        return Inlets(*(values[self.rows] for values in self.inlets))


def heat_capacities(fluid: Fluid, inlets: Inlets, same_stream: bool) -> tuple[float, float]:
    """rho c of the cold stream and the hot, at their mean inlets.

    With ``same_stream`` the drain carries what the coil delivered, so the two rates are equal.
    """
    cold_C, hot_C = _mean(inlets.cold_C, inlets.cold_flow), _mean(inlets.hot_C, inlets.hot_flow)
    cold = stream_heat_capacity(fluid, cold_C, hot_C)
    return cold, cold if same_stream else stream_heat_capacity(fluid, hot_C, cold_C)


def _mean(inlet_C: Array, flow: Array) -> float:
    known = np.isfinite(inlet_C)
    return float(np.average(inlet_C[known], weights=np.fmax(flow[known], 1e-15)))


def from_log(
    time: Array, inlets: Inlets, heat_capacity: tuple[float, float], step_s: float
) -> Conditions:
    """Steps of at most ``step_s``, on the cubic through the rows that never overshoots them."""
    counts = np.clip(np.ceil(np.diff(time) / step_s - 1e-9), 1, _MOST_STEPS_A_ROW).astype(int)
    rows = np.append(0, np.cumsum(counts))
    steps = Steps(np.interp(np.arange(rows[-1] + 1), rows, time), rows)
    read = steps.read(interpolate_gaps(time, np.column_stack(inlets))).T
    read[2:4] = np.maximum(read[2:4], 0)
    return Conditions(steps.times, Inlets(*read), rows, heat_capacity)


def from_draws(
    start: Array, duration: Array, inlets: Inlets, heat_capacity: tuple[float, float]
) -> Conditions:
    """Draws in order, with no flow between them. The rows are each one's start and end in turn.

    Steps lengthen as a draw goes on. Its heat follows from where it ends, so few are needed.
    """
    pause = np.maximum(np.append(start[1:] - (start + duration)[:-1], 0), 0)
    during, after = (np.linspace(0, 1, n + 1) ** 2 for n in (_STEPS_A_DRAW, _STEPS_A_PAUSE))
    since = np.hstack([np.outer(duration, during), duration[:, None] + np.outer(pause, after)])
    flowing = np.tile(np.arange(since.shape[1]) < during.size, start.size)
    held = Inlets(*(np.repeat(values, since.shape[1]) for values in inlets))
    held = held._replace(cold_flow=held.cold_flow * flowing, hot_flow=held.hot_flow * flowing)
    rows = np.add.outer(np.arange(start.size) * since.shape[1], [0, _STEPS_A_DRAW]).ravel()
    time = np.maximum.accumulate((start[:, None] + since).ravel())
    return Conditions(time, held, rows, heat_capacity)

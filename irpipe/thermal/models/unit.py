"""What describes a unit: its parameters, their uncertainty, and its conductances at any flows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array

# Standard deviations in a 95 % limit.
COVERAGE = 1.96
# Below this share of the reference flow the conductances fall no further, since still water
# conducts too.
_LEAST_FLOW = 0.1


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

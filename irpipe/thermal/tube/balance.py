"""The energy balance of the water in each set, and in the whole unit.

Flows are in m3/s and heat rates in W, positive into the water. ``water_C`` is (row, set).
"""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal import fluids as water
from irpipe.thermal.rates import Differentiator
from irpipe.thermal.tube.geometry import Geometry


@dataclass(frozen=True)
class Balance:
    """The exit segment, from the last set to the outlet sensor, has flow and no storage."""

    set_flow: Array
    set_storage: Array
    exit_flow: Array
    flow: Array

    @property
    def storage(self) -> Array:
        return self.set_storage.sum(axis=1)

    @property
    def set_total(self) -> Array:
        return self.set_flow + self.set_storage

    @property
    def total(self) -> Array:
        return self.flow + self.storage


def published_balance(
    coil: Geometry, time_s: Array, flow: Array, inlet_C: Array, water_C: Array, outlet_C: Array
) -> Balance:
    """As in Dhillon (2019), with each segment's own rho c.

    Storage is a backward difference from the last row that has a profile, and 0 at the first.
    """
    along_C = np.column_stack([inlet_C, water_C, outlet_C])
    capacity = water.heat_capacity(along_C[:, 1:])
    carried = capacity * flow[:, None] * np.diff(along_C, axis=1)
    rows = np.flatnonzero(np.isfinite(capacity).all(axis=1))
    rate = np.full(water_C.shape, np.nan)
    rate[rows[:1]] = 0
    rate[rows[1:]] = np.diff(water_C[rows], axis=0) / np.diff(time_s[rows])[:, None]
    stored = capacity[:, :-1] * coil.set_volume * rate
    return Balance(carried[:, :-1], stored, carried[:, -1], carried.sum(axis=1))


def water_differentiator(time_s: Array, water_C: Array) -> Differentiator:
    return Differentiator(time_s, water.heat_content(water_C).mean(axis=1))


def full_balance(
    coil: Geometry,
    rate: Differentiator,
    flow: Array,
    inlet_C: Array,
    water_C: Array,
    outlet_C: Array,
) -> Balance:
    """From differences of heat content, so that the unit's flow term is the sensors' alone."""
    content = water.heat_content(np.column_stack([inlet_C, water_C, outlet_C]))
    carried = flow[:, None] * np.diff(content, axis=1)
    stored = coil.set_volume * rate(content[:, 1:-1])
    return Balance(carried[:, :-1], stored, carried[:, -1], flow * (content[:, -1] - content[:, 0]))


def metal_storage(coil: Geometry, time_s: Array, wall_C: Array) -> tuple[Array, Array]:
    """The heat going into the metal, and the standard deviation of its noise.

    All of a set's metal is taken to follow its wall. NaN at rows where a wall is NaN.
    """
    mean_C = wall_C.mean(axis=1)
    rate, capacity = Differentiator(time_s, mean_C), coil.sets * coil.set_metal_capacity
    return capacity * rate(mean_C), capacity * rate.noise_gain * rate.row_noise(mean_C)

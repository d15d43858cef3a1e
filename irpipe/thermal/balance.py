"""The energy balance of the fluid in each set, and in the whole unit.

Flows are in m3/s and heat rates in W, positive into the fluid. ``water_C`` is (row, set).
"""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.exchange import lmtd, ratio
from irpipe.thermal.series import Differentiator
from irpipe.thermal.tube import Tube
from irpipe.thermal.walls.room import RoomFit
from irpipe.thermal.walls.source import Pinned

# Of a set's usual heat. A resistance over less than this is mostly noise.
_LEAST_HEAT = 0.02
# A storage under this share of the heat is the arithmetic's, in a steady tube.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Balance:
    """The exit segment runs from the last set to the outlet sensor."""

    set_flow: Array
    set_storage: Array
    exit_flow: Array
    flow: Array
    exit_storage: Array | float = 0.0

    @property
    def storage(self) -> Array:
        return self.set_storage.sum(axis=1) + self.exit_storage

    @property
    def set_total(self) -> Array:
        return self.set_flow + self.set_storage

    @property
    def total(self) -> Array:
        return self.flow + self.storage


def published_balance(
    coil: Tube, time_s: Array, flow: Array, inlet_C: Array, water_C: Array, outlet_C: Array
) -> Balance:
    """As in Dhillon (2019), with each segment's own rho c.

    Storage is a backward difference from the last row that has a profile, and 0 at the first.
    """
    along_C = np.column_stack([inlet_C, water_C, outlet_C])
    capacity = coil.fluid.heat_capacity(along_C[:, 1:])
    carried = capacity * flow[:, None] * np.diff(along_C, axis=1)
    rows = np.flatnonzero(np.isfinite(capacity).all(axis=1))
    rate = np.full(water_C.shape, np.nan)
    rate[rows[:1]] = 0
    rate[rows[1:]] = np.diff(water_C[rows], axis=0) / np.diff(time_s[rows])[:, None]
    stored = capacity[:, :-1] * coil.set_volume * rate
    return Balance(carried[:, :-1], stored, carried[:, -1], carried.sum(axis=1))


def water_differentiator(
    coil: Tube, time_s: Array, water_C: Array, steady: bool = False
) -> Differentiator:
    return Differentiator(time_s, coil.fluid.heat_content(water_C).mean(axis=1), steady)


def full_balance(
    coil: Tube,
    rate: Differentiator,
    flow: Array,
    inlet_C: Array,
    water_C: Array,
    outlet_C: Array,
    fit: Pinned | RoomFit | None = None,
) -> Balance:
    """From differences of enthalpy, so that the unit's flow term is the sensors' alone.

    Where a set's heat was measured from the room, the fluid stores what it does not carry off.
    What a tube's outlet sensor has yet to show counts as stored in the exit segment. A coil's
    has no storage, as in the published method.
    """
    fluid = coil.fluid
    enthalpy = fluid.enthalpy(np.column_stack([inlet_C, water_C, outlet_C]))
    carried = (flow * fluid.density(inlet_C))[:, None] * np.diff(enthalpy, axis=1)
    stored = coil.set_volume * rate(fluid.heat_content(water_C))
    sensed_C = outlet_C
    if isinstance(fit, RoomFit):
        set_heat, sensed_C = fit.heat, fit.outlet_C
        kept = set_heat - carried[:, :-1]
        kept[np.abs(kept) < _ROUNDING * np.abs(set_heat)] = 0.0
        stored = np.where(np.isnan(set_heat), stored, kept)
    unit = fluid.heat_rate(flow, inlet_C, outlet_C)
    if fit is None or coil.is_helix:
        return Balance(carried[:, :-1], stored, carried[:, -1], unit)
    unsensed = flow * fluid.density(inlet_C) * (enthalpy[:, -2] - fluid.enthalpy(sensed_C))
    unsensed = np.where(np.isnan(fit.water_C[:, -1]), 0.0, np.nan_to_num(unsensed))
    unsensed[np.abs(unsensed) < _ROUNDING * np.abs(unit)] = 0.0
    return Balance(carried[:, :-1], stored, carried[:, -1], unit, unsensed)


def set_resistance(
    inlet_C: Array, water_C: Array, wall_C: Array, heat: Array, driven: bool
) -> Array:
    """K/W between each set's fluid and its surface. NaN while next to no heat passes.

    A ``driven`` wall has one temperature along a set. Any other follows the fluid.
    """
    entering_K, leaving_K = wall_C - np.column_stack([inlet_C, water_C[:, :-1]]), wall_C - water_C
    across_K = lmtd(entering_K, leaving_K) if driven else (entering_K + leaving_K) / 2
    size = np.nan_to_num(np.abs(heat))
    usual = ratio((size**2).sum(), size.sum())
    return np.where(size > _LEAST_HEAT * usual, ratio(across_K, heat), np.nan)


def metal_storage(coil: Tube, time_s: Array, wall_C: Array) -> tuple[Array, Array]:
    """The heat going into the metal, and the standard deviation of its noise.

    All of a set's metal is taken to follow its wall. NaN at rows where a wall is NaN.
    """
    mean_C = wall_C.mean(axis=1)
    rate, capacity = Differentiator(time_s, mean_C), coil.sets * coil.set_metal_capacity
    return capacity * rate(mean_C), capacity * rate.noise_gain * rate.row_noise(mean_C)

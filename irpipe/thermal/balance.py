"""The energy balance of the fluid in each set, and in the whole unit.

Flows are in m3/s and heat rates in W, positive into the fluid. ``water_C`` is (row, set).
"""

from dataclasses import dataclass, replace

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, in_blocks
from irpipe._common.notes import Notes
from irpipe._common.signals import nanmean
from irpipe._common.words import named_sets, when
from irpipe.thermal.exchange import ratio
from irpipe.thermal.series import Differentiator
from irpipe.thermal.tube import Tube, bridged_wall, seen_rows
from irpipe.thermal.walls.base import Readings, Solution, Wall

# Of a set's usual heat. A resistance over less than this is mostly noise.
_LEAST_HEAT = 0.02
# A storage under this share of the heat is the arithmetic's, in a steady tube.
_ROUNDING = 1e-8
# A film that ends early still shows steady state if the heat is within this share of it by then.
_REACHED = 0.03
# A wall that stores more than this share of the heat is not steady, whatever the sensors show.
_MOST_STORED = 0.25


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


def seen_water(readings: Readings, water_C: Array, notes: Notes) -> Array:
    """A solved profile, left empty where the camera missed a set or the fluid is not liquid."""
    time_s, seen = readings.time_s, seen_rows(readings.wall_C)
    if not seen.all():
        notes.warn(
            f"The camera shows under half of the sets at {when(time_s, ~seen)}, so their "
            "fluid and heat, the metal's storage and the predicted outlet are empty there. "
            "The unit's storage is bridged with the inlet and outlet sensors."
        )
    if (hidden := np.isnan(readings.wall_C) & seen[:, None]).any():
        notes.warn(
            f"The camera misses {named_sets(hidden.any(axis=0))} at "
            f"{when(time_s, hidden.any(axis=1))}. The fluid and heat there are left empty, and "
            "the rest of the balance bridges the gap from the neighbouring sets."
        )
    liquid_C = readings.tube.fluid.where_liquid(water_C)
    if (impossible := np.isnan(liquid_C) & np.isfinite(water_C)).any():
        notes.warn(
            f"The camera puts the fluid of {named_sets(impossible.any(axis=0))} outside "
            f"{readings.tube.fluid.liquid_range} at times, so it is left empty there. Check the "
            "emissivity and the frames' units."
        )
    liquid_C[np.isnan(readings.wall_C)] = np.nan
    return liquid_C


def water_rate(readings: Readings, water_C: Array) -> Differentiator:
    """d/dt, fitted to the heat that the fluid holds."""
    guide = readings.tube.fluid.heat_content(water_C).mean(axis=1)
    return Differentiator(readings.time_s, guide, readings.steady)


def with_storage(readings: Readings, solution: Solution) -> Solution:
    """With what the fluid and the wall store, where the model does not say.

    A rate of change needs the rows on both sides, so it is taken before any can be cropped.
    """
    if solution.heat_W is None:
        rate = water_rate(readings, solution.water_C)
        solution = replace(
            solution, storage_W=_fluid_storage(readings.tube, solution.water_C, rate)
        )
    if solution.wall_storage_W is None:
        solution = replace(solution, wall_storage_W=metal_storage(readings)[0])
    return solution


def _fluid_storage(tube: Tube, water_C: Array, rate: Differentiator) -> Array:
    def stored(sets_C: Array) -> Array:
        return tube.set_volume * rate(tube.fluid.heat_content(sets_C))

    return in_blocks(stored, water_C, axis=1)


def full_balance(readings: Readings, solution: Solution, rate: Differentiator) -> Balance:
    """From differences of enthalpy, so that the unit's flow term is the sensors' alone.

    Where the wall model knows a set's heat, the fluid stores what it does not carry off. What a
    tube's outlet sensor has yet to show counts as stored in the exit segment. A coil's has no
    storage, as in the published method. The solution's gaps should have been bridged.
    """
    tube, fluid, water_C = readings.tube, readings.tube.fluid, solution.water_C
    mass_flow, inlet = readings.mass_flow, readings.inlet_enthalpy
    outlet, sensed = readings.outlet_enthalpy, readings.enthalpy(solution.outlet_C)

    def flow_term(water_C: Array, inlet: Array, mass_flow: Array) -> Array:
        return mass_flow * np.diff(fluid.enthalpy(water_C), prepend=inlet)

    def kept(stored: Array, heat_W: Array, carried: Array) -> Array:
        left = np.where(np.abs(heat_W - carried) < _ROUNDING * np.abs(heat_W), 0, heat_W - carried)
        return np.where(np.isnan(heat_W), stored, left)

    if readings.phases is not None:
        return _of_phases(readings, solution)
    carried = in_blocks(flow_term, water_C, inlet[:, None], mass_flow[:, None])
    if (stored := solution.storage_W) is None:
        stored = _fluid_storage(tube, water_C, rate)
    if solution.heat_W is not None:
        stored = in_blocks(kept, stored, solution.heat_W, carried)
    unit, last = mass_flow * (outlet - inlet), fluid.enthalpy(water_C[:, -1])
    exit_flow = mass_flow * (outlet - last)
    if tube.is_helix:
        return Balance(carried, stored, exit_flow, unit)
    unsensed = np.nan_to_num(mass_flow * (last - sensed))
    unsensed[np.abs(unsensed) < _ROUNDING * np.abs(unit)] = 0.0
    return Balance(carried, stored, exit_flow, unit, unsensed)


def _of_phases(readings: Readings, solution: Solution) -> Balance:
    """Where a sensor at saturation leaves the unit's heat open, it is the sum of the sets'.

    The little that such a fluid stores is known only where the wall model gives the heat.
    """
    mass_flow, inlet, outlet = readings.mass_flow, readings.inlet_enthalpy, readings.outlet_enthalpy
    if (enthalpy := solution.enthalpy) is None:
        enthalpy = np.column_stack([inlet, readings.enthalpy(solution.water_C)])
    carried = mass_flow[:, None] * np.diff(enthalpy)
    heat_W = carried if solution.heat_W is None else solution.heat_W
    carried = np.where(np.isnan(heat_W - carried), heat_W, carried)
    stored = np.nan_to_num(heat_W - carried)
    stored[np.abs(stored) < _ROUNDING * np.abs(heat_W)] = 0.0
    unit = mass_flow * (outlet - inlet)
    unit = np.where(np.isnan(unit), carried.sum(axis=1), unit)
    return Balance(carried, stored, unit - carried.sum(axis=1), unit)


def describe_gaps(readings: Readings, heat: Balance, across: str, notes: Notes) -> None:
    """``across`` says what carries on across a gap."""
    time_s, empty = readings.time_s, np.isnan(heat.flow)
    # What a gas or a boiling fluid leaves open was said when its log was read.
    if empty.any() and readings.phases is None:
        low_C, high_C = readings.tube.fluid.liquid_C
        notes.warn(
            f"The balance is empty at {when(time_s, empty)}, where the log lacks a flow, or an "
            f"inlet or outlet between {low_C:.0f} and {high_C:.0f} C. {across} across the gap."
        )
    if (unstored := np.isnan(heat.total) & ~empty).any():
        notes.warn(
            f"Storage and the total are empty at {when(time_s, unstored)}, because a rate of "
            "change needs two rows that have the fluid in every set."
        )


def set_resistance(wall: Wall, readings: Readings, solution: Solution, heat: Array) -> Array:
    """K/W between each set's fluid and its surface. NaN while next to no heat passes.

    Where the heat does not pass through the surface, it is that between the two streams.
    """
    if wall.conductance:
        found = solution.results.get(wall.conductance)
        return ratio(1, found.values) if found else np.nan * heat
    least = _LEAST_HEAT * ratio(np.nansum(heat**2), np.nansum(np.abs(heat)))

    def resistance(heat: Array, wall_C: Array, inlet_C: Array, water_C: Array) -> Array:
        entering_K = wall_C - np.column_stack([inlet_C, water_C[:, :-1]])
        across_K = wall.across_K(entering_K, wall_C - water_C)
        return np.where(np.abs(heat) > least, ratio(across_K, heat), np.nan)

    wall_C, insulated = readings.wall_C, readings.exposure.share(readings.tube.sets, "insulated")
    if wall.shows_in_resistance and insulated.any():
        # The heat passes through the sleeve too, on its way to the surface that was filmed.
        wall_C = wall_C + insulated * (readings.exposure.sleeve_C - wall_C)
    if solution.enthalpy is not None:
        across_K = wall_C - readings.mean_fluid_C(solution)
        return np.where(np.abs(heat) > least, ratio(across_K, heat), np.nan)
    return in_blocks(resistance, heat, wall_C, readings.inlet_C, solution.water_C)


def metal_storage(readings: Readings) -> tuple[Array, Array]:
    """The heat going into the metal, and the standard deviation of its noise.

    All of a set's metal is taken to follow its wall. NaN at rows with no picture.
    """
    tube, mean_C = readings.tube, bridged_wall(readings.time_s, readings.wall_C).mean(axis=1)
    rate, capacity = Differentiator(readings.time_s, mean_C), tube.sets * tube.set_metal_capacity
    return capacity * rate(mean_C), capacity * rate.noise_gain * rate.row_noise(mean_C)


def steady_rows_of_sets(
    time_s: Array, filmed: Mask, steady: Indices, total: Array, metal: Array, notes: Notes
) -> Mask:
    """The unit's ``steady`` rows that were filmed, or the film's last tenth if that is as good."""
    rows = steady[filmed[steady]]
    if steady.size and filmed.any() and not rows.size:
        rows = np.flatnonzero(filmed[: steady[0]])
        if rows.size:
            rows = rows[time_s[rows] >= time_s[rows[-1]] - np.ptp(time_s[rows]) / 10]
        if not abs(ratio(nanmean(total[rows]), total[steady].mean()) - 1) <= _REACHED:
            notes.warn("The camera did not see steady state, so the sets have no steady heat.")
            rows = rows[:0]
    if abs(ratio(nanmean(metal[rows]), nanmean(total[rows]))) > _MOST_STORED:
        notes.warn(
            "The wall is still warming or cooling at the end, so the sets have no steady heat."
        )
        rows = rows[:0]
    return np.isin(np.arange(time_s.size), rows)

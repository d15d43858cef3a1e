"""A unit's temperatures and heat rates in time, and at steady state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from irpipe._common.arrays import Array
from irpipe.thermal.models.conditions import Conditions
from irpipe.thermal.models.kernel import compiled
from irpipe.thermal.models.unit import COVERAGE, Unit
from irpipe.thermal.series import first_order_lag

# A model file's parameters were fitted with this many, so changing it changes what they mean.
CELLS = 48
# A flow under this share of the reference is a meter's noise about zero.
STOPPED = 0.02
# The most of a resistance that may go to make up for upwind cells. It binds only at a trickle.
_MOST_CORRECTION = 0.9
_STEPS_A_TIME_CONSTANT = 16
# Bounds the memory that the cells' temperatures take in a long log.
_STEPS_A_CALL = 20_000


@dataclass(frozen=True)
class Response:
    """At each row of the conditions."""

    # As the outlet sensors would read them.
    cold_out_C: Array
    hot_out_C: Array
    # Carried off by the cold stream, passed from the metal to it, and given up by the drain.
    flow_W: Array
    wall_W: Array
    drain_W: Array
    # Since the first row: the first and last of those summed, and the rise in the unit's heat.
    recovered_J: Array
    drain_J: Array
    stored_J: Array
    # (row, place)
    water_C: Array
    metal_C: Array
    film_C: Array


def usual_step(unit: Unit, heat_capacity: float) -> float:
    """A step short enough for this unit, in s, from the time that a front takes to cross it."""
    crossing = unit.capacities[:2].sum() / (unit.reference_flow * heat_capacity)
    return float(crossing / _STEPS_A_TIME_CONSTANT)


def respond(
    unit: Unit,
    conditions: Conditions,
    initial_C: float | None,
    places: ArrayLike = (),
    cells: int = CELLS,
) -> Response:
    """The unit's response from one temperature throughout, or with None from steady state.

    ``places`` are shares of the length from the cold inlet, where temperatures are wanted.
    """
    time, rows, inlets = conditions.time, conditions.rows, conditions.inlets
    cold_rate, hot_rate = conditions.rates
    steps = _steps(unit, conditions, cells)
    # A first step of no length gives the first row, and an endless one gives steady state.
    steps[0, 0] = 1e9 * usual_step(unit, conditions.heat_capacity[0]) if initial_C is None else 0
    state = np.full((3, cells + 1), inlets.room_C[0] if initial_C is None else initial_C, float)
    ends, along = _march(unit, state, steps, conditions, np.asarray(places, dtype=float))

    span = np.append(0.0, np.diff(time))
    gained = span * steps[:, 1] * (ends[:, 2] - steps[:, 7:9].mean(axis=1))
    given = span * steps[:, 2] * (steps[:, 9:11].mean(axis=1) - ends[:, 3])
    at_rows = conditions.at_rows
    to_water, _ = _cell_conductances(
        unit, at_rows.cold_flow, at_rows.hot_flow, conditions.heat_capacity, cells
    )
    # first_order_lag needs times that rise.
    rising = np.append(True, span[1:] > 0)
    cold_out_C, hot_out_C = (
        first_order_lag(time[rising], outlet[rising], lag, outlet[0])[np.cumsum(rising)[rows] - 1]
        for outlet, lag in (
            (ends[:, 0], unit.parameters.cold_lag),
            (ends[:, 1], unit.parameters.hot_lag),
        )
    )
    return Response(
        cold_out_C,
        hot_out_C,
        flow_W=cold_rate[rows] * (ends[rows, 0] - at_rows.cold_C),
        wall_W=cells * to_water * (ends[rows, 5] - ends[rows, 4]),
        drain_W=hot_rate[rows] * (at_rows.hot_C - ends[rows, 1]),
        recovered_J=np.cumsum(gained)[rows],
        drain_J=np.cumsum(given)[rows],
        stored_J=(ends[rows, 4:] - ends[0, 4:]) @ unit.capacities,
        water_C=along[0],
        metal_C=along[1],
        film_C=along[2],
    )


def steady_effectiveness(
    unit: Unit, cold_flow: ArrayLike, hot_flow: ArrayLike, heat_capacity: tuple[float, float]
) -> Array:
    """By the counter-flow formula. NaN unless both streams flow."""
    rates = np.multiply(cold_flow, heat_capacity[0]), np.multiply(hot_flow, heat_capacity[1])
    smaller = np.where(np.minimum(*rates) > 0, np.minimum(*rates), np.nan)
    ntu = unit.ua_at(cold_flow, hot_flow) / smaller
    odds = ntu * exprel(np.minimum(ntu * (1 - smaller / np.maximum(*rates)), 500))
    return odds / (1 + odds)


def with_uncertainty(
    unit: Unit, figures: Callable[[Unit], Mapping[str, Array]]
) -> tuple[Mapping[str, Array], dict[str, Array]]:
    """``figures(unit)``, and the 95 % limit that the parameters' uncertainty puts on each."""
    values = figures(unit)
    variance = {name: 0 * value for name, value in values.items()}
    for variant in unit.variants():
        for name, value in figures(variant).items():
            variance[name] += (value - values[name]) ** 2
    # Rounded, since a figure that no parameter moves would otherwise show rounding error.
    return values, {name: COVERAGE * np.sqrt(value).round(9) for name, value in variance.items()}


def outlet_uncertainty(by_parameters_K: Array, residual_K: float, sensor_K: float) -> Array:
    """The 95 % limit of an outlet's reading, given the RMS residual of the unit's own tests."""
    return np.sqrt(by_parameters_K**2 + (COVERAGE * residual_K) ** 2 + sensor_K**2)


def _cell_conductances(
    unit: Unit, cold_flow: Array, hot_flow: Array, heat_capacity: tuple[float, float], cells: int
) -> tuple[Array, Array]:
    """From a cell's metal to the water that leaves it, and to the film that leaves it, W/K.

    Each stream leaves a cell nearer to the metal than it is on average. Taking that much off its
    resistance makes steady state the counter-flow formula, with any number of cells.
    """
    cold, hot = (cells * side for side in unit.resistances(cold_flow, hot_flow))
    per_cold, per_hot = (
        np.divide(1, flow * capacity, out=np.zeros(flow.shape), where=flow > 0)
        for flow, capacity in zip((cold_flow, hot_flow), heat_capacity, strict=True)
    )
    # The share of a cell's heat that the cold stream has yet to gain, on average along it.
    x = np.clip((per_cold - per_hot) / (cold + hot), -50, 50)
    x = np.where(np.abs(x) < 1e-5, 1e-5, x)
    to_come = 1 / x - 1 / np.expm1(x)
    return (
        1 / (cold - np.minimum(to_come * per_cold, _MOST_CORRECTION * cold)),
        1 / (hot - np.minimum((1 - to_come) * per_hot, _MOST_CORRECTION * hot)),
    )


def _steps(unit: Unit, conditions: Conditions, cells: int) -> Array:
    """The kernel's row for the step that ends at each time."""
    inlets, (cold_capacity, hot_capacity) = conditions.inlets, conditions.heat_capacity

    def before(values: Array) -> Array:
        return np.append(values[0], values[:-1])

    cold, hot, room_C = ((before(values) + values) / 2 for values in inlets[2:])
    standing = np.maximum(cold, hot) < STOPPED * unit.reference_flow
    return np.column_stack(
        [
            conditions.time - before(conditions.time),
            cold * cold_capacity,
            hot * hot_capacity,
            *_cell_conductances(unit, cold, hot, conditions.heat_capacity, cells),
            standing / unit.parameters.standby_time,
            room_C,
            *(before(inlets.cold_C), inlets.cold_C, before(inlets.hot_C), inlets.hot_C),
        ]
    )


def _march(
    unit: Unit, state: Array, steps: Array, conditions: Conditions, places: Array
) -> tuple[Array, Array]:
    """The kernel's ends for every step, and the temperatures as (part, row, place)."""
    cells = state.shape[1] - 1
    capacity = unit.capacities / [cells, cells, cells, 1]
    # Each stream's temperature is that at which it leaves the cell.
    weights = np.stack([_reading(cells, places, offset) for offset in (1.0, 0.5, 0.0)])
    wanted = np.zeros(len(steps), dtype=bool)
    wanted[conditions.rows] = places.size > 0
    ends, along = np.empty((len(steps), 8)), []
    for first in range(0, len(steps), _STEPS_A_CALL):
        part = slice(first, first + _STEPS_A_CALL)
        slots = np.where(wanted[part], np.cumsum(wanted[part], dtype=np.int64) - 1, -1)
        kept = np.empty((wanted[part].sum(), *state.shape))
        compiled()(state, capacity, steps[part], slots, kept, ends[part])
        along.append(kept[:, :, :cells].swapaxes(0, 1) @ weights)
    return ends, np.concatenate(along, axis=1).reshape(3, conditions.rows.size, places.size)


def _reading(cells: int, places: Array, offset: float) -> Array:
    """(cell, place): reads along straight lines between values at (cell + offset) / cells."""
    position = np.clip(places * cells - offset, 0, cells - 1)
    return np.maximum(1 - np.abs(position - np.arange(cells)[:, None]), 0)

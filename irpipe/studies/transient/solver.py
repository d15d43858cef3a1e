"""A unit's temperatures and heat rates: in time, at steady state, and draw by draw.

The unit is a row of counter-flow cells. Each has three temperatures: its cold water, its metal, and
its hot film. Steps are by Alexander's two-stage implicit method, which is of second order, is
stable at any length, and conserves energy to rounding. Flows change at every row of a real log, so
no matrix can be reused, and a fit takes about a hundred passes over the log: hence a compiled loop.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from irpipe._common.arrays import Array, Indices
from irpipe.studies.transient.unit import COVERAGE, Conditions, Inlets, Unit
from irpipe.thermal.series import first_order_lag

# A model file's parameters were fitted with this many, so changing it changes what they mean.
CELLS = 48
# A flow under this share of the reference is a meter's noise about zero.
STOPPED = 0.02
# The most of a resistance that may go to make up for upwind cells. It binds only at a trickle.
_MOST_CORRECTION = 0.9
_STEPS_A_TIME_CONSTANT = 16
# Bounds the memory that a long log's steps take.
_STEPS_A_CALL = 20_000

_GAMMA = 1 - 0.5**0.5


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
    rows, at_rows, places = conditions.rows, conditions.at_rows, np.asarray(places, dtype=float)
    start_C = conditions.inlets.room_C[0] if initial_C is None else initial_C
    state = np.full((3, cells + 1), start_C, float)
    capacity = unit.capacities / [cells, cells, cells, 1]
    # Each stream's temperature is that at which it leaves the cell.
    weights = np.stack([_reading(cells, places, offset) for offset in (1.0, 0.5, 0.0)])
    # At each row: the kernel's ends, the two sensors and the two heats so far, and the places.
    ends, seen = np.empty((rows.size, 8)), np.empty((4, rows.size))
    along, last = np.empty((3, rows.size, places.size)), None
    for first in range(0, max(conditions.time.size - 1, 1), _STEPS_A_CALL):
        # A part begins with a step of no length, at the time at which the one before it ended.
        part = slice(first, first + _STEPS_A_CALL + 1)
        steps = _steps(unit, conditions, part, cells)
        if initial_C is None and not first:
            # An endless step gives steady state.
            steps[0, 0] = 1e9 * usual_step(unit, conditions.heat_capacity[0])
        these = slice(*np.searchsorted(rows, [part.start, part.stop]))
        at, slots = rows[these] - first, np.full(len(steps), -1, np.int64)
        slots[at] = np.arange(at.size) if places.size else -1
        kept, found = np.empty((slots.max() + 1, *state.shape)), np.empty((len(steps), 8))
        compiled()(state, capacity, steps, slots, kept, found)
        if places.size:
            along[:, these] = kept[:, :, :cells].swapaxes(0, 1) @ weights
        running = _sensors_and_heats(unit, conditions.time[part], steps, found, last)
        ends[these], seen[:, these], last = found[at], running[:, at], running[:, -1]

    cold_capacity, hot_capacity = conditions.heat_capacity
    to_water, _ = _cell_conductances(
        unit, at_rows.cold_flow, at_rows.hot_flow, conditions.heat_capacity, cells
    )
    return Response(
        cold_out_C=seen[0],
        hot_out_C=seen[1],
        flow_W=at_rows.cold_flow * cold_capacity * (ends[:, 0] - at_rows.cold_C),
        wall_W=cells * to_water * (ends[:, 5] - ends[:, 4]),
        drain_W=at_rows.hot_flow * hot_capacity * (at_rows.hot_C - ends[:, 1]),
        recovered_J=seen[2],
        drain_J=seen[3],
        stored_J=(ends[:, 4:] - ends[0, 4:]) @ unit.capacities,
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


def _steps(unit: Unit, conditions: Conditions, part: slice, cells: int) -> Array:
    """The kernel's row for the step that ends at each of these times."""
    time, inlets = conditions.time[part], Inlets(*(values[part] for values in conditions.inlets))
    cold_capacity, hot_capacity = conditions.heat_capacity

    def before(values: Array) -> Array:
        return np.append(values[0], values[:-1])

    cold, hot, room_C = ((before(values) + values) / 2 for values in inlets[2:])
    standing = np.maximum(cold, hot) < STOPPED * unit.reference_flow
    return np.column_stack(
        [
            time - before(time),
            cold * cold_capacity,
            hot * hot_capacity,
            *_cell_conductances(unit, cold, hot, conditions.heat_capacity, cells),
            standing / unit.parameters.standby_time,
            room_C,
            *(before(inlets.cold_C), inlets.cold_C, before(inlets.hot_C), inlets.hot_C),
        ]
    )


def _sensors_and_heats(
    unit: Unit, time: Array, steps: Array, ends: Array, before: Array | None
) -> Array:
    """Both outlet sensors and both streams' heats at each step, going on from ``before``."""
    before = np.append(ends[0, :2], [0, 0]) if before is None else before
    span = np.append(0.0, np.diff(time))
    gained = span * steps[:, 1] * (ends[:, 2] - steps[:, 7:9].mean(axis=1))
    given = span * steps[:, 2] * (steps[:, 9:11].mean(axis=1) - ends[:, 3])
    # first_order_lag needs times that rise.
    rising = np.append(True, span[1:] > 0)
    sensors = [
        first_order_lag(time[rising], ends[rising, side], lag, before[side])[np.cumsum(rising) - 1]
        for side, lag in enumerate((unit.parameters.cold_lag, unit.parameters.hot_lag))
    ]
    return np.array([*sensors, before[2] + np.cumsum(gained), before[3] + np.cumsum(given)])


def _reading(cells: int, places: Array, offset: float) -> Array:
    """(cell, place): reads along straight lines between values at (cell + offset) / cells."""
    position = np.clip(places * cells - offset, 0, cells - 1)
    return np.maximum(1 - np.abs(position - np.arange(cells)[:, None]), 0)


def draw_energies(unit: Unit, conditions: Conditions, initial_C: float | None) -> dict[str, Array]:
    """For conditions from ``from_draws``: each draw's heat in J, and a steady model's claim."""
    response = respond(unit, conditions, initial_C)
    inlets = conditions.at_rows
    flows, smaller = (inlets.cold_flow, inlets.hot_flow), np.minimum(*conditions.rates)
    effectiveness = np.nan_to_num(steady_effectiveness(unit, *flows, conditions.heat_capacity))
    steady_W = effectiveness * smaller[conditions.rows] * (inlets.hot_C - inlets.cold_C)
    return {
        "recovered_J": np.diff(response.recovered_J)[::2],
        "drain_J": np.diff(response.drain_J)[::2],
        "steady_J": steady_W[::2] * np.diff(conditions.time[conditions.rows])[::2],
    }


def march(
    state: Array, capacity: Array, steps: Array, slots: Indices, kept: Array, ends: Array
) -> None:
    """Advances ``state``, which is (3, cell + 1). Its last column is the drain's entry.

    ``capacity`` is that of a cell's three parts, and of the entry. A row of ``steps`` holds its
    length, the two capacity rates, a cell's two conductances, the rate of relaxation to the room,
    the room, and each inlet at the step's start and end. Its row of ``ends`` gets both outlets at
    its end, both over it on average, and the mean of each part and the entry at its end. The
    state after it goes to ``kept[slots[step]]``, unless that slot is negative.
    """
    cells = state.shape[1] - 1
    known, slope, level = np.empty((3, cells + 1)), np.empty(cells), np.empty(cells)
    for step in range(steps.shape[0]):
        row, end = steps[step], ends[step]
        span, cold_rate, hot_rate, g_cold, g_hot = _GAMMA * row[0], row[1], row[2], row[3], row[4]
        inertia, drawn = 1 + span * row[5], span * row[5] * row[6]
        cold_rate, hot_rate = cold_rate * span, hot_rate * span
        g_cold, g_hot = g_cold * span, g_hot * span
        water, metal, film = capacity[0] * inertia, capacity[1] * inertia, capacity[2] * inertia
        entry = capacity[3] * inertia
        # With the metal eliminated, each stream is tied to its upstream cell and to the other.
        per_metal = 1 / (metal + g_cold + g_hot)
        across = g_cold * g_hot * per_metal
        metal_cold, metal_hot = g_cold * metal * per_metal, g_hot * metal * per_metal
        per_cold = 1 / (water + cold_rate + across + metal_cold)
        hot_sum = film + hot_rate + across + metal_hot
        end[2] = end[3] = 0.0
        for stage in range(2):
            at = 1.0 if stage else _GAMMA
            for part in range(3):
                for cell in range(cells + 1):
                    start = state[part, cell]
                    if stage:
                        before = known[part, cell] * inertia - drawn
                        start = before + (start - before) * ((1 - _GAMMA) / _GAMMA)
                    known[part, cell] = (start + drawn) / inertia
            # Along the coil, cold[cell] = slope[cell] * hot[cell] + level[cell], which is also
            # tied * hot[cell + 1] + free. Meanwhile state holds hot[cell] in the latter form.
            tied, free = 0.0, row[7] + at * (row[8] - row[7])
            for cell in range(cells):
                own = water * known[0, cell] + metal_cold * known[1, cell]
                slope[cell] = (across + cold_rate * tied) * per_cold
                level[cell] = (own + cold_rate * free) * per_cold
                gain = 1 / (hot_sum - across * slope[cell])
                own = film * known[2, cell] + metal_hot * known[1, cell]
                state[1, cell] = gain * hot_rate
                state[2, cell] = gain * (own + across * level[cell])
                tied = slope[cell] * state[1, cell]
                free = slope[cell] * state[2, cell] + level[cell]
            hot = row[9] + at * (row[10] - row[9])
            hot = (entry * known[2, cells] + hot_rate * hot) / (entry + hot_rate)
            state[2, cells] = end[7] = hot
            end[4] = end[5] = end[6] = 0.0
            for cell in range(cells - 1, -1, -1):
                hot = state[1, cell] * hot + state[2, cell]
                cold = slope[cell] * hot + level[cell]
                wall = (metal * known[1, cell] + g_cold * cold + g_hot * hot) * per_metal
                state[0, cell], state[1, cell], state[2, cell] = cold, wall, hot
                end[4] += cold / cells
                end[5] += wall / cells
                end[6] += hot / cells
            end[0], end[1] = state[0, cells - 1], state[2, 0]
            weight = _GAMMA if stage else 1 - _GAMMA
            end[2] += weight * end[0]
            end[3] += weight * end[1]
        if slots[step] >= 0:
            for part in range(3):
                for cell in range(cells + 1):
                    kept[slots[step], part, cell] = state[part, cell]


@cache
def compiled() -> Callable[..., None]:
    """``march`` as machine code, kept on disk for the next run where that is possible."""
    import numba

    signature = "void(f8[:, ::1], f8[::1], f8[:, ::1], i8[::1], f8[:, :, ::1], f8[:, ::1])"
    # A cache can be unwritable or half written, and numba raises something different for each.
    with suppress(Exception):
        return numba.njit(signature, cache=True, error_model="numpy")(march)
    return numba.njit(signature, error_model="numpy")(march)

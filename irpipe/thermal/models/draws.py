"""What a unit does in a draw: the heat of each of many, and its rise at another flow."""

from dataclasses import replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.models.conditions import Conditions, Inlets, from_log
from irpipe.thermal.models.transient import respond, steady_effectiveness, usual_step
from irpipe.thermal.models.trial import Trial
from irpipe.thermal.models.unit import Unit

# A replay holds its last inlets for this many steps, in which any unit settles.
_STEPS_TO_SETTLE = 100
# Supplies settle sooner at a higher flow, but not in proportion, since sensors and pipe walls take
# their own time. The published inlets' t63 and t86 go as flow to the -0.69 and the -0.84.
SUPPLY_EXPONENT = 0.75


def steady_heat(unit: Unit, inlets: Inlets, heat_capacity: tuple[float, float]) -> Array:
    """W, by the counter-flow formula. Zero unless both streams flow."""
    flows = inlets.cold_flow, inlets.hot_flow
    smaller = np.minimum(flows[0] * heat_capacity[0], flows[1] * heat_capacity[1])
    effectiveness = np.nan_to_num(steady_effectiveness(unit, *flows, heat_capacity))
    return effectiveness * smaller * (inlets.hot_C - inlets.cold_C)


def draw_energies(unit: Unit, conditions: Conditions, initial_C: float | None) -> dict[str, Array]:
    """For conditions from ``from_draws``: each draw's heat in J, and a steady model's claim."""
    response = respond(unit, conditions, initial_C)
    steady_W = steady_heat(unit, conditions.at_rows, conditions.heat_capacity)[::2]
    return {
        "recovered_J": np.diff(response.recovered_J)[::2],
        "drain_J": np.diff(response.drain_J)[::2],
        "steady_J": steady_W * np.diff(conditions.time[conditions.rows])[::2],
    }


def replayed_rise(
    unit: Unit, trial: Trial, draw_s: tuple[float, float, float], flow: float
) -> tuple[Array, Array]:
    """The times, and the heat rate in W that sensors would show, had a test had another flow.

    ``draw_s`` is when its water began to flow, when its response is counted from, and when it
    ended. Response times belong as much to the supply pipes as to the unit, so the test's own
    inlets are kept, stretched in time.
    """
    began_s, counted_s, ended_s = draw_s
    # With the row before the start, where there is one.
    rows = slice(
        max(np.searchsorted(trial.time, began_s, "right") - 1, 0),
        np.searchsorted(trial.time, ended_s, "right"),
    )
    time, inlets = trial.time[rows], Inlets(*(values[rows] for values in trial.inlets))
    slower = float(np.nanmedian(inlets.cold_flow[time > np.median(time)])) / flow
    inlets = inlets._replace(
        cold_flow=inlets.cold_flow / slower, hot_flow=inlets.cold_flow / slower
    )
    heat_capacity = (trial.heat_capacity[0],) * 2
    step_s = usual_step(unit, heat_capacity[0]) * unit.reference_flow / flow
    time = (time - counted_s) * slower**SUPPLY_EXPONENT
    time = np.append(time, time[-1] + _STEPS_TO_SETTLE * step_s)
    held = Inlets(*(np.append(values, values[-1]) for values in inlets))
    conditions = from_log(time, held, heat_capacity, step_s)
    conditions = replace(conditions, rows=np.arange(conditions.time.size))
    outlet_C = respond(unit, conditions, trial.initial_C).cold_out_C
    return conditions.time, conditions.rates[0] * (outlet_C - conditions.inlets.cold_C)

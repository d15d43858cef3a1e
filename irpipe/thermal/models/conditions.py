"""What a unit is put through, as steps in time: from a log's rows, or from a table of draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe.thermal.fluids import Fluid
from irpipe.thermal.series import interpolate_gaps

# Steps are stable at any length, so one long gap in a log need not cost thousands of them.
_MOST_STEPS_A_ROW = 100
_STEPS_A_DRAW = 24
_STEPS_A_PAUSE = 12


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


def stream_heat_capacity(fluid: Fluid, inlet_C: float, other_C: float) -> float:
    """rho at a stream's inlet, times c a quarter of the way to the other's inlet, in J/m3 K."""
    return float(fluid.density(inlet_C) * fluid.specific_heat(inlet_C + (other_C - inlet_C) / 4))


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
    from scipy.interpolate import PchipInterpolator

    counts = np.clip(np.ceil(np.diff(time) / step_s - 1e-9), 1, _MOST_STEPS_A_ROW).astype(int)
    rows = np.append(0, np.cumsum(counts))
    fine = np.interp(np.arange(rows[-1] + 1), rows, time)
    read = PchipInterpolator(time, interpolate_gaps(time, np.column_stack(inlets)))(fine).T
    read[2:4] = np.maximum(read[2:4], 0)
    return Conditions(fine, Inlets(*read), rows, heat_capacity)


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

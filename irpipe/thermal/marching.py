"""Carries the fluid through the sets of a tube, given its walls' temperatures or their heat."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, blocks, in_blocks
from irpipe.thermal.convection import h_inside
from irpipe.thermal.series import Steps, first_order_lag
from irpipe.thermal.tube import Tube
from irpipe.thermal.walls.base import Readings


def march(readings: Readings, wall_C: Array, factor: float) -> tuple[Array, Array]:
    """The fluid leaving each set at the known rows, and that leaving the last at every step.

    For each set, ``rho c V dT/dt + rho c Vdot (T - T_before) = U A (T_wall - T_mean)``,
    where U is ``factor`` times h, in series with the wall. ``wall_C`` is at the known rows.
    ``T_mean`` is the mean of the exponential profile along a uniform wall, so a steady set is
    exact however long it is. From rest the fluid starts at the wall's temperature, and otherwise
    as it would be if the first row had lasted.
    """
    tube, steps, known = readings.tube, readings.steps, readings.known
    water_C = steps.read(readings.inlet_C[known])
    flow = np.maximum(steps.read(readings.flow[known]), 0.0)
    mass_flow = flow * tube.fluid.density(_liquid(tube, water_C))
    leaving = np.empty(wall_C.shape)
    conductance = _conductance(tube, flow, water_C, factor, 0)
    gain = _gain(conductance, flow)
    for index, wall in enumerate(_at_steps(steps, wall_C)):
        # The properties are those at T_mean, as near as the last set's NTU tells it.
        mean_C = _liquid(tube, wall + (water_C - wall) * gain * flow / conductance)
        flow = mass_flow / tube.fluid.density(mean_C)
        conductance = _conductance(tube, flow, mean_C, factor, index)
        gain = _gain(conductance, flow)
        target = water_C + gain * (wall - water_C)
        lag_s = tube.set_volume * gain / conductance
        start_C = wall[0] if readings.from_rest else target[0]
        water_C = first_order_lag(steps.times, target, lag_s, start_C)
        leaving[:, index] = water_C[steps.rows]
    return leaving, water_C


def set_gain(tube: Tube, flow: Array, water_C: Array, factor: float) -> Array:
    """How much of the way to its wall the fluid comes in each set, 1 - exp(-NTU), as (row, set).

    ``flow`` is (row), and ``water_C`` is (row, set) or (row, 1).
    """

    def gain(water_C: Array, flow: Array) -> Array:
        return _gain(_conductance(tube, flow, water_C, factor, np.arange(tube.sets)), flow)

    return in_blocks(gain, np.broadcast_to(water_C, (flow.size, tube.sets)), flow[:, None])


def tube_gain(tube: Tube, flow: float, inlet_C: float) -> float:
    """As ``set_gain``, for the whole tube."""
    return float(1 - np.prod(1 - set_gain(tube, np.array([flow]), np.array([[inlet_C]]), 1.0)))


def _gain(conductance: Array, flow: Array) -> Array:
    return -np.expm1(-conductance / np.maximum(flow, 1e-15))


def _conductance(tube: Tube, flow: Array, water_C: Array, factor: float, index: ArrayLike) -> Array:
    """U A / (rho c) of a set in m3/s, which is its NTU times the flow."""
    water_C = _liquid(tube, water_C)
    h = factor * h_inside(tube, flow, water_C, index)
    return tube.wetted_area * h / (1 + h * tube.wall_resistance) / tube.fluid.heat_capacity(water_C)


def _liquid(tube: Tube, water_C: Array) -> Array:
    """For looking up properties: a wild reading must not put a NaN into every later step."""
    return np.clip(water_C, *tube.fluid.liquid_C)


def _at_steps(steps: Steps, values: Array) -> Iterator[Array]:
    """Each set's values in turn. A long log has too many steps to hold them for all the sets."""
    for part in blocks(values.shape[1], steps.times.size):
        yield from steps.read(values[:, part]).T.copy()


class Stream:
    """Carries enthalpy, in J/kg, along the tube, for a model that knows each set's heat.

    Each method gives what leaves each set at the known rows, and what leaves the last at every
    step. Before the first row, things are taken to have been as they are at it.
    """

    def __init__(self, readings: Readings) -> None:
        tube, steps, known = readings.tube, readings.steps, readings.known
        self._readings, density = readings, tube.fluid.density(readings.inlet_C[known])
        mass_flow = steps.read(np.maximum(readings.flow[known], 0.0) * density)
        # Still fluid is given a creep, which keeps its heat over its flow finite.
        self._mass_flow = np.maximum(mass_flow, 1e-6 * mass_flow.max())
        self._settled = readings.flowing[known][0] and not readings.from_rest
        self._set_mass = 0.0 if readings.steady else tube.set_volume * float(density.mean())
        usual = np.average(mass_flow, weights=mass_flow)
        self.transit_s = float(tube.sets * self._set_mass / usual)

    def delayed_inlet(self) -> tuple[Array, Array]:
        """The inlet's enthalpy, moving as a plug."""
        readings, flow = self._readings, self._mass_flow
        fluid, steps = readings.tube.fluid, readings.steps
        passed = np.append(0, np.cumsum(np.diff(steps.times) * (flow[1:] + flow[:-1]) / 2))
        ahead = self._set_mass * np.arange(1, readings.tube.sets + 1)
        entered, inlet = passed, steps.read(fluid.enthalpy(readings.inlet_C[readings.known]))
        if not self._settled:
            # The tube begins full of fluid that is as warm as its wall, whatever the inlet reads.
            held = fluid.enthalpy(_liquid(readings.tube, readings.filled_wall_C[0]))
            entered = np.append(self._set_mass / 2 - ahead[::-1], passed)
            inlet = np.append(held[::-1], inlet)
        at_rows = np.interp(passed[steps.rows, None] - ahead, entered, inlet)
        return at_rows, np.interp(passed - ahead[-1], entered, inlet)

    def gained(self, heat: Array) -> tuple[Array, Array]:
        """What ``heat`` in W at the known rows adds, each set being stirred."""
        steps, flow = self._readings.steps, self._mass_flow
        gained, by_set, lag_s = np.zeros(flow.size), np.empty(heat.shape), self._set_mass / flow
        for index, watts in enumerate(_at_steps(steps, heat)):
            target = gained + watts / flow
            gained = first_order_lag(steps.times, target, lag_s, target[0] * self._settled)
            by_set[:, index] = gained[steps.rows]
        return by_set, gained

"""Carries the fluid through the sets of a tube, given its walls' temperatures or their heat."""

from collections.abc import Generator, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, blocks, in_blocks
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe.thermal.convection import h_inside
from irpipe.thermal.series import Steps, first_order_lag
from irpipe.thermal.tube import Tube, set_centres
from irpipe.thermal.walls.base import Readings, Result, Solution

# Further than this above saturation, a fluid at rest is a gas, whatever the camera's error.
_SURELY_GAS_K = 20.0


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
        self._readings, density = readings, readings.density[known]
        mass_flow = steps.read(np.maximum(readings.flow[known], 0.0) * density)
        # Still fluid is given a creep, which keeps its heat over its flow finite.
        self._mass_flow = np.maximum(mass_flow, 1e-6 * mass_flow.max())
        self._settled = readings.flowing[known][0] and not readings.from_rest
        self._set_mass = 0.0 if readings.steady else tube.set_volume * _held_density(readings)
        usual = np.average(mass_flow, weights=mass_flow)
        self.transit_s = float(tube.sets * self._set_mass / usual)

    def delayed_inlet(self) -> tuple[Array, Array]:
        """The inlet's enthalpy, moving as a plug."""
        readings, flow = self._readings, self._mass_flow
        steps = readings.steps
        passed = np.append(0, np.cumsum(np.diff(steps.times) * (flow[1:] + flow[:-1]) / 2))
        ahead = self._set_mass * np.arange(1, readings.tube.sets + 1)
        entered, inlet = passed, steps.read(_entering(readings)[readings.known])
        if not self._settled:
            # The tube begins full of fluid that is as warm as its wall, whatever the inlet reads.
            held = _held_enthalpy(readings)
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


def _held_density(readings: Readings) -> float:
    """That of the fluid in the tube. A gas's or a mixture's changes greatly along it."""
    usual = float(readings.density[readings.known].mean())
    if (phases := readings.phases) is None:
        return usual
    rise = readings.outlet_enthalpy - readings.inlet_enthalpy
    along = readings.inlet_enthalpy[:, None] + np.outer(rise, set_centres(20))
    return float(np.nan_to_num(nanmean(phases.density(along)[readings.known]), nan=usual))


def _held_enthalpy(readings: Readings) -> Array:
    """Each set's at the first picture, if its fluid is as warm as its wall."""
    wall_C = _liquid(readings.tube, readings.filled_wall_C[0])
    if (phases := readings.phases) is None:
        return readings.tube.fluid.enthalpy(wall_C)
    # A refrigerant rests at saturation, where a camera cannot tell its liquid from its vapour.
    first = int(readings.known.argmax())
    if phases.bubble_C[first] > readings.inlet_C[first] - _SURELY_GAS_K:
        return np.full(wall_C.size, _entering(readings)[first])
    return phases.enthalpy(np.broadcast_to(wall_C, readings.wall_C.shape))[first]


def _entering(readings: Readings) -> Array:
    """The inlet's enthalpy, with a stand-in where it is not fixed, which keeps a march finite."""
    if readings.phases is None:
        return readings.inlet_enthalpy
    return np.nan_to_num(interpolate_gaps(readings.time_s, readings.inlet_enthalpy))


def fluid_from_heat(readings: Readings, heat_W: Array, outlet_lag_s: float | None) -> Solution:
    """The fluid that follows from the inlet and each set's heat, which is at the known rows."""
    stream = Stream(readings)
    by_set, leaving = map(np.add, stream.delayed_inlet(), stream.gained(heat_W))
    sensed = readings.at_sensor(leaving, 0.0 if readings.steady else outlet_lag_s)
    return marched_solution(readings, by_set, sensed, heat_W)


def marched_solution(readings: Readings, by_set: Array, sensed: Array, heat_W: Array) -> Solution:
    """From the enthalpy that leaves each set and that the outlet sensor sees, at the known rows.

    Where the inlet is at saturation and has no quality, the enthalpy is counted back from the
    outlet. If that is at saturation too, the fluid's temperature is known, and its quality is not.
    """
    by_set, sensed, heat_W = map(readings.on_all_rows, (by_set, sensed, heat_W))
    if (phases := readings.phases) is None:
        return Solution(readings.temperature(by_set), readings.temperature(sensed), heat_W)
    is_open = np.isnan(readings.inlet_enthalpy)
    shift = np.where(is_open, readings.outlet_enthalpy - sensed, 0.0)
    enthalpy = np.column_stack([_entering(readings), by_set]) + shift[:, None]
    water_C = phases.temperature(enthalpy[:, 1:])
    boils = phases.end(readings.inlet_C, phases.inlet_quality).is_open & readings.known
    boils &= phases.end(readings.outlet_C, phases.outlet_quality).is_open
    if boils.any():
        ends_C = np.clip([readings.inlet_C, readings.outlet_C], phases.bubble_C, phases.dew_C)
        shares = np.arange(1, readings.tube.sets + 1) / readings.tube.sets
        water_C[boils] = (ends_C[0, :, None] + np.outer(ends_C[1] - ends_C[0], shares))[boils]
    sensed_C = phases.temperature(np.where(is_open, np.nan, sensed))
    quality = phases.quality(enthalpy)
    results = {}
    if boils.any() or ((np.fmin.reduce(quality, 1) < 1) & (np.fmax.reduce(quality, 1) > 0)).any():
        middle = np.clip((quality[:, 1:] + quality[:, :-1]) / 2, 0, 1)
        words = "Vapour's share of the mass at the middle of the set"
        results["set_quality"] = Result(middle, "1", words, "coil_sets", steady=True)
        words = "Equilibrium quality leaving the set (under 0 if subcooled, over 1 if superheated)"
        results["equilibrium_quality"] = Result(quality[:, 1:], "1", words)
    return Solution(water_C, sensed_C, heat_W, enthalpy=enthalpy, results=results)


def fluid_variances(
    readings: Readings, results: Mapping[str, Array], variance: Array
) -> Generator[tuple[str, Array], None, Array]:
    """What an error in each set's enthalpy does to a fluid that may boil, and so to its quality.

    ``variance`` is what the temperature's would be, if the fluid stayed as it is at the inlet.
    The temperature's true one is also returned.
    """
    fluid, phases = readings.tube.fluid, readings.phases
    variance = variance * fluid.specific_heat(readings.inlet_C)[:, None] ** 2
    in_K = np.nan_to_num(variance / fluid.specific_heat(results["water_C"]) ** 2, copy=False)
    if phases is not None and (quality := results.get("equilibrium_quality")) is not None:
        in_quality = np.nan_to_num(variance / phases.latent_heat[:, None] ** 2)
        yield "equilibrium_quality", in_quality
        # Well inside the two phases the temperature is sure, and well outside them the quality is.
        outside = np.maximum(-quality, quality - 1)
        in_K[outside < -np.sqrt(in_quality)] = 0.0
        middle = (in_quality + np.pad(in_quality[:, :-1], ((0, 0), (1, 0)))) / 2
        is_mixed = np.abs(results["set_quality"] - 0.5) < 0.5
        yield "set_quality", middle * (is_mixed | (outside < np.sqrt(in_quality)))
    yield "water_C", in_K
    return in_K

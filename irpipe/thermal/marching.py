"""Marches the fluid through the sets of a tube, driven by the temperature of their walls."""

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array
from irpipe.thermal.convection import h_inside
from irpipe.thermal.series import Steps, first_order_lag
from irpipe.thermal.tube import Tube

# Each step is exact on a straight slope, so this need only follow the bends of a sharp front.
_STEP_S = 0.5
_MOST_STEPS = 16


def steps_for(time_s: Array) -> Steps:
    return Steps.between(time_s, _STEP_S, _MOST_STEPS)


def march(
    coil: Tube,
    steps: Steps,
    inlet_C: Array,
    flow: Array,
    wall_C: Array,
    factor: float,
    from_rest: bool,
) -> tuple[Array, Array]:
    """The fluid leaving each set (row, set), and that leaving the last at every step.

    For each set, ``rho c V dT/dt + rho c Vdot (T - T_before) = U A (T_wall - T_mean)``,
    where U is ``factor`` times h, in series with the wall.
    ``T_mean`` is the mean of the exponential profile along a uniform wall, so a steady set is
    exact however long it is. The fluid starts at the wall's temperature if ``from_rest``, and
    else as it would be if the first row had lasted. The inputs have one value a row, and no NaN.
    """
    water_C, flow = steps.read(inlet_C), np.maximum(steps.read(flow), 0.0)
    mass_flow = flow * coil.fluid.density(_liquid(coil, water_C))
    leaving = np.empty(wall_C.shape)
    swept = _swept_flow(coil, flow, water_C, factor, 0)
    gain = _gain(swept, flow)
    for index, wall in enumerate(steps.read(wall_C).T.copy()):
        # The properties are those at T_mean, as near as the last set's NTU tells it.
        mean_C = _liquid(coil, wall + (water_C - wall) * gain * flow / swept)
        flow = mass_flow / coil.fluid.density(mean_C)
        swept = _swept_flow(coil, flow, mean_C, factor, index)
        gain = _gain(swept, flow)
        target = water_C + gain * (wall - water_C)
        lag_s = coil.set_volume * gain / swept
        water_C = first_order_lag(steps.times, target, lag_s, wall[0] if from_rest else target[0])
        leaving[:, index] = water_C[steps.rows]
    return leaving, water_C


def set_gain(coil: Tube, flow: Array, water_C: Array, factor: float) -> Array:
    """How much of the way to its wall the fluid comes in each set, 1 - exp(-NTU), as (row, set).

    ``flow`` and ``water_C`` are (row, set) or (row, 1).
    """
    gain = _gain(_swept_flow(coil, flow, water_C, factor, np.arange(coil.sets)), flow)
    return np.broadcast_to(gain, (len(gain), coil.sets))


def _gain(swept: Array, flow: Array) -> Array:
    return -np.expm1(-swept / np.maximum(flow, 1e-15))


def _swept_flow(coil: Tube, flow: Array, water_C: Array, factor: float, index: ArrayLike) -> Array:
    """U A / (rho c) of a set in m3/s, which is its NTU times the flow."""
    water_C = _liquid(coil, water_C)
    h = factor * h_inside(coil, flow, water_C, index)
    conductance = coil.wetted_area * h / (1 + h * coil.wall_resistance)
    return conductance / coil.fluid.heat_capacity(water_C)


def _liquid(coil: Tube, water_C: Array) -> Array:
    """For looking up properties: a wild reading must not put a NaN into every later step."""
    return np.clip(water_C, *coil.fluid.liquid_C)

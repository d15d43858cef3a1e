"""Marches the water through the sets of a coil, driven by the temperature of their walls."""

from functools import lru_cache

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal import convection
from irpipe.thermal import fluids as water
from irpipe.thermal.series import Steps, first_order_lag
from irpipe.thermal.tube.geometry import Geometry

# Water crosses a set in 0.3 to 1 s. Long spans are smooth, and `follow` is exact on their slope.
_STEP_S = 0.5
_MOST_STEPS = 16
# The correlations fall to nothing with the flow, but conduction does not. This is the Nusselt
# number of developed laminar flow in a straight tube.
_LEAST_NUSSELT = 3.66
_TABLE_C = np.linspace(*water.LIQUID_C, 51)


def steps_for(time_s: Array) -> Steps:
    return Steps.between(time_s, _STEP_S, _MOST_STEPS)


def march(
    coil: Geometry,
    steps: Steps,
    inlet_C: Array,
    flow: Array,
    wall_C: Array,
    factor: float,
    from_rest: bool,
) -> tuple[Array, Array]:
    """The water leaving each set (row, set), and that leaving the last at every step.

    For each set, ``rho c V dT/dt + rho c Vdot (T - T_before) = factor h A (T_wall - T_mean)``.
    ``T_mean`` is the mean of the exponential profile along a uniform wall, so a steady set is
    exact however long it is. The water starts at the wall's temperature if ``from_rest``, and
    else as it would be if the first row had lasted. The inputs have one value a row, and no NaN.
    """
    water_C, flow = steps.read(inlet_C), np.maximum(steps.read(flow), 0.0)
    leaving = np.empty(wall_C.shape)
    for index, wall_rows in enumerate(wall_C.T):
        wall = steps.read(wall_rows)
        swept = _swept_flow(coil, flow, water_C, factor)
        gain = _gain(swept, flow)
        target = water_C + gain * (wall - water_C)
        lag_s = coil.set_volume * gain / swept
        water_C = first_order_lag(steps.times, target, lag_s, wall[0] if from_rest else target[0])
        leaving[:, index] = water_C[steps.rows]
    return leaving, water_C


def set_gain(coil: Geometry, flow: Array, water_C: Array, factor: float) -> Array:
    """How much of the way to its wall's temperature the water comes in one set: 1 - exp(-NTU)."""
    return _gain(_swept_flow(coil, flow, water_C, factor), flow)


def _gain(swept: Array, flow: Array) -> Array:
    return -np.expm1(-swept / np.maximum(flow, 1e-15))


def _swept_flow(coil: Geometry, flow: Array, water_C: Array, factor: float) -> Array:
    """h A / (rho c) of one set in m3/s, which is its NTU times the flow."""
    turbulent, least = _swept_tables(coil)
    # np.interp holds its ends, so a wild reading cannot put a NaN into every later step.
    moving = np.interp(water_C, _TABLE_C, turbulent) * np.maximum(flow, 0.0) ** 0.8
    return factor * np.maximum(moving, least)


@lru_cache(maxsize=8)
def _swept_tables(coil: Geometry) -> tuple[Array, float]:
    """The swept flow against temperature when 1 m3/s flows, and its floor."""
    per_h = coil.wetted_area / water.heat_capacity(_TABLE_C)
    least = convection.h_from_nusselt(coil, _LEAST_NUSSELT, _TABLE_C) * per_h
    return convection.h_turbulent(coil, 1.0, _TABLE_C) * per_h, float(
        np.interp(20, _TABLE_C, least)
    )

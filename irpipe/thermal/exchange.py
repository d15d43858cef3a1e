"""Two streams that exchange heat: heat rate, effectiveness, LMTD and NTU.

Every function takes numbers or arrays, in SI with temperatures in C. NaN passes through, and a
figure that its inputs do not define is NaN.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array
from irpipe.thermal.fluids import WATER, Fluid

M3_S_PER_LPM = 1e-3 / 60

Arrangement = Literal["counter", "parallel"]


def ratio(top: ArrayLike, bottom: ArrayLike) -> Array:
    """``top / bottom``, and NaN where that is not finite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        quotient = np.divide(top, bottom)
    return np.where(np.isfinite(quotient), quotient, np.nan)


def capacity_rate(
    flow_m3_s: ArrayLike, inlet_C: ArrayLike, outlet_C: ArrayLike, fluid: Fluid = WATER
) -> Array:
    """A stream's mass flow times its mean specific heat, in W/K. The flow is that at its inlet.

    >>> round(float(capacity_rate(0.2 / WATER.density(65), 65, 85)) * 20, -1)
    16770.0
    """
    # Simpson's rule: unlike the enthalpy's rise over the temperature's, it holds with no rise.
    places = (inlet_C, np.add(inlet_C, outlet_C) / 2, outlet_C)
    first, middle, last = map(fluid.specific_heat, places)
    return np.multiply(flow_m3_s, fluid.density(inlet_C)) * (first + 4 * middle + last) / 6


def heat_rate(capacity_W_K: ArrayLike, inlet_C: ArrayLike, outlet_C: ArrayLike) -> Array:
    """The heat that a stream gains, in W.

    >>> round(float(heat_rate(997.6 * 4180 * 11.99 * M3_S_PER_LPM, 10.0, 20.05)), 1)
    8374.7
    """
    return np.multiply(capacity_W_K, np.subtract(outlet_C, inlet_C))


def heat_rate_uncertainty(
    capacity_W_K: ArrayLike,
    rise_K: ArrayLike,
    sensor_K: float,
    flow_fraction: float = 0.0,
    heat_capacity_fraction: float = 0.0,
) -> Array:
    """The uncertainty of a stream's heat rate in W, by root sum of squares (Moffat).

    ``sensor_K`` is that of each of the two thermometers. The result has the same confidence
    level as the figures given.
    """
    relative = np.hypot(flow_fraction, heat_capacity_fraction)
    return np.abs(capacity_W_K) * np.hypot(np.sqrt(2) * sensor_K, np.multiply(relative, rise_K))


def effectiveness(
    cold_in_C: ArrayLike,
    cold_out_C: ArrayLike,
    hot_in_C: ArrayLike,
    cold_capacity: ArrayLike = 1.0,
    hot_capacity: ArrayLike = 1.0,
) -> Array:
    """The cold stream's heat over the most that the smaller stream could exchange.

    The two capacity rates may be in any one unit. Left out, they are equal.

    >>> float(effectiveness(10, 20, 35)), float(effectiveness(10, 20, 35, 2.0, 1.0))
    (0.4, 0.8)
    """
    most = heat_rate(np.minimum(cold_capacity, hot_capacity), cold_in_C, hot_in_C)
    return ratio(heat_rate(cold_capacity, cold_in_C, cold_out_C), most)


def lmtd(one_end_K: ArrayLike, other_end_K: ArrayLike) -> Array:
    """The logarithmic mean of the temperature differences at an exchanger's two ends.

    NaN where the temperatures meet or cross, so that the differences are not of one sign.

    >>> lmtd([20, 10, 10], [10, 10, -1]).round(3).tolist()
    [14.427, 10.0, nan]
    """
    excess = ratio(np.subtract(one_end_K, other_end_K), other_end_K)
    return ratio(other_end_K, _log1p_over(excess))


def counterflow_ntu(effectiveness: ArrayLike, capacity_ratio: ArrayLike = 1.0) -> Array:
    """The number of transfer units of a counter-flow exchanger.

    ``capacity_ratio`` is the smaller capacity rate over the larger. NaN unless the
    effectiveness is at least 0 and under 1.

    >>> counterflow_ntu(0.5, [1.0, 0.0]).round(4).tolist()
    [1.0, 0.6931]
    """
    odds = ratio(effectiveness, np.subtract(1, effectiveness))
    odds = np.where(odds >= 0, odds, np.nan)
    return odds * _log1p_over(odds * np.subtract(1, capacity_ratio))


def parallel_ntu(effectiveness: ArrayLike, capacity_ratio: ArrayLike = 1.0) -> Array:
    """The number of transfer units of a parallel-flow exchanger.

    NaN unless the effectiveness is at least 0 and under 1 / (1 + capacity_ratio), at which the
    two outlets meet.

    >>> parallel_ntu([0.45, 0.5]).round(3).tolist()
    [1.151, nan]
    """
    both = np.add(1, capacity_ratio)
    closed = both * np.asarray(effectiveness, dtype=float)
    return -np.log1p(-np.where((closed >= 0) & (closed < 1), closed, np.nan)) / both


def counterflow_ua(
    effectiveness: ArrayLike, cold_capacity_W_K: ArrayLike, hot_capacity_W_K: ArrayLike
) -> Array:
    """The overall conductance UA of a counter-flow exchanger, in W/K."""
    smaller = np.minimum(cold_capacity_W_K, hot_capacity_W_K)
    larger = np.maximum(cold_capacity_W_K, hot_capacity_W_K)
    return smaller * counterflow_ntu(effectiveness, ratio(smaller, larger))


def _log1p_over(x: Array) -> Array:
    """ln(1 + x) / x, which is 1 at x = 0 and keeps its precision near there."""
    return np.where(x == 0, 1.0, ratio(np.log1p(np.where(x > -1, x, np.nan)), x))

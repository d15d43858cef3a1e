"""The time between opening the valve and the supply water reaching the exchanger."""

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.response.clock import LEAST_FRONT_K, history
from irpipe.thermal.response.times import first_crossing


def hose_dead_time(length_m: float, bore_m: float, flow_m3_s: float) -> float:
    """The hose's volume over the flow, in seconds.

    >>> round(hose_dead_time(6.235, 0.01905, 14e-3 / 60), 1)
    7.6
    """
    return np.pi / 4 * bore_m**2 * length_m / flow_m3_s


def front_arrival(time_s: Array, inlet_C: Array) -> float:
    """When the inlet leaves its first temperature, or NaN if it moves by under 1 K.

    The first departure is lost in noise, so this is where the line through 5 and 20 % of the
    inlet's change meets the starting temperature. Rows with a NaN are left out.

    >>> time_s = np.arange(30.0)
    >>> round(front_arrival(time_s, np.interp(time_s, [8, 20], [22, 10])), 6)
    8.0
    """
    inlet = history(time_s, inlet_C)
    if inlet.swing_K < LEAST_FRONT_K:
        return np.nan
    change = inlet.value_C - inlet.value_C[0]
    fraction = change / change[np.abs(change).argmax()]
    early, later = (first_crossing(inlet.time_s, fraction, at, 2).time_s for at in (0.05, 0.2))
    return early - (later - early) / 3

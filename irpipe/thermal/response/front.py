"""A temperature front: when it arrives, and how far a tube's surface lags behind it."""

from dataclasses import replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.convection import h_inside
from irpipe.thermal.response.clock import (
    LEAST_FRONT_K,
    WITHIN_95,
    Match,
    Pair,
    history,
    lagged,
    match_fronts,
)
from irpipe.thermal.response.rise import first_crossing
from irpipe.thermal.tube import Tube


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


def wall_lag(coil: Tube, flow_m3_s: float, fluid_C: float, sets_in: float) -> float:
    """The mean delay in seconds of the wall ``sets_in`` sets from the inlet. NaN with no flow.

    The front must first change the fluid and the metal upstream, and then the wall follows the
    fluid with the time constant of its metal over h A.
    """
    if not flow_m3_s > 0:
        return np.nan
    per_m3 = float(coil.fluid.heat_capacity(fluid_C))
    travel_s = (coil.set_volume * per_m3 + coil.set_metal_capacity) / (flow_m3_s * per_m3)
    conductance = float(h_inside(coil, flow_m3_s, fluid_C, int(sets_in))) * coil.wetted_area
    return sets_in * travel_s + coil.set_metal_capacity / conductance


def match_through_lag(
    pair: Pair, lag_s: float, or_longer: bool
) -> tuple[Match, Pair, float] | None:
    """The match of a surface to the fluid behind it, the pair with its log lagged, and that lag.

    With ``or_longer``, as under a plate or insulation, the lag is fitted from the front's shape,
    and the spread takes in every lag that fits about as well.
    """
    tried: dict[float, tuple[Match, Pair]] = {}
    lags_s = np.linspace(lag_s, lag_s + 1.2 * pair.camera.rise_s(), 9 if or_longer else 1)
    for _ in range(3):
        for one_s in sorted(set(lags_s.tolist()) - set(tried)):
            through = replace(pair, log=lagged(pair.log, one_s))
            if match := match_fronts([through]):
                tried[one_s] = match, through
        if not tried:
            return None
        best_s = min(tried, key=lambda one_s: tried[one_s][0].cost)
        lags_s = np.maximum(
            best_s + np.ptp(lags_s) / (lags_s.size + 1) * np.linspace(-1, 1, 5), lag_s
        )
    best, through = tried[best_s]
    near = [match for match, _ in tried.values() if match.cost <= best.cost + WITHIN_95]
    spread_s = max(abs(match.offset_s - best.offset_s) + match.spread_s for match in near)
    return replace(best, spread_s=spread_s), through, best_s

"""How far a tube's surface lags the fluid that enters it."""

from dataclasses import replace

import numpy as np

from irpipe.thermal.convection import h_inside
from irpipe.thermal.response.clock import WITHIN_95, Match, Pair, lagged, match_fronts
from irpipe.thermal.tube.geometry import Geometry


def wall_lag(coil: Geometry, flow_m3_s: float, fluid_C: float, sets_in: float) -> float:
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

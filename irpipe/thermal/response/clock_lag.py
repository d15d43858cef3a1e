"""How far the coil's surface lags the water that enters it."""

import numpy as np

from irpipe.thermal import fluids as water
from irpipe.thermal.convection import h_turbulent
from irpipe.thermal.tube.geometry import Geometry


def wall_lag(coil: Geometry, flow_m3_s: float, water_C: float, sets_in: float) -> float:
    """The mean delay in seconds of the wall ``sets_in`` sets from the inlet. NaN with no flow.

    The front must first cool the water and the metal upstream, and then the wall follows the
    water with the time constant of its metal over h A.
    """
    if not flow_m3_s > 0:
        return np.nan
    per_m3 = float(water.heat_capacity(water_C))
    travel_s = (coil.set_volume * per_m3 + coil.set_metal_capacity) / (flow_m3_s * per_m3)
    conductance = float(h_turbulent(coil, flow_m3_s, water_C)) * coil.wetted_area
    return sets_in * travel_s + coil.set_metal_capacity / conductance

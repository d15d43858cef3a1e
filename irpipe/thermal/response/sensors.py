"""The sensors-only method of Dhillon (2019): its water, and its steady state."""

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array
from irpipe.thermal.exchange import M3_S_PER_LPM

# As published. IAPWS gives a product that is 0.7 % more at 5 C and 0.4 % less at 35 C.
DENSITY_KG_M3 = 997.6
SPECIFIC_HEAT_J_KGK = 4180.0
STEADY_FROM_S = 180.0


def capacity_W_K(flow_lpm: ArrayLike) -> Array:
    """rho c Vdot with the published constants. NaN passes through.

    >>> round(float(capacity_W_K(11.99)) * 10.05 / 1000, 4)
    8.3747
    """
    return np.multiply(flow_lpm, M3_S_PER_LPM * DENSITY_KG_M3 * SPECIFIC_HEAT_J_KGK)

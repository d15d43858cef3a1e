"""A stream's specific heat, and how well two streams agree on the heat between them."""

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.exchange import ratio
from irpipe.thermal.fluids import Fluid


def mean_specific_heat(fluid: Fluid, inlet_C: Array, outlet_C: Array) -> Array:
    """Between a stream's two ends, in kJ/kg K. NaN where the fluid is not liquid."""
    rise = ratio(fluid.enthalpy(outlet_C) - fluid.enthalpy(inlet_C), outlet_C - inlet_C)
    return np.where(inlet_C == outlet_C, fluid.specific_heat(inlet_C), rise) / 1000


def closure(
    given: Array, taken: Array, given_uncertainty: Array, taken_uncertainty: Array
) -> tuple[Array, Array]:
    """Heat given less heat taken, over their mean, and its uncertainty by root sum of squares.

    NaN passes through.

    >>> np.ravel(closure(np.array(5.0), np.array(3.0), np.array(0.0), np.array(0.8))).tolist()
    [0.5, 0.25]
    """
    mean = (given + taken) / 2
    spread = np.hypot(taken * given_uncertainty, given * taken_uncertainty)
    return ratio(given - taken, mean), ratio(spread, mean**2)

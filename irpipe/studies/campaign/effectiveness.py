"""Comparing many runs: which flows are the same, and a unit's effectiveness against flow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask
from irpipe.thermal.exchange import counterflow_ntu, parallel_ntu, ratio
from irpipe.thermal.fluids import Fluid
from irpipe.thermal.regression import Line, fit_line

# A valve holds its flow to about 2 %, and the closest standard flows, 9 and 10, are 11 % apart.
SAME_FLOW = 0.05


def nominal_flows(flow_lpm: Array) -> Array:
    """One figure for each group of flows within 5 % of one another, which are all positive.

    It is the nearest half litre a minute if that is within 2.5 % of the group's mean, and
    otherwise the mean.

    >>> nominal_flows(np.array([11.98, 5.58, 12.03, 9.0, 3.2])).tolist()
    [12.0, 5.5, 12.0, 9.0, 3.2]
    """
    nominal = np.empty(flow_lpm.shape)
    groups = [np.argsort(flow_lpm)] if flow_lpm.size else []
    while groups:
        group = groups.pop()
        flows = flow_lpm[group]
        if flows[-1] > (1 + SAME_FLOW) * flows[0]:
            groups += np.split(group, [np.diff(np.log(flows)).argmax() + 1])
            continue
        mean, half = flows.mean(), np.round(2 * flows.mean()) / 2
        nominal[group] = half if abs(half - mean) <= mean * SAME_FLOW / 2 else float(f"{mean:.3g}")
    return nominal


def conductance(effectiveness: ArrayLike, rates: tuple[float, float], parallel: bool) -> Array:
    """UA in W/K, from the two streams' capacity rates in W/K."""
    ntu = parallel_ntu if parallel else counterflow_ntu
    return min(rates) * ntu(effectiveness, ratio(min(rates), max(rates)))


@dataclass(frozen=True)
class EffectivenessCurve:
    """Effectiveness = 1 / (a flow + b), with a and b the slope and intercept of ``inverse``."""

    inverse: Line

    def at(self, flow_lpm: ArrayLike) -> Array:
        """NaN where the curve leaves 0 to 1."""
        inverse = self.inverse.at(flow_lpm)
        return ratio(1, np.where(inverse > 1, inverse, np.nan))

    def uncertainty_at(self, flow_lpm: ArrayLike) -> Array:
        """Half the 95 % interval, from the scatter of the runs alone."""
        return self.inverse.uncertainty_at(flow_lpm) * self.at(flow_lpm) ** 2


def fit_effectiveness(flow_lpm: Array, effectiveness: Array) -> EffectivenessCurve:
    """Least squares on 1 / effectiveness. Runs with a NaN are left out.

    >>> curve = fit_effectiveness(np.array([5.0, 15.0]), np.array([1 / 2, 1 / 3]))
    >>> round(float(curve.at(10)), 6)
    0.4
    """
    return EffectivenessCurve(fit_line(flow_lpm, ratio(1, effectiveness)))


def below_a_faster_run(flow_lpm: Array, effectiveness: Array) -> Mask:
    """Runs that are less effective than the typical run at some higher flow.

    Slower water has longer to warm, so a wetted exchanger cannot do this. 2 % allows for the
    sensors. Flows are nominal, and NaN is never marked.

    >>> below_a_faster_run(np.array([5.5, 9, 14]), np.array([0.36, 0.40, 0.34])).tolist()
    [True, False, False]
    """
    marked = np.zeros(flow_lpm.shape, dtype=bool)
    known = np.isfinite(effectiveness)
    for flow in np.unique(flow_lpm[known]):
        typical = np.median(effectiveness[known & (flow_lpm == flow)])
        marked |= (flow_lpm < flow) & (effectiveness < 0.98 * typical)
    return marked


def stream_heat_capacity(fluid: Fluid, inlet_C: float, other_C: float) -> float:
    """rho at a stream's inlet, times c a quarter of the way to the other's inlet, in J/m3 K."""
    return float(fluid.density(inlet_C) * fluid.specific_heat(inlet_C + (other_C - inlet_C) / 4))

"""One test of a unit, as arrays."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.thermal.exchange import counterflow_ua
from irpipe.thermal.models.conditions import Inlets

# A stream under this share of its test's highest flow is not being tested.
_RUNNING = 0.2


@dataclass(frozen=True)
class Trial:
    """One test. What was not measured is NaN."""

    time: Array
    inlets: Inlets
    heat_capacity: tuple[float, float]
    cold_out_C: Array
    hot_out_C: Array
    # (row, place), at these shares of the length.
    surface_C: Array
    places: Array
    # None for a log that starts at steady state.
    initial_C: float | None

    def running(self, flow: Array) -> Mask:
        return flow > _RUNNING * np.nanmax(flow)

    @property
    def exchanging(self) -> Mask:
        """The rows at which both streams flow, and their inlets are well apart."""
        inlets = self.inlets
        both = self.running(inlets.cold_flow) & self.running(inlets.hot_flow)
        apart_K = np.where(both, np.nan_to_num(np.abs(inlets.hot_C - inlets.cold_C)), 0)
        return (apart_K > apart_K.max() / 2) & np.isfinite(self.cold_out_C)

    def typical(self, values: Array) -> float:
        """The median while heat is being exchanged."""
        return float(np.median(values[self.exchanging]))

    @property
    def difference_K(self) -> float:
        return abs(self.typical(self.inlets.hot_C - self.inlets.cold_C))

    def rough_ua(self) -> float:
        cold = self.typical(self.inlets.cold_flow) * self.heat_capacity[0]
        hot = self.typical(self.inlets.hot_flow) * self.heat_capacity[1]
        rise_K = abs(self.typical(self.cold_out_C - self.inlets.cold_C))
        effectiveness = rise_K * cold / (min(cold, hot) * self.difference_K)
        return float(counterflow_ua(np.clip(effectiveness, 0.01, 0.95), cold, hot))

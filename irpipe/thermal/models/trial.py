"""One test of a unit, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.thermal.exchange import counterflow_ua, ratio
from irpipe.thermal.models.conditions import Inlets

# A stream under this share of its test's highest flow is not being tested.
_RUNNING = 0.2


def _highest(values: Array) -> float:
    """That of the top tenth of the sum, so that neither a glitch nor a long wait sets it."""
    ordered = np.sort(values[values > 0])[::-1]
    reached = np.searchsorted(np.cumsum(ordered), ordered.sum() / 10)
    return float(ordered[min(max(reached, 1), ordered.size - 1)]) if ordered.size else 0.0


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

    @cached_property
    def running(self) -> tuple[Mask, Mask]:
        """The rows at which the cold stream flows, and those of the hot."""
        cold, hot = self.inlets.cold_flow, self.inlets.hot_flow
        return cold > _RUNNING * _highest(cold), hot > _RUNNING * _highest(hot)

    @cached_property
    def exchanging(self) -> Mask:
        """The rows at which both streams flow, and their inlets are well apart."""
        inlets = self.inlets
        both = np.logical_and(*self.running)
        apart_K = np.where(both, np.nan_to_num(np.abs(inlets.hot_C - inlets.cold_C)), 0)
        return (apart_K > _highest(apart_K) / 2) & np.isfinite(self.cold_out_C)

    def typical(self, values: Array) -> float:
        """The median while heat is being exchanged."""
        return float(np.median(values[self.exchanging]))

    @property
    def difference_K(self) -> float:
        return abs(self.typical(self.inlets.hot_C - self.inlets.cold_C))

    @property
    def closure(self) -> float:
        """The heat that the cold stream gains over that which the hot loses."""
        cold, hot = self.heat_capacity
        gained = cold * self.inlets.cold_flow * (self.cold_out_C - self.inlets.cold_C)
        lost = hot * self.inlets.hot_flow * (self.inlets.hot_C - self.hot_out_C)
        rows = self.exchanging & np.isfinite(gained - lost)
        return float(ratio(gained[rows].sum(), lost[rows].sum()))

    def rough_ua(self) -> float:
        cold = self.typical(self.inlets.cold_flow) * self.heat_capacity[0]
        hot = self.typical(self.inlets.hot_flow) * self.heat_capacity[1]
        rise_K = abs(self.typical(self.cold_out_C - self.inlets.cold_C))
        effectiveness = rise_K * cold / (min(cold, hot) * self.difference_K)
        return float(counterflow_ua(np.clip(effectiveness, 0.01, 0.95), cold, hot))

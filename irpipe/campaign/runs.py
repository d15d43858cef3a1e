"""One test of a campaign."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.thermal.exchange import M3_S_PER_LPM

# Where an effectiveness comes from: both inlets, an assumed difference between them, or `fit`.
Basis = Literal["measured", "assumed", "modelled"]
# Follows the name of a unit whose runs a model predicted.
MODELLED = " (model)"


@dataclass(eq=False)
class Run:
    """Figures that are not known are NaN. Among named units, one with none is not fitted."""

    name: str
    source: str
    unit: str = ""
    diameter_in: float = np.nan
    length_in: float = np.nan
    flow_lpm: float = np.nan
    hot_flow_lpm: float = np.nan
    q_steady_kW: float = np.nan
    t63_s: float = np.nan
    t86_s: float = np.nan
    tau_s: float = np.nan
    effectiveness: float = np.nan
    effectiveness_uncertainty: float = np.nan
    basis: Basis = "measured"
    # rho c of the fluid.
    heat_capacity_kJ_m3K: float = np.nan
    parallel: bool = False
    pipeline: str = ""
    settled: bool = True
    # Whether nothing but its name says which unit it is of.
    known_by_name: bool = False
    # The heat rate in kW against the seconds since the draw began.
    curve: tuple[Array, Array] | None = None
    nominal_flow_lpm: float = np.nan

    @property
    def rates_W_K(self) -> tuple[float, float]:
        """The capacity rates of the cold stream and the hot. With no hot flow, they are equal."""
        hot_lpm = self.flow_lpm if np.isnan(self.hot_flow_lpm) else self.hot_flow_lpm
        per_lpm = 1000 * self.heat_capacity_kJ_m3K * M3_S_PER_LPM
        return self.flow_lpm * per_lpm, hot_lpm * per_lpm


def modelled(runs: Sequence[Run]) -> Mask:
    return np.array([run.basis == "modelled" for run in runs], dtype=bool)


def figures(runs: Sequence[Run], name: str) -> Array:
    return np.array([getattr(run, name) for run in runs], dtype=float)

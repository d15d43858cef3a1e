"""One test of a campaign, and what its name says of the unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array

# A letter, the drain's diameter and the length, both in inches: R3-36.
_UNIT = re.compile(r"(?<![A-Za-z0-9])([A-Zr])([1-9](?:\.\d)?)-([1-9]\d{1,2})(?![\d.]*\d)")


@dataclass(eq=False)
class Run:
    """Figures that are not known are NaN. Among named units, one with none is not fitted."""

    name: str
    source: str
    unit: str
    diameter_in: float
    length_in: float
    flow_lpm: float
    q_steady_kW: float
    t63_s: float
    t86_s: float
    tau_s: float
    effectiveness: float
    hot_flow_lpm: float
    pipeline: str = ""
    settled: bool = True
    # The heat rate in kW against the seconds since the draw began.
    curve: tuple[Array, Array] | None = None
    nominal_flow_lpm: float = np.nan
    effectiveness_assumed: bool = False


def unit_named(*names: str) -> tuple[str, float, float]:
    """The unit, diameter and length in the first name that holds them.

    >>> unit_named("monday", "2019_r3-36_12lpm")
    ('R3-36', 3.0, 36.0)
    """
    for name in names:
        if found := _UNIT.search(name):
            return found[0].upper(), float(found[2]), float(found[3])
    return "", np.nan, np.nan


def figures(runs: Sequence[Run], name: str) -> Array:
    return np.array([getattr(run, name) for run in runs], dtype=float)

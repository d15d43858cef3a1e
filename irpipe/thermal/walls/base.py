"""What the models of a filmed tube are given."""

from dataclasses import dataclass, fields
from functools import cached_property
from importlib import import_module
from typing import ClassVar

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.thermal.flow import is_flowing
from irpipe.thermal.marching import steps_for
from irpipe.thermal.series import Steps, first_order_lag
from irpipe.thermal.tube import Tube, bridged_wall, seen_rows


@dataclass(frozen=True)
class BoundaryConditions:
    """The outlet is left out, so that it can be predicted. NaN may stand anywhere."""

    coil: Tube
    time_s: Array
    inlet_C: Array
    # m3/s, at the inlet.
    flow: Array
    # (row, set).
    wall_C: Array
    # Whether the camera's offset is known, and whether that is because the run began at rest.
    calibrated: bool = False
    rested: bool = False
    # None where nobody has stated it.
    outlet_lag_s: float | None = None
    # Multiplies h.
    factor: float = 1.0

    @cached_property
    def known(self) -> Mask:
        """The rows that have a picture, an inlet and a flow. The models run through these."""
        return seen_rows(self.wall_C) & np.isfinite(self.inlet_C + self.flow)

    @cached_property
    def flowing(self) -> Mask:
        """The rows at which the outlet sensor sees the tube's fluid."""
        return is_flowing(self.time_s, self.flow)

    @cached_property
    def steps(self) -> Steps:
        return steps_for(self.time_s[self.known])

    @cached_property
    def filled_wall_C(self) -> Array:
        return bridged_wall(self.time_s, self.wall_C)[self.known]

    def at_sensor(self, leaving: Array, lag_s: float | None) -> Array:
        """What the outlet sensor shows at the known rows, of what leaves at every step."""
        return first_order_lag(self.steps.times, leaving, lag_s or 0.0, leaving[0])[self.steps.rows]

    def on_all_rows(self, values: Array) -> Array:
        spread = np.full((self.time_s.size, *values.shape[1:]), np.nan)
        spread[self.known] = values
        return spread


@dataclass(frozen=True)
class Wall:
    inherited: frozenset[str] = frozenset()
    has_other_stream: ClassVar[bool] = False
    may_be_covered: ClassVar[bool] = False

    @classmethod
    def keys(cls) -> dict[str, str]:
        return {each.name: each.metadata["key"] for each in fields(cls) if each.metadata}

    def flaw_causes(self, departures_K: Array, contrast_K: float, rise_K: float) -> list[str]:
        raise NotImplementedError


def wall_model(name: str) -> type[Wall]:
    return import_module(f"irpipe.thermal.walls.{name}").MODEL

"""Says when the readings suit another wall model better than the one that was chosen.

Every model judges the same summary of the run's end, in its own ``suits``. This module knows none
of them by name.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.notes import Notes
from irpipe._common.signals import nanmean
from irpipe.thermal.exchange import ratio
from irpipe.thermal.tube import Tube, set_centres

if TYPE_CHECKING:
    from irpipe.thermal.walls.base import Readings, Wall

CHECK = "Wall model"
# The log's columns for another stream, which any model may take as evidence.
STREAM_COLUMNS = ("hot_in_C", "hot_out_C")
# In multiples of a bare tube's exchange with the room: the least that is possible, and the most
# through a plate and with fins.
LEAST_AREA, PLATE_AREA, MOST_AREA = 0.4, 10.0, 100.0
# A rig that stores more than this share of its heat has not settled enough to be judged.
_MOST_STORED = 0.25
# How far a fluid may be from the straight line between its sensors, as a share of its rise.
_BOW = 0.25


class Evidence(IntEnum):
    """How strongly the readings speak for a model."""

    # Nothing contradicts it.
    POSSIBLE = 1
    # The surface and the heat are what it would give.
    SURFACE = 2
    # So is a logged stream, or a logged power, which leaves less still to assume.
    STREAM = 3
    POWER = 4


class Suit(NamedTuple):
    """``because`` is a clause that says what was found."""

    evidence: Evidence
    because: str = ""


@dataclass(frozen=True)
class Ending:
    """Means over the last tenth of a run, for a fluid whose change is beyond its sensors' error."""

    tube: Tube
    wall_C: Array
    inlet_C: float
    outlet_C: float
    flow: float
    heat_W: float
    # What the room would give the bare tube.
    room_C: float
    bare_W: float
    # Each column that any model reads, if the log has it.
    logged: Mapping[str, float]
    # The camera's error against a sensor, and the least difference that two sensors can show.
    camera_K: float
    sensors_K: float
    bow: float = _BOW

    @property
    def fluid_C(self) -> Array:
        """On the straight line between the sensors."""
        return self.inlet_C + (self.outlet_C - self.inlet_C) * set_centres(self.tube.sets)

    @property
    def lead_K(self) -> Array:
        """How far each set's surface is from its fluid, on the side that the heat comes from."""
        return np.sign(self.heat_W) * (self.wall_C - self.fluid_C)

    @property
    def set_K(self) -> float:
        """How far out ``lead_K`` may be in any one set."""
        return self.camera_K + self.bow * abs(self.outlet_C - self.inlet_C)

    @property
    def bare_tubes(self) -> float:
        """The fluid's heat over what the bare tube would exchange with the room."""
        return float(ratio(self.heat_W, self.bare_W))

    @property
    def other_stream(self) -> str | None:
        """A clause that says so, if a logged stream is what heats or cools the fluid."""
        way = np.sign(self.heat_W)
        inlet_C, outlet_C = (self.logged.get(name, np.nan) for name in STREAM_COLUMNS)
        if not way * (inlet_C - self.outlet_C) > -self.sensors_K:
            return None
        fluid = f"the fluid goes from {self.inlet_C:.1f} to {self.outlet_C:.1f} C"
        if way * (inlet_C - outlet_C) > self.sensors_K:
            return f"another stream goes from {inlet_C:.1f} to {outlet_C:.1f} C while {fluid}"
        if 0 < self.bare_tubes <= PLATE_AREA:
            return None
        return f"another stream enters at {inlet_C:.1f} C while {fluid}"


def last_rows(readings: "Readings") -> Mask:
    """The last tenth of the usable rows. None of them, if the wall stores much of the heat then."""
    rows, tube = readings.usable.copy(), readings.tube
    if not rows.any():
        return rows
    time_s = readings.time_s
    rows &= time_s >= time_s[rows][-1] - np.ptp(time_s[rows]) / 10
    warming = readings.on_all_rows(readings.wall_rate(readings.filled_wall_C.mean(axis=1)))
    fluid_J_K = tube.set_volume * np.nan_to_num(
        nanmean(tube.fluid.heat_capacity(readings.inlet_C[rows]))
    )
    stored_W = tube.sets * (tube.set_metal_capacity + fluid_J_K) * nanmean(warming[rows])
    return rows & (abs(stored_W) <= _MOST_STORED * abs(_heat(readings, rows)))


def _heat(readings: "Readings", rows: Mask) -> float:
    heat_W = readings.mass_flow * (readings.outlet_enthalpy - readings.inlet_enthalpy)
    return float(nanmean(heat_W[rows]))


def ending_of(
    wall: "Wall",
    readings: "Readings",
    logged: Mapping[str, Array],
    usual_room_C: float,
    camera_K: float,
    sensor_K: float,
) -> Ending | None:
    """None if the run does not end settled, with a heat that its sensors can measure."""
    rows, tube, sensors_K = last_rows(readings), readings.tube, 2 * np.sqrt(2) * sensor_K
    inlet_C, outlet_C, flow = (
        float(nanmean(each[rows])) for each in (readings.inlet_C, readings.outlet_C, readings.flow)
    )
    if not abs(outlet_C - inlet_C) > sensors_K:
        return None
    means = {name: float(nanmean(values[rows])) for name, values in logged.items()}
    means = {name: mean for name, mean in means.items() if np.isfinite(mean)}
    wall_C, room_C = nanmean(readings.wall_C[rows], axis=0), means.get("room_C", usual_room_C)
    flux = nanmean(wall.room_flux(readings, np.full(rows.size, room_C))[rows])
    bare_W = float(flux * tube.sets * tube.outer_area)
    measured = wall_C, inlet_C, outlet_C, flow, _heat(readings, rows)
    # A fluid that may boil can stay at one temperature for most of the way.
    bow = 1.0 if readings.phases else _BOW
    return Ending(tube, *measured, room_C, bare_W, means, camera_K, sensors_K, bow)


def better_models(
    chosen: type["Wall"], models: Mapping[str, type["Wall"]], ending: Ending | None
) -> dict[str, Suit]:
    """The models that suit the run best, by name, if they suit it better than the chosen one.

    The surface alone speaks for another model only if it contradicts the chosen one.
    """
    if ending is None:
        return {}
    own = chosen.suits(ending)
    needed = max(own.evidence + 1, Evidence.STREAM) if own else Evidence.SURFACE
    others = {name: model.suits(ending) for name, model in models.items() if model is not chosen}
    best = max([needed, *(suit.evidence for suit in others.values() if suit)])
    return {name: suit for name, suit in others.items() if suit and suit.evidence == best}


def name_better_models(chosen: str, better: Mapping[str, Suit], notes: Notes) -> None:
    """Fails the check, and says what to write instead."""
    because = next(iter(better.values())).because
    detail = f"The readings fit {' or '.join(f'`{name}`' for name in better)} better than"
    detail += f" `{chosen}`, because {because}."
    notes.check(CHECK, False, detail)
    settings = " or ".join(f"`exchanges_with: {name}`" for name in better)
    notes.warn(
        f"The wall model seems to be the wrong one, so each set's heat may be far out. {detail} "
        f"Give {settings} under exchanger."
    )

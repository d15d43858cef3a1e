"""A filmed tube: its shape and its fluid in SI, and the temperatures along it as (row, set)."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf, log1p, pi

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe.thermal.fluids import WATER, Fluid

_THERMOCOUPLE = re.compile(r"tc(_in|_out|\d+)_C")
# Sound thermocouples of the published runs lie within 1.5 K RMS of the line through them all.
_STRAY_THERMOCOUPLE_K = 2.5
_FEWEST_THERMOCOUPLES = 4


@dataclass(frozen=True)
class Core:
    """The inner tube of a double pipe: its outside diameter, its wall, and what runs in it."""

    diameter: float
    wall: float
    # Of one set, J/K.
    set_metal_capacity: float
    fluid: Fluid
    # Otherwise its size is a usual one.
    is_given: bool


@dataclass(frozen=True)
class Tube:
    """``tubes`` run side by side and in parallel, and ``turn_length`` of them all is a set.

    A tube that is not a helix has an infinite ``coil_diameter``.
    """

    sets: int
    tubes: int
    bore_height: float
    bore_width: float
    wall: float
    coil_diameter: float
    turn_length: float
    # The fluid in one set, m3.
    set_volume: float
    # The metal of one set, with its share of whatever it is wound on, J/K.
    set_metal_capacity: float
    metal_conductivity: float
    is_round: bool = False
    fluid: Fluid = WATER
    core: Core | None = None

    @property
    def is_helix(self) -> bool:
        return self.coil_diameter < inf

    @property
    def flow_area(self) -> float:
        """The cross-section of all the tubes, m2."""
        return self._sections * (self.bore_height * self.bore_width - self._core_diameter**2)

    @property
    def wetted_area(self) -> float:
        """The wall that the fluid touches in one set, m2."""
        return self._sections * 2 * (self.bore_height + self.bore_width) * self.turn_length

    @property
    def outer_area(self) -> float:
        """The outside of the bare tubes of one set, m2."""
        return self.wetted_area + self._sections * 8 * self.wall * self.turn_length

    @property
    def wall_length(self) -> float:
        """The wall's volume over its wetted area, m. For a thin wall, its thickness."""
        return self.wall * (1 + 2 * self.wall / (self.bore_height + self.bore_width))

    @property
    def wall_resistance(self) -> float:
        """From the filmed surface to the wetted one, m2 K/W.

        A coil is driven from its far side, so no heat passes through the wall that is filmed.
        """
        if self.is_helix:
            return 0.0
        return (
            self.bore_width / 2 * log1p(2 * self.wall / self.bore_width) / self.metal_conductivity
        )

    @property
    def hydraulic_diameter(self) -> float:
        bore = 2 * self.bore_height * self.bore_width / (self.bore_height + self.bore_width)
        return bore - self._core_diameter

    @property
    def outer_diameter(self) -> float:
        return self.hydraulic_diameter + self._core_diameter + 2 * self.wall

    @property
    def curvature(self) -> float:
        """The hydraulic diameter over the coil's."""
        return self.hydraulic_diameter / self.coil_diameter

    @property
    def _core_diameter(self) -> float:
        return self.core.diameter if self.core else 0.0

    @property
    def _sections(self) -> float:
        # A circle has pi / 4 of both the area and the perimeter of the square around it.
        return self.tubes * (pi / 4 if self.is_round else 1.0)


def seen_rows(wall_C: Array) -> Mask:
    """The rows at which at least half of the sets have a temperature."""
    return 2 * np.isfinite(wall_C).sum(axis=1) >= wall_C.shape[1]


def bridged_wall(time_s: Array, wall_C: Array) -> Array:
    """The seen rows, with each hidden set filled in from its neighbours. Other rows are NaN.

    A set keeps the difference from its neighbours that it had before and after it was hidden.
    """
    if not np.isnan(wall_C).any():
        return wall_C
    seen = seen_rows(wall_C)
    filled = np.where(seen[:, None], wall_C, np.nan)
    rows = wall_C[seen]
    for index in np.flatnonzero(np.isnan(rows).any(axis=0)):
        guess = _from_other_sets(rows, int(index))
        own = np.nan_to_num(interpolate_gaps(time_s[seen], rows[:, index] - guess))
        filled[seen, index] = np.where(np.isnan(rows[:, index]), guess + own, rows[:, index])
    return filled


def roughness(wall_C: Array) -> Array:
    """The RMS second difference in each row, K: about the error in bridging a hidden set."""
    return np.nan_to_num(np.sqrt(nanmean(np.diff(wall_C, 2, axis=1) ** 2, axis=1)))


def _from_other_sets(rows: Array, index: int) -> Array:
    """On the line through the nearest set on each side, or along the whole coil's at an end."""
    place = np.arange(rows.shape[1])
    known = np.isfinite(rows) & (place != index)
    below, above = known & (place < index), known & (place > index)

    def first(mask: Mask) -> Indices:
        return mask.argmax(axis=1)

    def last(mask: Mask) -> Indices:
        return place[-1] - mask[:, ::-1].argmax(axis=1)

    between = below.any(axis=1) & above.any(axis=1)
    left = np.where(between, last(below), first(known))
    right = np.where(between, first(above), last(known))
    every = np.arange(len(rows))
    slope = (rows[every, right] - rows[every, left]) / np.maximum(right - left, 1)
    return np.where(known.any(axis=1), rows[every, left] + slope * (index - left), np.nan)


def set_centres(sets: int) -> Array:
    """As fractions of the coil's length."""
    return (np.arange(sets) + 0.5) / sets


def wall_at(wall_C: Array, places: Array) -> Array:
    """The wall at these fractions of the length, as (row, place). NaN beside a hidden set."""
    sets = wall_C.shape[1]
    position = np.clip(places * sets - 0.5, 0, sets - 1)
    lower, upper = np.floor(position).astype(int), np.ceil(position).astype(int)
    return wall_C[:, lower] + (position - lower) * (wall_C[:, upper] - wall_C[:, lower])


def linear_water(inlet_C: Array, outlet_C: Array, sets: int) -> Array:
    """The sensors' straight line: set i of n at i / (n + 1) of the way from inlet to outlet.

    >>> linear_water(np.array([10.0]), np.array([18.0]), 3).tolist()
    [[12.0, 14.0, 16.0]]
    """
    return inlet_C[:, None] + np.outer(outlet_C - inlet_C, np.arange(1, sets + 1) / (sets + 1))


def thermocouple_excess(
    time_s: Array, difference_K: Array, places: Array, sets: int
) -> tuple[Array | None, Mask]:
    """How much warmer than the camera the thermocouples find each set, and which were used.

    ``difference_K`` (row, thermocouple) starts at rest, and is counted from there. Each one
    touches a single spot, so only a straight line through them all is trusted. One that is
    mostly empty or far from the line is left out. None if too few remain to span the coil.
    """
    known = np.isfinite(difference_K)
    rows = known.any(axis=1)
    if not rows.any():
        return None, known[0]
    first = int(rows.argmax())
    used = known[first] & (known[rows].mean(axis=0) >= 0.8)
    change_K = interpolate_gaps(time_s, difference_K - difference_K[first])
    while used.sum() >= _FEWEST_THERMOCOUPLES and np.ptp(places[used]) >= 0.5:
        design = np.vander(places[used], 2)
        line = change_K[:, used] @ np.linalg.pinv(design).T
        away_K = np.sqrt(np.mean((change_K[:, used] - line @ design.T)[rows] ** 2, axis=0))
        if away_K.max() <= _STRAY_THERMOCOUPLE_K:
            return line @ np.vander(set_centres(sets), 2).T, used
        used[np.flatnonzero(used)[away_K.argmax()]] = False
    return None, used


def thermocouples_among(names: Iterable[object]) -> list[str]:
    """The thermocouples' names, from the inlet to the outlet.

    >>> thermocouples_among(["tc10_C", "tc_out_C", "flow_lpm", "tc2_C", "tc_in_C"])
    ['tc_in_C', 'tc2_C', 'tc10_C', 'tc_out_C']
    """
    found = [match for name in names if (match := _THERMOCOUPLE.fullmatch(str(name)))]
    ends = {"_in": -1.0, "_out": float("inf")}
    return [m[0] for m in sorted(found, key=lambda m: ends.get(m[1]) or float(m[1]))]


def thermocouple_places(
    names: Iterable[object], stated: Mapping[str, float] | None = None
) -> dict[str, float]:
    """The numbered thermocouples, from the inlet, with their shares of the coil's length.

    Unless ``stated``, they are evenly spaced between the ends. A skipped number keeps its place.

    >>> thermocouple_places(["tc_in_C", "tc1_C", "tc3_C", "tc_out_C"])
    {'tc1_C': 0.25, 'tc3_C': 0.75}
    """
    numbers = {name: int(name[2:-2]) for name in thermocouples_among(names) if name[2].isdigit()}
    if stated is None:
        return {name: k / (max(numbers.values()) + 1) for name, k in numbers.items()}
    return {
        name: stated[name] for name in sorted(stated, key=stated.__getitem__) if name in numbers
    }

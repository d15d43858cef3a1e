"""What each set shows to the room, where stretches are hidden, insulated or of another finish.

A hidden stretch exchanges heat as the tube does elsewhere. An insulated one exchanges only what its
sleeve's outer surface does, by its own diameter and temperature. Another finish radiates with its
own emissivity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Mask, in_blocks
from irpipe._common.signals import interpolate_gaps
from irpipe.thermal.convection import h_to_room
from irpipe.thermal.tube import Tube

# Assumed 95 % limits, as shares of a stretch's heat. What stands in front of the tube may shield
# it. A sleeve's ends leak, and its width is read from a blurred picture, or not at all.
_HIDDEN_DOUBT, _SLEEVE_DOUBT, _UNMEASURED_DOUBT = 0.15, 0.2, 1.0
# A bridged surface may be out by these shares of its change across the gap, and of its excess.
_BRIDGE_CHANGE, _BRIDGE_EXCESS = 0.25, 0.02
# The diameter of a sleeve that does not show, in the tube's.
USUAL_SLEEVE = 2.0


class Stretch(NamedTuple):
    """From ``start`` to ``end``, in sets from the inlet. What is NaN is as on the rest."""

    # "hidden", "insulated" or "finish".
    kind: str
    start: float
    end: float
    emissivity: float = np.nan
    # A sleeve's diameter over the tube's.
    widths: float = np.nan

    def shares(self, sets: int) -> Array:
        """How much of each set it takes.

        >>> Stretch("hidden", 0.5, 2.0).shares(3).tolist()
        [0.5, 1.0, 0.0]
        """
        return np.diff(np.clip(np.arange(sets + 1), self.start, self.end))


@dataclass(frozen=True)
class Exposure:
    """A branch's stretches, which do not overlap, and its sleeves' temperature as (row, set)."""

    stretches: tuple[Stretch, ...] = ()
    # Of no meaning in a set that has no sleeve.
    sleeve_C: Array | float = np.nan
    # What a sleeve's area counts for, beside the same area of the tube's own.
    sleeve_weight: float = 1.0
    # 0 if h rises with the surface's temperature as a bare tube's does, and 1 if it is constant.
    linearity: float = 0.0

    def share(self, sets: int, *kinds: str) -> Array:
        """How much of each set is in stretches of these kinds."""
        return sum((s.shares(sets) for s in self.stretches if s.kind in kinds), np.zeros(sets))

    def differs(self, sets: int) -> Mask:
        """The sets that are not expected to exchange as much as their neighbours."""
        return self.share(sets, "insulated", "finish") > 0

    def flux(
        self, tube: Tube, wall_C: Array, room_C: Array, emissivity: float, areas: Array | float
    ) -> Array:
        """Heat from the room into each set, in W for each m2 of the bare tube's outside.

        ``wall_C`` is (row, set) and ``room_C`` (row). ``areas`` is each set's exposed area in
        those of the bare tube, which a sleeve does not share.
        """
        plain = 1 - self.share(tube.sets, "hidden", "insulated", "finish")
        flux = _flux(wall_C, room_C, tube.outer_diameter, emissivity)
        flux *= plain * areas
        for _, sets, part in self._parts(tube, wall_C, room_C, emissivity, areas):
            flux[:, sets] += part
        if self.linearity:
            room_C, optics = room_C[:, None], (tube.outer_diameter, emissivity)
            usual = h_to_room(room_C + 20, room_C, *optics)
            flux *= (usual / h_to_room(wall_C, room_C, *optics)) ** self.linearity
        return flux

    def flux_doubt(
        self, tube: Tube, wall_C: Array, room_C: Array, emissivity: float, areas: Array | float
    ) -> Array:
        """The 95 % limit of that flux, for what is assumed of the stretches."""
        doubt = np.zeros(wall_C.shape if self.stretches else (1, 1))
        for stretch, sets, part in self._parts(tube, wall_C, room_C, emissivity, areas):
            is_sure = np.isfinite(stretch.widths) and self.sleeve_weight == 1
            sleeve = _SLEEVE_DOUBT if is_sure else _UNMEASURED_DOUBT
            share = {"hidden": _HIDDEN_DOUBT, "insulated": sleeve}.get(stretch.kind, 0.0)
            doubt[:, sets] += share * np.abs(part)
        return doubt

    def surface_doubt(
        self, wall_C: Array, reflected_C: float, emissivity: float, error: float, camera_K: float
    ) -> Array:
        """The 95 % limit, K, of the tube's surface where it was bridged or has another finish.

        ``error`` is that of any emissivity. A shiny finish magnifies the camera's own error too.
        """
        if not self.stretches:
            return np.zeros((1, 1))
        sets, excess_K = wall_C.shape[1], np.abs(wall_C - reflected_C)
        slope_K = np.abs(np.gradient(wall_C, axis=1)) if sets > 1 else 0.0
        doubt_K = np.zeros(wall_C.shape)
        for stretch in self.stretches:
            if stretch.kind == "finish":
                magnified_K = camera_K * (emissivity / stretch.emissivity - 1)
                own_K = np.hypot(excess_K * error / stretch.emissivity, magnified_K)
            else:
                change_K = np.nan_to_num(slope_K) * (stretch.end - stretch.start)
                own_K = np.hypot(_BRIDGE_CHANGE * change_K, _BRIDGE_EXCESS * excess_K)
            doubt_K += stretch.shares(sets) * np.nan_to_num(own_K)
        return doubt_K

    def _parts(
        self, tube: Tube, wall_C: Array, room_C: Array, emissivity: float, areas: Array | float
    ) -> Iterator[tuple[Stretch, Mask, Array]]:
        """Each stretch, the sets that it lies in, and its part of their flux."""
        for stretch in self.stretches:
            surface_C, widths, weights = wall_C, 1.0, stretch.shares(tube.sets)
            sets = weights > 0
            if stretch.kind == "insulated":
                widths = USUAL_SLEEVE if np.isnan(stretch.widths) else stretch.widths
                surface_C = np.broadcast_to(self.sleeve_C, wall_C.shape)
            weights *= widths * self.sleeve_weight if stretch.kind == "insulated" else areas
            own = emissivity if np.isnan(stretch.emissivity) else stretch.emissivity
            flux = _flux(surface_C[:, sets], room_C, widths * tube.outer_diameter, own)
            yield stretch, sets, weights[sets] * flux


def sleeve_temperature(time_s: Array, wall_C: Array, drop_K: Array, insulated: Array) -> Array:
    """(row, set), from how far the sleeves lower each set's mean and the share that they cover."""
    return interpolate_gaps(time_s, wall_C - drop_K / np.where(insulated > 0, insulated, np.inf))


def _flux(surface_C: Array, room_C: Array, diameter: float, emissivity: float) -> Array:
    def flux(surface_C: Array, room_C: Array) -> Array:
        return h_to_room(surface_C, room_C, diameter, emissivity) * (room_C - surface_C)

    return in_blocks(flux, surface_C, room_C[:, None])

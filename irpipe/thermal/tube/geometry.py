"""A filmed tube and what flows in it, in SI."""

from dataclasses import dataclass
from math import inf, log1p, pi

from irpipe.thermal.fluids import WATER, Fluid


@dataclass(frozen=True)
class Geometry:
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

    @property
    def is_helix(self) -> bool:
        return self.coil_diameter < inf

    @property
    def flow_area(self) -> float:
        """The cross-section of all the tubes, m2."""
        return self._sections * self.bore_height * self.bore_width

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
        return 2 * self.bore_height * self.bore_width / (self.bore_height + self.bore_width)

    @property
    def curvature(self) -> float:
        """The hydraulic diameter over the coil's."""
        return self.hydraulic_diameter / self.coil_diameter

    @property
    def _sections(self) -> float:
        # A circle has pi / 4 of both the area and the perimeter of the square around it.
        return self.tubes * (pi / 4 if self.is_round else 1.0)

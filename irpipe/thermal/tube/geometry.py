"""The shape of a coil of flattened tubes, in SI."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Geometry:
    """``tubes`` run side by side and in parallel. One turn of them all is a set."""

    sets: int
    tubes: int
    bore_height: float
    bore_width: float
    coil_diameter: float
    turn_length: float
    # The water in one set, m3.
    set_volume: float
    # The metal of one set, with its share of the pipe, J/K.
    set_metal_capacity: float
    metal_conductivity: float

    @property
    def flow_area(self) -> float:
        """The cross-section of all the tubes, m2."""
        return self.tubes * self.bore_height * self.bore_width

    @property
    def wetted_area(self) -> float:
        """The wall that the water touches in one set, m2."""
        return self.tubes * 2 * (self.bore_height + self.bore_width) * self.turn_length

    @property
    def hydraulic_diameter(self) -> float:
        return 2 * self.bore_height * self.bore_width / (self.bore_height + self.bore_width)

    @property
    def curvature(self) -> float:
        """The hydraulic diameter over the coil's."""
        return self.hydraulic_diameter / self.coil_diameter

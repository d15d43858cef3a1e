"""The `accuracy` section."""

from typing import Annotated

from pydantic import Field

from irpipe.settings.base import Section

Kelvin = Annotated[float, Field(ge=0, le=10)]
# Up to a half, to catch a percentage.
Share = Annotated[float, Field(ge=0, le=0.5)]


class Accuracy(Section):
    """How good the instruments are. Each is a 95 % limit, and so is every uncertainty."""

    temperature_K: Kelvin = 0.1003
    """Each sensor in the fluid. The default is that of the RTDs of Dhillon (2019)."""
    flow_fraction: Share = 0.01
    """Each flow meter, as a share of its reading. The default is from the same rig."""
    heat_capacity_fraction: Share = 0.008
    """The fluid's density times its specific heat. The default suits water."""
    room_K: Kelvin = 1.0
    """`room_C`, as the temperature of the air and the walls that the surface faces."""
    emissivity: Share = 0.02
    """The surface's emissivity."""
    convection_fraction: Share = 0.1
    """The h inside a driven wall, before it is pinned to the outlet. For a surface that faces the
    room, how much its h differs from one set to another."""
    camera_K: Kelvin = 2.0
    """The camera, where it was not calibrated. The default is what makers usually state."""
    camera_drift_K: Kelvin = 0.3
    """The camera's error that all the sets share, after calibration."""
    camera_scatter_K: Kelvin = 0.4
    """The camera's error in one set alone. The default is about twice the roughest profile of
    Dhillon (2019)."""

    @property
    def of_stream(self) -> tuple[float, float, float]:
        """What the uncertainty of a stream's heat rate takes, in its order."""
        return self.temperature_K, self.flow_fraction, self.heat_capacity_fraction

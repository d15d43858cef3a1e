"""The `accuracy` section."""

from typing import Annotated

from pydantic import Field

from irpipe.settings.base import Section

Kelvin = Annotated[float, Field(ge=0, le=10)]
# Up to a half, to catch a percentage.
Share = Annotated[float, Field(ge=0, le=0.5)]


class Accuracy(Section):
    """Each is a 95 % limit, and so are the uncertainties that come from them."""

    # As in Dhillon (2019).
    temperature_K: Kelvin = 0.1003
    flow_fraction: Share = 0.01
    heat_capacity_fraction: Share = 0.008
    # docs/methods/balance.md says where these come from.
    emissivity: Share = 0.02
    convection_fraction: Share = 0.1
    camera_K: Kelvin = 2.0
    camera_drift_K: Kelvin = 0.3
    camera_scatter_K: Kelvin = 0.4

    @property
    def of_stream(self) -> tuple[float, float, float]:
        """What the uncertainty of a stream's heat rate takes, in its order."""
        return self.temperature_K, self.flow_fraction, self.heat_capacity_fraction

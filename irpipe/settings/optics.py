"""The `camera` and `surface` sections."""

from irpipe.settings.base import Celsius, Fraction, Section


class Camera(Section):
    emissivity: Fraction | None = None
    reflected_C: Celsius | None = None


class Surface(Section):
    emissivity: Fraction | None = None
    reflected_C: Celsius | None = None

"""The `camera` and `surface` sections. docs/methods/radiometry.md describes them."""

from typing import Annotated

from pydantic import Field, field_validator

from irpipe.settings.base import Celsius, Fraction, Section


class Surface(Section):
    """What is true of the surface, the room and the path. A key left out stays as the camera's."""

    emissivity: Fraction | None = None
    """Over 0, and up to 1. It is never assumed."""
    reflected_C: Celsius | None = None
    """The apparent temperature of what the surface reflects. 20 if nothing gives it."""
    distance_m: Annotated[float, Field(ge=0, le=10_000)] | None = None
    """From the surface to the camera. 1 if nothing gives it."""
    humidity_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    """The relative humidity of the air between them. 50 if nothing gives it."""
    air_C: Annotated[float, Field(ge=-100, le=150)] | None = None
    """The temperature of that air. 20 if nothing gives it."""
    window_C: Celsius | None = None
    """The temperature of a window in the path. 20 if nothing gives it."""
    window_transmission: Fraction | None = None
    """Of that window. 1, for no window, if nothing gives it."""

    @field_validator("humidity_percent")
    @classmethod
    def _not_a_fraction(cls, humidity: float) -> float:
        if 0 < humidity < 1:
            raise ValueError(f"{humidity:g} looks like a fraction. Write {humidity * 100:g}.")
        return humidity


class Camera(Surface):
    """The same settings as they stood at export, and the shape of the camera's Planck curve."""

    planck_b_K: Annotated[float, Field(ge=500, le=20_000)] | None = None
    """The camera's Planck constant B, for exported frames only. By default 1420.1."""
    planck_f: Annotated[float, Field(ge=0, le=2)] | None = None
    """Its constant F, likewise. By default 1."""

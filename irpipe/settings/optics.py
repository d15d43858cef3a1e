"""The `camera` and `surface` sections. docs/methods/radiometry.md describes them."""

from typing import Annotated

from pydantic import Field, field_validator

from irpipe.settings.base import Celsius, Fraction, Section


class Surface(Section):
    """What is true of the surface, the room and the path. A key left out stays as the camera's."""

    emissivity: Fraction | None = None
    reflected_C: Celsius | None = None
    distance_m: Annotated[float, Field(ge=0, le=10_000)] | None = None
    humidity_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    air_C: Annotated[float, Field(ge=-100, le=150)] | None = None
    window_C: Celsius | None = None
    window_transmission: Fraction | None = None

    @field_validator("humidity_percent")
    @classmethod
    def _not_a_fraction(cls, humidity: float) -> float:
        if 0 < humidity < 1:
            raise ValueError(f"{humidity:g} looks like a fraction. Write {humidity * 100:g}.")
        return humidity


class Camera(Surface):
    """The same settings as they stood at export, and the shape of the camera's Planck curve."""

    planck_b_K: Annotated[float, Field(ge=500, le=20_000)] | None = None
    planck_f: Annotated[float, Field(ge=0, le=2)] | None = None

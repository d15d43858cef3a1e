"""The `exchanger` section, for a coil."""

from typing import Any

from pydantic import model_validator

from irpipe.settings.base import Positive, Section

_PRESETS = {
    "R3-36": {"sets": 14, "coil_diameter_mm": 84.01, "set_length_mm": 57.61},
    "R3-60": {"sets": 24, "coil_diameter_mm": 84.76, "set_length_mm": 57.61},
    "R4-36": {"sets": 14, "coil_diameter_mm": 112.50, "set_length_mm": 55.80},
}


class Coil(Section):
    preset: str | None = None
    sets: int
    tubes_per_set: int = 4
    coil_diameter_mm: Positive
    set_length_mm: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: Any) -> Any:
        return {"preset": given, **_PRESETS[given]} if isinstance(given, str) else given

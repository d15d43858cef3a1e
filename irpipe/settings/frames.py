"""The `frames` section."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, field_validator

from irpipe.readers.frames.units import Unit, named_unit
from irpipe.settings.base import Section

Start = Annotated[
    Annotated[float, Field(ge=-1e10, le=1e10), Tag("<seconds>")]
    | Annotated[Literal["auto"], Tag("<auto>")],
    Discriminator(lambda given: "<auto>" if given == "auto" else "<seconds>"),
]


class Frames(Section):
    """Where the frames are, and what their files do not say."""

    path: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None
    rate_hz: Annotated[float, Field(gt=0, le=1e6)] | None = None
    start_s: Start | None = None
    units: Unit | None = None

    @field_validator("rate_hz")
    @classmethod
    def _fast_enough(cls, rate_hz: float | None) -> float | None:
        if rate_hz is not None and rate_hz < 1e-6:
            raise ValueError(f"{rate_hz:g} is under one frame a week. Give frames a second.")
        return rate_hz

    @field_validator("start_s", mode="before")
    @classmethod
    def _auto_in_any_case(cls, given: Any) -> Any:
        return given.strip().lower() if isinstance(given, str) else given

    @field_validator("units", mode="before")
    @classmethod
    def _unit_as_spelled(cls, given: Any) -> Any:
        return named_unit(given) or given if isinstance(given, str) else given

"""The `dead_time` and `thermocouples` sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from irpipe.settings.base import Positive, Section

_FORMS = "give seconds, auto, or both hose_length_m and hose_bore_mm."

Seconds = Annotated[
    Annotated[float, Field(ge=0), Tag("<number>")] | Annotated[Literal["auto"], Tag("<auto>")],
    Discriminator(lambda given: "<auto>" if given == "auto" else "<number>"),
]


class DeadTime(Section):
    """How long the water takes to reach the rig. A bare number or `auto` stands for `seconds`."""

    seconds: Seconds | None = None
    hose_length_m: Annotated[Positive, Field(le=1000)] | None = None
    # From 1 mm, to catch a bore that was given in metres or inches.
    hose_bore_mm: Annotated[float, Field(ge=1, le=1000)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_one_word(cls, given: Any) -> Any:
        if isinstance(given, bool | list):
            raise ValueError(_FORMS)
        if isinstance(given, str):
            given = {"none": 0, "auto": "auto"}.get(given.lower(), given)
        return {"seconds": given} if isinstance(given, str | int | float) else given

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        hose = [self.hose_length_m, self.hose_bore_mm]
        if hose.count(None) != (0 if self.seconds is None else 2):
            raise ValueError(_FORMS)
        return self


class Thermocouples(Section):
    # The table of a calibration bath, from the session's folder.
    calibration: str | None = None

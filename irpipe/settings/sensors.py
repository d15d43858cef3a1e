"""The `draws`, `dead_time` and `thermocouples` sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from irpipe.settings.base import Positive, Section

_FORMS = "give seconds, auto, or both hose_length_m and hose_bore_mm."

Seconds = Annotated[
    Annotated[float, Field(ge=0), Tag("<number>")] | Annotated[Literal["auto"], Tag("<auto>")],
    Discriminator(lambda given: "<auto>" if given == "auto" else "<number>"),
]


class Draws(Section):
    """Overrules how the log is split into draws, and where each is steady."""

    summary: Annotated[int, Field(ge=1)] | None = None
    """The row of draws.csv that the summary and the report describe. By default it is the first
    draw that rises from rest and settles."""
    flow_change_fraction: Annotated[float, Field(ge=0.005, le=100)] = 0.05
    """A step in either flow by this share or more begins a new draw."""
    steady_from_s: Annotated[float, Field(ge=0)] | None = None
    """Steady state is the plain mean from this long into each draw. By default it is found from
    the heat rate."""


class DeadTime(Section):
    """How long the water takes to reach the rig. A bare number or `auto` stands for `seconds`."""

    seconds: Seconds | None = None
    """From the start of the flow. `auto` takes it from the front at an inlet sensor."""
    hose_length_m: Annotated[Positive, Field(le=1000)] | None = None
    """With `hose_bore_mm`, in place of `seconds`: the supply hose's volume over the flow."""
    # From 1 mm, to catch a bore that was given in metres or inches.
    hose_bore_mm: Annotated[float, Field(ge=1, le=1000)] | None = None
    """The supply hose's inside diameter."""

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
    """The thermocouples on the tube's surface."""

    calibration: str | None = None
    """The table of a calibration bath, from the session's folder."""

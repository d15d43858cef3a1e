"""The `registration` section."""

from typing import Annotated, Literal

from pydantic import Field

from irpipe._common.limits import MAX_SETS
from irpipe.settings.base import Section

Side = Literal["auto", "left", "right", "top", "bottom"]


class Registration(Section):
    """What `rois: auto` is told, where it would otherwise go by the pictures."""

    inlet: Side = "auto"
    """The side of the picture on which the coil's inlet lies. It is obeyed, with a warning if the
    temperatures disagree. `auto` takes the end that gets colder, or else the one that gets warmer.
    """
    sets: Annotated[int, Field(ge=1, le=MAX_SETS)] | None = None
    """The number of sets, where there is no `exchanger`. With neither, they are counted."""

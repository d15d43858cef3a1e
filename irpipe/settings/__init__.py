"""session.yaml as validated, typed settings. docs/settings.md describes every key."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from irpipe.settings.accuracy import Accuracy
from irpipe.settings.base import Section
from irpipe.settings.exchanger import Coil, Tube, Unit
from irpipe.settings.fluid import Fluid
from irpipe.settings.frames import Frames
from irpipe.settings.log import Log
from irpipe.settings.optics import Camera, Surface
from irpipe.settings.regions import Regions
from irpipe.settings.registration import Registration
from irpipe.settings.rigs import ShellAndTube
from irpipe.settings.rois import Rois
from irpipe.settings.sensors import DeadTime, Draws, Thermocouples
from irpipe.settings.tracking import Tracking

_SHELL_KEYS = {"tubes", "tube_inner_mm", "shell_inner_mm"}


def _exchanger_kind(given: Any) -> str:
    if not isinstance(given, dict):
        return {ShellAndTube: "<shell>", Tube: "<tube>", Unit: "<unit>"}.get(type(given), "<coil>")
    if given.get("kind") == "tube":
        return "<tube>"
    if not _SHELL_KEYS.isdisjoint(given):
        return "<shell>"
    return "<unit>" if given and given.keys() <= Unit.model_fields.keys() else "<coil>"


# Tags in angle brackets are left out when an error says where it is.
Exchanger = Annotated[
    Annotated[Coil, Tag("<coil>")]
    | Annotated[Tube, Tag("<tube>")]
    | Annotated[Unit, Tag("<unit>")]
    | Annotated[ShellAndTube, Tag("<shell>")],
    Discriminator(_exchanger_kind),
]


class Settings(Section):
    """The whole of session.yaml."""

    pipeline: str = "thermography"
    description: str | None = None
    exchanger: Exchanger | None = None
    frames: Frames = Field(default_factory=Frames)
    camera: Camera = Field(default_factory=Camera)
    surface: Surface = Field(default_factory=Surface)
    log: Log = Field(default_factory=Log)
    rois: Rois = "auto"
    regions: Regions = Field(default_factory=dict)
    """Named boxes, circles and polygons, whose temperatures go into regions.csv."""
    registration: Registration = Field(default_factory=Registration)
    tracking: Tracking = Field(default_factory=Tracking)
    accuracy: Accuracy = Field(default_factory=Accuracy)
    dead_time: DeadTime | None = None
    thermocouples: Thermocouples = Field(default_factory=Thermocouples)
    integration: Literal["trapezoid", "rectangle"] = "trapezoid"
    fluid: Fluid = Field(default_factory=Fluid)
    refrigerant: str | None = None
    draws: Draws = Field(default_factory=Draws)
    """How the log is split into draws, and which of them the summary describes."""

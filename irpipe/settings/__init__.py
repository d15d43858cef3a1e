"""session.yaml as validated, typed settings. The reference is made from these models."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag, field_validator

from irpipe.settings.base import Celsius, Section
from irpipe.settings.camera import Camera, Frames, Surface
from irpipe.settings.exchanger import Coil, Fluid, Tube, Unit
from irpipe.settings.log import Log
from irpipe.settings.rigs import FinnedCoil, Maldistribution, ShellAndTube, is_finned
from irpipe.settings.rois import Regions, Registration, Rois, Scale, Tracking, TubePaths
from irpipe.settings.sensors import Accuracy, Calibration, DeadTime, Draws, Thermocouples

_SHELL_KEYS = {"tubes", "tube_inner_mm", "shell_inner_mm"}


def _exchanger_kind(given: Any) -> str:
    if is_finned(given):
        return "<finned>"
    if not isinstance(given, dict):
        tags: dict[type, str] = {ShellAndTube: "<shell>", Tube: "<tube>", Unit: "<unit>"}
        return tags.get(type(given), "<coil>")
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
    | Annotated[ShellAndTube, Tag("<shell>")]
    | Annotated[FinnedCoil, Tag("<finned>")],
    Discriminator(_exchanger_kind),
]


class Settings(Section):
    """The keys of session.yaml.

    Paths count from the folder of the file that holds them. An unknown or repeated key is an error,
    a key with no value takes its default, and a key that the run has no use for gets a warning.
    """

    pipeline: str = "thermography"
    """Which analysis to run."""
    description: str | None = None
    """A sentence for the top of the report."""
    include: str | list[str] | None = None
    """A file of settings that many sessions share, such as `../rig.yaml`, or a list of such files.
    Mappings are merged key by key. This file's keys win, and `null` removes an included key."""
    exchanger: Exchanger | None = None
    """A preset's name, or the unit's kind and dimensions."""
    frames: Frames = Field(default_factory=Frames)
    """Where the frames are, and what their files do not say."""
    camera: Camera = Field(default_factory=Camera)
    """The camera's settings as they stood when the frames were exported."""
    surface: Surface = Field(default_factory=Surface)
    """What is true of the filmed surface, the room and the air between."""
    log: Log = Field(default_factory=Log)
    """Where the log is, and what its file does not say."""
    rois: Rois = "auto"
    """Where the tube lies in the picture: found, a path, several `paths` in parallel, a coil's
    two ends, or listed pixels."""
    scale: Scale | None = None
    """Marks at known places, which give true lengths and areas even in a slanting view."""
    regions: Regions = Field(default_factory=dict)
    """Named boxes, circles and polygons, whose temperatures go into regions.csv."""
    registration: Registration = Field(default_factory=Registration)
    """What automatic registration is told."""
    tracking: Tracking = Field(default_factory=Tracking)
    """Whether to follow a camera that moves."""
    calibration: Calibration = Field(default_factory=Calibration)
    """What the camera is held to: a resting start, thermocouples, reference regions or `none`."""
    accuracy: Accuracy = Field(default_factory=Accuracy)
    """The instruments' errors, from which the uncertainties follow."""
    dead_time: DeadTime | None = None
    """How long the supply takes to reach the rig, in a test with no camera."""
    thermocouples: Thermocouples = Field(default_factory=Thermocouples)
    """The surface thermocouples."""
    integration: Literal["trapezoid", "rectangle"] = "trapezoid"
    """How a thermal store's heat rate is summed over time."""
    fluid: Fluid = Field(default_factory=Fluid)
    """The liquid in the tube: `water`, a CoolProp name, or its properties."""
    refrigerant: str | None = None
    """An evaporator's refrigerant, by its CoolProp name."""
    model: str | None = None
    """For `pipeline: simulate`, the file that `irpipe fit` wrote."""
    initial_C: Celsius | Literal["steady"] | None = None
    """The unit's temperature at the log's first row, for `simulate` and `irpipe fit`, or `steady`
    if it is already running. By default the first cold outlet, or else the room."""
    maldistribution: Maldistribution = Field(default_factory=Maldistribution)
    """The evaporator model's study of uneven air."""
    draws: Draws = Field(default_factory=Draws)
    """How the log is split into draws, and which of them the summary describes."""
    reference: str | list[str] | None = None
    """The results of a part that is known to be good, or a list of them, with which this part is
    compared. With three or more, their own scatter sets the limit."""

    @property
    def references(self) -> list[str]:
        """`reference` as a list, which is empty if it is not given."""
        return [self.reference] if isinstance(self.reference, str) else self.reference or []

    @field_validator("reference", mode="before")
    @classmethod
    def _paths(cls, given: Any) -> Any:
        """pydantic would complain once for each type that the value may have."""
        for path in given if isinstance(given, list) else [given]:
            if type(path) not in (str, int, float) or path == "":
                raise ValueError(f"{path!r} should be a path, such as ../good-1/results.")
        return given

    @property
    def branches(self) -> list[str]:
        """The names of the tubes in parallel. Empty for a single tube."""
        return list(self.rois.paths) if isinstance(self.rois, TubePaths) else []

    def of_branch(self, name: str) -> "Settings":
        """The settings of one branch, as if it were the only tube."""
        assert isinstance(self.rois, TubePaths)
        branch, exchanger = self.rois.of(name), self.exchanger
        if branch.length_mm and isinstance(exchanger, Tube):
            # The branches are built alike, so what was given of one goes with its length.
            longer = branch.length_mm / (exchanger.length_mm or branch.length_mm)
            own = {"length_mm": branch.length_mm} | {
                key: (longer * np.asarray(value)).tolist()
                for key in ("empty_mass_kg", "set_area_m2")
                if (value := getattr(exchanger, key))
            }
            exchanger = exchanger.model_copy(update=own)
        changed = {"rois": branch} | ({"exchanger": exchanger} if exchanger else {})
        return self.model_copy(update=changed)

"""The sections about the instruments: their accuracy and calibration, dead time and draws."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from irpipe.settings.base import Celsius, Positive, Section

Kelvin = Annotated[float, Field(ge=0, le=10)]
# Up to a half, to catch a percentage.
Share = Annotated[float, Field(ge=0, le=0.5)]


class Accuracy(Section):
    """How good the instruments are. Each is a 95 % limit, and so is every uncertainty."""

    temperature_K: Kelvin = 0.1003
    """Each sensor in the fluid. The default is that of the RTDs of Dhillon (2019)."""
    flow_fraction: Share = 0.01
    """Each flow meter, as a share of its reading. The default is from the same rig."""
    heat_capacity_fraction: Share = 0.008
    """The fluid's density times its specific heat. The default suits water."""
    power_fraction: Share = 0.01
    """A heater's power, as a share of it. With `voltage_V` and `current_A`, of their product."""
    room_loss_fraction: Share = 0.2
    """How far draughts and the like move the loss to the room of a heated tube or a double pipe,
    as a share of that of a level tube in still air."""
    pressure_fraction: Share = 0.01
    """`pressure_bar`, as a share of its reading, with its fall along the tube. It matters only for
    a gas, or a fluid that boils or condenses."""
    quality: Share = 0.02
    """`inlet_quality` and `outlet_quality`."""
    room_K: Kelvin = 1.0
    """`room_C`, as the temperature of the air and the walls that the surface faces."""
    emissivity: Share = 0.02
    """The surface's emissivity."""
    convection_fraction: Share = 0.1
    """The h inside a driven wall, before it is pinned to the outlet. For a surface that faces the
    room, how much its h differs from one set to another."""
    camera_K: Kelvin = 2.0
    """The camera, where it was not calibrated. The default is what makers usually state."""
    camera_drift_K: Kelvin = 0.3
    """The camera's error that all the sets share, after calibration."""
    camera_scatter_K: Kelvin = 0.4
    """The camera's error in one set alone. The default is about twice the roughest profile of
    Dhillon (2019)."""

    @property
    def of_stream(self) -> tuple[float, float, float]:
        """What the uncertainty of a stream's heat rate takes, in its order."""
        return self.temperature_K, self.flow_fraction, self.heat_capacity_fraction


class Calibration(Section):
    """What the camera is held to. A word alone, as in `calibration: none`, is `against`."""

    against: Literal["rest", "thermocouples", "regions", "none"] = "rest"
    """`rest` offsets each set to the fluid, if the run begins with no heat being exchanged.
    `thermocouples` and `regions` fit one gain and one offset over the whole run."""
    regions: dict[str, Celsius | str] | None = None
    """The true temperature of each reference region, as a number or as a column of the log:
    `{black_body: 60, backdrop: room_C}`. It implies `against: regions`."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_word(cls, given: Any, validate: Any) -> Any:
        if given is False:
            given = "none"
        if isinstance(given, dict) and given.get("regions"):
            given = {"against": "regions", **given}
        return validate({"against": given} if isinstance(given, str) else given)

    @model_validator(mode="after")
    def _regions_are_used(self) -> Self:
        if (self.against == "regions") != bool(self.regions):
            raise ValueError(
                "`against: regions` and `regions` go together. Give each reference region's true "
                "temperature, as in `regions: {black_body: 60}`."
            )
        return self


_FORMS = "give seconds, auto, or both hose_length_m and hose_bore_mm."

Seconds = Annotated[
    Annotated[float, Field(ge=0), Tag("<number>")] | Annotated[Literal["auto"], Tag("<auto>")],
    Discriminator(lambda given: "<auto>" if given == "auto" else "<number>"),
]


class Draws(Section):
    """Overrules how the log is split into draws, and where each is steady."""

    summary: Annotated[int, Field(ge=1)] | None = None
    """The row of draws.csv that the summary and the report describe. By default it is the first
    draw that rises from rest and settles. With a heater, each level of power is a draw, and the
    default is the last that settles."""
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

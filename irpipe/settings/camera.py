"""The `frames`, `camera` and `surface` sections: the recording, and what the camera saw."""

import re
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, field_validator

from irpipe._common.limits import MAX_FRAME_SIDE
from irpipe.readers.frames.recording import Overrides, Unit, axis_named
from irpipe.readers.frames.values import named_unit
from irpipe.settings.base import Celsius, Fraction, Section

Start = Annotated[
    Annotated[float, Field(ge=-1e10, le=1e10), Tag("<seconds>")]
    | Annotated[Literal["auto"], Tag("<auto>")],
    Discriminator(lambda given: "<auto>" if given == "auto" else "<seconds>"),
]
Side = Annotated[int, Field(ge=1, le=MAX_FRAME_SIDE)]


class Frames(Section):
    """Where the frames are, and what their files do not say."""

    path: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None
    """A folder, a file or a pattern. By default `frames/`, or else the session's own folder."""
    rate_hz: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """Frames a second. Needed where the files carry no times, and overrules those that do."""
    start_s: Start | None = None
    """The log's time at the first frame, or `auto` to find it from the water's first front."""
    units: Unit | None = None
    """`C`, `F` or `K`. By default what the files say, or else Celsius."""
    shape: tuple[Side, Side] | None = None
    """`[rows, columns]` of a frame, to cut a file that holds frames end to end, or one a row."""
    scale_K: Annotated[float, Field(gt=0, le=1000)] | None = None
    """Kelvin a count, for counts that are linear in temperature. FLIR's TLinear is 0.04 or 0.01."""
    offset_C: Annotated[float, Field(ge=-10_000, le=10_000)] | None = None
    """The temperature of a count of 0, if that is not absolute zero. Optris's is -100."""
    variable: Annotated[str, Field(min_length=1)] | None = None
    """Which array of a MAT, NPZ, HDF5 or NetCDF file holds the frames, or which sheet."""
    axes: tuple[str, ...] | None = None
    """The order of that array's axes. By default `[time, y, x]`, or `[y, x, time]` for MATLAB."""

    def overrides(self) -> Overrides:
        """What the readers need to know."""
        scale = self.scale_K, self.offset_C
        return Overrides(self.units, self.shape, *scale, self.variable, self.axes)

    @field_validator("axes", mode="before")
    @classmethod
    def _axes_as_spelled(cls, given: Any) -> Any:
        """Takes `[y, x, time]`, `y, x, t` and `yxt` alike."""
        if given is None:
            return None
        words = re.findall(r"\w+", given) if isinstance(given, str) else given
        words = words if isinstance(words, list | tuple) else []
        names = [
            axis_named(str(word)) or "" for word in (str(words[0]) if len(words) == 1 else words)
        ]
        if sorted(names) not in (["time", "x", "y"], ["x", "y"]):
            raise ValueError(f"{given!r} should name time, y and x once each, as in [y, x, time].")
        return names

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

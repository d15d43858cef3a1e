"""Settings of the shell-and-tube exchanger and the finned evaporator."""

from collections import Counter
from math import hypot
from string import ascii_lowercase
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from irpipe._common.words import listed
from irpipe.errors import suggestion
from irpipe.settings.base import Section
from irpipe.settings.exchanger import Fluid

# From a fifth of a millimetre, to catch a size that was given in metres.
Millimetres = Annotated[float, Field(ge=0.2, le=100_000)]
VelocityRatio = Annotated[float, Field(ge=0.05, le=20)]

# The model's work grows with the square of this.
_MOST_TUBES = 1000
_SERPENTINE = [*range(42, 36, -1), *range(19, 25), *range(6, 0, -1)]
# Payne and Domanski (2003). They name each circuit's ends; the path between is inferred.
_NIST = {
    "rows": 3,
    "tubes_per_row": 18,
    "circuits": [[tube + 6 * circuit for tube in _SERPENTINE] for circuit in range(3)],
    "length_mm": 457.2,
    "tube_pitch_mm": 25.4,
    "row_pitch_mm": 22.0,
    "tube_outer_mm": 9.525,
    "tube_inner_mm": 9.017,
    "fin_pitch_mm": 1.5875,
    "fin_thickness_mm": 0.1143,
    "fin_conductivity_W_mK": 221.5,
    "wave_slope": 0.28,
    "friction_factor": 1.6,
}
# benchmarks/evaporator.py tunes these.
FINNED_PRESETS: dict[str, dict[str, Any]] = {
    "NIST-W": _NIST | {"air_factor": 0.742, "shape_factor": 0.808},
    "NIST-E": _NIST | {"air_factor": 0.594, "shape_factor": 0.118},
    "NIST-EC": _NIST | {"air_factor": 0.617, "shape_factor": 0.118, "fins_cut": True},
}
# The tests that set those factors, which are therefore no evidence for the model.
PRESET_TUNING_TESTS = ("W020207B", "W020530A", "W020320B", "W020318A", "E020415A")


class ShellAndTube(Section):
    """One pass of straight tubes in a shell."""

    tubes: Annotated[int, Field(ge=1, le=100_000)]
    """How many there are."""
    tube_inner_mm: Millimetres
    """A tube's bore. U is on the area inside the tubes."""
    tube_outer_mm: Millimetres
    """A tube's outer diameter."""
    length_mm: Millimetres
    """A tube's length."""
    shell_inner_mm: Millimetres
    """The shell's bore."""
    arrangement: Literal["counter", "parallel"] | None = None
    """For a log that has no such column."""
    tube_side: Literal["cold", "hot"] | None = None
    """The stream in the tubes, which is the session's `fluid`. Assumed to be the cold one."""
    shell_fluid: Fluid | None = None
    """The liquid in the shell, written as `fluid` is. Assumed to be the same as in the tubes."""

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        _check_tube(self)
        if self.tubes * self.tube_outer_mm**2 >= self.shell_inner_mm**2:
            raise ValueError(
                f"{self.tubes} tubes of {self.tube_outer_mm:g} mm do not fit in a shell of "
                f"{self.shell_inner_mm:g} mm. Give diameters, in millimetres."
            )
        return self


class FinnedCoil(Section):
    """An evaporator of staggered round tubes through plate fins, or the name of a preset."""

    preset: str | None = None
    """`NIST-W` (wavy fins), `NIST-E` (lanced) or `NIST-EC` (lanced, and cut between the rows).
    It supplies every key that is not given."""
    rows: Annotated[int, Field(ge=1, le=20)]
    """How many rows the air passes. Every second one sits half a pitch lower."""
    tubes_per_row: Annotated[int, Field(ge=1, le=_MOST_TUBES)]
    """Tubes are numbered from 1, down the row that the air meets first, then down the next."""
    circuits: dict[Annotated[str, Field(pattern=r"^[a-z0-9]{1,12}$")], list[int]]
    """Each circuit's tubes from inlet to exit: by name, or as a list that is lettered from a."""
    length_mm: Millimetres
    """A tube's finned length."""
    tube_pitch_mm: Millimetres
    """Between the centres of two tubes in a row."""
    row_pitch_mm: Millimetres
    """Between two rows, along the air."""
    tube_outer_mm: Millimetres
    """A tube's outer diameter."""
    tube_inner_mm: Millimetres
    """A tube's bore, which is taken to be smooth."""
    fin_pitch_mm: Millimetres
    """From one fin to the next."""
    fin_thickness_mm: Annotated[float, Field(ge=0.02, le=5)]
    """Of one fin."""
    fin_conductivity_W_mK: Annotated[float, Field(ge=5, le=500)] = 221.5
    """The default is that of aluminium fin stock."""
    wave_slope: Annotated[float, Field(ge=0.05, le=1)] = 0.28
    """The tangent of the fins' corrugation angle. For other fins, leave it and tune the coil."""
    fins_cut: bool = False
    """Whether the fins are cut between the rows, so that they conduct only along a row."""
    arrangement: Literal["counter", "parallel"] | None = None
    """Turns each circuit to run against the air or with it, for a log that has no such column.
    By default the circuits run as they are listed."""
    air_factor: Annotated[float, Field(ge=0.1, le=5)] = 1.0
    """Multiplies the air side's heat transfer coefficient."""
    shape_factor: Annotated[float, Field(ge=0, le=5)] = 0.82
    """Of conduction through a fin between two neighbouring tubes. 0 turns it off. The default
    is that of an unbroken fin."""
    friction_factor: Annotated[float, Field(ge=0, le=10)] = 1.0
    """Multiplies the refrigerant's friction, for oil and return bends."""
    tune_air: str | None = None
    """A test with little superheat. `air_factor` is set to match its measured capacity."""
    tune_conduction: str | None = None
    """A test with much superheat. `shape_factor` is set to match its measured capacity."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_preset(cls, given: Any, validate: Any) -> Any:
        given = {"preset": given} if isinstance(given, str) else given
        if not isinstance(given, dict) or given.get("preset") is None:
            return validate(given)
        name = str(given["preset"]).strip().upper()
        if name not in FINNED_PRESETS:
            hint = suggestion(name, FINNED_PRESETS)
            raise ValueError(f"unknown preset {given['preset']!r}. {hint}")
        changes = {k: v for k, v in given.items() if v is not None or k not in cls.model_fields}
        return validate(FINNED_PRESETS[name] | changes | {"preset": name})

    @field_validator("circuits", mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if isinstance(given, list):
            names = ascii_lowercase if len(given) <= 26 else range(1, len(given) + 1)
            given = dict(zip(names, given, strict=False))
        if not isinstance(given, dict) or not all(
            tubes and isinstance(tubes, list) for tubes in given.values()
        ):
            raise ValueError("give a list of tubes for each circuit, as in [[3, 4], [2, 1]].")
        return {str(name).lower(): tubes for name, tubes in given.items()}

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        _check_tube(self)
        collar_mm = self.tube_outer_mm + 2 * self.fin_thickness_mm
        diagonal_mm = hypot(self.tube_pitch_mm / 2, self.row_pitch_mm)
        if min(self.tube_pitch_mm, diagonal_mm, 2 * self.row_pitch_mm) <= 1.1 * collar_mm:
            raise ValueError("the tubes do not fit at these pitches. Give them centre to centre.")
        if self.fin_pitch_mm <= 2 * self.fin_thickness_mm:
            raise ValueError("fin_pitch_mm leaves the air no room between fins of that thickness.")
        if self.tune_air is not None and self.tune_air == self.tune_conduction:
            raise ValueError("one test cannot tune two factors. Name two tests.")
        every = range(1, self.rows * self.tubes_per_row + 1)
        if len(every) > _MOST_TUBES:
            raise ValueError(f"{len(every)} tubes are more than the {_MOST_TUBES} that it takes.")
        used = Counter(tube for tubes in self.circuits.values() for tube in tubes)
        faults = {
            f"name a tube that is not among the coil's {len(every)}": set(used) - set(every),
            "repeat a tube": {tube for tube in used if used[tube] > 1},
            "miss a tube": set(every) - set(used),
        }
        said = [f"{what}: {listed(sorted(tubes), 6)}" for what, tubes in faults.items() if tubes]
        if said:
            raise ValueError(f"the circuits {'; and '.join(said)}. List each tube once.")
        return self


class Maldistribution(Section):
    """The study of uneven air that `evaporator-model` adds to its predictions."""

    test: str | None = None
    """The test whose air, pressures and overall superheat it uses. By default, the first."""
    bottom_over_top: tuple[VelocityRatio, ...] = (1.0, 1.5, 2.0, 2.5, 3.0)
    """The air's velocity below mid-height over that above it. An empty list skips the study."""


def is_finned(given: Any) -> bool:
    """Whether an `exchanger` section describes a FinnedCoil."""
    if isinstance(given, dict):
        if not {"rows", "tubes_per_row", "circuits", "fin_pitch_mm"}.isdisjoint(given):
            return True
        given = given.get("preset")
    return isinstance(given, FinnedCoil) or str(given).strip().upper().startswith("NIST")


def _check_tube(size: ShellAndTube | FinnedCoil) -> None:
    if size.tube_outer_mm <= size.tube_inner_mm:
        raise ValueError("tube_outer_mm should be more than tube_inner_mm.")
    if size.length_mm <= size.tube_outer_mm:
        raise ValueError("length_mm is less than a tube's diameter. Give it in millimetres.")

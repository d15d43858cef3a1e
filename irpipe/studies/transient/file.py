"""The model file: what `irpipe fit` writes, and `pipeline: simulate` reads."""

import textwrap
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import yaml
from pydantic import Field, ValidationError, model_validator

from irpipe._common.limits import MAX_SETS
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.yaml_file import read_yaml
from irpipe.settings.base import Celsius, Positive, Section
from irpipe.settings.exchanger import Fluid
from irpipe.settings.session import explain
from irpipe.studies.transient.identify import rms
from irpipe.studies.transient.unit import COVERAGE, Parameters, Unit, unbounded
from irpipe.thermal.exchange import M3_S_PER_LPM

FORMAT_VERSION = 1
# Each parameter's unit, its meaning, and the values between which the equations make sense.
PARAMETERS = {
    "ua": ("W/K", "Conductance UA at the reference flow", 0, 1e9),
    "flow_exponent": ("1", "Power of the flow that UA goes as", -2, 3),
    "cold_share": ("1", "Cold side's share of the resistance", 0, 1),
    "cold_exponent": ("1", "Power of its flow that the cold side's conductance goes as", -2, 3),
    "water_capacity": ("J/K", "Heat capacity of the water in the coil", 0, 1e12),
    "metal_capacity": ("J/K", "Heat capacity of the metal", 0, 1e12),
    "film_capacity": ("J/K", "Heat capacity of the drain film", 0, 1e12),
    "entry_capacity": ("J/K", "Heat capacity between the drain's inlet and the coil", 0, 1e12),
    "cold_lag": ("s", "Lag of the cold outlet's sensor", 0, 1e6),
    "hot_lag": ("s", "Lag of the drain outlet's sensor", 0, 1e6),
    "standby_time": ("s", "Time constant towards the room, with no flow", 0, 1e12),
}
_HEADER = """\
# A heat exchanger's transient model, from `irpipe fit`. Run it with `pipeline: simulate`.
# Intervals are 95 %. An assumed value was not measured by these tests: its source says whose it is.
"""
_AS_GIVEN: dict[str, Any] = {"sort_keys": False, "allow_unicode": True}
# The drain's outlet is followed about this much less closely than the cold one.
_HOT_OVER_COLD_ERROR = 5

Flows = tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(ge=0)]]
Error = Annotated[float, Field(ge=0)]
Correlation = Annotated[float, Field(ge=-1, le=1)]


class Parameter(Section):
    value: float
    """In ``unit``."""
    unit: str
    """For the reader. It cannot be changed."""
    interval: tuple[float, float] | None = None
    """Holds the value with 95 % confidence. Without it, the value is taken as exact."""
    basis: Literal["fitted", "assumed", "given"] = "given"
    """Whether the tests determined it. Write `given` for a value of your own, which is kept
    when a new fit replaces the file."""
    source: str | None = None
    """Where an assumed value comes from."""


class FittedTest(Section):
    session: str
    """The session's name."""
    flow_lpm: Flows
    """The least and the most cold flow while heat was being exchanged."""
    hot_flow_lpm: Flows
    """The same of the drain."""
    cold_in_C: Celsius
    """The usual cold inlet."""
    hot_in_C: Celsius
    """The usual drain inlet."""
    surface: Literal["camera", "thermocouples"] | None = None
    """What gave surface temperatures."""
    cold_residual_K: Error
    """The cold outlet less the model's, RMS."""
    hot_residual_K: Error | None = None
    """The same of the drain's outlet, if it was logged."""
    fits: bool
    """Whether the model follows it as closely as it should."""
    used: bool
    """Whether the parameters rest on it."""


class ModelFile(Section):
    format_version: int
    """Of this file."""
    unit: str
    """The unit's name."""
    fluid: Fluid = Field(default_factory=Fluid)
    """As in session.yaml."""
    sets: Annotated[int, Field(ge=1, le=MAX_SETS)]
    """How many equal lengths a simulation gives temperatures for."""
    reference_flow_lpm: Positive
    """The flow at which `ua` and `cold_share` hold."""
    known_flow_lpm: Flows
    """A simulation warns outside these flows."""
    tests: Annotated[list[FittedTest], Field(min_length=1)]
    """What it was fitted on."""
    parameters: dict[str, Parameter]
    """Each of PARAMETERS."""
    correlations: dict[str, dict[str, Correlation]] = Field(default_factory=dict)
    """Between the errors of two parameters, which a prediction's band needs."""
    assumptions: list[str] = Field(default_factory=list)
    """What the fit rests on."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        paired = [name for first, row in self.correlations.items() for name in (first, *row)]
        if unknown := [name for name in (*self.parameters, *paired) if name not in PARAMETERS]:
            raise ValueError(f"there is no parameter {unknown[0]!r}.")
        if absent := [name for name in PARAMETERS if name not in self.parameters]:
            raise ValueError(f"parameters lacks {listed(absent)}.")
        for name, (unit, _, least, most) in PARAMETERS.items():
            one = self.parameters[name]
            low, high = one.interval or (one.value, one.value)
            if one.unit != unit:
                raise ValueError(f"parameters.{name} is in {one.unit!r}, but should be in {unit}.")
            if not least < low <= one.value <= high < most:
                raise ValueError(
                    f"parameters.{name} should be inside its interval, and both between {least:g} "
                    f"and {most:g}. For a value of your own, change the interval or delete it."
                )
        if not self.used:
            raise ValueError("tests has none that is used.")
        return self

    @property
    def used(self) -> list[FittedTest]:
        return [test for test in self.tests if test.used]

    @property
    def given(self) -> dict[str, Parameter]:
        """The parameters that are the user's own."""
        return {name: one for name, one in self.parameters.items() if one.basis == "given"}

    @property
    def known_flows(self) -> str:
        return " to ".join(dict.fromkeys(f"{flow:g}" for flow in self.known_flow_lpm)) + " L/min"

    @property
    def residuals_K(self) -> tuple[float, float]:
        """How closely it follows its own tests' cold and hot outlets, RMS."""
        cold = np.array([test.cold_residual_K for test in self.used])
        hot = [t.hot_residual_K or _HOT_OVER_COLD_ERROR * t.cold_residual_K for t in self.used]
        return rms(cold), rms(np.array(hot))

    def as_unit(self) -> Unit:
        names = Parameters._fields
        given = [self.parameters[name] for name in names]
        low, high = np.transpose([one.interval or (one.value, one.value) for one in given])
        deviations = (unbounded(high) - unbounded(low)) / (2 * COVERAGE)
        correlation = np.eye(len(names))
        for first, row in self.correlations.items():
            for second, value in row.items():
                pair = [names.index(first), names.index(second)]
                correlation[pair, pair[::-1]] = value
        return Unit(
            Parameters(*(one.value for one in given)),
            self.reference_flow_lpm * M3_S_PER_LPM,
            correlation * np.outer(deviations, deviations),
        )

    def text(self) -> str:
        """The file, with a line for each parameter."""
        sections = self.model_dump(mode="json", exclude_none=True)
        sections["fluid"] = sections["fluid"] or "water"
        lines = []
        for key, value in sections.items():
            if key in ("parameters", "correlations") and value:
                lines += [f"{key}:", *(f"  {name}: {_inline(v)}" for name, v in value.items())]
            elif key in ("tests", "assumptions") and value:
                style = None if key == "tests" else False
                block = yaml.safe_dump(value, default_flow_style=style, width=92, **_AS_GIVEN)
                lines += [f"{key}:", textwrap.indent(block, "  ").rstrip()]
            else:
                lines.append(f"{key}: {_inline(value)}")
        return _HEADER + "\n".join(lines) + "\n"


def _inline(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=10_000, **_AS_GIVEN).strip()[1:-1]


def read_model(path: Path) -> ModelFile:
    given = read_yaml(path)
    version = given.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: not a model file. `irpipe fit SESSION --out FILE` writes one.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {version}, and this irpipe reads up to {FORMAT_VERSION}. "
            "Upgrade irpipe."
        )
    try:
        return ModelFile.model_validate(given)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from error


def with_given_values(path: Path) -> ModelFile | None:
    """The model at ``path``, if it has values of the user's own, which a new fit must keep."""
    entries = read_yaml(path)["parameters"] if path.exists() else {}
    if not isinstance(entries, dict) or all(
        isinstance(one, dict) and one.get("basis") in ("fitted", "assumed")
        for one in entries.values()
    ):
        return None
    try:
        return read_model(path)
    except InputError as error:
        raise InputError(
            f"{error} The file has values of your own, so it was not replaced. Correct it, or "
            "give the new model another name."
        ) from None


def is_model_file(path: Path) -> bool:
    try:
        return {"format_version", "parameters"} <= read_yaml(path).keys()
    except InputError:
        return False

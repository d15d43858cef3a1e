"""What a wall model is given, what it gives back, and what the rest of irpipe may ask of it.

Values along the tube are (row, set). Flows are in m3/s, and heat in W is positive into the fluid.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.notes import Notes
from irpipe._common.signals import interpolate_gaps
from irpipe.thermal.exchange import lmtd
from irpipe.thermal.exposure import Exposure
from irpipe.thermal.flow import is_flowing
from irpipe.thermal.phases import Phases, mixed_sets
from irpipe.thermal.series import Differentiator, Steps, first_order_lag
from irpipe.thermal.tube import Tube, bridged_wall, linear_water, seen_rows, set_centres
from irpipe.thermal.walls.choice import Ending, Suit

# Standard deviations in a 95 % limit, and the share of such a limit by which an input is nudged.
COVERAGE, NUDGE = 1.96, 0.1
# A difference is real if it is this many times its 95 % limit, which is three standard deviations.
REAL = 1.5
# Matt paint and an ordinary room, where session.yaml gives neither.
_USUAL_EMISSIVITY, USUAL_ROOM_C = 0.9, 20.0
# Each step is exact on a straight slope, so this need only follow the bends of a sharp front.
_STEP_S, _MOST_STEPS = 0.5, 16
# A surface whose mean wanders by less than this shows the camera's noise and drift, not storage.
_STEADY_K = 0.05
# The 95 % limit of a room that nobody measured.
_ANY_ROOM_K = 5.0
NO_USABLE_ROW = "No row has a flow, a picture and both of the fluid's temperatures"

# Whatever a model needs in order to solve nearly the same readings again: numbers and arrays.
Fitted = Mapping[str, Any]


@dataclass(frozen=True)
class Readings:
    """What was measured on one branch. NaN may stand anywhere."""

    tube: Tube
    time_s: Array
    inlet_C: Array
    outlet_C: Array
    flow: Array
    wall_C: Array
    # Those of the model's ``columns`` that the run has, and what its ``prepare`` made of them.
    logged: Mapping[str, Any] = field(default_factory=dict)
    # The camera has an offset from "rest", an "offset" or a "line" from references, or "none".
    calibration: str = "none"
    # An error that calibration gave to the camera, and so to all that is counted from it.
    datum_K: float = 0.0
    # Whether the first picture is of a rig at rest.
    from_rest: bool = False
    # Whether each row is a steady state of its own, in which nothing is stored.
    steady: bool = False
    # Its hidden, insulated and refinished stretches. ``wall_C`` is bridged across the first two.
    exposure: Exposure = field(default_factory=Exposure)
    # For a gas or a fluid that may boil: its states, and the density of ``flow`` at each row.
    phases: Phases | None = None
    flow_density: Array | None = None
    # A clause that says so, if the log shows that the heat has another source than the model's.
    other_source: str = ""

    @property
    def calibrated(self) -> bool:
        return self.calibration != "none"

    @property
    def spare_accuracies(self) -> list[str]:
        """The camera's keys of `accuracy` that neither the calibration nor an uncertainty uses."""
        spare = {"none": ["accuracy.camera_drift_K"], "line": ["accuracy.camera_K"]}
        return spare.get(self.calibration, [])

    @cached_property
    def known(self) -> Mask:
        """The rows that have a picture, an inlet and a flow. The models run through these."""
        return seen_rows(self.wall_C) & np.isfinite(self.inlet_C + self.flow)

    @cached_property
    def flowing(self) -> Mask:
        """The rows at which the outlet sensor sees the tube's fluid."""
        return is_flowing(self.time_s, self.flow)

    @cached_property
    def usable(self) -> Mask:
        """The rows at which a model can be held against the outlet sensor."""
        return self.charged & np.isfinite(self.outlet_enthalpy - self.inlet_enthalpy)

    @cached_property
    def charged(self) -> Mask:
        """The rows at which the tube can be taken to hold a constant mass of fluid.

        A refrigerant moves into or out of a tube as it starts, and nothing measures that. So where
        the phase changes, these are only the last quarter of the rows with a flow.
        """
        rows = self.known & self.flowing
        if self.phases is not None and rows.any():
            ends = map(self.phases.quality, (self.inlet_enthalpy, self.outlet_enthalpy))
            if (mixed_sets(*ends)[0] & np.isfinite(self.phases.dew_C))[rows].mean() > 0.5:
                return rows & (np.cumsum(rows) > 0.75 * rows.sum())
        return rows

    @property
    def density(self) -> Array:
        """That of ``flow``, in kg/m3."""
        given = self.flow_density
        return self.tube.fluid.density(self.inlet_C) if given is None else given

    @property
    def mass_flow(self) -> Array:
        return self.flow * self.density

    @cached_property
    def inlet_enthalpy(self) -> Array:
        """J/kg. Like the outlet's, it is NaN where a reading at saturation does not fix it."""
        if self.phases is None:
            return self.enthalpy(self.inlet_C)
        return self.phases.end(self.inlet_C, self.phases.inlet_quality).enthalpy

    @cached_property
    def outlet_enthalpy(self) -> Array:
        if self.phases is None:
            return self.enthalpy(self.outlet_C)
        return self.phases.end(self.outlet_C, self.phases.outlet_quality).enthalpy

    def enthalpy(self, fluid_C: Array) -> Array:
        """Of temperatures at all the rows, each at its own pressure."""
        return (self.phases or self.tube.fluid).enthalpy(fluid_C)

    def temperature(self, enthalpy: Array) -> Array:
        return (self.phases or self.tube.fluid).temperature(enthalpy)

    def mean_fluid_C(self, solution: "Solution") -> Array:
        """The mean along each set, whose fluid may start or stop boiling within it."""
        mean_C = (np.column_stack([self.inlet_C, solution.water_C[:, :-1]]) + solution.water_C) / 2
        if solution.enthalpy is None:
            return mean_C
        entering, rise = solution.enthalpy[:, :-1], np.diff(solution.enthalpy)
        along_C = sum(self.temperature(entering + share * rise) for share in set_centres(8)) / 8
        return np.where(np.isnan(along_C), mean_C, along_C)

    @cached_property
    def steps(self) -> Steps:
        return Steps.between(self.time_s[self.known], _STEP_S, _MOST_STEPS)

    @cached_property
    def filled_wall_C(self) -> Array:
        """At the known rows, with hidden sets bridged."""
        return self.on_known_rows(bridged_wall(self.time_s, self.wall_C))

    @property
    def wall_rate(self) -> Differentiator:
        """d/dt over the known rows, fitted to the wall."""
        guide = self.filled_wall_C.mean(axis=1)
        return Differentiator(self.time_s[self.known], guide, self.steady)

    def is_steady(self, drift_K: float, notes: Notes, *others: Array) -> bool:
        """Whether nothing is being stored. ``others`` are any more readings that drive the rig."""
        wander_K = self.filled_wall_C.mean(axis=1).std() if self.known.any() else 0.0
        # Sensors that never move are constants, which say that the rig is steady.
        sensors = self.inlet_C, self.outlet_C, *others
        constant = all(np.unique(each[np.isfinite(each)]).size == 1 for each in sensors)
        if self.calibrated or not constant:
            notes.no_use_for(*self.spare_accuracies)
        if constant and wander_K > drift_K:
            notes.warn(
                f"The inlet and outlet are constant, but the surface wanders by {wander_K:.1f} K "
                "RMS. Each row is taken as a steady state, which it is not. Log the sensors over "
                "time, or keep only the frames at which those readings held."
            )
        return bool(constant or wander_K < _STEADY_K)

    def seen_as(self, change: Callable[[Any], Array]) -> "Readings":
        """With a change to all that the camera read: the tube's surface, and its sleeves'."""
        exposure = self.exposure
        if exposure.stretches:
            exposure = replace(exposure, sleeve_C=change(exposure.sleeve_C))
        return replace(self, wall_C=change(self.wall_C), exposure=exposure)

    def on_known_rows(self, values: Array) -> Array:
        return values if self.known.all() else values[self.known]

    def on_all_rows(self, values: Array) -> Array:
        if self.known.all():
            return values
        spread = np.full((self.time_s.size, *values.shape[1:]), np.nan)
        spread[self.known] = values
        return spread

    def at_sensor(self, leaving: Array, lag_s: float | None) -> Array:
        """What the outlet sensor shows at the known rows, of what leaves at every step."""
        return first_order_lag(self.steps.times, leaving, lag_s or 0.0, leaving[0])[self.steps.rows]

    def linear_water(self) -> Array:
        return linear_water(self.inlet_C, self.outlet_C, self.tube.sets)

    def bridged_water(self, water_C: Array) -> Array:
        """The profile where the camera has none: the sensors' line, bent as on either side.

        It is kept liquid, so that a camera that is far out cannot take the unit's totals with it.
        """
        bridged_C = self.linear_water()
        for line_C, solved_C in zip(bridged_C.T, water_C.T, strict=True):
            line_C += np.nan_to_num(interpolate_gaps(self.time_s, solved_C - line_C))
        return np.clip(bridged_C, *self.tube.fluid.liquid_C, out=bridged_C)


class Result(NamedTuple):
    """A model's own variable: a number, (row) or (row, set).

    The last two get an uncertainty, unless they are not ``measured``, as a correlation's value is
    not. The mean of a ``steady`` one over the steady rows is a column of steady_sets.csv.
    """

    values: Any
    units: str
    long_name: str
    table: str | None = None
    headline: bool = False
    steady: bool = False
    measured: bool = True


@dataclass(frozen=True)
class Solution:
    """What a model makes of the readings. NaN on the rows that it could not solve."""

    # The fluid leaving each set.
    water_C: Array
    # What the outlet sensor should read of that fluid. The rest has yet to reach the sensor.
    outlet_C: Array
    # From a model that knows each set's heat, and what all the wall stores at each row. Otherwise
    # both follow from the temperatures.
    heat_W: Array | None = None
    wall_storage_W: Array | None = None
    _: KW_ONLY
    # What each set's fluid stores. `water` adds it, and a model need not.
    storage_W: Array | None = None
    # With ``phases``, the enthalpy at the inlet and after each set, as (row, set + 1).
    enthalpy: Array | None = None
    fitted: Fitted = field(default_factory=dict)
    results: Mapping[str, Result] = field(default_factory=dict)

    @classmethod
    def unmeasured(cls, water_C: Array) -> "Solution":
        """A profile that says nothing of what the outlet sensor should read."""
        return cls(water_C, np.full(len(water_C), np.nan))


@dataclass(frozen=True)
class Errors:
    """95 % limits. The first are those of `accuracy`, and ``camera_K`` is shared by all sets."""

    sensor_K: float
    flow_fraction: float
    heat_capacity_fraction: float
    convection_fraction: float
    quality: float
    camera_K: float
    scatter_K: float
    # A wrong emissivity stretches the wall's departure from ``pivot_C`` by this fraction.
    emissivity_fraction: float
    pivot_C: Array | float
    # How much of the camera's error has set in at each row, and how much more does in a second.
    onset: Array
    onset_rate: Array
    # All of the error that is one set's alone, scatter and noise, as (row, set).
    set_K: Array
    # What is added to the outlet's error where it was worked out and not logged, as for a branch.
    outlet_K: float = 0.0


def setting(key: str, default: Any = None) -> Any:
    """A field of a wall model, which is given the value of this dotted key of session.yaml."""
    return field(default=default, metadata={"key": key})


@dataclass(frozen=True)
class Wall:
    """A wall model. It must have ``solve`` and ``check``, and the rest have defaults."""

    # The keys whose values were fitted on a preset's rig, and not on this one.
    inherited: frozenset[str] = frozenset()
    surface_emissivity: float | None = setting("surface.emissivity")
    camera_emissivity: float | None = setting("camera.emissivity")
    # A model that uses `room_flux` makes this the `setting` of exchanger.set_area_m2.
    exposed_m2: float | list[float] | None = None

    # The log's columns, and any other variables, that it wants in ``Readings.logged``.
    columns: ClassVar[tuple[str, ...]] = ()
    # The keys of `accuracy` behind its uncertainties, besides the sensors' and the camera's.
    accuracies: ClassVar[tuple[str, ...]] = ()
    # Whether the heat comes from a second stream, against which the unit is rated.
    has_other_stream: ClassVar[bool] = False
    # Whether each set's heat is imposed, so that it has no effectiveness and cannot be uneven.
    imposes_heat: ClassVar[bool] = False
    # Whether the fluid runs around an inner tube, and the result that is each set's UA to that.
    has_core: ClassVar[bool] = False
    conductance: ClassVar[str | None] = None
    # Whether it can follow a fluid that boils or condenses.
    follows_boiling: ClassVar[bool] = False
    # Whether the surfaces of branches in parallel show their flows, and the columns that are then
    # totals, to be shared among the branches by length.
    allows_branches: ClassVar[bool] = False
    totals: ClassVar[tuple[str, ...]] = ()
    # Whether a plate or insulation may stand between the fluid and the filmed surface.
    may_be_covered: ClassVar[bool] = False
    # Whether the heat rests on a correlation for h, and on the camera's having no offset.
    rests_on_h: ClassVar[bool] = False
    needs_calibration: ClassVar[bool] = False
    # Whether a set's high resistance marks it as weak, and what to look for in a weak set.
    shows_in_resistance: ClassVar[bool] = False
    weak_causes: ClassVar[str] = "poor contact"

    @classmethod
    def keys(cls) -> dict[str, str]:
        """The key of session.yaml behind each of its fields."""
        return {each.name: each.metadata["key"] for each in fields(cls) if each.metadata}

    @property
    def emissivity(self) -> float:
        return self.surface_emissivity or self.camera_emissivity or _USUAL_EMISSIVITY

    @classmethod
    def suits(cls, ending: Ending) -> Suit | None:
        """How well a run would suit this model, whichever was chosen. None if it would not."""
        return None

    def require(self, logged: Mapping[str, Any], notes: Notes) -> None:
        """Refuses a log that lacks what the model needs, before any frame is read."""

    def areas(self, tube: Tube) -> Array:
        """What each set exposes to the room, in areas of its bare tube."""
        return np.full(tube.sets, np.divide(self.exposed_m2 or tube.outer_area, tube.outer_area))

    def room_of(
        self, readings: Readings, reflected_C: float | None, room_K: float, notes: Notes
    ) -> dict[str, Any]:
        """``room_C`` at every row and its limit ``room_K``, for a model that it hardly affects."""
        time_s, logged = readings.time_s, readings.logged
        if np.isfinite(logged.get("room_C", np.nan)).any():
            room_C = interpolate_gaps(time_s, logged["room_C"].astype(float))
            return {"room_C": room_C, "room_K": room_K}
        usual_C = USUAL_ROOM_C if reflected_C is None else reflected_C
        notes.assume(f"The room is at {usual_C:g} C.", "log.constants.room_C")
        return {"room_C": np.full(time_s.size, usual_C), "room_K": max(room_K, _ANY_ROOM_K)}

    def room_flux(self, readings: Readings, room_C: Array, wall_C: Array | None = None) -> Array:
        """Heat from the room into each set, as (row, set), in W for each m2 of ``outer_area``.

        It allows for stretches and exposed areas. The surface is by default the bridged one.
        """
        wall_C = bridged_wall(readings.time_s, readings.wall_C) if wall_C is None else wall_C
        tube = readings.tube
        return readings.exposure.flux(tube, wall_C, room_C, self.emissivity, self.areas(tube))

    def room_doubt(self, readings: Readings, room_C: Array) -> Array:
        """The 95 % limit that the stretches add to ``room_flux``."""
        tube, wall_C = readings.tube, bridged_wall(readings.time_s, readings.wall_C)
        return readings.exposure.flux_doubt(tube, wall_C, room_C, self.emissivity, self.areas(tube))

    def prepare(self, readings: Readings, notes: Notes) -> Readings:
        """The readings with its own columns made ready. It may refuse them."""
        return readings

    def solve(self, readings: Readings, near: Fitted | None = None) -> Solution:
        """``near`` solved nearly the same readings. The result must then be smooth in them."""
        raise NotImplementedError

    def check(self, readings: Readings, solution: Solution, notes: Notes) -> str | None:
        """Says how well the readings fit. Returns the check that leaves the sets in doubt."""
        raise NotImplementedError

    def nudged(
        self, readings: Readings, fitted: Fitted, errors: Errors
    ) -> Iterator[tuple["Wall", Readings, Fitted]]:
        """For each lasting error of its own, all as it would be with ``NUDGE`` of that error."""
        yield from ()

    def variances(
        self, readings: Readings, solution: Solution, results: Mapping[str, Array], errors: Errors
    ) -> Iterator[tuple[str, Array]]:
        """Squared limits to add to these results, for errors that differ from set to set."""
        yield from ()

    def across_K(self, entering_K: Array, leaving_K: Array) -> Array:
        """The mean of the surface less the fluid, where the wall has one temperature in a set."""
        return lmtd(entering_K, leaving_K)

    def resting_C(self, time_s: Array, logged: Mapping[str, Any], notes: Notes) -> Array:
        """What the fluid must be at, for the rig to be at rest. NaN if it may be at anything."""
        return np.full(time_s.size, np.nan)

    def power(self, logged: Mapping[str, Any]) -> Array | None:
        """What the log shows to drive the wall, in W at each row, with 0 while it is off.

        The rig is not at rest while it is on, and each of its levels is a draw of its own.
        """
        return None

    def gain(self, tube: Tube, flow: float, inlet_C: float) -> float:
        """The fluid's rise through the tube, for each kelvin that the surface is off the inlet."""
        return 1.0

    def flaw_causes(self, departures_K: Array, contrast_K: float, rise_K: float) -> list[str]:
        """What may make stretches of the surface stand out by these amounts.

        ``contrast_K`` is the tube over its backdrop, and ``rise_K`` the outlet over the inlet.
        """
        cause = "a change in contact with the fluid or the source, or of finish"
        return [cause] * len(departures_K)


class Unmeasured(Wall):
    """Stands in for the rig's model where the fluid was not measured through the wall."""

    def solve(self, readings: Readings, near: Fitted | None = None) -> Solution:
        return Solution.unmeasured(readings.linear_water())


def wall_model(name: str) -> type[Wall]:
    """The model that a word of `exchanger.exchanges_with` names: ``MODEL`` in that module."""
    return import_module(f"{__package__}.{name}").MODEL

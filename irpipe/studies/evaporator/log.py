"""An evaporator's log: its columns, its air and refrigerant, and each row's conditions."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.errors import suggestion
from irpipe.readers.logs.coil import FLOW, INLET, OUTLET
from irpipe.readers.logs.fields import Field, Hints, without_filler
from irpipe.readers.logs.values import LogFile, read_words, steady_tests
from irpipe.readers.tables.table import Table
from irpipe.readers.text import Cells
from irpipe.readers.units import readings, unit_named
from irpipe.settings.rigs import FINNED_PRESETS, FinnedCoil
from irpipe.stages._shared.log import session_log_file
from irpipe.studies._rigs import LABEL, arrangements, first_form, warn_in
from irpipe.studies.evaporator.properties import (
    FLOODED_K,
    STANDARD_KPA,
    Air,
    humidity_ratio,
    liquid_enthalpy,
    plain_name,
    refrigerant_names,
    saturation_C,
)
from irpipe.studies.evaporator.solver import Conditions

_AIR_C = (-80.0, 100.0)
_REFRIGERANT_C = (-120.0, 200.0)
_NOT_CIRCUITS = re.compile(r"sat.*|.*superheat|mix.*|overall|air.*|dew.*|pressure|p|mean|avg")

# A blend of the user's own, by mole fraction: R32[0.7]&R125[0.3].
_BLEND = re.compile(r"[\w()-]+\[[\d.]+\](&[\w()-]+\[[\d.]+\])+")

# Stands for the flow of a circuit that is shut, since the model divides by it.
_TRICKLE_KG_S = 1e-8

_RATIO = "air_velocity_bottom_over_top"
_MEASURED_ONLY = re.compile(r"air_out.*|air_delta_K|refrigerant_kg_s|overall_superheat_K")
_GIVEN = {
    "exits": r"[a-z0-9]*exits?",
    "exits_and_overall_superheat": r"[a-z0-9]*exits?andoverallsuperheat",
    "overall_superheat": r"overallsuperheat",
    "total_flow_split_equally": r"totalflow(splitequally)?",
    "flows": r"[a-z0-9]*flows",
}


def evaporator_fields(table: Table, hints: Hints) -> list[Field]:
    """Imperial and SI are equally usual here, so every column has to state its unit."""

    def needed(name: str, kind: str, unit: str, spellings: str, *limits: float) -> Field:
        return Field(name, name, kind, unit, spellings, True, (limits[0], limits[1]))

    def temperature(name: str, spellings: str, limits: tuple[float, float]) -> Field:
        return needed(name, "temperature", "degC", spellings, *limits)

    air_out = temperature("air_out_C", f"t?air{OUTLET}(db|drybulb)?", _AIR_C)
    fall = needed("air_delta_K", "difference", "K", "air(deltat?|dt)|thermopile", -50, 100)
    barometer = needed("barometer_kPa", "pressure", "kPa", "(baro.*|atm.*|airpressure)", 40, 130)
    air_flow = "air(mass|volume)?flow|air"
    fields = [
        temperature("air_in_C", f"t?air{INLET}(db|drybulb)?", _AIR_C),
        *first_form(
            table,
            hints,
            [air_out, replace(fall, required=False)],
            [fall, replace(air_out, required=False)],
        ),
        *first_form(
            table,
            hints,
            [needed("air_flow_kg_s", "air flow", "kg/s", air_flow, 1e-9, 1e4)],
            [needed("air_flow_m3_s", "volume flow", "m3/s", air_flow, 1e-9, 1e4)],
        ),
        replace(barometer, required=False),
        needed("liquid_kPa", "pressure", "kPa", "p?liquid(line)?(pressure|p)?", 1, 5e4),
        temperature("liquid_C", "t?liquid(line)?", _REFRIGERANT_C),
        needed("exit_kPa", "pressure", "kPa", "p?(exit|suction)(pressure|p)?", 0.1, 2e4),
        needed("refrigerant_kg_s", "mass flow", "kg/s", f"ref(rigerant)?{FLOW}?", 1e-9, 1e3),
        needed("overall_superheat_K", "difference", "K", "(overall|exit)?superheat", -50, 150),
    ]
    for end, ends in (("in", INLET), ("out", OUTLET)):
        fields += first_form(
            table,
            hints,
            [temperature(f"air_{end}_dew_C", f"air{ends}(dew(point)?|dp)", _AIR_C)],
            [temperature(f"air_{end}_wet_C", f"air{ends}(wet(bulb)?|wb)", _AIR_C)],
            [needed(f"air_{end}_rh_pct", "humidity", "%", f"air{ends}(rh|.*humidity)", 0, 100)],
        )
    fields += [
        replace(temperature(f"exit_{label}_C", f"exit{label}", _REFRIGERANT_C), required=False)
        for label in _circuit_names([*table.names, *hints.keys])
    ]
    label = Field("test", "Test", "text", "", LABEL)
    return [label, *(replace(one, usual_unit=False) for one in fields)]


def _circuit_names(headings: list[str]) -> list[str]:
    """The "a" of exit_a_F, and so on, in the order of the columns."""
    labels = []
    for heading in headings:
        stated = [name for name, unit in readings(heading) if unit_named(unit)]
        # The unit may also be in a row of its own, or in session.yaml.
        short = re.fullmatch(r"(?i:exit)[ _]?([a-z]|[A-BD-E]|[0-9]+)", heading)
        for name in [f"exit{short[1].lower()}"] if short else stated[-1:]:
            found = re.fullmatch(r"exit([a-z0-9]{1,12})", without_filler(name))
            if found and not _NOT_CIRCUITS.fullmatch(found[1]):
                labels.append(found[1])
    return list(dict.fromkeys(labels))


def session_refrigerant(job: Job) -> str:
    """CoolProp's name for it."""
    given = job.settings.refrigerant
    if not given:
        raise job.refusal("this pipeline needs the refrigerant. Add it, as in `refrigerant: R22`.")
    if _BLEND.fullmatch(given):
        return given
    names = refrigerant_names()
    if plain_name(given) not in names:
        usual = [name for name in names if re.fullmatch(r"R\d\w+", name)]
        near = suggestion(plain_name(given), usual)
        mend = near if near.startswith("Did") else "Give a name such as R22, R410A or CO2."
        raise job.refusal(f"refrigerant is {given!r}, which CoolProp does not know. {mend}")
    return names[plain_name(given)]


def exit_dew_C(log: LogFile, fluid: str, exit_kPa: Array) -> Array:
    dew_C = saturation_C(fluid, exit_kPa, 1)
    if np.isnan(dew_C).all():
        raise log.table.refusal(
            f"CoolProp finds no boiling point for {fluid} at the exit pressure, "
            f"{np.fmax.reduce(exit_kPa):.0f} kPa. Check its unit, and the refrigerant."
        )
    return dew_C


def circuit_exits(logged: dict[str, Array]) -> dict[str, Array]:
    """The exit temperatures, by circuit."""
    found = (re.fullmatch(r"exit_(\w+)_C", name) for name in logged)
    return {match[1]: logged[match[0]] for match in found if match}


def entering_enthalpy(
    job: Job, fluid: str, logged: dict[str, Array], labels: Cells, emptied: str
) -> Array:
    """In kJ/kg. ``emptied`` names the result that needs it."""
    line = logged["liquid_kPa"], logged["liquid_C"]
    enthalpy = liquid_enthalpy(fluid, *line)
    unknown = np.isnan(enthalpy) & ~np.isnan(line[0] + line[1])
    what = f"the liquid line is not subcooled {fluid}, so {emptied} is empty."
    warn_in(job, labels, unknown, what)
    return enthalpy


def logged_air(job: Job, logged: dict[str, Array], labels: Cells) -> Air:
    """The air at both ends of the coil. What was not logged is NaN."""
    in_C = logged["air_in_C"]
    nothing = np.full(len(in_C), np.nan)
    # A thermopile measures the fall across the coil better than two thermometers do.
    out_C = in_C - logged.get("air_delta_K", nothing)
    out_C = np.where(np.isnan(out_C), logged.get("air_out_C", nothing), out_C)
    if "barometer_kPa" not in logged:
        sentence = f"The log has no barometer, so the air was taken to be at {STANDARD_KPA} kPa."
        job.warn(sentence)
        job.assume(sentence, "log.constants.barometer_kPa")
    kPa = logged.get("barometer_kPa", np.full(len(in_C), STANDARD_KPA))
    # A wet bulb or a relative humidity goes with the dry bulb that was read beside it.
    beside = {"in": in_C, "out": logged.get("air_out_C", out_C)}
    humid = {"out": nothing}
    for name, value in logged.items():
        if found := re.fullmatch(r"air_(in|out)_(dew|wet|rh)_\w+", name):
            end, form = found.groups()
            dry_C = np.where(np.isnan(beside[end]), out_C, beside[end])
            wetter = (value > dry_C + 1) & (form != "rh")
            humid[end] = humidity_ratio(dry_C, kPa, form, np.where(wetter, np.nan, value))
            impossible = np.isnan(humid[end]) & ~np.isnan(dry_C + kPa + value)
            what = f"{name} is impossible at that dry bulb, so the air side is empty."
            warn_in(job, labels, impossible, what)
    by_mass = "air_flow_kg_s" in logged
    if not by_mass:
        # Cooling and drying shrink the air by some 5 %.
        where = "after the coil, or before it in a test with no outlet air"
        job.assume(f"The air's volume flow is that {where}.", "log.columns.air_flow_kg_s")
    flow = logged["air_flow_kg_s" if by_mass else "air_flow_m3_s"]
    return Air(kPa, (in_C, humid["in"]), (out_C, humid["out"]), flow, by_mass)


@dataclass(frozen=True)
class Targets:
    """As Conditions has them, with the ``rule`` that chose them."""

    rule: str
    superheat_K: Array
    kg_s: Array
    mixed_K: float
    # Whether a circuit was taken to be flooded on the word of its thermometer alone.
    guessed_flooded: bool

    @property
    def complete(self) -> bool:
        return bool(
            self.mixed_K > 0 or not (np.isnan(self.superheat_K) & np.isnan(self.kg_s)).any()
        )


def choose_targets(
    rule: str, superheat_K: Array, flooded: Mask, kg_s: Array, total_kg_s: float, mixed_K: float
) -> Targets:
    """From each circuit's readings and those of the whole coil, any of which may be NaN.

    ``rule`` is exits, exits_and_overall_superheat, overall_superheat, flows or
    total_flow_split_equally. If it is empty, the readings decide.
    """
    kg_s = np.maximum(kg_s, _TRICKLE_KG_S)
    guessing = not flooded.any() and rule in ("", "exits_and_overall_superheat")
    flooded = superheat_K < FLOODED_K if guessing else flooded
    guessed, unset = bool(guessing and flooded.any()), np.full(len(kg_s), np.nan)
    # A wet exit's temperature tells nothing of its quality, be it one circuit's or the mixture's.
    unfixed = flooded | (np.isnan(superheat_K) & np.isnan(kg_s))
    if not rule and unfixed.any() and not mixed_K >= FLOODED_K:
        if not np.isnan(kg_s).any():
            rule = "flows"
        elif not np.isnan(total_kg_s):
            rule = "total_flow_split_equally"
    if rule in ("flows", "total_flow_split_equally"):
        flows = kg_s if rule == "flows" else np.full(len(kg_s), total_kg_s / len(kg_s))
        # Where a flow is missing, it must not fall back on the superheat in silence.
        return Targets(rule, unset, flows, np.nan, guessed)
    if rule == "overall_superheat":
        return Targets(rule, unset, unset, mixed_K, guessed)
    held_K = np.where(flooded, np.nan, superheat_K)
    # A flooded circuit's own flow serves only where the mixed exit does not fix it.
    by_mixture = flooded & (mixed_K >= FLOODED_K or rule == "exits_and_overall_superheat")
    flows = np.where(np.isnan(held_K) & ~by_mixture, kg_s, np.nan)
    return Targets(rule or "exits_and_overall_superheat", held_K, flows, mixed_K, guessed)


@dataclass(frozen=True)
class Tests:
    """``conditions`` is None for a row that cannot be modelled.

    ``measured`` goes by the names of the results that it can be set beside, with NaN for gaps.
    """

    size: FinnedCoil
    labels: Cells
    conditions: list[Conditions | None]
    liquid_Pa: Array
    measured: dict[str, Array]


def session_tests(job: Job) -> Tests:
    """The session's coil, and the rows of its log as conditions for the model."""
    size = job.settings.exchanger
    if not isinstance(size, FinnedCoil):
        raise job.refusal(
            f"this pipeline needs `exchanger` with a preset ({', '.join(FINNED_PRESETS)}), or "
            "with a finned coil's rows, tubes_per_row, circuits and dimensions. Add it."
        )
    fluid, names = session_refrigerant(job), list(size.circuits)
    log = session_log_file(job, partial(_fields, names))
    rows, labels = steady_tests(log, "test", job.warn)
    logged = log.values(rows, job.warn)
    coils = set(_texts(log, "coil", rows)) - {""}
    if len(coils) > 1:
        job.warn(f"The log names coils {listed(sorted(coils))}, but all were modelled as one coil.")
    dew_C = exit_dew_C(log, fluid, logged["exit_kPa"])
    inlet_kJ_kg = entering_enthalpy(job, fluid, logged, labels, "the prediction")
    air = logged_air(job, logged, labels)
    after, before = air.dry_kg_s(air.outlet), air.dry_kg_s(air.inlet)
    # A mass flow hardly changes in the coil, so the outlet need not enter its prediction.
    dry_kg_s = np.where(air.by_mass | np.isnan(after), before, after)
    measured = _measured(log, logged, names, air)
    ratio = _velocity_ratios(job, log, rows)
    arrangement = arrangements(job, log, rows, size.arrangement)
    targets = _targets(job, log, rows, labels, names, measured, dew_C)
    unknown = np.isnan(dew_C + inlet_kJ_kg + dry_kg_s + air.inlet[1])
    warn_in(job, labels, unknown, "the air or the refrigerant is not known, so it is empty.")
    conditions = [
        None
        if unknown[i] or not target.complete
        else Conditions(
            fluid=fluid,
            air_C=air.inlet[0][i],
            humidity=air.inlet[1][i],
            air_kPa=air.kPa[i],
            dry_air_kg_s=dry_kg_s[i],
            bottom_over_top=ratio[i],
            arrangement=arrangement[i],
            inlet_J_kg=1e3 * inlet_kJ_kg[i],
            exit_Pa=1e3 * logged["exit_kPa"][i],
            superheat_K=target.superheat_K,
            kg_s=target.kg_s,
            mixed_superheat_K=target.mixed_K,
        )
        for i, target in enumerate(targets)
    ]
    return Tests(size, labels, conditions, 1e3 * logged["liquid_kPa"], measured)


def _spellings(names: list[str]) -> dict[str, int]:
    """A circuit goes by its name, or else by its number."""
    return {str(i + 1): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}


def _fields(names: list[str], table: Table, hints: Hints) -> list[Field]:
    fields = [
        replace(one, required=False) if _MEASURED_ONLY.fullmatch(one.name) else one
        for one in evaporator_fields(table, hints)
    ]
    [total] = (one for one in fields if one.name == "refrigerant_kg_s")
    fields += [
        replace(total, name=f"flow_{name}_kg_s", spellings=f"flow{name}", limits=(0, 1e3))
        for name in _spellings(names)
    ]
    words = ("arrangement", "given", "flooded_circuit", "coil", _RATIO)
    return fields + [Field(name, name, "text", "", f"{name.replace('_', '')}s?") for name in words]


def _texts(log: LogFile, name: str, rows: Indices) -> list[str]:
    texts = log.matches[name].column.texts() if name in log.matches else [""] * len(log.table)
    return [texts[row][:200] for row in rows]


def _velocity_ratios(job: Job, log: LogFile, rows: Indices) -> Array:
    written = np.array(_texts(log, _RATIO, rows)) != ""
    if not written.all():
        job.assume("Unless the log says otherwise, the air is even.", f"log.constants.{_RATIO}")
    ratio = log.table.numbers(log.matches[_RATIO].column)[rows] if written.any() else np.ones(1)
    ratio = np.where(written, ratio, 1.0)
    for row in rows[~((ratio >= 0.05) & (ratio <= 20))]:
        raise log.table.refusal(f"{_RATIO} should be a number from 0.05 to 20.", row)
    return ratio


def _flooded(log: LogFile, rows: Indices, names: list[str]) -> Mask:
    flooded, known = np.zeros((len(rows), len(names)), dtype=bool), _spellings(names)
    for marks, row, text in zip(flooded, rows, _texts(log, "flooded_circuit", rows), strict=True):
        # A column of numbers with gaps is often written as 2.0.
        for name in re.findall(r"\w+", re.sub(r"\.0\b|\b(none|and)\b", "", text.lower())):
            if name not in known:
                cause = f"flooded_circuit is {text!r}, but the circuits are {listed(names, 8)}."
                raise log.table.refusal(cause, row)
            marks[known[name]] = True
    return flooded


def _measured(
    log: LogFile, logged: dict[str, Array], names: list[str], air: Air
) -> dict[str, Array]:
    known, exits = _spellings(names), circuit_exits(logged)
    for name in sorted(exits.keys() - known.keys()):
        raise log.table.refusal(f"has an exit {name}, but the circuits are {listed(names, 8)}.")
    nothing = np.full(len(air.flow), np.nan)
    exit_C, kg_s = np.full((2, len(nothing), len(names)), np.nan)
    for name, i in known.items():
        exit_C[:, i] = exits.get(name, exit_C[:, i])
        kg_s[:, i] = logged.get(f"flow_{name}_kg_s", kg_s[:, i])
    sensible, latent = air.capacity()
    return {
        "predicted_kW": sensible + latent,
        "predicted_sensible_kW": sensible,
        "predicted_latent_kW": latent,
        "predicted_air_out_C": air.outlet[0],
        "predicted_refrigerant_kg_s": logged.get("refrigerant_kg_s", nothing),
        "predicted_superheat_K": logged.get("overall_superheat_K", nothing),
        "circuit_flow_kg_s": kg_s,
        "circuit_exit_C": exit_C,
    }


def _targets(
    job: Job,
    log: LogFile,
    rows: Indices,
    labels: Cells,
    names: list[str],
    measured: dict[str, Array],
    dew_C: Array,
) -> list[Targets]:
    logged = "given" in log.matches
    given = read_words(log, "given", _GIVEN, rows) if logged else np.full(len(rows), "")
    targets = list(
        map(
            choose_targets,
            given,
            measured["circuit_exit_C"] - dew_C[:, None],
            _flooded(log, rows, names),
            measured["circuit_flow_kg_s"],
            measured["predicted_refrigerant_kg_s"],
            measured["predicted_superheat_K"],
        )
    )
    if any(one.guessed_flooded for one in targets):
        sentence = f"An exit with under {FLOODED_K:g} K of superheat is flooded, so is no target."
        job.assume(sentence, "log.constants.given")
    equal = np.array([one.rule == "total_flow_split_equally" for one in targets]) & (given == "")
    warn_in(job, labels, equal, "the exits do not fix the flows, so the total was split equally.")
    warn_in(
        job,
        labels,
        np.array([not one.complete for one in targets]),
        "nothing fixes the refrigerant's flow, so it is empty. Give each circuit a flow or a "
        "superheated exit's temperature, or give an overall superheat.",
    )
    return targets

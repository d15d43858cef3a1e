"""The rows of an evaporator's log as conditions for its model."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.fields import Field, Hints
from irpipe.readers.logs.rigs import evaporator_fields
from irpipe.readers.logs.text_columns import read_words, steady_tests
from irpipe.readers.tables.table import Table
from irpipe.readers.text import Cells
from irpipe.settings.rigs import FinnedCoil
from irpipe.stages._shared.log import session_log_file
from irpipe.stages.rigs import _evaporator_log as shared
from irpipe.stages.rigs._tests import arrangements, warn_in
from irpipe.thermal.rigs.evaporator import FLOODED_K, Air
from irpipe.thermal.rigs.finned.solver import Conditions
from irpipe.thermal.rigs.finned.targets import Targets, choose_targets

_RATIO = "air_velocity_bottom_over_top"
_MEASURED_ONLY = re.compile(r"air_out.*|air_delta_K|refrigerant_kg_s|overall_superheat_K")
_GIVEN = {
    "exits": r"[a-z0-9]*exits?",
    "exits_and_overall_superheat": r"[a-z0-9]*exits?andoverallsuperheat",
    "overall_superheat": r"overallsuperheat",
    "total_flow_split_equally": r"totalflow(splitequally)?",
    "flows": r"[a-z0-9]*flows",
}


@dataclass(frozen=True)
class Tests:
    """``conditions`` is None for a row that cannot be modelled.

    ``measured`` goes by the names of the results that it can be set beside, with NaN for gaps.
    """

    labels: Cells
    conditions: list[Conditions | None]
    liquid_Pa: Array
    measured: dict[str, Array]


def read_tests(job: Job, size: FinnedCoil) -> Tests:
    fluid, names = shared.session_refrigerant(job), list(size.circuits)
    log = session_log_file(job, partial(_fields, names))
    rows, labels = steady_tests(log, "test", job.warn)
    logged = log.values(rows, job.warn)
    coils = set(_texts(log, "coil", rows)) - {""}
    if len(coils) > 1:
        job.warn(f"The log names coils {listed(sorted(coils))}, but all were modelled as one coil.")
    dew_C = shared.exit_dew_C(log, fluid, logged["exit_kPa"])
    inlet_kJ_kg = shared.liquid_enthalpy(job, fluid, logged, labels, "the prediction")
    air = shared.logged_air(job, logged, labels)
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
    return Tests(labels, conditions, 1e3 * logged["liquid_kPa"], measured)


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
    known, exits = _spellings(names), shared.circuit_exits(logged)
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

"""The rows of an evaporator's log as conditions for its model."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.fields import Field
from irpipe.readers.logs.hints import Hints
from irpipe.readers.logs.rigs import evaporator_fields
from irpipe.readers.logs.text_columns import read_words, steady_tests
from irpipe.readers.tables.columns import Table
from irpipe.readers.tables.numbers import Cells
from irpipe.settings.rigs import FinnedCoil
from irpipe.stages._shared.log import session_log_file
from irpipe.stages.rigs import _evaporator_log as shared
from irpipe.stages.rigs._tests import arrangements, warn_in
from irpipe.thermal.rigs.finned.solver import Conditions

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
    """``conditions`` is None for a row that cannot be modelled. Capacities are NaN unmeasured."""

    labels: Cells
    conditions: list[Conditions | None]
    liquid_Pa: Array
    measured_kW: Array
    measured_sensible_kW: Array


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
    # The flow is metered after the coil. That changes a volume by some 4 %, but a mass hardly.
    dry_kg_s = air.dry_kg_s(air.inlet if air.by_mass else air.outlet)
    if not air.by_mass and np.isnan(dry_kg_s).any():
        sentence = "Where no outlet air is logged, the air's volume flow is that at the inlet."
        job.assume(sentence, "log.columns.air_flow_kg_s")
        dry_kg_s = np.where(np.isnan(dry_kg_s), air.dry_kg_s(air.inlet), dry_kg_s)
    ratio = _velocity_ratios(job, log, rows)
    arrangement = arrangements(job, log, rows, size.arrangement)
    superheat_K, kg_s, mixed_K = _targets(job, log, rows, labels, logged, names, dew_C)
    pooled = (np.isnan(superheat_K) & np.isnan(kg_s)).any(axis=1)
    untold = pooled & ~(mixed_K > 0)
    advice = "Give each circuit an exit temperature or a flow, or give an overall superheat."
    warn_in(job, labels, untold, f"nothing fixes the refrigerant's flow, so it is empty. {advice}")
    unknown = np.isnan(dew_C + inlet_kJ_kg + dry_kg_s + air.inlet[1])
    warn_in(job, labels, unknown, "the air or the refrigerant is not known, so it is empty.")
    conditions = [
        None
        if untold[i] or unknown[i]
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
            superheat_K=superheat_K[i],
            kg_s=kg_s[i],
            mixed_superheat_K=mixed_K[i],
        )
        for i in range(len(rows))
    ]
    sensible, latent = air.capacity()
    return Tests(labels, conditions, 1e3 * logged["liquid_kPa"], sensible + latent, sensible)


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
        replace(total, name=f"flow_{name}_kg_s", spellings=f"flow{name}")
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


def _targets(
    job: Job,
    log: LogFile,
    rows: Indices,
    labels: Cells,
    logged: dict[str, Array],
    names: list[str],
    dew_C: Array,
) -> tuple[Array, Array, Array]:
    """Superheats and flows as (test, circuit), and the mixed superheat, as Conditions has them."""
    known, exits = _spellings(names), shared.circuit_exits(logged)
    for name in sorted(exits.keys() - known.keys()):
        raise log.table.refusal(f"has an exit {name}, but the circuits are {listed(names, 8)}.")
    exit_C, own_kg_s = np.full((2, len(rows), len(names)), np.nan)
    for name, i in known.items():
        exit_C[:, i] = exits.get(name, exit_C[:, i])
        own_kg_s[:, i] = logged.get(f"flow_{name}_kg_s", own_kg_s[:, i])
    nothing = np.full(len(rows), np.nan)
    total_kg_s, mixed_K = (
        logged.get(n, nothing) for n in ("refrigerant_kg_s", "overall_superheat_K")
    )
    given = read_words(log, "given", _GIVEN, rows) if "given" in log.matches else None
    superheat_K, kg_s = exit_C - dew_C[:, None], np.full(exit_C.shape, np.nan)
    flooded, rules = _flooded(log, rows, names), []
    for i, rule in enumerate([""] * len(rows) if given is None else given):
        if not flooded[i].any() and rule != "exits":
            flooded[i] = superheat_K[i] < shared.FLOODED_K
        rule = rule or _likeliest(
            superheat_K[i], flooded[i], own_kg_s[i], total_kg_s[i], mixed_K[i]
        )
        rules.append(rule)
        if rule.startswith("exits"):
            kg_s[i] = np.where(np.isnan(superheat_K[i]) & ~flooded[i], own_kg_s[i], np.nan)
            superheat_K[i, flooded[i]] = np.nan
            continue
        superheat_K[i] = np.nan
        if rule != "overall_superheat":
            kg_s[i] = own_kg_s[i] if rule == "flows" else total_kg_s[i] / len(names)
    by_flow = np.isin(rules, ["flows", "total_flow_split_equally"])
    chosen = np.array(rules) != ("" if given is None else given)
    equal = chosen & (np.array(rules) == "total_flow_split_equally")
    warn_in(job, labels, equal, "the exits do not fix the flows, so the total was split equally.")
    # A row that is given by its flows must not fall back on its superheat in silence.
    return superheat_K, kg_s, np.where(by_flow, np.nan, mixed_K)


def _likeliest(
    superheat_K: Array, flooded: Mask, own_kg_s: Array, total_kg_s: float, mixed_K: float
) -> str:
    """What fixes the flows in a row that does not say. A wet exit's temperature tells nothing."""
    open_circuits = flooded | (np.isnan(superheat_K) & np.isnan(own_kg_s))
    if not open_circuits.any() or mixed_K >= shared.FLOODED_K:
        return "exits_and_overall_superheat"
    if not np.isnan(own_kg_s).any():
        return "flows"
    return "exits_and_overall_superheat" if np.isnan(total_kg_s) else "total_flow_split_equally"

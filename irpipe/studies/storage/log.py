"""A thermal store's log: its columns, and its stretches of charging and discharging."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe._common.words import listed
from irpipe.readers.logs.coil import FLOW, INLET, OUTLET
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.fields import Field, Hints, Warn, candidates
from irpipe.readers.logs.rows import in_order, timed_rows
from irpipe.readers.logs.text_columns import read_words
from irpipe.readers.logs.values import unit_of
from irpipe.readers.tables.table import Table
from irpipe.readers.units import bare, measures

_MASS_FLOW = "(htf)?(massflow|mdot)"

_PHASES = {
    "charging": r"charg.*|c|loading",
    "discharging": r"discharg.*|d|unloading",
    "idle": r"idle|standby|rest.*|hold.*|stor.*|paus.*|off",
}
_ONE_TEST = "Keep one test in a log, and give each test a session of its own."


def storage_fields(table: Table, hints: Hints) -> list[Field]:
    # A store's fluid may be an oil or a brine, far outside the range of liquid water.
    ends = [
        Field(
            f"{end}_C",
            f"{end.capitalize()} temperature",
            "temperature",
            "degC",
            f"t?(htf|fluid)?{pattern}t?",
            required=True,
            limits=(-80.0, 800.0),
        )
        for end, pattern in (("inlet", INLET), ("outlet", OUTLET))
    ]
    flow = Field(
        "mass_flow_kg_s",
        "Mass flow",
        "flow",
        "kg/s",
        _MASS_FLOW if candidates(table, _MASS_FLOW, "flow") else f"(htf)?{FLOW}|m|",
        required=True,
        limits=(-0.01, 500.0),
        density_at=("inlet_C", "outlet_C"),
    )
    phase = Field("phase", "Phase", "text", "", "phase|mode|process|operation", required=True)
    return [phase, *ends, flow]


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows of one phase, and their strictly rising times."""

    phase: str
    rows: Indices
    seconds: Array


def is_by_mass(log: LogFile) -> bool:
    """Whether the flow was logged by mass, and so needs no density."""
    [flow] = (one for one in log.fields if one.kind == "flow")
    unit = unit_of(log.table, flow, log.fields, log.matches, log.hints, lambda _: None)
    return measures(unit, "mass flow")


def read_stretches(log: LogFile, warn: Warn) -> list[Stretch]:
    """The stretches in order of time. Where the time starts again in each phase, discharging is
    put one step after charging. A log of several tests is refused."""
    table = log.table
    times = log.times(warn)
    rows = timed_rows(table, times, warn)
    phases = read_words(log, "phase", _PHASES, rows)
    if (blank := phases == "").any():
        warn(f"{table.source}: left out {table.where(rows[blank])}, with no phase.")
        rows, phases = rows[~blank], phases[~blank]
    _refuse_several_tests(table, rows)
    stretches, alone = [], []
    for part in np.split(np.arange(len(rows)), np.flatnonzero(phases[1:] != phases[:-1]) + 1):
        if part.size and phases[part[0]] != "idle":
            kept, seconds = in_order(table, times, rows[part], warn)
            if len(kept) > 1:
                stretches.append(Stretch(str(phases[part[0]]), kept, seconds))
                _check_pauses(table, stretches[-1], warn)
            else:
                alone += kept.tolist()
    if len(alone) > len(stretches) or not stretches:
        raise table.refusal(
            "too few rows of charging or discharging follow one another. Keep each phase's rows "
            "together, in order of time."
        )
    if alone:
        warn(f"{table.source}: left out {table.where(np.array(alone))}, alone in its phase.")
    return _end_to_end(table, stretches)


def _refuse_several_tests(table: Table, rows: Indices) -> None:
    for column in table.columns:
        if bare(column.name) in ("material", "pcm", "test"):
            names = list(dict.fromkeys(filter(None, np.array(column.texts())[rows].tolist())))
            if len(names) > 1:
                raise table.refusal(
                    f"holds several tests: {column.name!r} is {listed(names)}. {_ONE_TEST}"
                )


def _check_pauses(table: Table, stretch: Stretch, warn: Warn) -> None:
    """One step far longer than those beside it is time in which nothing was logged."""
    steps = np.diff(stretch.seconds)
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    pauses = (steps > 10 * beside) & (beside > 0)
    if not pauses.any():
        return
    after = stretch.rows[1:][pauses]
    if steps[pauses].sum() > 0.3 * steps.sum():
        raise table.refusal(
            f"nothing was logged for {steps[pauses].sum():g} s of {stretch.phase}, too long to "
            f"bridge. If the flow was stopped, add a row whose phase is idle. {_ONE_TEST}",
            after[0],
        )
    warn(
        f"{table.source}: nothing was logged for {steps[pauses].sum():g} s before "
        f"{table.where(after)}. The energy takes {stretch.phase} to have gone on meanwhile."
    )


def _end_to_end(table: Table, stretches: list[Stretch]) -> list[Stretch]:
    ordered = sorted(stretches, key=lambda stretch: stretch.seconds[0])
    if any(later.seconds[0] < one.seconds[-1] for one, later in pairwise(ordered)):
        if len({stretch.phase for stretch in stretches}) < len(stretches):
            again = stretches[2 if stretches[0].phase != stretches[1].phase else 1]
            raise table.refusal(
                f"{again.phase} begins a second time, and the time starts again, so this log "
                f"holds several tests. {_ONE_TEST}",
                again.rows[0],
            )
        ordered = sorted(stretches, key=lambda stretch: stretch.phase != "charging")
        end, step = ordered[0].seconds[-1], np.diff(ordered[0].seconds)[-1]
        later = ordered[1].seconds
        ordered[1] = replace(ordered[1], seconds=later - later[0] + end + step)
    return ordered

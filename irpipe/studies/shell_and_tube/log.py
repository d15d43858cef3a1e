"""A shell-and-tube exchanger's log: its columns, and the two streams of each run."""

import re
from dataclasses import replace

from irpipe._common.arrays import Indices
from irpipe.engine.job import Job
from irpipe.readers.logs.coil import COLD, FLOW, HOT, STREAMS, for_liquid
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.fields import Field, Hints
from irpipe.readers.logs.text_columns import steady_tests
from irpipe.readers.tables.table import Table
from irpipe.rig.build import described_fluid
from irpipe.settings.rigs import ShellAndTube
from irpipe.stages._shared.log import session_log_file
from irpipe.stages._shared.rig import session_fluid
from irpipe.studies._rigs import LABEL, arrangements, first_form, specific_heat
from irpipe.studies.shell_and_tube.exchanger import PUBLISHED_KJ_KGK, Bundle, Runs, Stream


def shell_and_tube_fields(table: Table, hints: Hints) -> list[Field]:
    fields = [
        Field("run", "Run", "text", "", LABEL),
        Field("arrangement", "Arrangement", "text", "", "(flow)?(arrangement|config.*|direction)"),
        *(replace(for_liquid(one, hints), required=True) for one in STREAMS),
    ]
    for side, names in (("hot", f"({HOT}|shell)"), ("cold", f"({COLD}|tubes?)")):
        caught = [
            Field(f"{side}_{name}", what, kind, unit, f"{names}{word}|{word}{names}", True, limits)
            for name, what, kind, unit, word, limits in (
                ("mass_kg", "Mass caught", "mass", "kg", "(mass|m|weight)", (1e-6, 1e5)),
                ("time_s", "Time to catch it", "time", "s", "(time|duration)", (1e-3, 1e6)),
            )
        ]
        metered = Field(
            f"{side}_flow_kg_s",
            "Mass flow",
            "flow",
            "kg/s",
            f"{names}{FLOW}?|({FLOW}|m){names}",
            required=True,
            limits=(1e-9, 1e4),
            density_at=(f"{side}_in_C", f"{side}_out_C"),
        )
        fields += first_form(table, hints, caught, [metered])
    return fields


def session_runs(job: Job) -> Runs:
    """The session's exchanger, and the steady runs in its log."""
    size = job.settings.exchanger
    if not isinstance(size, ShellAndTube):
        raise job.refusal(
            "this pipeline needs `exchanger` with tubes, tube_inner_mm, tube_outer_mm, length_mm "
            "and shell_inner_mm. Add them."
        )
    sizes_mm = (size.tube_inner_mm, size.tube_outer_mm, size.length_mm, size.shell_inner_mm)
    bundle = Bundle(size.tubes, *(mm / 1000 for mm in sizes_mm))
    log = session_log_file(job, shell_and_tube_fields)
    rows, labels = steady_tests(log, "run", job.warn)
    tube, shell = _streams(job, size, log, rows)
    arrangement = arrangements(job, log, rows, size.arrangement)
    for row in rows[arrangement == ""]:
        raise log.table.refusal(
            f"{'an empty' if 'arrangement' in log.matches else 'no column for'} arrangement. Write "
            "counter or parallel there, or put `arrangement: counter` under `exchanger:` in "
            "session.yaml.",
            row,
        )
    return Runs(bundle, labels, arrangement, tube, shell, size.tube_side == "hot")


def _streams(job: Job, size: ShellAndTube, log: LogFile, rows: Indices) -> tuple[Stream, Stream]:
    """In the tubes, and in the shell."""
    sides = ("hot", "cold") if size.tube_side == "hot" else ("cold", "hot")
    if size.tube_side is None:
        job.assume("The cold stream is in the tubes.", "exchanger.tube_side")
    for name, match in log.matches.items() if size.tube_side == "hot" else ():
        guessed = re.search("tube" if "cold" in name else "shell", match.column.name, re.IGNORECASE)
        if guessed and name not in log.hints.columns:
            raise log.table.refusal(
                f"{match.column.name!r} would be read as {name}, but the hot stream is in the "
                "tubes. Name each stream's columns under `log.columns`."
            )
    fluids = [session_fluid(job)] * 2
    logged = [log.values(rows, job.warn)] * 2
    if size.shell_fluid is None:
        job.assume("The shell has the same fluid as the tubes.", "exchanger.shell_fluid")
    else:
        # Its own density, where its flow was logged by volume.
        fluids[1] = other = described_fluid(size.shell_fluid, "exchanger.shell_fluid", job)
        liquid = replace(log.hints.liquid, density=other.density, liquid_C=other.liquid_C)
        logged[1] = replace(log, hints=replace(log.hints, liquid=liquid)).values(rows, job.warn)
    published = PUBLISHED_KJ_KGK if size.shell_fluid is None else None
    ends_C = [(one[f"{s}_in_C"], one[f"{s}_out_C"]) for s, one in zip(sides, logged, strict=True)]
    streams = []
    for side, fluid, values, ends in zip(sides, fluids, logged, ends_C, strict=True):
        kg_s = values.get(f"{side}_flow_kg_s")
        kg_s = values[f"{side}_mass_kg"] / values[f"{side}_time_s"] if kg_s is None else kg_s
        streams.append(Stream(fluid, kg_s, specific_heat(job, fluid, *ends, published), *ends))
    return streams[0], streams[1]

"""What the commands print."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

# Importing these would make --help wait for numpy.
if TYPE_CHECKING:
    from irpipe.engine.batch import Outcome
    from irpipe.report.chart import Table

# A file's name or contents must not be able to move the cursor or recolour the terminal.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "") -> None:
    print(_CONTROLS.sub("?", text), flush=True)


def complain(text: str) -> None:
    print(f"irpipe: {_CONTROLS.sub('?', text)}", file=sys.stderr, flush=True)


def show_warnings(sentences: Iterable[str], about: str = "") -> None:
    for sentence in sentences:
        complain(f"warning: {about}{sentence}")


def show_table(table: "Table") -> None:
    from irpipe.report.wording import cell_text

    say(f"\n{table.title}")
    _show_rows([table.header, *([cell_text(cell) for cell in row] for row in table.rows)])
    if table.caption:
        say(table.caption)


def show_outcome(outcome: "Outcome", quiet: bool, alone: bool) -> None:
    """A session's warnings or refusal, and its headline figures if it ran alone."""
    from irpipe.report.wording import checks, headlines

    results = outcome.results
    if results is None:
        complain(outcome.message)
        return
    # A nightly job should not mail the same warnings again.
    if outcome.status == "done" or (alone and not quiet):
        show_warnings(results.attrs["warnings"], "" if alone else f"{outcome.session}: ")
    if quiet or not alone:
        return
    say(f"\n{results.attrs['session']} ({results.attrs['pipeline']})")
    _show_rows(
        [(figure.name, figure.text) for figure in headlines(results)]
        + [(check.name, check.verdict) for check in checks(results)]
    )
    if outcome.status == "skipped":
        say("Skipped: inputs, settings and software are unchanged. --force runs it again.")
    say(f"Results: {outcome.folder}")


def show_outcomes(outcomes: Sequence["Outcome"]) -> None:
    from irpipe.report.wording import checks

    words = {"refused": "failed: bad input", "skipped": "skipped: unchanged"}
    rows = [["session", "outcome", "reference", "warnings", "results"]]
    for outcome in outcomes:
        verdict = count = folder = "–"
        if outcome.results is not None:
            count, folder = str(len(outcome.results.attrs["warnings"])), str(outcome.folder)
            found = (one.verdict for one in checks(outcome.results) if one.name == "Reference")
            verdict = next(found, verdict).replace("not passed", "FAILED")
        status = words.get(outcome.status, outcome.status)
        rows.append([str(outcome.session), status, verdict, count, folder])
    if all(row[2] == "–" for row in rows[1:]):
        rows = [row[:2] + row[3:] for row in rows]
    say("\nOutcomes")
    _show_rows(rows)


def _show_rows(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        say(("  " + "  ".join(cells)).rstrip())

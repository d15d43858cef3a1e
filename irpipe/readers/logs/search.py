"""Finds the log among the files of a session's folder."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from irpipe.errors import InputError
from irpipe.readers.logs.fields import Layout, candidates, not_constant, recognised
from irpipe.readers.logs.hints import Hints
from irpipe.readers.logs.stamps import holds_times
from irpipe.readers.logs.times import ELAPSED
from irpipe.readers.logs.units import bare
from irpipe.readers.tables.columns import Table
from irpipe.readers.tables.formats import read_tables

_LABVIEW = (".lvm", ".tdms")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", *_LABVIEW)
_RESULTS = ("balance.csv", "coil_sets.csv", "runs.csv")
_FOLDERS = ("log", "logs")
# More files than this that differ only in their numbers are judged by the first: they are frames.
_SERIES = 8
# Wider than these, a table with times is more likely a frame a row, or a frame with numbered rows.
_MOST_HEADED, _MOST_UNHEADED = 250, 15

# How like a log a file is. TIMED has times, but no column that is recognised.
NOT_A_LOG, A_TABLE, TIMED, SOME_COLUMNS, A_LOG = range(5)


def likely_logs(
    folder: Path,
    layouts: Sequence[Layout],
    hints: Hints,
    other_than: Collection[Path] = (),
    least: int = SOME_COLUMNS,
) -> list[Path]:
    """The files that are named `log` or have all the columns; without any, the next best, down
    to the rank ``least``."""
    files = [file for file in table_files(folder) if file.resolve() not in other_than]
    series = defaultdict(list)
    for file in files:
        series[re.sub(r"[\d.]+", "#", file.name)].append(file)
    ranks: dict[Path, int] = {}
    for group in series.values():
        if len(group) <= _SERIES or _rank(group[0], layouts, hints) > A_TABLE:
            ranks |= {file: _rank(file, layouts, hints) for file in group}
    best = max([*ranks.values(), least])
    found = [file for file in files if ranks.get(file) == best]
    # One stray file is worth reading for the sake of a precise message. Several are not.
    return found if best > A_TABLE or len(found) == 1 else []


def is_log(file: Path, layouts: Sequence[Layout]) -> bool:
    """Whether a file is more like a log than like a frame."""
    return (
        file.suffix.lower() in (*TABLE_SUFFIXES, ".log") and _rank(file, layouts, Hints()) >= TIMED
    )


def table_files(folder: Path) -> list[Path]:
    """Files of the kinds that logs are, in the folder or in its `log` or `logs` folder."""
    try:
        entries = sorted(folder.iterdir())
        for inner in [e for e in entries if e.name.lower() in _FOLDERS and e.is_dir()]:
            entries += sorted(inner.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from error
    # "._" files come from macOS, and "~$" ones from a workbook that is open in Excel.
    return [
        entry
        for entry in entries
        if entry.suffix.lower() in TABLE_SUFFIXES
        and not entry.name.startswith((".", "~"))
        and not (entry.name in _RESULTS and entry.with_name("results.nc").exists())
        and entry.is_file()
    ]


def _rank(file: Path, layouts: Sequence[Layout], hints: Hints) -> int:
    if file.stem.lower() == "log" and file.suffix.lower() != ".txt":
        return A_LOG
    rank = SOME_COLUMNS if file.suffix.lower() in _LABVIEW else NOT_A_LOG
    try:
        tables = read_tables(file, hints, glance=True)
    except InputError:
        return max(rank, A_TABLE)
    for table in tables:
        headed = any(column.name != table.place_of(column) for column in table.columns[1:])
        rank = max(rank, TIMED if _is_timed(table, headed) else rank)
        if not headed and not hints.columns:
            continue
        rank = max(rank, SOME_COLUMNS if "log" in file.stem.lower() else A_TABLE)
        for layout in layouts if len(table.columns) < 100 or len(table) > 100 else ():
            fields = not_constant(layout(table, hints), hints)
            # Where constants give all that is required, a log may still add to them.
            needed = [one for one in fields if one.required] or fields
            if found := recognised(table, needed, hints):
                rank = max(rank, A_LOG if len(found) == len(needed) else SOME_COLUMNS)
    return rank


def _is_timed(table: Table, headed: bool) -> bool:
    """Whether it has a clock, a heading for time, or a first column that counts as no pixels do."""
    if not 1 < len(table.columns) <= (_MOST_HEADED if headed else _MOST_UNHEADED) or len(table) < 2:
        return False
    if any(holds_times(c) and c.filled.mean() > 0.5 for c in table.columns):
        return True
    if headed:
        # The "Min" of a frame's statistics is no count of minutes.
        found = candidates(table, ELAPSED.spellings, "time")
        return any(bare(match.column.name) != "min" for match in found)
    try:
        first, *others = (table.numbers(column)[:-1] for column in table.columns)
    except InputError:
        return False
    level = np.nan_to_num(np.fmax.reduce(np.abs(others[0])))
    unlike_pixels = first[0] == 0 or abs(first[-1] - others[0][-1]) > 0.5 * level
    return len(table) > 2 * len(table.columns) and bool(
        (np.diff(first) > 0).all() and unlike_pixels
    )

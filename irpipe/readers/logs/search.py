"""Finds the log among the files of a session's folder."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from irpipe.errors import InputError
from irpipe.readers.logs.fields import Layout, not_constant, recognised
from irpipe.readers.logs.hints import Hints
from irpipe.readers.tables.formats import read_tables

_LABVIEW = (".lvm", ".tdms")
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", *_LABVIEW)
_RESULTS = ("balance.csv", "coil_sets.csv", "runs.csv")
_FOLDERS = ("log", "logs")
# More files than this that differ only in their numbers are judged by the first: they are frames.
_SERIES = 8

_NOT_A_LOG, _A_TABLE, _SOME_COLUMNS, _A_LOG = range(4)


def likely_logs(
    folder: Path,
    layouts: Sequence[Layout],
    hints: Hints,
    other_than: Collection[Path] = (),
    or_any_table: bool = False,
) -> list[Path]:
    """The files that are named `log` or have all the columns; without any, the next best."""
    files = [file for file in table_files(folder) if file.resolve() not in other_than]
    series = defaultdict(list)
    for file in files:
        series[re.sub(r"[\d.]+", "#", file.name)].append(file)
    ranks: dict[Path, int] = {}
    for group in series.values():
        if len(group) <= _SERIES or _rank(group[0], layouts, hints) > _A_TABLE:
            ranks |= {file: _rank(file, layouts, hints) for file in group}
    best = max([*ranks.values(), _A_TABLE if or_any_table else _SOME_COLUMNS])
    found = [file for file in files if ranks.get(file) == best]
    # One stray file is worth reading for the sake of a precise message. Several are not.
    return found if best > _A_TABLE or len(found) == 1 else []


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
        if entry.suffix.lower() in _SUFFIXES
        and not entry.name.startswith((".", "~"))
        and not (entry.name in _RESULTS and entry.with_name("results.nc").exists())
        and entry.is_file()
    ]


def _rank(file: Path, layouts: Sequence[Layout], hints: Hints) -> int:
    if file.stem.lower() == "log" and file.suffix.lower() != ".txt":
        return _A_LOG
    rank = _SOME_COLUMNS if file.suffix.lower() in _LABVIEW else _NOT_A_LOG
    try:
        tables = read_tables(file, hints, glance=True)
    except InputError:
        return max(rank, _A_TABLE)
    for table in tables:
        headed = any(column.name != table.place_of(column) for column in table.columns[1:])
        if not headed and not hints.columns:
            continue
        rank = max(rank, _SOME_COLUMNS if "log" in file.stem.lower() else _A_TABLE)
        for layout in layouts if len(table.columns) < 100 or len(table) > 100 else ():
            fields = not_constant(layout(table, hints), hints)
            # Where constants give all that is required, a log may still add to them.
            needed = [one for one in fields if one.required] or fields
            if found := recognised(table, needed, hints):
                rank = max(rank, _A_LOG if len(found) == len(needed) else _SOME_COLUMNS)
    return rank

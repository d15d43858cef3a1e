"""Tables in spreadsheets: xlsx, xls and ods."""

import errno
import io
import json
import os
import re
import subprocess
import sys
import zipfile
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from irpipe._common.limits import MAX_LOG_BYTES, MAX_LOG_CELLS
from irpipe.errors import InputError
from irpipe.readers.tables import workbook_child as child
from irpipe.readers.tables.delimited import split_if_pasted
from irpipe.readers.tables.grid import NoSuchRow, table_from_rows
from irpipe.readers.tables.table import Table, TableHints

# calamine needs about 100 bytes for a cell that takes ten or more in the file.
_MEMORY_PER_BYTE = 16
_LEAST_MEMORY = 200_000_000
_PATIENCE_S = 120
_MEND = "Save the test's own rows and columns again, as a new workbook or as CSV."
_UNCALCULATED = (
    "holds formulas that were never calculated. Open the workbook in a spreadsheet program, "
    "recalculate it, and save it."
)


def read_workbook(path: Path, content: bytes, hints: TableHints) -> list[Table]:
    """A table for each sheet that has numbers. A formula gives the value that was last saved."""
    # A log's columns have units, and per cent is one. In other tables, 45 % is the number 0.45.
    lines = cells_as_json(path, content, as_shown=bool(hints.given_in))
    rows = map(json.loads, io.BytesIO(lines))
    tables, lacking = [], []
    for name, of_sheet in groupby(rows, key=lambda row: row[0]):
        source = f"{path}, sheet {name!r}"
        numbered = ((number, cells) for _, number, cells in of_sheet)
        # Rows that are given are those of the sheet that is named.
        meant = hints.sheet is None or hints.sheet.strip().casefold() == name.strip().casefold()
        own = hints if meant else replace(hints, header_row=None, first_row=None)
        try:
            table = table_from_rows(source, split_if_pasted(source, numbered), own, name or " ")
        except NoSuchRow as error:
            lacking.append(error)
            continue
        if table:
            table.account.insert(0, ("Format", f"workbook, sheet {name!r}"))
            for i, column in enumerate(table.columns):
                if (column.cells == child.UNCALCULATED).any():
                    table.columns[i] = replace(column, doubt=f"{column.name!r} {_UNCALCULATED}")
            tables.append(table)
    if not tables and child.UNCALCULATED.encode() in lines:
        raise InputError(f"{path}: it {_UNCALCULATED}")
    if lacking and (hints.sheet is not None or not tables):
        raise lacking[0]
    return tables


def cells_as_json(path: Path, content: bytes, as_shown: bool = False) -> bytes:
    """A line for each row: its sheet, its number and its cells. ``as_shown`` makes 0.5 "50%".

    Where the workbook may be sound, the refusal has the system's failure as its cause.
    """
    memory = _LEAST_MEMORY + _MEMORY_PER_BYTE * _unpacked_size(path, content)
    arguments = map(str, (memory, MAX_LOG_CELLS, int(as_shown)))
    command = [sys.executable, "-P", child.__file__, *arguments]
    # The child must find calamine wherever this process would.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        done = subprocess.run(
            command, input=content, capture_output=True, timeout=_PATIENCE_S, env=environment
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: this workbook takes too long to read. {_MEND}") from None
    if done.returncode == 0:
        return done.stdout
    if b"ModuleNotFoundError" in done.stderr:
        raise ModuleNotFoundError("reading spreadsheets needs the package python-calamine")
    if done.returncode == child.PROTECTED:
        raise InputError(f"{path}: protected by a password. Save a copy without one.")
    if done.returncode == child.DAMAGED:
        raise _damaged(path)
    # Only a request for more than the whole allowance is certain to be the workbook's fault.
    wanted = re.search(rb"memory allocation of (\d+)", done.stderr)
    if done.returncode == child.TOO_LARGE or (wanted and int(wanted[1]) > memory):
        raise InputError(
            f"{path}: a sheet is too large, with a cell far outside its table, past the limit "
            f"for a log. {_MEND}"
        )
    if wanted or done.returncode == child.NO_MEMORY:
        raise InputError(
            f"{path}: there is not enough memory to read it. If that happens again, a sheet may be "
            f"too large. {_MEND}"
        ) from MemoryError()
    stopped = ChildProcessError(errno.ECHILD, "the process that was reading it was stopped")
    raise InputError(f"{path}: it cannot be read ({stopped.strerror}). Try again.") from stopped


def _unpacked_size(path: Path, content: bytes) -> int:
    if not content.startswith(b"PK"):
        return len(content)
    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError):
        raise _damaged(path) from None
    if size > MAX_LOG_BYTES:
        raise InputError(
            f"{path}: unpacks to more than {MAX_LOG_BYTES // 10**6} MB, which is the limit for a "
            f"log. {_MEND}"
        )
    return size


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: damaged, cut short or not a workbook. {_MEND}")

"""Reads a table with headings from text, a spreadsheet or a LabVIEW file.

table = read_table(path)
column = table.find("setpoint_C", "setpoint")   # a Column or None; also table.columns
values = table.numbers(column)                   # floats, NaN where there is no number
labels = column.texts()
raise table.refusal("the cause. The mend.", row) # names the file and the line
table.warnings                                   # sentences to pass on
"""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from irpipe._common.files import expanded
from irpipe._common.limits import MAX_LOG_BYTES, MAX_LOG_ROWS
from irpipe._common.words import listed
from irpipe.errors import InputError, suggestion
from irpipe.readers.tables.delimited import check_cells, read_text_table
from irpipe.readers.tables.labview import LVM_SIGNATURE, TDMS_SIGNATURE, read_lvm, read_tdms
from irpipe.readers.tables.table import Table, TableHints
from irpipe.readers.tables.workbook import read_workbook
from irpipe.readers.text import decode, find_encoding

_GLANCE_BYTES = 32_000
# A zip archive (xlsx, ods), and Microsoft's older container (xls).
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | PathLike[str],
    hints: TableHints | None = None,
    merit: Callable[[Table], int] = lambda table: 0,
) -> Table:
    """The table in a file, whose kind is told from its content and not from its name.

    Of several sheets or TDMS groups it is the one that the hints name, or else the one of highest
    ``merit``. A tie is an error.
    """
    path, hints = expanded(path), hints or TableHints()
    tables, sheet = read_tables(path, hints), hints.sheet
    if not tables:
        start = hints.first_row or hints.header_row
        given = f" in {hints.encoding}" if hints.encoding else ""
        raise InputError(
            f"{path}: no rows of numbers{given}{f' after line {start}' if start else ''}. Give a "
            "table with a heading over each column, as CSV, xlsx, xls, .lvm or .tdms."
            + hints.offer("If the cells were split wrongly", "separator", ";")
        )
    sheets = [table.sheet for table in tables if table.sheet]
    if sheet is not None and sheets:
        tables = [t for t in tables if t.sheet.strip().casefold() == sheet.strip().casefold()]
        if not tables:
            raise InputError(f"{path}: no sheet {sheet!r} with data. {suggestion(sheet, sheets)}")
    if len(tables) > 1:
        merits = [merit(table) for table in tables]
        tables = [table for table, m in zip(tables, merits, strict=True) if m == max(merits)]
    if len(tables) > 1:
        names = listed((repr(table.sheet) for table in tables), 6)
        mend = hints.offer("To choose", "sheet", tables[0].sheet)
        mend = mend or " Save the one that you want as a file of its own."
        raise InputError(f"{path}: {names} each hold a table.{mend}")
    if others := [repr(name) for name in sheets if name != tables[0].sheet]:
        tables[0].account.append(("Not read", listed(others, 6)))
    return tables[0]


def read_tables(path: Path, hints: TableHints, *, glance: bool = False) -> list[Table]:
    """Every table in a file. A ``glance`` reads only the start of text, to see its headings."""
    try:
        if not path.is_file():
            cause = "not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}. Give the path of the table itself.")
        with path.open("rb") as file:
            head = file.read(_GLANCE_BYTES)
            is_text = not head.startswith((*_WORKBOOKS, TDMS_SIGNATURE))
            content = head if glance and is_text else _whole(path, file, hints, is_text)
        if is_text:
            return _text_tables(path, content, hints)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    except UnicodeError:
        raise InputError(
            f"{path}: not text in {hints.encoding}, which `encoding` gives. It looks like "
            f"{find_encoding(head)}."
        ) from None
    read = read_workbook if head.startswith(_WORKBOOKS) else read_tdms
    return read(path, content, hints)


def _whole(path: Path, file: BinaryIO, hints: TableHints, is_text: bool) -> bytes:
    """A file's bytes, once it is known to be within the limits."""
    size = path.stat().st_size
    if size > MAX_LOG_BYTES:
        raise InputError(
            f"{path}: larger than {MAX_LOG_BYTES // 10**6} MB, which is the limit for a log. "
            "Save only the test's own rows and columns."
        )
    # A row takes at least a byte, so a smaller file is within the limits on rows and cells.
    if is_text and size > MAX_LOG_ROWS:
        file.seek(0)
        check_cells(path, file, hints)
    file.seek(0)
    return file.read()


def _text_tables(path: Path, content: bytes, hints: TableHints) -> list[Table]:
    start = decode(content[:400], hints.encoding).lstrip()
    if start.lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
        raise InputError(f"{path}: a web page or XML, not a table. Save it as xlsx or CSV.")
    if path.suffix.lower() == ".tdms" or start.rstrip("\0").count("\0") > 2:
        raise InputError(
            f"{path}: damaged, or not a kind of table that can be read. Save it as CSV, xlsx, "
            f"xls, .lvm or .tdms.{hints.offer('If it is text', 'encoding', 'utf-16')}"
        )
    is_lvm = start.startswith(LVM_SIGNATURE) and hints.header_row is None
    table = read_lvm(path, content, hints) if is_lvm else None
    # A program may write LabVIEW's header above a table of its own, with no X_Value.
    table = table or read_text_table(path, content, hints)
    return [table] if table else []

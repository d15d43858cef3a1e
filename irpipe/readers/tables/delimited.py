"""Tables in delimited text: any encoding, separator and line end."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from irpipe.errors import InputError
from irpipe.readers.tables.grid import Row, table_from_rows
from irpipe.readers.tables.table import Table, TableHints, check_size, is_reading
from irpipe.readers.text import (
    find_encoding,
    find_separator,
    is_garbled,
    is_value,
    reads_two_ways,
    split_cells,
)

_MAX_LINE = 100_000
_SAMPLE_LINES = 1000
_BLOCK_BYTES = 1_000_000
# What a serial monitor or a terminal puts before each line: "09:15:00.100 -> ", "[09:15:00] ".
_CLOCK = r"(?:[\d/.-]{8,10}[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?(?: [AP]M)?"
_STAMP = re.compile(rf"^\[?((?:\w{{3}} \w{{3}} +\d+ )?{_CLOCK}(?: \d{{4}})?)(?:\]:?| ?-?>|: ) *")
_BARE_STAMP = re.compile(rf"^({_CLOCK})\s+")


def read_text_table(path: Path, content: bytes, hints: TableHints) -> Table | None:
    """The table in a text file, or None if it has no numbers."""
    skipped = max((hints.first_row or hints.header_row or 1) - 1, 0)
    start = list(islice(text_lines(path, content, hints), skipped, skipped + _SAMPLE_LINES))
    stamp = _BARE_STAMP if _has_bare_stamps(start) else _STAMP
    unstamped = [stamp.sub("", line) for line in start]
    separator = hints.separator or find_separator(unstamped, is_reading)
    lines = text_lines(path, content, hints)
    if 2 * sum(bool(stamp.match(line)) for line in start) > len(start):
        lines = (stamp.sub(lambda found: f'"{found[1]}"{separator}', line) for line in lines)
    rows = _split_lines(path, lines, separator)
    rows = rows if hints.separator else split_if_pasted(path, rows)
    table = table_from_rows(str(path), rows, hints)
    if table:
        drop_cut_cell(table, content)
        note_text(table, content, "text", separator)
    return table


def _has_bare_stamps(lines: list[str]) -> bool:
    """Whether every line has a stamp and a space before it, the headings' line too."""
    found = [_BARE_STAMP.match(line) for line in lines if line.strip()]
    if not found or not found[0] or not all(found) or _STAMP.match(found[0].string):
        return False
    return not re.search(r"(?<![\w.])\d", found[0].string[found[0].end() :])


def note_text(table: Table, content: bytes, kind: str, separator: str) -> None:
    """Adds how its text was read to a table's account, and warns of a garbled heading."""
    hints = table.hints
    encoding = hints.encoding or find_encoding(content)
    # Where every number has three decimals, no cell proves which mark it is.
    firsts = (str(column.cells[0]) for column in table.columns if len(table))
    shown = next((cell[-4] for cell in firsts if reads_two_ways(cell)), None)
    mark = hints.decimal or table.decimal_mark or shown
    table.account[:0] = [
        ("Format", kind),
        ("Encoding", encoding),
        ("Separator", {"\t": "tab", " ": "space"}.get(separator, repr(separator))),
        *([("Decimal mark", repr(mark))] if mark and kind == "text" else []),
    ]
    for name in [n for n in table.names if not hints.encoding and is_garbled(n, encoding)][:1]:
        table.warnings.append(
            f"{table.source}: headings such as {name[:40]!r} look garbled: the file does not say "
            f"its encoding, and {encoding} was taken."
            + hints.offer("To name it", "encoding", "cp1251")
        )


def check_cells(path: Path, file: BinaryIO, hints: TableHints) -> None:
    """Refuses text with too many cells, by counting its separators a block at a time."""
    block = file.read(_BLOCK_BYTES)
    lines = list(islice(text_lines(path, block, hints), _SAMPLE_LINES))
    separator = hints.separator or find_separator(lines, is_reading)
    rows = cells = 0
    while block:
        ends = max(block.count(b"\n"), block.count(b"\r"))
        if separator == " ":
            codes = np.frombuffer(block, np.uint8)
            # UTF-16 has a zero in every character.
            is_space = codes[codes > 0] <= ord(" ")
            cells += int(np.count_nonzero(is_space[1:] & ~is_space[:-1]))
        else:
            cells += block.count(separator.encode()) + ends
        rows += ends
        check_size(path, rows - 1, 1, cells)
        block = file.read(_BLOCK_BYTES)


def text_lines(path: Path, content: bytes, hints: TableHints) -> Iterator[str]:
    encoding = hints.encoding or find_encoding(content)
    text = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")
    for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE), ""), 1):
        # A logger that loses power leaves zeros at the end, and DOS left a Ctrl-Z.
        line = line.lstrip("\ufeff").rstrip("\0\x1a")
        if len(line) == _MAX_LINE:
            raise InputError(
                f"{path}, line {number}: longer than {_MAX_LINE:,} characters, so this is not "
                "a table. Give the file that the logger wrote."
            )
        yield line


def split_if_pasted(source: Path | str, rows: Iterator[Row]) -> Iterator[Row]:
    """Excel puts each whole line of a CSV file in one cell when it expects another separator."""
    start = list(islice(rows, _SAMPLE_LINES))
    if any(len(cells) > 1 for _, cells in start):
        return chain(start, rows)

    def line_of(cells: list[str]) -> str:
        return " ".join("".join(cells).splitlines())

    separator = find_separator([line_of(cells) for _, cells in start], is_reading)
    lines = ((number, line_of(cells)) for number, cells in chain(start, rows))
    if separator == " ":
        return ((number, [line]) for number, line in lines)
    return ((n, split) for n, line in lines for _, split in _split_lines(source, [line], separator))


def _split_at_spaces(path: Path | str, lines: Iterator[str]) -> Iterator[Row]:
    start = list(islice(lines, _SAMPLE_LINES))
    data = [cells for line in start if any(map(is_reading, cells := split_cells(line, " ")))]
    width = np.median([len(cells) for cells in data]) if data else 0
    for number, line in enumerate(chain(start, lines), 1):
        cells = split_cells(line, " ")
        check_size(path, 1, len(cells))
        # Headings of several words must stand further apart, or they would head the wrong columns.
        if len(cells) > width and 2 * sum(map(is_reading, cells)) < width:
            cells = re.split(r"\s{2,}", line.strip())
            cells = cells if len(cells) == width else [line]
        yield number, cells


def _split_lines(path: Path | str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        yield from _split_at_spaces(path, iter(lines))
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quoted cell may hold a line break, but one that holds rows has swallowed them.
            if reader.line_num > number and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            if len(cells) > 100:
                check_size(path, 1, len(cells))
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{path}, line {number}: a quotation mark (") is never closed. Remove it.'
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    return sum(is_value(part.strip()) for part in cell.partition("\n")[2].split(separator)) > 1


def drop_cut_cell(table: Table, content: bytes) -> None:
    """Empties the last cell if the file stops in the middle of it, as when "12.03" became "1"."""
    if len(table) < 4 or content.rstrip(b"\0")[-1:] not in b"0123456789.,":
        return
    column = next(column for column in reversed(table.columns) if column.filled[-1])
    *before, last = column.texts()[-200:]
    before = [cell for cell in before if is_value(cell)]
    if len(before) < 3 or len(last) >= min(map(len, before[-10:])):
        return
    decimals = {len(re.sub(r"^[^.,]*", "", cell)) for cell in before}
    *recent, value = table.numbers(column)[-11:]
    low, high = np.fmin.reduce(recent), np.fmax.reduce(recent)
    margin = max(high - low, 0.02 * abs(high))
    fixed = len(before) >= 50 and len(decimals) == 1 and decimals != {0}
    if fixed or not low - margin <= value <= high + margin:
        column.cells[-1] = ""
        table.warnings.append(
            f"{table.source}: the file stops in the middle of line {table.lines[-1]}, so its "
            f"last cell, {last!r}, was left out."
        )

"""Finds the headings, the units and the data among the rows of a text file or a sheet."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from irpipe._common.arrays import Indices, Mask, runs_of
from irpipe.errors import InputError
from irpipe.readers.logs.units import unit_named
from irpipe.readers.tables.columns import Column, Table, check_size, numbered
from irpipe.readers.tables.numbers import TEXT, Cells, is_value

# A row's number in its file, and its cells.
Row = tuple[int, list[str]]

_BLOCK_ROWS = 5000
_HEADING_ROWS = 6
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*(\s?[^\d\s.,:].{0,8})")
_STATISTIC = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|st(an)?d[\w. ]*dev\w*|std"
    r"|(min|max)(imum)?)[.:]?",
    re.IGNORECASE,
)
_NO_UNIT = re.compile(r"\W*(units?|n/?a|none|1)?\W*", re.IGNORECASE)


@dataclass(frozen=True)
class _Grid:
    cells: Cells
    lines: Indices
    widths: Indices
    is_data: Mask


@dataclass
class _Section:
    """Headings and the rows under them. ``width`` counts the cells in the row of headings."""

    names: list[str]
    units: list[str]
    width: int
    rows: list[int] = field(default_factory=list)


def table_from_rows(source: str, rows: Iterable[Row], sheet: str = "") -> Table | None:
    """The largest table among the rows, or None if they hold no numbers.

    Titles, notes, empty rows and repeats of the headings are passed over. A column without a
    heading is named by its place, as "column 3".
    """
    grid = _grid(source, rows)
    if not grid.is_data.any():
        return None
    word = "row" if sheet else "line"
    sections = _sections(grid)
    main = max(sections, key=lambda s: len(s.rows) * sum(map(bool, s.names)))
    warnings = []
    # Smaller tables above the main one are a logger's settings, unless they have its shape.
    for other in sections:
        alike = other.width == main.width and len(other.rows) > 2 and any(other.names)
        if other is not main and (other.rows[0] > main.rows[0] or (alike and _full(grid, other))):
            where = numbered(word, grid.lines[other.rows])
            warnings.append(f"{source}: left out {where}, which stand under other headings.")
    sums: list[int] = []
    while len(main.rows) > 1 and _sums_up(grid.cells[main.rows[-1]], grid.cells[main.rows[0]]):
        sums.insert(0, main.rows.pop())
    if sums:
        where = numbered(word, grid.lines[sums])
        warnings.append(f"{source}: left out the totals or statistics at {where}.")
    kept = np.array(main.rows)
    if (ragged := _ragged(source, grid, main)).any():
        warnings.append(
            f"{source}: left out {numbered(word, grid.lines[kept[ragged]])}, with too few or too "
            "many cells to tell which column each belongs to."
        )
        kept = kept[~ragged]
    columns = [
        _column(name or f"column {i + 1}", grid.cells[kept, i], unit)
        for i, (name, unit) in enumerate(zip(main.names, main.units, strict=True))
    ]
    return Table(source, columns, grid.lines[kept], word, sheet, warnings[:5])


def _grid(source: str, rows: Iterable[Row]) -> _Grid:
    blocks: list[Cells] = []
    lines: list[int] = []
    widths: list[int] = []
    is_data: list[bool] = []
    trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    filled = (row for row in trimmed if any(row[1]))
    width = 0
    while block := list(islice(filled, _BLOCK_ROWS)):
        lines += [line for line, _ in block]
        widths += [len(cells) for _, cells in block]
        is_data += [any(map(is_reading, cells)) for _, cells in block]
        width = max(width, *widths[-len(block) :])
        check_size(source, len(lines), width)
        blocks.append(np.array([c + [""] * (width - len(c)) for _, c in block], dtype=TEXT))
    cells = np.empty((len(lines), width), dtype=TEXT)
    while blocks:
        last = blocks.pop()
        start = len(blocks) * _BLOCK_ROWS
        cells[start : start + len(last), : last.shape[1]] = last
    # A row of units may have a 1 under a column that has none.
    for i in np.flatnonzero(np.diff(np.array(is_data, dtype=int)) > 0)[:50] + 1:
        is_data[i] = _share_of_units(cells[i].tolist()) <= 0.5
    return _Grid(cells, np.array(lines), np.array(widths), np.array(is_data, dtype=bool))


def is_reading(cell: str) -> bool:
    """Whether a cell is a value, with or without a unit after it."""
    return is_value(cell) or bool(_unit_after(cell))


def _unit_after(cell: str) -> str:
    """The " °C" of "22.5 °C"."""
    match = _WITH_UNIT.fullmatch(cell)
    return match[1] if match and unit_named(match[1]) else ""


def _sections(grid: _Grid) -> list[_Section]:
    sections: dict[tuple[str, ...], _Section] = {}
    current, previous_end = None, 0
    for start, end in runs_of(grid.is_data).tolist():
        above = range(max(previous_end, start - _HEADING_ROWS), start)
        headed = _headings(grid, above, grid.cells[start : min(end, start + 5)])
        if headed and current and _is_note(headed, current):
            headed = None
        if not headed and not (current and any(current.names)):
            headed, start = _numbered_headings(grid, start, end)
        if headed:
            key = tuple(text.casefold() for text in headed.names + headed.units)
            current = sections.setdefault(key, headed)
        assert current is not None
        current.rows += range(start, end)
        previous_end = end
    return list(sections.values())


def _is_note(headed: _Section, current: _Section) -> bool:
    """Whether words amid the data are a remark, or one word such as "error" in every cell."""
    words = {name for name in headed.names if name}
    return len(current.rows) > 0 and len(words) < 0.6 * len(set(filter(None, current.names)))


def _headings(grid: _Grid, above: range, data: Cells) -> _Section | None:
    """The headings among the rows of words just above some data."""
    needed = 0.6 * np.median((data != "").sum(axis=1))
    rows = {i: grid.cells[i].tolist() for i in above}
    wide = [i for i in above if sum(map(bool, rows[i])) >= max(needed, min(2, data.shape[1]))]
    # Some columns may lack a heading. Amid the data, so short a row is taken for a note.
    wide = wide or [i for i in above[-1:] if sum(map(bool, rows[i])) >= 3]
    if not wide:
        return None
    named = [i for i in wide if _share_of_units(rows[i]) < 0.5] or wide[:1]
    # Of rows that differ as much, the one nearest to the data: those above it are titles.
    chosen = max(reversed(named), key=lambda i: len(set(filter(None, rows[i]))))
    shares = {i: _share_of_units(rows[i]) for i in above if i != chosen}
    unit_rows = [i for i, share in shares.items() if share > (0 if i > chosen else 0.5)]
    units = rows[max(unit_rows, key=shares.__getitem__)] if unit_rows else [""] * data.shape[1]
    return _Section(
        [" ".join(name.split()) for name in rows[chosen]],
        ["" if _NO_UNIT.fullmatch(unit) and "%" not in unit else unit for unit in units],
        int(grid.widths[chosen]),
    )


def _numbered_headings(grid: _Grid, start: int, end: int) -> tuple[_Section, int]:
    """Headings of which some are numbers, such as channels, or else none. Also the data's start."""
    blank = [""] * grid.cells.shape[1]
    for i in reversed(range(start, min(start + 30, end - 1))):
        row, below = grid.cells[i].tolist(), grid.cells[i + 1].tolist()
        first = next(k for k, cell in enumerate(row) if cell)
        heads = row[first][0].isalpha() and row[first].lower() != "nan" and is_value(below[first])
        if heads and not is_value(row[first]) and sum(map(bool, row)) >= sum(map(bool, below)):
            return _Section(row, blank, int(grid.widths[i])), i + 1
    return _Section(blank, blank, int(np.median(grid.widths[start:end]))), start


def _share_of_units(row: list[str]) -> float:
    filled = [cell for cell in row if cell]
    return sum(cell[0] in "([" or bool(unit_named(cell)) for cell in filled) / len(filled)


def _sums_up(row: Cells, first_row: Cells) -> bool:
    """A word such as "Total" marks a footer, unless it is in the first row too."""
    return any(map(_STATISTIC.fullmatch, row[row != first_row].tolist()))


def _full(grid: _Grid, section: _Section) -> bool:
    return bool((grid.cells[section.rows[:50], : section.width] != "").mean() > 0.8)


def _ragged(source: str, grid: _Grid, section: _Section) -> Mask:
    """Rows in which a lost or a stray separator may have moved cells under the wrong heading."""
    rows = np.array(section.rows)
    widths = grid.widths[rows]
    long = widths > section.width
    for i in np.flatnonzero(long):
        long[i] = any(map(is_value, grid.cells[rows[i], section.width : widths[i]].tolist()))
    if long.mean() > 0.5:
        first = np.argmax(long)
        raise InputError(
            f"{source}, line {grid.lines[rows[first]]}: {widths[first]} cells under "
            f"{section.width} headings. Give each column a heading; with decimal commas, save "
            "the file with semicolons or tabs between the cells."
        )
    # A row may stop before a column that is mostly empty, or before one of remarks.
    sample = grid.cells[rows[:: max(len(rows) // 20, 1)], : section.width]
    usual = [np.mean([is_reading(cell) for cell in cells]) > 0.5 for cells in sample.T.tolist()]
    return long | (widths <= max(np.flatnonzero(usual), default=-1))


def _column(name: str, cells: Cells, unit: str) -> Column:
    first = next((cell for cell in cells[:20].tolist() if cell), "")
    if suffix := _unit_after(first):
        has_it = np.strings.endswith(cells, suffix)
        if has_it.sum() > 0.9 * (cells != "").sum():
            cells = np.array([cell.removesuffix(suffix) for cell in cells.tolist()], dtype=TEXT)
            unit = suffix.strip()
    return Column(name, cells, unit)

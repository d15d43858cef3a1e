"""Finds the headings, the units and the data among the rows of a text file or a sheet."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from irpipe._common.arrays import Indices, Mask, runs_of
from irpipe._common.words import spans
from irpipe.errors import InputError
from irpipe.readers.tables.cells import NUMBER
from irpipe.readers.tables.columns import Table, numbered
from irpipe.readers.tables.headings import STATISTIC, Headings, choose_headings
from irpipe.readers.tables.hints import TableHints
from irpipe.readers.tables.numbers import Cells
from irpipe.readers.tables.rows import FITTED_ROWS, Fit, Grid, Row, fit_rows, grid_of
from irpipe.readers.tables.tags import named_columns, with_fahrenheit_above

# How far above the data its headings may stand, and a logger's settings.
_HEADING_ROWS, _SETTINGS_ROWS = 20, 500


class NoSuchRow(InputError):
    """The row that is given for the headings is not in this file or sheet."""


@dataclass
class _Section:
    """Headings and the rows under them. ``width`` counts the cells in the row of headings."""

    headings: Headings
    width: int
    rows: list[int] = field(default_factory=list)
    # Rows of words that belong with it, and those amid it that are as wide as headings.
    above: list[int] = field(default_factory=list)
    wide_notes: list[int] = field(default_factory=list)


def table_from_rows(
    source: str, rows: Iterable[Row], hints: TableHints, sheet: str = ""
) -> Table | None:
    """The largest table among the rows, or the one that the hints point to. None without numbers.

    Titles, settings, notes, empty rows and repeats of the headings are passed over. A column
    without a heading is named by its place, as "column 3".
    """
    grid, word = grid_of(source, rows), "row" if sheet else "line"
    header, first = _given_rows(source, grid, hints, word)
    if not (grid.kinds[first:] >= NUMBER).any():
        return None
    pointed = bool(hints.header_row or hints.first_row)
    fit = fit_rows(grid, first, pointed)
    if hints.first_row:
        fit.is_data[first] = True
    if header is not None:
        fit.is_data[:first] = fit.may_be_data[:first] = False
    sections = _sections(grid, fit, header, headless=hints.header_row == 0)
    for section in sections:
        section.rows = [row for row in section.rows if row >= first] if first else section.rows
    if not (sections := [section for section in sections if section.rows]):
        return None
    if pointed:
        main = min(sections, key=lambda section: section.rows[0])
    else:
        main = max(sections, key=lambda section: fit.worth[section.rows].sum())
    kept, warnings = _kept_rows(source, grid, sections, main, word, hints)
    headings = main.headings
    columns = named_columns(source, headings, grid.cells, grid.kinds, kept)
    used = [row for row in (headings.row, headings.unit_row) if row is not None]
    passed = ~np.isin(np.arange(len(grid.lines)), [*used, *kept])
    above = np.flatnonzero(passed[: main.rows[0]])[-_SETTINGS_ROWS:]
    settings = {f"{word} {grid.lines[row]}": grid.cells[row].tolist() for row in above}
    columns, fahrenheit_at = with_fahrenheit_above(columns, settings)
    account = [
        (label, "none" if row is None else f"{word} {grid.lines[row]}")
        for label, row in (("Headings", headings.row), ("Row of units", headings.unit_row))
    ]
    if passed.any():
        which = spans(grid.lines.astype(float), passed)
        account.append(("Passed over", f"{word}{'s' * (int(passed.sum()) > 1)} {which}"))
    return Table(
        source, columns, grid.lines[kept], word, sheet, warnings, account, hints, fahrenheit_at
    )


def _given_rows(source: str, grid: Grid, hints: TableHints, word: str) -> tuple[int | None, int]:
    """The index of the headings if they are given, and that at which the data may begin."""
    header = None
    if hints.header_row:
        if hints.header_row not in grid.lines:
            raise NoSuchRow(
                f"{source}: header_row is {hints.header_row}, but that {word} is empty or past "
                "the end. Count from 1, as an editor does."
            )
        header = int(np.searchsorted(grid.lines, hints.header_row))
    first = int(np.searchsorted(grid.lines, hints.first_row or (hints.header_row or 0) + 1))
    return header, first


def _sections(grid: Grid, fit: Fit, header: int | None, headless: bool) -> list[_Section]:
    sections: dict[tuple[str, ...], _Section] = {}
    current, previous_end = None, 0
    for start, end in runs_of(fit.is_data).tolist():
        given = header if current is None else None
        above = range(max(previous_end, start - _HEADING_ROWS), start)
        above = above if given is None else range(given, min(start, given + _HEADING_ROWS))
        data = slice(start, min(end, start + FITTED_ROWS))
        offered = {} if headless else {i: grid.cells[i].tolist() for i in above}
        headings = choose_headings(offered, grid.kinds[data], grid.widths[data].max(), given)
        if headings and current and _is_note(grid, headings, current, start):
            headings = None
        if headings:
            assert headings.row is not None
            key = tuple(text.casefold() for text in headings.names + headings.units)
            width = int(
                max(
                    grid.widths[i]
                    for i in above
                    if i == headings.row or (i > headings.row and not fit.may_be_data[i])
                )
            )
            current = sections.setdefault(key, _Section(headings, width))
            current.above += above
            previous_end = max(headings.row, headings.unit_row or 0) + 1
        elif current is None or current.headings.row is None:
            blank = [""] * grid.cells.shape[1]
            width = int(np.median(grid.widths[start:end]))
            current = sections.setdefault((), _Section(Headings(blank, blank), width))
        current.rows += [
            i
            for i in range(previous_end, start)
            if fit.may_be_data[i] and (headings or current.rows)
        ]
        current.rows += range(start, end)
        previous_end = end
    return list(sections.values())


def _is_note(grid: Grid, headings: Headings, current: _Section, start: int) -> bool:
    """Whether words amid the data are a remark, or one word such as "error" in every cell."""
    words, own = ({*filter(None, one.names)} for one in (headings, current.headings))
    carries_on = (grid.kinds[start] == grid.kinds[current.rows[-1]]).all()
    if len(words) < 0.6 * len(own):
        return bool(carries_on or not headings.names_time)
    if carries_on and current.headings.names_time and not headings.names_time:
        current.wide_notes.append(headings.row or 0)
        return True
    return False


def _kept_rows(
    source: str, grid: Grid, sections: list[_Section], main: _Section, word: str, hints: TableHints
) -> tuple[Indices, list[str]]:
    """The main section's rows that are sound, and a sentence for each kind that is left out."""
    warnings = []

    def leave_out(rows: Indices | list[int], what: str, mend: str = "") -> None:
        if len(rows):
            warnings.append(
                f"{source}: left out {what.format(numbered(word, grid.lines[rows]))}.{mend}"
            )

    # Smaller tables above the main one are a logger's settings, unless they have its shape.
    for other in sections:
        row, shape = other.headings.row, grid.kinds[other.rows[-1]] == grid.kinds[main.rows[0]]
        alike = (
            other.width == main.width and len(other.rows) > 2 and row is not None and shape.all()
        )
        if other is not main and (other.rows[0] > main.rows[0] or alike):
            mend = hints.offer("To read them instead", "header_row", int(grid.lines[row or 0]))
            leave_out(other.rows, "{}, which stand under other headings", mend)
    strays = np.count_nonzero(grid.kinds >= NUMBER, axis=1) > 0
    strays[: main.rows[0]] = False
    for section in sections:
        strays[section.rows + section.above] = False
    strays[main.wide_notes] = True
    leave_out(np.flatnonzero(strays), "{}, with cells that do not fit the columns")
    sums: list[int] = []
    while len(main.rows) > 1 and _sums_up(grid.cells[main.rows[-1]], grid.cells[main.rows[0]]):
        sums.insert(0, main.rows.pop())
    leave_out(sums, "the totals or statistics at {}")
    rows, ragged = np.array(main.rows), _ragged(source, grid, main, hints)
    leave_out(
        rows[ragged], "{}, with too few or too many cells to tell which column each belongs to"
    )
    return rows[~ragged], warnings[-5:]


def _sums_up(row: Cells, first_row: Cells) -> bool:
    """A word such as "Total" marks a footer, unless it is in the first row too."""
    return any(map(STATISTIC.fullmatch, row[row != first_row].tolist()))


def _ragged(source: str, grid: Grid, section: _Section, hints: TableHints) -> Mask:
    """Rows in which a lost or a stray separator may have moved cells under the wrong heading."""
    rows = np.array(section.rows)
    is_reading, widths = grid.kinds[rows] >= NUMBER, grid.widths[rows]
    long = is_reading[:, section.width :].any(axis=1)
    if long.mean() > 0.5:
        first = np.argmax(long)
        raise InputError(
            f"{source}, line {grid.lines[rows[first]]}: {widths[first]} cells under "
            f"{section.width} headings. Give each column a heading; with decimal commas, save "
            "the file with semicolons or tabs between the cells."
            + hints.offer("If the headings are on another line (0 for none)", "header_row", 0)
        )
    # A row may stop before a column that is mostly empty, or before one of remarks.
    usual = is_reading[:, : section.width].mean(axis=0) > 0.5
    return long | (widths <= max(np.flatnonzero(usual), default=-1))

"""Finds the headings, the units and the data among the rows of a text file or a sheet."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, runs_of
from irpipe._common.words import listed, spans
from irpipe.errors import InputError
from irpipe.readers.tables.headings import (
    STATISTIC,
    Headings,
    choose_headings,
    named_columns,
    refitted,
    unit_lines,
    with_fahrenheit_above,
)
from irpipe.readers.tables.table import (
    CLOCK,
    NUMBER,
    TAGGED,
    WORD,
    Kinds,
    Table,
    TableHints,
    check_size,
    kinds_of,
    numbered,
)
from irpipe.readers.text import TEXT, Cells
from irpipe.readers.units import unit_named

# A row's number in its file, and its cells.
Row = tuple[int, list[str]]

_BLOCK_ROWS = 5000
# How much of the data its headings are fitted to.
FITTED_ROWS = 50
# What a reading that is the same as the one above it is worth, beside one that has changed.
_STEADY_WORTH = 0.05

# How far above the data its headings may stand, and a logger's settings.
_HEADING_ROWS, _SETTINGS_ROWS = 20, 500


@dataclass(frozen=True)
class Grid:
    cells: Cells
    kinds: Kinds
    lines: Indices
    widths: Indices


@dataclass(frozen=True)
class Fit:
    """How each row compares with the commonest row of readings."""

    worth: Array
    is_data: Mask
    # Not clearly data, but data rather than nothing if it stands under the headings.
    may_be_data: Mask


def grid_of(source: str, rows: Iterable[Row]) -> Grid:
    blocks: list[Cells] = []
    lines: list[int] = []
    widths: list[int] = []
    trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    filled = (row for row in trimmed if any(row[1]))
    width = 0
    while block := list(islice(filled, _BLOCK_ROWS)):
        lines += [line for line, _ in block]
        widths += [len(cells) for _, cells in block]
        width = max(width, *widths[-len(block) :])
        check_size(source, len(lines), width)
        blocks.append(np.array([c + [""] * (width - len(c)) for _, c in block], dtype=TEXT))
    cells = np.empty((len(lines), width), dtype=TEXT)
    kinds = np.zeros(cells.shape, np.int8)
    while blocks:
        last = blocks.pop()
        start = len(blocks) * _BLOCK_ROWS
        place = np.s_[start : start + len(last), : last.shape[1]]
        cells[place], kinds[place] = last, kinds_of(last)
    return Grid(cells, kinds, np.array(lines), np.array(widths))


def _worth(grid: Grid) -> Array:
    """How much each row is like a log's. Readings change; settings only count up."""
    is_reading = grid.kinds >= NUMBER
    changed = np.zeros_like(is_reading)
    changed[1:] = (grid.cells[1:] != grid.cells[:-1]) & is_reading[:-1]
    changed[np.arange(len(changed)), np.argmax(grid.kinds > 0, axis=1)] = False
    changed |= grid.kinds == CLOCK
    return (changed & is_reading).sum(axis=1) + _STEADY_WORTH * is_reading.sum(axis=1)


def _commonest_row(kinds: Kinds, worth: Array) -> Kinds:
    """The kinds of the rows that are worth most together."""
    rows = np.flatnonzero(worth)
    rows = rows[:: len(rows) // _BLOCK_ROWS + 1]
    shapes, which = np.unique(kinds[rows], axis=0, return_inverse=True)
    return shapes[np.argmax(np.bincount(which.ravel(), worth[rows]))]


def fit_rows(grid: Grid, first: int, pointed: bool) -> Fit:
    """Where the user has pointed to the data, only the rows there are gone by."""
    worth = _worth(grid)
    judged_by = np.flatnonzero(worth[first:])[: FITTED_ROWS if pointed else None] + first
    usual = _commonest_row(grid.kinds[judged_by], worth[judged_by])
    kinds, wanted = grid.kinds[:, usual >= NUMBER], usual[usual >= NUMBER]
    same = kinds == wanted
    worded = (kinds == WORD) | ((kinds == TAGGED) & ~same)
    # A word that stands in the next row too is a logger's word for a fault, and no heading.
    names = worded.copy()
    rows, columns = np.nonzero(worded[:-1] & worded[1:])
    places = np.flatnonzero(usual >= NUMBER)[columns]
    again = grid.cells[rows, places] == grid.cells[rows + 1, places]
    names[rows[again], columns[again]] = names[rows[again] + 1, columns[again]] = False
    # The time, or the count of rows, is never a word in a row of data.
    leads = wanted == CLOCK
    leads[0] |= usual[np.flatnonzero(usual)[0]] >= NUMBER
    # A column may be a reading in only some of the rows, as with sensors at different rates.
    readings = same.sum(axis=1) + (grid.kinds[:, usual < WORD] >= NUMBER).sum(axis=1)
    words, labelled = names.sum(axis=1), worded[:, leads].any(axis=1)
    if CLOCK in wanted:
        labelled |= ~kinds[:, wanted == CLOCK].any(axis=1)
    is_data = (readings > words) & same.any(axis=1) & ~labelled
    doubtful = same.any(axis=1) & ~is_data
    # What follows a whole row of data is more of it, if it has any of its readings.
    before = np.maximum.accumulate(np.where(doubtful, 0, np.arange(len(kinds))))
    follows = doubtful & same.all(axis=1)[before]
    # Unless it is headings again, of which some are numbers.
    headings = {tuple(row) for row in grid.cells[doubtful & labelled & ~follows].tolist()}
    for row in np.flatnonzero(follows & labelled):
        follows[row] = doubtful[row] = tuple(grid.cells[row].tolist()) not in headings
    is_data |= follows
    may_be_data = doubtful & ((readings > words) | (same[:, leads].any(axis=1) & ~labelled))
    return Fit(worth, is_data, may_be_data)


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
    if hints.header_row and hints.header_row not in grid.lines:
        raise NoSuchRow(
            f"{source}: header_row is {hints.header_row}, but that {word} is empty or past "
            "the end. Count from 1, as an editor does."
        )
    header = int(np.searchsorted(grid.lines, hints.header_row)) if hints.header_row else None
    first = int(np.searchsorted(grid.lines, hints.first_row or (hints.header_row or 0) + 1))
    if not (grid.kinds[first:] >= NUMBER).any():
        return None
    pointed = bool(hints.header_row or hints.first_row)
    fit = fit_rows(grid, first, pointed)
    if hints.first_row:
        fit.is_data[first] = True
    if header is not None:
        fit.is_data[:first] = fit.may_be_data[:first] = False
    moved = [] if hints.header_row == 0 else _refit_headings(grid, fit, header)
    sections = _sections(grid, fit, header, headless=hints.header_row == 0)
    for section in sections:
        section.rows = [row for row in section.rows if row >= first]
    if not (sections := [section for section in sections if section.rows]):
        return None
    if pointed:
        main = min(sections, key=lambda section: section.rows[0])
    else:
        main = max(sections, key=lambda section: fit.worth[section.rows].sum())
    kept, warnings = _kept_rows(source, grid, sections, main, word, hints)
    headings = main.headings
    if headings.row in moved:
        names = listed(map(repr, filter(None, headings.names)), 6)
        warnings.append(
            f"{source}: the headings in {word} {grid.lines[headings.row]} are not separated as the "
            f"readings are. They were put over the columns in order: {names}."
        )
    used = [row for row in (headings.row, headings.unit_row) if row is not None]
    passed = ~np.isin(np.arange(len(grid.lines)), [*used, *kept])
    above = np.flatnonzero(passed[: main.rows[0]])[-_SETTINGS_ROWS:]
    settings = {f"{word} {grid.lines[row]}": grid.cells[row].tolist() for row in above}
    shared = {key: unit for key, unit in unit_lines(settings).items() if unit_named(unit)}
    if (row := headings.unit_row) is not None:
        line = unit_lines({f"{word} {grid.lines[row]}": grid.cells[row].tolist()})
        # Among the settings, a lone unit stands over the first channel only by chance.
        if line and row < (headings.row or 0):
            headings, shared = replace(headings, units=[""] * len(headings.units)), shared | line
        shared |= {key: unit for key, unit in line.items() if unit_named(unit)}
    columns = named_columns(headings, grid.cells, grid.kinds, kept)
    columns = [replace(c, shared_units=(*c.shared_units, *shared.values())) for c in columns]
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


def _refit_headings(grid: Grid, fit: Fit, header: int | None) -> list[int]:
    """Lays out anew the headings and units that do not line up with the data. Gives their rows."""
    if not fit.is_data.any():
        return []
    start, end = max(runs_of(fit.is_data).tolist(), key=lambda run: run[1] - run[0])
    data = slice(start, min(end, start + FITTED_ROWS))
    firsts = [next(filter(None, column), "") for column in grid.cells[data].T.tolist()]
    above = range(max(start - 2, 0) if header is None else header, start)[:2]
    laid_out = {i: refitted(grid.cells[i].tolist(), firsts) for i in above}
    # A title may have as many words as there are columns, but then sound headings are near it.
    for i in range(max(start - 3, 0), start) if header is None else ():
        is_wide = 2 * np.count_nonzero(grid.kinds[i]) > sum(map(bool, firsts))
        if is_wide and not laid_out.get(i) and not fit.is_data[i]:
            return []
    moved = {i: row for i, row in laid_out.items() if row and not fit.is_data[i]}
    for i, row in moved.items():
        grid.cells[i], grid.widths[i], fit.may_be_data[i] = row, grid.widths[data].max(), False
    return list(moved)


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
            under = [i for i in above if i > headings.row and not fit.may_be_data[i]]
            width = int(grid.widths[[headings.row, *under]].max())
            current = sections.setdefault(key, _Section(headings, width))
            current.above += above
            previous_end = max(headings.row, headings.unit_row or 0) + 1
        elif current is None or current.headings.row is None:
            blank = [""] * grid.cells.shape[1]
            width = int(np.median(grid.widths[start:end]))
            current = sections.setdefault((), _Section(Headings(blank, blank), width))
        if headings or current.rows:
            current.rows += [i for i in range(previous_end, start) if fit.may_be_data[i]]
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
            where = numbered(word, grid.lines[rows])
            warnings.append(f"{source}: left out {what.format(where)}.{mend}")

    # Smaller tables above the main one are a logger's settings, unless they have its shape.
    for other in sections:
        row, shape = other.headings.row, grid.kinds[other.rows[-1]] == grid.kinds[main.rows[0]]
        alike = other.width == main.width and len(other.rows) > 2 and row is not None
        if other is not main and (other.rows[0] > main.rows[0] or (alike and shape.all())):
            mend = hints.offer("To read them instead", "header_row", int(grid.lines[row or 0]))
            leave_out(other.rows, "{}, which stand under other headings", mend)
    strays = grid.kinds.max(axis=1) >= NUMBER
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

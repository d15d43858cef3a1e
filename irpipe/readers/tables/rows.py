"""A file's rows as one array of cells, and which of the rows are readings."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.readers.tables.cells import CLOCK, NUMBER, TAGGED, WORD, Kinds, kinds_of
from irpipe.readers.tables.columns import check_size
from irpipe.readers.tables.numbers import TEXT, Cells

# A row's number in its file, and its cells.
Row = tuple[int, list[str]]

_BLOCK_ROWS = 5000
# How much of the data its headings are fitted to.
FITTED_ROWS = 50
# What a reading that is the same as the one above it is worth, beside one that has changed.
_STEADY_WORTH = 0.05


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

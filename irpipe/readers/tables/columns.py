"""A table with named columns, whatever file it came from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.limits import MAX_LOG_CELLS, MAX_LOG_COLUMNS, MAX_LOG_ROWS
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.logs.units import bare
from irpipe.readers.tables.hints import TableHints
from irpipe.readers.tables.numbers import Cells, TwoReadings, decimal_mark, to_numbers


@dataclass(frozen=True, eq=False)
class Column:
    """``cells`` are trimmed text, or floats from a binary file. ``unit`` is from a units row."""

    name: str
    cells: Cells
    unit: str = ""
    # What else the file calls it, above its heading or below.
    aliases: tuple[str, ...] = ()
    # For a column that was interpolated onto these rows, the readings on either side of each.
    between: tuple[Array, ...] = ()

    @property
    def filled(self) -> Mask:
        return ~np.isnan(self.cells) if self.cells.dtype.kind == "f" else self.cells != ""

    def texts(self) -> list[str]:
        if self.cells.dtype.kind == "f":
            return ["" if np.isnan(cell) else f"{cell:.15g}" for cell in self.cells]
        return self.cells.tolist()


@dataclass(frozen=True, eq=False)
class Table:
    """``source`` names the file and sheet for messages, and ``lines`` numbers the rows in it."""

    source: str
    columns: list[Column]
    lines: Indices
    row_word: str = "line"
    sheet: str = ""
    # Sentences about rows that were left out, for the caller to pass on.
    warnings: list[str] = field(default_factory=list)
    # How the file was read, as labels and texts.
    account: list[tuple[str, str]] = field(default_factory=list)
    hints: TableHints = field(default_factory=TableHints)
    # The row of a title or a setting that speaks of Fahrenheit, though of no one column.
    fahrenheit_at: str = ""
    # Sentences about what the file holds but cannot be trusted for: why a column may be missing.
    withheld: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def find(self, *spellings: str) -> Column | None:
        """The column with the first of these headings that is there, whatever its case,
        spaces and punctuation. "column 3" is the third. Two of one heading are an error."""
        for spelling in spellings:
            found = [column for column in self.columns if column.name == spelling]
            found = found or [c for c in self.columns if bare(c.name) == bare(spelling) != ""]
            if len(found) > 1:
                raise self.refusal(
                    f"{listed(map(self.place_of, found))} are both headed {spelling!r}. Rename one."
                )
            found = found or [c for c in self.columns if bare(self.place_of(c)) == bare(spelling)]
            if found:
                return found[0]
        return None

    def numbers(self, column: Column) -> Array:
        """A column as floats, with NaN for each cell that is empty or not a number."""
        try:
            return to_numbers(column.cells, self.decimal_mark, self.hints.decimal)
        except TwoReadings as doubt:
            [row] = doubt.args
            raise self.refusal(
                f"{column.cells[row]!r} under {column.name!r} could have a decimal mark or a "
                "thousands separator. Save the file without thousands separators."
                + self.hints.offer("Or to say which mark is the decimal one", "decimal", "."),
                row,
            ) from None

    def place_of(self, column: Column) -> str:
        return f"column {self.columns.index(column) + 1}"

    def where(self, rows: Indices | Mask) -> str:
        """Rows as the file numbers them, in a few words: "lines 7, 8, 9 and 4 more"."""
        return numbered(self.row_word, self.lines[rows])

    def refusal(self, cause: str, row: int | None = None) -> InputError:
        """An error about this table or one of its rows, for the caller to raise."""
        place = "" if row is None else f", {self.row_word} {self.lines[row]}"
        return InputError(f"{self.source}{place}: {cause}")

    @cached_property
    def decimal_mark(self) -> str | None:
        """That of most cells, or None if no cell shows it."""
        step = max(len(self) // 30, 1)
        texts = (c.cells[::step].tolist() for c in self.columns if c.cells.dtype.kind != "f")
        return decimal_mark(cell for cells in texts for cell in cells)


def numbered(word: str, labels: Cells, most: int = 3) -> str:
    return f"{word}{'s' * (len(labels) > 1)} {listed(labels.tolist(), most)}"


def check_size(source: object, rows: int, columns: int, cells: int = 0) -> None:
    """Refuses a table past the limits, before room is made for it."""
    for count, limit, what in (
        (rows, MAX_LOG_ROWS, "rows"),
        (columns, MAX_LOG_COLUMNS, "columns"),
        (cells or rows * columns, MAX_LOG_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{source}: more than {limit:,} {what}, which is the limit for a log. "
                "Save only the test's own rows and columns."
            )

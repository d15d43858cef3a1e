"""A table with named columns, whatever file it came from, and the kind of thing in each cell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.limits import MAX_LOG_CELLS, MAX_LOG_COLUMNS, MAX_LOG_ROWS
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.text import Cells, TwoReadings, decimal_mark, is_value, to_numbers
from irpipe.readers.units import bare, is_unit, unit_in

# A GAP is a logger's word for no reading. A TAGGED number has its unit or its name in the cell.
BLANK, GAP, WORD, NUMBER, CLOCK, TAGGED = range(6)
Kinds = NDArray[np.int8]

# What loggers write for a channel that is open or over its range, with either sign.
_FAULT_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 8888, 9999, 9999.9, 32767, 32768)
OVERLOAD = 1e30

_GAP = re.compile(
    r"[-+*?_ ]*(nan|inf|n/?a|null|open|over(load|flow|range)?|under|burn ?out|err(or)?|ol)?"
    r"|#\S+[!?A]",
    re.IGNORECASE,
)
_TAGGED = re.compile(
    r"(?:(?P<name>[^\W\d][\w .()/°]{0,30}?) ?[:=] *)?"
    r"(?P<number>[-+]? ?\d[\d.,]*(?:[eE][-+]?\d+)?)\s?(?P<unit>[^\d\s.,:].{0,8})?"
)


@dataclass(frozen=True)
class TableHints:
    """Rows are numbered as in the file, from 1. None leaves a thing to be detected."""

    sheet: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    # Where the user can give these. A table that is no log has no such settings.
    given_in: Literal["session", "arguments", None] = None

    def how(self, key: str, value: object) -> str:
        """How to give a setting, for the end of a message."""
        if self.given_in == "arguments":
            return f"pass {key}={value!r}"
        return f"put `{key}: {_as_yaml(value)}` under `log:` in session.yaml"

    def offer(self, condition: str, key: str, value: object) -> str:
        """A further sentence that shows a setting, where there is one to give."""
        return f" {condition}, {self.how(key, value)}." if self.given_in else ""


def _as_yaml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_yaml(one)}" for key, one in value.items()) + "}"
    plain = not isinstance(value, str) or re.fullmatch(r"\w[\w./ ]*", value)
    return str(value) if plain else "'" + str(value).replace("'", "''") + "'"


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
    # Units that the file states once for several columns. Each holds for quantities of its kind.
    shared_units: tuple[str, ...] = ()
    # The index of the column that gives the unit of each row, where that changes.
    units_at: int | None = None
    # Why it cannot be read as one series of numbers, which is said if it is asked for.
    doubt: str = ""

    @property
    def logged_unit(self) -> str:
        """The unit in the row of units or in the heading, as it is written there."""
        return self.unit or unit_in(self.name)

    @property
    def is_withheld(self) -> bool:
        """Whether only its heading is left, since its cells were put to use in other columns."""
        return bool(self.doubt) and not self.filled.any()

    def take(self, rows: Indices) -> "Column":
        return replace(self, cells=self.cells[rows], between=tuple(b[rows] for b in self.between))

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
    # Of several columns of times, the one that these rows have, as `columns` would name it.
    timed_by: dict[str, str] = field(default_factory=dict)
    # Whether each row is a whole test or draw, and not a moment of one.
    of_events: bool = False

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

    def take(self, rows: Indices, columns: Iterable[Column]) -> "Table":
        """A table of only these rows of these columns."""
        return replace(self, columns=[c.take(rows) for c in columns], lines=self.lines[rows])

    def numbers(self, column: Column) -> Array:
        """A column as floats, with NaN for each cell that is empty or not a number."""
        if column.doubt and not column.is_withheld:
            raise self.refusal(column.doubt)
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


def fault_codes(logged: Array) -> Mask:
    """Codes such as -9999. One that lies among the other readings is a reading: 999 L/h."""
    size = np.abs(logged)
    coded = np.isin(size, _FAULT_CODES)
    others = size[~coded & (size < OVERLOAD)]
    far = size > (1.5 * others.max() if others.size else 1000)
    return (size >= OVERLOAD) | (coded & (far | (logged < 0)))


def holds_times(column: Column) -> bool:
    if column.cells.dtype.kind == "f":
        return False
    sample = [cell for cell in column.cells[:: max(len(column.cells) // 8, 1)].tolist() if cell]
    return sum(bool(re.search(r"\d:\d", cell)) for cell in sample) > len(sample) / 2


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


def kinds_of(cells: Cells) -> Kinds:
    """The kind of each cell in an array of trimmed text."""
    # Nearly all are plain numbers, which numpy can tell without a pattern for each.
    marks = np.strings.rstrip(cells, "0123456789")
    rest = np.strings.strip(marks, "0123456789.,+-")
    plain = (rest == "") | ((rest == "E") & ~np.strings.startswith(cells, "E"))
    kinds = np.where(plain & (marks != cells), NUMBER, BLANK).astype(np.int8)
    others = (kinds == BLANK) & (cells != "")
    texts = cells[others].tolist()
    known = {text: kind_of(text) for text in set(texts)}
    kinds[others] = [known[text] for text in texts]
    return kinds


def kind_of(cell: str) -> int:
    """
    >>> [kind_of(cell) for cell in ("+ 1.5", "9:15 AM", "22 °C", "Tci:15", "OPEN", "103 (C)")]
    [3, 4, 5, 5, 1, 2]
    """
    if is_value(cell):
        return CLOCK if ":" in cell else NUMBER
    if tagged(cell):
        return TAGGED
    return BLANK if not cell else GAP if _GAP.fullmatch(cell) else WORD


def is_reading(cell: str) -> bool:
    """Whether a cell is a value, with or without its name or unit."""
    return kind_of(cell) >= NUMBER


def tagged(cell: str) -> tuple[str, str, str] | None:
    """The name, number and unit of a cell such as "22.5 °C" or "Tci: 22.5"."""
    found = _TAGGED.fullmatch(cell)
    if not found:
        return None
    name, number, unit = found.groups("")
    # A unit in brackets makes a heading: "103 (C)".
    return (name, number, unit) if not unit or (unit[0] not in "([" and is_unit(unit)) else None

"""The text of a CSV frame: how it is written, where it lies, and the buffer that parses it."""

import codecs
import io
import os
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from itertools import chain, islice, pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from irpipe._common.arrays import Pixels
from irpipe._common.limits import MAX_FRAME_SIDE
from irpipe.readers.frames.recording import Unusable, reading
from irpipe.readers.text import find_separator

_SEPARATORS = (b";", b"\t", b"|", b",", b" ")
_NUMBER = re.compile(
    rb"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|nan?|inf(?:inity)?)", re.IGNORECASE
)
_FINITE = re.compile(rb"[-+]?\d+(?:[.,]\d+)?")
_QUOTED_COMMA = re.compile(rb'" *[-+]?\d+,\d[\d.eE+-]* *"')
# "382,288" above the rows, perhaps with a count of frames; such numbers one to a line; a Unix time.
_SIZE_LINE = re.compile(rb" *(?:\d{1,5}(?:[ ,;\t|]+\d{1,5}){0,2}|1\d{9}(?:\d{3}|\.\d+)?)[ ,;\t|]*")
# A row as Python, NumPy or JSON prints it, with the brackets of any list that it is in.
_LIST = re.compile(
    rb"(?:array\()?(?:[\[({]\s*){1,3}+([-+\d\s.,'\"eEnNaA]++)[\])}]((?:,?\s*[\])}]){0,2})"
    rb"(?:(?:, dtype=\w+\))?,?(\s*(?=array|[\[({]))|,[ \t]*(?=[\r\n]|\Z)|, dtype=\w+\))?"
)
_NUMPY_SCALAR = re.compile(rb"np\.float\d\d\(([^()]*)\)")
_FILLED = re.compile(rb"[^\r\n]")

MAX_HEADER_LINES = 500
_SAMPLE_ROWS = 9
_SUMMARY_LINES = 60
_LONGEST_ROW = 40 * MAX_FRAME_SIDE
# So many cells from a line's ends tell a row from a line of the header.
_TELLING_CELLS, _TELLING_BYTES = 10, 300

# The kernel loads whole words and blocks, so it looks this far before and after the text.
_BEFORE, _AFTER = 16, 65

Text = bytes | bytearray
Kernel = Callable[..., tuple[int, int]]

_first_use = threading.Lock()


@dataclass(frozen=True)
class Dialect:
    """How the rows of a frame are written."""

    separator: bytes = b","
    decimal: bytes = b"."
    columns: int = 0
    # Cells at the start of each row that are not pixels: "Frame 1", nothing, or a row number.
    labels: int = 0
    # Whether every row has a label or a number, and not just the first.
    labelled_rows: bool = False
    numbered_columns: bool = False
    quoted: bool = False
    quoted_commas: bool = False
    listed: bool = False
    # Whether the header has numbers under a line of names, such as the frame's least and greatest.
    summarised: bool = False
    encoding: str = "utf-8"

    def plain(self, content: bytes) -> bytes:
        """Text in this dialect with a byte for each digit, and without quotes or brackets."""
        return self.unquoted(narrowed(content, self.encoding))

    def unquoted(self, content: bytes) -> bytes:
        """The text without quotes or brackets, and with points for quoted decimal commas."""
        if self.listed:
            content = _LIST.sub(_as_row, _NUMPY_SCALAR.sub(rb"\1", content))
        if self.quoted_commas:
            text = np.frombuffer(content, np.uint8).copy()
            text[np.logical_xor.accumulate(text == ord('"')) & (text == ord(","))] = ord(".")
            content = text.tobytes()
        return content.translate(None, b'"') if self.quoted else content

    def cells(self, line: bytes) -> list[bytes]:
        return _cells_of(line, self.separator)

    def is_row(self, line: bytes) -> bool:
        return is_row(line, self.separator, self.columns)

    def split_header(
        self, text: Text, at: int = 0, stop: int | None = None
    ) -> tuple[list[bytes], int]:
        """The lines above the pixels, and where the first row starts (the end if there is none)."""
        header: list[bytes] = []
        column_numbers = self.numbered_columns
        lines = islice(lines_of(text, at, stop), MAX_HEADER_LINES)
        for start, line in _without_summaries(lines, self.separator) if self.summarised else lines:
            if not self.is_row(line):
                header.append(line)
            elif column_numbers:
                column_numbers = False
            else:
                return header, start
        return header, len(text) if stop is None else stop


def lines_of(text: Text, at: int = 0, stop: int | None = None) -> Iterator[tuple[int, bytes]]:
    """Each line that is not empty, with its place, whatever the line ends are."""
    feed, stop = -1, len(text) if stop is None else stop
    while filled := _FILLED.search(text, at, stop):
        at = filled.start()
        # Remembered, or a file with only carriage returns would be searched to its end each line.
        if feed < at:
            feed = text.find(b"\n", at, stop) % (stop + 1)
        carriage_return = text.find(b"\r", at, feed)
        end = feed if carriage_return < 0 else carriage_return
        yield at, bytes(text[at:end])
        at = end


def _cells_of(line: bytes, separator: bytes) -> list[bytes]:
    """A line's cells, trimmed, without the empty ones at its end."""
    if separator == b" ":
        return line.split()
    line = line.rstrip(separator + b" \t")
    return [cell.strip(b" \t") for cell in line.split(separator)] if line else []


def is_number(cell: bytes, decimal: bytes | None = None) -> bool:
    """Whether a cell is a number or NaN: with this decimal mark, or else with either."""
    foreign = decimal is not None and (b"." if decimal == b"," else b",") in cell
    return not foreign and _NUMBER.fullmatch(cell) is not None


def is_row(line: bytes, separator: bytes, columns: int) -> bool:
    """Whether a line is a row of pixels, sound or damaged, and not part of a header."""
    if columns > 3 and _SIZE_LINE.fullmatch(line):
        return False
    if _numbers_in(line[:_TELLING_BYTES], separator, columns):
        return True
    ending = line[-_TELLING_BYTES:].partition(separator)[2]
    return len(line) > _TELLING_BYTES and _numbers_in(ending, separator, columns) > 2


def _without_summaries(
    lines: Iterable[tuple[int, bytes]], separator: bytes
) -> Iterator[tuple[int, bytes]]:
    """The lines, with each table of numbers under different names rewritten as ``name=value``."""
    names: list[bytes] = []
    for (start, line), (_, below) in pairwise(chain(lines, [(0, b"")])):
        cells = _cells_of(line, separator)
        if names and len(cells) == len(names):
            yield from ((start, b"%s=%s" % pair) for pair in zip(names, cells, strict=True))
            continue
        are_names = (
            not any(map(is_number, cells))
            and len({re.sub(rb"\d+", b"", cell) for cell in cells if cell}) > 1
            and len(_cells_of(below, separator)) == len(cells)
            and is_row(below, separator, 0)
        )
        names = cells if are_names else []
        if not names:
            yield start, line


def find_quoting(head: bytes) -> Dialect:
    """A dialect that knows only of quotes and brackets, which hide the rest until they go."""
    # A search for lists takes a while, and a header has only a few brackets.
    if any(bracket in head[len(head) // 2 :] for bracket in b"])}"):
        plain = _NUMPY_SCALAR.sub(rb"\1", head)
        if 2 * sum(len(found[0]) for found in _LIST.finditer(plain)) > len(plain):
            return Dialect(quoted=True, listed=True)
    commas = _QUOTED_COMMA.search(head) is not None
    quoted = commas or re.search(rb'" *[-+]?\d[\d.eE+-]* *[",;\t]', head) is not None
    return Dialect(quoted=quoted, quoted_commas=commas)


def find_dialect(head: bytes, quoting: Dialect) -> Dialect | None:
    """The dialect of text that begins like this, once unquoted. None if it has no numbers."""
    lines = [line[:_LONGEST_ROW] for _, line in islice(lines_of(head), MAX_HEADER_LINES)]
    # "16,12" would be evidence for commas, whatever separates the rows below it.
    telling = [line for line in lines if not _SIZE_LINE.fullmatch(line)] or lines
    separator = _separator(telling)
    rows = _first_rows(lines, separator, _TELLING_CELLS)
    # In a log, the rows under the names are all that there is, or are as wide as those after them.
    rest = [line for _, line in _without_summaries(enumerate(lines[:_SUMMARY_LINES]), separator)]
    below = _first_rows(rest, separator, _TELLING_CELLS)
    summarised = len(below) > 2 and below[0] != rows[0] and len(rows[0]) not in map(len, below)
    if summarised:
        lines, rows = rest, below
    # A narrow frame's labelled row is only seen to be a row once the width is known.
    rows = _first_rows(lines, separator, max(map(len, rows), default=0) or 2)
    if not rows:
        return None

    has_axes = _has_axes(rows)
    numbered_columns = has_axes or _starts_with_column_numbers(rows)
    rows = rows[numbered_columns:]
    labels = min(len(list(takewhile(lambda cell: not is_number(cell), row))) for row in rows)
    numbered_rows = has_axes or _are_numbered([row[labels:] for row in rows], numbered_columns)
    named_rows = len(rows) > 1 and all(b"".join(row[:labels])[:1].isalpha() for row in rows)
    labels += numbered_rows
    columns = Counter(len(row) - labels for row in rows).most_common(1)[0][0]
    sample = b" ".join(cell for row in rows for cell in row[labels:])
    decimal = b"," if sample.count(b",") > sample.count(b".") else b"."
    if separator != b"," and b"." not in sample and re.search(rb"\d,\d", head[-10_000:]):
        decimal = b","
    dialect = Dialect(
        separator, decimal, columns, labels, numbered_rows or named_rows, numbered_columns
    )
    marks = {key: getattr(quoting, key) for key in ("quoted", "quoted_commas", "listed")}
    return replace(dialect, summarised=summarised, **marks) if columns > 0 else None


def names_columns(header: list[bytes], dialect: Dialect) -> bool:
    """Whether the header ends in a different name for each column, as a log's does."""
    last = next((cells for line in header[::-1] if (cells := dialect.cells(line))), [])
    names = [re.sub(rb"\d+", b"", cell) for cell in last if cell]
    if len(names) < max(dialect.columns, 2) or re.search(rb"[:=]$", names[0]):
        return False
    # In a title, spaces separate only words.
    is_title = dialect.separator == b" " and len(names) != dialect.columns + dialect.labels
    return not is_title and len(set(names[dialect.labels :])) > 1


@lru_cache(maxsize=256)
def _numbers_in(part: bytes, separator: bytes, columns: int) -> int:
    """How many of the first cells are numbers, or 0 if they read as part of a header."""
    cells = [cell for cell in _cells_of(part, separator) if cell][:_TELLING_CELLS]
    numbers = sum(map(is_number, cells))
    if 2 * numbers <= len(cells) or (b"=" in cells[0] and numbers < _TELLING_CELLS - 1):
        return 0
    # "Resolution,320,240" is short for a labelled row.
    return numbers if is_number(cells[0]) or numbers >= min(columns, _TELLING_CELLS) - 2 else 0


def _separator(lines: list[bytes]) -> bytes:
    # From the last line up, since a header can hold numbers with other separators.
    starts = (line[:_TELLING_BYTES] for line in lines[::-1])
    counted = ((max(_numbers_in(s, mark, 0) for mark in _SEPARATORS), s) for s in starts)
    rows = list(islice((pair for pair in counted if pair[0]), _SAMPLE_ROWS))
    most = max((count for count, _ in rows), default=0)
    sample = [row.decode("ascii", "replace") for count, row in rows if 2 * count >= most]
    # Lines of one cell show no separator, and a space would split the lines of their header.
    if all(is_number(row.strip().encode(), b".") for row in sample):
        return _SEPARATORS[0]
    return find_separator(sample, lambda cell: is_number(cell.encode())).encode()


def _first_rows(lines: list[bytes], separator: bytes, columns: int) -> list[list[bytes]]:
    rows = (_cells_of(line, separator) for line in lines if is_row(line, separator, columns))
    return list(islice(rows, _SAMPLE_ROWS))


def _counts_up(cells: list[bytes]) -> bool:
    """Whether these are 0, 1, 2... or 1, 2, 3..."""
    first = 1 if cells[:1] == [b"1"] else 0
    return len(cells) > 1 and all(cell == b"%d" % at for at, cell in enumerate(cells, first))


def _have_decimals(rows: list[list[bytes]]) -> bool:
    return any(b"." in cell or b"," in cell for row in rows for cell in row[1:])


def _is_ramp(counting: list[bytes], beside: list[bytes]) -> bool:
    """Whether cells that count up are pixels of an even slope, since those beside them do too."""
    if len(counting) != len(beside) or not all(map(_FINITE.fullmatch, beside)):
        return False
    # Where whole values are written 20.0, a bare 0, 1, 2 is no pixel.
    if any(re.search(rb"[.,]\d*0$", cell) for cell in beside):
        return False
    values = [float(cell.replace(b",", b".")) for cell in beside]
    return all(abs(b - a - 1) < 1e-6 for a, b in pairwise(values))


def _has_axes(rows: list[list[bytes]]) -> bool:
    """Whether pixels are numbered along and down from a corner. A crop's start anywhere."""
    axes = rows[0][1:], [row[0] for row in rows[1:]]
    if is_number(rows[0][0]) or not all(len(a) > 1 and all(map(is_number, a)) for a in axes):
        return False
    numbers = ([float(cell.replace(b",", b".")) for cell in cells] for cells in axes)
    return all(b - a == 1 and a % 1 == 0 for axis in numbers for a, b in pairwise(axis))


def _starts_with_column_numbers(rows: list[list[bytes]]) -> bool:
    top, below = rows[0], rows[1:]
    numbers = [cell for cell in top if is_number(cell)]
    if not below or not _counts_up(numbers) or _is_ramp(top, below[0]):
        return False
    return _have_decimals(below) or len(numbers) >= 16


def _are_numbered(rows: list[list[bytes]], numbered_columns: bool) -> bool:
    """Whether each row begins with its number. A few whole degrees could count up by chance."""
    if not all(len(row) > 1 for row in rows) or not _counts_up([row[0] for row in rows]):
        return False
    if not numbered_columns and _is_ramp([row[0] for row in rows], [row[1] for row in rows]):
        return False
    return numbered_columns or len(rows) >= _SAMPLE_ROWS - 1 or _have_decimals(rows)


class Span(NamedTuple):
    """Where a frame's text is: a whole file, or some bytes of a stack."""

    file: str
    start: int = 0
    length: int | None = None
    label: str = ""
    # Gives the text where the bytes there are something else, such as a workbook.
    convert: Callable[["Span"], bytes] | None = None

    @property
    def name(self) -> str:
        return os.path.split(self.file)[1] + (f", {self.label}" if self.label else "")

    def open(self, buffering: int = -1) -> io.BufferedIOBase:
        """A stream that is placed at its start, and may go on past its end. Raises OSError."""
        if self.convert:
            return io.BytesIO(self.convert(self._replace(convert=None)))
        stream: Any = open(self.file, "rb", buffering)  # noqa: PTH123, SIM115
        if self.start:
            stream.seek(self.start)
        return stream

    def read(self, most: int) -> bytes:
        """Its first bytes."""
        with reading(self.name), self.open() as stream:
            return stream.read(self.within(most))

    def within(self, most: int) -> int:
        """How many bytes of its stream to read, at most."""
        return most if self.length is None or self.convert else min(most, self.length)

    def size(self) -> int:
        with reading(self.name), self.open() as stream:
            return self.within(stream.seek(0, io.SEEK_END))


def is_wide(encoding: str) -> bool:
    """Whether digits take more than a byte in this encoding."""
    return encoding.startswith(("utf-16", "utf-32"))


def narrowed(content: bytes, encoding: str) -> bytes:
    """The text with a byte for each digit, and no byte-order mark."""
    if is_wide(encoding):
        content = content.decode(encoding, errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def _as_row(found: re.Match[bytes]) -> bytes:
    """One list on one line. An empty line follows the last of a frame, if there are more."""
    ends = 0 if found[3] is None else 1 + bool(found[2])
    return b" ".join(found[1].replace(b"'", b"").split()) + b"\n" * ends


class Buffer:
    """Holds a frame's text in ``content[start:stop]``. One thread uses it at a time."""

    def __init__(self, size: int) -> None:
        self._parse_rows = kernel()
        self._scratch = np.empty((5, MAX_FRAME_SIDE + 72), np.uint64)
        self.start = self.stop = _BEFORE
        self.content = bytearray(_BEFORE)
        self._make_room(size)

    def load(self, span: Span, dialect: Dialect, most: int) -> None:
        """Reads a frame, and refuses it as soon as it proves longer than ``most`` bytes."""
        self.start = self.stop = _BEFORE
        wanted = span.within(most + 1)
        # A buffered file makes twice the system calls, and each hands over the GIL.
        with reading(span.name), span.open(buffering=0) as stream:
            while self.stop < _BEFORE + wanted:
                if self.stop == len(self._view):
                    self._make_room(min(2 * self.stop, wanted))
                count = stream.readinto(self._view[self.stop : _BEFORE + wanted])
                if not count:
                    break
                self.stop += count
        if self.stop - self.start > most:
            raise Unusable("far too long for a frame. Export it again.")
        if dialect.quoted or is_wide(dialect.encoding):
            text, self.stop = dialect.plain(bytes(self[self.start :])), _BEFORE
            if _BEFORE + len(text) > len(self._view):
                self._make_room(len(text))
            self.stop += len(text)
            self._view[_BEFORE : self.stop] = text
        elif self.content.startswith(codecs.BOM_UTF8, self.start, self.stop):
            self.start += len(codecs.BOM_UTF8)
        # DOS programs end a file with Control-Z.
        self.stop -= self.content.endswith(b"\x1a", self.start, self.stop)
        self.content[self.stop] = ord("\n")

    def parse(self, at: int, dialect: Dialect, out: Pixels) -> tuple[int, int]:
        """Reads rows from ``at`` into ``out``: how many, and where the next line starts."""
        marks = dialect.separator[0], dialect.decimal[0]
        labels = dialect.labels, dialect.labelled_rows
        return self._parse_rows(self._text, at, self.stop, *marks, *labels, out, self._scratch)

    def __getitem__(self, part: slice) -> memoryview:
        return self._view[: self.stop][part]

    def _make_room(self, size: int) -> None:
        kept = self.content[: self.stop]
        self.content = bytearray(_BEFORE + size + _AFTER)
        self.content[: self.stop] = kept
        self._view = memoryview(self.content)[:-_AFTER]
        self._text = np.frombuffer(self.content, np.uint8)


def kernel() -> Kernel:
    """``kernel.parse_rows`` as machine code that runs without the GIL."""
    with _first_use:
        return _load_or_compile()


@cache
def _load_or_compile() -> Kernel:
    import numba

    from irpipe.readers.frames.csv.kernel import SIGNATURE, parse_rows

    # The kernel allocates nothing, so it can do without numba's counting of references.
    jit: Any = partial(numba.njit, nogil=True, _nrt=False)
    # The cache does not record whether its code checks bounds.
    if not numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
        # A cache can be unwritable, on a full disk or half written, and numba raises something
        # different for each. None of them should cost more than the compile.
        with suppress(Exception):
            return jit(SIGNATURE, cache=True)(parse_rows)
        with suppress(Exception):
            # With nothing compiled yet, this only empties the cache.
            jit(cache=True)(parse_rows).recompile()
            return jit(SIGNATURE, cache=True)(parse_rows)
    return jit(SIGNATURE)(parse_rows)

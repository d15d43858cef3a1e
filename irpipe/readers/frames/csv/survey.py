"""Reads one CSV frame with nothing assumed, or says exactly what is wrong with it."""

import re
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from irpipe._common.arrays import Pixels
from irpipe._common.limits import MAX_FRAME_SIDE
from irpipe.errors import InputError
from irpipe.readers.frames.csv.dialect import (
    MAX_HEADER_LINES,
    Buffer,
    Dialect,
    Span,
    find_dialect,
    find_quoting,
    is_number,
    is_wide,
    lines_of,
    names_columns,
    narrowed,
)
from irpipe.readers.frames.csv.header import Header, read_header
from irpipe.readers.frames.recording import Unusable
from irpipe.readers.frames.shapes import shape_setting
from irpipe.readers.text import find_encoding

_AGAIN = "Export the frame again."
_AS_CSV = "Export each frame as a CSV of temperatures."
_LIMIT = f"irpipe reads frames of up to {MAX_FRAME_SIDE} x {MAX_FRAME_SIDE} pixels."
_CUT = f"If it holds many frames, give their size as {shape_setting()}."
_ONE_FRAME = f"{_AGAIN} {_CUT} Such a file needs its own name as the path."
# So many columns are more likely the pixels of a small sensor than a logger's channels.
_FEWEST_PIXELS = 64
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1f]")
# Enough for a header and a few rows: first of a usual frame, then of the widest.
_HEAD_BYTES = (64_000, 2_000_000)


@dataclass(frozen=True)
class Opening:
    """What a frame's first lines show."""

    dialect: Dialect
    header: list[bytes]
    rows: list[bytes]


@dataclass(frozen=True)
class Form:
    """How a sound frame was written."""

    dialect: Dialect
    header: Header
    header_lines: int
    shape: tuple[int, int]
    size: int
    ends_in_newline: bool
    # Whether its pixels differ, as any camera's do.
    has_detail: bool


def holds_frame(span: Span, is_shaped: bool = False) -> bool:
    """Whether it begins like a frame, in any layout if the user gave a shape. It may be damaged."""
    try:
        opening = read_opening(span, is_shaped=is_shaped)
    except InputError:
        return False
    columns, rows = opening.dialect.columns, len(opening.rows)
    return (columns > 1 and rows > 1) or columns >= _FEWEST_PIXELS or (is_shaped and rows > 8)


def read_opening(span: Span, encoding: str | None = None, is_shaped: bool = False) -> Opening:
    """Refuses a file that is empty, has no numbers, or is a table with named columns."""
    for most in _HEAD_BYTES:
        content = span.read(most)
        found = encoding or find_encoding(content)
        head = narrowed(content, found)
        whole_lines = max(head.rfind(b"\n"), head.rfind(b"\r"))
        head = head[:whole_lines] if len(content) == most and whole_lines > 0 else head
        quoting = find_quoting(head)
        head = quoting.unquoted(head)
        dialect = find_dialect(head, quoting)
        header, at = (dialect or quoting).split_header(head)
        rows = [line for _, line in islice(lines_of(head, at), 9)]
        if len(content) < most or (dialect and len(rows) == 9):
            break
    if not head.strip():
        raise InputError(f"{span.name}: it is empty. {_AGAIN}")
    if dialect is None or not rows:
        if _BINARY.search(head):
            cause = f"it is not text. {_AS_CSV}"
        elif any(islice(lines_of(head), MAX_HEADER_LINES, None)):
            cause = (
                f"it has no rows of numbers in its first {MAX_HEADER_LINES} lines, which is the "
                "limit for a header. Remove the lines above the pixels."
            )
        else:
            cause = f"it holds no rows of numbers. {_AS_CSV}"
        raise InputError(f"{span.name}: {cause}")
    is_wide_table = dialect.columns >= _FEWEST_PIXELS
    if names_columns(header, dialect) and not (is_shaped and is_wide_table):
        raise InputError(
            f"{span.name}: its columns have names, so it is a table and not a frame of pixels. "
            "Give the frames' folder or file." + f" {_CUT}" * is_wide_table
        )
    return Opening(replace(dialect, encoding=found), header, rows)


def survey(span: Span, encoding: str | None = None, most: int | None = None) -> tuple[Form, Pixels]:
    """The frame's form, and its pixels in its own unit. To be called while ``reading`` it."""
    opening = read_opening(span, encoding)
    dialect = opening.dialect
    if dialect.columns > MAX_FRAME_SIDE:
        raise Unusable(f"its rows have over {MAX_FRAME_SIDE} values. {_LIMIT} {_CUT}")
    header = read_header(opening.header)
    if max(header.width or 0, header.height or 0) > MAX_FRAME_SIDE:
        raise Unusable(f"its header says {header.width} x {header.height}. {_LIMIT}")
    if _has_bare_decimal_commas(opening):
        raise Unusable(
            "commas seem to be both its separator and its decimal mark, so the "
            "pixels cannot be told apart. Export with semicolons, or with decimal points."
        )
    size = span.size()
    row_bytes = 2 * max(map(len, opening.rows)) * (4 if is_wide(dialect.encoding) else 1)
    if size > MAX_FRAME_SIDE * row_bytes + _HEAD_BYTES[-1]:
        raise Unusable(f"it is too long for one frame. {_LIMIT} {_CUT}")
    most = size if most is None else min(most, size)
    buffer = Buffer(most + 1)
    buffer.load(span, dialect, most)
    _, first = dialect.split_header(buffer.content, buffer.start, buffer.stop)
    if damage := _BINARY.search(buffer.content, buffer.start, first):
        raise _refusal(span, buffer, damage.start(), f"it is not text. {_AGAIN}")

    # A value and its separator take two bytes or more.
    room = min(MAX_FRAME_SIDE, size // (2 * dialect.columns) + 1)
    pixels = np.empty((room, dialect.columns), np.float32)
    rows, after = buffer.parse(first, dialect, pixels)
    if rows == MAX_FRAME_SIDE and after < buffer.stop:
        raise Unusable(f"it has over {MAX_FRAME_SIDE} rows. {_LIMIT} {_CUT}")
    if not rows or not _is_footer(buffer, after, dialect):
        raise _refusal(span, buffer, after, _fault(buffer, first, after, dialect))
    if last_number_is_cut(buffer, dialect):
        raise _refusal(span, buffer, buffer.stop, f"it ends in the middle of a number. {_AGAIN}")
    body = bytes(buffer[first:after])
    if dialect.labelled_rows and not _row_numbers_add_up(body, rows, dialect):
        raise Unusable(f"its row numbers do not count its {rows} rows. {_AGAIN}")
    if height := _height_of_blocks(body, dialect):
        raise Unusable(
            f"an empty line follows every {height} rows, so it may be one frame or "
            f"several. If several, give {shape_setting((height, dialect.columns))}."
        )
    kept = pixels[:rows].copy()
    has_detail = bool((kept != kept[0, 0]).any())
    ends_in_newline = buffer.content.endswith((b"\n", b"\r"), buffer.start, buffer.stop)
    shape = rows, dialect.columns
    return Form(
        dialect, header, len(opening.header), shape, size, ends_in_newline, has_detail
    ), kept


def last_number_is_cut(buffer: Buffer, dialect: Dialect, expect_newline: bool = False) -> bool:
    """Whether the text stops inside its last number, which then still reads as a number."""
    if not buffer.content.endswith((*(b"%d" % n for n in range(10)), b".", b","), 0, buffer.stop):
        return False
    line = re.split(rb"[\r\n]", bytes(buffer[max(buffer.start, buffer.stop - 2000) :]))[-1]
    cells = dialect.cells(line)[1:]
    if line.endswith(dialect.separator) or not cells or not all(map(is_number, cells[-2:])):
        return False
    *others, last = [cell.replace(b",", b".") for cell in cells]
    forms = {len(cell.partition(b".")[2]) for cell in others if cell[-1:].isdigit()}
    decimals = len(last.partition(b".")[2])
    if len(forms) == 1 and forms != {0} and (len(others) >= 6 or expect_newline):
        return decimals < forms.pop()
    if expect_newline or last.endswith(b"."):
        return True
    # With trailing zeros dropped, only a lost digit before the mark, or a lost exponent, shows.
    if len(others) < 6:
        return False
    if all(b"e" in cell.lower() for cell in others):
        return not re.search(rb"[eE][-+]?\d\d", last)
    return not decimals and 5 * abs(float(last)) < abs(float(others[-1])) >= 10


def _has_bare_decimal_commas(opening: Opening) -> bool:
    """Whether "25,1,25,3" means 25.1 and 25.3: whole numbers, with every second one alike."""
    dialect = opening.dialect
    rows = [dialect.cells(row)[dialect.labels :] for row in opening.rows]
    rows = [row for row in rows if len(row) > 3]
    whole = all(re.fullmatch(rb"-?\d{1,20}", cell) for row in rows for cell in row)
    if dialect.separator != b"," or not rows or not whole:
        return False
    padded = [re.match(rb"0\d", cell) is not None for row in rows for cell in row]
    if 0 < sum(padded) < len(padded) / 2:
        return True
    values = [np.array([float(cell) for cell in row]) for row in rows]
    next_one, next_but_one = (
        np.quantile(np.concatenate([abs(row[step:] - row[:-step]) for row in values]), 0.4)
        for step in (1, 2)
    )
    return bool(next_one > 3 * next_but_one + 1)


def _is_footer(buffer: Buffer, at: int, dialect: Dialect) -> bool:
    """Whether what follows the rows is only a few lines of notes."""
    lines = [
        line for _, line in islice(lines_of(buffer.content, at, buffer.stop), MAX_HEADER_LINES)
    ]
    for line in lines:
        cells = [cell for cell in dialect.cells(line) if cell]
        as_wide = len(cells) >= max(dialect.columns, 3) and dialect.separator != b" "
        is_note = not cells or re.match(rb"[^-+.\d]", cells[0])
        if as_wide or not is_note or dialect.is_row(line):
            return False
    return len(lines) < MAX_HEADER_LINES and not _BINARY.search(buffer.content, at, buffer.stop)


def _fault(buffer: Buffer, first: int, at: int, dialect: Dialect) -> str:
    """What is wrong with the line at ``at``, in a frame whose rows start at ``first``."""
    _, line = next(lines_of(buffer.content, at, min(buffer.stop, at + _HEAD_BYTES[-1])), (at, b""))
    cells = dialect.cells(line)
    if _BINARY.search(line):
        return f"it is not text. {_AGAIN}"
    is_numbers = all(map(is_number, cells)) or dialect.is_row(line)
    if not (cells and is_numbers) and len(cells) < dialect.columns:
        return f"expected a row of numbers, but found {_shown(line)}. {_ONE_FRAME}"
    for column, cell in enumerate(cells[dialect.labels :], dialect.labels + 1):
        if not cell:
            return f"column {column} is empty. {_AGAIN} A missing pixel can be written NaN."
        if not is_number(cell, dialect.decimal):
            return f"column {column} is {_shown(cell)}, which is not a number. {_AGAIN}"
    count = max(len(cells) - dialect.labels, 0)
    if count != dialect.columns:
        return f"it has {count} values, but other rows have {dialect.columns}. {_AGAIN}"
    if (label := b"".join(cells[: dialect.labels])) and not dialect.labelled_rows and at > first:
        return f"it begins with {_shown(label)}, unlike the rows above. {_ONE_FRAME}"
    return f"a value is too large or out of place. {_ONE_FRAME if label else _AGAIN}"


def _row_numbers_add_up(body: bytes, rows: int, dialect: Dialect) -> bool:
    """Whether the last row's number is that of the rows read. True if they are not numbered."""
    lines = body.rstrip(dialect.separator + b" \t\r\n").splitlines()
    first, last = (dialect.cells(lines[at])[dialect.labels - 1] for at in (0, -1))
    return first not in (b"0", b"1") or last == b"%d" % (int(first) + rows - 1)


def _height_of_blocks(rows: bytes, dialect: Dialect) -> int | None:
    """The height of the blocks, if empty lines divide the rows evenly as they would frames."""
    end = b"\n" if b"\n" in rows else b"\r"
    empty = re.escape(end) + rb"[\r \t" + re.escape(dialect.separator) + rb"]*" + re.escape(end)
    blocks = [block.strip() for block in re.split(empty, rows)]
    heights = [block.count(end) + 1 for block in blocks if block.strip(dialect.separator)]
    whole = heights[:-1] if len(heights) > 2 and heights[-1] < heights[0] else heights
    return heights[0] if len(whole) > 1 and len(set(whole)) == 1 and whole[0] > 1 else None


def _refusal(span: Span, buffer: Buffer, at: int, cause: str) -> InputError:
    feeds, returns, both = (
        buffer.content.count(e, buffer.start, at) for e in (b"\n", b"\r", b"\r\n")
    )
    return InputError(f"{span.name}, line {1 + feeds + returns - both}: {cause}")


def _shown(text: bytes) -> str:
    return repr(text[:24].decode(errors="replace") + "..." * (len(text) > 24))

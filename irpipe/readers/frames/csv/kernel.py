"""The parser of rows of numbers, which csv_compiler turns into machine code.

A row takes three passes. The first finds its separators, 64 bytes at a time, and keeps the last
eight bytes of each cell as one word. The second checks and converts those words without a branch,
so that the compiler does several at once. Any cell that it declines (long, padded, NaN or wrong)
is read a byte at a time by the third.

Everything that is compiled stays in this file, because numba's cache watches no other.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, register_jitable

U = np.uint64
_LF, _CR, _TAB, _SPACE, _PLUS, _MINUS, _ZERO, _NINE, _E = b"\n\r\t +-09e"
_LOWER_CASE = 0x20
_ONES = U(0x0101010101010101)
_POWERS = 10.0 ** np.arange(-99, 100)
_LARGEST = float(np.finfo(np.float32).max)
_NAN, _NA, _INF, _INFINITY = (int.from_bytes(w) for w in (b"nan", b"na", b"inf", b"infinity"))

SIGNATURE = types.UniTuple(types.int64, 2)(
    types.uint8[::1],
    *[types.int64] * 5,
    types.boolean,
    types.float32[:, ::1],
    types.int64[::1],
    types.uint64[::1],
    types.float64[::1],
)

# Their annotations describe how they are defined, not how they are called.
_intrinsic: Any = intrinsic
_trailing_zeros: Any = trailing_zeros
_compiled = register_jitable(_nrt=False, forceinline=True)


def _load(context: Any, builder: Any, signature: Any, args: Any, kind: Any, size: int) -> Any:
    """An unaligned load from a byte array, which NUMBA_BOUNDSCHECK covers like any other."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck:
        for index in (args[1], builder.add(args[1], args[1].type(size - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    pointer = builder.bitcast(builder.gep(array.data, [args[1]]), kind.as_pointer())
    return builder.load(pointer, align=1)


@_intrinsic
def _word(typing: Any, text: Any, at: Any) -> Any:
    """Eight bytes as one integer, the first of them lowest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load(context, builder, signature, args, ir.IntType(64), 8)

    return types.uint64(text, types.int64), generate


@_intrinsic
def _places(typing: Any, text: Any, at: Any, byte: Any) -> Any:
    """A bit for each of the next 64 bytes that equals ``byte``. LLVM picks the instructions."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), 64)
        one = builder.insert_element(kind(None), args[2], ir.IntType(32)(0))
        wanted = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), 64)(None))
        block = _load(context, builder, signature, args, kind, 64)
        return builder.bitcast(builder.icmp_unsigned("==", block, wanted), ir.IntType(64))

    return types.uint64(text, types.int64, types.uint8), generate


@_compiled
def _next_line(text: Any, at: int, stop: int, separator: int) -> int:
    """The start of the first line from here that holds more than separators, or ``stop``."""
    line = at
    while at < stop:
        byte = text[U(at)]
        at += 1
        if byte == _LF or byte == _CR:  # noqa: SIM109
            line = at
        elif byte != separator and byte != _SPACE and byte != _TAB:
            return at - 1 if separator == _SPACE else line
    return stop


@_compiled
def _past_labels(text: Any, at: int, separator: int, labels: int, filled: bool) -> int:
    """The start of the row's first pixel, or -1. The labels must be blank unless ``filled``."""
    for _ in range(labels):
        while text[U(at)] != separator:
            if text[U(at)] == _LF or text[U(at)] == _CR or not (filled or text[U(at)] == _SPACE):
                return -1
            at += 1
        at += 1
    while text[U(at)] == _SPACE:
        at += 1
    return at


@_compiled
def _find_cells(text: Any, at: int, separator: int, columns: int, ends: Any, words: Any) -> Any:
    """Notes where each cell ends, and its last eight bytes. Counts them, up to about a row."""
    ends[0] = at - 1
    count = U(0)
    while True:
        marks = _places(text, at, separator)
        if separator == _SPACE:
            marks &= ~_places(text, at - 1, separator)
        line_ends = _places(text, at, _LF) | _places(text, at, _CR)
        first = line_ends & (U(0) - line_ends)
        marks = (marks & (first - U(1))) | first
        while marks:
            end = at + np.int64(_trailing_zeros(marks))
            words[count] = _word(text, end - 8)
            count += U(1)
            ends[count] = end
            marks &= marks - U(1)
        if first or np.int64(count) >= columns:
            return np.int64(count)
        at += 64


@_compiled
def _exponent(word: Any) -> float:
    """The power of ten in a word that ends like ``e+01``, or NaN."""
    tail = np.int64(word >> 32)
    tens, units = ((tail >> 16) & 0xFF) - _ZERO, (tail >> 24) - _ZERO
    form = (tail & 0xFFFF) | _LOWER_CASE
    # Below 1e30, so that eight digits cannot overflow float32.
    if 0 <= tens <= 2 and 0 <= units <= 9:
        if form == _E + (_PLUS << 8):
            return _POWERS[U(99 + 10 * tens + units)]
        if form == _E + (_MINUS << 8):
            return _POWERS[U(99 - 10 * tens - units)]
    return np.nan


@_compiled
def _fraction(word: Any) -> float:
    """0.1234 for a word that ends in 1234, or NaN."""
    digits = (word ^ (_ONES * U(_ZERO))) >> 32
    wrong = ((digits + U(0x76767676)) | digits) & U(0x80808080)
    digits = (digits * U(10) + (digits >> 8)) & U(0x00FF00FF)
    return np.nan if wrong else 1e-4 * np.int32((digits & U(0xFF)) * U(100) + (digits >> 16))


@_compiled
def _short_number(word: Any, length: int, decimal: int, continued: bool, more: float) -> float:
    """The number in a word's last ``length`` bytes: a minus, digits, a decimal mark. Else NaN.

    If its decimals are ``continued`` past the word, ``more`` is those as a fraction.
    """
    unused = U(-8 * length) & U(63)
    digits = (word ^ (_ONES * U(_ZERO))) >> unused
    negative = (digits & U(0xFF)) == U(_MINUS ^ _ZERO)
    digits = (digits ^ U(_MINUS ^ _ZERO) if negative else digits) << unused
    # Adding 0x76 carries into the top bit of each byte that is over nine.
    mark = (((digits + _ONES * U(0x76)) | digits) >> 7) & _ONES
    before = mark - U(1) if mark else U(0)
    mark_byte = (mark << 8) - mark
    sound = (
        ((mark & before) == 0)
        & (((digits ^ (_ONES * U(decimal ^ _ZERO))) & mark_byte) == 0)
        & (length <= 8)
        & (length > np.int64(negative) + np.int64(mark != 0))
        & ((mark != 0) | (not continued))
    )
    digits = ((digits & before) << 8) | (digits & ~(before | mark_byte))
    digits = (digits * U(10) + (digits >> 8)) & U(0x00FF00FF00FF00FF)
    digits = (digits * U(100) + (digits >> 16)) & U(0x0000FFFF0000FFFF)
    value = np.float64(np.int32((digits & U(0xFFFF)) * U(10_000) + (digits >> 32))) + more
    # In float64 these roundings are too small to move the float32 of a seven-digit number.
    value *= 1e-4 if mark & U(0x0000000001010101) else 1.0
    value *= 1e-2 if mark & U(0x0000010100000101) else 1.0
    value *= 1e-1 if mark & U(0x0001000100010001) else 1.0
    return (-value if negative else value) if sound else np.nan


@_compiled
def _any_number(text: Any, at: int, end: int, decimal: int) -> float:
    """A cell's number, NaN where it says so or says infinity, and infinity where it is wrong."""
    while at < end and (text[U(at)] == _SPACE or text[U(at)] == _TAB):
        at += 1
    while at < end and (text[U(end - 1)] == _SPACE or text[U(end - 1)] == _TAB):
        end -= 1
    sign = -1.0 if text[U(at)] == _MINUS else 1.0
    at += text[U(at)] == _MINUS or text[U(at)] == _PLUS
    first, mantissa, power, marks = at, 0, 0, 0
    while at < end:
        digit: Any = np.int64(text[U(at)]) - _ZERO
        if not 0 <= digit <= 9:
            if digit + _ZERO != decimal or marks:
                break
            marks = 1
        elif mantissa < 100_000_000_000_000_000:
            mantissa = mantissa * 10 + digit
            power -= marks
        else:
            power += 1 - marks
        at += 1
    if at - first == marks:
        name: Any = 0
        for place in range(first, end if end - first <= 8 else first):
            name = (name << 8) | np.int64(text[U(place)]) | _LOWER_CASE
        missing = (name == _NAN) | (name == _NA) | (name == _INF) | (name == _INFINITY)
        return np.nan if missing else np.inf
    if at < end:
        if np.int64(text[U(at)]) | _LOWER_CASE != _E:
            return np.inf
        direction = -1 if text[U(at + 1)] == _MINUS else 1
        at += 2 if text[U(at + 1)] == _MINUS or text[U(at + 1)] == _PLUS else 1
        exponent = 0
        for place in range(at, end):
            digit = np.int64(text[U(place)]) - _ZERO
            if not 0 <= digit <= 9 or exponent > 99_999:
                return np.inf
            exponent = exponent * 10 + digit
        if at >= end:
            return np.inf
        power += direction * exponent
    value = mantissa * _POWERS[U(99 + (-99 if power < -99 else 99 if power > 99 else power))]
    return sign * value if value <= _LARGEST else np.inf


def parse_rows(
    text: Any,
    at: int,
    stop: int,
    separator: int,
    decimal: int,
    labels: int,
    labelled_rows: bool,
    out: Any,
    ends: Any,
    words: Any,
    tails: Any,
) -> tuple[int, int]:
    """Fills ``out`` from ``text[at:stop]`` until it is full or a line is not a sound row.

    Returns the number of rows, and the start of the next line that is not empty (or ``stop``).
    A row begins with ``labels`` cells that are not pixels. Below the first row they are
    blank, unless ``labelled_rows``.
    ``text`` needs 16 bytes before ``at``, and a line feed at ``stop`` with 64 bytes after it.
    ``ends``, ``words`` and ``tails`` are scratch, each 65 longer than a row.
    """
    rows, columns = out.shape
    for row in range(rows):
        line = _next_line(text, at, stop, separator)
        filled = labelled_rows or (row == 0 and not _MINUS <= text[U(line)] <= _NINE)
        at = _past_labels(text, line, separator, labels, filled) if line < stop else -1
        if at < 0 or _find_cells(text, at, separator, columns, ends, words) < columns:
            return row, line
        at = ends[U(columns)]
        while text[U(at)] == separator or text[U(at)] == _SPACE or text[U(at)] == _TAB:
            at += 1
        if text[U(at)] != _LF and text[U(at)] != _CR:
            return row, line

        # An exponent, or the last four of many decimals, is taken off to leave one word.
        scaled = _exponent(words[0]) > 0
        continued = not scaled and ends[U(columns)] - ends[0] > 9 * columns
        tail = 4 if scaled or continued else 0
        for column in range(columns if tail else 0):
            tails[column] = _exponent(words[column]) if scaled else _fraction(words[column])
            words[column] = _word(text, ends[column + 1] - 12)
        declined = 0
        for column in range(columns):
            length = ends[column + 1] - ends[column] - 1 - tail
            extra = tails[column]
            more, power = extra if continued else 0.0, extra if scaled else 1.0
            value = _short_number(words[column], length, decimal, continued, more) * power
            out[row, column] = value
            declined += value != value
        for column in range(columns if declined else 0):
            if out[row, column] != out[row, column]:
                value = _any_number(text, ends[column] + 1, ends[column + 1], decimal)
                if value == np.inf:
                    return row, line
                out[row, column] = value
    return rows, _next_line(text, at, stop, separator)

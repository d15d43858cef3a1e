"""The parser of rows of numbers, which compiler.py turns into machine code.

Digits are taken eight at a time, as one word, in loops without a branch, so that the compiler does
several cells at once. There are three ways, and each takes what the one before it declines:

1. A row whose cells differ only in their digits needs no search for its separators.
2. In any other row they are found 64 bytes at a time, and each cell is checked as it is converted.
3. A cell that is odd, NaN or wrong is read a byte at a time.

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
_ZEROS, _SPACES = _ONES * U(_ZERO), _ONES * U(_SPACE)
# Digits past the 16th byte are dropped only if the first eight make a number as large as this.
_FEWEST_LEADING = 10_000
_POWERS = 10.0 ** np.arange(-99, 100)
_LARGEST = float(np.finfo(np.float32).max)
_NAN, _NA, _INF, _INFINITY = (int.from_bytes(w) for w in (b"nan", b"na", b"inf", b"infinity"))

SIGNATURE = types.UniTuple(types.int64, 2)(
    types.uint8[::1],
    *[types.int64] * 5,
    types.boolean,
    types.float32[:, ::1],
    types.Tuple([kind[::1] for kind in (types.i8, types.u8, types.i8, types.f8, types.f8)]),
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
            # Four at a time, needed or not, so that the processor can foresee the loop's end.
            for _ in range(4):
                end = at + np.int64(_trailing_zeros(marks))
                words[count], ends[count + U(1)] = _word(text, end - 8), end
                count += U(marks != 0)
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
    up, down = form == _E + (_PLUS << 8), form == _E + (_MINUS << 8)
    # Below 1e30, so that eight digits cannot overflow float32.
    sound = (up | down) & (U(tens) <= U(2)) & (U(units) <= U(9))
    power = _POWERS[U(99 + sound * (1 - 2 * down) * (10 * tens + units))]
    return power if sound else np.nan


@_compiled
def _first_bytes(count: int) -> Any:
    """A mask for so many bytes of a word."""
    return (U(1) << U(8 * count)) - U(1) if count < 8 else ~U(0)


@_compiled
def _whole(digits: Any) -> float:
    """The number whose digits are a word's bytes."""
    digits = (digits * U(10) + (digits >> 8)) & U(0x00FF00FF00FF00FF)
    digits = (digits * U(100) + (digits >> 16)) & U(0x0000FFFF0000FFFF)
    return np.float64(np.int32((digits & U(0xFFFF)) * U(10_000) + (digits >> 32)))


@_compiled
def _over_nine(digits: Any) -> Any:
    """A 1 in each byte that is no digit: adding 0x76 carries into its top bit."""
    return (((digits + _ONES * U(0x76)) | digits) >> 7) & _ONES


@_compiled
def _fraction(text: Any, at: int, end: int) -> float:
    """0.1234 for the text 1234, to eight decimals. NaN unless it is up to 16 digits."""
    digits = (_word(text, at) ^ _ZEROS) & _first_bytes(end - at)
    last = _word(text, end - 8) ^ _ZEROS if end - at > 8 else U(0)
    wrong = _over_nine(digits) | _over_nine(last)
    return np.nan if wrong or end - at > 16 else 1e-8 * _whole(digits)


@_compiled
def _short_number(word: Any, length: int, decimal: int, more: float) -> float:
    """The number in a word's last ``length`` bytes: a minus, digits, a decimal mark. Else NaN.

    Past a length of eight its decimals go on after the word, and ``more`` is those as a fraction.
    """
    unused = U(0) if length > 8 else U(-8 * length) & U(63)
    digits = (word ^ _ZEROS) >> unused
    negative = (digits & U(0xFF)) == U(_MINUS ^ _ZERO)
    digits = (digits ^ U(_MINUS ^ _ZERO) if negative else digits) << unused
    mark = _over_nine(digits)
    before = mark - U(1) if mark else U(0)
    mark_byte = (mark << 8) - mark
    sound = (
        ((mark & before) == 0)
        & (((digits ^ (_ONES * U(decimal ^ _ZERO))) & mark_byte) == 0)
        & (length > np.int64(negative) + np.int64(mark != 0))
        & ((mark != 0) | (length <= 8))
    )
    value = _whole(((digits & before) << 8) | (digits & ~(before | mark_byte))) + more
    sound &= (length <= 16) | (value >= _FEWEST_LEADING)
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


@_compiled
def _is_digit(byte: Any) -> Any:
    return np.uint8(byte - _ZERO) <= np.uint8(9)


@_compiled
def _line_end(text: Any, at: int, separator: int) -> int:
    """Where the line ends, or -1 if there is more on it than separators."""
    while text[U(at)] == separator or text[U(at)] == _SPACE or text[U(at)] == _TAB:
        at += 1
    return at if text[U(at)] == _LF or text[U(at)] == _CR else -1


@_compiled
def _gather(text: Any, at: int, step: int, count: int, words: Any) -> None:
    for column in range(count):
        words[column] = _word(text, at + column * step)


@_compiled
def _even_row(
    text: Any, at: int, stop: int, separator: int, decimal: int, out: Any, words: Any, values: Any
) -> int:
    """Reads a row whose cells all have the form of its first. Where it ends, or else -1."""
    columns = len(out)
    first = point = at + (text[U(at)] == _MINUS or text[U(at)] == _PLUS)
    while _is_digit(text[U(point)]):
        point += 1
    last = point + (text[U(point)] == decimal)
    while _is_digit(text[U(last)]):
        last += 1
    scaled = _exponent(_word(text, last - 4)) > 0
    following = last + 4 * scaled
    separators = 0
    while text[U(following)] == separator or text[U(following)] == _SPACE:
        separators += text[U(following)] == separator
        following += 1
    step = following - at
    end = last + 4 * scaled + (columns - 1) * step
    is_parted = separators == 1 or (separators > 1 and separator == _SPACE)
    if not (is_parted and 0 < point - first < 8 and end <= stop):
        return -1
    line_end = _line_end(text, end, separator)
    if line_end < 0:
        return -1
    unlike = False
    for place in range(end - following):
        one, other = text[U(at + place)], text[U(following + place)]
        unlike |= (one != other) & (not (_is_digit(one) & _is_digit(other)))
    if unlike:
        return -1

    # The first word holds any decimal mark, and the digits before that move up into its place.
    length = last - first if last - first < 8 else 8
    unused = U(64 - 8 * length)
    before = _first_bytes(point - first)
    after = ~_first_bytes(point - first + 1)
    shift = U(8) if last > point else U(0)
    decimals = first + length - point - (last > point)
    _gather(text, first, step, columns, words)
    for column in range(columns):
        digits = words[column] ^ _ZEROS
        values[column] = _whole((((digits & before) << shift) | (digits & after)) << unused)
    if last - first > 8:
        _gather(text, first + 8, step, columns, words)
        kept = _first_bytes(last - first - 8)
        for column in range(columns):
            unlike |= (last - first > 16) & (values[column] < _FEWEST_LEADING)
            values[column] += 1e-8 * _whole((words[column] ^ _ZEROS) & kept)
    factor = _POWERS[U(99 - decimals)] * (-1.0 if text[U(at)] == _MINUS else 1.0)
    if scaled:
        # Neighbours nearly always share their exponent.
        known, power = U(0), 1.0
        for column in range(columns):
            word = _word(text, last - 4 + column * step)
            if word >> 32 != known:
                known, power = word >> 32, _exponent(word)
                unlike |= power != power
            values[column] *= power
    for column in range(columns):
        out[column] = factor * values[column]
    return -1 if unlike else line_end


@_compiled
def _take_apart(text: Any, columns: int, scratch: Any) -> None:
    """Leaves each cell as one word, by taking off its padding, exponent and later decimals."""
    ends, words, lengths, fractions, powers = scratch
    for column in range(columns):
        at, end = ends[column] + 1, ends[column + 1]
        at += np.int64(_trailing_zeros(_word(text, at) ^ _SPACES)) >> 3
        while end > at and text[U(end - 1)] == _SPACE:
            end -= 1
        # Without its sign, a mantissa of seven digits fits in a word.
        signed = ((text[U(at)] == _MINUS) | (text[U(at)] == _PLUS)) & _is_digit(text[U(at + 1)])
        power = 1.0 - 2.0 * (signed & (text[U(at)] == _MINUS))
        at += signed
        if text[U(end - 4)] | _LOWER_CASE == _E:
            power *= _exponent(_word(text, end - 8))
            end -= 4
        lengths[column], fractions[column], powers[column] = end - at, 0.0, power
        if end - at > 8:
            fractions[column] = _fraction(text, at + 8, end)
            end = at + 8
        words[column] = _word(text, end - 8)


@_compiled
def _convert(out: Any, decimal: int, is_apart: bool, scratch: Any) -> int:
    """Fills the row from its words. Counts the cells that are declined, and left as NaN."""
    ends, words, lengths, fractions, powers = scratch
    declined = 0
    for column in range(len(out)):
        if is_apart:
            length = lengths[column]
            value = _short_number(words[column], length, decimal, fractions[column])
            value *= powers[column]
        else:
            length = ends[column + 1] - ends[column] - 1
            value = _short_number(words[column], length, decimal, 0.0) if length <= 8 else np.nan
        out[column] = value
        declined += value != value
    return declined


def parse_rows(
    text: Any,
    at: int,
    stop: int,
    separator: int,
    decimal: int,
    labels: int,
    labelled_rows: bool,
    out: Any,
    scratch: Any,
) -> tuple[int, int]:
    """Fills ``out`` from ``text[at:stop]`` until it is full or a line is not a sound row.

    Returns the number of rows, and the start of the next line that is not empty (or ``stop``).
    A row begins with ``labels`` cells that are not pixels. Below the first row they are
    blank, unless ``labelled_rows``.
    ``text`` needs 16 bytes before ``at``, and a line feed at ``stop`` with 64 bytes after it.
    Each array of ``scratch`` is 65 longer than a row.
    """
    ends, words, _, values, _ = scratch
    rows, columns = out.shape
    is_apart = False
    for row in range(rows):
        line = _next_line(text, at, stop, separator)
        filled = labelled_rows or (row == 0 and not _MINUS <= text[U(line)] <= _NINE)
        first = _past_labels(text, line, separator, labels, filled) if line < stop else -1
        if first < 0:
            return row, line
        pixels = out[row]
        at = _even_row(text, first, stop, separator, decimal, pixels, words, values)
        if at >= 0:
            continue
        if _find_cells(text, first, separator, columns, ends, words) < columns:
            return row, line
        at = _line_end(text, ends[U(columns)], separator)
        if at < 0:
            return row, line
        declined = 0 if is_apart else _convert(pixels, decimal, False, scratch)
        # One row of long or padded cells foretells the rest.
        is_apart = is_apart or 8 * declined > columns
        if is_apart:
            _take_apart(text, columns, scratch)
            declined = _convert(pixels, decimal, True, scratch)
        for column in range(columns if declined else 0):
            if pixels[column] != pixels[column]:
                value = _any_number(text, ends[column] + 1, ends[column + 1], decimal)
                if value == np.inf:
                    return row, line
                pixels[column] = value
    return rows, _next_line(text, at, stop, separator)

"""The parser of rows of numbers, which dialect.py turns into machine code.

A frame's cells come in a few forms, such as ``-#.######e-02``, where only the digits marked # vary.
The first cell of a form is read a byte at a time, to learn where its digits are and what they are
worth. Any other is compared with that one in a single step, and its digits are taken eight at a
time. A row of one form throughout needs no search for its separators either.

Everything that is compiled stays in this file, because numba's cache watches no other.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, register_jitable

# Signed and unsigned words. numba mixes the two into floats, so each use says which it means.
S: Any = np.int64
U: Any = np.uint64
_LF, _CR, _TAB, _SPACE, _PLUS, _MINUS, _ZERO, _E = b"\n\r\t +-0e"
_LOWER_CASE = 0x20
_DIGITS, _LETTERS = U(0x0F0F0F0F0F0F0F0F), U(0x4040404040404040)
_POWERS = 10.0 ** np.arange(-99, 100)
_LARGEST = float(np.finfo(np.float32).max)
_NAN, _NA, _INF, _INFINITY = (int.from_bytes(w) for w in (b"nan", b"na", b"inf", b"infinity"))

# The bytes of a cell and its separator that a form can cover.
_WIDTH = 32
# A form is 16 words. Four hold the least that each byte may be, and four how far above that. The
# rest: where its digits start; masks for those before the mark, after it and past the eighth;
# their worth; and the length of its exponent.
_LEAST, _LEEWAY, _START, _BEFORE, _AFTER, _LATER, _WORTH, _EXPONENT = map(U, (0, 4, *range(8, 14)))
_FORM, _STEP = 16, U(14)
# Forms are kept in a hash table, each within a few slots of its own. The last is for even rows.
_SLOT_BITS, _PROBES = 7, 4
_EVEN = U(_FORM * (2**_SLOT_BITS + _PROBES))

SIGNATURE = types.UniTuple(types.int64, 2)(
    types.uint8[::1],
    *[types.int64] * 5,
    types.boolean,
    types.float32[:, ::1],
    types.uint64[:, ::1],
)

# Their annotations describe how they are defined, not how they are called.
_intrinsic: Any = intrinsic
_trailing_zeros: Any = trailing_zeros
_compiled = register_jitable(_nrt=False, forceinline=True)
# Called seldom, and kept out of the loops so as to leave them their registers.
_seldom = register_jitable(_nrt=False)


def _vector(context: Any, builder: Any, array_type: Any, array: Any, at: Any, kind: Any) -> Any:
    """Points at a vector in an array, which NUMBA_BOUNDSCHECK covers like any other item."""
    items = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        count = kind.count * kind.element.width // array_type.dtype.bitwidth
        for index in (at, builder.add(at, at.type(count - 1))):
            cgutils.do_boundscheck(context, builder, index, items.nitems)
    return builder.bitcast(builder.gep(items.data, [at]), kind.as_pointer())


def _bytes(context: Any, builder: Any, array_type: Any, array: Any, at: Any, size: int) -> Any:
    kind = ir.VectorType(ir.IntType(8), size)
    return builder.load(_vector(context, builder, array_type, array, at, kind), align=1)


def _bits(builder: Any, flags: Any) -> Any:
    """A vector of flags as one word, the first of them lowest. LLVM picks the instructions."""
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), ir.IntType(64))


@_intrinsic
def _word(typing: Any, text: Any, at: Any) -> Any:
    """Eight bytes as one integer, the first of them lowest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(_bytes(context, builder, text, args[0], args[1], 8), ir.IntType(64))

    return types.uint64(text, types.int64), generate


@_intrinsic
def _places(typing: Any, text: Any, at: Any, least: Any, leeway: Any) -> Any:
    """A bit for each of the next 64 bytes that is ``least``, or up to ``leeway`` above it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block = _bytes(context, builder, text, args[0], args[1], 64)
        first, everywhere = ir.IntType(32)(0), ir.VectorType(ir.IntType(32), 64)(None)
        ones = (builder.insert_element(block.type(None), byte, first) for byte in args[2:])
        least, leeway = (builder.shuffle_vector(one, one, everywhere) for one in ones)
        return _bits(builder, builder.icmp_unsigned("<=", builder.sub(block, least), leeway))

    return types.uint64(text, types.int64, types.uint8, types.uint8), generate


@_intrinsic
def _count_bits(typing: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda context, builder, _, args: builder.ctpop(*args)


@_intrinsic
def _outline(typing: Any, text: Any, at: Any) -> Any:
    """A bit for each of the next 32 bytes that sorts before the digits, plus one for a minus."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block = _bytes(context, builder, text, args[0], args[1], _WIDTH)
        marks = builder.icmp_signed("<", block, block.type(_ZERO))
        minuses = builder.icmp_signed("==", block, block.type(_MINUS))
        return builder.add(_bits(builder, marks), _bits(builder, minuses))

    return types.uint64(text, types.int64), generate


@_intrinsic
def _misfits(typing: Any, text: Any, at: Any, forms: Any, slot: Any) -> Any:
    """A bit for each of the next 32 bytes that a form does not allow."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        least, leeway = (
            _bytes(context, builder, forms, args[2], builder.add(args[3], args[3].type(n)), _WIDTH)
            for n in (int(_LEAST), int(_LEEWAY))
        )
        above = builder.sub(_bytes(context, builder, text, args[0], args[1], _WIDTH), least)
        return _bits(builder, builder.icmp_unsigned(">", above, leeway))

    return types.uint64(text, types.int64, forms, types.uint64), generate


@_intrinsic
def _add_up(typing: Any, words: Any, at: Any) -> Any:
    """Replaces eight words, each a digit a byte, with their numbers as float64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        eight = ir.VectorType(ir.IntType(64), 8)
        place = _vector(context, builder, words, args[0], args[1], eight)
        digits = builder.load(place, align=8)
        # One product adds each half of a lane, times its worth, into the upper half.
        for half, worth in ((8, 10), (16, 100)):
            kind = ir.VectorType(ir.IntType(2 * half), 256 // half)
            product = builder.mul(builder.bitcast(digits, kind), kind((worth << half) + 1))
            digits = builder.lshr(product, kind(half))
        lanes = ir.VectorType(ir.IntType(32), 8)
        high, low = (
            builder.shuffle_vector(digits, digits, lanes([*range(n, 16, 2)])) for n in (0, 1)
        )
        numbers = builder.add(builder.mul(high, lanes(10_000)), low)
        numbers = builder.sitofp(numbers, ir.VectorType(ir.DoubleType(), 8))
        builder.store(numbers, builder.bitcast(place, numbers.type.as_pointer()), align=8)

    return types.void(words, types.int64), generate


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
def _line_end(text: Any, at: int, separator: int) -> int:
    """Where the line ends, or -1 if there is more on it than separators."""
    while text[U(at)] == separator or text[U(at)] == _SPACE or text[U(at)] == _TAB:
        at += 1
    return at if text[U(at)] == _LF or text[U(at)] == _CR else -1


@_compiled
def _find_cells(text: Any, at: int, separator: int, columns: int, ends: Any) -> int:
    """Notes where each cell ends, after where the first starts. Counts them, up to about a row."""
    ends[0] = at - 1
    count = U(0)
    while True:
        marks = _places(text, at, separator, 0)
        if separator == _SPACE:
            marks &= ~(marks << U(1) | U(text[U(at - 1)] == _SPACE))
        # One range is far quicker than two bytes. `_line_end` refuses the two between them.
        line_ends = _places(text, at, _LF, _CR - _LF)
        first = line_ends & (U(0) - line_ends)
        marks = (marks & (first - U(1))) | first
        place, count = count, count + _count_bits(marks)
        while marks:
            # Six at a time, needed or not, so that the processor can foresee the loop's end.
            for _ in range(6):
                place += U(1)
                ends[place] = U(at) + _trailing_zeros(marks)
                marks &= marks - U(1)
        if first or S(count) >= columns:
            return S(count)
        at += 64


@_compiled
def _past_digits(text: Any, at: int) -> int:
    while np.uint8(text[U(at)] - _ZERO) <= np.uint8(9):
        at += 1
    return at


@_seldom
def _parts(text: Any, at: int, end: int, decimal: int) -> Any:
    """Where a cell's digits start, reach the mark and stop; its end less padding; its sign and
    exponent. The sign is 0 unless it is a number."""
    while at < end and (text[U(at)] == _SPACE or text[U(at)] == _TAB):
        at += 1
    while at < end and (text[U(end - 1)] == _SPACE or text[U(end - 1)] == _TAB):
        end -= 1
    sign = -1 if text[U(at)] == _MINUS else 1
    first = at + (text[U(at)] == _MINUS or text[U(at)] == _PLUS)
    point = _past_digits(text, first)
    last = _past_digits(text, point + 1) if point < end and text[U(point)] == decimal else point
    is_number, exponent = first < end and last - first > (last > point), 0
    if is_number and last < end:
        after = text[U(last + 1)]
        at = last + 1 + (after == _MINUS or after == _PLUS)  # noqa: SIM109
        is_number = text[U(last)] | _LOWER_CASE == _E and at < end == _past_digits(text, at)
        for place in range(at, end):
            exponent = min(exponent * 10 + S(text[U(place)]) - _ZERO, 99_999)
        exponent *= -1 if after == _MINUS else 1
    return first, point, last, end, sign * is_number, exponent


@_seldom
def _any_number(text: Any, at: int, end: int, decimal: int) -> float:
    """A cell's number, NaN where it says so or says infinity, and infinity where it is wrong."""
    first, point, last, end, sign, power = _parts(text, at, end, decimal)
    if not sign:
        name: Any = 0
        for place in range(first, end if end - first <= 8 else first):
            name = (name << 8) | S(text[U(place)]) | _LOWER_CASE
        missing = (name == _NAN) | (name == _NA) | (name == _INF) | (name == _INFINITY)
        return np.nan if missing else np.inf
    mantissa: Any = 0
    for place in range(first, last):
        if mantissa >= 100_000_000_000_000_000:
            power += place < point
        elif place != point:
            mantissa = mantissa * 10 + S(text[U(place)]) - _ZERO
            power -= place > point
    value = mantissa * _POWERS[U(99 + max(-99, min(power, 99)))]
    return sign * value if value <= _LARGEST else np.inf


@_compiled
def _first_bits(count: int) -> Any:
    return (U(1) << U(max(count, 0))) - U(1) if count < 64 else ~U(0)


@_compiled
def _float(word: Any) -> float:
    return U(word).view(np.float64)


@_seldom
def _learn(text: Any, at: int, end: int, following: int, decimal: int, form: Any) -> None:
    """Notes the form of a cell, and of what parts it from the following one.

    It is worth NaN if its cells have to be read a byte at a time.
    """
    first, point, last, stop, sign, exponent = _parts(text, at, end, decimal)
    whole, digits = point - first, last - first - (last > point)
    # Eight digits under 1e30 cannot overflow float32.
    is_plain = sign and following - at <= _WIDTH and whole <= 8 and abs(exponent) < 30
    form[:] = 0
    for place in range(at, at + _WIDTH):
        least, leeway = text[U(place)], 0
        if place >= following:
            leeway = 255
        elif first <= place < last and place != point:
            least, leeway = _ZERO, 9
        word, shift = U(place - at) >> U(3), U(8 * (place - at)) & U(63)
        form[_LEAST + word] |= U(least) << shift
        form[_LEEWAY + word] |= U(leeway) << shift
    form[_WORTH] = np.float64(np.nan).view(U)
    if is_plain:
        first_eight = _first_bits(8 * digits) & _DIGITS
        form[_START], form[_EXPONENT] = first - at, stop - last
        form[_BEFORE] = first_eight & _first_bits(8 * whole)
        form[_AFTER] = first_eight & ~_first_bits(8 * whole)
        form[_LATER] = _first_bits(8 * (digits - 8)) & _DIGITS
        form[_WORTH] = np.float64(sign * _POWERS[U(99 + exponent + whole - 8)]).view(U)


@_compiled
def _convert(out: Any, scratch: Any, is_long: bool) -> int:
    """Fills a row from its cells' digits and worths. Counts the cells that are left as NaN."""
    words, later, worths = scratch[2], scratch[3], scratch[4]
    for column in range(0, len(out), 8):
        _add_up(words, column)
    for column in range(0, len(out) if is_long else 0, 8):
        _add_up(later, column)
    declined = np.int32(0)
    for column in range(len(out)):
        number = _float(words[column])
        if is_long:
            # After so many leading zeros, digits past the sixteenth could matter.
            number = number + 1e-8 * _float(later[column]) if number >= 10 else np.nan
        # In float64 these roundings are too small to move the float32 of a seven-digit number.
        out[column] = number * _float(worths[column])
        declined = np.int32(declined + np.int32(out[column] != out[column]))
    return int(declined)


@_compiled
def _even_row(
    text: Any, at: int, stop: int, separator: int, decimal: int, out: Any, scratch: Any
) -> int:
    """Reads a row whose cells all have the form of its first. Where it ends, or else -1."""
    forms, words, later, worths = scratch[0], scratch[2], scratch[3], scratch[4]
    end = at + S(_trailing_zeros(_places(text, at, separator, 0)))
    following = min(end + 1, stop)
    while text[U(following)] == _SPACE:
        following += 1
    step, columns = following - at, len(out)
    row_end = end + (columns - 1) * step
    line_end = _line_end(text, row_end, separator) if end < row_end <= stop else -1
    if line_end < 0 or step > _WIDTH:
        return -1
    if _misfits(text, at, forms, _EVEN) or step != forms[_EVEN + _STEP]:
        _learn(text, at, end, following, decimal, forms[_EVEN : _EVEN + U(_FORM)])
        forms[_EVEN + _STEP] = step
    # The last cell has no separator.
    misfits = _misfits(text, row_end - end + at, forms, _EVEN) & _first_bits(end - at)
    for column in range(columns - 1):
        misfits |= _misfits(text, at + column * step, forms, _EVEN)
    if misfits:
        return -1
    first, kept = at + S(forms[_EVEN + _START]), forms[_EVEN + _LATER]
    before, after = forms[_EVEN + _BEFORE], forms[_EVEN + _AFTER]
    for column in range(columns):
        place = first + column * step
        words[column] = _word(text, place) & before | _word(text, place + 1) & after
    for column in range(columns if kept else 0):
        later[column] = _word(text, first + 9 + column * step) & kept
    worths[:columns] = forms[_EVEN + _WORTH]
    return -1 if _convert(out, scratch, kept != 0) else line_end


@_seldom
def _find_form(text: Any, at: int, end: int, decimal: int, forms: Any, slot: Any) -> Any:
    """The slot of a cell's form, from this one on. A new one takes the first free, or the last."""
    for probe in range(_PROBES):
        if not _misfits(text, at, forms, slot):
            return slot
        if not forms[slot + _LEAST] or probe == _PROBES - 1:
            break
        slot += U(_FORM)
    _learn(text, at, end, end + 1, decimal, forms[slot : slot + U(_FORM)])
    return slot


@_compiled
def _uneven_row(text: Any, decimal: int, out: Any, scratch: Any, tail: Any, is_long: bool) -> Any:
    """Reads cells whose ends are known, and counts those that it leaves as NaN.

    ``tail`` masks the end of a cell once any has had an exponent, and ``is_long`` is whether any
    has had over eight digits. It returns both.
    """
    forms, ends, words, later, worths = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    # Only a guess at each slot. Apart from the next loop, so that neither waits on a long chain.
    for column in range(len(out)):
        at, end = S(ends[column]) + 1, S(ends[column + 1])
        key = (_outline(text, at) * U(2) + U(1)) << (U(at - end - 1) & U(63))
        last = _word(text, end - 8) & tail
        # An exponent's digits belong to the form. Other digits would scatter it over the table.
        exponent = last if last & _LETTERS else U(0)
        key = (key >> U(_WIDTH - 1) ^ exponent) * U(0x9E3779B97F4A7C15)
        words[column] = (key >> U(64 - _SLOT_BITS)) * U(_FORM)
    for column in range(len(out)):
        at, slot = S(ends[column]) + 1, words[column]
        if _misfits(text, at, forms, slot):
            slot = _find_form(text, at, S(ends[column + 1]), decimal, forms, slot)
            tail |= U(0xFFFFFFFF << 32) if forms[slot + _EXPONENT] else U(0)
            if forms[slot + _LATER] and not is_long:
                later[:column], is_long = 0, True
        first = at + S(forms[slot + _START])
        before, after = forms[slot + _BEFORE], forms[slot + _AFTER]
        words[column] = _word(text, first) & before | _word(text, first + 1) & after
        worths[column] = forms[slot + _WORTH]
        if is_long:
            later[column] = _word(text, first + 9) & forms[slot + _LATER]
    return _convert(out, scratch, is_long), tail, is_long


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
    ``scratch`` has five rows of 4,096 words or more, each 72 longer than a row of ``out``.
    """
    forms, ends = scratch[0], scratch[1]
    # A free slot fits only bytes of zero, and sends those to be refused.
    forms[: _EVEN + U(_FORM)] = 0
    forms[_WORTH : _EVEN + U(_FORM) : _FORM] = np.float64(np.nan).view(U)
    rows, columns = out.shape
    tail, is_long = U(0), False
    for row in range(rows):
        line = _next_line(text, at, stop, separator)
        filled = labelled_rows or (row == 0 and not _MINUS <= text[U(line)] <= _ZERO + 9)
        first = _past_labels(text, line, separator, labels, filled) if line < stop else -1
        if first < 0:
            return row, line
        pixels = out[row]
        at = _even_row(text, first, stop, separator, decimal, pixels, scratch)
        if at >= 0:
            continue
        if _find_cells(text, first, separator, columns, ends) < columns:
            return row, line
        at = _line_end(text, S(ends[U(columns)]), separator)
        if at < 0:
            return row, line
        declined, tail, is_long = _uneven_row(text, decimal, pixels, scratch, tail, is_long)
        for column in range(columns if declined else 0):
            if pixels[column] != pixels[column]:
                cell = S(ends[column]) + 1, S(ends[column + 1])
                value = _any_number(text, cell[0], cell[1], decimal)
                if value == np.inf:
                    return row, line
                pixels[column] = value
    return rows, _next_line(text, at, stop, separator)

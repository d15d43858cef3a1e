"""Reads chunks of CSV frames whose dialect is known. Nearly all of a run's time is spent here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Pixels
from irpipe.errors import InputError
from irpipe.readers.frames.camera_range import MARKS
from irpipe.readers.frames.csv.buffer import Buffer, Span
from irpipe.readers.frames.csv.dialect import Dialect, split_header
from irpipe.readers.frames.csv.header import Header, read_header
from irpipe.readers.frames.csv.survey import last_number_is_cut, survey
from irpipe.readers.frames.overrides import Overrides
from irpipe.readers.frames.recording import Chunk, room_for
from irpipe.readers.frames.units import UNIT_NAMES, Unit, frame_problem, to_celsius


@dataclass(frozen=True)
class Form:
    """How most frames of a recording are written."""

    encoding: str
    dialect: Dialect
    shape: tuple[int, int]
    size: int
    ends_in_newline: bool
    has_detail: bool
    header: Header
    # What the top of a stack says of all its frames; None for a file a frame.
    stack_header: Header | None
    # The user's word, which overrides the header's.
    overrides: Overrides


def read_chunk(form: Form, spans: Sequence[Span], out: Pixels | None = None) -> Chunk:
    pixels = room_for(len(spans), form.shape, out)
    buffer = Buffer(form.size + form.size // 4)
    problems = {}
    for place, span in enumerate(spans):
        try:
            header = _read_frame(form, span, buffer, pixels[place])
            unit = _unit(form, header, span)
            form.overrides.rescale(pixels[place])
            if problem := frame_problem(pixels[place], unit, form.has_detail):
                raise InputError(f"{span.name}: {problem}")
            to_celsius(pixels[place], unit or "C")
        except InputError as error:
            pixels[place] = np.nan
            problems[place] = str(error)
    return pixels, problems


def _read_frame(form: Form, span: Span, buffer: Buffer, out: Pixels) -> Header | None:
    """Fills ``out``, and returns the frame's own header if it has one."""
    most = 8 * form.size + 100_000
    buffer.load(span, form.encoding, form.dialect, most)
    if last_number_is_cut(buffer, form.dialect, form.ends_in_newline):
        survey(span, _stack_encoding(form), most)
        raise InputError(f"{span.name}: its last line stops short. Export the frame again.")
    whole = (len(out), buffer.stop)
    # Most frames begin with a row, and need no search for one.
    if not form.dialect.numbered_columns and buffer.parse(buffer.start, form.dialect, out) == whole:
        return None
    lines, first = split_header(buffer.content, buffer.start, buffer.stop, form.dialect)
    if first > buffer.start and buffer.parse(first, form.dialect, out) == whole:
        return read_header(lines)

    # It is damaged, or has notes at its foot, or was saved again in another way.
    odd = survey(span, _stack_encoding(form), most)
    if odd.pixels.shape != form.shape:
        raise InputError(
            f"{span.name}: it has {odd.pixels.shape[0]} rows of {odd.pixels.shape[1]} values, but "
            f"other frames have {form.shape[0]} rows of {form.shape[1]}. Export the frame again."
        )
    out[:] = odd.pixels
    return odd.header


def _stack_encoding(form: Form) -> str | None:
    # Only the top of a stack has a byte-order mark.
    return None if form.stack_header is None else form.encoding


def _unit(form: Form, header: Header | None, span: Span) -> Unit | None:
    """The unit of one frame, if anything gives it. A frame that would be misread is refused."""
    usual, given = form.header, form.overrides.unit
    own = header or Header()
    if form.stack_header is not None:
        own = own.under(form.stack_header)
    if own.other_unit:
        raise InputError(f"{span.name}: it holds {own.other_unit}, not temperatures.")
    for name, value in own.camera.items():
        if name in MARKS:
            continue
        # Wide enough for the same setting rounded in another unit.
        if abs(value - usual.camera.get(name, value)) > (0.06 if value > 1 else 0.006):
            raise InputError(
                f"{span.name}: it was exported with {name} {value:g}, but other frames with "
                f"{usual.camera[name]:g}. Export them all with the same settings."
            )
    if own.unit == usual.unit or (own.unit is None and given):
        return given or own.unit
    if own.unit is None:
        raise InputError(f"{span.name}: it does not give its unit, as other frames do.")
    if given not in (None, usual.unit, own.unit):
        raise InputError(f"{span.name}: it says {UNIT_NAMES[own.unit]}, unlike other frames.")
    return own.unit

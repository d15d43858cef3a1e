"""CSV frames as a recording: finds how most of them are written, then reads them all that way."""

import io
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe._common.limits import MAX_FRAME_SIDE, MAX_LOG_BYTES
from irpipe._common.words import counted, listed
from irpipe.errors import InputError, suggestion
from irpipe.readers.frames.camera_range import MARKS
from irpipe.readers.frames.clock import (
    believable,
    stamped_seconds,
    times_from,
    with_milliseconds,
)
from irpipe.readers.frames.csv.dialect import (
    Buffer,
    Dialect,
    Span,
    narrowed,
    split_header,
    unquoted,
)
from irpipe.readers.frames.csv.header import Header, read_header
from irpipe.readers.frames.csv.stacks import Stack, cut_frames, find_fold, find_stack
from irpipe.readers.frames.csv.survey import (
    Survey,
    holds_frame,
    last_number_is_cut,
    read_opening,
    survey,
)
from irpipe.readers.frames.names import SEVERAL_RECORDINGS, Series, gaps
from irpipe.readers.frames.recording import (
    Chunk,
    Overrides,
    ReadFailure,
    Recording,
    Unusable,
    read_each,
    reading,
    setting,
)
from irpipe.readers.frames.shapes import folded_wrongly, frames_in_one, shape_setting
from irpipe.readers.frames.units import (
    UNIT_NAMES,
    Unit,
    frame_problem,
    level_of,
    to_celsius,
    unit_problem,
    unit_source,
)
from irpipe.readers.frames.values import check_values, stated_problem
from irpipe.readers.tables.workbook import cells_as_json
from irpipe.readers.times import Stamp

_MARKS = {b",": "comma", b";": "semicolon", b"\t": "tab", b"|": "bar", b" ": "space", b".": "point"}
# Where in a recording to look for its usual form: the start, the middle, then ever finer.
_PLACES = [0.0, 0.5, 1.0] + [odd / n for n in (4, 8, 16, 32, 64) for odd in range(1, n, 2)]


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


def open_csv(series: Series, overrides: Overrides, is_workbook: bool = False) -> Recording:
    """A numbered series of CSV frames or workbooks, many frames in one file, or one frame."""
    sheet = None
    if is_workbook:
        sheet = Sheet(overrides.variable)
    prefix = f"{series.folder}{os.sep}"
    spans = [Span(prefix + name, convert=sheet) for name in series.names]
    failed: list[ReadFailure] = []
    try:
        spans, stack = _frame_spans(spans, overrides.shape)
        try:
            usual, span = _usual_frame(spans, stack, overrides, failed)
        except InputError:
            if stack or overrides.shape or not (stack := _under_headers(spans)):
                raise
            spans = stack.spans
            usual, span = _usual_frame(spans, stack, overrides, failed)
        warnings = _check_unit(usual, overrides, span) + _check_size(
            usual, span, overrides, len(spans)
        )
    except InputError as error:
        raise type(error)(f"{prefix}{error}") from error
    numbers = stack.numbers if stack else series.numbers
    form = Form(
        usual.encoding,
        usual.dialect,
        (usual.pixels.shape[0], usual.pixels.shape[1]),
        usual.size,
        usual.ends_in_newline and stack is None,
        usual.has_detail,
        usual.header,
        stack.header if stack else None,
        overrides,
    )
    times_s, started, source = series.times_s, series.started, "the files' names"
    if clocks := _clocks(form, spans, stack, failed):
        carried, moment, remarks = _frame_times(*clocks, spans, numbers)
        if carried is not None:
            times_s, started, source = carried, moment, "the frames' own stamps"
        warnings += remarks
    warnings += gaps(series.selector, numbers) + stack.warnings if stack else series.gaps()
    return Recording(
        series.files[0] if len(series.names) == 1 else series.folder,
        form.shape,
        numbers,
        lambda index: spans[index].name,
        lambda indices: partial(read_chunk, form, [spans[index] for index in indices]),
        series.files,
        times_s,
        started,
        dict(usual.header.camera),
        tuple(warnings),
        overrides.unit or usual.header.unit or "C",
        format="workbook" if is_workbook else _in_words(usual, span),
        time_source=source,
        unit_source=unit_source(overrides.scale_K, overrides.unit, usual.header.unit),
        states_unit=usual.header.unit is not None,
        has_failed_reads=bool(failed),
    )


def _frame_spans(
    files: list[Span], shape: tuple[int, int] | None
) -> tuple[list[Span], Stack | None]:
    """Where each frame's text is, and the stack if they share a file."""
    stack = find_stack(files[0]) if len(files) == 1 else None
    spans = stack.spans if stack else files
    if shape is None:
        return spans, stack
    sample = spans[len(spans) // 2]
    opening = read_opening(sample, stack.encoding if stack else None, is_shaped=True)
    fold = find_fold(sample, opening, shape)
    if stack is None:
        stack = cut_frames(sample, opening, fold, shape[0] * shape[1] // fold.width)
        if stack and len(files) > 1:
            raise InputError(f"{sample.name}: {SEVERAL_RECORDINGS}")
        spans = stack.spans if stack else files
    if fold.width == shape[1] == opening.dialect.columns:
        return spans, stack
    fold = replace(fold, convert=sample.convert)
    # What comes out of a fold has a byte for each digit.
    return [s._replace(convert=fold) for s in spans], stack and replace(stack, encoding="utf-8")


def _under_headers(files: list[Span]) -> Stack | None:
    """The frames of a lone file that is not one frame, if a header recurs above each."""
    if len(files) == 1:
        with suppress(InputError):
            opening = read_opening(files[0])
            if opening.header and opening.dialect.columns <= MAX_FRAME_SIDE:
                return cut_frames(files[0], opening, None, None)
    return None


def _in_words(usual: Survey, span: Span) -> str:
    if span.convert:
        return "text, cut into frames by frames.shape"
    dialect = usual.dialect
    words = [
        f"text ({usual.encoding})",
        f"{_MARKS[dialect.separator]}s between values",
        f"decimal {_MARKS[dialect.decimal]}",
        f"{counted(usual.header_lines, 'line')} of header" * bool(usual.header_lines),
        f"{counted(dialect.labels, 'column')} of labels" * bool(dialect.labels),
    ]
    return ", ".join(filter(None, words))


def _usual_frame(
    spans: Sequence[Span], stack: Stack | None, overrides: Overrides, failed: list[ReadFailure]
) -> tuple[Survey, Span]:
    """A frame like most others. Frames are surveyed until one form leads by two.

    Reads that fail are added to ``failed``.
    """
    alike: dict[object, list[tuple[Survey, Span]]] = defaultdict(list)
    refusals = []
    for index in dict.fromkeys(round(place * (len(spans) - 1)) for place in _PLACES):
        try:
            with reading(spans[index].name):
                frame = survey(spans[index], stack.encoding if stack else None)
        except InputError as error:
            failed += [error] if isinstance(error, ReadFailure) else []
            refusals.append(str(error))
            continue
        header = frame.header.under(stack.header) if stack else frame.header
        overrides.rescale(frame.pixels)
        problem = unit_problem(level_of(frame.pixels), overrides.unit or header.unit)
        said = header.unit, header.other_unit, tuple(header.camera.items()), header.stamp is None
        key = frame.pixels.shape, frame.dialect, frame.encoding, frame.has_detail, said, problem
        alike[key].append((replace(frame, header=header), spans[index]))
        votes = [0, *sorted(map(len, alike.values()))]
        if votes[-1] - votes[-2] == 2 or sum(votes) == 9:
            break
    if not alike:
        kinds = [re.sub(r"\d+", "", refusal) for refusal in refusals]
        commonest = refusals[kinds.index(max(kinds, key=kinds.count))]
        others = f" None of the {len(refusals)} frames tried could be read." * (len(spans) > 1)
        raise (ReadFailure if failed else InputError)(f"{commonest}{others}")
    # In a tie, the smaller frame is the likelier to have been cut short.
    winners = max(alike.values(), key=lambda group: (len(group), group[0][0].pixels.size))
    return max(winners, key=lambda entry: entry[0].ends_in_newline)


def _check_unit(usual: Survey, overrides: Overrides, span: Span) -> list[str]:
    try:
        return check_values(usual.pixels, usual.header.unit_words, overrides, span.name)
    except Unusable as error:
        raise InputError(f"{span.name}: {error}") from error


def _check_size(usual: Survey, span: Span, overrides: Overrides, frames: int) -> list[str]:
    """Refuses a column that cannot be pixels, and warns of a size that is in doubt."""
    pixels, header = usual.pixels, usual.header
    rows, columns = pixels.shape
    for column in (0, 1, columns - 1) if columns > 2 else ():
        # No camera reads a hundred times what it reads in the rest of the picture, row after row.
        if (pixels[:, column] > max(10_000, 100 * level_of(pixels))).all():
            raise InputError(
                f"{span.name}: column {column + 1} holds values such as {pixels[0, column]:.5g}, "
                f"so it is a clock or a counter. If each row is a frame, give {shape_setting()}."
            )
    height, width = header.height or rows, header.width or columns
    # A bare line of two numbers does not say which is the width.
    if sorted((height, width)) != sorted((rows, columns)):
        are_whole = rows * columns % (height * width) == 0
        mend = f" If it is whole frames, give {shape_setting((height, width))}." * are_whole
        return [
            f"The header of {span.name} says {width} x {height} pixels, but it holds {columns} x "
            f"{rows}. It may have been cut down; the pixels that are there were used.{mend}"
        ]
    if overrides.shape:
        doubt = folded_wrongly(pixels)
    else:
        doubt = None if header.height else frames_in_one(pixels, is_alone=frames == 1)
    return [f"{span.name} {doubt}"] if doubt else []


def _clocks(
    form: Form, spans: Sequence[Span], stack: Stack | None, failed: list[ReadFailure]
) -> tuple[list[Stamp | None], Array] | None:
    """Each frame's stamp, and its seconds on one clock. None where frames carry no times."""
    if stack and stack.stamps:
        return stack.stamps, stamped_seconds(stack.stamps)
    if form.header.stamp is None and form.header.milliseconds is None:
        return None
    headers = [_header(form, span, failed) for span in spans]
    stamps = [header.stamp for header in headers]
    counts = np.array([header.milliseconds for header in headers], float)
    return stamps, with_milliseconds(stamped_seconds(stamps), counts)


def _frame_times(
    stamps: list[Stamp | None], seconds: Array, spans: Sequence[Span], numbers: Indices
) -> tuple[Array | None, datetime | None, list[str]]:
    """Seconds since the first frame, its date, and any warning."""
    sound = believable(seconds, numbers)
    first = int(sound.argmax())
    stamp = stamps[first]
    if len(spans) == 1:
        return np.zeros(1), stamp and stamp.moment(0), []
    steps = np.diff(seconds[np.isfinite(seconds)])
    # Times in whole seconds, or the recording's start on every frame, do not time the frames.
    if sound.sum() < 2 or np.sum(steps == 0) > max(1, len(steps) / 5):
        return None, None, []
    times_s = times_from(seconds, numbers, sound)
    names = [spans[index].name for index in np.flatnonzero(~sound).tolist()]
    remark = f"The time is missing or wrong in {listed(names)}, so the frame number gave it."
    return times_s, stamp and stamp.moment(-float(times_s[first])), [remark] * bool(names)


def _header(form: Form, span: Span, failed: list[ReadFailure]) -> Header:
    for most in (1024, 16_384, 262_144):
        try:
            content = span.read(most)
        except InputError as error:
            failed += [error] if isinstance(error, ReadFailure) else []
            break
        head = unquoted(narrowed(content, form.encoding), form.dialect)
        lines, first = split_header(head, 0, len(head), form.dialect)
        if first < len(head) or len(content) < most:
            # The last line of a file that was cut may be half a time.
            return read_header(lines if first < len(head) else lines[:-1])
    return Header()


def read_chunk(form: Form, spans: Sequence[Span]) -> Chunk:
    buffer = Buffer(form.size + form.size // 4)

    def fill(span: Span, frame: Pixels) -> None:
        unit = _unit(form, _read_frame(form, span, buffer, frame), span)
        form.overrides.rescale(frame)
        if problem := frame_problem(frame, unit, form.has_detail):
            raise InputError(f"{span.name}: {problem}")
        to_celsius(frame, unit or "C")

    return read_each(spans, form.shape, fill)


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
    if own.other_unit and (problem := stated_problem(own.unit_words, form.overrides)):
        raise InputError(f"{span.name}: {problem}")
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


@dataclass(frozen=True)
class Sheet:
    """Gives the sheet of that name, or else the only one that holds a frame."""

    name: str | None = None

    def __call__(self, span: Span) -> bytes:
        texts, found = _as_frames(span.file, Path(span.file).stat().st_mtime_ns)
        if self.name is not None and self.name not in texts:
            raise InputError(
                f"{span.name}: it has no sheet {self.name!r}. {suggestion(self.name, texts)}"
            )
        if self.name is None and len(found) > 1:
            raise InputError(
                f"{span.name}: the sheets {listed(found)} each hold a frame. Choose one, as in "
                f"{setting('variable', found[0])}."
            )
        name = self.name or next(iter(found or texts), "")
        return texts.get(name, b"")[span.start :][: span.length]


# Opening a frame looks at it several times, and each reading starts a process.
@lru_cache(maxsize=4)
def _as_frames(file: str, changed_ns: int) -> tuple[dict[str, bytes], list[str]]:
    """Each sheet's text, and the names of those that begin like a frame."""
    path, lines = Path(file), defaultdict(list)
    if path.stat().st_size > MAX_LOG_BYTES:
        raise InputError(
            f"{path.name}: over {MAX_LOG_BYTES // 10**6} MB, the limit for a workbook."
        )
    rows = map(json.loads, io.BytesIO(cells_as_json(Path(path.name), path.read_bytes())))
    for sheet, _, cells in rows:
        lines[sheet].append("\t".join(cells).encode(errors="replace") + b"\n")
    texts = {sheet: b"".join(own) for sheet, own in lines.items()}
    return texts, [sheet for sheet, text in texts.items() if _is_frame(file, text)]


def _is_frame(file: str, text: bytes) -> bool:
    return holds_frame(Span(file, convert=lambda _: text))


def holds_frames(files: Sequence[Path]) -> bool:
    """Whether any sheet of these workbooks does. Raises ReadFailure where that cannot be told."""
    failed: list[ReadFailure] = []
    for file in files:
        with _noting(failed), reading(file):
            if _as_frames(str(file), file.stat().st_mtime_ns)[1]:
                return True
    if failed:
        raise failed[0]
    return False


@contextmanager
def _noting(failed: list[ReadFailure]) -> Iterator[None]:
    """Passes over a refusal, and adds it to ``failed`` if the file may be sound."""
    try:
        yield
    except InputError as error:
        failed += [error] if isinstance(error, ReadFailure) else []

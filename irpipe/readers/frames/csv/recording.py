"""CSV frames as a recording: finds how most of them are written, then reads them all that way."""

import io
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Pixels
from irpipe._common.limits import MAX_FRAME_SIDE, MAX_LOG_BYTES
from irpipe._common.words import counted, listed
from irpipe.errors import InputError, suggestion
from irpipe.readers.frames.camera_range import MARKS
from irpipe.readers.frames.csv.dialect import Buffer, Dialect, Span
from irpipe.readers.frames.csv.header import Header, read_header
from irpipe.readers.frames.csv.stacks import Stack, cut_frames, find_fold, find_stack
from irpipe.readers.frames.csv.survey import (
    Form,
    holds_frame,
    last_number_is_cut,
    read_opening,
    survey,
)
from irpipe.readers.frames.recording import (
    Chunk,
    Overrides,
    ReadFailure,
    Recording,
    Unit,
    Unusable,
    read_each,
    reading,
    setting,
)
from irpipe.readers.frames.series import SEVERAL_RECORDINGS, Series, gaps, stamped_times
from irpipe.readers.frames.shapes import shape_setting, size_doubts
from irpipe.readers.frames.values import (
    UNIT_NAMES,
    check_values,
    frame_problem,
    level_of,
    stated_problem,
    to_celsius,
    unit_problem,
    unit_source,
)
from irpipe.readers.tables.workbook import cells_as_json

_MARKS = {b",": "comma", b";": "semicolon", b"\t": "tab", b"|": "bar", b" ": "space", b".": "point"}
# Where in a recording to look for its usual form: the start, the middle, then ever finer.
_PLACES = [0.0, 0.5, 1.0] + [odd / n for n in (4, 8, 16, 32, 64) for odd in range(1, n, 2)]

_Sample = tuple[Form, Pixels, Span]


def open_csv(series: Series, overrides: Overrides, is_workbook: bool = False) -> Recording:
    """A numbered series of CSV frames or workbooks, many frames in one file, or one frame."""
    prefix = f"{series.folder}{os.sep}"
    sheet = partial(_sheet_text, overrides.variable) if is_workbook else None
    files = Stack([Span(prefix + name, convert=sheet) for name in series.names], series.numbers)
    failed: list[ReadFailure] = []
    try:
        stack = _find_frames(files, overrides.shape)
        try:
            form, pixels, span = _usual_frame(stack, overrides, failed)
        except InputError:
            if stack.encoding or overrides.shape or not (headed := _under_headers(files.spans)):
                raise
            form, pixels, span = _usual_frame(stack := headed, overrides, failed)
        with reading(span.name):
            warnings = check_values(pixels, form.header.unit_words, overrides, span.name)
            warnings += _check_size(pixels, form.header, span.name, overrides, len(stack.spans))
    except InputError as error:
        raise type(error)(f"{prefix}{error}") from error
    times_s, started, source = series.times_s, series.started, "the files' names"
    headers = _timed_headers(form, stack, failed)
    counts = np.array([header.milliseconds for header in headers], float)
    if headers and (timed := stamped_times([h.stamp for h in headers], counts, stack.numbers)):
        (times_s, started, placed), source = timed, "the frames' own stamps"
        if names := listed(stack.spans[index].name for index in placed):
            warnings += [f"The time is missing or wrong in {names}, so the frame number gave it."]
    skips = gaps(series.selector, stack.numbers) if stack.encoding else series.gaps()
    reader = _Reader(form, stack.encoding, stack.header, overrides)
    return Recording(
        series.files[0] if len(series.names) == 1 else series.folder,
        form.shape,
        stack.numbers,
        lambda index: stack.spans[index].name,
        lambda indices: partial(reader, [stack.spans[index] for index in indices]),
        series.files,
        times_s,
        started,
        dict(form.header.camera),
        (*warnings, *skips, *stack.warnings),
        overrides.unit or form.header.unit or "C",
        format="workbook" if is_workbook else _in_words(form, span),
        time_source=source,
        unit_source=unit_source(overrides, form.header.unit),
        states_unit=form.header.unit is not None,
        has_failed_reads=bool(failed),
    )


def _find_frames(files: Stack, shape: tuple[int, int] | None) -> Stack:
    """The frames in these files: under labels, cut by their ``shape``, or else one in each."""
    stack = (len(files.spans) == 1 and find_stack(files.spans[0])) or files
    if shape is None:
        return stack
    sample = stack.spans[len(stack.spans) // 2]
    opening = read_opening(sample, stack.encoding, is_shaped=True)
    fold = find_fold(sample, opening, shape)
    if stack is files:
        stack = cut_frames(sample, opening, fold, shape[0] * shape[1] // fold.width) or files
        if stack is not files and len(files.spans) > 1:
            raise InputError(f"{sample.name}: {SEVERAL_RECORDINGS}")
    if fold.width == shape[1] == opening.dialect.columns:
        return stack
    # What comes out of a fold has a byte for each digit.
    spans = [span._replace(convert=fold) for span in stack.spans]
    return replace(stack, spans=spans, encoding=stack.encoding and "utf-8")


def _under_headers(files: list[Span]) -> Stack | None:
    """The frames of a lone file that is not one frame, if a header recurs above each."""
    if len(files) == 1:
        with suppress(InputError):
            opening = read_opening(files[0])
            if opening.header and opening.dialect.columns <= MAX_FRAME_SIDE:
                return cut_frames(files[0], opening, None, None)
    return None


def _in_words(usual: Form, span: Span) -> str:
    if span.convert:
        return "text, cut into frames by frames.shape"
    dialect = usual.dialect
    words = [
        f"text ({dialect.encoding})",
        f"{_MARKS[dialect.separator]}s between values",
        f"decimal {_MARKS[dialect.decimal]}",
        f"{counted(usual.header_lines, 'line')} of header" * bool(usual.header_lines),
        f"{counted(dialect.labels, 'column')} of labels" * bool(dialect.labels),
    ]
    return ", ".join(filter(None, words))


def _usual_frame(stack: Stack, overrides: Overrides, failed: list[ReadFailure]) -> _Sample:
    """A frame like most others. Frames are surveyed until one form leads by two.

    Reads that fail are added to ``failed``.
    """
    alike: dict[object, list[_Sample]] = defaultdict(list)
    spans, refusals = stack.spans, []
    for span in dict.fromkeys(spans[round(place * (len(spans) - 1))] for place in _PLACES):
        try:
            with reading(span.name):
                form, pixels = survey(span, stack.encoding)
        except InputError as error:
            failed += [error] if isinstance(error, ReadFailure) else []
            refusals.append(str(error))
            continue
        header = form.header.under(stack.header)
        overrides.rescale(pixels)
        problem = unit_problem(level_of(pixels), overrides.unit or header.unit)
        said = header.unit, header.other_unit, tuple(header.camera.items()), header.stamp is None
        key = form.shape, form.dialect, form.has_detail, said, problem
        alike[key].append((replace(form, header=header), pixels, span))
        votes = [0, *sorted(map(len, alike.values()))]
        if votes[-1] - votes[-2] == 2 or sum(votes) == 9:
            break
    if not alike:
        kinds = [re.sub(r"\d+", "", refusal) for refusal in refusals]
        commonest = refusals[kinds.index(max(kinds, key=kinds.count))]
        others = f" None of the {len(refusals)} frames tried could be read." * (len(spans) > 1)
        raise (ReadFailure if failed else InputError)(f"{commonest}{others}")
    # In a tie, the smaller frame is the likelier to have been cut short.
    winners = max(alike.values(), key=lambda group: (len(group), group[0][1].size))
    return max(winners, key=lambda entry: entry[0].ends_in_newline)


def _check_size(
    pixels: Pixels, header: Header, name: str, overrides: Overrides, frames: int
) -> list[str]:
    """Refuses a column that cannot be pixels, and warns of a size that is in doubt."""
    rows, columns = pixels.shape
    for column in (0, 1, columns - 1) if columns > 2 else ():
        # No camera reads a hundred times what it reads in the rest of the picture, row after row.
        if (pixels[:, column] > max(10_000, 100 * level_of(pixels))).all():
            raise Unusable(
                f"column {column + 1} holds values such as {pixels[0, column]:.5g}, "
                f"so it is a clock or a counter. If each row is a frame, give {shape_setting()}."
            )
    height, width = header.height or rows, header.width or columns
    # A bare line of two numbers does not say which is the width.
    if sorted((height, width)) != sorted((rows, columns)):
        are_whole = rows * columns % (height * width) == 0
        mend = f" If it is whole frames, give {shape_setting((height, width))}." * are_whole
        return [
            f"The header of {name} says {width} x {height} pixels, but it holds {columns} x "
            f"{rows}. It may have been cut down; the pixels that are there were used.{mend}"
        ]
    if header.height and not overrides.shape:
        return []
    return size_doubts(pixels, name, bool(overrides.shape), is_alone=frames == 1)


def _timed_headers(form: Form, stack: Stack, failed: list[ReadFailure]) -> list[Header]:
    """Each frame's header, if the frames carry times."""
    if stack.stamps:
        return [Header(stamp=stamp) for stamp in stack.stamps]
    is_timed = form.header.stamp is not None or form.header.milliseconds is not None
    return [_header(span, form.dialect, failed) for span in stack.spans] if is_timed else []


def _header(span: Span, dialect: Dialect, failed: list[ReadFailure]) -> Header:
    with _noting(failed):
        for most in (1024, 16_384, 262_144):
            head = dialect.plain(content := span.read(most))
            lines, first = dialect.split_header(head)
            if first < len(head) or len(content) < most:
                # The last line of a file that was cut may be half a time.
                return read_header(lines if first < len(head) else lines[:-1])
    return Header()


@dataclass(frozen=True)
class _Reader:
    """Reads a chunk of frames, most of which are written in the usual form."""

    usual: Form
    # Those of the file that the frames share, if they do.
    encoding: str | None
    top: Header
    # The user's word, which overrides the header's.
    overrides: Overrides

    def __call__(self, spans: Sequence[Span]) -> Chunk:
        buffer = Buffer(self.usual.size + self.usual.size // 4)
        return read_each(spans, self.usual.shape, partial(self._fill, buffer))

    def _fill(self, buffer: Buffer, span: Span, out: Pixels) -> None:
        unit = self._unit(self._parse(buffer, span, out).under(self.top))
        self.overrides.rescale(out)
        if problem := frame_problem(out, unit, self.usual.has_detail):
            raise Unusable(problem)
        to_celsius(out, unit or "C")

    def _parse(self, buffer: Buffer, span: Span, out: Pixels) -> Header:
        """Fills ``out``, and returns the frame's own header."""
        dialect, most = self.usual.dialect, 8 * self.usual.size + 100_000
        buffer.load(span, dialect, most)
        if last_number_is_cut(buffer, dialect, self.usual.ends_in_newline and not self.encoding):
            survey(span, self.encoding, most)
            raise Unusable("its last line stops short. Export the frame again.")
        whole = (len(out), buffer.stop)
        # Most frames begin with a row, and need no search for one.
        if not dialect.numbered_columns and buffer.parse(buffer.start, dialect, out) == whole:
            return Header()
        lines, first = dialect.split_header(buffer.content, buffer.start, buffer.stop)
        if first > buffer.start and buffer.parse(first, dialect, out) == whole:
            return read_header(lines)

        # It is damaged, or has notes at its foot, or was saved again in another way.
        odd, pixels = survey(span, self.encoding, most)
        if odd.shape != out.shape:
            raise Unusable(
                f"it has {odd.shape[0]} rows of {odd.shape[1]} values, but other frames have "
                f"{out.shape[0]} rows of {out.shape[1]}. Export the frame again."
            )
        out[:] = pixels
        return odd.header

    def _unit(self, own: Header) -> Unit | None:
        """The unit of one frame, if anything gives it. A frame that would be misread is refused."""
        usual, given = self.usual.header, self.overrides.unit
        if own.other_unit and (problem := stated_problem(own.unit_words, self.overrides)):
            raise Unusable(problem)
        for name, value in own.camera.items():
            # Wide enough for the same setting rounded in another unit.
            leeway = 0.06 if value > 1 else 0.006
            if name not in MARKS and abs(value - usual.camera.get(name, value)) > leeway:
                raise Unusable(
                    f"it was exported with {name} {value:g}, but other frames with "
                    f"{usual.camera[name]:g}. Export them all with the same settings."
                )
        if own.unit == usual.unit or (own.unit is None and given):
            return given or own.unit
        if own.unit is None:
            raise Unusable("it does not give its unit, as other frames do.")
        if given not in (None, usual.unit, own.unit):
            raise Unusable(f"it says {UNIT_NAMES[own.unit]}, unlike other frames.")
        return own.unit


def _sheet_text(name: str | None, span: Span) -> bytes:
    """The sheet of that name, or else the only one that holds a frame."""
    texts, found = _as_frames(span.file, Path(span.file).stat().st_mtime_ns)
    if name is not None and name not in texts:
        raise InputError(f"{span.name}: it has no sheet {name!r}. {suggestion(name, texts)}")
    if name is None and len(found) > 1:
        raise InputError(
            f"{span.name}: the sheets {listed(found)} each hold a frame. Choose one, as in "
            f"{setting('variable', found[0])}."
        )
    return texts.get(name or next(iter(found or texts), ""), b"")[span.start :][: span.length]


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

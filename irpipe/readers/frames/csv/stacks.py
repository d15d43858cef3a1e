"""Finds the frames that share one CSV file: under labels such as `Frame 1`, under a header that
recurs, end to end, or one in each row.
"""

import io
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress, islice, pairwise

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe._common.limits import MAX_FRAME_SIDE, MAX_FRAMES
from irpipe._common.words import counted, listed
from irpipe.errors import InputError
from irpipe.readers.frames.csv.dialect import (
    Dialect,
    Span,
    is_number,
    is_row,
    is_wide,
    lines_of,
    narrowed,
)
from irpipe.readers.frames.csv.header import Header, read_header
from irpipe.readers.frames.csv.survey import Opening
from irpipe.readers.frames.recording import reading
from irpipe.readers.frames.series import rising
from irpipe.readers.text import find_encoding
from irpipe.readers.times import Stamp, find_epoch, read_stamp
from irpipe.readers.units import seconds_in

_HEAD_BYTES = 2_000_000
_BLOCK_BYTES = 4_000_000
# A word in any alphabet and a number, filling a line's first cell.
_LABEL = re.compile(
    rb'["#\[ ,;\t]{0,6}((?:[A-Za-z\x80-\xff]){2,30}[ _#.]{0,2})\d{1,9}["\]: ]*(?:[,;\t|]|$)'
)
_LABEL_NUMBER = re.compile(r'(\d{1,9})["\]: ]*(?:[,;\t|\r\n]|$)')
_LEAD = '"#[ ,;\t'
_LABEL_BYTES = 256

# A megapixel frame on one line.
_LONGEST_LINE = 10 * MAX_FRAME_SIDE**2 // 4
# Beside the pixels of a line there may be a date, a time and a counter.
_MOST_LEAD = 3
_FEWEST_BESIDE_OTHERS = 8
# Some other pixel of the line is nearly always this close to one at its edge.
_UNLIKE_K = 5.0
_ENDS_IN_NUMBERS = re.compile(rb"(?:[-+.,;|\s\"eE]{0,8}\d){8}.{0,3}\s*", re.DOTALL)


@dataclass(frozen=True)
class Stack:
    """Where each frame's text is. The defaults are for a file to each frame."""

    spans: list[Span]
    numbers: Indices
    # Only the top of a shared file has a byte-order mark, and a header for all of its frames.
    encoding: str | None = None
    header: Header = field(default_factory=Header)
    warnings: tuple[str, ...] = ()
    # Where each frame's time is not in a header of its own.
    stamps: list[Stamp | None] | None = None


def _exact_encoding(whole: Span, encoding: str) -> str:
    """With its byte order, which only the start of the file shows."""
    if encoding not in ("utf-16", "utf-32"):
        return encoding
    return encoding + ("-le" if whole.read(1) == b"\xff" else "-be")


def find_stack(whole: Span) -> Stack | None:
    """The frames of a stack, found a block at a time. None for a file of one frame."""
    content = whole.read(_HEAD_BYTES)
    encoding = _exact_encoding(whole, find_encoding(content))
    word = _label_word(narrowed(content, encoding))
    if word is None:
        return None
    labels = list(islice(_find_labels(whole, word, encoding), MAX_FRAMES + 1))
    if len(labels) > MAX_FRAMES:
        raise _too_many(whole)
    if len(labels) < 2:
        return None

    top = narrowed(content[: labels[0][0]], encoding)
    lines = [line for _, line in lines_of(top)]
    if sum(any(is_row(line, mark, 10) for mark in (b",", b";", b"\t")) for line in lines[:500]) > 1:
        # Rows above the first label are a frame whose own label is damaged.
        labels.insert(0, (0, labels[0][1] - 1))
    name = word.decode(errors="replace") if is_wide(encoding) else word.decode(encoding, "replace")
    ends = [start for start, _ in labels[1:]] + [whole.size()]
    spans = [
        whole._replace(start=start, length=end - start, label=f"{name}{number}")
        for (start, number), end in zip(labels, ends, strict=True)
    ]
    numbers = np.array([number for _, number in labels], np.int64)
    in_order = rising(numbers)
    strays = [span.label for span in compress(spans, ~in_order)]
    if len(strays) > max(1, len(spans) // 10):
        raise InputError(
            f"{whole.name}: its frame numbers repeat or go backwards ({strays[0]}), so it may hold "
            "two recordings. Export each to a file of its own."
        )
    warnings = (f"{whole.name}: {listed(strays)} came out of order, and was left out.",)
    kept, header = list(compress(spans, in_order)), read_header(lines[:500])
    return Stack(kept, numbers[in_order], encoding, header, warnings if strays else ())


def _label_word(head: bytes) -> bytes | None:
    """The word that most labels begin with, unless it labels every row."""
    words: Counter[bytes] = Counter()
    adjacent: Counter[bytes] = Counter()
    previous = None
    for line in head.splitlines():
        label = _LABEL.match(line, 0, _LABEL_BYTES)
        word = label[1] if label and not is_number(label[1].strip()) else None
        if word is not None:
            words[word] += 1
            adjacent[word] += word == previous
        previous = word
    # Of words as common, the last is nearest to the rows: "Camera 2", then "Frame 1".
    candidates = [word for word in reversed(words) if 2 * adjacent[word] < words[word]]
    return max(candidates, key=lambda w: (w.lower().startswith(b"frame"), words[w]), default=None)


def _find_labels(whole: Span, word: bytes, encoding: str) -> Iterator[tuple[int, int]]:
    """Where each labelled line starts, and its number."""
    codec = encoding if is_wide(encoding) else "latin-1"
    needle = word.decode(errors="replace").encode(codec) if is_wide(encoding) else word
    width = len("0".encode(codec))
    offset = 0
    while True:
        back = min(offset, _LABEL_BYTES)
        block = whole._replace(start=offset - back).read(back + _BLOCK_BYTES + _LABEL_BYTES)
        at = block.find(needle, back)
        while 0 <= at < back + _BLOCK_BYTES:
            before = block[max(0, at - 10 * width) : at].decode(codec, "replace")
            lead = len(before) - len(before.rstrip(_LEAD))
            starts_line = before[: len(before) - lead].endswith(("\n", "\r"))
            starts_file = before.rstrip(_LEAD) in ("", "\ufeff", "ï»¿") and not offset
            after = block[at + len(needle) : at + len(needle) + 16 * width]
            number = _LABEL_NUMBER.match(after.decode(codec, "replace"))
            if number and (starts_line or starts_file):
                yield offset - back + at - lead * width, int(number[1])
            at = block.find(needle, at + len(needle))
        if len(block) <= back + _BLOCK_BYTES:
            return
        offset += _BLOCK_BYTES


@dataclass(frozen=True)
class Fold:
    """Rewrites a frame whose lines are not its rows as one whose lines are."""

    dialect: Dialect
    # A line's cells before its pixels, its pixels, and its cells after them.
    lead: int
    width: int
    trail: int
    columns: int
    # What turns the file into text in the first place, if anything has to.
    convert: Callable[[Span], bytes] | None

    def __call__(self, span: Span) -> bytes:
        span = span._replace(convert=self.convert)
        text = self.dialect.plain(span.read(_LONGEST_LINE))
        header, cells, separator = [], [], self.dialect.separator
        for _, line in lines_of(text):
            if not is_row(line, separator, self.width):
                header.append(line)
            elif not _numbers_columns(line, self.dialect):
                own = self.dialect.cells(line)
                cells += own[self.lead : len(own) - self.trail]
        rows = [
            b";".join(cells[at : at + self.columns]) for at in range(0, len(cells), self.columns)
        ]
        # The headings of a line's cells say nothing of a row's.
        kept = [line for line in header if line.count(separator) < max(self.width - 1, 4)]
        return b"\n".join(kept + rows) + b"\n" * text.endswith((b"\n", b"\r"))


def _numbers_columns(line: bytes, dialect: Dialect) -> bool:
    """Whether this is the line of column numbers, in a dialect that has one."""
    if not dialect.numbered_columns:
        return False
    last = (cells := dialect.cells(line))[-3:]
    counts_up = all(map(bytes.isdigit, last)) and np.diff(list(map(int, last))).tolist() == [1, 1]
    return counts_up and len(cells) - int(last[-1]) in range(_MOST_LEAD + 2)


def find_fold(span: Span, opening: Opening, shape: tuple[int, int]) -> Fold:
    """How the lines make frames of that shape. Refuses lines that cannot."""
    dialect, (rows, columns) = opening.dialect, shape
    lines = opening.rows
    if len(lines[0]) > 100_000:
        text = dialect.plain(span.read(_LONGEST_LINE))
        first = dialect.split_header(text)[1]
        lines = [line for _, line in lines_of(text, first)][:9]
    table = [dialect.cells(line) for line in lines]
    [(count, _)] = Counter(map(len, table)).most_common(1)
    table = [cells for cells in table if len(cells) == count]
    for width in (rows * columns, columns, 1):
        if (lead := _pixels_start(table, opening, width)) is not None:
            dialect = replace(dialect, encoding=_exact_encoding(span, dialect.encoding))
            return Fold(dialect, lead, width, count - lead - width, columns, span.convert)
    raise InputError(
        f"{span.name}: its lines have {counted(count - dialect.labels, 'value')}, which is neither "
        f"a row of {columns} nor a frame of {rows * columns:,}. Check frames.shape, which is rows "
        "and then columns, and remove any column that is not a pixel or a clock."
    )


def _pixels_start(table: list[list[bytes]], opening: Opening, width: int) -> int | None:
    """Where ``width`` pixels start in a line, if the cells around them are plainly no pixels."""
    labels = opening.dialect.labels
    extra = len(table[0]) - labels - width
    if extra == 0:
        return labels
    if width < _FEWEST_BESIDE_OTHERS or not 0 < extra <= _MOST_LEAD:
        return None
    names = [re.sub(rb"\d+", b"", n) for n in opening.dialect.cells(b"".join(opening.header[-1:]))]
    starts = range(labels, labels + extra + 1)
    if len(names) == len(table[0]):
        found = [at for at in starts if len(set(names[at : at + width])) == 1]
    else:
        values = np.array([list(map(_number, cells)) for cells in table])
        inner = values[:, starts[-1] : labels + width]
        edges = (*starts[:-1], *range(labels + width, len(table[0])))
        odd = [at for at in edges if _is_no_pixel(values[:, at], inner)]
        found = [s for s in starts if sum(not s <= at < s + width for at in odd) == extra]
    return found[0] if len(found) == 1 else None


def _number(cell: bytes) -> float:
    try:
        return float(cell.replace(b",", b"."))
    except ValueError:
        return np.nan


def _is_no_pixel(column: Array, pixels: Array) -> bool:
    """Whether a column is like a clock or a counter: it never falls, and is unlike any pixel."""
    if not (np.diff(column) >= 0).all():
        return False
    if len(column) > 2 and column[0] in (0, 1) and (np.diff(column) == 1).all():
        return True
    return not (np.abs(pixels - column[:, None]) < _UNLIKE_K).any(axis=1).all()


@dataclass
class _Run:
    """Rows that follow one another, and the text above them."""

    above: list[bytes]
    # Where each row ends.
    ends: "array[int]" = field(default_factory=lambda: array("q"))


def cut_frames(whole: Span, opening: Opening, fold: Fold | None, lines: int | None) -> Stack | None:
    """Frames of so many ``lines``; or if that is not given, those under a header that recurs."""
    longest = lines * MAX_FRAMES if lines else MAX_FRAME_SIDE
    dialect = replace(opening.dialect, encoding=_exact_encoding(whole, opening.dialect.encoding))
    runs, leads = _runs(whole, dialect, fold.lead if fold else 0, longest)
    [(usual, alike)] = Counter(len(run.ends) for run in runs).most_common(1)
    are_frames = len(runs) > 1 and 2 * alike >= len(runs)
    warnings: tuple[str, ...] = ()
    if lines is None:
        forms = [re.sub(rb"[\d.]+", b"", b"".join(run.above[-1:])) for run in runs[:2]]
        if not (are_frames and usual > 1 and runs[1].above and forms[0] == forms[1]):
            return None
    if lines in (None, usual) and are_frames and usual > 1:
        # A frame that has lost a row then costs only itself.
        ends = [run.ends[-1] for run in runs]
    else:
        ends = [end for run in runs for end in run.ends]
        if len(ends) % (lines or 1):
            raise InputError(
                f"{whole.name}: its {len(ends):,} lines of numbers are not a whole number of "
                f"frames of {lines:,} lines. Check frames.shape, or remove the incomplete frame."
            )
        ends = ends[(lines or 1) - 1 :: lines]
        if 0 < (texts := sum(bool(run.above) for run in runs[1:])) < len(ends) // 2:
            warnings = (
                f"{whole.name} has text among its rows in {counted(texts, 'place')}, which was "
                "passed over. If it stands for lost frames, the later ones are numbered too low.",
            )
    if len(ends) > MAX_FRAMES:
        raise _too_many(whole)
    if len(ends) == 1:
        return None
    spans = [
        whole._replace(start=start, length=end - start, label=f"frame {number}")
        for number, (start, end) in enumerate(pairwise([0, *ends]), 1)
    ]
    firsts = leads[::lines] if len(leads) == len(ends) * (lines or 0) else []
    stamps = _stamps(firsts, opening) if firsts else None
    numbers, header = np.arange(1, len(spans) + 1), read_header(opening.header)
    return Stack(spans, numbers, dialect.encoding, header, warnings, stamps)


def _runs(
    whole: Span, dialect: Dialect, lead: int, longest: int
) -> tuple[list[_Run], list[list[bytes]]]:
    """The runs of rows, none longer than ``longest``, and each row's first ``lead`` cells."""
    above: list[bytes] = []
    runs, leads, broken = [], [], True
    for end, line in _lines(whole, dialect.encoding):
        # Looking at its end alone is many times quicker, and settles nearly every line.
        is_pixels = len(line) > 300 and bool(_ENDS_IN_NUMBERS.search(line, len(line) - 40))
        if not is_pixels or lead or dialect.numbered_columns:
            line = dialect.unquoted(line).strip(b"\r\n")
            is_pixels = dialect.is_row(line) and not (broken and _numbers_columns(line, dialect))
        if not is_pixels:
            broken = True
            above = [line] if line.strip(dialect.separator + b" ") else above
            continue
        if broken:
            runs.append(_Run(above))
            above, broken = [], False
        runs[-1].ends.append(end)
        if len(runs[-1].ends) > longest or len(runs) > MAX_FRAMES:
            raise _too_many(whole)
        if lead:
            leads.append(dialect.cells(line[:200])[:lead])
    return runs, leads


def _too_many(whole: Span) -> InputError:
    return InputError(f"{whole.name}: it holds over {MAX_FRAMES:,} frames. Export fewer.")


def _lines(whole: Span, encoding: str) -> Iterator[tuple[int, bytes]]:
    """Each line, and the place in the file where it ends."""
    codec, end = encoding if is_wide(encoding) else "latin-1", 0
    with reading(whole.name), io.TextIOWrapper(whole.open(), codec, "replace", newline="") as text:  # type: ignore[type-var]
        while line := text.readline(_LONGEST_LINE):
            written = line.encode(codec)
            end += len(written)
            yield end, narrowed(written, encoding)


def _stamps(leads: list[list[bytes]], opening: Opening) -> list[Stamp | None] | None:
    """The times at the start of each row: a clock, Unix times, or numbers headed with a unit."""
    texts = [b" ".join(cells).decode("latin-1").lower() for cells in leads]
    if read_stamp(texts[len(texts) // 2]):
        return list(map(read_stamp, texts))
    headings = opening.dialect.cells(b"".join(opening.header[-1:]))
    for at in range(len(leads[0])):
        values = np.array([_number(b"".join(row[at : at + 1])) for row in leads])
        if np.isnan(values).all():
            continue
        words = re.findall(r"[a-z]+", b"".join(headings[at : at + 1]).decode("latin-1").lower())
        epoch = find_epoch(values)
        if unit_s := epoch.tick_s if epoch and epoch.in_utc else seconds_in("".join(words[-1:])):
            since = (values - np.nanmin(values)) * unit_s
            return [None if np.isnan(s) else Stamp(round(s, 6), 0) for s in since.tolist()]
    return None

"""Finds the frames that are stacked in one CSV under `Frame 1`, `Frame 2` and so on."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Indices
from irpipe._common.limits import MAX_FRAMES
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.frames.clock import Stamp, rising
from irpipe.readers.frames.csv.buffer import Span, is_wide, narrowed
from irpipe.readers.frames.csv.dialect import is_number, is_row, lines_of
from irpipe.readers.frames.csv.header import Header, read_header
from irpipe.readers.text import find_encoding

_HEAD_BYTES = 2_000_000
_BLOCK_BYTES = 4_000_000
# A word in any alphabet and a number, filling a line's first cell.
_LABEL = re.compile(
    rb'["#\[ ,;\t]{0,6}((?:[A-Za-z\x80-\xff]){2,30}[ _#.]{0,2})\d{1,9}["\]: ]*(?:[,;\t|]|$)'
)
_NUMBER = re.compile(r'(\d{1,9})["\]: ]*(?:[,;\t|\r\n]|$)')
_LEAD = '"#[ ,;\t'
_LABEL_BYTES = 256
_MARKED = {
    "utf-16": {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"},
    "utf-32": {codecs.BOM_UTF32_LE[:2]: "utf-32-le", codecs.BOM_UTF32_BE[:2]: "utf-32-be"},
}


@dataclass(frozen=True)
class Stack:
    spans: list[Span]
    numbers: Indices
    encoding: str
    header: Header
    warnings: list[str]
    # Where each frame's time is not in a header of its own.
    stamps: list[Stamp | None] | None = None


def exact_encoding(whole: Span, encoding: str) -> str:
    """With its byte order, which only the start of the file shows."""
    return _MARKED.get(encoding, {}).get(whole.read(2), encoding)


def find_stack(whole: Span) -> Stack | None:
    """The frames of a stack, found a block at a time. None for a file of one frame."""
    file, content = Path(whole.file), whole.read(_HEAD_BYTES)
    encoding = exact_encoding(whole, find_encoding(content))
    word = _label_word(narrowed(content, encoding))
    if word is None:
        return None
    labels = []
    for label in _find_labels(whole, word, encoding):
        labels.append(label)
        if len(labels) > MAX_FRAMES:
            raise InputError(f"{file.name}: it holds over {MAX_FRAMES:,} frames. Export fewer.")
    if len(labels) < 2:
        return None

    top = narrowed(content[: labels[0][0]], encoding)
    lines = [line for _, line in lines_of(top, 0, len(top))]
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
    strays = [span.label for span, kept in zip(spans, in_order, strict=True) if not kept]
    if len(strays) > max(1, len(spans) // 10):
        raise InputError(
            f"{file.name}: its frame numbers repeat or go backwards ({strays[0]}), so it may hold "
            "two recordings. Export each to a file of its own."
        )
    warnings = [f"{file.name}: {listed(strays)} came out of order, and was left out."] * bool(
        strays
    )
    kept_spans = [span for span, kept in zip(spans, in_order, strict=True) if kept]
    return Stack(kept_spans, numbers[in_order], encoding, read_header(lines[:500]), warnings)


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
            number = _NUMBER.match(after.decode(codec, "replace"))
            if number and (starts_line or starts_file):
                yield offset - back + at - lead * width, int(number[1])
            at = block.find(needle, at + len(needle))
        if len(block) <= back + _BLOCK_BYTES:
            return
        offset += _BLOCK_BYTES

"""A reusable buffer that holds one frame's text in the form that the kernel parses."""

import codecs
import io
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irpipe._common.arrays import Pixels
from irpipe._common.limits import MAX_FRAME_SIDE
from irpipe.errors import InputError
from irpipe.readers.frames.csv.compiler import kernel
from irpipe.readers.frames.csv.dialect import Dialect

# The kernel loads whole words and blocks, so it looks this far before and after the text.
_BEFORE, _AFTER = 16, 65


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
        try:
            with self.open() as stream:
                return stream.read(self.within(most))
        except OSError as error:
            raise self.unreadable(error) from error

    def within(self, most: int) -> int:
        """How many bytes of its stream to read, at most."""
        return most if self.length is None or self.convert else min(most, self.length)

    def size(self) -> int:
        try:
            with self.open() as stream:
                return self.within(stream.seek(0, io.SEEK_END))
        except OSError as error:
            raise self.unreadable(error) from error

    def unreadable(self, error: OSError) -> InputError:
        return InputError(f"{self.name}: cannot be read ({error.strerror}).")


def is_wide(encoding: str) -> bool:
    """Whether digits take more than a byte in this encoding."""
    return encoding.startswith(("utf-16", "utf-32"))


def narrowed(content: bytes, encoding: str) -> bytes:
    """The text with a byte for each digit, and no byte-order mark."""
    if is_wide(encoding):
        content = content.decode(encoding, errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def unquoted(content: bytes, dialect: Dialect) -> bytes:
    """The text without quotes, and with points for the decimal commas that needed them."""
    if dialect.quoted_commas:
        text = np.frombuffer(content, np.uint8).copy()
        text[np.logical_xor.accumulate(text == ord('"')) & (text == ord(","))] = ord(".")
        content = text.tobytes()
    return content.translate(None, b'"') if dialect.quoted else content


class Buffer:
    """Holds a frame's text in ``content[start:stop]``. One thread uses it at a time."""

    def __init__(self, size: int) -> None:
        self._parse_rows = kernel()
        self._scratch = np.empty((5, MAX_FRAME_SIDE + 72), np.uint64)
        self.start = self.stop = _BEFORE
        self.content = bytearray(_BEFORE)
        self._make_room(size)

    def load(self, span: Span, encoding: str, dialect: Dialect, most: int) -> None:
        """Reads a frame, and refuses it as soon as it proves longer than ``most`` bytes."""
        self.start = self.stop = _BEFORE
        wanted = span.within(most + 1)
        try:
            # A buffered file makes twice the system calls, and each hands over the GIL.
            with span.open(buffering=0) as stream:
                while self.stop < _BEFORE + wanted:
                    if self.stop == len(self._view):
                        self._make_room(min(2 * self.stop, wanted))
                    count = stream.readinto(self._view[self.stop : _BEFORE + wanted])
                    if not count:
                        break
                    self.stop += count
        except OSError as error:
            raise span.unreadable(error) from error
        if self.stop - self.start > most:
            raise InputError(f"{span.name}: far too long for a frame. Export it again.")
        if dialect.quoted or is_wide(encoding):
            self._replace(unquoted(narrowed(bytes(self[self.start :]), encoding), dialect))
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

    def _replace(self, text: bytes) -> None:
        self.stop = _BEFORE
        if _BEFORE + len(text) > len(self._view):
            self._make_room(len(text))
        self.stop += len(text)
        self._view[_BEFORE : self.stop] = text

    def _make_room(self, size: int) -> None:
        kept = self.content[: self.stop]
        self.content = bytearray(_BEFORE + size + _AFTER)
        self.content[: self.stop] = kept
        self._view = memoryview(self.content)[:-_AFTER]
        self._text = np.frombuffer(self.content, np.uint8)

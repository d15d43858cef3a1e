"""Text as Windows, spreadsheets and instruments save it: its encoding, cells and numbers."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array

Cells = NDArray[Any]
TEXT = np.dtypes.StringDType()

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A word for time or temperature, or the one character for °C, gives away an East Asian logger.
_TELLTALES = [
    (name, word.encode(name))
    for name, words in (
        *(("cp932", "日時 時間 時刻 温度"), ("gbk", "时间 温度"), ("cp949", "시간 온도")),
        *(("cp932", "℃"), ("gbk", "℃"), ("cp949", "℃")),
    )
    for word in words.split()
]

_SEPARATORS = "\t;|,"
# A whole cell of words, such as a sensor's name, and not the start of a row of numbers.
_LABEL = re.compile(r"(?!.*\s[-+]?\d+$)[^\d\t;|,.+-][^\t;|,]*")
# A cell in a line laid out with spaces. A unit in brackets, AM or PM, and the name in
# "Tin = 20.5 C" stay with their cell.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|([^\W\d]\w{0,30} ?[:=] *[-+]?\d[\d.]*(?: [°*]?[CF]| [a-zA-Z]+3?/[a-z]+)?(?!\S)'
    r"|(?:\+ +(?=\d))?\S+(?: [(\[][^()\[\]]{0,20}[)\]]| [AaPp][Mm]\b)?)"
)

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII)
# 1,234 and 1.234 are a little over one in some countries, and over a thousand in others.
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
# A number, a date or a time of day. Labels such as "R4-36", "101 (C)" and "GMT-05:00" are not.
_VALUE = re.compile(
    r"([-+\u2212] *)?[.,]?\d([\d.,:/'+-]|\s(?=\d{3}\b)){0,40}([eE][-+]?\d+|T[\d:.,+-]+Z?)?"
    r"|(?![^:]*(GMT|UTC) ?[-+]\d)[\w\s,./'-]{0,30}\d:\d\d[\w\s:.,+-]{0,30}"
)


class TwoReadings(ValueError):
    """A cell, given by its index, whose mark could be for decimals or for thousands."""


def find_encoding(head: bytes) -> str:
    """The encoding of a file that begins with these bytes.

    Text that is not Unicode is mostly taken as Windows-1252. Every legacy code page agrees with it
    on digits and separators, so the guess can garble a label but never a number.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    # Without a mark, UTF-16 shows as a zero in every second byte.
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if head.isascii():
        return "utf-8"
    for encoding in ("utf-8", *(name for name, sign in _TELLTALES if sign in head[:100_000])):
        with suppress(UnicodeDecodeError):
            codecs.getincrementaldecoder(encoding)().decode(head)
            return encoding
    return "cp1252"


def is_garbled(text: str, encoding: str) -> bool:
    """Whether text that was taken for Western has runs of accents that no such language has.

    >>> is_garbled("Größe °C", "cp1252"), is_garbled("Âòîðîé", "cp1252")
    (False, True)
    """
    return encoding == "cp1252" and re.search(r"[^\0-\x7f]{4}", text) is not None


def decode(content: bytes, encoding: str | None = None) -> str:
    """A whole file's text, with line feeds for line ends. Undecodable bytes become U+FFFD."""
    text = content.decode(encoding or find_encoding(content), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_value(cell: str) -> bool:
    """Whether a cell looks like data and not like a heading.

    >>> [is_value(cell) for cell in ("22,5", "5:51:19 PM", "T1", "")]
    [True, True, False, False]
    """
    return _VALUE.fullmatch(cell) is not None


def find_separator(lines: list[str], is_reading: Callable[[str], bool] = is_value) -> str:
    """The separator that makes the most cells into numbers. A space stands for any run of them.

    >>> find_separator(["time;T", "1;22,5", "2;22,4"]), find_separator(["t, T", "1, 22.5"])
    (';', ',')
    """
    sample = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in sample[:: max(len(sample) // 15, 1)] + sample[-5:]]

    def score(separator: str) -> float:
        rows = [[c.strip() for c in split_cells(line, separator)] for line in sample]
        shares = []
        for row in (row for row in rows if len(row) > 1):
            read: float = sum(map(is_reading, row))
            if read and separator != " ":
                read += 0.9 * sum(not is_reading(c) for c in filter(_LABEL.fullmatch, row))
            shares.append(read / max(sum(map(bool, row)), 1))
        # Spaces also occur inside cells, and commas inside numbers, so they must win clearly.
        return sum(shares) * {" ": 0.55, ",": 0.9}.get(separator, 1.0)

    return max([s for s in _SEPARATORS if any(s in line for line in sample)] + [" "], key=score)


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of one line, without their quotation marks."""
    if separator != " ":
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [quoted or plain for quoted, plain in _SPACED_CELL.findall(line.removeprefix("# "))]


def reads_two_ways(cell: str) -> bool:
    return _TWO_WAYS.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the cells that leave no doubt, or None without any."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if grouped := _GROUPED.fullmatch(cell):
            if grouped[3]:
                votes[grouped[3][0]] += 1
            elif grouped[2] and grouped[1] in votes:
                votes["," if grouped[1] == "." else "."] += 1
        elif _NUMBER.fullmatch(cell):
            votes["."] += "." in cell
            votes[","] += "," in cell
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_numbers(cells: Cells, table_mark: str | None, given_mark: str | None = None) -> Array:
    """Each cell's number, or NaN. ``table_mark`` settles cells that their own column cannot.

    >>> to_numbers(np.array(["900", "1.200", "1.500,5", "open"], dtype=TEXT), None).tolist()
    [900.0, 1200.0, 1500.5, nan]
    """
    if cells.dtype.kind == "f":
        return np.where(np.isfinite(cells), cells, np.nan)
    # Python's float would take 1_0 for ten.
    if (given_mark or table_mark) != "," and not (np.strings.find(cells, "_") >= 0).any():
        try:
            with np.errstate(over="ignore"):
                return to_numbers(np.where(cells == "", "nan", cells).astype(float), None)
        except ValueError:
            pass
    texts = [cell if cell.isascii() else _as_ascii(cell) for cell in cells.tolist()]
    # Some loggers keep the sign at the left of a field of fixed width.
    texts = [t[0] + t[1:].lstrip() if t[:2] in ("+ ", "- ") else t for t in texts]
    mark = given_mark or decimal_mark(texts) or _likely_mark(texts, table_mark)
    return to_numbers(np.array([_number(text, mark) for text in texts], dtype=float), None)


def _as_ascii(cell: str) -> str:
    # Full-width digits and thin spaces become plain ones, but 10² must not become 102.
    plain = (
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
    )
    return "".join(plain).translate(_TYPOGRAPHY)


def _likely_mark(texts: list[str], table_mark: str | None) -> str:
    doubtful = next((i for i, text in enumerate(texts) if reads_two_ways(text)), None)
    if doubtful is None or table_mark == ".":
        return "."
    used = texts[doubtful][-4]
    # A column of fixed decimals has the mark in every cell; grouping leaves 900 without one.
    some_plain = any(text.lstrip("+-").isdigit() for text in texts)
    if used == table_mark or (table_mark is None and (used == "." or not some_plain)):
        return used
    if table_mark == "," and some_plain:
        return ","
    raise TwoReadings(doubtful)


def _number(text: str, mark: str) -> float:
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped[1] != mark:
        text = text.replace(grouped[1], "")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.nan

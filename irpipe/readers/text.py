"""Bytes to text, in the encodings that Windows, spreadsheets and editors save."""

import codecs
import re
from contextlib import suppress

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

"""Bytes to text, in the encodings that Windows, spreadsheets and editors save."""

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def find_encoding(head: bytes) -> str:
    """The encoding of a file that begins with these bytes.

    Text that is not Unicode is taken as Windows-1252. Every legacy code page agrees with it on
    digits and separators, so the guess can garble a label but never a number.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    # Without a mark, UTF-16 shows as a zero in every second byte.
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(content: bytes) -> str:
    """A whole file's text, with line feeds for line ends. Undecodable bytes become U+FFFD."""
    text = content.decode(find_encoding(content), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")

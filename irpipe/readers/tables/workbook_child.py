"""A script: a workbook's bytes on standard input, its cells as lines of JSON on standard output.

It runs as a process of its own because calamine makes room for every cell up to the last one that
a sheet names, and aborts the interpreter when it cannot. It imports nothing from irpipe.
"""

import io
import json
import re
import struct
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, time, timedelta
from itertools import product
from xml.etree import ElementTree

# Any other exit status but 0 means that the process was stopped, whatever the workbook holds.
PROTECTED, TOO_LARGE, DAMAGED, NO_MEMORY = 3, 4, 5, 6
UNCALCULATED = "#UNCALCULATED!"
PER_CENT = "%"
# A program that cannot calculate saves 0 for each result, and asks the next one to work them out.
# Such a result is believed only if another in its column is a true one.
_STAND_IN, _RESULT = "stand-in", "result"
# A cell's row from 1, its column from 0, and one of those four.
_Facts = Iterator[tuple[int, int, str]]

# The records of an xls file that are read here, as [MS-XLS] numbers them.
_FORMULA, _EOF, _UNCALCED, _SHEET, _MULRK, _XF = 0x06, 0x0A, 0x5E, 0x85, 0xBD, 0xE0
_NUMBER, _RK, _FORMAT = 0x203, 0x27E, 0x41E


def cell_text(cell: object) -> str:
    """A cell as a CSV file would hold it, with nothing left to local custom.

    >>> [cell_text(cell) for cell in (3.0, 1.125, timedelta(hours=25, seconds=1.5))]
    ['3', '1.1250', '25:00:01.500']
    """
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A fourth decimal shows that the point does not group thousands.
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def marked_cells(content: bytes, sheet: int, size: tuple[int, int]) -> dict[tuple[int, int], str]:
    """What calamine does not tell of a sheet's cells, by row from 1 and column from 0: PER_CENT for
    one that is shown as a percentage, and UNCALCULATED for a formula with no result."""
    if not content.startswith(b"PK"):
        facts = list(_xls_facts(content, sheet))
    elif "content.xml" in (book := zipfile.ZipFile(io.BytesIO(content))).namelist():
        facts = list(_ods_facts(book.read("content.xml"), sheet, size))
    else:
        facts = list(_xlsx_facts(book, sheet))
    calculated = {column for _, column, fact in facts if fact == _RESULT}
    return {
        (row, column): PER_CENT if fact == PER_CENT else UNCALCULATED
        for row, column, fact in facts
        if fact in (PER_CENT, UNCALCULATED) or column not in calculated
    }


def _per_cent_styles(formats: list[int], codes: dict[int, str]) -> set[int]:
    """The places of those ``formats`` that show a percentage. ``codes`` are the workbook's own."""
    # 9 and 10 are built in. A sign in quotes or after a backslash is only a label.
    own = [key for key, code in codes.items() if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code)]
    return {i for i, key in enumerate(formats) if key in (9, 10, *own)}


def _xlsx_facts(book: zipfile.ZipFile, sheet: int) -> _Facts:
    def part(name: str, path: str) -> list[ElementTree.Element]:
        xml = book.read(f"xl/{name}") if f"xl/{name}" in book.namelist() else "<none/>"
        return ElementTree.fromstring(xml).findall(path)

    formats = [int(e.get("numFmtId", 0)) for e in part("styles.xml", "{*}cellXfs/*")]
    own = part("styles.xml", "{*}numFmts/*")
    codes = {int(e.get("numFmtId", 0)): e.get("formatCode", "") for e in own}
    per_cent = _per_cent_styles(formats, codes)
    stale = any(e.get("fullCalcOnLoad") in ("1", "true") for e in part("workbook.xml", "{*}calcPr"))
    sheets = part("workbook.xml", "{*}sheets/*")[sheet : sheet + 1]
    links = [link for one in sheets for key, link in one.items() if key.endswith("}id")]
    paths = [
        e.get("Target", "") for e in part("_rels/workbook.xml.rels", "*") if e.get("Id") in links
    ]
    xml = book.read("xl/" + paths[0].removeprefix("/").removeprefix("xl/")) if paths else b""
    if not xml or not (per_cent or re.search(rb"<(\w+:)?f[ >]", xml)):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(element.get("r", row + 1)), -1
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")[::-1]
            column = (sum(26**i * (ord(c) - 64) for i, c in enumerate(letters)) or column + 2) - 1
            if int(cell.get("s") or 0) in per_cent:
                yield row, column, PER_CENT
            if cell.find("{*}f") is None or cell.get("t", "n") != "n":
                continue
            if result := cell.findtext("{*}v"):
                yield row, column, _STAND_IN if stale and float(result) == 0 else _RESULT
            else:
                yield row, column, UNCALCULATED
        element.clear()


def _ods_facts(xml: bytes, sheet: int, size: tuple[int, int]) -> _Facts:
    """Like rows or cells are written once, with a count that may go far past ``size``."""

    def attributes(element: ElementTree.Element) -> dict[str, str]:
        return {key.rpartition("}")[2]: value for key, value in element.items()}

    if not re.search(b"percentage|%|:formula", xml):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        sheet -= element.tag.endswith("}table")
        if not element.tag.endswith("}table-row"):
            continue
        if sheet == 0:
            top, column = row, 0
            row += int(attributes(element).get("number-rows-repeated", 1))
            for cell in element:
                said, left = attributes(cell), column
                column += int(said.get("number-columns-repeated", 1))
                has_result = len(cell) or any(key.endswith("value") for key in said)
                lacks_result = "formula" in said and not has_result
                if lacks_result or _is_ods_per_cent(said, "".join(cell.itertext())):
                    places = product(range(top, row)[: size[0]], range(left, column)[: size[1]])
                    fact = UNCALCULATED if lacks_result else PER_CENT
                    yield from ((i + 1, k, fact) for i, k in places)
        element.clear()


def _is_ods_per_cent(said: dict[str, str], text: str) -> bool:
    """Gnumeric calls every number a float, but its text shows that 0.5 is 50%."""
    shown = re.fullmatch(r"\s*\D?(\d+)[.,]?\d*\s*%\s*", text)
    is_scaled = shown and int(shown[1]) > 10 * abs(float(said.get("value", "inf")))
    return said.get("value-type") == "percentage" or bool(is_scaled)


def _xls_facts(content: bytes, sheet: int) -> _Facts:
    stream = _xls_stream(content)

    def records(at: int) -> Iterator[tuple[int, bytes]]:
        while at + 4 <= len(stream) and (head := struct.unpack_from("<2H", stream, at))[0] != _EOF:
            at += 4 + head[1]
            yield head[0], stream[at - head[1] : at]

    def number(data: bytes, at: int, length: int = 2) -> int:
        return int.from_bytes(data[at : at + length], "little")

    about = list(records(0))
    codes = {
        number(data, 0): data[5:].decode("utf-16-le" if data[4] & 1 else "latin-1", "replace")
        for kind, data in about
        if kind == _FORMAT
    }
    per_cent = _per_cent_styles([number(data, 2) for kind, data in about if kind == _XF], codes)
    starts = [number(data, 0, 4) for kind, data in about if kind == _SHEET]
    stale = False
    for kind, data in records(starts[sheet]) if starts else ():
        stale |= kind == _UNCALCED
        if kind not in (_NUMBER, _RK, _MULRK, _FORMULA):
            continue
        row, column = number(data, 0) + 1, number(data, 2)
        for i, at in enumerate(range(4, len(data) - 2, 6) if kind == _MULRK else [4]):
            if number(data, at) in per_cent:
                yield row, column + i, PER_CENT
        if kind == _FORMULA:
            # Some programs save an empty text instead of 0. The flag asks for a calculation.
            is_empty = data[6] == 3 and number(data, 12) == 0xFFFF
            is_stale = not any(data[6:14]) and (stale or data[14] & 2)
            yield row, column, _STAND_IN if is_empty or is_stale else _RESULT


def _xls_stream(content: bytes) -> bytes:
    """The records of Excel 97 or later, out of the chains of sectors in its file ([MS-CFB])."""
    size = 1 << content[30]
    sectors = [content[at : at + size] for at in range(size, len(content), size)]

    def chain(start: int, table: bytes, parts: list[bytes] = sectors) -> bytes:
        following, found = memoryview(table).cast("i"), {}
        while 0 <= start < min(len(parts), len(following)) and start not in found:
            found[start], start = parts[start], following[start]
        return b"".join(found.values())

    directory_at, small_table_at, more_at, more = struct.unpack_from("<i8xi4x2i", content, 48)
    places = list(memoryview(content[76:512]).cast("i"))
    for _ in range(min(more, len(sectors))):
        *further, more_at = memoryview(sectors[more_at]).cast("i")
        places += further
    table = b"".join(sectors[place] for place in places if 0 <= place < len(sectors))
    entries = list(struct.iter_unpack("<64s52xiI4x", chain(directory_at, table)))
    for name, start, length in entries:
        if name.lower().startswith("workbook\0".encode("utf-16-le")):
            if length >= 4096:
                return chain(start, table)
            # A short stream is in sectors of 64 bytes, which the first entry holds.
            held = chain(entries[0][1], table)
            small = [held[at : at + 64] for at in range(0, len(held), 64)]
            return chain(start, chain(small_table_at, table), small)
    return b""


def main(most_bytes: int, most_cells: int, as_shown: int) -> int:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    # Windows has no such limit. There a failure still ends only this process.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    try:
        content = sys.stdin.buffer.read()
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for place, about in enumerate(book.sheets_metadata):
            if about.typ != SheetTypeEnum.WorkSheet:
                continue
            sheet = book.get_sheet_by_name(about.name)
            if sheet.height * sheet.width > most_cells:
                return TOO_LARGE
            if not sheet.end:
                continue
            height, width = (last + 1 for last in sheet.end)
            marks = marked_cells(content, place, (height, width))
            for number, row in enumerate(sheet.iter_rows(), 1):
                texts = [cell_text(cell) for cell in row]
                # calamine leaves out the empty columns on the left.
                left = width - len(row)
                for i, cell in enumerate(row if marks else ()):
                    mark = marks.get((number, left + i))
                    if mark == UNCALCULATED:
                        texts[i] = mark
                    elif mark and as_shown and isinstance(cell, int | float):
                        texts[i] = cell_text(round(100.0 * cell, 10)) + mark
                if any(texts):
                    print(json.dumps([about.name, number, texts]))
    except PasswordError:
        return PROTECTED
    except MemoryError:
        return NO_MEMORY
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # calamine's panics are not Exceptions.
        return TOO_LARGE if "Cell limit" in str(error) else DAMAGED
    return 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

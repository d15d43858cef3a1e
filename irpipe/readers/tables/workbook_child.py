"""A script: a workbook's bytes on standard input, its cells as lines of JSON on standard output.

It runs as a process of its own because calamine makes room for every cell up to the last one that
a sheet names, and aborts the interpreter when it cannot. It imports nothing from irpipe.
"""

import io
import json
import re
import sys
import zipfile
from contextlib import suppress
from datetime import date, time, timedelta
from xml.etree import ElementTree

# Any other exit status but 0 means that the process was stopped, whatever the workbook holds.
PROTECTED, TOO_LARGE, DAMAGED, NO_MEMORY = 3, 4, 5, 6
UNCALCULATED = "#UNCALCULATED!"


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


def marked_cells(content: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """What calamine does not tell of an xlsx sheet's cells, by row from 1 and column from 0:
    "%" for one that is shown as a percentage, and UNCALCULATED for a formula with no result."""
    book = zipfile.ZipFile(io.BytesIO(content))

    def part(name: str) -> ElementTree.Element:
        return ElementTree.fromstring(book.read(name) if name in book.namelist() else "<none/>")

    about, styles = part("xl/workbook.xml"), part("xl/styles.xml")
    # 9 and 10 are built in. A sign in quotes or after a backslash is only a label.
    formats = {"9", "10"} | {
        one.get("numFmtId")
        for one in styles.iterfind("{*}numFmts/*")
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", one.get("formatCode", ""))
    }
    kinds = enumerate(styles.iterfind("{*}cellXfs/*"))
    per_cent = {str(i) for i, kind in kinds if kind.get("numFmtId") in formats}
    # A program that cannot calculate saves 0 for each result, and asks Excel to work them out.
    stale = any(e.get("fullCalcOnLoad") in ("1", "true") for e in about.iterfind("{*}calcPr"))
    sheets = [one for one in about.iterfind("{*}sheets/*") if one.get("name") == sheet]
    links = [link for one in sheets for key, link in one.items() if key.endswith("}id")]
    paths = [
        e.get("Target", "") for e in part("xl/_rels/workbook.xml.rels") if e.get("Id") in links
    ]
    xml = book.read("xl/" + paths[0].removeprefix("/").removeprefix("xl/")) if paths else b""
    if not xml or not (per_cent or re.search(rb"<(\w+:)?f[ >]", xml)):
        return {}
    marks, zeros, calculated, row = {}, [], set(), 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 1)), -1
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")[::-1]
            column = (sum(26**i * (ord(c) - 64) for i, c in enumerate(letters)) or column + 2) - 1
            if cell.get("s", "0") in per_cent:
                marks[row, column] = "%"
            if cell.find("{*}f") is None or cell.get("t", "n") != "n":
                continue
            if not (result := cell.findtext("{*}v")):
                marks[row, column] = UNCALCULATED
            elif stale and float(result) == 0:
                zeros.append((row, column))
            else:
                calculated.add(column)
        element.clear()
    return marks | {place: UNCALCULATED for place in zeros if place[1] not in calculated}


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
        for about in book.sheets_metadata:
            if about.typ != SheetTypeEnum.WorkSheet:
                continue
            sheet = book.get_sheet_by_name(about.name)
            if sheet.height * sheet.width > most_cells:
                return TOO_LARGE
            marks = marked_cells(content, about.name) if content.startswith(b"PK") else {}
            for number, row in enumerate(sheet.iter_rows() if sheet.end else (), 1):
                texts = [cell_text(cell) for cell in row]
                # calamine leaves out the empty columns on the left.
                for i, cell in enumerate(row if marks else ()):
                    mark = marks.get((number, i + (sheet.end or (0, 0))[1] + 1 - len(row)))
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

"""A script: a workbook's bytes on standard input, its cells as lines of JSON on standard output.

It runs as a process of its own because calamine makes room for every cell up to the last one that
a sheet names, and aborts the interpreter when it cannot. It imports nothing from irpipe.
"""

import io
import json
import sys
from contextlib import suppress
from datetime import date, time, timedelta

PROTECTED, TOO_LARGE = 3, 4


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


def main(most_bytes: int, most_cells: int) -> int:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    # Windows has no such limit. There a failure still ends only this process.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        for about in book.sheets_metadata:
            if about.typ != SheetTypeEnum.WorkSheet:
                continue
            sheet = book.get_sheet_by_name(about.name)
            if sheet.height * sheet.width > most_cells:
                return TOO_LARGE
            for number, row in enumerate(sheet.iter_rows() if sheet.end else (), 1):
                if any(cell != "" for cell in row):
                    print(json.dumps([about.name, number, [cell_text(cell) for cell in row]]))
    except PasswordError:
        return PROTECTED
    except MemoryError:
        return TOO_LARGE
    return 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

"""Times of day that are written without colons, rewritten with them for the one clock parser."""

import re
from dataclasses import replace

import numpy as np

from irpipe.readers.tables.columns import Column
from irpipe.readers.tables.numbers import TEXT

_CLOCK = r"(?P<h>[01]\d|2[0-3])[-._]?(?P<m>[0-5]\d)[-._]?(?P<s>[0-5]\d([.,]\d+)?)"
_FORMS = (
    # 09h15min00s, and 9時15分00秒, which a stopwatch begins with its days.
    re.compile(
        r"((?P<days>\d{1,3})日 ?|(?P<date>.{6,20}[ 日]))?"
        r"(?P<h>\d\d?)[h時时] ?(?P<m>\d\d?)(min|m|分) ?(?P<s>\d\d?([.,]\d+)?)[s秒]"
    ),
    # 20240314091500, 2024-03-14_09-15-00 and 14.03.2024 09.15.00.
    re.compile(
        r"(?P<date>20\d\d[-/.]?[01]\d[-/.]?[0-3]\d|\d\d?[-/.]\d\d?[-/.]\d{2,4}(?= ))[ _T-]?"
        + _CLOCK
    ),
)
# 09.15.00 could be a date and 091500 a count, but not under Time with a Date beside it.
_BARE = re.compile(_CLOCK)
_SAMPLE = 200


def with_colons(column: Column, beside: str) -> Column:
    """The column, rewritten if it is a clock. ``beside`` is the heading on its left."""
    headings = f"{beside} {column.name}{column.unit}"
    is_time = re.fullmatch(r"(?i)dat(e|um) (time|(uhr)?zeit) ?(.?hh.?mm.?ss.?)?", headings)
    sample = list(filter(None, column.cells[:: len(column.cells) // _SAMPLE + 1].tolist()))
    for form in (*_FORMS, _BARE) if is_time else _FORMS:
        if sample and all(map(form.fullmatch, sample)):
            cells = [_rewritten(form, cell) for cell in column.cells.tolist()]
            return replace(column, cells=np.array(cells, dtype=TEXT))
    return column


def _rewritten(form: re.Pattern[str], cell: str) -> str:
    if not (found := form.fullmatch(cell)):
        return cell
    parts = found.groupdict("")
    hours = int(parts["h"]) + 24 * int(parts.get("days") or 0)
    return f"{parts.get('date', '').strip()} {hours:02}:{parts['m']}:{parts['s']}".lstrip()

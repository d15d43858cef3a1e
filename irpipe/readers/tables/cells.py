"""What kind of thing each cell holds, which is all that finding a table goes by."""

import re

import numpy as np
from numpy.typing import NDArray

from irpipe.readers.logs.units import unit_named
from irpipe.readers.tables.numbers import Cells, is_value

# A GAP is a logger's word for no reading. A TAGGED number has its unit or its name in the cell.
BLANK, GAP, WORD, NUMBER, CLOCK, TAGGED = range(6)
Kinds = NDArray[np.int8]

_GAP = re.compile(
    r"[-+*?_ ]*(nan|inf|n/?a|null|open|over(load|flow|range)?|under|burn ?out|err(or)?|ol)?"
    r"|#\S+[!?A]",
    re.IGNORECASE,
)
_TAGGED = re.compile(
    r"(?:(?P<name>[^\W\d][\w .()/°]{0,30}?) ?[:=] *)?"
    r"(?P<number>[-+]? ?\d[\d.,]*(?:[eE][-+]?\d+)?)\s?(?P<unit>[^\d\s.,:].{0,8})?"
)
# Units that loggers state and that we have no need to convert.
_OTHER_UNIT = re.compile(
    r"[mkMuµμ]?(V|A|W|J|Wh|N|Hz|m|Ω|[Oo]hms?|S)(dc|ac|DC|AC)?(/\w+\^?[2²]?)?"
    r"|(?i:volts?|amps?|watts?|rpm|ppm|psig?|barg|lux|counts?|pulses?|deg|ml|l|m3)"
)


def kinds_of(cells: Cells) -> Kinds:
    """The kind of each cell in an array of trimmed text."""
    # Nearly all are plain numbers, which numpy can tell without a pattern for each.
    marks = np.strings.rstrip(cells, "0123456789")
    rest = np.strings.strip(marks, "0123456789.,+-")
    plain = (rest == "") | ((rest == "E") & ~np.strings.startswith(cells, "E"))
    kinds = np.where(plain & (marks != cells), NUMBER, BLANK).astype(np.int8)
    others = (kinds == BLANK) & (cells != "")
    texts = cells[others].tolist()
    known = {text: kind_of(text) for text in set(texts)}
    kinds[others] = [known[text] for text in texts]
    return kinds


def kind_of(cell: str) -> int:
    """
    >>> [kind_of(cell) for cell in ("+ 1.5", "9:15 AM", "22 °C", "Tci:15", "OPEN", "103 (C)")]
    [3, 4, 5, 5, 1, 2]
    """
    if is_value(cell):
        return CLOCK if ":" in cell else NUMBER
    if tagged(cell):
        return TAGGED
    return BLANK if not cell else GAP if _GAP.fullmatch(cell) else WORD


def is_reading(cell: str) -> bool:
    """Whether a cell is a value, with or without its name or unit."""
    return kind_of(cell) >= NUMBER


def tagged(cell: str) -> tuple[str, str, str] | None:
    """The name, number and unit of a cell such as "22.5 °C" or "Tci: 22.5"."""
    found = _TAGGED.fullmatch(cell)
    if not found:
        return None
    name, number, unit = found.groups("")
    # A unit in brackets makes a heading: "103 (C)".
    return (name, number, unit) if not unit or (unit[0] not in "([" and is_unit(unit)) else None


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit and no more. Anything wholly in brackets is taken for one."""
    bracketed = cell[:1] + cell[-1:] in ("()", "[]")
    return bracketed or bool(unit_named(cell) or _OTHER_UNIT.fullmatch(cell))

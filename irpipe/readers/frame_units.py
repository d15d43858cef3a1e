"""The temperature scales that frames are exported in."""

import re
from typing import Literal

Unit = Literal["C", "F", "K"]

UNIT_NAMES: dict[str, str] = {"C": "Celsius", "F": "Fahrenheit", "K": "kelvin"}

_SPELLINGS: dict[str, Unit] = {
    **dict.fromkeys(("c", "℃", "с", "celsius", "centigrade"), "C"),
    **dict.fromkeys(("f", "℉", "fahrenheit"), "F"),
    **dict.fromkeys(("k", "kelvin"), "K"),
}


def named_unit(text: str) -> Unit | None:
    """The scale that a word names, if it names one.

    >>> [named_unit(text) for text in ("°F", "degC", "Kelvin", "counts")]
    ['F', 'C', 'K', None]
    """
    return _SPELLINGS.get(re.sub(r"^(deg(rees?)?|â?[°º\ufffd]+)[ _.]?", "", text.strip().lower()))

"""Surface thermocouples: their names, their places, and their calibration in a bath."""

import re
from collections.abc import Iterable

_NAME = re.compile(r"tc(_in|_out|\d+)_C")


def thermocouples_among(names: Iterable[object]) -> list[str]:
    """The thermocouples' names, from the inlet to the outlet.

    >>> thermocouples_among(["tc10_C", "tc_out_C", "flow_lpm", "tc2_C", "tc_in_C"])
    ['tc_in_C', 'tc2_C', 'tc10_C', 'tc_out_C']
    """
    found = [match for name in names if (match := _NAME.fullmatch(str(name)))]
    ends = {"_in": -1.0, "_out": float("inf")}
    return [m[0] for m in sorted(found, key=lambda m: ends.get(m[1]) or float(m[1]))]

"""Surface thermocouples: their names and their places."""

import re
from collections.abc import Iterable, Mapping

_NAME = re.compile(r"tc(_in|_out|\d+)_C")


def thermocouples_among(names: Iterable[object]) -> list[str]:
    """The thermocouples' names, from the inlet to the outlet.

    >>> thermocouples_among(["tc10_C", "tc_out_C", "flow_lpm", "tc2_C", "tc_in_C"])
    ['tc_in_C', 'tc2_C', 'tc10_C', 'tc_out_C']
    """
    found = [match for name in names if (match := _NAME.fullmatch(str(name)))]
    ends = {"_in": -1.0, "_out": float("inf")}
    return [m[0] for m in sorted(found, key=lambda m: ends.get(m[1]) or float(m[1]))]


def thermocouple_places(
    names: Iterable[object], stated: Mapping[str, float] | None = None
) -> dict[str, float]:
    """The numbered thermocouples, from the inlet, with their shares of the coil's length.

    Unless ``stated``, they are evenly spaced between the ends. A skipped number keeps its place.

    >>> thermocouple_places(["tc_in_C", "tc1_C", "tc3_C", "tc_out_C"])
    {'tc1_C': 0.25, 'tc3_C': 0.75}
    """
    numbers = {name: int(name[2:-2]) for name in thermocouples_among(names) if name[2].isdigit()}
    if stated is None:
        return {name: k / (max(numbers.values()) + 1) for name, k in numbers.items()}
    return {
        name: stated[name] for name in sorted(stated, key=stated.__getitem__) if name in numbers
    }

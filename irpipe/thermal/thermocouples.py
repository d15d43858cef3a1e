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


def thermocouple_places(names: Iterable[object]) -> dict[str, float]:
    """Each thermocouple's place, evenly spaced from 0 at the inlet to 1 at the outlet.

    A number that is skipped keeps its place.

    >>> thermocouple_places(["tc_in_C", "tc1_C", "tc3_C", "tc_out_C"])
    {'tc_in_C': 0.0, 'tc1_C': 0.25, 'tc3_C': 0.75, 'tc_out_C': 1.0}
    """
    ordered = thermocouples_among(names)
    numbers = {name: int(name[2:-2]) for name in ordered if name[2].isdigit()}
    ends = {"tc_in_C": 0, "tc_out_C": max(numbers.values(), default=0) + 1}
    steps = {name: (ends | numbers)[name] for name in ordered}
    return {name: step / max(*steps.values(), 1) for name, step in steps.items()}

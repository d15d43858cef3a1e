"""Which runs are of the same unit. What it is decides that, and a name only where nothing does."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from irpipe.settings.exchanger import MATERIALS, PRESETS, TUBE_KEYS

# A letter, the drain's diameter and the length, both in inches: R3-36. T1-10lpm is a test's name.
_NAME = re.compile(
    r"(?<![A-Za-z0-9])([A-Zr])([1-9](?:\.\d)?)-([1-9]\d{1,2})(?![\d.]*\d|[ _-]?(?i:[lg]pm|l.?min))"
)
# Volumes, masses and lengths of a turn are left out, since they may be measured or estimated.
_SIZES = ("sets", "tubes_per_set", "coil_diameter_mm", *TUBE_KEYS, "length_mm", "inner_mm")
_USUAL = {"arrangement": "counter", "fluid": "water", "conductivity_W_mK": MATERIALS["copper"][2]}
# Two people's figures for one dimension differ by their rounding.
_SAME_SIZE = 0.005


@dataclass(frozen=True)
class UnitName:
    """Empty for a unit that is not known. The sizes are those of a drain pipe."""

    name: str = ""
    diameter_in: float = math.nan
    length_in: float = math.nan


@dataclass(frozen=True)
class Described:
    """What one session says of its unit."""

    facts: Mapping[str, Any]
    preset: str
    # From the session's name.
    called: UnitName


def unit_named(*names: str) -> UnitName:
    """The unit in the first name that holds one.

    >>> unit_named("monday", "T1-10lpm", "2019_r3-36_12lpm")
    UnitName(name='R3-36', diameter_in=3.0, length_in=36.0)
    """
    for name in names:
        if found := _NAME.search(name):
            return UnitName(found[0].upper(), float(found[2]), float(found[3]))
    return UnitName()


def describe(settings: Mapping[str, Any], *names: str) -> Described:
    """From a session's settings, as results keep them, and the names that it goes by."""
    given = settings.get("exchanger") or {}
    fluid = {key: value for key, value in (settings.get("fluid") or {}).items() if value}
    metal = given.get("material") or {}
    facts = {key: given.get(key) for key in _SIZES} | {
        "arrangement": given.get("arrangement"),
        "fluid": " ".join(map(str, fluid.values())).lower(),
        "conductivity_W_mK": given.get("metal_conductivity_W_mK") or metal.get("conductivity_W_mK"),
    }
    known = {key: value for key, value in facts.items() if value}
    return Described(_USUAL | known, given.get("preset") or "", unit_named(*names))


def name_units(sessions: Sequence[Described]) -> list[UnitName]:
    """A name for each session's unit, which two share only if they are of the same one."""
    groups: list[list[Described]] = []
    sized = [one for one in sessions if "sets" in one.facts]
    for one in sorted(sized, key=lambda one: -len(one.facts)):
        alike = [group for group in groups if not _differences(one.facts, group[0].facts)]
        # One that gives too few dimensions to choose between two units is neither.
        alike = [group for group in alike if len(alike) == 1 or group[0].facts == one.facts]
        if alike:
            alike[0].append(one)
        else:
            groups.append([one])
    names = [_name(group) for group in groups]
    named: dict[int, UnitName] = {}
    for group, name in zip(groups, names, strict=True):
        rivals = [g for g, n in zip(groups, names, strict=True) if n.name == name.name]
        keys = [key for g in rivals for key in _differences(group[0].facts, g[0].facts)]
        named |= dict.fromkeys(map(id, group), _qualified(name, group[0].facts, keys))
    return [
        named.get(id(one)) or _qualified(one.called, one.facts, _differences(one.facts, _USUAL))
        for one in sessions
    ]


def _differences(facts: Mapping[str, Any], others: Mapping[str, Any]) -> list[str]:
    def same(one: Any, other: Any) -> bool:
        is_size = isinstance(one, float)
        return math.isclose(one, other, rel_tol=_SAME_SIZE) if is_size else one == other

    return [key for key in facts if key in others and not same(facts[key], others[key])]


def _name(group: Sequence[Described]) -> UnitName:
    facts = group[0].facts
    unusual = _differences(facts, _USUAL)
    for preset, figures in PRESETS.items():
        if facts.keys() >= {*TUBE_KEYS} and not _differences(facts, figures):
            return _qualified(unit_named(preset), facts, unusual)
    if preset := group[0].preset:
        changed = _differences(facts, PRESETS.get(preset, {}))
        return _qualified(UnitName(preset), facts, changed + unusual)
    called = {one.called.name: one.called for one in group if one.called.name}
    # Its folders may name it, unless they disagree or use the name of another unit.
    if len(called) == 1 and called.keys().isdisjoint(PRESETS):
        return _qualified(called.popitem()[1], facts, unusual)
    shape = f"on {facts['coil_diameter_mm']:g} mm" if "coil_diameter_mm" in facts else "of tube"
    return _qualified(UnitName(f"{facts['sets']} sets {shape}"), facts, unusual)


def _qualified(name: UnitName, facts: Mapping[str, Any], keys: Sequence[str]) -> UnitName:
    if not keys:
        return name
    words = ", ".join(f"{key} {facts[key]}" for key in dict.fromkeys(keys))
    # It is no longer comparable with others of its diameter.
    return UnitName(f"{name.name or 'unnamed'} ({words})")

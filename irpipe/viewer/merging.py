"""Joins what was changed in the page with what was changed in session.yaml meanwhile.

It is a three-way merge, key by key. A key that one side changed takes that side's value, and only
a key that both changed is put to the user. Here each region is [name, shape, identity], and keeps
its identity when it is renamed.
"""

import secrets
from collections.abc import Iterator
from itertools import count
from typing import Any

Drawing = dict[str, Any]

# The page's `rois` when regions were drawn on a scene in which a coil was being looked for.
IF_FOUND = "auto, if there is a coil"
# A shape holds one of these. The keys of two different shapes cannot be mixed.
_FORMS = {"box", "circle", "polygon", "path", "paths", "inlet"}


def merge(base: Drawing, page: Drawing, file: Drawing, choices: dict[str, str]) -> dict[str, Any]:
    """The drawing that has both sides' changes to ``base``.

    ``choices`` has "page" or "file" for keys that both changed. The answer lists those that are
    still open as its ``conflicts``. Its ``saved`` is ``file``, with the regions' identities.
    """
    file = file | {"regions": _identified(file["regions"], base["regions"], page["regions"])}
    if page["rois"] == IF_FOUND and file["rois"] != base["rois"]:
        page = page | {"rois": base["rois"]}
    names = {identity: name for name, _, identity in [*file["regions"], *page["regions"]]}
    conflicts = []

    def named(place: tuple[str, ...]) -> str:
        is_region = place[0] == "regions" and len(place) > 1
        return ".".join((place[0], names[place[1]], *place[2:]) if is_region else place)

    def joined(before: Any, ours: Any, theirs: Any, place: tuple[str, ...]) -> Any:
        if ours == before:
            return theirs
        if theirs in (before, ours):
            return ours
        if _are_alike(ours, theirs):
            before = before if isinstance(before, dict) else {}
            parts = {
                key: joined(before.get(key), ours.get(key), theirs.get(key), (*place, key))
                for key in theirs | ours
            }
            return {key: part for key, part in parts.items() if part is not None or not place}
        if named(place) not in choices:
            conflicts.append({"key": named(place), "page": ours, "file": theirs})
        return theirs if choices.get(named(place)) == "file" else ours

    result = joined(_keyed(base), _keyed(page), _keyed(file), ())
    changes = [(named(place), is_gone) for place, is_gone in _changes(_keyed(page), result)]
    regions, renamed = _listed(result["regions"], file["regions"])
    return {
        "drawing": result | {"regions": regions},
        "saved": file,
        "conflicts": conflicts,
        "removed": [key for key, is_gone in changes if is_gone],
        "changed": [key for key, is_gone in changes if not is_gone],
        "renamed": renamed,
    }


def _are_alike(one: Any, other: Any) -> bool:
    are_mappings = isinstance(one, dict) and isinstance(other, dict)
    return are_mappings and _FORMS & one.keys() == _FORMS & other.keys()


def _identified(regions: list[Any], base: list[Any], page: list[Any]) -> list[Any]:
    """The file's regions, each with the identity of the one in the page that it stands for."""
    present = {name for name, _, _ in regions}
    by_name = {name: identity for name, _, identity in base}
    gone = [one for one in base if one[0] not in present]
    drawn = [one for one in page if one[2] not in by_name.values()]
    identified = []
    for name, shape, _ in regions:
        # One that was renamed in the file is known by its shape.
        alike = [one for one in drawn if one[:2] == [name, shape]]
        alike += [one for one in gone if one[1] == shape]
        identity = by_name.get(name) or (alike[0][2] if alike else secrets.token_hex(8))
        gone = [one for one in gone if one[2] != identity]
        identified.append([name, shape, identity])
    return identified


def _keyed(drawing: Drawing) -> Drawing:
    regions = {identity: {"name": name, **shape} for name, shape, identity in drawing["regions"]}
    return drawing | {"regions": regions}


def _listed(keyed: dict[str, Any], in_file: list[Any]) -> tuple[list[Any], list[tuple[str, str]]]:
    """The regions as a list, and which were renamed since the file has another of their name."""
    owners = {name: one for name, _, one in in_file if keyed.get(one, {}).get("name") == name}
    taken = {region["name"] for region in keyed.values()}
    regions, renamed = [], []
    for identity, region in keyed.items():
        name, shape = region["name"], {key: v for key, v in region.items() if key != "name"}
        if owners.setdefault(name, identity) != identity:
            stem = name.rstrip("0123456789").rstrip() or name
            name = next(free for n in count(2) if (free := f"{stem} {n}") not in taken)
            taken.add(name)
            renamed.append((region["name"], name))
        regions.append([name, shape, identity])
    return regions, renamed


def _changes(
    before: Any, after: Any, place: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], bool]]:
    """Each key that differs, and whether it has gone."""
    if _are_alike(before, after):
        for key in before | after:
            yield from _changes(before.get(key), after.get(key), (*place, key))
    elif before != after:
        yield place, after is None

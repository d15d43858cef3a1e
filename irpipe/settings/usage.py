"""What the dotted keys that stages declare stand for, so that no setting is ignored in silence."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import to_jsonable_python

from irpipe.settings.base import Section

Place = tuple[str, ...]
IsUsed = Callable[[Place], bool]


def state_of(settings: Section, key: str) -> list[Any]:
    """All that a stage can learn from a dotted key, in a form that JSON can write.

    That is its value, whether it was given, and the kind of each section on the way to it.
    """
    state: list[Any] = []
    value: Any = settings
    for name in key.split("."):
        if not isinstance(value, Section | dict):
            break
        given = value if isinstance(value, dict) else value.model_fields_set
        state += [type(value).__name__, name in given]
        value = _values(value).get(name)
    return [*state, to_jsonable_python(value, exclude_none=True), type(value).__name__]


def unused_keys(
    settings: Section, given: dict[str, Any], declared: Collection[str], of_no_use: Collection[str]
) -> list[str]:
    """The dotted keys that were given and had no effect. A section stands for all of its keys.

    ``declared`` are the keys that the stages use, and ``of_no_use`` those of them that turned out
    not to apply.
    """
    used, useless = ([tuple(key.split(".")) for key in keys] for keys in (declared, of_no_use))

    def is_used(place: Place) -> bool:
        is_declared = any(key[: len(place)] == place[: len(key)] for key in used)
        return is_declared and not any(place[: len(key)] == key for key in useless)

    def acts_through_others(place: Place, section: Section, written: dict[str, Any]) -> bool:
        """Whether a key that is used would be different without this one."""
        try:
            other = type(settings).model_validate(_without(given, place))
        except ValidationError:
            # A kind chooses the section's class. A preset or a name fills in what is required.
            filled_in = section.model_fields_set - set(written)
            fills = not type(section).model_fields[place[-1]].is_required()
            return place[-1] == "kind" or (fills and _any_used(place[:-1], filled_in, is_used))
        return _differs(settings, other, (), is_used)

    unused = _unused(settings, given, (), is_used)
    return [".".join(found[0]) for found in unused if not acts_through_others(*found)]


def _unused(
    settings: Any, given: Any, at: Place, is_used: IsUsed
) -> Iterator[tuple[Place, Section, dict[str, Any]]]:
    """Each key that is not used itself, with its section, and that section as it was written."""
    if not isinstance(given, dict) or not isinstance(settings, Section | dict):
        return
    values = _values(settings)
    for key, value in given.items():
        if value is None or value == {} or key not in values:
            continue
        place, inner = (*at, key), values[key]
        # To use only a section's defaults does nothing with what was given in it.
        holds_use = not isinstance(inner, Section) or _any_used(
            place, inner.model_fields_set, is_used
        )
        if isinstance(settings, Section) and not (is_used(place) and holds_use):
            yield place, settings, given
        else:
            yield from _unused(inner, value, place, is_used)


def _any_used(at: Place, keys: set[str], is_used: IsUsed) -> bool:
    return any(is_used((*at, key)) for key in keys)


def _without(given: dict[str, Any], place: Place) -> dict[str, Any]:
    key, inner = place[0], place[1:]
    rest = {name: value for name, value in given.items() if name != key}
    return rest | {key: _without(given[key], inner)} if inner else rest


def _differs(one: Any, other: Any, at: Place, is_used: IsUsed) -> bool:
    if not isinstance(one, Section | dict):
        return bool(one != other)
    if isinstance(one, Section) and other is None:
        return _any_used(at, one.model_fields_set, is_used)
    others = _values(other) if isinstance(other, Section | dict) else {}
    return any(
        _differs(value, others.get(key), (*at, key), is_used)
        for key, value in _values(one).items()
        if is_used((*at, key))
    )


def _values(settings: Section | dict[str, Any]) -> dict[str, Any]:
    return settings if isinstance(settings, dict) else vars(settings)

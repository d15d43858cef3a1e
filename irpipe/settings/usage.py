"""Finds the keys of session.yaml that a run never read, so that none is ignored in silence."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError
from pydantic_core import to_jsonable_python

from irpipe.settings.base import Section, keys_read

Read = set[tuple[int, str]]
Place = tuple[str, ...]


@contextmanager
def noting_reads(read: Read | None) -> Iterator[None]:
    """Notes in ``read`` each key that is read. With None, a look at a key is not counted as use."""
    token = keys_read.set(read)
    try:
        yield
    finally:
        keys_read.reset(token)


def as_read(section: Any, key: str) -> tuple[tuple[int, str], ...]:
    """The reads that a declared key stands for: the way to it, and all that it holds."""
    if not isinstance(section, Section | dict):
        return ()
    name, _, rest = key.partition(".")
    found: list[tuple[int, str]] = []
    for each in [name] if name else _values(section):
        found += [(id(section), each), *as_read(_values(section).get(each), rest)]
    return tuple(found)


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


def unread_keys(settings: Section, given: dict[str, Any], read: Read) -> list[str]:
    """The dotted keys that were given and of no use. A section stands for all of its keys."""

    def acts_through_others(place: Place, section: Section, written: dict[str, Any]) -> bool:
        """Whether a key that was read would be different without this one."""
        try:
            other = type(settings).model_validate(_without(given, place))
        except ValidationError:
            # A kind chooses the section's class. A preset or a name fills in what is required.
            filled_in = section.model_fields_set - set(written)
            fills = not type(section).model_fields[place[-1]].is_required()
            return place[-1] == "kind" or (fills and _any_read(section, filled_in, read))
        return _differs(settings, other, read)

    unread = _unread(settings, given, read)
    return [".".join(found[0]) for found in unread if not acts_through_others(*found)]


def _unread(settings: Any, given: Any, read: Read) -> Iterator[tuple[Place, Section, dict]]:
    """Each key that was not read itself, with its section, and that section as it was written."""
    if not isinstance(given, dict) or not isinstance(settings, Section | dict):
        return
    values = _values(settings)
    for key, value in given.items():
        if value is None or value == {} or key not in values:
            continue
        if isinstance(settings, Section) and not _is_used(settings, key, read):
            yield (key,), settings, given
        else:
            for place, section, written in _unread(values[key], value, read):
                yield (key, *place), section, written


def _is_used(section: Section, key: str, read: Read) -> bool:
    # To look only at what kind of section it is, or at its defaults, does nothing with it.
    inner = vars(section)[key]
    used = not isinstance(inner, Section) or _any_read(inner, inner.model_fields_set, read)
    return used and (id(section), key) in read


def _any_read(section: Section, keys: set[str], read: Read) -> bool:
    return any((id(section), key) in read for key in keys)


def _without(given: dict[str, Any], place: Place) -> dict[str, Any]:
    key, inner = place[0], place[1:]
    rest = {name: value for name, value in given.items() if name != key}
    return rest | {key: _without(given[key], inner)} if inner else rest


def _differs(one: Any, other: Any, read: Read) -> bool:
    if not isinstance(one, Section | dict):
        return bool(one != other)
    if isinstance(one, Section) and other is None:
        return _any_read(one, one.model_fields_set, read)
    others = _values(other) if isinstance(other, Section | dict) else {}
    return any(
        _differs(value, others.get(key), read)
        for key, value in _values(one).items()
        if isinstance(one, dict) or (id(one), key) in read
    )


def _values(settings: Section | dict[str, Any]) -> dict[str, Any]:
    return settings if isinstance(settings, dict) else vars(settings)

"""Finds the keys of session.yaml that a run never read, so that none is ignored in silence."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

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


def unread_keys(settings: Section, given: dict[str, Any], read: Read) -> list[str]:
    """The dotted keys that were given and of no use. A section stands for all of its keys."""
    return [
        ".".join(place)
        for place, required in _unread(settings, given, read)
        if required or not _feeds_another(place, settings, given, read)
    ]


def _unread(settings: Any, given: Any, read: Read) -> Iterator[tuple[Place, bool]]:
    """Each key that was not read itself, and whether its section cannot do without it."""
    if not isinstance(given, dict) or not isinstance(settings, Section | dict):
        return
    values = _values(settings)
    for key, value in given.items():
        if value is None or value == {} or key not in values:
            continue
        if isinstance(settings, Section) and not _is_read(settings, key, read):
            # A kind is never read: it acts by choosing the section's class.
            yield (key,), key != "kind" and type(settings).model_fields[key].is_required()
        else:
            yield from (((key, *p), required) for p, required in _unread(values[key], value, read))


def _is_read(section: Section, key: str, read: Read) -> bool:
    # Looking only at what kind of section it is does nothing with it.
    inner = vars(section)[key]
    used = not isinstance(inner, Section) or any((id(inner), name) in read for name in vars(inner))
    return used and (id(section), key) in read


def _feeds_another(place: Place, settings: Section, given: dict[str, Any], read: Read) -> bool:
    """Whether a key that was read would be different without this one, as without a preset."""
    try:
        other = type(settings).model_validate(_without(given, place))
    except ValidationError:
        return True
    return _differs(settings, other, read)


def _without(given: dict[str, Any], place: Place) -> dict[str, Any]:
    key, inner = place[0], place[1:]
    rest = {name: value for name, value in given.items() if name != key}
    return rest | {key: _without(given[key], inner)} if inner else rest


def _differs(one: Any, other: Any, read: Read) -> bool:
    if not isinstance(one, Section | dict):
        return bool(one != other)
    others = _values(other) if isinstance(other, Section | dict) else {}
    return any(
        _differs(value, others.get(key), read)
        for key, value in _values(one).items()
        if isinstance(one, dict) or _is_read(one, key, read)
    )


def _values(settings: Section | dict[str, Any]) -> dict[str, Any]:
    return settings if isinstance(settings, dict) else vars(settings)

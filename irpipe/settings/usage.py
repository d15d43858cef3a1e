"""Finds the keys of session.yaml that a run never read, so that none is ignored in silence."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from irpipe.settings.base import Section, keys_read

Read = set[tuple[int, str]]


@contextmanager
def noting_reads(read: Read | None) -> Iterator[None]:
    """Notes in ``read`` each key that is read. With None, a look at a key is not counted as use."""
    token = keys_read.set(read)
    try:
        yield
    finally:
        keys_read.reset(token)


def unread_keys(settings: Any, given: Any, read: Read, prefix: str = "") -> list[str]:
    """The dotted keys that were given and not read. A section stands for all of its keys."""
    if not isinstance(given, dict) or not isinstance(settings, Section | dict):
        return []
    values = settings if isinstance(settings, dict) else vars(settings)
    unread = []
    for key, value in given.items():
        if value is None or value == {} or key not in values:
            continue
        if isinstance(settings, Section) and not _is_read(settings, key, read):
            unread.append(f"{prefix}{key}")
        else:
            unread += unread_keys(values[key], value, read, f"{prefix}{key}.")
    return unread


def _is_read(section: Section, key: str, read: Read) -> bool:
    """Itself, or through a key that was worked out from it when the file was read."""
    if not any((id(section), name) in read for name in (key, *section.feeds.get(key, ()))):
        return False
    # Looking only at what kind of section it is does nothing with it.
    inner = vars(section)[key]
    return not isinstance(inner, Section) or any((id(inner), name) in read for name in vars(inner))

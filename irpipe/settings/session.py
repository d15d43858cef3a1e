"""Finds a session's session.yaml and reads it, with any overrides, into settings."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from irpipe._common.files import expanded
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.yaml_file import parse_yaml, read_yaml
from irpipe.settings import Settings

_NAMES = ("session.yaml", "session.yml")
# A section that is written as one word, and the key for which that word stands.
_SHORT_FORMS = {"exchanger": "preset", "fluid": "name", "material": "name"}


@dataclass(frozen=True)
class Session:
    file: Path
    settings: Settings
    # The file as it was written, with any overrides and no defaults.
    given: dict[str, Any] = field(default_factory=dict)
    # The dotted keys that the caller laid over the file.
    overridden: tuple[str, ...] = ()

    @property
    def folder(self) -> Path:
        return self.file.parent

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    def path(self, given: str) -> Path:
        """A path from session.yaml, which may have been written on Windows."""
        spellings = (given, given.replace("\\", "/"))
        paths = [self.folder / form for text in spellings for form in (text, expanded(text))]
        return next((path for path in paths if os.path.lexists(path)), paths[-1])

    def refusal(self, cause: str) -> InputError:
        """An error about these settings, for the caller to raise."""
        return _refusal(self.file, self.overridden, cause)


def open_session(path: str | PathLike[str], overrides: Iterable[tuple[str, Any]] = ()) -> Session:
    """The session in a folder, or the one that a YAML file describes.

    Each override is a dotted key and its value, which are laid over the file in their order.
    """
    # Absolute, since a cluster's workers have another working directory.
    file = settings_file(expanded(path)).absolute()
    given, keys = read_yaml(file), []
    for key, value in overrides:
        keys.append(str(key))
        for name in reversed(_parts(str(key), given)):
            value = {name: value}
        given = laid_over(given, value)
    return checked_session(file, given, tuple(dict.fromkeys(keys)))


def checked_session(file: Path, given: dict[str, Any], overridden: tuple[str, ...] = ()) -> Session:
    """The session that the file would describe if it held ``given``."""
    try:
        return Session(file, Settings.model_validate(given), given, overridden)
    except ValidationError as error:
        raise _refusal(file, overridden, explain(error)) from error


def laid_over(under: Any, over: Any, name: str = "") -> Any:
    """Mappings are merged key by key, and anything else is replaced. None removes a key.

    >>> laid_over({"exchanger": "R4-36", "fluid": "T66"}, {"exchanger": {"sets": 7}, "fluid": None})
    {'exchanger': {'preset': 'R4-36', 'sets': 7}}
    """
    if isinstance(over, PathLike):
        return os.fspath(over)
    if not isinstance(over, Mapping):
        return over.tolist() if hasattr(over, "tolist") else over
    if isinstance(under, str) and name in _SHORT_FORMS and over.get("kind") in (None, "coil"):
        under = {_SHORT_FORMS[name]: under}
    merged = dict(under) if isinstance(under, dict) else {}
    # YAML reads a region named 1 as a number.
    as_written = {str(key): key for key in merged}
    for key, value in over.items():
        own = as_written.get(str(key), key)
        merged[own] = laid_over(merged.get(own), value, str(key))
    return {key: value for key, value in merged.items() if value is not None}


def parse_override(text: str) -> tuple[str, Any]:
    """The dotted key and the YAML value in the text of a `--set`.

    >>> parse_override("frames.shape=[24, 32]")
    ('frames.shape', [24, 32])
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and all(key.split("."))):
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set surface.emissivity=0.9.")
    # YAML would take the rest for a comment, and so drop part of a path or a sentence.
    if value.startswith("#") or (" #" in value and value[0] not in "'\"[{"):
        return key, value
    return key, parse_yaml(value, f"--set {key}")


def _parts(key: str, given: Any) -> list[str]:
    """A dotted key's names. One that the file has already, such as a region's, may hold a dot."""
    known = given if isinstance(given, dict) else {}
    whole = (name for name in map(str, known) if f"{key}.".startswith(f"{name}."))
    first = max(whole, key=len, default=key.partition(".")[0])
    rest = key[len(first) + 1 :]
    return [first, *_parts(rest, known.get(first))] if rest else [first]


def _refusal(file: Path, overridden: tuple[str, ...], cause: str) -> InputError:
    changed = f", with {listed(overridden)} set for this run" if overridden else ""
    return InputError(f"{file}{changed}: {cause}")


def settings_file(path: Path) -> Path:
    if path.is_file() and path.suffix.lower() in (".yaml", ".yml"):
        return path
    if not path.exists():
        raise InputError(f"{path}: no such folder. Give the folder that holds session.yaml.")
    if not path.is_dir():
        raise InputError(f"{path}: not a session. Give the folder that holds session.yaml.")
    if (path / _NAMES[0]).exists():
        return path / _NAMES[0]
    try:
        found = sorted(file for file in path.iterdir() if file.name.lower() in _NAMES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if not found:
        raise InputError(f"{path}: no session.yaml here. `irpipe init {path}` writes one.")
    return found[0]


def explain(error: ValidationError) -> str:
    """The first thing that is wrong, as a sentence that starts with the key."""
    problem: Any = error.errors(include_url=False)[0]
    keys = [f"entry {key + 1}" if isinstance(key, int) else key for key in problem["loc"]]
    place = ".".join(key for key in keys if not key.startswith("<")).replace(".entry", ", entry")
    if problem["type"] == "missing":
        return f"{place} is missing. Add it."
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        return f"{place}: {cause}" if place else cause
    given = repr(problem["input"])
    given = given if len(given) <= 60 else given[:57] + "..."
    if problem["type"] == "model_type":
        return f"{place} is {given}, but should be indented lines of `key: value`."
    if problem["type"] == "float_parsing":
        return f"{place} is {given}, but should be a plain number, with a point and no unit."
    return f"{place} is {given}, but {problem['msg'].removeprefix('Input ')}."

"""Finds a session's session.yaml, and reads it into settings with its includes and overrides."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from irpipe._common.files import expanded, path_from
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.yaml_file import BLANK, parse_yaml, read_yaml
from irpipe.settings import Settings
from irpipe.settings.include import Layer, included_layers, laid_over, merged, value_at

_NAMES = ("session.yaml", "session.yml")


@dataclass(frozen=True)
class Session:
    file: Path
    settings: Settings
    # The file as it was written, with what it includes, any overrides and no defaults.
    given: dict[str, Any] = field(default_factory=dict)
    # The dotted keys that the caller laid over the file.
    overridden: tuple[str, ...] = ()
    # The included files, and last the session's own. Empty if it includes none.
    layers: Sequence[Layer] = ()

    @property
    def included(self) -> list[Path]:
        return [layer.file for layer in self.layers[:-1]]

    @property
    def folder(self) -> Path:
        return self.file.parent

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    def path(self, given: str) -> Path:
        """A path from session.yaml, which may have been written on Windows."""
        return path_from(self.folder, given)

    def file_with(self, key: str) -> Path:
        """The file whose value of a dotted key counts."""
        return (_holders(self.layers, self.given, key_parts(key, self.given)) or [self.file])[0]

    def refusal(self, cause: str) -> InputError:
        """An error about these settings, for the caller to raise."""
        return _refusal(self.file, self.given, self.overridden, self.layers, cause)


def open_session(path: str | PathLike[str], overrides: Iterable[tuple[str, Any]] = ()) -> Session:
    """The session in a folder, or the one that a YAML file describes.

    Each override is a dotted key and its value, which are laid over the file in their order.
    """
    # Absolute, since a cluster's workers have another working directory.
    file = settings_file(expanded(path)).absolute()
    changes = [(str(key), value) for key, value in overrides]
    given, layers = read_yaml(file), []
    if include := laid_over(None, dict(changes).get("include", given.get("include"))):
        layers = [*included_layers(file, include), Layer(file, read_yaml(file, blank=BLANK))]
        given = merged(layers)
    for key, value in changes:
        for name in reversed(key_parts(key, given)):
            value = {name: value}
        given = laid_over(given, value)
    return checked_session(file, given, tuple(dict(changes)), layers)


def checked_session(
    file: Path,
    given: dict[str, Any],
    overridden: tuple[str, ...] = (),
    layers: Sequence[Layer] = (),
) -> Session:
    """The session that the file would describe if it and its includes came to ``given``."""
    try:
        return Session(file, Settings.model_validate(given), given, overridden, layers)
    except ValidationError as error:
        place = [str(name) for name in error.errors()[0]["loc"] if not str(name).startswith("<")]
        raise _refusal(file, given, overridden, layers, explain(error), place) from error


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


def key_parts(key: str, given: Any) -> list[str]:
    """A dotted key's names. One that the file has already, such as a region's, may hold a dot."""
    known = given if isinstance(given, dict) else {}
    whole = (name for name in map(str, known) if f"{key}.".startswith(f"{name}."))
    first = max(whole, key=len, default=key.partition(".")[0])
    rest = key[len(first) + 1 :]
    return [first, *key_parts(rest, known.get(first))] if rest else [first]


def _refusal(
    file: Path,
    given: dict[str, Any],
    overridden: tuple[str, ...],
    layers: Sequence[Layer],
    cause: str,
    place: Sequence[str] = (),
) -> InputError:
    """Begins with the file that has the bad key. The key is at ``place``, or named by the cause."""
    section = value_at(given, place)
    # Later sentences say what to do, and so name keys that are not at fault.
    words = re.findall(r"\w+(?:\.\w+)*", cause.partition(". ")[0])
    words += re.findall(r"unknown key '(.+?)'", cause)
    inner = [key_parts(word, section) for word in words]
    named = [[*place, *key] for key in inner if _is_in(section, key[0])]
    # A dotted key is surely one, but a lone word may only be part of the sentence.
    named = [key for key in named if len(key) > 1] or named[:1] or [list(place)]
    files = [one for key in named for one in _holders(layers, given, key)] or [file]
    said = " and ".join(map(str, dict.fromkeys(files)))
    if file not in files:
        said += f", included by {file.parent.resolve().name}"
    changed = f", with {listed(overridden)} set for this run" if overridden else ""
    return InputError(f"{said}{changed}: {cause}")


def _is_in(section: Any, name: str) -> bool:
    return isinstance(section, dict) and name in map(str, section)


def _holders(layers: Sequence[Layer], given: dict[str, Any], place: Sequence[str]) -> list[Path]:
    """The file that gives a key, or all that give part of a section. The topmost comes first."""
    if not place:
        return []
    is_blank = value_at(given, place) is None
    files = [layer.file for layer in reversed(layers) if layer.holds(place, is_blank)]
    if not files:
        return _holders(layers, given, place[:-1])
    return files if isinstance(value_at(given, place), dict) else files[:1]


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

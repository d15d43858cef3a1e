"""Finds a session's session.yaml and reads it into settings."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from irpipe.errors import InputError
from irpipe.readers.yaml_file import read_yaml
from irpipe.settings import Settings

_NAMES = ("session.yaml", "session.yml")


@dataclass(frozen=True)
class Session:
    file: Path
    settings: Settings
    # The file as it was written, with no defaults.
    given: dict[str, Any] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.file.parent

    @property
    def name(self) -> str:
        return self.folder.resolve().name


def open_session(path: str | PathLike[str]) -> Session:
    """The session in a folder, or the one that a YAML file describes."""
    # Absolute, since a cluster's workers have another working directory.
    file = settings_file(Path(path).expanduser()).absolute()
    return checked_session(file, read_yaml(file))


def checked_session(file: Path, given: dict[str, Any]) -> Session:
    """The session that the file would describe if it held ``given``."""
    try:
        return Session(file, Settings.model_validate(given), given)
    except ValidationError as error:
        raise InputError(f"{file}: {explain(error)}") from error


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

"""session.yaml as the viewer sees it: the few keys that the page may change, and saving them."""

import hashlib
import os
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from irpipe._common.limits import MAX_YAML_BYTES
from irpipe.errors import InputError
from irpipe.readers.text import find_encoding
from irpipe.readers.yaml_file import read_yaml
from irpipe.results.publish import move
from irpipe.settings.session import Session, checked_session, settings_file
from irpipe.viewer.yaml_edit import edited

# The page's values of the keys below. None stands for a key that is left out.
Drawing = dict[str, Any]

# All that the page can set. None of them names a file.
_KEYS = {
    "rate_hz": ("frames", "rate_hz"),
    "start_s": ("frames", "start_s"),
    "sets": ("registration", "sets"),
    "rois": (None, "rois"),
    "regions": (None, "regions"),
}
_NEW_FILE = """\
# Written by `irpipe view`. The surface pipeline gives temperatures alone. For a heat balance,
# write `pipeline: thermography`, and add the exchanger, the surface's emissivity and a log.
"""


@dataclass(frozen=True)
class SessionFile:
    """What the file held when it was read. With no file yet, ``given`` is what it starts from."""

    path: Path
    given: dict[str, Any]
    version: str

    def drawing(self) -> Drawing:
        drawing = {
            name: ((self.given.get(section) or {}) if section else self.given).get(key)
            for name, (section, key) in _KEYS.items()
        }
        # As pairs, since JavaScript would sort names that are numbers.
        regions = (drawing["regions"] or {}).items()
        return drawing | {"regions": [[str(name), shape] for name, shape in regions]}

    def session(self, drawing: Drawing) -> Session:
        """The session that the file would describe with the drawing in it."""
        given = dict(self.given)
        for name, (section, key) in _KEYS.items():
            if name not in drawing:
                continue
            value = self._regions(drawing[name]) if name == "regions" else drawing[name]
            if section:
                before = given.get(section) or {}
                after = _with(before, key, value)
                given = given if after == before else _with(given, section, after or None)
            else:
                given = _with(given, key, value)
        return checked_session(self.path, given)

    def _regions(self, pairs: list[list[Any]]) -> dict[Any, Any] | None:
        as_written = {str(name): name for name in self.given.get("regions") or {}}
        regions = {as_written.get(name, name): shape for name, shape in pairs}
        if len(regions) < len(pairs):
            raise InputError("Two regions have the same name. Rename one of them.")
        return regions or None


def settings_path(given: Path) -> Path:
    """The YAML file of a session, or where it would be, beside a folder's or a file's frames."""
    given = given.expanduser().absolute()
    if not given.exists():
        raise InputError(f"{given}: no such folder. Give a session, or a folder of frames.")
    if given.is_file() and given.suffix.lower() in (".yaml", ".yml"):
        return given
    folder = given if given.is_dir() else given.parent
    try:
        found = settings_file(folder)
    except InputError:
        return folder / "session.yaml"
    if given.is_file():
        raise InputError(f"{given}: {found.name} says which frames are meant. Give {folder}.")
    return found


def read_session_file(given: Path) -> SessionFile:
    path = settings_path(given)
    # First, so that a file saved in between counts as changed.
    version = version_of(path)
    if version:
        return SessionFile(path, read_yaml(path), version)
    one_file = {"frames": {"path": given.name}} if given.is_file() else {}
    return SessionFile(path, {"pipeline": "surface", **one_file}, version)


def version_of(path: Path) -> str:
    """A digest of the file, or "" if there is none."""
    try:
        with path.open("rb") as file:
            return hashlib.sha256(file.read(MAX_YAML_BYTES + 1)).hexdigest()
    except FileNotFoundError:
        return ""


def check_inside(path: Path, folder: Path) -> None:
    if not path.resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"{path} is a link to a place outside the session, where the viewer does not go. "
            "Use an editor and `irpipe run`, or replace the link."
        )


def save(file: SessionFile, drawing: Drawing, version: str) -> SessionFile:
    """Writes the drawing into the file, all or nothing, if that is still at ``version``."""
    check_inside(file.path, file.path.parent)
    _check_unchanged(file, version)
    wanted = file.session(drawing).given
    if version and wanted == file.given:
        return file
    target = file.path.resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}")
    try:
        if version and not os.access(target, os.W_OK):
            raise InputError(f"{file.path}: it is read-only, so nothing was saved.")
        content = _write_draft(file, wanted, draft)
        if version:
            # Some network shares have no modes.
            with suppress(OSError):
                shutil.copymode(target, draft)
        _check_unchanged(file, version)
        move(draft, target)
    except OSError as error:
        raise InputError(f"{file.path}: cannot be written ({error.strerror}).") from error
    finally:
        with suppress(OSError):
            draft.unlink()
    return SessionFile(file.path, wanted, hashlib.sha256(content).hexdigest())


def _write_draft(file: SessionFile, wanted: dict[str, Any], draft: Path) -> bytes:
    """In the file's own encoding and line ends. Refuses unless it reads back as was meant."""
    before = file.path.read_bytes() if file.version else _NEW_FILE.encode()
    encoding = find_encoding(before)
    with suppress(KeyError, UnicodeError, yaml.YAMLError, InputError):
        text = before.decode(encoding, "surrogateescape")
        line_end = "\r\n" if "\r\n" in text else "\n"
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = edited(text, file.given if file.version else {}, wanted, encoding.startswith("utf"))
        content = text.replace("\n", line_end).encode(encoding, "surrogateescape")
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if read_yaml(draft) == wanted:
            return content
    raise InputError(
        f"{file.path}: these keys cannot be changed without changing others, as happens with "
        "YAML's anchors (& and *). Nothing was saved. Write them out in full, and reload."
    )


def _check_unchanged(file: SessionFile, version: str) -> None:
    if not version == file.version == version_of(file.path):
        raise InputError(
            f"{file.path.name} has changed since this page read it, so nothing was saved. "
            "Reload it, which keeps what you have drawn, and save again."
        )


def _with(mapping: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy with the key set, or taken out. One that is written with no value stays so."""
    if value is not None:
        return mapping | {key: value}
    return {name: old for name, old in mapping.items() if name != key or old in (None, {})}

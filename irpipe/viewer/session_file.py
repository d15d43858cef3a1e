"""session.yaml as the viewer sees it: edits of its dotted keys, and saving them.

Saving leaves every other key and every comment as it was, and never changes an included file.
"""

import hashlib
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from irpipe._common.files import drafted, expanded, path_from, write_new
from irpipe._common.limits import MAX_YAML_BYTES
from irpipe.errors import InputError
from irpipe.readers.text import find_encoding
from irpipe.readers.yaml_file import BLANK, read_yaml
from irpipe.settings.include import PATH_KEYS, Layer, included_layers, laid_over, merged, value_at
from irpipe.settings.session import Session, checked_session, key_parts, settings_file
from irpipe.viewer.yaml_text import Keys, Renamed, edited

# Any dotted keys, each with its whole new value. None takes a key out.
# "regions" may be a list of [name, shape, its name in the file or None], which tells a region that
# was renamed from one that was deleted and another that was drawn.
Edits = dict[str, Any]

# The keys that the page shows, and whose changes it can undo.
_DRAWN = "frames.rate_hz", "frames.start_s", "registration.sets", "rois", "scale.points"
_NEW_FILE = """\
# Written by `irpipe view`. The surface pipeline gives temperatures alone. For a heat balance,
# write `pipeline: thermography`, and add the exchanger, the surface's emissivity and a log.
"""


@dataclass(frozen=True)
class SessionFile:
    """What the file held when it was read. With no file yet, ``own`` is what it starts from."""

    path: Path
    own: dict[str, Any]
    # A digest of the file and of those that it includes, or "" if there is no file.
    version: str
    # The included files, and last this one. Empty if it includes none.
    layers: Sequence[Layer] = ()

    @property
    def given(self) -> dict[str, Any]:
        return merged(self.layers) if self.layers else self.own

    def version_now(self) -> str:
        return _digest(self.path) + "".join(_digest(layer.file) for layer in self.layers[:-1])

    def value(self, key: str) -> Any:
        return value_at(self.given, key_parts(key, self.given))

    def drawing(self) -> Edits:
        """What the page shows, as edits that change nothing."""
        # As a list, since JavaScript would sort names that are numbers.
        regions = [[str(n), shape, str(n)] for n, shape in (self.value("regions") or {}).items()]
        return {key: self.value(key) for key in _DRAWN} | {"regions": regions}

    def session(self, edits: Edits) -> Session:
        """The session that the file would describe with these edits."""
        given, renamed = self.given, self.renamed(edits)
        if renamed and (references := self.value("calibration.regions")):
            followed = {renamed.get(str(name)) or name: one for name, one in references.items()}
            if len(followed) == len(references):
                given = _with(given, ["calibration", "regions"], followed)
        for key, value in edits.items():
            if key == "regions" and isinstance(value, list):
                if len({name for name, *_ in value}) < len(value):
                    raise InputError("Two regions have the same name. Rename one of them.")
                value = {name: shape for name, shape, _ in value} or None
            given = _with(given, key_parts(key, given), value)
        self._check_paths(given)
        return checked_session(self.path, given, layers=self.layers)

    def renamed(self, edits: Edits) -> Renamed:
        """The new name of each of the file's regions that has one, or None if it is deleted."""
        if not isinstance(edits.get("regions"), list):
            return {}
        now = {was: name for name, _, was in edits["regions"]}
        before = map(str, self.value("regions") or {})
        return {was: now.get(was) for was in before if now.get(was) != was}

    def _check_paths(self, given: dict[str, Any]) -> None:
        """The page must not be able to have any file on the machine read."""
        if given.get("include") != self.value("include"):
            raise InputError(f"include can be changed only in an editor. Open {self.path}.")
        for key in PATH_KEYS:
            paths, folder = value_at(given, key.split(".")), self.path.parent
            if paths is None or paths == self.value(key):
                continue
            for path in paths if isinstance(paths, list) else [paths]:
                if not path_from(folder, str(path)).resolve().is_relative_to(folder.resolve()):
                    raise InputError(
                        f"{key} would be {path}, which is outside the session, where the viewer "
                        f"does not go. Write it into {self.path} with an editor."
                    )


def settings_path(given: Path) -> Path:
    """The YAML file of a session, or where it would be, beside a folder's or a file's frames."""
    given = expanded(given).absolute()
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
    version = _digest(path)
    if version:
        return _as_written(path, path, version)
    one_file = {"frames": {"path": given.name}} if given.is_file() else {}
    return SessionFile(path, {"pipeline": "surface", **one_file}, version)


def _as_written(path: Path, source: Path, version: str) -> SessionFile:
    """The file at ``path``, were it to hold what ``source`` does."""
    own = read_yaml(source)
    if not (under := included_layers(path, own.get("include"))):
        return SessionFile(path, own, version)
    version += "".join(_digest(layer.file) for layer in under)
    return SessionFile(path, own, version, [*under, Layer(path, read_yaml(source, blank=BLANK))])


def _digest(path: Path) -> str:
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


def save(file: SessionFile, edits: Edits, version: str) -> SessionFile:
    """Writes the edits into the file, all or nothing, if that is still at ``version``."""
    check_inside(file.path, file.path.parent)
    _check_unchanged(file, version)
    wanted = file.session(edits).given
    if version and wanted == file.given:
        return file
    target = file.path.resolve()
    try:
        if version and not os.access(target, os.W_OK):
            raise InputError(f"{file.path}: it is read-only, so nothing was saved.")
        with drafted(target) as draft:
            saved = _write_draft(file, wanted, file.renamed(edits), draft)
            if version:
                # Some network shares have no modes.
                with suppress(OSError):
                    shutil.copymode(target, draft)
            _check_unchanged(file, version)
    except OSError as error:
        raise InputError(f"{file.path}: cannot be written ({error.strerror}).") from error
    return saved


def _write_draft(
    file: SessionFile, wanted: dict[str, Any], renamed: Renamed, draft: Path
) -> SessionFile:
    """In the file's own encoding and line ends. Refuses unless it reads back as was meant."""
    before = file.path.read_bytes() if file.version else _NEW_FILE.encode()
    encoding = find_encoding(before)
    own = _own_part(file.own, file.given, wanted, merged(file.layers[:-1]))
    with suppress(KeyError, UnicodeError, yaml.YAMLError, InputError):
        text = before.decode(encoding, "surrogateescape")
        line_end = "\r\n" if "\r\n" in text else "\n"
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        old, kept = file.own if file.version else {}, {a: b for a, b in renamed.items() if b}
        names: dict[Keys, Renamed] = {("regions",): renamed, ("calibration", "regions"): {**kept}}
        text = edited(text, old, own, names, encoding.startswith("utf"))
        content = text.replace("\n", line_end).encode(encoding, "surrogateescape")
        write_new(draft, content)
        saved = _as_written(file.path, draft, hashlib.sha256(content).hexdigest())
        if saved.own == own and _filled(saved.given) == _filled(wanted):
            return saved
        if saved.layers and saved.own == own:
            raise InputError(
                f"{file.path}: nothing was saved, because the drawing would not come out the same "
                "over the included files. Remove any key that has no value, and reload."
            )
    raise InputError(
        f"{file.path}: these keys cannot be changed without changing others, as happens with "
        "YAML's anchors (& and *). Nothing was saved. Write them out in full, and reload."
    )


def _own_part(own: Any, before: Any, wanted: dict[Any, Any], under: Any) -> dict[Any, Any]:
    """What a section of the file must hold, to turn ``before`` into ``wanted`` over ``under``."""
    part = dict(own) if isinstance(own, dict) else {}
    for key in [*wanted, *(key for key in before if key not in wanted)]:
        new, below = wanted.get(key), under.get(key)
        if new == before.get(key):
            continue
        if isinstance(new, dict) and isinstance(below, dict):
            was = before[key] if isinstance(before.get(key), dict) else below
            part[key] = _own_part(part.get(key), was, new, below)
        elif new is None and below is None:
            del part[key]
        else:
            # None is written as null, which removes the included key.
            part[key] = new
    return part


def _filled(given: Any) -> Any:
    """Without the keys and sections that hold nothing."""
    if not isinstance(given, dict):
        return given
    inner = {key: _filled(value) for key, value in given.items()}
    return {key: value for key, value in inner.items() if value not in (None, {})}


def _check_unchanged(file: SessionFile, version: str) -> None:
    if not version == file.version == file.version_now():
        raise InputError(
            f"{file.path.name} has changed since this page read it, so nothing was saved. "
            "What you have drawn is kept. Save again."
        )


def _with(section: dict[Any, Any], names: Sequence[str], value: Any) -> dict[Any, Any]:
    """A copy with the key at the end of these names set, or taken out."""
    key = {str(key): key for key in section}.get(names[0], names[0])
    if names[1:]:
        before = laid_over(section.get(key), {}, names[0])
        if (after := _with(before, names[1:], value)) == before:
            return section
        value = after or None
    elif value is not None:
        value = _like(section.get(key), value)
    if value is not None:
        return section | {key: value}
    # A key that is written with no value stays so.
    return {name: old for name, old in section.items() if name != key or old in (None, {})}


def _like(old: Any, new: Any) -> Any:
    """``new``, with what JSON lost of ``old``: the order of keys, and keys that are numbers."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    given = {str(key): value for key, value in new.items()}
    kept = {
        key: _like(value, given.pop(str(key), None))
        for key, value in old.items()
        if str(key) in given or value is None
    }
    return kept | given

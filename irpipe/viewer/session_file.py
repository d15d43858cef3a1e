"""session.yaml as the viewer sees it: the few keys that the page may change, and saving them.

Saving leaves every other character and every comment as it was, and never changes an included file.
A round trip through a YAML library would indent the whole file its own way. Here the parser only
says where each entry lies. Anchors and merges can defeat that, so read the result back.
"""

import hashlib
import os
import re
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from irpipe._common.files import drafted, expanded, write_new
from irpipe._common.limits import MAX_YAML_BYTES
from irpipe.errors import InputError
from irpipe.readers.text import find_encoding
from irpipe.readers.yaml_file import BLANK, read_yaml
from irpipe.settings.include import Layer, included_layers, merged
from irpipe.settings.session import Session, checked_session, settings_file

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
Keys = tuple[Any, ...]

# What the parser would refuse, or take for part of a word, where the reader of settings does not.
_AS_SPACE = re.compile("[\xa0\x1a\ud800-\udfff]")


@dataclass(frozen=True)
class SessionFile:
    """What the file held when it was read. With no file yet, ``own`` is what it starts from."""

    path: Path
    own: dict[str, Any]
    version: str
    # The included files, and last this one. Empty if it includes none.
    layers: Sequence[Layer] = ()

    @property
    def given(self) -> dict[str, Any]:
        return merged(self.layers) if self.layers else self.own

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
        has_branches = isinstance(rois := given.get("rois"), dict) and "paths" in rois
        for name, (section, key) in _KEYS.items():
            # The page only shows branches, and JavaScript would reorder names that are numbers.
            if name not in drawing or (name == "rois" and has_branches):
                continue
            value = self._regions(drawing[name]) if name == "regions" else drawing[name]
            if section:
                before = given.get(section) or {}
                after = _with(before, key, value)
                given = given if after == before else _with(given, section, after or None)
            else:
                given = _with(given, key, value)
        return checked_session(self.path, given, layers=self.layers)

    def _regions(self, pairs: list[list[Any]]) -> dict[Any, Any] | None:
        as_written = {str(name): name for name in self.given.get("regions") or {}}
        regions = {as_written.get(name, name): shape for name, shape in pairs}
        if len(regions) < len(pairs):
            raise InputError("Two regions have the same name. Rename one of them.")
        return regions or None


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
    version = version_of(path)
    if version:
        return _as_written(path, path, version)
    one_file = {"frames": {"path": given.name}} if given.is_file() else {}
    return SessionFile(path, {"pipeline": "surface", **one_file}, version)


def _as_written(path: Path, source: Path, version: str) -> SessionFile:
    """The file at ``path``, were it to hold what ``source`` does."""
    own = read_yaml(source)
    if not (under := included_layers(path, own.get("include"))):
        return SessionFile(path, own, version)
    return SessionFile(path, own, version, [*under, Layer(path, read_yaml(source, blank=BLANK))])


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
    try:
        if version and not os.access(target, os.W_OK):
            raise InputError(f"{file.path}: it is read-only, so nothing was saved.")
        with drafted(target) as draft:
            saved = _write_draft(file, wanted, draft)
            if version:
                # Some network shares have no modes.
                with suppress(OSError):
                    shutil.copymode(target, draft)
            _check_unchanged(file, version)
    except OSError as error:
        raise InputError(f"{file.path}: cannot be written ({error.strerror}).") from error
    return saved


def _write_draft(file: SessionFile, wanted: dict[str, Any], draft: Path) -> SessionFile:
    """In the file's own encoding and line ends. Refuses unless it reads back as was meant."""
    before = file.path.read_bytes() if file.version else _NEW_FILE.encode()
    encoding = find_encoding(before)
    own = _own_part(file.own, file.given, wanted, merged(file.layers[:-1]))
    with suppress(KeyError, UnicodeError, yaml.YAMLError, InputError):
        text = before.decode(encoding, "surrogateescape")
        line_end = "\r\n" if "\r\n" in text else "\n"
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = edited(text, file.own if file.version else {}, own, encoding.startswith("utf"))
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


@dataclass
class _Document:
    text: str
    allow_unicode: bool

    def change(self, keys: Keys, old: dict[Any, Any], new: dict[Any, Any]) -> None:
        """Turns the block of lines at ``keys`` from one mapping into another."""
        old = dict(old)
        for before, after in zip(list(old), new, strict=False):
            if keys and before not in new and after not in old and isinstance(old[before], dict):
                self._rename((*keys, before), after)
                old[after] = old.pop(before)
        for key, value in new.items():
            place = (*keys, key)
            if key not in old:
                self._add(place, value)
            elif value == old[key]:
                continue
            elif value and isinstance(value, dict) and _is_block(self._entry(place)[1]):
                self.change(place, old[key], value)
            else:
                self._replace(place, value)
        # Last, so that a block is never empty while it is being added to.
        for key in old.keys() - new.keys():
            self._remove((*keys, key))

    def _rename(self, keys: Keys, name: str) -> None:
        key = self._entry(keys)[0]
        written = self._line(name, 0).removesuffix(": 0")
        self._splice(key.start_mark.index, key.end_mark.index, written)

    def _add(self, keys: Keys, value: Any) -> None:
        block = self._entry(keys[:-1])[1] if keys[:-1] else self._root()
        indent = " " * block.value[0][0].start_mark.column if block else ""
        at = self._line_end(_end(block)) if keys[:-1] else len(self.text.rstrip("\n\x1a"))
        lines = "\n".join(indent + line for line in self._lines(keys, value))
        self._splice(at, at, "\n" * bool(at) + lines)

    def _replace(self, keys: Keys, value: Any) -> None:
        key, old = self._entry(keys)
        start, end = key.start_mark.index, self._line_end(_end(old))
        # A mapping that was written on one line stays on one.
        is_flow = isinstance(old, yaml.MappingNode) and old.flow_style and old.value
        lines = [self._line(keys[-1], value)] if is_flow else self._lines(keys, value)
        comments = self._comments(start, end)
        if comments and "\n" not in self.text[start:end]:
            lines[0] += comments.pop()
        lines = [comment.lstrip() for comment in comments] + lines
        self._splice(start, end, ("\n" + " " * key.start_mark.column).join(lines))

    def _remove(self, keys: Keys) -> None:
        key, old = self._entry(keys)
        start, end = key.start_mark.index - key.start_mark.column, self._line_end(_end(old))
        indent = " " * key.start_mark.column
        kept = "".join(f"{indent}{comment.lstrip()}\n" for comment in self._comments(start, end))
        self._splice(start, end + 1, kept)

    def _lines(self, keys: Keys, value: Any) -> list[str]:
        """A section has a line for each of its keys. Anything deeper is on one line."""
        if len(keys) > 1 or not value or not isinstance(value, dict):
            return [self._line(keys[-1], value)]
        return [f"{keys[-1]}:", *(f"  {self._line(*entry)}" for entry in value.items())]

    def _line(self, key: Any, value: Any) -> str:
        return self.flow({key: value})[1:-1]

    def flow(self, mapping: dict[Any, Any]) -> str:
        return yaml.safe_dump(
            mapping,
            default_flow_style=True,
            sort_keys=False,
            width=sys.maxsize,
            allow_unicode=self.allow_unicode,
        ).strip()

    def rewrite_if_flow(self, new: dict[Any, Any]) -> bool:
        """A file that is one mapping in braces, as JSON is, has no lines to keep."""
        root = self._root()
        if root is None or _is_block(root):
            return False
        start, end = root.start_mark.index, root.end_mark.index
        lines = [comment.lstrip() for comment in self._comments(start, end)]
        self._splice(start, end, "\n".join([*lines, self.flow(new)]))
        return True

    def _root(self) -> Any:
        root = yaml.compose(_AS_SPACE.sub(" ", self.text), yaml.SafeLoader)
        return root if isinstance(root, yaml.MappingNode) else None

    def _entry(self, keys: Keys) -> tuple[Any, Any]:
        """The nodes of the last key and of its value. KeyError if it is not written out there."""
        entry = None, self._root()
        for key in keys:
            entry = {pair[0].value: pair for pair in entry[1].value}[str(key)]
        return entry

    def _comments(self, start: int, end: int) -> list[str]:
        """Each with the spaces before it."""
        plain = list(self.text)
        for token in yaml.scan(_AS_SPACE.sub(" ", self.text), yaml.SafeLoader):
            if isinstance(token, yaml.ScalarToken):
                first, last = token.start_mark.index, token.end_mark.index
                plain[first:last] = "x" * (last - first)
        return re.findall(r"[ \t]*#.*", "".join(plain[start:end]))

    def _line_end(self, at: int) -> int:
        return (self.text + "\n").index("\n", at)

    def _splice(self, start: int, end: int, text: str) -> None:
        self.text = self.text[:start] + text + self.text[end:]


def edited(text: str, old: dict[Any, Any], new: dict[Any, Any], allow_unicode: bool = True) -> str:
    r"""``text``, which reads as ``old``, changed so that it reads as ``new``.

    >>> edited("a: 1  # mine\nb:   2\n", {"a": 1, "b": 2}, {"a": 5, "b": 2})
    'a: 5  # mine\nb:   2\n'
    """
    document = _Document(text, allow_unicode)
    if old != new and not document.rewrite_if_flow(new):
        document.change((), old, new)
    return document.text if document.text.endswith(("\n", "\x1a")) else document.text + "\n"


def _is_block(node: Any) -> bool:
    return isinstance(node, yaml.MappingNode) and not node.flow_style


def _end(node: Any) -> int:
    """Where a node's last word ends. The parser's own end of a block lies past the comments."""
    if isinstance(node, yaml.ScalarNode) or node.flow_style:
        # A scalar under `|` or `>` takes in its last line feed.
        return node.end_mark.index - (node.end_mark.column == 0)
    last = node.value[-1]
    return _end(last[1] if isinstance(node, yaml.MappingNode) else last)

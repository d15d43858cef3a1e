"""Changes values in YAML text, and leaves every other character and every comment as it was.

A round trip through a library such as ruamel.yaml keeps comments, but spaces and indents the whole
file its own way. Here the parser only says where each entry lies. Anchors and merges can defeat
that, so the caller must read the result back.
"""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from irpipe.settings.include import value_at

Keys = tuple[Any, ...]
# The new names of a mapping's keys. None is for an entry that has gone.
Renamed = dict[str, str | None]
# Where a piece of the text starts and ends, and what takes its place.
_Patch = tuple[int, int, str]

# What the parser would refuse, or take for part of a word, where the reader of settings does not.
_AS_SPACE = re.compile("[\xa0\x1a\ud800-\udfff]")


@dataclass
class _Document:
    text: str
    allow_unicode: bool

    def change(self, keys: Keys, old: dict[Any, Any], new: dict[Any, Any]) -> None:
        """Turns the block of lines at ``keys`` from one mapping into another."""
        for key, value in new.items():
            place = (*keys, key)
            if key not in old:
                self._add(place, value)
            elif value == old[key]:
                continue
            elif value and isinstance(value, dict) and _is_block(self._entry(place)[1]):
                self.change(place, old[key], value)
            elif patches := self._patches(self._entry(place)[1], old[key], value):
                self._apply(patches)
            else:
                self._replace(place, value)
        # Last, so that a block is never empty while it is being added to.
        for key in old:
            if key not in new:
                self._remove((*keys, key))

    def rename(self, keys: Keys, old: Any, names: Renamed, depth: int = 0) -> Any:
        """Renames and removes entries of the block at ``keys``. Returns what ``old`` becomes."""
        if not isinstance(old, dict) or not _is_block(self._entry(keys[:depth])[1]):
            return old
        if depth < len(keys):
            key = keys[depth]
            return old | {key: self.rename(keys, old[key], names, depth + 1)} if key in old else old
        for key in old:
            if names.get(str(key), key) is None:
                self._remove((*keys, key))
        # All at once, since two may have changed places.
        nodes = [
            (self._entry((*keys, key))[0], name)
            for key in old
            if (name := names.get(str(key))) is not None
        ]
        self._apply(
            [(*_span(node), self._line(name, 0).removesuffix(": 0")) for node, name in nodes]
        )
        left = {names.get(str(key), key): value for key, value in old.items()}
        return {key: value for key, value in left.items() if key is not None} or None

    def _patches(self, node: Any, old: Any, new: Any) -> list[_Patch] | None:
        """The least that turns one value into another. None if its lines must be written anew."""
        if old == new:
            return []
        parts = None
        if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            parts = list(zip(node.value, old, new, strict=True))
        elif isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
            nodes = {key.value: value for key, value in node.value}
            parts = [(nodes[str(key)], old[key], new[key]) for key in old]
        if parts is not None:
            found = [self._patches(*part) for part in parts]
            return None if None in found else [patch for some in found for patch in some or ()]
        written = self.text[slice(*_span(node))]
        is_inline = isinstance(node, yaml.ScalarNode) or node.flow_style
        if not is_inline or not written or "\n" in written or isinstance(new, dict):
            return None
        return [(*_span(node), self.flow([new])[1:-1])]

    def _apply(self, patches: list[_Patch]) -> None:
        for patch in sorted(patches, reverse=True):
            self._splice(*patch)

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
        """An entry with comments becomes a comment, so that they are not taken for another's."""
        key, old = self._entry(keys)
        column = key.start_mark.column
        start, end = key.start_mark.index - column, self._line_end(_end(old))
        above = self.text[:start].removesuffix("\n").rpartition("\n")[2]
        kept = ""
        if self._comments(start, end) or (column and above.lstrip().startswith("#")):
            for line in self.text[start:end].split("\n"):
                is_live = line.strip() and not line.lstrip().startswith("#")
                kept += f"{line[:column]}# {line[column:]}\n" if is_live else f"{line}\n"
        self._splice(start, end + 1, kept)

    def _lines(self, keys: Keys, value: Any) -> list[str]:
        """A section, or a mapping of several shapes, has a line for each key. Others have one."""
        parts = list(value.values()) if isinstance(value, dict) else []
        are_shapes = len(parts) > 1 and all(isinstance(part, list | dict) for part in parts)
        if not parts or (len(keys) > 1 and not are_shapes):
            return [self._line(keys[-1], value)]
        inner = [line for key, part in value.items() for line in self._lines((*keys, key), part)]
        return [self._line(keys[-1], 0).removesuffix(" 0"), *(f"  {line}" for line in inner)]

    def _line(self, key: Any, value: Any) -> str:
        return self.flow({key: value})[1:-1]

    def flow(self, value: dict[Any, Any] | list[Any]) -> str:
        return yaml.safe_dump(
            value,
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


def edited(
    text: str,
    old: dict[Any, Any],
    new: dict[Any, Any],
    renamed: Mapping[Keys, Renamed] | None = None,
    allow_unicode: bool = True,
) -> str:
    r"""``text``, which reads as ``old``, changed so that it reads as ``new``.

    ``renamed`` says which entries of some mappings have new names, so that their comments go along.

    >>> edited("a: 1  # mine\nb:   2\n", {"a": 1, "b": 2}, {"a": 5, "b": 2})
    'a: 5  # mine\nb:   2\n'
    """
    document = _Document(text, allow_unicode)
    if old != new and not document.rewrite_if_flow(new):
        for keys, names in (renamed or {}).items():
            # YAML may have a name such as 7 as a number.
            written = {str(key): key for key in value_at(new, keys) or {}}
            names = {was: written.get(now) if now else None for was, now in names.items()}
            old = document.rename(keys, old, names) if names else old
        document.change((), old, new)
    return document.text if document.text.endswith(("\n", "\x1a")) else document.text + "\n"


def _is_block(node: Any) -> bool:
    return isinstance(node, yaml.MappingNode) and not node.flow_style


def _span(node: Any) -> tuple[int, int]:
    return node.start_mark.index, node.end_mark.index


def _end(node: Any) -> int:
    """Where a node's last word ends. The parser's own end of a block lies past the comments."""
    if isinstance(node, yaml.ScalarNode) or node.flow_style:
        # A scalar under `|` or `>` takes in its last line feed.
        return node.end_mark.index - (node.end_mark.column == 0)
    last = node.value[-1]
    return _end(last[1] if isinstance(node, yaml.MappingNode) else last)

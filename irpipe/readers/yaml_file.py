"""YAML that people wrote by hand, read with limits and with errors that give the line."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from irpipe._common.limits import MAX_YAML_BYTES, MAX_YAML_NODES
from irpipe.errors import InputError
from irpipe.readers.text import decode, find_encoding, is_garbled

_MAX_DEPTH = 20
_KINDS = ("map", "seq", "str", "int", "float", "bool", "null", "timestamp")
# Stands for a key with nothing after its colon, for a caller that must tell that from `null`.
BLANK = ...


def read_yaml(path: Path, blank: Any = None) -> dict[Any, Any]:
    """The mapping in a YAML file, which may be empty. A key with no value is given ``blank``."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_YAML_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if len(content) > MAX_YAML_BYTES:
        raise InputError(f"{path}: over the limit of 1 MB for settings. Is it the right file?")
    # A no-break space, pasted from a page, would silently become part of a key.
    text = decode(content).replace("\xa0", " ").rstrip("\x1a")
    document = parse_yaml(text, str(path), blank)
    if document in (None, blank):
        return {}
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected lines of `key: value`, with a space after the colon.")
    return document


def parse_yaml(text: str, path: str, blank: Any = None) -> Any:
    """Any one value. Errors begin with ``path``."""
    try:
        return _Loader(text, blank).get_single_data()
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{line}: {error.problem}. Write `key: value`, indent with spaces, "
            "and put paths in single quotes."
        ) from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: not YAML text ({str(error).splitlines()[0]}).") from error


def encoding_warnings(path: Path) -> list[str]:
    """A sentence if a YAML file's words, comments aside, seem to be in another code page."""
    content = path.read_bytes() if path.is_file() else b""
    text = re.sub(r"(^|\s)#.*", "", decode(content))
    if not is_garbled(text, find_encoding(content)):
        return []
    return [
        f"{path} is not UTF-8, and its encoding was taken to be Windows-1252, which seems to have "
        "garbled its words. Save it as UTF-8."
    ]


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys, odd tags, and documents that are too deep or too large."""

    def __init__(self, text: str, blank: Any = None) -> None:
        super().__init__(text)
        self._blank = blank
        self._depth = 0
        self._nodes = 0
        self._sizes: dict[int, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        mark = self.peek_event().start_mark
        is_alias = self.check_event(yaml.AliasEvent)
        if self._depth > _MAX_DEPTH or self._nodes > MAX_YAML_NODES:
            raise yaml.MarkedYAMLError(problem="too large or too deeply nested", problem_mark=mark)
        before = self._nodes
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if is_alias:
            # An alias of a node that is still open contains itself, and so has no end.
            self._nodes += self._sizes.get(id(node), MAX_YAML_NODES)
        else:
            self._nodes += 1
            self._sizes[id(node)] = self._nodes - before
        if self._nodes > MAX_YAML_NODES:
            raise yaml.MarkedYAMLError(problem="too large once expanded", problem_mark=mark)
        if isinstance(node, yaml.MappingNode):
            _refuse_repeated_keys(node)
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        kind = node.tag.removeprefix("tag:yaml.org,2002:")
        if kind == "null" and node.value == "":
            return self._blank
        problem = f"this value cannot be read as {kind!r}"
        if kind in _KINDS:
            # PyYAML lets out whatever Python raises for a value that is not of its tag's kind.
            with suppress(ValueError, LookupError, OverflowError):
                value = super().construct_object(node, deep)
                # Half of a surrogate pair could never be written out, and a path cannot hold a NUL.
                if not (isinstance(value, str) and re.search("[\0\ud800-\udfff]", value)):
                    return value
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def _refuse_repeated_keys(mapping: yaml.MappingNode) -> None:
    seen = set()
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            continue
        if key.value in seen:
            problem = f"the key {key.value!r} is given twice"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        seen.add(key.value)


def _integer(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> int | str:
    # YAML 1.1 reads 010 as octal 8 and 1:30 as 90. People mean ten, and a time of day.
    digits = loader.construct_scalar(node).replace("_", "")
    return int(digits) if digits.lstrip("+-").isdigit() else str(node.value)


def _date(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> str:
    # A folder named 2018-12-12 is a path, not a date.
    return loader.construct_scalar(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _integer)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _date)

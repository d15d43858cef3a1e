"""Settings in layers: the files that `include` names, how they merge, and which holds a key."""

import os
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from irpipe._common.files import path_from
from irpipe.errors import InputError
from irpipe.readers.yaml_file import BLANK, read_yaml

# A section that is written as one word, and the key for which that word stands.
_SHORT_FORMS = {"exchanger": "preset", "fluid": "name", "material": "name"}
# The keys whose value is a path, or a list of paths.
PATH_KEYS = ("frames.path", "log.path", "thermocouples.calibration", "model", "reference")


@dataclass(frozen=True)
class Layer:
    """What one file says, with its paths rewritten to count from the session's folder."""

    file: Path
    given: dict[str, Any]

    def holds(self, place: Sequence[str], even_blank: bool = False) -> bool:
        """Whether it gives a value to the key at the end of these names."""
        value = value_at(self.given, place)
        return value is not None and (even_blank or value is not BLANK)


def included_layers(file: Path, include: Any) -> list[Layer]:
    """The files that a session's `include` leads to. Each is laid over those before it."""
    layers: dict[Path, Layer] = {}

    def add(chain: list[Path], include: Any, way: str) -> None:
        """``way`` is the path from the session's folder to that of the chain's last file."""
        for name in _names(chain[-1], include):
            found = _found(chain, name)
            # A file that two others include counts once, under both.
            if (identity := found.resolve()) not in layers:
                given = read_yaml(found, blank=BLANK)
                onward = posixpath.dirname(_counted_from(way, name.replace("\\", "/")))
                add([*chain, found], given.pop("include", None), onward)
                layers[identity] = Layer(found, _with_paths_from(onward, given))

    add([file], include, "")
    return list(layers.values())


def merged(layers: Sequence[Layer]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for layer in layers:
        given = laid_over(given, layer.given)
    return given


def laid_over(under: Any, over: Any, name: str = "") -> Any:
    """Mappings are merged key by key, and anything else is replaced. None removes a key.

    A key that was written with no value at all changes nothing, since a heading with only
    comments under it must not undo the rig's whole section.

    >>> laid_over({"exchanger": "R4-36", "fluid": "T66"}, {"exchanger": {"sets": 7}, "fluid": None})
    {'exchanger': {'preset': 'R4-36', 'sets': 7}}
    """
    if over is BLANK:
        return under
    if isinstance(over, os.PathLike):
        return os.fspath(over)
    if isinstance(over, list | tuple):
        return [laid_over(None, one) for one in over]
    if not isinstance(over, Mapping):
        return over.tolist() if hasattr(over, "tolist") else over
    if isinstance(under, str) and name in _SHORT_FORMS and over.get("kind") in (None, "coil"):
        under = {_SHORT_FORMS[name]: under}
    result = dict(under) if isinstance(under, dict) else {}
    # YAML reads a region named 1 as a number.
    as_written = {str(key): key for key in result}
    for key, value in over.items():
        own = as_written.get(str(key), key)
        if value is None:
            result.pop(own, None)
        else:
            result[own] = laid_over(result.get(own), value, str(key))
    return result


def value_at(given: Any, place: Sequence[str]) -> Any:
    """The value at the end of these names, or None."""
    for name in place:
        known = given if isinstance(given, dict) else {}
        given = next((value for key, value in known.items() if str(key) == name), None)
    return given


def _names(file: Path, include: Any) -> Iterator[str]:
    for name in include if isinstance(include, list) else [include]:
        if isinstance(name, str) and name.strip():
            yield name
        elif name not in (None, BLANK):
            raise InputError(
                f"{file}: include is {name!r}, but should be the path of a YAML file, such as "
                "../rig.yaml, or a list of such paths."
            )


def _found(chain: list[Path], name: str) -> Path:
    """The file that the chain's last includes, which must exist and must not be in the chain."""
    path = path_from(chain[-1].parent, name)
    path = Path(os.path.realpath(path.parent), path.name)
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(
            f"{chain[-1]}: include is {name!r}, but there is no file {path}. Correct the path, "
            "which counts from the folder of the file that holds it."
        )
    if any(path.resolve() == earlier.resolve() for earlier in chain):
        circle = ", which includes ".join(map(str, [*chain[1:], path]))
        raise InputError(
            f"{chain[0]} includes {circle}. This include is circular, so it has no end. "
            f"Remove `include: {name}` from {chain[-1].name}."
        )
    return path


def _with_paths_from(way: str, given: dict[str, Any]) -> dict[str, Any]:
    for key in PATH_KEYS:
        *section, name = key.split(".")
        holder = value_at(given, section)
        if isinstance(holder, dict) and name in holder:
            paths = holder[name]
            is_list = isinstance(paths, list)
            counted = [_counted_from(way, path) for path in (paths if is_list else [paths])]
            holder = holder | {name: counted if is_list else counted[0]}
            given = given | {section[0]: holder} if section else holder
    return given


def _counted_from(way: str, path: Any) -> Any:
    """A path with ``way`` before it, unless it is absolute. What is no path is left to be refused.

    >>> [_counted_from("..", path) for path in ("bath.csv", "C:/bath.csv", "/bath.csv", 2019)]
    ['../bath.csv', 'C:/bath.csv', '/bath.csv', '../2019']
    """
    if type(path) not in (str, int, float) or path == "":
        return path
    is_home = str(path).replace("\\", "/").startswith("~/")
    return path if is_home or PureWindowsPath(str(path)).anchor else posixpath.join(way, str(path))

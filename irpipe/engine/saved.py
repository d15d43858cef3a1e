"""Keeps a run's measurements, so that a later run with the same frames need not read them.

They are held in memory, and in a hidden file beside the results. The file is only a cache, and
not a stored format: it is numpy's zip of arrays, whose checksums show any damage, with the labels
as JSON. It holds no pickle, so that opening someone else's results runs no code.
"""

import io
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.files import write_safely
from irpipe.engine.job import Said
from irpipe.engine.recording import FrameFiles

FILE_NAME = ".irpipe-measurements"
# About twenty recordings of 12,000 frames. The newest is kept whatever its size.
_MEMORY_BYTES = 256_000_000
_BLOCK_BYTES = 2**20

# As bytes, which no stage or user can change by accident. The one used last comes last.
_in_memory: dict[str, bytes] = {}
_lock = Lock()


@dataclass(frozen=True)
class Measurements:
    """The data after the pass over the frames, less its cubes, and what it was made from."""

    # A digest of the session's place, the stages, the settings that they use and the software.
    recipe: str
    files: FrameFiles
    # The report's lines about those files.
    inputs: list[dict[str, str]]
    # What the stages said: first those that make the lazy cube, and then those that read it.
    # The first is None where it may be out of date, since it also speaks of neighbouring files.
    said: tuple[Said | None, Said]
    data: xr.Dataset


def candidates(recipe: str, folder: Path) -> list[Measurements]:
    """What was measured by this recipe, in this process or for the results in the folder."""
    with _lock:
        contents = [_in_memory.get(recipe)]
    with suppress(OSError):
        contents.append((folder / FILE_NAME).read_bytes())
    found = (_decoded(content, recipe) for content in dict.fromkeys(contents) if content)
    return [one for one in found if one]


def remember(measurements: Measurements) -> bytes:
    """Keeps them in memory, and returns the bytes that ``write`` takes."""
    content = _encoded(measurements)
    with _lock:
        _in_memory.pop(measurements.recipe, None)
        while _in_memory and len(content) + sum(map(len, _in_memory.values())) > _MEMORY_BYTES:
            del _in_memory[next(iter(_in_memory))]
        _in_memory[measurements.recipe] = content
    return content


def write(content: bytes, folder: Path) -> None:
    """A cache that cannot be written costs the next run time, and is no reason to fail this one."""
    with suppress(OSError):
        file = folder / FILE_NAME
        if not file.is_file() or not _holds(file, content):
            write_safely(file, content, sync=False)


def _holds(file: Path, content: bytes) -> bool:
    """Compared a block at a time, since a second copy would set the run's peak of memory."""
    with file.open("rb") as opened:
        starts = range(0, len(content) + 1, _BLOCK_BYTES)
        return all(opened.read(_BLOCK_BYTES) == content[at : at + _BLOCK_BYTES] for at in starts)


def forget() -> None:
    """Empties the memory."""
    with _lock:
        _in_memory.clear()


def _encoded(saved: Measurements) -> bytes:
    variables = saved.data.variables
    labels = {
        "recipe": saved.recipe,
        "files": vars(saved.files),
        "inputs": saved.inputs,
        "said": [part and asdict(part) for part in saved.said],
        "variables": [(name, one.dims, one.attrs) for name, one in variables.items()],
        "coords": list(saved.data.coords),
        "attrs": saved.data.attrs,
    }
    text = json.dumps(labels, default=_as_json)
    arrays = (one.values for one in variables.values())
    plain = [array.astype(str) if array.dtype == object else array for array in arrays]
    content = io.BytesIO()
    np.savez(content, *plain, labels=np.frombuffer(text.encode(), np.uint8), allow_pickle=False)
    return content.getvalue()


def _decoded(content: bytes, recipe: str) -> Measurements | None:
    # zipfile, numpy and json each have their own errors for damage, and all mean the same here.
    with suppress(Exception), np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        labels = json.loads(arrays["labels"].tobytes(), object_hook=_with_arrays)
        if labels["recipe"] == recipe:
            variables = {
                name: (dims, arrays[f"arr_{at}"], attrs)
                for at, (name, dims, attrs) in enumerate(labels["variables"])
            }
            data = xr.Dataset(variables, attrs=labels["attrs"]).set_coords(labels["coords"])
            cubes, reading = map(Said.from_mapping, labels["said"])
            files = FrameFiles(**labels["files"])
            return Measurements(recipe, files, labels["inputs"], (cubes, reading), data)
    return None


def _as_json(value: Any) -> Any:
    if isinstance(value, set):
        return sorted(value)
    return {"numpy": value.dtype.str, "values": value.tolist()}


def _with_arrays(mapping: dict[str, Any]) -> Any:
    is_array = mapping.keys() == {"numpy", "values"}
    return np.array(mapping["values"], mapping["numpy"])[()] if is_array else mapping

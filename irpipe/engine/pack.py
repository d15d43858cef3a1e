"""`irpipe pack`: a session's frames as one compact, exact HDF5 cube."""

import hashlib
import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5py
import numpy as np

from irpipe._common.arrays import Pixels
from irpipe._version import __version__
from irpipe.engine.cubes import frame_times
from irpipe.engine.job import Job
from irpipe.engine.reduction import frames_per_chunk
from irpipe.errors import InputError
from irpipe.readers.frames.formats import kind_of
from irpipe.readers.frames.packed import (
    FORMAT,
    FORMAT_VERSION,
    MISSING,
    PACKED_NAME,
    Encoding,
    best_encoding,
    open_packed,
)
from irpipe.readers.frames.recording import Recording
from irpipe.settings.session import Session

# A quarter is promised, and a sample is only a sample.
_SHARE_OF_SOURCE = 0.22
_SAMPLE_FRAMES = 5
_SAMPLE_PIXELS = 80_000


@dataclass(frozen=True)
class PackReport:
    path: Path
    frames: int
    source_bytes: int
    packed_bytes: int
    warnings: tuple[str, ...]


def pack_session(session: Session) -> PackReport:
    """Writes ``frames.h5`` into the session's folder, whole or not at all, and deletes nothing."""
    target = session.folder / PACKED_NAME
    recording = _with_settings(Job(session).recording, session)
    if kind_of(recording.files[0]) == "packed":
        raise InputError(f"{recording.path}: the frames are packed already. Nothing was done.")
    earlier = _readable_numbers(target) if os.path.lexists(target) else set()
    source_bytes = sum(file.stat().st_size for file in recording.files)
    pixels = len(recording) * math.prod(recording.shape)
    encoding = best_encoding(_sample(recording), _SHARE_OF_SOURCE * source_bytes / pixels)

    draft = target.with_name(f".{target.name}.{uuid4().hex[:12]}.tmp")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"{session.folder}: cannot be written to ({error.strerror}). Pack a copy of it."
        ) from error
    try:
        with _disk_errors_about(target):
            digest, problems = _write(draft, recording, encoding)
        _verify(draft, digest, problems, target)
        if lost := earlier - set(np.delete(recording.numbers, list(problems)).tolist()):
            raise InputError(
                f"{target}: holds {len(lost):,} frames, from number {min(lost)}, that are now gone "
                f"from {recording.path.name} or unreadable, so it was kept. Move it to pack again."
            )
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)

    packed_bytes = target.stat().st_size
    warnings = list(recording.warnings)
    if problems:
        warnings.append(
            f"The cube is empty at {len(problems):,} of its {len(recording):,} frames, which could "
            f"not be read. The first is {problems[min(problems)].rstrip('.')}."
        )
    if packed_bytes > source_bytes:
        warnings.append("The cube is larger than the files that it was made from, so keep those.")
    return PackReport(target, len(recording), source_bytes, packed_bytes, tuple(warnings))


@contextmanager
def _disk_errors_about(target: Path) -> Iterator[None]:
    """HDF5 buries a full disk in its own errors, and raises another when it closes the file."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        number = re.search(r"errno (?:= )?(\d+)", str(error), re.IGNORECASE)
        if number is None:
            raise
        raise OSError(f"{target}: not written ({os.strerror(int(number[1]))}).") from error


def _with_settings(recording: Recording, session: Session) -> Recording:
    """Adds what only session.yaml knows of the frames, so that the cube can travel without it."""
    times_s = recording.times_s
    if times_s is None:
        times_s, _ = frame_times(recording, session.settings.frames.rate_hz)
    camera = session.settings.camera.model_dump(exclude_none=True) | recording.camera
    return replace(recording, times_s=times_s, camera=camera)


def _readable_numbers(target: Path) -> set[int]:
    """The frames that an earlier cube may be the only copy of. Refuses any other file."""
    try:
        earlier = open_packed(target)
    except InputError as error:
        raise InputError(
            f"{target}: is in the way, and is not a cube that this irpipe can read, so it was "
            "kept. Move it to pack the frames."
        ) from error
    return {int(earlier.numbers[i]) for i, _, problem in _frames(earlier) if problem is None}


def _frames(recording: Recording) -> Iterator[tuple[int, Pixels, str | None]]:
    """Each frame's index, pixels and problem, with only one chunk in memory."""
    size = frames_per_chunk(recording.shape)
    for start in range(0, len(recording), size):
        indices = range(start, min(start + size, len(recording)))
        pixels, problems = recording.reader_for(indices)()
        for place, index in enumerate(indices):
            yield index, pixels[place], problems.get(place)


def _sample(recording: Recording) -> list[Pixels]:
    """Rows from a few frames over the run, to choose an encoding by."""
    every = -(-recording.shape[0] * recording.shape[1] // _SAMPLE_PIXELS)
    sample = []
    for index in sorted({*np.linspace(0, len(recording) - 1, _SAMPLE_FRAMES).astype(int).tolist()}):
        pixels, problems = recording.reader_for([index])()
        if not problems:
            sample.append(pixels[0, ::every].copy())
    return sample


def _write(draft: Path, recording: Recording, encoding: Encoding) -> tuple[bytes, dict[int, str]]:
    """Writes the cube, and gives a digest of the pixels and why any frame was unreadable."""
    digest = hashlib.sha256()
    problems: dict[int, str] = {}
    # From version 1.10 on, HDF5 keeps a checksum of its own index.
    with h5py.File(draft, "w", libver=("v110", "v110"), locking=False) as file:
        cube, residues = _create_cubes(file, (len(recording), *recording.shape), encoding)
        for index, frame, problem in _frames(recording):
            if problem is not None:
                problems[index] = problem
                continue
            digest.update(_comparable(frame))
            chunk, residue = encoding.encode(frame)
            cube.id.write_direct_chunk((index, 0, 0), chunk)
            if residue is not None:
                residues.id.write_direct_chunk((index, 0, 0), residue)
        _describe(file, recording, problems)
    with draft.open("r+b") as written:
        os.fsync(written.fileno())
    if len(problems) == len(recording):
        raise InputError(f"{recording.path}: no frame can be read ({problems[0].rstrip('.')}).")
    return digest.digest(), problems


def _create_cubes(file: Any, shape: tuple[int, ...], encoding: Encoding) -> tuple[Any, Any]:
    layout = {"chunks": (1, *shape[1:]), "compression": "gzip", "shuffle": encoding.shuffle}
    # What other programs see in a frame that was never written.
    empty = np.nan if encoding.scale is None else MISSING
    cube = file.create_dataset(encoding.dataset, shape, encoding.dtype, fillvalue=empty, **layout)
    cube.attrs["units"] = _strings("degC")
    if encoding.scale is None:
        return cube, None
    step, zero, degree = encoding.scale
    cube.attrs.update(
        export_scale=[step, zero, degree],
        scale_factor=step / degree,
        add_offset=(0 - zero) / degree,
        _FillValue=np.int32(MISSING),
    )
    return cube, file.create_dataset("residue", shape, "<u4", fillvalue=0, **layout)


def _describe(file: Any, recording: Recording, problems: dict[int, str]) -> None:
    file.attrs.update(
        format=_strings(FORMAT),
        format_version=FORMAT_VERSION,
        irpipe_version=_strings(__version__),
        camera=_strings(json.dumps(recording.camera)),
    )
    if recording.read_as is not None:
        file.attrs["read_as"] = _strings(recording.read_as)
    if recording.started is not None:
        file.attrs["started"] = _strings(recording.started.isoformat())
    if recording.utc_offset_s is not None:
        file.attrs["utc_offset_s"] = recording.utc_offset_s
    tables = {
        "frame_number": np.asarray(recording.numbers, np.int64),
        "time_s": recording.times_s,
        "frame_name": _strings(map(recording.name_of, range(len(recording)))),
        "unreadable_index": np.array(list(problems), np.int64),
        "unreadable_cause": _strings(problems.values()),
        "warnings": _strings(recording.warnings),
    }
    for name, values in tables.items():
        if values is not None:
            # HDF5 has no filters for an empty table.
            filters = {"compression": "gzip", "fletcher32": True} if len(values) else {}
            file.create_dataset(name, data=values, **filters)


def _strings(text: str | Iterable[str]) -> Any:
    """UTF-8 of a fixed length. HDF5 keeps other strings in a heap that has no checksum."""
    lines = [text] if isinstance(text, str) else text
    encoded = [line.encode(errors="backslashreplace") for line in lines]
    kind = h5py.string_dtype("utf-8", max([1, *map(len, encoded)]))
    return np.array(encoded[0] if isinstance(text, str) else encoded, kind)


def _comparable(frame: Pixels) -> bytes:
    # NaN has many bit patterns, and the cube keeps only that a pixel is missing.
    return np.where(np.isnan(frame), np.float32(np.nan), frame).tobytes()


def _verify(draft: Path, expected: bytes, problems: dict[int, str], target: Path) -> None:
    """Reads the cube back as `run` would, and compares every bit of every pixel."""
    digest = hashlib.sha256()
    unreadable = []
    for index, frame, problem in _frames(open_packed(draft)):
        if problem is None:
            digest.update(_comparable(frame))
        else:
            unreadable.append(index)
    if digest.digest() != expected or unreadable != list(problems):
        raise OSError(f"{target}: not written, as it did not read back the same. Check the disk.")

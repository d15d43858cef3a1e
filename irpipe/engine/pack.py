"""`irpipe pack`: a session's frames as one compact, exact HDF5 cube."""

import hashlib
import json
import math
import os
import platform
import re
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5py
import numpy as np

from irpipe._common.arrays import Pixels
from irpipe._common.files import move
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
    in_units,
    open_packed,
)
from irpipe.readers.frames.recording import (
    FailedRead,
    ReadFailure,
    Recording,
    check_readable,
    spread,
)
from irpipe.settings.session import Session

# A quarter is promised, and a sample is only a sample.
_SHARE_OF_SOURCE = 0.22
_SAMPLE_FRAMES = 5
_SAMPLE_PIXELS = 80_000
# A few steps of a float32 that holds kelvin, and a fifth of the last digit of any usual export.
_SAME_K = 2e-4
# A pack writes to its draft all the time, but for the minutes that it takes to read it back.
_ABANDONED_S = 3600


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
    _remove_abandoned_drafts(target)
    recording = _with_settings(Job(session).recording, session)
    if kind_of(recording.files[0]) == "packed":
        raise InputError(f"{recording.path}: the frames are packed already. Nothing was done.")
    if recording.has_failed_reads:
        try:
            check_readable(recording.files)
        except ReadFailure as failure:
            raise _not_now(str(failure)) from failure
        raise _not_now(f"{recording.path}: some of its files could not be read")
    # A file that is in the way is refused before any work is done.
    _earlier_cube(target)
    source_bytes = sum(map(_size, recording.files))
    pixels = len(recording) * math.prod(recording.shape)
    encoding = best_encoding(_sample(recording), _SHARE_OF_SOURCE * source_bytes / pixels)

    draft = target.with_name(f".{target.name}.{_machine()}-{os.getpid()}-{uuid4().hex[:8]}.tmp")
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
        _check_nothing_is_lost(target, open_packed(draft), recording.path.name)
        move(draft, target)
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


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _remove_abandoned_drafts(target: Path) -> None:
    """Removes what killed packs have left. A draft's name tells whose it is."""
    from psutil import pid_exists

    for draft in target.parent.glob(f".{target.name}.*.tmp"):
        ours = re.search(rf"\.{_machine()}-(\d{{1,9}})-", draft.name)
        with suppress(OSError):
            # A process on another machine cannot be asked after.
            is_idle = time.time() - draft.stat().st_mtime > _ABANDONED_S
            if not pid_exists(int(ours[1])) if ours else is_idle:
                draft.unlink()


def _not_now(problem: str) -> ReadFailure:
    return ReadFailure(
        f"{problem.rstrip('.')}. Nothing was packed, because the cube would keep that gap for "
        "good. Pack again once the files can be read, or remove any that is lost."
    )


def _size(file: Path) -> int:
    # A file that cannot be reached is refused when its turn comes to be read.
    with suppress(OSError):
        return file.stat().st_size
    return 0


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


def _earlier_cube(target: Path) -> Recording | None:
    """The cube that a new one would replace. Refuses any other file."""
    try:
        return open_packed(target) if os.path.lexists(target) else None
    except InputError as error:
        raise InputError(
            f"{target}: is in the way, and is not a cube that this irpipe can read, so it was "
            "kept. Move it to pack the frames."
        ) from error


def _check_nothing_is_lost(target: Path, new: Recording, source: str) -> None:
    """Refuses unless the new cube has every sound frame of the earlier, perhaps its only copy."""
    if (earlier := _earlier_cube(target)) is None:
        return
    # The same files in a mended unit are the same recording.
    earlier = in_units(earlier, new.read_as)
    places = {number: index for index, number in enumerate(new.numbers.tolist())}
    gone, changed = [], []
    for index, frame, problem in _frames(earlier):
        if problem is not None:
            continue
        number = int(earlier.numbers[index])
        now, unreadable = new.reader_for([places.get(number, 0)])()
        if number not in places or unreadable:
            gone.append(number)
        elif earlier.shape != new.shape or not np.allclose(frame, now, 1e-6, _SAME_K, True):
            changed.append(number)
    if changed:
        raise InputError(
            f"{target}: holds another recording than {source} does, as the pixels of frame "
            f"{changed[0]} differ. It may be the only copy, so it was kept. Move it to pack again."
        )
    if gone:
        raise InputError(
            f"{target}: holds {len(gone):,} frames, from number {gone[0]}, that are now gone "
            f"from {source} or unreadable, so it was kept. Move it to pack again."
        )


def _frames(recording: Recording) -> Iterator[tuple[int, Pixels, str | None]]:
    """Each frame's index, pixels and problem, with only one chunk in memory.

    Refuses a frame that may be sound, but cannot be read this time.
    """
    size = frames_per_chunk(recording.shape)
    for start in range(0, len(recording), size):
        indices = range(start, min(start + size, len(recording)))
        pixels, problems = recording.reader_for(indices)()
        for place, index in enumerate(indices):
            if isinstance(problems.get(place), FailedRead):
                raise _not_now(problems[place])
            yield index, pixels[place], problems.get(place)


def _sample(recording: Recording) -> list[Pixels]:
    """Rows from a few frames over the run, to choose an encoding by."""
    every = -(-recording.shape[0] * recording.shape[1] // _SAMPLE_PIXELS)
    sample = []
    for index in spread(len(recording), _SAMPLE_FRAMES):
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

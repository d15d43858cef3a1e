"""Replaces a folder's set of result files, all or none, and leaves other files alone.

No file system renames several files in one step, and the folder itself cannot be swapped because
it may hold other people's files. So the new files are written to a staging folder, the old ones
are moved aside into it, and the new ones are moved in. A journal lists the new names for as long
as that takes. Whoever finds a journal, after an error or a kill, moves everything back.

Only plain files are renamed, which Windows, FAT and network shares all allow. Old files never
stand beside new ones.
"""

import json
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from irpipe.errors import InputError
from irpipe.results.folder_lock import locked
from irpipe.results.manifest import MANIFEST, manifest_bytes, own_files

_STAGING = ".irpipe-staging-"
_JOURNAL = "journal.json"
# Virus scanners and indexers on Windows hold a new file open for a moment.
_RETRY_PAUSES_S = (0.02, 0.1, 0.3)


def publish(
    folder: Path, files: Mapping[str, bytes], record: Mapping[str, Any] | None = None
) -> None:
    """Puts ``files`` in place of whatever irpipe last wrote to the folder."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        _roll_back(folder)
        old = own_files(folder, files)
        for name in files:
            if name not in old and (folder / name).exists():
                raise InputError(
                    f"{folder / name}: irpipe did not write this file, and will not replace it. "
                    "Move it, or give another folder with --out."
                )
        try:
            _swap(folder, {MANIFEST: manifest_bytes(files, record or {}), **files}, old)
        except OSError as error:
            raise OSError(error.errno, error.strerror, error.filename or str(folder)) from error
        finally:
            # If this fails too, the journal stays for the next command.
            with suppress(OSError):
                _roll_back(folder)


def restore(folder: Path) -> None:
    """Puts the old results back if a job died while replacing them, where that is allowed."""
    with suppress(OSError):
        if any(folder.glob(f"{_STAGING}*/{_JOURNAL}")):
            with locked(folder):
                _roll_back(folder)


def check_writable(folder: Path) -> None:
    """Refuses a folder that results could not go to, so that no work is wasted."""
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing}: not a folder. Give a folder for the results with --out.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: read-only. Give a folder for the results with --out.")


def _swap(folder: Path, new: Mapping[str, bytes], old: Iterable[str]) -> None:
    staging = folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"
    (staging / "new").mkdir(parents=True)
    (staging / "old").mkdir()
    for name, data in new.items():
        _write(staging / "new" / name, data)
    _write(staging / "draft", json.dumps(list(new)).encode())
    move(staging / "draft", staging / _JOURNAL)
    for name in [*old, MANIFEST]:
        if (folder / name).is_file():
            _move_aside(folder / name, staging / "old" / name)
    for name in new:
        move(staging / "new" / name, folder / name)
    (staging / _JOURNAL).unlink()


def _roll_back(folder: Path) -> None:
    """Undoes any swap that has a journal, and clears up. It may be cut short and run again."""
    for staging in list(folder.glob(f"{_STAGING}*")):
        if (staging / _JOURNAL).exists():
            placed = set(json.loads((staging / _JOURNAL).read_bytes()))
            placed -= {file.name for file in (staging / "new").iterdir()}
            for file in [file for file in folder.iterdir() if file.name in placed]:
                _move_aside(file, staging / "new" / file.name)
            for file in list((staging / "old").iterdir()):
                move(file, folder / file.name)
            (staging / _JOURNAL).unlink()
        shutil.rmtree(staging, ignore_errors=True)


def _write(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _move_aside(file: Path, target: Path) -> None:
    try:
        move(file, target)
    except PermissionError as error:
        cause = (
            "cannot be replaced, most likely because it is open in another program, such as "
            "Excel. Close it and run again. The old results are kept."
        )
        raise PermissionError(error.errno, cause, str(file)) from error


def move(file: Path, target: Path) -> None:
    """Renames a file over another, in one step."""
    for pause_s in _RETRY_PAUSES_S:
        with suppress(PermissionError):
            file.replace(target)
            return
        time.sleep(pause_s)
    file.replace(target)

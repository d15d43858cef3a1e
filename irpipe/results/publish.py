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
import platform
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from irpipe.errors import InputError

_STAGING = ".irpipe-staging-"
_JOURNAL = "journal.json"
# Virus scanners and indexers on Windows hold a new file open for a moment.
_RETRY_PAUSES_S = (0.02, 0.1, 0.3)
MANIFEST = ".irpipe.json"
# What irpipe writes into each kind of file that has room for its name.
_SIGNATURES = {
    ".nc": b"irpipe_version",
    ".json": b'"irpipe_version"',
    ".html": b'<meta name="generator" content="irpipe ',
}
_LOCK = ".irpipe-lock"
# A holder only writes a few megabytes. One that has not let go by now was killed.
_PATIENCE_S = 120.0
# The holders in this process, which may outlive one that failed to let go.
_holders: set[str] = set()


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


def manifest_bytes(files: Mapping[str, bytes], record: Mapping[str, Any]) -> bytes:
    sizes = {name: len(data) for name, data in files.items()}
    return json.dumps({**record, "files": sizes}, indent=1).encode()


def read_manifest(folder: Path) -> dict[str, Any]:
    """What irpipe recorded when it last wrote to the folder. Empty if it never did."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        # Only plain names, so that an edited manifest cannot reach outside the folder.
        files = {name: size for name, size in manifest["files"].items() if Path(name).name == name}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
    return {**manifest, "files": files}


def own_files(folder: Path, new: Mapping[str, bytes]) -> list[str]:
    """The names of what irpipe wrote to the folder, which the ``new`` files may replace.

    Copying often loses the hidden manifest. The files then have to show whose they are: by
    irpipe's name inside them, or by being a table that results.nc lists or whose heading is ours.
    """
    if manifest := read_manifest(folder):
        return list(manifest["files"])
    signed = [n for n in dict.fromkeys([*new, "report.html"]) if _is_signed(folder / n)]
    tables = [
        name for name in new if name.endswith(".csv") and _begins_as(folder / name, new[name])
    ]
    listed = [table for name in signed if name.endswith(".nc") for table in _tables(folder / name)]
    return list(dict.fromkeys([*signed, *tables, *listed])) if signed else []


def _is_signed(file: Path) -> bool:
    signature = _SIGNATURES.get(file.suffix)
    return signature is not None and file.is_file() and signature in file.read_bytes()


def _begins_as(file: Path, table: bytes) -> bool:
    """Whether the file's first three columns are the table's. Later ones vary with the run."""
    if not file.is_file():
        return False
    ours, theirs = (text.partition(b"\n")[0].split(b",")[:3] for text in (table, file.read_bytes()))
    return ours == theirs


def _tables(results_file: Path) -> list[str]:
    import h5netcdf

    with suppress(OSError, ValueError, KeyError), h5netcdf.File(results_file) as file:
        names = {variable.attrs.get("csv_table") for variable in file.variables.values()}
        return [f"{name}.csv" for name in names if name and Path(name).name == name]
    return []


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Waits until no other job holds the folder, and holds it.

    The lock is a directory with one file in it, named after its holder. Renaming a directory
    onto one that is not empty fails, so only one job gets it. A dead holder's file is removed by
    name, so two jobs that both find it dead cannot remove each other's.
    """
    lock = folder / _LOCK
    token = uuid.uuid4().hex[:12]
    holder = f"{platform.node()} {os.getpid()} {token}"
    claim = folder / f"{_LOCK}-{token}"
    first_seen: dict[str, float] = {}
    _holders.add(holder)
    try:
        claim.mkdir()
        (claim / holder).touch()
        while not _take(claim, lock):
            _evict_the_dead(lock, first_seen)
            time.sleep(0.02)
        yield
    finally:
        shutil.rmtree(claim, ignore_errors=True)
        _release(lock, holder)
        _holders.discard(holder)


def _take(claim: Path, lock: Path) -> bool:
    for tries_left in (2, 1, 0):
        try:
            claim.rename(lock)
        except OSError:
            if lock.is_dir():
                return False
            # Either the holder let go just now, or this folder cannot be renamed in at all.
            if not tries_left:
                raise
        else:
            break
    return True


def _evict_the_dead(lock: Path, first_seen: dict[str, float]) -> None:
    with suppress(OSError):
        for file in lock.iterdir():
            # Timed on our own clock: the file server's may be minutes out.
            waited = time.monotonic() - first_seen.setdefault(file.name, time.monotonic())
            if waited > _PATIENCE_S or _is_dead(file.name):
                _release(lock, file.name)
        lock.rmdir()


def _is_dead(holder: str) -> bool:
    host, _, pid = holder.rpartition(" ")[0].rpartition(" ")
    if host != platform.node() or not pid.isdigit():
        return False
    if int(pid) == os.getpid():
        return holder not in _holders
    # On Windows, os.kill(pid, 0) would signal the process instead of asking after it.
    from psutil import pid_exists

    return not pid_exists(int(pid))


def _release(lock: Path, holder: str) -> None:
    with suppress(OSError):
        (lock / holder).unlink()
        lock.rmdir()

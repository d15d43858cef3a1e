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
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from irpipe._common.files import Content, move, write_new, write_safely
from irpipe.errors import InputError

_STAGING = ".irpipe-staging-"
_JOURNAL = "journal.json"
MANIFEST = ".irpipe.json"
# What irpipe writes into each kind of file that has room for its name.
_SIGNATURES = {
    ".nc": b"irpipe_version",
    ".json": b'"irpipe_version"',
    ".html": b'<meta name="generator" content="irpipe ',
}
_LOCK = ".irpipe-lock"
# A living holder touches its file now and then. One that has not for this long was killed.
_PATIENCE_S = 120.0
# The holders in this process, which may outlive one that failed to let go.
_holders: set[str] = set()


def publish(
    folder: Path, files: Mapping[str, Content], record: Mapping[str, Any] | None = None
) -> None:
    """Puts ``files`` in place of whatever irpipe last wrote to the folder.

    ``record`` goes into the hidden manifest, beside the name and size of each file.
    """
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        _roll_back(folder)
        try:
            staging = _staged(folder, files, record or {})
            old = _own_files(folder, {name: staging / "new" / name for name in files})
            for name in files:
                if name not in old and (folder / name).exists():
                    raise InputError(
                        f"{folder / name}: irpipe did not write this file, and will not replace "
                        "it. Move it, or give another folder with --out."
                    )
            _swap(folder, staging, [MANIFEST, *files], old)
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
            with _locked(folder):
                _roll_back(folder)


def check_writable(folder: Path) -> None:
    """Refuses a folder that results could not go to, so that no work is wasted."""
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing}: not a folder. Give a folder for the results with --out.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: read-only. Give a folder for the results with --out.")


def _staged(folder: Path, files: Mapping[str, Content], record: Mapping[str, Any]) -> Path:
    """A staging folder that holds the new files and their manifest."""
    staging = folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"
    (staging / "new").mkdir(parents=True)
    (staging / "old").mkdir()
    for name, content in files.items():
        write_new(staging / "new" / name, content)
    sizes = {name: (staging / "new" / name).stat().st_size for name in files}
    write_new(staging / "new" / MANIFEST, json.dumps({**record, "files": sizes}, indent=1))
    return staging


def _swap(folder: Path, staging: Path, new: list[str], old: Iterable[str]) -> None:
    write_safely(staging / _JOURNAL, json.dumps(new))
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


def _move_aside(file: Path, target: Path) -> None:
    try:
        move(file, target)
    except PermissionError as error:
        cause = (
            "cannot be replaced, most likely because it is open in another program, such as "
            "Excel. Close it and run again. The old results are kept."
        )
        raise PermissionError(error.errno, cause, str(file)) from error


def read_manifest(folder: Path) -> dict[str, Any]:
    """What irpipe recorded when it last wrote to the folder. Empty if it never did."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        # Only plain names, so that an edited manifest cannot reach outside the folder.
        files = {name: size for name, size in manifest["files"].items() if Path(name).name == name}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
    return {**manifest, "files": files}


def _own_files(folder: Path, new: Mapping[str, Path]) -> list[str]:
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


def _begins_as(file: Path, table: Path) -> bool:
    """Whether the file's first three columns are the table's. Later ones vary with the run."""
    if not file.is_file():
        return False
    with table.open("rb") as ours, file.open("rb") as theirs:
        return ours.readline().split(b",")[:3] == theirs.readline(2**16).split(b",")[:3]


def _tables(results_file: Path) -> list[str]:
    import h5netcdf

    with suppress(OSError, ValueError, KeyError), h5netcdf.File(results_file) as file:
        names = {variable.attrs.get("csv_table") for variable in file.variables.values()}
        return [f"{name}.csv" for name in names if name and Path(name).name == name]
    return []


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Waits until no other job holds the folder, and holds it.

    The lock is a directory with one file in it, named after its holder. Renaming a directory
    onto one that is not empty fails, so only one job gets it. A dead holder's file is removed by
    name, so two jobs that both find it dead cannot remove each other's.
    """
    lock = folder / _LOCK
    token = uuid.uuid4().hex[:12]
    holder = f"{platform.node()} {os.getpid()} {token}"
    claim = folder / f"{_LOCK}-{token}"
    first_seen: dict[tuple[str, float], float] = {}
    done = threading.Event()
    _holders.add(holder)
    try:
        claim.mkdir()
        (claim / holder).touch()
        while not _take(claim, lock):
            _evict_the_dead(lock, first_seen)
            time.sleep(0.02)
        threading.Thread(target=_show_life, args=(lock / holder, done), daemon=True).start()
        yield
    finally:
        done.set()
        shutil.rmtree(claim, ignore_errors=True)
        _release(lock, holder)
        _holders.discard(holder)


def _show_life(file: Path, done: threading.Event) -> None:
    while not done.wait(_PATIENCE_S / 10):
        with suppress(OSError):
            os.utime(file)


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


def _evict_the_dead(lock: Path, first_seen: dict[tuple[str, float], float]) -> None:
    with suppress(OSError):
        for file in lock.iterdir():
            # Timed on our own clock: the file server's may be minutes out.
            sign = file.name, file.stat().st_mtime
            waited = time.monotonic() - first_seen.setdefault(sign, time.monotonic())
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

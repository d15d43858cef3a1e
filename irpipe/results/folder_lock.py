"""A lock on a folder, built on renaming, for file systems that have no locks of their own."""

import os
import platform
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_LOCK = ".irpipe-lock"
# A holder only writes a few megabytes. One that has not let go by now was killed.
_PATIENCE_S = 120.0
# The holders in this process, which may outlive one that failed to let go.
_holders: set[str] = set()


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

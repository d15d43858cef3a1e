"""Paths as users give them, and files that are written whole or not at all."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from irpipe._common.words import printable

# Text is written as UTF-8. A function writes to the open file, and so need not hold it all at once.
Content = bytes | str | Callable[[BinaryIO], object]

# Virus scanners and indexers on Windows hold a new file open for a moment.
_RETRY_PAUSES_S = (0.02, 0.1, 0.3)


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with a leading ``~`` as a home folder. One that names no user stays as it is."""
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)


def path_from(folder: Path, given: str) -> Path:
    """A path that a file in the folder gives, and that may have been written on Windows."""
    spellings = (given, given.replace("\\", "/"))
    paths = [folder / form for text in spellings for form in (text, expanded(text))]
    return next((path for path in paths if os.path.lexists(path)), paths[-1])


def write_safely(path: Path, content: Content, *, sync: bool = True) -> None:
    """Writes or replaces a file in one step. Without ``sync``, a power cut may still damage it."""
    with drafted(path) as draft:
        write_new(draft, content, sync=sync)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """The name of a hidden draft to write, which becomes ``path`` unless the block raises."""
    # Always the same name, so that the next attempt clears up after one that was killed.
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.unlink(missing_ok=True)
        yield draft
        move(draft, path)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_new(path: Path, content: Content, *, sync: bool = True) -> None:
    """Writes a draft, which must not exist yet. Some disks say that they are full only on sync."""
    with path.open("x+b") as file:
        if callable(content):
            content(file)
        else:
            file.write(printable(content).encode() if isinstance(content, str) else content)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def move(file: Path, target: Path) -> None:
    """Renames a file over another, in one step."""
    for pause_s in _RETRY_PAUSES_S:
        with suppress(PermissionError):
            file.replace(target)
            return
        time.sleep(pause_s)
    file.replace(target)

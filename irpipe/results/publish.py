"""Replaces a folder's set of result files all at once, and leaves other files alone.

No file system renames several files in one step, and the folder itself cannot be swapped because
it may hold other people's files. So for a moment each name is a link through one more link,
``current``, which is turned from the old files to the new in a single rename. Then the names
become plain files again. Killed at any point, the folder reads as all old or all new.
"""

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from irpipe.errors import InputError
from irpipe.results.folder_lock import locked

# Lists the files that irpipe wrote here, and what they were made from.
MANIFEST = ".irpipe.json"
_SWAP = ".irpipe-swap"


def publish(
    folder: Path, files: Mapping[str, bytes], record: Mapping[str, Any] | None = None
) -> None:
    """Puts ``files`` in place of whatever irpipe last wrote to the folder."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    manifest = {**(record or {}), "files": {name: len(data) for name, data in files.items()}}
    new = {**files, MANIFEST: json.dumps(manifest, indent=1).encode()}
    with locked(folder):
        _settle(folder)
        old = [*read_manifest(folder).get("files", ()), MANIFEST]
        for name in files:
            if name not in old and os.path.lexists(folder / name):
                raise InputError(
                    f"{folder / name}: irpipe did not write this file, and will not replace it. "
                    "Move it, or give another folder with --out."
                )
        try:
            _swap(folder, new, [name for name in old if (folder / name).is_file()])
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from error
        finally:
            _settle(folder)


def check_writable(folder: Path) -> None:
    """Refuses a folder that results could not go to, so that no work is wasted."""
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing}: not a folder. Give a folder for the results with --out.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: read-only. Give a folder for the results with --out.")


def read_manifest(folder: Path) -> dict[str, Any]:
    """What irpipe recorded when it last wrote to the folder. Empty if it never did."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        # Only plain names, so that an edited manifest cannot reach outside the folder.
        files = {name: size for name, size in manifest["files"].items() if Path(name).name == name}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
    return {**manifest, "files": files}


def _swap(folder: Path, new: Mapping[str, bytes], old: Iterable[str]) -> None:
    swap = folder / _SWAP
    (swap / "new").mkdir(parents=True)
    (swap / "old").mkdir()
    for name, data in new.items():
        with (swap / "new" / name).open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    try:
        (swap / "current").symlink_to("old", target_is_directory=True)
    except OSError:
        _swap_without_links(folder, new, old)
        return
    for name in old:
        _duplicate(folder / name, swap / "old" / name)
    for name in dict.fromkeys([*old, *new]):
        _point(folder / name, Path(_SWAP, "current", name), swap)
    _point(swap / "current", Path("new"), swap)


def _swap_without_links(folder: Path, new: Iterable[str], old: Iterable[str]) -> None:
    """For FAT and SMB. A kill here can leave some files missing, but never old beside new."""
    for name in old:
        if name != MANIFEST:
            (folder / name).unlink()
    for name in dict.fromkeys([MANIFEST, *new]):
        (folder / _SWAP / "new" / name).replace(folder / name)


def _settle(folder: Path) -> None:
    """Turns a swap's links into plain files, whether it finished or was cut short."""
    swap = folder / _SWAP
    if not swap.exists():
        return
    for path in list(folder.iterdir()):
        if not path.is_symlink() or path.readlink().parts[:1] != (_SWAP,):
            continue
        if path.exists():
            path.resolve().replace(path)
        else:
            path.unlink()
    shutil.rmtree(swap)


def _point(link: Path, target: Path, scratch: Path) -> None:
    (scratch / "link").symlink_to(target)
    (scratch / "link").replace(link)


def _duplicate(source: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(source.resolve())
    except OSError:
        shutil.copy2(source, copy)

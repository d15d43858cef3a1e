"""Decides what a file or folder of frames holds, and opens it."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from irpipe.errors import InputError
from irpipe.readers.recording import Chunk, Recording


def open_recording(path: Path, units: str | None = None) -> Recording:
    found = [path] if path.is_file() else list(path.glob("*.csv"))
    if not found:
        raise InputError(f"{path}: no frames here.")
    numbered = sorted((int(re.findall(r"\d+", "0_" + f.stem)[-1]), f) for f in found)
    files = [file for _, file in numbered]
    return Recording(
        path,
        np.loadtxt(files[0], delimiter=",", ndmin=2).shape,
        np.array([number for number, _ in numbered]),
        lambda index: files[index].name,
        lambda indices: partial(_read, [files[index] for index in indices]),
        files,
    )


def _read(files: list[Path]) -> Chunk:
    return np.stack([np.loadtxt(f, np.float32, delimiter=",", ndmin=2) for f in files]), {}

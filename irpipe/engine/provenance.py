"""What a run was made from: for the record, and to tell whether it needs doing again."""

import hashlib
import inspect
import json
import os
import platform
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import xarray as xr

from irpipe._common.words import printable
from irpipe._version import __version__
from irpipe.engine.job import Job
from irpipe.engine.pipeline import Pipeline, Step
from irpipe.engine.recording import size_and_date
from irpipe.results.netcdf import CONVENTIONS, FORMAT_VERSION
from irpipe.settings.usage import state_of

_LIBRARIES = (
    *("numpy", "scipy", "xarray", "dask", "numba", "opencv-python-headless", "scikit-image"),
    *("chemicals", "CoolProp", "ht", "fluids"),
)
# Files up to this size, and this many in a folder, are hashed. The rest go by size and date.
_SMALL_BYTES = 8_000_000
_FEW_FILES = 5


def described(data: xr.Dataset, job: Job, pipeline: Pipeline) -> xr.Dataset:
    """The data, with what produced it and what went wrong in its attributes."""
    return data.assign_attrs(
        Conventions=CONVENTIONS,
        title=printable(f"{job.session.name}: {pipeline.name} results"),
        history=f"Written by irpipe {__version__}",
        session=printable(job.session.name),
        pipeline=pipeline.name,
        stages=json.dumps(pipeline.described(), default=str),
        settings=job.settings.model_dump_json(),
        inputs=json.dumps(job.frame_inputs + describe_inputs(job.inputs, job.folder)),
        readings=json.dumps(job.readings),
        checks=json.dumps([asdict(check) for check in job.checks]),
        assumptions=json.dumps([asdict(assumption) for assumption in job.assumptions]),
        warnings=[printable(warning) for warning in job.warnings],
        irpipe_version=__version__,
        libraries=json.dumps(library_versions()),
        format_version=FORMAT_VERSION,
    )


@cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            versions[name] = "unknown"
    return versions


def describe_inputs(files: Iterable[Path | str], folder: Path) -> list[dict[str, str]]:
    """A line for each file, or for each folder of many, with paths from the session's folder."""
    lines = []
    for parent, group in _by_folder(files).items():
        if len(group) > _FEW_FILES:
            first, last = (os.path.split(file)[1] for file in (group[0], group[-1]))
            detail = f"{len(group):,} files, {first} to {last}"
            lines.append({"path": _relative(parent, folder), "detail": detail})
        else:
            lines += [{"path": _relative(f, folder), "detail": _identity(f)} for f in group]
    return lines


def inputs_digest(files: Iterable[Path | str]) -> str:
    """Changes when a file is added, removed or edited."""
    digest = hashlib.sha256()
    for group in _by_folder(files).values():
        for file in group:
            state = _identity(file) if len(group) <= _FEW_FILES else ""
            state = state if "SHA-256" in state else size_and_date(file)
            digest.update(os.fsencode(f"{file} {state}\n"))
    return digest.hexdigest()


def recipe_digest(job: Job, pipeline: Pipeline) -> str:
    """Changes with the settings, the stages, irpipe's source or its libraries' versions."""
    recipe = [job.settings.model_dump_json(), pipeline.name, pipeline.described()]
    digest = hashlib.sha256(json.dumps([recipe, library_versions()], default=str).encode())
    # The source itself, since a checkout or a plug-in changes under one version number.
    digest.update(source_digest().encode())
    for source in (Path(inspect.getfile(step.stage.function)) for step in pipeline.steps):
        if source.is_file():
            digest.update(source.read_bytes())
    return digest.hexdigest()


def measuring_digest(job: Job, steps: Sequence[Step]) -> str:
    """Changes with these steps, the settings that they declare, the session's place or the code."""
    keys = sorted({key for step in steps for key in step.stage.keys(job.settings)})
    recipe = [
        str(job.folder.resolve()),
        [(step.stage.name, step.options) for step in steps],
        {key: state_of(job.settings, key) for key in keys},
        source_digest(),
        library_versions(),
    ]
    return hashlib.sha256(json.dumps(recipe, default=str).encode()).hexdigest()


@cache
def source_digest() -> str:
    """Of irpipe's own source, alike on every system."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py"), key=lambda file: file.parts):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _by_folder(files: Iterable[Path | str]) -> dict[str, list[str]]:
    # Strings, since pathlib is slow on tens of thousands of frames.
    groups: dict[str, list[str]] = {}
    for file in dict.fromkeys(map(str, files)):
        groups.setdefault(os.path.split(file)[0], []).append(file)
    return groups


def _relative(path: str, folder: Path) -> str:
    inside = Path(path).is_relative_to(folder)
    return Path(path).relative_to(folder).as_posix() if inside else path


def _identity(file: str) -> str:
    try:
        size = Path(file).stat().st_size
        if size > _SMALL_BYTES:
            return f"{size:,} bytes"
        return f"{size:,} bytes, SHA-256 {hashlib.sha256(Path(file).read_bytes()).hexdigest()}"
    except OSError:
        return "unreadable"

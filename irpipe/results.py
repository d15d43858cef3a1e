"""results.nc: finishing a run's dataset, writing it and opening it again."""

import io
import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path

import xarray as xr

from irpipe._version import __version__
from irpipe.errors import InputError
from irpipe.job import Job
from irpipe.pipeline import Pipeline
from irpipe.provenance import describe_inputs, library_versions

FORMAT_VERSION = 1
_FILE = "results.nc"


def described(data: xr.Dataset, job: Job, pipeline: Pipeline) -> xr.Dataset:
    """The data, with what produced it and what went wrong in its attributes."""
    return data.assign_attrs(
        session=printable(job.session.name),
        pipeline=pipeline.name,
        stages=json.dumps(pipeline.described(), default=str),
        settings=job.settings.model_dump_json(),
        inputs=json.dumps(describe_inputs(job.inputs, job.folder)),
        checks=json.dumps([asdict(check) for check in job.checks]),
        warnings=[printable(warning) for warning in job.warnings],
        irpipe_version=__version__,
        libraries=json.dumps(library_versions()),
        format_version=FORMAT_VERSION,
    )


def without_cubes(data: xr.Dataset) -> xr.Dataset:
    """The data less its lazy cubes, which stay in the recording."""
    cubes = [
        name
        for name, variable in data.data_vars.variables.items()
        if {"y", "x"} <= set(variable.dims) and not {"time", "frame"}.isdisjoint(variable.dims)
    ]
    return data.drop_vars(cubes).compute()


def netcdf_bytes(results: xr.Dataset) -> bytes:
    # Built in memory: HDF5 then needs no file locks, and a full disk is an ordinary OSError.
    file = io.BytesIO()
    # NetCDF cannot tell a list of one sentence from a sentence.
    stored = results.assign_attrs(warnings=json.dumps(results.attrs["warnings"]))
    stored.to_netcdf(file, engine="h5netcdf")
    return file.getvalue()


def open_results(folder: str | PathLike[str]) -> xr.Dataset:
    """The results in a folder, in memory. A session folder or results.nc itself will do too."""
    path = Path(folder).expanduser()
    found = [p for p in (path, path / _FILE, path / "results" / _FILE) if p.is_file()]
    if not found:
        raise InputError(f"{path}: no {_FILE} here. Give a folder that `irpipe run` wrote.")
    try:
        results = xr.load_dataset(io.BytesIO(found[0].read_bytes()), engine="h5netcdf")
        version = int(results.attrs["format_version"])
        if version <= FORMAT_VERSION:
            return results.assign_attrs(warnings=json.loads(results.attrs["warnings"]))
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{found[0]}: damaged, or not written by `irpipe run`. Run the session again."
        ) from error
    raise InputError(
        f"{found[0]}: has format {version}, and this irpipe reads up to {FORMAT_VERSION}. "
        "Upgrade irpipe."
    )


def printable(text: str) -> str:
    """Text that can be written as UTF-8, though it holds a file name in another encoding."""
    return text.encode("utf-8", "replace").decode()

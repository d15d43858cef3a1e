"""results.nc: finishing a run's dataset, writing it and opening it again."""

import io
import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from irpipe._version import __version__
from irpipe.engine.job import Job
from irpipe.engine.pipeline import Pipeline
from irpipe.errors import InputError
from irpipe.results.provenance import describe_inputs, library_versions
from irpipe.results.publish import restore

FORMAT_VERSION = 1
RESULTS_FILE = "results.nc"


def described(data: xr.Dataset, job: Job, pipeline: Pipeline) -> xr.Dataset:
    """The data, with what produced it and what went wrong in its attributes."""
    return data.assign_attrs(
        session=printable(job.session.name),
        pipeline=pipeline.name,
        stages=json.dumps(pipeline.described(), default=str),
        settings=job.settings.model_dump_json(),
        inputs=json.dumps(describe_inputs(job.inputs, job.folder)),
        readings=json.dumps(job.readings),
        checks=json.dumps([asdict(check) for check in job.checks]),
        assumptions=json.dumps([asdict(assumption) for assumption in job.assumptions]),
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
    """results.nc, built in memory so that HDF5 needs no file locks.

    xarray's own writer takes three times as long, and takes locks on any open dask cluster.
    """
    import h5netcdf

    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.dimensions = dict(results.sizes)
        for name, variable in results.variables.items():
            values, kind, attrs = _storable(variable)
            file.create_variable(name, variable.dims, kind, data=values).attrs.update(attrs)
        # As JSON, since NetCDF cannot tell a list of one sentence from a sentence.
        file.attrs.update(results.attrs | {"warnings": json.dumps(results.attrs["warnings"])})
        if labels := [str(name) for name in results.coords if name not in results.dims]:
            file.attrs["coordinates"] = " ".join(labels)
    return content.getvalue()


def _storable(variable: xr.Variable) -> tuple[np.ndarray, Any, dict[str, Any]]:
    """Values, type and attributes that NetCDF holds, and that xarray decodes to the variable."""
    import h5py

    if variable.dtype.kind in "Mm":
        variable = xr.conventions.encode_cf_variable(variable)
    values, attrs = variable.values, dict(variable.attrs)
    if values.dtype.kind == "b":
        return values.astype(np.int8), np.int8, attrs | {"dtype": "bool"}
    if values.dtype.kind in "UOT":
        texts = [printable(str(text)) for text in values.ravel()]
        return np.array(texts, dtype=object).reshape(values.shape), h5py.string_dtype(), attrs
    return values, values.dtype, attrs


def results_in(folder: Path) -> list[Path]:
    """The results file of a results folder or a session folder. Empty if it has none."""
    places = (folder / RESULTS_FILE, folder / "results" / RESULTS_FILE)
    for place in places:
        restore(place.parent)
    return [place for place in places if place.is_file()][:1]


def open_results(folder: str | PathLike[str]) -> xr.Dataset:
    """The results in a folder, in memory. A session folder or results.nc itself will do too."""
    path = Path(folder).expanduser()
    found = [path] if path.is_file() else results_in(path)
    if not found:
        raise InputError(f"{path}: no {RESULTS_FILE} here. Give a folder that `irpipe run` wrote.")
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
    return text.encode("utf-8", "replace").decode().replace("\0", "?")

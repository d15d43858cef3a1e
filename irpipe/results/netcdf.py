"""results.nc: finishing a run's dataset, writing it and opening it again."""

import io
import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path

import xarray as xr

from irpipe._version import __version__
from irpipe.engine.job import Job
from irpipe.engine.pipeline import Pipeline
from irpipe.errors import InputError
from irpipe.results import cf
from irpipe.results.cf import printable
from irpipe.results.provenance import describe_inputs, library_versions
from irpipe.results.publish import restore

# 2 follows the CF conventions, and has the same variables as 1.
FORMAT_VERSION = 2
RESULTS_FILE = "results.nc"


def described(data: xr.Dataset, job: Job, pipeline: Pipeline) -> xr.Dataset:
    """The data, with what produced it and what went wrong in its attributes."""
    return data.assign_attrs(
        Conventions=cf.CONVENTIONS,
        title=printable(f"{job.session.name}: {pipeline.name} results"),
        history=f"Written by irpipe {__version__}",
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
    """The data less its lazy cubes, which stay in the recording, and its working variables."""
    cubes = [
        name
        for name, variable in data.data_vars.variables.items()
        if {"y", "x"} <= set(variable.dims) and not {"time", "frame"}.isdisjoint(variable.dims)
    ]
    working = [name for name, variable in data.variables.items() if "working" in variable.attrs]
    return data.drop_vars([*cubes, *working]).compute()


def netcdf_bytes(results: xr.Dataset) -> bytes:
    """results.nc, built in memory so that HDF5 needs no file locks."""
    from irpipe.results.netcdf4 import file_bytes

    variables, added = cf.encoded(results)
    # As JSON, since NetCDF cannot tell a list of one sentence from a sentence.
    attrs = results.attrs | {"warnings": json.dumps(results.attrs["warnings"])}
    return file_bytes(variables, attrs | added)


def results_in(folder: Path) -> list[Path]:
    """The results file of a results folder or a session folder. Empty if it has none."""
    places = (folder / RESULTS_FILE, folder / "results" / RESULTS_FILE)
    for place in places:
        restore(place.parent)
    return [place for place in places if place.is_file()][:1]


def open_results(folder: str | PathLike[str]) -> xr.Dataset:
    """Opens the results that a run wrote, in this release or an earlier one.

    Parameters
    ----------
    folder
        A results folder, a session folder that has one, or results.nc itself.

    Returns
    -------
    xarray.Dataset
        What `irpipe.run` returned, in memory. The file is not kept open.

    Examples
    --------
    >>> float(irpipe.open_results("irpipe-demo")["q_steady_kW"])  # doctest: +SKIP
    """
    path = Path(folder).expanduser()
    found = [path] if path.is_file() else results_in(path)
    if not found:
        raise InputError(f"{path}: no {RESULTS_FILE} here. Give a folder that `irpipe run` wrote.")
    try:
        results = xr.load_dataset(io.BytesIO(found[0].read_bytes()), engine="h5netcdf")
        version = int(results.attrs["format_version"])
        if version <= FORMAT_VERSION:
            return cf.decoded(results).assign_attrs(warnings=json.loads(results.attrs["warnings"]))
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{found[0]}: damaged, or not written by `irpipe run`. Run the session again."
        ) from error
    raise InputError(
        f"{found[0]}: has format {version}, and this irpipe reads up to {FORMAT_VERSION}. "
        "Upgrade irpipe."
    )

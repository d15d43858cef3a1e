"""results.nc: writing it as the CF conventions ask, and opening it again."""

import io
import json
import shutil
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from irpipe._common.files import expanded
from irpipe._common.words import printable
from irpipe.errors import InputError
from irpipe.results.publish import restore

# 2 follows the CF conventions, and has the same variables as 1.
FORMAT_VERSION = 2
RESULTS_FILE = "results.nc"
CONVENTIONS = "CF-1.8"
# UDUNITS has no pixel. The unit as irpipe gives it is kept in this attribute.
_COUNTS, _OWN_UNITS = {"px", ""}, "irpipe_units"
# Nor does this version of the conventions have unsigned or 64-bit integers.
_OWN_TYPE = "irpipe_dtype"


def cubes_in(data: xr.Dataset) -> list[Hashable]:
    """The names of the variables that hold every pixel of every frame."""
    return [
        name
        for name, variable in data.data_vars.variables.items()
        if {"y", "x"} <= set(variable.dims) and not {"time", "frame"}.isdisjoint(variable.dims)
    ]


def without_cubes(data: xr.Dataset) -> xr.Dataset:
    """The data less its lazy cubes, which stay in the recording, and its working variables."""
    working = [name for name, variable in data.variables.items() if "working" in variable.attrs]
    return data.drop_vars([*cubes_in(data), *working]).compute()


def write_results(results: xr.Dataset, file: BinaryIO) -> None:
    """Writes results.nc."""
    # As JSON, since NetCDF cannot tell a list of one sentence from a sentence.
    write_netcdf(results.assign_attrs(warnings=json.dumps(results.attrs["warnings"])), file)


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
    path = expanded(folder)
    found = [path] if path.is_file() else results_in(path)
    if not found:
        raise InputError(f"{path}: no {RESULTS_FILE} here. Give a folder that `irpipe run` wrote.")
    try:
        results = read_netcdf(found[0])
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


def write_netcdf(data: xr.Dataset, file: BinaryIO) -> None:
    """Writes a dataset that is in memory to an open file, on which HDF5 needs no lock."""
    import h5netcdf

    stored = {name: _encoded(one, name in data.dims) for name, one in data.variables.items()}
    encoded = xr.Dataset(stored, attrs=_encoded_attrs(data.attrs)).set_coords(list(data.coords))
    # `to_netcdf` would import dask.distributed, and take a lock on any cluster that is open.
    with _GuardedFile(file) as guarded, h5netcdf.File(guarded, "w") as opened:
        encoded.dump_to_store(xr.backends.H5NetCDFStore(opened, mode="w"))


def read_netcdf(path: Path) -> xr.Dataset:
    """The dataset as ``write_netcdf`` was given it, in memory."""
    with path.open("rb") as file:
        data = xr.load_dataset(file, engine="h5netcdf").drop_encoding()
    for name in list(data.variables):
        variable = data.variables[name]
        if _OWN_UNITS in variable.attrs:
            variable.attrs["units"] = variable.attrs.pop(_OWN_UNITS)
        if (kind := variable.attrs.pop(_OWN_TYPE, None)) and variable.dtype.kind == "i":
            data[name] = (variable.dims, variable.values.astype(kind), variable.attrs)
        elif variable.dtype.kind == "O":
            data[name] = (variable.dims, variable.values.astype(str), variable.attrs)
    for attrs in (data.attrs, *(variable.attrs for variable in data.variables.values())):
        for key, value in attrs.items():
            if isinstance(value, str):
                # Earlier releases stored UTF-8 as characters, which h5netcdf takes for ASCII.
                attrs[key] = value.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    return data


class _GuardedFile(io.RawIOBase):
    """A file whose error in writing is raised only at the end of its ``with`` block.

    HDF5 crashes the whole process if a write fails, as on a full disk. It also reads back what it
    wrote, so it is left to finish on a copy in memory.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file: io.FileIO | io.BytesIO = io.FileIO(file.fileno(), "r+", closefd=False)
        self._error: OSError | None = None

    def __exit__(self, *raised: Any) -> None:
        if self._error:
            raise self._error

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer)

    def write(self, buffer: Any) -> int:
        rest = data = memoryview(buffer).cast("B")
        while rest:
            with self._guard():
                rest = rest[self._file.write(rest) :]
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        with self._guard():
            self._file.truncate(size)
        return size or 0

    @contextmanager
    def _guard(self) -> Iterator[None]:
        place = self._file.tell()
        try:
            yield
        except OSError as error:
            failed, self._file, self._error = self._file, io.BytesIO(), error
            with suppress(OSError):
                failed.seek(0)
                shutil.copyfileobj(failed, self._file)
            self._file.seek(place)


def _encoded(variable: xr.Variable, is_axis: bool) -> xr.Variable:
    """In the types and units that the conventions have."""
    if variable.dtype.kind in "Mm":
        variable = xr.conventions.encode_cf_variable(variable)
    values, attrs = variable.values, dict(variable.attrs)
    encoding: dict[str, Any] = {"_FillValue": None} if is_axis else {}
    if attrs.get("units") in _COUNTS:
        attrs |= {"units": "1", _OWN_UNITS: attrs["units"]}
    if values.dtype == np.float16:
        values = values.astype(np.float32)
    elif values.dtype.kind == "u" or values.dtype == np.int64:
        attrs[_OWN_TYPE] = values.dtype.name
        # One that does not fit keeps its type: being exact matters more than conforming.
        values = narrow if (values == (narrow := values.astype(np.int32))).all() else values
    elif values.dtype.kind in "UOT":
        texts = [printable(str(text)) for text in values.ravel()]
        values, encoding["dtype"] = np.array(texts, str).reshape(values.shape), "S1"
    attrs = _encoded_attrs(attrs)
    if "flag_values" in attrs and values.dtype.kind == "i":
        attrs["flag_values"] = np.asarray(attrs["flag_values"], values.dtype)
    return xr.Variable(variable.dims, values, attrs, encoding)


def _encoded_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    encoded = dict(attrs)
    for key, value in attrs.items():
        # xarray reads these two as it writes, and expects them to be as it made them.
        if key in ("coordinates", "bounds"):
            continue
        if isinstance(value, str):
            # As Unidata's library does it: ASCII as characters, which every reader takes, and
            # other text as a string, which alone says that it is UTF-8.
            text = printable(value)
            encoded[key] = np.bytes_(text) if text and text.isascii() else text
        elif (numbers := np.asarray(value)).dtype.kind in "bu" or numbers.dtype == np.int64:
            narrow = numbers.astype(np.int32)
            encoded[key] = narrow if (narrow == numbers).all() else numbers.astype(float)
    return encoded

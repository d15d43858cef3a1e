"""results.nc: writing it as the CF conventions ask, and opening it again."""

import io
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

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

    variables, added = encoded(results)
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
            return decoded(results).assign_attrs(warnings=json.loads(results.attrs["warnings"]))
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{found[0]}: damaged, or not written by `irpipe run`. Run the session again."
        ) from error
    raise InputError(
        f"{found[0]}: has format {version}, and this irpipe reads up to {FORMAT_VERSION}. "
        "Upgrade irpipe."
    )


def encoded(results: xr.Dataset) -> tuple[dict[str, xr.Variable], dict[str, str]]:
    """The variables as they go into the file, and the attributes that they add to the file's."""
    # The auxiliary coordinates, which each variable must name.
    labels = {str(n): set(results[n].dims) for n in results.coords if n not in results.dims}
    variables, loose = {}, dict.fromkeys(labels)
    for name, variable in results.variables.items():
        variables[str(name)] = stored = _encoded(variable, is_axis=name in results.dims)
        own = [label for label, dims in labels.items() if dims <= set(variable.dims)]
        if own and name not in results.coords:
            stored.attrs["coordinates"] = " ".join(own)
            loose = {label: None for label in loose if label not in own}
    # xarray's global attribute, for those that label no variable.
    return variables, {"coordinates": " ".join(loose)} if loose else {}


def _encoded(variable: xr.Variable, is_axis: bool) -> xr.Variable:
    if variable.dtype.kind in "Mm":
        variable = xr.conventions.encode_cf_variable(variable)
    dims, values, attrs = variable.dims, variable.values, dict(variable.attrs)
    if attrs.get("units") in _COUNTS:
        attrs |= {"units": "1", _OWN_UNITS: attrs["units"]}

    if values.dtype.kind == "f" and not is_axis:
        attrs["_FillValue"] = values.dtype.type(np.nan)
    elif values.dtype.kind == "u" or values.dtype == np.int64:
        attrs[_OWN_TYPE] = values.dtype.name
        # One that does not fit keeps its type: being exact matters more than conforming.
        values = narrow if (values == (narrow := values.astype(np.int32))).all() else values
        if "flag_values" in attrs:
            attrs["flag_values"] = np.asarray(attrs["flag_values"], values.dtype)
    elif values.dtype.kind == "b":
        values, attrs["dtype"] = values.astype(np.int8), "bool"
    elif values.dtype.kind in "UOT":
        texts = np.array([printable(str(text)).encode() for text in values.ravel()], dtype="S")
        values = texts.view("S1").reshape(*values.shape, texts.itemsize)
        dims, attrs["_Encoding"] = (*dims, f"string{texts.itemsize}"), "utf-8"
    return xr.Variable(dims, values, attrs)


def decoded(results: xr.Dataset) -> xr.Dataset:
    """Undoes, in place, what xarray leaves of ``encoded``."""
    for name in list(results.variables):
        variable = results.variables[name]
        if _OWN_UNITS in variable.attrs:
            variable.attrs["units"] = variable.attrs.pop(_OWN_UNITS)
        if (kind := variable.attrs.pop(_OWN_TYPE, None)) and variable.dtype.kind == "i":
            results[name] = (variable.dims, variable.values.astype(kind), variable.attrs)
        elif variable.dtype.kind == "O":
            results[name] = (variable.dims, variable.values.astype(str), variable.attrs)
    for attrs in (results.attrs, *(variable.attrs for variable in results.variables.values())):
        for key, value in attrs.items():
            if isinstance(value, str):
                # h5netcdf takes characters for ASCII, and escapes the other bytes.
                attrs[key] = value.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    return results


def as_characters(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes with their text as NetCDF's characters, which every reader takes."""
    return {
        key: np.bytes_(printable(value).encode()) if isinstance(value, str) and value else value
        for key, value in attrs.items()
    }

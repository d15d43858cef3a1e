"""Variables as the CF conventions store them, and back again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

CONVENTIONS = "CF-1.8"
# UDUNITS has no pixel. The unit as irpipe gives it is kept in this attribute.
_COUNTS, _OWN_UNITS = {"px", ""}, "irpipe_units"
# Nor does this version of the conventions have unsigned or 64-bit integers.
_OWN_TYPE = "irpipe_dtype"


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


def printable(text: str) -> str:
    """Text that can be written as UTF-8, though it holds a file name in another encoding."""
    return text.encode("utf-8", "replace").decode().replace("\0", "?")

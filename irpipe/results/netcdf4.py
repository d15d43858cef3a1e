"""Writes many small variables as a NetCDF-4 file, quickly.

xarray's writer takes locks on any open dask cluster. It and h5netcdf also look each dimension up
again for every variable, which took a tenth of a job. So h5netcdf lays out only the dimensions,
and the other variables are added as NetCDF-4 has them: HDF5 datasets with dimension scales.
"""

import io
from collections.abc import Mapping
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr
from h5py import h5a, h5ds, h5s, h5t

from irpipe.results.netcdf import as_characters


def file_bytes(variables: Mapping[str, xr.Variable], attrs: Mapping[str, Any]) -> bytes:
    """The file, from variables that are encoded already."""
    sizes = {dim: n for variable in variables.values() for dim, n in variable.sizes.items()}
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.dimensions = sizes
        file.attrs.update(as_characters(attrs))
        for name, variable in variables.items():
            if name in sizes:
                own = dict(variable.attrs)
                fill = own.pop("_FillValue", None)
                axis = file.create_variable(
                    name, variable.dims, data=variable.values, fillvalue=fill
                )
                axis.attrs.update(as_characters(own))
    with h5py.File(content, "r+") as file:
        scales = {dim: (file[dim].id, file[dim].attrs["_Netcdf4Dimid"]) for dim in sizes}
        for name, variable in variables.items():
            if name not in sizes:
                _add_variable(file, name, variable, [scales[dim] for dim in variable.dims])
    return content.getvalue()


def _add_variable(file: Any, name: str, variable: xr.Variable, scales: list[Any]) -> None:
    stored = file.create_dataset(
        name,
        data=variable.values,
        fillvalue=variable.attrs.get("_FillValue"),
        # To NetCDF, a dimension of no length is an unlimited one.
        maxshape=None if variable.size else [n or None for n in variable.shape],
        track_order=True,
    )
    for axis, (scale, _) in enumerate(scales):
        h5ds.attach_scale(stored.id, scale, axis)
    if scales:
        _add_attribute(stored, "_Netcdf4Coordinates", np.array([n for _, n in scales], np.int32))
    for key, value in as_characters(variable.attrs).items():
        _add_attribute(stored, key, value)


def _add_attribute(stored: Any, key: str, value: Any) -> None:
    values = np.asarray(value)
    # NetCDF has text alone, and numbers in lists.
    values = values if values.dtype.kind in "SU" else np.atleast_1d(values)
    if values.dtype.kind in "Sfiu" and values.size:
        space = h5s.create_simple(values.shape)
        attribute = h5a.create(stored.id, key.encode(), h5t.py_create(values.dtype), space)
        attribute.write(np.require(values, requirements="C"))
    else:
        stored.attrs[key] = value

"""The arrays of HDF5 files, which NetCDF-4 and MAT 7.3 files are, and of classic NetCDF."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe._common.limits import MAX_CHUNK_BYTES
from irpipe.readers.frames.arrays.stored import Index, Stored, Unusable, not_numbers, parts_of

_ATTRIBUTES = ("units", "unit", "scale_factor", "add_offset", "_FillValue", "missing_value")
_MAX_ARRAYS = 50_000


def hdf5_arrays(file: Path) -> list[Stored]:
    import h5py

    arrays: list[Stored] = []
    with file.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"

    def note(name: str, item: Any) -> None:
        # MATLAB keeps the insides of cells and objects under names that begin with #.
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            arrays.append(_stored(file, name, item, is_matlab))
        if len(arrays) > _MAX_ARRAYS:
            raise Unusable(f"it has over the limit of {_MAX_ARRAYS:,} arrays. Save one cube.")

    with _opened(file) as root:
        root.visititems(note)
    return arrays


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    import h5py

    # HDF5 cannot try to lock a file that it is handed open.
    with file.open("rb") as stream, h5py.File(stream, "r") as root:
        yield root


def _stored(file: Path, name: str, dataset: Any, is_matlab: bool) -> Stored:
    attrs = _attributes(dataset.attrs)
    is_text = is_matlab and dataset.attrs.get("MATLAB_class") in (b"char", b"logical")
    # The values of these lie in other files, which could be any on this machine.
    if dataset.external or dataset.is_virtual or dataset.shape is None or is_text:
        return not_numbers(name)
    part = parts_of(_read, file, name, is_matlab)
    if is_matlab:
        # Shown as MATLAB shows it, which is with the axes reversed.
        name = name.replace("/", ".")
        return Stored(name, dataset.shape[::-1], dataset.dtype, part, time_last=True)
    dims: tuple[str, ...] = ()
    with suppress(RuntimeError, OSError):
        dims = tuple(
            axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
            for axis in dataset.dims
        )
    # NetCDF-4 writes an empty array for each dimension that has no coordinate.
    if bytes(dataset.attrs.get("NAME", b"")).startswith(b"This is a netCDF dimension"):
        return not_numbers(name)
    return Stored(name, dataset.shape, dataset.dtype, part, dims, attrs)


def _attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    found = {}
    for key in attrs:
        if wanted := next((name for name in _ATTRIBUTES if name.lower() == key.lower()), None):
            for value in np.ravel(attrs[key])[:1].tolist():
                found[wanted] = (
                    value.decode(errors="replace") if isinstance(value, bytes) else value
                )
    return found


def _read(file: Path, name: str, reverse: bool, index: Index) -> NDArray[Any]:
    with _opened(file) as root:
        dataset = root[name]
        if (size := math.prod(dataset.chunks or ()) * dataset.dtype.itemsize) > MAX_CHUNK_BYTES:
            raise Unusable(
                f"{name} is stored in chunks of {size / 1e6:,.0f} MB, past the limit of "
                f"{MAX_CHUNK_BYTES / 1e6:g} MB. Save it with a chunk for each frame."
            )
        return np.asarray(dataset[index[::-1]].T if reverse else dataset[index])


def classic_arrays(file: Path) -> list[Stored]:
    with _classic(file) as variables:
        return [
            Stored(
                name,
                variable.shape,
                variable.data.dtype,
                parts_of(_read_classic, file, name),
                variable.dimensions,
                _attributes(variable._attributes),
            )
            for name, variable in variables.items()
        ]


@contextmanager
def _classic(file: Path) -> Iterator[dict[str, Any]]:
    from scipy.io import netcdf_file

    with file.open("rb") as stream, netcdf_file(stream, mmap=True) as root:
        yield root.variables
        # scipy warns on closing if any view of the file is left.
        root.variables.clear()


def _read_classic(file: Path, name: str, index: Index) -> NDArray[Any]:
    with _classic(file) as variables:
        return np.array(variables[name].data[index])

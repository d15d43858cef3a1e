"""The NetCDF-4 writer, read back by Unidata's own library and by h5netcdf."""

import numpy as np
import pytest
import xarray as xr

from irpipe.results import netcdf as cf
from irpipe.results.netcdf4 import file_bytes


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_every_kind_of_variable_and_attribute_comes_back(tmp_path, engine):
    attrs = {"text": "a", "none": "", "one": 1.5, "many": np.int32([3, 1])[::-1], "list": [1, 2]}
    given = xr.Dataset(
        {
            "gaps": ("time", [1.0, np.nan, 3.0], attrs),
            "turned": (("bare", "time"), np.arange(6, dtype=np.float32).reshape(3, 2).T),
            "figure": 2.5,
            "count": np.int32(7),
            "empty": (("draw", "time"), np.empty((0, 3))),
            "words": ("bare", ["a", "bcd"]),
            "word": "yes",
        },
        {"time": [0.0, 1, 2], "name": ["x", "yz"], "label": ("time", [5.0, 6, 7])},
        {"title": "all kinds"},
    )
    variables, added = cf.encoded(given)
    (tmp_path / "a.nc").write_bytes(file_bytes(variables, given.attrs | added))
    read = xr.load_dataset(tmp_path / "a.nc", engine=engine)
    xr.testing.assert_identical(read, given)
    assert list(read.data_vars) == list(given.data_vars)
    assert read["turned"].dtype == np.float32

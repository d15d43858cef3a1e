"""What is written as NetCDF, read back by Unidata's own library and by h5netcdf."""

import subprocess
import sys
import tracemalloc
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import irpipe
from irpipe._common.files import write_safely
from irpipe.report.page import results_page
from irpipe.results.netcdf import read_netcdf, write_netcdf
from irpipe.results.publish import publish
from irpipe.results.tables import result_files

ENGINES = ["netcdf4", "h5netcdf"]
ATTRS = {"text": "a", "none": "", "one": 1.5, "many": np.int32([3, 1])[::-1], "list": [1, 2]}
ALL_KINDS = xr.Dataset(
    {
        "gaps": ("time", [1.0, np.nan, 3.0], ATTRS),
        "turned": (("bare", "time"), np.arange(6, dtype=np.float32).reshape(3, 2).T),
        "figure": ((), 2.5, {"units": "°F", "long_name": "温度", "large": 2**40}),
        "count": 7,
        "large": 2**40 + 1,
        "flags": ("time", [True, False, True]),
        "when": ("bare", np.array(["2019-03-14T10:30", "2019-03-15"], "M8[ns]")),
        "empty": (("draw", "time"), np.empty((0, 3))),
        "no_words": ("draw", np.array([], str)),
        "words": ("bare", ["é", "bcd"]),
        "blanks": ("bare", ["", ""]),
        "word": "yes",
    },
    {"time": [0.0, 1, 2], "name": ["x", "yz"], "label": ("time", [5.0, 6, 7])},
    {"title": "101 (°F)", "long": "x" * 100_000, "long_too": "é" * 100_000, "number": 2},
)


@pytest.fixture
def written(tmp_path):
    write_safely(tmp_path / "a.nc", partial(write_netcdf, ALL_KINDS))
    return tmp_path / "a.nc"


@pytest.mark.parametrize("engine", ENGINES)
def test_every_kind_of_variable_and_attribute_comes_back(written, engine):
    read = xr.load_dataset(written, engine=engine)
    for variable in read.variables.values():
        variable.attrs.pop("irpipe_dtype", None)
    xr.testing.assert_identical(read, ALL_KINDS)
    assert list(read.data_vars) == list(ALL_KINDS.data_vars)


def test_our_reader_also_restores_the_types(written):
    read = read_netcdf(written)
    xr.testing.assert_identical(read, ALL_KINDS)
    assert read.dtypes == ALL_KINDS.dtypes


@pytest.mark.parametrize("writer", ENGINES)
@pytest.mark.parametrize("reader", ENGINES)
def test_xarray_can_save_it_again(written, reader, writer):
    xr.load_dataset(written, engine=reader).to_netcdf(
        again := written.with_name("b.nc"), engine=writer
    )
    read = xr.load_dataset(again)
    assert (read.attrs["title"], read["figure"].attrs["units"]) == ("101 (°F)", "°F")
    assert read["words"].values.tolist() == ["é", "bcd"]


@pytest.mark.parametrize("release", ["format-1", "format-2", None])
def test_xarray_can_save_opened_results_again(fixtures, demo_results, tmp_path, release):
    results = irpipe.open_results(
        next((fixtures / release).rglob("results.nc")) if release else demo_results
    )
    results.to_netcdf(tmp_path / "again.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "again.nc"), results)


def test_no_attribute_is_a_64_bit_integer(written, demo_results):
    for path in (written, demo_results / "results.nc"):
        with h5py.File(path) as file:
            kinds = {
                part.attrs.get_id(key).dtype.name
                for part in (file, *file.values())
                for key in part.attrs
            }
        assert "int32" in kinds and kinds.isdisjoint({"int64", "uint64"})


def test_writing_imports_neither_the_cluster_library_nor_opencv(demo_results, tmp_path):
    code = f"""
import sys, pathlib, irpipe
from irpipe.report.page import results_page
from irpipe.results.publish import publish
from irpipe.results.tables import result_files
results = irpipe.open_results({str(demo_results)!r})
publish(pathlib.Path(sys.argv[1]), result_files(results) | {{"a.html": results_page(results)}})
assert not {{"distributed", "cv2"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)


@pytest.mark.slow
def test_a_long_log_is_written_without_a_copy_of_it_in_memory(demo_results, tmp_path):
    short = irpipe.open_results(demo_results).drop_vars(["centreline_C", "reference_C"])
    rows = np.arange(15_000)
    results = short.isel(time=rows % short.sizes["time"]).assign_coords(time=rows + 1.0)
    results_page(short)
    tracemalloc.start()
    publish(tmp_path, {**result_files(results), "report.html": results_page(results)})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The tables' text alone is larger than the numbers.
    assert peak < results.nbytes
    table = pd.read_csv(tmp_path / "coil_sets.csv")
    assert table["time_s"].tolist() == np.repeat(rows + 1, 14).tolist()
    # The tables keep 7 significant figures.
    assert_allclose(table["surface_C"], results["surface_C"].values.ravel(), rtol=1e-6)

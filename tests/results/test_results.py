"""The files that a run writes."""

import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from command_line import tiny_session
from numpy.testing import assert_allclose

import irpipe
from irpipe.results.tables import csv_text

COIL_SETS = (
    "time_s,coil_set,surface_C,water_C,h_laminar,bi_laminar,h_turbulent,bi_turbulent,"
    "flow_kW,storage_kW,total_kW"
)
BALANCE = "time_s,flow_kW,storage_kW,total_kW,metal_storage_kW,cold_out_predicted_C"
SUMMARY = ("q_steady_kW", "t63_s", "t86_s", "tau_s", "t99_s", "effectiveness", "biot_max")


def test_the_tables_begin_with_the_promised_columns(demo_results):
    assert (demo_results / "coil_sets.csv").read_text().startswith(COIL_SETS)
    assert (demo_results / "balance.csv").read_text().startswith(BALANCE)


def test_the_tables_and_summary_hold_what_results_nc_holds(demo_results):
    results = irpipe.open_results(demo_results)
    sets = pd.read_csv(demo_results / "coil_sets.csv").set_index(["time_s", "coil_set"]).to_xarray()
    # The tables keep 7 significant figures or more.
    assert_allclose(sets["surface_C"], results["surface_C"], rtol=1e-6)
    assert_allclose(sets["total_kW"], results["set_total_kW"], rtol=1e-6)
    summary = json.loads((demo_results / "summary.json").read_text())
    assert {key: summary[key] for key in SUMMARY} == {key: results[key].item() for key in SUMMARY}
    assert summary["warnings"] == results.attrs["warnings"] == []


def test_reopened_results_are_what_run_returns(demo_session, demo_results):
    xr.testing.assert_identical(irpipe.open_results(demo_results), irpipe.run(demo_session))


def test_plain_xarray_and_h5py_open_it_and_everything_is_labelled(demo_results):
    with xr.open_dataset(demo_results / "results.nc") as results:
        for name, variable in results.variables.items():
            assert {"units", "long_name"} <= set(variable.attrs), name
            assert not {"y", "x"} <= set(variable.dims) or variable.shape[0] <= 16, name
        assert json.loads(results.attrs["settings"])["surface"]["emissivity"] == 0.862
    with h5py.File(demo_results / "results.nc") as file:
        assert file["surface_C"].shape == (200, 14)
        assert np.ravel(file.attrs["format_version"]) == 2


def test_a_time_keeps_its_digits_and_a_measurement_seven():
    row = [1710669600.125, 1 / 3, 0.1 + 0.2]
    assert csv_text(["time_s", "t63_s", "start_s"], [row]).endswith(
        "\n1710669600.125,0.3333333,0.3\n"
    )


def test_a_newer_format_is_refused(demo_results, tmp_path):
    with h5py.File(shutil.copy(demo_results / "results.nc", tmp_path), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(irpipe.InputError, match=r"format 99.*Upgrade"):
        irpipe.open_results(tmp_path)


def test_missing_or_damaged_results_are_refused(demo_results, tmp_path):
    with pytest.raises(irpipe.InputError, match=r"no results\.nc"):
        irpipe.open_results(tmp_path)
    (tmp_path / "results.nc").write_bytes((demo_results / "results.nc").read_bytes()[:5000])
    with pytest.raises(irpipe.InputError, match="damaged"):
        irpipe.open_results(tmp_path)


@pytest.mark.parametrize("text", ["=SUM(A1)", "+1+1", "-2+3", "@cmd", "\t=1", " =1"])
def test_text_never_becomes_a_formula(text):
    assert csv_text([text, "kW"], [[text, -1.5]]) == f"'{text},kW\n'{text},-1.5\n"


@pytest.mark.parametrize(
    ("kept", "verdict"),
    [(range(0, 20, 5), (True, "4 of 4")), ([*range(8), *range(12, 20)], (False, "16 of 20"))],
)
def test_frames_that_the_numbering_skips_count_against_frame_quality(tmp_path, kept, verdict):
    tiny_session(tmp_path, frames=20)
    for number in set(range(20)) - set(kept):
        (tmp_path / "frames" / f"f_{number}.csv").unlink()
    checks = json.loads(irpipe.run(tmp_path).attrs["checks"])
    [check] = [check for check in checks if check["name"] == "Frame quality"]
    assert (check["passed"], check["detail"].split(" frames")[0]) == verdict

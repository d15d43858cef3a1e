"""results.nc against the IOOS compliance checker, and through the NetCDF C library."""

import json
import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from cf_units import Unit
from command_line import tiny_session
from compliance_checker.runner import CheckSuite, ComplianceChecker

import irpipe

# Ours is a duration in seconds. This check takes any variable named `time` for a calendar date,
# although the conventions attach no meaning to a name.
BY_NAME_ALONE = "check_spatiotemporal_dims_have_coordinate_vars"
EXAMPLES = ["sensors", "storage", "shell-and-tube", "evaporator", "evaporator-model"]


@pytest.fixture(scope="module", params=["demo", *EXAMPLES])
def written(request, fixtures, tmp_path_factory):
    if request.param == "demo":
        return request.getfixturevalue("demo_results") / "results.nc"
    folder = tmp_path_factory.mktemp("cf")
    irpipe.run(fixtures / request.param, out=folder, report=False)
    return folder / "results.nc"


@pytest.mark.slow
def test_the_checker_finds_no_fault(written, tmp_path):
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.json"
    ComplianceChecker.run_checker(
        str(written),
        ["cf:1.8"],
        0,
        "normal",
        skip_checks=[BY_NAME_ALONE],
        output_filename=str(report),
        output_format="json",
    )
    found = json.loads(report.read_text())["cf:1.8"]
    assert found["possible_points"] > 50
    assert [message for line in found["all_priorities"] for message in line["msgs"]] == []


def test_units_fill_values_and_text(written):
    with netCDF4.Dataset(written) as file:
        assert file.Conventions == "CF-1.8"
        for name, variable in file.variables.items():
            assert variable.dtype is not str, name
            assert not Unit(variable.units).is_unknown(), name
            if variable.dtype.kind == "f" and name not in file.dimensions:
                assert np.isnan(variable._FillValue), name


def test_text_in_any_alphabet_comes_back(tmp_path):
    session = shutil.move(tiny_session(tmp_path / "s"), tmp_path / "Prüfung 試験")

    @irpipe.stage("name_it")
    def name_it(data, job):
        return data.assign(
            said=((), "жарко", {"long_name": "Δ°"}), words=("word", ["", "é", "longer"])
        )

    (tmp_path / "p.yaml").write_text("p: [load, name_it]")
    ran = irpipe.run(session, pipeline="p", pipelines=tmp_path / "p.yaml", out=tmp_path / "out")
    xr.testing.assert_identical(irpipe.open_results(tmp_path / "out"), ran)
    with netCDF4.Dataset(tmp_path / "out" / "results.nc") as file:
        assert file.session == "Prüfung 試験"

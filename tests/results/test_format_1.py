"""Files of format 1 keep opening, whole. test_pack.py opens the packed cube beside them."""

import h5py
import numpy as np
from numpy.testing import assert_allclose
from published_runs import published_run

import irpipe
from irpipe.report.page import results_page
from irpipe.settings.session import open_session


def test_results_open_whole(fixtures):
    results = irpipe.open_results(fixtures / "format-1")
    with h5py.File(fixtures / "format-1" / "results.nc") as file:
        assert set(file) == set(results.variables) | set(results.dims)
    run = published_run("R4-36_12lpm")
    # The frames held the printed values, as float32.
    assert_allclose(results["uncalibrated_surface_C"], run.printed_C, atol=1e-4)
    # The thesis took water's properties from a textbook, and we use IAPWS.
    assert_allclose(results["flow_kW"], run.table("total_balance")["flow_kW"], atol=0.005)
    assert results["set_is_weak"].dtype == np.bool_
    assert results["timestamp"].values[0] == "2018-12-12T17:51:19"
    assert "no frame numbered" in results.attrs["warnings"][0]


def test_they_can_still_be_drawn(fixtures):
    assert "Heat by coil set" in results_page(irpipe.open_results(fixtures / "format-1"))


def test_the_settings_open(fixtures):
    settings = open_session(fixtures / "format-1").settings
    assert (settings.exchanger.sets, settings.rois.outlet) == (14, (111.5, 2))

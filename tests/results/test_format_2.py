"""Results of format 2 keep opening, whole. The file was made as format 1's was, with a region."""

import h5py
import numpy as np
from numpy.testing import assert_allclose
from published_runs import published_run

import irpipe
from irpipe.report.page import results_page


def test_results_open_whole(fixtures):
    results = irpipe.open_results(fixtures / "format-2")
    with h5py.File(fixtures / "format-2" / "results.nc") as file:
        stored = {name for name in file if not name.startswith("string")}
    assert stored == set(results.variables) | set(results.dims)
    assert results.attrs["format_version"] == 2
    # The frames held the printed values, as float32. The region is the first set.
    printed_C = published_run("R4-36_12lpm").printed_C.to_numpy()
    assert_allclose(results["uncalibrated_surface_C"], printed_C, atol=1e-4)
    assert_allclose(results["region_mean_C"].sel(region="Einlaß"), printed_C[:, 0], atol=1e-4)
    assert results["set_is_weak"].dtype == np.bool_
    assert results["roi_x"].attrs["units"] == "px"
    assert "Heat by coil set" in results_page(results)

"""Calibration at rest, which has to be shown, and against references."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from published_runs import RUNS
from simulated_exchanger import simulate
from thermal_cases import analyse, carry_on, measured, new_job, warned

from irpipe import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PIPE = {"kind": "tube", "sets": 14, "length_mm": 2750, "inner_mm": 2.3, "wall_mm": 0.16}


def calibrated(log, surface_C, exchanger, added=None, **settings):
    data = analyse(log, surface_C, exchanger, until="flaws").assign(added or {})
    return carry_on(data, new_job(exchanger, **settings), "flaws", until="calibrate")


def backdrop(level_C):
    picture = np.full((1, 4, 4), level_C)
    times = xr.Variable("reference", [0.0])
    return {"reference_C": (("reference", "y", "x"), picture), "reference_time_s": times}


def test_every_published_run_begins_at_rest():
    assert {calibrated(*measured(name))["calibration"].item() for name in RUNS} == {"rest"}


@pytest.mark.parametrize("exchanger", [PIPE, PIPE | {"exchanges_with": "source"}, "R4-36"])
@pytest.mark.parametrize("rise_K", [-0.6, -0.1, 0.3])
@pytest.mark.parametrize("rows", [1, 30])
def test_a_small_rise_across_a_flowing_rig_is_not_rest(exchanger, rise_K, rows):
    readings = {"cold_in_C": 39.8, "cold_out_C": 39.8 + rise_K, "flow_lpm": 1.1, "room_C": 20}
    log = {name: np.full(rows, value) for name, value in readings.items()}
    surface_C = np.tile(38.5 + 0.3 * np.sin(np.arange(14)), (rows, 1))
    results = calibrated(log | {"time_s": np.arange(rows)}, surface_C, exchanger)
    assert_array_equal(results["surface_C"], surface_C)
    assert results.attrs["checks"]["Calibration"] is None


def test_a_steady_rise_before_a_front_is_not_rest():
    log, surface_C, unit = simulate().recorded()
    log["cold_in_C"] = log["cold_in_C"].shift(2, fill_value=22) - 1.5
    assert calibrated(log, surface_C - 0.5, unit)["calibration"] == "none"


def test_a_coil_that_starts_warm_with_its_sensor_is_calibrated_to_it():
    log, surface_C, unit = simulate().recorded()
    log.loc[0, "cold_out_C"] = surface_C[0] = 30
    assert_allclose(calibrated(log, surface_C - 0.6, unit)["surface_C"], surface_C, atol=1e-6)


@pytest.mark.parametrize(
    ("warmth_K", "added"),
    [
        (4.0, {}),
        (np.linspace(-1, 1, 14), {}),
        (1.6, backdrop(22.0)),
        (1.6, {"tc1_C": ("time", np.full(201, 23.6))}),
    ],
)
def test_a_coil_that_is_warmer_than_its_sensors_keeps_its_warmth(warmth_K, added):
    log, surface_C, unit = simulate().recorded()
    surface_C[0] += warmth_K
    results = calibrated(log, surface_C, unit, added)
    assert_array_equal(results["surface_C"], surface_C)
    assert warned(results, "not at rest")


def test_a_camera_that_misreads_the_backdrop_too_is_at_fault():
    log, surface_C, unit = simulate().recorded()
    results = calibrated(log, surface_C + 3, unit, backdrop(25.0))
    assert_allclose(results["surface_C"], surface_C, atol=1e-6)
    assert warned(results, "more than a camera should")


def test_thermocouples_give_a_gain_and_an_offset():
    log, surface_C, unit = simulate().recorded(np.arange(15, 201))
    log = log.assign(tc1_C=surface_C[:, 1], tc2_C=surface_C[:, 12])
    placed = {"preset": unit, "thermocouple_positions": {"tc1_C": 1.5 / 14, "tc2_C": 12.5 / 14}}
    results = analyse(log, 0.9 * surface_C + 1.3, placed, calibration="thermocouples")
    assert_allclose(results["surface_C"], surface_C, atol=1e-6)
    assert float(results["camera_gain"]) == pytest.approx(1 / 0.9)
    assert results.attrs["checks"]["Calibration"] is True


def with_regions(seen_C, references, gain=1.0):
    log, surface_C, unit = simulate().recorded()
    means = xr.DataArray(
        np.tile(list(seen_C.values()), (201, 1)), {"region": list(seen_C)}, ("time", "region")
    )
    given = {"calibration": {"regions": references}}
    camera_C = gain * surface_C + 1
    found = calibrated(log.assign(room_C=20), camera_C, unit, {"region_mean_C": means}, **given)
    return found, surface_C


def test_two_regions_give_a_gain_and_one_an_offset():
    results, surface_C = with_regions({"a": 55.0, "b": 19.0}, {"a": 60, "b": "room_C"}, gain=0.9)
    assert_allclose(results["surface_C"], surface_C)
    assert_allclose(results["region_mean_C"][0], [60, 20])
    results, surface_C = with_regions({"b": 21.0}, {"b": "room_C"})
    assert_allclose(results["surface_C"], surface_C)


def test_references_that_are_swapped_or_unknown_calibrate_nothing():
    results, surface_C = with_regions({"a": 60.0, "b": 20.0}, {"a": 20, "b": 60})
    assert_allclose(results["surface_C"], surface_C + 1)
    assert results.attrs["checks"]["Calibration"] is False
    with pytest.raises(InputError, match="no region 'c'"):
        with_regions({"a": 60.0}, {"c": 60})

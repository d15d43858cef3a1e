"""The camera as a water thermometer: calibration, the march, pinning and the predicted outlet."""

import numpy as np
import pytest
from monte_carlo import with_wrong_emissivity
from numpy.testing import assert_allclose, assert_array_equal
from outlet_model import STARTS, errors_K, left_out, rms
from published_runs import RUNS
from simulated_exchanger import simulate
from thermal_cases import analyse, measured, new_job, warned

from irpipe import InputError
from irpipe.stages._shared.rig import session_tube
from irpipe.thermal.marching import march
from irpipe.thermal.walls.base import Readings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DEMO = "R4-36_12lpm"
SPARSE_S = [0, 1, 2, 3, 5, 8, 10, 15, 20, 30, 50, 100, 200]


def worst_set(results, truth):
    return np.nanmax(np.abs(results["set_steady_kW"].values / truth.steady_kW - 1))


def test_a_uniform_wall_gives_the_exponential_profile():
    coil, flow = session_tube(new_job("R4-36")), 12.08 / 60_000
    inlet_C, wall_C = np.full(2, 12.6), np.full((2, 14), 12.8)
    readings = Readings(coil, np.array([0.0, 10.0]), inlet_C, inlet_C, np.full(2, flow), wall_C)
    leaving, _ = march(readings, wall_C, 1)
    # The thesis prints h = 6027 W/m2 K for this flow at 12.69 C, and is within 2 % of IAPWS.
    ntu = 6027 * 8 * (4.90e-3 + 9.67e-3) * 0.344 / (4.189e6 * flow)
    assert_allclose(-np.log((12.8 - leaving[-1]) / 0.2), ntu * np.arange(1, 15), rtol=0.02)


def test_still_water_warms_by_conduction():
    coil, times = session_tube(new_job("R4-36")), np.arange(61.0)
    wall_C = np.full((61, 14), 20.0) + times[:, None] / 10
    inlet_C = np.full(61, 10.0)
    readings = Readings(coil, times, inlet_C, inlet_C, np.zeros(61), wall_C, from_rest=True)
    leaving, _ = march(readings, wall_C, 1)
    # A first-order lag behind a ramp, with Nu = 3.66 and k = 0.598 W/m K.
    lag_s = 4.177e6 * 9.43e-5 / (3.66 * 0.598 / 6.504e-3 * 0.04010)
    expected = 20 + (times + lag_s * np.expm1(-times / lag_s)) / 10
    # The lag is 2.5 K by the end, and k has risen by over 1 %.
    assert_allclose(leaving[:, 0], expected, atol=0.03)


@pytest.mark.parametrize(
    ("constants", "limit_K"), [(("factor", "lag_s"), 0.25), (("factor", "lag_s", "weight"), 0.1)]
)
@pytest.mark.slow
def test_the_outlet_is_predicted_for_a_unit_that_was_left_out(constants, limit_K):
    # 0.1 K is the outlet sensor's own accuracy.
    folds = left_out({name: STARTS[name] for name in constants})
    for dense in (False, True):
        assert rms(*(errors_K(names, fitted, dense=dense) for names, fitted in folds)) < limit_K


def test_the_shipped_constants_predict_the_outlet_inside_its_band():
    found = [analyse(*measured(name), until="uncertainty") for name in RUNS]
    assert rms([float(run["outlet_error_K"]) for run in found]) < 0.1
    assert rms([float(run["outlet_camera_error_K"]) for run in found]) < 0.25
    assert np.mean([float(run["outlet_coverage"]) for run in found]) >= 0.95
    doubted = [name for name, run in zip(RUNS, found, strict=True) if warned(run, "error is large")]
    # That run's drain film does not cover the pipe.
    assert doubted == ["R4-36_5.5lpm"]
    # The range that the four sensors give for these runs.
    assert all(0.9815 < run["closure"] < 0.9995 for run in found)


@pytest.mark.parametrize("change", [5.0, np.nan])
def test_the_prediction_uses_no_later_outlet_reading(change):
    log, surface_C, unit = measured(DEMO)
    before = analyse(log, surface_C, unit, until="uncertainty")
    log.loc[1:, "cold_out_C"] += change
    log[["tc_out_C", "hot_out_C"]] -= 3 * change
    after = analyse(log, surface_C, unit, until="uncertainty")
    for name in ("surface_C", "cold_out_predicted_C", "cold_out_predicted_uncertainty_K"):
        assert np.isfinite(after[name]).all()
        assert_array_equal(after[name], before[name])


def test_a_wrong_emissivity_or_sensor_warns_without_refusing():
    log, surface_C, unit = measured(DEMO, dense=True)
    assert analyse(log, surface_C, unit).attrs["warnings"] == []
    drifting = log.assign(cold_out_C=log["cold_out_C"] + np.minimum(log["time_s"] / 20, 1))
    for given in ((log, with_wrong_emissivity(surface_C, 0.862 / 0.6)), (drifting, surface_C)):
        results = analyse(*given, unit, until="water")
        assert results.attrs["checks"]["Outlet prediction"] is False
        assert warned(results, "emissivity")
        assert np.isfinite(results["water_C"]).all()


def test_a_camera_that_is_far_out_spares_the_steady_heat_rate():
    log, surface_C, unit = measured(DEMO)
    results = analyse(log, with_wrong_emissivity(surface_C, 0.862 / 0.25), unit)
    assert warned(results, "outside 0 to 250 C")
    assert np.nanmin(results["water_C"]) >= 0
    # As printed, within the storage that the camera still has a say in.
    assert float(results["q_steady_kW"]) == pytest.approx(8.0793, abs=0.02)


@pytest.mark.parametrize(
    "rig",
    [
        {},
        {"cells": 1},
        {"h_factor": 0.75, "lag_s": 3.0},
        {"h_factor": 1.3},
        {"unit": "R3-60", "flow_lpm": 5.5, "cells": 5},
    ],
)
@pytest.mark.parametrize("times_s", [None, SPARSE_S, np.cumsum(np.tile([0.1, 2.3, 0.6], 60))])
def test_each_set_of_a_simulated_exchanger_comes_back(rig, times_s):
    truth = simulate(**rig)
    results = analyse(*truth.recorded(times_s), until="balance")
    assert worst_set(results, truth) < 0.1
    # A tenth of the 0.7 K that a set adds. The straight line is up to 1 K out.
    assert_allclose(results["water_C"][-1], truth.water_C[-1], atol=0.07)


def test_the_profile_is_pinned_to_the_outlet():
    results = analyse(*measured("R3-60_7lpm", dense=True), until="balance").sel(
        time=slice(150, 200)
    )
    # Unpinned it is 0.4 K out. What is left is the sensor's lag on a drift of 1 mK/s.
    assert_allclose(results["water_C"][:, -1], results["cold_out_C"], atol=0.005)


def test_calibration_removes_each_sets_offset():
    log, surface_C, unit = simulate().recorded()
    offsets_K = np.random.default_rng(0).normal(0.6, 0.2, 14)
    results = analyse(log, surface_C - offsets_K, unit, until="calibrate")
    assert_allclose(results["surface_C"], surface_C, atol=1e-6)
    assert_allclose(results["uncalibrated_surface_C"], surface_C - offsets_K)
    assert results.attrs["warnings"] == []


def test_calibration_keeps_the_cooling_that_has_already_begun():
    log, surface_C, unit = simulate().recorded(np.arange(4.5, 200))
    assert log["cold_in_C"][0] < 21
    results = analyse(log, surface_C - 0.6, unit, until="calibrate")
    # Forcing every set to the outlet's temperature would be out by the 0.2 K that they differ.
    assert_allclose(results["surface_C"], surface_C, atol=np.ptp(surface_C[0]) / 2)


@pytest.mark.parametrize("late", ["log", "camera"])
def test_a_start_that_was_not_at_rest_is_not_calibrated(late):
    truth = simulate()
    log, surface_C, unit = truth.recorded(np.arange(15 if late == "log" else 0, 201))
    surface_C = np.where(log["time_s"].to_numpy()[:, None] < 15, np.nan, surface_C - 0.7)
    results = analyse(log, surface_C, unit)
    assert warned(results, "not at rest")
    assert_array_equal(results["surface_C"], surface_C)
    assert np.isnan(results["camera_offset_K"])
    # Pinning takes up the camera's offset instead.
    assert worst_set(results, truth) < 0.1


def with_thermocouples(places, error_K):
    log, surface_C, unit = simulate().recorded()
    centres = (np.arange(14) + 0.5) / 14
    for number, (place, error) in enumerate(zip(places, error_K, strict=True), 1):
        log[f"tc{number}_C"] = [np.interp(place, centres, row) + error for row in surface_C]
    return log, surface_C, unit


def test_the_cameras_bias_and_scatter_against_thermocouples():
    log, surface_C, unit = with_thermocouples([0.2, 0.4, 0.6, 0.8], [0.1, -0.3, 0.1, -0.3])
    results = analyse(log, surface_C - 0.5, unit, until="calibrate")
    assert float(results["camera_bias_K"]) == pytest.approx(0.1, abs=1e-6)
    assert float(results["camera_scatter_K"]) == pytest.approx(0.2, abs=1e-6)
    assert float(results["uncalibrated_camera_bias_K"]) == pytest.approx(-0.4, abs=1e-6)


def test_thermocouples_may_be_anywhere():
    log, surface_C, unit = with_thermocouples([0.9, 0.15], [0, 0])
    placed = {"preset": unit, "thermocouple_positions": {"tc1_C": 0.9, "tc2_C": 0.15}}
    assert analyse(log, surface_C, placed, until="calibrate")["camera_scatter_K"] < 1e-6
    with pytest.raises(InputError, match="'tc2_C' is not one of the log's"):
        analyse(log.drop(columns="tc2_C"), surface_C, placed, until="calibrate")


def test_a_loose_thermocouple_is_left_out_of_the_prediction():
    log, surface_C, unit = measured(DEMO, dense=True)
    results = analyse(log.assign(tc3_C=22.4), surface_C, unit, until="water")
    assert warned(results, "without tc3_C,")
    assert results["outlet_error_K"] < 0.15


def test_a_camera_gap_empties_the_sets_and_spares_the_totals():
    truth = simulate()
    log, surface_C, unit = truth.recorded()
    whole = analyse(log, surface_C, unit)
    surface_C[40:60] = surface_C[100:, 9] = surface_C[:, 0] = np.nan
    results = analyse(log, surface_C, unit)
    for name in ("water_C", "h_turbulent", "set_total_kW", "set_total_uncertainty_kW"):
        assert_array_equal(np.isnan(results[name]), np.isnan(surface_C))
    assert_array_equal(np.isnan(results["metal_storage_kW"]), np.isnan(surface_C).all(axis=1))
    assert_allclose(results["flow_kW"], whole["flow_kW"])
    # Well inside the total's own uncertainty of 0.12 kW or more.
    assert_allclose(results["total_kW"], whole["total_kW"], atol=0.06)
    assert np.isfinite(results["total_uncertainty_kW"]).all()
    assert worst_set(results, truth) < 0.1
    assert warned(results, "40 to 59 s")
    assert warned(results, "sets 1 and 10")


def test_a_film_that_ends_in_the_front_gives_no_steady_shares():
    log, surface_C, unit = simulate().recorded()
    surface_C[12:] = np.nan
    results = analyse(log, surface_C, unit)
    assert np.isnan(results["set_share"]).all()
    assert warned(results, "did not see steady state")
    assert float(results["q_steady_kW"]) == pytest.approx(simulate().steady_kW.sum(), rel=0.002)


@pytest.mark.parametrize("column", ["cold_in_C", "cold_out_C", "flow_lpm"])
def test_an_empty_cell_costs_only_its_row(column):
    log, surface_C, unit = simulate().recorded()
    whole = analyse(log, surface_C, unit, until="balance")
    log.loc[[30, 90], column] = np.nan
    results = analyse(log, surface_C, unit, until="balance")
    assert np.flatnonzero(np.isnan(results["total_kW"])).tolist() == [30, 90]
    # Its neighbours' storage is then centred half a second away, while it moves 0.09 kW a second.
    assert np.abs(results["total_kW"] - whole["total_kW"]).max() < 0.05
    assert warned(results, "30 s and 90 s")


def test_still_water_is_not_pinned_to_a_sensor_that_cannot_see_it():
    log, surface_C, unit = simulate().recorded()
    log.loc[60:, "flow_lpm"] = 0
    surface_C[60:] = 30
    results = analyse(log, surface_C, unit, until="uncertainty")
    # 140 s is nearly five of still water's time constants.
    assert_allclose(results["water_C"][-1], 30, atol=0.3)
    assert (results["flow_kW"][60:] == 0).all()
    assert results.attrs["checks"]["Outlet prediction"] is True


@pytest.mark.parametrize("rows", [1, 2, 3])
@pytest.mark.parametrize("flow_lpm", [0.0, 12.0, np.nan])
def test_a_log_with_next_to_nothing_in_it_says_so(rows, flow_lpm):
    log, surface_C, unit = simulate().recorded(np.arange(rows))
    results = analyse(log.assign(flow_lpm=flow_lpm), surface_C, unit)
    assert np.isnan(results["effectiveness"])
    assert warned(results, "effectiveness")


def test_a_coil_is_at_rest_until_the_front_has_entered_it():
    log, surface_C, unit = simulate().recorded()
    log.loc[0, "cold_in_C"] = 10
    results = analyse(log, surface_C - 0.6, unit, until="calibrate")
    assert_allclose(results["surface_C"], surface_C, atol=1e-6)
    assert results.attrs["warnings"] == []


@pytest.mark.parametrize("error_K", [-1.5, 1.5, 3.0])
def test_a_constant_error_of_the_outlet_sensor_is_noticed_without_the_drain(error_K):
    log, surface_C, unit = measured(DEMO)
    log = log[["time_s", "cold_in_C", "flow_lpm"]].assign(cold_out_C=log["cold_out_C"] + error_K)
    results = analyse(log, surface_C, unit, until="water")
    assert warned(results, "sensors differ by" if error_K < 0 else "error is large")


def test_a_sensor_with_another_lag_is_no_fault():
    log, surface_C, unit = simulate(cells=1, lag_s=0.0).recorded(np.arange(41))
    results = analyse(log, surface_C, unit, until="water")
    assert np.median(np.abs(results["cold_out_predicted_C"] - results["cold_out_C"])) > 0.5
    assert results.attrs["checks"]["Outlet prediction"] is True


@pytest.mark.parametrize("lag_s", [0.0, 3.2, 8.0])
def test_the_totals_band_covers_the_outlet_sensors_lag(lag_s):
    truth = simulate(lag_s=lag_s)
    results = analyse(*truth.recorded(), until="uncertainty")
    missed_kW = results["total_kW"].values - (truth.input_kW - truth.metal_kW)[truth.rows()]
    # With no lag, a few rows at the steepest part are just outside.
    assert (np.abs(missed_kW) <= (1 if lag_s else 1.2) * results["total_uncertainty_kW"]).all()

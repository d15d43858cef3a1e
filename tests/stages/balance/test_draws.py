"""Steady state from the data, and a row of results for each draw."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rig_trials import coverage, trials, unexplained
from sensor_sessions import drawn_log, first_order_log, run_sensors, said, write_sensors
from simulated_exchanger import RHO_C, simulate
from thermal_cases import analyse, logged, new_job

import irpipe
from irpipe.stages.balance.response import response, sensor_balance
from irpipe.stages.log.clock import dead_time

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TIME = np.arange(0.0, 300)
# IAPWS-95: 999.70 kg/m3 at 10 C, and 41.89 kJ/kg from there to 20 C.
KW_PER_LPM = 999.70 * 41.89 / 60_000
# The properties are interpolated in a table, and the specific heat moves during a rise.
RTOL = 3e-3


def risen(time_s, tau_s=15.0):
    return -10 * np.expm1(-np.maximum(time_s, 0) / tau_s)


def covers(found, name, true):
    stem, unit = name.rsplit("_", 1)
    return np.all(abs(found[name] - true) <= found[f"{stem}_uncertainty_{unit}"])


def two_draws():
    time_s = np.arange(0.0, 700)
    flow_lpm = np.select([time_s < 300, time_s < 360], [12, 0], 6)
    return drawn_log(time_s, flow_lpm, np.where(time_s < 330, risen(time_s), risen(time_s - 359.5)))


@pytest.mark.parametrize(("tau_s", "until_s"), [(200, 1500), (2, 20), (2000, 15_000)])
def test_steady_state_is_found_wherever_it_comes(tmp_path, tau_s, until_s):
    time_s = np.linspace(0, until_s, 301)
    found = run_sensors(tmp_path, drawn_log(time_s, 12, risen(time_s, tau_s)))
    assert_allclose([found.q_steady_kW, found.tau_s], [12 * KW_PER_LPM, tau_s], rtol=RTOL)
    assert found.steady_from_s > 4 * tau_s
    assert not found.attrs["warnings"]


def test_a_run_that_is_cut_short_is_extrapolated_a_little_and_no_further(tmp_path):
    near = run_sensors(tmp_path, first_order_log(tau_s=200, until_s=600))
    assert_allclose([near.q_steady_kW, near.tau_s], [12 * KW_PER_LPM, 200], rtol=0.01)
    far = run_sensors(tmp_path, first_order_log(tau_s=200, until_s=200))
    assert np.isnan([far.q_steady_kW, far.t63_s, far.tau_s, far.effectiveness]).all()
    assert all(said(one.attrs["warnings"], "never settled") for one in (near, far))


def test_a_change_of_flow_ends_the_response_and_begins_a_draw(tmp_path):
    found = run_sensors(tmp_path, drawn_log(TIME, np.where(TIME < 100, 12, 16), risen(TIME)))
    assert_allclose([found.t63_s, found.t86_s], [15, 30], rtol=RTOL)
    assert_allclose(found.draws_q_steady_kW, [12 * KW_PER_LPM, 16 * KW_PER_LPM], rtol=RTOL)
    assert found.draws_started_by.values.tolist() == ["zero", "change"]
    assert np.isnan(found.draws_t86_s[1])
    assert said(found.attrs["warnings"], "holds 2 draws")


def test_a_change_of_flow_does_the_same_in_thermography():
    run = simulate()
    true_kW = run.input_kW - run.metal_kW
    true_s = run.log.time_s[np.argmax(true_kW >= 0.865 * true_kW[-1])]
    log, surface_C, unit = run.recorded()
    log.loc[log.time_s >= 150, "flow_lpm"] = 16
    found = analyse(log, surface_C, unit)
    # A second is the spacing of the rows.
    assert_allclose(found.t86_s, true_s, atol=1)
    heats_kW = np.array([12, 16]) / 60_000 * RHO_C * 10 / 1000
    assert covers(found, "draws_q_steady_kW", heats_kW)


def test_each_of_two_draws_has_its_own_row(tmp_path):
    irpipe.run(write_sensors(tmp_path, two_draws()), out=tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "draws.csv")
    assert table.draw.tolist() == [1, 2]
    assert_allclose(table[["start_s", "flow_lpm"]], [[0, 12], [359.5, 6]])
    assert_allclose(table.q_steady_kW, [12 * KW_PER_LPM, 6 * KW_PER_LPM], rtol=RTOL)
    assert_allclose(table[["t63_s", "tau_s"]], 15, rtol=RTOL)
    assert_allclose(table.recovered_share_2min, 1 - 15 / 120, rtol=RTOL)


def test_the_summary_can_be_of_another_draw(tmp_path):
    assert run_sensors(tmp_path, two_draws()).steady_flow_lpm == 12
    assert run_sensors(tmp_path, two_draws(), draws={"summary": 2}).steady_flow_lpm == 6
    with pytest.raises(irpipe.InputError, match=r"draws\.summary is 3, but the log has 2 draws"):
        run_sensors(tmp_path, two_draws(), draws={"summary": 3})


def test_a_log_that_is_cropped_after_its_balance_has_the_draws_that_are_left():
    job = new_job()
    balanced = sensor_balance(logged(two_draws()), job)
    found = response(balanced.sel(time=slice(330, None)), job)
    assert_allclose(found.draws_q_steady_kW, [6 * KW_PER_LPM], rtol=RTOL)
    assert "draws_effectiveness" not in found
    assert said(job.warnings, "draws changed after the balance")


@pytest.mark.parametrize("drop", [True, False])
def test_a_later_draw_keeps_its_dead_time_when_rows_are_masked(drop):
    job = new_job(dead_time=8)
    cut = dead_time(logged(two_draws()), job)
    found = response(sensor_balance(cut.where(cut.time > 0, drop=drop), job), job)
    # Its flow starts at 359.5 s. That is 351.5 s after the cut, and its own dead time follows.
    assert found.draws_start_s.values.tolist() == [0, 359.5]


def test_a_step_in_the_hot_flow_begins_a_draw(tmp_path):
    log = drawn_log(TIME, 12, risen(TIME)).assign(hot_flow_lpm=np.where(TIME < 150, 12, 8))
    assert_allclose(run_sensors(tmp_path, log).draws_hot_flow_lpm, [12, 8])


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_or_pulsing_flow_is_one_draw(tmp_path, seed):
    noise = np.random.default_rng(seed).normal(0, 0.04, TIME.size)
    flow_lpm = 12 * (1 + noise + 0.08 * (seed % 2) * np.sin(TIME / 3))
    found = run_sensors(tmp_path, drawn_log(TIME, flow_lpm, risen(TIME)))
    assert found.draws == 1
    assert covers(found, "q_steady_kW", 12 * KW_PER_LPM)


def test_a_change_of_flow_too_small_to_begin_a_draw_is_in_the_limits(tmp_path):
    log = drawn_log(TIME, np.where(TIME < 100, 12, 12.5), risen(TIME))
    found = run_sensors(tmp_path, log)
    assert found.draws == 1
    assert covers(found, "t63_s", 15) and covers(found, "t86_s", 30)
    assert run_sensors(tmp_path, log, draws={"flow_change_fraction": 0.02}).draws == 2


def test_readings_that_are_rounded_and_have_no_noise_widen_the_limits(tmp_path):
    found = run_sensors(tmp_path, drawn_log(TIME, 12, np.round(2.04 * risen(TIME, 30)) / 2))
    assert covers(found, "t63_s", 30) and covers(found, "t86_s", 60)
    assert covers(found, "q_steady_kW", 1.02 * 12 * KW_PER_LPM)


def test_a_step_at_an_inlet_is_named_and_leaves_no_times(tmp_path):
    rise_K, hot_C = risen(TIME) + 0.3 * risen(TIME - 150), np.where(TIME < 150, 38, 46.4)
    found = run_sensors(tmp_path, drawn_log(TIME, 12, rise_K, hot_in_C=hot_C))
    assert np.isnan([found.t63_s, found.t86_s, found.recovered_share_2min]).all()
    assert said(found.attrs["warnings"], "steps 150 s into the draw")


def test_an_overshoot_is_named_and_has_no_first_order_fit(tmp_path):
    rise_K = 3 * risen(TIME, 5) - 2 * risen(TIME, 20)
    found = run_sensors(tmp_path, drawn_log(TIME, 12, rise_K))
    assert_allclose(found.q_steady_kW, 12 * KW_PER_LPM, rtol=RTOL)
    assert np.isnan([found.tau_s, found.recovered_share_2min]).all()
    # 1 + 2 exp(-t / 20) - 3 exp(-t / 5) peaks at 1.825, where exp(0.15 t) is 6.
    assert said(found.attrs["warnings"], "overshoots its steady value by 82%")


def test_a_level_heat_rate_between_inlets_that_still_move_has_not_settled(tmp_path):
    log = drawn_log(TIME, 12, risen(TIME), hot_in_C=22 + 2 * risen(TIME, 150))
    assert said(run_sensors(tmp_path, log).attrs["warnings"], "between the inlets is still rising")


@pytest.mark.slow
def test_simulated_rigs_are_inside_their_limits_or_empty_for_a_cause(tmp_path):
    """The quick part of benchmarks/rigs.py."""
    table = trials(range(25), tmp_path)
    assert table.split_right.all()
    assert unexplained(table).empty
    found = coverage(table)
    # 95 %, less three standard errors of 30 draws. The limits are not uselessly wide, either.
    assert (found.inside >= 0.83).all()
    assert (found.limit < 0.12).all()
    assert (found.given >= 0.8 * found.cases).all()

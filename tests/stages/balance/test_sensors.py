import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from published_runs import RUNS, published_run
from sensor_sessions import KW_PER_LPM_K, first_order_log, run_sensors, said

import irpipe

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HOSE = {"hose_length_m": 6.235, "hose_bore_mm": 19.05}


def test_the_published_sample_calculation(tmp_path):
    found = run_sensors(tmp_path, first_order_log(tau_s=5, flow_lpm=11.99, rise_K=10.05))
    # To the digits printed.
    assert_allclose(found.q_steady_kW, 8.3747, atol=5e-5)
    relative = np.sqrt(2 * (0.1003 / 10.05) ** 2 + 0.01**2 + 0.008**2)
    assert_allclose(found.q_steady_uncertainty_kW, 8.3747 * relative, atol=1e-5)
    assert_allclose(found.effectiveness, 10.05 / 28)
    # 0.5 %: UA has water's properties at its temperature.
    assert_allclose(found.ua_W_K, 8374.7 / (28 - 10.05), rtol=0.005)
    assert_allclose(found.recovered_kJ[-1], 8.3747 * (299 - 5 * np.exp(-1 / 5)), rtol=1e-4)
    assert found.dead_time_s == 0
    assert not found.attrs["warnings"]


def test_the_uncertainty_of_effectiveness_matches_a_monte_carlo(tmp_path):
    found = run_sensors(tmp_path, first_order_log(), accuracy={"temperature_K": 0.2})
    cold_in, cold_out, hot_in = np.random.default_rng(0).normal([10, 20, 38], 0.2, (20_000, 3)).T
    # 2 %: four standard errors of the sample's deviation.
    drawn = np.std((cold_out - cold_in) / (hot_in - cold_in))
    assert_allclose(found.effectiveness_uncertainty, drawn, rtol=0.02)


@pytest.mark.parametrize("name", RUNS)
def test_published_logs_give_the_printed_flow_term_and_close(tmp_path, name):
    run = published_run(name)
    found = run_sensors(tmp_path, run.table("sensor_log"))
    # 0.5 %: the printed table has properties at each temperature, this method has constants.
    assert_allclose(found.q_steady_kW, run.table("total_balance").flow_kW.iloc[-1], rtol=0.005)
    assert 0.98 <= found.closure <= 1
    assert not found.attrs["warnings"]


def test_steady_is_the_mean_from_180_s_on(tmp_path):
    log = first_order_log(tau_s=30, until_s=240)
    rise = (log.cold_out_C - log.cold_in_C)[log.time_s >= 180].mean()
    assert_allclose(run_sensors(tmp_path, log).q_steady_kW, KW_PER_LPM_K * 12 * rise)


def test_a_shorter_log_takes_its_last_tenth_and_says_so(tmp_path):
    log = first_order_log(until_s=100)
    found = run_sensors(tmp_path, log)
    rise = (log.cold_out_C - log.cold_in_C)[log.time_s >= 90].mean()
    assert_allclose(found.q_steady_kW, KW_PER_LPM_K * 12 * rise)
    assert said(found.attrs["warnings"], "Its last tenth")


@pytest.mark.parametrize(
    ("given", "flow_lpm", "delay_s"),
    [(HOSE, 14, 7.6), (HOSE, 5.5, 19.4), (9, 12, 9), ({"seconds": 9.5}, 12, 9.5), ("auto", 12, 11)],
)
@pytest.mark.parametrize("idle_s", [0, 30])
def test_dead_time_is_cut_from_the_start(tmp_path, given, flow_lpm, delay_s, idle_s):
    began_s = idle_s and idle_s + 0.5
    log = first_order_log(flow_lpm=flow_lpm, delay_s=began_s + delay_s)
    log.loc[log.time_s <= idle_s, "flow_lpm"] = 0
    found = run_sensors(tmp_path, log, dead_time=given)
    # The hose's times are given to 0.1 s, and a line through a curved front is as far out.
    assert_allclose([found.dead_time_s, found.t63_s, found.tau_s], [delay_s, 15, 15], atol=0.15)
    assert 0 <= found.time[0] <= 1
    assert_allclose(found.log_time_s - found.time, began_s + float(found.dead_time_s))
    assert not found.attrs["warnings"]


def test_no_dead_time_is_cut_unless_it_is_asked_for(tmp_path):
    found = run_sensors(tmp_path, first_order_log(delay_s=8))
    assert_allclose(found.t63_s, 8 + 15, atol=0.01)
    assert found.sizes["time"] == 300


def test_the_inlet_gives_the_dead_time_through_noise_and_a_spike(tmp_path):
    log = first_order_log(delay_s=12)
    log["cold_in_C"] += np.random.default_rng(0).normal(0, 0.05, len(log))
    log.loc[4, "cold_in_C"] = 5
    assert_allclose(run_sensors(tmp_path, log, dead_time="auto").dead_time_s, 12, atol=0.5)


@pytest.mark.parametrize(
    ("given", "changes", "words"),
    [
        (-1, {}, "greater than or equal to 0"),
        ("soon", {}, "dead_time.seconds is 'soon'"),
        ({"hose_length_m": 6}, {}, "both hose_length_m and hose_bore_mm"),
        (HOSE | {"seconds": 3}, {}, "give seconds, auto, or both"),
        (HOSE | {"hose_bore_mm": 0.019}, {}, "hose_bore_mm is 0.019"),
        (400, {}, "leaves nothing"),
        ("auto", {"cold_in_C": 10.0}, "shows no front"),
        (HOSE, {"flow_lpm": 0.0}, "flow"),
    ],
)
def test_a_dead_time_that_cannot_be_used_is_refused(tmp_path, given, changes, words):
    with pytest.raises(irpipe.InputError, match=words):
        run_sensors(tmp_path, first_order_log().assign(**changes), dead_time=given)


def test_unequal_flows_count_in_the_effectiveness_and_the_closure(tmp_path):
    log = first_order_log(rise_K=7).assign(hot_flow_lpm=6.0)
    log["hot_out_C"] = log.hot_in_C - 2 * (log.cold_out_C - log.cold_in_C)
    found = run_sensors(tmp_path, log)
    # Counter flow at a capacity ratio of a half: NTU = 2 ln((1 - e / 2) / (1 - e)).
    # 1.5 %: a litre of the warm water holds 0.7 % less heat than one of the cold.
    figures = [found.effectiveness, found.closure, found.ntu]
    assert_allclose(figures, [0.5, 1, 2 * np.log(1.5)], rtol=0.015)
    assert not found.attrs["warnings"]
    unstated = run_sensors(tmp_path, log.drop(columns="hot_flow_lpm"))
    assert said(unstated.attrs["warnings"], "does not close")


def test_with_no_hot_inlet_the_effectiveness_is_empty(tmp_path):
    found = run_sensors(tmp_path, first_order_log().drop(columns="hot_in_C"))
    assert np.isnan(found.effectiveness)
    assert said(found.attrs["warnings"], "no hot_in_C")


def test_the_example_session_writes_the_files_of_the_contract(tmp_path, fixtures):
    irpipe.run(fixtures / "sensors", out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    for key in ("q_steady_kW", "t63_s", "t86_s", "tau_s", "t99_s", "effectiveness"):
        assert summary[key] > 0
    assert summary["biot_max"] is None
    assert summary["warnings"] == []
    balance = pd.read_csv(tmp_path / "balance.csv")
    assert list(balance)[:4] == ["time_s", "flow_kW", "storage_kW", "total_kW"]
    assert balance.storage_kW.isna().all()
    assert_allclose(balance.total_kW.iloc[-1], KW_PER_LPM_K * 12.09 * (20.06 - 10.14))

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from published_runs import RUNS, published_run
from sensor_sessions import assumed, drawn_log, first_order_log, run_sensors, said

import irpipe

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HOSE = {"hose_length_m": 6.235, "hose_bore_mm": 19.05}
THESIS = {"pipeline": "published-sensors"}


def test_the_published_sample_calculation(tmp_path):
    found = run_sensors(tmp_path, first_order_log(tau_s=5, flow_lpm=11.99, rise_K=10.05), **THESIS)
    # To the digits printed.
    assert_allclose(found.q_steady_kW, 8.3747, atol=5e-5)
    relative = np.sqrt(2 * (0.1003 / 10.05) ** 2 + 0.01**2 + 0.008**2)
    assert_allclose(found.q_steady_uncertainty_kW, 8.3747 * relative, atol=1e-5)
    assert_allclose(found.effectiveness, 10.05 / 28)
    assert_allclose(found.ua_W_K, 8374.7 / (28 - 10.05), rtol=1e-5)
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
    # 0.5 %: the printed table has a textbook's properties, and the density at each set.
    assert_allclose(found.q_steady_kW, run.table("total_balance").flow_kW.iloc[-1], rtol=0.005)
    assert 0.98 <= found.closure <= 1
    assert not found.attrs["warnings"]


@pytest.mark.parametrize("settings", [THESIS, {"draws": {"steady_from_s": 180}}])
def test_steady_state_can_be_the_mean_from_180_s_on(tmp_path, settings):
    found = run_sensors(tmp_path, first_order_log(tau_s=200, until_s=1500), **settings)
    # The integral of 1 - exp(-t / 200) from 180 to 1,500 s is 1,238.8 s, of 1,320. 0.1 %: rows
    # are summed, and not integrated.
    assert_allclose(found.q_steady_kW / found.total_kW[-1], 1238.8 / 1320 / 0.99945, rtol=1e-3)


def test_the_thesis_method_states_its_constants_and_says_when_a_log_is_too_short(tmp_path):
    found = run_sensors(tmp_path, first_order_log(tau_s=5, until_s=100), **THESIS)
    # 12 L/min of 997.6 kg/m3 and 4.18 kJ/kg K, through 10 K.
    assert_allclose(found.q_steady_kW, 8.34, atol=1e-4)
    assert said(found.attrs["warnings"], "Its last tenth")
    assert "997.6 kg/m3" in found.attrs["assumptions"]
    assert "180 s" in found.attrs["assumptions"]


@pytest.mark.parametrize(
    ("fluid", "inlet_C", "outlet_C", "kg_m3", "kJ_kg"),
    [
        # IAPWS-95 at one atmosphere.
        ("water", 65, 85, 980.55, 355.99 - 272.18),
        ("water", 85, 65, 968.61, 272.18 - 355.99),
        ({"density_kg_m3": 850, "specific_heat_kJ_kgK": 1.9}, -20, -28, 850, -8 * 1.9),
    ],
)
def test_the_heat_rate_is_the_mass_flow_times_the_rise_in_enthalpy(
    tmp_path, fluid, inlet_C, outlet_C, kg_m3, kJ_kg
):
    time_s, rise_K = np.arange(300.0), outlet_C - inlet_C
    rising_K = -rise_K * np.expm1(-time_s / 15)
    log = drawn_log(time_s, 0.2 / kg_m3 * 60_000, rising_K, inlet_C, inlet_C + 1.5 * rise_K)
    found = run_sensors(tmp_path, log, fluid=fluid)
    # 0.1 %: the properties are interpolated in a table.
    assert_allclose(found.q_steady_kW, 0.2 * kJ_kg, rtol=1e-3)
    assert_allclose([found.effectiveness, found.tau_s], [2 / 3, 15], rtol=2e-3)
    assert not found.attrs["warnings"]


def test_the_thesis_method_says_that_another_fluid_has_no_effect(tmp_path):
    found = run_sensors(tmp_path, first_order_log(), fluid={"density_kg_m3": 850}, **THESIS)
    assert said(found.attrs["warnings"], "fluid in session.yaml has no effect")


def test_sensors_that_seem_swapped_are_told_by_the_other_inlet(tmp_path):
    log = first_order_log().rename(columns={"cold_in_C": "cold_out_C", "cold_out_C": "cold_in_C"})
    assert any("swapped" in warning for warning in run_sensors(tmp_path, log).attrs["warnings"])


@pytest.mark.parametrize(("arrangement", "ntu"), [("parallel", 1.1513), ("counter", 0.8182)])
def test_ntu_is_that_of_the_arrangement(tmp_path, arrangement, ntu):
    log = first_order_log(rise_K=0.45 * 28)
    found = run_sensors(tmp_path, log, exchanger={"arrangement": arrangement})
    # At equal flows, -ln(1 - 2 e) / 2 and e / (1 - e).
    assert_allclose([found.effectiveness, found.ntu], [0.45, ntu], atol=1e-4)
    assert "exchanger.arrangement" not in assumed(found)
    assert "counter-flow" in assumed(run_sensors(tmp_path, log))["exchanger.arrangement"]


def test_a_hot_flow_that_is_not_logged_is_derived_or_is_stated_with_the_result(tmp_path):
    # The drain's flow is half of the cold's, so it falls twice as far as that rises.
    log = first_order_log(rise_K=0.3 * 28)
    blind = run_sensors(tmp_path, log)
    assert_allclose(blind.effectiveness, 0.3, atol=1e-4)
    assert "if the flows are equal" in blind.effectiveness.long_name
    assert "taken as equal" in assumed(blind)["log.constants.hot_flow_lpm"]
    outlet = log.assign(hot_out_C=log.hot_in_C - 2 * (log.cold_out_C - log.cold_in_C))
    told = {"constants": {"hot_flow_lpm": 6}}
    for found in (run_sensors(tmp_path, outlet), run_sensors(tmp_path, log, log=told)):
        # 1 %: a litre of the warm water holds that much less heat than one of the cold.
        assert_allclose(found.effectiveness, 0.6, rtol=0.011)


def test_the_limits_allow_for_a_sensor_whose_lag_is_stated(tmp_path):
    time_s = np.arange(0.0, 300)
    # A rise of tau 15 s, seen through a lag of 3.2 s.
    seen = 1 - (15 * np.exp(-time_s / 15) - 3.2 * np.exp(-time_s / 3.2)) / (15 - 3.2)
    log = drawn_log(time_s, 12, 10 * seen)
    found = run_sensors(tmp_path, log, exchanger={"outlet_lag_s": 3.2})
    true_kW = -found.q_steady_kW.item() * np.expm1(-time_s / 15)
    assert (abs(found.total_kW - true_kW) <= found.total_uncertainty_kW).all()
    assert abs(found.t63_s - 15) <= found.t63_uncertainty_s < 5
    assert found.q_steady_uncertainty_kW < 0.17
    assert "no lag" in assumed(run_sensors(tmp_path, log))["exchanger.outlet_lag_s"]


def test_default_accuracies_are_stated_until_they_are_given(tmp_path):
    assert "temperature_K 0.1003" in assumed(run_sensors(tmp_path, first_order_log()))["accuracy"]
    given = {"temperature_K": 0.5, "flow_fraction": 0.02, "heat_capacity_fraction": 0.01}
    assert "accuracy" not in assumed(run_sensors(tmp_path, first_order_log(), accuracy=given))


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
    # Water's specific heat moves by 0.2 % during the rise.
    assert_allclose(found.t63_s, 8 + 15, atol=0.05)
    assert "dead_time" in assumed(found)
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
        ("auto", {"cold_in_C": 10.0, "hot_in_C": 38.0}, "shows no front"),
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
    # The thesis's own flow term, with a textbook's properties.
    printed_kW = published_run("R3-36_12lpm").table("total_balance").flow_kW.iloc[-1]
    assert_allclose(balance.total_kW.iloc[-1], printed_kW, rtol=0.005)

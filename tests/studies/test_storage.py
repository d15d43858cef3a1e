"""The thermal store, against Kilumbu's logs and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rig_sessions import assumed, published, run_rig, said

import irpipe
from irpipe import InputError


@pytest.fixture
def logs(fixtures):
    return published(fixtures, "storage")


def phase(name, start_s=0, fall_K=None):
    """600 s at 0.1 kg/s: 1,255.8 kJ for charging's 5 K, and 1,004.64 kJ for discharging's 4 K."""
    fall_K = {"charging": 5, "discharging": -4}.get(name, 3) if fall_K is None else fall_K
    columns = {"phase": name, "inlet_C": 50.0, "outlet_C": 50.0 - fall_K, "mass_flow_kg_s": 0.1}
    return pd.DataFrame({"time_s": start_s + np.arange(0, 601, 60), **columns})


def run(folder, *parts, **settings):
    return run_rig(folder, pd.concat(parts, ignore_index=True), "storage", **settings)


@pytest.mark.parametrize(
    "material, flow, charged, discharged",
    [("RT25", 200, 6679, 5000), ("RT27", 600, 21688, 17912), ("RT35", 600, 24684, 21055)],
)
def test_published_energies_by_both_rules(tmp_path, logs, material, flow, charged, discharged):
    log = logs[(logs.material == material) & (logs.flow_lph == flow)]
    results = run(tmp_path, log, integration="rectangle")
    # The figures are rounded to 1 kJ.
    assert_allclose([results.charged_kJ, results.discharged_kJ], [charged, discharged], atol=0.5)
    assert results.efficiency == pytest.approx(discharged / charged, abs=2e-4)
    assert results.attrs["warnings"] == []
    results = run(tmp_path, log)
    for name, rows in zip(("charged_kJ", "discharged_kJ"), log.groupby("phase"), strict=True):
        kW = rows[1].eval("4.186 * mass_flow_kg_s * abs(inlet_C - outlet_C)")
        assert results[name] == pytest.approx(np.trapezoid(kW, rows[1].time_s))


def test_the_example_charges_6541_kJ_by_trapezoids(fixtures):
    assert irpipe.run(fixtures / "storage").charged_kJ == pytest.approx(6541, abs=0.5)


@pytest.mark.parametrize(
    "parts",
    [
        [phase("charging"), phase("discharging")],
        [phase("discharging"), phase("charging")],
        [phase("charging"), phase("discharging", 600)],
        [phase("charging"), phase("idle", 660), phase("discharging", 9000)],
        [phase("discharging", 700)[::-1], phase("charging")[::-1]],
        [phase("Charge", fall_K=5), phase("DISCHARGING ", fall_K=-4)],
    ],
    ids=["restarts", "discharge listed first", "continues", "rests", "newest first", "spelling"],
)
def test_no_energy_is_counted_between_phases(tmp_path, parts):
    results = run(tmp_path, *parts)
    assert_allclose([results.charged_kJ, results.discharged_kJ], [1255.8, 1004.64])
    assert_allclose(results.state_of_charge[[0, 5, 10, -1]], [0, 0.5, 1, 0.2], atol=1e-12)
    assert (np.diff(results.time) >= 0).all() and results.attrs["warnings"] == []


def test_a_phase_that_is_written_only_where_it_changes(tmp_path):
    log = pd.concat([phase("charging"), phase("discharging")])
    log["phase"] = log.phase.where(log.time_s == 0)
    assert run(tmp_path, log).efficiency == pytest.approx(0.8)


def test_uncertainties_by_hand(tmp_path):
    accuracy = {"temperature_K": 0.1, "flow_fraction": 0.03, "heat_capacity_fraction": 0.04}
    results = run(tmp_path, phase("charging"), phase("discharging"), accuracy=accuracy)
    offset = 0.1 * 2**0.5
    assert results.charged_uncertainty_kJ == pytest.approx(1255.8 * np.hypot(offset / 5, 0.05))
    # To first order, which is within 1 % here.
    swing = ((4 + offset) / (5 - offset) - (4 - offset) / (5 + offset)) / 2
    assert results.efficiency_uncertainty == pytest.approx(swing, rel=0.01)


def test_one_phase_gives_what_it_can(tmp_path):
    results = run(tmp_path, phase("discharging"), fluid={"specific_heat_kJ_kgK": 2.0})
    assert results.discharged_kJ == pytest.approx(480)
    assert np.isnan(results.charged_kJ) and np.isnan(results.efficiency)
    assert_allclose(results.state_of_charge[[0, -1]], [1, 0])
    assert "no charging phase" in said(results)


def test_oil_that_was_logged_by_volume(tmp_path):
    log = phase("charging", fall_K=30).drop(columns="mass_flow_kg_s").assign(flow_lpm=12)
    results = run(tmp_path, log, fluid={"density_kg_m3": 850, "specific_heat_kJ_kgK": 2.0})
    # 120 L, or 102 kg, through 30 K.
    assert results.charged_kJ == pytest.approx(6120) and "fluid" not in assumed(results)


def test_a_brine_by_name_below_freezing(tmp_path):
    log = phase("charging").drop(columns="mass_flow_kg_s")
    results = run(tmp_path, log.assign(inlet_C=-5, outlet_C=5, flow_lpm=12), fluid="MEG-30%")
    # Handbooks give 30 % ethylene glycol about 1,045 kg/m3 and 3.65 kJ/kg K at 0 C, within 1 %.
    assert results.charged_kJ == pytest.approx(0.12 * 1045 * 3.65 * 10, rel=0.01)


def test_the_sources_specific_heat_is_stated_and_is_not_used_for_hot_water(tmp_path):
    assert "4.186" in assumed(run(tmp_path, phase("charging")))["fluid"]
    results = run(tmp_path, phase("charging").assign(inlet_C=150.0, outlet_C=140.0))
    # Steam tables: 632.18 and 589.16 kJ/kg, of which 0.07 is the rise in pressure.
    assert results.charged_kJ == pytest.approx(60 * 42.95, rel=1e-3)
    assert {"accuracy.temperature_K", "accuracy.flow_fraction"} < set(assumed(results))
    frozen = run(tmp_path, phase("charging").assign(inlet_C=-10.0, outlet_C=-5.0))
    assert np.isnan(frozen.charged_kJ) and "Check `fluid`" in said(frozen)


def test_cycles_on_one_clock_are_summed_and_said_to_be(tmp_path):
    names = ["charging", "discharging"] * 2
    results = run(tmp_path, *(phase(name, 660 * i) for i, name in enumerate(names)))
    assert results.charged_kJ == pytest.approx(2 * 1255.8)
    assert "2 stretches of charging, of 1256 and 1256 kJ" in said(results)


@pytest.mark.parametrize(
    "parts, message",
    [
        ([phase("charging"), phase("charging")], "line 13: the time goes back"),
        ([phase("charging"), phase("discharging")] * 2, "line 24: charging begins a second time"),
        ([phase("charging"), phase("charging", 86400)], "line 13: nothing was logged"),
        (
            [phase("charging").assign(material="A"), phase("discharging").assign(material="B")],
            "A and B",
        ),
        (
            [pd.concat([phase("charging"), phase("discharging")]).sort_index(kind="stable")],
            "too few",
        ),
        ([phase("chraging")], "line 2: 'phase' is 'chraging'"),
        ([phase("charging").drop(columns="outlet_C")], "no column for outlet_C"),
    ],
)
def test_what_cannot_be_integrated_is_refused(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, *parts)


def test_the_whole_published_table_is_refused(tmp_path, logs):
    with pytest.raises(InputError, match="several tests"):
        run(tmp_path, logs)


def test_a_few_missing_readings_are_bridged_and_many_are_not(tmp_path):
    log = phase("charging")
    log.loc[3, "outlet_C"] = -9999
    results = run(tmp_path, log)
    assert results.charged_kJ == pytest.approx(1255.8) and np.isnan(results.power_kW[3])
    assert "bridges" in said(results)
    log.loc[3:6, "outlet_C"] = np.nan
    results = run(tmp_path, log)
    assert np.isnan(results.charged_kJ) and "more than 20 %" in said(results)


def test_heat_that_goes_the_wrong_way_is_warned_of(tmp_path):
    log = phase("charging")
    log.loc[8:, "outlet_C"] = 55.0
    assert "changes sign during charging" in said(run(tmp_path, log))
    assert "More energy" in said(run(tmp_path, phase("charging"), phase("discharging", 0, -6)))


def test_other_names_and_units(tmp_path):
    log = phase("charging")
    columns = {"Time (min)": log.time_s / 60, "Mode": log.phase, "Tin (°F)": 122, "T2 (°F)": 113}
    table = pd.DataFrame({**columns, "Flow (kg/h)": 360})
    results = run(tmp_path, table, log={"columns": {"outlet_C": "T2"}})
    assert results.charged_kJ == pytest.approx(1255.8)

"""Gases and a change of phase, against CoolProp itself and rigs that are solved independently."""

import numpy as np
import pandas as pd
import pytest
import yaml
from CoolProp.CoolProp import PropsSI
from numpy.testing import assert_allclose
from solved_streams import changing_phase, changing_phase_trial
from thermal_cases import warned

import irpipe
from irpipe import InputError
from irpipe.thermal.phases import Phases

pytestmark = pytest.mark.filterwarnings("ignore::irpipe.IrpipeWarning")

CONDENSER, EVAPORATOR, HEATED, GAS = 4, 1, 2, 3


@pytest.mark.parametrize(
    ("name", "pressures_bar", "temperatures_C"),
    [
        ("R134a", [3.0, 11.6, 11.9], [-20, 30, 62, 120]),
        ("R407C", [5.0, 20.0], [-20, 80]),
        ("Water", [0.2, 1.0, 10.0], [20, 200, 400]),
        ("Air", [1.0, 7.0], [-40, 20, 500]),
        # Below its triple point's pressure, and above its critical one.
        ("CarbonDioxide", [1.0, 100.0], [0, 30, 45, 120]),
    ],
)
def test_enthalpy_is_that_of_each_rows_pressure(name, pressures_bar, temperatures_C):
    unstated, at_C = np.full(len(pressures_bar), np.nan), np.array(temperatures_C, dtype=float)
    phases = Phases(name, np.array(pressures_bar), unstated, unstated)
    right = np.array([PropsSI("H", "T", at_C + 273.15, "P", 1e5 * p, name) for p in pressures_bar])
    # 300 J/kg is under 0.2 % of a refrigerant's latent heat.
    assert_allclose(phases.enthalpy(np.tile(at_C, (len(right), 1))), right, atol=300)
    assert_allclose(phases.temperature(right), np.tile(at_C, (len(right), 1)), atol=0.1)


@pytest.mark.parametrize("seed", [CONDENSER, EVAPORATOR, HEATED])
def test_the_quality_and_the_two_phase_stretch(seed):
    truth = changing_phase(seed)
    results, set_mm = truth.analysed(), truth.settings["exchanger"]["length_mm"]
    set_mm /= truth.settings["exchanger"]["sets"]
    # The sets' fins differ by 10 %, which irpipe is not told.
    assert_allclose(results["steady_heat_W"], truth.right["steady_heat_W"], rtol=0.15)
    assert_allclose(results["steady_quality"], truth.right["steady_quality"], atol=0.03)
    for name in ("two_phase_start_mm", "two_phase_end_mm"):
        assert abs(results[name] - truth.right[name]) < 0.2 * set_mm
    assert False not in results.attrs["checks"].values()


def test_boiling_has_an_h_and_no_nusselt_number():
    truth = changing_phase(HEATED)
    results, boils = truth.analysed(), np.isfinite(truth.right["steady_h_W_m2K"])
    assert_allclose(
        results["steady_h_W_m2K"][boils], truth.right["steady_h_W_m2K"][boils], rtol=0.02
    )
    assert np.isnan(results["steady_nusselt"][boils]).all()
    # The outlet is at saturation, so it cannot bear out the power, which still gives the heat.
    assert results.attrs["checks"]["Closure"] is None
    assert 1000 * results["q_steady_kW"] == pytest.approx(truth.right["steady_heat_W"].sum(), 0.01)


def test_a_heated_evaporator_with_both_ends_at_saturation_has_a_heat_and_no_quality():
    truth = changing_phase(HEATED)
    results = truth.analysed(truth.log.assign(cold_in_C=truth.log["cold_out_C"]))
    assert_allclose(results["steady_heat_W"], truth.right["steady_heat_W"], rtol=0.01)
    assert np.isnan(results["steady_quality"]).all()
    assert np.isnan(results["two_phase_end_mm"])


def test_a_gas_has_its_heat_and_no_quality():
    truth = changing_phase(GAS)
    results = truth.analysed()
    assert 1000 * results["q_steady_kW"] == pytest.approx(truth.right["steady_heat_W"].sum(), 0.002)
    assert_allclose(results["steady_heat_W"], truth.right["steady_heat_W"], rtol=0.1)
    assert "steady_quality" not in results


def test_a_reading_at_saturation_leaves_the_heat_unknown():
    truth = changing_phase(EVAPORATOR)
    results = truth.analysed(truth.log.drop(columns="inlet_quality"))
    assert np.isnan(results["q_steady_kW"])
    assert np.isnan(results["set_total_kW"]).all()
    assert warned(results, "give it as inlet_quality")


def test_a_quality_that_the_temperature_denies_is_not_used():
    truth = changing_phase(CONDENSER)
    results = truth.analysed(truth.log.assign(inlet_quality=0.5))
    assert np.isnan(results["q_steady_kW"])
    assert warned(results, "Neither was used")


def test_a_pressure_that_changes_is_followed_row_by_row():
    truth = changing_phase(CONDENSER)
    log = pd.concat([truth.log] * 3).assign(time_s=[0.0, 60, 120])
    log["pressure_bar"] *= np.array([0.95, 1.0, 1.05])
    results = truth.analysed(log, truth.surface_C[[0] * 3])
    boiling_K = PropsSI(
        "T", "P", 1e5 * log["pressure_bar"].values, "Q", 0.5, truth.settings["fluid"]
    )
    assert_allclose(results["water_C"][:, 5], boiling_K - 273.15, atol=0.05)


def test_a_start_up_does_not_move_the_steady_figures():
    truth, time_s = changing_phase(CONDENSER), np.arange(200.0)
    log, room_C = pd.concat([truth.log] * 200).assign(time_s=time_s), truth.log["room_C"][0]
    # Its temperatures and pressure rise together, which no constant charge would allow.
    risen = -np.expm1(-time_s / 15)
    for name in ("cold_in_C", "cold_out_C"):
        log[name] = room_C + (log[name] - room_C) * risen
    resting_bar = PropsSI("P", "T", room_C + 273.15, "Q", 0, truth.settings["fluid"]) / 1e5
    log["pressure_bar"] = resting_bar * (log["pressure_bar"] / resting_bar) ** risen
    results = truth.analysed(log, room_C + (truth.surface_C - room_C) * risen[:, None])
    right_W = truth.right["steady_heat_W"].sum()
    assert results["steady_heat_W"].sum() == pytest.approx(right_W, rel=0.005)
    assert results["two_phase_end_mm"] == pytest.approx(truth.right["two_phase_end_mm"], rel=0.015)


def test_a_driven_wall_refuses_a_change_of_phase():
    with pytest.raises(InputError, match="`exchanges_with: room` or `heater`"):
        changing_phase(CONDENSER).analysed(exchanger={"exchanges_with": "source"})


def sensors_only(folder, fluid, text=None, **log):
    """The results of a log with no camera. A keyword is a key of the `log` section."""
    if text:
        (folder / "log.csv").write_text(text, encoding="utf-8")
    settings = {"pipeline": "sensors", "fluid": fluid, "log": log}
    (folder / "session.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    return irpipe.run(folder)


ENDS = {"inlet_C": 62, "outlet_C": 36, "mass_flow_kg_s": 0.0015}


@pytest.mark.parametrize(
    "pressure", [{"pressure_bar": 11.6}, {"pressure_kPa": 1160}, {"pressure_barg": 10.58675}]
)
def test_the_sensors_alone_give_the_latent_heat(tmp_path, pressure):
    results = sensors_only(tmp_path, "R134a", constants=ENDS | pressure)
    enthalpy = PropsSI("H", "T", [335.15, 309.15], "P", 11.6e5, "R134a")
    assert results["q_steady_kW"] == pytest.approx(0.0015 * np.diff(enthalpy)[0] / 1000, rel=1e-3)
    assert warned(results, "gauge") == ("pressure_barg" in pressure)


def test_a_gas_is_read_from_a_loggers_headings(tmp_path):
    rows = "".join(f"{second},300,200,36,101.5\n" for second in range(30))
    text = f"Time (s),inlet_C,outlet_C,Mass flow (kg/h),Pressure (psia)\n{rows}"
    enthalpy = PropsSI("H", "T", [573.15, 473.15], "P", 101.5 * 6894.757, "Air")
    right_kW = 0.01 * np.diff(enthalpy)[0] / 1000
    assert sensors_only(tmp_path, "air", text)["q_steady_kW"] == pytest.approx(right_kW, rel=1e-3)


def test_no_pressure_is_named(tmp_path):
    assert warned(sensors_only(tmp_path, "R134a", constants=ENDS), "pressure_bar")
    with pytest.raises(InputError, match="pressure_bar"):
        sensors_only(tmp_path, "air", constants=ENDS)
    with pytest.raises(InputError, match="pressure_bar"):
        sensors_only(tmp_path, "water", constants=ENDS | {"outlet_quality": 0.5})


def test_a_volume_of_a_saturated_fluid_is_refused(tmp_path):
    constants = {"inlet_C": 45, "outlet_C": 36, "flow_lpm": 1, "pressure_bar": 11.6}
    with pytest.raises(InputError, match="mass_flow_kg_s"):
        sensors_only(tmp_path, "R134a", constants=constants)


@pytest.mark.parametrize(("heading", "cell"), [("pressure_bar", 3), ("Pressure (bar)", 0.02)])
def test_liquid_water_does_not_depend_on_a_logged_pressure(tmp_path, heading, cell):
    rows = "".join(f"{second},62,36,0.0015,{cell}\n" for second in range(30))
    logged = sensors_only(
        tmp_path, "water", f"time_s,inlet_C,outlet_C,mass_flow_kg_s,{heading}\n{rows}"
    )
    # Water's mean specific heat from 36 to 62 C is 4.181 kJ/kg K.
    assert logged["q_steady_kW"] == pytest.approx(-0.0015 * 26 * 4.181, rel=1e-3)
    assert not warned(logged, "ressure")


def test_the_other_stream_has_neutral_names_and_a_fluid_of_its_own(tmp_path):
    rows = "".join(f"{second},10,20,0.1,50,38.7,0.1\n" for second in range(30))
    text = f"time_s,inlet_C,outlet_C,m,other_in_C,other_out_C,other_mass_flow_kg_s\n{rows}"
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    other = {"density_kg_m3": 1040, "specific_heat_kJ_kgK": 3.7}
    settings = {"pipeline": "sensors", "exchanger": {"other_fluid": other}}
    settings["log"] = {"columns": {"mass_flow_kg_s": "m"}}
    (tmp_path / "session.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    assert_allclose(irpipe.run(tmp_path)["drain_kW"], 0.1 * 3.7 * 11.3)


@pytest.mark.slow
def test_the_limits_hold_the_truth():
    trials = [changing_phase_trial(seed) for seed in range(20)]
    for name in ("steady_heat_W", "two_phase_end_mm"):
        found, limit, right = np.concatenate([t[name] for t in trials if name in t], axis=1)
        # A rig's sets share its errors, so 95 % cannot be asked of so few rigs.
        assert (np.abs(found - right) <= limit + 1e-6).mean() > 0.85, name

"""A heated tube, against closed forms and tubes that are solved independently."""

import json

import ht
import numpy as np
import pandas as pd
import pytest
import yaml
from command_line import irpipe_command
from heated_tubes import heated, trial
from numpy.testing import assert_allclose
from scipy.linalg import solve_banded
from thermal_cases import analyse, warned

import irpipe
from irpipe.demo.heated import true_nusselt
from irpipe.thermal.conduction import drop_through_wall
from irpipe.thermal.convection import nusselt_uniform_flux
from irpipe.thermal.response.front import Film, front_by_power
from irpipe.thermal.tube import Tube

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::irpipe.IrpipeWarning"),
]

# Turbulent water in copper, laminar ethanol in thick copper, and turbulent water from rest.
TURBULENT, CONDUCTING, FROM_REST = 0, 7, 4


def straight(sets=1, bore=0.01, wall=0.005, length=1.0):
    return Tube(sets, 1, bore, bore, wall, np.inf, length, 0.0, 0.0, 15.0, is_round=True)


def test_the_drop_through_the_wall_is_that_of_the_closed_forms():
    # The outer radius is twice the inner one.
    within, through = (8 / 3 * np.log(2) - 1) / (4 * np.pi * 15), np.log(2) / (2 * np.pi * 15)
    drops = drop_through_wall(straight(), np.array([100.0, 100, 0]), np.array([0.0, 100, -10]))
    assert_allclose(drops, [100 * within, 100 * through, 10 * (within - through)])


def test_the_laminar_correlation_agrees_with_the_graetz_problem_solved_on_a_grid():
    edges = np.sin(np.linspace(0, np.pi / 2, 201))
    middles, flows = (edges[1:] + edges[:-1]) / 2, np.diff(2 * edges**2 - edges**4)
    between = 8 * edges[1:-1] / np.diff(middles)
    places, excess, leads = np.linspace(0, 1, 3001) ** 2 * 0.03, np.zeros(200), [0.0]
    for step in np.diff(places):
        stiff = flows / step + np.r_[between, 0] + np.r_[0, between]
        given = flows / step * excess + np.r_[np.zeros(199), 4.0]
        excess = solve_banded((1, 1), [np.r_[0, -between], stiff, np.r_[-between, 0]], given)
        leads.append(excess[-1] - flows @ excess)
    mean_leads = np.interp((np.arange(10_000) + 0.5) * 3e-6, places, leads).reshape(20, -1).mean(1)
    # Re Pr d is 50 m, so that twenty sets of 75 mm reach 0.03.
    numbers = np.full((1, 20), 1000.0), np.full((1, 20), 5.0)
    found = nusselt_uniform_flux(straight(20, length=0.075), *numbers)
    # The three pieces of the correlation are good to about 1 %.
    assert_allclose(found[0], 1 / mean_leads, rtol=0.015)


def test_the_turbulent_correlation_is_gnielinskis():
    found = nusselt_uniform_flux(straight(), np.array([[2e4]]), np.array([[5.0]]))
    friction = (0.790 * np.log(2e4) - 1.64) ** -2
    assert_allclose(found, ht.turbulent_Gnielinski(2e4, 5.0, friction))


@pytest.mark.parametrize("seed", [TURBULENT, 3, FROM_REST, 6, CONDUCTING])
def test_exact_readings_give_the_true_h_and_heat(seed):
    truth = heated(seed)
    found = truth.analysed()
    # The solver has other handbooks for the metal and for the loss to the room. The loss is a
    # fifth of the laminar ethanol's power, and conduction along its wall is as much again.
    assert_allclose(found["steady_heat_W"], truth.heat_W[-1], rtol=0.035 if seed == 7 else 0.01)
    assert_allclose(found["steady_h_W_m2K"], truth.h_W_m2K[-1], rtol=0.04)
    assert_allclose(found["steady_nusselt"], truth.nusselt[-1], rtol=0.04)
    assert found.attrs["checks"]["Closure"]
    assert False not in found.attrs["checks"].values()
    assert "ntu" not in found


def test_the_wall_stores_heat_while_it_warms():
    truth = heated(3)
    found, rows = truth.analysed(), slice(9, 14)
    assert (truth.heat_W[9] < 0.95 * truth.heat_W[-1]).any()
    assert_allclose(1000 * found["set_total_kW"][rows], truth.heat_W[rows], rtol=0.025)


def test_a_helix_is_compared_with_a_helixs_correlation():
    coil = {"sets": 8, "tubes_per_set": 1, "coil_diameter_mm": 100, "wall_mm": 1}
    coil |= {"tube_height_mm": 8, "tube_width_mm": 8, "exchanges_with": "heater"}
    coil |= {"tube_shape": "round"}
    log = {"time_s": [0], "cold_in_C": [20], "cold_out_C": [22], "flow_lpm": [4], "power_W": [560]}
    found = analyse(log | {"room_C": [20]}, np.full((1, 8), 28), coil)
    numbers = found["steady_reynolds"].values, found["steady_prandtl"].values
    # 4 m / (pi d mu), with the viscosity of water at 21 C.
    assert_allclose(numbers[0].mean(), 4 * 0.06655 / (np.pi * 6e-3 * 978e-6), rtol=0.005)
    expected = [
        ht.helical_turbulent_Nu_Schmidt(*each, 6e-3, 0.1) for each in zip(*numbers, strict=True)
    ]
    # Two correlations for a helix differ by a tenth, and a straight tube's would not pass.
    assert_allclose(found["steady_nusselt_correlation"], expected, rtol=0.11)


@pytest.mark.parametrize("factor", [0.92, 1.08])
def test_closure_fails_when_the_power_is_wrong(factor):
    truth = heated(FROM_REST)
    found = truth.analysed(truth.log.assign(power_W=factor * truth.log["power_W"]))
    assert found.attrs["checks"]["Closure"] is False
    assert_allclose(found["closure"], 1 / factor, rtol=0.005)
    assert warned(found, "Check the power")
    assert "Wall model" not in found.attrs["checks"]


def test_a_rise_that_the_sensors_can_hardly_see_does_not_pass_closure():
    found = heated(TURBULENT).analysed(accuracy={"temperature_K": 3})
    assert found.attrs["checks"]["Closure"] is None


def test_h_is_left_empty_until_the_camera_is_good_enough():
    truth = heated(FROM_REST, lead_K=2.0, factors=(1.0,) * heated(FROM_REST).tube.sets)
    raw = truth.analysed(calibration="none")
    assert np.isnan(raw["steady_h_W_m2K"]).all()
    assert np.isnan(raw["set_nusselt"]).all()
    assert_allclose(raw["steady_heat_W"], truth.heat_W[-1], rtol=0.01)
    assert raw.attrs["checks"]["Wall above the fluid"] is None
    assert warned(raw, "calibrate the camera")
    calibrated = truth.analysed(seen_C=truth.surface_C + 1.5)
    assert_allclose(calibrated["steady_h_W_m2K"], truth.h_W_m2K[-1], rtol=0.02)


def test_a_start_with_the_heater_on_is_never_taken_for_rest():
    truth = heated(FROM_REST)
    low = 0.03 * truth.log["power_W"].max()
    found = truth.analysed(truth.log.assign(power_W=truth.log["power_W"].clip(low)))
    assert found["calibration"] == "none"


def test_the_steady_sets_are_those_before_the_heater_is_switched_off():
    truth = heated(FROM_REST)
    log = pd.concat([truth.log, *[truth.log[:7]] * 5], ignore_index=True)
    log["time_s"] = truth.log["time_s"][1] * np.arange(len(log))
    found = truth.analysed(log, np.vstack([truth.surface_C, *[truth.surface_C[:7]] * 5]))
    assert_allclose(found["steady_h_W_m2K"], truth.h_W_m2K[-1], rtol=0.02)
    assert np.isnan(found["set_h_W_m2K"][-30:]).all()


@pytest.mark.parametrize("seed", [1, FROM_REST, 6, 14])
def test_the_switching_on_puts_the_frames_on_the_logs_clock(seed):
    truth = heated(seed)
    time_s, power_W = truth.log["time_s"].values, truth.log["power_W"].values
    front = front_by_power(Film(time_s[2:] - time_s[2], truth.surface_C[2:]), time_s, power_W)
    assert abs(front.start_s - time_s[2]) <= front.uncertainty_s <= 2.5 * time_s[1]
    assert front_by_power(Film(time_s[:-8], truth.surface_C[8:]), time_s, power_W) is None


def test_h_is_left_empty_where_the_room_takes_most_of_the_power():
    # Laminar air in a bare tube.
    found = heated(17).analysed()
    assert np.isnan(found["steady_h_W_m2K"][-3:]).all()
    assert warned(found, "The room takes")
    assert False not in found.attrs["checks"].values()


def test_voltage_and_current_stand_for_the_power():
    truth = heated(TURBULENT)
    log = truth.log.assign(voltage_V=8.0, current_A=truth.log["power_W"] / 8).drop(
        columns="power_W"
    )
    assert_allclose(truth.analysed(log)["steady_heat_W"], truth.heat_W[-1], rtol=0.01)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "the log has no power_W."),
        ({"voltage_V": 12}, "no current_A"),
        ({"power_W": 0}, "must be greater than zero"),
        ({"power_W": -900}, "must be greater than zero"),
        ({"voltage_V": 12, "current_A": -3}, "voltage_V times current_A"),
    ],
)
def test_a_missing_or_impossible_power_is_refused(tmp_path, given, words):
    np.save(tmp_path / "frames.npy", np.zeros((1, 20, 60)))
    constants = {"inlet_C": 20, "outlet_C": 25, "flow_lpm": 2} | given
    settings = {"frames": {"path": "frames.npy", "units": "C"}, "log": {"constants": constants}}
    settings |= {"exchanger": heated(TURBULENT).exchanger, "rois": {"path": [[2, 9], [57, 9]]}}
    (tmp_path / "session.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    ran = irpipe_command("run", tmp_path, "-q")
    assert ran.status == 2
    assert words in ran.err
    assert len(ran.err.strip().splitlines()) == 1


@pytest.mark.slow
def test_the_limits_hold_the_truth_when_the_errors_are_drawn_at_random():
    inside = {}
    for seed in range(20):
        for name, (found, limit, right) in trial(seed).items():
            if (known := np.isfinite(found)).any():
                inside.setdefault(name, []).append((abs(found - right) <= limit)[known].mean())
    assert len(inside["steady h_W_m2K"]) >= 18
    # A rig's sets share their errors, so three rigs of twenty may miss together by chance.
    assert min(map(np.mean, inside.values())) >= 0.85


@pytest.mark.slow
def test_the_heated_demo_goes_from_frames_to_the_nusselt_number_that_it_was_given(tmp_path):
    ran = irpipe_command("demo", "--heated", tmp_path)
    assert ran.status == 0
    assert "warning" not in ran.err
    assert "rendered" in ran.out
    table = pd.read_csv(tmp_path / "results" / "steady_sets.csv")
    given = 1 / (1 / true_nusselt((np.arange(1500) + 0.5) * 4e-4)).reshape(15, -1).mean(axis=1)
    # The simulation holds the water's conductivity at its value for 25 C.
    assert_allclose(table["nusselt"], given, rtol=0.04)
    summary = (tmp_path / "results" / "summary.json").read_text(encoding="utf-8")
    assert False not in [check["passed"] for check in json.loads(summary)["checks"]]
    page = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert "Nusselt number along the tube" in page
    assert not [word for word in ("effectiveness", "drain") if word in (summary + ran.out).lower()]
    results = irpipe.open_results(tmp_path)
    assert irpipe.plots.nusselt_profile(results).axes
    for name in ("h_laminar", "h_turbulent", "bi_laminar", "biot_max"):
        assert "correlation" in results[name].attrs["long_name"]

"""The evaporator-model pipeline, against Payne and Domanski's tests and on a coil of our own."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rig_sessions import assumed, nist_tests, run_model, said

from irpipe import InputError, plots
from irpipe.studies.evaporator import solver

BTU_H_PER_KW = 3412.142
OWN = {"rows": 2, "tubes_per_row": 6, "length_mm": 900, "tube_pitch_mm": 21, "row_pitch_mm": 18}
OWN |= {"tube_outer_mm": 7, "tube_inner_mm": 6.4, "fin_pitch_mm": 1.8, "fin_thickness_mm": 0.1}
OWN |= {"circuits": {"top": [7, 8, 9, 3, 2, 1], "low": [12, 11, 10, 4, 5, 6]}}
DUTY = {"air_in_C": 27, "air_in_rh_pct": 50, "air_flow_kg_s": 0.2, "barometer_kPa": 100}
DUTY |= {"liquid_bar": 27, "liquid_C": 40, "exit_bar": 10}


def own(folder, *rows, coil=(), refrigerant="R410A", **settings):
    table = pd.DataFrame([DUTY | row for row in rows])
    return run_model(folder, table, OWN | dict(coil), refrigerant, **settings)


def checks(results):
    return {one["name"]: one["passed"] for one in json.loads(results.attrs["checks"])}


@pytest.fixture(scope="module")
def nist(fixtures, tmp_path_factory):
    """All 40 tests, predicted from logs that have no outlet air."""
    parts = []
    for coil, tests in nist_tests(fixtures).groupby("coil"):
        log = tests.filter(regex="^(?!air_out|air_delta|printed)")
        results = run_model(tmp_path_factory.mktemp("nist"), log, f"NIST-{coil}")
        found = {name: one.values for name, one in results.items() if one.dims == ("test",)}
        parts.append(tests.assign(**found, said=said(results)))
    return pd.concat(parts).set_index("test")


@pytest.mark.parametrize("ours, printed", [("", "air"), ("sensible_", "sensible")])
def test_counter_flow_capacities_against_those_printed(nist, ours, printed):
    error = nist[f"predicted_{ours}kW"] * BTU_H_PER_KW / nist[f"printed_{printed}_Btu_h"] - 1
    error = error[nist.role == "check"]
    # The measurements themselves are uncertain by 4 to 5 %.
    assert error.count() == 29 and np.sqrt(np.mean(error**2)) < 0.06 and error.abs().max() < 0.2


def test_every_test_closes_and_the_one_out_of_reach_is_named(nist):
    assert len(nist) == 40 and (nist.energy_imbalance.abs() < 1e-3).all()
    assert nist.index[nist.target_missed_K > 0.02].tolist() == ["W020221A"]
    assert "In test W020221A no flow gives every exit its target" in nist.said["W020221A"]
    assert "W020311B and W020307A the refrigerant runs with the air" in nist.said["W020311B"]
    assert (nist.predicted_latent_kW[nist.surface == "dry"] < 1e-3).all()


def test_without_conduction_high_superheat_costs_too_little(tmp_path, fixtures):
    test = nist_tests(fixtures).query("test == 'W020530A'")
    results = run_model(tmp_path, test, {"preset": "NIST-W", "shape_factor": 0})
    # EVAP5 gives 5,968 W without conduction, where 3,722 were measured.
    assert results.predicted_kW.item() == pytest.approx(5.968, rel=0.08)
    assert results.measured_kW.item() == pytest.approx(3.722, rel=0.01)
    assert results.circuit_measured_exit_C[0, 0] == pytest.approx((test.exit_a_F.item() - 32) / 1.8)
    # The preset was tuned on this test.
    assert checks(results)["Measured capacity"] is None
    assert "inferred" in assumed(results)["exchanger.circuits"]


@pytest.mark.parametrize("shape_factor, passed", [(None, True), (0, False)])
def test_the_prediction_is_checked_against_the_air_side(tmp_path, fixtures, shape_factor, passed):
    test = nist_tests(fixtures).query("test == 'W020321A'")
    results = run_model(tmp_path, test, {"preset": "NIST-E", "shape_factor": shape_factor})
    assert checks(results)["Measured capacity"] is passed


@pytest.mark.slow
def test_two_named_tests_tune_a_coil_and_are_not_scored(tmp_path, fixtures):
    tests = nist_tests(fixtures, "W").query("role.str.startswith('tune')")
    start = {"preset": "NIST-W", "air_factor": 0.9, "shape_factor": 0.6}
    results = run_model(tmp_path, tests, start | dict(zip(tests.role, tests.test, strict=True)))
    assert_allclose(results.error, 0, atol=0.002)
    # A separate program, with a coarser air side, found these.
    assert_allclose([results.air_factor, results.shape_factor], [0.77, 0.82], rtol=0.05)
    assert checks(results)["Measured capacity"] is None


def test_a_state_is_the_same_by_exits_by_flows_and_by_both(tmp_path):
    first = own(tmp_path, {"exit_top_C": 12, "exit_low_C": 18}).isel(test=0)
    top, low = first.circuit_flow_kg_s.values
    flows = {"flow_top_kg_s": top, "flow_low_kg_s": low}
    mixed = {"exit_low_C": 18, "overall_superheat_K": first.predicted_superheat_K.item()}
    results = own(tmp_path, flows, {"exit_top_C": 12, "flow_low_kg_s": low}, mixed)
    assert_allclose(results.circuit_exit_C, [[12, 18]] * 3, atol=0.02)
    assert_allclose(results.predicted_kW, first.predicted_kW.item(), rtol=1e-3)
    assert_allclose(results.tube_heat_W.sum("tube"), 1e3 * results.predicted_kW, rtol=1e-3)
    assert "not tuned" in said(results) and "exchanger.friction_factor" in assumed(results)


def test_flooded_shut_and_impossible_rows(tmp_path):
    results = own(
        tmp_path,
        {"flow_top_kg_s": 0.03, "flow_low_kg_s": 0},
        {"exit_top_C": 12, "exit_low_C": 27.5},
        {"overall_superheat_K": 5, "air_in_C": 5},
        {"exit_top_C": 12, "exit_low_C": 8},
    )
    assert results.circuit_exit_quality[0, 0] < 0.8 and results.circuit_flow_kg_s[0, 1] < 1e-6
    assert results.target_missed_K[1] >= 0.5 and np.isnan(results.predicted_kW[2:]).all()
    for words in ("2 no flow gives", "3 the refrigerant boils at or above", "4 nothing fixes"):
        assert f"In test {words}" in said(results)
    assert "flooded" in assumed(results)["log.constants.given"]
    assert checks(results)["Solution"] is False


def test_a_case_that_does_not_converge_is_empty_and_the_others_go_on(tmp_path, monkeypatch):
    follow = solver.follow

    def failing(coil, fluid, inlet_J_kg, *rest):
        return follow(coil, fluid, inlet_J_kg if fluid.exit_Pa > 9.5e5 else np.nan, *rest)

    monkeypatch.setattr(solver, "follow", failing)
    results = own(tmp_path, {"overall_superheat_K": 5, "exit_bar": 9}, {"overall_superheat_K": 5})
    assert np.isnan(results.tube_wall_C[0]).all() and results.predicted_kW[1] > 1
    assert "In test 1 the model did not converge" in said(results)
    with pytest.raises(InputError, match="no solved test"):
        plots.coil_end(results, 1)


def test_parallel_flow_is_each_circuit_reversed(tmp_path):
    row = {"overall_superheat_K": 12}
    both = own(tmp_path, row | {"arrangement": "counter"}, row | {"arrangement": "parallel"})
    backward = {name: tubes[::-1] for name, tubes in OWN["circuits"].items()}
    listed = own(tmp_path, row, coil={"circuits": backward})
    assert_allclose(both.tube_wall_C[1], listed.tube_wall_C[0])
    assert both.predicted_kW[1] < both.predicted_kW[0]
    assert "In test 2 the refrigerant runs with the air" in said(both)


def test_uneven_air_costs_less_with_each_circuit_held(tmp_path):
    study = {"bottom_over_top": [1, 3]}
    row = {"overall_superheat_K": 6}
    uneven = row | {"air_velocity_bottom_over_top": 3}
    results = own(tmp_path, row, uneven, maldistribution=study)
    equal, held = results.equal_flows_kW.values, results.held_superheat_kW.values
    assert_allclose(equal, results.predicted_kW, rtol=1e-4)
    # The two circuits are mirror images, but for the half pitch by which the rows are staggered.
    assert held[0] == pytest.approx(equal[0], rel=0.01) and equal[1] < held[1] < held[0]
    assert results.circuit_superheat_K[1, 1] > results.circuit_superheat_K[1, 0]


@pytest.mark.parametrize(
    "refrigerant, exit_bar, liquid", [("R407C", 6, (20, 35)), ("CO2", 42, (95, 32))]
)
def test_a_blend_with_glide_and_a_transcritical_cycle(tmp_path, refrigerant, exit_bar, liquid):
    from CoolProp.CoolProp import PropsSI

    row = {"exit_bar": exit_bar, "liquid_bar": liquid[0], "liquid_C": liquid[1]}
    results = own(tmp_path, row | {"exit_top_C": 15, "exit_low_C": 15}, refrigerant=refrigerant)
    entering, leaving = (
        PropsSI("H", "P", 1e5 * bar, "T", C + 273.15, refrigerant)
        for bar, C in (liquid, (exit_bar, 15))
    )
    taken_kW = results.predicted_refrigerant_kg_s * (leaving - entering) / 1e3
    assert_allclose(results.predicted_kW, taken_kW, rtol=1e-3)


@pytest.mark.parametrize(
    "coil, row, message",
    [
        ({"circuits": [[7, 8, 9, 3, 2, 1], [12, 11, 10, 4, 6]]}, {}, "miss a tube: 5"),
        ({"circuits": [[7, 8, 9, 3, 2, 1], [12, 11, 10, 4, 5, 6, 9]]}, {}, "repeat a tube: 9"),
        ({"circuits": [list(range(1, 14))]}, {}, "not among the coil's 12: 13"),
        ({"tube_pitch_mm": 7}, {}, "do not fit"),
        ({"preset": "NIST-X"}, {}, "unknown preset"),
        ({"tune_air": 7}, {}, "names no tests"),
        ({"tune_air": 1}, {}, "no measured capacity"),
        ({"tune_air": 1}, {"air_out_C": 2, "air_out_rh_pct": 90}, "cannot tune on test 1"),
        ({}, {"exit_c_C": 12}, "has an exit c, but the circuits are top and low"),
        ({}, {"flooded_circuit": "c"}, "line 2: flooded_circuit is 'c'"),
        ({}, {"air_velocity_bottom_over_top": 0}, "from 0.05 to 20"),
    ],
)
def test_refusals(tmp_path, coil, row, message):
    with pytest.raises(InputError, match=message):
        own(tmp_path, {"overall_superheat_K": 5} | row, coil=coil)


def test_the_settings_that_the_assumptions_name_replace_them(tmp_path):
    constants = {"given": "exits", "air_velocity_bottom_over_top": 2}
    results = own(tmp_path, {"exit_top_C": 9, "exit_low_C": 9}, log={"constants": constants})
    assert_allclose(results.circuit_exit_C, 9, atol=0.02)
    assert results.circuit_flow_kg_s[0, 1] > 1.2 * results.circuit_flow_kg_s[0, 0]
    assert not any(key.startswith("log.") for key in assumed(results))


@pytest.mark.parametrize("exit_bar", [6, 8, 10, 12])
def test_a_blend_written_as_its_components_cools_as_the_named_one(tmp_path, exit_bar):
    # The mole fractions of R410A, which is half of each by mass.
    mixture = "R32[0.697615]&R125[0.302385]"
    row = {"overall_superheat_K": 5, "exit_bar": exit_bar}
    named, mixed = (own(tmp_path, row, refrigerant=name) for name in ("R410A", mixture))
    # The named fluid has its own fits to measurements. Estimates within 20 % of those move a
    # capacity by about 1 %, since the air side holds most of the resistance.
    assert_allclose(mixed.predicted_kW, named.predicted_kW, rtol=0.015)
    assert "is a mixture" in said(mixed) and "estimated" not in said(named)


WANGS = {"tube_pitch_mm": 25.4, "row_pitch_mm": 22, "tube_outer_mm": 9.525, "tube_inner_mm": 9}


@pytest.mark.parametrize(
    "coil, air_kg_s, words",
    [
        (WANGS, 0.2, None),
        (WANGS | {"tube_pitch_mm": 25}, 0.2, None),
        (WANGS | {"wave_slope": 0.15}, 0.2, "has a wave slope of 0.15 (not 0.26 to 0.33),"),
        (WANGS | {"tube_outer_mm": 12.7}, 0.2, "has a collar diameter of 12.9 mm"),
        # The guide's example.
        ({}, 0.2, "7.2 mm (not 8.6 to 10.4 mm) and a tube pitch of 21 mm (not 25.4 mm)"),
        # 1.35 kg/s through 0.080 m2 is a Reynolds number of 8,900 on a collar of 9.7 mm.
        (WANGS, 1.35, "Reynolds numbers of 300 to 8,000"),
    ],
)
def test_the_air_side_is_cautioned_outside_wangs_range(tmp_path, coil, air_kg_s, words):
    results = own(tmp_path, {"overall_superheat_K": 5, "air_flow_kg_s": air_kg_s}, coil=coil)
    assert words in said(results) if words else "extrapolated" not in said(results)

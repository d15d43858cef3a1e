"""The evaporator, against Payne and Domanski's 40 tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rig_sessions import published, run_rig, said

from irpipe import InputError

BTU_H_PER_KW = 3412.142


@pytest.fixture(scope="module")
def tests(fixtures):
    return published(fixtures, "evaporator")


@pytest.fixture(scope="module")
def results(tests, tmp_path_factory):
    return run(tmp_path_factory.mktemp("evaporator"), tests)


def run(folder, table, refrigerant="R22", **settings):
    return run_rig(folder, table, "evaporator", refrigerant=refrigerant, **settings)


def test_all_40_tests_as_published(results, tests):
    # The source used other property routines; fixtures/published/README.md gives these ranges.
    assert results.test.values.tolist() == tests.test.tolist()
    for ours, theirs in (("air", "air"), ("sensible", "sensible"), ("latent", "latent")):
        error = results[f"{ours}_kW"] * BTU_H_PER_KW - tests[f"printed_{theirs}_Btu_h"].to_numpy()
        assert (np.abs(error) < 0.02 * tests.printed_air_Btu_h.to_numpy()).all()
    above = results.refrigerant_kW.values * BTU_H_PER_KW / tests.printed_refrigerant_Btu_h - 1
    assert above.between(0, 0.051).all()
    for c in "abc":
        above = results[f"superheat_{c}_K"].values * 1.8 - tests[f"printed_superheat_{c}_F"]
        assert above.between(0.1, 0.9).all()


def test_sides_that_disagree_are_flagged(results):
    air, refrigerant = results.air_kW, results.refrigerant_kW
    assert_allclose(results.closure, 2 * (air - refrigerant) / (air + refrigerant))
    # The source's own figures for these two are 10 % apart, and for the first 0.3 %.
    assert results.flagged.sel(test=["W020301A", "W020311B", "W020307A"]).values.tolist() == [
        0,
        1,
        1,
    ]
    assert "W020311B" in said(results)


def test_flooded_and_starved_circuits(results):
    # Printed superheats: 30, 3 and 29 F; 29 F or so in all three; and 8 F in all three.
    chosen = results.sel(test=["W020221A", "W020228A", "W020225B"])
    assert chosen.flooded.values.tolist() == ["b", "", ""]
    assert chosen.starved.values.tolist() == ["a c", "", ""]
    assert chosen.superheat_spread_K[0] == pytest.approx((74.78 - 47.39) / 1.8)


def test_si_columns_give_the_same(tmp_path, tests, results):
    si = pd.DataFrame({"test": tests.test})
    for name, column in tests.filter(regex="^(?!printed|flow_|test)").items():
        stem, unit = name.replace("lb_h", "lbh").rsplit("_", 1)
        if stem in ("overall_superheat", "air_delta"):
            si[f"{stem}_K"] = column / 1.8
        elif unit == "F":
            si[f"{stem}_C"] = (column - 32) / 1.8
        else:
            to = {"psia": ("bar", 0.06894757), "inHg": ("Pa", 3386.389), "lbh": ("g_s", 0.1259979)}
            new, factor = (to | {"scfm": ("sm3_h", 1.699011)})[unit]
            si[f"{stem}_{new}"] = column * factor
    again = run(tmp_path, si)
    for name in ("air_kW", "refrigerant_kW", "superheat_c_K"):
        # The factors above have seven digits.
        assert_allclose(again[name], results[name], rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("humidity", ["dew_C", "wet_C", "rh_pct"])
def test_another_rig_against_tables(tmp_path, humidity):
    # From the psychrometric chart at sea level: 25 C and 50 % has 50.3 kJ/kg; 15 C and 80 % has
    # 36.6 kJ/kg and 0.8275 m3/kg. It reads to about 0.2 kJ/kg, or 2 % of the difference.
    entering, leaving = {"dew_C": (13.86, 11.58), "wet_C": (17.89, 12.99), "rh_pct": (50, 80)}[
        humidity
    ]
    air = {"air_in_C": 25, "air_out_C": 15, "air_flow_m3_s": 0.8275, "barometer_kPa": 101.325}
    air |= {f"air_in_{humidity}": entering, f"air_out_{humidity}": leaving}
    # R134a boils at 0 C under 292.8 kPa. Liquid at 30 C has 241.7 kJ/kg, and the vapour 403.1.
    fluid = {"liquid_kPa": 900, "liquid_C": 30, "exit_kPa": 292.8, "refrigerant_kg_s": 0.085}
    circuits = {f"exit_{n}_C": 3 + n for n in range(1, 6)}
    table = pd.DataFrame([air | fluid | circuits | {"overall_superheat_K": 5}])
    results = run(tmp_path, table, "r-134A")
    assert results.air_kW[0] == pytest.approx(50.3 - 36.6, rel=0.02)
    assert results.refrigerant_kW[0] == pytest.approx(0.085 * (403.1 - 241.7), rel=0.002)
    assert results.superheat_5_K[0] == pytest.approx(8, abs=0.02)
    assert results.attrs["warnings"] == []


def test_a_blends_superheat_is_from_its_dew_point(tmp_path, tests):
    # Under 500 kPa, R407C starts to boil near -4 C and finishes near 2.4 C.
    table = tests[:1].drop(columns="exit_psia").assign(exit_kPa=500, liquid_F=90)
    assert run(tmp_path, table, "R407C").saturation_C[0] == pytest.approx(2.4, abs=0.3)


def test_states_that_give_no_enthalpy_are_empty(tmp_path, tests):
    table = tests[:5].copy()
    table.loc[0, "overall_superheat_F"] = 0
    table.loc[1, "liquid_F"] = 130
    table.loc[2, "air_in_dew_F"] = 95
    table.loc[3, "air_delta_F"] = np.nan
    results = run(tmp_path, table)
    assert np.isnan(results.refrigerant_kW).values.tolist() == [1, 1, 0, 0, 0]
    assert np.isnan(results.air_kW).values.tolist() == [0, 0, 1, 0, 0]
    for words in ("W020225B the exit is not", "W020228A the liquid line", "W020221A air_in_dew_C"):
        assert words in said(results)


def test_columns_can_be_named_in_either_system(tmp_path, tests, results):
    table = tests.rename(columns={"air_in_F": "Tdb", "air_flow_scfm": "Nozzle", "exit_b_F": "TC7"})
    columns = {"air_in_F": "Tdb", "air_flow_scfm": "Nozzle", "exit_b_F": "TC7"}
    again = run(tmp_path, table, log={"columns": columns})
    assert_allclose([again.air_kW, again.superheat_b_K], [results.air_kW, results.superheat_b_K])


@pytest.mark.parametrize(
    "renamed, refrigerant, message",
    [
        ({}, None, "needs the refrigerant"),
        ({}, "R1344a", "Did you mean 'R134A'"),
        ({}, "REFPROP::R22", "does not know"),
        ({}, "Helium", "no boiling point"),
        ({"air_in_F": "air_in"}, "R22", "'air_in' states no unit"),
        ({"exit_psia": "exit (psig)"}, "R22", "'psig'.*absolute"),
        ({"liquid_F": "other"}, "R22", "no column for liquid_C"),
    ],
)
def test_refusals(tmp_path, tests, renamed, refrigerant, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, tests.rename(columns=renamed), refrigerant)

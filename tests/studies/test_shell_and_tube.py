"""The shell-and-tube rig, against Bui's runs, scipy's own fit and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rig_sessions import assumed, published, run_rig, said

import irpipe
from irpipe import InputError
from irpipe.studies.shell_and_tube.exchanger import SIEDER_TATE_CONSTANT, Stream, sieder_tate
from irpipe.studies.shell_and_tube.wilson import wilson_fit
from irpipe.thermal.fluids import WATER

SIZE = {"tubes": 31, "tube_inner_mm": 5.334, "tube_outer_mm": 6.35, "length_mm": 200.025}
SIZE |= {"shell_inner_mm": 51.435}
G_TUBE, G_SHELL = (
    g.ravel() for g in np.meshgrid(np.geomspace(50, 1500, 6), np.geomspace(100, 900, 5))
)


@pytest.fixture(scope="module")
def example(fixtures):
    return irpipe.run(fixtures / "shell-and-tube")


def run(folder, table, exchanger=SIZE, **settings):
    return run_rig(folder, table, "shell-and-tube", exchanger=exchanger, **settings)


def runs(*rows):
    names = ["arrangement", "hot_in_C", "hot_out_C", "cold_in_C", "cold_out_C"]
    return pd.DataFrame(rows, columns=names).assign(hot_flow_kg_s=0.1, cold_flow_kg_h=360)


def test_run_1_as_published(example):
    printed = {"q_cold_kW": 3.50, "q_hot_kW": 3.70, "lmtd_K": 26.0, "u_kW_m2K": 1.33}
    for name, value in (printed | {"g_tube_kg_m2s": 54.0, "g_shell_kg_m2s": 388}).items():
        assert float(f"{example[name].sel(run=1).item():.3g}") == value, name
    # By hand: 0.198 kW of 3.60; and 0.5 K in the hot side's 2.08 K is nearly all the uncertainty.
    assert example.closure[0] == pytest.approx(0.055, abs=0.001)
    assert example.closure_uncertainty[0] == pytest.approx(0.5 / 2.08, rel=0.02)
    assert example.effectiveness[0] == pytest.approx(
        3.6016 / (1.5 / 40.1 * 4.182 * 39.55), rel=1e-4
    )


def test_the_counter_flow_fit_as_published_and_as_scipy_finds_it(example):
    from scipy.optimize import curve_fit

    found = [example[f"wilson_counter_{name}"].item() for name in "abc"]
    # The source gives standard errors. From a table, Student's t for 33 degrees is 2.0345.
    errors = [example[f"wilson_counter_{name}_uncertainty"].item() / 2.0345 for name in "abc"]
    assert [round(v, n) for v, n in zip(found, (0, 2, 3), strict=True)] == [38, 1.06, 0.225]
    assert [round(v, n) for v, n in zip(errors, (0, 2, 2), strict=True)] == [8, 0.07, 0.02]
    counter = example.isel(run=slice(36))
    best, covariance = curve_fit(
        lambda g, a, b, c: a / g**b + c, counter.g_tube_kg_m2s, 1 / counter.u_kW_m2K, [30, 1, 0.2]
    )
    # The two optimisers stop at slightly different places.
    assert_allclose([found, errors], [best, np.sqrt(np.diag(covariance))], rtol=1e-3)


def test_what_the_runs_cannot_determine_is_empty_and_said(example):
    for name in ("counter_d", "counter_e", "parallel_c", "parallel_d", "parallel_e"):
        assert np.isnan(example[f"wilson_{name}"])
    assert "counter-flow runs cannot determine d and e" in said(example)
    assert "parallel-flow runs cannot determine c, d and e" in said(example)
    assert "though they should agree" in said(example)


@pytest.mark.parametrize("noise", [0, 0.002])
def test_good_runs_give_all_five_parameters(noise):
    true = {"a": 20, "b": 0.8, "c": 0.05, "d": 6, "e": 0.6}
    resistance = 20 / G_TUBE**0.8 + 0.05 + 6 / G_SHELL**0.6
    fit = wilson_fit(G_TUBE, G_SHELL, 1 / np.random.default_rng(1).normal(resistance, noise))
    for name, value in true.items():
        assert fit.values[name] == pytest.approx(value, abs=1.5 * fit.limits[name] + 1e-5 * value)


@pytest.mark.parametrize(
    "tube, resistance, names",
    [
        (G_TUBE, 20 / G_TUBE**0.9 + 0.2, "abc"),
        (G_TUBE[:3], 20 / G_TUBE[:3] ** 0.8 + 0.2, "ac"),
        (G_TUBE, 3 / G_TUBE**0.3 - 0.05, "ab"),
        (G_TUBE[:2], 20 / G_TUBE[:2] ** 0.8 + 0.2, ""),
        (np.full(9, 300.0), np.linspace(0.3, 0.4, 9), ""),
        (G_TUBE, 0.2 + G_TUBE / 1e4, ""),
    ],
    ids=["one shell flow", "three runs", "negative wall", "two runs", "one flow", "U falls"],
)
def test_the_fit_falls_back_and_is_never_negative(tube, resistance, names):
    fit = wilson_fit(tube, np.full(len(tube), 400.0), 1 / resistance)
    assert "".join(fit.values) == names and all(value > 0 for value in fit.values.values())


def test_flows_that_rose_together_give_no_tube_side(tmp_path):
    g = np.geomspace(400, 2000, 8)
    u = 1 / (50 / g**0.8 + 0.03 + 12 / g**0.6)
    cold_kg_s, area = g * 31 * np.pi / 4 * 0.005334**2, 31 * np.pi * 0.005334 * 0.200025
    # Equal streams in counter flow have the effectiveness NTU / (1 + NTU).
    rise = 40 / (1 + 4.182 * cold_kg_s / (u * area))
    table = runs(*(("counter", 60, 60 - K, 20, 20 + K) for K in rise))
    results = run(tmp_path, table.assign(hot_flow_kg_s=cold_kg_s, cold_flow_kg_h=3600 * cold_kg_s))
    assert_allclose(results.u_kW_m2K, u)
    assert np.isnan(results.h_wilson_kW_m2K).all() and "varied together" in said(results)


def test_the_tube_side_is_inside_its_uncertainty_or_empty_however_the_flows_are_tied():
    rng, inside = np.random.default_rng(5), []
    for _ in range(120):
        tube = np.geomspace(300, 2400, 16)
        trend, scatter = rng.choice([0, 0.05, 0.3, 1]), rng.choice([0, 0.02, 0.5])
        shell = 600 * (tube / 850) ** trend * np.exp(rng.normal(0, scatter, 16))
        resistance = 40 / tube**0.8 + 0.05 + rng.uniform(2, 12) / shell ** rng.uniform(0.5, 0.7)
        fit = wilson_fit(tube, shell, 1 / rng.normal(resistance, 0.002))
        if not np.isnan(limit := fit.tube_uncertainty(tube)[8]):
            inside.append(abs(fit.tube_resistance(tube[8]) * tube[8] ** 0.8 / 40 - 1) < limit)
    # 95 % of some 70 cases, less two standard deviations of that count.
    assert len(inside) > 60 and np.mean(inside) > 0.89


def test_sieder_tate_against_the_example_in_ht():
    # Nu is 219.84 at Re 1e5, Pr 1.2, and viscosities of 0.01 and 0.067 Pa s.
    columns = {"viscosity": [0.01, 0.067], "specific_heat": [120, 120], "conductivity": [1, 1]}
    fluid = type(WATER)("made up", np.array([20.0, 50.0]), lambda name: np.array(columns[name]))
    tube, reynolds = Stream(fluid, np.ones(2), 0.12, 20.0, 20.0), np.array([1e5, 9e3])
    h, outside = sieder_tate(tube, reynolds, 50.0, 0.01, 1.0, SIEDER_TATE_CONSTANT)
    assert h[0] * 1000 * 0.01 == pytest.approx(219.84, abs=0.005)
    assert outside.tolist() == [False, True]
    h, _ = sieder_tate(tube, reynolds, 50.0, 0.01, 1.0, 0.023)
    assert h[0] * 10 == pytest.approx(187.27, abs=0.005)


def test_the_memos_constants_are_stated_until_the_session_replaces_them(example, tmp_path):
    assert "4.182" in assumed(example)["fluid"] and "exchanger.tube_side" in assumed(example)
    assert "0.354 K" in assumed(example)["accuracy.temperature_K"]
    table = runs(("counter", 85, 65, 20, 40))
    results = run(tmp_path, table, fluid="water", accuracy={"temperature_K": 0.1})
    assert {"fluid", "accuracy.temperature_K"}.isdisjoint(assumed(results))
    # Steam tables: 356.02 and 272.12 kJ/kg, of which 0.04 is the rise in pressure.
    assert results.q_hot_kW[0] == pytest.approx(8.386, abs=0.002)


def test_hot_oil_in_the_tubes_and_water_in_the_shell(tmp_path):
    table = runs(("counter", 160, 140, 20, 30)).filter(regex="_C|arr")
    table = table.assign(hot_flow_lpm=6, cold_flow_lpm=6)
    oil = {"density_kg_m3": 850, "specific_heat_kJ_kgK": 2.0, "viscosity_Pa_s": 0.002}
    size = SIZE | {"tube_side": "hot", "shell_fluid": "water"}
    results = run(tmp_path, table, size, fluid=oil | {"conductivity_W_mK": 0.12})
    # Water at 25 C has 997.05 kg/m3 and 4.181 kJ/kg K.
    assert_allclose([results.q_hot_kW[0], results.q_cold_kW[0]], [3.4, 4.169], rtol=3e-4)
    assert results.reynolds_tube[0] == pytest.approx(4 * 0.085 / (31 * np.pi * 0.005334 * 0.002))
    with pytest.raises(InputError, match="'tube_flow_lpm' would be read as cold_flow"):
        run(tmp_path, table.rename(columns={"cold_flow_lpm": "tube_flow_lpm"}), size, fluid=oil)


def test_equal_ends_and_crosses(tmp_path):
    table = runs(
        ("counter", 60, 50, 20, 30),
        ("Counter-flow", 60, 35, 20, 45),
        ("co-current", 60, 50, 20, 30),
        ("parallel", 60, 35, 20, 45),
        ("counter", 60, 15, 20, 65),
        ("counter", 50, 60, 30, 20),
    )
    results = run(tmp_path, table)
    assert_allclose(results.lmtd_K[:5], [30, 15, 20 / np.log(2), np.nan, np.nan])
    assert_allclose(results.q_kW[:2], [4.182, 10.455])
    assert np.isnan(results.u_kW_m2K[3:]).all() and np.isnan(results.effectiveness[4:]).all()
    assert "In runs 4 and 5 the temperatures meet or cross" in said(results)
    assert "In run 6 the hot stream does not cool" in said(results)


def test_a_run_that_does_not_close_is_named_by_the_sessions_own_accuracy(tmp_path):
    table = runs(("counter", 60, 50, 20, 30.5)).drop(columns="arrangement").assign(Run="A7")
    size = SIZE | {"arrangement": "counter"}
    assert "differ by more" not in said(run(tmp_path, table, size))
    tight = run(tmp_path, table, size, accuracy={"temperature_K": 0.05})
    assert "In run A7 the two heat rates differ" in said(tight)


def test_a_missing_reading_empties_only_its_own_run(tmp_path, fixtures):
    table = published(fixtures, "shell_and_tube")[:36]
    table.loc[4, "cold_time_s"] = 0
    results = run(tmp_path, table)
    assert np.isnan(results.u_kW_m2K).values.nonzero()[0].tolist() == [4]
    assert results.wilson_counter_b == pytest.approx(1.06, abs=0.07) and "line 6" in said(results)


@pytest.mark.parametrize(
    "change, exchanger, message",
    [
        ({}, "R4-36", "needs `exchanger` with tubes"),
        ({}, SIZE | {"tubes": 310}, "do not fit"),
        ({}, SIZE | {"tube_inner_mm": 7}, "more than tube_inner_mm"),
        ({}, SIZE | {"length_mm": 0.2}, "in millimetres"),
        ({"arrangement": "cross"}, SIZE, "line 2: 'arrangement' is 'cross'"),
        ({"arrangement": None}, SIZE, "no column for arrangement"),
        ({"hot_flow_kg_s": None}, SIZE, "no column for hot_mass_kg and hot_time_s"),
    ],
)
def test_refusals(tmp_path, change, exchanger, message):
    table = runs(("counter", 60, 50, 20, 30)).assign(**change).dropna(axis=1)
    with pytest.raises(InputError, match=message):
        run(tmp_path, table, exchanger)

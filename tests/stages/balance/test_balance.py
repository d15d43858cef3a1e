"""The whole balance, its uncertainty and the diagnosis."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from monte_carlo import stated_and_drawn
from numpy.testing import assert_allclose
from simulated_exchanger import RHO_C, simulate, uneven
from thermal_cases import analyse, measured, warned

from irpipe.thermal.diagnosis import usual_heat
from irpipe.thermal.fluids import WATER
from irpipe.thermal.series import Differentiator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@st.composite
def recordings(draw):
    """Any wall, any sensors and any flow, stops included, on uneven rows. Nothing need agree."""
    sets, rows = draw(st.integers(1, 8)), draw(st.integers(2, 60))
    random = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))

    def wander(*shape):
        return 22 + np.cumsum(random.normal(0, 0.3, (rows, *shape)), axis=0)

    log = {
        "time_s": np.cumsum(random.uniform(1, 4, rows)) * draw(st.sampled_from([0.1, 0.6, 20])),
        "cold_in_C": wander(),
        "cold_out_C": wander(),
        "flow_lpm": np.maximum(random.normal(9, 6, rows), 0),
    }
    return log, wander(sets), {"preset": "R4-36", "sets": sets}


@settings(max_examples=40)
@given(recordings(), st.sampled_from(["thermography", "published"]))
def test_sets_and_exit_segment_add_up_to_the_totals(recording, pipeline):
    found = analyse(*recording, pipeline=pipeline, until="balance")
    assert np.isfinite(found["total_kW"]).all()
    summed = found[["set_flow_kW", "set_storage_kW", "set_total_kW"]].sum("coil_set", skipna=False)
    assert_allclose(summed["set_flow_kW"] + found["exit_flow_kW"], found["flow_kW"], atol=1e-9)
    assert_allclose(summed["set_storage_kW"], found["storage_kW"], atol=1e-9)
    assert_allclose(summed["set_total_kW"] + found["exit_flow_kW"], found["total_kW"], atol=1e-9)
    assert_allclose(found["flow_kW"] + found["storage_kW"], found["total_kW"], atol=1e-9)


@settings(max_examples=40)
@given(recordings())
def test_energy_is_conserved_over_time(recording):
    found = analyse(*recording, until="balance")
    time_s, water_C, wall_C = (found[name].values for name in ("time", "water_C", "surface_C"))
    content_kJ = 9.43e-5 * WATER.heat_content(water_C).sum(axis=1) / 1000
    metal_kJ = 10.834 / 14 * 0.385 * wall_C.sum(axis=1)
    for name, energy_kJ in (("storage_kW", content_kJ), ("metal_storage_kW", metal_kJ)):
        # Exact, but for the noise that smoothing takes off the first and last rows.
        noise_kJ = float(Differentiator(time_s, energy_kJ).row_noise(energy_kJ))
        change_kJ = pytest.approx(energy_kJ[-1] - energy_kJ[0], abs=1e-9 + 6 * noise_kJ)
        assert np.trapezoid(found[name], time_s) == change_kJ
    kept_kJ = float(found["recovered_kJ"][-1] - found["delivered_kJ"][-1])
    assert kept_kJ == pytest.approx(np.trapezoid(found["storage_kW"], time_s), abs=1e-9)


def test_water_and_metal_account_for_the_heat_that_was_put_in():
    truth = simulate()
    found, rows = analyse(*truth.recorded(), until="balance"), truth.rows()
    # Central differences at 1 Hz, on a peak of 1.5 kW.
    assert_allclose(found["metal_storage_kW"], truth.metal_kW[rows], atol=0.03)
    # A set is stored at its leaving temperature, half a set on from its mean: 4 % of 8.4 kW.
    gained_kW = found["total_kW"] + found["metal_storage_kW"]
    assert_allclose(gained_kW, truth.input_kW[rows], atol=0.35)
    assert np.trapezoid(gained_kW) == pytest.approx(np.trapezoid(truth.input_kW[rows]), rel=0.003)
    assert float(found["set_share"].sum()) == pytest.approx(1)
    assert_allclose(found["set_flux_kW_m2"][-1] * 0.04010, found["set_total_kW"][-1], rtol=1e-3)


@pytest.mark.parametrize("step_s", [1.0, 0.1])
def test_rates_neither_drown_in_noise_nor_smear_the_front(step_s):
    times = np.arange(0, 200, step_s)
    x = np.maximum(times - 5, 0) / 3
    signal, slope = 8 * (1 + x) * np.exp(-x), -8 * x * np.exp(-x) / 3
    noisy = signal + np.random.default_rng(0).normal(0, 0.03, times.size)
    ours, plain = Differentiator(times, noisy)(noisy), np.gradient(noisy, times)
    assert np.std(ours[times > 60]) < np.std(plain[times > 60]) / 5
    assert np.std((ours - slope)[times < 25]) < 1.1 * np.std((plain - slope)[times < 25])
    assert ours.min() == pytest.approx(slope.min(), rel=0.07)


def test_a_rate_beside_a_long_gap_comes_from_its_near_side():
    times = np.r_[0:10, 100:110].astype(float)
    values = np.minimum(times, 20)
    assert_allclose(Differentiator(times, values)(values), times < 20, atol=1e-12)


def test_the_rating_and_closure_at_equal_flows():
    found = analyse(*simulate().recorded())
    # A rise of 10 K of a possible 28, so that the streams are 18 K apart all along.
    assert float(found["effectiveness"]) == pytest.approx(10 / 28)
    assert float(found["ntu"]) == pytest.approx(10 / 18)
    assert float(found["ua_W_K"]) == pytest.approx(RHO_C * 2e-4 * 10 / 18, rel=0.002)
    assert float(found["closure"]) == pytest.approx(1, abs=1e-3)


def test_the_rating_and_closure_at_unequal_flows():
    log, surface_C, unit = simulate().recorded()
    log["hot_out_C"] = 2 * log["hot_out_C"] - log["hot_in_C"]
    unsaid = analyse(log, surface_C, unit, until="balance")
    assert warned(unsaid, "does not close")
    found = analyse(log.assign(hot_flow_lpm=6.0), surface_C, unit, until="balance")
    # A litre of the warmer water holds 1 % less heat.
    assert float(found["effectiveness"]) == pytest.approx(20 / 28, rel=0.01)
    assert float(found["ua_W_K"]) == pytest.approx(RHO_C * 2e-3 * np.log(18 / 8) / 10, rel=0.015)
    assert float(found["closure"]) == pytest.approx(1, rel=0.01)
    assert found.attrs["warnings"] == []


def test_without_drain_sensors_only_the_effectiveness_is_missed():
    log, surface_C, unit = simulate().recorded()
    found = analyse(log.drop(columns=["hot_in_C", "hot_out_C"]), surface_C, unit)
    assert np.isnan(found["effectiveness"])
    assert not {"closure", "drain_kW"} & set(found)
    assert warned(found, "effectiveness")
    assert not warned(found, "closure")
    assert found.attrs["checks"]["Closure"] is None
    assert np.isfinite(found["q_steady_kW"])


def test_a_biot_number_of_a_tenth_warns():
    log, surface_C, _ = measured("R4-36_12lpm")
    steel = {"preset": "R4-36", "metal_conductivity_W_mK": 16}
    found = analyse(log, surface_C, steel, pipeline="published")
    assert found["biot_max"] > 0.0244 * 401 / 16
    assert warned(found, "Biot")


@pytest.mark.slow
def test_uncertainties_match_a_monte_carlo():
    times_s = np.arange(201)
    compared = stated_and_drawn(*simulate(lag_s=3.2).recorded(times_s), draws=150)
    for name, (stated, drawn) in compared.items():
        # The bands at the front also allow for errors of the model, which no draw has.
        rows = times_s <= 20 if name == "metal_storage_kW" else times_s >= 60
        assert (stated**2).sum() > 0.8**2 * (drawn**2).sum()
        if name in ("storage_kW", "set_storage_kW"):
            continue
        ratio = np.sqrt((stated[rows] ** 2).sum(axis=0) / (drawn[rows] ** 2).sum(axis=0))
        # 150 draws know a standard deviation to 6 %.
        assert_allclose(ratio, 1, atol=0.2, err_msg=name)


def test_the_flow_terms_uncertainty_is_the_root_sum_of_squares():
    stated = {"temperature_K": 0.3, "flow_fraction": 0.02, "heat_capacity_fraction": 0}
    found = analyse(*simulate().recorded(), until="uncertainty", accuracy=stated)
    expected_kW = RHO_C * 2e-4 * np.sqrt(2 * 0.3**2 + (0.02 * 10) ** 2) / 1000
    assert float(found["flow_uncertainty_kW"][-1]) == pytest.approx(expected_kW, rel=0.002)


@pytest.mark.parametrize("dry", [(), (1,), (7,), (14,), (5, 6, 7, 8), (3, 11)])
def test_weak_sets_are_pointed_out(dry):
    found = analyse(*simulate(shares=uneven("R4-36", dry), cells=3).recorded())
    assert tuple(found["coil_set"][found["set_is_weak"]].values) == dry
    assert warned(found, "dry patch") == bool(dry)


def test_a_steady_fall_along_the_coil_is_no_fault():
    heat = np.exp(-np.arange(14) / 4)
    assert_allclose(usual_heat(heat), heat)


@pytest.mark.parametrize(
    ("flow_lpm", "regime", "doubted"),
    [
        (3, "laminar", True),
        (12, "laminar", False),
        (15, "transitional", False),
        (30, "turbulent", False),
    ],
)
def test_the_flow_regime_is_a_result_and_only_a_far_one_warns(flow_lpm, regime, doubted):
    found = analyse(*simulate(flow_lpm=flow_lpm, cells=3).recorded())
    assert found["flow_regime"] == regime
    # Water at 15 C has a kinematic viscosity of 1.1386e-6 m2/s.
    speed = flow_lpm / 60_000 / (4 * 4.90e-3 * 9.67e-3)
    assert float(found["reynolds"]) == pytest.approx(speed * 6.504e-3 / 1.1386e-6, rel=0.002)
    assert ("turbulent correlation is outside" in found["correlation_range"].item()) == (
        flow_lpm < 30
    )
    assert warned(found, "outside the range") == doubted

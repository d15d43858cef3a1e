"""A flow meter's spikes, offset and noise change no heat. The right values are rho V c dT."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensor_sessions import drawn_log, run_sensors, said
from thermal_cases import analyse, warned

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PIPE = {"kind": "tube", "sets": 10, "length_mm": 4000, "inner_mm": 8, "wall_mm": 1}
# A fluid of fixed properties, so that its heat is a plain product.
FLUID = {
    "density_kg_m3": 1000,
    "specific_heat_kJ_kgK": 4.2,
    "viscosity_Pa_s": 5e-4,
    "conductivity_W_mK": 0.65,
}
KW_PER_LPM_K = 4.2 / 60
SPIKES = pytest.mark.parametrize(
    ("step_s", "rows"),
    [(10, [60]), (10, [0]), (60, [119]), (1, [100, 101, 102]), (10, [10, 70, 71, 90, 110])],
)


def spiked(step_s, rows):
    time_s, flow_lpm = np.arange(120.0) * step_s, np.full(120, 0.3)
    flow_lpm[rows] = 40
    return time_s, flow_lpm


@SPIKES
def test_a_tubes_sets_add_up_to_its_heat_despite_spikes(step_s, rows):
    time_s, flow_lpm = spiked(step_s, rows)
    log = {"time_s": time_s, "flow_lpm": flow_lpm}
    log |= {n: np.full(120, c) for n, c in (("cold_in_C", 60), ("cold_out_C", 55), ("room_C", 20))}
    # Water that cools from 60 to 55 C along an even tube, just inside its surface.
    surface_C = 20 + 0.97 * 40 * (35 / 40) ** ((np.arange(10) + 0.5) / 10)
    found = analyse(log, np.tile(surface_C, (120, 1)), PIPE, fluid=FLUID)
    true_kW = -0.3 * 5 * KW_PER_LPM_K
    # 0.1 %: a spike still flushes the modelled tube, which shows in the next few rows.
    assert_allclose([found.set_steady_kW.sum(), found.q_steady_kW], true_kW, rtol=1e-3)
    assert found.draws == 1
    assert warned(found, "leaps to as much as 40 L/min")


@SPIKES
@pytest.mark.parametrize("draws", [{}, {"steady_from_s": 0}])
def test_spikes_stay_out_of_the_sensors_steady_figures(tmp_path, step_s, rows, draws):
    found = run_sensors(tmp_path, drawn_log(*spiked(step_s, rows), 5), fluid=FLUID, draws=draws)
    # Only rounding parts them.
    assert_allclose([found.steady_flow_lpm, found.q_steady_kW], [0.3, 1.5 * KW_PER_LPM_K])
    assert found.draws == 1
    # The reader itself blanks a lone spike among dense rows.
    assert warned(found, "leaps") or warned(found, "jumps and comes straight back")


@pytest.mark.parametrize("step_s", [1, 10])
def test_a_flush_and_a_long_weak_draw_each_have_their_row(tmp_path, step_s):
    time_s = np.arange(0.0, 3600, step_s)
    flush = time_s < 60
    log = drawn_log(time_s, np.where(flush, 40, 0.3), np.where(flush, 0.5, 5))
    found = run_sensors(tmp_path, log, fluid=FLUID)
    assert_allclose(found.draws_q_steady_kW, np.array([20, 1.5]) * KW_PER_LPM_K)


def test_a_meters_offset_is_no_draw_and_is_named_if_it_would_pass_much(tmp_path):
    for until_s, is_named in ((1200, False), (20_000, True)):
        time_s = np.arange(0.0, until_s, 10)
        log = drawn_log(time_s, np.where(time_s < 600, 12, 0.05), 10 * (time_s < 600))
        found = run_sensors(tmp_path, log, fluid=FLUID)
        assert_allclose(found.draws_q_steady_kW, [120 * KW_PER_LPM_K])
        assert said(found.attrs["warnings"], "reads about 0.05 L/min") == is_named

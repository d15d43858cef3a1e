import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from published_runs import RUNS, published_run
from scipy.optimize import curve_fit
from scipy.signal import lfilter
from sensor_sessions import KW_PER_LPM_K, said

from irpipe.engine.job import Job
from irpipe.engine.registry import find_stage
from irpipe.settings import Settings
from irpipe.settings.session import Session
from irpipe.stages.balance.response import response
from irpipe.thermal.response.rise import fit_first_order

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TIME = np.arange(1.0, 301.0)
TAU = 15.0
RISE = 8 * (1 - np.exp(-TIME / TAU))
T63, T86 = -TAU * np.log(1 - 0.632), -TAU * np.log(1 - 0.865)
# Linear interpolation between rows a second apart is out by up to 1 / (8 tau) seconds.
CHORD_S = 0.01


def respond(time_s, heat_kW, flow_lpm=12.0, method="full", **settings):
    heat, flow = np.broadcast_arrays(np.array(heat_kW, dtype=float), flow_lpm)
    data = xr.Dataset({"total_kW": ("time", heat), "flow_lpm": ("time", flow)}, {"time": time_s})
    job = Job(Session(None, Settings(**settings)))
    return find_stage("response", method).function(data, job, method=method), job.warnings


def respond_to_printed(name, method):
    totals = published_run(name).table("total_balance")
    return respond(totals.time_s.values, totals.total_kW.values, method=method)


@pytest.mark.parametrize("name", RUNS)
def test_the_published_method_gives_the_printed_times(name):
    printed = published_run(name).table("response").iloc[0]
    found, _ = respond_to_printed(name, "published")
    # 0.02 s: the printed totals are rounded. A flaw in the source: R4-36_5.5lpm's t86 of 65.25 s
    # follows from those totals, but is on so flat a stretch that its log gives 65.15.
    assert_allclose([found.t63_s, found.t86_s], [printed.t63_s, printed.t86_s], atol=0.02)
    assert found.q_steady_kW == printed.q_steady_kW


@pytest.mark.parametrize("name", RUNS)
def test_tau_is_the_least_squares_value_and_not_the_printed_one(name):
    # An error in the source: its tau, R2 and t99 were not found by least squares.
    totals = published_run(name).table("total_balance")
    steady = totals.total_kW.iloc[-1]
    [tau], _ = curve_fit(
        lambda t, tau: steady * (1 - np.exp(-t / tau)), totals.time_s, totals.total_kW, [15]
    )
    found, _ = respond_to_printed(name, "published")
    # 1e-4 is where curve_fit stops.
    assert_allclose([found.tau_s, found.t99_s], [tau, tau * np.log(100)], rtol=1e-4)


@pytest.mark.parametrize("name", RUNS)
def test_on_twelve_rows_the_full_method_agrees_with_the_published_one(name):
    (full, warnings), (published, _) = (respond_to_printed(name, m) for m in ("full", "published"))
    for key in ("q_steady_kW", "t63_s", "t86_s", "tau_s"):
        assert full[key] == published[key]
    # This partly wetted run gains a tenth between 100 and 200 s.
    assert len(warnings) == said(warnings, "never settled") == (name == "R4-36_5.5lpm")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_first_order_rise_of_either_sign_gives_its_closed_forms(sign):
    found, warnings = respond(TIME, sign * RISE)
    assert_allclose([found.t63_s, found.t86_s], [T63, T86], atol=CHORD_S)
    assert_allclose([found.q_steady_kW, found.tau_s, found.fit_r2], [8 * sign, TAU, 1], rtol=1e-6)
    assert_allclose(found.fit_kW, sign * RISE, rtol=1e-6)
    for minutes in (2, 5, 8):
        share = 1 - TAU / (60 * minutes) * (1 - np.exp(-60 * minutes / TAU))
        # The trapezoids lose 1 / (12 tau) seconds of heat.
        assert_allclose(found[f"recovered_share_{minutes}min"], share, atol=1e-4)
    assert not warnings


def test_with_no_uncertainty_from_the_balance_the_sensors_give_one():
    found, _ = respond(TIME, RISE, method="published")
    sensors_kW = np.sqrt(2) * 0.1003 * 12 * KW_PER_LPM_K
    assert_allclose(found.q_steady_uncertainty_kW, np.linalg.norm([sensors_kW, 0.08, 0.064]))


def test_a_dead_time_that_was_not_cut_is_mentioned():
    assert said(respond(TIME, RISE, dead_time=8)[1], "does not cut it")


def test_a_share_says_when_it_goes_beyond_the_record():
    found, _ = respond(TIME, RISE)
    assert "past the 300 s measured" in found.recovered_share_8min.long_name
    assert "past" not in found.recovered_share_5min.long_name


def test_noise_and_a_spike_move_neither_the_steady_heat_nor_the_crossings():
    heat = RISE + np.random.default_rng(0).normal(0, 0.1, TIME.size)
    heat[3], heat[-1] = 9.0, 8.3
    found, warnings = respond(TIME, heat)
    # Three standard errors: of a mean of 30 rows, and of noise over the slope at each crossing.
    assert_allclose(found.q_steady_kW, 8, atol=0.06)
    assert_allclose(found.t63_s, T63, atol=1.5)
    assert_allclose(found.t86_s, T86, atol=4.2)
    assert not warnings


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.9])
def test_the_interval_of_tau_covers_the_truth_when_residuals_are_correlated(rho):
    random, covered, widths, errors = np.random.default_rng(1), [], [], []
    for _ in range(150):
        noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], random.normal(0, 0.1, 400))[100:]
        heat = RISE + noise
        fit = fit_first_order(TIME, heat / heat[-30:].mean(), 30)
        covered.append(abs(fit.tau_s - TAU) <= fit.tau_uncertainty_s)
        widths.append(fit.tau_uncertainty_s)
        errors.append(fit.tau_s - TAU)
    # 95 % less three standard errors of 150 trials; and not by being needlessly wide.
    assert np.mean(covered) >= 0.89
    assert np.median(widths) <= 1.4 * 1.96 * np.std(errors)


def test_the_shape_of_a_rise_does_not_swamp_the_interval_of_tau():
    random, shape = np.random.default_rng(2), 1 - (1 + TIME / 7) * np.exp(-TIME / 7)
    runs = (shape + random.normal(0, 0.02, TIME.size) for _ in range(50))
    fits = [fit_first_order(TIME, heat / heat[-30:].mean(), 30) for heat in runs]
    between_runs_s = 1.96 * np.std([fit.tau_s for fit in fits])
    # It may be the wider, because it is never under the textbook's, which counts the misfit.
    assert 0.8 < np.median([fit.tau_uncertainty_s for fit in fits]) / between_runs_s < 2


def test_a_flat_heat_rate_that_lives_on_the_metals_heat_never_settled():
    columns = {"total_kW": RISE, "flow_lpm": 12 + 0 * TIME, "metal_storage_kW": TIME / 150 - 2}
    data = xr.Dataset({name: ("time", values) for name, values in columns.items()}, {"time": TIME})
    job = Job(Session(None, Settings()))
    assert np.isnan(response(data, job).recovered_share_8min)
    assert said(job.warnings, "never settled")


@pytest.mark.parametrize("heat", [RISE[:40], RISE * (1 - TIME / 1500)])
def test_a_run_that_is_still_rising_or_falling_never_settled(heat):
    found, warnings = respond(TIME[: heat.size], heat)
    assert said(warnings, "never settled")
    assert np.isnan(found.recovered_share_8min)


def test_rows_after_the_flow_stops_are_left_out():
    flow = np.interp(TIME, [250, 254], [12, 0])
    found, warnings = respond(TIME, RISE * flow / 12, flow)
    assert_allclose([found.q_steady_kW, found.tau_s, found.steady_flow_lpm], [8, TAU, 12], 1e-5)
    assert found.draw_duration_s == 250
    assert np.isnan(found.fit_kW[250:]).all()
    assert not warnings


def test_times_count_from_where_the_flow_starts():
    time_s = np.arange(1000.0, 4000.0)
    drawn = time_s - 3700.5
    wandering = np.random.default_rng(0).normal(0, 0.05, time_s.size)
    heat = 8 * (1 - np.exp(-np.maximum(drawn, 0) / TAU))
    found, warnings = respond(time_s, heat, np.where(drawn > 0, 12, wandering))
    assert found.draw_start_s == 3700.5
    assert_allclose([found.t63_s, found.tau_s], [T63, TAU], atol=CHORD_S)
    assert not warnings


def test_a_clock_that_was_not_zeroed_counts_from_the_first_row():
    found, warnings = respond(np.r_[0, TIME] + 5000, np.r_[0, RISE])
    assert_allclose(found.t63_s, T63, atol=CHORD_S)
    assert said(warnings, "counted from that row")


def test_a_log_that_missed_the_rise_gives_no_time_for_it():
    found, warnings = respond(TIME[19:], RISE[19:])
    assert np.isnan([found.t63_s, found.tau_s, found.recovered_share_2min]).all()
    assert_allclose(found.t86_s, T86, atol=CHORD_S)
    assert said(warnings, "missed the start")


def test_a_pause_ends_a_draw():
    flow = np.where((TIME > 80) & (TIME < 110), 0, 12.0)
    found, warnings = respond(TIME, RISE * flow / 12, flow)
    assert_allclose([found.q_steady_kW, found.t63_s, found.tau_s], [8, T63, TAU], atol=CHORD_S)
    assert_allclose(found.draws_start_s, [0, 109.5])
    assert said(warnings, "holds 2 draws")


def test_scattered_gaps_and_a_meter_dropout_change_nothing():
    heat, flow = RISE.copy(), np.full(TIME.size, 12.0)
    heat[[0, 5, 100, 101, -1]], flow[[0, 5]] = np.nan, np.nan
    heat[280], flow[280] = 0, 0
    found, warnings = respond(TIME, heat, flow)
    assert_allclose([found.q_steady_kW, found.t63_s, found.tau_s], [8, T63, TAU], atol=CHORD_S)
    assert not warnings


@pytest.mark.parametrize(("gap", "is_empty"), [(slice(12, 18), False), (slice(5, 70), True)])
def test_a_crossing_in_a_gap_is_warned_of_and_empty_if_the_gap_is_long(gap, is_empty):
    heat = RISE.copy()
    heat[gap] = np.nan
    found, warnings = respond(TIME, heat)
    assert said(warnings, "t63 falls in a gap")
    assert np.isnan(found.t63_s) == np.isnan(found.recovered_share_2min) == is_empty


@pytest.mark.parametrize("method", ["full", "published", "sensors"])
@pytest.mark.parametrize(
    ("rows", "heat", "flow"),
    [(300, 0, 0), (300, np.nan, 12), (300, 0, 12), (300, 8, np.nan), (300, 8, 12)],
)
def test_with_nothing_to_measure_every_figure_exists_and_is_explained(method, rows, heat, flow):
    found, warnings = respond(TIME[:rows], np.full(rows, heat), flow, method)
    assert np.isnan([found.t63_s, found.t86_s, found.tau_s, found.t99_s]).all()
    assert "q_steady_kW" in found
    assert warnings


@pytest.mark.parametrize("method", ["full", "published", "sensors"])
def test_one_row_is_a_steady_heat_rate_with_no_times(method):
    found, warnings = respond(TIME[:1], [-8], method=method)
    assert found.q_steady_kW == -8
    assert np.isnan([found.t63_s, found.tau_s]).all()
    assert not warnings

"""Whether a fluid flows. Each log is built from the rows that do, so the answer is known."""

import numpy as np
import pytest

from irpipe.thermal.flow import doubtful_zero, is_flowing

SPACINGS = pytest.mark.parametrize("step_s", [0.1, 1, 10, 60])


def hour(step_s):
    return np.arange(0, 3600, step_s, dtype=float)


def noise(time_s, sigma):
    return np.random.default_rng(0).normal(0, sigma, time_s.size)


def during(time_s, start_s, end_s):
    return (time_s >= start_s) & (time_s < end_s)


@SPACINGS
@pytest.mark.parametrize("rows", [[0], [-1], [20, 21], [5, 15, 25, 35, 45], [3, 4, 30, 31, 50]])
@pytest.mark.parametrize("heights", [[40], [9999], [9999, 40, 700]])
def test_spikes_make_no_row_idle(step_s, rows, heights):
    time_s = hour(step_s)
    flow = 0.3 + noise(time_s, 0.01)
    flow[rows] = np.resize(heights, len(rows))
    assert is_flowing(time_s, flow).all()


@SPACINGS
@pytest.mark.parametrize("rest", [0.0, 0.05, -0.05])
@pytest.mark.parametrize("sigma", [0.0, 0.01, 0.04])
@pytest.mark.parametrize("spike", [0, 9999])
def test_a_meters_offset_and_noise_at_rest_are_no_flow(step_s, rest, sigma, spike):
    time_s = hour(step_s)
    drawn = during(time_s, 600, 1200)
    flow = np.where(drawn, 12, rest) + noise(time_s, sigma)
    flow[drawn.argmax() + 3] += spike
    assert (is_flowing(time_s, flow) == drawn).all()


@pytest.mark.parametrize(
    "at_rest",
    [
        lambda t: 0.1 * np.sin(t / 300),
        lambda t: 0.1 * np.abs(np.sin(t / 300)),
        lambda t: np.maximum(noise(t, 0.03), 0),
        lambda t: 0.1 * (np.sin(t / 100) > 0),
    ],
    ids=["drifting", "drifting above zero", "clipped noise", "last digit"],
)
def test_a_meter_that_wanders_at_rest_shows_no_flow(at_rest):
    time_s = hour(1)
    drawn = during(time_s, 600, 900)
    flow = np.where(drawn, 12 + noise(time_s, 0.1).round(1), at_rest(time_s))
    assert (is_flowing(time_s, flow) == drawn).all()


@SPACINGS
def test_a_short_strong_draw_does_not_hide_a_long_weak_one(step_s):
    time_s = hour(step_s)
    assert is_flowing(time_s, np.where(during(time_s, 60, 150), 40, 0.3)).all()


@SPACINGS
@pytest.mark.parametrize("sigma", [0.0, 0.003])
def test_a_weak_draw_counts_where_the_meter_reads_lower_at_rest(step_s, sigma):
    time_s = hour(step_s)
    true = 40 * during(time_s, 0, 300) + 0.3 * during(time_s, 600, 3300)
    assert (is_flowing(time_s, true + noise(time_s, sigma)) == (true > 0)).all()


@SPACINGS
def test_an_offset_that_a_draw_leaves_behind_is_no_flow(step_s):
    time_s = hour(step_s)
    flow = np.select([time_s < 300, time_s < 900], [0, 12], 0.05)
    assert (is_flowing(time_s, flow) == (flow == 12)).all()


def test_rows_that_crowd_into_a_strong_draw_give_it_no_more_say():
    time_s = np.append(np.arange(0, 20, 0.02), np.arange(20, 3600, 30))
    assert is_flowing(time_s, np.where(time_s < 20, 40, 0.3)).all()


def test_a_level_that_could_be_either_is_named():
    time_s = hour(10)
    flow = np.where(time_s < 150, 40, 0.3)
    assert (is_flowing(time_s, flow) == (time_s < 150)).all()
    assert doubtful_zero(time_s, flow) == 0.3
    assert np.isnan(doubtful_zero(time_s, np.where(time_s < 600, 12, 0.05)))


@pytest.mark.parametrize("sigma", [0.0, 0.05])
def test_an_idle_meter_alone_shows_no_flow(sigma):
    assert not is_flowing(hour(1), noise(hour(1), sigma)).any()


@pytest.mark.parametrize("flow", [[], [2.0], [np.nan], [0, 12, np.nan], [0.0, 12, 6, 2, 0]])
def test_a_few_rows_are_taken_as_they_read(flow):
    flow = np.array(flow)
    assert (is_flowing(np.arange(flow.size) * 60.0, flow) == (flow > 0)).all()

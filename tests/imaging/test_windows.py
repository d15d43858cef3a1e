"""One-second means, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from irpipe.imaging.averaging import window_means

LOG_S = np.arange(1.0, 10)


def means_of(frame_times, history, times=LOG_S):
    return window_means(frame_times, history(frame_times)[:, None], times)


def ramp(times):
    return 22 - times


def test_a_whole_window_is_the_plain_mean_of_its_frames():
    frames = 0.03 + np.arange(70) / 6
    values = np.random.default_rng(0).normal(20, 1, (70, 20))
    expected = [values[np.abs(frames - time) < 0.5].mean(axis=0) for time in LOG_S]
    assert_allclose(window_means(frames, values, LOG_S).values, expected, atol=1e-12)


@pytest.mark.parametrize("start_s", [0.0, 0.1, 86_400.3])
@pytest.mark.parametrize("rate_hz", [2, 6, 10, 30])
def test_frames_on_the_edges_count_half_however_their_times_round(rate_hz, start_s):
    frames = start_s + np.arange(11 * rate_hz) / rate_hz
    means = means_of(frames, lambda times: ramp(times - start_s), start_s + LOG_S)
    assert_allclose(means.values[:, 0], ramp(LOG_S), atol=1e-9)
    assert (means.frames == rate_hz).all()


def test_windows_cut_short_do_not_lag_or_lead_a_front():
    def front(times):
        return 10 + 12 * np.exp(-times / 12)

    frames = np.arange(49) / 6 + 1
    frames = frames[(frames < 4) | (frames > 4.9)]
    exact = 10 + 144 * (np.exp(-(LOG_S - 0.5) / 12) - np.exp(-(LOG_S + 0.5) / 12))
    # Plain means would be out by 0.2 K at 1, 4, 5 and 9 s.
    assert_allclose(means_of(frames, front).values[:, 0], exact, atol=0.01)


def test_a_lone_frame_at_a_windows_edge_serves_only_a_steady_coil():
    frames = np.r_[np.arange(24) / 6, 5.45, 8 + np.arange(12) / 6]
    assert np.isnan(means_of(frames, ramp).values[4, 0])
    assert means_of(frames, lambda times: 0 * times + 12).values[4, 0] == pytest.approx(12)


def test_each_column_has_its_own_gaps():
    frames = 1 / 12 + np.arange(66) / 6
    values = np.column_stack([ramp(frames)] * 2)
    values[np.abs(frames - 5) < 0.5, 1] = np.nan
    means = window_means(frames, values, LOG_S)
    assert means.frames[4].tolist() == [6, 0]
    assert np.argwhere(np.isnan(means.values)).tolist() == [[4, 1]]


def test_a_slow_camera_out_of_step_with_the_log_is_flagged():
    assert means_of(np.arange(11) + 0.3, ramp).off_centre.all()
    assert not means_of(np.arange(11) + 0.3, lambda times: 12 - times / 100).off_centre.any()
    assert not means_of(np.arange(66) / 6 + 0.16, ramp).off_centre.any()

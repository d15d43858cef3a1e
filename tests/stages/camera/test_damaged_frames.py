"""Freezes, unreadable frames and empty windows, from files to results."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import irpipe
from irpipe.imaging.screening import Quality

SPANS = [{"row": 3, "columns": [2, 9]}, {"row": 8, "columns": [0, 15]}]
WITH_LOG = "means: [load, emissivity, register, centreline, log, average]"


def noisy_ramp(count):
    """Frames at 6 Hz that start at 30 C and cool by 1 K/s."""
    noise = np.random.default_rng(0).normal(0, 0.03, (count, 12, 16))
    return 30 - np.arange(count)[:, None, None] / 6 + noise


def write(folder, frames, rois=SPANS, **settings):
    (folder / "frames").mkdir()
    for number, frame in enumerate(frames):
        np.savetxt(folder / "frames" / f"Rec_{number}.csv", frame, "%.3f", ",")
    described = {"pipeline": "surface", "rois": rois, "frames": {"rate_hz": 6, **settings}}
    (folder / "session.yaml").write_text(yaml.safe_dump(described))
    return folder


def run_with_log(folder, times_s):
    rows = "".join(f"{time},10,20,12\n" for time in times_s)
    (folder / "log.csv").write_text("time_s,cold_in_C,cold_out_C,flow_lpm\n" + rows)
    (folder / "pipelines.yaml").write_text(WITH_LOG)
    return irpipe.run(folder, pipeline="means", pipelines=folder / "pipelines.yaml")


def test_the_real_freeze_is_left_out_and_the_rest_is_plain_numpy(samples, tmp_path):
    folder = samples / "frozen_sequence"
    spans = [{"row": 140, "columns": [100, 160]}, {"row": 20, "columns": [0, 383]}]
    results = irpipe.run(write(tmp_path, [], spans, path=str(folder)))
    files = sorted(folder.glob("*.csv"), key=lambda file: (len(file.name), file.name))
    frames = np.array([np.loadtxt(file, delimiter=",") for file in files])
    expected = np.column_stack([frames[:, 140, 100:161].mean(axis=1), frames[:, 20].mean(axis=1)])
    # The files' own description has frames 86 to 107 identical.
    repeats = (results["frame_number"].values > 86) & (results["frame_number"].values <= 107)
    expected[repeats] = np.nan
    assert repeats.sum() == 21
    assert_allclose(results["surface_C"], expected, atol=1e-4)
    assert any("frozen for 21 frames (numbered 87 to 107" in text for text in results.warnings)


@pytest.mark.parametrize("chunk_frames", [1, 4, 30])
def test_a_freeze_keeps_its_first_picture_across_chunks(tmp_path, chunk_frames):
    frames = noisy_ramp(20)
    frames[7:14] = frames[6]
    results = irpipe.run(write(tmp_path, frames), chunk_frames=chunk_frames)
    assert np.flatnonzero(results["frame_quality"] == Quality.FROZEN).tolist() == [*range(7, 14)]
    assert np.flatnonzero(np.isnan(results["surface_C"][:, 0])).tolist() == [*range(7, 14)]


def test_a_freeze_is_seen_in_an_export_rounded_to_a_tenth(tmp_path):
    frames = noisy_ramp(12).round(1)
    frames[5:8] = frames[4]
    assert (irpipe.run(write(tmp_path, frames))["frame_quality"] == Quality.FROZEN).sum() == 3


@pytest.mark.parametrize("picture", [np.full((12, 16), 40.0), 20 + np.indices((12, 16)).sum(0) / 7])
def test_pictures_without_noise_may_repeat(tmp_path, picture):
    results = irpipe.run(write(tmp_path, [picture] * 4 + [picture + 1] * 2))
    assert results.warnings == []
    assert np.isfinite(results["surface_C"]).all()


def test_copies_of_one_noisy_picture_are_kept_with_a_warning(tmp_path):
    results = irpipe.run(write(tmp_path, [noisy_ramp(1)[0]] * 4))
    assert np.isfinite(results["surface_C"]).all()
    assert "Every frame holds the same picture" in results.warnings[0]


def test_unreadable_frames_are_named_and_the_rest_are_used(tmp_path):
    write(tmp_path, noisy_ramp(30), start_s=7 / 12)
    (tmp_path / "frames" / "Rec_12.csv").write_text("")
    cut = tmp_path / "frames" / "Rec_13.csv"
    cut.write_bytes(cut.read_bytes()[:500])
    results = run_with_log(tmp_path, [1, 2, 3, 4, 5])
    [warning] = results.warnings
    assert "2 frames" in warning and "Rec_12.csv" in warning and "Rec_13.csv" in warning
    assert results["frames_used"][:, 0].values.tolist() == [6, 6, 4, 6, 6]
    # The plain mean of the four that are left would be 0.17 K low.
    assert_allclose(results["surface_C"][:, 1], 30 + 7 / 12 - np.arange(1, 6), atol=0.02)


def test_too_few_readable_frames_are_refused(tmp_path):
    write(tmp_path, noisy_ramp(10))
    for number in range(4, 10):
        (tmp_path / "frames" / f"Rec_{number}.csv").write_text("")
    with pytest.raises(irpipe.InputError, match=r"Rec_4\.csv.*empty.*6 of 10 frames"):
        irpipe.run(tmp_path)


def test_windows_with_no_good_frame_are_empty_and_warned_about(tmp_path):
    frames = noisy_ramp(30)
    frames[12:18] = frames[11]
    results = run_with_log(write(tmp_path, frames, start_s=7 / 12), range(1, 9))
    assert np.flatnonzero(np.isnan(results["surface_C"][:, 0])).tolist() == [2, 5, 6, 7]
    assert np.isnan(results["centreline_C"][2]).all() and not results["frames_used"][2].any()
    assert "empty at 3 log times (6 to 8 s)" in results.warnings[1]
    assert "at 1 log time (3 s)" in results.warnings[2]


def test_frames_and_a_log_that_do_not_overlap_are_refused(tmp_path):
    write(tmp_path, noisy_ramp(12), start_s=500)
    with pytest.raises(irpipe.InputError, match=r"500.0 to 501.8 s.*do not overlap.*start_s"):
        run_with_log(tmp_path, [1, 2, 3])

import numpy as np
import pandas as pd
import pytest
import yaml
from flir_files import celsius, noisy_counts, sequence
from numpy.testing import assert_allclose

import irpipe
from irpipe import InputError
from irpipe.engine.cubes import correction_to, unchanged
from irpipe.engine.job import Job
from irpipe.engine.pipeline import load_pipeline
from irpipe.engine.reduction import sample_frames
from irpipe.engine.run import run_stages
from irpipe.settings.session import open_session

BLACK = {"emissivity": 1}
PAINT = {"emissivity": 0.95, "reflected_C": 20}


def corrected(folder, values=(40.0,), stages=("load", "emissivity"), **settings):
    """The data and the job after the stages, on three frames with these values in every row."""
    if not list(folder.glob("frames/*")):
        (folder / "frames").mkdir()
        for number in range(3):
            pixels = np.tile(np.repeat(values, 4), (4, 1))
            np.savetxt(folder / f"frames/{number}.csv", pixels, "%.3f", ",")
    (folder / "session.yaml").write_text(yaml.safe_dump({"frames": {"rate_hz": 10}} | settings))
    (folder / "own.yaml").write_text(yaml.safe_dump({"own": list(stages)}))
    job = Job(open_session(folder))
    return run_stages(load_pipeline("own", "test", folder / "own.yaml"), job), job


def with_sequence(folder, **camera):
    (folder / "frames").mkdir()
    (folder / "frames/rec.seq").write_bytes(b"".join(sequence(2, **camera)))
    return folder


def test_the_worked_example_stays_lazy_and_is_handed_on(tmp_path):
    data, job = corrected(tmp_path, camera=BLACK, surface=PAINT)
    assert data.temperature_C.chunks and data.temperature_C.dtype == np.float32
    assert_allclose(data.temperature_C, 40.96, atol=0.005)
    assert_allclose(data.exported_C, 40)
    assert correction_to(data.temperature_C, job.recording) not in (None, unchanged)
    assert (sample_frames(data, job, [1]) == data.temperature_C.values[1]).all()
    assert (data.camera_emissivity, data.applied_emissivity, data.applied_reflected_C) == (
        1,
        0.95,
        20,
    )
    assert job.warnings == []


def test_equal_settings_change_nothing(tmp_path):
    data, job = corrected(tmp_path, (21.337, 40.001), camera=PAINT, surface=PAINT)
    assert (data.temperature_C == data.exported_C).all()
    assert correction_to(data.temperature_C, job.recording) is unchanged and job.warnings == []


def test_with_no_settings_the_verdict_says_that_nothing_was_corrected(tmp_path):
    data, job = corrected(tmp_path)
    assert_allclose(data.temperature_C, 40)
    assert [(check.name, check.passed) for check in job.checks] == [("Emissivity", None)]
    assert job.warnings == []


def test_an_unknown_export_emissivity_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"session\.yaml.*camera\.emissivity"):
        corrected(tmp_path, surface=PAINT)


def test_only_the_unknown_settings_that_matter_are_warned_about(tmp_path):
    data, job = corrected(tmp_path, camera=BLACK, surface={"emissivity": 0.95})
    assert_allclose(data.temperature_C, 40.96, atol=0.005)
    [warning] = job.warnings
    assert "factory values: reflected_C 20." in warning

    _, job = corrected(tmp_path, camera=PAINT, surface={"distance_m": 3, "air_C": 25})
    [warning] = job.warnings
    assert "factory values: distance_m 1, humidity_percent 50, air_C 20." in warning


def test_a_window_is_corrected_for(tmp_path):
    camera = BLACK | {"window_transmission": 1, "distance_m": 0}
    surface = {"window_transmission": 0.95, "window_C": 20}
    data, job = corrected(tmp_path, camera=camera, surface=surface)
    # A window that passes 0.95 at 20 C is the worked example's surface over again.
    assert_allclose(data.temperature_C, 40.96, atol=0.005)
    assert job.warnings == []


def test_bare_metal_leaves_cold_pixels_empty_and_says_so(tmp_path):
    data, job = corrected(tmp_path, (10, 30), camera=PAINT, surface={"emissivity": 0.065})
    assert np.isnan(data.temperature_C[0, 0, [0, -1]].values).tolist() == [True, False]
    assert "left empty" in job.warnings[0]


def test_raw_counts_are_corrected_as_if_the_camera_had_been_set_right(tmp_path):
    surface = {"emissivity": 0.862, "reflected_C": 22, "distance_m": 0, "window_transmission": 1}
    with_sequence(tmp_path, distance_m=30, window_transmission=0.8, reflected_C=5)
    data, job = corrected(tmp_path, surface=surface)
    expected = celsius(noisy_counts(), emissivity=0.862, reflected_C=22)
    # Two conversions in float32.
    assert_allclose(data.temperature_C[0], expected, atol=5e-4)
    assert job.warnings == []


@pytest.mark.parametrize(("surface", "emissivity"), [({}, 0.8), ({"emissivity": 0.9}, 0.9)])
def test_a_wrong_camera_section_cannot_spoil_raw_counts(tmp_path, surface, emissivity):
    data, job = corrected(with_sequence(tmp_path), camera={"emissivity": 0.8}, surface=surface)
    assert_allclose(
        data.temperature_C[0], celsius(noisy_counts(), emissivity=emissivity), atol=5e-4
    )
    [warning] = job.warnings
    assert "emissivity 0.8 (the files say 0.95)" in warning


def test_session_yaml_overrides_an_exports_header_with_a_warning(tmp_path):
    (tmp_path / "frames").mkdir()
    header = "Parameters:,Emissivity:,0.97\n,Refl. temp.:,20 °C\n\nFrame 1"
    (tmp_path / "frames/1.csv").write_text(header + ",40.0,40.0,40.0,40.0\n" * 4, "utf-8")
    data, job = corrected(tmp_path, surface={"emissivity": 0.97})
    assert (data.temperature_C == 40).all() and job.warnings == []
    data, job = corrected(tmp_path, camera=BLACK, surface=PAINT)
    assert_allclose(data.temperature_C, 40.96, atol=0.005)
    assert "emissivity 1 (the files say 0.97)" in job.warnings[0]


def test_a_users_earlier_stage_is_not_bypassed(tmp_path):
    @irpipe.stage("ten_warmer", needs=("temperature_C",))
    def ten_warmer(data, job):
        return data.assign(temperature_C=data.temperature_C + 10)

    stages = ("load", "ten_warmer", "emissivity")
    data, job = corrected(tmp_path, (30.0,), stages, camera=BLACK, surface=PAINT)
    assert_allclose(sample_frames(data, job, [0]), 40.96, atol=0.005)


@pytest.mark.parametrize(
    ("surface", "cause"),
    [
        ({"emissivity": 1.3}, "surface.emissivity is 1.3"),
        ({"humidity_percent": 0.5}, "Write 50"),
        ({"distance_m": 9000, "air_C": 45, "humidity_percent": 100}, "no radiation"),
    ],
)
def test_impossible_settings_are_refused(tmp_path, surface, cause):
    with pytest.raises(InputError, match=cause):
        corrected(tmp_path, camera=PAINT, surface=surface)


def test_the_stage_reproduces_the_vendors_other_emissivity(tmp_path, samples):
    table = pd.read_csv(samples / "vendor_radiometry.csv")
    camera = {"emissivity": 0.96, "reflected_C": 20}
    data, _ = corrected(tmp_path, table.baseline_C, camera=camera, surface={"emissivity": 0.9})
    # Both of the vendor's columns are rounded to 0.1 K.
    assert_allclose(data.temperature_C[0, 0, ::4], table.emissivity_090_C, atol=0.10)

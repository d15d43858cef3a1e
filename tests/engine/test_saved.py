"""Measurements are made once, and a run that reuses them equals one that reads every frame."""

import errno
import json
import os
import random
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from command_line import contents, irpipe_command, tiny_session
from setting_changes import ENDS, TUBE, filmed

import irpipe
from irpipe.engine import recording, saved
from irpipe.engine.job import Job
from irpipe.readers.frames.recording import FailedRead


@pytest.fixture
def openings(monkeypatch):
    """Grows by one whenever a recording is opened, without which no frame can be read."""
    calls, real = [], recording.open_recording

    def counted(*arguments, **options):
        opened = real(*arguments, **options)
        calls.append(opened)
        return opened

    monkeypatch.setattr(recording, "open_recording", counted)
    return calls


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "session"
    filmed(folder)
    return folder


@pytest.fixture
def session(original, tmp_path):
    return shutil.copytree(original, tmp_path / "session")


def surface_C(session):
    return pd.read_csv(session / "results" / "coil_sets.csv")["surface_C"].tolist()


@pytest.mark.parametrize(
    "change",
    [
        "description=Another day",
        "fluid=MEG-30%",
        "accuracy.camera_K=1",
        "exchanger.exchanges_with=room",
        "exchanger.material=brass",
        "log.constants.room_C=25",
        "calibration=none",
    ],
)
def test_what_does_not_shape_the_measurements_reads_no_frame(session, openings, change):
    assert irpipe_command("run", session, "--no-report").status == 0
    # As a new process would find it.
    saved.forget()
    ran = irpipe_command("run", session, "--no-report", "--set", change)
    assert ran.status == 0 and "Skipped" not in ran.out
    assert len(openings) == 1
    reused = contents(session / "results")
    irpipe_command("run", session, "--no-report", "--set", change, "--force")
    assert len(openings) == 2
    forced = contents(session / "results")
    assert all(reused[name] == forced[name] for name in forced if name[0] != ".")


def test_another_log_reads_no_frame(session, openings):
    before = irpipe.run(session)
    log = pd.read_csv(session / "log.csv")
    log.assign(flow_lpm=2 * log["flow_lpm"]).to_csv(session / "other.csv", index=False)
    after = irpipe.run(session, settings={"log.path": "other.csv"})
    assert len(openings) == 1
    assert after["flow_lpm"].max() == pytest.approx(2 * before["flow_lpm"].max())


def test_python_reuses_them_from_memory_and_writes_nothing(session, openings):
    files = set(session.rglob("*"))
    first = irpipe.run(session)
    expected = first.copy(deep=True)
    # What the user does to one result must not reach the next.
    first["frame_surface_C"].values[:] = 0
    xr.testing.assert_identical(irpipe.run(session), expected)
    assert len(openings) == 1 and set(session.rglob("*")) == files
    irpipe.run(session, force=True)
    assert len(openings) == 2


_PATH = {"inlet": None, "outlet": None, "path": [ENDS["inlet"], ENDS["outlet"]]}
_CHOICES = {
    "description": ["one", "two"],
    "fluid": ["MEG-30%", {"density_kg_m3": 1100}],
    "accuracy.camera_K": [0.5],
    "calibration": ["none", "thermocouples"],
    "log.constants.room_C": [18, 25],
    "log.step_s": [4],
    "frames.start_s": [0, 2.5, "auto"],
    "frames.rate_hz": [1.01],
    "camera.reflected_C": [30],
    "surface.emissivity": [0.7, 0.9],
    "exchanger.exchanges_with": ["room"],
    "exchanger.sets": [7, 10],
    "exchanger.set_length_mm": [60],
    "exchanger.tube_width_mm": [12],
    "exchanger.wall_mm": [1.0],
    "rois": [{"inlet": [20, 19.5]}, _PATH, _PATH | {"snap": False}, _PATH | {"width_px": 3}],
    "regions.a": [{"box": [20, 15, 40, 25]}, {"box": [20, 15, 40, 25], "emissivity": 0.5}],
    "tracking.follow": [False],
    "tracking.obstruction": [False],
    "tracking.max_rate_K_s": [1e-3],
    "pipeline": ["surface", "published"],
}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))]
)
def test_a_reused_run_equals_a_forced_one_as_settings_change_at_random(session, openings, seed):
    chance, settings, reused = random.Random(seed), {}, 0
    irpipe.run(session)
    for key in chance.sample(sorted(_CHOICES), 8 if seed == 0 else len(_CHOICES)):
        changed = settings | {key: chance.choice(_CHOICES[key])}
        before = len(openings)
        try:
            results = irpipe.run(session, settings=changed)
        except irpipe.InputError as refusal:
            with pytest.raises(irpipe.InputError) as forced:
                irpipe.run(session, settings=changed, force=True)
            assert str(forced.value) == str(refusal)
            continue
        if len(openings) == before:
            reused += 1
            xr.testing.assert_identical(results, irpipe.run(session, settings=changed, force=True))
        # Another pipeline would leave most of the later keys with nothing to do.
        settings = changed if key != "pipeline" else settings
    assert reused >= 2


@pytest.mark.parametrize(
    "spoil",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        # One bit of a temperature, which only a checksum can show.
        lambda content: content.replace(np.float32(21).tobytes(), np.float32(21.5).tobytes()),
    ],
)
def test_a_damaged_store_is_made_again_in_silence(tmp_path, openings, spoil):
    session = tiny_session(tmp_path)
    first = irpipe_command("run", session)
    store = session / "results" / saved.FILE_NAME
    spoilt = spoil(store.read_bytes())
    assert spoilt != store.read_bytes()
    store.write_bytes(spoilt)
    saved.forget()
    again = irpipe_command("run", session, "--set", "description=again")
    assert (again.status, again.err, len(openings)) == (0, first.err, 2)
    assert surface_C(session) == [20, 21, 22, 23]
    saved.forget()
    irpipe_command("run", session)
    assert len(openings) == 2


def test_a_frame_that_changes_comes_or_goes_is_measured(tmp_path):
    session = tiny_session(tmp_path, frames=8)
    frame = session / "frames" / "f_7.csv"

    def last():
        return float(irpipe.run(session)["surface_C"][-1, 0])

    assert last() == 27
    frame.write_text(frame.read_text().replace("27.00", "27.50"))
    os.utime(frame, ns=(0, frame.stat().st_mtime_ns + 10**9))
    assert last() == 27.5
    (session / "frames" / "f_8.csv").write_text(frame.read_text().replace("27.50", "28.00"))
    assert last() == 28
    (session / "frames" / "f_8.csv").unlink()
    assert last() == 27.5


def test_a_file_beside_the_frames_is_reported_without_a_second_pass(tmp_path, monkeypatch):
    session = tiny_session(tmp_path)
    irpipe.run(session)
    (session / "frames" / "notes.md").write_text("Filmed after lunch.")
    with monkeypatch.context() as patch:
        patch.delattr("irpipe.engine.reduction._one_pass")
        reused = irpipe.run(session)
    assert "notes.md" in reused.attrs["readings"]
    xr.testing.assert_identical(reused, irpipe.run(session, force=True))


def test_two_sessions_with_like_files_never_share_measurements(tmp_path):
    a, b = tiny_session(tmp_path / "a", 20), tiny_session(tmp_path / "b", 30)
    for frame in (*a.glob("frames/*"), *b.glob("frames/*")):
        os.utime(frame, (1e9, 1e9))
    irpipe.run(a, out=tmp_path / "out")
    assert irpipe.run(b, out=tmp_path / "out")["surface_C"][0, 0] == 30


def test_a_later_stage_of_ones_own_still_gets_the_cubes(tmp_path):
    @irpipe.stage("corner")
    def corner(data, job):
        return data.assign(corner_C=float(data["temperature_C"].isel(frame=2, y=0, x=0)))

    session = tiny_session(tmp_path)
    (tmp_path / "own.yaml").write_text("own: [load, emissivity, register, centreline, corner]")
    runs = [irpipe.run(session, pipeline="own", pipelines=tmp_path / "own.yaml") for _ in "12"]
    assert runs[1]["corner_C"] == 22
    xr.testing.assert_identical(*runs)


def test_a_read_that_failed_is_tried_again_but_a_damaged_file_is_not(tmp_path, monkeypatch):
    session = tiny_session(tmp_path, frames=8)
    real = Job.recording.func

    def losing_a_frame(job):
        opened = real(job)

        def reader_for(indices):
            def read():
                pixels, problems = opened.reader_for(indices)()
                if 5 in indices:
                    pixels[list(indices).index(5)] = np.nan
                    problems[list(indices).index(5)] = FailedRead(os.strerror(errno.EIO))
                return pixels, problems

            return read

        job.recording = type(opened)(**vars(opened) | {"reader_for": reader_for})
        return job.recording

    with monkeypatch.context() as patch:
        patch.setattr(Job.recording, "func", losing_a_frame)
        assert irpipe_command("run", session).status == 0
    assert 25 not in surface_C(session)
    assert "Skipped" not in irpipe_command("run", session).out
    assert surface_C(session) == list(range(20, 28))
    (session / "frames" / "f_5.csv").write_text("25,25\n")
    assert "f_5.csv" in irpipe_command("run", session).err
    assert "Skipped" in irpipe_command("run", session).out


def test_replacing_another_sessions_results_names_it(tmp_path):
    a, b, out = tiny_session(tmp_path / "a"), tiny_session(tmp_path / "b", 30), tmp_path / "out"
    assert "another session" not in irpipe_command("run", a, "--out", out).err
    ran = irpipe_command("run", b, "--out", out, "--quiet")
    assert ran.status == 0 and f"another session, {a.resolve()}," in ran.err
    assert pd.read_csv(out / "coil_sets.csv")["surface_C"][0] == 30
    assert "another session" not in str(json.loads((out / "summary.json").read_bytes()))
    with pytest.warns(irpipe.IrpipeWarning, match="another session"):
        irpipe.run(a, out=out)


def test_a_session_that_was_moved_replaces_its_own_results_in_silence(tmp_path):
    irpipe_command("run", tiny_session(tmp_path / "a"))
    moved = (tmp_path / "a").rename(tmp_path / "b")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*another session")
        assert irpipe.run(moved, out=moved / "results")["surface_C"][0, 0] == 20


def test_distances_come_with_the_centreline_and_follow_the_length(session, openings):
    for length_mm in (5000, 7000):
        tube = {"exchanger": TUBE | {"length_mm": length_mm}, "rois": _PATH}
        data = irpipe.run(session, settings=tube, until="centreline")
        np.testing.assert_allclose(data["position_mm"], data["position"] * length_mm / TUBE["sets"])
    irpipe.run(session, settings=tube | {"exchanger.length_mm": 6000})
    # Once for each run that returns the cubes, and never for the last.
    assert len(openings) == 2

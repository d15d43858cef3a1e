import re
import shutil

import numpy as np
import pandas as pd
import pytest
from flir_files import jpeg, sequence
from systems import ODD_FILE_NAME

import irpipe
from irpipe import InputError
from irpipe.cli.init import init_session
from irpipe.engine.job import Job
from irpipe.engine.pack import pack_session
from irpipe.settings.session import open_session

LOG = "Time (s),Tci,Tco,LPM\n" + "".join(f"{t},10.1,{22 - t / 9:.2f},12\n" for t in range(9))


def write_frames(folder, name="Rec_{}.csv", level=21.5):
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(3):
        np.savetxt(folder / name.format(number), level + np.eye(6, 8), "%.2f", ",")


def started(folder):
    """The settings as written, and what init said that it found and could not know."""
    report = init_session(folder)
    assert report.path == folder / "session.yaml"
    return open_session(folder).settings, " ".join(report.found), " ".join(report.unknown)


def uncommented(folder):
    file = folder / "session.yaml"
    file.write_text(re.sub(r"(?m)^( *)# (\w+: )", r"\1\2", file.read_text("utf-8")), "utf-8")
    return open_session(folder).settings


def test_frames_and_a_log_with_nothing_made_up(tmp_path):
    write_frames(tmp_path / "export")
    (tmp_path / "run 7.csv").write_text(LOG)
    settings, found, unknown = started(tmp_path)
    assert (settings.pipeline, settings.frames.path) == ("thermography", "export")
    assert settings.log.path == "run 7.csv"
    assert settings.exchanger is settings.frames.rate_hz is None
    assert settings.camera.emissivity is settings.surface.emissivity is None
    assert "3 frames of 8 x 6" in found and "cold_in_C from 'Tci'" in found
    assert all(key in unknown for key in ("exchanger", "rate_hz", "units", "camera", "surface"))
    with pytest.raises(InputError):
        irpipe.run(tmp_path)
    filled = uncommented(tmp_path)
    assert filled.exchanger.sets and filled.frames.rate_hz and filled.surface.emissivity


def test_what_a_sequence_carries_is_not_asked_for(tmp_path):
    (tmp_path / "rec.seq").write_bytes(b"".join(sequence(4, emissivity=0.9)))
    (tmp_path / "thumbnail.jpg").write_bytes(jpeg())
    settings, found, unknown = started(tmp_path)
    assert (settings.pipeline, settings.frames.path) == ("surface", "rec.seq")
    assert "10 Hz" in found and "emissivity 0.9," in found
    assert not any(key in unknown for key in ("rate_hz", "units", "camera"))
    assert irpipe.run(tmp_path, until="emissivity").temperature_C.shape == (4, 24, 32)


def test_a_log_alone_runs_as_written(tmp_path, fixtures):
    log = pd.read_csv(fixtures / "published/dwhr/sensor_log.csv").query("run == 'R4-36_12lpm'")
    log.to_csv(tmp_path / "waterloo.csv", index=False)
    assert started(tmp_path)[0].pipeline == "sensors"
    assert "q_steady_kW" in irpipe.run(tmp_path)


@pytest.mark.parametrize("rig", ["storage", "shell_and_tube", "evaporator"])
def test_a_logs_columns_show_its_rig(tmp_path, fixtures, rig):
    shutil.copy(fixtures / f"published/other_rigs/{rig}.csv", tmp_path / "data.csv")
    settings, _, _ = started(tmp_path)
    assert settings.pipeline == rig.replace("_", "-")
    assert settings.exchanger is settings.refrigerant is None
    assert uncommented(tmp_path) != settings


def test_a_missing_column_is_asked_for(tmp_path):
    (tmp_path / "log.csv").write_text(LOG.replace("Tco", "Probe B"))
    settings, _, unknown = started(tmp_path)
    assert settings.pipeline == "sensors"
    assert "cold_out_C" in unknown and "Probe B" in (tmp_path / "session.yaml").read_text()
    assert list(uncommented(tmp_path).log.columns) == ["cold_out_C"]


def test_kelvin_is_pointed_out_but_not_assumed(tmp_path):
    write_frames(tmp_path / "frames", level=295.15)
    settings, _, unknown = started(tmp_path)
    assert settings.frames.units is None and "kelvin" in unknown


def test_of_two_recordings_or_logs_neither_is_chosen(tmp_path):
    write_frames(tmp_path / "frames")
    write_frames(tmp_path / "camera/second try")
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(LOG)
    _, _, unknown = started(tmp_path)
    assert all(name in unknown for name in ("frames", "camera/second try", "a.csv", "b.csv"))
    with pytest.raises(InputError, match="choose-one"):
        irpipe.run(tmp_path)


def test_frames_loose_in_the_folder_beside_their_log(tmp_path):
    write_frames(tmp_path, "Rec [a]_{}.csv")
    (tmp_path / "log.csv").write_text(LOG)
    assert started(tmp_path)[0].pipeline == "thermography"
    assert len(Job(open_session(tmp_path)).recording) == 3


def test_a_packed_cube_is_used_only_once_its_frames_are_gone(tmp_path):
    write_frames(tmp_path / "frames")
    started(tmp_path)
    pack_session(open_session(tmp_path))
    for expected in ("frames", "frames.h5"):
        (tmp_path / "session.yaml").unlink()
        assert started(tmp_path)[0].frames.path == expected
        shutil.rmtree(tmp_path / "frames", ignore_errors=True)


@pytest.mark.parametrize(
    "name",
    [
        "no",
        "1e3",
        "010",
        "it's #c",
        "Файл\xa0🔥",
        *(
            pytest.param(name, marks=ODD_FILE_NAME)
            for name in ("a: b #c", 'it\'s "x"', "two\nlines: 1", "*a", "a\\b", " a ")
        ),
    ],
)
def test_odd_names_stay_text(tmp_path, name):
    write_frames(tmp_path / name)
    (tmp_path / f"{name}.csv").write_text(LOG)
    settings, _, _ = started(tmp_path)
    assert (settings.frames.path, settings.log.path) == (name, f"{name}.csv")


@pytest.mark.parametrize("name", ["session.yaml", "Session.YML"])
def test_nothing_is_overwritten(tmp_path, name):
    write_frames(tmp_path / "frames")
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        init_session(tmp_path)
    assert [file.read_text() for file in tmp_path.glob("*.*")] == ["mine"]


def test_a_folder_with_nothing_to_read_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("Ran it twice.")
    for folder in (tmp_path, tmp_path / "absent", tmp_path / "notes.txt"):
        with pytest.raises(InputError, match=folder.name):
            init_session(folder)
    assert not (tmp_path / "session.yaml").exists()


def test_thermocouples_with_no_place_are_pointed_out(tmp_path):
    (tmp_path / "log.csv").write_text(LOG.replace("LPM", "LPM,T1,T2").replace(",12\n", ",12,9,9\n"))
    assert "T1 to T2" in started(tmp_path)[2]


def test_numbered_channels_are_written_out_to_be_named(tmp_path):
    (tmp_path / "scan.csv").write_text(LOG.replace("Tci,Tco,LPM", "101 (C),102 (C),103 (lpm)"))
    assert "3 channels to be named" in started(tmp_path)[1]
    file = tmp_path / "session.yaml"
    text = file.read_text()
    for heading in re.findall(r'#   ("10.*")', text):
        text = re.sub(r"# (\w+): its heading", rf"\1: {heading}", text, count=1)
    file.write_text(text)
    assert irpipe.run(tmp_path, until="log").flow_lpm[0] == 12


def test_one_series_beside_frames_makes_no_heat_balance(tmp_path):
    write_frames(tmp_path / "frames")
    (tmp_path / "centre.txt").write_text("".join(f"{t} {20 + t / 9:.2f}\n" for t in range(9)))
    settings, found, _ = started(tmp_path)
    assert settings.pipeline == "surface" and "centre.txt has too few" in found


def test_the_examples_for_a_tube_are_valid_settings(tmp_path):
    write_frames(tmp_path / "frames")
    started(tmp_path)
    file = tmp_path / "session.yaml"
    text = re.sub(r"(?m)^#   (exchanger|log| +material)", r"\1", file.read_text())
    text = re.sub(r"(?m)^  #   (?=\w+: \{)", "  ", text)
    file.write_text(text.replace("#   rois: {path", "rois: {path"))
    settings = open_session(tmp_path).settings
    assert (settings.exchanger.kind, len(settings.regions)) == ("tube", 3)
    assert settings.rois.path and settings.log.constants

"""Finding a session's recording among its other files, and the `load` stage."""

import shutil

import pytest
from frame_files import (
    assert_frames,
    labelled_rows,
    opened,
    plain,
    scene,
    text,
    write,
    write_series,
)

import irpipe
from irpipe import InputError
from irpipe.engine.pack import pack_session
from irpipe.readers.frames import series as frames
from irpipe.readers.frames.formats import find_recordings
from irpipe.settings.session import open_session

LOG = "time_s,Tci,Tco,LPM\n0,8.1,9.2,12\n1,8.1,9.5,12\n2,8.1,9.9,12\n"
STACK = text([line for n in range(6) for line in labelled_rows(scene(n), f"Frame {n + 1}")])


def add_strays(folder):
    for number in range(6):
        stats = "Statistic [units]\tImage\tBox 1\nMean [C]\t22.1\t25.0\nStd. Dev. [C]\t1.5\t0.2\n"
        write(folder / f"Rec-000018_{number} - Stats.txt", stats)
        write(folder / f"._Rec-000018_{number}.csv", b"\0\5\x16\7")
        write(folder / f"Rec-000018_{number}.jpg", b"\xff\xd8\xff\xe0\0\2\xff\xd9")
    for name in ("log.csv", "logger_1.csv", "logger_2.csv"):
        write(folder / name, LOG)
    write(folder / "background.csv", plain(scene(99)))
    write(folder / "notes.txt", "Run 3, 12 L/min\n")
    write(folder / "Thumbs.db", b"\xd0\xcf")
    (folder / "Rec-000018_77.csv").mkdir()


def loaded(folder, settings="rate_hz: 2"):
    write(folder / "session.yaml", f"frames: {{{settings}}}\n")
    pipelines = write(folder / "pipelines.yaml", "frames: [load]\n")
    return irpipe.run(folder, pipeline="frames", pipelines=pipelines, until="load")


def test_strays_are_passed_over(tmp_path):
    files = write_series(tmp_path)
    add_strays(tmp_path)
    [found] = find_recordings(tmp_path)
    assert (found.selector, found.files) == ("Rec-000018_*.csv", files)
    assert opened(tmp_path)[1] == []


@pytest.mark.parametrize(
    "other", ["Rec-000019_{}.csv", "Rec-000018_{} - Copy.csv", "x[1]{}.csv", "Rec-000018_{}.txt"]
)
def test_two_recordings_are_refused_and_each_selector_chooses_one(tmp_path, other):
    write_series(tmp_path / "frames")
    write_series(tmp_path / "frames", range(6, 9), other)
    with pytest.raises(
        InputError, match=r'2 recordings.*frames\.path.*"frames/Rec-000018_\*\.csv"'
    ):
        loaded(tmp_path)
    selectors = [found.selector for found in find_recordings(tmp_path / "frames")]
    for selector, numbers in zip(selectors, [range(6), range(6, 9)], strict=True):
        data = loaded(tmp_path, f"rate_hz: 2, path: 'frames/{selector}'")
        assert_frames(data.temperature_C, numbers)


@pytest.mark.parametrize(
    ("name", "content"),
    [("Rec-000019_0.csv", plain(scene())), ("all.csv", STACK), ("Rec-000018.seq", b"FFF\0")],
    ids=["one frame", "stack", "seq"],
)
def test_one_file_can_be_a_second_recording(tmp_path, name, content):
    write_series(tmp_path)
    write(tmp_path / name, content)
    with pytest.raises(InputError, match=f"2 recordings.*{name}"):
        irpipe.open_frames(tmp_path)


def test_two_files_with_one_number_are_refused(tmp_path):
    write_series(tmp_path)
    write(tmp_path / "Rec-000018_03.csv", plain(scene()))
    with pytest.raises(InputError, match="same frame number"):
        irpipe.open_frames(tmp_path)


def test_too_many_frames_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "MAX_FRAMES", 5)
    write_series(tmp_path)
    with pytest.raises(InputError, match="over 5 frames"):
        irpipe.open_frames(tmp_path)


@pytest.mark.parametrize("place", ["frames", "Frames", "."])
@pytest.mark.parametrize("stacked", [False, True])
def test_a_session_finds_its_recording_unaided(tmp_path, place, stacked):
    write(tmp_path / place / "all.csv", STACK) if stacked else write_series(tmp_path / place)
    add_strays(tmp_path / place)
    data = loaded(tmp_path, "rate_hz: 2, start_s: 10")
    assert data.temperature_C.data is data.exported_C.data
    assert_frames(data.temperature_C, range(6))
    assert data.time.values.tolist() == [10, 10.5, 11, 11.5, 12, 12.5]
    assert list(data.attrs["warnings"]) == []


@pytest.mark.parametrize("path", ["", ", path: frames", ", path: 'frames/Rec*.csv'"])
@pytest.mark.parametrize("keep_folder", [False, True])
def test_the_packed_cube_stands_in_for_frames_that_are_gone(tmp_path, path, keep_folder):
    files = write_series(tmp_path / "frames")
    loaded(tmp_path, "rate_hz: 2" + path)
    pack_session(open_session(tmp_path))
    write(files[0], plain(scene(50)))
    assert_frames(loaded(tmp_path, "rate_hz: 2" + path).temperature_C[:1], [50])
    shutil.rmtree(tmp_path / "frames")
    if keep_folder:
        write(tmp_path / "frames/Rec-000018_0 - Stats.txt", "Mean\t22\n")
    assert_frames(loaded(tmp_path, "rate_hz: 2" + path).temperature_C, range(6))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("", "frames.rate_hz is missing"),
        ("rate_hz: 0", "frames.rate_hz is 0"),
        ("rate_hz: 2, units: R", "frames.units is 'R'"),
        ("rate_hz: 2, start_s: soon", "frames.start_s is 'soon'"),
        ("rate_hz: 2, path: films", "films: no such file or folder"),
        ("rate_hz: 2, path: 'frames/IR*'", r"no frames match IR\*"),
        ("rate_hz: 2, units: K", "colder than a thermal camera"),
    ],
)
def test_wrong_settings_are_refused(tmp_path, settings, cause):
    write_series(tmp_path / "frames")
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, settings)


def test_a_session_with_only_a_log_has_no_frames(tmp_path):
    write(tmp_path / "run_12.csv", LOG)
    (tmp_path / "frames").mkdir()
    with pytest.raises(InputError, match="no frames found"):
        loaded(tmp_path)

"""Recordings of many CSV frames: their order, their times, and damage to some of them."""

import pickle
from datetime import datetime, timedelta

import dask
import numpy as np
import pytest
from frame_files import (
    assert_frames,
    flir_tools,
    opened,
    plain,
    research_ir,
    rows,
    scene,
    text,
    write,
    write_series,
)

from irpipe import InputError, open_frames
from irpipe.readers.frames.formats import open_recording


def test_frames_come_lazily_in_numeric_order(tmp_path):
    write_series(tmp_path, range(130))
    cube = open_frames(tmp_path, rate_hz=4)
    assert (cube.dims, cube.dtype, cube.chunks[0]) == (("time", "y", "x"), "f4", (64, 64, 2))
    assert len(cube.data.dask) == 3
    assert np.array_equal(cube.time, np.arange(130) / 4)
    write(tmp_path / "Rec-000018_0.csv", plain(scene(500)))
    for loaded in (cube.values, cube.compute(), pickle.loads(pickle.dumps(cube)).values):
        assert_frames(loaded, [500, *range(1, 130)])
    with dask.config.set(scheduler="synchronous"):
        assert_frames(cube.values[1:], range(1, 130))


def test_a_cube_that_was_assigned_to_keeps_the_change(tmp_path):
    write_series(tmp_path)
    cube = open_frames(tmp_path)
    cube.data[0] = 5
    assert (cube.values[0] == 5).all()


def test_a_gap_shifts_no_later_time(tmp_path):
    write_series(tmp_path, [871, 872, 875, 876, 878])
    cube, [warning] = opened(tmp_path, rate_hz=2)
    assert cube.time.values.tolist() == [0, 0.5, 2, 2.5, 3.5]
    assert "873 to 874 and 877" in warning
    uncounted = open_frames(tmp_path).time
    assert (uncounted.values.tolist(), uncounted.units) == ([0, 1, 4, 5, 7], "1")


GOOD = plain(scene())
DAMAGE = {
    "empty": "",
    "cut in a row": GOOD[:700],
    "cut after a row": text(rows(scene()[:7])),
    "cut in its last number": GOOD[:-3],
    "cut before its last number": GOOD[:-7],
    "zeros": b"\0" * len(GOOD),
    "a letter": GOOD[:500] + "x" + GOOD[501:],
    "narrower": plain(scene(0, (12, 15))),
    "larger": plain(scene(0, (24, 32))),
    "a row too many": plain(scene(0, (13, 16))),
    "transposed": plain(scene().T),
    "huge": GOOD * 500,
}


@pytest.mark.parametrize("place", [0, 2, 5])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_frame_is_named_and_the_rest_are_used(tmp_path, damage, place):
    bad = write(write_series(tmp_path)[place], DAMAGE[damage])
    cube, [warning] = opened(tmp_path, rate_hz=1)
    assert bad.name in warning
    assert np.isnan(cube[place]).all()
    others = [number for number in range(6) if number != place]
    assert_frames(cube[others], others)


def test_a_cut_last_number_shows_even_where_trailing_zeros_are_dropped(tmp_path):
    files = write_series(tmp_path, form=lambda values: text(rows(values, form="%g")))
    write(files[1], files[1].read_bytes()[:-2])
    assert files[1].name in opened(tmp_path)[1][0]


def test_a_frame_that_vanishes_after_indexing_is_named(tmp_path):
    files = write_series(tmp_path)
    read = open_recording(tmp_path).reader_for([3, 4])
    files[4].unlink()
    assert list(read()[1]) == [1]


def test_a_frame_saved_again_by_a_spreadsheet_is_still_read(tmp_path):
    write(write_series(tmp_path)[0], text(rows(scene(), ";", decimal=",")).encode("utf-16"))
    cube, said = opened(tmp_path)
    assert_frames(cube, range(6))
    assert said == []


def test_only_ragged_frames_are_refused_by_file_and_line(tmp_path):
    write_series(tmp_path, form=lambda values: text([*rows(values[:4]), *rows(values[4:5, 1:])]))
    write(tmp_path / "Rec-000018_0.csv", "")
    with pytest.raises(InputError, match=r"Rec-000018_\d\.csv, line 5: it has 15 values"):
        open_frames(tmp_path)


def test_each_frame_is_converted_from_its_own_unit(tmp_path):
    files = write_series(tmp_path, form=research_ir)
    write(files[0], research_ir(scene(0) + 273.15, unit="Temperature (K)"))
    write(files[3], research_ir(scene(3) * 1.8 + 32, unit="Temperature (F)"))
    write(files[4], research_ir(scene(4), unit="Counts"))
    cube, [warning] = opened(tmp_path)
    assert_frames(cube[[0, 1, 2, 3, 5]], [0, 1, 2, 3, 5])
    assert f"{files[4].name}: it holds counts" in warning


def test_a_frame_with_other_camera_settings_is_left_out(tmp_path):
    files = write_series(tmp_path, form=lambda values: flir_tools(values, room="20 °C"))
    write(files[0], flir_tools(scene(), "0.80", "20 °C"))
    cube, [warning] = opened(tmp_path)
    assert cube.attrs["emissivity"] == 0.97
    assert "emissivity 0.8" in warning
    assert np.isnan(cube[0]).all()


def write_timed(folder, times):
    for number, time in enumerate(times):
        marks = ["Mark = F"] * (number % 3)
        write(folder / f"f_{number}.csv", research_ir(scene(number), time, marks=marks))


@pytest.mark.parametrize("spelling", ["%j:%H:%M:%S.%f", "%H:%M:%S.%f", "%Y-%m-%d %I:%M:%S.%f %p"])
@pytest.mark.parametrize("day", [(2023, 6, 1), (2023, 12, 31), (2024, 12, 31)])
def test_header_times_cross_midnight_and_the_new_year(tmp_path, day, spelling):
    start, seconds = datetime(*day, 23, 59, 59, 500_000), [0, 0.25, 0.5, 0.75, 3]
    write_timed(tmp_path, [(start + timedelta(seconds=s)).strftime(spelling) for s in seconds])
    cube, said = opened(tmp_path)
    assert_frames(cube, range(5))
    assert (cube.time.values.tolist(), said) == (seconds, [])
    assert cube.attrs.get("started") == (start.isoformat() if "%Y" in spelling else None)


def test_a_given_rate_overrides_the_times_only_where_it_disagrees(tmp_path):
    write_timed(tmp_path, [f"9:10:00:{s:06.3f}" for s in (0, 0.25, 0.5, 0.75, 3)])
    cube, [warning] = opened(tmp_path, rate_hz=4)
    assert cube.time.values[-1] == 3 and "up to 2 s from" in warning
    cube, [warning] = opened(tmp_path, rate_hz=8)
    assert cube.time.values[-1] == 0.5
    assert "give 4 Hz" in warning


def test_a_small_correction_of_the_rate_overrides_even_times(tmp_path):
    write_timed(tmp_path, [f"9:10:00:{s:06.3f}" for s in (0, 0.25, 0.5, 0.75, 1)])
    cube, said = opened(tmp_path, rate_hz=4.02)
    assert (cube.time.values[-1], said) == (4 / 4.02, [])


@pytest.mark.parametrize("place", [0, 2, 4, 5])
@pytest.mark.parametrize("wrong", ["rubbish", "9:17:00:00.0", "9:03:00:00.0", "200:10:00:01.0"])
def test_one_wrong_time_moves_no_other(tmp_path, place, wrong):
    times = [f"9:10:00:0{second}.0" for second in range(6)]
    times[place] = wrong
    write_timed(tmp_path, times)
    cube, [warning] = opened(tmp_path)
    assert cube.time.values.tolist() == list(range(6))
    assert f"f_{place}.csv" in warning


def test_times_in_whole_seconds_do_not_time_faster_frames(tmp_path):
    write_timed(tmp_path, [f"10:00:0{number // 3}" for number in range(9)])
    cube, said = opened(tmp_path, rate_hz=3)
    assert (cube.time.values.tolist(), said) == ([number / 3 for number in range(9)], [])


@pytest.mark.parametrize(
    "names",
    [
        ["0", "0.5", "1", "2.5", "10"],
        ["t_3.00s", "t_3.50s", "t_4.00s", "t_5.50s", "t_13.00s"],
        ["coil 0,0", "coil 0,5", "coil 1,0", "coil 2,5", "coil 10,0"],
        [f"ir{1_700_000_000_000 + ms}" for ms in (0, 500, 1000, 2500, 10_000)],
        [f"IR_{t}" for t in ("20231231_235959_000", "20231231_235959_500", "20240101_000000_000")]
        + ["IR_20240101_000001_500", "IR_20240101_000009_000"],
    ],
)
def test_names_that_are_times_give_the_times(tmp_path, names):
    for number, name in enumerate(names):
        write(tmp_path / f"{name}.csv", plain(scene(number)))
    cube, said = opened(tmp_path)
    assert_frames(cube, range(5))
    assert (cube.time.values.tolist(), said) == ([0, 0.5, 1, 2.5, 10], [])


@pytest.mark.parametrize(
    "name",
    [
        "{}.csv",
        "frame_{:04}.CSV",
        "f{}_320x240.txt",
        "Rec_7.{}.csv",
        "run1.{:04}.csv",
        "20240131_120000_{:03}.csv",
        "[a] {}.tsv",
    ],
)
def test_other_names_are_frame_numbers(tmp_path, name):
    write_series(tmp_path, range(12), name)
    cube, said = opened(tmp_path, rate_hz=1)
    assert_frames(cube, range(12))
    assert (cube.time.values.tolist(), said) == (list(range(12)), [])


def test_a_clock_after_the_counter_or_a_stray_decimal_splits_nothing(tmp_path):
    for number in range(12):
        write(tmp_path / f"clock/f{number}_12-00-0{number // 6}.csv", plain(scene(number)))
    write_series(tmp_path / "stray", [*range(12)], "f_{}.csv")
    write(tmp_path / "stray/f_0.95.csv", GOOD)
    for folder in ("clock", "stray"):
        assert_frames(open_frames(tmp_path / folder), range(12))


def test_real_frames_equal_numpys_reading(samples):
    files = sorted((samples / "frozen_sequence").glob("*.csv"))
    cube = open_frames(samples / "frozen_sequence")
    assert cube.frame_number.values.tolist() == list(range(82, 110))
    expected = [np.loadtxt(file, delimiter=",") for file in files[::9]]
    assert np.array_equal(cube.values[::9], np.float32(expected))


@pytest.mark.parametrize("number", [0, 3])
@pytest.mark.parametrize(
    ("scale", "zero", "cause"), [(0, 0, "every pixel is 0"), (1, 273.15, "kelvin"), (600, 0, "raw")]
)
def test_one_frame_that_is_not_celsius_is_left_out(tmp_path, number, scale, zero, cause):
    file = write_series(tmp_path)[number]
    write(file, plain(scene(number) * scale + zero))
    cube, [said] = opened(tmp_path)
    assert file.name in said and cause in said and cube[number].isnull().all()
    assert_frames(cube.dropna("time"), [n for n in range(6) if n != number])


def test_zero_is_a_temperature_among_uniform_frames(tmp_path):
    for level in range(3):
        write(tmp_path / f"{level}.csv", plain(np.full((3, 4), level)))
    cube, said = opened(tmp_path)
    assert cube[:, 0, 0].values.tolist() == [0, 1, 2] and not said


def test_a_folder_with_one_frame_that_is_too_wide_names_the_limit(tmp_path):
    write(tmp_path / "wide.csv", plain(np.full((2, 4097), 20)))
    with pytest.raises(InputError, match=r"wide\.csv.*4096"):
        open_frames(tmp_path)


@pytest.mark.parametrize("name", ["a ({}).csv", "a_{}.csv"])
def test_a_first_frame_with_no_number_is_not_dropped_in_silence(tmp_path, name):
    write(tmp_path / "a.csv", plain(scene(0)))
    write_series(tmp_path, range(1, 5), name)
    cube, [said] = opened(tmp_path, rate_hz=1)
    assert_frames(cube, range(1, 5))
    assert said.startswith("a.csv has no number")

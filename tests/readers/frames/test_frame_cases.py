"""Small files in the layouts of other labs' cameras. Each case.json gives the right outcome."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from frame_files import assert_frames, irbis, opened, plain, rows, scene, text, write, write_series

import irpipe
from irpipe import InputError

CASES = Path(__file__).parents[3] / "fixtures/cases/frames"
NAMES = sorted(folder.name for folder in CASES.iterdir() if (folder / "right.npy").exists())


def case(name):
    about = json.loads((CASES / name / "case.json").read_bytes())
    return about, CASES / name / about["open"]


@pytest.mark.parametrize("name", NAMES)
def test_a_case_gives_its_right_values(name):
    about, path = case(name)
    cube, said = opened(path, **about.get("arguments", {}))
    # The right values are of what the files hold, so this is only room for float32 radiometry.
    np.testing.assert_allclose(cube, np.load(CASES / name / "right.npy"), atol=0.005)
    assert bool(said) == about.get("must_warn", False), said
    if "times_s" in about:
        np.testing.assert_allclose(cube.time, about["times_s"], atol=1e-9)
        assert (np.diff(cube.frame_number) == 1).all()


# The summary states the unit that its case also gives.
UNSETTLED = [n for n in NAMES if "arguments" in case(n)[0] and n != "summary-above-frame"]


@pytest.mark.parametrize("name", UNSETTLED)
def test_until_it_is_settled_a_case_shows_the_key_that_settles_it(name):
    about, path = case(name)
    [(key, value)] = about["arguments"].items()
    try:
        [said] = opened(path)[1]
    except InputError as error:
        said = str(error)
    assert f"frames.{key}: {value}" in said


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "past-camera-range",
            "FLIR0102.jpg and FLIR0103.jpg, up to 9 pixels .* saturation .* 180 C",
        ),
        ("colder-than-reflection", "64 pixels .* reflection .* emissivity 0.3"),
    ],
)
def test_pixels_that_the_camera_cannot_vouch_for_are_named(name, words):
    with pytest.warns(irpipe.IrpipeWarning, match=words):
        np.asarray(irpipe.open_frames(case(name)[1]))


@pytest.mark.parametrize("path", [case("dji-rjpeg")[1], CASES / "dji-rjpeg"])
def test_another_makers_jpeg_is_named(path):
    with pytest.raises(InputError, match=r"another maker's thermal data \(DJI\)"):
        irpipe.open_frames(path)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bmp-thermal-trailer", "thermal data after its picture, as UNI-T.*Export"),
        ("irbis-amplitude-mk", "amplitude in mK, not temperatures"),
        ("tiff-two-channels", "its channels"),
    ],
)
def test_a_case_that_is_no_recording_is_refused_for_its_true_cause(name, words):
    with pytest.raises(InputError, match=words):
        irpipe.open_frames(case(name)[1])


def test_a_header_that_is_too_long_names_the_limit(tmp_path):
    write(tmp_path / "f_1.csv", text([f"Note{n} = a" for n in range(501)]) + plain(scene()))
    with pytest.raises(InputError, match="500 lines"):
        irpipe.open_frames(tmp_path)


def test_a_heated_cell_gives_its_authors_history(samples):
    cube, said = opened(samples / "battery", rate_hz=1)
    time_s, centre_C = np.loadtxt(samples / "battery/Thot.txt").T
    # They printed three decimals.
    np.testing.assert_allclose(cube.sel(time=time_s)[:, 5, 5], centre_C, atol=0.0006)
    assert cube.shape == (977, 11, 11) and not said


def test_stills_at_uneven_times_have_lost_no_frame(samples):
    cube, said = opened(samples / "stave_warming/frames")
    assert np.ptp(np.diff(cube.time)) > 0.01
    assert (np.diff(cube.frame_number).tolist(), said) == ([1] * 7, [])


NAME_CLOCKS = [
    "%H%M%S",
    "cam2_%H.%M.%S",
    "a %Hh%Mm%Ss",
    "run_3_%H-%M-%S-%f_x",
    "Record_%Y-%m-%d_%H-%M-%S",
    "%m-%d-%Y %I-%M-%S %p",
    "%y%m%d_%H%M%S",
    "%H-%M-%S_%d-%m-%Y",
]


@pytest.mark.parametrize("seconds", [[0, 5, 48, 139, 214], [0, 1, 2, 3, 4]])
@pytest.mark.parametrize("hour", [12, 23])
@pytest.mark.parametrize("form", NAME_CLOCKS)
def test_a_clock_in_the_names_orders_and_times_the_frames(tmp_path, form, hour, seconds):
    for number, later in enumerate(seconds):
        moment = datetime(2024, 3, 17, hour, 59, 57) + timedelta(seconds=later)
        write(tmp_path / f"{moment:{form}}.csv", plain(scene(number)))
    cube, said = opened(tmp_path)
    assert_frames(cube, range(5))
    assert (cube.time.values.tolist(), said) == (seconds, [])


@pytest.mark.parametrize(
    "name", ["IR_240131_{:06}", "20240131_{:06}", "2024-01-31-{:02}", "run_10_12_{:02}", "{:06}"]
)
@pytest.mark.parametrize("numbers", [[1, 2, 3, 4], [0, 10, 20, 30]])
def test_a_counter_is_not_taken_for_a_clock(tmp_path, name, numbers):
    write_series(tmp_path, numbers, f"{name}.csv")
    cube, _ = opened(tmp_path)
    assert (cube.frame_number.values.tolist(), cube.time.units) == (numbers, "1")


@pytest.mark.parametrize(
    ("whole", "milliseconds", "times_s"),
    [
        ([7, 8, 8, 8], [990, 30, 70, 110], [0, 0.04, 0.08, 0.12]),
        ([7, 7, 7, 7], [0, 1500, 3000, "4500,5"], [0, 1.5, 3, 4.5005]),
        ([1, 3, 5, 7], [0, 0, 0, 0], [0, 2, 4, 6]),
    ],
)
def test_milliseconds_may_run_on_or_start_again(tmp_path, whole, milliseconds, times_s):
    for number, (second, count) in enumerate(zip(whole, milliseconds, strict=True)):
        clock = f"RecTime=09:15:{second:02}\r\nms={count}\r\n[Data]"
        write(tmp_path / f"{number}.asc", irbis(scene(number)).replace("[Data]", clock))
    np.testing.assert_allclose(opened(tmp_path)[0].time, times_s)


def line(number):
    return rows([scene(number).ravel()])[0]


PIXELS = ",".join(f"p{n}" for n in range(192))
# The text above all frames, the text of one, and whether it gives their times.
LAYOUTS = {
    "end to end": ("", lambda n: plain(scene(n)), False),
    "ruled off": ("", lambda n: plain(scene(n)) + "-----\n", False),
    "under a clock": ("", lambda n: f"2024-01-01 10:00:0{2 * n}\n{plain(scene(n))}", True),
    "under Unix times": ("", lambda n: f"170000000{2 * n}.5\n{plain(scene(n))}", True),
    "beside Unix times": (
        "",
        lambda n: text([f"170000000{2 * n},{r}" for r in rows(scene(n))]),
        True,
    ),
    "one a row": ("", lambda n: f"{line(n)}\n", False),
    "after a counter": ("", lambda n: f"{n},{line(n)}\n", False),
    "after a clock": (f"time,{PIXELS}\n", lambda n: f"2024-01-01T10:00:0{2 * n},{line(n)}\n", True),
    "before a clock": ("", lambda n: f"{line(n)},170000000{n}\n", False),
    "among other readings": (f"t_ms,{PIXELS},air\n", lambda n: f"{2000 * n},{line(n)},22\n", True),
    "in one column": ("", lambda n: line(n).replace(",", "\n") + "\n", False),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_frames_that_share_a_file_are_cut_by_their_shape(tmp_path, layout):
    top, frame, is_timed = LAYOUTS[layout]
    file = write(tmp_path / "all.csv", top + "".join(map(frame, range(5))))
    cube, said = opened(file, shape=(12, 16))
    assert_frames(cube, range(5))
    assert (cube.time.values.tolist(), said) == ([n * (1 + is_timed) for n in range(5)], [])


def test_a_spare_column_that_could_be_a_pixel_is_refused(tmp_path):
    # The first pixel rises like a counter, but it is the last column that is the odd one.
    file = write(tmp_path / "a.csv", text(rows([[*scene().ravel() + n, 22] for n in range(5)])))
    with pytest.raises(InputError, match="193 values"):
        irpipe.open_frames(file, shape=(12, 16))

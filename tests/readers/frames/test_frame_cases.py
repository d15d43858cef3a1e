"""Small files in the layouts of other labs' cameras. Each case.json gives the right outcome."""

import json
from pathlib import Path

import numpy as np
import pytest
from frame_files import opened, plain, scene, text, write

import irpipe
from irpipe import InputError

CASES = Path(__file__).parents[3] / "fixtures/cases/frames"
NAMES = sorted(folder.name for folder in CASES.iterdir() if (folder / "right.npy").exists())


def case(name):
    about = json.loads((CASES / name / "case.json").read_text())
    return about, CASES / name / about["open"]


@pytest.mark.parametrize("name", NAMES)
def test_a_case_gives_its_right_values(name):
    about, path = case(name)
    cube, said = opened(path, **about.get("arguments", {}))
    # Half of the largest step that any of the files has: a FLIR count of 0.03 K, at emissivity 0.3.
    np.testing.assert_allclose(cube, np.load(CASES / name / "right.npy"), atol=0.005)
    assert bool(said) == about.get("must_warn", False), said
    if "times_s" in about:
        np.testing.assert_allclose(cube.time, about["times_s"], atol=1e-9)
        assert (np.diff(cube.frame_number) == 1).all()


@pytest.mark.parametrize("name", [name for name in NAMES if "arguments" in case(name)[0]])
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

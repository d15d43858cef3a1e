"""`irpipe.run(frames=...)`: a cube that the user already has."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from flir_files import sequence
from frame_files import scene, write

import irpipe
from irpipe import InputError

CUBE = np.array([scene(number) for number in range(6)])
KELVIN = xr.DataArray(
    CUBE + 273.15, {"time": np.arange(6) / 2}, ("time", "y", "x"), "T", {"units": "K"}
)
SETTINGS = "pipeline: surface\nregions: {all: {box: [0, 0, 15, 11]}}\n"


def means(folder, settings, **options):
    write(folder / "session.yaml", SETTINGS + settings)
    irpipe.run(folder, out=folder / "out", report=False, **options)
    return np.loadtxt(folder / "out/regions.csv", delimiter=",", skiprows=1, usecols=(0, 2)).T


@pytest.mark.parametrize(
    ("cube", "settings"),
    [
        (CUBE, "rate_hz: 2"),
        (list(CUBE), "rate_hz: 2"),
        (dask.array.from_array(CUBE, (4, 5, 16)), "rate_hz: 2"),
        (CUBE.transpose(1, 2, 0) * 1.8 + 32, "rate_hz: 2, units: F, axes: [y, x, time]"),
        (KELVIN.transpose("x", "y", "time"), ""),
        (KELVIN.to_dataset(), ""),
        # Its own labels come before keys that describe the session's files.
        (KELVIN, "path: a.mat, units: F, scale_K: 0.04, axes: [y, x, time]"),
    ],
)
def test_any_kind_of_cube_gives_numpys_means(tmp_path, cube, settings):
    before = np.array(cube.get("T") if isinstance(cube, xr.Dataset) else cube)
    time_s, mean_C = means(tmp_path, f"frames: {{{settings}}}", frames=cube)
    assert time_s.tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    # float32 holds 300 K to 3e-5.
    np.testing.assert_allclose(mean_C, CUBE.mean(axis=(1, 2)), atol=1e-4)
    assert np.array_equal(before, np.array(cube.get("T") if isinstance(cube, xr.Dataset) else cube))


def test_an_opened_recording_keeps_its_times_and_camera(tmp_path):
    file = write(tmp_path / "a.seq", b"".join(sequence(5)))
    surface = "surface: {emissivity: 0.7, reflected_C: 10}"
    from_file = means(tmp_path, surface)
    cube = irpipe.open_frames(file).compute()
    file.unlink()
    np.testing.assert_allclose(means(tmp_path, surface, frames=cube), from_file, atol=1e-4)


@pytest.mark.parametrize(
    ("cube", "cause"),
    [
        ("frames/", "frames.path"),
        (CUBE, "rate_hz"),
        (KELVIN.values, "units"),
        (CUBE[0, 0], "shape"),
    ],
)
def test_a_cube_in_doubt_is_refused_with_the_key(tmp_path, cube, cause):
    with pytest.raises(InputError, match=cause):
        means(tmp_path, "", frames=cube)

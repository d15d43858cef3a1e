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


PAINTED = "camera: {emissivity: 1, reflected_C: 20}\nsurface: {emissivity: 0.95}\n"


def at_40_C(folder, settings=PAINTED, start_s=10):
    """A session of 100 frames at 1 Hz that all read 40 C, and its cubes."""
    np.save(folder / "frames.npy", np.full((100, 12, 16), 40, np.float32))
    frames = f"frames: {{path: frames.npy, rate_hz: 1, units: C, start_s: {start_s}}}\n"
    write(folder / "session.yaml", SETTINGS + frames + settings)
    return irpipe.run(folder, until="emissivity")


def region_means(folder, **options):
    return irpipe.run(folder, **options)["region_mean_C"].squeeze("region")


def test_the_cubes_can_be_loaded(tmp_path):
    cubes = at_40_C(tmp_path).load()
    # The worked example of docs/methods/radiometry.md, printed to 0.01 K. Twice would give 41.96.
    np.testing.assert_allclose(cubes["temperature_C"], 40.96, atol=0.005)
    assert (cubes["exported_C"] == 40).all()
    assert type(irpipe.open_frames(tmp_path / "frames.npy", units="C").data) is dask.array.Array


@pytest.mark.parametrize(
    "handled",
    [
        lambda cubes: cubes["temperature_C"],
        lambda cubes: cubes["exported_C"],
        lambda cubes: cubes["temperature_C"].compute().clip(0, 100, keep_attrs=True)[::2],
    ],
)
def test_a_cube_that_is_handed_back_is_corrected_once(tmp_path, handled):
    mean_C = region_means(tmp_path, frames=handled(at_40_C(tmp_path)))
    np.testing.assert_allclose(mean_C, 40.96, atol=0.005)


def test_a_cube_saved_from_a_notebook_keeps_its_correction_and_its_clock(tmp_path):
    at_40_C(tmp_path)["temperature_C"].sel(time=slice(61, None)).to_netcdf(tmp_path / "cut.nc")
    mean_C = region_means(tmp_path, settings={"frames.path": "cut.nc"})
    np.testing.assert_allclose(mean_C, 40.96, atol=0.005)
    assert mean_C["time"][0] == 61


def test_a_corrected_cube_follows_a_new_surface_and_says_that_camera_is_spent(tmp_path):
    cube = at_40_C(tmp_path)["temperature_C"]
    black = region_means(tmp_path, frames=cube, settings={"surface.emissivity": 1})
    # Two corrections in float32.
    np.testing.assert_allclose(black, 40, atol=1e-3)
    with pytest.warns(irpipe.IrpipeWarning, match="corrected already.*emissivity 0.8"):
        irpipe.run(tmp_path, frames=cube, settings={"camera.emissivity": 0.8})


def test_a_bare_array_is_said_to_be_taken_as_exported(tmp_path):
    results = irpipe.run(tmp_path, frames=at_40_C(tmp_path)["temperature_C"].values)
    assert "as the camera exported it" in results.attrs["assumptions"]


@pytest.mark.parametrize(
    ("cut", "first_s"),
    [
        (lambda cubes, file: cubes["exported_C"].sel(time=slice(61, None)), 61),
        (lambda cubes, file: cubes["temperature_C"].sel(time=[61]), 61),
        # These count from the recording's first frame, which start_s puts at 10 s.
        (lambda cubes, file: irpipe.open_frames(file, units="C", rate_hz=1)[61:], 71),
        (lambda cubes, file: irpipe.open_frames(file, units="C")[61::3], 71),
        (lambda cubes, file: irpipe.run(file.parent, until="centreline")["exported_C"][51:], 61),
    ],
)
def test_a_slice_keeps_its_clock(tmp_path, cut, first_s):
    cube = cut(at_40_C(tmp_path), tmp_path / "frames.npy")
    assert region_means(tmp_path, frames=cube)["time"][0] == first_s


def test_a_stage_of_ones_own_leaves_the_check_of_the_cameras_range_on(tmp_path):
    @irpipe.stage("offset")
    def offset(data, job):
        return data.assign(temperature_C=data["temperature_C"] + 1)

    cube = at_40_C(tmp_path, "")["exported_C"].compute().assign_attrs(range_max_C=120.0)
    cube[7, 3, 3] = 150
    write(tmp_path / "own.yaml", "own: [load, emissivity, offset, register, centreline]")
    results = irpipe.run(tmp_path, frames=cube, pipeline="own", pipelines=tmp_path / "own.yaml")
    assert results["frame_region_mean_C"][0, 0] == 41
    assert any("frame 8, 1 pixel read over 120 C" in said for said in results.attrs["warnings"])

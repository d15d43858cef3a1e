"""The placement as a product: what shapes it, and how it passes through the data."""

import tracemalloc
from dataclasses import fields, replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scene_trials import job_with, registered

from irpipe.engine.registry import find_stage
from irpipe.imaging.centreline import Centreline, Marks, along_curve, between, of_pixels
from irpipe.stages.camera import average as average_stage
from irpipe.stages.camera._placement import placed_centreline, with_centreline
from irpipe.stages.camera.average import average
from irpipe.stages.camera.centreline import centreline
from irpipe.stages.camera.flaws import flaws

TUBE = {"kind": "tube", "sets": 4, "length_mm": 800, "inner_mm": 8, "wall_mm": 1}
PATH = {"path": [[10, 20], [410, 20]]}
LINES = {
    "coil": between(np.array([5 + 9j, 20 + 10j, 37 + 11j]), np.array([4, 4.5, 5])),
    "marked": between(np.array([5j, 20]), np.ones(2), marks=Marks((0, 0.3), (-0.2, 0.6))),
    "bent": replace(along_curve(np.array([0, 30, 30 + 10j]), 2, 5, 3, 3), length_mm=70.0),
    "listed": of_pixels([(5, 10, 19, False), (7, 9, 6, True)], frame_index=3),
}


def measured(times_s, between_stages=lambda data: data):
    """A pipe at 40 C with a dip of 2 K, 20 px long, whose middle is 200 px or 400 mm along it."""
    y, x = np.indices((40, 420))
    pipe = 20 + (20 - 2 * (np.abs(x - 210) < 10)) * np.exp(-(((y - 20) / 6) ** 4))
    frames = np.repeat(pipe[None].astype(np.float32), len(times_s), axis=0)
    job = job_with(exchanger=TUBE, rois=PATH)
    return centreline(between_stages(registered(frames, times_s, job)), job), job


@pytest.mark.parametrize("name", LINES)
def test_a_centreline_passes_whole_through_a_file(name, tmp_path):
    data = with_centreline(xr.Dataset(), LINES[name])
    np.savez(tmp_path / "saved.npz", **{key: data[key].values for key in data})
    with np.load(tmp_path / "saved.npz", allow_pickle=False) as saved:
        line = placed_centreline(xr.Dataset({key: (data[key].dims, saved[key]) for key in data}))
    for field in fields(Centreline):
        was, now = (np.asarray(getattr(each, field.name)) for each in (LINES[name], line))
        assert_equal(now, was, err_msg=field.name)


@pytest.mark.parametrize("exchanger", [TUBE, "R4-36"])
def test_only_what_shapes_the_measurements_is_declared(exchanger):
    settings = job_with(exchanger=exchanger, rois=PATH).settings
    keys = {key for name in ("register", "centreline") for key in find_stage(name).keys(settings)}
    assert {"rois", "regions", "tracking", "exchanger.sets"} <= keys
    of_the_balance = ("inner_mm", "wall_mm", "material", "exchanges_with", "empty_mass_kg")
    assert keys.isdisjoint(f"exchanger.{key}" for key in of_the_balance)
    assert keys.isdisjoint({"exchanger", "fluid", "log", "accuracy"})


def test_the_recording_may_be_cropped_once_the_tube_is_placed():
    data, _ = measured(np.arange(12.0), lambda data: data.isel(time=slice(2, 6)))
    assert_array_equal(data["frame_time_s"], [2, 3, 4, 5])
    # The strip takes in a little of the pipe's shoulders.
    assert_allclose(data["frame_surface_C"][:, 0], 40, atol=0.1)


@pytest.mark.parametrize("chosen", [{"coil_set": [1, 2]}, {"position": slice(100, None)}])
def test_a_flaw_keeps_its_place_when_a_part_of_the_tube_is_chosen(chosen):
    data, job = measured(np.arange(3.0))
    # A pixel is 2 mm.
    assert_allclose(flaws(average(data, job).isel(chosen), job)["flaw_position_mm"], [400], atol=2)


def test_a_long_log_thins_the_centreline_but_not_the_search_for_flaws(monkeypatch):
    data, job = measured(np.arange(0.0, 101, 10))
    monkeypatch.setattr(average_stage, "_MOST_VALUES", 2000)
    results = flaws(average(data.assign_coords(time=np.arange(100.0)), job), job)
    assert results["centreline_C"].size <= 2000
    assert any("one in every 20 positions" in sentence for sentence in job.warnings)
    assert_allclose(results["flaw_position_mm"], [400], atol=2)
    assert_allclose(results["flaw_length_mm"], [38], atol=2)


@pytest.mark.parametrize("interval_s", [0.5, 10])
def test_averaging_takes_little_more_memory_than_its_results(interval_s):
    frame_times, times = np.arange(0, 10_001, interval_s), np.arange(1.0, 10_000)
    ramp = (20 + frame_times[:, None] / 1000).astype(np.float32)
    data = xr.Dataset(
        {
            "frame_surface_C": (("frame", "coil_set"), ramp.repeat(50, axis=1)),
            "frame_centreline_C": (("frame", "position"), ramp.repeat(400, axis=1)),
            "camera_noise_K": 0.05,
        },
        {"frame_time_s": ("frame", frame_times), "time": times},
    )
    tracemalloc.start()
    results = average(data, job_with())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # To float32's rounding.
    assert_allclose(results["centreline_C"][:, -1], 20 + times / 1000, atol=1e-5)
    # The results take 52 bytes for each row and set. At 120, two million of those take 240 MB.
    assert peak < 120 * results["surface_C"].size

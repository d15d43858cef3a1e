"""Runs `centreline` and `average` on frames in memory, with the tube in its true place."""

from pathlib import Path

import numpy as np
import xarray as xr
from published_runs import published_run

from irpipe.demo.render import render
from irpipe.demo.scene import Look, Mishaps, Scene
from irpipe.engine.job import Job
from irpipe.imaging.centreline import Marks, as_places, between
from irpipe.settings import Settings
from irpipe.settings.session import Session
from irpipe.stages.camera._placement import with_centreline
from irpipe.stages.camera.average import average
from irpipe.stages.camera.centreline import _with_distances, centreline
from irpipe.stages.camera.flaws import flaws
from irpipe.stages.camera.register import expected_coil, register

RUN = published_run("R4-36_12lpm")
# The start-up, when the coil is faintest and changes fastest, at 6 Hz.
START_UP_S = 0.58 + np.arange(180) / 6


def small_scene(look=None, angle_deg=2.0, **mishaps):
    """The demo's rig in a picture that is quick to draw."""
    width, height = (250, 130) if abs(np.cos(np.radians(angle_deg))) > 0.9 else (210, 250)
    return Scene(
        width=width,
        height=height,
        centre=(width / 2 + 0.3, height / 2 - 1.4),
        angle_deg=angle_deg,
        px_per_set=13.3,
        thickness_px=26.0,
        look=look or Look(),
        mishaps=Mishaps(**mishaps),
    )


def true_centreline(scene, time_s=-np.inf, frame_index=0):
    position, look = np.arange(scene.sets + 1), scene.look
    middle, edge = (np.column_stack(scene.to_pixels(position, a, time_s)) for a in (0, 1))
    marks = None
    if look.mark_contrast:
        reach = look.mark_size_sets * scene.px_per_set / 2 + 1.2 * look.blur_px
        along = 0.5 / look.tubes_per_set + look.ripple_slant * look.mark_across
        both = np.array([-reach, reach])
        marks = Marks(
            tuple(along + both / scene.px_per_set),
            tuple(look.mark_across + both / (scene.thickness_px / 2)),
        )
    half_widths = np.linalg.norm(edge - middle, axis=1)
    known = {"marks": marks, "marks_known": True, "tubes_per_set": look.tubes_per_set}
    return between(as_places(middle), half_widths, frame_index=frame_index, is_coil=True, **known)


def sample_indices(count):
    """Sixteen frames, denser early, as registration takes them."""
    return np.unique(np.rint(np.linspace(0, 1, 16) ** 2 * (count - 1)).astype(int))


def read_frames(frames, times_s, line, log_times_s=None, chunk_frames=None, **settings):
    """The results of both stages, with the job's warnings in their attributes."""
    job = Job(Session(Path("session.yaml"), Settings(**settings)), chunk_frames=chunk_frames)
    sample = sample_indices(len(frames))
    data = xr.Dataset(
        {
            "temperature_C": (("time", "y", "x"), frames),
            "reference_C": (("reference", "y", "x"), frames[sample]),
        },
        {
            "time": np.asarray(times_s, dtype=float),
            "frame_number": ("time", np.arange(len(frames))),
            "reference_index": ("reference", sample),
            "reference_time_s": ("reference", np.asarray(times_s, dtype=float)[sample]),
        },
    )
    data = _with_distances(centreline(with_centreline(data, line), job), job)
    if log_times_s is not None:
        data = data.assign_coords(time=log_times_s)
    return average(data, job).assign_attrs(warnings=job.warnings)


def through_camera(frames, times_s=None, follow=False, **settings):
    """The results of the camera's stages from `register` on, with checks and warnings."""
    job = Job(Session(Path("session.yaml"), Settings(**settings)))
    numbers = np.arange(len(frames))
    data = xr.Dataset(
        {"temperature_C": (("time", "y", "x"), frames)},
        {"time": 1.0 * numbers if times_s is None else times_s, "frame_number": ("time", numbers)},
    )
    data = register(data, job, expected=expected_coil(job))
    data = _with_distances(centreline(data, job, follow=follow), job)
    data = flaws(average(data, job), job)
    return data.assign_attrs(warnings=job.warnings, checks={c.name: c for c in job.checks})


def film(scene, times_s=START_UP_S):
    return render(scene, times_s, RUN.surface_C(times_s), exported=False)


def read_scene(scene, times_s=START_UP_S, anchor=-1, frames=None, **options):
    """Films and reads a scene, with the tube in the pose of one of the sampled frames."""
    frames = film(scene, times_s) if frames is None else frames
    index = sample_indices(len(frames))[anchor]
    return read_frames(frames, times_s, true_centreline(scene, times_s[index], index), **options)


def worst_error(results):
    """Of any set in any frame that was kept, in K."""
    errors = results["frame_surface_C"].values - RUN.surface_C(results["frame_time_s"].values)
    return np.nanmax(np.abs(errors))

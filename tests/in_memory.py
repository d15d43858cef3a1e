"""Runs `centreline` and `average` on frames in memory, with a layout that is known to be right."""

from pathlib import Path

import numpy as np
import xarray as xr

from irpipe.demo.render import render
from irpipe.imaging.layout import Layout, Marks
from irpipe.job import Job
from irpipe.session import Session
from irpipe.settings import Settings
from irpipe.stages.average import average
from irpipe.stages.centreline import centreline


def true_layout(scene, time_s=-np.inf, frame_index=0):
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
    return Layout(middle, half_widths, marks, True, look.tubes_per_set, frame_index=frame_index)


def sample_indices(count):
    """Sixteen frames, denser early, as registration takes them."""
    return np.unique(np.rint(np.linspace(0, 1, 16) ** 2 * (count - 1)).astype(int))


def read_frames(frames, times_s, layout, log_times_s=None, chunk_frames=None, **settings):
    """The results of both stages, with the job's warnings in their attributes."""
    job = Job(Session(Path("session.yaml"), Settings(**settings)), chunk_frames=chunk_frames)
    job.handed_on[Layout] = layout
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
        },
    )
    data = centreline(data, job)
    if log_times_s is not None:
        data = data.assign_coords(time=log_times_s)
    return average(data, job).assign_attrs(warnings=job.warnings)


def read_scene(scene, surface_C, times_s, anchor=-1, **options):
    """Renders and reads a scene, with the layout in the pose of one of the sampled frames."""
    frames = render(scene, times_s, surface_C(times_s), exported=False)
    index = sample_indices(len(frames))[anchor]
    return read_frames(frames, times_s, true_layout(scene, times_s[index], index), **options)

"""Films a random scene in memory, and runs it through `register`, `centreline` and `average`.

Used by the tests and by benchmarks/scenes.py.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from other_camera import random_rig
from published_runs import RUNS, published_run
from variety import random_scene

from irpipe.demo.render import render
from irpipe.demo.scene import Scene
from irpipe.demo.session import times_around
from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.imaging.centreline import as_places
from irpipe.settings import Settings
from irpipe.settings.session import Session
from irpipe.stages.camera._placement import placed_centreline
from irpipe.stages.camera.average import average
from irpipe.stages.camera.centreline import centreline
from irpipe.stages.camera.register import expected_coil, register

# What `surface_C` is held to.
RMS_K, WORST_K = 0.05, 0.15


def job_with(**settings):
    return Job(Session(Path("session.yaml"), Settings(**settings)))


def registered(frames, times_s, job):
    data = xr.Dataset(
        {"temperature_C": (("time", "y", "x"), frames)},
        {"time": np.asarray(times_s, float), "frame_number": ("time", np.arange(len(frames)))},
    )
    return register(data, job, expected=expected_coil(job))


def film(scene, run, times_s):
    """A scene of either renderer: its frames, and each set's true temperature in them."""
    surface_C = run.surface_C(times_s)
    if isinstance(scene, Scene):
        return render(scene, times_s, surface_C, exported=False), surface_C
    return scene.film(times_s, surface_C), scene.truth(surface_C)


def misplacement(scene, line, times_s):
    """How far the worst boundary lies from the true one, in sets."""
    along, time_s = np.arange(scene.sets + 1), times_s[line.frame_index]
    if isinstance(scene, Scene):
        true = np.column_stack(scene.to_pixels(along, 0, time_s))
    else:
        true = scene.points(along, time_s)
    return np.abs(line.boundaries - as_places(true)).max() / line.set_lengths.mean()


@dataclass(frozen=True)
class Outcome:
    refusal: str = ""
    warnings: tuple = ()
    rms_K: float = np.nan
    worst_K: float = np.nan
    # The share of the values that were left empty.
    gaps: float = np.nan
    confidence: float = np.nan
    misplaced_sets: float = np.nan

    @property
    def within_tolerance(self):
        # Gaps are no error where something explains them, but most values must be there.
        explained = self.gaps == 0 or (self.gaps < 0.5 and bool(self.warnings))
        return self.rms_K <= RMS_K and self.worst_K <= WORST_K and explained


def trial(scene, run, times_s, log_times_s=None, **settings):
    """Compares `surface_C` with the truth at the log times, by default the twelve instants."""
    log_times_s = run.instants_s if log_times_s is None else log_times_s
    frames, true_C = film(scene, run, times_s)
    job = job_with(**{"exchanger": run.exchanger} | settings)
    try:
        data = centreline(registered(frames, times_s, job), job)
        data = average(data.assign_coords(time=log_times_s), job)
    except InputError as error:
        return Outcome(refusal=str(error))
    windows = np.abs(times_s - log_times_s[:, None]) <= 0.5
    errors = data["surface_C"].values - windows @ true_C / windows.sum(axis=1, keepdims=True)
    measured = errors[np.isfinite(errors)]
    return Outcome(
        warnings=tuple(job.warnings),
        rms_K=np.sqrt(np.mean(measured**2)) if measured.size else np.nan,
        worst_K=np.abs(measured).max(initial=0),
        gaps=1 - measured.size / errors.size,
        confidence=float(data["registration_confidence"]),
        misplaced_sets=misplacement(scene, placed_centreline(data), times_s),
    )


def random_trial(renderer, seed, mishaps=True):
    """A published run in a random scene of the "demo" renderer or the "other" one.

    It is filmed at 6 Hz around the twelve instants, or at 2 Hz throughout its first minute.
    """
    run = published_run(RUNS[seed % len(RUNS)])
    if seed // len(RUNS) % 2:
        times_s, log_times_s = np.arange(0.75, 60.5, 0.5), np.arange(1.0, 61)
    else:
        times_s, log_times_s = times_around(run.instants_s), run.instants_s
    draw = random_scene if renderer == "demo" else random_rig
    scene = draw(seed, sets=run.sets, mishaps=mishaps, duration_s=log_times_s[-1])
    return trial(scene, run, times_s, log_times_s)

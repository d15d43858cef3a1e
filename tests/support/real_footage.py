"""Real recordings and pictures from the samples folder, with known faults planted in them.

None shows a coil. Used by the tests and by benchmarks/footage.py.
"""

from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np
from scene_trials import job_with, registered
from scipy.io import loadmat
from scipy.ndimage import shift
from scipy.special import expit
from tube_scenes import random_scene

import irpipe
from irpipe.stages.camera.centreline import centreline

# Each one's file, and points along something in it. Those of the staves follow the pipe.
SAMPLES = {
    "stave_warming": (
        "stave_warming/frames",
        [(95, 232), (608, 233), (617, 243), (608, 253), (95, 253)],
    ),
    "stave_steady": (
        "stave_steady/stave.img",
        [(22, 190), (620, 190), (629, 201), (620, 212), (22, 211)],
    ),
    "hand": ("flir_binary/t1030.csq", [(260, 120), (560, 540)]),
    "bird_feeder": ("flir_binary/sc660.seq", [(470, 60), (470, 350)]),
    "battery": ("battery/Exp.mat", [(5, 1), (5, 9)]),
    "room": ("research_studio/frame_84.csv", [(270, 130), (272, 270)]),
    "frozen_room": ("frozen_sequence", [(270, 130), (272, 270)]),
    "leaves": ("flir_tools/1.csv", [(40, 60), (280, 170)]),
    "hot_ground": ("flir_tools/flir2599.csv", [(30, 120), (290, 120)]),
    "shade": ("flir_tools/2.csv", [(30, 100), (280, 110)]),
    "sunlit": ("flir_tools/flir2601.csv", [(160, 20), (160, 220)]),
    "sunflower": ("flir_tools/e40.csv", [(15, 55), (145, 85)]),
    "disc": ("fluke/sample1.csv", [(40, 130), (280, 110)]),
    "wires": ("flir_binary/t420.fff", [(110, 80), (200, 150)]),
    "blur": ("flir_binary/duo_pro.fff", [(200, 250), (440, 260)]),
}
# The share of a picture's contrast that each of eight frames shows.
HISTORIES = {
    "steady": np.ones(8),
    "warming": 1 - np.exp(-np.arange(8) / 1.5),
    "switched on late": np.array([0.05, 0.05, 0.05, 0.05, 0.05, 0.7, 0.9, 1]),
    "cooling": np.array([1, 1, 1, 1, 1, 0.3, 0.1, 0.03]),
    "a pulse": np.array([0.1, 0.1, 0.1, 1, 0.9, 0.1, 0.1, 0.1]),
}


@dataclass(frozen=True)
class Footage:
    frames: np.ndarray
    times_s: np.ndarray
    points: np.ndarray
    on_a_pipe: bool = True

    def filmed(self, history, interval_s):
        """Eight frames of the last picture, with its contrast scaled."""
        picture = self.frames[-1]
        room_C = np.quantile(picture, 0.2)
        frames = room_C + HISTORIES[history][:, None, None] * (picture - room_C)
        return replace(self, frames=frames, times_s=np.arange(8) * interval_s)

    def with_noise(self, rng):
        """Some is new in each frame, and some is fixed to the sensor, pixels and columns."""
        shape = self.frames.shape
        noise = sum(rng.normal(0, 0.03, part) for part in (shape, shape[1:], shape[2:]))
        return replace(self, frames=self.frames + noise)

    def cropped(self, margin):
        left, top = np.maximum(self.points.min(axis=0) - margin, 0).astype(int)
        right, bottom = (self.points.max(axis=0) + margin + 1).astype(int)
        frames = self.frames[:, top:bottom, left:right]
        return replace(self, frames=frames, points=self.points - (left, top))

    def shrunk(self, times):
        scale = {"fx": 1 / times, "fy": 1 / times, "interpolation": cv2.INTER_AREA}
        frames = np.stack([cv2.resize(frame, None, **scale) for frame in self.frames])
        return replace(self, frames=frames, points=(self.points + 0.5) / times - 0.5)

    def flipped(self):
        return replace(self, frames=self.frames.swapaxes(1, 2), points=self.points[:, ::-1])

    def shifted(self, first, x, y):
        """From frame ``first`` on."""
        frames = self.frames.copy()
        frames[first:] = [shift(frame, (y, x), order=1, mode="nearest") for frame in frames[first:]]
        return replace(self, frames=frames)

    def obstructed(self, during, share, radius_px, temperature_C):
        """A disc with a soft rim, that share of the way from the first point to the second."""
        x, y = self.points[0] + share * (self.points[1] - self.points[0])
        rows, columns = np.indices(self.frames.shape[1:])
        cover = np.clip((radius_px - np.hypot(columns - x, rows - y)) / 3, 0, 1)
        frames = self.frames.copy()
        frames[during] += cover * (temperature_C - frames[during])
        return replace(self, frames=frames)

    def run(self, form="path", **settings):
        """The results of `register` and `centreline` with tracking on, and the job."""
        points = self.points.tolist()
        rois = {
            "path": {"path": points, "snap": self.on_a_pipe},
            "ends": {"inlet": points[0], "outlet": points[1]},
            "auto": "auto",
        }[form]
        sets = {} if "exchanger" in settings else {"sets": min(14, len(self.frames[0]) // 4)}
        given = {"rois": rois, "registration": sets, "tracking": {"follow": True}}
        job = job_with(**given | settings)
        frames = np.ascontiguousarray(self.frames, np.float32)
        return centreline(registered(frames, self.times_s, job), job), job


@cache
def real_footage(samples, name):
    file, points = SAMPLES[name]
    if name == "battery":
        frames = np.moveaxis(loadmat(samples / file)["E"], 2, 0)
        return Footage(frames, np.arange(len(frames), dtype=float), np.array(points, float), False)
    cube = irpipe.open_frames(samples / file)
    return Footage(cube.values, cube["time"].values, np.array(points, float), "stave" in name)


def rendered_tube(seed, interval_s):
    """Twenty frames of a straight or bent tube, down which a sharp warm or cold front runs."""
    # Dead pixels would move with a planted shift.
    scene, rng = random_scene(seed, dead_pixels=0), np.random.default_rng(seed)
    before_C, after_C = rng.permutation([21.0, 5.0, 35.0, 60.0])[:2]
    front = np.linspace(rng.uniform(-0.5, 0.3), rng.uniform(0.8, 3), 20)[:, None]
    passed = expit((front - np.linspace(0, 1, 400)) / rng.uniform(0.01, 0.1))
    frames = scene.film(before_C + (after_C - before_C) * passed)
    return Footage(frames, np.arange(20) * interval_s, np.array(scene.rough_path(2.0)))


def said(job):
    return " ".join([*job.warnings, *(check.detail for check in job.checks)])


def not_checked(job):
    return {check.name for check in job.checks if check.passed is None}


def alarms(job):
    """What a recording in which nothing went wrong must not be told."""
    words = ("obstructed", "bumped", "lost in", "camera moved ", "picture moves", "jumps")
    return [word for word in words if word in said(job)]

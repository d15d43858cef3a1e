"""Rendered tubes, sound or with one flaw, through the camera's stages."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from in_memory import through_camera
from real_footage import real_footage
from scipy import ndimage
from tube_scenes import random_scene

from irpipe.imaging.paths.ridge import trace_ridge

ROOM_C = 21.0
_PLACES = 2000
# Of a flaw 20 px long: with square edges, at half the depth of a bell, and in all of a cosine.
FORMS = {
    "square": lambda u: np.abs(u) < 0.5,
    "bell": lambda u: 0.5 ** (4 * u**2),
    "cosine": lambda u: np.cos(np.pi * np.clip(u, -0.5, 0.5)) ** 2,
}


@dataclass(frozen=True)
class Trial:
    found: bool
    false_flaws: int
    path_rms_px: float
    path_worst_px: float


def surface_of(seed):
    """(time, place), K above the room: the fluid's exponential approach to it, warm or cold.

    Every other pair of seeds is a start-up, with a front that runs down the tube and a slow wall.
    """
    rng = np.random.default_rng([seed, 3])
    share = (np.arange(_PLACES) + 0.5) / _PLACES
    inlet_K = rng.uniform(8, 40) if seed % 2 else -rng.uniform(6, 25)
    steady = inlet_K * np.exp(-rng.uniform(0.03, 0.8) * share)
    if seed // 2 % 2:
        return steady[None]
    return steady * (1 - np.exp(-np.maximum(np.arange(10)[:, None] - 3 * share, 0) / 1.5))


def trial(seed, flawed, length_px=20.0, depth_K=0.5, scene=None):
    """The flaw lies anywhere but within 30 px of an end, bends included, and mostly fades."""
    scene = scene or random_scene(seed)
    rng = np.random.default_rng([seed, 4])
    excess = surface_of(seed)
    along_px = (np.arange(_PLACES) + 0.5) / _PLACES * scene.length_px
    at_px = rng.uniform(30, scene.length_px - 30)
    if flawed:
        form = list(FORMS.values())[rng.integers(len(FORMS))]((along_px - at_px) / length_px)
        excess = excess * (1 + rng.choice([-1, -1, 1]) * depth_K * form / np.abs(excess[-1]))
    results = through_camera(
        scene.film(ROOM_C + excess, ROOM_C),
        rois={"path": scene.rough_path(ends_px=2)},
        exchanger={"kind": "tube", "sets": 12},
    )
    places = results["flaw_x_px"].values + 1j * results["flaw_y_px"].values
    right = flawed & (np.abs(places - scene.at(at_px / scene.length_px)) < length_px / 2)
    off = scene.distance(results["centreline_x"].values, results["centreline_y"].values)
    return Trial(right.any(), int((~right).sum()), np.sqrt(np.mean(off**2)), off.max())


@cache
def stave(samples, name):
    """The last picture of a real stave, points along its pipe, and that pipe's centreline."""
    footage = real_footage(samples, name)
    picture = footage.frames[-1, 150:300]
    points = footage.points - (0, 150)
    return picture, points, trace_ridge(picture, points).curve @ [1, 1j]


def stave_trial(samples, seed, count=1, length_px=20.0, depth_K=0.5):
    """Flaws planted on a real stave, read with a rough path. Half are mirrored into cold pipes.

    Each is a patch that falls back towards the room, a little wider than the pipe. They lie on the
    legs, 35 px or more from an end or the bend. Returns the share found, and the false flaws.
    """
    rng = np.random.default_rng([seed, 5])
    picture, points, line = stave(samples, ("stave_warming", "stave_steady")[seed % 2])
    clear_px = 35 + length_px / 2
    leg_px = len(line) / 2 - 15 - 2 * clear_px
    slots = max(int(leg_px // (2 * length_px + 15)), 1)
    along = (rng.permutation(2 * slots)[:count] + rng.random()) * leg_px / slots
    places = line[np.where(along < leg_px, clear_px + along, leg_px - clear_px - along).astype(int)]
    y, x = np.indices(picture.shape)
    for place in places:
        form = FORMS[("square", "bell")[rng.integers(2)]]((x - place.real) / length_px)
        across = np.exp(-(((y - place.imag) / rng.uniform(4, 7)) ** 2) / 2)
        picture = picture - depth_K * ndimage.gaussian_filter1d(form * across, 1)
    if seed // 2 % 2:
        picture = 2 * ROOM_C - picture
    rough = points + rng.uniform(-2.8, 2.8, points.shape)
    results = through_camera(
        picture[None].astype(np.float32),
        rois={"path": rough.tolist()},
        exchanger={"kind": "tube", "sets": 28},
    )
    found = results["flaw_x_px"].values + 1j * results["flaw_y_px"].values
    near = np.abs(found[:, None] - places) < max(length_px / 2, 5)
    return near.any(axis=0), int((~near.any(axis=1)).sum()), results, places

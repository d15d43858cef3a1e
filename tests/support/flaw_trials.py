"""Rendered tubes and coils, and real staves, sound or with flaws, through the camera's stages."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import variety
from in_memory import through_camera
from other_camera import random_rig
from published_runs import RUNS, published_run
from real_footage import real_footage
from scene_trials import film
from scipy import ndimage
from tube_scenes import random_scene

from irpipe.imaging.ridge import trace_ridge

ROOM_C = 21.0
FACES = (
    ("stave_warming", [(95, 232), (608, 233), (617, 243), (608, 253), (95, 253)]),
    ("stave_steady", [(22, 190), (620, 190), (629, 201), (620, 212), (22, 211)]),
    ("stave_steady", [(20, 307), (622, 307), (631, 295), (622, 284), (20, 285)]),
)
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
    in_bend: bool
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


def trial(seed, flawed, length_px=20.0, depth_K=0.5):
    """The flaw lies anywhere but within 30 px of an end, bends included, and mostly fades."""
    scene = replace(random_scene(seed), spread=seed % 5 < 2)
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
    chords = np.diff(scene.at((at_px + np.array([-15, 0, 15])) / scene.length_px))
    in_bend = abs(np.angle(chords[1] / chords[0])) > 0.1
    return Trial(right.any(), in_bend, int((~right).sum()), np.sqrt(np.mean(off**2)), off.max())


def coil_flaws(seed):
    """A published run's name, and the sets with a flaw, in a random scene of either renderer."""
    run, times_s = published_run(RUNS[seed % len(RUNS)]), np.linspace(0, 14, 20) ** 2
    draw = random_rig if seed // len(RUNS) % 2 else variety.random_scene
    frames, _ = film(draw(seed, sets=run.sets, mishaps=False, duration_s=200), run, times_s)
    positions = through_camera(frames, times_s, exchanger=run.exchanger)["flaw_position"].values
    return RUNS[seed % len(RUNS)], np.ceil(positions).astype(int).tolist()


@cache
def stave(samples, face):
    """A picture of one of the real FACES, points along its pipe, and that pipe's centreline."""
    name, points = FACES[face]
    top = points[0][1] - 50
    picture, points = real_footage(samples, name).frames[-1, top : top + 120], np.array(points)
    return picture, points - (0, top), trace_ridge(picture, points - (0, top)).curve


def stave_trial(samples, seed, count=1, length_px=20.0, depth_K=0.5):
    """Flaws planted on a real stave, read with a rough path. Half are mirrored into cold pipes.

    Each is a patch that falls back towards the room, a little wider than the pipe. They lie on the
    legs, 35 px or more from an end or the bend. Gives which were found, and how many were false.
    """
    rng = np.random.default_rng([seed, 5])
    picture, points, line = stave(samples, seed % len(FACES))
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
    if seed % 2:
        picture = 2 * ROOM_C - picture
    results = through_camera(
        picture[None].astype(np.float32),
        rois={"path": (points + rng.uniform(-2.8, 2.8, points.shape)).tolist()},
        exchanger={"kind": "tube", "sets": 28},
    )
    found = results["flaw_x_px"].values + 1j * results["flaw_y_px"].values
    near = np.abs(found[:, None] - places) < max(length_px / 2, 5)
    return near.any(axis=0), int((~near.any(axis=1)).sum())

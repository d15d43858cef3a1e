"""Rendered tubes, sound or with one flaw, through the camera's stages."""

from dataclasses import dataclass

import numpy as np
from in_memory import through_camera
from tube_scenes import random_scene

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

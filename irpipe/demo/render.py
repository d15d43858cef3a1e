"""Draws a scene's frames from a table of surface temperatures."""

from collections.abc import Iterator

import cv2
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from irpipe._common.arrays import Array, Pixels
from irpipe.demo.layers import SAMPLES_PER_SET, cover_within, draw_layers
from irpipe.demo.scene import Person, Scene

_PLANCK_B = 1420.1
_KELVIN = 273.15
# A drifting camera gets new layers each time that it has moved this far, in pixels or degrees.
_POSE_STEPS = np.array([0.02, 0.02, 0.005])


def render(scene: Scene, times_s: ArrayLike, surface_C: Array, *, exported: bool = True) -> Pixels:
    """The frames (time, y, x) at those times, from ``surface_C`` (time, set) at the same times.

    A set's mean along its centreline, marks apart, is its entry in the table. The frames are as
    the camera exports them, with its wrong emissivity, unless ``exported`` is False.
    """
    return np.stack(list(each_frame(scene, times_s, surface_C, exported=exported)))


def each_frame(
    scene: Scene, times_s: ArrayLike, surface_C: Array, *, exported: bool = True
) -> Iterator[Pixels]:
    """As ``render``, a frame at a time. A frame's noise depends only on the seed and its time."""
    look = scene.look
    spread = _spread(scene, (np.arange(scene.sets * SAMPLES_PER_SET) + 0.5) / SAMPLES_PER_SET)
    pose, frozen, frame = None, None, np.empty(0, dtype=np.float32)
    for time, sets_C in zip(np.asarray(times_s, dtype=float).tolist(), surface_C, strict=True):
        freeze = next((f for f in scene.mishaps.freezes if f[0] <= time < f[1]), None)
        if freeze is not None and freeze == frozen:
            yield frame
            continue
        frozen = freeze
        now = tuple((np.round(scene.movement(time) / _POSE_STEPS) * _POSE_STEPS).tolist())
        if now != pose:
            pose, layers = now, draw_layers(scene, now)

        contrast = ((sets_C - look.room_C) @ spread).astype(np.float32)
        warmth = 1 - float(np.exp(-max(time - 1, 0) / look.warming_s))
        frame = layers.gain * contrast.take(layers.place) + layers.still + warmth * layers.warming
        for person in scene.mishaps.people:
            _walk(frame, scene, person, time)
        if look.blur_px:
            cv2.GaussianBlur(frame, (0, 0), look.blur_px, frame, borderType=cv2.BORDER_REPLICATE)
        frame += look.room_C
        frame = _read_out(_as_exported(frame, scene) if exported else frame, scene, time)
        yield frame


def _spread(scene: Scene, position: Array) -> Array:
    """Each set's share (set, position) in the temperature at a position."""
    sets = np.arange(scene.sets)
    # The slope of a spline through the running sum is smooth, and keeps the mean of every set.
    running = np.tri(scene.sets + 1, scene.sets, -1)
    smooth = CubicSpline(np.arange(scene.sets + 1), running, bc_type="natural")(position, 1).T
    past_start = cover_within((position - sets[:, None]) * scene.px_per_set)
    past_start[0] = 1
    steps = -np.diff(past_start, axis=0, append=0)
    return smooth + scene.look.stepped * (steps - smooth)


def _walk(frame: Pixels, scene: Scene, person: Person, time_s: float) -> None:
    middle = person.x_px(time_s, scene.width)
    if middle is None:
        return
    y = np.arange(scene.height, dtype=np.float32)[:, None] / person.width_px
    x = (np.arange(scene.width, dtype=np.float32) - middle) / person.width_px
    half_width = 0.5 + 0.06 * np.sin(2.1 * y + 0.7 * time_s)
    cover = cover_within((half_width - np.abs(x)) * person.width_px)
    folds = 0.4 * np.sin(9 * x + 2 * y) * np.cos(5 * y)
    frame += cover * (person.temperature_C - scene.look.room_C + folds - frame)


def _as_exported(true_C: Pixels, scene: Scene) -> Pixels:
    """What a camera with the scene's settings reports. Kept apart from the code that undoes it."""

    def reflection(emissivity: float, reflected_C: float) -> float:
        return (1 - emissivity) / float(np.expm1(_PLANCK_B / (reflected_C + _KELVIN)))

    seen = scene.emissivity / (np.exp(_PLANCK_B / (true_C + _KELVIN)) - 1)
    seen += reflection(scene.emissivity, scene.reflected_C)
    seen -= reflection(scene.camera_emissivity, scene.camera_reflected_C)
    return _PLANCK_B / np.log(scene.camera_emissivity / seen + 1) - _KELVIN


def _read_out(frame: Pixels, scene: Scene, time_s: float) -> Pixels:
    rng = np.random.default_rng([scene.seed, 2, round(time_s * 1e4) % 2**63])
    frame += scene.look.noise_K * rng.standard_normal(frame.shape, dtype=np.float32)
    for pixel in scene.mishaps.bad_pixels:
        if pixel.kind == "stuck" or rng.random() < 0.3:
            frame[pixel.row, pixel.column] = pixel.value_C
    return frame

"""Draws a scene's frames from a table of surface temperatures."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe.demo.scene import Person, Scene

_PLANCK_B = 1420.1
_KELVIN = 273.15
# A drifting camera gets new layers each time that it has moved this far, in pixels or degrees.
_POSE_STEPS = np.array([0.02, 0.02, 0.005])
SAMPLES_PER_SET = 128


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


@dataclass(frozen=True)
class Layers:
    """A picture is ``room + still + warmth * warming + gain * contrast[place]``, then blurred.

    ``contrast`` is the coil's difference from the room, at SAMPLES_PER_SET places in each set.
    ``warmth`` goes from 0 to 1 as the drain warms the rig.
    """

    still: Pixels
    warming: Pixels
    gain: Pixels
    place: Indices


def draw_layers(scene: Scene, movement: tuple[float, float, float]) -> Layers:
    """The layers as seen after the picture has moved by x and y pixels and a turn in degrees."""
    rows, columns = np.indices((scene.height, scene.width), dtype=np.float32)
    shift, unturn = complex(*movement[:2]), complex(np.exp(-1j * np.radians(movement[2])))
    world = (columns + 1j * rows - scene.middle - shift) * unturn + scene.middle
    x, y = world.real, world.imag
    position, across = scene.from_pixels(x, y)

    still, warming = _backdrop(scene, x, y)
    gain = _pipes(scene, position, across)
    near = np.abs(across) < max(scene.look.insulation_thickness, 1) + 4 / scene.thickness_px
    for part in (_insulation, _coil):
        cover, its_gain, its_warming = part(scene, position[near], across[near])
        still[near] *= 1 - cover
        gain[near] += cover * (its_gain - gain[near])
        warming[near] += cover * (its_warming - warming[near])
    place = np.clip(position * SAMPLES_PER_SET, 0, scene.sets * SAMPLES_PER_SET - 1)
    return Layers(still, warming, gain.astype(np.float32), place.astype(np.intp))


def cover_within(distance_px: Array) -> Array:
    """The share of a pixel that a shape covers, from how far inside its edge the centre lies."""
    return np.clip(distance_px + 0.5, 0, 1)


def _backdrop(scene: Scene, x: Array, y: Array) -> tuple[Pixels, Pixels]:
    rng = np.random.default_rng([scene.seed, 1])
    still, warming = np.zeros((2, *x.shape), dtype=np.float32)
    for wavelength in (2.0, 1.1, 0.6, 0.3, 0.15):
        heading, phase = rng.uniform(0, 2 * np.pi, 2).tolist()
        wave = complex(np.exp(1j * heading)) * 2 * np.pi / (wavelength * scene.width)
        amplitude = scene.look.backdrop_K * 0.6 * wavelength**0.5
        still += amplitude * np.sin(wave.real * x + wave.imag * y + phase)
    for thing in scene.things:
        (x0, y0), (wide, high) = thing.centre, thing.radii_px
        inside = (1 - np.hypot((x - x0) / wide, (y - y0) / high)) * min(wide, high)
        layer = warming if thing.grows else still
        layer += thing.excess_K * cover_within(inside)
    return still, warming


def _pipes(scene: Scene, position: Array, across: Array) -> Array:
    gain = np.zeros_like(position)
    for side, at in zip(scene.look.pipes, (0.3, scene.sets - 0.3), strict=True):
        if side:
            inside = (0.13 - np.abs(position - at)) * scene.px_per_set
            gain += 0.85 * cover_within(inside) * (across * side > 0)
    return gain


def _insulation(scene: Scene, position: Array, across: Array) -> tuple[Array, Array, Array]:
    look = scene.look
    at_inlet = position < scene.sets / 2
    beyond = np.where(at_inlet, -position, position - scene.sets)
    length = np.where(at_inlet, *look.insulation_sets)
    cover = cover_within(np.minimum(length - beyond, beyond + 0.06) * scene.px_per_set)
    cover *= cover_within((look.insulation_thickness - np.abs(across)) * scene.thickness_px / 2)
    leak = look.insulation_leak * np.exp(-np.maximum(beyond, 0) / 0.35)
    return cover * (length > 0), leak, np.where(at_inlet, *look.insulation_K) * (1 - leak)


def _coil(scene: Scene, position: Array, across: Array) -> tuple[Array, Array, Array]:
    look, half = scene.look, scene.thickness_px / 2
    cover = cover_within(np.minimum(position, scene.sets - position) * scene.px_per_set)
    cover *= cover_within((1 - np.abs(across)) * half)

    # 1 in the groove between two tubes, -1 on a tube's crown, and nothing on average.
    wound = position - look.ripple_slant * across
    groove = np.cos(2 * np.pi * look.tubes_per_set * wound)
    gain = _rounded(scene, across) / _blurred_crown(scene) * (1 - look.ripple_depth * groove)

    first_tube = 0.5 / look.tubes_per_set + look.ripple_slant * look.mark_across
    nearest = np.clip(np.round(position - first_tube), 0, scene.sets - 1)
    reach = look.mark_size_sets * scene.px_per_set / 2
    mark = cover_within(reach - np.abs(position - nearest - first_tube) * scene.px_per_set)
    mark *= cover_within(reach - np.abs(across - look.mark_across) * half)
    return cover, gain * (1 - look.mark_contrast * mark), look.ripple_K * groove


def _rounded(scene: Scene, across: Array) -> Array:
    return 1 - scene.look.roundness * np.minimum(np.abs(across), 1) ** scene.look.roundness_power


def _blurred_crown(scene: Scene) -> float:
    # The table gives what the camera read on the centreline, which is after its lens.
    sigmas = np.linspace(-4, 4, 81)
    across = sigmas * scene.look.blur_px / (scene.thickness_px / 2)
    return float(np.average(_rounded(scene, across), weights=np.exp(-(sigmas**2) / 2)))

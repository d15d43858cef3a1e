"""The parts of a rendered picture that stay the same for as long as the camera does not move."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe.demo.scene import Scene

SAMPLES_PER_SET = 128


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

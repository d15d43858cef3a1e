"""Seeded random scenes, for tests and benchmarks: other rigs do not look like the demo."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from irpipe.demo.scene import BadPixel, Look, Mishaps, Move, Person, Scene, Thing

_SIZES = ((160, 120), (320, 240), (320, 240), (320, 240), (384, 288), (464, 348), (640, 480))
_MARGIN_PX = 6


def random_scene(
    seed: int, *, sets: int = 14, mishaps: bool = True, duration_s: float = 200.0
) -> Scene:
    """A coil in any pose and with any look, which stays in view however the camera moves.

    With ``mishaps``, each kind happens in a third to a half of the scenes, within ``duration_s``.
    The same seed gives the same rig with and without them.
    """
    rng = np.random.default_rng([seed, 0])
    scene = _posed(rng, Scene(sets=sets, look=_look(rng), seed=seed))
    scene = replace(
        scene,
        things=_things(rng, scene),
        camera_emissivity=round(rng.uniform(0.9, 1.0), 2),
        camera_reflected_C=round(rng.uniform(18, 24), 1),
    )
    return replace(scene, mishaps=_mishaps(rng, scene, duration_s)) if mishaps else scene


def _sometimes(rng: Generator, chance: float, low: float, high: float) -> float:
    return rng.uniform(low, high) if rng.random() < chance else 0.0


def _look(rng: Generator) -> Look:
    lagged, rippled = rng.random() < 0.75, rng.random() < 0.9
    inlet_pipe, outlet_pipe = rng.choice([-1, 0, 1], 2, p=[0.4, 0.2, 0.4]).tolist()
    return Look(
        room_C=rng.uniform(21.4, 22.4),
        stepped=float(rng.choice([0.0, 0.0, 0.5, 1.0])),
        roundness=rng.uniform(0.05, 0.45),
        roundness_power=rng.uniform(2, 5),
        ripple_depth=rippled * _sometimes(rng, 0.8, 0.005, 0.05),
        ripple_K=rippled * _sometimes(rng, 0.7, 0.03, 0.25),
        ripple_slant=rng.uniform(-0.35, 0.35),
        mark_contrast=_sometimes(rng, 0.7, 0.15, 0.8),
        mark_across=_sometimes(rng, 0.8, -0.6, 0.6),
        mark_size_sets=rng.uniform(0.14, 0.25),
        insulation_sets=(lagged * rng.uniform(0.4, 1.6), lagged * rng.uniform(0.4, 1.6)),
        insulation_thickness=rng.uniform(1.0, 1.35),
        insulation_K=(rng.uniform(0.5, 6), rng.uniform(0.5, 7)),
        insulation_leak=_sometimes(rng, 0.7, 0.1, 0.8),
        warming_s=rng.uniform(10, 60),
        pipes=(inlet_pipe, outlet_pipe),
        backdrop_K=_sometimes(rng, 0.8, 0.05, 0.6),
        blur_px=rng.uniform(0.4, 1.2),
        noise_K=rng.uniform(0.02, 0.08),
    )


def _posed(rng: Generator, scene: Scene) -> Scene:
    tilt = rng.uniform(-45, 45) if rng.random() < 0.4 else rng.normal(0, 3)
    angle = float(rng.choice([0, 0, 180, 90, 270])) + tilt
    while True:
        width, height = _SIZES[rng.integers(len(_SIZES))]
        pitch = rng.uniform(8, 40)
        scene = replace(
            scene,
            width=width,
            height=height,
            centre=(rng.uniform(0.2, 0.8) * width, rng.uniform(0.2, 0.8) * height),
            angle_deg=angle,
            px_per_set=pitch,
            # The published units are 1.47 (3 inch) and 2.02 (4 inch) sets thick.
            thickness_px=pitch * (1.47 if scene.sets == 24 else 2.02) * rng.uniform(0.95, 1.1),
            perspective=_sometimes(rng, 0.4, -0.06, 0.06),
        )
        if _in_view(scene):
            return scene


def _in_view(scene: Scene) -> bool:
    corners = np.array([-0.3, scene.sets + 0.3])[:, None], np.array([-1, 1])
    for time in [-np.inf, np.inf, *(move.time_s for move in scene.mishaps.moves)]:
        for at, size in zip(
            scene.to_pixels(*corners, time), (scene.width, scene.height), strict=True
        ):
            if at.min() < _MARGIN_PX or at.max() > size - 1 - _MARGIN_PX:
                return False
    return True


def _things(rng: Generator, scene: Scene) -> tuple[Thing, ...]:
    things = []
    for _ in range(rng.choice([0, 1, 2, 4])):
        x, y = rng.uniform(0, scene.width), rng.uniform(0, scene.height)
        wide, high = (rng.uniform(0.02, 0.1, 2) * scene.width).tolist()
        _, across = scene.from_pixels(np.array(x), np.array(y))
        if (abs(across) - 1.5) * scene.thickness_px / 2 > max(wide, high):
            excess = float(rng.choice([-1, 1])) * rng.uniform(3, 15)
            things.append(Thing((x, y), (wide, high), excess, grows=rng.random() < 0.4))
    return tuple(things)


def _mishaps(rng: Generator, scene: Scene, duration_s: float) -> Mishaps:
    def moment() -> float:
        # Early on the coil is faint and changing fast, which is when a mishap hurts most.
        return 1 + (duration_s - 1) * 0.9 * rng.random() ** 2

    people = [
        Person(
            time_s=moment(),
            crossing_s=rng.uniform(1.5, 6),
            temperature_C=rng.uniform(24, 34),
            width_px=rng.uniform(0.08, 0.25) * scene.width,
            leftwards=rng.random() < 0.5,
            pause_s=_sometimes(rng, 0.3, 1, 0.06 * duration_s + 1),
            pause_at=rng.uniform(0.3, 0.7),
        )
        for _ in range(rng.random() < 0.45)
    ]
    freeze = moment()
    return Mishaps(
        moves=_moves(rng, scene, moment(), duration_s),
        people=tuple(people),
        bad_pixels=_bad_pixels(rng, scene) if rng.random() < 0.5 else (),
        freezes=((freeze, freeze + rng.uniform(0.5, 3)),) if rng.random() < 0.3 else (),
        unknown_clock=rng.random() < 0.4,
    )


def _moves(rng: Generator, scene: Scene, bump_s: float, duration_s: float) -> tuple[Move, ...]:
    bumped, drifts = rng.random() < 0.45, rng.random() < 0.35
    while True:
        bump = rng.choice([2, 6, 20]) * rng.uniform(-1, 1, 2)
        drift = rng.uniform(-3, 3, 2)
        moves = (
            Move(bump_s, bump[0], bump[1], _sometimes(rng, 0.5, -0.8, 0.8)),
            Move(0.0, drift[0], drift[1], _sometimes(rng, 0.3, -0.3, 0.3), duration_s),
        )
        chosen = moves[:1] * bumped + moves[1:] * drifts
        if _in_view(replace(scene, mishaps=Mishaps(moves=chosen))):
            return chosen


def _bad_pixels(rng: Generator, scene: Scene) -> tuple[BadPixel, ...]:
    on_centreline = scene.to_pixels(rng.uniform(0, scene.sets, 5), rng.normal(0, 0.03, 5))
    xs = np.append(on_centreline[0], rng.uniform(0, scene.width - 3, 20))
    ys = np.append(on_centreline[1], rng.uniform(0, scene.height - 3, 20))
    pixels = []
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        value = float(rng.choice([-20.0, 0.0, 22.0, 60.0, 120.0, np.nan]))
        flickers = rng.random() < 0.25
        side = 2 if rng.random() < 0.2 else 1
        pixels += [
            BadPixel(
                round(y) + down, round(x) + right, value, "flickering" if flickers else "stuck"
            )
            for down, right in np.ndindex(side, side)
        ]
    return tuple(pixels)

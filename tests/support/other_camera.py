"""A second renderer, as unlike the demo's as the rig's description allows.

Registration is held to the same standard on both, so that it can rely on the details of neither.
This one samples each pixel at a point, joins the sets' centres with straight lines or not at all,
cuts grooves, paints marks of one temperature, and lets the drain pipe run on past the insulation.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter


@dataclass(frozen=True)
class Rig:
    sets: int = 14
    shape: tuple = (240, 320)
    middle: complex = 158.2 + 84.6j
    angle_deg: float = 0.8
    pitch_px: float = 18.3
    thickness_px: float = 28.0
    keystone: float = 0.0
    stepped: bool = False
    ripple: str = "grooves"  # or "sine", or "none"
    ripple_K: float = 0.12
    ripple_scales: bool = False
    ripple_phase: float = 0.3
    slant: float = 0.25
    marks: str = "fixed"  # or "bare", or "none"
    mark_across: float = -0.3
    mark_wander: float = 0.0
    insulation_sets: tuple = (1.0, 1.0)
    insulation_thickness: float = 1.0
    insulation_follows: float = 0.35
    insulation_K: float = 1.5
    drain_sets: float = 0.0
    shading: float = 0.2
    room_C: float = 22.0
    blur_px: float = 0.7
    noise_K: float = 0.05
    rounding_K: float = 0.001
    # Rectangles, as (x, y, width, height, kelvin at first, kelvin at last).
    boxes: tuple = ()
    # When, and by how much in x + iy.
    bump: tuple = (0.0, 0j)
    drift: complex = 0j
    # From when to when someone walks down the picture, or None.
    walk: tuple | None = None
    dead: int = 0
    seed: int = 0

    def moved(self, time_s):
        return self.bump[1] * (time_s >= self.bump[0]) + self.drift * time_s / 200

    def points(self, along, time_s=0.0, across=0.0):
        """The true x and y, in a last axis, of places ``along`` sets from the inlet."""
        flat = (
            np.asarray(along) - self.sets / 2
        ) * self.pitch_px + 0.5j * across * self.thickness_px
        seen = flat / (1 - self._lean * flat.real) * np.exp(1j * np.radians(self.angle_deg))
        seen = seen + self.middle + self.moved(time_s)
        return np.stack([seen.real, seen.imag], axis=-1)

    def truth(self, surface_C):
        """Each set's mean on its centreline. Straight lines between centres do not keep it."""
        along = (np.arange(self.sets * 40) + 0.5) / 40
        means = np.array([self._along(row, along).reshape(-1, 40).mean(1) for row in surface_C])
        # The lens mixes in a little of the rounded sides, and that is what a camera reads.
        kept = 1 - self.shading / 2 * (2 * self.blur_px / self.thickness_px) ** 2
        return self.room_C + (means - self.room_C) * kept

    def film(self, times_s, surface_C):
        """Frames (time, y, x) of true temperatures, from the sets' (time, set)."""
        rng = np.random.default_rng(self.seed)
        pictures = [self._picture(*pair) for pair in zip(times_s, surface_C, strict=True)]
        frames = gaussian_filter(np.array(pictures, np.float32), (0, self.blur_px, self.blur_px))
        frames += self.noise_K * rng.standard_normal(frames.shape, np.float32)
        frames += (
            0.3 * self.noise_K * rng.standard_normal(self.shape[1], np.float32) * (self.seed % 2)
        )
        frames = np.round(frames / self.rounding_K) * self.rounding_K
        on_coil = self.points(rng.uniform(0, self.sets, self.dead // 4)).round().astype(int)
        anywhere = rng.integers(0, self.shape[::-1], (self.dead - len(on_coil), 2))
        x, y = np.clip(np.vstack([on_coil, anywhere]), 0, np.array(self.shape[::-1]) - 1).T
        frames[:, y, x] = rng.choice([-40, 0, 25, 150], self.dead)
        return frames.astype(np.float32)

    @property
    def _lean(self):
        return self.keystone / (self.sets * self.pitch_px / 2)

    def _along(self, sets_C, along):
        if self.stepped:
            return sets_C[np.clip(along.astype(int), 0, self.sets - 1)]
        return np.interp(along, np.arange(self.sets) + 0.5, sets_C)

    def _picture(self, time_s, sets_C):
        y, x = np.indices(self.shape, dtype=np.float32)
        x, y = x - np.float32(self.moved(time_s).real), y - np.float32(self.moved(time_s).imag)
        warmth = 1 - np.exp(-time_s / 40)
        picture = self.room_C + 0.4 * (x / self.shape[1] - 0.5) + 0.15 * np.cos(y / 37)
        for left, top, wide, high, first_K, last_K in self.boxes:
            inside = (x > left) & (x < left + wide) & (y > top) & (y < top + high)
            picture[inside] += first_K + (last_K - first_K) * warmth

        seen = (x + 1j * y - self.middle) * complex(np.exp(-1j * np.radians(self.angle_deg)))
        flat = seen / np.maximum(1 + self._lean * seen.real, 0.1)
        along, across = flat.real / self.pitch_px + self.sets / 2, 2 * flat.imag / self.thickness_px
        ends = zip((-along, along - self.sets), sets_C[[0, -1]], self.insulation_sets, strict=True)
        for (past, end_C, length), side in zip(ends, (1, -1), strict=True):
            picture[(np.abs(past + 0.2) < 0.12) & (side * across > 0) & (side * across < 6)] = end_C
            drain = (past > 0) & (past < length + self.drain_sets) & (np.abs(across) < 0.8)
            picture[drain] = self.room_C + 9 * warmth
            lagged = (past > 0) & (past < length) & (np.abs(across) < self.insulation_thickness)
            follows = self.insulation_follows * (end_C - self.room_C)
            picture[lagged] = self.room_C + follows + self.insulation_K * warmth
        coil = (along >= 0) & (along < self.sets) & (np.abs(across) < 1)
        picture[coil] = self._coil(sets_C, along[coil], across[coil])

        if self.walk:
            top = np.interp(time_s, self.walk, (-60, self.shape[0] + 60))
            picture[np.hypot((x - self.middle.real - 25) / 35, (y - top) / 55) < 1] = 31
        return picture

    def _coil(self, sets_C, along, across):
        contrast = self._along(sets_C, along) - self.room_C
        contrast *= 1 - self.shading * (1 - np.sqrt(1 - across**2))
        turn = 4 * along + self.slant * across * self.thickness_px / self.pitch_px * 2
        wave = np.sin(2 * np.pi * (turn + self.ripple_phase))
        if self.ripple == "grooves":
            wave = 2 * ((1 + wave) / 2) ** 4 - 35 / 64
        if self.ripple != "none":
            contrast += self.ripple_K * wave * (contrast / 4 if self.ripple_scales else 1)
        centres = self.mark_across + self.mark_wander * np.sin(
            2.4 * np.arange(self.sets) + self.seed
        )
        aside = (across - centres[along.astype(int)]) * self.thickness_px / 2 / self.pitch_px
        marked = (np.abs(along % 1 - 0.125) < 0.1) & (np.abs(aside) < 0.1)
        if self.marks != "none":
            contrast[marked] = 1.2 if self.marks == "fixed" else 0.08 * contrast[marked]
        return self.room_C + contrast


def random_rig(seed, sets=14, mishaps=True, duration_s=200):
    """Any pose and any look, with the whole coil in view."""
    rng = np.random.default_rng([seed, 77])

    def maybe(chance, low, high):
        return rng.uniform(low, high) * (rng.random() < chance)

    lagged = rng.random() < 0.8
    insulation = rng.uniform(0.4, 1.5, 2) if rng.random() < 0.7 else np.ones(2)
    rig = Rig(
        sets=sets,
        stepped=rng.random() < 0.4,
        ripple=rng.choice(["grooves", "sine", "none"], p=[0.4, 0.45, 0.15]),
        ripple_K=rng.uniform(0.04, 0.25),
        ripple_scales=rng.random() < 0.5,
        ripple_phase=rng.random(),
        slant=maybe(0.85, -0.4, 0.4),
        marks=rng.choice(["fixed", "bare", "none"]),
        mark_across=maybe(0.8, -0.55, 0.55),
        mark_wander=maybe(0.25, 0.1, 0.35),
        insulation_sets=tuple(lagged * insulation),
        insulation_thickness=1 + maybe(0.6, 0.05, 0.4),
        insulation_follows=maybe(0.7, 0.15, 0.7),
        insulation_K=maybe(0.7, 0.5, 5),
        drain_sets=lagged * maybe(0.2, 0.5, 5),
        shading=rng.uniform(0, 0.6),
        room_C=rng.uniform(21.3, 22.6),
        blur_px=rng.uniform(0.5, 1.2),
        noise_K=rng.uniform(0.02, 0.09),
        rounding_K=rng.choice([0.001, 0.01, 0.1]),
        seed=seed,
    )
    if mishaps:
        rig = replace(
            rig,
            bump=(
                2 + 0.85 * duration_s * rng.random() ** 2,
                maybe(0.4, 1, 10) * np.exp(6.3j * rng.random()),
            ),
            drift=maybe(0.3, 1, 4) * np.exp(6.3j * rng.random()),
            walk=(start := duration_s / 2 * rng.random() ** 2, start + 6)
            if rng.random() < 0.4
            else None,
            dead=int(maybe(0.5, 4, 60)),
        )
    angle = rng.choice([0, 0, 90, 180, 270]) + maybe(0.85, -4, 4) + maybe(0.3, -45, 45)
    while True:
        shape = [(120, 160), (240, 320), (240, 320), (256, 336), (480, 640)][rng.integers(5)]
        pitch = rng.uniform(8, 40)
        rig = replace(
            rig,
            shape=shape,
            middle=complex(*(rng.uniform(0.2, 0.8, 2) * shape[::-1])),
            angle_deg=angle,
            pitch_px=pitch,
            thickness_px=pitch * rng.uniform(1.35, 2.4),
            keystone=maybe(0.35, -0.06, 0.06),
        )
        corners = np.array([rig.points([0, sets], t, a) for t in (0, 200) for a in (-1, 1)])
        if (corners > 5).all() and (corners < np.array(shape[::-1]) - 6).all():
            return replace(rig, boxes=tuple(_boxes(rng, rig)))


def _boxes(rng, rig):
    coil = rig.points(np.linspace(-1, rig.sets + 1, 60))
    for _ in range(rng.integers(4)):
        corner = rng.uniform(0, 0.9, 2) * rig.shape[::-1]
        size = rng.uniform(0.03, 0.2, 2) * rig.shape[1] * (rng.choice([1, 1, 4]), 1)
        outside = np.maximum(np.abs(coil - corner - size / 2) - size / 2, 0)
        if np.hypot(*outside.T).min() > 0.7 * rig.thickness_px + 10:
            last_K = rng.choice([-1, 1]) * rng.uniform(3, 20)
            yield (*corner, *size, last_K * rng.integers(2), last_K)

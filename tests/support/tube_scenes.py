"""Pictures of straight, U-shaped and serpentine tubes, drawn with nothing from irpipe.

    scene = random_scene(seed, "u")
    frames = scene.film(surface_C, room_C=21.0)   # surface_C: (time, place) or (place,)
    write_session(folder, frames, rois={"path": scene.rough_path()}, ...)

The places of ``surface_C`` are the middles of equal lengths, from the inlet to the outlet.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import yaml
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.stats import norm

SHAPES = ("straight", "u", "serpentine")
_STEP_PX = 0.1
_MARGIN_PX = 24


@dataclass(frozen=True, eq=False)
class TubeScene:
    # x + iy, in equal steps from the inlet; and the places that a user would click on.
    line: np.ndarray
    clicks: np.ndarray
    shape: tuple[int, int]
    width_px: float
    # Bare, with a flat top and sharp edges; or in a plate, through which its heat spreads.
    bare: bool
    blur_px: float
    noise_K: float
    # Shiny spots on or beside the tube, which show the room: (x + iy, radius in px, strength).
    marks: tuple[tuple[complex, float, float], ...]
    dead_pixels: int
    seed: int
    # A line of heat that a plate spreads: bends and legs add up, and it fades at both its ends.
    spread: bool = False
    # At each point of the line, its width over ``width_px``: it recedes, or is in a sleeve.
    widths: np.ndarray | float = 1.0
    # What stands in front of it, at the room's temperature: the corners of each, as x + iy.
    posts: tuple[np.ndarray, ...] = ()

    @property
    def length_px(self):
        return float(np.abs(np.diff(self.line)).sum())

    def at(self, share):
        """x + iy at a share of the length."""
        return np.interp(share, np.linspace(0, 1, len(self.line)), self.line)

    def distance(self, x, y):
        """From the true centreline, in px. It runs on a little past both ends."""
        return self._nearest(np.column_stack([x, y]))[0]

    def rough_path(self, off_px=4.0, ends_px=0.0, seed=0):
        """The ends and three points to a bend. The ends are off along the tube by ``ends_px``."""
        rng = np.random.default_rng([self.seed, seed, 1])
        count = len(self.clicks)
        errors = off_px * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        for end, inner in ((0, 1), (-1, -2)):
            heading = np.exp(1j * np.angle(self.line[inner] - self.line[end]))
            errors[end] = heading * (
                ends_px * rng.uniform(-1, 1) + 1j * off_px * rng.uniform(-1, 1)
            )
        return [[float(point.real), float(point.imag)] for point in self.clicks + errors]

    def film(self, surface_C, room_C=21.0):
        """Frames (time, y, x) in degrees C. On the centreline, they read ``surface_C``."""
        surface_C = np.atleast_2d(surface_C)
        places = (np.arange(surface_C.shape[1]) + 0.5) / surface_C.shape[1]
        rng = np.random.default_rng([self.seed, 2])
        share, cover = self._cover
        y, x = np.indices(self.shape)
        uneven = 0.4 * np.sin(x / 90 + self.seed) * np.cos(y / 70)
        frames = []
        for row, room in zip(surface_C, np.broadcast_to(room_C, len(surface_C)), strict=True):
            sharp = cover * np.interp(share, places, row) + (1 - cover) * (room + uneven)
            frames.append(ndimage.gaussian_filter(sharp, self.blur_px))
        frames = np.array(frames) + rng.normal(0, self.noise_K, (len(frames), *self.shape))
        # Half of them lie on the tube or beside it.
        dead = self.at(rng.random(self.dead_pixels)) + rng.normal(0, 1.5, self.dead_pixels) * (
            1 + 1j
        )
        dead[::2] = x.max() * rng.random(len(dead[::2])) + 1j * y.max() * rng.random(len(dead[::2]))
        stuck_C = rng.choice([np.nan, -20.0, 120.0], len(dead))
        frames[:, np.rint(dead.imag).astype(int), np.rint(dead.real).astype(int)] = stuck_C
        return frames.astype(np.float32)

    def _nearest(self, points):
        """The distance to the tube, and the share of its length there."""
        run_on = np.arange(1, 100)
        first = self.line[0] + run_on[::-1] * (self.line[0] - self.line[1])
        whole = np.r_[first, self.line, self.line[-1] + run_on * (self.line[-1] - self.line[-2])]
        tree = KDTree(np.column_stack([whole.real, whole.imag]))
        distance, index = tree.query(points, distance_upper_bound=4 * self.width_px)
        return distance, (index - len(run_on)) / (len(self.line) - 1)

    @cached_property
    def _cover(self):
        y, x = np.indices(self.shape)
        nearest = self._nearest(np.column_stack([x.ravel(), y.ravel()]))
        distance, share = (part.reshape(self.shape) for part in nearest)
        if self.spread:
            sigma = self.width_px / 2.355
            points = np.column_stack([self.line.real, self.line.imag])[::5]
            pixels = KDTree(np.column_stack([x.ravel(), y.ravel()]))
            pairs = pixels.sparse_distance_matrix(KDTree(points), 5 * sigma, output_type="ndarray")
            steps_px = np.abs(np.gradient(self.line[::5]))[pairs["j"]]
            heat = steps_px * norm.pdf(pairs["v"], scale=sigma)
            cover = np.bincount(pairs["i"], heat, x.size).reshape(self.shape)
        elif self.bare:
            widths = np.broadcast_to(self.widths, self.line.shape)
            widths = np.interp(share, np.linspace(0, 1, len(widths)), widths)
            cover = np.clip(self.width_px * widths / 2 + 0.5 - distance, 0, 1)
        else:
            cover = np.exp(-(np.maximum(distance / self.width_px - 0.4, 0) ** 1.5) / 0.6)
        for place, radius, strength in self.marks:
            cover *= 1 - strength * np.clip(radius + 0.5 - np.abs(x + 1j * y - place), 0, 1)
        for corners in self.posts:
            sides = np.exp(-1j * np.angle(np.roll(corners, -1) - corners))
            within = ((x + 1j * y)[..., None] - corners) * sides
            cover *= 1 - np.clip(within.imag.min(axis=-1) + 0.5, 0, 1)
        return share, cover


def random_scene(seed, shape=None, *, marks=3, dead_pixels=12):
    """A tube 350 to 900 px long, at any angle and slightly bowed, as by a lens."""
    rng = np.random.default_rng(seed)
    shape = shape or SHAPES[seed % 3]
    legs = {"straight": 1, "u": 2, "serpentine": int(rng.integers(3, 6))}[shape]
    width_px = rng.uniform(6, 10)
    radius = rng.uniform(1.1, 3.2) * width_px
    leg_px = rng.uniform(*{1: (350, 500), 2: (200, 300)}.get(legs, (110, 150)))
    headings, clicks = [], [0]
    for leg in range(legs):
        headings += [np.pi * (leg % 2)] * round(leg_px / _STEP_PX)
        if leg < legs - 1:
            turn = np.linspace(0, np.pi, round(np.pi * radius / _STEP_PX))
            clicks += [len(headings) + part * len(turn) // 2 for part in range(3)]
            headings += list(turn[::-1] if leg % 2 else turn)
    line = np.cumsum(_STEP_PX * np.exp(1j * np.r_[0, headings]))
    line += 1j * rng.uniform(-2, 2) * (2 * line.real / leg_px - 1) ** 2
    level = rng.random() < 0.6
    line *= np.exp(
        1j * (rng.integers(4) * np.pi / 2 + rng.uniform(-1, 1) * (0.06 if level else 0.8))
    )
    line -= line.real.min() + 1j * line.imag.min() - (_MARGIN_PX + rng.random()) * (1 + 1j)
    spots = rng.choice(line, marks) + width_px / 3 * rng.normal(size=(marks, 2)) @ [1, 1j]
    return TubeScene(
        line=line,
        clicks=line[[*clicks, -1]],
        shape=(int(line.imag.max()) + _MARGIN_PX, int(line.real.max()) + _MARGIN_PX),
        width_px=width_px,
        bare=bool(rng.random() < 0.5),
        blur_px=rng.uniform(0.5, 0.9),
        noise_K=rng.uniform(0.03, 0.1),
        marks=tuple((spot, rng.uniform(1, 2.2), rng.uniform(0.1, 0.5)) for spot in spots),
        dead_pixels=dead_pixels,
        seed=seed,
    )


def seen_aslant(scene, seed, degrees, barrel):
    """The scene through a pinhole that is ``degrees`` off square, and a barrel lens.

    Also returns nine marks around the tube, as (x + iy in the picture, x + iy in the old one).
    ``barrel`` is the share by which the lens draws in the farthest of them.
    """
    from scipy.spatial.transform import Rotation

    rng = np.random.default_rng([seed, 3])
    x, y = scene.line.real, scene.line.imag
    middle, size = complex(x.min() + x.max(), y.min() + y.max()) / 2, max(np.ptp(x), np.ptp(y))
    half_x, half_y = (max(np.ptp(each), size / 4) / 2 + 12 for each in (x, y))
    marks = middle + np.add.outer(half_x * np.r_[-1:2], 1j * half_y * np.r_[-1:2]).ravel()
    hinge, distance = rng.uniform(0, 2 * np.pi), size * rng.uniform(1.5, 3)
    turn = Rotation.from_rotvec(np.radians(degrees) * np.r_[np.cos(hinge), np.sin(hinge), 0])

    def through_pinhole(places):
        flat = np.column_stack([(places - middle).real, (places - middle).imag, 0 * places.real])
        x, y, z = turn.apply(flat).T
        return (x + 1j * y) * distance / (distance + z), distance / (distance + z)

    ideal = through_pinhole(marks)[0]
    centre = complex(*(int(np.abs(each).max()) + 14 for each in (ideal.real, ideal.imag)))

    def seen(places):
        at = through_pinhole(places)[0]
        return centre + at * (1 - barrel * (np.abs(at) / np.abs(ideal).max()) ** 2)

    shape = 2 * int(centre.imag) + 1, 2 * int(centre.real) + 1
    moved = {"line": seen(scene.line), "clicks": seen(scene.clicks), "shape": shape}
    return replace(scene, **moved, widths=through_pinhole(scene.line)[1]), (seen(marks), marks)


def write_session(folder, frames, rate_hz=1.0, **settings):
    """A session of these frames, with the other keys of session.yaml as given."""
    (folder / "frames").mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(frames):
        np.savetxt(folder / "frames" / f"frame_{number}.csv", frame, "%.3f", ",")
    settings = {"frames": {"path": "frames", "rate_hz": rate_hz}} | settings
    (folder / "session.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return folder

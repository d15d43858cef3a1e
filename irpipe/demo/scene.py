"""What a rendered recording shows: where the coil is, how it looks, and what goes wrong.

A place on the coil is a ``position``, in sets from the inlet end, and ``across``, from -1 at one
edge to 1 at the other. Pixel centres are whole numbers, with y downwards. Times are the log's.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array


@dataclass(frozen=True)
class Look:
    """The rig's appearance. "Contrast" is the coil's difference from the room's temperature."""

    room_C: float = 21.8
    # 0 for a temperature that varies smoothly along the coil, 1 for a step at each set.
    stepped: float = 0.0
    # The coil's edges lose this share of their contrast, as |across| to this power.
    roundness: float = 0.3
    roundness_power: float = 3.0
    tubes_per_set: int = 4
    # The ripple's amplitude: a share of the contrast, plus the warm drain seen between the tubes.
    ripple_depth: float = 0.02
    ripple_K: float = 0.1
    # How far a tube leans from the centreline to the edge, in sets.
    ripple_slant: float = 0.2
    # A square on each set's first tube hides this share of the contrast. 0 for no marks.
    mark_contrast: float = 0.5
    mark_across: float = 0.35
    mark_size_sets: float = 0.2
    # Lengths beyond the inlet and outlet ends, in sets. 0 for no insulation.
    insulation_sets: tuple[float, float] = (0.9, 0.8)
    insulation_thickness: float = 1.15
    insulation_K: tuple[float, float] = (2.5, 4.5)
    # The share of the coil's contrast that leaks into the insulation, and so softens the true end.
    insulation_leak: float = 0.6
    # The time constant of the insulation and of the drain.
    warming_s: float = 25.0
    # The side that the inlet and the outlet pipe leave from: -1 or 1, or 0 for no pipe.
    pipes: tuple[int, int] = (1, -1)
    backdrop_K: float = 0.25
    blur_px: float = 0.8
    noise_K: float = 0.05


@dataclass(frozen=True)
class Thing:
    """A warm or cold ellipse behind the coil, there from the start or growing as the rig warms."""

    centre: tuple[float, float]
    radii_px: tuple[float, float]
    excess_K: float
    grows: bool = False


@dataclass(frozen=True)
class Move:
    """The picture shifts, and turns about its middle: a bump, or over ``duration_s`` a drift."""

    time_s: float
    x_px: float
    y_px: float
    turn_deg: float = 0.0
    duration_s: float = 0.0


@dataclass(frozen=True)
class Person:
    """Someone who crosses the whole picture in ``crossing_s``, and may pause on the way."""

    time_s: float
    crossing_s: float = 3.0
    temperature_C: float = 30.0
    width_px: float = 50.0
    leftwards: bool = False
    pause_s: float = 0.0
    # The share of the way across at which they pause.
    pause_at: float = 0.5

    def x_px(self, time_s: float, width: int) -> float | None:
        """The column of their middle in a picture of this width, or None when out of view."""
        elapsed = time_s - self.time_s
        paused = min(max(elapsed - self.pause_at * self.crossing_s, 0.0), self.pause_s)
        way = (elapsed - paused) / self.crossing_s
        if not 0 < way < 1:
            return None
        way = 1 - way if self.leftwards else way
        return way * (width + 1.4 * self.width_px) - 0.7 * self.width_px


@dataclass(frozen=True)
class BadPixel:
    """A sensor element stuck at ``value_C`` (which may be NaN), or that jumps to it at random."""

    row: int
    column: int
    value_C: float
    kind: Literal["stuck", "flickering"] = "stuck"


@dataclass(frozen=True)
class Mishaps:
    moves: tuple[Move, ...] = ()
    people: tuple[Person, ...] = ()
    bad_pixels: tuple[BadPixel, ...] = ()
    # From and to, in seconds: the first frame in each span is repeated until its end.
    freezes: tuple[tuple[float, float], ...] = ()
    # Nobody noted the offset between the clocks, so session.yaml says `start_s: auto`.
    unknown_clock: bool = False


@dataclass(frozen=True)
class Scene:
    """The default is the demo: unit R4-36, nearly level, filling a 320 x 240 picture."""

    sets: int = 14
    width: int = 320
    height: int = 240
    centre: tuple[float, float] = (161.3, 116.6)
    # From inlet to outlet, clockwise from rightwards: 90 has the inlet at the top.
    angle_deg: float = 1.2
    px_per_set: float = 17.6
    thickness_px: float = 35.0
    # The inlet end is this share nearer to the camera than the middle, and the outlet end farther.
    perspective: float = 0.0
    look: Look = Look()
    things: tuple[Thing, ...] = ()
    mishaps: Mishaps = Mishaps()
    # The settings that the frames are exported with, and what is true of the paint and the room.
    camera_emissivity: float = 0.95
    camera_reflected_C: float = 20.0
    emissivity: float = 0.862
    reflected_C: float = 22.0
    seed: int = 0

    def movement(self, time_s: float) -> tuple[float, float, float]:
        """How far the picture has moved by then: x and y in pixels, and the turn in degrees."""
        total = np.zeros(3)
        for move in self.mishaps.moves:
            elapsed = time_s - move.time_s
            done = np.clip(elapsed / move.duration_s, 0, 1) if move.duration_s else elapsed >= 0
            total += done * np.array([move.x_px, move.y_px, move.turn_deg])
        return float(total[0]), float(total[1]), float(total[2])

    def to_pixels(
        self, position: ArrayLike, across: ArrayLike = 0.0, time_s: float = -np.inf
    ) -> tuple[Array, Array]:
        """The true x and y of places on the coil, by default before the camera has moved."""
        along = np.asarray(position, dtype=float) / self.sets * 2 - 1
        flat = along * self._half_length + 0.5j * self.thickness_px * np.asarray(across)
        still = complex(*self.centre) + self._heading * flat / (1 + self.perspective * along)
        x, y, turn = self.movement(time_s)
        moved = (still - self.middle) * np.exp(1j * np.radians(turn)) + self.middle + x + 1j * y
        return moved.real, moved.imag

    def from_pixels(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The position and the place across of pixels, before the camera has moved."""
        seen = (x + 1j * y - complex(*self.centre)) / self._heading
        # Far beyond the coil the plane meets its horizon.
        scale = np.maximum(1 - self.perspective * seen.real / self._half_length, 0.05)
        along = seen.real / scale / self._half_length
        return (along + 1) * self.sets / 2, seen.imag / scale / (self.thickness_px / 2)

    def ends(self, time_s: float = -np.inf) -> dict[str, list[float]]:
        """The coil's true ends, as `rois` takes them in session.yaml."""
        x, y = self.to_pixels([0, self.sets], 0.0, time_s)
        return {"inlet": [float(x[0]), float(y[0])], "outlet": [float(x[1]), float(y[1])]}

    def outlines(self, time_s: float = -np.inf) -> tuple[Array, Array]:
        """The true x and y of each set's corners, (set, corner), in the order of ``roi_x``."""
        position = np.arange(self.sets)[:, None] + np.array([0, 1, 1, 0])
        return self.to_pixels(position, np.array([-1, -1, 1, 1]), time_s)

    @property
    def middle(self) -> complex:
        """The middle of the picture, as x + iy."""
        return complex(self.width - 1, self.height - 1) / 2

    @property
    def _half_length(self) -> float:
        return self.sets * self.px_per_set / 2

    @property
    def _heading(self) -> complex:
        return complex(np.exp(1j * np.radians(self.angle_deg)))

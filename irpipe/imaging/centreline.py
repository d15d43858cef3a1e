"""Where a tube and its sets lie in the picture.

A place is a complex number x + iy, in pixels. Pixel centres are at whole numbers, x to the right
and y down. Two coordinates follow the tube. ``along`` is the true distance from the inlet end, in
sets (0 to n), however long they look. ``across`` counts half widths from the centreline (-1 to 1),
and is positive downwards when the inlet is on the left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irpipe._common.arrays import Array

Places = NDArray[np.complexfloating[Any, Any]]
Line = TypeVar("Line", Places, Array)
# A row and its first and last column, from the inlet. If the last is true, a column and its rows.
Span = tuple[int, int, int, bool]

# Readings in a straight set. A traced one has an even number, about a pixel apart.
_POSITIONS_PER_SET = 8
# The least that is read of a pipe, along each set and across it, where memory is short.
_FEWEST_STEPS, _FEWEST_LINES = 4, 3
# How far from a thin tube the picture is taken to move with it.
MARGIN_PX = 16.0
# Listed pixels say nothing of the width of what they lie on.
_UNKNOWN_WIDTH_PX = 30.0


@dataclass(frozen=True)
class Expected:
    """What is known of the exchanger. ``slenderness`` is its length over its outside diameter."""

    sets: int | None = None
    tubes_per_set: int = 4
    slenderness: float | None = None
    # The setting that gave the number of sets, for messages.
    source: str = "registration.sets"
    # The share of a set's length that its tubes fill.
    filled: float | None = None


class Marks(NamedTuple):
    """The box that holds the mark of every set, its blurred rim included.

    ``along`` is in sets from a set's inlet-side boundary, and may start a little below 0 or end
    a little above 1. ``across`` is in half widths from the centreline.
    """

    along: tuple[float, float]
    across: tuple[float, float]


def _nowhere() -> Places:
    return np.empty((0, 0), complex)


@dataclass(frozen=True, eq=False)
class Centreline:
    """A tube in the pose that it has in frame number ``frame_index``, and how it is to be read.

    `between`, `along_curve` and `of_pixels` make one. What reads it goes by these fields alone.
    """

    # In equal steps of true length from the inlet end, with the same number of steps in each set.
    nodes: Places
    # At each node, the direction in which ``across`` grows, in radians and without jumps.
    angles: Array
    # At each boundary between sets, in pixels.
    half_widths: Array
    frame_index: int = 0
    # From the start of the first set to the end of the last, where a scale measured it, or NaN.
    length_mm: float = np.nan
    # (line, position): the places whose mean is the reading at each position.
    strip: Places = field(default_factory=_nowhere)
    # (set, corner): round each set, from the inlet along one side and back along the other.
    outlines: Places = field(default_factory=_nowhere)

    # (set, pixel), padded with NaN: exactly these pixels make each set, if there are any.
    listed: Places = field(default_factory=_nowhere)
    # How many times the surface ripples in each set. 0 for a plain tube.
    tubes_per_set: int = 0
    # On a helix with gaps, how far along it the tube crosses the centreline, in sets.
    turns: Array = field(default_factory=lambda: np.empty(0))
    # None if there are none or if nobody could look, and ``marks_known`` says which.
    marks: Marks | None = None
    marks_known: bool = False
    # The temperature peaks on the centreline, so no pixel beside it can stand in for one on it.
    crested: bool = False
    # The points were joined by straight lines, which cut the tube's corners.
    as_drawn: bool = False
    # The pictures or the user say that it is a coil. Two ends or listed pixels may be anything.
    is_coil: bool = False

    # Beyond the half width: where the tube's blur may have ended, and where it surely has.
    blur_px: float = 0.0
    clear_px: float = 0.0
    # What moves with the tube: this polygon, and all that lies within this distance of the nodes.
    body: Places = field(default_factory=lambda: _nowhere().ravel())
    reach_px: float = 0.0

    @property
    def sets(self) -> int:
        return len(self.half_widths) - 1

    @property
    def boundaries(self) -> Places:
        return self.nodes[:: (len(self.nodes) - 1) // self.sets]

    @property
    def set_lengths(self) -> Array:
        """Each set's length in the picture, in pixels."""
        return np.abs(np.diff(self.nodes)).reshape(self.sets, -1).sum(axis=1)

    @property
    def positions_per_set(self) -> int:
        return self.strip.shape[1] // self.sets

    @property
    def positions(self) -> Array:
        """How far along the tube each reading lies, in sets."""
        return middles(self.sets, self.positions_per_set)

    @property
    def read_at(self) -> Array:
        """Where each position is read, in sets: there, or at the nearest turn if it has gaps."""
        if not self.turns.size:
            return self.positions
        return self.turns[np.abs(self.positions[:, None] - self.turns).argmin(axis=1)]

    def normals(self, along: ArrayLike) -> Places:
        """The unit directions in which ``across`` grows."""
        at_nodes = np.linspace(0, self.sets, len(self.nodes))
        return np.exp(1j * np.interp(np.asarray(along, float), at_nodes, self.angles))

    def at(self, along: ArrayLike, across: ArrayLike = 0.0) -> Places:
        """Places on the tube. Past its ends, it runs straight on.

        >>> between(np.array([10 + 5j, 20 + 5j]), np.array([4.0, 4.0])).at([0.5, -1], 0.5).round(9)
        array([15.+7.j,  0.+7.j])
        """
        along, across = np.broadcast_arrays(np.asarray(along, float), np.asarray(across, float))
        nodes = self.nodes
        index = along * ((len(nodes) - 1) // self.sets)
        first = np.clip(np.floor(index).astype(int), 0, len(nodes) - 2)
        centre = nodes[first] + (index - first) * (nodes[first + 1] - nodes[first])
        half_width = np.interp(along, np.arange(self.sets + 1), self.half_widths)
        return centre + across * half_width * self.normals(along)

    def per_pixel(self, values: ArrayLike) -> Array:
        """Values at the positions, resampled to as many as the tube is long in pixels."""
        return respaced(values, max(round(self.set_lengths.sum()), 1))


def between(
    boundaries: Places, half_widths: Array, like: Centreline | None = None, **known: Any
) -> Centreline:
    """Straight sets between their boundaries, as on a coil.

    The other fields are those that are ``known``, or else those of the centreline it is ``like``.
    """
    across = across_chord(boundaries)
    angles = np.full(len(boundaries), np.angle(across))
    like = like or Centreline(boundaries, angles, half_widths, tubes_per_set=Expected.tubes_per_set)
    line = replace(like, nodes=boundaries, angles=angles, half_widths=half_widths, **known)
    half_width = half_widths.mean()
    corners, sides = np.array([0, 1, 1, 0]), np.array([-1, -1, 1, 1])
    along = middles(line.sets, _POSITIONS_PER_SET)
    return replace(
        line,
        strip=line.at(along + np.array([[-0.25], [0.25]]) / _POSITIONS_PER_SET),
        outlines=line.at(np.arange(line.sets)[:, None] + corners, sides),
        blur_px=3 + 0.35 * half_width,
        clear_px=3 + half_width / 2,
        # With the insulation and the roots of the pipes.
        body=line.at(corners * (line.sets + 3) - 1.5, sides)
        + sides * across * (4 + half_width / 2),
    )


def along_curve(
    curve: Places,
    sets: int,
    width_px: float,
    strip_px: float,
    lines: int,
    along_mm: Array | None = None,
    steps: int | None = None,
) -> Centreline:
    """Equal sets along a pipe that is ``width_px`` wide, read on some lines across a strip.

    They are equal in the picture, unless ``along_mm`` gives the true distance to each point.
    Each has an even number of positions, ``steps``, which are by default about a pixel apart.

    >>> along_curve(np.array([0, 30, 30 + 10j]), 2, 5, 3, 3).boundaries.tolist()
    [0j, (20+0j), (30+10j)]
    """
    along_px, half_width = arc_lengths(curve), width_px / 2
    true, longest_px = along_px, along_px[-1] / sets
    if along_mm is not None:
        true = along_mm
        longest_px = np.diff(np.interp(np.linspace(0, true[-1], sets + 1), true, along_px)).max()
    steps = steps or 2 * int(np.ceil(longest_px / 2))
    nodes = np.interp(np.linspace(0, true[-1], sets * steps + 1), true, curve)
    line = Centreline(
        nodes, np.unwrap(np.angle(unit_normals(nodes))), np.full(sets + 1, half_width)
    )
    across = strip_px * (middles(1, lines) - 0.5) / half_width
    side, edge = np.linspace(0, 1, max(steps // 3, 2) + 1), strip_px / 2 / half_width
    round_each = np.arange(sets)[:, None] + np.append(side, side[::-1])
    return replace(
        line,
        strip=line.at(middles(sets, steps), across[:, None]),
        outlines=line.at(round_each, np.repeat([-edge, edge], len(side))),
        length_mm=np.nan if along_mm is None else float(along_mm[-1]),
        crested=True,
        blur_px=0.5,
        clear_px=3 + half_width / 2,
        reach_px=half_width + MARGIN_PX,
    )


def alike(lines: Sequence[Centreline], most_positions: int) -> list[Centreline]:
    """Pipes along curves, each with the same number of positions, so that they can share arrays.

    That is the number of the longest, unless it is over ``most_positions`` for them all.
    """
    sets, finest = lines[0].sets, max(line.positions_per_set for line in lines)
    steps = min(finest, max(most_positions // (len(lines) * sets) // 2 * 2, _FEWEST_STEPS))
    across = max(len(line.strip) for line in lines)
    across = across if steps == finest else min(across, _FEWEST_LINES)
    found = []
    for line in lines:
        strip_px = abs(line.outlines[0, 0] - line.outlines[0, -1])
        along = np.arange(len(line.nodes), dtype=float)
        new = along_curve(line.nodes, sets, 2 * line.half_widths[0], strip_px, across, along, steps)
        shape = {name: getattr(new, name) for name in ("nodes", "angles", "strip", "outlines")}
        found.append(replace(line, **shape))
    return found


def of_pixels(spans: Sequence[Span], frame_index: int = 0) -> Centreline:
    """A set for each run of pixels, from the inlet. The nodes only approximate them.

    Parallel runs that are all written forwards go the way that the list does.

    >>> of_pixels([(5, 10, 19, False), (5, 0, 9, False)]).boundaries.real.tolist()
    [19.5, 9.5, -0.5]
    """
    row, first, last, upright = np.array(spans, dtype=int).T
    forwards, way = np.where(upright, 1j, 1), np.where(last < first, -1, 1)
    if set(forwards * way) in ({1}, {1j}) and first[-1] < first[0]:
        first, last, way = last, first, -way
    beside, counts = np.where(upright, 1, 1j), np.abs(last - first)[:, None] + 1

    def pixels(numbers: Array) -> Places:
        return (row * beside)[:, None] + numbers * forwards[:, None]

    starts, ends = pixels(np.column_stack([first - way / 2, last + way / 2])).T
    boundaries = np.r_[starts[0], (ends[:-1] + starts[1:]) / 2, ends[-1]]
    # Counted from the lower end, so that a run gives the same pixels whichever way it goes.
    picks = np.minimum(first, last)[:, None] + np.floor(middles(1, _POSITIONS_PER_SET) * counts)
    steps, half = np.arange(counts.max()), beside / 2
    return replace(
        between(boundaries, np.full(len(boundaries), 0.5), frame_index=frame_index),
        strip=pixels(np.where(way[:, None] < 0, picks[:, ::-1], picks)).reshape(1, -1),
        outlines=np.column_stack([starts - half, ends - half, ends + half, starts + half]),
        listed=pixels(np.where(steps < counts, first[:, None] + way[:, None] * steps, np.nan)),
        clear_px=_UNKNOWN_WIDTH_PX,
        reach_px=np.inf,
    )


def as_places(points: ArrayLike) -> Places:
    """From x and y in a last axis."""
    x, y = np.moveaxis(np.asarray(points, float), -1, 0)
    return x + 1j * y


def as_points(places: Places) -> Array:
    """x and y, in a last axis."""
    return np.stack([places.real, places.imag], axis=-1)


def middles(sets: int, per_set: int) -> Array:
    """The middles of equal parts of each set, in sets from the inlet end.

    >>> middles(2, 2).tolist()
    [0.25, 0.75, 1.25, 1.75]
    """
    return (np.arange(sets * per_set) + 0.5) / per_set


def respaced(values: ArrayLike, count: int) -> Array:
    """Values at the middles of equal parts of a length, at those of ``count`` parts."""
    values = np.asarray(values, float)
    return np.interp(middles(1, count), middles(1, len(values)), values)


def across_chord(curve: Places) -> complex:
    """The unit direction a quarter turn clockwise from a curve's chord, first point to last."""
    chord = complex(curve[-1] - curve[0])
    return 1j * chord / abs(chord) if chord else 1j


def arc_lengths(curve: Places) -> Array:
    """The distance along a curve to each of its points."""
    return np.append(0.0, np.cumsum(np.abs(np.diff(curve))))


def resampled(curve: Places, steps: int | None = None) -> Places:
    """The curve in equal steps of arc, by default of a pixel or a little less.

    >>> resampled(np.array([0, 2, 2 + 1j])).tolist()
    [0j, (1+0j), (2+0j), (2+1j)]
    """
    along = arc_lengths(curve)
    steps = steps or max(int(np.ceil(along[-1])), 2)
    return np.interp(np.linspace(0, along[-1], steps + 1), along, curve)


def unit_normals(curve: Places) -> Places:
    """At each point, a quarter turn clockwise from the heading: down, where that is rightwards."""
    return 1j * np.exp(1j * np.angle(np.gradient(curve)))


def smoothed(curve: Line, lengths: Array | float, weights: Array | float = 1.0) -> Line:
    """A Whittaker smoother of a curve in steps of a pixel, over ``lengths`` px about each point.

    It resists changes of curvature, not curvature, so that a bend keeps its radius.
    """
    from scipy.linalg import solveh_banded

    count, third = len(curve), (-1, 3, -3, 1)
    if count < len(third):
        return curve
    stiffness = np.broadcast_to(lengths, count)[1:-2] ** 6.0
    bands = np.zeros((4, count))
    bands[0] = weights
    for first in range(4):
        for second in range(first, 4):
            bands[second - first, first : count - 3 + first] += (
                third[first] * third[second] * stiffness
            )
    middle = curve.mean()
    return middle + solveh_banded(bands, weights * (curve - middle), lower=True)


def bend_radii(curve: Places, span: int = 6) -> Array:
    """The radius at each point of a curve in steps of a pixel, from its turn within ``span``."""
    heading = np.pad(np.unwrap(np.angle(np.gradient(curve))), span, mode="edge")
    return 2 * span / np.maximum(np.abs(heading[2 * span :] - heading[: -2 * span]), 1e-6)

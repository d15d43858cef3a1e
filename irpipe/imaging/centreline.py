"""Where a tube and its sets lie in the picture."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irpipe._common.arrays import Array, Indices

Places = NDArray[np.complexfloating[Any, Any]]
Line = TypeVar("Line", Places, Array)

# Readings of a coil's centreline in each set. A path has an even number, about a pixel apart.
POSITIONS_PER_SET = 8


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


class Span(NamedTuple):
    """A row and its first and last column, from the inlet. If upright, a column and its rows."""

    line: int
    first: int
    last: int
    upright: bool = False

    @property
    def heading(self) -> complex:
        return (1j if self.upright else 1) * (-1 if self.last < self.first else 1)

    def pixels(self) -> Places:
        """x + iy of each pixel, in order."""
        start = self.line + 1j * self.first if self.upright else self.first + 1j * self.line
        return start + self.heading * np.arange(abs(self.last - self.first) + 1)


@dataclass(frozen=True)
class Expected:
    """What is known of the exchanger. ``slenderness`` is its length over its outside diameter."""

    sets: int | None = None
    tubes_per_set: int = 4
    slenderness: float | None = None


@dataclass(frozen=True)
class Marks:
    """The box that holds the mark of every set, its blurred rim included.

    ``along`` is in sets from a set's inlet-side boundary, and may start a little below 0 or end
    a little above 1. ``across`` is in half widths from the centreline.
    """

    along: tuple[float, float]
    across: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Layout:
    """The n sets of a path, in the pose that it has in frame number ``frame_index`` (from 0).

    ``boundaries`` is (n + 1, 2): x and y on the centreline, inlet end first. ``half_widths`` is
    (n + 1,), in pixels. ``marks`` is None if there are none or if nobody could look, and
    ``marks_known`` says which. ``literal`` holds ROIs listed by row and column, one for each set:
    exactly those pixels are meant, and the boundaries only approximate them.

    A path that may bend has a ``curve``, (point, 2) in equal steps of arc, and is read in a strip
    ``strip_px`` wide, on ``strip_lines`` lines. A coil has none: its sets are straight.
    """

    boundaries: Array
    half_widths: Array
    marks: Marks | None = None
    marks_known: bool = False
    tubes_per_set: int = 4
    literal: tuple[Span, ...] | None = None
    frame_index: int = 0
    curve: Array | None = None
    strip_px: float = 1.0
    strip_lines: int = 1

    @classmethod
    def from_curve(
        cls, curve: ArrayLike, sets: int, width_px: float, strip_px: float, frame_index: int = 0
    ) -> "Layout":
        """Equal lengths along the points (x, y) of a pipe that is ``width_px`` wide.

        >>> Layout.from_curve([[0, 0], [30, 0], [30, 10]], 2, 5, 3).boundaries.tolist()
        [[0.0, 0.0], [20.0, 0.0], [30.0, 10.0]]
        """
        line = np.asarray(curve, float) @ np.array([1, 1j])
        steps = 2 * int(np.ceil(arc_lengths(line)[-1] / sets / 2))
        points = _xy(resampled(line, sets * steps))
        return cls(
            points[::steps],
            np.full(sets + 1, width_px / 2),
            marks_known=True,
            frame_index=frame_index,
            curve=points,
            strip_px=strip_px,
            strip_lines=int(np.ceil(strip_px)),
        )

    @classmethod
    def from_spans(
        cls,
        spans: Sequence[tuple[int, int, int] | tuple[int, int, int, bool]],
        frame_index: int = 0,
    ) -> "Layout":
        """The layout of ROIs listed by row and column, from the inlet.

        Parallel ROIs that are all written forwards run the way that the list does.

        >>> Layout.from_spans([(5, 10, 19), (5, 0, 9)]).boundaries[:, 0].tolist()
        [19.5, 9.5, -0.5]
        """
        listed = [Span(*span) for span in spans]
        if {span.heading for span in listed} in ({1}, {1j}) and listed[-1].first < listed[0].first:
            listed = [span._replace(first=span.last, last=span.first) for span in listed]
        starts, ends = _span_ends(listed)
        boundaries = _xy(np.r_[starts[0], (ends[:-1] + starts[1:]) / 2, ends[-1]])
        half_widths = np.full(len(boundaries), 0.5)
        return cls(boundaries, half_widths, literal=tuple(listed), frame_index=frame_index)

    def turned_round(self) -> "Layout":
        """The same sets, numbered from the other end."""
        marks = self.marks and Marks(
            (1 - self.marks.along[1], 1 - self.marks.along[0]),
            (-self.marks.across[1], -self.marks.across[0]),
        )
        return replace(
            self,
            boundaries=self.boundaries[::-1],
            half_widths=self.half_widths[::-1],
            marks=marks,
            curve=None if self.curve is None else self.curve[::-1],
        )

    @property
    def sets(self) -> int:
        return len(self.boundaries) - 1

    @property
    def positions_per_set(self) -> int:
        """How many readings of the centreline each set has."""
        return POSITIONS_PER_SET if self.curve is None else (len(self.curve) - 1) // self.sets

    @property
    def set_lengths(self) -> Array:
        """Each set's length in pixels, along the path."""
        steps = np.linalg.norm(np.diff(self._line, axis=0), axis=1)
        return steps.reshape(self.sets, -1).sum(axis=1)

    @property
    def normal(self) -> Array:
        """The unit vector across the chord from inlet to outlet. On a bent path, use `normals`."""
        dx, dy = self.boundaries[-1] - self.boundaries[0]
        length = np.hypot(dx, dy)
        return np.array([-dy, dx]) / length if length else np.array([0.0, 1.0])

    def normals(self, along: ArrayLike) -> Array:
        """The unit vectors in which ``across`` grows, with x and y in a last axis."""
        if self.curve is None:
            return np.broadcast_to(self.normal, (*np.shape(along), 2))
        angles = np.unwrap(np.angle(unit_normals(self.curve @ np.array([1, 1j]))))
        places = np.linspace(0, self.sets, len(angles))
        return _xy(np.exp(1j * np.interp(np.asarray(along, float), places, angles)))

    def points(self, along: ArrayLike, across: ArrayLike = 0.0) -> Array:
        """x and y, in a last axis, of places on the path. Past its ends, it runs straight on.

        >>> coil = Layout(np.array([[10.0, 5.0], [20.0, 5.0]]), np.array([4.0, 4.0]))
        >>> coil.points([0.5, -1.0], 0.5).tolist()
        [[15.0, 7.0], [0.0, 7.0]]
        """
        along, across = np.broadcast_arrays(np.asarray(along, float), np.asarray(across, float))
        line = self._line
        index = along * ((len(line) - 1) // self.sets)
        first = np.clip(np.floor(index).astype(int), 0, len(line) - 2)
        centre = line[first] + (index - first)[..., None] * (line[first + 1] - line[first])
        half_width = np.interp(along, np.arange(self.sets + 1), self.half_widths)
        return centre + (across * half_width)[..., None] * self.normals(along)

    def outlines(self) -> Array:
        """(n, corner, 2): round each set, from the inlet along one side and back along the other.

        There are four corners, or on a curve as many as it takes to show the strip that is read.
        """
        if self.literal is not None:
            starts, ends = _span_ends(self.literal)
            side = np.array([-0.5 if span.upright else -0.5j for span in self.literal])
            return _xy(np.stack([starts + side, ends + side, ends - side, starts - side], axis=1))
        steps, edge = 1, 1.0
        if self.curve is not None:
            steps, edge = (
                max(self.positions_per_set // 3, 2),
                self.strip_px / 2 / self.half_widths[0],
            )
        side = np.linspace(0, 1, steps + 1)
        along = np.arange(self.sets)[:, None] + np.append(side, side[::-1])
        return self.points(along, np.repeat([-edge, edge], steps + 1))

    @property
    def _line(self) -> Array:
        return self.boundaries if self.curve is None else self.curve


def _xy(places: Places) -> Array:
    return np.stack([places.real, places.imag], axis=-1)


def _span_ends(spans: Sequence[Span]) -> tuple[Places, Places]:
    """The outer edges of each span: on its inlet side, and on its outlet side."""
    edges = np.array(
        [span.pixels()[[0, -1]] + span.heading * np.array([-0.5, 0.5]) for span in spans]
    )
    return edges[:, 0], edges[:, 1]


@dataclass(frozen=True)
class Probes:
    """Weighted sums of places in the picture. Each sum runs from its start to the next one."""

    places: Places
    weights: Array
    starts: Indices

    @classmethod
    def of(cls, sums: Sequence[tuple[Places, ArrayLike]]) -> "Probes":
        """From the places of each sum, and their weights."""
        weights = [np.broadcast_to(weight, places.shape).ravel() for places, weight in sums]
        starts = np.cumsum([0, *map(len, weights)])[:-1]
        places = np.concatenate([places.ravel() for places, _ in sums])
        return cls(places, np.concatenate(weights), starts)

    def sums(self, values: Array) -> Array:
        """(frame, sum) from the values (frame, place). NaN spreads to its sum."""
        return np.add.reduceat(values * self.weights, self.starts, axis=1).astype(np.float32)


def places_on(layout: Layout, along: ArrayLike, across: ArrayLike = 0.0) -> Places:
    """``Layout.points`` as complex numbers."""
    return layout.points(along, across) @ np.array([1, 1j])


def middles(sets: int, per_set: int) -> Array:
    """The middles of equal parts of each set, in sets from the inlet end.

    >>> middles(2, 2).tolist()
    [0.25, 0.75, 1.25, 1.75]
    """
    return (np.arange(sets * per_set) + 0.5) / per_set


def centreline_places(layout: Layout) -> Places:
    """(line, position): the places whose mean is the centreline's reading at each position.

    On a path they lie across its strip, at most a pixel apart. A listed ROI gives single pixels.
    """
    along = middles(layout.sets, layout.positions_per_set)
    if layout.literal is not None:
        rows = [span.pixels() for span in layout.literal]
        parts = middles(1, POSITIONS_PER_SET)
        # Counted from the lower end, so that a span gives the same pixels whichever way it runs.
        picks = [np.sort(row)[(parts * len(row)).astype(int)] for row in rows]
        ways = [-1 if span.last < span.first else 1 for span in layout.literal]
        return np.concatenate([pick[::way] for pick, way in zip(picks, ways, strict=True)])[None]
    if layout.curve is None:
        return places_on(layout, along + np.array([[-0.25], [0.25]]) / POSITIONS_PER_SET)
    across_px = layout.strip_px * (middles(1, layout.strip_lines) - 0.5)
    return places_on(layout, along, across_px[:, None] / layout.half_widths[0])


def per_pixel(values: ArrayLike, layout: Layout) -> Array:
    """Values at the positions of a centreline, resampled to one for each pixel of its length."""
    return _respaced(np.asarray(values, float), max(round(layout.set_lengths.sum()), 1))


def per_position(values: ArrayLike, layout: Layout) -> Array:
    """The way back from `per_pixel`."""
    return _respaced(np.asarray(values, float), layout.sets * layout.positions_per_set)


def _respaced(values: Array, count: int) -> Array:
    return np.interp(middles(1, count), middles(1, len(values)), values)

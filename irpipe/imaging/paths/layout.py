"""Where a tube and its sets lie in the picture. A coil is a straight path, with marks.

Pixel centres are at whole numbers, x to the right and y down. Two coordinates follow the path:
``along`` counts sets from the inlet end (0 to n), and ``across`` counts half widths from the
centreline (-1 to 1), positive downwards when the inlet is on the left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array
from irpipe.imaging.paths.curves import Places, arc_lengths, resampled, unit_normals

# Readings of a coil's centreline in each set. A path has an even number, about a pixel apart.
POSITIONS_PER_SET = 8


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

"""Where the coil and its sets lie in the picture.

Pixel centres are at whole numbers, x to the right and y down. Two coordinates follow the coil:
``along`` counts sets from the inlet end (0 to n), and ``across`` counts half widths from the
centreline (-1 to 1), positive downwards when the inlet is on the left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array

# A row, and the first and last of its columns.
Span = tuple[int, int, int]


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
    """The n sets of a coil, in the pose that it has in frame number ``frame_index`` (from 0).

    ``boundaries`` is (n + 1, 2): x and y on the centreline, inlet end first. ``half_widths`` is
    (n + 1,), in pixels. ``marks`` is None if there are none or if nobody could look, and
    ``marks_known`` says which. ``literal`` holds ROIs listed by row and column, one for each set:
    exactly those pixels are meant, and the boundaries only approximate them.
    """

    boundaries: Array
    half_widths: Array
    marks: Marks | None = None
    marks_known: bool = False
    tubes_per_set: int = 4
    literal: tuple[Span, ...] | None = None
    frame_index: int = 0

    @classmethod
    def from_spans(cls, spans: Sequence[Span], frame_index: int = 0) -> "Layout":
        """The layout of ROIs listed by row and column, from the inlet.

        >>> Layout.from_spans([(5, 10, 19), (5, 0, 9)]).boundaries[:, 0].tolist()
        [19.5, 9.5, -0.5]
        """
        starts, ends = _span_ends(spans)
        boundaries = np.vstack([starts[0], (ends[:-1] + starts[1:]) / 2, ends[-1]])
        half_widths = np.full(len(boundaries), 0.5)
        return cls(boundaries, half_widths, literal=tuple(spans), frame_index=frame_index)

    def turned_round(self) -> "Layout":
        """The same sets, numbered from the other end."""
        marks = self.marks and Marks(
            (1 - self.marks.along[1], 1 - self.marks.along[0]),
            (-self.marks.across[1], -self.marks.across[0]),
        )
        return replace(
            self, boundaries=self.boundaries[::-1], half_widths=self.half_widths[::-1], marks=marks
        )

    @property
    def sets(self) -> int:
        return len(self.boundaries) - 1

    @property
    def set_lengths(self) -> Array:
        """Each set's length in pixels."""
        return np.linalg.norm(np.diff(self.boundaries, axis=0), axis=1)

    @property
    def normal(self) -> Array:
        """The unit vector in which ``across`` grows."""
        dx, dy = self.boundaries[-1] - self.boundaries[0]
        length = np.hypot(dx, dy)
        return np.array([-dy, dx]) / length if length else np.array([0.0, 1.0])

    def points(self, along: ArrayLike, across: ArrayLike = 0.0) -> Array:
        """x and y, in a last axis, of places on the coil. Past its ends, the end sets repeat.

        >>> coil = Layout(np.array([[10.0, 5.0], [20.0, 5.0]]), np.array([4.0, 4.0]))
        >>> coil.points([0.5, -1.0], 0.5).tolist()
        [[15.0, 7.0], [0.0, 7.0]]
        """
        along, across = np.broadcast_arrays(np.asarray(along, float), np.asarray(across, float))
        first = np.clip(np.floor(along).astype(int), 0, self.sets - 1)
        step = self.boundaries[first + 1] - self.boundaries[first]
        centre = self.boundaries[first] + (along - first)[..., None] * step
        half_width = np.interp(along, np.arange(self.sets + 1), self.half_widths)
        return centre + (across * half_width)[..., None] * self.normal

    def outlines(self) -> Array:
        """(n, 4, 2): each set's corners going round, inlet side, outlet, outlet, inlet."""
        if self.literal is None:
            along = np.arange(self.sets)[:, None] + np.array([0, 1, 1, 0])
            return self.points(along, np.array([-1, -1, 1, 1]))
        starts, ends = _span_ends(self.literal)
        up = np.array([0.0, -0.5])
        return np.stack([starts + up, ends + up, ends - up, starts - up], axis=1)


def _span_ends(spans: Sequence[Span]) -> tuple[Array, Array]:
    """The outer edges of each span: on its inlet side, and on its outlet side."""
    rows, first, last = np.array(spans, float).T
    left, right = np.column_stack([first - 0.5, rows]), np.column_stack([last + 0.5, rows])
    return (right, left) if first[-1] < first[0] else (left, right)

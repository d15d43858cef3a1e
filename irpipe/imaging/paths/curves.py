"""Curves in the picture, as arrays of complex points x + iy, in pixels."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array

Places = NDArray[np.complexfloating[Any, Any]]
Line = TypeVar("Line", Places, Array)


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

"""The two streams of a double pipe, at both ends of every set.

The camera sees the outer tube, which follows the fluid in the annulus. Values at the sets' ends are
(row, set + 1), counted from that fluid's inlet, in SI with temperatures in C.
"""

from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe.thermal.exchange import lmtd, ratio

# The camera mixes this many samples at each end of the centreline with what lies beyond it.
_MIXED_SAMPLES = 5
# A straight piece of the fitted profile has about this many samples, and a set up to three pieces.
_PIECE_SAMPLES, _MOST_PIECES, _FEWEST_SAMPLES = 20, 3, 4
# A mark is narrower than half of this many samples, and stands out by this much or more.
_MARK_SAMPLES, _LEAST_MARK_K = 41, 0.15
# A surface that changes by less than this along the pipe has no shape that could be scaled.
_LEAST_CHANGE_K = 0.3


def between_means(sets: int) -> Array:
    """(set, set + 1): turns the sets' means into values at their ends, along straight lines.

    >>> ([1, 3, 7] @ between_means(3)).tolist()
    [0.0, 2.0, 5.0, 9.0]
    """
    padded = np.pad(np.eye(sets), ((0, 0), (1, 1)), "reflect", reflect_type="odd")
    return (padded[:, 1:] + padded[:, :-1]) / 2


class Ends(NamedTuple):
    """The surface at the sets' ends."""

    surface_C: Array
    # The standard deviation that the camera's noise gives each end.
    noise_K: Array
    # (set, set + 1): how far each end moves when the whole of one set does.
    response: Array


def fitted_ends(line_C: Array, position: Array, sets: int) -> Ends | None:
    """The surface at the sets' ends, from the centreline.

    Straight pieces that meet at the sets' ends are fitted to the centreline, which is (row, sample)
    at ``position`` sets from the inlet. Unlike a smoother, they keep the bend where fouling begins.
    None if the centreline is too coarse.
    """
    per_set = position.size / sets
    if per_set < _FEWEST_SAMPLES or position.size < 4 * _MIXED_SAMPLES:
        return None
    kept = slice(_MIXED_SAMPLES, -_MIXED_SAMPLES)
    line_C, position = np.array(line_C[:, kept], dtype=float), position[kept]
    for row in np.flatnonzero(np.isnan(line_C).any(axis=1)):
        line_C[row] = interpolate_gaps(position, line_C[row])
    pieces = int(np.clip(per_set // _PIECE_SAMPLES, 1, _MOST_PIECES))
    knots = np.arange(sets * pieces + 1)
    hats = np.maximum(1 - np.abs(position[:, None] * pieces - knots), 0)
    noise_K = np.nanmedian(np.abs(np.diff(line_C[-200:], 2, axis=1))) / (0.6745 * np.sqrt(6))
    weights = _fit_past_marks(hats, nanmean(line_C[len(line_C) // 2 :], axis=0), noise_K)
    weights, is_in_set = weights[::pieces].T, position.astype(int) == np.arange(sets)[:, None]
    return Ends(line_C @ weights, noise_K * np.linalg.norm(weights, axis=0), is_in_set @ weights)


def _fit_past_marks(hats: Array, usual_C: Array, noise_K: float) -> Array:
    """(knot, sample): least squares that leaves out scratches and spots in the usual profile."""
    from scipy.ndimage import binary_dilation, median_filter

    # A slight penalty on bends carries the profile across the samples that are left out.
    bends = np.diff(np.eye(hats.shape[1]), 2, axis=0)
    left_K = usual_C - median_filter(usual_C, _MARK_SAMPLES, mode="nearest")
    for _ in range(3):
        is_mark = binary_dilation(np.abs(left_K) > max(4 * noise_K, _LEAST_MARK_K), iterations=2)
        clear = hats.T * (~is_mark | (is_mark.mean() > 0.5))
        weights = np.linalg.solve(clear @ hats + 0.1 * bends.T @ bends, clear)
        left_K = usual_C - hats @ (weights @ usual_C)
        left_K -= median_filter(left_K, _MARK_SAMPLES)
    return weights


def wall_lag(surface_C: Array, warming_K_s: Array, fluid_C: Array) -> float:
    """How many seconds the outer tube is behind its fluid. Each argument is (row, 2 ends).

    At each sensor, fluid - surface = a + b surface + lag dT/dt, where a and b take up the loss to
    the room and the camera's errors.
    """
    unmet, effect = [], []
    for surface, warming, fluid in zip(surface_C.T, warming_K_s.T, fluid_C.T, strict=True):
        rows = np.isfinite(surface + warming + fluid)
        line = np.column_stack([np.ones(rows.sum()), surface[rows]])
        both = np.column_stack([(fluid - surface)[rows], warming[rows]])
        left = both - line @ np.linalg.lstsq(line, both)[0]
        unmet.append(left[:, 0])
        effect.append(left[:, 1])
    wanted, per_s = np.concatenate(unmet), np.concatenate(effect)
    return max(float(per_s @ wanted / (per_s @ per_s + 1e-9)), 0.0)


def meeting_sensors(surface_C: Array, inlet_C: Array, outlet_C: Array) -> Array:
    """The surface's profile, moved and stretched so that it begins and ends at the sensors.

    >>> meeting_sensors(np.array([[57.0, 48.0, 39.0]]), np.array([60]), np.array([40])).round(2)
    array([[60., 50., 40.]])
    """
    change_K, rise_K = surface_C - surface_C[:, :1], outlet_C - inlet_C
    seen_K, least = change_K[:, -1], _LEAST_CHANGE_K**2
    gain = (seen_K * rise_K + least) / (seen_K**2 + least)
    left_K = np.outer(rise_K - gain * seen_K, np.linspace(0, 1, surface_C.shape[1]))
    return inlet_C[:, None] + gain[:, None] * change_K + left_K


def heat_shares(heat_W: Array) -> Array:
    """The share of the heat that has passed by each end of the sets, over the run's later half."""
    later_W = heat_W[len(heat_W) // 2 :]
    usual_W = nanmean(later_W * later_W.sum(axis=1, keepdims=True), axis=0)
    shares = np.append(0, ratio(np.cumsum(usual_W), usual_W.sum()))
    return np.where(np.isnan(shares), np.linspace(0, 1, shares.size), shares)


def driving_difference(fluid_C: Array, other_C: Array) -> Array:
    """The logarithmic mean of the other stream less the fluid in each set. NaN if they cross."""
    apart_K = other_C - fluid_C
    return lmtd(apart_K[:, :-1], apart_K[:, 1:])

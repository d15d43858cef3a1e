"""A helix with gaps between its turns: whether a coil is one, and where its tube is to be read."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Pixels
from irpipe._common.notes import Notes
from irpipe.imaging.centreline import Centreline, Expected, middles
from irpipe.imaging.pixels import read_places
from irpipe.imaging.ridge import backdrop_of, faintest_ridge_K
from irpipe.imaging.sample import Sample

# Tubes that fill less than this share of a set have gaps. The published units' fill over 0.9.
_OPEN = 0.85
# Where the dimensions do not say so, gaps must differ from the tube by this share of the coil's
# contrast, and by this much. The grooves of a closed coil differ by far less.
_PLAIN_SHARE, _PLAIN_K = 0.4, 2.0
# Lines along the coil that a gap crosses but a mark does not, in half widths.
_LINES = np.array([-0.4, 0.0, 0.4])
# The share of a turn's width that is read, as on a pipe.
_READ_SHARE = 0.4
# A lens spreads a narrower tube over its gaps, so that no pixel has its temperature.
_LEAST_WIDTH_PX = 4.0
_STEPS_A_PIXEL = 4


def without_gaps(line: Centreline, sample: Sample, expected: Expected, notes: Notes) -> Centreline:
    """The same coil, read only where its tube crosses the centreline if it has gaps."""
    said = expected.filled is not None and expected.filled < _OPEN
    depths_K = np.array([_gap_depth(frame, line, said) for frame in sample.frames])
    found = None
    if depths_K.any():
        shifts = sample.shifts()
        in_pose = np.abs(shifts - shifts[np.searchsorted(sample.indices, line.frame_index)]) < 1
        if (depths_K * in_pose).any():
            found = _turns(sample.frames[(depths_K * in_pose).argmax()], line)
    if found is None:
        if said or 2 * np.count_nonzero(depths_K) > len(depths_K):
            notes.warn(
                "The coil seems to have gaps between its turns, but its tube could not be told "
                "from them in every set. Each set's temperature may therefore include the gaps. "
                "Check the coil's ends and its number of sets, or list the tube's own pixels in "
                "`rois`, one entry for each set."
            )
        return line
    along, widths = found
    width_px = float(np.median(widths) * line.set_lengths.mean())
    notes.assume(
        f"The coil has gaps between its turns, so it is read only at the {len(along)} places "
        f"where its tube, {width_px:.1f} px wide, crosses the centreline.",
        "rois",
    )
    if width_px < _LEAST_WIDTH_PX:
        notes.warn(
            f"The coil's tube is only {width_px:.1f} px wide in the picture, so its temperatures "
            "are blurred towards those of the gaps. Film from nearer."
        )
    line = replace(line, turns=along, marks=None, marks_known=True)
    reach = _READ_SHARE * np.median(widths) * (middles(1, 2 * int(width_px / 4) + 1) - 0.5)
    return replace(line, strip=line.at(line.read_at + reach[:, None]))


def _profiles(picture: Pixels, line: Centreline, across: Array) -> tuple[Array, int]:
    """(line, step) along the coil with no specks, and the steps in a set."""
    steps = int(_STEPS_A_PIXEL * line.set_lengths.mean()) + 1
    places = line.at(middles(line.sets, steps), across[:, None])
    with np.errstate(invalid="ignore", over="ignore"):
        values = read_places(picture[None], places.reshape(1, -1)).reshape(places.shape)
    return np.where(np.isfinite(values), values, np.nan), steps


def _gap_depth(picture: Pixels, line: Centreline, said: bool) -> float:
    """How much a typical set's tube and gap differ, K. 0 if that is too little to be a gap."""
    values, steps = _profiles(picture, line, _LINES)
    backdrop_C = backdrop_of(picture)
    by_set = np.nan_to_num(values - backdrop_C).reshape(len(_LINES), line.sets, steps)
    low, high = np.quantile(by_set, [0.08, 0.92], axis=2)
    depths_K = (high - low).min(axis=0)
    plain_K = np.maximum(_PLAIN_SHARE * np.maximum(-low, high).max(axis=0), _PLAIN_K)
    # Less what a steady change along the coil gives.
    depths_K -= np.abs(np.gradient(by_set[1].mean(axis=1))) if line.sets > 1 else 0
    if said:
        plain_K = 2 * faintest_ridge_K(picture)
    return float(np.median(depths_K)) if np.mean(depths_K > plain_K) > 0.75 else 0.0


def _turns(picture: Pixels, line: Centreline) -> tuple[Array, Array] | None:
    """The middle and the width of each crossing of the tube, in sets. None if some are missing."""
    values, steps = _profiles(picture, line, np.array([-0.04, 0, 0.04]))
    known = np.isfinite(values).any(axis=0)
    profile = np.nanmedian(values[:, known], axis=0)
    profile = np.interp(np.arange(len(known)), np.flatnonzero(known), profile)
    profile = ndimage.median_filter(profile, _STEPS_A_PIXEL + 1)
    high, low = ndimage.grey_closing(profile, steps + 1), ndimage.grey_opening(profile, steps + 1)
    warm = _tube_is_warmer(picture, line, low, high)
    on_tube = (profile > (low + high) / 2) == warm
    on_tube &= high - low > faintest_ridge_K(picture)
    runs = np.array([(r.start, r.stop) for (r,) in ndimage.find_objects(ndimage.label(on_tube)[0])])
    if len(runs) < 2:
        return None
    # Not one that an end of the coil cuts through, nor a sliver of the far side.
    runs = runs[np.diff(runs)[:, 0] > 0.7 * np.median(np.diff(runs))] / steps
    along, widths = runs.mean(axis=1), np.diff(runs)[:, 0]
    whole = np.diff(np.r_[-0.3, along, line.sets + 0.3]).max() < 1.6
    return (along, widths) if whole and len(along) > 1 else None


def _tube_is_warmer(picture: Pixels, line: Centreline, low: Array, high: Array) -> bool:
    """Whether the tube is the higher of a profile's two levels, or the lower.

    The tube stands farther out from the axis than any rod that it is wound on. A level that goes
    on without end is the backdrop, seen through the gaps.
    """
    across = np.arange(0, 2.01, 0.04)
    values, _ = _profiles(picture, line, np.r_[across, -across])
    reaches = []
    for level in (low, high):
        there = np.abs(values - level) < (high - low) / 4
        shown = there.reshape(2, len(across), -1).mean(axis=2) > 0.05
        reaches.append(np.logical_and.accumulate(shown, axis=1).sum(axis=1).max())
    if len(across) in reaches:
        return bool(reaches[0] >= reaches[1])
    return bool(reaches[1] >= reaches[0])

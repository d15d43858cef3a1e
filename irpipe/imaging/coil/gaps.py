"""A helix with gaps between its turns: whether a coil is one, and where its tube is to be read."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Pixels
from irpipe._common.notes import Notes
from irpipe.imaging.centreline import Centreline, Expected, between, middles
from irpipe.imaging.pixels import read_places
from irpipe.imaging.ridge import backdrop_of, faintest_ridge_K
from irpipe.imaging.sample import Sample

# Tubes that fill less than this share of a set have gaps. The published units' fill over 0.9.
_OPEN = 0.85
# Where the dimensions do not say so, gaps must differ from the tube by this share of the coil's
# contrast, and by this much. The grooves of a closed coil differ by far less.
_PLAIN_SHARE, _PLAIN_K = 0.4, 2.0
# Lines along the coil that a gap crosses but a mark does not, in sets from the centreline.
_LINES = np.array([-0.4, 0.0, 0.4])
# The share of a turn's width that is read, as on a pipe.
_READ_SHARE = 0.4
# A lens spreads a narrower tube over its gaps, so that no pixel has its temperature.
_LEAST_WIDTH_PX = 5.0
_STEPS_A_PIXEL = 4
# No tube stands this many times as far from the axis as its rod does.
_PAST_THE_COIL = 1.6


def without_gaps(line: Centreline, sample: Sample, expected: Expected, notes: Notes) -> Centreline:
    """The same coil, read only where its tube crosses the centreline if it has gaps."""
    said = expected.filled is not None and expected.filled < _OPEN
    depths_K = np.array([_gap_depth(frame, line, said) for frame in sample.frames])
    found = None
    if depths_K.any():
        shifts = sample.shifts()
        in_pose = np.abs(shifts - shifts[np.searchsorted(sample.indices, line.frame_index)]) < 1
        if (depths_K * in_pose).any():
            found = _turns(sample.frames[(depths_K * in_pose).argmax()], line, expected)
    if found is None:
        if said or 2 * np.count_nonzero(depths_K) > len(depths_K):
            notes.warn(
                "The coil seems to have gaps between its turns, but its tube could not be told "
                "from them in every set. Each set's temperature may therefore include the gaps. "
                "Check the coil's ends and its number of sets, or list the tube's own pixels in "
                "`rois`, one entry for each set."
            )
        return line
    along, widths, half_width, warm = found
    width_px = float(np.median(widths) * line.set_lengths.mean())
    notes.assume(
        f"The coil has gaps between its turns, so it is read only at the {len(along)} places "
        f"where its tube crosses the centreline. The tube was taken to be the "
        f"{'warmer' if warm else 'colder'} stripes, which are {width_px:.1f} px wide.",
        "rois",
    )
    if width_px < _LEAST_WIDTH_PX:
        notes.warn(
            f"The coil's tube is only {width_px:.1f} px wide in the picture, so its temperatures "
            "are blurred towards those of the gaps. Film from nearer."
        )
    half_widths = np.full(line.sets + 1, half_width)
    line = between(line.boundaries, half_widths, line, turns=along, marks=None, marks_known=True)
    reach = _READ_SHARE * np.median(widths) * (middles(1, 2 * int(width_px / 4) + 1) - 0.5)
    return replace(line, strip=line.at(line.read_at + reach[:, None]))


def _profiles(picture: Pixels, line: Centreline, across_px: Array) -> tuple[Array, int]:
    """(line, step) along the coil at some distances from its centreline, and the steps in a set."""
    steps = int(_STEPS_A_PIXEL * line.set_lengths.mean()) + 1
    along = middles(line.sets, steps)
    places = line.at(along) + across_px[:, None] * line.normals(along)
    with np.errstate(invalid="ignore", over="ignore"):
        values = read_places(picture[None], places.reshape(1, -1)).reshape(places.shape)
    return np.where(np.isfinite(values), values, np.nan), steps


def _gap_depth(picture: Pixels, line: Centreline, said: bool) -> float:
    """How much a typical set's tube and gap differ, K. 0 if that is too little to be a gap."""
    values, steps = _profiles(picture, line, _LINES * line.set_lengths.mean())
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


def _turns(
    picture: Pixels, line: Centreline, expected: Expected
) -> tuple[Array, Array, float, bool] | None:
    """The middle and the width of each crossing of the tube, in sets.

    Also the coil's half width, and whether its tube is warmer than its gaps. None if some
    crossings are missing.
    """
    values, steps = _profiles(picture, line, np.array([-1.0, 0, 1]))
    known = np.isfinite(values).any(axis=0)
    profile = np.nanmedian(values[:, known], axis=0)
    profile = np.interp(np.arange(values.shape[1]), np.flatnonzero(known), profile)
    profile = ndimage.median_filter(profile, _STEPS_A_PIXEL + 1)
    high, low = ndimage.grey_closing(profile, steps + 1), ndimage.grey_opening(profile, steps + 1)
    if (tube := _tube_level(picture, line, low, high)) is None:
        return None
    warm, half_width, one_is_backdrop = tube
    on_tube = (profile > (low + high) / 2) == warm
    # A tube at the room's temperature on a hot rod looks like a hot coil's gaps, but for its width.
    once_a_turn = ndimage.label(on_tube)[1] < 1.5 * line.sets * expected.tubes_per_set
    if one_is_backdrop and once_a_turn and expected.filled:
        share = on_tube.mean()
        if abs(1 - share - expected.filled) < abs(share - expected.filled) - 0.15:
            on_tube, warm = ~on_tube, not warm
    on_tube &= high - low > faintest_ridge_K(picture)
    runs = np.array([(r.start, r.stop) for (r,) in ndimage.find_objects(ndimage.label(on_tube)[0])])
    if len(runs) < 2:
        return None
    # Not one that an end of the coil cuts through, nor a sliver of the far side.
    runs = runs[np.diff(runs)[:, 0] > 0.7 * np.median(np.diff(runs))] / steps
    along, widths = runs.mean(axis=1), np.diff(runs)[:, 0]
    whole = np.diff(np.r_[-0.3, along, line.sets + 0.3]).max() < 1.6
    return (along, widths, half_width, warm) if whole and len(along) > 1 else None


def _tube_level(
    picture: Pixels, line: Centreline, low: Array, high: Array
) -> tuple[bool, float, bool] | None:
    """Whether the tube is the higher of a profile's two levels; the coil's half width, px; and
    whether one of the levels is the backdrop's.

    The tube stands farther out from the axis than any rod that it is wound on. A level that goes
    on to the picture's edge is the backdrop, seen through the gaps. None if neither tells.
    """
    reaches_px, endless, backdrop_C = [], [], backdrop_of(picture)
    across_px = np.arange(max(picture.shape))
    sides = np.array([_profiles(picture, line, way * across_px)[0] for way in (1, -1)])
    inside = np.isfinite(sides).mean(axis=2) > 0.5
    for level in (low, high):
        # Wide for a tube's fainter rim, but not so wide as to take in the backdrop.
        within_K = np.clip(np.abs(level - backdrop_C) / 2, (high - low) / 12, (high - low) / 4)
        shown = (np.abs(sides - level) < within_K).mean(axis=2) > 0.03
        reach_px = np.logical_and.accumulate(shown, axis=1).sum(axis=1)
        reaches_px.append(float(reach_px.min()))
        endless.append(bool((reach_px >= inside.sum(axis=1)).all()))
    if all(endless) or abs(reaches_px[0] - reaches_px[1]) < 1:
        return None
    warm = endless[0] if any(endless) else reaches_px[1] > reaches_px[0]
    # A backdrop of the gaps' own temperature may end within the picture, but well past the coil.
    if not any(endless) and max(reaches_px) > _PAST_THE_COIL * min(reaches_px):
        beyond_K = np.abs(backdrop_C - np.median([low, high], axis=1))
        warm = bool(beyond_K[1] > beyond_K[0])
    return warm, reaches_px[warm], any(endless)

"""Temperature profiles along a tube, about a pixel apart: when to take one, its trend, its ends."""

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Indices, Mask, nearest_chosen

# The median absolute value of a normal variable.
MAD_PER_SIGMA = 0.6745
# A time is clear if the tube has this share of its greatest contrast.
_CLEAR_SHARE = 0.75
# Two times are alike within this share of the tube's whole change, or within this much.
_ALIKE_SHARE, _ALIKE_K = 0.1, 0.3
# A slope is smoothed over this far: for the trend, and for an end.
_TREND_BLUR_PX, _END_BLUR_PX = 6, 2
# The fall at an end is no longer than this, and the path may run on this far past it.
_END_PX, _OVERRUN_PX = 25, 5
# It is steeper than the rest by this many standard deviations, and by this much.
_STEEP_SIGMAS, _STEEP_K_PX = 3, 0.02
# Beside a mark the profile is steep too, but it comes back.
_LEAST_FALL_K = 0.5


def clearest_rows(line_C: Array, rows: Indices, contrasts_K: Array) -> tuple[int, Mask]:
    """When to search a centreline (time, position) whose contrast is known at some of its rows.

    Gives one of those, by its place among them, and all the complete rows in which the tube is
    about as warm as then. Of the clear ones, it is the one with most such rows to average.
    """
    known = np.isfinite(line_C)
    counts = known.sum(axis=1)
    whole = counts == counts.max()
    levels = line_C.sum(axis=1, where=known, dtype=float) / np.maximum(counts, 1)
    reach_K = max(_ALIKE_SHARE * np.ptp(levels[whole]), _ALIKE_K)
    alike = whole & (np.abs(levels - levels[nearest_chosen(whole)[rows], None]) <= reach_K)
    strengths = np.abs(contrasts_K)
    clear = strengths >= _CLEAR_SHARE * strengths.max()
    best = int(np.lexsort((strengths, clear * alike.sum(axis=1)))[-1])
    return best, alike[best]


def slope_trend(profile: Array, span: int) -> Array:
    """The integral of the median slope. Unlike a fitted curve, it does not ring beside a step."""
    slope = ndimage.gaussian_filter1d(np.gradient(profile), _TREND_BLUR_PX, mode="reflect")
    # Tukey's resistant line carries the profile's curvature out to its ends.
    first, second = (np.median(half) for half in np.array_split(slope, 2))
    line = np.linspace(first - second, second - first, len(slope))
    return np.cumsum(line + ndimage.median_filter(slope - line, span, mode="reflect"))


def profile_noise(profile: Array) -> float:
    """The standard deviation of a value, K. Neighbours share noise, so it is judged by threes."""
    sums = np.convolve(profile, np.repeat([1, -2, 1], 3), "valid")
    return float(np.median(np.abs(sums))) / MAD_PER_SIGMA / np.sqrt(18)


def falling_ends(profile: Array) -> Mask:
    """The steep stretch at each end, where the pipe stops or leaves its plate."""
    falling, known = np.zeros(len(profile), dtype=bool), np.isfinite(profile)
    if known.sum() < 2 * _END_PX:
        return falling
    # The median keeps a fall, and drops a mark that lies near the end.
    whole = ndimage.median_filter(
        interpolate_gaps(profile, known), 2 * _OVERRUN_PX + 1, mode="nearest"
    )
    slope = ndimage.gaussian_filter1d(np.gradient(whole), _END_BLUR_PX)
    odd = slope - ndimage.median_filter(slope, 4 * _END_PX + 1, mode="reflect")
    unusual = np.abs(odd)
    steep = unusual > max(_STEEP_SIGMAS * np.median(unusual) / MAD_PER_SIGMA, _STEEP_K_PX)
    for way in (1, -1):
        if steep[::way][:_OVERRUN_PX].any() and abs(odd[::way][:_END_PX].sum()) > _LEAST_FALL_K:
            further = np.logical_and.accumulate(steep[::way][_OVERRUN_PX:_END_PX]).sum()
            falling[::way][: _OVERRUN_PX + further] = True
    return falling


def interpolate_gaps(profile: Array, known: Mask) -> Array:
    """Straight across what is not known, and on past the ends at the usual slope there.

    >>> interpolate_gaps(np.array([9.0, 1, 9, 3]), np.array([False, True, False, True])).tolist()
    [0.0, 1.0, 2.0, 3.0]
    """
    steps, (first, last) = np.arange(len(profile)), np.flatnonzero(known)[[0, -1]]
    whole = np.interp(steps, steps[known], profile[known])
    slopes = np.diff(whole[first : last + 1])
    before, after = np.median(slopes[: 2 * _END_PX]), np.median(slopes[-2 * _END_PX :])
    return whole + before * np.minimum(steps - first, 0) + after * np.maximum(steps - last, 0)

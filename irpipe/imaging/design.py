"""A centreline against those of good parts, whose common features belong to the design.

Profiles are temperatures about a pixel apart. The good parts' have the part's length, and have been
scaled to its heat.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe.imaging.flaws import Stretch, Survey, falling_ends, find_flaws

# Each end of a path may lie this far along the tube from where it lay on another part.
_SLIP_PX = 8
_BLUR_PX, _SIDE_PX = 2.0, 13
# Features are measured from the median over this length.
_LEVEL_PX = 161
# The design has a feature if the good parts' is this share as deep as the part's.
_SAME_FEATURE = 0.6
# A feature's depth may vary by this share, and the tube by this many of the parts' deviations.
_FEATURE_VARIES, _SIGMAS = 0.25, 3.0


def without_design(survey: Survey, profile_C: Array, design_C: Array) -> Survey:
    """The survey, less the flaws that the design has too."""
    if not survey.flaws or np.isnan(design_C).all():
        return survey
    profile_C = _filled(profile_C)
    design_C = aligned(design_C, profile_C)

    def is_own(flaw: Stretch) -> bool:
        own_K, theirs_K = (_depth(each, flaw) for each in (profile_C, design_C))
        return not theirs_K * np.sign(own_K) >= _SAME_FEATURE * abs(own_K)

    return replace(survey, flaws=list(filter(is_own, survey.flaws)))


def differences(
    profile_C: Array, good_C: Array, min_depth_K: float, min_length_px: float, repeating: bool
) -> tuple[Array, Survey]:
    """The profile less the good parts' (part, position), and the stretches in which it stands out.

    The difference has its level taken out, since the resistances of the sets judge that.
    """
    good_C = np.array([aligned(one, _filled(profile_C)) for one in good_C])
    known = np.isfinite(profile_C + good_C).all(axis=0)
    if known.sum() < 2 * _SIDE_PX:
        return np.full(profile_C.shape, np.nan), Survey.of_nothing(len(profile_C))
    for one in (profile_C, *good_C):
        known &= ~falling_ends(one)
    apart_K = np.where(known, profile_C - good_C, np.nan)
    apart_K -= np.nanmedian(apart_K, axis=1, keepdims=True)
    features_K = np.median([_features(one) for one in good_C], axis=0)
    allowance_K = _FEATURE_VARIES * np.abs(features_K)
    if len(good_C) > 2:
        scatter_K = np.std([_features(one) for one in apart_K], axis=0, ddof=1)
        allowance_K = np.maximum(allowance_K, _SIGMAS * scatter_K)
    difference_K = np.median(apart_K, axis=0)
    return difference_K, find_flaws(
        difference_K,
        ndimage.maximum_filter1d(allowance_K, _SIDE_PX),
        min_depth_K=min_depth_K,
        min_length_px=min_length_px,
        repeating=repeating,
    )


def aligned(other_C: Array, profile_C: Array) -> Array:
    """Another part's profile, with each of its ends slid so that its features meet this one's."""
    steps = np.arange(len(profile_C), dtype=float)
    if np.isnan(other_C).all() or np.isnan(profile_C).all() or steps.size < 4 * _SLIP_PX:
        return other_C
    own, theirs = (
        ndimage.gaussian_filter1d(_filled(each), _BLUR_PX, order=1) for each in (profile_C, other_C)
    )
    # The least slips come first, so that they win where nothing tells.
    slips = sorted(range(-_SLIP_PX, _SLIP_PX + 1), key=abs)
    tried = [steps + np.linspace(first, last, steps.size) for first in slips for last in slips]
    inner = slice(_SLIP_PX, -_SLIP_PX)
    best = min(tried, key=lambda at: np.abs(own - np.interp(at, steps, theirs))[inner].sum())
    return np.interp(best, steps, other_C, np.nan, np.nan)


def _filled(profile: Array) -> Array:
    return interpolate_gaps(np.arange(len(profile), dtype=float), profile)


def _features(profile: Array) -> Array:
    """What stands out from the profile's slow course."""
    smooth = ndimage.gaussian_filter1d(_filled(profile), _BLUR_PX)
    smooth -= np.median(np.gradient(smooth)) * np.arange(len(smooth))
    return smooth - ndimage.median_filter(smooth, _LEVEL_PX, mode="reflect")


def _depth(profile: Array, stretch: Stretch) -> float:
    """The mean of a stretch, less that of its two sides."""
    steps = np.arange(len(profile))
    before, after = stretch.start - steps, steps - stretch.end
    gap = max(_BLUR_PX, stretch.length / 4)
    sides = [nanmean(profile[(away > gap) & (away <= gap + _SIDE_PX)]) for away in (before, after)]
    return float(nanmean(profile[(before <= 0) & (after <= 0)]) - nanmean(np.array(sides)))

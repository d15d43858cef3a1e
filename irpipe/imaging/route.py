"""The way that a pipe takes between points that are far apart, and whether that way is in doubt.

Each pixel gets a cost that is low on the crest of a ridge, and the route is the cheapest way from
each point to the next. It is good to about a pixel, and `ridge.trace_ridge` then centres it.
"""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from irpipe._common.arrays import Array, Indices, Mask, Pixels
from irpipe.errors import InputError
from irpipe.imaging.centreline import Places, as_places, as_points, resampled, smoothed
from irpipe.imaging.ridge import SCALES_PX, TOLERANCE_PX, backdrop_of, faintest_ridge_K

# The headings that are tried, over half a turn.
_HEADINGS = np.exp(1j * np.pi * np.arange(16) / 16)
# A ridge has its full merit from about this share of the height at the faintest point given.
_FULL_SHARE = 0.4
# A pixel off the pipe costs as much as this many on it, so that a long leg beats a short cut.
_OFF_PIPE = 400
# With this much merit, a pixel is on a pipe.
_ON_PIPE = 0.3
# What is covered has this merit, unless a pipe leads into it and out again in one line.
_COVERED = 0.1
# Across a gap, a pipe that passes behind something turns by less than this, in radians.
_STRAIGHT_ON = 0.7
# A route shorter than this many times the ridge's scale may be a jump with no room to show.
_SHORTEST_SCALES = 6
# The gap between two legs is a ridge too, so one clear of the backdrop counts this much more.
_OVER_A_GAP = 3


@dataclass(frozen=True, eq=False)
class Route:
    # x and y in pixels, near enough to each other to be a rough path.
    points: Array
    # Why it may be wrong, in full sentences.
    doubts: list[str]


def find_route(picture: Pixels, points: ArrayLike, covered: Mask | None = None) -> Route:
    """The route of a warm or cold pipe through some points.

    Parameters
    ----------
    picture
        Temperatures (y, x), degrees C. NaN is passed over.
    points
        x and y in pixels, from the inlet to the outlet, each within 4 px of the pipe.
    covered
        The pixels in which something is known to cover the pipe.

    Raises
    ------
    InputError
        If no pipe shows at a point, or if the route has to jump from one pipe to another.

    Examples
    --------
    >>> y, x = np.indices((80, 120))
    >>> from_pipe = np.hypot(np.maximum(x - 80, 0), y - 40) - 20
    >>> route = find_route(20 + 9 * np.exp(-(from_pipe**2) / 8), [[10, 21], [10, 59]])
    >>> round(route.points[:, 0].max()), route.doubts
    (100, [])
    """
    from skimage.graph import route_through_array
    from skimage.measure import approximate_polygon

    given = as_places(points)
    given = given[np.append(True, np.diff(given) != 0)]
    least_K = faintest_ridge_K(picture)
    covered = np.zeros(picture.shape, bool) if covered is None else covered
    picture = _filled(picture, covered)
    sign, scale_px, height_K = _kind_of_ridge(picture, given, covered, least_K)
    merit = _merit(sign * picture, scale_px, max(_FULL_SHARE * height_K, least_K), covered)
    cost = 1 / (merit**2 + 1 / _OFF_PIPE)
    stops = [_crest_near(merit, place) for place in given]
    pieces = []
    for start, end in pairwise(stops):
        pixels, _ = route_through_array(cost, start, end, geometric=True)
        pieces.append(as_places(np.array(pixels)[:, ::-1]))
        # A pipe does not run back along itself, but the next piece starts on this one.
        used = _near(pieces[-1], cost.shape, scale_px / 2 + 1)
        cost[used & ~_near(pieces[-1][-1:], cost.shape, scale_px + TOLERANCE_PX)] = _OFF_PIPE
    curve = resampled(np.concatenate(pieces))
    if len(curve) < _SHORTEST_SCALES * scale_px:
        raise InputError(
            f"rois.trace went straight from {_where(given[0])} to {_where(given[-1])}, which are "
            "too near to each other to tell whether a pipe joins them. If they are the two legs "
            "of a U, add a point to rois.path at its bend. Otherwise leave out `trace`."
        )
    curve = _from_abreast(_from_abreast(curve, given[0])[::-1], given[-1])[::-1]
    curve = resampled(smoothed(resampled(curve), 2.0))
    doubts = _gaps(curve, merit, covered, given, scale_px) + _loops(pieces, merit, scale_px)
    return Route(approximate_polygon(as_points(curve), 0.7), doubts)


def _filled(picture: Pixels, covered: Mask) -> Pixels:
    """Without specks, and with the nearest known value where there is none or it is covered."""
    unknown = ~np.isfinite(picture) | covered
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    filled = np.nan_to_num(picture[tuple(nearest)], posinf=0, neginf=0)
    return np.asarray(cv2.medianBlur(filled.astype(np.float32), 3), np.float32)


def _heights(picture: Pixels, scale_px: float) -> Pixels:
    """(heading, y, x): the height above the higher side, which the edge of a plate lacks."""
    y, x = np.mgrid[-6:7, -6:7]
    heights = np.empty((len(_HEADINGS), *picture.shape), np.float32)
    for index, heading in enumerate(_HEADINGS):
        # Longer along the pipe than across it, against noise.
        turned = (x + 1j * y) / heading
        kernel = np.exp(-((turned.real / 2.2) ** 2 + (turned.imag / 0.8) ** 2) / 2)
        smooth = cv2.filter2D(picture, -1, kernel / kernel.sum(), borderType=cv2.BORDER_REPLICATE)
        one, other = (
            cv2.warpAffine(
                smooth,
                np.array([[1, 0, side.real], [0, 1, side.imag]]),
                smooth.shape[::-1],
                borderMode=cv2.BORDER_REPLICATE,
            )
            for side in scale_px * heading * np.array([1j, -1j])
        )
        heights[index] = smooth - np.maximum(one, other)
    return heights


def _kind_of_ridge(
    picture: Pixels, given: Places, covered: Mask, least_K: float
) -> tuple[int, float, float]:
    """+1 for a warm pipe or -1, the scale that shows it, and its height at the faintest point."""
    given = given[~covered[_pixels(given, covered.shape)]]
    if not given.size:
        raise InputError("every point of rois.path is covered. Add one where the pipe shows.")
    kinds, shown = [], np.zeros(len(given), bool)
    crests_K = picture[_pixels(given, picture.shape)] - backdrop_of(picture)
    for sign in (1, -1):
        # The finest that shows: the pipe, and not the plate that it is in.
        for scale in SCALES_PX[2:]:
            heights = np.array([_leading_from(sign * picture, at, scale, least_K) for at in given])
            shown |= heights > 0
            if heights.all():
                worth = heights.min() * (_OVER_A_GAP if (sign * crests_K).min() > least_K else 1)
                kinds.append((worth / scale, sign, scale, float(heights.min())))
                break
    if not kinds:
        where = "every point alike" if shown.all() else _where(given[shown.argmin()])
        raise InputError(
            f"rois.trace finds no pipe that leads from {where}. Put each point of rois.path within "
            f"{TOLERANCE_PX:g} px of the pipe, where it is clearly warmer than what lies beside "
            "it, or clearly colder. Or leave out `trace`, and give three points to a bend."
        )
    return max(kinds)[1:]


def _leading_from(picture: Pixels, place: complex, scale_px: float, least_K: float) -> float:
    """The height of a warm ridge that passes a place, K. 0 for none, and for a spot or a corner."""
    length_px = 3 * scale_px + 10
    reach = int(length_px + scale_px + 8)
    crop = cv2.getRectSubPix(picture, (2 * reach + 1,) * 2, (place.real, place.imag))
    height = _heights(np.asarray(crop, np.float32), scale_px).max(axis=0)
    distance = np.hypot(*(np.indices(height.shape) - reach))
    near = distance <= TOLERANCE_PX
    labels, _ = ndimage.label(height > max(least_K, height[near].max() / 5), np.ones((3, 3)))
    ridge = np.isin(labels, labels[near]) & np.isin(labels, labels[distance > length_px])
    return float(height[near].max(where=(ridge & (labels > 0))[near], initial=0))


def _merit(picture: Pixels, scale_px: float, full_K: float, covered: Mask) -> Pixels:
    """From 0 to 1 on a warm crest. It saturates, so that a hotter leg nearby is no better."""
    heights = _heights(picture, scale_px)
    # A pipe that comes nearer grows wider.
    wider = _heights(picture, 1.5 * scale_px).max(axis=0) / 2
    height = np.maximum(heights.max(axis=0), wider).clip(0)
    crest = ndimage.maximum_filter(height, 2 * int(scale_px / 2) + 1)
    merit = np.tanh(height / full_K) * (height / np.maximum(crest, 1e-6)) ** 2
    if not covered.any():
        return merit
    # The blur of a cover's edge spoils the ridge beside it too.
    unseen = ndimage.binary_dilation(covered, iterations=2)
    merit[unseen] = 0
    return np.where(unseen, np.maximum(_bridges(merit, heights, unseen), _COVERED), merit)


def _bridges(merit: Pixels, heights: Pixels, unseen: Mask) -> Mask:
    """The straight lines across a cover between two pipes that point at each other.

    Without them, the route would run along a post from one leg of a serpentine to the next.
    """
    # From the moments of the heights, since a flat crest is equally high at several headings.
    doubled = np.tensordot(_HEADINGS**2, heights.clip(0), 1)
    rim = ndimage.binary_dilation(unseen, iterations=4) & (merit > 2 * _ON_PIPE)
    labels, count = ndimage.label(rim, np.ones((3, 3)))
    numbers, (y, x) = np.arange(1, count + 1), np.indices(merit.shape)
    mouths = ndimage.mean(x, labels, numbers) + 1j * ndimage.mean(y, labels, numbers)
    headings = np.array([doubled[labels == number].sum() for number in numbers])
    bridges = np.zeros(merit.shape, bool)
    for index, mouth in enumerate(mouths):
        chords = (mouths - mouth) ** 2
        turns = np.abs(np.angle(chords * headings.conj()))
        turns += np.abs(np.angle(chords * headings[index].conj()))
        lines = (resampled(np.array([mouth, mouths[other]])) for other in np.argsort(turns))
        for line, turn in zip(lines, np.sort(turns) / 2, strict=True):
            behind = (unseen | rim)[_pixels(line, merit.shape)].mean() > 0.9
            if turn < _STRAIGHT_ON and behind and line[0] != line[-1]:
                bridges |= _near(line, merit.shape, 1)
                break
    return bridges


def _crest_near(merit: Pixels, place: complex) -> tuple[int, int]:
    """The row and column of the best pixel near a point."""
    y, x = np.indices(merit.shape)
    distance = np.abs(x + 1j * y - place)
    worth = np.where(distance <= TOLERANCE_PX + 1, merit - distance / 50, -np.inf)
    return divmod(int(worth.argmax()), merit.shape[1])


def _from_abreast(curve: Places, given: complex) -> Places:
    """The curve, started straight from abreast of a point. A pipe's very end has no heading."""
    first, second = int(2 * TOLERANCE_PX), int(4 * TOLERANCE_PX)
    if len(curve) < 2 * second:
        return curve
    heading = np.exp(1j * np.angle(curve[second] - curve[first]))
    start = curve[first] + heading * ((given - curve[first]) / heading).real
    # In a bend, a straight start would leave the pipe.
    return np.append(start, curve[first:]) if abs(start - given) <= TOLERANCE_PX + 1 else curve


def _gaps(curve: Places, merit: Pixels, covered: Mask, given: Places, scale_px: float) -> list[str]:
    """Doubts of the stretches in which no pipe shows. Refuses one that leads off sideways."""
    at = _pixels(curve, merit.shape)
    off = ndimage.maximum_filter(merit, 3)[at] < _ON_PIPE
    # The user has vouched for what lies at the points.
    off &= np.abs(curve[:, None] - given).min(axis=1) > TOLERANCE_PX + scale_px / 2
    doubts, reach = [], int(2 * scale_px + 6)
    for (gap,) in ndimage.find_objects(ndimage.label(ndimage.maximum_filter1d(off, 5))[0]):
        if off[gap].sum() < 2:
            continue
        ends = curve.take([gap.start - reach, gap.start, gap.stop, gap.stop + reach], mode="clip")
        before, across, after = np.diff(ends)
        turn = max(abs(np.angle(across * np.conj(side))) for side in (before, after))
        straight = turn < _STRAIGHT_ON and min(abs(before), abs(after)) > reach / 2
        where = f"from {_where(ends[1])} to {_where(ends[2])}"
        if covered[at][gap].any():
            if not straight:
                doubts.append(f"The route turns while it is covered, {where}.")
        elif straight:
            doubts.append(f"No pipe shows {where}, so the route was taken straight on.")
        else:
            raise InputError(
                f"rois.trace could not follow the pipe: the best route leaves it and jumps "
                f"{where}. Add a point to rois.path at each bend that it missed, as at the far end "
                "of a U. If something covers the pipe, declare a region with `tube_is: hidden`."
            )
    return doubts


def _loops(pieces: list[Places], merit: Pixels, scale_px: float) -> list[str]:
    """A doubt if another ridge leaves a piece of the route and rejoins it, as at a short cut."""
    width_px, route = scale_px + 2, np.concatenate(pieces)
    others = (ndimage.maximum_filter(merit, 2) > _ON_PIPE) & ~_near(route, merit.shape, width_px)
    labels, _ = ndimage.label(others, np.ones((3, 3)))
    leading_off = np.unique(labels[others & ~_near(route, merit.shape, 3 * width_px)])
    for piece in pieces:
        touching = labels * _near(piece, merit.shape, width_px + 1.5)
        for number in np.intersect1d(touching, leading_off):
            places = as_places(np.argwhere(touching == number)[:, ::-1])
            along = np.abs(places[:, None] - piece).argmin(axis=1)
            if np.ptp(along) > 2.5 * width_px:
                ends = (_where(piece[along.min()]), _where(piece[along.max()]))
                return ["A second way leads from {} to {}, and may be the pipe's.".format(*ends)]
    return []


def _pixels(places: Places, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The nearest rows and columns in the picture."""
    rows, columns = (np.rint(part).astype(int) for part in (places.imag, places.real))
    return rows.clip(0, shape[0] - 1), columns.clip(0, shape[1] - 1)


def _near(places: Places, shape: tuple[int, ...], reach_px: float) -> Mask:
    elsewhere = np.ones(shape, np.uint8)
    elsewhere[_pixels(places, shape)] = 0
    return cv2.distanceTransform(elsewhere, cv2.DIST_L2, cv2.DIST_MASK_PRECISE) <= reach_px


def _where(place: complex) -> str:
    return f"[{place.real:.0f}, {place.imag:.0f}]"

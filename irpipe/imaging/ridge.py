"""From a few rough points to the centreline of a pipe, warm or cold, and how it stands out.

The picture is unrolled into a strip (station, offset) about a guess. The best way through that
strip finds the pipe, and the middles of its cross-sections then place it to a fraction of a pixel.
A bare tube that is warmer on one flank is placed by its two edges instead.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from irpipe._common.arrays import Array, Mask, Pixels
from irpipe._common.signals import running_median
from irpipe.imaging.centreline import (
    Centreline,
    Places,
    arc_lengths,
    as_places,
    as_points,
    bend_radii,
    resampled,
    smoothed,
    unit_normals,
)
from irpipe.imaging.pixels import pixel_noise, read_places

STEP_PX = 0.5
# How far from the pipe a point may be given.
TOLERANCE_PX = 4.0
# Distances from a ridge at which it is looked for by its fall on both sides.
SCALES_PX = (2.0, 3.0, 4.5, 7.0, 10.0, 15.0, 22.0, 33.0)
# Enough to tell what kind of ridge it is.
_MOST_STATIONS = 400
# A ridge that stands clear of the backdrop is preferred to a gap up to this many times as deep.
_OVER_A_GAP = 3

# A ridge is seen where it stands this many times a pixel's noise above both of its sides.
_MIN_SNR = 2.5
_LEAST_NOISE_K = 0.02
# The line is smoothed over a share of its radius, within these lengths. Between bends it is thus
# too stiff to go round a flaw, whose shoulders look like ridges.
_SMOOTHING_SHARE, _SMOOTHING_PX = 1 / 16, (2.0, 25.0)
# A cross-section whose middle lies this far from the smooth line is spoilt, as by a mark.
_OUTLIER_PX = 1.5
# Two traces of one pipe differ by this much in the share that is seen.
SEEN_MARGIN = 0.02
# A tube counts as both warm and cold if this much more of it is then seen.
_FOLDED_GAIN = 0.05
# The toll on a pixel sideways, in stations of full merit: at a bend, and far from one.
_TOLL = (0.25, 12.0)
# A cross-section is compared with those of this many stations: on a straight, and in a bend.
_PEERS = (151, 21)

# A bare tube's edges are looked for this far off, at this share of its height.
_EDGE_REACH_PX, _EDGE_LEVEL = 20.0, 0.15
# An edge is sharp if this distance holds this share of the fall within twice the distance.
_EDGE_BLUR_PX, _SHARP = 2.0, 0.7
# A tube is bare if this much of it has sharp edges. Nearer than this, its crest is its middle.
_BARE_SHARE, _OFF_MIDDLE_PX = 0.6, 0.3

# A turn counts as a bend if its radius is under this many of the pipe's widths.
_BEND_WIDTHS = 5
# The turn is measured over this far on each side.
_TURN_PX = 6
_ANY_DEPARTURE_K = 1000.0
# Heat that gathers in a bend is allowed this much more than a fall, which is how a void shows.
_GATHERING = 3
# The pixels' grid takes from a crest about this share of its second difference squared, over its
# height: next to nothing from a broad one.
_GRID_LOSS = 0.2
# In half widths from the centreline: the pipe's shoulders, and what lies clear of it.
_SHOULDER, _BESIDE = 1.5, 3.0


@dataclass(frozen=True)
class Unrolled:
    """The picture, and the kind of ridge that is looked for: +1 if warm, and its size."""

    picture: Pixels
    sign: int
    scale_px: float
    height_K: float = 1.0

    def strip(self, curve: Places, reach_px: float) -> Array:
        """(station, offset), with the ridge upwards. Specks and some noise are filtered out."""
        places = curve[:, None] + unit_normals(curve)[:, None] * _offsets(reach_px)
        with np.errstate(invalid="ignore"):
            values = self.sign * read_places(self.picture[None], places.reshape(1, -1))
        values = values.reshape(places.shape)
        # What cannot be seen repeats the nearest that can, which makes no ridge.
        missing = ~np.isfinite(values)
        if missing.any():
            nearest = ndimage.distance_transform_edt(missing, None, False, True)
            values = np.nan_to_num(values[tuple(nearest)], posinf=0, neginf=0)
        values = running_median(values)
        return ndimage.gaussian_filter(values, (1.0, 1.0), mode="nearest")

    def heights(self, curve: Places, reach_px: float) -> Array:
        """(station, offset): the height above the higher side, which an edge does not have.

        A Hessian filter takes the shoulder of a plate's edge for a ridge, and a stronger one.
        """
        side = round(self.scale_px / STEP_PX)
        strip = self.strip(curve, reach_px + self.scale_px)
        return strip[:, side:-side] - np.maximum(strip[:, : -2 * side], strip[:, 2 * side :])

    def merit(self, curve: Places, tolerance_px: float) -> Array:
        """(station, offset), up to 1. It saturates, so that a hotter leg nearby is no better."""
        reach_px = 2 * tolerance_px
        heights = np.maximum(self.heights(curve, reach_px), 0)
        nearness = 1 / (1 + (_offsets(reach_px) / (1.5 * tolerance_px)) ** 4)
        return np.tanh(heights / self.height_K) * nearness


def _offsets(reach_px: float) -> Array:
    steps = round(reach_px / STEP_PX)
    return np.arange(-steps, steps + 1) * STEP_PX


def likeliest_view(
    picture: Pixels, curve: Places, tolerance_px: float, least_K: float
) -> Unrolled | None:
    """Whether the pipe is warm or cold, and how wide. None if there is no ridge of either kind."""
    sparse = resampled(curve, min(len(curve) - 1, _MOST_STATIONS))
    backdrop, views = backdrop_of(picture), []
    for sign in (1, -1):
        best, found = None, False
        for scale in SCALES_PX:
            heights = Unrolled(picture, sign, scale).heights(sparse, tolerance_px + 1)
            height = float(np.median(heights.max(axis=1)))
            # A wider look that peaks at the edge of its reach sees the flank of another pipe.
            within = np.mean(np.isin(heights.argmax(axis=1), [0, heights.shape[1] - 1])) < 0.5
            if found and not within:
                break
            # The finest ridge that a wider look adds little to: the pipe, not the plate it is in.
            if best and height / scale**0.5 < best.height_K / best.scale_px**0.5:
                break
            best = Unrolled(picture, sign, scale, height) if height > least_K else None
            found = bool(best and within)
        if best:
            # The gap between two legs is a ridge too, but it is more like the backdrop.
            crest = np.median(best.strip(sparse, tolerance_px).max(axis=1))
            clear = crest > sign * backdrop + least_K
            views.append((best.height_K * (_OVER_A_GAP if clear else 1), best))
    return max(views, key=lambda pair: pair[0])[1] if views else None


def cross_sections(view: Unrolled, curve: Places) -> tuple[Array, Array, Array]:
    """At each station: the offset of the pipe's middle, its height, and its width at half height.

    Only the upper half counts, so that what lies on either side of the pipe has no pull.
    """
    offsets = _offsets(1.5 * view.scale_px + 2)
    strip, lanes = view.strip(curve, offsets[-1]), np.arange(len(offsets))
    near = np.abs(offsets) <= max(view.scale_px / 2, 2)
    crest = np.where(near, strip, -np.inf).argmax(axis=1)[:, None]
    sides = [np.where(side, strip, np.inf).min(axis=1) for side in (lanes <= crest, lanes >= crest)]
    heights = np.take_along_axis(strip, crest, axis=1)[:, 0] - np.maximum(*sides)
    cap = strip - (np.maximum(*sides) + heights / 2)[:, None]
    gaps = np.cumsum(cap <= 0, axis=1)
    cap = np.where((cap > 0) & (gaps == np.take_along_axis(gaps, crest, axis=1)), cap, 0)
    middles = cap @ offsets / np.maximum(cap.sum(axis=1), 1e-9)
    return middles, heights, (cap > 0).sum(axis=1) * STEP_PX


def faintest_ridge_K(picture: Pixels) -> float:
    """The least height at which a ridge stands out of a picture's noise."""
    return _MIN_SNR * max(pixel_noise(picture[None]), _LEAST_NOISE_K)


def backdrop_of(picture: Pixels) -> float:
    known = picture[::4, ::4][np.isfinite(picture[::4, ::4])]
    return float(np.median(known)) if known.size else 0.0


@dataclass(frozen=True, eq=False)
class Ridge:
    """A pipe as the picture shows it."""

    # About a pixel apart.
    curve: Places
    # Across the pipe at half its height, and that height: positive if it is warm. NaN if unseen.
    width_px: float
    contrast_K: float
    # The share of the curve that lies on a ridge.
    seen: float


def trace_ridge(
    picture: Pixels,
    points: ArrayLike,
    *,
    snap: bool = True,
    tolerance_px: float = TOLERANCE_PX,
    clicked: ArrayLike | None = None,
) -> Ridge:
    """The centreline of the pipe that passes near some points.

    Parameters
    ----------
    picture
        Temperatures (y, x), degrees C. The curve is carried on across NaN.
    points
        x and y in pixels, in order along the pipe: its ends, and three to a bend.
    snap
        If false, or if no pipe shows, the points are joined by straight lines.
    tolerance_px
        How far from the pipe the points may be.
    clicked
        The points that the user gave, if ``points`` were traced from them.

    Returns
    -------
    Ridge
        Its curve runs from abreast of the first point to abreast of the last.

    Examples
    --------
    >>> y = np.arange(40, dtype=np.float32)[:, None] + np.zeros(90, np.float32)
    >>> ridge = trace_ridge(20 + 5 * np.exp(-((y - 17.3) ** 2) / 8), [[5, 20], [80, 14]])
    >>> ridge.curve[[0, -1]].imag.round(1).tolist()
    [17.3, 17.3]
    """
    corners = as_places(points)
    corners = corners[np.append(True, np.diff(corners) != 0)]
    least_K = faintest_ridge_K(picture)
    pointed = corners if clicked is None else as_places(clicked)
    ridge = _traced(picture, corners, snap, tolerance_px, least_K, pointed)
    if ridge.seen < 1 - SEEN_MARGIN:
        # A tube that crosses the room's temperature is a warm ridge in part, and a cold one after.
        folded = np.abs(picture - np.float32(backdrop_of(picture)))
        both = _traced(folded, corners, snap, tolerance_px, least_K, pointed)
        if both.seen > ridge.seen + _FOLDED_GAIN:
            return replace(both, contrast_K=math.copysign(both.contrast_K, ridge.contrast_K))
    return ridge


def _traced(
    picture: Pixels,
    corners: Places,
    snap: bool,
    tolerance_px: float,
    least_K: float,
    pointed: Places,
) -> Ridge:
    curve = resampled(corners)
    view = likeliest_view(picture, curve, tolerance_px, least_K)
    width_px, contrast_K, seen = np.nan, np.nan, 0.0
    if view is not None:
        if snap:
            curve = _centred(view, _found(view, corners, tolerance_px))
        middles, heights, widths = cross_sections(view, curve)
        shown = heights > least_K
        seen = float(np.mean(shown & (np.abs(middles) < np.maximum(widths / 2, 1))))
        if shown.any():
            width_px = float(np.median(widths[shown]))
            contrast_K = view.sign * float(np.median(heights[shown]))
            if snap and (bare := _between_edges(view, curve, pointed)):
                curve, width_px = bare
    return Ridge(curve, width_px, contrast_K, seen)


def _between_edges(view: Unrolled, curve: Places, corners: Places) -> tuple[Places, float] | None:
    """The middle and the width of a bare tube whose crest lies to one side. None for any other.

    A bare tube ends sharply on both sides, whereas a plate spreads the heat of a pipe under it.
    """
    offsets = _offsets(max(_EDGE_REACH_PX, 2.5 * view.scale_px))
    strip, middle = view.strip(curve, offsets[-1]), len(offsets) // 2
    sides = np.array([strip[:, middle::-1], strip[:, middle:]])
    # From the higher side, or the edge of a plate would pass for that of a pipe near it.
    (one, one_sharp), (other, other_sharp) = map(
        _edge, sides - sides.min(axis=2).max(axis=0)[:, None]
    )
    widths, moves, sharp = one + other, (other - one) / 2, one_sharp & other_sharp
    if sharp.mean() < _BARE_SHARE:
        return None
    usual = ndimage.median_filter(np.where(sharp, widths, np.median(widths[sharp])), _PEERS[0])
    bare = sharp & (np.abs(widths - usual) < 1 + usual / 10)
    if bare.mean() < _BARE_SHARE or np.quantile(np.abs(moves[bare]), 0.9) < _OFF_MIDDLE_PX:
        return None
    moves = np.interp(np.arange(len(curve)), np.flatnonzero(bare), moves[bare])
    moved = resampled(smoothed(curve + moves * unit_normals(curve), _smoothing_lengths(curve)))
    # The edges of a narrow plate are sharp too. But its middle is not where the user pointed, or
    # else the path passes along it twice.
    width_px, steps = float(np.median(widths[bare])), np.arange(len(moved))
    missed_px = np.quantile(np.abs(moved[:, None] - corners).min(axis=0), 0.8)
    apart = np.abs(steps[::5, None] - steps) > 3 * width_px
    twice = (apart & (np.abs(moved[::5, None] - moved) < width_px / 2)).any(axis=1)
    return None if missed_px > TOLERANCE_PX + 0.5 or twice.mean() > 0.2 else (moved, width_px)


def _edge(side: Array) -> tuple[Array, Mask]:
    """In each row of half a strip of heights: how far out the tube ends, px, and if sharply."""
    lanes, blur = np.arange(side.shape[1] - 1) + 0.5, _EDGE_BLUR_PX / STEP_PX
    falls = np.maximum(-np.diff(side), 0)
    # Low down, since the step from a warm flank to a cool one may be the steepest of all.
    out = (side <= _EDGE_LEVEL * side[:, :1]).argmax(axis=1)[:, None]
    steepest = lanes[(falls * (np.abs(lanes - out) <= blur)).argmax(axis=1)][:, None]
    # Less the slope on either side, which would pull the edge towards the warmer flank.
    peak = np.maximum(falls - np.take_along_axis(falls, steepest.astype(int), axis=1) / 2, 0)
    peak *= np.abs(lanes - steepest) <= blur
    distance = np.abs(lanes - steepest)
    fall = (falls * (distance <= blur)).sum(axis=1)
    # A ripple on a slope does not stay level beyond its fall, and is a small part of the height.
    changes = np.where(lanes > steepest, np.abs(np.diff(side)), falls * (distance < 1.6 * blur))
    around = (changes * (distance <= 2 * blur)).sum(axis=1)
    sharp = (fall > _SHARP * around) & (fall > 1.5 * _EDGE_LEVEL * side[:, 0])
    return STEP_PX * (peak @ lanes) / np.maximum(peak.sum(axis=1), 1e-9), sharp


def _found(view: Unrolled, corners: Places, tolerance_px: float) -> Places:
    """The pipe to about a pixel."""
    from skimage.measure import approximate_polygon

    curve = resampled(smoothed(_first_guess(view, corners, tolerance_px), 3.0))
    outline = approximate_polygon(as_points(corners), 2 * tolerance_px)
    bends = as_places(outline[1:-1])
    # A step sideways is cheap at a bend. Far from one it costs the merit of many stations.
    clear_px = np.abs(curve[:, None] - bends).min(axis=1, initial=len(curve) / 4)
    toll = np.clip(clear_px / 10, *_TOLL)
    for tolerance in (tolerance_px, tolerance_px / 2):
        offsets, _ = _best_way(view.merit(curve, tolerance), toll)
        moved = resampled(curve + offsets * unit_normals(curve))
        toll = np.interp(np.linspace(0, 1, len(moved)), np.linspace(0, 1, len(toll)), toll)
        curve = smoothed(moved, 3.0)
    return resampled(curve)


def _first_guess(view: Unrolled, corners: Places, tolerance_px: float) -> Places:
    """Joins each point to the next by a chord or by an arc, whichever finds more of the pipe."""
    from scipy.interpolate import CubicHermiteSpline

    chords = np.diff(corners)
    # A long chord is a straight, and sets the heading with which the bend beside it starts.
    pulls = chords * np.abs(chords)
    headings = np.exp(1j * np.angle(np.append(pulls, 0) + np.append(0, pulls)))
    pieces = [corners[:1]]
    for index, chord in enumerate(chords):
        ends, tangents = corners[index : index + 2], headings[index : index + 2]
        line = resampled(ends)
        # At this speed a cubic is nearly a circle's arc.
        speed = abs(chord) / np.cos(np.abs(np.angle(tangents / chord)).mean() / 2) ** 2
        arc = CubicHermiteSpline([0, 1], ends, speed * tangents)(np.linspace(0, 1, len(line)))
        ways = [line]
        if np.abs(((arc - line) / chord).imag).max() * abs(chord) > 1:
            ways += [resampled((line + arc) / 2), resampled(arc)]
            merits = [_best_way(view.merit(way, tolerance_px / 1.5), _TOLL[0])[1] for way in ways]
            ways = [ways[int(np.argmax(merits))]]
        pieces.append(ways[0][1:])
    return resampled(np.concatenate(pieces))


def _best_way(merit: Array, toll: Array | float) -> tuple[Array, float]:
    """The offsets with most merit, less a toll on each pixel sideways; and that, a station.

    Viterbi's algorithm. skimage's shortest paths have no toll that varies along the way.
    """
    stations, lanes = merit.shape
    offsets = (np.arange(lanes) - lanes // 2) * STEP_PX
    sideways = np.abs(offsets - offsets[:, None])
    sideways[sideways > 1] = np.inf
    came_from = np.zeros(merit.shape, dtype=np.intp)
    # Where nothing shows, the guess stands.
    merit = merit - 1e-3 * np.abs(offsets)
    total = merit[0]
    for station, price in enumerate(np.broadcast_to(toll, stations)[1:], 1):
        options = total - price * sideways
        came_from[station] = options.argmax(axis=1)
        total = options.max(axis=1) + merit[station]
    way = [int(total.argmax())]
    for choices in came_from[:0:-1]:
        way.append(choices[way[-1]])
    return offsets[way[::-1]], float(total.max()) / stations


def _centred(view: Unrolled, curve: Places) -> Places:
    """The smooth line through the middles of the pipe's cross-sections."""
    for _ in range(3):
        middles, heights, widths = cross_sections(view, curve)
        # A flaw or a mark changes the height or the width, and its middle is not to be trusted.
        # So does a bend, whose inner side is filled in, and which is compared only with itself.
        normals, lengths = unit_normals(curve), _smoothing_lengths(curve)
        far, near = (_likeness(heights, span) * _likeness(widths, span) for span in _PEERS)
        trust = np.where(lengths < _SMOOTHING_PX[1] / 3, np.maximum(far, near / 4), far)
        measured, fitted = curve + middles * normals, curve
        for limit in (4 * _OUTLIER_PX, 2 * _OUTLIER_PX, _OUTLIER_PX):
            miss = ((measured - fitted) / normals).real / limit
            weights = trust * np.maximum(1 - miss**2, 0) ** 2
            # A little weight holds the line where it was, where nothing else does.
            target = (weights * measured + 0.01 * curve) / (weights + 0.01)
            fitted = smoothed(target, lengths, weights + 0.01)
        curve = resampled(fitted)
    return curve


def _likeness(values: Array, span: int) -> Array:
    """1 where a value is the usual one of ``span`` stations, and less the more it differs."""
    usual = ndimage.median_filter(values, span, mode="reflect")
    return (np.minimum(values, usual) / np.maximum(np.maximum(values, usual), 1e-9)) ** 4


def _smoothing_lengths(curve: Places) -> Array:
    lengths, along = (
        np.clip(bend_radii(curve, 10) * _SMOOTHING_SHARE, *_SMOOTHING_PX),
        arc_lengths(curve) / 4,
    )
    # The stiffness comes back gradually on both sides of a bend.
    before = np.minimum.accumulate(lengths - along) + along
    return np.minimum(before, np.minimum.accumulate((lengths + along)[::-1])[::-1] - along)


def ridge_contrast(frames: Pixels, line: Centreline) -> Array:
    """How much warmer the centreline is than what lies beside it, K, in each of some frames."""
    one, centre, other = np.moveaxis(_across(frames, line, _BESIDE), 1, 0)
    beside = (one + other) / 2
    if np.isnan(beside).all():
        # The tube fills too much of the picture for its two sides to be in it.
        beside = np.array([[backdrop_of(frame)] for frame in frames])
    return np.median(np.nan_to_num(centre - beside), axis=1)


def bend_allowance(picture: Pixels, line: Centreline) -> Array:
    """(colder or warmer, position): the departure that a bend could account for, K.

    In a plate, a bend warms its own inside and often lies near an edge. Both show as a change in
    how its two sides differ. A bend also crosses the pixels' grid, which lowers a sharp crest. A
    path that was not snapped cuts its corners, which could account for anything.
    """
    places = line.at(line.positions)
    step_px, width_px = line.set_lengths.sum() / len(places), 2 * line.half_widths.mean()
    bent = bend_radii(places, int(np.ceil(_TURN_PX / step_px))) * step_px < _BEND_WIDTHS * width_px
    width = int(np.ceil(width_px / step_px))
    if line.as_drawn:
        return np.where(
            ndimage.maximum_filter1d(bent, 2 * width + 1), _ANY_DEPARTURE_K, np.zeros((2, 1))
        )
    one, _, other = _across(picture[None], line, _SHOULDER)[0]
    lopsided = ndimage.median_filter(np.nan_to_num(np.abs(one - other)), 2 * width + 1)
    contrast = ridge_contrast(picture[None], line)[0]
    change = np.clip(lopsided - np.median(lopsided), 0, abs(contrast))
    one, crest, other = _across(picture[None], line, 1 / line.half_widths.mean())[0]
    sharpness = abs(np.median(np.nan_to_num(2 * crest - one - other)))
    grid_loss = _GRID_LOSS * sharpness**2 / max(abs(contrast), sharpness, 1e-9)
    fall = ndimage.maximum_filter1d(bent * (change + grid_loss), 2 * width + 1)
    return np.outer([1, _GATHERING] if contrast > 0 else [_GATHERING, 1], fall)


def _across(frames: Pixels, line: Centreline, half_widths: float) -> Pixels:
    """(frame, 3, position): on one side of the centreline, on it, and on the other."""
    places = line.at(line.read_at, half_widths * np.array([[-1], [0], [1]]))
    with np.errstate(invalid="ignore", over="ignore"):
        values = read_places(frames, places.reshape(1, -1)).reshape(-1, *places.shape)
    return np.where(np.isinf(values), np.float32(np.nan), values)

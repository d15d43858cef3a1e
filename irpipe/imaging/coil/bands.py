"""Long straight bands in a picture: finding them, fitting their edges, and unrolling them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.ndimage import median_filter

from irpipe._common.arrays import Array, Mask, Pixels
from irpipe._common.signals import median
from irpipe.imaging.pixels import subpixel_peaks

# Anything thinner is a pipe or a wire.
_MIN_HALF_WIDTH_PX = 3.0
# Length over width. The stubbiest published unit has 6.5.
_MIN_SLENDERNESS = 2.0
# Pixels of a medial axis that must lie in one line.
_MIN_VOTES = 30
# Of the 24 blocks along a band, those in which both edges must show.
_MIN_BLOCKS = 5

# The rows of a strip, in half widths: clear of the edges, whose staircase of pixels is periodic.
_ACROSS = np.linspace(-0.7, 0.7, 15)
# The rims lie this far inside and outside either edge: half widths, and at least pixels.
_RIM, _RIM_PX = 0.12, 2.2
# Backdrop on either side, past insulation of the usual thickness.
_FLANKS = np.array([-2.0, -1.8, -1.6, 1.6, 1.8, 2.0])
# A backdrop varies by up to this much, from place to place or from time to time.
_UNEVEN_K = 0.7
# A broad change of this much beside the band is someone in the way.
_INTRUDER_K = 1.2
# The principal components of a pixel's history that are kept, counting its mean.
_COMPONENTS = 4


@dataclass(frozen=True)
class Band:
    """``u`` is in pixels from ``origin`` in the unit ``direction``, and ``span`` is a range of it.

    ``centre`` and ``half_width`` are polynomials in u, in pixels, lowest power first. The centre
    is measured to the right of the direction, as the picture is seen.
    """

    origin: Array
    direction: Array
    span: tuple[float, float]
    half_width: Array
    centre: tuple[float, ...] = (0.0,)
    # Once the edges are fitted: the share of the span in which both were seen, and the standard
    # error, in pixels, of the change in half width from the middle to an end.
    outlined: float = 0.0
    taper_error: float = 0.0

    @property
    def length(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def width(self) -> float:
        return 2 * float(self.half_width_at(np.mean(self.span)))

    def half_width_at(self, u: Array | np.floating) -> Array:
        return np.maximum(polyval(u, self.half_width), 1.0)

    def points(self, u: Array, across: Array | float = 0.0) -> Array:
        """x and y, in a last axis. ``across`` is in half widths from the centreline."""
        aside = polyval(u, self.centre) + across * self.half_width_at(u)
        normal = np.array([-self.direction[1], self.direction[0]])
        return self.origin + u[..., None] * self.direction + aside[..., None] * normal


def change_map(frames: Pixels) -> Pixels:
    """The range of each pixel's history, in kelvin, without its extremes: they may be a person."""
    # A camera's reading drifts as a whole, and so does the room.
    coarse = frames[:, ::6, ::6].reshape(len(frames), -1)
    drift = np.median(coarse - median(coarse), axis=1)
    smooth = [cv2.blur(frame, (3, 3)) - level for frame, level in zip(frames, drift, strict=True)]
    ordered = np.sort(np.stack(smooth, axis=-1))
    spare = len(frames) // 8
    return ordered[..., -1 - spare] - ordered[..., spare]


def contrast_map(frames: Pixels) -> Pixels:
    """How far each pixel lies from the room's temperature: all there is in a steady recording."""
    picture = cv2.blur(median(frames), (3, 3))
    return np.abs(picture - np.median(picture))


def find_bands(strength: Pixels, floor: float) -> list[Band]:
    """Bands of pixels stronger than ``floor``, or than a few multiples of it, longest first."""
    floor = max(floor, 2 * float(np.quantile(strength[::4, ::4], 0.3)))
    found = [band for step in (1, 3, 9) for band in _bands_in(strength > floor * step)]
    distinct: list[Band] = []
    for band in sorted(found, key=lambda band: -band.length * band.width**0.5):
        if not any(_same(band, other) for other in distinct):
            distinct.append(band)
    return distinct


def unroll(frames: Pixels, offsets: Array, points: Array) -> Pixels:
    """(time, *points.shape[:2]): the frames at those x and y, plus each frame's offset."""
    return np.stack(
        [
            cv2.remap(frame, at, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
            for frame, offset in zip(frames, offsets, strict=True)
            for at in [(points + offset).astype(np.float32)]
        ]
    )


def in_picture(points: Array, shape: tuple[int, ...], margin: float = 0.0) -> Mask:
    """Which x and y lie at least ``margin`` pixels inside the picture's outer edge."""
    last = np.array(shape[:-3:-1]) - 0.5
    return np.asarray(((points >= margin - 0.5) & (points <= last - margin)).all(axis=-1))


def fit_edges(band: Band, frames: Pixels, offsets: Array, reach: tuple[float, float]) -> Band:
    """Fits both edges, each sought between ``reach`` half widths from the present centreline.

    The span is cut to the part in which they were seen.
    """
    blocks, each = 24, 6
    u = np.linspace(*band.span, 2 * blocks * each + 1)[1::2]
    count = int(np.clip(2 * band.width * reach[1], 24, 120)) | 1
    across = np.linspace(-reach[1], reach[1], count)
    strips = unroll(frames, offsets, band.points(u[None, :], across[:, None]))
    profiles = strips.reshape(*strips.shape[:2], blocks, each) @ np.full(each, 1 / each)
    slope = np.sqrt(np.square(profiles[:, 2:] - profiles[:, :-2]).mean(axis=0))
    slope = cv2.GaussianBlur(slope, (1, 7), 0, sigmaY=1.0)
    u, across = u.reshape(blocks, each).mean(axis=1), across[1:-1]

    sides, weights = [], []
    for side in (-across >= reach[0], across >= reach[0]):
        place, height = subpixel_peaks(slope[side])
        at = np.interp(place, np.arange(side.sum()), across[side])
        sides.append(polyval(u, band.centre) + at * band.half_width_at(u))
        snr = height / np.maximum(np.quantile(slope, 0.25, axis=0), 1e-6)
        weights.append(np.clip((snr - 2) / 6, 0, 1))
    weight = np.minimum(*weights)
    if np.count_nonzero(weight) < _MIN_BLOCKS:
        return replace(band, outlined=0.0)

    halves, middle = (sides[1] - sides[0]) / 2, (sides[0] + sides[1]) / 2
    half_width, even = _robust_line(u, halves, weight, band.width)
    centre, _ = _robust_line(u, middle, weight * even, band.width)
    seen = (weight * even > 0) & (np.abs(middle - polyval(u, centre)) < 1 + 0.1 * band.width)
    if seen.sum() < _MIN_BLOCKS:
        return replace(band, outlined=0.0)
    if seen.mean() > 0.7:
        # A wide lens bows the coil.
        bowed = np.polyfit(u[seen], middle[seen], 2, w=weight[seen])[::-1]
        scatter = np.std((middle - polyval(u, bowed))[seen])
        if abs(bowed[2]) * band.length**2 / 4 > 0.4 + 4 * scatter:
            centre = bowed
    # Doubled, because neighbouring blocks err alike.
    slope_error = 2 * np.std((halves - polyval(u, half_width))[seen]) / np.std(u[seen])
    first, last = u[seen][[0, -1]] + np.array([-1.5, 1.5]) * (u[1] - u[0])
    return replace(
        band,
        span=(max(first, band.span[0]), min(last, band.span[1])),
        half_width=half_width,
        centre=tuple(centre),
        outlined=float(seen.mean()),
        taper_error=float(slope_error / seen.sum() ** 0.5 * band.length / 2),
    )


def _robust_line(u: Array, values: Array, weight: Array, width: float) -> tuple[Array, Mask]:
    """The line through two points that most others agree with, refitted to those that do.

    Siegel's line in scipy takes no weights, and doubles the error of a coil of 8 px a set.
    """
    tolerance = 0.3 + 0.015 * width
    first, second = np.triu_indices(len(u), 3)
    slopes = (values[second] - values[first]) / (u[second] - u[first])
    misses = values - values[first, None] - slopes[:, None] * (u - u[first, None])
    miss = misses[np.argmax(np.exp(-((misses / tolerance) ** 2)) @ weight)]
    for _ in range(3):
        trust = np.sqrt(weight / (1 + (2 * miss / tolerance) ** 4)) + 1e-9
        line = np.polyfit(u, values, 1, w=trust)[::-1]
        miss = values - polyval(u, line)
    return line, np.abs(miss) < 2 * tolerance


def _bands_in(mask: Mask) -> list[Band]:
    """Follows the straight parts of the mask's medial axis."""
    # Marks leave holes, as they hardly change.
    solid = cv2.morphologyEx(mask.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    solid = np.pad(solid, 1)
    depth = cv2.distanceTransform(solid, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)[1:-1, 1:-1]
    depth = np.asarray(depth, np.float32)
    ridge = (depth >= _MIN_HALF_WIDTH_PX) & (cv2.Laplacian(cv2.blur(depth, (3, 3)), -1) < -0.35)

    # One large object must not use up the search.
    owners = cv2.connectedComponents(solid)[1][1:-1, 1:-1][ridge]
    points = np.argwhere(ridge)[:, ::-1].astype(np.float32)
    sizes = np.bincount(owners)
    largest = [owner for owner in np.argsort(-sizes)[:6] if sizes[owner] >= _MIN_VOTES]
    return [band for owner in largest for band in _bands_along(points[owners == owner], depth)]


def _bands_along(ridge: Pixels, depth: Pixels) -> Iterator[Band]:
    """The few longest straight parts of one object's medial axis, given as x and y."""
    for _ in range(3):
        drawn = np.zeros(depth.shape, np.uint8)
        drawn[ridge[:, 1].astype(int), ridge[:, 0].astype(int)] = 1
        lines = cv2.HoughLines(drawn, 2, np.pi / 180, _MIN_VOTES)
        if lines is None or not len(lines):
            return
        rho, theta = lines.reshape(-1, 2)[0]
        close = np.abs(ridge @ [np.cos(theta), np.sin(theta)] - rho) < 3
        band = _band_along(ridge[close], depth)
        if band.length > _MIN_SLENDERNESS * band.width:
            yield band
        aside = (ridge - band.origin) @ [-band.direction[1], band.direction[0]]
        ridge = ridge[~close & (np.abs(aside) > band.width / 2)]


def _band_along(ridge: Pixels, depth: Pixels) -> Band:
    line = cv2.fitLine(ridge, cv2.DIST_HUBER, 0, 0.01, 0.01).ravel().astype(float)
    half = float(np.median(depth[ridge[:, 1].astype(int), ridge[:, 0].astype(int)]))
    band = Band(line[2:], line[:2], (0.0, 0.0), np.array([half]))
    u = np.arange(-(reach := int(np.hypot(*depth.shape))), reach, dtype=float)
    points = band.points(u)
    inside = in_picture(points, depth.shape, 0.01)
    x, y = np.round(points[inside]).astype(int).T
    thick = u[inside][depth[y, x] > 0.5 * half]
    if not len(thick):
        return band
    # Where the coil stays at the room's temperature, the band has a gap.
    pieces = np.split(thick, np.flatnonzero(np.diff(thick) > 5 * half) + 1)
    own = min(pieces, key=lambda piece: max(piece[0], -piece[-1]))
    first, last = own[0] - half / 2, own[-1] + half / 2
    middle = band.origin + (first + last) / 2 * band.direction
    return replace(band, origin=middle, span=((first - last) / 2, (last - first) / 2))


def _same(band: Band, other: Band) -> bool:
    ends = band.points(np.array(band.span)) - other.origin
    aside = ends @ [-other.direction[1], other.direction[0]]
    overlap = abs((ends @ other.direction).mean()) < other.length / 2
    return bool(
        overlap and np.abs(aside).max() < other.width / 2 and band.width > other.width / 1.5
    )


@dataclass(frozen=True)
class Strip:
    """A band's difference from the backdrop, at evenly spaced ``u`` that run past both its ends.

    The frames are reduced to a few components of their history, scaled so that a norm over them
    is an RMS over time in kelvin. The first is the mean, and ``histories`` (time, component)
    turns them back into frames.
    """

    u: Array
    histories: Array
    # (row,): each row's share of the band's contrast, from one edge to the other.
    shading: Array
    # (component, u): the middle of the band, without its marks.
    profile: Array
    # (component, row, u): what varies within about a set's length.
    detail: Array
    # That without what all rows have in common: the marks, and a slanted ripple.
    uneven: Array
    # (component, side, row, u)
    rims: Array
    # Where the centreline is in the picture, on anything at all, and between the fitted edges.
    seen: Mask
    active: Mask
    outlined: Mask

    @property
    def step(self) -> float:
        return float(self.u[1] - self.u[0])

    def between(self, first: float, last: float) -> Mask:
        return (self.u >= first) & (self.u <= last)

    def steps(self, values: Array, samples: Array) -> Array:
        """Along the last axis, the mean of the next ``samples`` less that of the last as many."""
        running = np.cumsum(values, axis=-1) - values / 2
        index = np.arange(len(self.u))
        ahead, behind = (sampled(running, index + way * samples) for way in (1, -1))
        within = (index >= samples) & (index <= len(index) - 1 - samples)
        return smoothed((ahead + behind - 2 * running) / samples * within, 0.7)


def unobstructed(band: Band, frames: Pixels, offsets: Array) -> Mask:
    """The frames with nothing unusual beside the band, and nothing that comes and goes on it."""
    u = np.linspace(band.span[0] - band.width / 2, band.span[1] + band.width / 2, 96)
    flanks = _flanks(band, frames, offsets, u)
    beside = flanks - median(flanks)
    beside -= np.clip(np.median(beside, axis=(1, 2), keepdims=True), -_UNEVEN_K, _UNEVEN_K)
    # The coil's own history is nearly monotonic, which a running median leaves as it is.
    on_it = unroll(frames, offsets, band.points(u[None, :], np.array([[-0.5], [0.5]])))
    passing = on_it - median_filter(on_it, (5, 1, 1), mode="nearest")
    change = np.concatenate([beside, passing / 2], axis=1)
    # Pipes change too, but are thin.
    thin = np.ones((1, max(round(0.4 * band.width / (u[1] - u[0])), 3)), np.uint8)
    broad = cv2.erode(np.abs(change).reshape(-1, len(u)), thin).reshape(change.shape)
    covered = (broad > _INTRUDER_K).sum(axis=(1, 2))
    return np.asarray(covered <= 1.5 * np.quantile(covered, 0.4))


def unroll_band(band: Band, frames: Pixels, offsets: Array, reach: tuple[float, float]) -> Strip:
    """``reach`` is how far something joined to the band goes on, such as insulation."""
    beyond = 2 * band.width + 0.1 * band.length
    step = max(0.5, band.width / 48, band.length / 2000)
    u = np.arange(band.span[0] - beyond, band.span[1] + beyond, step)
    rim = 1 + max(_RIM, 2 * _RIM_PX / band.width) * np.array([-1, 1])
    points = band.points(u[None, :], np.r_[_ACROSS, -rim, rim][:, None])
    seen = in_picture(band.points(u), frames.shape)
    # Past the picture's edge the last column holds, so that the edge is no end.
    held = np.clip(np.arange(len(u)), *np.flatnonzero(seen)[[0, -1]]) if seen.any() else 0 * seen
    contrast = unroll(frames, offsets, points[:, held]) - _backdrop(band, frames, offsets, u)

    middle = (u > 0.7 * band.span[0] + 0.3 * band.span[1]) & (
        u < 0.3 * band.span[0] + 0.7 * band.span[1]
    )
    histories = _histories(contrast[:, : len(_ACROSS) : 2, seen])
    parts = np.tensordot(histories.T / len(frames), contrast, 1)
    rows, rims = parts[:, : len(_ACROSS)], parts[:, len(_ACROSS) :]
    shading, profile = _profile(rows, middle)
    detail = rows - smoothed(rows, 0.2 * band.width / step)
    # On a thin band, the blurred staircase of a tilted edge reaches the outer rows.
    clear = np.clip(((1 - np.abs(_ACROSS)) * band.width / 2 - 2) / 2, 0.02, 1)
    detail *= clear[:, None]
    unit = shading * clear / np.linalg.norm(shading * clear)
    uneven = detail - unit[:, None] * (unit @ detail)[:, None]
    active = seen & (u > reach[0] - 2) & (u < reach[1] + 2)
    outlined = (u > band.span[0]) & (u < band.span[1])
    rims = rims.reshape(len(rims), 2, -1, len(u))
    return Strip(u, histories, shading, profile, detail, uneven, rims, seen, active, outlined)


def smoothed(values: Array, sigma: float) -> Array:
    """A Gaussian blur of the last axis, with ``sigma`` in samples."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    size = 2 * int(3 * sigma) + 3
    blurred = cv2.GaussianBlur(rows, (size, 1), sigma, borderType=cv2.BORDER_REPLICATE)
    return np.asarray(blurred, values.dtype).reshape(values.shape)


def sampled(values: Array, places: Array) -> Array:
    """The last axis at fractional indices, linearly. Past its ends, the end values hold."""
    places = np.clip(places, 0, values.shape[-1] - 1)
    first = np.minimum(places.astype(int), values.shape[-1] - 2)
    share = (places - first).astype(values.dtype)
    return values[..., first] * (1 - share) + values[..., first + 1] * share


def _histories(contrast: Array) -> Array:
    """(time, component): a constant, and the leading principal components of the rest."""
    flat = contrast.reshape(len(contrast), -1).astype(float)
    flat -= flat.mean(axis=0)
    leading = np.linalg.eigh(flat @ flat.T)[1][:, :0:-1][:, : _COMPONENTS - 1]
    return np.column_stack([np.ones(len(flat)), leading * len(flat) ** 0.5])


def _profile(rows: Array, middle: Mask) -> tuple[Array, Array]:
    """Each row's shading, and a mean of the rows that gives little weight to those with marks."""
    typical = median(rows, axis=1)
    power = np.square(typical[:, middle]).sum(axis=0) + 1e-12
    shares = np.einsum("kru,ku->ru", rows[..., middle], typical[:, middle]) / power
    shading = np.clip(np.median(shares[:, power >= np.median(power)], axis=1), 0.3, 2)
    level = rows / shading[:, None]

    unlike = np.square(level - median(level, axis=1)[:, None]).sum(axis=0) + 1e-9
    busy = unlike[:, middle].mean(axis=1)
    # Weights that were not symmetric would move a slanted end.
    always = np.exp(-2 * _ACROSS**2) / np.maximum(busy, busy[::-1])
    # Marks need not all be in the same rows.
    weight = always[:, None] / (1 + unlike / (4 * median(unlike))) ** 2
    return shading, np.einsum("kru,ru->ku", level, weight / weight.sum(axis=0))


def _backdrop(band: Band, frames: Pixels, offsets: Array, u: Array) -> Array:
    """(time, 1, u): the room's temperature, with as much unevenness as a backdrop can have."""
    sparse = np.linspace(u[0], u[-1], 64)
    flanks = _flanks(band, frames, offsets, sparse)
    room = np.median(flanks, axis=(1, 2), keepdims=True)
    unevenness = np.clip(median(flanks - room), -_UNEVEN_K, _UNEVEN_K).mean(axis=0)
    return room + np.interp(u, sparse, smoothed(median_filter(unevenness, 9), 3))


def _flanks(band: Band, frames: Pixels, offsets: Array, u: Array) -> Array:
    """(time, side, u). A side that is out of the picture repeats the other."""
    points = band.points(u[None, :], _FLANKS[:, None])
    sides = median(unroll(frames, offsets, points).reshape(len(frames), 2, 3, -1), axis=2)
    return np.where(in_picture(points[[2, 3]], frames.shape), sides, sides[:, ::-1])

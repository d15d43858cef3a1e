"""Stretches of a temperature profile that stand out from its trend and its noise.

A stretch must differ, the same way, from what lies before it and after it. So a step, a front and
the fall at a path's end are none. The clearest is taken out first, and the search is then repeated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Indices, Mask, nearest_chosen
from irpipe.imaging.paths.curves import smoothed

# The lengths that are tried, in pixels. The shortest find the marks.
_LENGTHS_PX = (3, 5, 9, 13, 19, 27, 39, 57, 81, 115)
# A sound tube wanders more over a longer stretch, so past this length the least depth grows.
_WANDER_PX = 30
# The trend's slope is the median over this many pixels, which a flaw's two edges do not sway.
_TREND_PX = 241
_MOST_STRETCHES = 200
# A time is clear if the tube has this share of its greatest contrast.
_CLEAR_SHARE = 0.75
# Two times are alike within this share of the tube's whole change, or within this much.
_ALIKE_SHARE, _ALIKE_K = 0.1, 0.3
# The stretch for which the search's sensitivity is stated.
TYPICAL_PX = 20
# The median absolute value of a normal variable.
_MAD = 0.6745


@dataclass(frozen=True)
class Stretch:
    """From ``start`` to ``end`` at half its depth, in steps of the profile. Negative if colder."""

    start: float
    end: float
    departure_K: float

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    @property
    def length(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Survey:
    flaws: list[Stretch]
    # Too short to be flaws: tape, a spot of bare metal, a bad pixel.
    marks: list[Stretch]
    # Where the marks reach, blur and all.
    marked: Mask
    # The profile as it would be without either, degrees C.
    trend: Array
    # How deep a typical stretch had to be. NaN if the profile is too short to search.
    limit_K: float

    @classmethod
    def of_nothing(cls, steps: int) -> "Survey":
        """For a profile that is not searched."""
        return cls([], [], np.zeros(steps, dtype=bool), np.full(steps, np.nan), np.nan)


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


def find_flaws(
    profile_C: Array,
    allowance_K: Array | float = 0.0,
    *,
    min_depth_K: float = 0.2,
    sure_depth_K: float = 0.45,
    min_snr: float = 5.0,
    min_length_px: float = 6.5,
    repeating: bool = False,
) -> Survey:
    """The stretches of a profile that are warmer or colder than the tube on both sides of them.

    Parameters
    ----------
    profile_C
        Temperatures about a pixel apart, degrees C. Nothing is found where they are NaN.
    allowance_K
        At each of them, a departure that has another explanation, such as a bend.
    min_depth_K
        The least mean departure that counts, however smooth the rest is.
    sure_depth_K
        A departure that counts however rough the rest is, since that may be flaws as well. It must
        still stand out of the noise of the shortest stretches.
    min_snr
        The least departure, in standard deviations of that of all stretches of the same length.
    min_length_px
        A shorter stretch is a mark.
    repeating
        The surface has a pattern of its own, as a coil has. No depth is then sure to count.

    Returns
    -------
    Survey
        Its flaws and marks are in order along the profile.

    Examples
    --------
    >>> profile = np.linspace(40, 35, 400)
    >>> profile[190:210] -= 0.5
    >>> [flaw] = find_flaws(profile).flaws
    >>> round(flaw.middle, 1), round(flaw.length), round(flaw.departure_K, 2)
    (199.5, 20, -0.5)
    """
    steps = np.arange(len(profile_C))
    sound = np.isfinite(profile_C)
    lengths = [length for length in _LENGTHS_PX if 4 * length <= sound.sum()]
    marked = np.zeros(len(steps), dtype=bool)
    if not lengths or lengths[-1] < min_length_px:
        return Survey.of_nothing(len(steps))
    work = np.interp(steps, steps[sound], profile_C[sound])
    wander = np.sqrt(np.maximum(np.array(lengths) / _WANDER_PX, 1))
    # Flaws are not looked for twice, but one may lie under a mark.
    taken = ~sound
    flaws, marks = [], []
    for _ in range(_MOST_STRETCHES):
        level = work - _slope_trend(work)
        departures, scatters = map(
            np.array, zip(*(_departures(level, n, sound) for n in lengths), strict=True)
        )
        noise = scatters[0] * np.sqrt(lengths[0] / np.array(lengths))
        sure = np.inf if repeating else np.maximum(sure_depth_K * wander, min_snr * noise)
        limits = np.maximum(min_depth_K * wander, np.minimum(min_snr * scatters, sure))
        excess = np.abs(departures) / (limits[:, None] + allowance_K) * ~taken
        if excess.max() <= 1:
            break
        # The length that fits best holds most of the stretch's energy.
        energy = np.where(excess > 1, departures**2 * np.array(lengths)[:, None], 0)
        which, at = np.unravel_index(energy.argmax(), energy.shape)
        stretch, reach, filling = _outlined(level, int(at), lengths[which], departures[which, at])
        work[reach] += filling - level[reach]
        sound[reach] = False
        taken[at] = True
        if stretch.length < min_length_px:
            marks.append(stretch)
            marked[reach] = True
        else:
            flaws.append(stretch)
            taken[reach] = True
    return Survey(
        sorted(flaws, key=lambda stretch: stretch.start),
        sorted(marks, key=lambda stretch: stretch.start),
        marked,
        np.where(np.isfinite(profile_C), smoothed(work, 8.0), np.nan),
        float(np.interp(TYPICAL_PX, lengths, limits)),
    )


def _slope_trend(profile: Array) -> Array:
    """The integral of the usual slope. Unlike a fitted curve, it does not ring beside a step."""
    slope = ndimage.gaussian_filter1d(np.gradient(profile), 6, mode="reflect")
    return np.cumsum(ndimage.median_filter(slope, _TREND_PX, mode="reflect"))


def _sides(length: int) -> tuple[int, int]:
    """How far the middle of each side of a stretch is from its own, and how long a side is."""
    side = max(length, 9)
    return length // 2 + length // 3 + 2 + side // 2, side


def _departures(level: Array, length: int, sound: Mask) -> tuple[Array, float]:
    """How far each stretch of a length lies beyond all that it is compared with; their scatter."""
    away, side = _sides(length)
    inside = ndimage.uniform_filter1d(level, length, mode="nearest")
    if length > _LENGTHS_PX[1]:
        # A deep mark must not pass for a long, shallow flaw.
        typical = ndimage.median_filter(level, length, mode="nearest")
    else:
        typical = inside
    sides = np.pad(ndimage.median_filter(level, side, mode="reflect"), away, mode="edge")
    before, after = sides[: -2 * away], sides[2 * away :]
    # Without the wider view, the gap between two flaws would be one of the other sign.
    around = ndimage.median_filter(level, max(_TREND_PX, 4 * length + 1), mode="reflect")
    low, high = np.minimum(before, after), np.maximum(before, after)
    departures = typical - np.clip(typical, np.minimum(low, around), np.maximum(high, around))
    edge = length // 2 + length // 3 + 4
    departures[:edge] = departures[-edge:] = 0
    spread = np.abs(inside - (before + after) / 2)[sound]
    return departures, float(np.median(spread)) / _MAD if spread.size else np.inf


def _outlined(level: Array, at: int, length: int, departure: float) -> tuple[Stretch, slice, Array]:
    """The stretch found at a place, all that it reaches, and the sound level there."""
    away, side = _sides(length)
    steps, sign = np.arange(len(level)), np.sign(departure)
    anchors = np.clip([at - away, at + away], 0, len(level) - 1)
    base = np.interp(steps, anchors, ndimage.median_filter(level, side, mode="reflect")[anchors])
    height = sign * (level - base)
    if length > _LENGTHS_PX[1]:
        height = ndimage.median_filter(height, length // 4 * 2 + 1, mode="nearest")
    core = slice(max(at - length // 2, 0), at + length // 2 + 1)
    peak = core.start + int(height[core].argmax())
    start, end = _crossings(height, peak, height[peak] / 2)
    # Its skirts, as far as they can be told from the rest.
    first, last = _crossings(height, peak, height[peak] / 10)
    margin = (end - start) / 2 + 1
    first, last = max(first, start - margin) - 1, min(last, end + margin) + 1
    reach = slice(max(int(first), 0), int(np.ceil(last)) + 1)
    return Stretch(start, end, float(sign * height[peak])), reach, base[reach]


def _crossings(height: Array, peak: int, level: float) -> tuple[float, float]:
    """Where the height first falls to a level on each side of its peak, or else the end."""
    distances = []
    for side in (height[peak::-1], height[peak:]):
        out = int(np.argmax(side < level))
        if out:
            distances.append(out - (level - side[out]) / (side[out - 1] - side[out]))
        else:
            distances.append(len(side) - 1)
    return float(peak - distances[0]), float(peak + distances[1])

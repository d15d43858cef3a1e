"""Stretches of a temperature profile that stand out from its trend and its noise.

A stretch must differ, the same way, from what lies before it and after it. So a step, a front and
the fall at a path's end are none. Nor is a knee, since one of its sides leads straight into it. The
clearest is taken out first, and the search is then repeated.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Indices, Mask, nearest_chosen
from irpipe._common.notes import Notes
from irpipe._common.signals import robust_sigma
from irpipe._common.words import counted
from irpipe.imaging.centreline import Centreline, smoothed

# The lengths that are tried, in pixels. The shortest find the marks.
_LENGTHS_PX = (3, 5, 9, 13, 19, 27, 39, 57, 81, 115, 163)
# A sound tube wanders more over a longer stretch, so past this length the least depth grows.
_WANDER_PX = 30
# The trend's slope is the median over this many pixels, which a flaw's two edges do not sway.
_TREND_PX = 241
# The same, for stretches so long that the other would follow them.
_STIFF_TREND_PX = 801
_MOST_STRETCHES = 200
_DRAWN_TREND_PX = 8.0
# A stretch is compared with at least this much on each side, so that one mark there does not count.
_LEAST_SIDE_PX = 13
# Up to this length a stretch is judged by its mean, and beyond it by its median.
_MARK_PX = 5
# The stretch for which the search's sensitivity is stated.
_TYPICAL_PX = 20
# A peak is measured from what this many pixels about it all reach. It is over three marks long, so
# that the tip of a flaw does not pass for one.
_PEAK_BASE_PX = 21
# That base lies at the bottom of the noise, so a peak must stand this many deviations above it.
_PEAK_SIGMAS = 7
_LEAST_DEPTH_K, _LEAST_FLAW_PX = 0.2, 6.5
# A side's own slope is the median over at least this many pixels.
_SIDE_SLOPE_PX = 41
# Without the trend a depth is less sure, so these shares of the limit are enough: against the
# sides' levels, and against their lines.
_TURNED_SHARE, _CARRIED_SHARE = 0.85, 0.5
# A profile that goes back by less than this has not turned.
_TURN_K = 0.1
# A flaw is clear from this many times the least depth, and this many times a mark's length.
_CLEAR_DEPTH, _CLEAR_LENGTH = 1.5, 1.2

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
# With less between the tube and what is beside it, a void would not show.
_LEAST_CONTRAST_K = 0.3
_MOST_NAMED = 3


@dataclass(frozen=True)
class Stretch:
    """From ``start`` to ``end`` at half its depth, in steps of the profile. Negative if colder."""

    start: float
    end: float
    departure_K: float
    # Far enough past the limits to be found again in another frame of the same part.
    clear: bool = False

    @property
    def grade(self) -> str:
        return "clear" if self.clear else "marginal"

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def sense(self) -> str:
        return "warmer" if self.departure_K > 0 else "colder"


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


def find_flaws(
    profile_C: Array,
    allowance_K: Array | float = 0.0,
    *,
    min_depth_K: float = _LEAST_DEPTH_K,
    sure_depth_K: float = 0.45,
    min_snr: float = 5.0,
    min_length_px: float = _LEAST_FLAW_PX,
    repeating: bool = False,
) -> Survey:
    """The stretches of a profile that are warmer or colder than the tube on both sides of them.

    Parameters
    ----------
    profile_C
        Temperatures about a pixel apart, degrees C. Nothing is found where they are NaN.
    allowance_K
        At each of them, a departure that has another explanation, such as a bend. With two rows,
        they are for a colder and for a warmer one.
    min_depth_K
        The least mean departure that counts, however smooth the rest is.
    sure_depth_K
        A departure that counts however rough the rest is, since that may be flaws as well. It must
        still stand out of the pixels' noise.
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
    searched = np.isfinite(profile_C) & ~falling_ends(profile_C)
    lengths = np.array([length for length in _LENGTHS_PX if 4 * length <= searched.sum()])
    if not lengths.size or lengths[-1] < min_length_px:
        return Survey.of_nothing(len(profile_C))
    wander = np.sqrt(np.maximum(lengths / _WANDER_PX, 1))
    # Flaws are not looked for twice, but one may lie under a mark.
    sound, open_to_search, marked = searched.copy(), searched.copy(), np.zeros_like(searched)
    if_colder, if_warmer = np.broadcast_to(allowance_K, (2, len(profile_C)))
    flaws: list[Stretch] = []
    marks: list[Stretch] = []
    while sound.sum() > lengths[0] and len(flaws) + len(marks) < _MOST_STRETCHES:
        rest = _bridged(profile_C, sound)
        levels = _detrended(rest, lengths)
        scores = (_departures(*pair, sound) for pair in zip(levels, lengths, strict=True))
        departures, scatters = map(np.array, zip(*scores, strict=True))
        noise = profile_noise(rest) / np.sqrt(lengths)
        sure = np.inf if repeating else np.maximum(sure_depth_K * wander, min_snr * noise)
        limits = np.maximum(min_depth_K * wander, np.minimum(min_snr * scatters, sure))
        unexplained = np.maximum(departures - if_warmer, -departures - if_colder)
        no_knee = _without_a_trend(rest, lengths, np.sign(departures))
        margins = np.minimum(unexplained, no_knee) / limits[:, None]
        departures = np.clip(departures, -no_knee, no_knee) * (open_to_search & (margins > 1))
        if not departures.any():
            break
        at, stretch, reach = _clearest(levels, lengths, departures, min_length_px)
        sound[reach] = open_to_search[at] = False
        if stretch.length < min_length_px:
            marks.append(stretch)
            marked[reach] = True
        else:
            alike = departures[:, reach] * stretch.departure_K > 0
            deep = margins[:, reach].max(where=alike, initial=0) >= _CLEAR_DEPTH
            long = stretch.length >= _CLEAR_LENGTH * min_length_px
            flaws.append(replace(stretch, clear=bool(deep and long)))
            open_to_search[reach] = False
    return Survey(
        sorted(flaws, key=lambda stretch: stretch.start),
        sorted(marks, key=lambda stretch: stretch.start),
        marked,
        np.where(searched, smoothed(rest, _DRAWN_TREND_PX), np.nan),
        float(np.interp(_TYPICAL_PX, lengths, limits)),
    )


def check_flaws(survey: Survey, line: Centreline, contrast_K: float, notes: Notes) -> None:
    """Says what the survey of a whole centreline found, or could have found."""
    spots = counted(len(survey.marks), "short spot")
    marks = f" Passed over as marks: {spots}." if survey.marks else ""
    if np.isnan(survey.limit_K):
        notes.check("Flaws", None, "Too little of the centreline could be read to search it.")
    elif survey.flaws:
        first = sorted(survey.flaws, key=lambda flaw: (not flaw.clear, -abs(flaw.departure_K)))
        first = first[:_MOST_NAMED]
        places = line.at([(flaw.middle + 0.5) * line.sets / len(survey.trend) for flaw in first])
        named = "; ".join(
            f"{abs(flaw.departure_K):.1f} K {flaw.sense} at x {at.real:.0f}, y {at.imag:.0f} "
            f"({flaw.grade})"
            for flaw, at in zip(first, places, strict=True)
        )
        more = "; and more" * (len(survey.flaws) > _MOST_NAMED)
        found, advice = counted(len(survey.flaws), "flaw"), "flaws.csv says what each may be."
        if marginal := sum(not flaw.clear for flaw in survey.flaws):
            found += f", of which {marginal} {'is' if marginal == 1 else 'are'} marginal"
            advice += (
                " A marginal flaw is near the limit of the search, and may not show in another "
                "frame. Film it again, from nearer or with more contrast, before you rely on it."
            )
        notes.check("Flaws", False, f"{found}: {named}{more}. {advice}{marks}")
    elif abs(contrast_K) < _LEAST_CONTRAST_K:
        notes.check(
            "Flaws", None, "The tube hardly differs from what is beside it, so none would show."
        )
    else:
        notes.check(
            "Flaws",
            True,
            f"No stretch stands out. One {_TYPICAL_PX} px long would from about "
            f"{survey.limit_K:.1f} K, except at the ends and in some bends.{marks}",
        )


def narrow_peaks(profile: Array) -> Mask:
    """The reach of every peak that is too short for a flaw, whatever lies around it.

    `find_flaws` compares a stretch with a level on each side, so it misses a mark beside a step or
    an end, or inside a flaw. Here a peak need only fall away on both sides.

    >>> np.flatnonzero(narrow_peaks(np.repeat([5.0, 0, 2, 0], [30, 6, 2, 30]))).tolist()
    [34, 35, 36, 37, 38, 39]
    """
    reached, known = np.zeros(len(profile), dtype=bool), np.isfinite(profile)
    if known.sum() < _PEAK_BASE_PX:
        return reached
    profile = _bridged(profile, known)
    # Padded, so that a fall at an end is no peak.
    padded = np.pad(profile, _PEAK_BASE_PX, "edge")
    height = (padded - ndimage.grey_opening(padded, _PEAK_BASE_PX))[_PEAK_BASE_PX:-_PEAK_BASE_PX]
    limit_K = max(_LEAST_DEPTH_K, _PEAK_SIGMAS * profile_noise(profile))
    # The highest within a mark's length, since a wiggle on a flaw's side is no peak.
    highest = height == ndimage.maximum_filter1d(height, _MARK_PX)
    for peak in np.flatnonzero(highest & (height > limit_K)).tolist():
        start, end = _crossings(height, peak, height[peak] / 2)
        if end - start < _LEAST_FLAW_PX:
            reached[_reach(height, peak, start, end)] = True
    return reached


def _detrended(profile: Array, lengths: Indices) -> list[Array]:
    """For each length, the profile less a trend too stiff to follow a stretch that long."""
    spans = np.where(4 * lengths < _TREND_PX, _TREND_PX, _STIFF_TREND_PX)
    levels = {span: profile - slope_trend(profile, span) for span in set(spans)}
    return [levels[span] for span in spans]


def _clearest(
    levels: list[Array], lengths: Indices, departures: Array, min_length_px: float
) -> tuple[int, Stretch, slice]:
    """Of the departures (length, place) that count: the next one's place, stretch and reach."""
    # A mark goes first, or two near each other would pass for a flaw.
    at = int(np.abs(departures[0]).argmax())
    if departures[0, at]:
        stretch, reach = _outlined(levels[0], at, lengths[0], departures[0, at])
        if stretch.length < min_length_px:
            return at, stretch, reach
    # The length that fits best holds most of the stretch's energy.
    energy = departures**2 * lengths[:, None]
    which, at = map(int, np.unravel_index(energy.argmax(), energy.shape))
    return at, *_outlined(levels[which], at, lengths[which], departures[which, at])


def _sides(length: int) -> tuple[int, int]:
    """How far the middle of each side of a stretch is from its own, and how long a side is."""
    side = max(length, _LEAST_SIDE_PX)
    return length // 2 + length // 3 + 2 + side // 2, side


def _departures(level: Array, length: int, sound: Mask) -> tuple[Array, float]:
    """How far each stretch of a length lies beyond all that it is compared with; their scatter."""
    away, side = _sides(length)
    typical = inside = ndimage.uniform_filter1d(level, length, mode="nearest")
    if length > _MARK_PX:
        # A deep mark must not pass for a long, shallow flaw.
        typical = ndimage.median_filter(level, length, mode="nearest")
    sides = np.pad(ndimage.median_filter(level, side, mode="reflect"), away, mode="edge")
    before, after = sides[: -2 * away], sides[2 * away :]
    # Without the wider view, the gap between two flaws would be one of the other sign.
    around = ndimage.median_filter(level, max(_TREND_PX, 4 * length + 1), mode="reflect")
    low, high = np.minimum(before, after), np.maximum(before, after)
    departures = typical - np.clip(typical, np.minimum(low, around), np.maximum(high, around))
    edge = length // 2 + length // 3 + 4
    departures[:edge] = departures[-edge:] = 0
    spread = (inside - (before + after) / 2)[sound]
    return departures, float(robust_sigma(spread)) if spread.size else np.inf


def _without_a_trend(profile: Array, lengths: Indices, signs: Array) -> Array:
    """(length, place): how far a stretch departs one way, by evidence that a knee cannot give.

    A trend cuts the corner of a knee, which then seems to stand out. A flaw either turns the
    profile itself back, or lies beyond the lines of both its sides, and those run the same way.
    """
    steps, rows = np.arange(len(profile)), []
    gradient = ndimage.gaussian_filter1d(np.gradient(profile), _END_BLUR_PX)
    ways = np.array([[-1], [1]])
    for length, sign in zip(lengths, signs, strict=True):
        away, side = _sides(length)
        span, at = max(side, _SIDE_SLOPE_PX), np.clip(steps + ways * away, 0, steps[-1])
        inside = ndimage.uniform_filter1d(profile, length, mode="nearest")
        near = ndimage.median_filter(profile, side, mode="nearest")[at]
        # Sides three times as long, or what lies between a flaw and a knee would be a flaw too.
        wide, beyond = ndimage.median_filter(profile, 3 * side, mode="reflect"), at + ways * side
        levels = np.where(
            (beyond >= 0) & (beyond < len(steps)), wide.take(beyond, mode="clip"), near
        )
        turned = (sign * (inside - levels)).min(axis=0) / _TURNED_SHARE
        slope = ndimage.median_filter(gradient, span, mode="reflect")
        slopes = slope.take(at + ways * (span - side) // 2, mode="clip")
        lines = near + slopes * (steps - at)
        if length > _WANDER_PX:
            # Two knees with a level between them look like a long flaw. So where the profile
            # only rises or only falls, the sides must run the same way farther off as well.
            change = ndimage.uniform_filter1d(gradient, length // 3) * (length // 3)
            one_way = np.minimum(*ndimage.maximum_filter1d(ways * change, 2 * length)) < _TURN_K
            farther = slope.take(beyond, mode="clip")
            slopes = np.vstack([slopes, np.where(one_way, farther, slopes)])
        disagreement = np.maximum(np.ptp(slopes, axis=0) * away, np.ptp(lines, axis=0)) / 2
        carried = ((sign * (inside - lines)).min(axis=0) - disagreement) / _CARRIED_SHARE
        rows.append(np.maximum(turned, carried))
    return np.array(rows)


def _outlined(level: Array, at: int, length: int, departure: float) -> tuple[Stretch, slice]:
    """The stretch found at a place, and all that it reaches."""
    away, side = _sides(length)
    steps, sign = np.arange(len(level)), np.sign(departure)
    anchors = np.clip([at - away, at + away], 0, len(level) - 1)
    base = np.interp(steps, anchors, ndimage.median_filter(level, side, mode="reflect")[anchors])
    height = sign * (level - base)
    if length > _MARK_PX:
        height = ndimage.median_filter(height, length // 4 * 2 + 1, mode="nearest")
    core = slice(max(at - length // 2, 0), at + length // 2 + 1)
    peak = core.start + int(height[core].argmax())
    start, end = _crossings(height, peak, height[peak] / 2)
    return Stretch(start, end, float(sign * height[peak])), _reach(height, peak, start, end)


def _reach(height: Array, peak: int, start: float, end: float) -> slice:
    """A stretch with its skirts, as far as they can be told from the rest."""
    first, last = _crossings(height, peak, height[peak] / 10)
    margin = (end - start) / 2 + 1
    first, last = max(first, start - margin) - 1, min(last, end + margin) + 1
    return slice(max(int(first), 0), int(np.ceil(last)) + 1)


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
    pictured = levels[nearest_chosen(whole)[rows]]
    alike = np.array([whole & (np.abs(levels - level) <= reach_K) for level in pictured])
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
    return float(robust_sigma(sums)) / np.sqrt(18)


def falling_ends(profile: Array) -> Mask:
    """The steep stretch at each end, where the pipe stops or leaves its plate."""
    falling, known = np.zeros(len(profile), dtype=bool), np.isfinite(profile)
    if known.sum() < 2 * _END_PX:
        return falling
    # The median keeps a fall, and drops a mark that lies near the end.
    whole = ndimage.median_filter(_bridged(profile, known), 2 * _OVERRUN_PX + 1, mode="nearest")
    slope = ndimage.gaussian_filter1d(np.gradient(whole), _END_BLUR_PX)
    odd = slope - ndimage.median_filter(slope, 4 * _END_PX + 1, mode="reflect")
    steep = np.abs(odd) > max(_STEEP_SIGMAS * float(robust_sigma(odd)), _STEEP_K_PX)
    for way in (1, -1):
        if steep[::way][:_OVERRUN_PX].any() and abs(odd[::way][:_END_PX].sum()) > _LEAST_FALL_K:
            further = np.logical_and.accumulate(steep[::way][_OVERRUN_PX:_END_PX]).sum()
            falling[::way][: _OVERRUN_PX + further] = True
    return falling


def _bridged(profile: Array, known: Mask) -> Array:
    """Straight across what is not known, and on past the ends at the usual slope there.

    >>> _bridged(np.array([9.0, 1, 9, 3]), np.array([False, True, False, True])).tolist()
    [0.0, 1.0, 2.0, 3.0]
    """
    steps, (first, last) = np.arange(len(profile)), np.flatnonzero(known)[[0, -1]]
    whole = np.interp(steps, steps[known], profile[known])
    slopes = np.diff(whole[first : last + 1])
    before, after = np.median(slopes[: 2 * _END_PX]), np.median(slopes[-2 * _END_PX :])
    return whole + before * np.minimum(steps - first, 0) + after * np.maximum(steps - last, 0)

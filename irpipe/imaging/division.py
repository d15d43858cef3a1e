"""Divides a band into sets, by weighing its ends against its pattern and the number expected."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irpipe.arrays import Array, Mask
from irpipe.imaging.bands import Band
from irpipe.imaging.ends import EDGE_SCORE, End, Placing, place_apart, place_freely, weigh_ends
from irpipe.imaging.layout import Expected
from irpipe.imaging.pattern import Pattern, presence, step_phase
from irpipe.imaging.spacing import sharpen
from irpipe.imaging.strip import Strip
from irpipe.imaging.winding import Line, Ruler, find_lines

Span = tuple[float, float]

# Another count always gains one edge where the lagging happens to be a whole set long. It must
# gain more than that to be believed over the one expected.
_CONTRADICTION = EDGE_SCORE + 1.0
# A faint line, or one near two pixels, may be an alias: it can confirm a count but not deny one.
_SAFE_PERIOD_PX, _SAFE_STANDING = 2.4, 30.0
_MOST_SCATTER = 0.1
# A set of the published units is 0.5 to 0.65 of their width.
_USUAL_PITCH = 0.55
_STEP_BONUS = 2.5
_SLIM_MARGIN = 0.3


@dataclass(frozen=True)
class Division:
    """The coil's ``span`` in u, with ``sets`` even divisions of ``ruler`` in it.

    ``counted`` says that the pattern gave the number. Otherwise it is the one expected, or 0.
    ``edges`` are the heights of the breaks at the two ends, as ``End.locate`` gives them.
    ``margin`` is the lead in score over the next reading of the picture, and ``error`` a standard
    error in sets.
    """

    span: Span
    ruler: Ruler
    sets: int
    counted: bool
    edges: tuple[float, float]
    margin: float
    error: float
    # By how much two ends at any distance would score better.
    shortfall: float = 0.0
    # There is a clear pattern, but no whole number of sets of it fits between the ends.
    misfit: bool = False
    stepped: bool = False

    def boundaries(self) -> Array:
        first, last = self.ruler.cycles(np.array(self.span))
        return self.ruler.u(np.linspace(first, last, self.sets + 1))


def divide(band: Band, strip: Strip, expected: Expected) -> Division:
    """By the first line that bears out the number of sets. Else by any that denies it, or none."""
    plain = _by_ends(band, strip, expected, band.span)
    span = plain.span if plain.span[1] - plain.span[0] > band.length / 3 else band.span
    lines = find_lines(strip, (span[0] + band.width / 4, span[1] - band.width / 4), band.width)

    def by(line: Line, per_set: int) -> Division | None:
        ruler = replace(line.ruler, frequency=line.ruler.frequency / per_set)
        pattern = Pattern(ruler, per_set, expected.tubes_per_set)
        # Each estimate of the ends gives a cleaner look at what lies between them.
        rough, pattern = _by_pattern(band, strip, pattern, expected, span)
        return rough and _by_pattern(band, strip, pattern, expected, rough.span)[0]

    plain = _by_ends(band, strip, expected, span)
    hunch = None
    for line in lines:
        readings = (by(line, m) for m in _suited(line, span, band, expected))
        agreeing = [found for found in readings if found and found.sets == expected.sets]
        for found in sorted(agreeing, key=lambda found: found.shortfall):
            if _trusted(line) and line is lines[0]:
                return found
            if _plausible(found, plain):
                if _trusted(line) or found.stepped or min(found.edges) > 1.2:
                    return found
                hunch = hunch or found
        if (
            _trusted(line)
            and line is lines[0]
            and (found := by(line, _unaided(line, band, expected)))
        ):
            if found.shortfall < EDGE_SCORE and min(found.edges) > (0.4 if found.stepped else 1):
                return found
            plain = replace(plain, misfit=True)
    if hunch is None:
        return plain
    # A faint line says that the coil ends where nothing else does.
    apart = np.abs(np.subtract(hunch.span, plain.span)).max() * hunch.ruler.frequency
    return hunch if apart < 0.2 else replace(hunch, margin=_SLIM_MARGIN)


def _trusted(line: Line) -> bool:
    return 1 / line.ruler.frequency > _SAFE_PERIOD_PX and line.standing > _SAFE_STANDING


def _plausible(found: Division, plain: Division) -> bool:
    """Whether a reading from a lesser line agrees with the edges, and with the band's taper."""
    by_taper = replace(plain, span=found.span)
    bend = np.abs(found.boundaries() - by_taper.boundaries()).max() * found.ruler.frequency
    fits = found.shortfall < (EDGE_SCORE if found.stepped else 0.7 * EDGE_SCORE)
    return bool(fits and bend < 0.2 + 3 * plain.error)


def _suited(line: Line, span: Span, band: Band, expected: Expected) -> Iterator[int]:
    """The harmonics of a set that this line could be, if the number of sets is as expected."""
    if expected.sets:
        for harmonic in sorted({*range(1, expected.tubes_per_set + 1), *line.repeats}):
            length = expected.sets * harmonic / line.ruler.frequency
            if 0.8 * (span[1] - span[0]) < length < 1.25 * band.length:
                yield harmonic


def _unaided(line: Line, band: Band, expected: Expected) -> int:
    """The harmonic of a set that this line is, by the picture alone."""
    cycles = _USUAL_PITCH * band.width * line.ruler.frequency
    return min({*line.repeats, expected.tubes_per_set}, key=lambda m: abs(np.log(m / cycles)))


def _by_ends(band: Band, strip: Strip, expected: Expected, span: Span) -> Division:
    """With no pattern, the ends stand alone, and only the band's taper shows the perspective."""
    sets, tubes = expected.sets or 0, expected.tubes_per_set
    pitch = (span[1] - span[0]) / sets if sets else _USUAL_PITCH * band.width
    tube = float(np.clip(pitch, band.width / 3.5, band.width) / tubes)
    core = _core(strip, span)
    ends = weigh_ends(strip, np.full_like(strip.u, tube), tubes, core, np.zeros_like(strip.u))
    placing = place_freely(ends, tube)
    places, edges, errors = _located(ends, placing, tube)
    ruler, bend_error = _taper_ruler(band, places)
    error = np.hypot(errors.max() / pitch, bend_error * sets)
    return Division(places, ruler, sets, False, edges, placing.margin, float(error))


def _by_pattern(
    band: Band, strip: Strip, pattern: Pattern, expected: Expected, span: Span
) -> tuple[Division | None, Pattern]:
    """None if the pattern keeps no steady period, or would end the coil where nothing ends."""
    tubes, pitch = expected.tubes_per_set, 1 / pattern.ruler.frequency
    tube, clear = pitch / tubes, 0.5 * pitch + 2
    inside = strip.between(span[0] + clear, span[1] - clear) & strip.seen
    pattern = sharpen(pattern, strip, inside)
    if not pattern.scatter < _MOST_SCATTER:
        return None, pattern

    ruler, core = pattern.ruler, _core(strip, tuple(strip.u[inside][[0, -1]]), 0.1)
    widths = np.clip(ruler.u(ruler.cycles(strip.u) + 1 / tubes) - strip.u, tube / 2, tube * 2)
    ends = weigh_ends(strip, widths, tubes, core, presence(pattern, strip, core))
    phase = step_phase(pattern, strip, core)
    bonus = np.zeros_like(strip.u)
    if phase is not None:
        bonus = _STEP_BONUS * (np.exp(-((_off(ruler.cycles(strip.u) - phase) / 0.12) ** 2)) - 1)

    free = place_freely(ends, tube)
    about = round(float(ruler.cycles(free.last) - ruler.cycles(free.first)))
    counts = {*range(max(about - 2, 1), about + 3), expected.sets or 1}
    placings = {count: place_apart(ends, ruler, count, tube, bonus) for count in counts}
    scores = {
        count: at.score + _CONTRADICTION * (count == expected.sets)
        for count, at in placings.items()
        if not (ends[0].runs_on(at.first, 1.8 * pitch) or ends[1].runs_on(at.last, 1.8 * pitch))
    }
    if not scores:
        return None, pattern
    sets = max(scores, key=lambda count: scores[count])
    placing, lead = placings[sets], scores.pop(sets) - max(scores.values(), default=-np.inf)

    places, edges, errors = _located(ends, placing, tube)
    places, error = _reconciled(pattern, places, errors / pitch, sets, phase)
    by_taper, taper_error = _taper_ruler(band, places)
    bend_error = pattern.scatter
    if bend_error > max(taper_error * sets, 0.04):
        ruler, bend_error = by_taper, taper_error * sets
    margin = min(placing.margin, 2 * lead)
    error = float(np.linalg.norm([error, bend_error, 0.15 / pitch]))
    shortfall, stepped = free.score - placing.score, phase is not None
    if shortfall > _CONTRADICTION and min(edges) < 1 and not stepped:
        margin = min(margin, _SLIM_MARGIN)
    return Division(
        places, ruler, sets, True, edges, margin, error, shortfall, stepped=stepped
    ), pattern


def _reconciled(
    pattern: Pattern, places: Span, errors: Array, sets: int, phase: float | None
) -> tuple[Span, float]:
    """The ends that best agree with their edges, the pattern's length and the steps, if any.

    Also the standard error of the worse one, in sets, widened if those disagree.
    """
    first, last = pattern.ruler.cycles(np.array(places))
    terms = [[1, 0], [0, 1], [-1, 1]]
    wanted, spreads = [first, last, sets], [*errors, 2 * pattern.scatter + 0.005]
    if phase is not None:
        middle = (first + last - sets) / 2
        terms.append([0.5, 0.5])
        wanted.append(middle - _off(middle - phase) + sets / 2)
        spreads.append(0.025)
    weights = 1 / np.array(spreads)
    design, target = np.array(terms) * weights[:, None], np.array(wanted) * weights
    read = np.linalg.lstsq(design, target)[0]
    discord = max(float(np.linalg.norm(design @ read - target)) / 2, 1)
    error = np.sqrt(np.linalg.inv(design.T @ design).diagonal().max()) * discord
    return tuple(pattern.ruler.u(read).tolist()), float(error)


def _off(sets: Array) -> Array:
    """The signed distance from the nearest whole number."""
    return sets - np.round(sets)


def _core(strip: Strip, span: Span, spare: float = 0.17) -> Mask:
    margin = spare * (span[1] - span[0]) - strip.step
    return strip.between(span[0] + margin, span[1] - margin)


def _located(ends: tuple[End, End], placing: Placing, tube: float) -> tuple[Span, Span, Array]:
    """Each end to a fraction of a pixel, the height of its edge, and its standard error."""
    first, last = ends[0].locate(placing.first, tube), ends[1].locate(placing.last, tube)
    return (first[0], last[0]), (first[1], last[1]), np.array([first[2], last[2]])


def _taper_ruler(band: Band, span: Span) -> tuple[Ruler, float]:
    """A ruler from the band's taper, and the error at its middle as a share of the length.

    Where a straight coil looks thicker by some share, its sets look longer by twice that share.
    """
    middle, half = np.mean(span), max((span[1] - span[0]) / 2, 1)
    half_width = float(band.half_width_at(middle))
    taper = float(band.half_width[-1]) * half
    error = float(np.hypot(band.taper_error, 0.02))
    # Most cameras face the coil squarely, so a taper that is hardly measured is taken for none.
    belief = taper**4 / (taper**4 + (2 * error) ** 4)
    doubt = np.hypot(error * (0.5 + belief / 2), 0.1 * taper)
    ruler = Ruler(float(middle), 1.0, belief * taper / half_width / half)
    return ruler, float(doubt / half_width / 2)

"""Divides a band into sets: by its ends alone, or by its ends and a pattern."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.imaging.centreline import Expected
from irpipe.imaging.coil.bands import Band, Strip
from irpipe.imaging.coil.ends import (
    CLEAR_EDGE,
    EDGE_SCORE,
    SOME_EDGE,
    End,
    Placing,
    place_apart,
    place_freely,
    weigh_ends,
)
from irpipe.imaging.coil.pattern import (
    Line,
    Pattern,
    Ruler,
    find_lines,
    presence,
    sharpen,
    step_phase,
)

Span = tuple[float, float]

# Another count always gains one edge where the insulation happens to be a whole set long. It must
# gain more than that to be believed over the one expected.
CONTRADICTION = EDGE_SCORE + 1.0
# A margin that is reported as a doubt.
SLIM_MARGIN = 0.3
# A set of the published units is 0.5 to 0.65 of their width.
USUAL_PITCH = 0.55
# A pattern whose phase scatters by more than the first yields to the taper. Past the second, it
# keeps no steady period at all.
_STEADY_SETS, _MAX_SCATTER_SETS = 0.035, 0.15
# No end lies where the band runs on unbroken for this many sets.
_RUNS_ON_SETS = 1.8
# Another count that leads by this much, apart from its edges, is more than insulation explains.
_RIVAL_LEAD = 1.8

# A faint line, or one near two pixels, may be an alias: it can confirm a count but not deny one.
_SAFE_PERIOD_PX, _SAFE_SNR = 2.4, 30.0
# Such a line's ruler is never taken for better than this.
_FAINT_SCATTER_SETS = 0.04
# A lesser line is tried only as harmonics that keep the coil's proportions within this factor.
_MAX_SHAPE_RATIO = 1.5
# A pattern is tried again from the edges only if its pitch is within this share of theirs.
_SAME_PITCH = 0.06
# Two divisions agree if their boundaries are this near.
_AGREEING_SETS = 0.2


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
    stepped: bool = False
    # There is a clear pattern, but no whole number of sets of it fits between the ends.
    misfit: bool = False

    def boundaries(self) -> Array:
        first, last = self.ruler.cycles(np.array(self.span))
        return self.ruler.u(np.linspace(first, last, self.sets + 1))


def by_ends(band: Band, strip: Strip, expected: Expected, span: Span) -> Division:
    """With no pattern, the ends stand alone, and only the band's taper shows the perspective."""
    sets, tubes = expected.sets or 0, expected.tubes_per_set
    pitch = (span[1] - span[0]) / sets if sets else USUAL_PITCH * band.width
    tube = float(np.clip(pitch, band.width / 3.5, band.width) / tubes)
    core = _core(strip, span)
    ends = weigh_ends(strip, np.full_like(strip.u, tube), tubes, core, np.zeros_like(strip.u))
    placing = place_freely(ends, tube)
    places, edges, errors = _located(ends, placing, tube)
    ruler, bend_error = _taper_ruler(band, places)
    error = np.hypot(errors.max() / pitch, bend_error * sets)
    return Division(places, ruler, sets, False, edges, placing.margin, float(error))


def by_pattern(
    band: Band, strip: Strip, pattern: Pattern, expected: Expected, span: Span
) -> tuple[Division | None, Pattern]:
    """None if the pattern keeps no steady period, or would end the coil where nothing ends."""
    tubes, pitch = expected.tubes_per_set, 1 / pattern.ruler.frequency
    tube, clear = pitch / tubes, 0.5 * pitch + 2
    inside = strip.between(span[0] + clear, span[1] - clear) & strip.seen
    pattern = sharpen(pattern, strip, inside)
    if not pattern.scatter < _MAX_SCATTER_SETS:
        return None, pattern

    ruler, core = pattern.ruler, _core(strip, tuple(strip.u[inside][[0, -1]]), 0.1)
    widths = np.clip(ruler.u(ruler.cycles(strip.u) + 1 / tubes) - strip.u, tube / 2, tube * 2)
    ends = weigh_ends(strip, widths, tubes, core, presence(pattern, strip, core))
    phase = step_phase(pattern, strip, core)

    free = place_freely(ends, tube)
    about = round(float(ruler.cycles(free.last) - ruler.cycles(free.first)))
    counts = {*range(max(about - 2, 1), about + 3), expected.sets or 1}
    placings = {count: place_apart(ends, ruler, count, tube) for count in counts}
    scores = _scores(band, ends, placings, expected, pitch)
    if not scores:
        return None, pattern
    sets = max(scores, key=lambda count: scores[count])
    placing, lead = placings[sets], scores.pop(sets) - max(scores.values(), default=-np.inf)

    places, edges, errors = _located(ends, placing, tube)
    places, error = _reconciled(pattern, places, errors / pitch, sets, phase)
    ruler, bend_error = _with_taper(pattern, band, places, sets)
    margin = min(placing.margin, 2 * lead)
    error = float(np.hypot(error, bend_error))
    shortfall, stepped = free.score - placing.score, phase is not None
    rivalled = any(
        min(at.score - placing.score, at.within - placing.within) > _RIVAL_LEAD
        for at in placings.values()
    )
    # Only the sets' or the tubes' own line can be trusted to pass over a clear edge.
    excusable = CONTRADICTION if pattern.line in (1, tubes) else 0.8 * EDGE_SCORE
    if rivalled or (shortfall > excusable and min(edges) < 1 and not stepped):
        margin = min(margin, SLIM_MARGIN)
    found = Division(places, ruler, sets, True, edges, margin, error, shortfall, stepped)
    return found, pattern


def _scores(
    band: Band,
    ends: tuple[End, End],
    placings: dict[int, Placing],
    expected: Expected,
    pitch: float,
) -> dict[int, float]:
    """The score of each number of sets that is possible at all."""
    reach = _RUNS_ON_SETS * pitch
    scores = {
        count: at.score + CONTRADICTION * (count == expected.sets)
        for count, at in placings.items()
        if not (ends[0].runs_on(at.first, reach) or ends[1].runs_on(at.last, reach))
    }
    if expected.sets is None or expected.sets not in scores:
        return scores
    whole = placings[expected.sets]
    # What lies within the ends counts for more against the number expected than edges do.
    for count in scores:
        scores[count] += 0.25 * max(placings[count].within - whole.within, 0)
    if whole.first < band.span[0] - pitch / 2 or whole.last > band.span[1] + pitch / 2:
        return scores
    # The band is long enough. A pattern that merely fades does not make the coil shorter.
    tube = pitch / expected.tubes_per_set
    return {
        count: score
        for count, score in scores.items()
        if count >= expected.sets or min(_located(ends, placings[count], tube)[1]) >= CLEAR_EDGE
    }


def _with_taper(pattern: Pattern, band: Band, span: Span, sets: int) -> tuple[Ruler, float]:
    """The perspective by both the pattern and the taper, and the error at the middle in sets."""
    by_taper, taper_error = _taper_ruler(band, span)
    # Marks of a few pixels are each displaced by the pixels' grid. A fine ripple averages that out.
    on_grid = 0.25 * pattern.ruler.frequency / pattern.line
    errors = np.hypot([pattern.scatter, taper_error * sets], [on_grid, 0.02])
    keystones = np.array([pattern.ruler.keystone, by_taper.keystone])
    bend = abs(keystones[0] - keystones[1]) * (span[1] - span[0]) * sets / 4
    if bend > 3 * np.hypot(*errors):
        # The pattern is the direct measurement, unless it is a doubtful one.
        if pattern.scatter > _STEADY_SETS:
            return replace(pattern.ruler, keystone=by_taper.keystone), float(bend / 2)
        return pattern.ruler, float(errors[0])
    keystone, weight = np.average(keystones, weights=errors**-2, returned=True)
    return replace(pattern.ruler, keystone=float(keystone)), float(weight**-0.5)


def _reconciled(
    pattern: Pattern, places: Span, errors: Array, sets: int, phase: float | None
) -> tuple[Span, float]:
    """The ends that best agree with their edges, the pattern's length and the steps, if any.

    Also the standard error of the worse one, in sets, widened if those disagree.
    """
    first, last = pattern.ruler.cycles(np.array(places))
    terms = [[1.0, 0], [0, 1], [-1, 1]]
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
    weight = taper**4 / (taper**4 + (2 * error) ** 4)
    uncertainty = np.hypot(error * (0.5 + weight / 2), 0.1 * taper)
    ruler = Ruler(float(middle), 1.0, weight * taper / half_width / half)
    return ruler, float(uncertainty / half_width / 2)


def rough_span(band: Band, strip: Strip, expected: Expected) -> Span:
    """A first guess at the coil's ends."""
    span = by_ends(band, strip, expected, band.span).span
    return span if span[1] - span[0] > band.length / 3 else band.span


def divide(band: Band, strip: Strip, expected: Expected, span: Span) -> Division:
    """By the first line that bears out the number of sets, or denies it. Else by the ends alone."""
    plain = by_ends(band, strip, expected, span)
    lines = find_lines(strip, (span[0] + band.width / 4, span[1] - band.width / 4), band.width)

    # An alias may be the strongest line, so any that also meets both edges comes first.
    readings = []
    for line in lines:
        harmonics = _suited(line, span, band, expected)
        each = (_by_line(band, strip, expected, span, plain, line, m) for m in harmonics)
        agreeing = [found for found in each if found and found.sets == expected.sets]
        readings.append(sorted(agreeing, key=lambda found: found.shortfall))
        for found in readings[-1][:1]:
            believed = (line is lines[0] and _trusted(line)) or _plausible(found, plain)
            meets_edges = found.shortfall < EDGE_SCORE / 2 and _has_ends(found)
            if believed and meets_edges and line.snr > _SAFE_SNR:
                return found

    for line, agreeing in zip(lines, readings, strict=True):
        decisive = line is lines[0] and _trusted(line)
        for found in agreeing:
            supported = _trusted(line) or _has_ends(found)
            if decisive or (supported and _plausible(found, plain)):
                return found
            if found.shortfall < CONTRADICTION and _apart(found, plain):
                # A lesser line says that the coil ends where nothing else does.
                plain = replace(plain, margin=min(plain.margin, SLIM_MARGIN))

        harmonic = _unaided(line, band, expected)
        if decisive and (other := _by_line(band, strip, expected, span, plain, line, harmonic)):
            if other.shortfall < EDGE_SCORE and min(other.edges) > (0.4 if other.stepped else 1):
                return other
            plain = replace(plain, misfit=True)
    return plain


def _by_line(
    band: Band,
    strip: Strip,
    expected: Expected,
    span: Span,
    plain: Division,
    line: Line,
    harmonic: int,
) -> Division | None:
    """The division if the line is that harmonic of a set. ``plain`` is the one by the ends."""
    least_scatter = 0.0 if _trusted(line) else _FAINT_SCATTER_SETS

    def starting_from(ruler: Ruler) -> tuple[Division | None, Pattern]:
        pattern = Pattern(ruler, harmonic, expected.tubes_per_set, least_scatter)
        rough, pattern = by_pattern(band, strip, pattern, expected, span)
        # The first estimate of the ends gives a cleaner look at what lies between them.
        return by_pattern(band, strip, pattern, expected, rough.span) if rough else (None, pattern)

    frequency = line.ruler.frequency / harmonic
    found, pattern = starting_from(replace(line.ruler, frequency=frequency))
    by_edges = plain.sets / max(float(np.ptp(plain.ruler.cycles(np.array(plain.span)))), 1)
    same_pitch = abs(by_edges / frequency - 1) <= _SAME_PITCH
    if found is None or found.shortfall < EDGE_SCORE / 2 or not same_pitch:
        return found
    # The pattern misses an edge, perhaps by slipping where it fades. See if it also fits the edges.
    second, refitted = starting_from(replace(plain.ruler, frequency=by_edges))
    as_steady = refitted.scatter < 1.5 * pattern.scatter
    return second if second and second.shortfall < found.shortfall - 1 and as_steady else found


def _has_ends(found: Division) -> bool:
    return found.stepped or min(found.edges) > SOME_EDGE


def _apart(found: Division, plain: Division) -> bool:
    apart_px = np.abs(np.subtract(found.span, plain.span)).max()
    return bool(apart_px * found.ruler.frequency > _AGREEING_SETS)


def _trusted(line: Line) -> bool:
    return 1 / line.ruler.frequency > _SAFE_PERIOD_PX and line.snr > _SAFE_SNR


def _plausible(found: Division, plain: Division) -> bool:
    """Whether a reading from a lesser line agrees with the edges, and with the band's taper."""
    by_taper = replace(plain, span=found.span)
    bend = np.abs(found.boundaries() - by_taper.boundaries()).max() * found.ruler.frequency
    fits = found.shortfall < (EDGE_SCORE if found.stepped else 0.7 * EDGE_SCORE)
    return bool(fits and bend < _AGREEING_SETS + 3 * plain.error)


def _suited(line: Line, span: Span, band: Band, expected: Expected) -> Iterator[int]:
    """The harmonics of a set that this line could be, if the number of sets is as expected."""
    if expected.sets:
        for harmonic in range(1, expected.tubes_per_set + 1):
            length = expected.sets * harmonic / line.ruler.frequency
            if not 0.8 * (span[1] - span[0]) < length < 1.25 * band.length:
                continue
            shape = length / band.width / (expected.slenderness or expected.sets * USUAL_PITCH)
            if 1 / _MAX_SHAPE_RATIO < shape < _MAX_SHAPE_RATIO or _natural(
                line, harmonic, expected
            ):
                yield harmonic


def _natural(line: Line, harmonic: int, expected: Expected) -> bool:
    """Whether the line could be that harmonic even in a coil of other proportions."""
    tubes = expected.tubes_per_set
    # Lines at both halves and thirds of the frequency may be only the skirts of an uneven pattern.
    is_tube = tubes in line.repeats and not {2, 3} <= set(line.repeats)
    return harmonic in (1, tubes) or (harmonic in line.repeats and not is_tube)


def _unaided(line: Line, band: Band, expected: Expected) -> int:
    """The harmonic of a set that this line is, by the picture alone."""
    cycles = USUAL_PITCH * band.width * line.ruler.frequency
    options = {min(m, expected.tubes_per_set) for m in (*line.repeats, expected.tubes_per_set)}
    return min(options, key=lambda m: abs(np.log(m / cycles)))

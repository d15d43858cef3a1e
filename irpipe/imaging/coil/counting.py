"""Chooses among the ways to divide a band, given the lines in it and the sets expected."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irpipe.imaging.coil.bands import Band
from irpipe.imaging.coil.division import (
    CONTRADICTION,
    SLIM_MARGIN,
    USUAL_PITCH,
    Division,
    Span,
    by_ends,
    by_pattern,
)
from irpipe.imaging.coil.ends import EDGE_SCORE, SOME_EDGE
from irpipe.imaging.coil.pattern import Pattern
from irpipe.imaging.coil.strip import Strip
from irpipe.imaging.coil.winding import Line, Ruler, find_lines
from irpipe.imaging.paths.layout import Expected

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

"""Divides a band into sets, by weighing its ends against its pattern and the number expected."""

from dataclasses import dataclass, replace

import numpy as np

from irpipe.arrays import Array, Mask
from irpipe.imaging.bands import Band
from irpipe.imaging.ends import EDGE_SCORE, End, Placing, place_apart, place_freely, weigh_ends
from irpipe.imaging.strip import Strip
from irpipe.imaging.winding import (
    Ruler,
    Texture,
    Winding,
    find_winding,
    presence,
    sharpen,
    texture_of,
)

# Another count always gains one edge where the lagging happens to be a whole set long. It must
# gain more than that to be believed over the one expected.
_CONTRADICTION = EDGE_SCORE + 1.0
# A period this near two pixels cannot be told from its alias: it may confirm, but not contradict.
_NYQUIST_PX, _SAFE_PERIOD_PX = 1.85, 2.4


@dataclass(frozen=True)
class Expected:
    """What is known of the exchanger. ``slenderness`` is its length over its outside diameter."""

    sets: int | None = None
    tubes_per_set: int = 4
    slenderness: float | None = None


@dataclass(frozen=True)
class Division:
    """The coil's ``span`` in u, with ``sets`` even divisions of ``ruler`` in it.

    ``counted`` says that the pattern gave the number. Otherwise it is the one expected, or 0.
    ``edges`` are the heights of the breaks at the two ends, as in ``End.edge``. ``margin`` is the
    lead in score over the next reading of the picture, and ``error`` a standard error in sets.
    """

    span: tuple[float, float]
    ruler: Ruler
    sets: int
    counted: bool
    edges: tuple[float, float]
    margin: float
    error: float
    # There is a pattern, but no whole number of sets of it fits between the ends.
    misfit: bool = False

    def boundaries(self) -> Array:
        first, last = self.ruler.cycles(np.array(self.span))
        return self.ruler.u(np.linspace(first, last, self.sets + 1))


def divide(band: Band, strip: Strip, expected: Expected) -> Division:
    """Each estimate of the ends gives a cleaner look at what lies between them."""
    plain = _by_ends(band, strip, expected, band.span)
    texture = texture_of(strip, band.width)
    for finest in (_NYQUIST_PX, _SAFE_PERIOD_PX):
        winding = find_winding(texture, band.span, band.width, finest)
        if winding is None:
            break
        found = plain if plain.span[1] - plain.span[0] > band.length / 2 else None
        span = found.span if found else band.span
        per_set = _cycles_per_set(winding, span, band.width, expected)
        for _ in range(2):
            found = _by_pattern(band, strip, texture, winding, per_set, expected, span)
            span = found.span
        assert found is not None
        agrees = found.counted and found.sets == (expected.sets or found.sets)
        if agrees or 1 / winding.ruler.frequency > _SAFE_PERIOD_PX:
            return found
    return _by_ends(band, strip, expected, plain.span)


def _by_ends(band: Band, strip: Strip, expected: Expected, span: tuple[float, float]) -> Division:
    """With no pattern, the ends stand alone, and only the band's taper shows the perspective."""
    sets, tubes = expected.sets or 0, expected.tubes_per_set
    pitch = np.clip((span[1] - span[0]) / sets if sets else 0, band.width / 3.5, band.width)
    tube = float(pitch / tubes)
    core = _core(strip, span)
    ends = weigh_ends(strip, np.full_like(strip.u, tube), tubes, core, np.zeros_like(strip.u))
    placing = place_freely(ends, tube)
    places, edges, errors = _sharpened(ends, placing, tube)
    ruler, bend_error = _taper_ruler(band, places)
    error = np.hypot(errors.max() / pitch, bend_error * sets)
    return Division(places, ruler, sets, False, edges, placing.margin, float(error))


def _by_pattern(
    band: Band,
    strip: Strip,
    texture: Texture,
    winding: Winding,
    per_set: int,
    expected: Expected,
    span: tuple[float, float],
) -> Division:
    tubes = expected.tubes_per_set
    pitch = per_set / winding.ruler.frequency
    tube, clear = pitch / tubes, min(0.5 * pitch + 2, (span[1] - span[0]) / 8)
    seen = strip.u[strip.seen]
    span = max(span[0], seen[0]), min(span[1], seen[-1])
    whole = per_set if max(winding.repeats) > 1 else 1
    winding = sharpen(winding, texture, (span[0] + clear, span[1] - clear), whole)
    ruler, core = winding.ruler, _core(strip, span)
    votes = presence(texture, ruler, per_set, per_set / tubes, core) * strip.seen
    widths = ruler.u(ruler.cycles(strip.u) + per_set / tubes) - strip.u
    ends = weigh_ends(strip, np.clip(widths, tube / 2, tube * 2), tubes, core, votes)

    free = place_freely(ends, tube)
    about = round(float(ruler.cycles(free.last) - ruler.cycles(free.first)) / per_set)
    counts = {*range(max(about - 2, 1), about + 3), expected.sets or 1}
    placings = {count: place_apart(ends, ruler, count * per_set, tube) for count in counts}
    scores = {count: placing.score for count, placing in placings.items()}
    if expected.sets:
        scores[expected.sets] += _CONTRADICTION
    sets, runner_up = sorted(scores, key=lambda count: -scores[count])[:2]
    placing = placings[sets]
    margin = min(placing.margin, 2 * (scores[sets] - scores[runner_up]))

    if sets != expected.sets and free.score > placing.score + EDGE_SCORE / 2:
        places, edges, _ = _sharpened(ends, free, tube)
        return Division(
            places, ruler, expected.sets or 0, False, edges, free.margin, 0.1, misfit=True
        )

    places, edges, errors = _sharpened(ends, placing, tube)
    # The ends and the pattern each measure the length. Each gives way by how unsure it is.
    read = ruler.cycles(np.array(places)) / per_set
    variances = np.square([*(errors / pitch), 2 * winding.scatter / per_set + 0.005])
    excess = read[1] - read[0] - sets
    read += excess * variances[:2] / variances.sum() * np.array([1, -1])
    places = tuple(ruler.u(read * per_set).tolist())

    bend_error = winding.scatter / per_set
    by_taper, taper_error = _taper_ruler(band, places)
    if bend_error > max(taper_error * sets, 0.04):
        ruler, bend_error = by_taper, taper_error * sets
    discord = max(abs(excess) / variances.sum() ** 0.5 / 2, 1)
    worse_end = 1 / (1 / variances[:2].max() + 1 / (variances[:2].min() + variances[2]))
    error = np.hypot(worse_end**0.5 * discord, bend_error)
    return Division(places, ruler, sets, True, edges, margin, float(error))


def _cycles_per_set(
    winding: Winding, span: tuple[float, float], width: float, expected: Expected
) -> int:
    """Whether the line is that of the tubes, that of the sets, or a harmonic of the sets'."""
    tubes = expected.tubes_per_set
    longest = max(m for m in winding.repeats if m <= tubes)
    options = {tubes} | {m for m in winding.repeats if m >= longest or longest % m}
    # Failing a count, a set of the published units is 0.5 to 0.65 of their width.
    pitch = (span[1] - span[0]) / expected.sets if expected.sets else 0.55 * width
    return min(options, key=lambda m: abs(np.log(m / winding.ruler.frequency / pitch)))


def _core(strip: Strip, span: tuple[float, float]) -> Mask:
    spare = 0.17 * (span[1] - span[0])
    return strip.between(span[0] + spare - strip.step, span[1] - spare + strip.step)


def _sharpened(
    ends: tuple[End, End], placing: Placing, tube: float
) -> tuple[tuple[float, float], tuple[float, float], Array]:
    """Each end to a fraction of a pixel, the height of its edge, and its standard error."""
    first, first_edge = ends[0].nearest_edge(placing.first, 0.6 * tube + 0.5)
    last, last_edge = ends[1].nearest_edge(placing.last, 0.6 * tube + 0.5)
    errors = 0.1 + (tube + 1) * (0.02 + 0.4 / np.maximum([first_edge, last_edge], 0.3))
    return (first, last), (first_edge, last_edge), errors


def _taper_ruler(band: Band, span: tuple[float, ...]) -> tuple[Ruler, float]:
    """A ruler from the band's taper, and the error at its middle as a share of the length.

    Where a straight coil looks thicker by some share, its sets look longer by twice that share.
    """
    middle, half = np.mean(span), (span[1] - span[0]) / 2
    half_width = float(band.half_width_at(middle))
    taper = float(band.half_width[-1]) * half if len(band.half_width) > 1 else 0.0
    error = float(np.hypot(band.taper_error, 0.02))
    # Most cameras face the coil squarely, so a taper that is hardly measured is taken for none.
    belief = taper**4 / (taper**4 + (2 * error) ** 4)
    ruler = Ruler(float(middle), 1.0, 0.0)
    doubt = np.hypot(error * (0.5 + belief / 2), 0.1 * taper)
    return replace(ruler, lean=belief * taper / half_width / half), float(doubt / half_width / 2)

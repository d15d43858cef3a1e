"""Whether what was found in the frames can be believed, and if not, why."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from math import erf, exp, log

import numpy as np

from irpipe.imaging.coil.bands import Band, in_picture
from irpipe.imaging.coil.division import Division, Span
from irpipe.imaging.coil.ends import CLEAR_EDGE, SOME_EDGE
from irpipe.imaging.paths.layout import Expected, Layout

# The confidence is the estimated chance that every boundary is within this many sets of the truth.
TOLERANCE_SETS = 0.1
# Under the first the check fails, and under the second the run is refused.
SURE, _MIN_CONFIDENCE = 0.8, 0.05
# What is left of the confidence after each weakness. Any one of them alone fails the check.
_IF_ODD, _IF_NO_EVIDENCE, _IF_MISFIT = 0.6, 0.5, 0.4
# Factors by which length over width may differ from the exchanger's. With no pattern to count, the
# first is odd and the second is refused. With one, only the third is odd.
_ODD_SHAPE, _OTHER_SHAPE, _ODD_SHAPE_IF_COUNTED = 1.45, 2.0, 2.8
# A set of an unknown coil is odd if it is longer than this share of the coil's width.
_MAX_PITCH = 0.8
# Both edges of a coil usually show along at least this share of its length.
_USUALLY_OUTLINED = 0.6
# Length over width of something at the picture's edge that is worth calling a part of a coil.
_MIN_PIECE_SLENDERNESS = 4.0


class Fault(Enum):
    """Why there is no layout, from the most informative to the least."""

    OTHER_COUNT = auto()
    OUT_OF_VIEW = auto()
    OTHER_SHAPE = auto()
    UNCOUNTED = auto()
    UNCLEAR = auto()
    NO_COIL = auto()


class Doubt(Enum):
    """Why the confidence is lower than it might be."""

    ENDS = auto()
    SPACING = auto()
    MISFIT = auto()
    SHAPE = auto()
    OUTLINE = auto()
    INLET = auto()
    EVIDENCE = auto()
    RIVAL = auto()


@dataclass(frozen=True)
class Finding:
    """``layout.frame_index`` counts within the sample. With a ``fault``, it is only a guess.

    ``counted`` says that the number of sets was read from the pattern, and ``inlet_seen`` that
    the temperatures show which end is the inlet.
    """

    layout: Layout | None = None
    fault: Fault | None = None
    confidence: float = 0.0
    doubt: Doubt | None = None
    counted: bool = False
    inlet_seen: bool = False


def along_border(band: Band, shape: tuple[int, ...], margin: float) -> bool:
    """Whether the band is long, and much of one edge is within ``margin`` pixels of the border."""
    edges = band.points(np.linspace(*band.span, 40)[None, :], np.array([[-1.0], [1.0]]))
    inside = in_picture(edges, shape, margin).all(axis=0).mean()
    return bool(band.length > _MIN_PIECE_SLENDERNESS * band.width and inside < 0.75)


def cut_off(
    band: Band,
    reached: Span,
    division: Division,
    inlet: int,
    sets: int | None,
    shape: tuple[int, ...],
) -> bool:
    """Whether the coil runs out of the picture. ``inlet`` is 0 at low u and 1 at high u.

    ``reached`` is how far the band could be followed, and ``sets`` the number expected.
    """
    ends = band.points(np.array(band.span)[None, :], np.array([[-0.4], [0.4]]))
    if not in_picture(ends, shape).all() or along_border(band, shape, 1.0):
        return True
    at_border = ~in_picture(band.points(np.array(reached)), shape, 2 + band.width / 4)
    # The count places a faint outlet end, but the inlet's is never faint.
    least = np.where(np.arange(2) == inlet, SOME_EDGE, 0)
    if not division.counted or division.sets != sets:
        least[:] = CLEAR_EDGE
    return bool((at_border & (np.array(division.edges) < least)).any())


def out_of_view(finding: Finding, band: Band) -> Finding:
    if finding.counted or band.length > _MIN_PIECE_SLENDERNESS * band.width:
        return replace(finding, fault=Fault.OUT_OF_VIEW)
    return Finding(fault=Fault.NO_COIL)


def judged(
    finding: Finding, band: Band, division: Division, inlet: int, expected: Expected
) -> Finding:
    """The finding with its fault or its confidence."""
    if fault := _contradiction(band, division, expected):
        return replace(finding, fault=fault)
    chances = _chances(band, division, expected)
    # The inlet end is the furthest from the room's temperature, so it should have some edge.
    if division.edges[inlet] < SOME_EDGE:
        chances[Doubt.ENDS] *= _IF_ODD
    # Any warm bar has two ends. A coil also changes along its length, and has either a pattern
    # or the exchanger's proportions.
    chances[Doubt.INLET] = 1.0 if finding.inlet_seen else _IF_NO_EVIDENCE
    chances[Doubt.EVIDENCE] = 1.0 if finding.counted or expected.slenderness else _IF_NO_EVIDENCE
    confidence = float(np.prod(list(chances.values())))
    if confidence < _MIN_CONFIDENCE:
        return replace(finding, fault=Fault.UNCLEAR)
    return replace(finding, confidence=confidence, doubt=min(chances, key=lambda d: chances[d]))


def most_likely(findings: list[Finding]) -> Finding:
    """The one finding to report, out of those for every band that was examined."""

    # A band with the pattern of a coil is the coil, even if it is not the one expected.
    def rank(finding: Finding) -> tuple[bool, float, int]:
        return finding.counted, finding.confidence, -finding.fault.value if finding.fault else 0

    whole = [each for each in findings if not any(_part_of(each, other) for other in findings)]
    best, *others = sorted(whole, key=rank, reverse=True) or [Finding(fault=Fault.NO_COIL)]
    for other in others:
        alike = other.counted == best.counted and other.confidence >= SURE
        if alike and not _overlap(best, other):
            return replace(best, confidence=best.confidence * _IF_NO_EVIDENCE, doubt=Doubt.RIVAL)
    return best


def _part_of(finding: Finding, other: Finding) -> bool:
    """A piece of a coil may have the expected number of sets, where the whole has not."""
    if not (other.counted and finding.layout and other.layout and _overlap(finding, other)):
        return False
    same_pitch = abs(log(finding.layout.set_lengths.mean() / other.layout.set_lengths.mean())) < 0.1
    return bool(same_pitch and finding.layout.sets < other.layout.sets)


def _overlap(finding: Finding, other: Finding) -> bool:
    if finding.layout is None or other.layout is None:
        return False
    distances = np.linalg.norm(other.layout.boundaries - finding.layout.boundaries.mean(0), axis=1)
    return bool(distances.min() < 2 * other.layout.half_widths.mean())


def _contradiction(band: Band, division: Division, expected: Expected) -> Fault | None:
    if not division.sets:
        return Fault.UNCOUNTED
    if division.sets != (expected.sets or division.sets):
        return Fault.OTHER_COUNT
    allowed = _ODD_SHAPE if division.misfit else _OTHER_SHAPE
    if not division.counted and _misshapen(band, expected) > log(allowed):
        return Fault.OTHER_SHAPE
    return None


def _misshapen(band: Band, expected: Expected) -> float:
    return abs(log(band.length / band.width / expected.slenderness)) if expected.slenderness else 0


def _chances(band: Band, division: Division, expected: Expected) -> dict[Doubt, float]:
    """The chance of being right in each respect."""
    allowed = _ODD_SHAPE_IF_COUNTED if division.counted else _ODD_SHAPE
    odd_shape = _misshapen(band, expected) > log(allowed)
    if not expected.sets:
        odd_shape = band.length / division.sets > _MAX_PITCH * band.width
    return {
        Doubt.ENDS: 1 - 0.6 * exp(-1.5 * division.margin),
        Doubt.SPACING: erf(TOLERANCE_SETS / division.error / 2**0.5),
        Doubt.MISFIT: _IF_MISFIT if division.misfit else 1.0,
        Doubt.SHAPE: _IF_ODD if odd_shape else 1.0,
        Doubt.OUTLINE: min(band.outlined / _USUALLY_OUTLINED, 1.0),
    }

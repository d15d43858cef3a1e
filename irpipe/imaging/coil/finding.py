"""Finds a coil, its sets and their marks in a small sample of frames, and says how sure that is.

The pixels' history outlines a band, whose ends and repeating pattern then place the sets.
docs/registration.md describes the cues and what the confidence means.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from math import erf, exp, log

import numpy as np
from scipy.ndimage import label

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe._common.signals import median
from irpipe.imaging.centreline import Centreline, Expected, Marks, as_places, as_points, between
from irpipe.imaging.coil.bands import (
    Band,
    Strip,
    change_map,
    contrast_map,
    find_bands,
    fit_edges,
    in_picture,
    sampled,
    unobstructed,
    unroll,
    unroll_band,
)
from irpipe.imaging.coil.division import Division, Span, divide, rough_span
from irpipe.imaging.coil.ends import CLEAR_EDGE, SOME_EDGE
from irpipe.imaging.sample import Stabilised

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

# A band must change by this much during the recording, and by twice the noise.
_MIN_CHANGE_K = 0.12
# How many bands are examined, and the share of a sure coil's area that a rival must have.
_MAX_BANDS, _MIN_RIVAL_AREA = 6, 0.4
# The thinnest coil, and the share of its length along which both of its edges must show.
_MIN_WIDTH_PX, _MIN_OUTLINED = 6.0, 0.3
# Frames this near to each other are in one pose. Others make up the number, if there are too few.
_SAME_POSE_PX, _MIN_IN_POSE = 0.8, 5
# Where edges are sought, in half widths: about a rough band, and about one already fitted.
_WIDE_SEARCH, _NARROW_SEARCH = (0.45, 1.4), (0.7, 1.3)
# Ends that differ by less than this do not say which is the inlet.
_MIN_RISE_K = 0.5
# A coil's ends differ by most of its contrast with the room, and a heated bar's by a few per cent.
_MIN_RISE_SHARE = 0.3
# As shares of the band's contrast. Blurred marks leave a valley of up to 0.05 along a coil, and two
# pipes side by side one of 0.1, even in a plate. A round coil's sides keep 0.85.
_MAX_VALLEY, _MIN_SHADING = 0.06, 0.5
# More than a camera's usual error at rest.
_COOLED_K = 1.5

_ACROSS = np.linspace(-0.8, 0.8, 25)
# A mark's rim ends where it has faded to this share of its middle.
_RIM = 0.1
# The faintest mark, as an RMS over time, and how far it must stand above the rest of the set.
_MIN_MARK_K, _MIN_SNR = 0.08, 6.0
# In half widths. Anything wider is what is left of a step between sets.
_WIDEST = 1.3


class Fault(Enum):
    """Why there is no centreline, from the most informative to the least."""

    OTHER_COUNT = auto()
    OUT_OF_VIEW = auto()
    OTHER_SHAPE = auto()
    UNCOUNTED = auto()
    UNCLEAR = auto()
    NO_COIL = auto()


class Doubt(Enum):
    """Why the confidence is lower than it might be."""

    ENDS = "an end of the coil is hard to tell from what lies beyond it"
    SPACING = "the ends or the spacing of the sets could be measured only roughly"
    MISFIT = "the pattern along the coil does not fit the number of sets"
    SHAPE = "the coil's proportions are not the exchanger's"
    OUTLINE = "the coil's edges show along only a part of its length"
    INLET = "its ends hardly differ, so it may be no coil, or be numbered from the wrong end"
    EVIDENCE = "neither a pattern nor an exchanger's proportions show that it is a coil"
    RIVAL = "something else in view also looks like the coil"


@dataclass(frozen=True)
class Finding:
    """``line.frame_index`` counts within the sample. With a ``fault``, it is only a guess.

    ``counted`` says that the number of sets was read from the pattern, and ``inlet_seen`` that
    the temperatures show which end is the inlet.
    """

    line: Centreline | None = None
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
    if not (other.counted and finding.line and other.line and _overlap(finding, other)):
        return False
    same_pitch = abs(log(finding.line.set_lengths.mean() / other.line.set_lengths.mean())) < 0.1
    return bool(same_pitch and finding.line.sets < other.line.sets)


def _overlap(finding: Finding, other: Finding) -> bool:
    if finding.line is None or other.line is None:
        return False
    distances = np.abs(other.line.boundaries - finding.line.boundaries.mean())
    return bool(distances.min() < 2 * other.line.half_widths.mean())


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


def find_coil(sample: Stabilised, expected: Expected) -> Finding:
    """The centreline runs from the end that the temperatures show to be the inlet."""
    aligned = sample.in_pose_of(sample.reference)
    floor = max(_MIN_CHANGE_K, 2 * sample.noise_K)
    findings: list[Finding] = []
    smallest = 0.0
    for band in find_bands(change_map(aligned), floor)[:_MAX_BANDS]:
        if band.length * band.width > smallest:
            findings.append(_examine(band, sample, expected))
            # Only something of a like size can rival a coil that is already sure.
            if findings[-1].counted and findings[-1].confidence >= SURE:
                smallest = _MIN_RIVAL_AREA * band.length * band.width
    if not any(finding.confidence >= SURE for finding in findings):
        # Any still bar stands out from the room, so without a history only the pattern will do.
        for band in find_bands(contrast_map(aligned), 2 * floor)[:2]:
            finding = _examine(band, sample, expected)
            findings += [finding] if finding.counted and finding.inlet_seen else []
    return most_likely(findings)


def measure_band(sample: Stabilised, line: Centreline) -> Centreline:
    """A centreline given by its ends, with the width and the marks measured if the coil shows."""
    boundaries = as_points(line.boundaries)
    first, last = boundaries[[0, -1]]
    length = float(np.linalg.norm(last - first))
    given = Band(first, (last - first) / length, (0.0, length), line.half_widths[:1])
    frames, offsets = sample.frames, sample.offsets_from(0)
    clear = unobstructed(given, frames, offsets)
    still = np.intersect1d(sample.in_first_pose(), np.flatnonzero(clear))
    pose = int(still[_strength(given, frames, offsets)[still].argmax()]) if len(still) else 0
    line = replace(line, frame_index=pose)

    frames, offsets = frames[clear], sample.offsets_from(pose)[clear]
    band = fit_edges(given, frames, offsets, (0.3, 2.2))
    band = fit_edges(band, frames, offsets, _NARROW_SEARCH) if band.outlined else band
    if band.outlined < 0.5:
        return line
    # The given line need not be in the middle: keep to the nearer edge.
    u = np.linspace(0, length, line.sets + 1)
    room = band.half_width_at(u) - np.linalg.norm(band.points(u) - boundaries, axis=1)
    if room.min() < 1:
        return line
    return with_marks(between(line.boundaries, room, line), frames, offsets)


def _examine(band: Band, sample: Stabilised, expected: Expected) -> Finding:
    pose, chosen = _one_pose(band, sample)
    frames, offsets = sample.frames[chosen], sample.offsets_from(pose)[chosen]
    band = replace(band, origin=band.origin + sample.offsets_from(sample.reference)[pose])
    at_border = along_border(band, frames.shape, 1.5)
    reached = band.span
    band = fit_edges(band, frames, offsets, _WIDE_SEARCH)
    if at_border and _open_on_one_side(band, frames, offsets):
        return Finding(fault=Fault.OUT_OF_VIEW)
    if band.outlined < _MIN_OUTLINED or not _MIN_WIDTH_PX < band.width < band.length / 2:
        return Finding(fault=Fault.OUT_OF_VIEW if at_border else Fault.NO_COIL)

    strip = unroll_band(band, frames, offsets, reached)
    if not _is_one_body(strip):
        return Finding(fault=Fault.NO_COIL)
    span = rough_span(band, strip, expected)
    # Without the insulation, the edges show the taper far better.
    coil = fit_edges(replace(band, span=span), frames, offsets, _NARROW_SEARCH)
    band = replace(band, half_width=coil.half_width, taper_error=coil.taper_error)
    division = divide(band, strip, expected, span)
    if division.span[1] - division.span[0] < max(1.5 * band.width, 3 * division.sets):
        return Finding(fault=Fault.NO_COIL)
    band = fit_edges(replace(band, span=division.span), frames, offsets, _NARROW_SEARCH)
    band = replace(band, span=division.span)

    rise, contrast = _rise(strip, division.span)
    u = replace(division, sets=division.sets or 1).boundaries()[:: 1 if rise >= 0 else -1]
    line = between(
        as_places(band.points(u)),
        band.half_width_at(u),
        tubes_per_set=expected.tubes_per_set,
        frame_index=pose,
    )
    inlet_seen = abs(rise) > max(_MIN_RISE_K, _MIN_RISE_SHARE * contrast)
    finding = Finding(line, counted=division.counted, inlet_seen=inlet_seen)
    if not (division.counted or inlet_seen):
        # A bar that is the same all along is no heat exchanger.
        return Finding(fault=Fault.NO_COIL)
    inlet = int(rise < 0)
    if cut_off(band, reached, division, inlet, expected.sets, frames.shape):
        return out_of_view(finding, band)
    finding = judged(finding, band, division, inlet, expected)
    return finding if finding.fault else replace(finding, line=with_marks(line, frames, offsets))


def _contrasts(band: Band, frames: Pixels, offsets: Array, aside: float) -> Array:
    """(frame, side, place): the centreline against what lies ``aside`` half widths from it."""
    u = np.linspace(*band.span, 32)
    rows = unroll(frames, offsets, band.points(u[None, :], np.array([-aside, 0, aside])[:, None]))
    return np.abs(rows[:, ::2] - rows[:, 1:2])


def _strength(band: Band, frames: Pixels, offsets: Array) -> Array:
    """How well the band stands out in each frame: the root of its contrast, along its length."""
    return np.sqrt(_contrasts(band, frames, offsets, 1.7).min(axis=1)).mean(axis=1)


def _open_on_one_side(band: Band, frames: Pixels, offsets: Array) -> bool:
    """Whether no backdrop lies between the band and the border, which `unroll` repeats."""
    sides = _contrasts(band, frames, offsets, 2.5).mean(axis=(0, 2))
    return bool(sides.min() < 0.5 * sides.max())


def _one_pose(band: Band, sample: Stabilised) -> tuple[int, Indices]:
    """The frame whose pose shows the band best, and the unobstructed frames in or near that pose.

    A bump may turn the camera too, so frames from other poses are used only to make up numbers.
    """
    offsets = sample.offsets_from(sample.reference)
    clear = np.flatnonzero(unobstructed(band, sample.frames, offsets))
    strength = _strength(band, sample.frames, offsets)[clear]
    apart = np.linalg.norm(offsets[clear, None] - offsets[clear], axis=-1)
    company = (apart < _SAME_POSE_PX) @ strength
    pose = int(np.argmax(company * strength))
    count = max(np.count_nonzero(apart[pose] < _SAME_POSE_PX), _MIN_IN_POSE)
    return int(clear[pose]), np.sort(clear[np.argsort(apart[pose], kind="stable")[:count]])


def _is_one_body(strip: Strip) -> bool:
    """Whether the band's cross-section rises to one ridge, with no valley or gap in it."""
    shading = strip.shading
    rims = np.maximum.accumulate(shading), np.maximum.accumulate(shading[::-1])[::-1]
    valley = (np.minimum(*rims) - shading).max()
    return bool(valley < _MAX_VALLEY and shading.min() > _MIN_SHADING)


def _rise(strip: Strip, span: tuple[float, float]) -> tuple[float, float]:
    """How much further from the room's temperature the inlet gets, and how far that is, in K.

    The first is positive if the inlet is at low u.
    Cold water marks the inlet whatever the outlet does. If nothing cools, the water is hot.
    """
    u = span[0] + (span[1] - span[0]) * np.r_[0.02:0.2:12j, 0.8:0.98:12j]
    contrast = strip.histories @ sampled(strip.profile, (u - strip.u[0]) / strip.step)
    ends = np.median(contrast.reshape(-1, 2, 12), axis=2)
    rises = np.sort(ends[:, 1] - ends[:, 0])
    spare = len(rises) // 6
    rise = float(max(rises[spare], rises[-1 - spare], key=abs))
    heated = ends.min() > -_COOLED_K and ends.max() > _COOLED_K
    return -rise if heated else rise, float(np.abs(ends).max())


def with_marks(line: Centreline, frames: Pixels, offsets: Array) -> Centreline:
    """The centreline with what the frames show of its marks. A very short coil shows nothing."""
    if line.sets < 4 or line.tubes_per_set < 2:
        return line
    return replace(line, marks=_marks(line, frames, offsets), marks_known=True)


def _marks(line: Centreline, frames: Pixels, offsets: Array) -> Marks | None:
    """The box round whatever shows once in each set and fills only a part of the band's width."""
    tubes = line.tubes_per_set
    count = tubes * max(round(32 / tubes), 2)
    along = (np.arange(line.sets * count) + 0.5) / count
    strips = unroll(frames, offsets, as_points(line.at(along, _ACROSS[:, None])))
    # The end sets are left out, as they are blurred into the insulation.
    rows = _level_rows(strips)
    sets = rows.reshape(*rows.shape[:2], line.sets, count)[:, :, 1:-1]
    rough = _strongest(_without_ripple(sets - median(sets, axis=3)[..., None], tubes))
    peak = int(np.square(rough).mean(axis=0).max(axis=0).argmax())

    # Again with the mark in the middle, and the tube furthest from it as the unmarked coil.
    start = count // 2 + peak
    sets = rows[..., start : start + (line.sets - 2) * count].reshape(sets.shape)
    each = count // tubes
    unmarked = np.concatenate([sets[..., : each // 2], sets[..., count - each + each // 2 :]], -1)
    marks = _strongest(sets - np.tile(unmarked, tubes))
    floor = 1.5 * float(np.median(np.abs(marks)))
    marks -= np.quantile(marks, 0.35, axis=1, keepdims=True)
    size = np.sqrt(np.square(np.maximum(marks, 0)).mean(axis=0))
    if size.max() < max(_MIN_MARK_K, _MIN_SNR * floor):
        return None

    if np.ptp(_ACROSS[(size > 0.5 * size.max()).any(axis=1)]) > _WIDEST:
        return None
    blobs, _ = label(size > max(_RIM * size.max(), 2.5 * floor))
    within, columns = np.nonzero(np.isin(blobs, blobs[size > 0.5 * size.max()]))
    first, last = (np.array([columns.min(), columns.max() + 1]) + peak - count // 2) / count
    low, high = _ACROSS[[within.min(), within.max()]] + np.diff(_ACROSS[:2]) / 2 * (-1, 1)
    return Marks((float(first), float(last)), (float(low), float(high)))


def _level_rows(strips: Pixels) -> Array:
    """(time, row, along) without the coil's own temperature, shaded as it is in each row."""
    typical = median(strips, axis=1)[:, None]
    rows, level = strips - typical, typical - typical.mean()
    share = np.einsum("tru,tu->r", rows, level[:, 0]) / (np.square(level).sum() + 1e-9)
    return rows - share[:, None] * level


def _without_ripple(sets: Array, tubes: int) -> Array:
    by_tube = sets.reshape(*sets.shape[:3], tubes, -1)
    ripple = median(by_tube, axis=3)[:, :, :, None] if tubes > 2 else 0
    return (by_tube - ripple).reshape(sets.shape)


def _strongest(sets: Array) -> Array:
    """(set, row, along) in kelvin RMS over time, signed so that each set's extreme is positive.

    A mark's contrast varies from set to set and with time, so each set has its own history.
    """
    frames, rows, count, columns = sets.shape
    sets = sets - median(sets, axis=1)[:, None]
    patterns = sets.transpose(2, 0, 1, 3).reshape(count, frames, -1)
    histories = np.linalg.eigh(patterns @ patterns.transpose(0, 2, 1))[1][..., -1]
    strongest = np.einsum("st,stp->sp", histories, patterns) / frames**0.5
    signs = np.sign(strongest.max(axis=1) + strongest.min(axis=1))
    return (strongest * signs[:, None]).reshape(count, rows, columns)

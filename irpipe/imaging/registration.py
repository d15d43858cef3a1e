"""Finds a coil and its sets in a small sample of frames, and says how sure that is.

The pixels' history outlines a band, whose ends and repeating pattern then place the sets.
docs/registration.md describes the cues and what the confidence means.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from math import erf, exp, log

import numpy as np

from irpipe.arrays import Array, Indices, Pixels
from irpipe.imaging.bands import (
    Band,
    change_map,
    contrast_map,
    find_bands,
    fit_edges,
    in_picture,
    unroll,
)
from irpipe.imaging.division import Division, divide
from irpipe.imaging.layout import Expected, Layout
from irpipe.imaging.marks import find_marks
from irpipe.imaging.steadying import Steadied
from irpipe.imaging.strip import Strip, sampled, unobstructed, unroll_band

# The confidence is the estimated chance that every boundary is within this many sets of the truth.
TOLERANCE_SETS = 0.1
SURE = 0.8
_HOPELESS = 0.05
# The inlet end is the furthest from the room's temperature, so it should have some edge.
_FAINTEST_INLET = 1.2
_MOST_BANDS = 4
_THINNEST_PX = 6.0
_SAME_POSE_PX = 0.8
_FEWEST_IN_POSE = 5
# Ends that differ by less than this do not say which is the inlet.
_LEAST_RISE_K = 0.5
# More than a camera's usual error at rest.
_COOLED_K = 1.5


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


def find_coil(sample: Steadied, expected: Expected, direction_known: bool = False) -> Finding:
    """The layout runs from the end that the temperatures show to be the inlet.

    With ``direction_known``, doubt about which end that is does not lower the confidence.
    """
    aligned = sample.in_pose_of(sample.reference)
    floor = max(0.12, 2 * sample.noise_K)
    findings: list[Finding] = []
    smallest = 0.0
    for band in find_bands(change_map(aligned), floor)[:_MOST_BANDS]:
        if band.length * band.width > smallest:
            findings.append(_examine(band, sample, expected, direction_known))
            # Only something of a like size can rival a coil that is already sure.
            if findings[-1].counted and findings[-1].confidence >= SURE:
                smallest = 0.4 * band.length * band.width
    if not any(finding.confidence >= SURE for finding in findings):
        # Any still bar stands out from the room, so without a history only the pattern will do.
        for band in find_bands(contrast_map(aligned), 2 * floor)[:2]:
            finding = _examine(band, sample, expected, direction_known)
            findings += [finding] if finding.counted and finding.inlet_seen else []
    return _most_likely(findings)


def measure_band(sample: Steadied, layout: Layout) -> Layout:
    """A layout given by its ends, with the width and the marks measured if the coil shows."""
    first, last = layout.boundaries[[0, -1]]
    length = float(np.linalg.norm(last - first))
    given = Band(first, (last - first) / length, (0.0, length), layout.half_widths[:1])
    frames, offsets = sample.frames, sample.offsets_from(0)
    clear = unobstructed(given, frames, offsets)
    still = np.intersect1d(sample.in_first_pose(), np.flatnonzero(clear))
    pose = int(still[_strength(given, frames, offsets)[still].argmax()]) if len(still) else 0
    layout = replace(layout, frame_index=pose)

    frames, offsets = frames[clear], sample.offsets_from(pose)[clear]
    band = fit_edges(given, frames, offsets, (0.3, 2.2))
    band = fit_edges(band, frames, offsets, (0.7, 1.3)) if band.outlined else band
    if band.outlined < 0.5:
        return layout
    # The given line need not be in the middle: keep to the nearer edge.
    u = np.linspace(0, length, layout.sets + 1)
    room = band.half_width_at(u) - np.linalg.norm(band.points(u) - layout.boundaries, axis=1)
    if room.min() < 1:
        return layout
    layout = replace(layout, half_widths=room)
    return replace(layout, marks=find_marks(layout, frames, offsets), marks_known=True)


def _most_likely(findings: list[Finding]) -> Finding:
    # A band with the pattern of a coil is the coil, even if it is not the one expected.
    def rank(finding: Finding) -> tuple[bool, float, int]:
        return finding.counted, finding.confidence, -finding.fault.value if finding.fault else 0

    best, *others = sorted(findings, key=rank, reverse=True) or [Finding(fault=Fault.NO_COIL)]
    for other in others:
        alike = other.counted == best.counted and other.confidence >= SURE
        if alike and best.layout and other.layout and _apart(best.layout, other.layout):
            return replace(best, confidence=best.confidence / 2, doubt=Doubt.RIVAL)
    return best


def _apart(layout: Layout, other: Layout) -> bool:
    between = layout.boundaries.mean(axis=0) - other.boundaries.mean(axis=0)
    return bool(np.linalg.norm(between) > 2 * layout.half_widths.mean())


def _examine(band: Band, sample: Steadied, expected: Expected, direction_known: bool) -> Finding:
    pose, chosen = _one_pose(band, sample)
    frames, offsets = sample.frames[chosen], sample.offsets_from(pose)[chosen]
    band = replace(band, origin=band.origin + sample.offsets_from(sample.reference)[pose])
    along_border = _beyond_side(band, frames.shape, 1.5)
    reached = band.span
    band = fit_edges(band, frames, offsets, (0.45, 1.4))
    if band.outlined < 0.3 or not _THINNEST_PX < band.width < band.length / 2:
        return Finding(fault=Fault.OUT_OF_VIEW if along_border else Fault.NO_COIL)

    strip = unroll_band(band, frames, offsets, reached)
    division = divide(band, strip, expected)
    if division.span[1] - division.span[0] < max(1.5 * band.width, 3 * division.sets):
        return Finding(fault=Fault.NO_COIL)
    band = fit_edges(replace(band, span=division.span), frames, offsets, (0.7, 1.3))
    band = replace(band, span=division.span)

    rise = _rise(strip, division.span)
    u = replace(division, sets=division.sets or 1).boundaries()[:: 1 if rise >= 0 else -1]
    layout = Layout(
        band.points(u),
        band.half_width_at(u),
        tubes_per_set=expected.tubes_per_set,
        frame_index=pose,
    )
    inlet_seen = abs(rise) > _LEAST_RISE_K
    finding = Finding(layout, counted=division.counted, inlet_seen=inlet_seen)
    if not (division.counted or inlet_seen):
        # A bar that is the same all along is no heat exchanger.
        return Finding(fault=Fault.NO_COIL)
    if _cut_off(band, reached, division, rise, frames.shape):
        return replace(finding, fault=Fault.OUT_OF_VIEW)
    if fault := _contradiction(band, division, expected):
        return replace(finding, fault=fault)

    chances = _chances(band, division, expected)
    if division.edges[rise < 0] < _FAINTEST_INLET:
        chances[Doubt.ENDS] *= 0.6
    chances[Doubt.INLET] = 1.0 if inlet_seen or direction_known else 0.5
    confidence = float(np.prod(list(chances.values())))
    if confidence < _HOPELESS:
        return replace(finding, fault=Fault.UNCLEAR)
    layout = replace(layout, marks=find_marks(layout, frames, offsets), marks_known=True)
    doubt = min(chances, key=lambda doubt: chances[doubt])
    return replace(finding, layout=layout, confidence=confidence, doubt=doubt)


def _strength(band: Band, frames: Pixels, offsets: Array) -> Array:
    """How well the band stands out in each frame: the root of its contrast, along its length."""
    u = np.linspace(*band.span, 32)
    rows = unroll(frames, offsets, band.points(u[None, :], np.array([-1.7, 0, 1.7])[:, None]))
    return np.sqrt(np.abs(rows[:, ::2] - rows[:, 1:2]).min(axis=1)).mean(axis=1)


def _one_pose(band: Band, sample: Steadied) -> tuple[int, Indices]:
    """The frame whose pose shows the band best, and the unobstructed frames in or near that pose.

    A bump may turn the camera too, so frames from other poses are used only to make up numbers.
    """
    offsets = sample.offsets_from(sample.reference)
    clear = np.flatnonzero(unobstructed(band, sample.frames, offsets))
    strength = _strength(band, sample.frames, offsets)[clear]
    apart = np.linalg.norm(offsets[clear, None] - offsets[clear], axis=-1)
    company = (apart < _SAME_POSE_PX) @ strength
    pose = int(np.argmax(company * strength))
    count = max(np.count_nonzero(apart[pose] < _SAME_POSE_PX), _FEWEST_IN_POSE)
    return int(clear[pose]), np.sort(clear[np.argsort(apart[pose], kind="stable")[:count]])


def _rise(strip: Strip, span: tuple[float, float]) -> float:
    """How much further from the room's temperature the inlet gets: positive if it is at low u.

    Cold water marks the inlet whatever the outlet does. If nothing cools, the water is hot.
    """
    u = span[0] + (span[1] - span[0]) * np.r_[0.02:0.2:12j, 0.8:0.98:12j]
    contrast = strip.histories @ sampled(strip.profile, (u - strip.u[0]) / strip.step)
    ends = np.median(contrast.reshape(-1, 2, 12), axis=2)
    rises = np.sort(ends[:, 1] - ends[:, 0])
    spare = len(rises) // 6
    rise = float(max(rises[spare], rises[-1 - spare], key=abs))
    return -rise if ends.min() > -_COOLED_K and ends.max() > _COOLED_K else rise


def _beyond_side(band: Band, shape: tuple[int, ...], margin: float) -> bool:
    edges = band.points(np.linspace(*band.span, 40)[None, :], np.array([[-1.0], [1.0]]))
    return bool(in_picture(edges, shape, margin).all(axis=0).mean() < 0.75)


def _cut_off(
    band: Band,
    reached: tuple[float, float],
    division: Division,
    rise: float,
    shape: tuple[int, ...],
) -> bool:
    """``reached`` is how far the band could be followed, lagging and all."""
    ends = band.points(np.array(division.span)[None, :], np.array([[-0.4], [0.4]]))
    if not in_picture(ends, shape).all() or _beyond_side(band, shape, 0.0):
        return True
    at_border = ~in_picture(band.points(np.array(reached)), shape, 2 + band.width / 4)
    # The count places a faint outlet end, but the inlet's is never faint.
    must_show = np.array([rise >= 0, rise < 0]) | (not division.counted)
    return bool((at_border & must_show & (np.array(division.edges) < 2.5)).any())


def _contradiction(band: Band, division: Division, expected: Expected) -> Fault | None:
    if not division.sets:
        return Fault.UNCOUNTED
    if division.sets != (expected.sets or division.sets):
        return Fault.OTHER_COUNT
    if not division.counted and _misshapen(band, expected) > log(1.45 if division.misfit else 1.55):
        return Fault.OTHER_SHAPE
    return None


def _misshapen(band: Band, expected: Expected) -> float:
    return abs(log(band.length / band.width / expected.slenderness)) if expected.slenderness else 0


def _chances(band: Band, division: Division, expected: Expected) -> dict[Doubt, float]:
    """The chance of being right in each respect."""
    # A count can mistake only by a factor of two or more.
    odd_shape = _misshapen(band, expected) > log(1.9 if division.counted else 1.3)
    return {
        Doubt.ENDS: 1 - 0.6 * exp(-1.5 * division.margin),
        Doubt.SPACING: erf(TOLERANCE_SETS / division.error / 2**0.5),
        Doubt.MISFIT: 0.4 if division.misfit else 1.0,
        Doubt.SHAPE: 0.6 if odd_shape else 1.0,
        Doubt.OUTLINE: min(band.outlined / 0.6, 1.0),
    }

"""Finds a coil and its sets in a small sample of frames, and says how sure that is.

The pixels' history outlines a band, whose ends and repeating pattern then place the sets.
docs/registration.md describes the cues and what the confidence means.
"""

from dataclasses import replace

import numpy as np

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe.imaging.coil.bands import (
    Band,
    change_map,
    contrast_map,
    find_bands,
    fit_edges,
    unroll,
)
from irpipe.imaging.coil.confidence import (
    SURE,
    Fault,
    Finding,
    along_border,
    cut_off,
    judged,
    most_likely,
    out_of_view,
)
from irpipe.imaging.coil.counting import divide, rough_span
from irpipe.imaging.coil.marks import with_marks
from irpipe.imaging.coil.stabilisation import Stabilised
from irpipe.imaging.coil.strip import Strip, sampled, unobstructed, unroll_band
from irpipe.imaging.paths.layout import Expected, Layout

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


def find_coil(sample: Stabilised, expected: Expected) -> Finding:
    """The layout runs from the end that the temperatures show to be the inlet."""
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


def measure_band(sample: Stabilised, layout: Layout) -> Layout:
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
    band = fit_edges(band, frames, offsets, _NARROW_SEARCH) if band.outlined else band
    if band.outlined < 0.5:
        return layout
    # The given line need not be in the middle: keep to the nearer edge.
    u = np.linspace(0, length, layout.sets + 1)
    room = band.half_width_at(u) - np.linalg.norm(band.points(u) - layout.boundaries, axis=1)
    if room.min() < 1:
        return layout
    layout = replace(layout, half_widths=room)
    return with_marks(layout, frames, offsets)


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
    layout = Layout(
        band.points(u),
        band.half_width_at(u),
        tubes_per_set=expected.tubes_per_set,
        frame_index=pose,
    )
    inlet_seen = abs(rise) > max(_MIN_RISE_K, _MIN_RISE_SHARE * contrast)
    finding = Finding(layout, counted=division.counted, inlet_seen=inlet_seen)
    if not (division.counted or inlet_seen):
        # A bar that is the same all along is no heat exchanger.
        return Finding(fault=Fault.NO_COIL)
    inlet = int(rise < 0)
    if cut_off(band, reached, division, inlet, expected.sets, frames.shape):
        return out_of_view(finding, band)
    finding = judged(finding, band, division, inlet, expected)
    return (
        finding if finding.fault else replace(finding, layout=with_marks(layout, frames, offsets))
    )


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

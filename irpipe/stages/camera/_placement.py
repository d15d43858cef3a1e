"""The three forms of `rois` as a layout, with the warnings and refusals that each may need."""

from dataclasses import replace

import numpy as np

from irpipe.engine.job import Job
from irpipe.imaging.centreline import Expected, Layout
from irpipe.imaging.coil.bands import change_map
from irpipe.imaging.coil.finding import SURE, Fault, Finding, find_coil, measure_band
from irpipe.imaging.sample import Stabilised
from irpipe.settings.rois import ColumnSpan, Ends, RowSpan
from irpipe.stages.camera import _placement_messages as messages
from irpipe.stages.camera._frame_sample import MIN_SIDE_PX, Sample

_PICTURE = "registration.png"
# Half the width of a coil whose edges cannot be seen, in sets: less than any published unit's.
_ASSUMED_HALF_WIDTH = 0.7
# With less than this between two marks, their blur reaches the pixels that are averaged.
_MIN_CLEAR_PX = 4.5
_TOWARDS_OUTLET = {"left": (1, 0), "right": (-1, 0), "top": (0, 1), "bottom": (0, -1)}


def from_rows(rois: list[RowSpan | ColumnSpan], job: Job, sample: Sample) -> Layout:
    layout = Layout.from_spans([roi.span for roi in rois])
    if job.settings.tracking.follow:
        # The coil shows better later on.
        return replace(layout, frame_index=int(sample.indices[sample.in_first_pose()[-1]]))
    return replace(layout, frame_index=int(sample.indices[0]))


def from_ends(rois: Ends, job: Job, sample: Sample, expected: Expected) -> Layout:
    """Equal sets between the ends given. Only the width and the marks are measured."""
    stabilised = sample.stabilised()
    length = float(np.linalg.norm(np.subtract(rois.outlet, rois.inlet)))
    sets = expected.sets or _counted(job, sample, stabilised, length)
    if length < sets:
        raise job.refusal(
            f"rois: inlet and outlet are {length:.1f} px apart, too near for {sets} sets. "
            "Give the two ends of the whole coil, in pixels."
        )
    half_width = _ASSUMED_HALF_WIDTH * length / sets
    if expected.slenderness:
        half_width = length / expected.slenderness / 2
    layout = Layout(
        np.linspace(rois.inlet, rois.outlet, sets + 1),
        np.full(sets + 1, np.clip(half_width, 0.5, min(sample.frames.shape[1:]) / 2)),
        tubes_per_set=expected.tubes_per_set,
    )
    if stabilised is None or length < MIN_SIDE_PX * sample.binning:
        return replace(layout, frame_index=int(sample.indices[0]))
    measured = sample.from_binned(measure_band(stabilised, sample.to_binned(layout)))
    _warn_of_crowding(job, measured)
    return replace(measured, boundaries=layout.boundaries)


def _counted(job: Job, sample: Sample, stabilised: Stabilised | None, length: float) -> int:
    """The number of sets in ``length`` pixels, where session.yaml does not say."""
    finding = find_coil(stabilised, Expected()) if stabilised else Finding()
    if finding.layout and finding.confidence >= SURE:
        sets = length / sample.binning / float(finding.layout.set_lengths.mean())
        if round(sets) and abs(sets - round(sets)) < 0.3:
            return round(sets)
    raise job.refusal(
        "rois gives the two ends, but not how many sets lie between them. "
        "Add `registration: {sets: 14}` with their number, or name the exchanger."
    )


def from_pictures(
    job: Job, sample: Sample, expected: Expected, sets_from: str
) -> tuple[Layout, float]:
    """The layout and its confidence. Warns if that is low, and refuses if there is none."""
    stabilised = sample.stabilised()
    told = job.settings.registration.inlet != "auto"
    finding = find_coil(stabilised, expected) if stabilised else Finding(fault=Fault.NO_COIL)
    if finding.fault or finding.layout is None:
        job.evidence[_PICTURE] = _picture(sample, stabilised, finding)
        raise job.refusal(messages.failure(finding, expected.sets, sets_from))
    layout = sample.from_binned(finding.layout)
    if told:
        layout = _with_inlet_as_told(job, layout, finding.inlet_seen)
    if finding.confidence < SURE:
        job.warn(messages.uncertainty(finding, layout))
    _warn_of_crowding(job, layout)
    job.check("Registration", finding.confidence >= SURE, messages.verdict(finding, layout))
    return layout, finding.confidence


def _warn_of_crowding(job: Job, layout: Layout) -> None:
    if layout.marks is None:
        return
    (start, end), (low, high) = layout.marks.along, layout.marks.across
    pitch = float(layout.set_lengths.mean())
    clear_px = (1 - end + start) * pitch
    if low < -0.15 and high > 0.15 and clear_px < _MIN_CLEAR_PX:
        job.warn(
            f"A set is only {pitch:.1f} px long, and its mark leaves {clear_px:.1f} px of the "
            "centreline clear, so surface temperatures may be out by 0.1 to 0.2 K. "
            "Film from nearer."
        )


def _with_inlet_as_told(job: Job, layout: Layout, inlet_seen: bool) -> Layout:
    side = job.settings.registration.inlet
    heading = layout.boundaries[-1] - layout.boundaries[0]
    agreement = float(heading @ _TOWARDS_OUTLET[side] / np.linalg.norm(heading))
    if abs(agreement) < 0.1:
        lies, choices = (
            ("upright", "top or bottom")
            if side in ("left", "right")
            else ("level", "left or right")
        )
        raise job.refusal(
            f"registration.inlet is {side}, but the coil is {lies} in the picture. Write {choices}."
        )
    if agreement > 0:
        return layout
    if inlet_seen:
        job.warn(
            f"The sets are numbered from the {side}, as registration.inlet says, but the "
            "temperatures suggest that the inlet is at the other end."
        )
    return layout.turned_round()


def _picture(sample: Sample, stabilised: Stabilised | None, finding: Finding) -> bytes:
    """The picture for a refusal, in the pose that ends given by hand refer to."""
    from irpipe.report.figure import registration_picture

    shown, guess = len(sample.indices) - 1, None
    change = np.zeros(sample.frames.shape[1:], np.float32)
    if stabilised:
        still = stabilised.in_first_pose()
        shown = int(still[len(still) * 3 // 4])
        binned = change_map(stabilised.in_pose_of(shown))
        change = binned.repeat(sample.binning, axis=0).repeat(sample.binning, axis=1)
        if finding.layout:
            moved = stabilised.offsets_from(shown)[finding.layout.frame_index] * sample.binning
            guess = sample.from_binned(finding.layout).boundaries - moved
    return registration_picture(sample.frames[shown], change, guess)

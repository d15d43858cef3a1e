"""The `register` stage: where each coil set lies in the picture."""

from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe.errors import InputError
from irpipe.imaging.bands import change_map, in_picture
from irpipe.imaging.division import Expected
from irpipe.imaging.layout import Layout
from irpipe.imaging.registration import SURE, Fault, Finding, find_coil, measure_band
from irpipe.imaging.steadying import Steadied, steady
from irpipe.job import Job
from irpipe.labels import labelled, scalar
from irpipe.registry import stage
from irpipe.settings.exchanger import Coil
from irpipe.settings.rois import Ends, RowSpan
from irpipe.stages import register_messages as messages
from irpipe.stages.frame_sample import Sample, take_sample, with_references

_PICTURE = "registration.png"
# A picture narrower than this cannot show a coil and the backdrop on both sides of it.
_SMALLEST_SIDE = 16
# Half the width of a coil whose edges cannot be seen, in sets: less than any published unit's.
_ASSUMED_HALF_WIDTH = 0.7
_TOWARDS_OUTLET = {"left": (1, 0), "right": (-1, 0), "top": (0, 1), "bottom": (0, -1)}


def expected_coil(job: Job) -> Expected:
    """What session.yaml says of the coil. Call it through ``job.once``."""
    coil, sets, rois = job.settings.exchanger, job.settings.registration.sets, job.settings.rois
    expected = Expected(sets)
    if isinstance(coil, Coil):
        if sets not in (None, coil.sets):
            raise job.refusal(
                f"registration.sets is {sets}, but {_sets_from(job)} has {coil.sets} sets. "
                "Remove one of them."
            )
        outside_mm = coil.coil_diameter_mm + (coil.tube_height_mm or 0)
        slenderness = coil.sets * coil.pitch_mm / outside_mm
        expected = Expected(coil.sets, coil.tubes_per_set, slenderness or None)
    if isinstance(rois, list) and expected.sets not in (None, len(rois)):
        raise job.refusal(
            f"rois lists {len(rois)}, but {_sets_from(job)} has {expected.sets} sets. "
            "List one ROI for each set, from the inlet."
        )
    return expected


@stage(
    "register",
    needs=("temperature_C",),
    gives=("roi_x", "roi_y", "reference_C", "registration_confidence", "registration_index"),
    uses=(expected_coil,),
)
def register(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Each set's outline, found in a small sample of the frames or taken from `rois`."""
    rois, shape = job.settings.rois, data["temperature_C"].shape[1:]
    _check_inside(job, shape)
    sample = take_sample(data, job)
    if not len(sample.indices):
        raise job.refusal("none of the frames tried has a pixel that can be read. Check the files.")

    confidence = 1.0
    if isinstance(rois, list):
        layout = _from_rows(rois, job, sample)
        job.check("Registration", None, f"{layout.sets} ROIs, listed by row and column.")
    elif isinstance(rois, Ends):
        layout = _from_ends(rois, job, sample)
        job.check("Registration", None, f"{layout.sets} equal sets between the ends given.")
    else:
        layout, confidence = _from_pictures(job, sample)
    job.handed_on[Layout] = layout

    x, y = np.moveaxis(layout.outlines(), -1, 0)
    sets = labelled("coil_set", np.arange(1, layout.sets + 1), "1", "Coil set, from the inlet")
    return with_references(data.assign_coords(coil_set=sets), sample).assign(
        roi_x=labelled(("coil_set", "corner"), x, "px", "Column of each corner of the ROI"),
        roi_y=labelled(("coil_set", "corner"), y, "px", "Row of each corner of the ROI"),
        registration_confidence=scalar(confidence, "1", "Registration confidence"),
        registration_index=scalar(layout.frame_index, "1", "Frame in whose pose the ROIs lie"),
    )


def _sets_from(job: Job) -> str:
    coil = job.settings.exchanger
    if not isinstance(coil, Coil):
        return "registration.sets"
    return f"exchanger {coil.preset}" if coil.preset else "the exchanger"


def _check_inside(job: Job, shape: tuple[int, ...]) -> None:
    rois, (height, width) = job.settings.rois, shape
    limits = f"Keep to columns (x) 0 to {width - 1} and rows (y) 0 to {height - 1}."
    if isinstance(rois, Ends):
        for name, point in (("inlet", rois.inlet), ("outlet", rois.outlet)):
            if not in_picture(np.array(point), shape):
                raise job.refusal(f"rois.{name} {list(point)} is outside the picture. {limits}")
    for number, span in enumerate(rois if isinstance(rois, list) else (), 1):
        if not (0 <= span.row < height and span.columns[0] >= 0 and span.columns[1] < width):
            raise job.refusal(
                f"rois, entry {number} (row {span.row}, columns {list(span.columns)}) is outside "
                f"the picture. {limits}"
            )


def _steadied(sample: Sample) -> Steadied | None:
    frames = sample.binned()
    return steady(frames) if min(frames.shape[1:]) >= _SMALLEST_SIDE else None


def _from_rows(rois: list[RowSpan], job: Job, sample: Sample) -> Layout:
    layout = Layout.from_spans([(span.row, *span.columns) for span in rois])
    if job.settings.tracking.follow and (steadied := _steadied(sample)):
        # The coil shows better later on.
        return replace(layout, frame_index=int(sample.indices[steadied.in_first_pose()[-1]]))
    return replace(layout, frame_index=int(sample.indices[0]))


def _from_ends(rois: Ends, job: Job, sample: Sample) -> Layout:
    expected, steadied = job.once(expected_coil), _steadied(sample)
    length = float(np.linalg.norm(np.subtract(rois.outlet, rois.inlet)))
    sets = expected.sets or _counted(job, sample, steadied, length)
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
    if steadied is None or length < _SMALLEST_SIDE * sample.binning:
        return replace(layout, frame_index=int(sample.indices[0]))
    measured = sample.from_binned(measure_band(steadied, sample.to_binned(layout)))
    return replace(measured, boundaries=layout.boundaries)


def _counted(job: Job, sample: Sample, steadied: Steadied | None, length: float) -> int:
    """The number of sets in ``length`` pixels, where session.yaml does not say."""
    finding = find_coil(steadied, Expected(), direction_known=True) if steadied else Finding()
    if finding.layout and finding.confidence >= SURE:
        sets = length / sample.binning / float(finding.layout.set_lengths.mean())
        if round(sets) and abs(sets - round(sets)) < 0.3:
            return round(sets)
    raise job.refusal(
        "rois gives the two ends, but not how many sets lie between them. "
        "Add `registration: {sets: 14}` with their number, or name the exchanger."
    )


def _from_pictures(job: Job, sample: Sample) -> tuple[Layout, float]:
    expected, steadied = job.once(expected_coil), _steadied(sample)
    told = job.settings.registration.inlet != "auto"
    finding = find_coil(steadied, expected, told) if steadied else Finding(fault=Fault.NO_COIL)
    if finding.fault or finding.layout is None:
        raise _failure(job, sample, steadied, finding)
    layout = sample.from_binned(finding.layout)
    if told:
        layout = _with_inlet_as_told(job, layout, finding.inlet_seen)
    if finding.confidence < SURE:
        job.warn(messages.uncertainty(finding, layout))
    job.check("Registration", finding.confidence >= SURE, messages.verdict(finding, layout))
    return layout, finding.confidence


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


def _failure(job: Job, sample: Sample, steadied: Steadied | None, finding: Finding) -> InputError:
    """The refusal, with a picture in the pose that ends given by hand refer to."""
    from irpipe.report.failure import registration_picture

    shown, guess = len(sample.indices) - 1, None
    change = np.zeros(sample.frames.shape[1:], np.float32)
    if steadied:
        still = steadied.in_first_pose()
        shown = int(still[len(still) * 3 // 4])
        binned = change_map(steadied.in_pose_of(shown))
        change = binned.repeat(sample.binning, axis=0).repeat(sample.binning, axis=1)
        if finding.layout:
            moved = steadied.offsets_from(shown)[finding.layout.frame_index] * sample.binning
            guess = sample.from_binned(finding.layout).boundaries - moved
    job.evidence[_PICTURE] = registration_picture(sample.frames[shown], change, guess)
    return job.refusal(messages.failure(finding, job.once(expected_coil).sets, _sets_from(job)))

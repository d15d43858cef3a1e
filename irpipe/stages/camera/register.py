"""The `register` stage: where each set lies in the picture."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.imaging.centreline import Expected, Layout
from irpipe.settings.exchanger import Coil, Filmed, Tube
from irpipe.settings.rois import Ends, TubePath
from irpipe.stages.camera._frame_sample import take_sample, with_references


def expected_coil(job: Job) -> Expected:
    """What session.yaml says of the coil. Call it through ``job.once``."""
    coil, sets, rois = job.settings.exchanger, job.settings.registration.sets, job.settings.rois
    expected = Expected(sets)
    if isinstance(coil, Filmed):
        if sets not in (None, coil.sets):
            raise job.refusal(
                f"registration.sets is {sets}, but {_sets_from(job)} has {coil.sets} sets. "
                "Remove one of them."
            )
        expected = Expected(coil.sets)
    if isinstance(coil, Coil):
        outside_mm = coil.coil_diameter_mm + (coil.tube_height_mm or 0)
        slenderness = coil.sets * coil.pitch_mm / outside_mm
        expected = Expected(coil.sets, coil.tubes_per_set, slenderness or None)
    if isinstance(coil, Tube) and rois == "auto":
        raise job.refusal(
            "only a coil can be found by itself. Give a few points along the tube, from its inlet, "
            "as in `rois: {path: [[22, 192], [610, 188]]}`. `irpipe view SESSION` lets you draw it."
        )
    # Only a balance needs an ROI for each of the exchanger's sets, and it checks that itself.
    if isinstance(rois, list) and sets not in (None, len(rois)):
        raise job.refusal(
            f"rois lists {len(rois)}, but registration.sets is {sets}. "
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
    # This brings in OpenCV and scipy, which the pipelines without a camera never need.
    from irpipe.stages.camera._path import from_path
    from irpipe.stages.camera._placement import from_ends, from_pictures, from_rows

    expected = job.once(expected_coil)
    rois, shape = job.settings.rois, data["temperature_C"].shape[1:]
    _check_inside(job, shape)
    sample = take_sample(data, job)
    if not len(sample.indices):
        raise job.refusal("none of the frames tried has a pixel that can be read. Check the files.")

    if _regions_alone(job):
        return with_references(data, sample, int(sample.indices[0]))
    if isinstance(rois, Ends) and isinstance(job.settings.exchanger, Tube):
        rois = TubePath(path=[rois.inlet, rois.outlet])

    confidence = 1.0
    if isinstance(rois, list):
        layout = from_rows(rois, job, sample)
        job.check("Registration", None, f"{layout.sets} ROIs, listed by row and column.")
    elif isinstance(rois, TubePath):
        layout, confidence = from_path(rois, job, sample, expected.sets)
    elif isinstance(rois, Ends):
        layout = from_ends(rois, job, sample, expected)
        job.check("Registration", None, f"{layout.sets} equal sets between the ends given.")
    else:
        layout, confidence = from_pictures(job, sample, expected, _sets_from(job))
    job.handed_on[Layout] = layout

    x, y = np.moveaxis(layout.outlines(), -1, 0)
    sets = labelled("coil_set", np.arange(1, layout.sets + 1), "1", "Coil set, from the inlet")
    return with_references(data.assign_coords(coil_set=sets), sample, layout.frame_index).assign(
        roi_x=labelled(("coil_set", "corner"), x, "px", "Column of each corner of the ROI"),
        roi_y=labelled(("coil_set", "corner"), y, "px", "Row of each corner of the ROI"),
        registration_confidence=scalar(confidence, "1", "Registration confidence"),
        registration_index=scalar(layout.frame_index, "1", "Frame in whose pose the ROIs lie"),
    )


def _regions_alone(job: Job) -> bool:
    """Whether session.yaml names regions, and says nothing of a tube."""
    settings = job.settings
    of_a_tube = {"rois", "registration", "exchanger"} & settings.model_fields_set
    return bool(settings.regions) and not of_a_tube


def _sets_from(job: Job) -> str:
    coil = job.settings.exchanger
    if not isinstance(coil, Filmed):
        return "registration.sets"
    return f"exchanger {coil.preset}" if isinstance(coil, Coil) and coil.preset else "the exchanger"


def _check_inside(job: Job, shape: tuple[int, ...]) -> None:
    rois, (height, width) = job.settings.rois, shape
    limits = f"Keep to columns (x) 0 to {width - 1} and rows (y) 0 to {height - 1}."
    points: dict[str, tuple[float, float]] = {}
    if isinstance(rois, Ends):
        points = {"inlet": rois.inlet, "outlet": rois.outlet}
    elif isinstance(rois, TubePath):
        points = {f"path, point {number}": point for number, point in enumerate(rois.path, 1)}
    for name, (x, y) in points.items():
        if not (-0.5 <= x <= width - 0.5 and -0.5 <= y <= height - 0.5):
            raise job.refusal(f"rois.{name} [{x:g}, {y:g}] is outside the picture. {limits}")
    for number, roi in enumerate(rois if isinstance(rois, list) else (), 1):
        line, first, last, upright = roi.span
        lines, length = (width, height) if upright else (height, width)
        if not (0 <= line < lines and 0 <= first < length and 0 <= last < length):
            one, other = ("column", "rows") if upright else ("row", "columns")
            raise job.refusal(
                f"rois, entry {number} ({one} {line}, {other} [{first}, {last}]) is outside the "
                f"picture. {limits}"
            )

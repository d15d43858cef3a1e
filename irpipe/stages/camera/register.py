"""The `register` stage: where each set lies in the picture."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.branches import Branches
from irpipe.engine.job import Job
from irpipe.engine.reduction import sample_frames
from irpipe.engine.registry import built_in
from irpipe.imaging.centreline import Centreline, Expected, as_places, of_pixels, resampled
from irpipe.imaging.scale import Plane, Ruler, check_marks
from irpipe.settings import Settings
from irpipe.settings.exchanger import Coil, Filmed, Tube
from irpipe.settings.rois import Ends, TubePath, TubePaths
from irpipe.stages.camera._branches import place_branches
from irpipe.stages.camera._placement import has_regions_alone, session_plane, with_centreline
from irpipe.stages.camera._stretches import covered_pixels

if TYPE_CHECKING:
    from irpipe.imaging.sample import Sample

_SHAPE_OF_A_COIL = "preset", "tubes_per_set", "coil_diameter_mm", "tube_height_mm", "set_length_mm"


def expected_coil(job: Job) -> Expected:
    """What session.yaml says of the coil. Refuses settings that contradict each other."""
    coil, sets, rois = job.settings.exchanger, job.settings.registration.sets, job.settings.rois
    expected = Expected(sets)
    if isinstance(coil, Filmed):
        expected = Expected(coil.sets, source="the exchanger")
    if isinstance(coil, Coil):
        outside_mm = coil.coil_diameter_mm + (coil.tube_height_mm or 0)
        slenderness = coil.sets * coil.pitch_mm / outside_mm
        source = f"exchanger {coil.preset}" if coil.preset else expected.source
        tubes_mm = coil.tubes_per_set * (coil.tube_width_mm or 0)
        filled = tubes_mm / coil.pitch_mm if tubes_mm else None
        expected = Expected(coil.sets, coil.tubes_per_set, slenderness or None, source, filled)
    if sets not in (None, expected.sets):
        raise job.refusal(
            f"registration.sets is {sets}, but {expected.source} has {expected.sets} sets. "
            "Remove one of them."
        )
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


def _keys(settings: Settings) -> Iterator[str]:
    """Those that shape the placement. A change to any of them has every frame read again."""
    exchanger, rois = settings.exchanger, settings.rois
    yield from ("regions", "scale")
    if has_regions_alone(settings):
        return
    yield from ("rois", "registration.sets")
    if rois == "auto":
        yield "registration.inlet"
    if isinstance(rois, list):
        yield "tracking.follow"
    if isinstance(exchanger, Filmed):
        yield from ("exchanger.kind", "exchanger.sets")
    paths = rois.paths.values() if isinstance(rois, TubePaths) else [rois]
    if isinstance(exchanger, Tube) and any(map(_ends_without_distance, paths)):
        yield "exchanger.length_mm"
    if isinstance(exchanger, Coil):
        yield from (f"exchanger.{key}" for key in _SHAPE_OF_A_COIL)
        yield "exchanger.tube_width_mm"


@built_in(
    "register",
    "placement",
    needs=("temperature_C",),
    gives=("roi_x", "roi_y", "reference_C", "registration_confidence", "registration_index"),
    settings=(_keys,),
    opens={"expected": expected_coil},
)
def register(data: xr.Dataset, job: Job, *, expected: Expected) -> xr.Dataset:
    """Each set's outline, found in a small sample of the frames or taken from `rois`."""
    # These bring in OpenCV and scipy, which the pipelines without a camera never need.
    from irpipe.imaging.placing import Unplaced
    from irpipe.imaging.sample import take_sample

    times, shape = np.asarray(data["time"], dtype=float), data["temperature_C"].shape[1:]
    branches = Branches(job)
    for one in branches.jobs:
        _check_inside(one, shape)
    if plane := session_plane(job, shape):
        data = _with_marks(data, job, plane)
    sample = take_sample(times, shape, partial(sample_frames, data, job))
    if not len(sample.indices):
        raise job.refusal("none of the frames tried has a pixel that can be read. Check the files.")
    if has_regions_alone(job.settings):
        return _with_references(data, sample.references(int(sample.indices[0])), times)

    def place(sample: "Sample", job: Job) -> tuple[Centreline, float]:
        try:
            return _placed(sample, expected, plane, job)
        except Unplaced as error:
            if error.seen:
                from irpipe.report.figure import registration_picture

                job.evidence["registration.png"] = registration_picture(*error.seen)
            raise job.refusal(str(error)) from None

    placed = (
        place_branches(sample, place, branches, len(times))
        if branches.names
        else [place(sample, job)]
    )
    data = branches.each(data, _with_line, *zip(*placed, strict=True))
    return _with_references(data, sample.references(placed[0][0].frame_index), times)


def _with_line(data: xr.Dataset, job: Job, line: Centreline, confidence: float) -> xr.Dataset:
    if np.isfinite(line.length_mm):
        words = "Length of the tube, as measured in the picture"
        data = data.assign(measured_length_mm=scalar(line.length_mm, "mm", words))

    sets = labelled("coil_set", np.arange(1, line.sets + 1), "1", "Coil set, from the inlet")
    data = with_centreline(data.assign_coords(coil_set=sets), line)
    by_corner = ("coil_set", "corner")
    return data.assign(
        roi_x=labelled(by_corner, line.outlines.real, "px", "Column of each corner of the ROI"),
        roi_y=labelled(by_corner, line.outlines.imag, "px", "Row of each corner of the ROI"),
        registration_confidence=scalar(confidence, "1", "Registration confidence"),
        registration_index=scalar(line.frame_index, "1", "Frame in whose pose the ROIs lie"),
    )


def _placed(
    sample: "Sample", expected: Expected, plane: Plane | None, job: Job
) -> tuple[Centreline, float]:
    """The centreline that each form of `rois` gives, and the confidence in it."""
    from irpipe.imaging.coil.gaps import without_gaps
    from irpipe.imaging.placing import from_ends, from_path, from_pictures, to_scale

    rois, exchanger = job.settings.rois, job.settings.exchanger
    if isinstance(rois, Ends) and isinstance(exchanger, Tube):
        rois = TubePath(path=[rois.inlet, rois.outlet])
    if isinstance(rois, TubePath):
        ruler = _ruler(rois, plane, job)
        # A pipe that is to be traced may run anywhere between its points.
        y, x = np.indices(shape := sample.frames.shape[1:])
        rough = np.asarray(x + 1j * y) if rois.trace else resampled(as_places(rois.points))
        covered = covered_pixels(job, shape, rough)
        return from_path(
            sample,
            rois.points,
            expected.sets,
            job,
            ruler=ruler,
            snap=rois.snap,
            trace=rois.trace,
            covered=covered,
            strip_px=rois.width_px,
        )
    if isinstance(rois, Ends):
        line = from_ends(sample, [rois.inlet, rois.outlet], expected, job)
        line = to_scale(line, plane, recut=True) if plane else line
        line = without_gaps(line, sample, expected, job)
    elif isinstance(rois, list):
        # A coil shows better later on.
        pose = sample.in_first_pose()[-1] if job.settings.tracking.follow else 0
        line = of_pixels([roi.span for roi in rois], int(sample.indices[pose]))
        job.check("Registration", None, f"{line.sets} ROIs, listed by row and column.")
        if not job.settings.regions:
            job.no_use_for("scale")
    else:
        line, confidence = from_pictures(sample, expected, job.settings.registration.inlet, job)
        line = to_scale(line, plane, recut=False) if plane else line
        return replace(without_gaps(line, sample, expected, job), is_coil=True), confidence
    return replace(line, is_coil=isinstance(exchanger, Coil)), 1.0


def _ends_without_distance(rois: object) -> bool:
    """Whether a path has distances, but none at its last point."""
    return isinstance(rois, TubePath) and bool(rois.distances_mm) and len(rois.path[-1]) < 3


def _ruler(path: TubePath, plane: Plane | None, job: Job) -> Ruler | None:
    """What measures true lengths along the path. None if there are no marks and no distances."""
    given, exchanger = path.distances_mm, job.settings.exchanger
    if _ends_without_distance(path) and not plane:
        farthest_mm = max(given.values()) - given[0]
        if not isinstance(exchanger, Tube) or not exchanger.length_mm:
            job.assume(
                "Past the last distance along the path, the picture keeps the scale that it had "
                "just before.",
                "rois.path",
            )
        elif exchanger.length_mm > farthest_mm:
            given[len(path.path) - 1] = given[0] + exchanger.length_mm
        else:
            raise job.refusal(
                f"the distances along rois.path reach {farthest_mm:g} mm before its last point, "
                f"but exchanger.length_mm is only {exchanger.length_mm:g}. Correct one of them."
            )
    if given and not plane:
        job.assume(
            "Between two distances along the path, the tube keeps one scale in the picture.",
            "scale.points",
        )
    if given.get(0):
        job.warn(
            f"The first point of rois.path is {given[0]:g} mm from the inlet. Positions in the "
            "results count from that point."
        )
    distances_mm = np.array([given.get(index, np.nan) for index in range(len(path.path))])
    return Ruler(plane, as_places(path.points), distances_mm) if given or plane else None


def _with_marks(data: xr.Dataset, job: Job, plane: Plane) -> xr.Dataset:
    assert job.settings.scale is not None
    marks = np.array(job.settings.scale.points)
    check_marks(plane, marks, job)
    return data.assign(
        mark_x=labelled("mark", marks[:, 0], "px", "Column of the mark"),
        mark_y=labelled("mark", marks[:, 1], "px", "Row of the mark"),
        mark_miss_px=labelled("mark", plane.misses_px, "px", "Mark's distance from its fit"),
        scale_error_px=scalar(plane.error_px, "px", "Marks' distance from their fit, RMS"),
    )


def _with_references(data: xr.Dataset, kept: "Sample", times: np.ndarray) -> xr.Dataset:
    frames = labelled(("reference", "y", "x"), kept.frames, "degC", "Reference frames")
    indices = kept.indices
    return data.assign(reference_C=frames).assign_coords(
        reference_time_s=labelled("reference", times[indices], "s", "Time of the reference frame"),
        reference_index=labelled("reference", indices, "1", "Index of the reference frame"),
    )


def _check_inside(job: Job, shape: tuple[int, ...]) -> None:
    rois, (height, width) = job.settings.rois, shape
    limits = f"Keep to columns (x) 0 to {width - 1} and rows (y) 0 to {height - 1}."
    points: dict[str, tuple[float, float]] = {}
    if isinstance(rois, Ends):
        points = {"inlet": rois.inlet, "outlet": rois.outlet}
    elif isinstance(rois, TubePath):
        points = {f"path, point {number}": point for number, point in enumerate(rois.points, 1)}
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

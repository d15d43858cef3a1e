"""What a run would read from the frames and the log, given what is drawn. It calls the stages."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from irpipe._common.arrays import Array, Pixels
from irpipe.engine.branches import Branches
from irpipe.engine.job import Job
from irpipe.engine.pipeline import load_pipeline
from irpipe.errors import InputError
from irpipe.imaging.centreline import Centreline, Places, arc_lengths, as_points
from irpipe.imaging.pixels import pixel_noise
from irpipe.imaging.regions import STATISTICS, Region, region_statistics
from irpipe.imaging.sampler import FrameReader, Readings
from irpipe.imaging.stretches import Stretch, positions_px, tube_and_sleeves
from irpipe.imaging.tracker import FOUND
from irpipe.settings.session import Session
from irpipe.stages._shared.log import session_log
from irpipe.stages.camera._placement import placed_centreline
from irpipe.stages.camera._stretches import placed_stretches
from irpipe.stages.camera.centreline import frame_reader, placed_regions
from irpipe.stages.camera.register import expected_coil, register
from irpipe.viewer.footage import Footage

# Far more than a screen has columns, and still quick to send.
_MOST_LOG_ROWS = 20_000


@dataclass(frozen=True)
class Tube:
    """The ROIs as `register` places them, or why it does not."""

    line: Centreline | None = None
    reader: FrameReader = field(default_factory=FrameReader)
    # The pose at the start of the recording, in which points given by hand lie.
    first_pose: Array = field(default_factory=lambda: np.zeros(3))
    detail: str = ""
    warnings: tuple[str, ...] = ()
    refusal: str = ""
    stretches: Sequence[Stretch] = ()
    # With `rois.paths`, every branch by its name. ``line`` is then the first of them.
    branches: Mapping[str, Centreline] = field(default_factory=dict)

    def moved(self, places: Places, pose: Array) -> Array:
        """x and y, in a last axis, of places on the centreline when the tube has this pose."""
        if self.reader.tracker is not None:
            places = self.reader.tracker.axis.moved(places.ravel(), pose[None]).reshape(
                places.shape
            )
        return as_points(places)

    def read(self, footage: Footage, pixels: Pixels) -> Readings:
        """One frame (1, y, x). Where the tube is too faint to follow, it is read where it lay."""
        readings = self.reader(pixels.copy(), footage.correction)
        if self.reader.tracker is None or readings.agreement[0] >= FOUND:
            return readings
        return replace(self.reader, tracker=None)(pixels.copy(), footage.correction)

    def outlines(self, pose: Array) -> Array:
        """(set, corner, 2)."""
        if self.line is None:
            return np.empty((0, 4, 2))
        lines = self.branches.values() or [self.line]
        return self.moved(np.vstack([line.outlines for line in lines]), pose)


def place_tube(footage: Footage, session: Session) -> Tube:
    data, job = footage.job(session)
    try:
        data = register(data, job, expected=expected_coil(job))
        lines = [line for one in Branches(job).split(data) if (line := placed_centreline(one))]
        if not lines:
            return Tube()
        sample = data["reference_C"].values
        follows = (stage_options(session, "centreline") or {}).get("follow", True)
        reader = frame_reader(data, job, lines, follows, pixel_noise(sample))
    except InputError as error:
        return Tube(refusal=str(error))
    detail = " ".join(check.detail for check in job.checks)
    line, branches = lines[0], dict(zip(session.settings.branches, lines, strict=False))
    stretches: Sequence[Stretch] = ()
    # A region that is refused says so itself, and leaves the tube in view.
    with suppress(InputError):
        regions = placed_regions(data, replace(job, warnings=[]))
        stretches = placed_stretches(job, line, regions, sample, lines)
    tube = Tube(
        line,
        reader,
        detail=detail,
        warnings=tuple(job.warnings),
        stretches=stretches,
        branches=branches,
    )
    if session.settings.rois != "auto" or reader.tracker is None:
        return tube
    located = reader(sample.copy(), np.asarray)
    poses = located.poses[located.agreement >= FOUND]
    return replace(tube, first_pose=poses[0]) if len(poses) else tube


def tube_in_frame(footage: Footage, tube: Tube, pixels: Pixels) -> dict[str, Any]:
    """Where the tube lies in one frame (1, y, x), and its profile there."""
    said = {"detail": tube.detail, "warnings": tube.warnings, "refusal": tube.refusal}
    if tube.line is None:
        return said
    readings = tube.read(footage, pixels)
    pose, places = readings.poses[0], tube.line.strip.mean(axis=0)
    line_C, *others_C = np.split(readings.centreline, len(tube.branches) or 1, axis=1)
    if tube.stretches:
        _, line_C = tube_and_sleeves(line_C, tube.stretches, positions_px(tube.line))
    ends = tube.line.boundaries[[0, -1]]
    first_ends = tube.moved(ends, tube.first_pose)
    return said | {
        "sets": tube.line.sets,
        "outlines": tube.outlines(pose),
        "centreline": tube.moved(places, pose),
        "along_px": arc_lengths(np.r_[ends[0], places])[1:],
        "profile_C": line_C[0],
        "branches": [
            {
                "name": name,
                "centreline": tube.moved(middle := line.strip.mean(axis=0), pose),
                "along_px": arc_lengths(np.r_[line.nodes[0], middle])[1:],
                "profile_C": own_C[0],
            }
            for (name, line), own_C in zip(tube.branches.items(), [line_C, *others_C], strict=False)
        ],
        "ends": first_ends,
        "moved_px": np.linalg.norm(tube.moved(ends, pose) - first_ends, axis=1).max(),
    }


def regions_in_frame(
    footage: Footage, regions: dict[str, tuple[Region, list[str]]], pixels: Pixels
) -> list[dict[str, Any]]:
    found = []
    for name, (region, warnings) in regions.items():
        figures = region_statistics(pixels, region, footage.correction)[0]
        found.append({"name": name, "warnings": warnings})
        found[-1].update(zip(STATISTICS, figures, strict=True))
    return found


def history_step(
    footage: Footage, regions: list[Region | None], done: int, as_exported: bool
) -> dict[str, Any]:
    """The regions' means (region, frame) in the next frames of a pass, and those frames."""
    correction = np.asarray if as_exported else footage.correction
    if as_exported:
        regions = [region and replace(region, resetting=None) for region in regions]
    frames, means = [], [np.empty((len(regions), 0))]
    for indices, pixels in footage.step(done):
        frames += indices
        means.append(np.full((len(regions), len(indices)), np.nan))
        for row, region in zip(means[-1], regions, strict=True):
            if region:
                row[:] = region_statistics(pixels, region, correction)[:, 0]
    return {"frames": frames, "means_C": np.hstack(means), "frozen": footage.frozen()}


def logged(session: Session) -> dict[str, Any]:
    """The log's readings. A log that the session does not need may be missing in silence."""
    job = Job(session)
    try:
        log = session_log(job)
    except InputError as error:
        is_wanted = session.settings.log.paths or session.settings.pipeline != "surface"
        return {"series": [], "warnings": [str(error)] if is_wanted else []}
    log = log.isel(time=slice(None, None, log.sizes["time"] // _MOST_LOG_ROWS + 1))
    # One row is a set of constants, which has no clock.
    series = [
        {"name": name, "units": column.attrs["units"], "values": column.values}
        for name, column in log.data_vars.items()
        if column.dtype.kind == "f" and column.size > 1
    ]
    return {"times_s": log["time"].values, "series": series, "warnings": job.warnings}


def stage_options(session: Session, name: str) -> Mapping[str, Any] | None:
    """The options of a stage in the session's pipeline, or None if it has no such stage."""
    # The user's own pipelines are not known here.
    with suppress(InputError):
        for step in load_pipeline(session.settings.pipeline, "").steps:
            if step.stage.name == name:
                return step.options
    return None

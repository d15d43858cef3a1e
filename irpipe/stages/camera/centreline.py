"""The `centreline` stage: the one pass over all frames, for the tube and for the regions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar, working
from irpipe.engine.branches import Branches
from irpipe.engine.cubes import optics_of
from irpipe.engine.job import Job
from irpipe.engine.reduction import reduce_frames
from irpipe.engine.registry import Stage, built_in
from irpipe.imaging.centreline import Centreline
from irpipe.imaging.radiometry import Optics, Resetting
from irpipe.imaging.regions import (
    COLUMNS,
    Region,
    warn_of_regions,
)
from irpipe.imaging.scale import PERSPECTIVE_MARKS, check_length
from irpipe.settings import Settings
from irpipe.settings.exchanger import Tube
from irpipe.settings.rois import Ends, TubePath
from irpipe.stages.camera._placement import (
    PLACEMENT,
    has_regions_alone,
    placed_centreline,
    session_plane,
    stated_length_mm,
    tube_length_mm,
)
from irpipe.stages.camera._stretches import placed_stretches, shaped, with_stretches

if TYPE_CHECKING:
    from irpipe.imaging.sampler import FrameReader, Readings
    from irpipe.imaging.stretches import Stretch

_OF_FOLLOWING = "tracking.obstruction", "tracking.min_edge_K", "tracking.max_rate_K_s"


def _keys(settings: Settings) -> tuple[str, ...]:
    return ("regions", "scale", *(() if has_regions_alone(settings) else ("tracking", "rois")))


def _length_keys(settings: Settings) -> list[str]:
    """Those that give the tube's length."""
    exchanger, rois = settings.exchanger, settings.rois
    listed_otherwise = isinstance(rois, list) and len(rois) != getattr(exchanger, "sets", 0)
    return ["exchanger.length_mm"] if isinstance(exchanger, Tube) and not listed_otherwise else []


def _with_distances(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Each position in mm, by the stated length, or else by the measured one."""
    if (line := placed_centreline(data)) is None:
        return data
    if np.isfinite(line.length_mm + (stated_mm := stated_length_mm(job.settings, line.sets))):
        check_length(stated_mm, line.length_mm, job)
    if np.isnan(length_mm := tube_length_mm(job.settings, line)):
        return data
    along_mm = data["position"].values * (length_mm / line.sets)
    return data.assign(
        position_mm=labelled("position", along_mm, "mm", "Distance from the inlet end")
    )


@built_in(
    "centreline",
    "measurements",
    needs=("temperature_C", "reference_C", "roi_x"),
    may_use=(PLACEMENT, "frame_number", "reference_*", "camera_*", "applied_*"),
    gives=("frame_surface_C", "frame_centreline_C", "frame_quality", "camera_noise_K"),
    settings=(_keys,),
    then=Stage(
        "centreline", _with_distances, product="balance", settings=(_length_keys,), per_branch=True
    ),
)
def centreline(data: xr.Dataset, job: Job, *, follow: bool = True) -> xr.Dataset:
    """Each set, the whole centreline and each region, in every frame that can be trusted.

    Without ``follow`` the pixels are taken literally, as regions and ROIs listed by row and column
    always are. `tracking.follow` in session.yaml overrides that for the ROIs.
    """
    # These bring in OpenCV and scipy, which the pipelines without a camera never need.
    from irpipe.imaging.pixels import pixel_noise
    from irpipe.imaging.sample import Sample
    from irpipe.imaging.sampler import FrameReader, Readings
    from irpipe.imaging.screening import Quality, Screening

    branches, regions, pictures = (
        Branches(job),
        placed_regions(data, job),
        data["reference_C"].values,
    )
    lines = [line for one in branches.split(data) if (line := placed_centreline(one))]
    noise_K = pixel_noise(pictures)
    reader = frame_reader(data, job, lines, follow, noise_K) if lines else FrameReader()
    stretches = []
    for line, one in zip(lines, branches.jobs, strict=False):
        stretches.append(placed_stretches(one, line, regions, pictures, lines))
        _state_view(data, one, line, stretches[-1])
    arrays, problems = reduce_frames(data, job, replace(reader, regions=regions))
    readings = Readings(*arrays)
    del arrays
    outer_C = list(map(_across_stretches, lines, stretches, readings.split(len(lines) or 1)))

    times, tracking = data["time"].values, job.settings.tracking
    # By their times, since a stage may have cropped the recording since they were taken.
    pictured = np.searchsorted(times, data["reference_time_s"].values).clip(max=len(times) - 1)
    quality, moved = Screening(
        times,
        data["frame_number"].values,
        reader,
        Sample(data["reference_C"].values, pictured),
        noise_K,
        job,
        is_coil=any(line.is_coil for line in lines),
        obstruction=tracking.obstruction,
        min_edge_K=tracking.min_edge_K,
        max_rate_K_s=tracking.max_rate_K_s,
        branches=branches.names,
    ).screen(readings, problems)

    data = data.rename_dims(time="frame").drop_indexes("time").rename_vars(time="frame_time_s")
    codes = labelled("frame", quality, "1", "What was wrong with the frame")
    codes.attrs["flag_values"] = np.array(list(Quality), dtype=quality.dtype)
    codes.attrs["flag_meanings"] = " ".join(code.name.lower() for code in Quality)
    if lines:
        # The flanks are as large as the centreline, and have served.
        readings = readings._replace(flanks=np.empty(0))
        data = branches.each(
            data, _with_tube, lines, stretches, readings.split(len(lines)), outer_C
        )
    data = data.assign(
        frame_quality=codes,
        offset_x_px=labelled("frame", moved[0], "px", "Movement of the tube to the right"),
        offset_y_px=labelled("frame", moved[1], "px", "Movement of the tube downwards"),
        offset_turn_deg=labelled("frame", moved[2], "degree", "Clockwise turn of the tube"),
        camera_noise_K=scalar(noise_K, "K", "Noise of one pixel in one frame"),
    )
    if not regions:
        return data
    if np.isin(quality, [Quality.OBSTRUCTED, Quality.LOST]).any():
        job.warn("Regions are read in obstructed and lost frames too: check them at those times.")
    return _with_regions(data, job, regions, readings.regions, moved[:2])


def frame_reader(
    data: xr.Dataset, job: Job, lines: Sequence[Centreline], follow: bool, noise_K: float
) -> "FrameReader":
    """How the tube is read in each frame. The viewer shares it, to show a run's own numbers."""
    from irpipe.imaging.sampler import following_reader, literal_reader

    asked, sample, line = job.settings.tracking.follow, data["reference_C"].values, lines[0]
    if follow and not line.listed.size if asked is None else asked:
        anchor = int(np.abs(data["reference_index"].values - line.frame_index).argmin())
        return following_reader(lines, sample, anchor, noise_K)
    job.no_use_for(*_OF_FOLLOWING)
    return literal_reader(lines, sample[-1], noise_K)


def _state_view(data: xr.Dataset, job: Job, line: Centreline, stretches: list["Stretch"]) -> None:
    """Says so if sets that are equal in the picture are taken to be equal, and tests that."""
    from irpipe.imaging.stretches import clearest_profile, warn_if_receding

    rois, marks = job.settings.rois, len(job.settings.scale.points) if job.settings.scale else 0
    # A coil that was found has the sets that its own turns show, and listed ones are as listed.
    if not isinstance(rois, Ends | TubePath) or marks >= PERSPECTIVE_MARKS:
        return
    if len(getattr(rois, "distances_mm", ())) > 2:
        return
    if marks < 3:
        job.assume(
            "The tube lies square to the camera, so that lengths which are equal in the picture "
            "are equal on the tube.",
            "scale.points",
        )
    if line.crested:
        bare = np.ones(len(line.positions), bool)
        for each in stretches:
            bare &= ~(each.inside | each.blurred)
        warn_if_receding(clearest_profile(line, data["reference_C"].values)[0], line, bare, job)


def _across_stretches(
    line: Centreline, stretches: list["Stretch"], readings: "Readings"
) -> Array | None:
    """Turns the readings into those of the tube itself, and returns its outer surface.

    The tube is what is screened, so that a stretch's edges are not taken for a passer-by's.
    """
    from irpipe.imaging.stretches import changed_sets, positions_px, tube_and_sleeves

    if not stretches:
        return None
    tube_C, outer_C = tube_and_sleeves(readings.centreline, stretches, positions_px(line))
    readings.centreline[:] = tube_C
    changed_sets(readings.surface, tube_C, stretches)
    return outer_C


def _with_tube(
    data: xr.Dataset,
    job: Job,
    line: Centreline,
    stretches: list["Stretch"],
    readings: "Readings",
    outer_C: Array | None,
) -> xr.Dataset:
    if outer_C is not None:
        data = with_stretches(data, job, line, stretches)
        if (data["stretch_kind"] == "insulated").any():
            data = _with_sleeves(data, readings, outer_C)
    return _with_sets(data, line, readings)


def _with_sleeves(data: xr.Dataset, readings: "Readings", outer_C: Array) -> xr.Dataset:
    """Turns the readings from the tube's surface to the filmed one, and keeps the difference."""
    drops_K = readings.centreline - outer_C
    readings.centreline[:] -= drops_K
    by_set = drops_K.reshape(*readings.surface.shape, -1)
    sleeved = (np.nan_to_num(by_set) != 0).any(axis=(0, 2))
    drop_K = np.where(sleeved, by_set.mean(axis=2), 0)
    readings.surface[:] -= drop_K
    words = "The tube's surface less the filmed one, in each frame"
    return data.assign(frame_sleeve_drop_K=working(("frame", "coil_set"), drop_K, "K", words))


def _with_sets(data: xr.Dataset, line: Centreline, readings: "Readings") -> xr.Dataset:
    position, places = line.positions, line.strip.mean(axis=0)
    return data.assign_coords(
        position=labelled("position", position, "1", "Sets from the inlet end")
    ).assign(
        frame_surface_C=labelled(
            ("frame", "coil_set"), readings.surface, "degC", "Surface temperature in each frame"
        ),
        frame_centreline_C=labelled(
            ("frame", "position"), readings.centreline, "degC", "Centreline in each frame"
        ),
        centreline_x=labelled("position", places.real, "px", "Column of the centreline"),
        centreline_y=labelled("position", places.imag, "px", "Row of the centreline"),
    )


def placed_regions(data: xr.Dataset, job: Job) -> tuple[Region, ...]:
    """The session's regions in its picture. Refuses one that holds no pixel."""
    height, width = shape = data["temperature_C"].shape[1:]
    regions = []
    for name, given in job.settings.regions.items():
        region = shaped(given, shape)
        if not region.mask.any():
            raise job.refusal(
                f"regions.{name} holds no pixel. Make it cover the centre of one, in columns (x) "
                f"0 to {width - 1} and rows (y) 0 to {height - 1}."
            )
        if region.cut:
            job.warn(f"Region {name} reaches outside the picture. Only the part inside is read.")
        if given.emissivity is not None:
            optics = _applied_optics(data, job, name)
            own = replace(optics, emissivity=given.emissivity)
            region = replace(region, resetting=Resetting.between(optics, own))
        regions.append(region)
    return tuple(regions)


def _with_regions(
    data: xr.Dataset, job: Job, regions: tuple[Region, ...], statistics: Array, offsets: Array
) -> xr.Dataset:
    """Adds the regions' outlines and ``statistics`` (frame, region, statistic), and warns."""
    names = list(job.settings.regions)
    sizes = np.array([region.mask.sum() for region in regions])
    warn_of_regions(names, statistics[..., -1] < sizes, offsets, job)
    corners = max(len(region.outline) for region in regions)
    outlines = np.stack(
        [np.pad(r.outline, ((0, corners - len(r.outline)), (0, 0)), "edge") for r in regions]
    )
    by_corner = ("region", "region_corner")
    by_frame = {
        f"frame_region_{column}": labelled(("frame", "region"), statistics[..., at], *words)
        for at, (column, words) in enumerate(COLUMNS.items())
    }
    if plane := session_plane(job, data["reference_C"].shape[1:]):
        areas = [plane.area_mm2(region.pixels) for region in regions]
        words = "Area of the region, in the plane of the marks"
        area = labelled("region", areas, "mm2", words, table="regions", column="area_mm2")
        data = data.assign(region_area_mm2=area)
    data = data.assign_coords(region=labelled("region", np.array(names), "1", "Region"))
    return data.assign(by_frame).assign(
        region_pixels=labelled("region", sizes, "1", "Pixels in the region"),
        region_x=labelled(by_corner, outlines[..., 0], "px", "Column of each corner of the region"),
        region_y=labelled(by_corner, outlines[..., 1], "px", "Row of each corner of the region"),
    )


def _applied_optics(data: xr.Dataset, job: Job, name: str) -> Optics:
    """The settings under which ``temperature_C`` is true."""
    known = optics_of(data["exported_C"]) if "exported_C" in data else {}
    for prefix in ("camera_", "applied_"):
        for key, variable in data.data_vars.variables.items():
            if str(key).startswith(prefix) and not variable.ndim:
                known[str(key).removeprefix(prefix)] = variable.values.item()
    if "emissivity" not in known:
        raise job.refusal(
            f"regions.{name} has its own emissivity, but the one that the frames were exported "
            "with is not known. Give it as camera.emissivity (often 0.95), and keep the "
            "`emissivity` stage in the pipeline."
        )
    if "reflected_C" not in known:
        job.assume(
            f"Regions with their own emissivity reflect a room at {Optics.reflected_C:g} C.",
            "surface.reflected_C",
        )
    return Optics.from_mapping(known)

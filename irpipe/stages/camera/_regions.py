"""`regions` as pixels for the pass over the frames, and their readings as labelled data."""

from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled
from irpipe._common.words import counted
from irpipe.engine.job import Job
from irpipe.engine.reduction import Source
from irpipe.imaging.radiometry import Optics, Resetting
from irpipe.imaging.regions import Region, box_region, circle_region, polygon_region

# The first four of STATISTICS: each one's column in regions.csv, its unit and its name in words.
COLUMNS = {
    "mean_C": ("degC", "Mean of the region"),
    "min_C": ("degC", "Least of the region"),
    "max_C": ("degC", "Greatest of the region"),
    "std_K": ("K", "Standard deviation of the region's pixels"),
}
# Less movement than this changes few of a region's pixels.
_MOVED_PX = 1.0


def placed_regions(data: xr.Dataset, job: Job) -> tuple[Region, ...]:
    """The session's regions in its picture. Refuses one that holds no pixel."""
    height, width = shape = data["temperature_C"].shape[1:]
    regions = []
    for name, given in job.settings.regions.items():
        if given.box:
            region = box_region(shape, *given.box)
        elif given.circle:
            region = circle_region(shape, *given.circle)
        else:
            region = polygon_region(shape, given.polygon or [])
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


def with_regions(
    data: xr.Dataset, job: Job, regions: tuple[Region, ...], statistics: Array
) -> xr.Dataset:
    """Adds the regions' outlines and ``statistics`` (frame, region, statistic), and warns."""
    names = list(job.settings.regions)
    sizes = np.array([region.mask.sum() for region in regions])
    _warn(data, job, names, statistics[..., -1] < sizes)
    corners = max(len(region.outline) for region in regions)
    outlines = np.stack(
        [np.pad(r.outline, ((0, corners - len(r.outline)), (0, 0)), "edge") for r in regions]
    )
    by_corner = ("region", "region_corner")
    by_frame = {
        f"frame_region_{column}": labelled(("frame", "region"), statistics[..., at], *words)
        for at, (column, words) in enumerate(COLUMNS.items())
    }
    data = data.assign_coords(region=labelled("region", np.array(names), "1", "Region"))
    return data.assign(by_frame).assign(
        region_pixels=labelled("region", sizes, "1", "Pixels in the region"),
        region_x=labelled(by_corner, outlines[..., 0], "px", "Column of each corner of the region"),
        region_y=labelled(by_corner, outlines[..., 1], "px", "Row of each corner of the region"),
    )


def _applied_optics(data: xr.Dataset, job: Job, name: str) -> Optics:
    """The settings under which ``temperature_C`` is true."""
    source = job.handed_on.get(Source)
    known = dict(source.recording.camera) if source else {}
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


def _warn(data: xr.Dataset, job: Job, names: list[str], incomplete: np.ndarray) -> None:
    for name, frames in zip(names, incomplete.sum(axis=0), strict=True):
        if frames:
            job.warn(
                f"Some pixels of region {name} have no value in {counted(frames, 'frame')}. "
                "Its figures are those of the rest, or empty if none is left."
            )
    offsets = np.nan_to_num([data[f"offset_{axis}_px"].values for axis in "xy"])
    if (moved_px := np.hypot(*np.ptp(offsets, axis=1))) > _MOVED_PX:
        job.warn(
            f"The picture moved by {moved_px:.1f} px. Regions keep to their pixels, and so do "
            "not cover the same surface throughout."
        )

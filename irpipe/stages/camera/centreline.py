"""The `centreline` stage: the one pass over all frames."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.reduction import reduce_frames
from irpipe.engine.registry import stage
from irpipe.imaging.centreline import Layout, centreline_places, middles
from irpipe.imaging.pixels import pixel_noise
from irpipe.settings.exchanger import Coil, Tube
from irpipe.settings.rois import TubePath
from irpipe.stages.camera._regions import placed_regions, with_regions

if TYPE_CHECKING:
    from irpipe.imaging.sampler import FrameReader, Readings


@stage(
    "centreline",
    needs=("temperature_C", "reference_C", "roi_x"),
    gives=("frame_surface_C", "frame_centreline_C", "frame_quality", "camera_noise_K"),
)
def centreline(data: xr.Dataset, job: Job, *, follow: bool = True) -> xr.Dataset:
    """Each set, the whole centreline and each region, in every frame that can be trusted.

    Without ``follow`` the pixels are taken literally, as regions and ROIs listed by row and column
    always are. `tracking.follow` in session.yaml overrides that for the ROIs.
    """
    # These bring in OpenCV and scipy, which the pipelines without a camera never need.
    from irpipe.imaging.sampler import FrameReader, Readings
    from irpipe.stages.camera._frame_quality import Quality, screen_frames

    layout: Layout | None = job.handed_on.get(Layout)
    regions = placed_regions(data, job)
    noise_K = pixel_noise(data["reference_C"].values)
    reader = frame_reader(data, job, layout, follow, noise_K) if layout else FrameReader()
    reader = replace(reader, regions=regions)

    arrays, problems = reduce_frames(data, job, reader)
    readings = Readings(*arrays)
    data = data.rename_dims(time="frame").drop_indexes("time").rename_vars(time="frame_time_s")
    quality, moved = screen_frames(data, job, reader, readings, problems, noise_K)

    codes = labelled("frame", quality, "1", "What was wrong with the frame")
    codes.attrs["flag_values"] = np.array(list(Quality), dtype=quality.dtype)
    codes.attrs["flag_meanings"] = " ".join(code.name.lower() for code in Quality)
    if layout:
        data = _with_sets(data, job, layout, readings)
    data = data.assign(
        frame_quality=codes,
        offset_x_px=labelled("frame", moved[0], "px", "Movement of the tube to the right"),
        offset_y_px=labelled("frame", moved[1], "px", "Movement of the tube downwards"),
        offset_turn_deg=labelled("frame", moved[2], "degree", "Clockwise turn of the tube"),
        camera_noise_K=scalar(noise_K, "K", "Noise of one pixel in one frame"),
    )
    if not regions:
        return data
    readings.regions[np.isin(quality, [Quality.UNREADABLE, Quality.FROZEN])] = np.nan
    if np.isin(quality, [Quality.OBSTRUCTED, Quality.LOST]).any():
        job.warn("Regions are read in obstructed and lost frames too: check them at those times.")
    return with_regions(data, job, regions, readings.regions)


def frame_reader(
    data: xr.Dataset, job: Job, layout: Layout, follow: bool, noise_K: float
) -> "FrameReader":
    """How the layout is read in each frame. The viewer shares it, to show a run's own numbers."""
    from irpipe.imaging.sampler import following_reader, literal_reader

    asked, rois = job.settings.tracking.follow, job.settings.rois
    sample, indices = data["reference_C"].values, data["reference_index"].values
    if follow and layout.literal is None if asked is None else asked:
        anchor = int(np.abs(indices - layout.frame_index).argmin())
        return following_reader(layout, sample, anchor, noise_K)
    as_given = isinstance(rois, TubePath) and not rois.snap
    return literal_reader(layout, sample[-1], None if as_given else noise_K)


def _with_sets(data: xr.Dataset, job: Job, layout: Layout, readings: "Readings") -> xr.Dataset:
    position = middles(layout.sets, layout.positions_per_set)
    places = centreline_places(layout).mean(axis=0)
    data = data.assign_coords(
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
    if set_mm := _set_length_mm(job, layout):
        along = labelled("position", position * set_mm, "mm", "Distance from the inlet end")
        data = data.assign(position_mm=along)
    return data


def _set_length_mm(job: Job, layout: Layout) -> float | None:
    """None unless the layout's sets are those of an exchanger whose length is known."""
    exchanger = job.settings.exchanger
    if not isinstance(exchanger, Coil | Tube) or exchanger.sets != layout.sets:
        return None
    if isinstance(exchanger, Coil):
        return exchanger.pitch_mm
    return exchanger.length_mm and exchanger.length_mm / exchanger.sets

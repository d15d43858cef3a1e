"""The `centreline` stage: the one pass over all frames."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.reduction import reduce_frames
from irpipe.engine.registry import stage
from irpipe.imaging.paths.layout import Layout
from irpipe.imaging.quality.freeze import pixel_noise
from irpipe.imaging.sampling.centreline import POSITIONS_PER_SET, middles


@stage(
    "centreline",
    needs=("temperature_C", "reference_C", "roi_x"),
    gives=("frame_surface_C", "frame_centreline_C", "frame_quality", "camera_noise_K"),
)
def centreline(data: xr.Dataset, job: Job, *, follow: bool = True) -> xr.Dataset:
    """Each set's temperature and the whole centreline, in every frame that can be trusted.

    Without ``follow`` the pixels are taken literally, as ROIs listed by row and column always
    are. `tracking.follow` in session.yaml overrides both.
    """
    # These bring in OpenCV and scipy, which the pipelines without a camera never need.
    from irpipe.imaging.sampling.frame_pass import Readings, following_reader, literal_reader
    from irpipe.stages.camera._frame_quality import Quality, screen_frames

    layout: Layout = job.handed_on[Layout]
    asked = job.settings.tracking.follow
    follow = follow and layout.literal is None if asked is None else asked
    sample, indices = data["reference_C"].values, data["reference_index"].values
    noise_K = pixel_noise(sample)
    if follow:
        anchor = int(np.abs(indices - layout.frame_index).argmin())
        reader = following_reader(layout, sample, anchor, noise_K)
    else:
        reader = literal_reader(layout, sample[-1])

    chunks, problems = reduce_frames(data, job, reader)
    readings = Readings.joined(chunks)
    del chunks
    data = data.rename_dims(time="frame").drop_indexes("time").rename_vars(time="frame_time_s")
    quality, moved = screen_frames(data, job, reader, readings, problems, noise_K)

    codes = labelled("frame", quality, "1", "What was wrong with the frame")
    codes.attrs["flag_values"] = np.array(list(Quality), dtype=quality.dtype)
    codes.attrs["flag_meanings"] = " ".join(code.name.lower() for code in Quality)
    position = middles(layout.sets, POSITIONS_PER_SET)
    return data.assign_coords(
        position=labelled("position", position, "1", "Sets from the inlet end")
    ).assign(
        frame_surface_C=labelled(
            ("frame", "coil_set"), readings.surface, "degC", "Surface temperature in each frame"
        ),
        frame_centreline_C=labelled(
            ("frame", "position"), readings.centreline, "degC", "Centreline in each frame"
        ),
        frame_quality=codes,
        offset_x_px=labelled("frame", moved[0], "px", "Movement of the coil to the right"),
        offset_y_px=labelled("frame", moved[1], "px", "Movement of the coil downwards"),
        offset_turn_deg=labelled("frame", moved[2], "degree", "Clockwise turn of the coil"),
        camera_noise_K=scalar(noise_K, "K", "Noise of one pixel in one frame"),
    )

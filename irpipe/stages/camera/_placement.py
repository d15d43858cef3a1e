"""A centreline as plain labelled arrays, and back, so that it passes between stages in the data."""

from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.labels import working
from irpipe.engine.job import Job
from irpipe.imaging.centreline import Centreline, Marks, as_places, as_points
from irpipe.imaging.scale import Plane, fit_plane
from irpipe.settings import Settings
from irpipe.settings.exchanger import Coil, Tube

# For the `may_use` of a stage that calls `placed_centreline`.
PLACEMENT = "placement_*"
# Each field's dimensions and unit. They are its own, so that choosing some of the sets or the
# positions leaves the centreline whole. Those that end in "xy" are places.
_FIELDS: dict[str, tuple[tuple[str, ...], str]] = {
    "nodes": (("node", "xy"), "px"),
    "angles": (("node",), "rad"),
    "half_widths": (("boundary",), "px"),
    "turns": (("turn",), "1"),
    "strip": (("line", "position", "xy"), "px"),
    "outlines": (("set", "corner", "xy"), "px"),
    "listed": (("run", "pixel", "xy"), "px"),
    "body": (("body_corner", "xy"), "px"),
    "marks": (("mark", "way", "end"), "1"),
    "length_mm": ((), "mm"),
    **dict.fromkeys(("blur_px", "clear_px", "reach_px"), ((), "px")),
    **dict.fromkeys(("frame_index", "tubes_per_set"), ((), "1")),
    **dict.fromkeys(("marks_known", "crested", "as_drawn", "is_coil"), ((), "1")),
}


def with_centreline(data: xr.Dataset, line: Centreline) -> xr.Dataset:
    fields = vars(line) | {"marks": np.reshape(line.marks or (), (-1, 2, 2))}
    variables = {
        f"placement_{name}": working(
            tuple(f"placement_{dim}" for dim in dims),
            as_points(fields[name]) if "xy" in dims else fields[name],
            unit,
            f"Centreline's {name}",
        )
        for name, (dims, unit) in _FIELDS.items()
    }
    return data.assign(variables)


def placed_centreline(data: xr.Dataset) -> Centreline | None:
    """What `register` placed. None in a session that has regions alone."""
    if "placement_nodes" not in data:
        return None
    fields: dict[str, Any] = {}
    for name, (dims, _) in _FIELDS.items():
        values = data[f"placement_{name}"].values
        fields[name] = as_places(values) if "xy" in dims else values if dims else values.item()
    marks = [Marks(*map(tuple, box)) for box in fields.pop("marks").tolist()]
    return Centreline(**fields, marks=marks[0] if marks else None)


def has_regions_alone(settings: Settings) -> bool:
    """Whether session.yaml names regions, and says nothing of a tube."""
    of_a_tube = {"rois", "registration", "exchanger"} & settings.model_fields_set
    return not of_a_tube and bool(settings.regions)


def session_plane(job: Job, shape: tuple[int, ...]) -> Plane | None:
    """The view that the session's marks give. Refuses marks that give none."""
    if job.settings.scale is None:
        return None
    marks, (height, width) = job.settings.scale.points, shape
    for number, (x, y, *_) in enumerate(marks, 1):
        if not (-0.5 <= x <= width - 0.5 and -0.5 <= y <= height - 0.5):
            raise job.refusal(
                f"scale.points, mark {number} [{x:g}, {y:g}] is outside the picture of {width} by "
                f"{height} pixels. Write each mark's x and y in pixels first, and then those in mm."
            )
    try:
        return fit_plane(marks, shape)
    except ValueError as error:
        raise job.refusal(f"scale.points: {error}") from None


def stated_length_mm(settings: Settings, sets: int) -> float:
    """NaN unless the sets are those of an exchanger whose length is given."""
    exchanger = settings.exchanger
    if not isinstance(exchanger, Coil | Tube) or exchanger.sets != sets:
        return np.nan
    length_mm = exchanger.pitch_mm * sets if isinstance(exchanger, Coil) else exchanger.length_mm
    return length_mm or np.nan


def tube_length_mm(settings: Settings, line: Centreline) -> float:
    """The stated length, or else the measured one, or NaN."""
    stated_mm = stated_length_mm(settings, line.sets)
    return line.length_mm if np.isnan(stated_mm) else stated_mm

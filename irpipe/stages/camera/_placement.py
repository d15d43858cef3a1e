"""A centreline as plain labelled arrays, and back, so that it passes between stages in the data."""

from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.labels import working
from irpipe.imaging.centreline import Centreline, Marks, as_places, as_points
from irpipe.settings import Settings

# For the `may_use` of a stage that calls `placed_centreline`.
PLACEMENT = "placement_*"
# Each field's dimensions and unit. They are its own, so that choosing some of the sets or the
# positions leaves the centreline whole. Those that end in "xy" are places.
_FIELDS: dict[str, tuple[tuple[str, ...], str]] = {
    "nodes": (("node", "xy"), "px"),
    "angles": (("node",), "rad"),
    "half_widths": (("boundary",), "px"),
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

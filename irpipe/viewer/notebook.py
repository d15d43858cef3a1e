"""A slider through a cube's frames, for notebooks."""

from typing import Any

import numpy as np
import xarray as xr

from irpipe.errors import InputError
from irpipe.report.colours import value_range
from irpipe.viewer.painting import Scale, paint, png_bytes

_UNITS = {"degC": "°C", "1": ""}


def slider(
    cube: xr.DataArray, *, limits: tuple[float, float] | None = None, palette: str = "inferno"
) -> Any:
    """A cube's picture in a notebook, with a slider and a play button. Frames are read on demand.

    Parameters
    ----------
    cube
        (time, y, x), lazy or not: from `irpipe.open_frames`, or worked out from one.
    limits
        The ends of the colour bar, in the cube's unit. By default they span the first, the
        middle and the last frame.
    palette
        "inferno", "viridis", "grey" or "blue-red".

    Returns
    -------
    ipywidgets.VBox
        It shows itself as the last line of a cell, while the kernel runs.

    Raises
    ------
    InputError
        If the cube is not a stack of pictures.
    ImportError
        Without ipywidgets, which comes with ``irpipe[notebooks]``.

    Examples
    --------
    >>> irpipe.slider(irpipe.open_frames("irpipe-demo/frames", rate_hz=6))  # doctest: +SKIP
    """
    try:
        import ipywidgets as widgets
    except ImportError as error:
        raise ImportError("irpipe.slider needs ipywidgets: pip install ipywidgets") from error
    if not isinstance(cube, xr.DataArray) or cube.ndim != 3 or not cube.size:
        raise InputError("slider needs a DataArray (time, y, x), such as irpipe.open_frames gives.")
    if {"y", "x"} <= set(cube.dims):
        cube = cube.transpose(..., "y", "x")
    count, steps = len(cube), cube[cube.dims[0]]
    low, high = limits or value_range(cube[sorted({0, count // 2, count - 1})].values)
    unit = cube.attrs.get("units", "")
    scale = Scale(low, high, palette, _UNITS.get(unit, unit))
    image = widgets.Image(format="png", layout={"max_width": "740px"})

    def show(index: int) -> None:
        caption = f"index {index}"
        if steps.attrs.get("units") == "s":
            caption = f"{steps.values[index]:,.2f} s   ·   {caption}"
        values = np.asarray(cube[index], np.float32)
        image.value = png_bytes(paint(values, scale, caption, least_px=560))

    show(0)
    place = widgets.IntSlider(max=count - 1, layout={"width": "560px"})
    place.observe(lambda change: show(change["new"]), "value")
    play = widgets.Play(max=count - 1, interval=200)
    widgets.jslink((play, "value"), (place, "value"))
    return widgets.VBox([image, widgets.HBox([play, place])])

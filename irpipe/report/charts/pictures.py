"""Stored frames, with the ROIs, regions and flaws drawn on them. Places are x + iy, in pixels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe.report.chart import Map, Outline
from irpipe.report.charts.camera import TEMPERATURE, flaw_reaches, is_path, nearest
from irpipe.report.colours import value_range

# They show at both ends of the inferno ramp.
_ROI, _REGION, _FLAW = "#00b8ff", "#a8b2bd", "#00c840"
# A label's distance from its outline and the room that it takes, in widths of the picture.
_CLEARANCE, _LABEL_ROOM = 0.025, 0.04
# A flaw's outline keeps this far from the centreline, so as not to hide it.
_FLAW_HALF_WIDTH_PX = 7
_CLOSE_UP_MARGIN_PX = 30


def thermogram(results: xr.Dataset, time_s: float | None = None) -> Map | None:
    """The stored frame nearest to ``time_s``, by default the last, with ROIs, regions and flaws."""
    if "reference_C" not in results:
        return None
    which = nearest(results["reference_time_s"].values, time_s)
    return _thermogram(results, which, _colour_range(results))


def thermograms(results: xr.Dataset) -> list[Map]:
    """One of each stored frame. Their common colours are worked out once."""
    colours = _colour_range(results)
    return [_thermogram(results, which, colours) for which in range(results.sizes["reference"])]


def _thermogram(results: xr.Dataset, which: int, colour_range: tuple[float, float]) -> Map:
    picture = results["reference_C"].values[which]
    height, width = picture.shape
    outlines, caption = _regions(results, width), ""
    if "roi_x" in results:
        outlines = _of_the_tube(results, which, width) + outlines
        caption = (
            "ROIs are numbered from the inlet. The colours span their temperatures and the "
            "backdrop's."
        )
    return Map(
        "Thermogram and ROIs" if "roi_x" in results else "Thermogram and regions",
        "x (px)",
        "y (px)",
        TEMPERATURE,
        np.arange(width),
        np.arange(height),
        picture,
        caption,
        photograph=True,
        outlines=outlines,
        colour_range=colour_range,
    )


def close_up(results: xr.Dataset, time_s: float | None = None) -> Map | None:
    """The strip that is read along a path, and its flaws. By default, at its clearest."""
    if time_s is None and "profile_time_s" in results:
        time_s = results["profile_time_s"].item()
    if not is_path(results) or (whole := thermogram(results, time_s)) is None:
        return None
    which = nearest(results["reference_time_s"].values, time_s)
    strip = _motion(results, which)(_places(results, "roi")).ravel()
    columns, rows = (
        slice(max(int(at.min()) - _CLOSE_UP_MARGIN_PX, 0), int(at.max()) + _CLOSE_UP_MARGIN_PX + 1)
        for at in (strip.real, strip.imag)
    )
    picture = np.asarray(whole.values)[rows, columns]
    if not picture.size:
        return None
    # The picture is shown larger, so its labels take less of it.
    outlines = _of_the_tube(results, which, max(picture.shape) / 2)
    return replace(
        whole,
        title="The strip that is read",
        x=np.asarray(whole.x)[columns],
        y=np.asarray(whole.y)[rows],
        values=picture,
        caption="It should lie on the pipe all the way. Its sets are numbered from the inlet.",
        outlines=outlines,
        colour_range=_pipe_range(np.asarray(whole.values), strip),
    )


def _of_the_tube(results: xr.Dataset, reference: int, width_px: float) -> list[Outline]:
    """The flaws and sets in the pose of a stored frame, less the labels that would collide."""
    moved, clearance = _motion(results, reference), _CLEARANCE * width_px
    sets, numbers = moved(_places(results, "roi")), results.variables["coil_set"].values
    on_path = is_path(results)
    centres = sets.mean(axis=1)
    shapes = []
    for number, covered in enumerate(flaw_reaches(results), 1):
        line = moved(_places(results, "centreline"))
        side = _FLAW_HALF_WIDTH_PX * 1j * np.exp(1j * np.angle(np.gradient(line)))
        corners = np.append((line - side)[covered], (line + side)[covered][::-1])
        shapes.append((f"F{number}", corners, _outermost(corners, clearance, centres), _FLAW))
    for index, corners in enumerate(sets):
        # A coil's sets are short, and their numbers only fit on alternate sides.
        place = _beside(corners, clearance)[index % 2]
        if on_path:
            place = _outermost(corners, 1.5 * clearance, centres)
        shapes.append((str(numbers[index]), corners, place, _ROI))
    outlines, taken = [], np.empty(0, complex)
    for label, corners, place, colour in shapes:
        fits = (np.abs(taken - place) > _LABEL_ROOM * width_px).all()
        taken = np.append(taken, place) if fits else taken
        outlines.append(_outline(label if fits else "", corners, place, colour))
    return outlines[::-1]


def _beside(corners: np.ndarray, clearance: float) -> np.ndarray:
    """A place beyond the middle of each side of a polygon that runs up one and back the other."""
    sides = corners.reshape(2, -1)
    middles = (sides[:, (sides.shape[1] - 1) // 2] + sides[:, sides.shape[1] // 2]) / 2
    return middles + clearance * np.exp(1j * np.angle(middles - middles[::-1]))


def _outermost(corners: np.ndarray, clearance: float, centres: np.ndarray) -> complex:
    """Beside it, away from the middle of the tube. Of a straight tube, always on one side."""
    places = _beside(corners, clearance)
    distances = np.abs(places - centres.mean())
    return complex(places[int(distances[1] > distances[0] + 1)])


def _regions(results: xr.Dataset, width_px: int) -> list[Outline]:
    if "region_x" not in results:
        return []
    outlines, clearance = [], _CLEARANCE * width_px
    size = np.array(results["reference_C"].shape[:0:-1]) - 0.5
    for name, corners in zip(results["region"].values, _places(results, "region"), strict=True):
        x, y = np.clip(corners.real, -0.5, size[0]), np.clip(corners.imag, -0.5, size[1])
        row = y.min() - clearance if y.min() > 2 * clearance else y.max() + clearance
        outlines.append(Outline(str(name), x, y, ((x.min() + x.max()) / 2, row), _REGION))
    return outlines


def _outline(label: str, corners: np.ndarray, place: complex, colour: str) -> Outline:
    return Outline(label, corners.real, corners.imag, (place.real, place.imag), colour)


def _places(results: xr.Dataset, name: str) -> np.ndarray:
    return results.variables[f"{name}_x"].values + 1j * results.variables[f"{name}_y"].values


def _motion(results: xr.Dataset, reference: int) -> Callable[[np.ndarray], np.ndarray]:
    """From the pose of the ROIs to that of a stored frame."""
    if "offset_x_px" not in results:
        return np.asarray
    frame = int(results["reference_index"].values[reference])
    x, y, turn = (
        np.nan_to_num(results.variables[f"offset_{name}"].values[frame])
        for name in ("x_px", "y_px", "turn_deg")
    )
    centre = _places(results, "roi").mean()
    return lambda places: centre + (places - centre) * np.exp(1j * np.radians(turn)) + x + 1j * y


def _colour_range(results: xr.Dataset) -> tuple[float, float]:
    """The ROIs' temperatures and the backdrop's, which a kettle in view must not wash out."""
    pictures = results["reference_C"].values
    if "frame_surface_C" not in results:
        return value_range(pictures)
    backdrop = value_range(pictures, tail_percent=25)
    surface = value_range(results["frame_surface_C"].values)
    low, high = min(backdrop[0], surface[0]), max(backdrop[1], surface[1])
    return low - 0.08 * (high - low), high + 0.08 * (high - low)


def _pipe_range(picture: np.ndarray, strip: np.ndarray) -> tuple[float, float]:
    """The temperatures on the strip and close beside it, so that the pipe shows in its plate."""
    near = strip[:, None] + _FLAW_HALF_WIDTH_PX * np.array([0, 1, -1, 1j, -1j])
    at = np.rint([near.imag, near.real]).astype(int)
    return value_range(picture.take(np.ravel_multi_index(tuple(at), picture.shape, "clip")), 2)

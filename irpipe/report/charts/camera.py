"""Charts of what the camera saw. Each is None where the results do not have its variables."""

import numpy as np
import xarray as xr

from irpipe.report.chart import Chart, Map, Series
from irpipe.report.colours import value_range

TIME = "Time (s)"
TEMPERATURE = "Temperature (°C)"
_POSITION = "Distance from inlet (coil sets)"


def thermogram(results: xr.Dataset, time_s: float | None = None) -> Map | None:
    """The stored frame nearest to ``time_s``, by default the last, with the numbered ROIs."""
    if "reference_C" not in results:
        return None
    pictures = results["reference_C"].values
    which = _nearest(results["reference_time_s"].values, time_s)
    corners = _moved_corners(results, which)
    return Map(
        "Thermogram and ROIs",
        "x (px)",
        "y (px)",
        TEMPERATURE,
        np.arange(pictures.shape[2]),
        np.arange(pictures.shape[1]),
        pictures[which],
        "ROIs are numbered from the inlet. The colours span their temperatures and the backdrop's.",
        photograph=True,
        outlines=[
            (str(number), outline.real, outline.imag)
            for number, outline in zip(results["coil_set"].values, corners, strict=True)
        ],
        colour_range=_colour_range(results),
    )


def profiles(results: xr.Dataset, time_s: float | None = None) -> Chart | None:
    """Surface and water along the coil at the row nearest to ``time_s``, by default the last."""
    if "surface_C" not in results:
        return None
    row = _nearest(results["time"].values, time_s)
    now = {name: v.values[row] for name, v in results.variables.items() if v.dims[:1] == ("time",)}
    centres = results["coil_set"].values - 0.5
    series = [Series("Surface of each set", centres, now["surface_C"], "points", colour=1)]
    if "centreline_C" in now:
        label = "Centreline" + (", uncalibrated" if "uncalibrated_surface_C" in now else "")
        series.insert(0, Series(label, results["position"].values, now["centreline_C"], colour=4))
    if "water_C" in now:
        spread = now.get("water_uncertainty_K")
        series.append(Series("Water", centres, now["water_C"], spread=spread, colour=0))
    if "linear_water_C" in now and results.attrs["pipeline"] != "published":
        series.append(Series("Water, linear", centres, now["linear_water_C"], "dashed", colour=6))
    return Chart("Profiles along the coil", _POSITION, TEMPERATURE, series)


def centreline_map(results: xr.Dataset) -> Map | None:
    """The centreline's temperature by position and time."""
    if "centreline_C" not in results:
        return None
    return Map(
        "The centreline over time",
        TIME,
        _POSITION,
        TEMPERATURE,
        results["time"].values,
        results["position"].values,
        results["centreline_C"].transpose("position", "time").values,
        "Hatching is where nothing could be measured.",
    )


def surface_history(results: xr.Dataset) -> Chart | None:
    """Each set's surface temperature over time."""
    if "surface_C" not in results:
        return None
    numbers, surface = results["coil_set"].values, results["surface_C"].values
    # The colours run in order, so a few names are key enough for many sets.
    named = set(np.linspace(0, len(numbers) - 1, 7).round().astype(int))
    series = [
        Series(f"Set {number}" if place in named else "", results["time"].values, surface[:, place])
        for place, number in enumerate(numbers)
    ]
    return Chart("Surface of each set", TIME, TEMPERATURE, series)


def movement(results: xr.Dataset) -> Chart | None:
    """How far the coil moved in the picture. None if it never did."""
    if "offset_x_px" not in results:
        return None
    offsets = {axis: results[f"offset_{axis}_px"].values for axis in "xy"}
    if not any((np.abs(offset) > 0).any() for offset in offsets.values()):
        return None
    series = [Series(axis, results["frame_time_s"].values, offsets[axis]) for axis in offsets]
    return Chart("Movement that was followed", TIME, "Offset (px)", series)


def _nearest(times: np.ndarray, time_s: float | None) -> int:
    return len(times) - 1 if time_s is None else int(np.abs(times - time_s).argmin())


def _colour_range(results: xr.Dataset) -> tuple[float, float]:
    """The ROIs' temperatures and the backdrop's, which a kettle in view must not wash out."""
    pictures = results["reference_C"].values
    if "frame_surface_C" not in results:
        return value_range(pictures)
    backdrop = value_range(pictures, tail_percent=25)
    surface = value_range(results["frame_surface_C"].values)
    low, high = min(backdrop[0], surface[0]), max(backdrop[1], surface[1])
    return low - 0.08 * (high - low), high + 0.08 * (high - low)


def _moved_corners(results: xr.Dataset, reference: int) -> np.ndarray:
    """The ROIs' corners in a stored frame, as x + iy."""
    corners = results["roi_x"].values + 1j * results["roi_y"].values
    if "offset_x_px" not in results:
        return corners
    frame = int(results["reference_index"].values[reference])
    x, y, turn = (
        np.nan_to_num(results.variables[f"offset_{name}"].values[frame])
        for name in ("x_px", "y_px", "turn_deg")
    )
    centre = corners.mean()
    return centre + (corners - centre) * np.exp(1j * np.radians(turn)) + x + 1j * y

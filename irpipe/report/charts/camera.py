"""Charts of what the camera saw. Each is None where the results do not have its variables."""

import json

import numpy as np
import xarray as xr

from irpipe._common.arrays import Mask
from irpipe.report.chart import Chart, Map, Series, Table

TIME = "Time (s)"
TEMPERATURE = "Temperature (°C)"
# More bands than this would hide each other.
_MOST_BANDS = 4


def profiles(results: xr.Dataset, time_s: float | None = None) -> Chart | None:
    """Surface and fluid along the tube at the row nearest to ``time_s``, by default the last."""
    if "surface_C" not in results:
        return None
    row = nearest(results["time"].values, time_s)
    now = {name: v.values[row] for name, v in results.variables.items() if v.dims[:1] == ("time",)}
    axis, per_set = _distance_axis(results)
    centres = (results["coil_set"].values - 0.5) * per_set
    series = [Series("Surface of each set", centres, now["surface_C"], "points", colour=1)]
    if "centreline_C" in now:
        # The offsets that are taken at rest belong to the sets.
        raw = "uncalibrated_surface_C" in now and results.get("calibration", "rest") == "rest"
        label = "Centreline, uncalibrated" if raw else "Centreline"
        along = results["position"].values * per_set
        series.insert(0, Series(label, along, now["centreline_C"], colour=4))
    # The fluid's temperature is that with which it leaves a set.
    ends = results["coil_set"].values * per_set
    if "water_C" in now:
        spread = now.get("water_uncertainty_K")
        series.append(Series("Fluid", ends, now["water_C"], spread=spread, colour=0))
    if "linear_water_C" in now and results.attrs["pipeline"] != "published":
        linear = now["linear_water_C"]
        series.append(Series("Fluid, linear", ends, linear, "dashed", colour=6))
    title = f"Profiles along the {'tube' if _is_tube(results) else 'coil'}"
    return Chart(title, axis, TEMPERATURE, series)


def flaw_profile(results: xr.Dataset) -> Chart | None:
    """The centreline as it was searched for flaws, with its trend and those that were found."""
    if "flaws_found" not in results:
        return None
    axis, per_set = _distance_axis(results)
    along, profile = results["position"].values, results["profile_C"].values
    series = [
        Series("Centreline", along * per_set, profile, colour=0),
        Series("Trend", along * per_set, results["profile_trend_C"].values, "dashed", colour=6),
    ]
    if flaws := flaw_reaches(results):
        flawed = np.where(np.any(flaws, axis=0), profile, np.nan)
        series.append(Series("Flaw", along * per_set, flawed, "points", colour=1))
    caption = f"The mean of the times that are like {results['profile_time_s'].item():.0f} s."
    several = results.sizes["time"] > 1
    return Chart("The search for flaws", axis, TEMPERATURE, series, caption if several else "")


def flaw_reaches(results: xr.Dataset) -> list[Mask]:
    """For each flaw, the positions of the centreline that it covers."""
    if not results.sizes.get("flaw"):
        return []
    line = results["centreline_x"].values + 1j * results["centreline_y"].values
    along_px = np.append(0, np.cumsum(np.abs(np.diff(line))))
    middles_px = np.interp(results["flaw_position"].values, results["position"].values, along_px)
    distances = np.abs(along_px - middles_px[:, None])
    # At least the two nearest, where the positions are far apart.
    reach_px = np.maximum(results["flaw_length_px"].values / 2, np.sort(distances)[:, 1])
    return list(distances <= reach_px[:, None])


def flaw_table(results: xr.Dataset) -> list[Table]:
    if not results.sizes.get("flaw"):
        return []
    names = ("number", "x_px", "y_px", "position_mm", "length_mm", "length_px", "depth_K")
    header = ("Flaw", "x (px)", "y (px)", "From inlet (mm)", "Length (mm)", "Length (px)")
    rows = [
        (f"F{number}", *np.round(sizes), f"{depth_K:.2f} K {sense}", may_be)
        for number, *sizes, depth_K, sense, may_be in zip(
            *(results[f"flaw_{name}"].values for name in (*names, "sense", "may_be")), strict=True
        )
    ]
    return [Table("Flaws", (*header, "Depth", "May be"), rows)]


def region_history(results: xr.Dataset) -> Chart | None:
    """Each region's mean temperature over time."""
    if "region_mean_C" not in results:
        return None
    banded = results.sizes["region"] <= _MOST_BANDS
    means, spreads = results["region_mean_C"].values.T, results["region_std_K"].values.T
    series = [
        Series(str(name), results["time"].values, mean, spread=spread if banded else None)
        for name, mean, spread in zip(results["region"].values, means, spreads, strict=True)
    ]
    caption = "A band is the standard deviation of the region's pixels." if banded else ""
    return Chart("Mean of each region", TIME, TEMPERATURE, series, caption)


def region_table(results: xr.Dataset) -> list[Table]:
    if "region_mean_C" not in results:
        return []
    # The last row with a reading.
    row = np.isfinite(results["region_mean_C"].values).any(axis=1).cumsum().argmax()
    last = results.isel(time=row)
    names = ("pixels", "mean_C", "min_C", "max_C", "std_K")
    columns = (last[name].values.tolist() for name in ("region", *(f"region_{n}" for n in names)))
    header = ("Region", "Pixels", "Mean (°C)", "Least (°C)", "Greatest (°C)", "Spread (K)")
    rows = list(zip(*columns, strict=True))
    title = f"Regions at {last['time'].item():.1f} s"
    return [Table(title, header, rows, "regions.csv has every time.")]


def centreline_map(results: xr.Dataset) -> Map | None:
    """The centreline's temperature by position and time."""
    if "centreline_C" not in results:
        return None
    axis, per_set = _distance_axis(results)
    return Map(
        "The centreline over time",
        TIME,
        axis,
        TEMPERATURE,
        results["time"].values,
        results["position"].values * per_set,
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
    """How far the tube moved in the picture. None if it never did."""
    if "offset_x_px" not in results:
        return None
    offsets = {axis: results[f"offset_{axis}_px"].values for axis in "xy"}
    if not any((np.abs(offset) > 0).any() for offset in offsets.values()):
        return None
    series = [Series(axis, results["frame_time_s"].values, offsets[axis]) for axis in offsets]
    return Chart("Movement that was followed", TIME, "Offset (px)", series)


def nearest(times: np.ndarray, time_s: float | None) -> int:
    """The index of the time nearest to ``time_s``, or of the last."""
    return len(times) - 1 if time_s is None else int(np.abs(times - time_s).argmin())


def is_path(results: xr.Dataset) -> bool:
    """Whether the ROIs are a strip along a path. A coil's and listed ones have four corners."""
    return results.sizes.get("corner", 0) > 4


def _is_tube(results: xr.Dataset) -> bool:
    exchanger = json.loads(results.attrs.get("settings", "{}")).get("exchanger")
    return exchanger.get("kind") == "tube" if isinstance(exchanger, dict) else is_path(results)


def _distance_axis(results: xr.Dataset) -> tuple[str, float]:
    """Its label, and a set's length on it."""
    if not _is_tube(results):
        return "Distance from inlet (coil sets)", 1.0
    if "position_mm" not in results:
        return "Distance from inlet (sets)", 1.0
    return "Distance from inlet (mm)", float(results["position_mm"][0] / results["position"][0])

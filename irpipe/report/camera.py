"""Charts of what the camera saw, and stored frames with the ROIs, regions and flaws on them.

Each is None where the results do not have its variables. Places are x + iy, in pixels.
"""

import json
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Mask
from irpipe.report.chart import Chart, Map, Outline, Series, Table, value_range

TIME = "Time (s)"
TEMPERATURE = "Temperature (°C)"
# More bands than this would hide each other.
_MOST_BANDS = 4
# They show at both ends of the inferno ramp.
ROI, _REGION, _FLAW = "#00b8ff", "#a8b2bd", "#00c840"
_STRETCH, _MARK = "#ff5ce1", "#ffffff"
# Each kind of stretch in words, and its colour in a chart.
_STRETCHES = {"hidden": ("hidden", 3), "insulated": ("insulated", 2), "finish": ("refinished", 5)}
# A label's distance from its outline and the room that it takes, in widths of the picture.
_CLEARANCE, _LABEL_ROOM = 0.025, 0.04
# A flaw's outline keeps this far from the centreline, so as not to hide it.
_FLAW_HALF_WIDTH_PX = 7
_CLOSE_UP_MARGIN_PX = 30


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
        series[1:1] = _stretch_series(results, along, now["centreline_C"])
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
    if "profile_C" not in results:
        return None
    axis, per_set = _distance_axis(results)
    along, profile = results["position"].values, results["profile_C"].values
    series = [
        Series("Centreline", along * per_set, profile, colour=0),
        Series("Trend", along * per_set, results["profile_trend_C"].values, "dashed", colour=6),
    ]
    if flaws := _flaw_reaches(results):
        flawed = np.where(np.any(flaws, axis=0), profile, np.nan)
        series.append(Series("Flaw", along * per_set, flawed, "points", colour=1))
    series += _stretch_series(results, along * per_set, profile)
    caption = f"The mean of the times that are like {results['profile_time_s'].item():.0f} s."
    several = results.sizes["time"] > 1
    return Chart("The search for flaws", axis, TEMPERATURE, series, caption if several else "")


def _flaw_reaches(results: xr.Dataset) -> list[Mask]:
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


def _stretch_reaches(results: xr.Dataset) -> list[tuple[str, Mask]]:
    """For each declared stretch, its kind and the positions of the centreline that it covers."""
    if "stretch_kind" not in results:
        return []
    along = results["position"].values
    kinds, starts, ends = (results[f"stretch_{name}"].values for name in ("kind", "start", "end"))
    reaches = (along > starts[:, None]) & (along < ends[:, None])
    return [(str(kind), reach) for kind, reach in zip(kinds, reaches, strict=True) if reach.any()]


def _stretch_series(results: xr.Dataset, along: np.ndarray, line_C: np.ndarray) -> list[Series]:
    """The parts of a profile that are in declared stretches, to be drawn over it."""
    reaches = _stretch_reaches(results)
    return [
        Series(words.capitalize(), along, np.where(np.any(own, 0), line_C, np.nan), colour=colour)
        for kind, (words, colour) in _STRETCHES.items()
        if (own := [reach for each, reach in reaches if each == kind])
    ]


def stretch_table(results: xr.Dataset) -> Table | None:
    if "stretch_kind" not in results:
        return None
    axis, per_set = _distance_axis(results)
    unit, digits = axis[axis.index("(") :], 2 if per_set == 1 else 0
    columns = (results[f"stretch_{name}"].values for name in ("region", "kind", "start", "end"))
    rows = [
        (name, _STRETCHES[kind][0], round(start * per_set, digits), round(end * per_set, digits))
        for name, kind, start, end in zip(*columns, strict=True)
    ]
    caption = "They are not searched for flaws. A hidden stretch is bridged from its two sides."
    header = ("Region", "The tube is", f"From {unit}", f"To {unit}")
    return Table("Declared stretches", header, rows, caption)


def flaw_table(results: xr.Dataset) -> Table | None:
    if not results.sizes.get("flaw"):
        return None
    names = ("number", "x_px", "y_px", "position_mm", "length_mm", "length_px", "depth_K")
    header = ("Flaw", "x (px)", "y (px)", "From inlet (mm)", "Length (mm)", "Length (px)")
    columns = [results[f"flaw_{name}"].values for name in (*names, "sense", "may_be")]
    # The results of earlier releases have no grades.
    grades = results["flaw_grade"].values if "flaw_grade" in results else [""] * len(columns[0])
    rows = [
        (f"F{number}", *np.round(sizes), f"{depth_K:.2f} K {sense}", grade, may_be)
        for number, *sizes, depth_K, sense, may_be, grade in zip(*columns, grades, strict=True)
    ]
    return Table("Flaws", (*header, "Depth", "Grade", "May be"), rows)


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


def region_table(results: xr.Dataset) -> Table | None:
    if "region_mean_C" not in results:
        return None
    # The last row with a reading.
    row = np.isfinite(results["region_mean_C"].values).any(axis=1).cumsum().argmax()
    last = results.isel(time=row)
    names = ("pixels", "mean_C", "min_C", "max_C", "std_K")
    columns = (last[name].values.tolist() for name in ("region", *(f"region_{n}" for n in names)))
    header: tuple[str, ...]
    header = ("Region", "Pixels", "Mean (°C)", "Least (°C)", "Greatest (°C)", "Spread (K)")
    rows = list(zip(*columns, strict=True))
    if "region_area_mm2" in results:
        areas = results["region_area_mm2"].values.tolist()
        header, rows = (*header, "Area (mm²)"), [(*r, a) for r, a in zip(rows, areas, strict=True)]
    title = f"Regions at {last['time'].item():.1f} s"
    return Table(title, header, rows, "regions.csv has every time.")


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


def _is_path(results: xr.Dataset) -> bool:
    """Whether the ROIs are a strip along a path. A coil's and listed ones have four corners."""
    return results.sizes.get("corner", 0) > 4


def _is_tube(results: xr.Dataset) -> bool:
    exchanger = json.loads(results.attrs.get("settings", "{}")).get("exchanger")
    return exchanger.get("kind") == "tube" if isinstance(exchanger, dict) else _is_path(results)


def _distance_axis(results: xr.Dataset) -> tuple[str, float]:
    """Its label, and a set's length on it."""
    if not _is_tube(results):
        return "Distance from inlet (coil sets)", 1.0
    if "position_mm" not in results:
        return "Distance from inlet (sets)", 1.0
    return "Distance from inlet (mm)", float(results["position_mm"][0] / results["position"][0])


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
    outlines, caption = _regions(results, width) + _marks(results, width), ""
    if "roi_x" in results:
        # Here a stretch goes by the name of its region.
        of_tube = _of_the_tube(results, which, width)
        outlines = [replace(o, label="") if o.colour == _STRETCH else o for o in of_tube] + outlines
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
    if not _is_path(results) or (whole := thermogram(results, time_s)) is None:
        return None
    which = nearest(results["reference_time_s"].values, time_s)
    strip = motion(results, which)(places_of(results, "roi")).ravel()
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
    moved, clearance = motion(results, reference), _CLEARANCE * width_px
    sets, numbers = moved(places_of(results, "roi")), results.variables["coil_set"].values
    on_path = _is_path(results)
    centres = sets.mean(axis=1)
    shapes = []
    marked = [(f"F{number}", at, _FLAW) for number, at in enumerate(_flaw_reaches(results), 1)]
    marked += [(_STRETCHES[kind][0], at, _STRETCH) for kind, at in _stretch_reaches(results)]
    for label, covered, colour in marked:
        line = moved(places_of(results, "centreline"))
        side = _FLAW_HALF_WIDTH_PX * 1j * np.exp(1j * np.angle(np.gradient(line)))
        corners = np.append((line - side)[covered], (line + side)[covered][::-1])
        place = _outermost(corners, clearance, centres)
        # A stretch is named on the other side, where it hides no set's number.
        place = place if colour == _FLAW else _beside(corners, clearance).sum() - place
        shapes.append((label, corners, place, colour))
    for index, corners in enumerate(sets):
        # A coil's sets are short, and their numbers only fit on alternate sides.
        place = _beside(corners, clearance)[index % 2]
        if on_path:
            place = _outermost(corners, 1.5 * clearance, centres)
        shapes.append((str(numbers[index]), corners, place, ROI))
    outlines, taken = [], np.empty(0, complex)
    for label, corners, place, colour in shapes:
        fits = (np.abs(taken - place) > _LABEL_ROOM * width_px).all()
        taken = np.append(taken, place) if fits else taken
        outlines.append(outline_of(label if fits else "", corners, place, colour))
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
    for name, corners in zip(results["region"].values, places_of(results, "region"), strict=True):
        x, y = np.clip(corners.real, -0.5, size[0]), np.clip(corners.imag, -0.5, size[1])
        row = y.min() - clearance if y.min() > 2 * clearance else y.max() + clearance
        outlines.append(Outline(str(name), x, y, ((x.min() + x.max()) / 2, row), _REGION))
    return outlines


def _marks(results: xr.Dataset, width_px: int) -> list[Outline]:
    """A small diamond about each mark of the scale."""
    if "mark_x" not in results:
        return []
    clearance = _CLEARANCE * width_px
    diamond = clearance / 3 * np.array([1, 1j, -1, -1j])
    return [
        outline_of(f"M{number}", at + diamond, at + 1.5 * clearance, _MARK)
        for number, at in enumerate(places_of(results, "mark"), 1)
    ]


def outline_of(label: str, corners: np.ndarray, place: complex, colour: str) -> Outline:
    return Outline(label, corners.real, corners.imag, (place.real, place.imag), colour)


def places_of(results: xr.Dataset, name: str) -> np.ndarray:
    return results.variables[f"{name}_x"].values + 1j * results.variables[f"{name}_y"].values


def motion(results: xr.Dataset, reference: int) -> Callable[[np.ndarray], np.ndarray]:
    """From the pose of the ROIs to that of a stored frame."""
    if "offset_x_px" not in results:
        return np.asarray
    frame = int(results["reference_index"].values[reference])
    x, y, turn = (
        np.nan_to_num(results.variables[f"offset_{name}"].values[frame])
        for name in ("x_px", "y_px", "turn_deg")
    )
    centre = places_of(results, "roi").mean()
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

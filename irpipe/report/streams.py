"""Charts along a double pipe, and along a tube whose fluid boils or condenses."""

import numpy as np
import xarray as xr

from irpipe.report.camera import TEMPERATURE
from irpipe.report.chart import Chart, Series

_ALONG = "Distance from the inlet (mm)"


def stream_profiles(results: xr.Dataset) -> Chart | None:
    """The steady temperatures of the fluid, of any second stream, and of the filmed surface."""
    if "steady_other_C" not in results and "steady_quality" not in results:
        return None
    lines = {"steady_fluid_C": ("Fluid", 0), "steady_other_C": ("Other stream", 1)}
    series = [
        Series(label, _along(results), results[name].values, "line", _limit(results, name), colour)
        for name, (label, colour) in lines.items()
        if name in results
    ]
    surface_C = results["steady_surface_C"].values
    series.append(Series("Surface", _along(results), surface_C, "points", colour=6))
    caption = "Each value is the mean of a set at steady state. Bands are 95 % limits."
    return Chart("Temperatures along the tube", _ALONG, TEMPERATURE, series, caption)


def ua_profile(results: xr.Dataset) -> Chart | None:
    """Each set's conductance between the two streams of a double pipe, at steady state."""
    if not (series := _points(results, "steady_ua_W_K")):
        return None
    caption = "A fouled stretch has a low UA. The error bars are 95 % limits."
    return Chart("UA along the pipe", _ALONG, "UA of the set (W/K)", series, caption, [(0, "")])


def quality_profile(results: xr.Dataset) -> Chart | None:
    """The vapour's share of the mass at the middle of each set, at steady state."""
    if not (series := _points(results, "steady_quality")):
        return None
    start, end = (float(results[f"two_phase_{end}_mm"]) for end in ("start", "end"))
    caption = "The quality is 0 for a liquid and 1 for a vapour. The error bars are 95 % limits."
    if np.isfinite(start + end):
        caption += f" The fluid is two-phase from {start:,.0f} to {end:,.0f} mm."
    return Chart(
        "Quality along the tube", _ALONG, "Quality (–)", series, caption, [(0, ""), (1, "")]
    )


def _along(results: xr.Dataset) -> np.ndarray:
    return results["steady_position_mm"].values


def _limit(results: xr.Dataset, name: str) -> np.ndarray | None:
    limit = results.variables.get(results[name].attrs.get("ancillary_variables"))
    return None if limit is None else limit.values


def _points(results: xr.Dataset, name: str) -> list[Series]:
    if not np.isfinite(results.get(name, np.nan)).any():
        return []
    return [Series("", _along(results), results[name].values, "points", _limit(results, name))]

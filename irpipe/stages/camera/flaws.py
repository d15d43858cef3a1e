"""The `flaws` stage: stretches of the centreline that stand out, and what each may be."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import nanmean
from irpipe._common.words import counted
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.imaging.centreline import Layout, per_pixel, per_position
from irpipe.rig.build import described_wall
from irpipe.settings.exchanger import Coil
from irpipe.settings.rois import TubePath

if TYPE_CHECKING:
    from irpipe.imaging.flaws import Stretch, Survey

# With less between the tube and what is beside it, a void would not show.
_LEAST_CONTRAST_K = 0.3
# On a coil, anything shorter is one of its tubes, or the mark on one.
_COIL_MARK_SETS = 0.5
_MOST_NAMED = 3

# What a stretch may be, by what the surface exchanges with: if it is farther from the fluid's
# temperature than the rest is, and if it is nearer.


@stage("flaws", needs=("centreline_C", "reference_C"), gives=("flaw_depth_K",))
def flaws(
    data: xr.Dataset,
    job: Job,
    *,
    min_depth_K: Annotated[float, Field(gt=0)] = 0.2,
    min_length_px: Annotated[float, Field(gt=0)] = 6.5,
) -> xr.Dataset:
    """Searches the centreline, averaged over the times when the tube shows clearly.

    A stretch shallower than ``min_depth_K`` is passed over. One shorter than ``min_length_px`` is
    a mark, as is one of under half a set on a coil.
    """
    # These bring in OpenCV and scipy, which the pipelines without a camera never need.
    from irpipe.imaging.flaws import Survey, clearest_rows, find_flaws
    from irpipe.imaging.sampler import bend_allowance, ridge_contrast

    layout: Layout | None = job.handed_on.get(Layout)
    if layout is None:
        return data
    if layout.literal is not None:
        job.check("Flaws", None, "Listed ROIs are not searched. Give rois.path for that.")
        return _with_table(data, layout, Survey.of_nothing(1), [])

    pictures, times = data["reference_C"].values, data["reference_time_s"].values
    contrasts, line = ridge_contrast(pictures, layout), data["centreline_C"].values
    pictured = np.abs(data["time"].values - times[:, None]).argmin(axis=1)
    best, rows = clearest_rows(line, pictured, contrasts)
    profile = line[rows].mean(axis=0, dtype=float)
    rois = job.settings.rois
    allowance = bend_allowance(pictures[best], layout, not isinstance(rois, TubePath) or rois.snap)
    coil = isinstance(job.settings.exchanger, Coil) or layout.curve is None
    if coil:
        min_length_px = max(min_length_px, _COIL_MARK_SETS * layout.set_lengths.mean())
    survey = find_flaws(
        per_pixel(profile, layout),
        np.array([per_pixel(row, layout) for row in allowance]),
        min_depth_K=min_depth_K,
        min_length_px=min_length_px,
        repeating=coil,
    )
    data = _with_table(
        data, layout, survey, _causes(data, job, survey.flaws, rows, contrasts[best])
    )
    _check(data, job, survey, contrasts[best])
    if np.isnan(survey.limit_K):
        return data
    trend = per_position(survey.trend, layout)
    return data.assign(
        profile_C=labelled("position", profile, "degC", "Centreline that was searched for flaws"),
        profile_trend_C=labelled("position", trend, "degC", "Centreline without its flaws"),
        profile_time_s=scalar(times[best], "s", "Time about which flaws were searched for"),
        flaws_found=scalar(len(survey.flaws), "1", "Flaws found"),
    )


def _causes(
    data: xr.Dataset, job: Job, found: list["Stretch"], rows: Mask, contrast_K: float
) -> list[str]:
    if not found:
        return []
    rise_K = np.nan
    if "cold_out_C" in data:
        rise_K = float(nanmean((data["cold_out_C"] - data["cold_in_C"]).values[rows]))
    departures_K = np.array([flaw.departure_K for flaw in found])
    return described_wall(job.settings, "room").flaw_causes(departures_K, contrast_K, rise_K)


def _with_table(
    data: xr.Dataset, layout: Layout, survey: "Survey", causes: list[str]
) -> xr.Dataset:
    """flaws.csv. Millimetres are empty where the tube's length is not known."""
    middles, lengths, departures = (
        np.array([getattr(flaw, name) for flaw in survey.flaws], dtype=float)
        for name in ("middle", "length", "departure_K")
    )
    sets_per_step = layout.sets / len(survey.trend)
    along: Array = (middles + 0.5) * sets_per_step
    x, y = layout.points(along).T
    set_mm = np.nan
    if "position_mm" in data:
        set_mm = data["position_mm"].values[0] / data["position"].values[0]
    columns = {
        "x_px": (x, "px", "Column of the flaw's middle"),
        "y_px": (y, "px", "Row of the flaw's middle"),
        "position_mm": (along * set_mm, "mm", "Distance of the flaw's middle from the inlet end"),
        "length_mm": (lengths * sets_per_step * set_mm, "mm", "Length at half its depth"),
        "depth_K": (np.abs(departures), "K", "Greatest departure from the trend"),
        "number": (np.arange(1, len(along) + 1), "1", "Flaw, from the inlet"),
        "sense": (np.where(departures > 0, "warmer", "colder"), "1", "Against the trend"),
        "position": (along, "1", "Sets from the inlet end to the flaw's middle"),
        "length_px": (lengths, "px", "Length in the picture, at half its depth"),
        "may_be": (np.array(causes, dtype=str), "1", "What the flaw may be"),
    }
    return data.assign(
        {
            f"flaw_{name}": labelled("flaw", *column, table="flaws", column=name)
            for name, column in columns.items()
        }
    )


def _check(data: xr.Dataset, job: Job, survey: "Survey", contrast_K: float) -> None:
    from irpipe.imaging.flaws import TYPICAL_PX

    spots = counted(len(survey.marks), "short spot")
    marks = f" Passed over as marks: {spots}." if survey.marks else ""
    if np.isnan(survey.limit_K):
        job.check("Flaws", None, "Too little of the centreline could be read to search it.")
    elif survey.flaws:
        deepest = data.isel(flaw=np.argsort(-data["flaw_depth_K"].values)[:_MOST_NAMED])
        places = zip(
            *(deepest[f"flaw_{name}"].values for name in ("depth_K", "sense", "x_px", "y_px")),
            strict=True,
        )
        named = "; ".join(f"{k:.1f} K {way} at x {x:.0f}, y {y:.0f}" for k, way, x, y in places)
        more = "; and more" * (len(survey.flaws) > _MOST_NAMED)
        found = counted(len(survey.flaws), "flaw")
        job.check(
            "Flaws", False, f"{found}: {named}{more}. flaws.csv says what each may be.{marks}"
        )
    elif abs(contrast_K) < _LEAST_CONTRAST_K:
        job.check(
            "Flaws", None, "The tube hardly differs from what is beside it, so none would show."
        )
    else:
        job.check(
            "Flaws",
            True,
            f"No stretch stands out. One {TYPICAL_PX} px long would from about "
            f"{survey.limit_K:.1f} K, except at the ends and in some bends.{marks}",
        )

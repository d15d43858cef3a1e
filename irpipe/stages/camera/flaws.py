"""The `flaws` stage: stretches of the centreline that stand out, and what each may be."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import nanmean
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.imaging.centreline import Centreline, arc_lengths, respaced
from irpipe.rig.build import WALL_KEY, described_wall
from irpipe.settings.exchanger import Coil
from irpipe.stages.camera._placement import PLACEMENT, placed_centreline, tube_length_mm

if TYPE_CHECKING:
    from irpipe.imaging.flaws import Survey

# On a coil, anything shorter is one of its tubes, or the mark on one.
_COIL_MARK_SETS = 0.5


@built_in(
    "flaws",
    "balance",
    needs=("centreline_C", "reference_C"),
    may_use=(
        PLACEMENT,
        "stretch_*",
        "design_K",
        "reference_time_s",
        "whole_centreline_C",
        "frame_time_s",
        "cold_*_C",
    ),
    gives=("flaw_depth_K",),
    settings=("exchanger.kind", WALL_KEY),
    per_branch=True,
)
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
    from irpipe.imaging.flaws import Survey, check_flaws, clearest_rows, find_flaws
    from irpipe.imaging.ridge import backdrop_of, bend_allowance, ridge_contrast
    from irpipe.imaging.stretches import warn_if_covered, with_blur

    line = placed_centreline(data)
    if line is None:
        return data
    if line.listed.size:
        job.check("Flaws", None, "Listed ROIs are not searched. Give rois.path for that.")
        return _with_table(data, job, line, Survey.of_nothing(1))

    if "whole_centreline_C" in data:
        times, line_C = data["frame_time_s"].values, data["whole_centreline_C"].values
    else:
        # Positions that a stage has dropped are gaps, and the rest keep their places.
        times = data["time"].values
        line_C = data["centreline_C"].reindex(position=line.positions, copy=False).values
    pictures, pictured_s = data["reference_C"].values, data["reference_time_s"].values
    contrasts = ridge_contrast(pictures, line)
    pictured = np.array([np.abs(times - time_s).argmin() for time_s in pictured_s])
    best, rows = clearest_rows(line_C, pictured, contrasts)
    profile = line_C.mean(axis=0, dtype=float, where=rows[:, None])
    repeating = isinstance(job.settings.exchanger, Coil) or line.tubes_per_set > 0
    if repeating:
        min_length_px = max(min_length_px, _COIL_MARK_SETS * line.set_lengths.mean())
    searched = profile.copy()
    if "stretch_kind" in data:
        searched[with_blur(line, data["stretch_start"].values, data["stretch_end"].values)] = np.nan
    wall = described_wall(job.settings, "room")
    level_K = searched - backdrop_of(pictures[best])
    warn_if_covered(level_K, line, min_length_px, job, driven=wall.imposes_heat or wall.rests_on_h)
    survey = find_flaws(
        line.per_pixel(searched),
        np.array([line.per_pixel(row) for row in bend_allowance(pictures[best], line)]),
        min_depth_K=min_depth_K,
        min_length_px=min_length_px,
        repeating=repeating,
    )
    if "design_K" in data:
        from irpipe.imaging.design import without_design

        design_K = line.per_pixel(data["design_K"].values)
        survey = without_design(survey, line.per_pixel(searched), design_K)
    check_flaws(survey, line, contrasts[best], job)
    data = _with_table(data, job, line, survey, contrasts[best], _rise_K(data, times[rows]))
    if np.isnan(survey.limit_K):
        return data
    trend = respaced(survey.trend, len(profile))
    kept = np.searchsorted(line.positions, data["position"].values)
    return data.assign(
        profile_C=labelled(
            "position", profile[kept], "degC", "Centreline that was searched for flaws"
        ),
        profile_trend_C=labelled("position", trend[kept], "degC", "Centreline without its flaws"),
        profile_time_s=scalar(pictured_s[best], "s", "Time about which flaws were searched for"),
        flaws_found=scalar(len(survey.flaws), "1", "Flaws found"),
    )


def _rise_K(data: xr.Dataset, times: Array) -> float:
    """How much the fluid warms along the tube at those times. NaN with no log."""
    if "cold_out_C" not in data:
        return np.nan
    rise_K = (data["cold_out_C"] - data["cold_in_C"]).values
    return float(nanmean(np.interp(times, data["time"].values, rise_K)))


def _with_table(
    data: xr.Dataset,
    job: Job,
    line: Centreline,
    survey: "Survey",
    contrast_K: float = np.nan,
    rise_K: float = np.nan,
) -> xr.Dataset:
    """flaws.csv. Millimetres are empty where the tube's length is not known."""
    middles, lengths, departures = (
        np.array([getattr(flaw, name) for flaw in survey.flaws], dtype=float)
        for name in ("middle", "length", "departure_K")
    )
    causes, grades = [], np.array([flaw.grade for flaw in survey.flaws], dtype=str)
    if survey.flaws:
        causes = described_wall(job.settings, "room").flaw_causes(departures, contrast_K, rise_K)
    elif "cold_in_C" not in data:
        # With no log there is no balance either, so nothing has asked what lies behind the wall.
        job.no_use_for(WALL_KEY)
    sets_per_step = line.sets / len(survey.trend)
    set_mm = tube_length_mm(job.settings, line) / line.sets
    along = (middles + 0.5) * sets_per_step
    x, y = line.at(along).real, line.at(along).imag
    lengths_px = lengths
    if np.isfinite(line.length_mm):
        # The survey's steps are equal on the tube, and so not in the picture.
        ends = along + np.array([[-0.5], [0.5]]) * lengths * sets_per_step
        at_nodes = np.linspace(0, line.sets, len(line.nodes))
        [lengths_px] = np.diff(np.interp(ends, at_nodes, arc_lengths(line.nodes)), axis=0)
    columns = {
        "x_px": (x, "px", "Column of the flaw's middle"),
        "y_px": (y, "px", "Row of the flaw's middle"),
        "position_mm": (along * set_mm, "mm", "Distance of the flaw's middle from the inlet end"),
        "length_mm": (lengths * sets_per_step * set_mm, "mm", "Length at half its depth"),
        "depth_K": (np.abs(departures), "K", "Greatest departure from the trend"),
        "number": (np.arange(1, len(along) + 1), "1", "Flaw, from the inlet"),
        "sense": (np.where(departures > 0, "warmer", "colder"), "1", "Against the trend"),
        "position": (along, "1", "Sets from the inlet end to the flaw's middle"),
        "length_px": (lengths_px, "px", "Length in the picture, at half its depth"),
        "may_be": (np.array(causes, dtype=str), "1", "What the flaw may be"),
        "grade": (grades, "1", "Clear, or marginal if it is near the limit of the search"),
    }
    return data.assign(
        {
            f"flaw_{name}": labelled("flaw", *column, table="flaws", column=name)
            for name, column in columns.items()
        }
    )

"""Charts of branches in parallel. Each is None for a single tube."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.branches import branch_names, one_branch, whole_rig
from irpipe._common.signals import nanmean
from irpipe.report import camera, reference
from irpipe.report.chart import Chart, Map, Outline, Series, Table, value_range
from irpipe.report.wording import number_text

# With more branches, only those that are out and a few others are named in a legend.
_MOST_NAMED = 12
_LONGEST_LABEL, _MARGIN_PX = 3, 14


def _has(results: xr.Dataset, name: str) -> bool:
    return name in results and "branch" in results[name].dims


def _labels(results: xr.Dataset) -> list[str]:
    """Labels that fit between two risers: what tells the names apart, or else their numbers."""
    endings = [name.split()[-1] for name in branch_names(results)]
    fits = len(set(endings)) == len(endings) and max(map(len, endings)) <= _LONGEST_LABEL
    return endings if fits else [str(number + 1) for number in range(len(endings))]


def _key(results: xr.Dataset) -> str:
    pairs = list(zip(_labels(results), branch_names(results), strict=True))
    if all(name.endswith(label) for label, name in pairs):
        return "Each branch is labelled at its inlet."
    return f"Each is labelled at its inlet: {', '.join(f'{a} is {b}' for a, b in pairs)}."


def _outlines(results: xr.Dataset, moved: Callable[[Any], Any], clear_px: float) -> list[Outline]:
    outlines = []
    for label, sets in zip(_labels(results), moved(camera.places_of(results, "roi")), strict=True):
        one_side, other_side = np.split(sets, 2, axis=1)
        corners = np.append(one_side, other_side[::-1])
        first, then = (one_side[0, [0, -1]] + other_side[0, [-1, 0]]) / 2
        place = first + clear_px * np.exp(1j * np.angle(first - then))
        outlines.append(camera.outline_of(label, corners, place, camera.ROI))
    return outlines


def branch_picture(results: xr.Dataset, time_s: float | None = None) -> Map | None:
    """The stored frame nearest to ``time_s``, by default the last, with every branch's strip."""
    if not _has(results, "roi_x") or not (picture := camera.thermogram(whole_rig(results), time_s)):
        return None
    moved = camera.motion(results, camera.nearest(results["reference_time_s"].values, time_s))
    return replace(
        picture,
        title="Thermogram and branches",
        caption=f"The strip that is read should lie on each branch. {_key(results)}",
        outlines=[*_outlines(results, moved, np.size(picture.x) / 40), *picture.outlines],
    )


def branch_map(results: xr.Dataset) -> Map | None:
    """The branches as they lie in the picture, coloured by their shares of the flow."""
    if not _has(results, "flow_share") or results["flow_share"].isnull().any():
        return None
    lines, percent = camera.places_of(results, "centreline"), 100 * results["flow_share"].values
    middles = lines[:, lines.shape[1] // 2]
    apart_px = np.abs(middles - middles[:, None])[~np.eye(len(lines), dtype=bool)]
    reach = int(np.clip(0.33 * apart_px.min(initial=30), 1, 10))
    x, y = (
        np.arange(int(at.min()) - _MARGIN_PX, int(at.max()) + _MARGIN_PX + 1)
        for at in (lines.real, lines.imag)
    )
    brush = np.add.outer(np.arange(-reach, reach + 1), 1j * np.arange(-reach, reach + 1)).ravel()
    brush, painted = brush[np.abs(brush) <= reach + 0.3], np.full((y.size, x.size), np.nan)
    for line, share in zip(lines, percent, strict=True):
        steps = np.linspace(0, line.size - 1, 2 * int(np.abs(np.diff(line)).sum()) + 2)
        at = np.interp(steps, np.arange(line.size), line)[:, None] + brush
        painted[np.rint(at.imag).astype(int) - y[0], np.rint(at.real).astype(int) - x[0]] = share
    return Map(
        "The branches' shares of the flow",
        "x (px)",
        "y (px)",
        "Share of the flow (%)",
        x,
        y,
        painted,
        f"{_source(results)} {_key(results)}",
        photograph=True,
        outlines=[
            replace(one, x=np.asarray(one.x)[:1], y=np.asarray(one.y)[:1])
            for one in _outlines(results, np.asarray, -4.0)
        ],
        colour_range=(0.0, 1.1 * value_range(percent, 0)[1]),
    )


def _source(results: xr.Dataset) -> str:
    return f"The shares are from the {results['flow_share_method'].item()}."


def branch_shares(results: xr.Dataset) -> Chart | None:
    """Each branch's share of the flow, with its 95 % limit."""
    if not _has(results, "flow_share") or results["flow_share"].isnull().any():
        return None
    share, limit = (100 * results[f"flow_share{end}"].values for end in ("", "_uncertainty"))
    return Chart(
        "Share of the flow in each branch",
        "Branch, in the order given",
        "Share of the flow (%)",
        [Series("", np.arange(1, share.size + 1), share, "bars", limit)],
        "The whiskers are 95 % limits.",
        levels=[(100 / share.size, "Even")],
    )


def _overlaid(results: xr.Dataset, x: np.ndarray, y: np.ndarray) -> list[Series]:
    names = branch_names(results)
    named = np.arange(len(names)) % -(-len(names) // _MOST_NAMED) == 0
    out = np.asarray(results.get("branch_is_out", np.zeros(len(names))), dtype=bool)
    return [
        Series(name if named[at] or out[at] else "", x[at], y[at], "dashed" if out[at] else "line")
        for at, name in enumerate(names)
    ]


def branch_profiles(results: xr.Dataset) -> Chart | None:
    """Every branch's centreline, at the time that branches.csv describes or else at the end."""
    if not _has(results, "centreline_C"):
        return None
    if "branch_profile_C" in results:
        line_C, time_s = results["branch_profile_C"].values, results["flow_share_time_s"].item()
    else:
        lines_C = results["centreline_C"].transpose("time", "branch", "position").values
        row = np.isfinite(nanmean(lines_C[:, :, ::8], axis=2)).any(axis=1).cumsum().argmax()
        line_C, time_s = lines_C[row], results["time"].values[row]
    unit, along = "sets", np.broadcast_to(results["position"].values, line_C.shape)
    if "position_mm" in results and not results["position_mm"].isnull().any():
        unit, along = "mm", results["position_mm"].values
    caption = f"At about {time_s:.0f} s." * bool(np.isfinite(time_s) and results.sizes["time"] > 1)
    if "flow_share" in results:
        caption += (
            " A starved branch starts like the others and then draws away from them. One with poor"
            " contact is apart from its start. A branch whose flow is out is dashed."
        )
    series = _overlaid(results, along, line_C)
    axis = f"Distance from inlet ({unit})"
    return Chart("Profiles along the branches", axis, camera.TEMPERATURE, series, caption.strip())


def branch_heat(results: xr.Dataset) -> Chart | None:
    """The steady heat of each set, in every branch."""
    if not _has(results, "steady_heat_W") or results["steady_heat_W"].isnull().all():
        return None
    series = _overlaid(
        results, results["steady_position_mm"].values, results["steady_heat_W"].values
    )
    caption = "Heat into the fluid is positive. steady_sets.csv has the limits."
    return Chart("Steady heat of each set", "Distance from inlet (mm)", "Heat (W)", series, caption)


def branch_table(results: xr.Dataset) -> Table | None:
    if not _has(results, "flow_share"):
        return None

    def column(name: str, scale: float = 1.0) -> list[str]:
        limits = results[results[name].attrs["ancillary_variables"]].values
        pairs = zip(scale * results[name].values, scale * limits, strict=True)
        return [number_text(value, limit) if np.isfinite(value) else "" for value, limit in pairs]

    figures = map(column, ("branch_flow_lpm", "branch_outlet_C", "branch_heat_W"))
    rows = zip(branch_names(results), column("flow_share", 100), *figures, strict=True)
    header = ("Branch", "Share (%)", "Flow (L/min)", "Outlet (°C)", "Heat (W)")
    return Table("Branches", header, list(rows), "branches.csv has these figures.")


def _of_every_branch(
    results: xr.Dataset, make: Callable[[xr.Dataset], Any], dim: str
) -> Table | None:
    """One table with the rows that ``make`` gives each branch that has any along ``dim``."""
    owners = results[f"{dim}_branch"].values.tolist() if dim in results.dims else []
    tables = {name: make(one_branch(results, name)) for name in dict.fromkeys(owners)}
    rows = [(name, *row) for name, table in tables.items() if table for row in table.rows]
    first = next(filter(None, tables.values()), None)
    return first and replace(first, header=("Branch", *first.header), rows=rows)


def section(results: xr.Dataset) -> list[Chart | Map | Table]:
    """All that the report shows of the branches."""
    makers = branch_picture, branch_map, branch_shares, branch_profiles, branch_heat, branch_table
    tables = (
        _of_every_branch(results, camera.stretch_table, "stretch"),
        _of_every_branch(results, camera.flaw_table, "flaw"),
    )
    charts = (make(results) for make in (*makers, reference.ratio_by_set))
    return [item for item in (*charts, *tables) if item]

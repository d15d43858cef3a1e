"""Draws with matplotlib: charts for notebooks and print, and the picture of a refused coil."""

import io
from io import BytesIO

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from irpipe._common.arrays import Array
from irpipe.report.chart import Chart, Map, Series, colour_range, series_colours
from irpipe.report.svg import bar_place, cell_edges, chart_axes, series_arrays


class _NotebookFigure(Figure):
    """Shows itself in a notebook, with no need for pyplot and its global state."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png")
        return file.getvalue()


def draw(chart: Chart | Map, axes: Axes | None = None) -> Figure:
    """The figure that holds the chart: a new one, or the one that ``axes`` belong to."""
    # Dollar signs in a user's labels are not mathematics.
    with mpl.rc_context({"text.parse_math": False}):
        axes = axes or _NotebookFigure((6.4, 4.4), layout="constrained").add_subplot()
        axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
        if isinstance(chart, Map):
            _draw_map(chart, axes)
        else:
            _draw_chart(chart, axes)
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure


def _draw_chart(chart: Chart, axes: Axes) -> None:
    for series, colour in zip(chart.series, series_colours(chart.series), strict=True):
        _draw_series(chart, series, colour, axes)
    for height, label in chart.levels:
        axes.axhline(height, color="0.25", linestyle=":", linewidth=1)
        axes.annotate(
            label, (0.99, height), xycoords=axes.get_yaxis_transform(), ha="right", va="bottom"
        )
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    if chart_axes(chart)[0].whole_numbers:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    named = sum(bool(series.label) for series in chart.series)
    if named:
        columns = min(named, 3 if max(len(series.label) for series in chart.series) > 12 else 5)
        axes.legend(
            ncols=columns,
            fontsize="small",
            frameon=False,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.16),
        )


def _draw_series(chart: Chart, series: Series, colour: str, axes: Axes) -> None:
    x, y, spread = series_arrays(series)
    error = None if series.spread is None else spread
    if series.style == "bars":
        shift, width = bar_place(chart, series)
        axes.bar(x + shift, y, width, yerr=error, color=colour, label=series.label)
    elif series.style == "discs":
        discs = axes.scatter(x, y, 70, series.values, cmap="inferno", edgecolors="0.25", zorder=3)
        discs.set_clim(colour_range(chart))
        axes.figure.colorbar(discs, ax=axes, label=chart.colour_label)
    elif series.style in ("points", "crosses"):
        marker = "o" if series.style == "points" else "x"
        axes.errorbar(x, y, error, fmt=marker, markersize=4.5, color=colour, label=series.label)
    else:
        axes.plot(x, y, "-" if series.style == "line" else "--", color=colour, label=series.label)
        if error is not None:
            axes.fill_between(x, y - error, y + error, color=colour, alpha=0.2, linewidth=0)


def _draw_map(field: Map, axes: Axes) -> None:
    x, y = (cell_edges(np.asarray(centres, dtype=float)) for centres in (field.x, field.y))
    low, high = colour_range(field)
    mesh = axes.pcolormesh(
        x, y, np.asarray(field.values), cmap="inferno", vmin=low, vmax=high, rasterized=True
    )
    # Shows through wherever the field is NaN.
    axes.patch.set(hatch="///", edgecolor="0.7")
    long = field.photograph and np.ptp(x) > 2.5 * np.ptp(y)
    side = "bottom" if long else "right"
    axes.figure.colorbar(mesh, ax=axes, label=field.colour_label, location=side)
    if field.photograph:
        axes.set(aspect="equal", xlim=(x[0], x[-1]), ylim=(y[-1], y[0]))
    halo = [withStroke(linewidth=1.2, foreground="black")]
    for outline in field.outlines:
        corners = np.asarray(outline.x), np.asarray(outline.y)
        axes.fill(*corners, fill=False, edgecolor=outline.colour, linewidth=0.7)
        axes.text(
            *outline.label_at,
            outline.label,
            color="white",
            size=8,
            weight="bold",
            ha="center",
            va="center",
            path_effects=halo,
        )


def registration_picture(frame_C: Array, change_K: Array, guess: Array | None) -> bytes:
    """A PNG with pixel axes: one frame, and how much each pixel changed during the recording.

    ``guess`` is the x and y of the set boundaries that were rejected, if there were any.
    """
    from matplotlib.figure import Figure
    from matplotlib.ticker import AutoMinorLocator, MaxNLocator

    height, width = frame_C.shape
    figure = Figure(figsize=(10, 2 * float(np.clip(8 * height / width, 2, 9)) + 1.5), dpi=110)
    figure.set_layout_engine("constrained")
    panels = (
        (frame_C, "inferno", "One frame", "Temperature (°C)"),
        (change_K, "viridis", "Change during the recording", "Range (K)"),
    )
    for axes, (values, colours, title, unit) in zip(figure.subplots(2), panels, strict=True):
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, [0.002, 0.998]) if finite.size else (0, 1)
        image = axes.imshow(
            values, colours, vmin=low, vmax=max(high, low + 0.5), interpolation="nearest"
        )
        figure.colorbar(image, ax=axes, label=unit, shrink=0.8)
        axes.set(title=title, xlabel="x, or column (px)", ylabel="y, or row (px)")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(16, steps=[1, 2, 5, 10], integer=True))
            axis.set_minor_locator(AutoMinorLocator())
        axes.grid(color="white", alpha=0.25, linewidth=0.5)
    if guess is not None:
        axes.autoscale(False)
        axes.plot(*guess.T, "+", color="red", markersize=8, label="Rejected guess")
        axes.legend(loc="best")
    png = BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()

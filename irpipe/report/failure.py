"""The picture from which a user reads the coil's ends when they could not be found."""

from io import BytesIO

import numpy as np

from irpipe._common.arrays import Array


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

"""The demo's results beside the figures that the thesis prints."""

import numpy as np
import xarray as xr

from irpipe.demo.measured import MeasuredRun
from irpipe.report.chart import Table

_RESPONSE = (
    ("Steady heat rate (kW)", "q_steady_kW", 4),
    ("Time to 63 % (s)", "t63_s", 2),
    ("Time to 86 % (s)", "t86_s", 2),
)
# The label, the table, its column (which is also our variable), the time, the set, the decimals.
_CELLS = (
    ("Flow at 10 s (kW)", "total_balance", "flow_kW", 10, None, 4),
    ("Storage at 10 s (kW)", "total_balance", "storage_kW", 10, None, 4),
    ("Surface of set 1 at 10 s (C)", "coil_set_temperatures", "surface_C", 10, 1, 2),
    ("Surface of set 4 at 200 s (C)", "coil_set_temperatures", "surface_C", 200, 4, 2),
    ("Surface of set 14 at 200 s (C)", "coil_set_temperatures", "surface_C", 200, 14, 2),
    ("Water in set 4 at 200 s (C)", "coil_set_temperatures", "water_C", 200, 4, 2),
    ("Turbulent h of set 4 at 200 s (W/m2 K)", "convection", "h_turbulent", 200, 4, 0),
    ("Biot number of set 4 at 200 s", "convection", "bi_turbulent", 200, 4, 4),
)


def beside_printed(results: xr.Dataset) -> Table:
    """From the results of the `published` pipeline on the demo. What they lack is left blank."""
    run = MeasuredRun()
    ours = results.reindex(time=run.instants_s)
    response = run.table("response").iloc[0]
    rows = [
        _row(label, ours[name].item(), response[name], decimals)
        for label, name, decimals in _RESPONSE
    ]
    for label, table, name, time, coil_set, decimals in _CELLS:
        printed = run.table(table).query(f"time_s == {time}")
        value = ours[name].sel(time=time)
        if coil_set is not None:
            printed, value = printed.query(f"coil_set == {coil_set}"), value.sel(coil_set=coil_set)
        rows.append(_row(label, value.item(), printed[name].item(), decimals))

    errors = (ours["surface_C"].values - run.printed_C.to_numpy()).ravel()
    errors = errors[np.isfinite(errors)]
    caption = "The frames are rendered from the printed temperatures."
    if errors.size:
        caption += (
            f" Read back from them, {errors.size} surface temperatures are within "
            f"{np.sqrt(np.mean(errors**2)):.3f} K RMS and {np.abs(errors).max():.3f} K at worst."
        )
    title = "The published method, beside Dhillon (2019): R4-36 at 12 L/min"
    return Table(title, ("Figure", "irpipe", "Printed", "Difference"), rows, caption)


def _row(label: str, ours: float, printed: float, decimals: int) -> tuple[str, ...]:
    if np.isnan(ours):
        return label, "", f"{printed:.{decimals}f}", ""
    difference = round(ours, decimals) - printed
    return label, f"{ours:.{decimals}f}", f"{printed:.{decimals}f}", f"{difference:+z.{decimals}f}"

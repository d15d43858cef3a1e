"""Charts of a unit's transient model. Each is None where the results lack its variables."""

from typing import Literal

import numpy as np
import xarray as xr

from irpipe.report.camera import TEMPERATURE, TIME
from irpipe.report.chart import Chart, Series

_OUTLETS = {"cold": ("Cold outlet", 0), "hot": ("Drain outlet", 1)}
# With more rows than this, dots would hide the line beneath them.
_MOST_DOTS = 60


def simulated_outlets(results: xr.Dataset) -> Chart | None:
    """Both outlets as the model predicts them, and as measured where the log has them.

    Parameters
    ----------
    results
        Of a simulation of a log.

    Examples
    --------
    >>> irpipe.plots.simulated_outlets(irpipe.simulate("unit.yaml", "log.csv"))  # doctest: +SKIP
    """
    if "hot_out_predicted_C" not in results or "time" not in results.dims:
        return None
    series = _outlets(results, results["time"].values)
    return Chart("Predicted outlets", TIME, TEMPERATURE, series, "Bands are 95 % limits.")


def simulated_sets(results: xr.Dataset, time_s: float | None = None) -> Chart | None:
    """The predicted water, metal and film along the unit.

    Parameters
    ----------
    results
        Of a simulation of a log.
    time_s
        The nearest row is drawn. By default, the last at which the drain gives much heat.

    Examples
    --------
    >>> irpipe.plots.simulated_sets(results, time_s=20)  # doctest: +SKIP
    """
    if "film_C" not in results:
        return None
    drain = np.abs(results["drain_kW"].values)
    last_s = results["time"].values[drain >= drain.max() / 4][-1]
    row = results.sel(time=last_s if time_s is None else time_s, method="nearest")
    parts = {"film": ("Drain film", 1), "metal": ("Metal", 4), "water": ("Cold water", 0)}
    series = [
        Series(
            *(label, row["coil_set"].values, row[f"{name}_C"].values),
            spread=row[f"{name}_uncertainty_K"].values,
            colour=colour,
        )
        for name, (label, colour) in parts.items()
    ]
    return Chart(f"Along the unit at {float(row['time']):g} s", "Set", TEMPERATURE, series)


def draw_recovery(results: xr.Dataset) -> Chart | None:
    """Each draw's heat over what a steady model claims for it, against its length.

    Parameters
    ----------
    results
        Of a simulation of a table of draws.

    Examples
    --------
    >>> irpipe.plots.draw_recovery(irpipe.simulate("unit.yaml", "showers.csv"))  # doctest: +SKIP
    """
    if "draw_steady_kJ" not in results:
        return None
    claim = results["draw_steady_kJ"].where(results["draw_steady_kJ"] != 0)
    minutes = results["duration_s"].values / 60
    series = [
        Series(label, minutes, (results[f"draw_{name}_kJ"] / claim).values, "points", colour=colour)
        for name, label, colour in (("recovered", "Recovered", 0), ("drain", "From the drain", 1))
    ]
    return Chart(
        "Each draw against a steady model",
        "Length of the draw (min)",
        "Heat over the steady claim (–)",
        series,
        "The two differ by the heat that the unit stores, and trades with the room between draws.",
        levels=[(1, "")],
    )


def fit_outlets(results: xr.Dataset, test: int = 1) -> Chart | None:
    """A test's measured outlets, and the fitted model's.

    Parameters
    ----------
    results
        From `irpipe.fit`.
    test
        Which of its sessions, counted from 1.

    Examples
    --------
    >>> irpipe.plots.fit_outlets(irpipe.fit("my-run", "unit.yaml"))  # doctest: +SKIP
    """
    if (rows := _test(results, test)) is None:
        return None
    series = _outlets(rows, rows["time_s"].values)
    return Chart(f"{rows['session'].values[0]}: outlets", TIME, TEMPERATURE, series)


def fit_residuals(results: xr.Dataset, test: int = 1) -> Chart | None:
    """What the fitted model leaves unexplained in a test.

    Parameters
    ----------
    results
        From `irpipe.fit`.
    test
        Which of its sessions, counted from 1.

    Examples
    --------
    >>> irpipe.plots.fit_residuals(irpipe.fit(["slow", "fast"], "unit.yaml"), 2)  # doctest: +SKIP
    """
    if (rows := _test(results, test)) is None:
        return None
    series = [
        Series(label, rows["time_s"].values, values, colour=colour)
        for name, (label, colour) in (_OUTLETS | {"surface": ("Surface, RMS", 2)}).items()
        if np.isfinite(values := rows[f"{name}_residual_K"].values).any()
    ]
    title = f"{rows['session'].values[0]}: residuals"
    return Chart(title, TIME, "Measured less fitted (K)", series, levels=[(0, "")])


def _test(results: xr.Dataset, test: int) -> xr.Dataset | None:
    if "cold_residual_K" not in results or test not in results["test"].values:
        return None
    return results.isel(reading=results["test"].values == test)


def _outlets(results: xr.Dataset, time: np.ndarray) -> list[Series]:
    series = []
    for side, (label, colour) in _OUTLETS.items():
        band = results.get(f"{side}_out_predicted_uncertainty_K")
        predicted = results[f"{side}_out_predicted_C"].values
        series.append(Series(label, time, predicted, "line", band, colour))
        measured = results.get(f"{side}_out_C")
        if measured is not None and np.isfinite(measured.values).any():
            few = time.size <= _MOST_DOTS
            style: Literal["points", "dashed"] = "points" if few else "dashed"
            series.append(Series(f"{label}, measured", time, measured.values, style, None, colour))
    return series

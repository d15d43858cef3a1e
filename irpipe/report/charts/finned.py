"""Charts of the evaporator's model."""

import numpy as np
import xarray as xr

from irpipe.errors import InputError
from irpipe.report.chart import Chart, Series


def coil_end(results: xr.Dataset, test: str | int | None = None) -> Chart | None:
    """An evaporator from its end, with each tube's wall temperature and the circuits joined.

    Parameters
    ----------
    results
        Of the evaporator-model pipeline.
    test
        A test's label. By default, the one whose walls differ the most.

    Examples
    --------
    ``irpipe.plots.coil_end(results, "W020221A").savefig("coil.pdf")``
    """
    if "tube_wall_C" not in results or results["tube_wall_C"].isnull().all():
        return None
    spread = np.ptp(results["tube_wall_C"].values, axis=1)
    chosen = np.isfinite(spread)
    if test is not None:
        chosen &= results["test"].values.astype(str) == str(test)
    if not chosen.any():
        raise InputError(f"these results have no solved test {test!r}.")
    tubes = results.isel(test=np.where(chosen, spread, -1).argmax()).sortby("tube_step")
    height, depth = tubes["tube_height_mm"].values, tubes["tube_depth_mm"].values
    series, feeds = [], []
    for name in results["circuit"].values:
        x, y = (values[tubes["tube_circuit"].values == name] for values in (height, depth))
        # The feed is drawn out from the first tube by as much as the first row lies deep.
        feeds.append((x[0], y[0] + (1 if y[0] >= y[-1] else -1) * depth.min()))
        series.append(Series(f"Circuit {name}", np.r_[x[0], x], np.r_[feeds[-1][1], y]))
    series.append(Series("Inlet", [x for x, _ in feeds], [y for _, y in feeds], "crosses"))
    series.append(Series("", height, depth, "discs", colour=0, values=tubes["tube_wall_C"].values))
    return Chart(
        f"End of the coil in test {tubes['test'].item()}",
        "Height above the coil's bottom (mm)",
        "Depth along the air (mm)",
        series,
        "Predicted, and drawn on its side: the air enters from below. Warm tubes carry vapour.",
        colour_label="Wall temperature (°C)",
    )


def predicted_capacity(results: xr.Dataset) -> Chart | None:
    """An evaporator's predicted capacity: against the measured one, or else test by test.

    Parameters
    ----------
    results
        Of the evaporator-model pipeline. Capacities are drawn in kW.
    """
    if "predicted_sensible_kW" not in results:
        return None
    parts = {"Total": "kW", "Sensible": "sensible_kW"}
    if "measured_kW" not in results:
        order = np.arange(1, results.sizes["test"] + 1)
        bars = [
            Series(n, order, results[f"predicted_{p}"].values, "bars") for n, p in parts.items()
        ]
        return Chart("Predicted capacity", "Test, in the order of the log", "Capacity (kW)", bars)
    measured = np.array([results[f"measured_{part}"].values for part in parts.values()])
    ends = np.array([np.nanmin(measured), np.nanmax(measured)])
    series = [Series("Equal, within 5 %", ends, ends, "line", 0.05 * np.abs(ends), colour=2)]
    series += [
        Series(name, measured[i], results[f"predicted_{part}"].values, "points", colour=i)
        for i, (name, part) in enumerate(parts.items())
    ]
    return Chart("Predicted and measured capacity", "Air side (kW)", "Predicted (kW)", series)


def maldistribution(results: xr.Dataset) -> Chart | None:
    """What uneven air costs an evaporator, with and without control of each circuit.

    Parameters
    ----------
    results
        Of the evaporator-model pipeline. Capacities are drawn in kW.
    """
    if "equal_flows_kW" not in results:
        return None
    ratios = results["bottom_over_top"].values
    series = [
        Series("Each circuit held at the superheat", ratios, results["held_superheat_kW"].values),
        Series("Equal refrigerant flows", ratios, results["equal_flows_kW"].values, "dashed"),
    ]
    caption = (
        f"The air flow and pressures of test {results['maldistribution_test'].item()}, with "
        f"{results['maldistribution_superheat_K'].item():.1f} K of superheat at the mixed exit."
    )
    return Chart("Uneven air", "Air velocity, bottom over top", "Capacity (kW)", series, caption)

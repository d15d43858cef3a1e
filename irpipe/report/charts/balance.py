"""Charts of the sensors and the balance. Each is None where the results lack its variables."""

from typing import Literal

import numpy as np
import xarray as xr

from irpipe.report.chart import Chart, Series
from irpipe.report.charts.camera import TEMPERATURE, TIME

_HEAT = "Heat rate (kW)"
_BIOT_LIMIT = 0.1
_SENSORS = {
    "cold_in_C": "Cold inlet",
    "cold_out_C": "Cold outlet",
    "hot_in_C": "Drain inlet",
    "hot_out_C": "Drain outlet",
}


def sensor_history(results: xr.Dataset) -> Chart | None:
    """The logged water temperatures."""
    series = [
        line
        for (name, label), colour in zip(_SENSORS.items(), (0, 5, 1, 4), strict=True)
        for line in _history(results, name, label, colour)
    ]
    return Chart("Water sensors", TIME, TEMPERATURE, series) if series else None


def flow_history(results: xr.Dataset) -> Chart | None:
    """The logged flows."""
    series = _history(results, "flow_lpm", "Cold", 0) + _history(
        results, "hot_flow_lpm", "Drain", 1
    )
    return Chart("Flow", TIME, "Flow (L/min)", series, levels=[(0, "")]) if series else None


def camera_against_thermocouples(results: xr.Dataset) -> Chart | None:
    """The camera's reading less each surface thermocouple's, at the same place."""
    if "camera_at_thermocouple_C" not in results:
        return None
    difference = results["camera_at_thermocouple_C"] - results["thermocouple_C"]
    series = [
        Series(str(name), results["time"].values, values)
        for name, values in zip(results["thermocouple"].values, difference.values.T, strict=True)
    ]
    return Chart(
        "Camera against thermocouples",
        TIME,
        "Camera less thermocouple (K)",
        series,
        levels=[(0, "")],
    )


def thermocouple_calibration(results: xr.Dataset) -> Chart | None:
    """What each thermocouple's straight line leaves unexplained in the bath."""
    if "thermocouple_residual_K" not in results:
        return None
    residuals = results["thermocouple_residual_K"].transpose("bath_thermocouple", "bath_point")
    series = [
        Series(str(name), results["bath_reference_C"].values, values)
        for name, values in zip(results["bath_thermocouple"].values, residuals.values, strict=True)
    ]
    return Chart("Thermocouple calibration", "Bath temperature (°C)", "Residual (K)", series)


def outlet_prediction(results: xr.Dataset) -> Chart | None:
    """The outlet temperature that the camera predicts, against the sensor's."""
    predicted = _history(results, "cold_out_predicted_C", "Predicted", 1)
    if not predicted or "cold_out_camera_C" not in results:
        return None
    if not results["cold_out_camera_C"].equals(results["cold_out_predicted_C"]):
        alone = results["cold_out_camera_C"].values
        label = "Predicted without the thermocouples"
        predicted.append(Series(label, results["time"].values, alone, "dashed", colour=4))
    return Chart(
        "Outlet: predicted and measured",
        TIME,
        TEMPERATURE,
        predicted + _history(results, "cold_out_C", "Measured", 0),
        "The prediction uses no outlet reading after the first row. The band is its uncertainty.",
    )


def heat_history(results: xr.Dataset) -> Chart | None:
    """Flow, storage and total heat rates over time, with the first-order fit."""
    series = _history(results, "total_kW", "Total", 0)
    if not series:
        return None
    if "storage_kW" in results and np.isfinite(results["storage_kW"].values).any():
        series += _history(results, "flow_kW", "Carried by the flow", 1)
        series += _history(results, "storage_kW", "Stored in the water", 2)
    series += _history(results, "metal_storage_kW", "Stored in the copper", 4)
    series += _history(results, "drain_kW", "Given up by the drain", 3)
    series += _history(results, "fit_kW", "First-order fit", 6, "dashed")
    banded = any(one.spread is not None for one in series)
    return Chart("Heat rates", TIME, _HEAT, series, "Bands are uncertainties." if banded else "")


def heat_by_set(results: xr.Dataset) -> Chart | None:
    """Each set's heat rate at steady state, or else in the last row."""
    if "set_steady_kW" in results:
        name, when = "set_steady_kW", "at steady state"
        heat, spread = results[name].values, _uncertainty(results, name)
    elif "set_total_kW" in results:
        when = f"at {results['time'].values[-1]:g} s"
        heat, spread = results["set_total_kW"].values[-1], None
    else:
        return None
    sets = results["coil_set"].values
    weak = results["set_is_weak"].values if "set_is_weak" in results else np.zeros_like(sets, bool)
    bars = [Series("", sets, np.where(weak, np.nan, heat), "bars", spread, colour=5)]
    if weak.any():
        label = "Much less than its neighbours"
        bars.append(Series(label, sets, np.where(weak, heat, np.nan), "bars", spread, colour=1))
    return Chart(f"Heat by coil set, {when}", "Coil set", _HEAT, bars)


def biot_numbers(results: xr.Dataset) -> Chart | None:
    """Each set's largest Biot number, against the limit of the lumped treatment."""
    if "bi_turbulent" not in results:
        return None
    series = [
        Series(
            f"With the {regime} correlation",
            results["coil_set"].values,
            np.fmax.reduce(results[f"bi_{regime}"].values, axis=0),
            "points",
        )
        for regime in ("turbulent", "laminar")
    ]
    return Chart(
        "Biot numbers",
        "Coil set",
        "Largest Biot number (–)",
        series,
        "Below the limit, a tube's wall can be taken to have one temperature.",
        levels=[(0, ""), (_BIOT_LIMIT, "Limit")],
    )


def _history(
    results: xr.Dataset,
    name: str,
    label: str,
    colour: int,
    style: Literal["line", "dashed"] = "line",
) -> list[Series]:
    """A variable over time, with its uncertainty. Empty if there is nothing to draw."""
    if name not in results or results[name].dims != ("time",):
        return []
    time, values = results["time"].values, results[name].values
    if not np.isfinite(values).any():
        return []
    line = Series(label, time, values, style, _uncertainty(results, name), colour)
    # With few rows, show where they are: the line between them was not measured.
    is_sparse = len(time) <= 30 and style == "line"
    return [line, Series("", time, values, "points", colour=colour)] if is_sparse else [line]


def _uncertainty(results: xr.Dataset, name: str) -> np.ndarray | None:
    spread = results.variables.get(results[name].attrs.get("ancillary_variables"))
    return None if spread is None else spread.values

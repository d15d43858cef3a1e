"""Charts of the sensors and the balance. Each is None where the results lack its variables."""

import json
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from irpipe.report.camera import TEMPERATURE, TIME
from irpipe.report.chart import Chart, Series
from irpipe.report.wording import legible, number_text

_BIOT_LIMIT = 0.1
_SET = "Set, from the inlet"
_ALONG = "Distance from the inlet, along the tube (mm)"
_SENSORS = {
    "cold_in_C": ("Inlet", 0),
    "cold_out_C": ("Outlet", 5),
    "hot_in_C": ("Other stream's inlet", 1),
    "hot_out_C": ("Other stream's outlet", 4),
    "room_C": ("Room", 6),
}


def sensor_history(results: xr.Dataset) -> Chart | None:
    """The logged temperatures of the fluids and the room."""
    series = [line for name, look in _SENSORS.items() for line in _history(results, name, *look)]
    return Chart("Sensors", TIME, TEMPERATURE, series) if series else None


def flow_history(results: xr.Dataset) -> Chart | None:
    """The logged flows."""
    series = _history(results, "flow_lpm", "In the tube", 0)
    series += _history(results, "hot_flow_lpm", "Other stream", 1)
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
    measured = _history(results, "cold_out_C", "Measured", 0)
    if predicted and "exposed_area_m2" in results:
        fitted = _history(results, "cold_out_predicted_C", "Fitted", 1)
        caption = "One area and one heat capacity are fitted to the whole run."
        return Chart("Outlet: fitted and measured", TIME, TEMPERATURE, fitted + measured, caption)
    if predicted and "room_loss_W" in results:
        caption = "The prediction is from the inlet, the flow and the power less the losses."
        return Chart(
            "Outlet: predicted and measured", TIME, TEMPERATURE, predicted + measured, caption
        )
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
        predicted + measured,
        "The prediction uses no outlet reading after the first row. The band is its uncertainty.",
    )


def heat_history(results: xr.Dataset) -> Chart | None:
    """Flow, storage and total heat rates over time, with the first-order fit."""
    series = _history(results, "total_kW", "Total", 0)
    if not series:
        return None
    if "storage_kW" in results and np.isfinite(results["storage_kW"].values).any():
        series += _history(results, "flow_kW", "Carried by the flow", 1)
        series += _history(results, "storage_kW", "Stored in the fluid", 2)
    series += _history(results, "metal_storage_kW", "Stored in the wall", 4)
    series += _history(results, "drain_kW", "Given up by the other stream", 3)
    series += _history(results, "fit_kW", "First-order fit", 6, "dashed")
    banded = any(one.spread is not None for one in series)
    return _heat_chart("Heat rates", TIME, series, "Bands are uncertainties." if banded else "")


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
    caption = "Heat into the fluid is positive."
    if np.isfinite(heat).all():
        scale, unit = legible(heat.sum(), "kW")
        caption += f" The sets add up to {number_text(float(f'{scale * heat.sum():.3g}'))} {unit}."
    exchanger = json.loads(results.attrs["settings"]).get("exchanger") or {}
    part = "set" if exchanger.get("kind") == "tube" else "coil set"
    return _heat_chart(f"Heat by {part}, {when}", _SET, _bars(results, heat, spread), caption)


def resistance_by_set(results: xr.Dataset) -> Chart | None:
    """The resistance between each set's fluid and its surface, at steady state."""
    name = "set_resistance_K_W"
    # Behind a driven wall it is the correlation's, and no measurement.
    if "exposed_area_m2" not in results or not np.isfinite(results.get(name, np.nan)).any():
        return None
    return Chart(
        "Resistance from the fluid to the surface",
        _SET,
        "Resistance (K/W)",
        _bars(results, results[name].values, _uncertainty(results, name)),
        "A void or a loose pipe raises it. An error of the camera or the sensors moves all the "
        "sets together, so their differences are surer than the error bars suggest.",
    )


def nusselt_profile(results: xr.Dataset) -> Chart | None:
    """A heated tube's measured Nusselt number at steady state, beside the correlation's."""
    if not np.isfinite(results.get("steady_nusselt_correlation", np.nan)).any():
        return None
    along, measured = results["steady_position_mm"].values, results["steady_nusselt"].values
    expected = results["steady_nusselt_correlation"].values
    reynolds, prandtl = (
        number_text(float(f"{np.nanmean(results[name].values):.3g}"))
        for name in ("steady_reynolds", "steady_prandtl")
    )
    return Chart(
        "Nusselt number along the tube",
        _ALONG,
        "Nusselt number (–)",
        [
            Series("Measured", along, measured, "points", _uncertainty(results, "steady_nusselt")),
            Series("Correlation for a plain tube with a uniform flux", along, expected, "dashed"),
        ],
        f"The mean Reynolds number is {reynolds}, and the mean Prandtl number is {prandtl}. The "
        "correlation plays no part in the measurement. The error bars are 95 % limits, and much "
        "of each is an error that all the sets share.",
        levels=[(0, "")],
    )


def wall_and_fluid(results: xr.Dataset) -> Chart | None:
    """The steady temperatures between which a heated tube's h is measured."""
    if "steady_inner_surface_C" not in results:
        return None
    along = results["steady_position_mm"].values
    series = [
        Series(label, along, results[name].values, "line", _uncertainty(results, name), colour)
        for name, label, colour in (
            ("steady_inner_surface_C", "Inner surface, from the camera", 1),
            ("steady_fluid_C", "Fluid, from the power", 0),
        )
    ]
    caption = "h is the heat flux over the difference between these two. Bands are 95 % limits."
    return Chart("Wall and fluid at steady state", _ALONG, TEMPERATURE, series, caption)


def biot_numbers(results: xr.Dataset) -> Chart | None:
    """Each set's largest Biot number, against the limit of the lumped treatment."""
    if "bi_laminar" not in results or not np.isfinite(results.get("biot_max", np.nan)):
        return None
    series = [
        Series(
            f"With the {regime} correlation",
            results["coil_set"].values,
            np.fmax.reduce(results[f"bi_{regime}"].values, axis=0),
            "points",
        )
        for regime in ("turbulent", "laminar")
        if np.isfinite(results[f"bi_{regime}"].values).any()
    ]
    return Chart(
        "Biot numbers",
        _SET,
        "Largest Biot number (–)",
        series,
        "Below the limit, a tube's wall can be taken to have one temperature. These numbers "
        "take h from correlations, and are not measurements.",
        levels=[(0, ""), (_BIOT_LIMIT, "Limit")],
    )


def _bars(results: xr.Dataset, values: np.ndarray, spread: np.ndarray | None) -> list[Series]:
    sets = results["coil_set"].values
    weak = results["set_is_weak"].values if "set_is_weak" in results else np.zeros_like(sets, bool)
    bars = [Series("", sets, np.where(weak, np.nan, values), "bars", spread, colour=5)]
    if weak.any():
        label = "Passes heat worse than its neighbours"
        bars.append(Series(label, sets, np.where(weak, values, np.nan), "bars", spread, colour=1))
    return bars


def _heat_chart(title: str, x_label: str, series_kW: list[Series], caption: str) -> Chart:
    scale, unit = legible([np.fmax.reduce(np.abs(one.y), initial=0) for one in series_kW], "kW")

    def scaled(one: Series) -> Series:
        if scale == 1:
            return one
        spread = None if one.spread is None else np.multiply(scale, one.spread)
        return replace(one, y=np.multiply(scale, one.y), spread=spread)

    return Chart(title, x_label, f"Heat rate ({unit})", [*map(scaled, series_kW)], caption)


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

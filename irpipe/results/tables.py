"""The results as CSV tables and a JSON summary."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

# Scripts read these columns by position as well as by name, so they come first.
_FIRST_COLUMNS = {
    "coil_sets": (
        *("surface_C", "water_C", "h_laminar", "bi_laminar", "h_turbulent", "bi_turbulent"),
        *("flow_kW", "storage_kW", "total_kW", "uncalibrated_surface_C", "linear_water_C"),
        *("set_flux_kW_m2", "water_uncertainty_K", "flow_uncertainty_kW", "storage_uncertainty_kW"),
        *("total_uncertainty_kW", "linear_water_uncertainty_K"),
    ),
    "balance": ("flow_kW", "storage_kW", "total_kW", "metal_storage_kW", "cold_out_predicted_C"),
}


def result_tables(results: xr.Dataset) -> dict[str, str]:
    """The text of each CSV file that the variables ask for, by file name."""
    tables: dict[str, dict[str, xr.Variable]] = {}
    for name, variable in results.data_vars.variables.items():
        if "csv_table" in variable.attrs:
            column = variable.attrs.get("csv_column", str(name))
            tables.setdefault(variable.attrs["csv_table"], {})[column] = variable
    return {f"{name}.csv": _table(results, name, columns) for name, columns in tables.items()}


def summary_text(results: xr.Dataset) -> str:
    """Every figure with no dimensions, then checks, assumptions and warnings. NaN is null."""
    summary: dict[str, Any] = {
        str(name): _plain(variable.values.item())
        for name, variable in results.data_vars.variables.items()
        if variable.ndim == 0
    }
    for key in ("checks", "assumptions"):
        summary[key] = json.loads(results.attrs.get(key, "[]"))
    for key in ("warnings", "session", "pipeline", "irpipe_version"):
        summary[key] = results.attrs[key]
    return json.dumps(summary, indent=2, allow_nan=False, default=str) + "\n"


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which a missing number is an empty cell, and no text is a spreadsheet formula.

    >>> print(csv_text(["name", "kW"], [["=1+1", 0.5], ["b", float("nan")]]), end="")
    name,kW
    '=1+1,0.5
    b,
    """
    times = [_is_time(column) for column in header]
    return _joined(header, (list(map(_cell, row, times)) for row in rows))


def _is_time(column: str) -> bool:
    """Whether the column holds moments on a clock, and not measured durations such as t63_s."""
    return column.endswith(("time_s", "start_s", "end_s", "from_s", "to_s"))


def _table(results: xr.Dataset, name: str, columns: dict[str, xr.Variable]) -> str:
    first = [column for column in _FIRST_COLUMNS.get(name, ()) if column in columns]
    ordered = {column: columns[column] for column in [*first, *columns]}
    used = dict.fromkeys(dim for variable in ordered.values() for dim in variable.dims)
    dims = sorted(used, key=lambda dim: dim != "time")
    sizes = {dim: results.sizes[dim] for dim in dims}
    index = {
        "time_s" if dim == "time" else str(dim): results[dim].variable
        for dim in dims
        if dim in results.coords
    }
    everything = index | ordered
    cells = [
        _cells(variable.set_dims(sizes).values.ravel(), _is_time(column))
        for column, variable in everything.items()
    ]
    return _joined(list(everything), zip(*cells, strict=True))


def _joined(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([_cell(name) for name in header])
    writer.writerows(rows)
    return text.getvalue()


def _cells(values: np.ndarray, is_time: bool = False) -> list[str]:
    if values.dtype.kind != "f":
        return [_cell(value) for value in values.tolist()]
    # Seven digits are more than any instrument's. A time may count from 1970, and keeps all that
    # are not rounding error. Adding zero turns -0.0 into 0.0.
    exact = is_time and values.dtype.itemsize == 8
    text = (lambda time_s: repr(round(time_s, 12)).removesuffix(".0")) if exact else "%.7g".__mod__
    return [text(value) if math.isfinite(value) else "" for value in (values + 0.0).tolist()]


def _cell(value: Any, is_time: bool = False) -> str:
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return _cells(np.array([value]), is_time)[0]
    if not isinstance(value, str):
        return str(value)
    # A lone carriage return would end the row in a spreadsheet.
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value

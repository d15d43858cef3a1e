"""The files of a run's results: which they are, the CSV tables, and the JSON summary."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from irpipe._common.files import Content
from irpipe._common.words import printable
from irpipe.results.netcdf import RESULTS_FILE, write_results

# Scripts read these columns by position as well as by name, so they come first.
_FIRST_COLUMNS = {
    "coil_sets": (
        *("surface_C", "water_C", "h_laminar", "bi_laminar", "h_turbulent", "bi_turbulent"),
        *("flow_kW", "storage_kW", "total_kW", "uncalibrated_surface_C", "linear_water_C"),
        *("set_flux_kW_m2", "water_uncertainty_K", "flow_uncertainty_kW", "storage_uncertainty_kW"),
        *("total_uncertainty_kW", "linear_water_uncertainty_K"),
    ),
    "balance": ("flow_kW", "storage_kW", "total_kW", "metal_storage_kW", "cold_out_predicted_C"),
    "steady_sets": ("branch", "set"),
}
# The heading of a dimension's column, where that is not the dimension's name.
_HEADINGS = {"steady_sets": {"coil_set": "set"}}
# A table is put into words this many rows at a time, since its text is larger than its numbers.
_BLOCK_ROWS = 10_000


def result_files(results: xr.Dataset) -> dict[str, Content]:
    """results.nc, summary.json and the tables, by file name, as ``publish`` takes them."""
    return {
        RESULTS_FILE: partial(write_results, results),
        "summary.json": summary_text(results),
        **result_tables(results),
    }


def result_tables(results: xr.Dataset) -> dict[str, Content]:
    """What writes each CSV file that the variables ask for, by file name."""
    return {f"{table.name}.csv": partial(_write_table, table) for table in tables_of(results)}


@dataclass(frozen=True)
class ResultTable:
    """Columns by their headings, with a row for each combination of their dimensions."""

    name: str
    columns: dict[str, xr.Variable]
    sizes: dict[Any, int]

    def __len__(self) -> int:
        return math.prod(self.sizes.values())

    def arrays(self) -> dict[str, np.ndarray]:
        """Each column's value in every row."""
        return {key: one.set_dims(self.sizes).values.ravel() for key, one in self.columns.items()}

    def blocks(self, cells_of: Callable[[np.ndarray, str], list[Any]]) -> Iterator[Iterable[Any]]:
        """Its rows, some at a time. ``cells_of`` is given a column's values and its heading."""
        dims, counts = list(self.sizes), list(self.sizes.values())
        step = max(1, _BLOCK_ROWS // max(1, math.prod(counts[1:])))
        for start in range(0, counts[0] if dims else 1, step):
            block = {dim: slice(start, start + step) for dim in dims[:1]}
            sizes = self.sizes | {dim: min(step, counts[0] - start) for dim in block}
            columns = []
            for heading, variable in self.columns.items():
                part = variable.isel(block, missing_dims="ignore")
                # A value that many rows share is put into words once.
                cells = np.array(cells_of(part.values.ravel(), heading), object)
                places = xr.Variable(part.dims, np.arange(len(cells)).reshape(part.shape))
                columns.append(cells[places.set_dims(sizes).values.ravel()].tolist())
            yield zip(*columns, strict=True)


def tables_of(results: xr.Dataset) -> list[ResultTable]:
    """The tables that the variables ask for."""
    tables: dict[str, dict[str, xr.Variable]] = {}
    for name, variable in results.data_vars.variables.items():
        if "csv_table" in variable.attrs:
            column = variable.attrs.get("csv_column", str(name))
            tables.setdefault(variable.attrs["csv_table"], {})[column] = variable
    return [_table(results, name, columns) for name, columns in tables.items()]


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
    return _joined([map(_cell, header), *(map(_cell, row, times) for row in rows)])


def _is_time(column: str) -> bool:
    """Whether the column holds moments on a clock, and not measured durations such as t63_s."""
    return column.endswith(("time_s", "start_s", "end_s", "from_s", "to_s"))


def _table(results: xr.Dataset, name: str, columns: dict[str, xr.Variable]) -> ResultTable:
    first = _FIRST_COLUMNS.get(name, ())
    ordered = {column: columns[column] for column in [*first, *columns] if column in columns}
    used = dict.fromkeys(dim for variable in ordered.values() for dim in variable.dims)
    dims = sorted(used, key=lambda dim: dim != "time")
    headings = {"time": "time_s", **_HEADINGS.get(name, {})}
    index = {
        headings.get(str(dim), str(dim)): results[dim].variable
        for dim in dims
        if dim in results.coords
    }
    found = index | ordered
    order = [*(heading for heading in index if heading not in first), *first, *ordered]
    everything = {column: found[column] for column in order if column in found}
    return ResultTable(name, everything, {dim: results.sizes[dim] for dim in dims})


def _write_table(table: ResultTable, file: BinaryIO) -> None:
    file.write(printable(_joined([map(_cell, table.columns)])).encode())
    for rows in table.blocks(lambda values, heading: _cells(values, _is_time(heading))):
        file.write(printable(_joined(rows)).encode())


def _joined(rows: Iterable[Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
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

"""steady_sets.csv: a row for each set, with its means over the steady rows and their limits."""

import re
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled
from irpipe._common.signals import nanmean
from irpipe.stages._shared.rig import BY_SET, by_set
from irpipe.thermal.tube import Tube
from irpipe.thermal.walls.base import Result

TABLE = "steady_sets"
# A variable along time and the sets that has this attribute gives that column of the table.
_COLUMN = "steady_column"


def result_variable(name: str, result: Result) -> xr.Variable:
    """A wall model's own result. In a table, a name such as ``set_nusselt`` loses its prefix."""
    column = name.removeprefix("set_")
    variable = labelled(
        BY_SET[: np.ndim(result.values)],
        result.values,
        result.units,
        result.long_name,
        table=result.table,
        column=column if result.table and column != name else None,
        headline=result.headline,
    )
    if result.steady:
        variable.attrs[_COLUMN] = column
    return variable


def limit_label(name: str, unit: str, words: str) -> tuple[str, str, str]:
    """The name, unit and words of a variable's 95 % limit.

    >>> limit_label("fluid_C", "degC", "Mean fluid")
    ('fluid_uncertainty_K', 'K', 'Uncertainty of the mean fluid')
    """
    # A name's unit begins at its first capital, or at the k before that.
    name = re.sub(r"(_k?[A-Z].*)?$", r"_uncertainty\1", name, count=1)
    if unit == "degC":
        name, unit = name.removesuffix("C") + "K", "K"
    is_name = words.startswith(("Nusselt", "Reynolds", "Prandtl"))
    return name, unit, f"Uncertainty of the {words if is_name else words[0].lower() + words[1:]}"


def steady_column(
    column: str, values: Array, unit: str, words: str, limit: Array | None = None
) -> dict[str, xr.Variable]:
    """The variable ``steady_<column>``, followed by its 95 % limit if it has one."""

    def one(column: str, values: Array, unit: str, words: str) -> dict[str, xr.Variable]:
        variable = labelled("coil_set", values, unit, words, table=TABLE, column=column)
        return {f"steady_{column}": variable}

    found = one(column, values, unit, words)
    if limit is not None:
        name, *label = limit_label(column, unit, words)
        found[f"steady_{column}"].attrs["ancillary_variables"] = f"steady_{name}"
        found |= one(name, np.where(np.isnan(values), np.nan, limit), *label)
    return found


def steady_sets(data: xr.Dataset, branch: str, tube: Tube) -> dict[str, xr.Variable]:
    """The table's columns, in order. There are none if the camera saw no steady state.

    The errors last, so a mean over the steady rows is taken to be no surer than one of them.
    """
    rows = data["sets_are_steady"].values.astype(bool)
    if not rows.any():
        return {}

    def mean(name: str | None) -> Array | None:
        if name not in data:
            return None
        if "time" not in data[name].dims:
            return data[name].values
        return nanmean(by_set(data, str(name))[rows], axis=0)

    def with_limit(name: str, scale: float = 1.0) -> tuple[Array, Array | None]:
        limit = mean(data[name].attrs.get("ancillary_variables"))
        return scale * np.asarray(mean(name)), None if limit is None else scale * limit

    leaving_C, leaving_K = with_limit("water_C")
    # What leaves a hidden set is known only as it was bridged.
    before_C = np.asarray(mean("bridged_water_C" if "bridged_water_C" in data else "water_C"))
    before_C = np.where(np.isnan(leaving_C), before_C, leaving_C)[:-1]
    entering_C = np.append(nanmean(data["cold_in_C"].values[rows]), before_C)
    fluid_C = (entering_C + leaving_C) / 2
    fluid_K = None
    if leaving_K is not None:
        fluid_K = np.fmax(leaving_K, (leaving_K + np.append(leaving_K[0], leaving_K[:-1])) / 2)
    if (own_C := mean("solved_mean_C")) is not None:
        # Where boiling starts or stops within a set, its mean depends on just where.
        fluid_K = None if fluid_K is None else np.hypot(fluid_K, (own_C - fluid_C) / 2)
        fluid_C = np.where(np.isnan(fluid_C), np.nan, own_C)
    length_mm = np.full(tube.sets, 1000 * tube.turn_length)
    middle_mm = (np.arange(tube.sets) + 0.5) * length_mm
    surface_C, _ = with_limit("surface_C")
    heat_W, heat_limit_W = with_limit("set_steady_kW", 1000)
    resistance, resistance_limit = with_limit("set_resistance_K_W")
    columns: list[tuple[Any, ...]] = [
        ("branch", np.full(tube.sets, branch), "1", "Branch"),
        ("position_mm", middle_mm, "mm", "Middle of the set, along the tube from the inlet"),
        ("length_mm", length_mm, "mm", "Length of the set, along the tube"),
        ("surface_C", surface_C, "degC", "Steady surface temperature", mean("surface_limit_K")),
        ("fluid_C", fluid_C, "degC", "Steady mean fluid", fluid_K),
        ("heat_W", heat_W, "W", "Steady heat into the fluid", heat_limit_W),
        ("resistance_K_W", resistance, "K/W", "Steady resistance", resistance_limit),
    ]
    for name, variable in data.data_vars.variables.items():
        if column := variable.attrs.get(_COLUMN):
            values, limit = with_limit(str(name))
            # A mean of the few rows that happened to have a value would be biased.
            values[2 * np.isfinite(by_set(data, str(name))[rows]).sum(axis=0) < rows.sum()] = np.nan
            words = f"{variable.attrs['long_name']}, at steady state"
            columns.append((column, values, variable.attrs["units"], words, limit))
    return {name: v for column in columns for name, v in steady_column(*column).items()}

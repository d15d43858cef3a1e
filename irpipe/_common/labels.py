"""Variables that carry their unit, their name in words, and where they are shown."""

from typing import Any

import xarray as xr


def labelled(
    dims: str | tuple[str, ...],
    values: Any,
    units: str,
    long_name: str,
    *,
    table: str | None = None,
    column: str | None = None,
    headline: bool = False,
    uncertainty: str | None = None,
) -> xr.Variable:
    """A variable for the results. One with no dimensions also goes into summary.json.

    ``table`` puts it in that CSV file, under ``column`` or else its own name. ``headline`` shows
    it on the terminal and at the top of the report. ``uncertainty`` names the variable that
    holds its plus-or-minus. Units are spelled as in UDUNITS: "degC", "K", "kW", "1".
    """
    attrs = {
        "units": units,
        "long_name": long_name,
        "csv_table": table,
        "csv_column": column,
        "headline": 1 if headline else None,
        "ancillary_variables": uncertainty,
    }
    return xr.Variable(dims, values, {key: v for key, v in attrs.items() if v is not None})


def scalar(
    value: float | str,
    units: str,
    long_name: str,
    *,
    headline: bool = False,
    uncertainty: str | None = None,
) -> xr.Variable:
    """One figure for summary.json. NaN becomes null there."""
    return labelled((), value, units, long_name, headline=headline, uncertainty=uncertainty)


def working(dims: str | tuple[str, ...], values: Any, units: str, long_name: str) -> xr.Variable:
    """A variable that one stage leaves for a later one, and that stays out of the results."""
    return xr.Variable(dims, values, {"units": units, "long_name": long_name, "working": 1})

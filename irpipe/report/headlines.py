"""The headline figures and checks of a run, for the terminal and the top of the page."""

import json
import math
from dataclasses import dataclass

import xarray as xr

from irpipe.report.wording import cell_text, number_text, unit_text


@dataclass(frozen=True)
class Headline:
    name: str
    text: str


@dataclass(frozen=True)
class CheckLine:
    name: str
    verdict: str
    detail: str


def headlines(results: xr.Dataset) -> list[Headline]:
    names = [n for n in scalar_names(results) if results.variables[n].attrs.get("headline")]
    # Heat rates, then times, then the rest in the order in which they were found.
    names.sort(key=lambda name: (not name.endswith("_kW"), not name.endswith("_s")))
    return [Headline(figure_name(results, name), figure_text(results, name)) for name in names]


def checks(results: xr.Dataset) -> list[CheckLine]:
    words = {True: "passed", False: "not passed", None: "not checked"}
    return [
        CheckLine(check["name"], words[check["passed"]], check["detail"])
        for check in json.loads(results.attrs["checks"])
    ]


def scalar_names(results: xr.Dataset) -> list[str]:
    return [str(name) for name, v in results.data_vars.variables.items() if v.ndim == 0]


def figure_name(results: xr.Dataset, name: str) -> str:
    words = str(results.variables[name].attrs.get("long_name", name))
    # "t63" and "h" are symbols, and keep their case.
    first = words.split(" ")[0]
    return words[0].upper() + words[1:] if first.isalpha() and len(first) > 1 else words


def figure_text(results: xr.Dataset, name: str) -> str:
    """A figure with its uncertainty and unit."""
    variable = results.variables[name]
    value = variable.values.item()
    if isinstance(value, float):
        if not math.isfinite(value):
            return "not measured"
        spread = results.variables.get(variable.attrs.get("ancillary_variables"))
        text = number_text(value, math.nan if spread is None else float(spread.values))
    else:
        text = cell_text(value)
    return f"{text} {unit_text(variable.attrs.get('units', '1'))}".rstrip()

"""Runs from results folders, and from tables with a row for each run."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.words import listed
from irpipe.campaign.runs import Run, unit_named
from irpipe.errors import InputError
from irpipe.readers.tables.formats import Table, read_table
from irpipe.results.netcdf import RESULTS_FILE, open_results, results_in
from irpipe.thermal.exchange import ratio
from irpipe.thermal.response.sensors import capacity_W_K

# The most that each column of a table may hold. None may be negative.
_MOST = {
    "diameter_in": 100.0,
    "length_in": 1000.0,
    "flow_lpm": 5000.0,
    "hot_flow_lpm": 5000.0,
    "q_steady_kW": 1000.0,
    "t63_s": 1e6,
    "t86_s": 1e6,
    "tau_s": 1e6,
    "effectiveness": 1.0,
    "cold_in_C": 100.0,
    "hot_in_C": 100.0,
}
_MOST_CURVE_POINTS = 600


def read_runs(inputs: Sequence[Path]) -> tuple[list[Run], list[Path], list[str]]:
    """The runs, the files that they came from, and any warnings. A file counts once."""
    files = {file.resolve(): file for given in inputs for file in _files(Path(given).expanduser())}
    if not files:
        raise InputError("campaign: no inputs. Give results folders, or a table of runs.")
    runs, warnings = [], []
    for file in files.values():
        if file.suffix.lower() == ".nc":
            runs.append(_from_results(file))
        else:
            table = read_table(file)
            runs += _from_table(table)
            warnings += table.warnings
    _number_namesakes(runs)
    return runs, list(files), warnings


def _files(given: Path) -> list[Path]:
    if given.is_file():
        return [given]
    if not given.is_dir():
        raise InputError(f"{given}: no such folder or file. Give results, or a table of runs.")
    try:
        found = results_in(given)
        folders = [] if found else sorted(f for f in given.iterdir() if not f.name.startswith("."))
        for folder in (given, *folders):
            if not results_in(folder) and (folder / "session.yaml").is_file():
                raise InputError(f"{folder}: no results yet. `irpipe run {folder}` makes them.")
        found += [file for folder in folders for file in results_in(folder)]
    except OSError as error:
        raise InputError(f"{given}: cannot be read ({error.strerror}).") from error
    if not found:
        raise InputError(
            f"{given}: no {RESULTS_FILE} here or in the folders just below. "
            "Give the results of `irpipe run`, or a table of runs."
        )
    return found


def _from_results(file: Path) -> Run:
    results = open_results(file)
    pipeline = str(results.attrs.get("pipeline", ""))
    if not {"q_steady_kW", "steady_flow_lpm", "total_kW"} <= set(results.data_vars):
        raise InputError(
            f"{file}: the pipeline {pipeline!r} gives no response times, so its results cannot "
            "join a campaign. Give runs of thermography, published or sensors."
        )
    folder = file.resolve().parent
    folder = folder.parent if folder.name == "results" else folder
    name = str(results.attrs.get("session", folder.name))
    exchanger = json.loads(results.attrs.get("settings", "{}")).get("exchanger") or {}
    unit, diameter_in, length_in = unit_named(exchanger.get("preset") or "", name, folder.name)
    if not unit and "sets" in exchanger:
        unit = f"{exchanger['sets']} sets on {exchanger['coil_diameter_mm']:g} mm"

    def figure(name: str) -> float:
        return float(results[name]) if name in results else np.nan

    checks = json.loads(results.attrs.get("checks", "[]"))
    return Run(
        name=name,
        source=str(file.parent),
        unit=unit,
        diameter_in=diameter_in,
        length_in=length_in,
        flow_lpm=figure("steady_flow_lpm"),
        hot_flow_lpm=figure("steady_hot_flow_lpm"),
        q_steady_kW=figure("q_steady_kW"),
        t63_s=figure("t63_s"),
        t86_s=figure("t86_s"),
        tau_s=figure("tau_s"),
        effectiveness=figure("effectiveness"),
        pipeline=pipeline,
        settled=not any(c["name"] == "Steady state" and c["passed"] is False for c in checks),
        curve=_curve(results),
    )


def _curve(results: xr.Dataset) -> tuple[Array, Array] | None:
    elapsed = results["time"].values - float(results["draw_start_s"])
    rows = np.flatnonzero((elapsed >= 0) & (elapsed <= float(results["draw_duration_s"])))
    if rows.size > _MOST_CURVE_POINTS:
        # Closer together early, where the heat rate changes.
        places = np.linspace(0, 1, _MOST_CURVE_POINTS) ** 2 * (rows.size - 1)
        rows = rows[np.unique(places.astype(int))]
    return (elapsed[rows], results["total_kW"].values[rows]) if rows.size else None


def _from_table(table: Table) -> list[Run]:
    measured = ("t63_s", "t86_s", "q_steady_kW", "effectiveness")
    if not table.find("flow_lpm") or not table.find(*measured):
        raise table.refusal(
            "not a table of runs. It needs the columns unit and flow_lpm, and one or more of "
            f"{listed(measured, 4)}. Its headings are {listed(map(repr, table.names), 8)}."
        )
    figures = {name: _numbers(table, name) for name in _MOST}
    names, units, bases = (_texts(table, name) for name in ("run", "unit", "effectiveness_basis"))
    smaller = capacity_W_K(np.fmin(figures["flow_lpm"], figures["hot_flow_lpm"]))
    difference_K = figures.pop("hot_in_C") - figures.pop("cold_in_C")
    by_inlets = ratio(1000 * figures["q_steady_kW"], smaller * difference_K)
    # An earlier campaign's runs.csv must not turn its assumption into a measurement.
    stated = np.where(np.array(bases) == "assumed", np.nan, figures["effectiveness"])
    figures["effectiveness"] = np.where(np.isnan(stated), by_inlets, stated)

    runs = []
    for row, (name, unit) in enumerate(zip(names, units, strict=True)):
        values: dict[str, Any] = {key: float(column[row]) for key, column in figures.items()}
        named, *sizes = unit_named(unit or name)
        for key, size in zip(("diameter_in", "length_in"), sizes, strict=True):
            values[key] = size if np.isnan(values[key]) else values[key]
        place = f"{table.row_word} {table.lines[row]}"
        if not unit and not named and np.isfinite(values["diameter_in"] + values["length_in"]):
            named = f"{values['diameter_in']:g} by {values['length_in']:g} in"
        unit = unit or named
        name = name or (f"{unit}_{values['flow_lpm']:g}lpm" if unit else place)
        runs.append(Run(name, f"{table.source}, {place}", unit, **values))
    return runs


def _texts(table: Table, name: str) -> list[str]:
    column = table.find(name)
    return column.texts() if column else [""] * len(table)


def _numbers(table: Table, name: str) -> Array:
    column = table.find(name)
    if column is None:
        return np.full(len(table), np.nan)
    values, texts = table.numbers(column), column.texts()
    for row in np.flatnonzero(~((values >= 0) & (values <= _MOST[name]))):
        if texts[row].lower() not in ("", "nan", "na", "n/a", "-"):
            raise table.refusal(
                f"{name} is {texts[row][:40]!r}, but should be a number from 0 to "
                f"{_MOST[name]:g}. Correct it, or leave the cell empty.",
                int(row),
            )
    return values


def _number_namesakes(runs: Sequence[Run]) -> None:
    seen: dict[str, int] = {}
    for run in runs:
        seen[run.name] = seen.get(run.name, 0) + 1
        if seen[run.name] > 1:
            run.name = f"{run.name} ({seen[run.name]})"

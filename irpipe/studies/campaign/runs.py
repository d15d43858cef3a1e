"""A campaign's runs: what each holds, which unit it is of, and how results and tables give them."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask
from irpipe._common.files import expanded
from irpipe._common.notes import Notes
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.tables.formats import read_table
from irpipe.readers.tables.table import Table
from irpipe.results.netcdf import RESULTS_FILE, open_results, results_in
from irpipe.results.tables import tables_of
from irpipe.settings.exchanger import MATERIALS, PRESETS, TUBE_KEYS
from irpipe.thermal.exchange import M3_S_PER_LPM, counterflow_ntu, parallel_ntu, ratio
from irpipe.thermal.fluids import WATER, Fluid
from irpipe.thermal.walls.base import wall_model

# Where an effectiveness comes from: both inlets, an assumed difference between them, or `fit`.
Basis = Literal["measured", "assumed", "modelled"]
# Only a drain is given a drain's conventions. A run is "unknown" if nothing describes its unit.
Kind = Literal["drain", "two streams", "one stream", "unknown"]
Columns = dict[str, np.ndarray]
# Follows the name of a unit whose runs a model predicted.
MODELLED = " (model)"

# A letter, the drain's diameter and the length, both in inches: R3-36. T1-10lpm is a test's name.
_NAME = re.compile(
    r"(?<![A-Za-z0-9])([A-Zr])([1-9](?:\.\d)?)-([1-9]\d{1,2})(?![\d.]*\d|[ _-]?(?i:[lg]pm|l.?min))"
)
# Volumes, masses and lengths of a turn are left out, since they may be measured or estimated.
_SIZES = ("sets", "tubes_per_set", "coil_diameter_mm", *TUBE_KEYS, "length_mm", "inner_mm")
_USUAL = {"arrangement": "counter", "fluid": "water", "conductivity_W_mK": MATERIALS["copper"][2]}
# Two people's figures for one dimension differ by their rounding.
_SAME_SIZE = 0.005

# The least and the most that each column of a table may hold.
_RANGES = {
    "diameter_in": (0, 100),
    "length_in": (0, 1000),
    "flow_lpm": (0, 5000),
    "hot_flow_lpm": (0, 5000),
    "q_steady_kW": (-1000, 1000),
    "t63_s": (0, 1e6),
    "t86_s": (0, 1e6),
    "tau_s": (0, 1e6),
    "effectiveness": (0, 1),
    "effectiveness_uncertainty": (0, 1),
    "heat_capacity_kJ_m3K": (100, 10_000),
    "cold_in_C": (-200, 800),
    "hot_in_C": (-200, 800),
}
_MOST_CURVE_POINTS = 600
# A draw's figures, and what the summary calls those that it names otherwise.
_IN_SUMMARY = {
    "start_s": "draw_start_s",
    "duration_s": "draw_duration_s",
    "flow_lpm": "steady_flow_lpm",
    "hot_flow_lpm": "steady_hot_flow_lpm",
}
_FIGURES = (*_IN_SUMMARY, "q_steady_kW", "t63_s", "t86_s", "tau_s", "effectiveness")
_FIGURES += ("effectiveness_uncertainty",)


@dataclass(eq=False)
class Run:
    """Figures that are not known are NaN. Among named units, one with none is not fitted."""

    name: str
    source: str
    unit: str = ""
    diameter_in: float = np.nan
    length_in: float = np.nan
    flow_lpm: float = np.nan
    hot_flow_lpm: float = np.nan
    q_steady_kW: float = np.nan
    t63_s: float = np.nan
    t86_s: float = np.nan
    tau_s: float = np.nan
    effectiveness: float = np.nan
    effectiveness_uncertainty: float = np.nan
    basis: Basis = "measured"
    # rho c of the fluid.
    heat_capacity_kJ_m3K: float = np.nan
    parallel: bool = False
    pipeline: str = ""
    settled: bool = True
    # Whether nothing but its name says which unit it is of.
    known_by_name: bool = False
    # The heat rate in kW against the seconds since the draw began.
    curve: tuple[Array, Array] | None = None
    nominal_flow_lpm: float = np.nan
    kind: Kind = "drain"
    # Where the other stream is another fluid, only the run itself knows its capacity rate.
    has_two_fluids: bool = False
    measured_ua_W_K: float = np.nan
    bore_mm: float = np.nan
    resistance_ratio: float = np.nan
    # Its steady_sets.csv and branches.csv, and its checks as summary.json has them.
    sets: Columns = field(default_factory=dict)
    branches: Columns = field(default_factory=dict)
    checks: Sequence[dict[str, Any]] = ()

    @property
    def failed_checks(self) -> list[str]:
        return [check["name"] for check in self.checks if check["passed"] is False]

    @property
    def may_be_drain(self) -> bool:
        return self.kind in ("drain", "unknown")

    @property
    def rates_W_K(self) -> tuple[float, float]:
        """The capacity rates of the cold stream and the hot. With no hot flow, they are equal."""
        hot_lpm = self.flow_lpm if np.isnan(self.hot_flow_lpm) else self.hot_flow_lpm
        per_lpm = 1000 * self.heat_capacity_kJ_m3K * M3_S_PER_LPM
        return self.flow_lpm * per_lpm, hot_lpm * per_lpm

    @property
    def ua_W_K(self) -> float:
        if self.has_two_fluids:
            return self.measured_ua_W_K
        return float(conductance(self.effectiveness, self.rates_W_K, self.parallel))

    def infer_effectiveness(self, heat_kW: float, inlet_difference_K: float) -> None:
        self.effectiveness = float(ratio(1000 * heat_kW, min(self.rates_W_K) * inlet_difference_K))


def conductance(effectiveness: ArrayLike, rates: tuple[float, float], parallel: bool) -> Array:
    """UA in W/K, from the two streams' capacity rates in W/K."""
    ntu = parallel_ntu if parallel else counterflow_ntu
    return min(rates) * ntu(effectiveness, ratio(min(rates), max(rates)))


def stream_heat_capacity(fluid: Fluid, inlet_C: float, other_C: float) -> float:
    """rho at a stream's inlet, times c a quarter of the way to the other's inlet, in J/m3 K."""
    return float(fluid.density(inlet_C) * fluid.specific_heat(inlet_C + (other_C - inlet_C) / 4))


def modelled(runs: Sequence[Run]) -> Mask:
    return np.array([run.basis == "modelled" for run in runs], dtype=bool)


def figures(runs: Sequence[Run], name: str) -> Array:
    return np.array([getattr(run, name) for run in runs], dtype=float)


@dataclass(frozen=True)
class UnitName:
    """Empty for a unit that is not known. The sizes are those of a drain pipe."""

    name: str = ""
    diameter_in: float = math.nan
    length_in: float = math.nan


@dataclass(frozen=True)
class Described:
    """What one session says of its unit."""

    facts: Mapping[str, Any]
    preset: str
    # From the session's name.
    called: UnitName


def unit_named(*names: str) -> UnitName:
    """The unit in the first name that holds one.

    >>> unit_named("monday", "T1-10lpm", "2019_r3-36_12lpm")
    UnitName(name='R3-36', diameter_in=3.0, length_in=36.0)
    """
    for name in names:
        if found := _NAME.search(name):
            return UnitName(found[0].upper(), float(found[2]), float(found[3]))
    return UnitName()


def describe(settings: Mapping[str, Any], *names: str) -> Described:
    """From a session's settings, as results keep them, and the names that it goes by."""
    given = settings.get("exchanger") or {}
    fluid = {key: value for key, value in (settings.get("fluid") or {}).items() if value}
    metal = given.get("material") or {}
    facts = {key: given.get(key) for key in _SIZES} | {
        "arrangement": given.get("arrangement"),
        "fluid": " ".join(map(str, fluid.values())).lower(),
        "conductivity_W_mK": given.get("metal_conductivity_W_mK") or metal.get("conductivity_W_mK"),
    }
    facts["exchanges_with"] = given.get("exchanges_with")
    if facts["exchanges_with"] == "heater" and isinstance(settings.get("include"), str):
        # An insert changes Nu, but none of the dimensions.
        facts["rig"] = PureWindowsPath(settings["include"]).stem
    known = {key: value for key, value in facts.items() if value}
    return Described(_USUAL | known, given.get("preset") or "", unit_named(*names))


def name_units(sessions: Sequence[Described]) -> list[UnitName]:
    """A name for each session's unit, which two share only if they are of the same one."""
    groups: list[list[Described]] = []
    sized = [one for one in sessions if "sets" in one.facts]
    for one in sorted(sized, key=lambda one: -len(one.facts)):
        alike = [group for group in groups if not _differences(one.facts, group[0].facts)]
        # One that gives too few dimensions to choose between two units is neither.
        alike = [group for group in alike if len(alike) == 1 or group[0].facts == one.facts]
        if alike:
            alike[0].append(one)
        else:
            groups.append([one])
    names = [_name(group) for group in groups]
    named: dict[int, UnitName] = {}
    for group, name in zip(groups, names, strict=True):
        rivals = [g for g, n in zip(groups, names, strict=True) if n.name == name.name]
        keys = [key for g in rivals for key in _differences(group[0].facts, g[0].facts)]
        named |= dict.fromkeys(map(id, group), _qualified(name, group[0].facts, keys))
    return [
        named.get(id(one)) or _qualified(one.called, one.facts, _differences(one.facts, _USUAL))
        for one in sessions
    ]


def _differences(facts: Mapping[str, Any], others: Mapping[str, Any]) -> list[str]:
    def same(one: Any, other: Any) -> bool:
        is_size = isinstance(one, float)
        return math.isclose(one, other, rel_tol=_SAME_SIZE) if is_size else one == other

    return [key for key in facts if key in others and not same(facts[key], others[key])]


def _name(group: Sequence[Described]) -> UnitName:
    facts = group[0].facts
    unusual = _differences(facts, _USUAL)
    for preset, figures in PRESETS.items():
        if facts.keys() >= {*TUBE_KEYS} and not _differences(facts, figures):
            return _qualified(unit_named(preset), facts, unusual)
    if preset := group[0].preset:
        changed = _differences(facts, PRESETS.get(preset, {}))
        return _qualified(UnitName(preset), facts, changed + unusual)
    called = {one.called.name: one.called for one in group if one.called.name}
    # Its folders may name it, unless they disagree or use the name of another unit.
    if len(called) == 1 and called.keys().isdisjoint(PRESETS):
        return _qualified(called.popitem()[1], facts, unusual)
    if facts.get("exchanges_with") == "heater" and "inner_mm" in facts:
        return _qualified(UnitName(f"{facts['inner_mm']:.3g} mm heated tube"), facts, unusual)
    shape = f"on {facts['coil_diameter_mm']:g} mm" if "coil_diameter_mm" in facts else "of tube"
    return _qualified(UnitName(f"{facts['sets']} sets {shape}"), facts, unusual)


def _qualified(name: UnitName, facts: Mapping[str, Any], keys: Sequence[str]) -> UnitName:
    if not keys:
        return name
    words = ", ".join(f"{key} {facts[key]}" for key in dict.fromkeys(keys) if key in facts)
    # It is no longer comparable with others of its diameter.
    return UnitName(f"{name.name or 'unnamed'} ({words})")


def read_runs(inputs: Sequence[Path], notes: Notes) -> tuple[list[Run], list[Path]]:
    """The runs, and the files that they came from. A file counts once."""
    files = {file.resolve(): file for given in inputs for file in _files(expanded(given))}
    if not files:
        raise InputError("campaign: no inputs. Give results folders, or a table of runs.")
    runs = []
    sessions: dict[Run, Described] = {}
    for file in files.values():
        if file.suffix.lower() == ".nc":
            found, described = _from_results(file)
            runs += found
            sessions |= dict.fromkeys(found, described)
        else:
            table = read_table(file)
            runs += _from_table(table)
            notes.warnings += table.warnings
    for run, unit in zip(sessions, name_units(list(sessions.values())), strict=True):
        run.unit, run.diameter_in, run.length_in = unit.name, unit.diameter_in, unit.length_in
    seen: Counter[str] = Counter()
    for run in runs:
        seen[run.name] += 1
        if seen[run.name] > 1:
            run.name += f" ({seen[run.name]})"
    return runs, list(files)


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


def _from_results(file: Path) -> tuple[list[Run], Described]:
    results = open_results(file)
    if not {"q_steady_kW", "steady_flow_lpm", "total_kW"} <= set(results.data_vars):
        raise InputError(
            f"{file}: the pipeline {results.attrs.get('pipeline')!r} gives no response times, so "
            "its results cannot join a campaign. Give runs of thermography, published or sensors."
        )
    folder = file.resolve().parent
    folder = folder.parent if folder.name == "results" else folder
    name = str(results.attrs.get("session", folder.name))
    settings = json.loads(results.attrs.get("settings", "{}"))
    described, exchanger = describe(settings, name, folder.name), settings.get("exchanger") or {}
    kind = _kind(exchanger, described)
    runs = runs_in(results, name, str(file.parent))
    for run in runs:
        run.kind, run.bore_mm = kind, exchanger.get("inner_mm") or np.nan
        if kind == "one stream":
            # Its own results may have one, but that is against the room.
            run.effectiveness = run.effectiveness_uncertainty = np.nan
        run.has_two_fluids = exchanger.get("other_fluid") not in (None, settings.get("fluid"))
        run.parallel = described.facts["arrangement"] == "parallel"
        run.known_by_name = "sets" not in described.facts and bool(described.called.name)
    return runs, described


def _kind(exchanger: Mapping[str, Any], described: Described) -> Kind:
    wall = exchanger.get("exchanges_with")
    if wall and not wall_model(wall).has_other_stream:
        return "one stream"
    if exchanger.get("kind") == "tube":
        return "two streams"
    return "drain" if "sets" in described.facts or described.called.name else "unknown"


def runs_in(results: xr.Dataset, name: str, source: str) -> list[Run]:
    """A session's run, or one for each of its draws that has a steady heat rate."""
    draws = [results.isel(draw=i) for i in range(results.sizes.get("draw", 0))]
    steady = [draw for draw in draws if np.isfinite(draw.get("draws_q_steady_kW", np.nan))]
    if len(draws) < 2 or not steady:
        checks = json.loads(results.attrs.get("checks", "[]"))
        unsettled = any(c["name"] == "Steady state" and c["passed"] is False for c in checks)
        found = {key: float(results.get(_IN_SUMMARY.get(key, key), np.nan)) for key in _FIGURES}
        return [_with_tables(_run(results, name, source, found, not unsettled), results)]
    runs = []
    for draw in steady:
        found = {key: float(draw.get(f"draws_{key}", np.nan)) for key in _FIGURES}
        # The others begin with the unit and its pipes still warm, which changes their rise.
        if draw is not draws[0]:
            found |= dict.fromkeys(("t63_s", "t86_s", "tau_s"), np.nan)
        called, settled = f"{name}, draw {int(draw['draw'])}", draw["draws_settled"].item() != "no"
        is_summarised = found["start_s"] == results.get("draw_start_s")
        run = _run(results, called, source, found, settled)
        runs.append(_with_tables(run, results) if is_summarised else run)
    return runs


def _with_tables(run: Run, results: xr.Dataset) -> Run:
    """Adds what the results say only of the draw that their summary describes."""
    tables = {table.name: table for table in tables_of(results)}
    run.sets, run.branches = (
        tables[name].arrays() if name in tables else {} for name in ("steady_sets", "branches")
    )
    if not run.sets and np.any(results.get("sets_are_steady", False)):
        # Earlier releases had no such table.
        run.sets = {
            "branch": np.full(results.sizes["coil_set"], ""),
            "set": results["coil_set"].values,
            "surface_C": results["surface_C"].where(results["sets_are_steady"]).mean("time").values,
            "heat_W": 1000 * results["set_steady_kW"].values,
        }
        if "set_resistance_K_W" in results:
            run.sets["resistance_K_W"] = results["set_resistance_K_W"].values
    run.checks = json.loads(results.attrs.get("checks", "[]"))
    run.measured_ua_W_K = float(results.get("ua_W_K", np.nan))
    run.resistance_ratio = float(results.get("resistance_ratio", np.nan))
    return run


def _run(results: xr.Dataset, name: str, source: str, found: dict[str, Any], settled: bool) -> Run:
    elapsed = results["time"].values - found.pop("start_s")
    rows = np.flatnonzero((elapsed >= 0) & (elapsed <= found.pop("duration_s")))
    run = Run(
        name, source, **found, pipeline=str(results.attrs.get("pipeline", "")), settled=settled
    )
    run.heat_capacity_kJ_m3K = _heat_capacity(results.isel(time=rows) if rows.size else results)
    if rows.size > _MOST_CURVE_POINTS:
        # Closer together early, where the heat rate changes.
        places = np.linspace(0, 1, _MOST_CURVE_POINTS) ** 2 * (rows.size - 1)
        rows = rows[np.unique(places.astype(int))]
    run.curve = (elapsed[rows], results["total_kW"].values[rows]) if rows.size > 1 else None
    return run


def _heat_capacity(results: xr.Dataset) -> float:
    """The rho c that the run's own balance used, whatever its fluid was, in kJ/m3 K."""
    if not {"flow_kW", "flow_lpm", "cold_in_C", "cold_out_C"} <= set(results.data_vars):
        return np.nan
    carried = M3_S_PER_LPM * results["flow_lpm"] * (results["cold_out_C"] - results["cold_in_C"])
    strong = abs(carried) >= abs(carried).max() / 2
    each = ratio(results["flow_kW"].values, carried.values)[strong.values]
    return float(np.median(each[np.isfinite(each)])) if np.isfinite(each).any() else np.nan


def _from_table(table: Table) -> list[Run]:
    measured = ("t63_s", "t86_s", "q_steady_kW", "effectiveness")
    if not table.find("flow_lpm") or not table.find(*measured):
        raise table.refusal(
            "not a table of runs. It needs the columns unit and flow_lpm, and one or more of "
            f"{listed(measured, 4)}. Its headings are {listed(map(repr, table.names), 8)}."
        )
    figures = {name: _numbers(table, name) for name in _RANGES}
    headings = ("run", "unit", "effectiveness_basis", "arrangement", "kind")
    texts = zip(*(_texts(table, name) for name in headings), strict=True)

    runs = []
    for row, (name, unit, basis, arrangement, kind) in enumerate(texts):
        values: dict[str, Any] = {key: float(column[row]) for key, column in figures.items()}
        cold_C, hot_C = values.pop("cold_in_C"), values.pop("hot_in_C")
        place = f"{table.row_word} {table.lines[row]}"
        run = Run(name, f"{table.source}, {place}", unit, **values)
        _name_from_row(run, place)
        run.parallel = arrangement.lower() == "parallel"
        run.kind = next((known for known in get_args(Kind) if known == kind.lower()), run.kind)
        if np.isnan(run.heat_capacity_kJ_m3K):
            run.heat_capacity_kJ_m3K = stream_heat_capacity(WATER, cold_C, hot_C) / 1000
        # An earlier runs.csv must not turn an assumption or a prediction into a measurement.
        if basis == "modelled":
            run.basis = "modelled"
        if basis == "assumed" or np.isnan(run.effectiveness):
            run.infer_effectiveness(run.q_steady_kW, hot_C - cold_C)
        runs.append(run)
    return runs


def _name_from_row(run: Run, place: str) -> None:
    named = unit_named(run.unit or run.name)
    # A remark after the name, as in "R4-36 (sets 28)", says that it is not that unit.
    if "(" not in run.unit:
        run.diameter_in = named.diameter_in if np.isnan(run.diameter_in) else run.diameter_in
        run.length_in = named.length_in if np.isnan(run.length_in) else run.length_in
    run.unit = run.unit or named.name
    if not run.unit and np.isfinite(run.diameter_in + run.length_in):
        run.unit = f"{run.diameter_in:g} by {run.length_in:g} in"
    run.name = run.name or (f"{run.unit}_{run.flow_lpm:g}lpm" if run.unit else place)


def _texts(table: Table, name: str) -> list[str]:
    column = table.find(name)
    return column.texts() if column else [""] * len(table)


def _numbers(table: Table, name: str) -> Array:
    column = table.find(name)
    if column is None:
        return np.full(len(table), np.nan)
    values, texts = table.numbers(column), column.texts()
    least, most = _RANGES[name]
    for row in np.flatnonzero(~((values >= least) & (values <= most))):
        if texts[row].lower() not in ("", "nan", "na", "n/a", "-"):
            raise table.refusal(
                f"{name} is {texts[row][:40]!r}, but should be a number from {least:g} to "
                f"{most:g}. Correct it, or leave the cell empty.",
                int(row),
            )
    return values

"""A thermal store: its log, and the energy that a stream leaves in it and takes back.

The method is that of Kilumbu (2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import interpolate_gaps
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.readers.logs.coil import FLOW, INLET, OUTLET
from irpipe.readers.logs.fields import Field, Hints, Warn, candidates
from irpipe.readers.logs.rows import in_order, timed_rows
from irpipe.readers.logs.values import LogFile, read_words, unit_of
from irpipe.readers.tables.table import Table
from irpipe.readers.units import bare, measures
from irpipe.stages._shared.rig import session_fluid
from irpipe.studies._rigs import accuracy, specific_heat
from irpipe.thermal.exchange import heat_rate, heat_rate_uncertainty, ratio
from irpipe.thermal.series import running_total

# Of water, as the source has it.
PUBLISHED_KJ_KGK = 4.186
# The share of a phase's time whose missing readings may be bridged.
MOST_BRIDGED = 0.2

Rule = Literal["trapezoid", "rectangle"]

_ENERGIES = {"charging": "charged", "discharging": "discharged"}

_MASS_FLOW = "(htf)?(massflow|mdot)"

_PHASES = {
    "charging": r"charg.*|c|loading",
    "discharging": r"discharg.*|d|unloading",
    "idle": r"idle|standby|rest.*|hold.*|stor.*|paus.*|off",
}
_ONE_TEST = "Keep one test in a log, and give each test a session of its own."


def storage_fields(table: Table, hints: Hints) -> list[Field]:
    # A store's fluid may be an oil or a brine, far outside the range of liquid water.
    ends = [
        Field(
            f"{end}_C",
            f"{end.capitalize()} temperature",
            "temperature",
            "degC",
            f"t?(htf|fluid)?{pattern}t?",
            required=True,
            limits=(-80.0, 800.0),
        )
        for end, pattern in (("inlet", INLET), ("outlet", OUTLET))
    ]
    flow = Field(
        "mass_flow_kg_s",
        "Mass flow",
        "flow",
        "kg/s",
        _MASS_FLOW if candidates(table, _MASS_FLOW, "flow") else f"(htf)?{FLOW}|m|",
        required=True,
        limits=(-0.01, 500.0),
        density_at=("inlet_C", "outlet_C"),
    )
    phase = Field("phase", "Phase", "text", "", "phase|mode|process|operation", required=True)
    return [phase, *ends, flow]


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows of one phase, and their strictly rising times."""

    phase: str
    rows: Indices
    seconds: Array


def read_stretches(log: LogFile, warn: Warn) -> list[Stretch]:
    """The stretches in order of time. Where the time starts again in each phase, discharging is
    put one step after charging. A log of several tests is refused."""
    table = log.table
    times = log.times(warn)
    rows = timed_rows(table, times, warn)
    phases = read_words(log, "phase", _PHASES, rows)
    if (blank := phases == "").any():
        warn(f"{table.source}: left out {table.where(rows[blank])}, with no phase.")
        rows, phases = rows[~blank], phases[~blank]
    _refuse_several_tests(table, rows)
    stretches, alone = [], []
    for part in np.split(np.arange(len(rows)), np.flatnonzero(phases[1:] != phases[:-1]) + 1):
        if part.size and phases[part[0]] != "idle":
            kept, seconds = in_order(table, times, rows[part], warn)
            if len(kept) > 1:
                stretches.append(Stretch(str(phases[part[0]]), kept, seconds))
                _check_pauses(table, stretches[-1], warn)
            else:
                alone += kept.tolist()
    if len(alone) > len(stretches) or not stretches:
        raise table.refusal(
            "too few rows of charging or discharging follow one another. Keep each phase's rows "
            "together, in order of time."
        )
    if alone:
        warn(f"{table.source}: left out {table.where(np.array(alone))}, alone in its phase.")
    return _end_to_end(table, stretches)


def _refuse_several_tests(table: Table, rows: Indices) -> None:
    for column in table.columns:
        if bare(column.name) in ("material", "pcm", "test"):
            names = list(dict.fromkeys(filter(None, np.array(column.texts())[rows].tolist())))
            if len(names) > 1:
                raise table.refusal(
                    f"holds several tests: {column.name!r} is {listed(names)}. {_ONE_TEST}"
                )


def _check_pauses(table: Table, stretch: Stretch, warn: Warn) -> None:
    """One step far longer than those beside it is time in which nothing was logged."""
    steps = np.diff(stretch.seconds)
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    pauses = (steps > 10 * beside) & (beside > 0)
    if not pauses.any():
        return
    after = stretch.rows[1:][pauses]
    if steps[pauses].sum() > 0.3 * steps.sum():
        raise table.refusal(
            f"nothing was logged for {steps[pauses].sum():g} s of {stretch.phase}, too long to "
            f"bridge. If the flow was stopped, add a row whose phase is idle. {_ONE_TEST}",
            after[0],
        )
    warn(
        f"{table.source}: nothing was logged for {steps[pauses].sum():g} s before "
        f"{table.where(after)}. The energy takes {stretch.phase} to have gone on meanwhile."
    )


def _end_to_end(table: Table, stretches: list[Stretch]) -> list[Stretch]:
    ordered = sorted(stretches, key=lambda stretch: stretch.seconds[0])
    if any(later.seconds[0] < one.seconds[-1] for one, later in pairwise(ordered)):
        if len({stretch.phase for stretch in stretches}) < len(stretches):
            again = stretches[2 if stretches[0].phase != stretches[1].phase else 1]
            raise table.refusal(
                f"{again.phase} begins a second time, and the time starts again, so this log "
                f"holds several tests. {_ONE_TEST}",
                again.rows[0],
            )
        ordered = sorted(stretches, key=lambda stretch: stretch.phase != "charging")
        end, step = ordered[0].seconds[-1], np.diff(ordered[0].seconds)[-1]
        later = ordered[1].seconds
        ordered[1] = replace(ordered[1], seconds=later - later[0] + end + step)
    return ordered


def energies_of(log: LogFile, job: Job) -> xr.Dataset:
    """The power and the energy at each row, and each phase's total with the efficiency."""
    stretches = read_stretches(log, job.warn)
    values = log.values(np.concatenate([s.rows for s in stretches]), job.warn)
    [flow] = (one for one in log.fields if one.kind == "flow")
    unit = unit_of(log, flow, lambda _: None)
    if measures(unit, "mass flow"):
        job.no_use_for("fluid.density_kg_m3")
    ends_C = values["inlet_C"], values["outlet_C"]
    kJ_kgK = specific_heat(job, session_fluid(job), *ends_C, PUBLISHED_KJ_KGK)
    capacity_kW_K = np.abs(values["mass_flow_kg_s"]) * kJ_kgK
    given_kW = -heat_rate(capacity_kW_K, *ends_C)
    power_kW = np.abs(given_kW)
    energies = _integrals(job, stretches, power_kW)
    passed = _integrals(job, stretches, np.where(np.isnan(power_kW), np.nan, capacity_kW_K))
    _warn_of_gaps(job, stretches, energies, power_kW)
    _warn_of_direction(job, stretches, energies, _integrals(job, stretches, given_kW))
    phases = np.concatenate([[s.phase] * len(s.rows) for s in stretches])
    since_s = np.concatenate([s.seconds - s.seconds[0] for s in stretches])
    charge = charge_held(energies, [s.phase == "charging" for s in stretches])
    curves = {
        "phase": (phases, "1", "Phase"),
        "phase_time_s": (since_s, "s", "Time since the phase began"),
        "power_kW": (power_kW, "kW", "Power"),
        "energy_kJ": (np.concatenate(energies), "kJ", "Energy since the phase began"),
        "state_of_charge": (charge, "1", "State of charge"),
    }
    curves |= {f.name: (values[f.name], f.unit, f.long_name) for f in log.fields[1:]}
    seconds = np.concatenate([s.seconds for s in stretches])
    columns = {name: labelled("time", *one, table="balance") for name, one in curves.items()}
    totals = _totals(job, stretches, energies, passed)
    return xr.Dataset(columns | totals, {"time": labelled("time", seconds, "s", "Time")})


def running_integral(seconds: Array, rate: Array, rule: Rule) -> Array:
    """The integral of a rate up to each of two or more rising times.

    By rectangles each row counts for the whole interval that it begins, and the last for as long
    as the one before. NaN is bridged by a straight line; past ``MOST_BRIDGED``, all is NaN.

    >>> times, kW = np.array([0.0, 10.0, 20.0]), np.array([2.0, 1.0, 0.0])
    >>> [running_integral(times, kW, rule).tolist() for rule in ("trapezoid", "rectangle")]
    [[0.0, 15.0, 20.0], [20.0, 30.0, 30.0]]
    """
    known = ~np.isnan(rate)
    if known.sum() < 2 or np.average(~known, weights=np.gradient(seconds)) > MOST_BRIDGED:
        return np.full(len(rate), np.nan)
    rate = interpolate_gaps(seconds, rate)
    if rule == "trapezoid":
        return running_total(seconds, rate)
    steps = np.diff(seconds)
    return np.cumsum(rate * np.append(steps, steps[-1]))


def charge_held(energies: Sequence[Array], charging: Sequence[bool]) -> Array:
    """Energy put in less energy taken out, from 0 at its lowest to 1 at its highest.

    ``energies`` are the running totals of successive stretches. Losses are not measured, so a
    store that gives back 75 % ends at 0.25. A stretch that is NaN is passed over.

    >>> charge_held([np.array([0.0, 8.0]), np.array([0.0, 6.0])], [True, False]).tolist()
    [0.0, 1.0, 1.0, 0.25]
    """
    held, level = [], 0.0
    for energy, goes_in in zip(energies, charging, strict=True):
        held.append(level + (energy if goes_in else -energy))
        level = level if np.isnan(held[-1][-1]) else held[-1][-1]
    stored = np.concatenate(held)
    lowest, highest = np.fmin.reduce(stored, initial=0.0), np.fmax.reduce(stored, initial=0.0)
    return ratio(stored - lowest, highest - lowest)


def efficiency_uncertainty(
    charged_kJ: float, discharged_kJ: float, charged_kJ_K: float, discharged_kJ_K: float, K: float
) -> float:
    """The uncertainty of discharged over charged energy, from two thermometers good to ``K``.

    ``*_kJ_K`` is the heat capacity of all the fluid that passed. Errors of scale in the flow and
    the specific heat cancel. Their offset does not: it adds to one phase and takes from the other.
    """
    relative = ratio(charged_kJ_K, charged_kJ) + ratio(discharged_kJ_K, discharged_kJ)
    return float(ratio(discharged_kJ, charged_kJ) * relative * np.sqrt(2) * K)


def _integrals(job: Job, stretches: list[Stretch], rate: Array) -> list[Array]:
    parts = np.split(rate, np.cumsum([len(s.rows) for s in stretches[:-1]], dtype=int))
    return [
        running_integral(stretch.seconds, part, job.settings.integration)
        for stretch, part in zip(stretches, parts, strict=True)
    ]


def _total(stretches: list[Stretch], integrals: list[Array], phase: str) -> float:
    ends = [one[-1] for s, one in zip(stretches, integrals, strict=True) if s.phase == phase]
    return float(sum(ends)) if ends else np.nan


def _totals(
    job: Job, stretches: list[Stretch], energies: list[Array], passed: list[Array]
) -> dict[str, xr.Variable]:
    keys = ("temperature_K", "flow_fraction", "heat_capacity_fraction")
    limits = [accuracy(job, key) for key in keys]
    kJ = [_total(stretches, energies, phase) for phase in _ENERGIES]
    kJ_K = [_total(stretches, passed, phase) for phase in _ENERGIES]
    figures = {}
    for name, energy, capacity in zip(_ENERGIES.values(), kJ, kJ_K, strict=True):
        # A sensor's error lasts all through a phase, so it does not average away.
        spread = heat_rate_uncertainty(capacity, ratio(energy, capacity), *limits)
        linked = f"{name}_uncertainty_kJ"
        words = f"{name} energy"
        figures[f"{name}_kJ"] = scalar(energy, "kJ", words, headline=True, uncertainty=linked)
        figures[linked] = scalar(float(spread), "kJ", f"Uncertainty of the {words}")
    efficiency = float(ratio(kJ[1], kJ[0]))
    doubt = efficiency_uncertainty(kJ[0], kJ[1], kJ_K[0], kJ_K[1], limits[0])
    if kJ[0] == 0:
        job.warn("No energy was charged, so the efficiency is empty. Check the flow column.")
    if efficiency > 1:
        job.warn(
            "More energy was discharged than charged. The store may have ended emptier than it "
            "began, or the two thermometers may disagree."
        )
    job.check(
        "Energy balance",
        None if np.isnan(efficiency) else efficiency <= 1,
        "Needs the energy of both phases."
        if np.isnan(efficiency)
        else f"The store gave back {100 * efficiency:.1f} % of the energy that it took in.",
    )
    return figures | {
        "efficiency": scalar(
            efficiency, "1", "Efficiency", headline=True, uncertainty="efficiency_uncertainty"
        ),
        "efficiency_uncertainty": scalar(doubt, "1", "Uncertainty of the efficiency"),
    }


def _warn_of_gaps(
    job: Job, stretches: list[Stretch], energies: list[Array], power_kW: Array
) -> None:
    for phase, name in _ENERGIES.items():
        parts = [e[-1] for s, e in zip(stretches, energies, strict=True) if s.phase == phase]
        if not parts:
            job.warn(f"The log has no {phase} phase, so {name}_kJ and efficiency are empty.")
        elif np.isnan(parts).any():
            job.warn(
                f"Readings are missing for more than {100 * MOST_BRIDGED:g} % of {phase}, so "
                f"{name}_kJ and efficiency are empty."
            )
        elif len(parts) > 1:
            job.warn(
                f"The log has {len(parts)} stretches of {phase}, of "
                f"{listed((f'{kJ:.0f}' for kJ in parts), 6)} kJ. {name}_kJ is their sum."
            )
    if (np.isnan(power_kW) & ~np.isnan(np.concatenate(energies))).any():
        job.warn("The energy bridges the rows that lack a reading with straight lines.")


def _warn_of_direction(
    job: Job, stretches: list[Stretch], energies: list[Array], signed: list[Array]
) -> None:
    """The magnitude of T_in - T_out counts heat whichever way it goes, which can mislead."""
    net = {phase: _total(stretches, signed, phase) for phase in _ENERGIES}
    for phase, name in _ENERGIES.items():
        if abs(net[phase]) < 0.98 * _total(stretches, energies, phase):
            job.warn(
                f"T_in - T_out changes sign during {phase}. {name}_kJ counts heat in both "
                f"directions; the net energy is {abs(net[phase]):.0f} kJ."
            )
    if net["charging"] * net["discharging"] > 0:
        job.warn(
            "T_in - T_out has the same sign in both phases. Unless the flow was reversed for "
            "discharging, check the phase column."
        )

"""A thermal store's charged and discharged energy."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.readers.logs.phases import Stretch, read_stretches
from irpipe.readers.logs.rigs import storage_fields
from irpipe.stages._shared.fluid import session_fluid
from irpipe.stages._shared.log import session_log_file
from irpipe.stages.rigs._streams import accuracy, specific_heat
from irpipe.thermal.exchange import heat_rate, heat_rate_uncertainty, ratio
from irpipe.thermal.rigs import storage as store

_ENERGIES = {"charging": "charged", "discharging": "discharged"}


@stage("storage", gives=("power_kW", "charged_kJ", "discharged_kJ", "efficiency"))
def storage(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Integrates mdot c |T_in - T_out| over each phase."""
    log = session_log_file(job, storage_fields)
    stretches = read_stretches(log, job.warn)
    values = log.values(np.concatenate([s.rows for s in stretches]), job.warn)
    ends_C = values["inlet_C"], values["outlet_C"]
    kJ_kgK = specific_heat(job, session_fluid(job), *ends_C, store.PUBLISHED_KJ_KGK)
    capacity_kW_K = np.abs(values["mass_flow_kg_s"]) * kJ_kgK
    given_kW = -heat_rate(capacity_kW_K, *ends_C)
    power_kW = np.abs(given_kW)
    energies = _integrals(job, stretches, power_kW)
    passed = _integrals(job, stretches, np.where(np.isnan(power_kW), np.nan, capacity_kW_K))
    _warn_of_gaps(job, stretches, energies, power_kW)
    _warn_of_direction(job, stretches, energies, _integrals(job, stretches, given_kW))
    phases = np.concatenate([[s.phase] * len(s.rows) for s in stretches])
    since_s = np.concatenate([s.seconds - s.seconds[0] for s in stretches])
    charge = store.state_of_charge(energies, [s.phase == "charging" for s in stretches])
    curves = {
        "phase": (phases, "1", "Phase"),
        "phase_time_s": (since_s, "s", "Time since the phase began"),
        "power_kW": (power_kW, "kW", "Power"),
        "energy_kJ": (np.concatenate(energies), "kJ", "Energy since the phase began"),
        "state_of_charge": (charge, "1", "State of charge"),
    }
    curves |= {f.name: (values[f.name], f.unit, f.long_name) for f in log.fields[1:]}
    seconds = np.concatenate([s.seconds for s in stretches])
    return (
        data.assign_coords(time=labelled("time", seconds, "s", "Time"))
        .assign({name: labelled("time", *one, table="balance") for name, one in curves.items()})
        .assign(_totals(job, stretches, energies, passed))
    )


def _integrals(job: Job, stretches: list[Stretch], rate: Array) -> list[Array]:
    parts = np.split(rate, np.cumsum([len(s.rows) for s in stretches[:-1]], dtype=int))
    return [
        store.running_integral(stretch.seconds, part, job.settings.integration)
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
    doubt = store.efficiency_uncertainty(kJ[0], kJ[1], kJ_K[0], kJ_K[1], limits[0])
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
                f"Readings are missing for more than {100 * store.MOST_BRIDGED:g} % of {phase}, so "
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

"""The stage of a thermal store's test, and its charts."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.report.chart import Chart, Series
from irpipe.stages._shared.log import LOG_KEYS, session_log_file
from irpipe.stages._shared.rig import session_fluid
from irpipe.studies._rigs import ACCURACY_KEYS, groups, specific_heat
from irpipe.studies.storage.energy import (
    PUBLISHED_KJ_KGK,
    _integrals,
    _totals,
    _warn_of_direction,
    _warn_of_gaps,
    charge_held,
)
from irpipe.studies.storage.log import read_stretches, storage_fields
from irpipe.thermal.exchange import heat_rate


def storage_power(results: xr.Dataset) -> Chart | None:
    """Power into and out of a store, from the start of each phase."""
    if "state_of_charge" not in results:
        return None
    series = []
    for colour, (phase, rows) in enumerate(groups(results, "phase")):
        minutes = rows["phase_time_s"].values / 60
        # A gap keeps one stretch's end from being joined to the next one's start.
        starts = np.flatnonzero(minutes == 0)[1:]
        x, y = (np.insert(v, starts, np.nan) for v in (minutes, rows["power_kW"].values))
        series.append(Series(phase.capitalize(), x, y, colour=colour))
    caption = "The area under each curve is that phase's energy."
    return Chart("Power", "Time in the phase (min)", "Power (kW)", series, caption)


def state_of_charge(results: xr.Dataset) -> Chart | None:
    """Energy put into a store less energy taken out."""
    if "state_of_charge" not in results:
        return None
    caption = (
        "Energy in less energy out, over its whole range. What is left after discharging was "
        "lost to the room or is still in the store."
    )
    series = _by_phase(results, 100 * results["state_of_charge"])
    return Chart("State of charge", "Time (min)", "State of charge (%)", series, caption)


def storage_temperatures(results: xr.Dataset) -> Chart | None:
    """The fluid entering and leaving a store."""
    if "state_of_charge" not in results:
        return None
    phase = results["phase"].values
    changes = np.flatnonzero(phase[1:] != phase[:-1]) + 1
    minutes = np.insert(results["time"].values / 60, changes, np.nan)
    series = [
        Series(label, minutes, np.insert(results[name].values, changes, np.nan), colour=colour)
        for colour, (label, name) in enumerate((("Inlet", "inlet_C"), ("Outlet", "outlet_C")), 2)
    ]
    return Chart("Fluid temperatures", "Time (min)", "Temperature (°C)", series)


def _by_phase(results: xr.Dataset, values: xr.DataArray) -> list[Series]:
    minutes = results["time"].values / 60
    return [
        Series(phase.capitalize(), minutes, values.where(results["phase"] == phase).values)
        for phase, _ in groups(results, "phase")
    ]


CHARTS = (storage_power, state_of_charge, storage_temperatures)


@built_in(
    "storage",
    "summary",
    gives=("power_kW", "charged_kJ", "discharged_kJ", "efficiency"),
    settings=(*LOG_KEYS, *ACCURACY_KEYS, "fluid.specific_heat_kJ_kgK", "integration"),
    charts={"Heat": CHARTS},
)
def storage(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Integrates mdot c |T_in - T_out| over each phase."""
    log = session_log_file(job, storage_fields)
    stretches = read_stretches(log, job.warn)
    values = log.values(np.concatenate([s.rows for s in stretches]), job.warn)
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
    return (
        data.assign_coords(time=labelled("time", seconds, "s", "Time"))
        .assign({name: labelled("time", *one, table="balance") for name, one in curves.items()})
        .assign(_totals(job, stretches, energies, passed))
    )

"""The stage of a thermal store's test, and its charts."""

from functools import partial

import numpy as np
import xarray as xr

from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.readers.logs.values import LogFile
from irpipe.report.chart import Chart, Series
from irpipe.stages._shared.log import LOG_KEYS, session_log_file
from irpipe.studies._rigs import ACCURACY_KEYS, groups
from irpipe.studies.storage.energy import energies_of, storage_fields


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
    opens={"log": partial(session_log_file, layout=storage_fields)},
    charts={"Heat": CHARTS},
)
def storage(data: xr.Dataset, job: Job, *, log: LogFile) -> xr.Dataset:
    """Integrates mdot c |T_in - T_out| over each phase."""
    return data.merge(energies_of(log, job))

"""Charts of the thermal store, the shell-and-tube exchanger and the evaporator."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from irpipe.report.chart import Chart, Series
from irpipe.report.charts.finned import coil_end, maldistribution, predicted_capacity

_TUBE_FLUX = "Mass flux in the tubes (kg/m² s)"
_TEST_NUMBER = "Test, in the order of the log"


def storage_power(results: xr.Dataset) -> Chart | None:
    """Power into and out of a store, from the start of each phase."""
    if "state_of_charge" not in results:
        return None
    series = []
    for colour, (phase, rows) in enumerate(_groups(results, "phase")):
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


def run_closure(results: xr.Dataset) -> Chart | None:
    """How well the two heat rates of each shell-and-tube run agree."""
    if "lmtd_K" not in results:
        return None
    series = [
        Series(
            f"{name.capitalize()} flow",
            runs["q_kW"].values,
            100 * runs["closure"].values,
            "points",
            100 * runs["closure_uncertainty"].values,
        )
        for name, runs in _groups(results, "arrangement")
    ]
    caption = "Hot less cold heat rate, over their mean. A run closes if its bar crosses zero."
    return Chart("Closure", "Heat rate (kW)", "Closure (%)", series, caption, [(0.0, "")])


def wilson_plot(results: xr.Dataset) -> Chart | None:
    """The overall resistance of a shell-and-tube exchanger, measured and fitted."""
    if "lmtd_K" not in results:
        return None
    series = []
    for colour, (name, runs) in enumerate(_groups(results, "arrangement")):
        runs = runs.sortby("g_tube_kg_m2s")
        flux = runs["g_tube_kg_m2s"].values
        measured, fitted = (1 / runs[u].values for u in ("u_kW_m2K", "u_fit_kW_m2K"))
        series.append(Series(f"{name.capitalize()} flow", flux, measured, "points", colour=colour))
        if not np.isnan(fitted).all():
            # With a shell-side term the fit is no single curve against the tube's flux.
            has_shell = not np.isnan(results[f"wilson_{name}_d"].item())
            label = results[f"wilson_{name}_model"].item()
            series.append(
                Series(label, flux, fitted, "crosses" if has_shell else "line", colour=colour)
            )
    return Chart("Wilson fit", _TUBE_FLUX, "1/U (m² K/kW)", series)


def tube_side_coefficient(results: xr.Dataset) -> Chart | None:
    """The Wilson fit's tube-side coefficient beside Sieder-Tate's."""
    if "lmtd_K" not in results:
        return None
    series = [
        Series(f"Wilson fit, {name} flow", runs["reynolds_tube"].values, h, "points", colour=colour)
        for colour, (name, runs) in enumerate(_groups(results, "arrangement"))
        if not np.isnan(h := runs["h_wilson_kW_m2K"].values).all()
    ]
    known = results[["reynolds_tube", "h_sieder_tate_kW_m2K"]].dropna("run")
    reynolds, predicted = (v.values for v in known.sortby("reynolds_tube").data_vars.values())
    series.append(Series("Sieder-Tate", reynolds, predicted, "dashed", colour=2))
    return Chart(
        "Tube-side coefficient",
        "Reynolds number in the tubes",
        "h (kW/m² K)",
        series,
        "Sieder-Tate is for developed turbulent flow, from a Reynolds number of 10,000.",
    )


def run_effectiveness(results: xr.Dataset) -> Chart | None:
    """The effectiveness of each shell-and-tube run."""
    if "lmtd_K" not in results:
        return None
    series = [
        Series(
            f"{name.capitalize()} flow",
            runs["g_tube_kg_m2s"].values,
            runs["effectiveness"].values,
            "points",
        )
        for name, runs in _groups(results, "arrangement")
    ]
    return Chart("Effectiveness", _TUBE_FLUX, "Effectiveness", series)


def capacity_balance(results: xr.Dataset) -> Chart | None:
    """An evaporator's air-side capacity against its refrigerant-side capacity."""
    if "refrigerant_kW" not in results:
        return None
    taken = results["refrigerant_kW"].values
    ends = np.array([np.fmin.reduce(taken), np.fmax.reduce(taken)])
    series = [
        Series("Equal, within 5 %", ends, ends, "line", 0.05 * np.abs(ends), colour=2),
        *_split(results, taken, results["flagged"].values, "Sides agree", "Flagged"),
    ]
    return Chart("Capacity from both sides", "Refrigerant side (kW)", "Air side (kW)", series)


def sensible_and_latent(results: xr.Dataset) -> Chart | None:
    """The two parts of an evaporator's air-side capacity."""
    if "refrigerant_kW" not in results:
        return None
    order = np.arange(1, results.sizes["test"] + 1)
    series = [
        Series(part.capitalize(), order, results[f"{part}_kW"].values, "bars")
        for part in ("sensible", "latent")
    ]
    caption = "A latent part below zero means that the air was measured wetter at the outlet."
    below_zero = (results["latent_kW"] < 0).any()
    return Chart(
        "Sensible and latent capacity",
        _TEST_NUMBER,
        "Capacity (kW)",
        series,
        caption if below_zero else "",
    )


def circuit_superheats(results: xr.Dataset) -> Chart | None:
    """Each circuit's superheat in each test of an evaporator."""
    found = [re.fullmatch(r"superheat_(?!spread_)(\w+)_K", str(name)) for name in results]
    if not any(found):
        return None
    order = np.arange(1, results.sizes["test"] + 1)
    series, marked_x, marked_y = [], [], []
    for name, circuit in ((match[0], match[1]) for match in found if match):
        series.append(Series(f"Circuit {circuit}", order, results[name].values, "points"))
        states = zip(results["flooded"].values, results["starved"].values, strict=True)
        marked = np.array([circuit in f"{one} {other}".split() for one, other in states])
        marked_x += order[marked].tolist()
        marked_y += results[name].values[marked].tolist()
    if marked_x:
        series.append(Series("Flooded or starved", marked_x, marked_y, "crosses"))
    return Chart("Superheat of each circuit", _TEST_NUMBER, "Superheat (K)", series)


def capacity_and_spread(results: xr.Dataset) -> Chart | None:
    """An evaporator's capacity against the spread of its circuits' superheats."""
    if "superheat_spread_K" not in results or results["superheat_spread_K"].isnull().all():
        return None
    flooded = results["flooded"].values != ""
    spread = results["superheat_spread_K"].values
    return Chart(
        "Capacity against spread of superheat",
        "Highest less lowest superheat (K)",
        "Air side (kW)",
        _split(results, spread, flooded, "No circuit flooded", "A circuit flooded"),
        "Compare only tests with the same coil, air and overall superheat.",
    )


def _groups(results: xr.Dataset, name: str) -> Iterator[tuple[str, xr.Dataset]]:
    words = results[name].values
    for word in sorted(set(words.tolist())):
        yield word, results.isel({results[name].dims[0]: words == word})


def _by_phase(results: xr.Dataset, values: xr.DataArray) -> list[Series]:
    minutes = results["time"].values / 60
    return [
        Series(phase.capitalize(), minutes, values.where(results["phase"] == phase).values)
        for phase, _ in _groups(results, "phase")
    ]


def _split(
    results: xr.Dataset, x: np.ndarray, marked: np.ndarray, plain_label: str, marked_label: str
) -> list[Series]:
    """Air-side capacity as points, with crosses for the marked tests."""
    air, marked = results["air_kW"].values, marked.astype(bool)
    series = [
        Series(plain_label, x[~marked], air[~marked], "points", colour=0),
        Series(marked_label, x[marked], air[marked], "crosses", colour=1),
    ]
    return [one for one in series if np.size(one.x)]


RIG_CHARTS = (
    storage_power,
    state_of_charge,
    storage_temperatures,
    run_closure,
    wilson_plot,
    tube_side_coefficient,
    run_effectiveness,
    capacity_balance,
    sensible_and_latent,
    circuit_superheats,
    capacity_and_spread,
    predicted_capacity,
    coil_end,
    maldistribution,
)

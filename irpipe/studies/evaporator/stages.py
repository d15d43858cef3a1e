"""The stages that measure an evaporator and that model it, and their charts."""

import re
from functools import partial

import numpy as np
import xarray as xr

from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.errors import InputError
from irpipe.readers.logs.values import LogFile
from irpipe.report.chart import Chart, Series
from irpipe.stages._shared.log import LOG_KEYS, session_log_file
from irpipe.studies._rigs import ACCURACY_KEYS
from irpipe.studies.evaporator.capacity import measured_tests
from irpipe.studies.evaporator.log import (
    Tests,
    evaporator_fields,
    session_refrigerant,
    session_tests,
)
from irpipe.studies.evaporator.prediction import predicted_tests
from irpipe.studies.evaporator.properties import FLOODED_K

_TEST_NUMBER = "Test, in the order of the log"


def capacity_balance(results: xr.Dataset) -> Chart | None:
    """An evaporator's air-side capacity against its refrigerant-side capacity."""
    if "refrigerant_kW" not in results:
        return None
    taken = results["refrigerant_kW"].values
    series = _split(results, taken, results["flagged"].values, "Sides agree", "Flagged")
    series.insert(0, _equal(taken))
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


def _equal(kW: np.ndarray) -> Series:
    ends = np.array([np.fmin.reduce(kW, None), np.fmax.reduce(kW, None)])
    return Series("Equal, within 5 %", ends, ends, "line", 0.05 * np.abs(ends), colour=2)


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


def coil_end(results: xr.Dataset, test: str | int | None = None) -> Chart | None:
    """An evaporator from its end, with each tube's wall temperature and the circuits joined.

    Parameters
    ----------
    results
        Of the evaporator-model pipeline.
    test
        A test's label. By default, the one whose walls differ the most.

    Examples
    --------
    ``irpipe.plots.coil_end(results, "W020221A").savefig("coil.pdf")``
    """
    if "tube_wall_C" not in results or results["tube_wall_C"].isnull().all():
        return None
    spread = np.ptp(results["tube_wall_C"].values, axis=1)
    chosen = np.isfinite(spread)
    if test is not None:
        chosen &= results["test"].values.astype(str) == str(test)
    if not chosen.any():
        raise InputError(f"these results have no solved test {test!r}.")
    tubes = results.isel(test=np.where(chosen, spread, -1).argmax()).sortby("tube_step")
    height, depth = tubes["tube_height_mm"].values, tubes["tube_depth_mm"].values
    series, feeds = [], []
    for name in results["circuit"].values:
        x, y = (values[tubes["tube_circuit"].values == name] for values in (height, depth))
        # The feed is drawn out from the first tube by as much as the first row lies deep.
        feeds.append((x[0], y[0] + (1 if y[0] >= y[-1] else -1) * depth.min()))
        series.append(Series(f"Circuit {name}", np.r_[x[0], x], np.r_[feeds[-1][1], y]))
    series.append(Series("Inlet", [x for x, _ in feeds], [y for _, y in feeds], "crosses"))
    series.append(Series("", height, depth, "discs", colour=0, values=tubes["tube_wall_C"].values))
    return Chart(
        f"End of the coil in test {tubes['test'].item()}",
        "Height above the coil's bottom (mm)",
        "Depth along the air (mm)",
        series,
        "Predicted, and drawn on its side: the air enters from below. Warm tubes carry vapour.",
        colour_label="Wall temperature (°C)",
    )


def predicted_capacity(results: xr.Dataset) -> Chart | None:
    """An evaporator's predicted capacity: against the measured one, or else test by test.

    Parameters
    ----------
    results
        Of the evaporator-model pipeline. Capacities are drawn in kW.
    """
    if "predicted_sensible_kW" not in results:
        return None
    parts = {"Total": "kW", "Sensible": "sensible_kW"}
    if "measured_kW" not in results:
        order = np.arange(1, results.sizes["test"] + 1)
        bars = [
            Series(n, order, results[f"predicted_{p}"].values, "bars") for n, p in parts.items()
        ]
        return Chart("Predicted capacity", _TEST_NUMBER, "Capacity (kW)", bars)
    measured = np.array([results[f"measured_{part}"].values for part in parts.values()])
    series = [_equal(measured)] + [
        Series(name, measured[i], results[f"predicted_{part}"].values, "points", colour=i)
        for i, (name, part) in enumerate(parts.items())
    ]
    return Chart("Predicted and measured capacity", "Air side (kW)", "Predicted (kW)", series)


def maldistribution(results: xr.Dataset) -> Chart | None:
    """What uneven air costs an evaporator, with and without control of each circuit.

    Parameters
    ----------
    results
        Of the evaporator-model pipeline. Capacities are drawn in kW.
    """
    if "equal_flows_kW" not in results:
        return None
    ratios = results["bottom_over_top"].values
    series = [
        Series("Each circuit held at the superheat", ratios, results["held_superheat_kW"].values),
        Series("Equal refrigerant flows", ratios, results["equal_flows_kW"].values, "dashed"),
    ]
    caption = (
        f"The air flow and pressures of test {results['maldistribution_test'].item()}, with "
        f"{results['maldistribution_superheat_K'].item():.1f} K of superheat at the mixed exit."
    )
    return Chart("Uneven air", "Air velocity, bottom over top", "Capacity (kW)", series, caption)


MEASURED = (capacity_balance, sensible_and_latent, circuit_superheats, capacity_and_spread)
MODELLED = (predicted_capacity, coil_end, maldistribution)


@built_in(
    "evaporator",
    "summary",
    settings=(*LOG_KEYS, "refrigerant", *ACCURACY_KEYS[:2]),
    opens={
        "fluid": session_refrigerant,
        "log": partial(session_log_file, layout=evaporator_fields),
    },
    charts={"Heat": MEASURED},
    gives=("air_kW", "sensible_kW", "latent_kW", "refrigerant_kW", "closure"),
)
def evaporator(
    data: xr.Dataset,
    job: Job,
    *,
    fluid: str,
    log: LogFile,
    flooded_K: float = FLOODED_K,
    starved_K: float = 5.0,
) -> xr.Dataset:
    """Each test's capacity from both sides, and each circuit's superheat.

    A circuit is flooded with less than ``flooded_K`` of superheat, and starved with more than
    ``starved_K`` above the overall superheat.
    """
    return data.merge(measured_tests(log, fluid, job, flooded_K, starved_K))


@built_in(
    "evaporator_model",
    "summary",
    settings=(*LOG_KEYS, "refrigerant", "exchanger", "maldistribution"),
    opens={"tests": session_tests},
    charts={"Heat": MODELLED},
    gives=("predicted_kW", "predicted_sensible_kW", "predicted_latent_kW"),
)
def evaporator_model(data: xr.Dataset, job: Job, *, tests: Tests) -> xr.Dataset:
    """Predicts each test's capacity, circuits and tubes, and what uneven air would cost."""
    return data.merge(predicted_tests(tests, job))

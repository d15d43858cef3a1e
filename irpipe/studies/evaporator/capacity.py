"""An evaporator's measured capacity from both sides, and its circuits' superheats."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.readers.logs.values import LogFile, steady_tests
from irpipe.readers.tables.table import numbered
from irpipe.readers.text import Cells
from irpipe.studies._rigs import accuracy, closure, warn_in
from irpipe.studies.evaporator.log import (
    circuit_exits,
    entering_enthalpy,
    exit_dew_C,
    logged_air,
)
from irpipe.studies.evaporator.properties import AGREEMENT, vapour_enthalpy

# A circuit this far under saturation has a faulty thermocouple, or the wrong pressure or fluid.
_BELOW_SATURATION_K = 3.0


def measured_tests(
    log: LogFile, fluid: str, job: Job, flooded_K: float, starved_K: float
) -> xr.Dataset:
    """Each test's figures, and their summary. The `evaporator` stage describes the limits."""
    rows, labels = steady_tests(log, "test", job.warn)
    logged = log.values(rows, job.warn)
    dew_C = exit_dew_C(log, fluid, logged["exit_kPa"])
    air = logged_air(job, logged, labels)
    sensible, latent = air.capacity()
    flow_fraction = accuracy(job, "flow_fraction")
    air_limit = air.uncertainty(accuracy(job, "temperature_K"), flow_fraction)
    taken = _refrigerant_side(job, fluid, logged, labels)
    agreement, limit = closure(sensible + latent, taken, air_limit, flow_fraction * np.abs(taken))
    flagged = np.abs(agreement) > AGREEMENT
    superheats = {c: exit_C - dew_C for c, exit_C in circuit_exits(logged).items()}
    overall_K = logged["overall_superheat_K"]
    spread_K = _spread(job, superheats, labels)
    flooded = _circuits({c: flooded_K > K for c, K in superheats.items()}, len(rows))
    starved = _circuits({c: overall_K + starved_K < K for c, K in superheats.items()}, len(rows))
    columns = {
        "air_kW": (sensible + latent, "kW", "Air-side capacity"),
        "sensible_kW": (sensible, "kW", "Sensible capacity"),
        "latent_kW": (latent, "kW", "Latent capacity"),
        "refrigerant_kW": (taken, "kW", "Refrigerant-side capacity"),
        "closure": (agreement, "1", "Air less refrigerant side, over their mean"),
        **{
            f"superheat_{c}_K": (K, "K", f"Superheat of circuit {c}") for c, K in superheats.items()
        },
        "superheat_spread_K": (spread_K, "K", "Highest less lowest superheat"),
        "flooded": (flooded, "1", "Flooded circuits"),
        "starved": (starved, "1", "Starved circuits"),
        "flagged": (flagged, "1", "Whether the two sides disagree"),
        "saturation_C": (dew_C, "degC", "Saturation temperature at the exit"),
        "air_uncertainty_kW": (air_limit, "kW", "Uncertainty of the air side"),
        "closure_uncertainty": (limit, "1", "Uncertainty of the closure"),
    }
    linked = {"air_kW": "air_uncertainty_kW", "closure": "closure_uncertainty"}
    compared, within = np.count_nonzero(~np.isnan(agreement)), f"{100 * AGREEMENT:g} %"
    job.check(
        "Closure",
        not flagged.any() if compared else None,
        f"The two sides agree within {within} in {compared - flagged.sum()} of {compared} tests.",
    )
    if flagged.any():
        which = numbered("test", labels[flagged], 20)
        job.warn(f"The air and refrigerant sides differ by more than {within} in {which}.")
    uneven = (flooded != "") | (starved != "")
    job.check(
        "Distribution",
        not uneven.any() if superheats else None,
        f"{uneven.sum()} of {len(uneven)} tests have a circuit that is flooded (under "
        f"{flooded_K:g} K of superheat) or starved ({starved_K:g} K over the overall superheat)."
        if superheats
        else "Needs each circuit's exit temperature.",
    )
    counts = [int(np.sum(one != "")) if superheats else np.nan for one in (flooded, starved)]
    figures = {
        "air_max_kW": (float(np.fmax.reduce(sensible + latent)), "kW", "Largest air-side capacity"),
        "tests_flagged": (int(flagged.sum()), "1", "Tests whose two sides disagree"),
        "tests_flooded": (counts[0], "1", "Tests with a flooded circuit"),
        "tests_starved": (counts[1], "1", "Tests with a starved circuit"),
    }
    found = {
        name: labelled("test", *one, table="runs", uncertainty=linked.get(name))
        for name, one in columns.items()
    } | {name: scalar(*one, headline=True) for name, one in figures.items()}
    return xr.Dataset(found, {"test": labelled("test", labels, "1", "Test")})


def _refrigerant_side(job: Job, fluid: str, logged: dict[str, Array], labels: Cells) -> Array:
    entering = entering_enthalpy(job, fluid, logged, labels, "the refrigerant side")
    suction = logged["exit_kPa"], logged["overall_superheat_K"]
    leaving = vapour_enthalpy(fluid, *suction)
    what = f"the exit is not superheated {fluid}, so the refrigerant side is empty."
    warn_in(job, labels, np.isnan(leaving) & ~np.isnan(suction[0] + suction[1]), what)
    return logged["refrigerant_kg_s"] * (leaving - entering)


def _spread(job: Job, superheats: Mapping[str, Array], labels: Cells) -> Array:
    if not superheats:
        job.warn("The log has no circuit temperatures, such as exit_a_C, so no superheats.")
        return np.full(len(labels), np.nan)
    each = np.array(list(superheats.values()))
    warn_in(
        job,
        labels,
        np.fmin.reduce(each) < -_BELOW_SATURATION_K,
        "a circuit is well below saturation. Check the refrigerant, and that the exit pressure "
        "is absolute.",
    )
    return np.ptp(each, axis=0)


def _circuits(marked: dict[str, Mask], tests: int) -> Cells:
    return np.array([" ".join(c for c in marked if marked[c][test]) for test in range(tests)])

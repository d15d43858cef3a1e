"""Steady tests of a multi-circuit evaporator."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.readers.logs.rigs import evaporator_fields
from irpipe.readers.logs.text_columns import steady_tests
from irpipe.readers.tables.table import numbered
from irpipe.readers.text import Cells
from irpipe.stages._shared.log import session_log_file
from irpipe.stages.rigs import _evaporator_log as shared
from irpipe.stages.rigs._streams import accuracy
from irpipe.stages.rigs._tests import warn_in
from irpipe.thermal.rigs import evaporator as rig
from irpipe.thermal.rigs.streams import closure

# A circuit this far under saturation has a faulty thermocouple, or the wrong pressure or fluid.
_BELOW_SATURATION_K = 3.0


@stage("evaporator", gives=("air_kW", "sensible_kW", "latent_kW", "refrigerant_kW", "closure"))
def evaporator(
    data: xr.Dataset, job: Job, *, flooded_K: float = rig.FLOODED_K, starved_K: float = 5.0
) -> xr.Dataset:
    """Each test's capacity from both sides, and each circuit's superheat.

    A circuit is flooded with less than ``flooded_K`` of superheat, and starved with more than
    ``starved_K`` above the overall superheat.
    """
    fluid = shared.session_refrigerant(job)
    log = session_log_file(job, evaporator_fields)
    rows, labels = steady_tests(log, "test", job.warn)
    logged = log.values(rows, job.warn)
    dew_C = shared.exit_dew_C(log, fluid, logged["exit_kPa"])
    air = shared.logged_air(job, logged, labels)
    sensible, latent = air.capacity()
    flow_fraction = accuracy(job, "flow_fraction")
    air_limit = air.uncertainty(accuracy(job, "temperature_K"), flow_fraction)
    taken = _refrigerant_side(job, fluid, logged, labels)
    agreement, limit = closure(sensible + latent, taken, air_limit, flow_fraction * np.abs(taken))
    flagged = np.abs(agreement) > rig.AGREEMENT
    superheats: dict[str, Array] = {
        c: exit_C - dew_C for c, exit_C in shared.circuit_exits(logged).items()
    }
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
    _judge(job, agreement, flagged, labels)
    uneven = (flooded != "") | (starved != "")
    job.check(
        "Distribution",
        not uneven.any() if superheats else None,
        f"{uneven.sum()} of {len(uneven)} tests have a circuit that is flooded (under "
        f"{flooded_K:g} K of superheat) or starved ({starved_K:g} K over the overall superheat)."
        if superheats
        else "Needs each circuit's exit temperature.",
    )
    figures = {
        "air_max_kW": (float(np.fmax.reduce(sensible + latent)), "kW", "Largest air-side capacity"),
        "tests_flagged": (int(flagged.sum()), "1", "Tests whose two sides disagree"),
        "tests_flooded": (int(np.sum(flooded != "")), "1", "Tests with a flooded circuit"),
        "tests_starved": (int(np.sum(starved != "")), "1", "Tests with a starved circuit"),
    }
    if not superheats:
        figures |= {
            name: (np.nan, *figures[name][1:]) for name in ("tests_flooded", "tests_starved")
        }
    return (
        data.assign_coords(test=labelled("test", labels, "1", "Test"))
        .assign(
            {
                name: labelled("test", *one, table="runs", uncertainty=linked.get(name))
                for name, one in columns.items()
            }
        )
        .assign({name: scalar(*one, headline=True) for name, one in figures.items()})
    )


def _refrigerant_side(job: Job, fluid: str, logged: dict[str, Array], labels: Cells) -> Array:
    entering = shared.liquid_enthalpy(job, fluid, logged, labels, "the refrigerant side")
    suction = logged["exit_kPa"], logged["overall_superheat_K"]
    leaving = rig.vapour_enthalpy(fluid, *suction)
    what = f"the exit is not superheated {fluid}, so the refrigerant side is empty."
    warn_in(job, labels, np.isnan(leaving) & ~np.isnan(suction[0] + suction[1]), what)
    return logged["refrigerant_kg_s"] * (leaving - entering)


def _spread(job: Job, superheats: dict[str, Array], labels: Cells) -> Array:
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


def _judge(job: Job, agreement: Array, flagged: Mask, labels: Cells) -> None:
    compared = np.count_nonzero(~np.isnan(agreement))
    limit = f"{100 * rig.AGREEMENT:g} %"
    job.check(
        "Closure",
        not flagged.any() if compared else None,
        f"The two sides agree within {limit} in {compared - flagged.sum()} of {compared} tests.",
    )
    if flagged.any():
        job.warn(
            f"The air and refrigerant sides differ by more than {limit} in "
            f"{numbered('test', labels[flagged], 20)}."
        )

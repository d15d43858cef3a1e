"""The stages that measure an evaporator and that model it."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.readers.logs.text_columns import steady_tests
from irpipe.settings.rigs import FINNED_PRESETS, PRESET_TUNING_TESTS, FinnedCoil
from irpipe.stages._shared.log import LOG_KEYS, session_log_file
from irpipe.studies._rigs import ACCURACY_KEYS, accuracy, closure
from irpipe.studies.evaporator import charts
from irpipe.studies.evaporator.capacity import _circuits, _judge, _refrigerant_side, _spread
from irpipe.studies.evaporator.log import (
    circuit_exits,
    evaporator_fields,
    exit_dew_C,
    logged_air,
    read_tests,
    session_refrigerant,
)
from irpipe.studies.evaporator.prediction import _agreement, _solve, _study, _tuned, tables
from irpipe.studies.evaporator.properties import AGREEMENT, FLOODED_K


@built_in(
    "evaporator",
    "summary",
    settings=(*LOG_KEYS, "refrigerant", *ACCURACY_KEYS[:2]),
    charts={"Heat": charts.MEASURED},
    gives=("air_kW", "sensible_kW", "latent_kW", "refrigerant_kW", "closure"),
)
def evaporator(
    data: xr.Dataset, job: Job, *, flooded_K: float = FLOODED_K, starved_K: float = 5.0
) -> xr.Dataset:
    """Each test's capacity from both sides, and each circuit's superheat.

    A circuit is flooded with less than ``flooded_K`` of superheat, and starved with more than
    ``starved_K`` above the overall superheat.
    """
    fluid = session_refrigerant(job)
    log = session_log_file(job, evaporator_fields)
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
    superheats: dict[str, Array] = {
        c: exit_C - dew_C for c, exit_C in circuit_exits(logged).items()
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


@built_in(
    "evaporator_model",
    "summary",
    settings=(*LOG_KEYS, "refrigerant", "exchanger", "maldistribution"),
    charts={"Heat": charts.MODELLED},
    gives=("predicted_kW", "predicted_sensible_kW", "predicted_latent_kW"),
)
def evaporator_model(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Predicts each test's capacity, circuits and tubes, and what uneven air would cost."""
    size = job.settings.exchanger
    if not isinstance(size, FinnedCoil):
        raise job.refusal(
            f"this pipeline needs `exchanger` with a preset ({', '.join(FINNED_PRESETS)}), or "
            "with a finned coil's rows, tubes_per_row, circuits and dimensions. Add it."
        )
    tests = read_tests(job, size)
    coil, tuned_on = _tuned(job, size, tests)
    if size.preset:
        tuned_on |= np.isin(tests.labels.astype(str), PRESET_TUNING_TESTS)
    solutions = _solve(job, coil, tests)
    found = tables(coil, list(size.circuits), solutions, tests.measured)
    errors = found["error"].values[~tuned_on] if "error" in found else np.empty(0)
    found |= _agreement(job, errors) | _study(job, coil, tests, solutions)
    largest = float(np.fmax.reduce(found["predicted_kW"].values))
    found |= {
        "predicted_max_kW": scalar(largest, "kW", "Largest predicted capacity", headline=True),
        "air_factor": scalar(coil.air_factor, "1", "Air-side factor", headline=True),
        "shape_factor": scalar(coil.shape_factor, "1", "Fins' shape factor", headline=True),
    }
    return data.assign_coords(test=labelled("test", tests.labels, "1", "Test")).assign(found)

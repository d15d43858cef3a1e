"""The stages that measure an evaporator and that model it."""

from functools import partial

import xarray as xr

from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.readers.logs.dataset import LogFile
from irpipe.stages._shared.log import LOG_KEYS, session_log_file
from irpipe.studies._rigs import ACCURACY_KEYS
from irpipe.studies.evaporator import charts
from irpipe.studies.evaporator.capacity import (
    measured_tests,
)
from irpipe.studies.evaporator.log import (
    Tests,
    evaporator_fields,
    session_refrigerant,
    session_tests,
)
from irpipe.studies.evaporator.prediction import (
    predicted_tests,
)
from irpipe.studies.evaporator.properties import FLOODED_K


@built_in(
    "evaporator",
    "summary",
    settings=(*LOG_KEYS, "refrigerant", *ACCURACY_KEYS[:2]),
    opens={
        "fluid": session_refrigerant,
        "log": partial(session_log_file, layout=evaporator_fields),
    },
    charts={"Heat": charts.MEASURED},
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
    charts={"Heat": charts.MODELLED},
    gives=("predicted_kW", "predicted_sensible_kW", "predicted_latent_kW"),
)
def evaporator_model(data: xr.Dataset, job: Job, *, tests: Tests) -> xr.Dataset:
    """Predicts each test's capacity, circuits and tubes, and what uneven air would cost."""
    return data.merge(predicted_tests(tests, job))

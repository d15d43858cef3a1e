"""Sessions as tests of one unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.engine.pipeline import load_pipeline
from irpipe.engine.provenance import described
from irpipe.engine.run import run_stages
from irpipe.engine.scheduling import Compute
from irpipe.errors import InputError
from irpipe.settings.exchanger import PRESETS, Tube
from irpipe.settings.rigs import ShellAndTube
from irpipe.settings.session import Session
from irpipe.stages._shared.rig import session_fluid, session_tube
from irpipe.studies.campaign.runs import describe, name_units, unit_named
from irpipe.studies.transient.identify import (
    DEVIATIONS,
    PUBLISHED,
    PUBLISHED_FLOWS_LPM,
    UNLIKE_DEVIATIONS,
    WIDE_DRAIN_FLOWS_LPM,
    Trial,
    expected_unit,
    is_like_published,
)
from irpipe.studies.transient.log import has, initial_temperature, read_inlets
from irpipe.studies.transient.unit import Unit
from irpipe.thermal.fluids import WATER
from irpipe.thermal.tube import thermocouple_places

_FILMED = ("thermography", "published", "surface")
# The inlets must differ by this many times a sensor's accuracy, and the cold water change by half.
_LEAST_SIGNAL = 10
_LEAST_ROWS = 3
# Stored heat and losses to the room explain a ratio of the streams' heats up to this.
_UNCLOSED = 1.3
# A lag is fitted as its logarithm, and so cannot start from zero.
_LEAST_LAG_S = 0.1
_STATED_LAG_DEVIATION = 0.1
# Between the coils of a 3-inch and a 4-inch drain, 85 and 112 mm.
_WIDE_COIL_MM = 98

Surface = Literal["camera", "thermocouples"] | None


@dataclass(frozen=True)
class SessionTest:
    # It holds what reading the session warned of and assumed.
    job: Job
    trial: Trial
    surface: Surface
    # The results of the sensors pipeline, if it takes the session.
    by_sensors: xr.Dataset | None

    @property
    def name(self) -> str:
        return self.job.session.name


def one_unit(sessions: Sequence[Session]) -> str:
    """The unit that all the sessions are of, as far as they say."""
    each = [describe(one.settings.model_dump(mode="json"), one.name) for one in sessions]
    units = name_units(each)
    named = {unit.name: one.file for unit, one in zip(units, sessions, strict=True) if unit.name}
    fluids = {one.facts["fluid"] for one in each}
    if len(named) > 1 or len(fluids) > 1:
        which = listed(f"{name} in {file}" for name, file in named.items())
        raise InputError(
            f"fit: these sessions are of different units or fluids: {which}. A model is of one. "
            "If they are the same, give them the same `exchanger` and `fluid`."
        )
    return next(iter(named), "unnamed")


def read_test(session: Session, compute: Compute) -> SessionTest:
    job, exchanger = Job(session, compute), session.settings.exchanger
    is_parallel = getattr(exchanger, "arrangement", None) == "parallel"
    if is_parallel or isinstance(exchanger, ShellAndTube):
        kind = "has parallel flow" if is_parallel else "is a shell and tube"
        raise job.refusal(f"exchanger {kind}, and the model is of a tube in counter flow.")
    sensors = load_pipeline("sensors", "fit")
    data = run_stages(sensors.until("thermocouples"), job)
    initial_C = initial_temperature(data, job)
    inlets, heat_capacity = read_inlets(data, job, initial_C)
    nothing = np.full(data.sizes["time"], np.nan)
    trial = Trial(
        *(data["time"].values.astype(float), inlets, heat_capacity, data["cold_out_C"].values),
        data["hot_out_C"].values if "hot_out_C" in data else nothing,
        *(np.empty((nothing.size, 0)), np.empty(0), initial_C),
    )
    _refuse_a_test_that_shows_nothing(trial, job)
    if not 1 / _UNCLOSED < trial.closure < _UNCLOSED and np.isfinite(trial.closure):
        job.warn(
            f"The cold water gains {trial.closure:.2f} times the heat that the drain loses. Check "
            "both flows. If the drain's is not logged and differs, give log.constants.hot_flow_lpm."
        )

    surface: Surface = "camera"
    if (seen := _by_camera(job, data)) is None:
        surface, seen = "thermocouples", _by_thermocouples(job, data)
    trial = replace(trial, surface_C=seen[0], places=seen[1])
    rated = Job(session, compute)
    try:
        by_sensors = described(run_stages(sensors, rated), rated, sensors)
    except InputError as error:
        job.warn(f"It gives no response times: {error}")
        by_sensors = None
    return SessionTest(job, trial, surface if trial.places.size else None, by_sensors)


def expected_of(
    tests: Sequence[SessionTest], is_of_a_known_kind: bool
) -> tuple[Unit, dict[str, str]]:
    """The prior, and the source of each parameter in it that the sessions' settings gave."""
    capacities, shared, sources = None, PUBLISHED, {}
    for test in tests:
        if shape := session_tube(test.job):
            cold_C = test.trial.typical(test.trial.cold_out_C)
            water = shape.set_volume * float(session_fluid(test.job).heat_capacity(cold_C))
            capacities = shape.sets * water, shape.sets * shape.set_metal_capacity
            sources = dict.fromkeys(("water_capacity", "metal_capacity"), "dimensions")
            break
    deviations = DEVIATIONS if is_of_a_known_kind else UNLIKE_DEVIATIONS
    for exchanger in (test.job.settings.exchanger for test in tests):
        # A preset's lag is the published rig's, which the prior has already.
        preset = PRESETS.get(getattr(exchanger, "preset", ""), {})
        lag_s = getattr(exchanger, "outlet_lag_s", None)
        if lag_s is not None and lag_s != preset.get("outlet_lag_s"):
            shared = shared._replace(cold_lag=max(lag_s, _LEAST_LAG_S))
            deviations = deviations._replace(cold_lag=_STATED_LAG_DEVIATION)
            sources["cold_lag"] = "outlet_lag_s"
    return expected_unit([test.trial for test in tests], capacities, shared, deviations), sources


def flows_of_its_kind(name: str, tests: Sequence[SessionTest]) -> tuple[float, ...]:
    """The range in L/min over which published units like this one fit. Empty if none is like it."""
    exchangers = [test.job.settings.exchanger for test in tests]
    is_tube = any(isinstance(one, Tube) for one in exchangers)
    is_water = session_fluid(tests[0].job) is WATER
    if is_tube or not is_water or not any(is_like_published(test.trial) for test in tests):
        return ()
    widest_mm = max(getattr(one, "coil_diameter_mm", None) or 0 for one in exchangers)
    is_wide = widest_mm > _WIDE_COIL_MM or unit_named(name).diameter_in > 3
    return WIDE_DRAIN_FLOWS_LPM if is_wide else PUBLISHED_FLOWS_LPM


def _refuse_a_test_that_shows_nothing(trial: Trial, job: Job) -> None:
    least_K = _LEAST_SIGNAL * max(job.settings.accuracy.temperature_K, 0.01)
    if trial.exchanging.sum() < _LEAST_ROWS or trial.difference_K < least_K:
        raise job.refusal(
            f"the log has under {_LEAST_ROWS} rows with a cold outlet, both streams flowing and "
            f"the inlets over {least_K:.2g} K apart, so it shows nothing of the unit."
        )
    inlets = trial.inlets
    rise_K = trial.typical(
        (trial.cold_out_C - inlets.cold_C) * np.sign(inlets.hot_C - inlets.cold_C)
    )
    if not least_K / 4 < rise_K < trial.difference_K + least_K / 4:
        raise job.refusal(
            "the cold outlet is not between the two inlets, so no exchanger explains this log. "
            "Check which column is which."
        )


def _by_camera(job: Job, logged: xr.Dataset) -> tuple[Array, Array] | None:
    settings = job.settings
    if settings.pipeline not in _FILMED and "frames" not in settings.model_fields_set:
        return None
    # The fit finds each set's offset itself, so the camera needs no calibration.
    try:
        data = run_stages(load_pipeline("thermography", "fit").until("average"), job)
    except InputError as error:
        job.warn(f"The camera is not used, and the fit rests on the log alone: {error}")
        return None
    if not has(data, "surface_C"):
        return None
    surface_C = data["surface_C"].reindex(time=logged["time"]).transpose("time", ...).values
    return surface_C.astype(float), (np.arange(surface_C.shape[1]) + 0.5) / surface_C.shape[1]


def _by_thermocouples(job: Job, data: xr.Dataset) -> tuple[Array, Array]:
    stated = getattr(job.settings.exchanger, "thermocouple_positions", None)
    places = thermocouple_places(data.data_vars, stated)
    if places and stated is None:
        job.assume(
            "The surface thermocouples are evenly spaced from the cold inlet.",
            "exchanger.thermocouple_positions",
        )
    surface_C = np.reshape([data[name].values for name in places], (-1, data.sizes["time"]))
    return surface_C.T, np.array(list(places.values()))

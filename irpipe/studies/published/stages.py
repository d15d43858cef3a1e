"""The published balance of a filmed coil: linear water, and storage by backward differences.

Importing the module beside it registers the published response and the sensors-only method.
"""

from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.rig.build import FLUID_KEYS, TUBE_KEYS, WALL_KEY, Rig, core_size_keys
from irpipe.stages._shared import rig as shared
from irpipe.stages._shared.draws import RATING_MAY_USE
from irpipe.stages._shared.rig import BY_SET, CALIBRATION, READINGS, SOLVED, session_rig
from irpipe.stages.balance.energy import HEAT, heat_rates
from irpipe.stages.balance.water import CONVECTION, check_sensors, with_convection
from irpipe.studies.published.sensors import PUBLISHED_RATING_KEYS, published_rating
from irpipe.thermal.balance import Balance, describe_gaps
from irpipe.thermal.walls.base import Readings

_MAY_USE = (*shared.GEOMETRY, *SOLVED, *CALIBRATION, *shared.WALL_COLUMNS)


@built_in(
    "water",
    "balance",
    needs=READINGS,
    may_use=_MAY_USE,
    gives=("water_C",),
    settings=(*TUBE_KEYS, *FLUID_KEYS),
    opens={"rig": session_rig},
)
def water(data: xr.Dataset, job: Job, *, rig: Rig, method: Literal["linear"]) -> xr.Dataset:
    """On a straight line between the inlet and outlet sensors."""
    linear_C = shared.readings_of(data, job, rig).linear_water()
    check_sensors(data, job, rig.tube.fluid)
    found = labelled(BY_SET, linear_C, "degC", "Fluid", table="coil_sets")
    return shared.without_solution(data).assign(water_C=found)


@built_in(
    "convection",
    "balance",
    needs=("water_C", "flow_lpm"),
    may_use=("measured_length_mm",),
    gives=CONVECTION,
    settings=(*TUBE_KEYS, "fluid", WALL_KEY),
    opens={"rig": session_rig},
)
def convection(data: xr.Dataset, job: Job, *, rig: Rig, method: Literal["published"]) -> xr.Dataset:
    """h in both regimes, and the Biot number on a quarter of the bore."""
    return with_convection(data, job, rig, rig.tube.hydraulic_diameter / 4)


@built_in(
    "balance",
    "balance",
    needs=("water_C", *READINGS),
    may_use=(*_MAY_USE, *RATING_MAY_USE),
    gives=HEAT,
    settings=(*TUBE_KEYS, *FLUID_KEYS, *PUBLISHED_RATING_KEYS, core_size_keys),
    opens={"rig": session_rig},
)
def balance(data: xr.Dataset, job: Job, *, rig: Rig, method: Literal["published"]) -> xr.Dataset:
    """Total is flow plus the fluid's storage, at the instants alone."""
    readings = shared.readings_of(data, job, rig)
    job.no_use_for(*rig.storage_keys)
    if rig.tube.is_round and not shared.is_solved(data):
        job.no_use_for("exchanger.wall_mm")
    heat = published_balance(readings, shared.solution_of(data).water_C)
    describe_gaps(readings, heat, "Storage is taken", job)
    data = data.assign(heat_rates(heat, np.isnan(shared.by_set(data, "water_C"))))
    return data.assign(published_rating(data, job))


def published_balance(readings: Readings, water_C: Array) -> Balance:
    """As in Dhillon (2019), with each segment's own rho c.

    Storage is a backward difference from the last row that has a profile, and 0 at the first.
    """
    along_C = np.column_stack([readings.inlet_C, water_C, readings.outlet_C])
    capacity = readings.tube.fluid.heat_capacity(along_C[:, 1:])
    carried = capacity * readings.flow[:, None] * np.diff(along_C, axis=1)
    rows = np.flatnonzero(np.isfinite(capacity).all(axis=1))
    rate = np.full(water_C.shape, np.nan)
    rate[rows[:1]] = 0
    rate[rows[1:]] = np.diff(water_C[rows], axis=0) / np.diff(readings.time_s[rows])[:, None]
    stored = capacity[:, :-1] * readings.tube.set_volume * rate
    return Balance(carried[:, :-1], stored, carried[:, -1], carried.sum(axis=1))

"""The published runs as tests of a unit, and a unit's equations solved another way."""

import numpy as np
from published_runs import published_run

from irpipe.settings.exchanger import PRESETS
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.fluids import WATER
from irpipe.thermal.models.conditions import Inlets, from_log, heat_capacities
from irpipe.thermal.models.identify import Trial, identify
from irpipe.thermal.models.priors import expected_unit
from irpipe.thermal.models.transient import usual_step

PARTLY_DRY = "R4-36_5.5lpm"
SENSOR_K = 0.1003


def published_trial(name, camera=False, every_second=False):
    run = published_run(name)
    log = run.log() if every_second else run.table("sensor_log")
    time, flow = log.time_s.to_numpy(float), log.flow_lpm.to_numpy() * M3_S_PER_LPM
    start_C = log.cold_out_C[0]
    inlets = Inlets(
        log.cold_in_C.values, log.hot_in_C.values, flow, flow, np.full(time.size, start_C)
    )
    sets = run.sets if camera else 0
    surface_C = run.surface_C(time) if every_second else run.printed_C.to_numpy()
    return Trial(
        *(time, inlets, heat_capacities(WATER, inlets, True)),
        *(log.cold_out_C.values, log.hot_out_C.values),
        *(surface_C[:, :sets], (np.arange(sets) + 0.5) / run.sets, start_C),
    )


def fit_trials(trials, preset=None, **prior):
    """``prior`` may give ``shared`` and ``deviations``."""
    first, capacities = trials[0], None
    if preset:
        unit = PRESETS[preset]
        water = unit["sets"] * unit["set_volume_m3"] * first.heat_capacity[0]
        capacities = water, unit["empty_mass_kg"] * 385
    return identify(trials, expected_unit(trials, capacities, **prior), SENSOR_K, 0.0128)


def conditions_of(trial, unit):
    step_s = usual_step(unit, trial.heat_capacity[0])
    return from_log(trial.time, trial.inlets, trial.heat_capacity, step_s)

"""A fitted unit at other flows, as the runs of a campaign."""

from collections.abc import Sequence

import numpy as np

from irpipe._common.arrays import Array
from irpipe.campaign.runs import MODELLED, Run
from irpipe.models.sessions import SessionTest
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.models.draws import SUPPLY_EXPONENT, replayed_rise
from irpipe.thermal.models.priors import is_published_flow
from irpipe.thermal.models.transient import steady_effectiveness, with_uncertainty
from irpipe.thermal.models.unit import Unit
from irpipe.thermal.response.times import LEVELS, first_crossing

# Those at which drain water heat recovery units are tested.
_STANDARD_FLOWS_LPM = np.array([5.5, 7, 9, 10, 12, 14])
# A response time with a wider uncertainty than this share of it is little more than a guess.
_ROUGH_TIME = 0.4
SUPPLY_ASSUMED = (
    f"In the rating, the time that the inlets take to settle goes as flow to the power "
    f"-{SUPPLY_EXPONENT}, as on the published rig. t63 and t86 depend on that."
)


def rated_flows(reference_lpm: float) -> Array:
    """The standard flows, or for another kind of unit as wide a range about its own."""
    if is_published_flow(reference_lpm):
        return _STANDARD_FLOWS_LPM
    return np.array([float(f"{flow:.3g}") for flow in _STANDARD_FLOWS_LPM * reference_lpm / 10])


def modelled_runs(unit: Unit, name: str, tests: Sequence[SessionTest], source: str) -> list[Run]:
    """At equal flows, with the inlets of the test that is nearest to the reference flow."""
    timed = [test for test in tests if _draw_times(test)] or tests
    tested = np.array([test.trial.typical(test.trial.inlets.cold_flow) for test in timed])
    test = timed[np.abs(np.log(tested / unit.reference_flow)).argmin()]
    found = test.by_sensors
    if found is not None and found["t63_uncertainty_s"] > _ROUGH_TIME * found["t63_s"]:
        test.job.warn(
            f"Its t63 is known only to {float(found['t63_uncertainty_s']):.2g} s, and the rating's "
            "response times, which replay its inlets, no better. Log more often."
        )
    runs = []
    for flow_lpm in rated_flows(unit.reference_flow / M3_S_PER_LPM).tolist():
        run = Run(f"{name}_{flow_lpm:g}lpm{MODELLED}", source, name + MODELLED)
        run.flow_lpm, run.basis, run.pipeline = flow_lpm, "modelled", "sensors"
        _predict(run, unit, test)
        runs.append(run)
    return runs


def _predict(run: Run, unit: Unit, test: SessionTest) -> None:
    trial, flow = test.trial, run.flow_lpm * M3_S_PER_LPM
    heat_capacity = (trial.heat_capacity[0],) * 2
    values, limits = with_uncertainty(
        unit, lambda u: {"effectiveness": steady_effectiveness(u, flow, flow, heat_capacity)}
    )
    run.effectiveness = float(values["effectiveness"])
    run.effectiveness_uncertainty = float(limits["effectiveness"])
    run.heat_capacity_kJ_m3K = heat_capacity[0] / 1000
    if draw_s := _draw_times(test):
        elapsed, heat_W = replayed_rise(unit, trial, draw_s, flow)
        elapsed, heat_W = elapsed[elapsed >= 0], heat_W[elapsed >= 0]
        run.t63_s, run.t86_s = (
            first_crossing(elapsed, heat_W / heat_W[-1], level).time_s for level in LEVELS.values()
        )
    difference_K = (trial.inlets.hot_C - trial.inlets.cold_C)[trial.exchanging]
    settled_K = np.median(difference_K[-max(difference_K.size // 10, 1) :])
    run.q_steady_kW = float(run.effectiveness * run.rates_W_K[0] * settled_K / 1000)


def _draw_times(test: SessionTest) -> tuple[float, float, float] | None:
    """When the test's draw began, is counted from and ended, on the log's clock, if it was seen."""
    found = test.by_sensors
    if found is None or np.isnan(found["t63_s"]):
        return None
    shift_s = float(found["log_time_s"][0] - found["time"][0]) if "log_time_s" in found else 0.0
    counted_s = float(found["draw_start_s"]) + shift_s
    ended_s = counted_s + float(found["draw_duration_s"])
    return counted_s - float(found["dead_time_s"]), counted_s, ended_s

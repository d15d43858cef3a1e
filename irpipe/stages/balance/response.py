"""The balance of a test with no camera, and each draw's steady heat and how fast it is reached."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import when
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.rig.build import FLUID_KEYS
from irpipe.stages._shared import draws as rated
from irpipe.stages._shared.draws import balance_column, draws_table, readings
from irpipe.stages._shared.rig import flow_m3_s, session_fluid, session_wall, single, times
from irpipe.thermal.rating import Exchanger
from irpipe.thermal.response.figures import (
    SHARES,
    Method,
    fitted_heat,
    lags_in_words,
    respond,
    summarise,
)
from irpipe.thermal.response.steady import Draws
from irpipe.thermal.series import running_total

# The columns of draws.csv that hold numbers, and those that hold words.
_NUMBERS = {
    "start_s": ("s", "Time from which the response is counted"),
    "duration_s": ("s", "Measured length of the draw"),
    "flow_lpm": ("L/min", "Flow at steady state"),
    "hot_flow_lpm": ("L/min", "Hot flow at steady state"),
    "heat_kJ": ("kJ", "Heat over the draw's rows"),
    "q_end_kW": ("kW", "Heat rate in the draw's last tenth"),
    "steady_from_s": ("s", "Time of the first steady row"),
    **rated.with_limits(
        ("q_steady", "kW", "steady heat rate"),
        ("t63", "s", "time to 63 % of steady heat"),
        ("t86", "s", "time to 86 % of steady heat"),
        ("tau", "s", "first-order time constant"),
        ("t99", "s", "time to 99 % by the fit"),
    ),
    "fit_r2": ("1", "R2 of the first-order fit"),
    **{name: ("1", f"Share of steady heat in a draw of {m} minutes") for name, m in SHARES.items()},
}
_WORDS = {
    "started_by": ("1", "What marks the draw's start"),
    "settled": ("1", "Whether it settled"),
    "note": ("1", "What the draw cannot support"),
}
# The numbers that have another key in summary.json, or none.
_KEYS = {
    "start_s": "draw_start_s",
    "duration_s": "draw_duration_s",
    "flow_lpm": "steady_flow_lpm",
    "hot_flow_lpm": "steady_hot_flow_lpm",
    "heat_kJ": "",
    "q_end_kW": "",
}
_HEADLINES = ("q_steady_kW", "t63_s", "t86_s")
_LAG_KEYS = ("exchanger.inlet_lag_s", "exchanger.outlet_lag_s")
# Where a user's own stage gives the heat rate and no temperatures, the fluid is taken at this.
_USUAL_C = 25.0

# Each registers one method of its stage, given the settings that the method uses.
sensor_balance_stage = partial(
    built_in,
    "sensor_balance",
    "balance",
    needs=rated.LOGGED,
    may_use=rated.RATING_MAY_USE,
    gives=("flow_kW", "total_kW", "total_uncertainty_kW", "effectiveness"),
)
response_stage = partial(
    built_in,
    "response",
    "summary",
    needs=("total_kW", "flow_lpm"),
    may_use=(*rated.RATING_MAY_USE, "draws_*"),
    gives=("q_steady_kW", "t63_s", "t86_s", "tau_s"),
)


@sensor_balance_stage(settings=(*rated.RATING_KEYS, *_LAG_KEYS, "accuracy.quality"))
def sensor_balance(data: xr.Dataset, job: Job, *, method: Literal["full"] = "full") -> xr.Dataset:
    """Mass flow times the rise in enthalpy. Sensors cannot see stored heat, so it is the total."""
    unit = rated.session_exchanger(data, job)
    # An error that is known and not corrected counts as a standard deviation.
    hidden_kW = 2 * unit.cold.hidden_by_lags_kW(times(data), _sensor_lags(job))
    return with_balance(data, job, unit, np.hypot(unit.cold.uncertainty_kW, hidden_kW))


@response_stage(settings=(*rated.STREAM_KEYS, *FLUID_KEYS, *_LAG_KEYS, "draws"))
def response(
    data: xr.Dataset, job: Job, *, method: Literal["full", "sensors"] = "full"
) -> xr.Dataset:
    """A row of draws.csv for each draw, and one draw's figures for the summary.

    Steady state is found from the data. ``sensors`` also allows for the sensors' own lags.
    """
    capacity = rated.session_exchanger(data, job).cold.capacity
    if not np.isfinite(capacity).any():
        capacity = flow_m3_s(data) * session_fluid(job).heat_capacity(_USUAL_C)
    how = Method(
        capacity,
        job.settings.accuracy.of_stream,
        session_wall(job).has_other_stream,
        _sensor_lags(job) if method == "sensors" else None,
        driver="flow or power" if session_wall(job).imposes_heat else "flow",
    )
    return with_response(data, job, rated.session_draws(data, job), how)


def with_balance(
    data: xr.Dataset, job: Job, unit: Exchanger, spread_kW: Array, steady_s: float | None = None
) -> xr.Dataset:
    """Adds the heat rates that the sensors give, and the rating from ``steady_s`` if given."""
    rated.state_accuracies(job, [*rated.SENSOR_KEYS, *rated.phase_accuracies(data)])
    cold, heat_kW = unit.cold, unit.cold.heat_kW
    logged = np.isfinite(data["cold_out_C"].values - data["cold_in_C"].values)
    if (beyond := logged & np.isnan(cold.outlet_C - cold.inlet_C)).any():
        job.warn(
            f"The heat rate is empty at {when(data['time'].values, beyond)}, where the inlet or "
            "the outlet is outside the fluid's liquid range. Check `fluid` and the sensors."
        )
    so_far_kJ = running_total(data["time"].values, heat_kW)
    data = data.assign(
        flow_kW=balance_column(heat_kW, "kW", "Heat carried off by the fluid"),
        storage_kW=balance_column(heat_kW * np.nan, "kW", "Heat stored (not seen by sensors)"),
        total_kW=balance_column(heat_kW, "kW", "Heat rate", "total_uncertainty_kW"),
        total_uncertainty_kW=balance_column(spread_kW, "kW", "Uncertainty of the heat rate"),
        recovered_kJ=balance_column(so_far_kJ, "kJ", "Heat recovered since the first row"),
        biot_max=scalar(np.nan, "1", "Largest Biot number (needs the camera)"),
    )
    unit, draws = replace(unit, log=readings(data)), rated.session_draws(data, job, steady_s)
    return data.assign(rated.rating(unit, draws, job) | rated.drain_side(unit, draws, job))


def with_response(
    data: xr.Dataset, job: Job, draws: Draws, method: Method, left_out: Collection[str] = ()
) -> xr.Dataset:
    """Adds the response of each draw, but for the columns ``left_out``."""
    basis, log = single(data, "dead_time_basis"), readings(data)
    if job.settings.dead_time is not None and not basis:
        job.warn("dead_time is set, but this pipeline does not cut it: the response includes it.")
    found = [respond(one, log, method) for one in draws.each]
    chosen = summarise(found, draws, log, method, job)
    if "t63_s" in chosen and basis == "not given":
        job.assume("The response begins with the flow: the supply has no dead time.", "dead_time")
    if "t63_s" in chosen and method.lags_s is not None:
        job.assume(lags_in_words(method.lags_s), "exchanger.outlet_lag_s")

    left_out = {*left_out, "hot_flow_lpm"} if log.hot_flow_lpm is None else left_out
    labels = {name: label for name, label in _NUMBERS.items() if name not in left_out}
    figures = rated.summary(labels, chosen, _HEADLINES)
    duration_s = chosen.get("duration_s", np.nan)
    for name in SHARES:
        if name in labels and 60 * SHARES[name] > duration_s:
            words = f" (taken as steady past the {duration_s:.0f} s measured)"
            figures[name].attrs["long_name"] += words
    fit_kW = fitted_heat(found, log.time_s)
    data = data.assign({key: v for n, v in figures.items() if (key := _KEYS.get(n, n))}).assign(
        fit_kW=labelled("time", fit_kW, "kW", "First-order fit to the heat rate"),
        draws=scalar(len(found), "1", "Draws in the log"),
        summary_draw=scalar(
            draws.main + 1 if found else np.nan, "1", "Draw that these figures are of"
        ),
    )
    if data.sizes.get("draw", len(found)) != len(found):
        job.warn(
            "The log's draws changed after the balance was made, so draws.csv has no ratings. "
            "The summary's effectiveness, NTU and UA are those from before the change."
        )
        data = data.drop_dims("draw")
    # These numbers come first in the table, then the balance's, and last the words.
    earlier = {n: v for n, v in data.data_vars.variables.items() if v.dims == ("draw",)}
    ours = draws_table(labels, [one.figures for one in found])
    last = draws_table(_WORDS, [one.in_words() for one in found])
    return data.drop_vars(earlier).assign(ours | earlier | ours | last)


def _sensor_lags(job: Job) -> Array:
    """The time constants of the inlet's and the outlet's sensors. 0 where none is stated."""
    given = job.settings.exchanger
    return np.array([getattr(given, f"{end}_lag_s", None) or 0.0 for end in ("inlet", "outlet")])

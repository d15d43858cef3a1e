"""The balance of a test with no camera, and each draw's steady heat and how fast it is reached."""

from collections.abc import Collection
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import when
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.rig.build import FLUID_KEYS
from irpipe.stages._shared.draws import (
    LOGGED,
    RATING_KEYS,
    RATING_MAY_USE,
    STREAM_KEYS,
    balance_column,
    dead_time_basis,
    drain_side,
    draws_table,
    rating,
    readings,
    session_draws,
    session_exchanger,
    state_accuracies,
)
from irpipe.stages._shared.rig import session_fluid, session_wall, times
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.rating import Stream
from irpipe.thermal.response.figures import (
    DRAW_MINUTES,
    DrawResponse,
    Method,
    fitted_heat,
    respond,
    state_lags,
    summarise,
)
from irpipe.thermal.response.steady import Draws
from irpipe.thermal.series import running_total

# By column of draws.csv: the key in summary.json, if it has one, the unit and the words.
_FIGURES: dict[str, tuple[str | None, str, str]] = {
    "start_s": ("draw_start_s", "s", "Time from which the response is counted"),
    "duration_s": ("draw_duration_s", "s", "Measured length of the draw"),
    "flow_lpm": ("steady_flow_lpm", "L/min", "Flow at steady state"),
    "hot_flow_lpm": ("steady_hot_flow_lpm", "L/min", "Hot flow at steady state"),
    "heat_kJ": (None, "kJ", "Heat over the draw's rows"),
    "q_end_kW": (None, "kW", "Heat rate in the draw's last tenth"),
    "steady_from_s": ("steady_from_s", "s", "Time of the first steady row"),
}
for _stem, _unit, _words in (
    ("q_steady", "kW", "steady heat rate"),
    ("t63", "s", "time to 63 % of steady heat"),
    ("t86", "s", "time to 86 % of steady heat"),
    ("tau", "s", "first-order time constant"),
    ("t99", "s", "time to 99 % by the fit"),
):
    _value, _spread = f"{_stem}_{_unit}", f"{_stem}_uncertainty_{_unit}"
    _FIGURES[_value] = _value, _unit, _words.capitalize()
    _FIGURES[_spread] = _spread, _unit, f"Uncertainty of the {_words}"
_FIGURES["fit_r2"] = "fit_r2", "1", "R2 of the first-order fit"
_SHARES = {f"recovered_share_{minutes}min": minutes for minutes in DRAW_MINUTES}
_FIGURES |= {
    name: (name, "1", f"Share of steady heat in a draw of {minutes} minutes")
    for name, minutes in _SHARES.items()
}
_HEADLINES = ("q_steady_kW", "t63_s", "t86_s")
_LAG_KEYS = ("exchanger.inlet_lag_s", "exchanger.outlet_lag_s")
# Where a user's own stage gives the heat rate and no temperatures, the fluid is taken at this.
_USUAL_C = 25.0

SENSOR_BALANCE_GIVES = ("flow_kW", "total_kW", "total_uncertainty_kW", "effectiveness")
RESPONSE_NEEDS = ("total_kW", "flow_lpm")
RESPONSE_GIVES = ("q_steady_kW", "t63_s", "t86_s", "tau_s")


@built_in(
    "sensor_balance",
    "balance",
    needs=LOGGED,
    may_use=RATING_MAY_USE,
    gives=SENSOR_BALANCE_GIVES,
    settings=(*RATING_KEYS, *_LAG_KEYS),
)
def sensor_balance(data: xr.Dataset, job: Job, *, method: Literal["full"] = "full") -> xr.Dataset:
    """Mass flow times the rise in enthalpy. Sensors cannot see stored heat, so it is the total."""
    cold = session_exchanger(data, job).cold
    # An error that is known and not corrected counts as a standard deviation.
    hidden_kW = 2 * cold.hidden_by_lags_kW(times(data), _sensor_lags(job))
    data = with_heat_rates(data, job, cold, np.hypot(cold.uncertainty_kW, hidden_kW))
    unit, draws = session_exchanger(data, job), session_draws(data, job)
    return data.assign(rating(unit, draws, job) | drain_side(unit, draws, job))


@built_in(
    "response",
    "summary",
    needs=RESPONSE_NEEDS,
    may_use=(*RATING_MAY_USE, "draws_*"),
    gives=RESPONSE_GIVES,
    settings=(*STREAM_KEYS, *FLUID_KEYS, *_LAG_KEYS, "draws"),
)
def response(
    data: xr.Dataset, job: Job, *, method: Literal["full", "sensors"] = "full"
) -> xr.Dataset:
    """A row of draws.csv for each draw, and one draw's figures for the summary.

    Steady state is found from the data. ``sensors`` also allows for the sensors' own lags.
    """
    capacity = session_exchanger(data, job).cold.capacity
    if not np.isfinite(capacity).any():
        capacity = (
            data["flow_lpm"].values * M3_S_PER_LPM * session_fluid(job).heat_capacity(_USUAL_C)
        )
    how = Method(
        capacity,
        job.settings.accuracy.of_stream,
        session_wall(job).has_other_stream,
        _sensor_lags(job) if method == "sensors" else None,
    )
    return with_response(data, job, session_draws(data, job), how)


def with_heat_rates(data: xr.Dataset, job: Job, cold: Stream, spread_kW: Array) -> xr.Dataset:
    """Adds the columns of balance.csv that the inlet and outlet sensors give."""
    state_accuracies(job)
    heat_kW = cold.heat_kW
    logged = np.isfinite(data["cold_out_C"].values - data["cold_in_C"].values)
    if (beyond := logged & np.isnan(cold.outlet_C - cold.inlet_C)).any():
        job.warn(
            f"The heat rate is empty at {when(data['time'].values, beyond)}, where the inlet or "
            "the outlet is outside the fluid's liquid range. Check `fluid` and the sensors."
        )
    so_far_kJ = running_total(data["time"].values, heat_kW)
    return data.assign(
        flow_kW=balance_column(heat_kW, "kW", "Heat carried off by the fluid"),
        storage_kW=balance_column(heat_kW * np.nan, "kW", "Heat stored (not seen by sensors)"),
        total_kW=balance_column(heat_kW, "kW", "Heat rate", "total_uncertainty_kW"),
        total_uncertainty_kW=balance_column(spread_kW, "kW", "Uncertainty of the heat rate"),
        recovered_kJ=balance_column(so_far_kJ, "kJ", "Heat recovered since the first row"),
        biot_max=scalar(np.nan, "1", "Largest Biot number (needs the camera)"),
    )


def with_response(
    data: xr.Dataset, job: Job, draws: Draws, method: Method, left_out: Collection[str] = ()
) -> xr.Dataset:
    """Adds the response of each draw, but for the columns ``left_out``."""
    basis, log = dead_time_basis(data), readings(data)
    if job.settings.dead_time is not None and not basis:
        job.warn("dead_time is set, but this pipeline does not cut it: the response includes it.")
    found = [respond(one, log, method) for one in draws.each]
    chosen = summarise(found, draws, log, method, job)
    if "t63_s" in chosen.figures and basis == "not given":
        job.assume("The response begins with the flow: the supply has no dead time.", "dead_time")
    if "t63_s" in chosen.figures and method.lags_s is not None:
        state_lags(method.lags_s, job)

    left_out = {*left_out, "hot_flow_lpm"} if log.hot_flow_lpm is None else left_out
    names = [name for name in _FIGURES if name not in left_out]
    fit_kW = fitted_heat(found, log.time_s)
    data = data.assign(_summary(chosen, names)).assign(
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
    return _with_table(data, draws, found, names)


def _sensor_lags(job: Job) -> Array:
    """The time constants of the inlet's and the outlet's sensors. 0 where none is stated."""
    given = job.settings.exchanger
    return np.array([getattr(given, f"{end}_lag_s", None) or 0.0 for end in ("inlet", "outlet")])


def _summary(found: DrawResponse, names: list[str]) -> dict[str, xr.Variable]:
    spreads = {name.replace("_uncertainty", ""): name for name in names if "_uncertainty" in name}
    figures, duration_s = {}, found.figures.get("duration_s", np.nan)
    for name in names:
        key, unit, words = _FIGURES[name]
        if 60 * _SHARES.get(name, 0) > duration_s:
            words += f" (taken as steady past the {duration_s:.0f} s measured)"
        if key is not None:
            value, headline = found.figures.get(name, np.nan), name in _HEADLINES
            figures[key] = scalar(
                value, unit, words, headline=headline, uncertainty=spreads.get(name)
            )
    return figures


def _with_table(
    data: xr.Dataset, draws: Draws, found: list[DrawResponse], names: list[str]
) -> xr.Dataset:
    """These columns, then the balance's, and last the words."""
    numbers = {n: ([one.figures.get(n, np.nan) for one in found], *_FIGURES[n][1:]) for n in names}
    verdicts = {True: "yes", False: "no", None: "not checked"}
    words: dict[str, tuple[list[str], str, str]] = {
        "started_by": (
            [one.draw.started_by for one in draws.each],
            "1",
            "What marks the draw's start",
        ),
        "settled": ([verdicts[one.settled] for one in found], "1", "Whether it settled"),
        "note": ([" ".join(one.notes) for one in found], "1", "What the draw cannot support"),
    }
    earlier = {n: v for n, v in data.data_vars.variables.items() if v.dims == ("draw",)}
    ours = draws_table(numbers)
    return data.drop_vars(earlier).assign(ours | earlier | ours | draws_table(words))

"""The other stream's side of a balance, and the unit's rating at steady state."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import nanmean
from irpipe.engine.job import Job
from irpipe.stages._shared.draws import Method, SteadyDraw, draws_table, session_draws
from irpipe.stages._shared.rig import session_wall
from irpipe.stages._shared.streams import Stream, logged_streams
from irpipe.thermal.exchange import Arrangement, ratio
from irpipe.thermal.rating import LOSS_ALLOWED, Limits, Rating, Streams, closes, rate
from irpipe.thermal.response.steady import find_steady

_FIGURES = {
    "effectiveness": ("effectiveness_uncertainty", "1", "effectiveness"),
    "ntu": ("ntu_uncertainty", "1", "number of transfer units"),
    "ua_W_K": ("ua_uncertainty_W_K", "W/K", "conductance UA"),
}
_HOT_FLOW = "log.constants.hot_flow_lpm"
# Inlets that are fewer sensors' uncertainties apart than this give no effectiveness.
_LEAST_SPAN = 10


@dataclass(frozen=True)
class _Rated:
    rating: Rating = field(default_factory=Rating)
    # The other stream's capacity over the tube's, and what gave it.
    hot_over_cold: float = np.nan
    basis: str = ""
    # Why there is no effectiveness, as a clause. Empty where that needs no warning.
    cause: str = ""


def rating(data: xr.Dataset, job: Job, method: Method) -> dict[str, xr.Variable]:
    """Effectiveness, NTU and UA: of each draw, and for the summary."""
    each, main = session_draws(data, job, method)
    streams = logged_streams(data, job, method)
    rated = [_rated(one, *streams, data, job, method) for one in each]
    chosen = rated[main] if rated else _Rated(cause="nothing flows")
    _describe(chosen, job)

    figures, columns = {}, {}
    for name, (spread_name, unit, words) in _FIGURES.items():
        value, spread = getattr(chosen.rating, name)
        title, is_first = words[0].upper() + words[1:], name == "effectiveness"
        if_equal = ", if the flows are equal" * (
            chosen.basis == "assumed" and method != "published"
        )
        headline = is_first and session_wall(job).has_other_stream
        figures[name] = scalar(
            value, unit, title + if_equal, headline=headline, uncertainty=spread_name
        )
        figures[spread_name] = scalar(spread, unit, f"Uncertainty of the {words}")
        pairs = [getattr(one.rating, name) for one in rated]
        columns[name] = [pair[0] for pair in pairs], unit, title
        columns[spread_name] = [pair[1] for pair in pairs], unit, f"Uncertainty of the {words}"
    if method == "published":
        return {name: figures[name] for name in (*_FIGURES, "effectiveness_uncertainty")}
    words = "What gives the other stream's flow"
    figures["hot_flow_basis"] = scalar(chosen.basis or "none", "1", words)
    return figures | draws_table(
        columns | {"hot_flow_basis": ([r.basis for r in rated], "1", words)}
    )


def _rated(
    one: SteadyDraw, cold: Stream, hot: Stream, data: xr.Dataset, job: Job, method: Method
) -> _Rated:
    steady, stated = one.steady_rows, job.settings.accuracy
    if not one.is_supported:
        return _Rated(cause="the run has no steady state")
    columns = [cold.inlet_C, cold.outlet_C, hot.inlet_C, cold.capacity, hot.capacity]
    cold_in, cold_out, hot_in, capacity, hot_capacity = (float(nanmean(c[steady])) for c in columns)
    if np.isnan(hot_in) or (np.isnan(hot_capacity) and session_wall(job).has_other_stream):
        lacking = "hot_in_C" if np.isnan(hot_in) else "hot_flow_lpm"
        is_expected = session_wall(job).has_other_stream and (lacking in data or not _is_tube(job))
        return _Rated(cause=f"the log has no {lacking} at the end" * is_expected)
    unfit = _Rated(
        cause="the outlet is not between two distinct inlets, or the flows do not fit it"
    )
    span_K, limits = hot_in - cold_in, Limits(*stated.of_stream)
    if not abs(span_K) > _LEAST_SPAN * stated.temperature_K:
        return unfit

    if not one.is_prescribed:
        short_kW = one.heat.value - data["total_kW"].values[steady].mean()
        unsure_K = np.hypot(one.heat.uncertainty, short_kW) * 1000 / capacity
        limits = replace(limits, outlet_K=float(unsure_K))

    streams, basis = Streams(cold_in, cold_out, hot_in, capacity), "assumed"
    closure = _closure(one, cold, hot, data, job)
    if not session_wall(job).has_other_stream:
        streams, basis = replace(streams, hot=np.inf), "room"
    elif "hot_flow_lpm" in data:
        streams, basis = replace(streams, hot=hot_capacity), "logged"
    elif method in ("full", "sensors") and closure.value > 0:
        basis, unsure = "equal", abs(closure.value - 1)
        if not closure.is_closed:
            basis, unsure = "balance", LOSS_ALLOWED
            streams = replace(streams, hot_out_C=hot_in - (cold_out - cold_in) / closure.value)
        limits = replace(limits, hot_fraction=min(unsure + closure.unsettled, 0.5))
    found = rate(streams, limits, _arrangement(job))
    if np.isnan(found.effectiveness[0]):
        return unfit
    return _Rated(found, streams.hot_capacity / capacity, basis)


def _describe(rated: _Rated, job: Job) -> None:
    if rated.cause:
        job.warn(f"The effectiveness, NTU and UA are left empty, because {rated.cause}.")
    if rated.basis in ("", "room"):
        return
    if getattr(job.settings.exchanger, "arrangement", None) is None:
        job.assume("NTU and UA are those of a counter-flow exchanger.", "exchanger.arrangement")
    if np.isnan(rated.rating.ntu[0]):
        job.warn(
            f"NTU and UA are left empty: an effectiveness of {rated.rating.effectiveness[0]:.3f} "
            f"is at or past the most that {_arrangement(job)} flow allows, within its uncertainty."
        )
    sentences = {
        "assumed": "The hot stream's flow is not logged, and is taken as equal to the cold's. "
        "If it is smaller, the effectiveness is higher in proportion.",
        "equal": "The hot stream's flow is taken as equal to the cold's, which their changes of "
        "temperature bear out.",
        "balance": f"The hot stream's flow is taken as {rated.hot_over_cold:.0%} of the cold's, "
        "which is what balances their heat. The effectiveness, NTU and UA rest on that.",
    }
    if rated.basis in sentences:
        job.assume(sentences[rated.basis], _HOT_FLOW)


def _arrangement(job: Job) -> Arrangement:
    given = (
        None
        if not session_wall(job).has_other_stream
        else getattr(job.settings.exchanger, "arrangement", None)
    )
    return "parallel" if given == "parallel" else "counter"


def _is_tube(job: Job) -> bool:
    """A tube's source may be a heater, so it need have no second stream."""
    return getattr(job.settings.exchanger, "kind", None) == "tube"


class _Closure(NamedTuple):
    """The heat gained over the heat given, at the capacities that the streams are given."""

    value: float = np.nan
    is_closed: bool = False
    # The share of it that may be heat still going into store.
    unsettled: float = 0.0


def _closure(one: SteadyDraw, cold: Stream, hot: Stream, data: xr.Dataset, job: Job) -> _Closure:
    (gained_kW, cold_spread), (taken_kW, spread) = cold.heat_kW(job), hot.heat_kW(job)
    known = np.isfinite((gained_kW + taken_kW)[one.rows])
    rows = np.intersect1d(one.steady_rows, one.rows[known])
    if not rows.size or not one.is_supported:
        return _Closure()
    gained, given = float(gained_kW[rows].mean()), -float(taken_kW[rows].mean())
    # A run that has not settled is still drawing on its stored heat, which is no fault.
    drain = find_steady(one.elapsed_s[known], -taken_kW[one.rows[known]])
    unsettled_kW = abs(one.heat.to_come) + abs(drain.to_come) + abs(drain.value - given)
    stores = [data[n].values[rows] for n in ("storage_kW", "metal_storage_kW") if n in data]
    stored_kW = abs(np.nansum(stores, axis=0).mean()) if np.isfinite(stores).any() else unsettled_kW
    is_closed = closes(gained, given, np.hypot(cold_spread, spread)[rows].mean() + stored_kW)
    return _Closure(float(ratio(gained, given)), is_closed, float(abs(ratio(unsettled_kW, given))))


def drain_side(data: xr.Dataset, job: Job, method: Method) -> dict[str, xr.Variable]:
    """The hot stream's heat, and the cold's over it. Nothing without both of its sensors."""
    if not session_wall(job).has_other_stream or "hot_in_C" not in data or "hot_out_C" not in data:
        if session_wall(job).has_other_stream and ("hot_in_C" in data or not _is_tube(job)):
            job.check("Closure", None, "It needs hot_in_C and hot_out_C.")
        return {}
    (each, main), (cold, hot) = session_draws(data, job, method), logged_streams(data, job, method)
    closures = [_closure(one, cold, hot, data, job) for one in each]
    closure, is_closed, _ = closures[main] if each else _Closure()
    gained_kW, spread = hot.heat_kW(job)
    if np.isnan(closure):
        cause = "The hot stream's heat is not known at steady state"
        job.check("Closure", None, f"{cause}.")
        if each and each[main].is_supported:
            job.warn(f"{cause}, so the closure is left empty.")
    else:
        given = -float(nanmean(gained_kW[each[main].steady_rows]))
        verbs = ("gains", "gives up")[:: 1 if given > 0 else -1]
        detail = (
            f"The fluid {verbs[0]} {closure * abs(given):.3g} kW of the {abs(given):.3g} kW that "
            f"the other stream {verbs[1]}"
        )
        if "hot_flow_lpm" not in data:
            detail += ", taking the two flows as equal"
        job.check("Closure", is_closed, f"{detail}.")
        if not is_closed:
            job.warn(f"The balance does not close. {detail}. Check the flows and the four sensors.")
    words, spread_name = "given up by the hot stream", "drain_uncertainty_kW"
    ratio_words = "Heat gained over the hot stream's, when steady"
    return {
        "drain_kW": balance_column(-gained_kW, "kW", f"Heat {words}", spread_name),
        spread_name: balance_column(spread, "kW", f"Uncertainty of the heat {words}"),
        "closure": scalar(closure, "1", ratio_words),
    } | draws_table({"closure": ([one.value for one in closures], "1", ratio_words)})


def balance_column(
    values: Array, units: str, long_name: str, uncertainty: str | None = None
) -> xr.Variable:
    return labelled("time", values, units, long_name, table="balance", uncertainty=uncertainty)

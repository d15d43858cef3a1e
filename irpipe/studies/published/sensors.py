"""The log as Dhillon (2019) treats it: its instants, its water, its steady state and its times."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array
from irpipe._common.words import when
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.rig.build import FLUID_KEYS
from irpipe.stages._shared import draws as rated
from irpipe.stages._shared.rig import session_fluid, session_wall, times
from irpipe.stages.balance.response import (
    response_stage,
    sensor_balance_stage,
    with_balance,
    with_response,
)
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.fluids import WATER
from irpipe.thermal.response.draws import Draw, Readings, find_draws
from irpipe.thermal.response.figures import SHARES, Method
from irpipe.thermal.response.rise import LEVELS, Rise, first_crossing, fit_first_order
from irpipe.thermal.response.steady import Draws, SteadyDraw, steady_draw

# As published. IAPWS gives a product that is 0.7 % more at 5 C and 0.4 % less at 35 C.
DENSITY_KG_M3 = 997.6
SPECIFIC_HEAT_J_KGK = 4180.0
STEADY_FROM_S = 180.0
# A logger's jitter. The fastest published front moves 0.05 K in this time.
_SAME_S = 0.05
# Rows this close hide nothing between them: it allows a 1 Hz log to drop one.
_WIDEST_GAP_S = 2.1

PUBLISHED_RATING_KEYS = (*rated.UNIT_KEYS, *FLUID_KEYS)
_DRAW_KEYS = ("draws.summary", "draws.flow_change_fraction")
_RATED = ("effectiveness", "ntu", "ua_W_K", "effectiveness_uncertainty")
_NOT_PUBLISHED = ("steady_from_s", "t63_uncertainty_s", "t86_uncertainty_s", *SHARES)


@built_in("instants", "balance", needs=("cold_in_C",), may_use=("*",))
def instants(data: xr.Dataset, job: Job, *, times_s: list[float]) -> xr.Dataset:
    """The rows at these times. Those outside the log are dropped, and those in a gap are empty."""
    if not times_s or not np.isfinite(times_s).all():
        raise job.refusal("the stage 'instants' needs one or more numbers in its times_s.")
    logged, asked = times(data), np.unique(np.array(times_s, dtype=float))
    inside = (asked >= logged[0] - _SAME_S) & (asked <= logged[-1] + _SAME_S)
    span = f"the log runs from {logged[0]:g} to {logged[-1]:g} s"
    if not inside.any():
        raise job.refusal(
            f"{span}, which holds none of the pipeline's instants ({when(asked, ~inside)}). "
            "Count time_s from the start of the draw, or use the thermography pipeline."
        )
    if not inside.all():
        end = "" if inside[-1] else f" The last instant is {asked[inside][-1]:g} s."
        job.warn(f"The instants at {when(asked, ~inside)} are left out, because {span}.{end}")

    wanted = asked[inside]
    after = np.minimum(np.searchsorted(logged, wanted), logged.size - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(wanted - logged[before] < logged[after] - wanted, before, after)
    missed = np.abs(logged[nearest] - wanted) > _SAME_S + 1e-9
    empty = missed & (logged[after] - logged[before] > _WIDEST_GAP_S)
    if (missed & ~empty).any():
        job.warn(
            f"The log has no row at the instants of {when(wanted, missed & ~empty)}, so its "
            "readings there are interpolated between the rows on either side."
        )
    if empty.any():
        job.warn(
            f"The log has no row near the instants of {when(wanted, empty)}, so the water and "
            "its balance are left empty there."
        )

    kept = data.isel(time=nearest).assign_coords(time=("time", wanted, data["time"].attrs))
    for name, variable in data.data_vars.items():
        if variable.dims == ("time",) and variable.dtype.kind == "f":
            between = np.where(empty, np.nan, np.interp(wanted, logged, variable.values))
            kept[name] = kept[name].copy(data=np.where(missed, between, kept[name].values))
        elif variable.dims == ("time",) and variable.dtype.kind in "UO":
            kept[name] = kept[name].copy(data=np.where(missed, "", kept[name].values))
    return kept


@sensor_balance_stage(settings=(*rated.UNIT_KEYS, *_DRAW_KEYS))
def sensor_balance(data: xr.Dataset, job: Job, *, method: Literal["published"]) -> xr.Dataset:
    """With the fixed density and specific heat of Dhillon (2019), and its mean from 180 s on."""
    job.no_use_for("fluid")
    job.assume(
        f"The fluid is water of {DENSITY_KG_M3} kg/m3 and {SPECIFIC_HEAT_J_KGK / 1000} "
        "kJ/(kg K) at every temperature, as in Dhillon (2019).",
        "pipeline",
    )
    unit = rated.session_exchanger(data, job, WATER, lambda flow_lpm, *_: capacity_W_K(flow_lpm))
    unit = replace(unit, infers_hot_flow=False)
    return with_balance(data, job, unit, unit.cold.uncertainty_kW, STEADY_FROM_S)


@response_stage(settings=rated.STREAM_KEYS)
def response(data: xr.Dataset, job: Job, *, method: Literal["published"]) -> xr.Dataset:
    """The response from time 0, with the last row as the steady state."""
    how = replace(_method(data, job), watches_flow=False)
    data = with_response(data, job, _whole_log(data, job), how, _NOT_PUBLISHED)
    return data.drop_dims("draw").drop_vars(["draws", "summary_draw"])


@response_stage(settings=(*rated.STREAM_KEYS, *_DRAW_KEYS))
def sensors_response(
    data: xr.Dataset, job: Job, *, method: Literal["published-sensors"]
) -> xr.Dataset:
    """The response of each draw, with its mean from 180 s on as the steady state."""
    rule = f"Steady state is the mean from {STEADY_FROM_S:g} s on, as in Dhillon (2019)."
    how = replace(_method(data, job), steady_rule=rule)
    return with_response(data, job, rated.session_draws(data, job, STEADY_FROM_S), how)


def published_rating(data: xr.Dataset, job: Job) -> dict[str, xr.Variable]:
    """Effectiveness, NTU and UA at the last instant, with properties at each mean temperature."""
    fluid = session_fluid(job)

    def capacity(flow_lpm: Array, inlet_C: Array, outlet_C: Array) -> Array:
        return flow_lpm * M3_S_PER_LPM * fluid.heat_capacity((inlet_C + outlet_C) / 2)

    unit = replace(rated.session_exchanger(data, job, fluid, capacity), infers_hot_flow=False)
    if (hot := unit.hot) and (hot_flow_lpm := unit.log.hot_flow_lpm) is not None:
        # Where the hot outlet is not logged, the inlet's properties serve.
        left_C = np.where(np.isnan(hot.outlet_C), hot.inlet_C, hot.outlet_C)
        unit = replace(unit, hot=replace(hot, capacity=capacity(hot_flow_lpm, hot.inlet_C, left_C)))
    figures = rated.rating(unit, _whole_log(data, job), job)
    # A heated tube has no second stream to be rated against.
    figures = {name: figures[name] for name in _RATED if name in figures}
    for attrs in (figure.attrs for figure in figures.values()):
        attrs["long_name"] = attrs["long_name"].removesuffix(rated.IF_EQUAL)
    return figures


def capacity_W_K(flow_lpm: ArrayLike) -> Array:
    """rho c Vdot with the published constants. NaN passes through.

    >>> round(float(capacity_W_K(11.99)) * 10.05 / 1000, 4)
    8.3747
    """
    return np.multiply(flow_lpm, M3_S_PER_LPM * DENSITY_KG_M3 * SPECIFIC_HEAT_J_KGK)


def _method(data: xr.Dataset, job: Job) -> Method:
    return Method(
        capacity_W_K(data["flow_lpm"].values),
        job.settings.accuracy.of_stream,
        session_wall(job).has_other_stream,
        rise=_first_crossings,
        watches_supply=False,
    )


def _whole_log(data: xr.Dataset, job: Job) -> Draws:
    """One draw from time 0, whose last row is steady, unless nothing flows."""
    log = rated.readings(data)
    found = find_draws(log.time_s, log.flow_lpm, log.total_kW, log.hot_flow_lpm)
    if not found:
        return Draws([])
    if len(found) > 1 or found[0].started_by == "flow" or found[0].rows[-1] < log.time_s.size - 1:
        job.warn(
            "Water does not flow at every instant, or not at one rate. The published method still "
            "counts from time 0 and takes the last instant as steady, so its response may mean "
            "nothing."
        )
    if not np.isfinite(log.total_kW[-1]):
        log = replace(log, total_kW=log.total_kW * np.nan)
    whole = Draw(0.0, "zero", np.arange(log.time_s.size))
    return Draws([steady_draw(whole, log, log.time_s[-1], has_supply=False)])


def _first_crossings(one: SteadyDraw, log: Readings, offset_kW: float) -> Rise:
    """The first crossing of each level, with the steady value and the zero taken as exact."""
    elapsed_s, fraction = one.elapsed_s, log.total_kW[one.rows] / one.heat.value
    crossings = {name: first_crossing(elapsed_s, fraction, at) for name, at in LEVELS.items()}
    found = Rise(elapsed_s, fraction, crossings)
    if np.isnan(crossings["t63"].time_s):
        return found
    return replace(found, fit=fit_first_order(elapsed_s, fraction, one.steady_rows.size))

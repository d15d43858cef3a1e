"""The steady heat rate of each draw, and how fast it is reached."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import nanmean
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.draws import Method, SteadyDraw, draws_table, session_draws
from irpipe.stages._shared.streams import sensor_lags
from irpipe.stages.balance._draw_response import DRAW_MINUTES, respond
from irpipe.stages.balance._draw_times import DrawResponse, is_one_reading
from irpipe.thermal.response.rise import rise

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
_NOT_PUBLISHED = ("steady_from_s", "t63_uncertainty_s", "t86_uncertainty_s", *_SHARES)


@stage("response", needs=("total_kW", "flow_lpm"), gives=("q_steady_kW", "t63_s", "t86_s", "tau_s"))
def response(data: xr.Dataset, job: Job, *, method: Method = "full") -> xr.Dataset:
    """A row of draws.csv for each draw, and one draw's figures for the summary.

    Steady state is found from the data (``full``, ``sensors``), or is the last row
    (``published``) or the mean from 180 s on (``published-sensors``).
    """
    if job.settings.dead_time is not None and "dead_time_s" not in data:
        job.warn("dead_time is set, but this pipeline does not cut it: the response includes it.")
    each, main = session_draws(data, job, method)
    found = [respond(one, data, job, method) for one in each]
    what = "there is no steady heat rate and there are no response times"
    chosen = found[main] if found else DrawResponse().lacking("Nothing flows in the log", what)
    for note in chosen.notes:
        job.warn(note)
    job.check("Steady state", chosen.settled, chosen.detail)
    if each:
        _describe(each[main], chosen, data, job, method)
    if len(each) > 1:
        job.warn(
            f"The log holds {len(each)} draws, since the flow stops or changes. The summary is of "
            f"draw {main + 1}, at {chosen.figures['flow_lpm']:.3g} L/min from "
            f"{chosen.figures['start_s']:g} s. draws.csv has each, and draws.summary chooses."
        )

    names = [name for name in _FIGURES if name != "hot_flow_lpm" or name in data]
    if method == "published":
        names = [name for name in names if name not in _NOT_PUBLISHED]
    data = data.assign(_summary(chosen, names) | _fitted(data, found))
    if method == "published":
        return data
    return data.assign(
        draws=scalar(len(each), "1", "Draws in the log"),
        summary_draw=scalar(main + 1 if each else np.nan, "1", "Draw that these figures are of"),
    ).pipe(_with_table, each, found, names)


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


def _fitted(data: xr.Dataset, found: list[DrawResponse]) -> dict[str, xr.Variable]:
    fitted = np.full(data.sizes["time"], np.nan)
    for figures in (one.figures for one in found if "tau_s" in one.figures):
        elapsed_s = data["time"].values - figures["start_s"]
        rows = (elapsed_s >= 0) & (elapsed_s <= figures["duration_s"])
        fitted[rows] = figures["q_steady_kW"] * rise(elapsed_s[rows], figures["tau_s"])
    return {"fit_kW": labelled("time", fitted, "kW", "First-order fit to the heat rate")}


def _with_table(
    data: xr.Dataset, each: list[SteadyDraw], found: list[DrawResponse], names: list[str]
) -> xr.Dataset:
    """These columns, then the balance's, and last the words."""
    numbers = {n: ([one.figures.get(n, np.nan) for one in found], *_FIGURES[n][1:]) for n in names}
    verdicts = {True: "yes", False: "no", None: "not checked"}
    words: dict[str, tuple[list[str], str, str]] = {
        "started_by": ([one.draw.started_by for one in each], "1", "What marks the draw's start"),
        "settled": ([verdicts[one.settled] for one in found], "1", "Whether it settled"),
        "note": ([" ".join(one.notes) for one in found], "1", "What the draw cannot support"),
    }
    earlier = {n: v for n, v in data.data_vars.variables.items() if v.dims == ("draw",)}
    ours = draws_table(numbers)
    return data.drop_vars(earlier).assign(ours | earlier | ours | draws_table(words))


def _state_lags(job: Job) -> None:
    if (lags_s := sensor_lags(job)).any():
        sentence = (
            f"The inlet and outlet sensors lag by {lags_s[0]:g} and {lags_s[1]:g} s. The heat rate "
            "and the times are as they show them, with uncertainties that allow for that."
        )
    else:
        sentence = "The sensors have no lag. Any that they do have is in the response times."
    job.assume(sentence, "exchanger.outlet_lag_s")


def _describe(
    one: SteadyDraw, found: DrawResponse, data: xr.Dataset, job: Job, method: Method
) -> None:
    """What the summary rests on, and a heat rate of the wrong sign."""
    if not one.rows.size:
        return
    if is_one_reading(one, data):
        job.assume("The rig is steady, which one reading cannot show.", "log.path")
    elif method == "published-sensors":
        job.assume("Steady state is the mean from 180 s on, as in Dhillon (2019).", "pipeline")
    if "t63_s" in found.figures and "dead_time_s" in data and job.settings.dead_time is None:
        job.assume("The response begins with the flow: the supply has no dead time.", "dead_time")
    if "t63_s" in found.figures and method == "sensors":
        _state_lags(job)

    heat_kW, spread_kW = (found.figures.get(f"q_steady_{k}", 0) for k in ("kW", "uncertainty_kW"))
    if abs(heat_kW) > spread_kW and {"hot_in_C", "cold_in_C"} <= set(data):
        span_K = nanmean((data["hot_in_C"] - data["cold_in_C"]).values[one.steady_rows])
        if span_K * heat_kW < 0:
            sign, way = ("negative", "warmer") if heat_kW < 0 else ("positive", "colder")
            job.warn(
                f"The steady heat rate is {sign}, although hot_in_C is {way} than cold_in_C. "
                "cold_in_C and cold_out_C may be swapped."
            )

"""Steady runs of a shell-and-tube exchanger."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.rigs import shell_and_tube_fields
from irpipe.readers.logs.text_columns import read_words, steady_tests
from irpipe.readers.tables.columns import numbered
from irpipe.readers.tables.numbers import Cells
from irpipe.settings.rigs import ShellAndTube
from irpipe.stages._shared.log import session_log_file
from irpipe.thermal import exchange
from irpipe.thermal.rigs import shell_and_tube as rig
from irpipe.thermal.rigs.closure import closure
from irpipe.thermal.rigs.wilson import PARAMETERS, WilsonFit, wilson_fit

_ARRANGEMENTS = {"counter": r"counter.*", "parallel": r"parallel.*|co(n?current|flow).*"}
_COLUMNS = {
    "q_cold_kW": ("kW", "Heat taken by the cold stream"),
    "q_hot_kW": ("kW", "Heat given by the hot stream"),
    "closure": ("1", "Hot less cold heat rate, over their mean"),
    "lmtd_K": ("K", "Log mean temperature difference"),
    "u_kW_m2K": ("kW/(m2 K)", "Overall coefficient, on the inner area"),
    "arrangement": ("1", "Arrangement"),
    "q_kW": ("kW", "Mean of the two heat rates"),
    "q_cold_uncertainty_kW": ("kW", "Uncertainty of the cold stream's heat"),
    "q_hot_uncertainty_kW": ("kW", "Uncertainty of the hot stream's heat"),
    "closure_uncertainty": ("1", "Uncertainty of the closure"),
    "effectiveness": ("1", "Effectiveness"),
    "g_tube_kg_m2s": ("kg/(m2 s)", "Mass flux in the tubes"),
    "g_shell_kg_m2s": ("kg/(m2 s)", "Mass flux in the shell"),
    "reynolds_tube": ("1", "Reynolds number in the tubes"),
    "u_fit_kW_m2K": ("kW/(m2 K)", "Overall coefficient by the Wilson fit"),
    "h_wilson_kW_m2K": ("kW/(m2 K)", "Tube-side coefficient by the Wilson fit"),
    "h_sieder_tate_kW_m2K": ("kW/(m2 K)", "Tube-side coefficient by Sieder-Tate"),
}
_UNCERTAINTIES = {
    "q_cold_kW": "q_cold_uncertainty_kW",
    "q_hot_kW": "q_hot_uncertainty_kW",
    "closure": "closure_uncertainty",
}
_SMALLER_MODELS = {
    "abc": "d and e, so it is 1/U = a / G_tube^b + c, with the shell side's resistance in c",
    "ac": "b, d and e, so b is held at 0.8 and c includes the shell side's resistance",
    "ab": "c, d and e, so it is 1/U = a / G_tube^b. Its tube-side h is a lower bound, because it "
    "includes the wall and the shell side",
    "": "any parameter, so there is no fit. It takes three or more runs over a wide range of "
    "tube flows",
}


@stage("shell_and_tube", gives=tuple(_COLUMNS))
def shell_and_tube(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Heat rates, closure, U and effectiveness for each run, and a Wilson fit for each
    arrangement."""
    size = job.settings.exchanger
    if not isinstance(size, ShellAndTube):
        raise job.refusal(
            "this pipeline needs `exchanger` with tubes, tube_inner_mm, tube_outer_mm, length_mm "
            "and shell_inner_mm. Add them."
        )
    sizes_mm = (size.tube_inner_mm, size.tube_outer_mm, size.length_mm, size.shell_inner_mm)
    bundle = rig.Bundle(size.tubes, *(mm / 1000 for mm in sizes_mm))
    log = session_log_file(job, shell_and_tube_fields)
    rows, labels = steady_tests(log, "run", job.warn)
    logged = log.values(rows, job.warn)
    runs = _balance(job, bundle, logged, _arrangements(job, size, log, rows), labels)
    figures = _closure_figures(job, runs, labels) | _fits(job, runs)
    _compare_with_sieder_tate(job, bundle, logged, runs)
    columns = {
        name: labelled(
            "run", runs[name], *about, table="runs", uncertainty=_UNCERTAINTIES.get(name)
        )
        for name, about in _COLUMNS.items()
    }
    return data.assign_coords(run=labelled("run", labels, "1", "Run")).assign(columns | figures)


def _arrangements(job: Job, size: ShellAndTube, log: LogFile, rows: Indices) -> Cells:
    if "arrangement" not in log.matches:
        if size.arrangement is None:
            raise log.table.refusal(
                "no column for arrangement. Add one that says counter or parallel, or put "
                "`arrangement: counter` under `exchanger:` in session.yaml."
            )
        return np.full(len(rows), size.arrangement)
    words = read_words(log, "arrangement", _ARRANGEMENTS, rows)
    if size.arrangement and not set(words) <= {size.arrangement, ""}:
        job.warn("exchanger.arrangement disagrees with the log's own column, which was used.")
    words = np.where(words == "", size.arrangement or "", words)
    for row in rows[words == ""]:
        raise log.table.refusal("the arrangement is empty. Write counter or parallel.", row)
    return words


def _balance(
    job: Job, bundle: rig.Bundle, logged: dict[str, Array], arrangement: Cells, labels: Cells
) -> dict[str, Cells]:
    hot_in, hot_out, cold_in, cold_out = (
        logged[f"{side}_{end}_C"] for side in ("hot", "cold") for end in ("in", "out")
    )
    hot_kg_s, cold_kg_s = (
        logged[f"{side}_flow_kg_s"]
        if f"{side}_flow_kg_s" in logged
        else logged[f"{side}_mass_kg"] / logged[f"{side}_time_s"]
        for side in ("hot", "cold")
    )
    specific_heat = job.settings.fluid.specific_heat_kJ_kgK or rig.WATER_KJ_KGK
    hot, cold = hot_kg_s * specific_heat, cold_kg_s * specific_heat
    q_hot, q_cold = (
        exchange.heat_rate(hot, hot_out, hot_in),
        exchange.heat_rate(cold, cold_in, cold_out),
    )
    hot_doubt = _uncertainty(job, hot, hot_in - hot_out)
    cold_doubt = _uncertainty(job, cold, cold_out - cold_in)
    lmtd = rig.mean_difference(hot_in, hot_out, cold_in, cold_out, arrangement == "counter")
    crossed = np.isnan(lmtd) & ~np.isnan(hot_in + hot_out + cold_in + cold_out)
    backward = ~crossed & ((q_hot < 0) | (q_cold < 0) | (q_hot + q_cold == 0))
    q = (q_hot + q_cold) / 2
    usable = np.where(backward, np.nan, q)
    effectiveness = exchange.ratio(usable, np.minimum(hot, cold) * (hot_in - cold_in))
    possible = (effectiveness >= 0) & (effectiveness <= 1)
    for which, what in (
        (crossed, "the temperatures meet or cross at one end, so LMTD and U are"),
        (backward, "the hot stream does not cool or the cold one does not warm, so U is"),
        (~possible & ~np.isnan(effectiveness), "the effectiveness is outside 0 to 1, so it is"),
    ):
        if which.any():
            job.warn(f"In {numbered('run', labels[which])} {what} empty. Check the readings.")
    agreement, doubt = closure(q_hot, q_cold, hot_doubt, cold_doubt)
    return {
        "arrangement": arrangement,
        "q_cold_kW": q_cold,
        "q_hot_kW": q_hot,
        "q_kW": q,
        "q_cold_uncertainty_kW": cold_doubt,
        "q_hot_uncertainty_kW": hot_doubt,
        "closure": agreement,
        "closure_uncertainty": doubt,
        "lmtd_K": lmtd,
        "u_kW_m2K": usable / (bundle.inner_area_m2 * lmtd),
        "effectiveness": np.where(possible, effectiveness, np.nan),
        "g_tube_kg_m2s": cold_kg_s / bundle.tube_section_m2,
        "g_shell_kg_m2s": hot_kg_s / bundle.shell_section_m2,
    }


def _uncertainty(job: Job, capacity_kW_K: Array, change_K: Array) -> Array:
    return exchange.heat_rate_uncertainty(capacity_kW_K, change_K, *_accuracy(job))


def _accuracy(job: Job) -> tuple[float, float, float]:
    """Of each thermometer, the flow and the specific heat."""
    # The defaults of `accuracy` describe RTDs and a flow meter, which this rig does not have.
    given = job.settings.accuracy.model_dump(exclude_unset=True)
    return (
        given.get("temperature_K", rig.DIFFERENCE_K / np.sqrt(2)),
        given.get("flow_fraction", 0.0),
        given.get("heat_capacity_fraction", 0.0),
    )


def _closure_figures(job: Job, runs: dict[str, Cells], labels: Cells) -> dict[str, xr.Variable]:
    size = np.abs(runs["closure"])
    apart: Mask = size > runs["closure_uncertainty"]
    compared = np.count_nonzero(~np.isnan(size))
    job.check(
        "Closure",
        not apart.any() if compared else None,
        f"The two heat rates agree within their uncertainty in {compared - apart.sum()} of "
        f"{compared} runs.",
    )
    if apart.any():
        job.warn(
            f"In {numbered('run', labels[apart])} the two heat rates differ by more than their "
            "uncertainty. Check the flows, and that the rig was steady."
        )
    largest = {
        "q_max_kW": (runs["q_kW"], "kW", "Largest heat rate"),
        "u_max_kW_m2K": (runs["u_kW_m2K"], "kW/(m2 K)", "Largest U"),
        "closure_max": (size, "1", "Largest closure, of either sign"),
    }
    return {
        name: scalar(float(np.fmax.reduce(values)), unit, words, headline=True)
        for name, (values, unit, words) in largest.items()
    } | {
        "difference_accuracy_K": scalar(
            float(np.sqrt(2) * _accuracy(job)[0]), "K", "Accuracy taken for each stream's change"
        )
    }


def _fits(job: Job, runs: dict[str, Cells]) -> dict[str, xr.Variable]:
    """Adds the fitted U and h to the runs, and returns the parameters."""
    figures: dict[str, xr.Variable] = {}
    models: dict[str, list[str]] = {}
    resistances = []
    runs["u_fit_kW_m2K"], runs["h_wilson_kW_m2K"] = np.full((2, len(runs["q_kW"])), np.nan)
    for arrangement in (one for one in _ARRANGEMENTS if one in runs["arrangement"]):
        these = runs["arrangement"] == arrangement
        tube, shell = runs["g_tube_kg_m2s"][these], runs["g_shell_kg_m2s"][these]
        fit = wilson_fit(tube, shell, runs["u_kW_m2K"][these])
        runs["u_fit_kW_m2K"][these] = 1 / fit.resistance(tube, shell)
        runs["h_wilson_kW_m2K"][these] = 1 / fit.tube_resistance(tube)
        figures |= _parameters(fit, arrangement)
        models.setdefault("".join(fit.values), []).append(f"{arrangement}-flow")
        middle = np.nanmedian(runs["g_tube_kg_m2s"]) if fit.values else np.nan
        resistances.append(float(fit.tube_resistance(np.array(middle))))
    # The tubes do not know which way the shell's water goes.
    if len(resistances) == 2 and (apart := np.max(resistances) / np.min(resistances)) > 1.5:
        job.warn(
            f"The counter-flow and parallel-flow fits give tube-side coefficients {apart:.1f} "
            "times apart at the same flow, though they should agree. Rely on U, and not on how "
            "the fits divide it."
        )
    for model, kinds in models.items():
        if model != PARAMETERS:
            job.warn(
                f"In the Wilson fit, the {listed(kinds)} runs cannot determine "
                f"{_SMALLER_MODELS[model]}."
            )
    return figures


def _parameters(fit: WilsonFit, arrangement: str) -> dict[str, xr.Variable]:
    stem, words = f"wilson_{arrangement}", f"{arrangement} flow"
    figures = {f"{stem}_model": scalar(fit.equation, "1", f"Wilson model, {words}")}
    for name in PARAMETERS:
        unit = "m2 K/kW" if name in "acd" else "1"
        linked = f"{stem}_{name}_uncertainty"
        figures[f"{stem}_{name}"] = scalar(
            fit.values.get(name, np.nan),
            unit,
            f"Wilson {name}, {words}",
            headline=name == "b" and name in fit.values,
            uncertainty=linked,
        )
        error = fit.errors.get(name, np.nan)
        figures[linked] = scalar(error, unit, f"Standard error of Wilson {name}, {words}")
    return figures


def _compare_with_sieder_tate(
    job: Job, bundle: rig.Bundle, logged: dict[str, Array], runs: dict[str, Cells]
) -> None:
    cold_C, hot_C = ((logged[f"{s}_in_C"] + logged[f"{s}_out_C"]) / 2 for s in ("cold", "hot"))
    flux = runs["g_tube_kg_m2s"]
    wall_C = rig.wall_temperature(cold_C, hot_C, runs["u_kW_m2K"], runs["h_wilson_kW_m2K"])
    runs["reynolds_tube"] = rig.reynolds(flux, bundle.inner_m, cold_C)
    runs["h_sieder_tate_kW_m2K"] = rig.sieder_tate(flux, bundle.inner_m, cold_C, wall_C)
    if slow := np.count_nonzero(runs["reynolds_tube"] < rig.SIEDER_TATE_LEAST_REYNOLDS):
        job.warn(
            f"Sieder-Tate holds from a Reynolds number of {rig.SIEDER_TATE_LEAST_REYNOLDS:,}, and "
            f"{slow} of {len(flux)} runs are below that. There it is only a point of comparison."
        )
    if (np.isnan(runs["h_sieder_tate_kW_m2K"]) & ~np.isnan(flux + wall_C)).any():
        job.warn("Sieder-Tate is empty where the tube's water or wall is outside 0 to 100 C.")

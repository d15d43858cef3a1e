"""A one-pass shell-and-tube exchanger: its log, and each run's figures. SI, with heat in kW."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.readers.logs.coil import COLD, FLOW, HOT, STREAMS, for_liquid
from irpipe.readers.logs.fields import Field, Hints
from irpipe.readers.logs.values import LogFile, steady_tests
from irpipe.readers.tables.table import Table
from irpipe.readers.text import Cells
from irpipe.rig.build import described_fluid
from irpipe.settings.rigs import ShellAndTube
from irpipe.stages._shared.rig import session_fluid
from irpipe.studies._rigs import (
    LABEL,
    accuracy,
    arrangements,
    closure,
    first_form,
    specific_heat,
    warn_in,
)
from irpipe.studies.shell_and_tube.wilson import wilson_results
from irpipe.thermal import exchange
from irpipe.thermal.fluids import Fluid

# Bui's figures for water, and for the uncertainty of each stream's change in temperature.
PUBLISHED_KJ_KGK = 4.182
PUBLISHED_DIFFERENCE_K = 0.5
SIEDER_TATE_CONSTANT = 0.027

COLUMNS = {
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
    "h_wilson_uncertainty_kW_m2K": ("kW/(m2 K)", "Uncertainty of the Wilson fit's coefficient"),
}
_UNCERTAINTIES = {
    "q_cold_kW": "q_cold_uncertainty_kW",
    "q_hot_kW": "q_hot_uncertainty_kW",
    "closure": "closure_uncertainty",
    "h_wilson_kW_m2K": "h_wilson_uncertainty_kW_m2K",
}


@dataclass(frozen=True)
class Stream:
    """One side in each run."""

    fluid: Fluid
    kg_s: Array
    kJ_kgK: Array
    inlet_C: Array
    outlet_C: Array

    @property
    def kW_K(self) -> Array:
        return self.kg_s * self.kJ_kgK

    @property
    def mean_C(self) -> Array:
        return (self.inlet_C + self.outlet_C) / 2


def shell_and_tube_fields(table: Table, hints: Hints) -> list[Field]:
    fields = [
        Field("run", "Run", "text", "", LABEL),
        Field("arrangement", "Arrangement", "text", "", "(flow)?(arrangement|config.*|direction)"),
        *(replace(for_liquid(one, hints), required=True) for one in STREAMS),
    ]
    for side, names in (("hot", f"({HOT}|shell)"), ("cold", f"({COLD}|tubes?)")):
        caught = [
            Field(f"{side}_{name}", what, kind, unit, f"{names}{word}|{word}{names}", True, limits)
            for name, what, kind, unit, word, limits in (
                ("mass_kg", "Mass caught", "mass", "kg", "(mass|m|weight)", (1e-6, 1e5)),
                ("time_s", "Time to catch it", "time", "s", "(time|duration)", (1e-3, 1e6)),
            )
        ]
        metered = Field(
            f"{side}_flow_kg_s",
            "Mass flow",
            "flow",
            "kg/s",
            f"{names}{FLOW}?|({FLOW}|m){names}",
            required=True,
            limits=(1e-9, 1e4),
            density_at=(f"{side}_in_C", f"{side}_out_C"),
        )
        fields += first_form(table, hints, caught, [metered])
    return fields


def session_exchanger(job: Job) -> ShellAndTube:
    if not isinstance(size := job.settings.exchanger, ShellAndTube):
        raise job.refusal(
            "this pipeline needs `exchanger` with tubes, tube_inner_mm, tube_outer_mm, length_mm "
            "and shell_inner_mm. Add them."
        )
    return size


def _streams(job: Job, size: ShellAndTube, log: LogFile, rows: Indices) -> tuple[Stream, Stream]:
    """In the tubes, and in the shell."""
    sides = ("hot", "cold") if size.tube_side == "hot" else ("cold", "hot")
    if size.tube_side is None:
        job.assume("The cold stream is in the tubes.", "exchanger.tube_side")
    for name, match in log.matches.items() if size.tube_side == "hot" else ():
        guessed = re.search("tube" if "cold" in name else "shell", match.column.name, re.IGNORECASE)
        if guessed and name not in log.hints.columns:
            raise log.table.refusal(
                f"{match.column.name!r} would be read as {name}, but the hot stream is in the "
                "tubes. Name each stream's columns under `log.columns`."
            )
    fluids = [session_fluid(job)] * 2
    logged = [log.values(rows, job.warn)] * 2
    if size.shell_fluid is None:
        job.assume("The shell has the same fluid as the tubes.", "exchanger.shell_fluid")
    else:
        # Its own density, where its flow was logged by volume.
        fluids[1] = other = described_fluid(size.shell_fluid, "exchanger.shell_fluid", job)
        liquid = replace(log.hints.liquid, density=other.density, liquid_C=other.liquid_C)
        logged[1] = replace(log, hints=replace(log.hints, liquid=liquid)).values(rows, job.warn)
        useless, flow = ["viscosity_Pa_s", "conductivity_W_mK"], f"{sides[1]}_flow_kg_s"
        if flow not in logged[0] or np.array_equal(logged[0][flow], logged[1][flow], True):
            useless.append("density_kg_m3")
        job.no_use_for(*(f"exchanger.shell_fluid.{key}" for key in useless))
    published = PUBLISHED_KJ_KGK if size.shell_fluid is None else None
    streams = []
    for side, fluid, values in zip(sides, fluids, logged, strict=True):
        ends = values[f"{side}_in_C"], values[f"{side}_out_C"]
        kg_s = values.get(f"{side}_flow_kg_s")
        kg_s = values[f"{side}_mass_kg"] / values[f"{side}_time_s"] if kg_s is None else kg_s
        streams.append(Stream(fluid, kg_s, specific_heat(job, fluid, *ends, published), *ends))
    return streams[0], streams[1]


def rated_runs(size: ShellAndTube, log: LogFile, job: Job, constant: float) -> xr.Dataset:
    """Each run's figures, and each arrangement's Wilson fit. ``constant`` is Sieder-Tate's."""
    rows, labels = steady_tests(log, "run", job.warn)
    tube, shell = _streams(job, size, log, rows)
    arrangement = arrangements(job, log, rows, size.arrangement)
    for row in rows[arrangement == ""]:
        raise log.table.refusal(
            f"{'an empty' if 'arrangement' in log.matches else 'no column for'} arrangement. Write "
            "counter or parallel there, or put `arrangement: counter` under `exchanger:` in "
            "session.yaml.",
            row,
        )
    # The defaults of `accuracy` describe RTDs and a flow meter, which Bui's rig does not have.
    limits = (
        accuracy(job, "temperature_K", PUBLISHED_DIFFERENCE_K / np.sqrt(2)),
        accuracy(job, "flow_fraction", 0.0),
        accuracy(job, "heat_capacity_fraction", 0.0),
    )
    bore_m, length_m = size.tube_inner_mm / 1000, size.length_mm / 1000
    hot, cold = (tube, shell) if size.tube_side == "hot" else (shell, tube)
    area_m2 = size.tubes * np.pi * bore_m * length_m
    runs, faults = balance(area_m2, hot, cold, arrangement == "counter", limits)
    for fault, which in faults.items():
        warn_in(job, labels, which, f"{fault} empty. Check the readings.", "run")
    figures = _closure_figures(job, runs, labels, limits[0])

    shell_m2 = np.pi / 4 * (size.shell_inner_mm**2 - size.tubes * size.tube_outer_mm**2) / 1e6
    g_tube, g_shell = tube.kg_s / (size.tubes * np.pi / 4 * bore_m**2), shell.kg_s / shell_m2
    parameters, fitted = wilson_results(job, arrangement, g_tube, g_shell, runs["u_kW_m2K"])
    # The tube side takes the share U / h of the fall between the streams; half, if h is NaN.
    share = np.clip(np.nan_to_num(runs["u_kW_m2K"] / fitted["h_wilson_kW_m2K"], nan=0.5), 0, 1)
    wall_C = tube.mean_C + (shell.mean_C - tube.mean_C) * share
    reynolds = g_tube * bore_m / tube.fluid.viscosity(tube.mean_C)
    h, outside = sieder_tate(tube, reynolds, wall_C, bore_m, length_m, constant)
    if outside.any():
        job.warn(
            "Sieder-Tate holds from a Reynolds number of 10,000, for Prandtl numbers of 0.7 to "
            f"16,700, in tubes over ten bores long. {outside.sum()} of {len(h)} runs are outside "
            "that. There it is only a point of comparison."
        )
    if (np.isnan(h) & ~np.isnan(tube.kg_s + wall_C)).any():
        job.warn(f"Sieder-Tate is empty where {tube.fluid.name} is not liquid at the tube's wall.")
    runs |= fitted | {
        "arrangement": arrangement,
        "g_tube_kg_m2s": g_tube,
        "g_shell_kg_m2s": g_shell,
        "reynolds_tube": reynolds,
        "h_sieder_tate_kW_m2K": h,
    }
    columns = {
        name: labelled(
            "run", runs[name], *about, table="runs", uncertainty=_UNCERTAINTIES.get(name)
        )
        for name, about in COLUMNS.items()
    }
    return xr.Dataset(columns | figures | parameters, {"run": labelled("run", labels, "1", "Run")})


def balance(
    area_m2: float, hot: Stream, cold: Stream, counter: Mask, limits: tuple[float, float, float]
) -> tuple[dict[str, Array], dict[str, Mask]]:
    """Each run's figures under their names in the results, and the runs that are impossible.

    ``limits`` are those of a thermometer, a flow and a specific heat.
    """
    q_hot = exchange.heat_rate(hot.kW_K, hot.outlet_C, hot.inlet_C)
    q_cold = exchange.heat_rate(cold.kW_K, cold.inlet_C, cold.outlet_C)
    hot_limit, cold_limit = (
        exchange.heat_rate_uncertainty(side.kW_K, side.outlet_C - side.inlet_C, *limits)
        for side in (hot, cold)
    )
    at_hot_inlet = hot.inlet_C - np.where(counter, cold.outlet_C, cold.inlet_C)
    at_hot_outlet = hot.outlet_C - np.where(counter, cold.inlet_C, cold.outlet_C)
    crossed = np.minimum(at_hot_inlet, at_hot_outlet) <= 0
    lmtd = np.where(crossed, np.nan, exchange.lmtd(at_hot_inlet, at_hot_outlet))
    backward = ~crossed & ((q_hot < 0) | (q_cold < 0) | (q_hot + q_cold == 0))
    q = (q_hot + q_cold) / 2
    usable = np.where(backward, np.nan, q)
    most = np.minimum(hot.kW_K, cold.kW_K) * (hot.inlet_C - cold.inlet_C)
    effectiveness = exchange.ratio(usable, most)
    too_effective = (effectiveness < 0) | (effectiveness > 1)
    agreement, agreement_limit = closure(q_hot, q_cold, hot_limit, cold_limit)
    return {
        "q_cold_kW": q_cold,
        "q_hot_kW": q_hot,
        "q_kW": q,
        "q_cold_uncertainty_kW": cold_limit,
        "q_hot_uncertainty_kW": hot_limit,
        "closure": agreement,
        "closure_uncertainty": agreement_limit,
        "lmtd_K": lmtd,
        "u_kW_m2K": usable / (area_m2 * lmtd),
        "effectiveness": np.where(too_effective, np.nan, effectiveness),
    }, {
        "the temperatures meet or cross at one end, so LMTD and U are": crossed,
        "the hot stream does not cool or the cold one does not warm, so U is": backward,
        "the effectiveness is outside 0 to 1, so it is": too_effective,
    }


def sieder_tate(
    tube: Stream, reynolds: Array, wall_C: Array, bore_m: float, length_m: float, constant: float
) -> tuple[Array, Mask]:
    """h in the tubes in kW/m2 K, and the runs outside the correlation's range.

    Nu = 0.027 Re^0.8 Pr^(1/3) (mu / mu_wall)^0.14, from Re 10,000, for Pr from 0.7 to 16,700, in
    a tube at least ten bores long. NaN where the fluid is not liquid, in the bulk or at the wall.
    """
    from ht import turbulent_Sieder_Tate

    fluid, pr = tube.fluid, tube.fluid.prandtl(tube.mean_C)
    viscosities = fluid.viscosity(tube.mean_C), fluid.viscosity(wall_C)
    nusselt = np.vectorize(turbulent_Sieder_Tate, otypes=[float])(reynolds, pr, *viscosities)
    nusselt *= constant / SIEDER_TATE_CONSTANT
    outside = (reynolds < 10_000) | (pr < 0.7) | (pr > 16_700) | (length_m < 10 * bore_m)
    return nusselt * fluid.conductivity(tube.mean_C) / bore_m / 1000, outside


def _closure_figures(
    job: Job, runs: dict[str, Cells], labels: Cells, thermometer_K: float
) -> dict[str, xr.Variable]:
    size = np.abs(runs["closure"])
    apart: Mask = size > runs["closure_uncertainty"]
    compared = np.count_nonzero(~np.isnan(size))
    job.check(
        "Closure",
        not apart.any() if compared else None,
        f"The two heat rates agree within their uncertainty in {compared - apart.sum()} of "
        f"{compared} runs.",
    )
    advice = "Check the flows and the fluids, and that the rig was steady."
    what = f"the two heat rates differ by more than their uncertainty. {advice}"
    warn_in(job, labels, apart, what, "run")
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
            float(np.sqrt(2) * thermometer_K), "K", "Accuracy taken for each stream's change"
        )
    }

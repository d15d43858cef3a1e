"""Steady runs of a shell-and-tube exchanger."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.rigs import shell_and_tube_fields
from irpipe.readers.logs.text_columns import steady_tests
from irpipe.readers.text import Cells
from irpipe.settings.rigs import ShellAndTube
from irpipe.stages._shared.fluid import described_fluid, session_fluid
from irpipe.stages._shared.log import session_log_file
from irpipe.stages.rigs._streams import accuracy, specific_heat
from irpipe.stages.rigs._tests import arrangements, warn_in
from irpipe.stages.rigs._wilson import wilson_figures
from irpipe.thermal.rigs import shell_and_tube as rig
from irpipe.thermal.rigs.wilson import fit_groups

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
    "h_wilson_uncertainty_kW_m2K": ("kW/(m2 K)", "Uncertainty of the Wilson fit's coefficient"),
}
_UNCERTAINTIES = {
    "q_cold_kW": "q_cold_uncertainty_kW",
    "q_hot_kW": "q_hot_uncertainty_kW",
    "closure": "closure_uncertainty",
    "h_wilson_kW_m2K": "h_wilson_uncertainty_kW_m2K",
}
_FAULTS = {
    "crossed": "the temperatures meet or cross at one end, so LMTD and U are",
    "backward": "the hot stream does not cool or the cold one does not warm, so U is",
    "too effective": "the effectiveness is outside 0 to 1, so it is",
}


@stage("shell_and_tube", gives=tuple(_COLUMNS))
def shell_and_tube(
    data: xr.Dataset, job: Job, *, sieder_tate_constant: float = rig.SIEDER_TATE_CONSTANT
) -> xr.Dataset:
    """Heat rates, closure, U and effectiveness for each run, and a Wilson fit for each
    arrangement. Some books, and Bui's memo, have 0.023 for ``sieder_tate_constant``."""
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
        accuracy(job, "temperature_K", rig.PUBLISHED_DIFFERENCE_K / np.sqrt(2)),
        accuracy(job, "flow_fraction", 0.0),
        accuracy(job, "heat_capacity_fraction", 0.0),
    )
    hot, cold = (tube, shell) if size.tube_side == "hot" else (shell, tube)
    runs, faults = rig.balance(bundle, hot, cold, arrangement == "counter", limits)
    for fault, which in faults.items():
        warn_in(job, labels, which, f"{_FAULTS[fault]} empty. Check the readings.", "run")
    runs |= {"arrangement": arrangement} | rig.flow_figures(bundle, tube, shell)
    fluxes = runs["g_tube_kg_m2s"], runs["g_shell_kg_m2s"]
    fits, fitted = fit_groups(arrangement, *fluxes, runs["u_kW_m2K"])
    runs["u_fit_kW_m2K"], runs["h_wilson_kW_m2K"], runs["h_wilson_uncertainty_kW_m2K"] = fitted
    figures = _closure_figures(job, runs, labels, limits[0]) | wilson_figures(job, fits, fluxes[0])
    wall_C = rig.wall_temperature(tube.mean_C, shell.mean_C, runs["u_kW_m2K"], fitted[1])
    runs["h_sieder_tate_kW_m2K"] = _sieder_tate(job, bundle, tube, wall_C, sieder_tate_constant)
    columns = {
        name: labelled(
            "run", runs[name], *about, table="runs", uncertainty=_UNCERTAINTIES.get(name)
        )
        for name, about in _COLUMNS.items()
    }
    return data.assign_coords(run=labelled("run", labels, "1", "Run")).assign(columns | figures)


def _streams(
    job: Job, size: ShellAndTube, log: LogFile, rows: Indices
) -> tuple[rig.Stream, rig.Stream]:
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
        fluids[1] = other = described_fluid(job, size.shell_fluid, "exchanger.shell_fluid")
        liquid = replace(log.hints.liquid, density=other.density, liquid_C=other.liquid_C)
        logged[1] = replace(log, hints=replace(log.hints, liquid=liquid)).values(rows, job.warn)
    published = rig.PUBLISHED_KJ_KGK if size.shell_fluid is None else None
    ends_C = [(one[f"{s}_in_C"], one[f"{s}_out_C"]) for s, one in zip(sides, logged, strict=True)]
    streams = []
    for side, fluid, values, ends in zip(sides, fluids, logged, ends_C, strict=True):
        kg_s = values.get(f"{side}_flow_kg_s")
        kg_s = values[f"{side}_mass_kg"] / values[f"{side}_time_s"] if kg_s is None else kg_s
        streams.append(rig.Stream(fluid, kg_s, specific_heat(job, fluid, *ends, published), *ends))
    return streams[0], streams[1]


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


def _sieder_tate(
    job: Job, bundle: rig.Bundle, tube: rig.Stream, wall_C: Array, constant: float
) -> Array:
    h, outside = rig.sieder_tate(bundle, tube, wall_C, constant)
    if outside.any():
        job.warn(
            "Sieder-Tate holds from a Reynolds number of 10,000, for Prandtl numbers of 0.7 to "
            f"16,700, in tubes over ten bores long. {outside.sum()} of {len(h)} runs are outside "
            "that. There it is only a point of comparison."
        )
    if (np.isnan(h) & ~np.isnan(tube.kg_s + wall_C)).any():
        job.warn(f"Sieder-Tate is empty where {tube.fluid.name} is not liquid at the tube's wall.")
    return h

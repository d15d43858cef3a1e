"""A one-pass shell-and-tube exchanger. SI, with heat in kW."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.readers.text import Cells
from irpipe.studies._rigs import accuracy, closure, warn_in
from irpipe.studies.shell_and_tube.wilson import fit_groups, wilson_figures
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
_FAULTS = {
    "crossed": "the temperatures meet or cross at one end, so LMTD and U are",
    "backward": "the hot stream does not cool or the cold one does not warm, so U is",
    "too effective": "the effectiveness is outside 0 to 1, so it is",
}


@dataclass(frozen=True)
class Bundle:
    tubes: int
    inner_m: float
    outer_m: float
    length_m: float
    shell_m: float

    @property
    def inner_area_m2(self) -> float:
        return self.tubes * np.pi * self.inner_m * self.length_m

    @property
    def tube_section_m2(self) -> float:
        return self.tubes * np.pi / 4 * self.inner_m**2

    @property
    def shell_section_m2(self) -> float:
        return np.pi / 4 * (self.shell_m**2 - self.tubes * self.outer_m**2)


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


@dataclass(frozen=True)
class Runs:
    """An exchanger's steady runs, as they were logged."""

    bundle: Bundle
    labels: Cells
    # "counter" or "parallel".
    arrangement: Cells
    tube: Stream
    shell: Stream
    is_hot_in_tubes: bool


def rated_runs(logged: Runs, job: Job, constant: float) -> xr.Dataset:
    """Each run's figures, and each arrangement's Wilson fit. ``constant`` is Sieder-Tate's."""
    bundle, tube, shell = logged.bundle, logged.tube, logged.shell
    labels, arrangement = logged.labels, logged.arrangement
    # The defaults of `accuracy` describe RTDs and a flow meter, which Bui's rig does not have.
    limits = (
        accuracy(job, "temperature_K", PUBLISHED_DIFFERENCE_K / np.sqrt(2)),
        accuracy(job, "flow_fraction", 0.0),
        accuracy(job, "heat_capacity_fraction", 0.0),
    )
    hot, cold = (tube, shell) if logged.is_hot_in_tubes else (shell, tube)
    runs, faults = balance(bundle, hot, cold, arrangement == "counter", limits)
    for fault, which in faults.items():
        warn_in(job, labels, which, f"{_FAULTS[fault]} empty. Check the readings.", "run")
    runs |= {"arrangement": arrangement} | flow_figures(bundle, tube, shell)
    fluxes = runs["g_tube_kg_m2s"], runs["g_shell_kg_m2s"]
    fits, fitted = fit_groups(arrangement, *fluxes, runs["u_kW_m2K"])
    runs["u_fit_kW_m2K"], runs["h_wilson_kW_m2K"], runs["h_wilson_uncertainty_kW_m2K"] = fitted
    figures = _closure_figures(job, runs, labels, limits[0]) | wilson_figures(job, fits, fluxes[0])
    wall_C = wall_temperature(tube.mean_C, shell.mean_C, runs["u_kW_m2K"], fitted[1])
    runs["h_sieder_tate_kW_m2K"] = _checked_sieder_tate(job, bundle, tube, wall_C, constant)
    columns = {
        name: labelled(
            "run", runs[name], *about, table="runs", uncertainty=_UNCERTAINTIES.get(name)
        )
        for name, about in COLUMNS.items()
    }
    return xr.Dataset(columns | figures, {"run": labelled("run", labels, "1", "Run")})


def balance(
    bundle: Bundle, hot: Stream, cold: Stream, counter: Mask, limits: tuple[float, float, float]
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
        "u_kW_m2K": usable / (bundle.inner_area_m2 * lmtd),
        "effectiveness": np.where(too_effective, np.nan, effectiveness),
    }, {"crossed": crossed, "backward": backward, "too effective": too_effective}


def flow_figures(bundle: Bundle, tube: Stream, shell: Stream) -> dict[str, Array]:
    """Under their names in the results."""
    return {
        "g_tube_kg_m2s": tube.kg_s / bundle.tube_section_m2,
        "g_shell_kg_m2s": shell.kg_s / bundle.shell_section_m2,
        "reynolds_tube": reynolds(bundle, tube),
    }


def reynolds(bundle: Bundle, tube: Stream) -> Array:
    return tube.kg_s / bundle.tube_section_m2 * bundle.inner_m / tube.fluid.viscosity(tube.mean_C)


def sieder_tate(
    bundle: Bundle, tube: Stream, wall_C: Array, constant: float = SIEDER_TATE_CONSTANT
) -> tuple[Array, Mask]:
    """h in the tubes in kW/m2 K, and the runs outside the correlation's range.

    Nu = 0.027 Re^0.8 Pr^(1/3) (mu / mu_wall)^0.14, from Re 10,000, for Pr from 0.7 to 16,700, in
    a tube at least ten bores long. NaN where the fluid is not liquid, in the bulk or at the wall.
    """
    from ht import turbulent_Sieder_Tate

    fluid, re, pr = tube.fluid, reynolds(bundle, tube), tube.fluid.prandtl(tube.mean_C)
    viscosities = fluid.viscosity(tube.mean_C), fluid.viscosity(wall_C)
    nusselt = np.vectorize(turbulent_Sieder_Tate, otypes=[float])(re, pr, *viscosities)
    nusselt *= constant / SIEDER_TATE_CONSTANT
    outside = (re < 10_000) | (pr < 0.7) | (pr > 16_700) | (bundle.length_m < 10 * bundle.inner_m)
    return nusselt * fluid.conductivity(tube.mean_C) / bundle.inner_m / 1000, outside


def wall_temperature(tube_C: Array, shell_C: Array, u: Array, h_tube: Array) -> Array:
    """The tube side takes the share U / h of the fall between the streams; half, if h is NaN."""
    return tube_C + (shell_C - tube_C) * np.clip(np.nan_to_num(u / h_tube, nan=0.5), 0, 1)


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


def _checked_sieder_tate(
    job: Job, bundle: Bundle, tube: Stream, wall_C: Array, constant: float
) -> Array:
    h, outside = sieder_tate(bundle, tube, wall_C, constant)
    if outside.any():
        job.warn(
            "Sieder-Tate holds from a Reynolds number of 10,000, for Prandtl numbers of 0.7 to "
            f"16,700, in tubes over ten bores long. {outside.sum()} of {len(h)} runs are outside "
            "that. There it is only a point of comparison."
        )
    if (np.isnan(h) & ~np.isnan(tube.kg_s + wall_C)).any():
        job.warn(f"Sieder-Tate is empty where {tube.fluid.name} is not liquid at the tube's wall.")
    return h

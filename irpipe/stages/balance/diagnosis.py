"""Points out weak sets, and says which flow regime applies."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe._common.words import named_sets
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.draws import draw_and_steady_rows
from irpipe.stages._shared.exchanger import flow_m3_s, geometry, liquid, session_geometry
from irpipe.thermal.convection import out_of_range, reynolds_number, transition_reynolds
from irpipe.thermal.exchange import ratio
from irpipe.thermal.series import nanmean
from irpipe.thermal.tube.diagnosis import usual_heat

_WEAK_SHARE = 0.6
# The marching model is checked from 2,450 up, and its turbulent h fails well into laminar flow.
_LEAST_REYNOLDS = 2000


@stage(
    "diagnosis",
    needs=("set_total_kW", "total_kW"),
    gives=("set_is_weak", "flow_regime"),
    uses=(session_geometry,),
)
def diagnosis(data: xr.Dataset, job: Job) -> xr.Dataset:
    if "set_steady_kW" not in data:
        raise job.refusal("the stage 'diagnosis' needs `balance: {method: full}` before it.")
    return data.assign(_weak_sets(data, job) | _regime(data, job))


def _weak_sets(data: xr.Dataset, job: Job) -> dict[str, xr.Variable]:
    steady_kW = data["set_steady_kW"].values
    # A coil that cools its water has weak sets too.
    heat_kW = steady_kW * np.sign(nanmean(steady_kW))
    usual_kW = usual_heat(heat_kW)
    spread_kW = (
        data["set_steady_uncertainty_kW"].values if "set_steady_uncertainty_kW" in data else 0
    )
    relative = ratio(heat_kW, np.where(usual_kW > spread_kW, usual_kW, np.nan))
    weak = (relative < _WEAK_SHARE) & (usual_kW - heat_kW > spread_kW)
    if weak.any():
        shares = ", ".join(f"{share:.0%}" for share in relative[weak][:8])
        detail = f"Much less heat enters {named_sets(weak)} than the neighbouring sets ({shares})."
        job.check("Even heat", False, detail)
        job.warn(f"{detail} Look for a dry patch, a detached tube or a wrong emissivity.")
    elif np.isnan(relative).all():
        job.check("Even heat", None, "There are too few sets, or too little heat, to compare.")
    else:
        least = int(np.nanargmin(relative))
        detail = (
            f"Set {least + 1} is the weakest, with {relative[least]:.0%} of its neighbours' heat."
        )
        job.check("Even heat", True, detail)
    return {
        "set_relative_heat": labelled(
            "coil_set", relative, "1", "Steady heat over the neighbours'"
        ),
        "set_is_weak": labelled(
            "coil_set", weak, "1", "Carries much less heat than its neighbours"
        ),
        "weak_sets": scalar(named_sets(weak) if weak.any() else "none", "1", "Weak sets"),
    }


def _regime(data: xr.Dataset, job: Job) -> dict[str, xr.Variable]:
    coil, (_, steady) = geometry(data, job), draw_and_steady_rows(data, job, "full")
    flow = nanmean(flow_m3_s(data)[steady])
    ends_C = np.array([nanmean(liquid(data, end)[steady]) for end in ("cold_in_C", "cold_out_C")])
    ends, transition = reynolds_number(coil, flow, ends_C), transition_reynolds(coil)
    reynolds = float(reynolds_number(coil, flow, ends_C.mean()))
    regime = note = "unknown"
    if np.isfinite(reynolds):
        regime = ("laminar", "transitional", "turbulent")[int((ends >= transition).sum())]
        note = " ".join(out_of_range(coil, float(flow), float(ends_C.mean())))
        note = note or "Both correlations are within their ranges."
        detail = f"The flow is {regime}: Re is {reynolds:,.0f}, and turns at {transition:,.0f}."
        job.check("Flow regime", reynolds >= _LEAST_REYNOLDS, f"{detail} {note}")
        if reynolds < _LEAST_REYNOLDS:
            job.warn(
                f"{detail} That is far outside the range of the turbulent correlation, and below "
                "any at which the marching model was checked, so the heat of each set is in doubt."
            )
    return {
        "flow_regime": scalar(regime, "1", "Flow regime at steady state"),
        "reynolds": scalar(reynolds, "1", "Reynolds number at steady state"),
        "transition_reynolds": scalar(transition, "1", "Reynolds number of the transition"),
        "correlation_range": scalar(note, "1", "Range of the convection correlations"),
    }

"""Points out weak sets, and says which flow regime applies."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import nanmean
from irpipe._common.words import named_sets
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.exchanger import faces_room, geometry
from irpipe.stages._shared.rig import flow_m3_s, liquid, session_rig
from irpipe.thermal.convection import correlation_ranges, reynolds_number, transition_reynolds
from irpipe.thermal.diagnosis import usual_heat, usual_value
from irpipe.thermal.exchange import ratio
from irpipe.thermal.flow import is_flowing

# A set is weak with under this share of its neighbours' heat, or this many times their resistance.
_WEAK_SHARE, _HIGH_RESISTANCE = 0.6, 1.25
# Fittings and supports draw heat from the ends, where the trend is also known from one side only.
_HIGH_AT_AN_END = 2.0
# A helix's turbulent h predicts measured outlets from Re = 2,450 up, which is below its range.
_LEAST_HELIX_REYNOLDS = 2000


@stage(
    "diagnosis",
    needs=("set_total_kW", "total_kW"),
    gives=("set_is_weak", "flow_regime"),
    uses=(session_rig,),
)
def diagnosis(data: xr.Dataset, job: Job) -> xr.Dataset:
    if "set_steady_kW" not in data:
        raise job.refusal("the stage 'diagnosis' needs `balance: {method: full}` before it.")
    return data.assign(_weak_sets(data, job) | _regime(data, job))


def _weak_sets(data: xr.Dataset, job: Job) -> dict[str, xr.Variable]:
    steady_kW = data["set_steady_kW"].values
    # A tube that cools its fluid has weak sets too.
    heat_kW = steady_kW * np.sign(nanmean(steady_kW))
    usual_kW = usual_heat(heat_kW)
    spread_kW = (
        data["set_steady_uncertainty_kW"].values if "set_steady_uncertainty_kW" in data else 0
    )
    relative = ratio(heat_kW, np.where(usual_kW > spread_kW, usual_kW, np.nan))
    weak = (relative < _WEAK_SHARE) & (usual_kW - heat_kW > spread_kW)
    if weak.any():
        shares = ", ".join(f"{share:.0%}" for share in relative[weak][:8])
        fault = f"Much less heat passes in {named_sets(weak)} than in the neighbours ({shares})."
    sure_kW = np.where(heat_kW > spread_kW, heat_kW, np.nan)
    if faces_room(job) and (resistant := _resistant(data, job, sure_kW)).any():
        weak |= resistant
        fault = f"The resistance is well above the neighbouring sets' in {named_sets(weak)}."

    if weak.any():
        causes = "a void, a loose pipe" if faces_room(job) else "a dry patch, a detached tube"
        job.check("Even heat", False, fault)
        job.warn(f"{fault} Look for {causes} or a wrong emissivity.")
    elif cause := _cannot_tell(data, job, relative):
        job.check("Even heat", None, cause)
    else:
        least = int(np.nanargmin(relative))
        detail = (
            f"Set {least + 1} is the weakest, with {relative[least]:.0%} of the heat that the "
            "trend of its neighbours suggests."
        )
        job.check("Even heat", True, detail)
    return {
        "set_relative_heat": labelled(
            "coil_set", relative, "1", "Steady heat over the neighbours'"
        ),
        "set_is_weak": labelled(
            "coil_set", weak, "1", "Passes heat much worse than its neighbours"
        ),
        "weak_sets": scalar(named_sets(weak) if weak.any() else "none", "1", "Weak sets"),
    }


def _resistant(data: xr.Dataset, job: Job, heat_kW: Array) -> Mask:
    """The room limits the heat, so a bad contact shows in the resistance long before the heat.

    An error of the camera's that all the sets share moves every resistance alike, so only each
    set's own error can pass for a fault.
    """
    resistance = data["set_resistance_K_W"].values
    usual = usual_value(resistance)
    extra_K = (resistance - usual) * heat_kW * 1000
    seen = extra_K > job.settings.accuracy.camera_scatter_K
    high = seen & (resistance > _HIGH_RESISTANCE * usual)
    at_an_end = np.minimum.accumulate(high) | np.minimum.accumulate(high[::-1])[::-1]
    return high & (~at_an_end | (resistance > _HIGH_AT_AN_END * usual))


def _cannot_tell(data: xr.Dataset, job: Job, relative: Array) -> str | None:
    if "bridged_water_C" not in data:
        return "The fluid is taken as linear, which gives every set the same heat."
    if not data["sets_are_steady"].any():
        return "The camera saw no steady state in which to compare the sets."
    if np.isfinite(relative).mean() < 0.75:
        return "There are too few sets, or too little heat in them, to compare."
    verdicts = {check.name: check.passed for check in job.checks}
    # A steady surface that faces the room has no outlet to predict, so only a failure counts.
    for name, doubtful in (
        ("Heat from the room", (False, None)),
        ("Heat from a source", (False, None)),
        ("Outlet prediction", (False,)),
    ):
        if verdicts.get(name, True) in doubtful:
            return f"No set stands out, but their heat is in doubt: see {name}."
    return None


def _regime(data: xr.Dataset, job: Job) -> dict[str, xr.Variable]:
    coil, flows, rows = geometry(data, job), flow_m3_s(data), data["sets_are_steady"].values
    if not rows.any():
        rows = is_flowing(data["time"].values, flows)
    flow = float(nanmean(flows[rows]))
    ends_C = [nanmean(liquid(data, end, coil.fluid)[rows]) for end in ("cold_in_C", "cold_out_C")]
    mean_C, transition = float(np.mean(ends_C)), transition_reynolds(coil)
    reynolds = float(reynolds_number(coil, flow, mean_C))
    regime = note = "unknown"
    if np.isnan(reynolds):
        job.check("Flow regime", None, "No row has both a flow and the fluid's temperatures.")
    else:
        turbulent_ends = int((reynolds_number(coil, flow, ends_C) >= transition).sum())
        regime = ("laminar", "transitional", "turbulent")[turbulent_ends]
        ranges = correlation_ranges(coil, flow, np.array(ends_C))
        notes = {
            name: f"The {name} correlation is outside its range: {', '.join(limits)}."
            for name, limits in ranges.passed.items()
            if limits
        }
        inside = f"The {ranges.applied} correlation applies, and is within its range."
        note = " ".join(notes.values()) if ranges.applied in notes else inside
        detail = f"The flow is {regime}: Re is {reynolds:,.0f}, and turns at {transition:,.0f}."
        # Facing the room, h plays no part in the heat.
        harmless = faces_room(job) or (coil.is_helix and reynolds >= _LEAST_HELIX_REYNOLDS)
        passed = True if ranges.applied not in notes else None if harmless else False
        job.check("Flow regime", passed, f"{detail} {note}")
        if passed is False:
            job.warn(
                f"{detail} That is outside the range of the {ranges.applied} correlation, so the "
                "heat of each set is in doubt."
            )
        if ranges.applied == "laminar" and not coil.is_helix and not faces_room(job):
            job.assume(
                "The laminar flow meets the driven wall at the first set, so h is highest there.",
                "rois.path",
            )
    return {
        "flow_regime": scalar(regime, "1", "Flow regime"),
        "reynolds": scalar(reynolds, "1", "Reynolds number"),
        "transition_reynolds": scalar(transition, "1", "Reynolds number of the transition"),
        "correlation_range": scalar(note, "1", "Range of the convection correlations"),
    }

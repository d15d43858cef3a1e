"""The good parts that `reference` names, and what any run's results say of its resistances."""

import json
import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.branches import branch_names, one_branch
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe.engine.job import Job
from irpipe.engine.provenance import inputs_digest
from irpipe.errors import InputError
from irpipe.results.netcdf import open_results, results_in
from irpipe.settings.exchanger import TUBE_KEYS
from irpipe.settings.sensors import Accuracy
from irpipe.stages._shared.rig import single
from irpipe.thermal.comparison import Part
from irpipe.thermal.exchange import ratio
from irpipe.thermal.walls.base import Wall

_GEOMETRY = (
    *("kind", "sets", "exchanges_with", "length_mm", "inner_mm", "wall_mm"),
    *("coil_diameter_mm", "tubes_per_set", *TUBE_KEYS),
)
# Sizes that agree to this share are one size, measured twice.
_SAME_SIZE = 0.03
_NEEDED = ("set_steady_kW", "set_resistance_K_W", "sets_are_steady", "water_C")
# Two runs of one part do not repeat more closely than this, whatever the camera.
_RESOLUTION_K = 0.1
# The camera's scatter is fixed in its picture. This share is taken to change as parts are swapped.
_MOVED_SCATTER = 0.5


@dataclass(frozen=True)
class Reference:
    # The path as the settings give it.
    name: str
    results: xr.Dataset

    @property
    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.results.attrs.get("settings", "{}")))


def by_branch(references: list[Reference], names: list[str]) -> list[list[Reference]]:
    """The references of each branch, matched by name, or else by order. A dead branch is none."""
    if not names:
        return [references]
    found: list[list[Reference]] = [[] for _ in names]
    for one in references:
        theirs = branch_names(one.results)
        for at, name in enumerate(names if set(names) == set(theirs) else theirs):
            if _can_serve(branch := one_branch(one.results, name)):
                found[at].append(Reference(one.name, branch))
    return found


def _can_serve(results: xr.Dataset) -> bool:
    return all(name in results for name in _NEEDED) and bool(steady_rows(results).any())


def session_references(job: Job) -> list[Reference]:
    """Refuses any that cannot serve. A good part whose rig file names it is given none."""
    if is_a_reference(job):
        return []
    found: dict[Path, Reference] = {}
    for given in job.settings.references:
        path = job.path(given)
        if not (files := [path] if path.is_file() else results_in(path)):
            raise job.refusal(
                f"reference names {given!r}, but there are no results in {path}. Run that good "
                "part first, or correct the path."
            )
        try:
            one = Reference(given, _opened(files[0].resolve(), inputs_digest(files)))
        except InputError as error:
            raise job.refusal(f"reference names {given!r}, which cannot be read. {error}") from None
        _check_geometry(job, one)
        if not any(
            _can_serve(part.results)
            for parts in by_branch([one], job.settings.branches)
            for part in parts
        ):
            raise job.refusal(
                f"reference names {given!r}, but that run has no resistances at steady state. Give "
                "a run of the thermography pipeline in which the part was filmed until it settled."
            )
        job.reads(files)
        found.setdefault(files[0].resolve(), one)
    return list(found.values())


@lru_cache(maxsize=8)
def _opened(file: Path, digest: str) -> xr.Dataset:
    """A batch compares every part with the same few, which are slow to open."""
    return open_results(file)


def is_a_reference(job: Job) -> bool:
    """Whether the session is one of the good parts that a shared rig file names."""
    session, home = job.session, job.folder.resolve()
    if "reference" in session.overridden or session.file_with("reference") == session.file:
        return False
    return any(job.path(given).resolve().is_relative_to(home) for given in job.settings.references)


def _check_geometry(job: Job, reference: Reference) -> None:
    ours, theirs = (_geometry(one) for one in (job.settings.model_dump(), reference.settings))
    for key in ours:
        refuse_unless_alike(job, reference, key, ours[key], theirs.get(key))


def _geometry(settings: dict[str, Any]) -> dict[str, Any]:
    exchanger, rois = settings.get("exchanger") or {}, settings.get("rois")
    paths = rois.get("paths") if isinstance(rois, dict) else None
    return {key: exchanger.get(key) for key in _GEOMETRY} | {
        "number of branches": len(paths or "1")
    }


def refuse_unless_alike(job: Job, reference: Reference, what: str, ours: Any, theirs: Any) -> None:
    """None stands for what is not known."""
    if ours is None or theirs is None:
        return
    is_size = isinstance(ours, float)
    if not (math.isclose(ours, theirs, rel_tol=_SAME_SIZE) if is_size else ours == theirs):
        ours, theirs = (f"{one:g}" if is_size else one for one in (ours, theirs))
        raise job.refusal(
            f"reference names {reference.name!r}, which has another geometry. Its {what} is "
            f"{theirs}, and this part's is {ours}. Give a good part of the same design, analysed "
            "with the same settings under exchanger."
        )


def steady_rows(data: xr.Dataset) -> Any:
    return data["sets_are_steady"].values.astype(bool)


def steady_mean(data: xr.Dataset, name: str) -> Any:
    """NaN if the run lacks the variable."""
    if name not in data:
        return np.nan
    return nanmean(data[name].transpose("time", ...).values[steady_rows(data)], axis=0)


def part_of(data: xr.Dataset, wall: Wall, accuracy: Accuracy, is_parallel: bool) -> Part:
    """From the fluid to the filmed surface, or else to the other stream where there is one.

    Behind a driven wall the resistance to the surface is only the correlation's.
    """
    heat_W = 1000 * data["set_steady_kW"].values
    size_W = np.abs(heat_W)
    rise_K = steady_mean(data, "cold_out_C") - steady_mean(data, "cold_in_C")
    # Unless the power is known, the heat rests on the difference between two sensors.
    of_heat = 0.0 if wall.imposes_heat else ratio(np.sqrt(2) * accuracy.temperature_K, abs(rise_K))
    if wall.has_other_stream:
        resistance = ratio(_to_other_stream_K(data, heat_W, rise_K, is_parallel), heat_W)
        error = np.abs(resistance * ratio(1000 * _limit(data, "set_steady_kW"), heat_W))
        shared = np.array([of_heat * resistance])
        return Part(resistance, heat_W, error, error, of_heat * resistance, shared, 0 * heat_W)
    resistance = data["set_resistance_K_W"].values
    # What calibration leaves of the offset is the drift, which the runs do not share.
    offset_K = accuracy.camera_K * (single(data, "calibration", "none") == "none")
    return Part(
        resistance,
        heat_W,
        _limit(data, "set_resistance_K_W"),
        ratio(_MOVED_SCATTER * accuracy.camera_scatter_K, size_W),
        ratio(accuracy.camera_drift_K, size_W),
        np.array([ratio(offset_K, heat_W), np.full(heat_W.shape, of_heat * nanmean(resistance))]),
        ratio(_RESOLUTION_K, size_W),
    )


def _limit(data: xr.Dataset, name: str) -> Array:
    limit = data.get(data[name].attrs.get("ancillary_variables"))
    return np.zeros(data[name].shape) if limit is None else limit.values


def _to_other_stream_K(data: xr.Dataset, heat_W: Array, rise_K: float, is_parallel: bool) -> Array:
    """The other stream less the fluid, in each set. Any constant, if it was not logged."""
    if "steady_other_C" in data:
        return data["steady_other_C"].values - data["steady_fluid_C"].values
    if np.isnan(other_C := steady_mean(data, "hot_in_C")):
        return np.full(heat_W.shape, np.sign(np.nansum(heat_W)))
    heat_W = interpolate_gaps(np.arange(heat_W.size, dtype=float), heat_W)
    gained = ratio(np.cumsum(heat_W) - heat_W / 2, heat_W.sum())
    flows = ratio(steady_mean(data, "flow_lpm"), steady_mean(data, "hot_flow_lpm"))
    given_K = rise_K * np.nan_to_num(flows, nan=1.0) * (gained if is_parallel else 1 - gained)
    return np.asarray(other_C - given_K - (steady_mean(data, "cold_in_C") + rise_K * gained))

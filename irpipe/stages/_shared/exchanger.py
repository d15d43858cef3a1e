"""What the heat transfer stages share: the coil, the model's inputs, and words for rows."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe.engine.job import Job
from irpipe.settings.exchanger import PRESETS, TUBE_KEYS, Coil
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.fluids import LIQUID_C
from irpipe.thermal.response.draws import find_draw
from irpipe.thermal.tube.geometry import Geometry
from irpipe.thermal.tube.profile import BoundaryConditions

BY_SET = ("time", "coil_set")


def coil_settings(job: Job) -> Coil:
    coil = job.settings.exchanger
    if not isinstance(coil, Coil):
        found = "exchanger is missing" if coil is None else "exchanger is a shell and tube"
        raise job.refusal(
            f"{found}, and this pipeline needs a coil. Give a preset ({', '.join(PRESETS)}) or "
            "the coil's dimensions, or choose another pipeline."
        )
    return coil


def session_geometry(job: Job) -> Geometry:
    """Use it through ``job.once``."""
    coil = coil_settings(job)
    if not coil.has_tube:
        missing = [key for key in TUBE_KEYS if getattr(coil, key) is None]
        raise job.refusal(
            f"exchanger lacks {' and '.join(missing)}, which the balance needs. "
            "Add what is missing, or start from a `preset`."
        )
    given = coil.model_dump()
    return Geometry(
        sets=coil.sets,
        tubes=coil.tubes_per_set,
        bore_height=(given["tube_height_mm"] - 2 * given["wall_mm"]) / 1000,
        bore_width=(given["tube_width_mm"] - 2 * given["wall_mm"]) / 1000,
        coil_diameter=coil.coil_diameter_mm / 1000,
        turn_length=given["turn_length_mm"] / 1000,
        set_volume=given["set_volume_m3"],
        set_metal_capacity=given["empty_mass_kg"] * coil.metal.specific_heat_J_kgK / coil.sets,
        metal_conductivity=coil.metal.conductivity_W_mK,
    )


def geometry(data: xr.Dataset, job: Job) -> Geometry:
    coil = job.once(session_geometry)
    if data.sizes.get("coil_set", coil.sets) != coil.sets:
        raise job.refusal(
            f"rois lists {data.sizes['coil_set']}, but the exchanger has {coil.sets} sets. "
            "List one ROI for each set, from the inlet."
        )
    return coil


def times(data: xr.Dataset) -> Array:
    return data["time"].values.astype(float)


def by_set(data: xr.Dataset, name: str) -> Array:
    return data[name].transpose(*BY_SET).values.astype(float)


def liquid(data: xr.Dataset, name: str) -> Array:
    """A water sensor's readings. NaN where water would not be liquid, or with no such sensor."""
    if name not in data:
        return np.full(data.sizes["time"], np.nan)
    values = data[name].values.astype(float)
    return np.where((values >= LIQUID_C[0]) & (values <= LIQUID_C[1]), values, np.nan)


def flow_m3_s(data: xr.Dataset, name: str = "flow_lpm") -> Array:
    return data[name].values.astype(float) * M3_S_PER_LPM


def _flowing(data: xr.Dataset) -> Mask:
    """The rows with at least a tenth of the draw's flow."""
    flow_lpm = data["flow_lpm"].values.astype(float)
    draw = find_draw(times(data), flow_lpm, np.zeros(flow_lpm.size))
    if draw is None or not draw.longest.size:
        return np.zeros(flow_lpm.size, dtype=bool)
    return flow_lpm > np.median(flow_lpm[draw.longest]) / 10


def is_calibrated(data: xr.Dataset) -> bool:
    return "camera_offset_K" in data and bool(np.isfinite(data["camera_offset_K"]))


def boundary_conditions(data: xr.Dataset, job: Job) -> BoundaryConditions:
    return BoundaryConditions(
        geometry(data, job),
        times(data),
        liquid(data, "cold_in_C"),
        flow_m3_s(data),
        _flowing(data),
        by_set(data, "surface_C"),
        is_calibrated(data),
        3.2 if (lag_s := coil_settings(job).outlet_lag_s) is None else lag_s,
    )

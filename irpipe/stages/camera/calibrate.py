"""Calibrates the camera, and compares it with the thermocouples."""

from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar, working
from irpipe._common.signals import nanmean
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.errors import suggestion
from irpipe.rig.build import FLUID_KEYS, TUBE_KEYS, WALL_KEY, filmed_exchanger
from irpipe.settings.exchanger import Filmed
from irpipe.stages._shared import rig
from irpipe.stages._shared.phases import PHASES, fluid_of
from irpipe.stages._shared.rig import BY_SET, by_set
from irpipe.thermal.calibration import Line, Start, checked_line, first_picture, offsets_at_rest
from irpipe.thermal.tube import thermocouple_places, wall_at
from irpipe.thermal.walls.base import Wall

# What a line through references corrects besides the sets. The pictures stay as they were read.
_LEVELS = (
    *("centreline_C", "profile_C", "profile_trend_C"),
    *("region_mean_C", "region_min_C", "region_max_C"),
)
_DIFFERENCES = ("region_std_K", "flaw_depth_K", "sleeve_drop_K")


def _exchanger(job: Job) -> Filmed:
    """Calibration can do without the tube's dimensions, so it does not open the whole rig."""
    if job.branch and job.settings.calibration.against == "thermocouples":
        raise job.session.refusal(
            "calibration is against thermocouples, but with rois.paths nothing says which branch "
            "each is on. Draw a region around each, and name them in calibration.regions."
        )
    return filmed_exchanger(job.settings, job)


@built_in(
    "calibrate",
    "balance",
    needs=("surface_C", "cold_in_C", "cold_out_C"),
    # Any temperature in the log may be that of a reference region.
    may_use=(
        "*_C",
        "measured_length_mm",
        "flow_lpm",
        "reference_time_s",
        "region",
        *PHASES,
        *_DIFFERENCES,
        *rig.WALL_COLUMNS,
    ),
    gives=("uncalibrated_surface_C", "camera_offset_K"),
    settings=(
        *("calibration", "accuracy.camera_K", "exchanger.thermocouple_positions"),
        *(*TUBE_KEYS, *FLUID_KEYS, WALL_KEY),
    ),
    opens={"given": _exchanger, "wall": rig.session_wall},
    per_branch=True,
)
def calibrate(data: xr.Dataset, job: Job, *, given: Filmed, wall: Wall) -> xr.Dataset:
    """An offset for each set at a resting start, or a gain and an offset against references."""
    camera_C, against = by_set(data, "surface_C"), job.settings.calibration.against
    places, touched_C = _thermocouples(data, job, given.thermocouple_positions)
    added_K, camera_K = np.full(camera_C.shape, np.nan), job.settings.accuracy.camera_K
    if against == "rest":
        start = _start(data, job, wall, touched_C)
        if (offsets_K := offsets_at_rest(start, wall, camera_K, job)) is not None and start:
            added_K[:], at_rest = offsets_K, np.arange(len(camera_C)) == start.row
            data = data.assign(is_at_rest=working("time", at_rest, "1", "Row of the resting start"))
    elif against == "none":
        job.check("Calibration", None, "The camera is taken as it reads, as session.yaml asks.")
    else:
        if against == "regions":
            pairs_C = _references(data, job)
        elif places:
            pairs_C = wall_at(camera_C, np.array([*places.values()])), touched_C
        else:
            raise job.refusal(
                "calibration is against thermocouples, and the log has none. Name their columns "
                "tc1_C, tc2_C and so on, and give exchanger.thermocouple_positions."
            )
        if line := checked_line(*pairs_C, against, camera_K, job):
            added_K = (line.gain - 1) * camera_C + line.offset_K
            data = _corrected(data, line)
    surface_C, offsets_K = camera_C + np.nan_to_num(added_K), nanmean(added_K, axis=0)
    applied = against if np.isfinite(offsets_K).any() else "none"
    data = data.assign(
        surface_C=data["surface_C"].transpose(*BY_SET).copy(data=surface_C),
        uncalibrated_surface_C=labelled(
            BY_SET, camera_C, "degC", "Surface before calibration", table="coil_sets"
        ),
        set_offset_K=labelled("coil_set", offsets_K, "K", "Offset added to the camera"),
        camera_offset_K=scalar(float(nanmean(offsets_K)), "K", "Mean offset added to the camera"),
        calibration=scalar(applied, "1", "What the camera was calibrated against"),
    )
    return _compared(data, job, places, touched_C) if places else data


def _start(data: xr.Dataset, job: Job, wall: Wall, touched_C: Array) -> Start | None:
    time_s, fluid = rig.times(data), fluid_of(data, rig.session_fluid(job))
    ends_C = np.array([rig.liquid(data, end, fluid) for end in ("cold_in_C", "cold_out_C")])
    flow = rig.flow_m3_s(data) if "flow_lpm" in data else np.full(time_s.size, np.nan)

    def witnesses_C(row: int) -> tuple[float, float, float]:
        room_C, backdrop_C = wall.resting_C(time_s, rig.wall_columns(data, wall), job)[row], np.nan
        if "reference_C" in data:
            nearest = np.abs(data["reference_time_s"].values - time_s[row]).argmin()
            # Most of a picture is not the tube.
            backdrop_C = np.nanmedian(data["reference_C"].values[nearest])
        return room_C, float(nanmean(touched_C[row])), float(backdrop_C)

    camera_C, tube = by_set(data, "surface_C"), rig.session_tube(job, data)
    start = first_picture(wall, tube, time_s, camera_C, ends_C, flow, witnesses_C)
    if start and (power_W := wall.power(rig.wall_columns(data, wall))) is not None:
        return replace(start, is_heated=bool(power_W[start.row] > 0))
    return start


def _thermocouples(
    data: xr.Dataset, job: Job, given: dict[str, float] | None
) -> tuple[dict[str, float], Array]:
    """Each one's place, and (row, thermocouple). Those at the ends are out of sight."""
    numbers = thermocouple_places(data.data_vars)
    if job.branch:
        if numbers:
            job.warn(
                "The thermocouples are not compared with the camera, since nothing says which "
                "branch each is on."
            )
        job.no_use_for("exchanger.thermocouple_positions")
        return {}, np.empty((data.sizes["time"], 0))
    for name in given or ():
        if name not in numbers:
            mend = suggestion(name, numbers) if numbers else "Leave the key out."
            raise job.refusal(
                f"exchanger.thermocouple_positions: {name!r} is not one of the log's numbered "
                f"thermocouples. {mend}"
            )
    if numbers and given is None:
        job.assume(
            "The numbered thermocouples are evenly spaced from the inlet to the outlet.",
            "exchanger.thermocouple_positions",
        )
    places = thermocouple_places(data.data_vars, given)
    readings = np.array([data[name].values for name in places], dtype=float)
    return places, readings.reshape(len(places), data.sizes["time"]).T


def check_reference_regions(job: Job, regions: list[str]) -> None:
    """Refuses a calibration against a region that is not one of these."""
    for name in job.settings.calibration.regions or {}:
        if name not in regions:
            mend = suggestion(name, regions) if regions else "Add it under `regions`."
            raise job.refusal(f"calibration.regions: there is no region {name!r}. {mend}")


def _references(data: xr.Dataset, job: Job) -> tuple[Array, Array]:
    """What the camera reads in each reference region, and what it should, as (region, row)."""
    regions = [str(name) for name in data["region"].values] if "region" in data.coords else []
    columns = [str(n) for n, v in data.data_vars.items() if v.dims == ("time",)]
    columns = [name for name in columns if name.endswith("_C")]
    check_reference_regions(job, regions)
    seen, true = [], []
    for name, reference in (job.settings.calibration.regions or {}).items():
        if isinstance(reference, str) and reference not in columns:
            raise job.refusal(
                f"calibration.regions.{name}: {reference!r} is neither a number nor a temperature "
                f"in the log. {suggestion(reference, columns)}"
            )
        seen.append(data["region_mean_C"].sel(region=name).values)
        logged = data[reference].values if isinstance(reference, str) else reference
        true.append(np.broadcast_to(logged, data.sizes["time"]))
    return np.array(seen, dtype=float), np.array(true, dtype=float)


def _corrected(data: xr.Dataset, line: Line) -> xr.Dataset:
    offsets_K = dict.fromkeys(_LEVELS, line.offset_K) | dict.fromkeys(_DIFFERENCES, 0.0)
    return data.assign(
        {
            name: data[name].copy(data=line.gain * data[name].values + offset_K)
            for name, offset_K in offsets_K.items()
            if name in data
        }
    ).assign(
        camera_gain=scalar(line.gain, "1", "Gain applied to the camera"),
        calibration_error_K=scalar(line.error_K, "K", "Camera against its references, RMS"),
    )


def _compared(data: xr.Dataset, job: Job, named: dict[str, float], touched_C: Array) -> xr.Dataset:
    places, dims = np.array(list(named.values())), ("time", "thermocouple")
    seen_C = wall_at(by_set(data, "surface_C"), places)
    error_K = seen_C - touched_C
    bias_K = float(nanmean(error_K))
    if np.isnan(bias_K):
        job.warn("The thermocouples and the camera share no row, so they cannot be compared.")
    scatter_K = float(np.sqrt(nanmean((error_K - bias_K) ** 2)))
    before_K = float(nanmean(wall_at(by_set(data, "uncalibrated_surface_C"), places) - touched_C))
    return data.assign_coords(
        thermocouple=labelled("thermocouple", np.array(list(named)), "1", "Thermocouple")
    ).assign(
        thermocouple_position=labelled("thermocouple", places, "1", "Share of the tube's length"),
        thermocouple_C=labelled(dims, touched_C, "degC", "Surface by thermocouple"),
        camera_at_thermocouple_C=labelled(dims, seen_C, "degC", "Camera at each thermocouple"),
        camera_bias_K=scalar(bias_K, "K", "Camera minus thermocouples, mean"),
        camera_scatter_K=scalar(scatter_K, "K", "Camera minus thermocouples, standard deviation"),
        uncalibrated_camera_bias_K=scalar(
            before_K, "K", "Camera minus thermocouples before calibration, mean"
        ),
    )

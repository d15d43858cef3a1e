"""Whether a session begins at rest, and the offsets that the camera then needs."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe._common.words import named_sets
from irpipe.engine.job import Job
from irpipe.stages._shared.exchanger import coil_settings, faces_room, geometry, room_temperature
from irpipe.stages._shared.rig import flow_m3_s, liquid, session_fluid, times
from irpipe.thermal.calibration import Start, resting_offsets, unrest
from irpipe.thermal.flow import is_flowing
from irpipe.thermal.marching import set_gain
from irpipe.thermal.tube import seen_rows

# A front that has moved the inlet by this much more than it has moved the wall is in doubt.
_SENSORS_APART_K = 0.9
# A surface that moves by less than this in the whole run had no other state to begin in.
_STEADY_K = 1.0


def offsets_at_rest(data: xr.Dataset, job: Job, camera_C: Array, touched_C: Array) -> Array:
    """What to add to each set, or NaN. ``touched_C`` is (row, thermocouple)."""
    inlet_C, outlet_C = (
        liquid(data, end, session_fluid(job)) for end in ("cold_in_C", "cold_out_C")
    )
    usable = np.flatnonzero(seen_rows(camera_C) & np.isfinite(inlet_C))
    # Only the first row's outlet may be used, or its prediction would be no check.
    resting_C, sensor = (inlet_C[0], "inlet") if np.isnan(outlet_C[0]) else (outlet_C[0], "outlet")
    steady = False
    if not usable.size or np.isnan(resting_C):
        cause = "The start has no picture with the fluid's temperatures beside it"
    else:
        row = int(usable[0])
        start = _start(data, job, row, camera_C, inlet_C, resting_C, nanmean(touched_C[row]))
        offsets_K = resting_offsets(start)
        if (why := unrest(start, offsets_K, job.settings.accuracy.camera_K)) is None:
            _accept(job, start, offsets_K, sensor)
            return offsets_K
        late = ", the first row with a picture" if row else ""
        cause = f"The start was not at rest: at {times(data)[row]:g} s{late}, {why}"
        steady = start.later_move_K < _STEADY_K
    job.check("Calibration", None, f"{cause}. The camera is taken as it reads.")
    job.assume("The camera reads true, to within accuracy.camera_K.", "calibration")
    # Behind a driven wall, the difference from the fluid is what measures the heat.
    if not steady and not faces_room(job):
        job.warn(
            f"{cause}. The camera is not calibrated, so its temperatures may be a kelvin or two "
            "out. Start the camera and the log before the flow, or see `calibration`."
        )
    return np.full(camera_C.shape[1], np.nan)


def _start(
    data: xr.Dataset,
    job: Job,
    row: int,
    camera_C: Array,
    inlet_C: Array,
    resting_C: float,
    touched_C: Array,
) -> Start:
    time_s, room_C = times(data), np.nan
    flow = flow_m3_s(data) if "flow_lpm" in data else np.full(time_s.size, np.nan)
    flow = interpolate_gaps(time_s, flow)
    # A picture that comes late cannot be matched with the first row's outlet if fluid moved.
    flowing = bool(is_flowing(time_s, flow)[: row + 1].any() or np.isnan(flow[row]))
    gain, transit_s = 1.0, 0.0
    if flowing and flow[row] > 0 and coil_settings(job).has_tube:
        coil = geometry(data, job)
        transit_s = coil.sets * coil.set_volume / flow[row]
        if not faces_room(job):
            gain = 1 - np.prod(1 - set_gain(coil, flow[[row], None], inlet_C[[row], None], 1.0))
    if faces_room(job):
        room_C = room_temperature(data, job)[row]
    passed = np.searchsorted(time_s, time_s[row] + transit_s, side="right")
    passing = slice(row, passed + 1)
    witnesses = room_C, float(touched_C), _backdrop_C(data, time_s[row])
    return Start(
        camera_C[row:], inlet_C[passing], time_s[passing], resting_C, flowing, gain, *witnesses
    )


def _backdrop_C(data: xr.Dataset, time_s: float) -> float:
    """Most of a picture is not the tube."""
    if "reference_C" not in data:
        return np.nan
    picture = data["reference_C"].values[np.abs(data["reference_time_s"].values - time_s).argmin()]
    return float(np.nanmedian(picture))


def _accept(job: Job, start: Start, offsets_K: Array, sensor: str) -> None:
    offset_K, hidden = float(offsets_K.mean()), np.isnan(start.camera_C[0])
    way = "low" if offset_K > 0 else "high"
    reference = f"{sensor} sensor's {start.resting_C:.2f} C"
    found = f"At rest the camera read {abs(offset_K):.2f} K {way} against the {reference}"
    usual = abs(offset_K) <= job.settings.accuracy.camera_K
    job.check("Calibration", usual, f"{found}, and is offset to it.")
    if not usual:
        job.warn(
            f"{found}, which is more than a camera should. It is offset to agree, but check the "
            "emissivity, the reflected temperature and that sensor."
        )
    if sensor == "inlet":
        job.warn(
            "The log's first row has no outlet temperature, so the camera is calibrated against "
            "the inlet sensor, which may already have begun to move."
        )
    if hidden.any():
        job.warn(
            f"The camera did not see {named_sets(hidden)} at the resting start, so the "
            "calibration there is that of the neighbouring sets."
        )
    # Calibration copies a faulty outlet sensor into the camera, so only the inlet can show it.
    apart_K = abs(start.inlet_K)
    step_K = np.sign(start.inlet_K) * (start.inlet_C[:2][-1] - start.inlet_C[0])
    if start.spread_K + _SENSORS_APART_K < apart_K <= 2 and step_K < apart_K / 2:
        job.warn(
            f"At rest the inlet and outlet sensors differ by {apart_K:.1f} K, though the tube "
            "between them is even. If one of them is wrong, so is every heat rate, and the "
            "predicted outlet will not show it. Compare the two in the same fluid."
        )

"""Times the cold front in a session's frames and in its log."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe.engine.job import Job
from irpipe.stages._shared.exchanger import session_geometry
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.response.clock import LEAST_FRONT_K, Match, Pair, history, led_by, match_fronts
from irpipe.thermal.response.clock_lag import wall_lag
from irpipe.thermal.series import interpolate_gaps
from irpipe.thermal.tube.thermocouples import thermocouple_places
from irpipe.thermal.tube.wall import wall_at

# No fit can tell a sensor's lag from a clock's offset. This is how far the camera and the
# thermocouples disagree on most published runs. It grows for fronts slower than theirs.
_DISAGREEMENT_S = 1.5
_USUAL_RISE_S = 12.0
# The drain water holds the wall back, so the water falls about a fifth further than it does.
_WATER_OVER_WALL = 1.2
_UNSURE_S = 6.0
_LEAST_R2 = 0.8
_GOOD_R2 = 0.98
_LEAST_SEEN = 0.5
_MOST_THERMOCOUPLES = 4


class NoFront(Exception):
    """Its message is a clause that says what is missing."""


@dataclass(frozen=True)
class Front:
    start_s: float
    uncertainty_s: float
    source: str
    # Why the start should not be relied on, as a clause. Empty if it can be.
    doubt: str


def find_front(data: xr.Dataset, job: Job, frame_s: Array, inlet_lag_s: float) -> Front:
    """The log's time at ``frame_s`` = 0, by the surface thermocouples or else the inlet sensor."""
    pairs = _thermocouple_pairs(data, job, frame_s)
    match = match_fronts(pairs) if pairs else None
    if match and match.r2 >= _LEAST_R2:
        return _judged(match, pairs[0], "thermocouples", 0.0)
    pair, lag_s = _inlet_pair(data, job, frame_s, inlet_lag_s)
    match = match_fronts([pair])
    if match is None or match.r2 < _LEAST_R2:
        raise NoFront("the coil in the frames does not follow the log's cold front at any offset")
    # Half of each lag, since neither is measured on this rig.
    return _judged(match, pair, "inlet sensor", float(np.hypot(lag_s, inlet_lag_s)) / 2)


def _thermocouple_pairs(data: xr.Dataset, job: Job, frame_s: Array) -> list[Pair]:
    """Those nearest the inlet that have a strong front.

    Further along, the drain water's warmth meets the cold front and blurs it. The one at the
    inlet is ahead of the first set, so it is a last resort. The outlet's must stay out of the
    prediction that it checks.
    """
    pairs: list[Pair] = []
    stated = getattr(job.settings.exchanger, "thermocouple_positions", None)
    for name, place in (thermocouple_places(data.data_vars, stated) | {"tc_in_C": 0.0}).items():
        if name not in data or len(pairs) >= (1 if name == "tc_in_C" else _MOST_THERMOCOUPLES):
            continue
        camera = history(frame_s, wall_at(data["frame_surface_C"].values, np.array([place]))[:, 0])
        log = history(data["time"].values, data[name].values)
        least_K = max(LEAST_FRONT_K, pairs[0].log.swing_K / 2 if pairs else 0)
        if camera.swing_K >= LEAST_FRONT_K and log.swing_K >= least_K:
            pairs.append(Pair(camera, log))
    return pairs


def _inlet_pair(
    data: xr.Dataset, job: Job, frame_s: Array, inlet_lag_s: float
) -> tuple[Pair, float]:
    """The inlet sensor, and what the first set in view says that it read; and that set's lag."""
    inlet = history(data["time"].values, data["cold_in_C"].values)
    if inlet.swing_K < LEAST_FRONT_K:
        raise NoFront("the log has no cold front: cold_in_C changes by under 1 K")
    surface_C = data["frame_surface_C"].values
    frames = np.isfinite(surface_C).sum(axis=0)
    first = int(np.argmax(frames >= 0.8 * frames.max()))
    wall = history(frame_s, surface_C[:, first])
    if wall.swing_K < LEAST_FRONT_K:
        raise NoFront("the frames show no cold front: the coil's inlet end changes by under 1 K")

    log_s = data["time"].values
    during = np.interp(inlet.time_s[1:], log_s, interpolate_gaps(log_s, data["flow_lpm"].values))
    flow = float(np.average(during, weights=inlet.steps_K)) * M3_S_PER_LPM
    if not getattr(job.settings.exchanger, "has_tube", False):
        raise NoFront("without thermocouples that needs the exchanger's preset or tube dimensions")
    lag_s = wall_lag(job.once(session_geometry), flow, float(np.median(inlet.value_C)), first + 0.5)
    if not np.isfinite(lag_s):
        raise NoFront("the log has no flow during the cold front, so the coil's lag is not known")
    return Pair(led_by(wall, lag_s - inlet_lag_s), inlet, _WATER_OVER_WALL), lag_s


def _judged(match: Match, pair: Pair, source: str, model_s: float) -> Front:
    disagreement_s = _DISAGREEMENT_S * max(pair.log.rise_s() / _USUAL_RISE_S, 1)
    uncertainty_s = match.spread_s + float(np.hypot(disagreement_s, model_s))
    doubt = ""
    if np.isfinite(match.rival_s):
        doubt = f"{match.rival_s:.0f} s fits about as well"
    elif match.seen < _LEAST_SEEN:
        doubt = f"the frames cover only {match.seen:.0%} of the front"
    elif match.r2 < _GOOD_R2:
        doubt = f"the camera follows the log poorly (R2 {match.r2:.2f})"
    elif uncertainty_s > _UNSURE_S:
        doubt = "the front is too slow, or too sparsely recorded, to time it well"
    return Front(match.offset_s, uncertainty_s, source, doubt)

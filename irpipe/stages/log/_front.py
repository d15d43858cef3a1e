"""Times the front, cold or warm, in a session's frames and in its log."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.signals import interpolate_gaps
from irpipe.engine.job import Job
from irpipe.stages._shared.rig import session_tube, session_wall
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.response.clock import LEAST_FRONT_K, Match, Pair, history, lagged, match_fronts
from irpipe.thermal.response.front import match_through_lag, wall_lag
from irpipe.thermal.tube import thermocouple_places, wall_at

# No fit can tell a sensor's lag from a clock's offset. The camera and the thermocouples of the
# published runs disagree by about this much, or by this share of a slower front's rise.
_DISAGREEMENT_S, _DISAGREEMENT_OF_RISE = 1.5, 1 / 8
# A start is unsure if it is uncertain by more than both of these.
_UNSURE_S, _UNSURE_OF_RISE = 6.0, 1 / 3
# A sheathed probe in a fitting, where nothing says what the inlet sensor is.
_USUAL_INLET_LAG_S = 1.8
# Whatever is on the wall's other side holds it back, by a share that is not known beforehand.
_WALL_GAIN_SPREAD = 0.4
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
    # What it takes for granted: each a sentence, and the setting that would replace it.
    assumptions: list[tuple[str, str]]


def find_front(data: xr.Dataset, job: Job, frame_s: Array, inlet_lag_s: float | None) -> Front:
    """The log's time at ``frame_s`` = 0, by the surface thermocouples or else the inlet sensor."""
    pairs = _thermocouple_pairs(data, job, frame_s)
    match = match_fronts(pairs) if pairs else None
    if not match or match.r2 < _LEAST_R2:
        return _by_inlet(data, job, frame_s, inlet_lag_s)
    assumed = [("The thermocouples that time the frames have no lag.", "frames.start_s")]
    if getattr(job.settings.exchanger, "thermocouple_positions", None) is None:
        sentence = "The thermocouples that time the frames are evenly spaced along the tube."
        assumed.append((sentence, "exchanger.thermocouple_positions"))
    return _judged(match, pairs[0], "thermocouples", 0.0, assumed)


def _thermocouple_pairs(data: xr.Dataset, job: Job, frame_s: Array) -> list[Pair]:
    """Those nearest the inlet that have a strong front.

    Further along, the other stream's front meets this one and blurs it. The one at the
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


def _by_inlet(data: xr.Dataset, job: Job, frame_s: Array, inlet_lag_s: float | None) -> Front:
    """The inlet sensor beside the first set in view, with each one's lag put on the other."""
    inlet = history(data["time"].values, data["cold_in_C"].values)
    if inlet.swing_K < LEAST_FRONT_K:
        raise NoFront("the log has no cold front, nor a warm one: the inlet changes by under 1 K")
    surface_C = data["frame_surface_C"].values
    frames = np.isfinite(surface_C).sum(axis=0)
    first = int(np.argmax(frames >= 0.8 * frames.max()))
    wall = history(frame_s, surface_C[:, first])
    if wall.swing_K < LEAST_FRONT_K:
        raise NoFront(
            "the frames show no cold front, nor a warm one: the first set changes by under 1 K"
        )

    log_s, given = data["time"].values, job.settings.exchanger
    during = np.interp(inlet.time_s[1:], log_s, interpolate_gaps(log_s, data["flow_lpm"].values))
    flow = float(np.average(during, weights=inlet.steps_K)) * M3_S_PER_LPM
    if (tube := session_tube(job)) is None:
        raise NoFront("without thermocouples that needs the exchanger's preset or tube dimensions")
    lag_s = wall_lag(tube, flow, float(np.median(inlet.value_C)), first + 0.5)
    if not np.isfinite(lag_s):
        raise NoFront("the log has no flow during the front, so the wall's lag is not known")

    stated_s = getattr(given, "inlet_lag_s", None) if inlet_lag_s is None else inlet_lag_s
    sensor_s = _USUAL_INLET_LAG_S if stated_s is None else stated_s
    assumed = []
    if inlet_lag_s is None and (stated_s is None or getattr(given, "preset", None)):
        sentence = f"The inlet sensor that times the frames has a lag of {sensor_s:g} s."
        assumed.append((sentence, "exchanger.inlet_lag_s"))
    # Insulation or a plate can keep a surface far nearer the room than the fluid.
    gain = max(inlet.swing_K / wall.swing_K, 1) if session_wall(job).may_be_covered else 1.0
    pair = Pair(lagged(wall, sensor_s), inlet, gain, _WALL_GAIN_SPREAD)
    found = match_through_lag(pair, lag_s, or_longer=session_wall(job).may_be_covered)
    if found is None or found[0].r2 < _LEAST_R2:
        raise NoFront("the tube in the frames does not follow the log's front at any offset")
    match, pair, fitted_s = found
    # About half of each lag, since neither is measured on this run, and all of a guess. A plate
    # also slows the front on its way, which no fit can see.
    wall_s = (lag_s + fitted_s * session_wall(job).may_be_covered) / 2
    model_s = float(np.hypot(wall_s, sensor_s if stated_s is None else 0.6 * sensor_s))
    return _judged(match, pair, "inlet sensor", model_s, assumed)


def _judged(
    match: Match, pair: Pair, source: str, model_s: float, assumed: list[tuple[str, str]]
) -> Front:
    rise_s = pair.log.rise_s()
    disagreement_s = max(_DISAGREEMENT_S, _DISAGREEMENT_OF_RISE * rise_s)
    uncertainty_s = match.spread_s + float(np.hypot(disagreement_s, model_s))
    doubt = ""
    if np.isfinite(match.rival_s):
        doubt = f"{match.rival_s:.0f} s fits about as well"
    elif match.seen < _LEAST_SEEN:
        doubt = f"the frames cover only {match.seen:.0%} of the front"
    elif match.r2 < _GOOD_R2:
        doubt = f"the camera follows the log poorly (R2 {match.r2:.2f})"
    elif uncertainty_s > max(_UNSURE_S, _UNSURE_OF_RISE * rise_s):
        doubt = "the front is too blurred, or too sparsely recorded, to time it well"
    return Front(match.offset_s, uncertainty_s, source, doubt, assumed)

"""A temperature front, cold or warm: when it arrives, and how it times the frames by the log."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.notes import Notes
from irpipe._common.signals import interpolate_gaps
from irpipe.thermal.convection import h_inside
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.response.clock import (
    LEAST_FRONT_K,
    Match,
    Pair,
    history,
    lagged,
    match_fronts,
    match_through_lag,
)
from irpipe.thermal.response.draws import Readings
from irpipe.thermal.response.rise import first_crossing
from irpipe.thermal.tube import Tube, wall_at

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
# A given start is doubted only this many uncertainties from the front.
_CONTRADICTS = 2.0
# A heated wall is at rest if this many frames agree this closely.
_RESTING_FRAMES, _RESTING_K = 3, 0.1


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

    def __str__(self) -> str:
        return (
            f"The front at the {self.source} puts the first frame at "
            f"{self.start_s:.1f} ± {self.uncertainty_s:.1f} s"
        )


@dataclass(frozen=True)
class Film:
    """The sets' temperatures (frame, set), at times from the first frame."""

    time_s: Array
    surface_C: Array


def front_arrival(time_s: Array, inlet_C: Array) -> float:
    """When the inlet leaves its first temperature, or NaN if it moves by under 1 K.

    The first departure is lost in noise, so this is where the line through 5 and 20 % of the
    inlet's change meets the starting temperature. Rows with a NaN are left out.

    >>> time_s = np.arange(30.0)
    >>> round(front_arrival(time_s, np.interp(time_s, [8, 20], [22, 10])), 6)
    8.0
    """
    inlet = history(time_s, inlet_C)
    if inlet.swing_K < LEAST_FRONT_K:
        return np.nan
    change = inlet.value_C - inlet.value_C[0]
    fraction = change / change[np.abs(change).argmax()]
    early, later = (first_crossing(inlet.time_s, fraction, at, 2).time_s for at in (0.05, 0.2))
    return early - (later - early) / 3


def wall_lag(tube: Tube, flow_m3_s: float, fluid_C: float, sets_in: float) -> float:
    """The mean delay in seconds of the wall ``sets_in`` sets from the inlet. NaN with no flow.

    The front must first change the fluid and the metal upstream, and then the wall follows the
    fluid with the time constant of its metal over h A.
    """
    if not flow_m3_s > 0:
        return np.nan
    per_m3 = float(tube.fluid.heat_capacity(fluid_C))
    travel_s = (tube.set_volume * per_m3 + tube.set_metal_capacity) / (flow_m3_s * per_m3)
    conductance = float(h_inside(tube, flow_m3_s, fluid_C, int(sets_in))) * tube.wetted_area
    return sets_in * travel_s + tube.set_metal_capacity / conductance


def front_by_thermocouples(
    film: Film,
    log_s: Array,
    along: list[tuple[float, Array]],
    at_inlet_C: Array | None,
    are_placed: bool,
) -> Front | None:
    """The log's time at the first frame, by the thermocouples nearest the inlet, if they tell it.

    ``along`` has each one's share of the tube's length and its readings, from the inlet on.
    Further along, the other stream's front meets this one and blurs it. The one at the inlet is
    ahead of the first set, so it is a last resort. The outlet's must stay out of the prediction
    that it checks.
    """
    pairs = _strong_pairs(film, log_s, along)
    if not pairs and at_inlet_C is not None:
        pairs = _strong_pairs(film, log_s, [(0.0, at_inlet_C)])
    match = match_fronts(pairs) if pairs else None
    if not match or match.r2 < _LEAST_R2:
        return None
    assumed = [("The thermocouples that time the frames have no lag.", "frames.start_s")]
    if not are_placed:
        sentence = "The thermocouples that time the frames are evenly spaced along the tube."
        assumed.append((sentence, "exchanger.thermocouple_positions"))
    return _judged(match, pairs[0], "thermocouples", 0.0, assumed)


def front_by_inlet(
    film: Film,
    log: Readings,
    tube: Tube | None,
    stated_lag_s: float | None,
    is_own_lag: bool,
    may_be_covered: bool,
) -> Front:
    """The inlet sensor beside the first set in view, with each one's lag put on the other.

    The sensor's lag ``is_own_lag`` if the user gave it, and no preset. Raises `NoFront`.
    """
    inlet = history(log.time_s, log.cold_in_C)
    if inlet.swing_K < LEAST_FRONT_K:
        raise NoFront("the log has no cold front, nor a warm one: the inlet changes by under 1 K")
    frames = np.isfinite(film.surface_C).sum(axis=0)
    first = int(np.argmax(frames >= 0.8 * frames.max()))
    wall = history(film.time_s, film.surface_C[:, first])
    if wall.swing_K < LEAST_FRONT_K:
        raise NoFront(
            "the frames show no cold front, nor a warm one: the first set changes by under 1 K"
        )

    during = np.interp(inlet.time_s[1:], log.time_s, interpolate_gaps(log.time_s, log.flow_lpm))
    flow = float(np.average(during, weights=inlet.steps_K)) * M3_S_PER_LPM
    if tube is None:
        raise NoFront("without thermocouples that needs the exchanger's preset or tube dimensions")
    lag_s = wall_lag(tube, flow, float(np.median(inlet.value_C)), first + 0.5)
    if not np.isfinite(lag_s):
        raise NoFront("the log has no flow during the front, so the wall's lag is not known")

    sensor_s = _USUAL_INLET_LAG_S if stated_lag_s is None else stated_lag_s
    assumed = []
    if not is_own_lag:
        sentence = f"The inlet sensor that times the frames has a lag of {sensor_s:g} s."
        assumed.append((sentence, "exchanger.inlet_lag_s"))
    # Insulation or a plate can keep a surface far nearer the room than the fluid.
    gain = max(inlet.swing_K / wall.swing_K, 1) if may_be_covered else 1.0
    pair = Pair(lagged(wall, sensor_s), inlet, gain, _WALL_GAIN_SPREAD)
    found = match_through_lag(pair, lag_s, or_longer=may_be_covered)
    if found is None or found[0].r2 < _LEAST_R2:
        raise NoFront("the tube in the frames does not follow the log's front at any offset")
    match, pair, fitted_s = found
    # About half of each lag, since neither is measured on this run, and all of a guess. A plate
    # also slows the front on its way, which no fit can see.
    wall_s = (lag_s + fitted_s * may_be_covered) / 2
    model_s = float(np.hypot(wall_s, sensor_s if stated_lag_s is None else 0.6 * sensor_s))
    return _judged(match, pair, "inlet sensor", model_s, assumed)


def front_by_power(film: Film, time_s: Array, power_W: Array) -> Front | None:
    """The moment that a heater is switched on, in the log and in the frames.

    The wall begins to warm at once, and at first steadily, so a line through its first rise leads
    back to that moment. None unless both the log and the frames begin before it.
    """
    known = np.isfinite(power_W)
    time_s, on = time_s[known], int(np.argmax(power_W[known] > 0))
    seen = np.isfinite(film.surface_C).all(axis=1)
    if not on or seen.sum() <= _RESTING_FRAMES:
        return None
    frames_s, mean_C = film.time_s[seen], film.surface_C[seen].mean(axis=1)
    rise_K = mean_C - mean_C[:_RESTING_FRAMES].mean()
    risen = int(np.argmax(rise_K >= LEAST_FRONT_K))
    if not risen or np.ptp(rise_K[:_RESTING_FRAMES]) > _RESTING_K:
        return None
    before = int(np.flatnonzero(rise_K[:risen] < 2 * _RESTING_K)[-1])
    low_s, high_s = (
        np.interp(level_K, rise_K[row : row + 2], frames_s[row : row + 2])
        for level_K, row in ((2 * _RESTING_K, before), (LEAST_FRONT_K, risen - 1))
    )
    back_s = (high_s - low_s) * 2 * _RESTING_K / (LEAST_FRONT_K - 2 * _RESTING_K)
    # A wall that was warming slowly from the first frame on was not at rest.
    if low_s - back_s < frames_s[_RESTING_FRAMES - 2] + back_s:
        return None
    rows_s, between_s = time_s[on] - time_s[on - 1], frames_s[before + 1] - frames_s[before]
    began_s = low_s - back_s
    if risen == before + 1 < rise_K.size - 1 and rise_K[risen + 1] > rise_K[risen]:
        # It began between two frames, so only the next two show its slope.
        per_K = (frames_s[risen + 1] - frames_s[risen]) / (rise_K[risen + 1] - rise_K[risen])
        began_s = max(began_s, frames_s[risen] - rise_K[risen] * per_K)
    start_s = float(time_s[on] - rows_s / 2 - began_s)
    return Front(start_s, float(rows_s / 2 + between_s + back_s), "heater's switching on", "", [])


def report_front(front: Front, notes: Notes) -> None:
    """States a start that was found from the front."""
    for assumption in front.assumptions:
        notes.assume(*assumption)
    notes.check("Clocks", not front.doubt, f"{front}.")
    if front.doubt:
        notes.warn(
            f"{front}, but that is unsure: {front.doubt}. "
            "Give frames.start_s in session.yaml if you know it."
        )


def check_start(start_s: float, front: Front | None, notes: Notes) -> None:
    """Checks a start that came from elsewhere against the front."""
    if front is None or front.doubt:
        detail = f"No clear front confirms the first frame's time, {start_s:g} s."
        notes.check("Clocks", None, detail)
        return
    agrees = abs(front.start_s - start_s) <= _CONTRADICTS * front.uncertainty_s
    notes.check("Clocks", agrees, f"{front}, and {start_s:g} s was used.")
    if not agrees:
        notes.warn(
            f"{front}, but {start_s:g} s was used, so the frames and the log are probably "
            "out of step. Check frames.start_s and frames.rate_hz, or set start_s to auto."
        )


def _strong_pairs(film: Film, log_s: Array, along: list[tuple[float, Array]]) -> list[Pair]:
    """The first few thermocouples that have a strong front, each with the camera at its place."""
    pairs: list[Pair] = []
    for place, read_C in along:
        camera = history(film.time_s, wall_at(film.surface_C, np.array([place]))[:, 0])
        log = history(log_s, read_C)
        least_K = max(LEAST_FRONT_K, pairs[0].log.swing_K / 2 if pairs else 0)
        if camera.swing_K >= LEAST_FRONT_K and log.swing_K >= least_K:
            pairs.append(Pair(camera, log))
        if len(pairs) == _MOST_THERMOCOUPLES:
            break
    return pairs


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

"""Calibrates the camera: at a resting start, or against references through the run.

An offset for each set, taken while heat is being exchanged, erases the very pattern that is to be
measured. So rest has to be shown, and is not presumed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.notes import Notes
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe._common.words import named_sets
from irpipe.thermal.flow import is_flowing
from irpipe.thermal.tube import Tube, seen_rows, set_centres
from irpipe.thermal.walls.base import Wall

# The most that a wall may stand from its fluid, and the fluid from the room that it faces.
_WALL_FROM_FLUID_K, _FLUID_FROM_ROOM_K = 0.5, 1.0
# A camera's own unevenness is patchy. A slope along the tube is heat, left from an earlier run.
_MOST_SPREAD_K, _MOST_SLOPE_K = 3.0, 1.0
# A front has hardly entered the tube if it has moved the inlet by less than this, and that grows
# by this factor within this time. The slowest of the published runs grows by 1.14.
_ARRIVING_K, _ARRIVING_GROWTH, _ARRIVING_S = 2.0, 1.07, 1.0
# However far a sharp front has moved the inlet, a wall this even has not felt it.
_UNTOUCHED_K = 1.5
# Beyond this no camera is at fault, even where the sensors are known to be in the tube's fluid.
_MOST_OFFSET_K = 5.0
# A thermocouple or a backdrop cannot settle a smaller difference than this.
_WITNESS_K = 1.0
# The wall must later move by this many times what calibration could erase.
_LATER_MOVE = 3.0
# References that span less than this fix an offset, and no gain.
LEAST_SPAN_K = 5.0
# A wrong emissivity or window can explain a gain within this factor of 1, and nothing one beyond
# its cube.
_USUAL_GAIN, _MOST_ERROR_K = 1.25, 1.0
# A front that has moved the inlet by this much more than it has moved the wall is in doubt.
_SENSORS_APART_K = 0.9
# A surface that moves by less than this in the whole run had no other state to begin in.
_STEADY_K = 1.0


@dataclass(frozen=True)
class Start:
    """The first row that has a picture. NaN for what was not measured."""

    row: int
    # (row, set) from that row on, as the camera reads. Hidden sets may be NaN.
    camera_C: Array
    # The inlet, from that row until the fluid has passed through the tube once, and its times.
    inlet_C: Array
    time_s: Array
    # What the tube is at, and which sensor says so.
    resting_C: float
    sensor: str
    flowing: bool
    # The fluid's rise over the wall's lead on the inlet: 1 - exp(-NTU) of the whole tube.
    gain: float
    # The room, if the surface faces it, and the mean of the surface thermocouples.
    room_C: float
    thermocouples_C: float
    # What the camera reads of the tube's surroundings.
    backdrop_C: float
    is_heated: bool = False

    @property
    def inlet_K(self) -> float:
        return float(self.inlet_C[0]) - self.resting_C

    @property
    def spread_K(self) -> float:
        return float(np.nanmax(self.camera_C[0]) - np.nanmin(self.camera_C[0]))

    @property
    def later_move_K(self) -> float:
        return float(np.nanmax(np.abs(self.camera_C - self.camera_C[0])))

    @property
    def front_is_arriving(self) -> bool:
        """Whether the inlet is already moving away, and goes on to twice as far."""
        away_K = np.sign(self.inlet_K) * (self.inlet_C - self.resting_C)
        soon = self.time_s <= max(self.time_s[0] + _ARRIVING_S, self.time_s[:2][-1])
        is_moving = np.nanmax(away_K[soon]) > _ARRIVING_GROWTH * abs(self.inlet_K)
        return bool(is_moving and np.nanmax(away_K) > 2 * abs(self.inlet_K))

    @property
    def sensors_are_borne_out(self) -> bool | None:
        """Whether the tube is as warm as its sensors say, where the camera says otherwise.

        Thermocouples can tell. So can a backdrop that the camera reads as wrongly as the tube, or
        reads at the sensors' temperature while the tube stands out. None if neither does.
        """
        seen_C = float(nanmean(self.camera_C[0]))
        apart_K = abs(seen_C - self.resting_C)
        if np.isfinite(self.thermocouples_C):
            touched_K = abs(self.thermocouples_C - self.resting_C)
            return bool(touched_K <= max(_WITNESS_K, abs(self.thermocouples_C - seen_C)))
        if abs(self.backdrop_C - seen_C) <= _WALL_FROM_FLUID_K:
            return True
        if apart_K > _WITNESS_K and abs(self.backdrop_C - self.resting_C) < apart_K / 4:
            return False
        return None


def first_picture(
    wall: Wall,
    tube: Tube | None,
    time_s: Array,
    camera_C: Array,
    ends_C: Array,
    flow: Array,
    witnesses_C: Callable[[int], tuple[float, float, float]],
) -> Start | None:
    """None if the start has no picture with the fluid's temperatures beside it.

    ``ends_C`` is the inlet and the outlet. ``witnesses_C`` gives a row's last three fields.
    """
    inlet_C, outlet_C = ends_C
    usable = seen_rows(camera_C) & np.isfinite(inlet_C)
    # Only the first row's outlet may be used, or its prediction would be no check.
    sensor, resting_C = ("inlet", inlet_C[0]) if np.isnan(outlet_C[0]) else ("outlet", outlet_C[0])
    if not usable.any() or np.isnan(resting_C):
        return None
    row, flow = int(usable.argmax()), interpolate_gaps(time_s, flow)
    # A picture that comes late cannot be matched with the first row's outlet if fluid moved.
    flowing = bool(is_flowing(time_s, flow)[: row + 1].any() or np.isnan(flow[row]))
    gain, transit_s = 1.0, 0.0
    if flowing and flow[row] > 0 and tube:
        gain = wall.gain(tube, flow[row], inlet_C[row])
        transit_s = tube.sets * tube.set_volume / flow[row]
    passing = slice(row, np.searchsorted(time_s, time_s[row] + transit_s, side="right") + 1)
    seen = row, camera_C[row:], inlet_C[passing], time_s[passing]
    return Start(*seen, resting_C, sensor, flowing, gain, *witnesses_C(row))


def offsets_at_rest(start: Start | None, wall: Wall, camera_K: float, notes: Notes) -> Array | None:
    """What to add to each set, if rest can be shown. ``camera_K`` is the camera's accuracy."""
    cause = "The start has no picture with the fluid's temperatures beside it"
    if start:
        offsets_K = _offsets(start)
        if (why := _unrest(start, offsets_K, camera_K)) is None:
            _accept(start, offsets_K, camera_K, notes)
            return offsets_K
        late = ", the first row with a picture" if start.row else ""
        cause = f"The start was not at rest: at {start.time_s[0]:g} s{late}, {why}"
    notes.check("Calibration", None, f"{cause}. The camera is taken as it reads.")
    notes.assume("The camera reads true, to within accuracy.camera_K.", "calibration")
    if wall.needs_calibration and not (start and start.later_move_K < _STEADY_K):
        notes.warn(
            f"{cause}. The camera is not calibrated, so its temperatures may be a kelvin or two "
            "out. Start the camera and the log before the flow, or see `calibration`."
        )
    return None


def _offsets(start: Start) -> Array:
    """What to add to each set, if the start is at rest.

    The inlet has often begun to move by then, and the first sets with it. That is no error of
    the camera's, so as much of the picture as a decay from the inlet can explain is kept.
    """
    camera_C = start.camera_C[0]
    seen, place = np.isfinite(camera_C), set_centres(camera_C.size)
    choices = []
    for reach in (0.05, 0.1, 0.2, 0.4, 0.8, 3.0):
        decay = start.inlet_K * np.expm1((1 - place) / reach) / np.expm1(1 / reach)
        centred = decay[seen] - decay[seen].mean()
        depth = np.clip(centred @ camera_C[seen] / (centred @ centred + 1e-12), 0, 1)
        choices.append(start.resting_C + start.flowing * depth * decay - camera_C)
    return interpolate_gaps(place, min(choices, key=lambda offsets: float(offsets[seen].var())))


def _unrest(start: Start, offsets_K: Array, camera_K: float) -> str | None:
    """Why the start cannot be taken as rest, as a clause."""
    inlet_K, offset_K = abs(start.inlet_K), abs(float(offsets_K.mean()))
    place = set_centres(offsets_K.size) - 0.5
    slope_K = abs(place @ offsets_K) / (place @ place + 1e-12)
    if start.is_heated:
        return "the heater is on"
    if (room_K := abs(start.resting_C - start.room_C)) > _FLUID_FROM_ROOM_K:
        return f"the fluid is {room_K:.1f} K from the room"

    balanced = inlet_K <= _WALL_FROM_FLUID_K * start.gain
    arriving = inlet_K <= _ARRIVING_K and start.front_is_arriving
    untouched = start.spread_K <= min(inlet_K / 4, _UNTOUCHED_K) and inlet_K > _ARRIVING_K
    if start.flowing and not (balanced or arriving or (untouched and offset_K <= _UNTOUCHED_K)):
        return f"the inlet and outlet sensors differ by {inlet_K:.1f} K"
    if start.spread_K > _MOST_SPREAD_K or slope_K > _MOST_SLOPE_K:
        return f"the surface varies by {start.spread_K:.1f} K along the tube"

    # Until the fluid has passed through, the sensors may have cooled while the tube stayed warm.
    flushed = start.flowing and np.nanmax(np.abs(start.inlet_C - start.resting_C)) <= 0.5
    borne_out = start.sensors_are_borne_out
    if borne_out is False and not flushed:
        return f"the tube is {offset_K:.1f} K from the fluid's sensors, as if it began warm or cold"
    if offset_K > (_MOST_OFFSET_K if flushed or borne_out else max(camera_K, _WALL_FROM_FLUID_K)):
        return f"the camera reads {offset_K:.1f} K from the fluid's sensors"
    erased_K = max(float(np.ptp(offsets_K)), _WALL_FROM_FLUID_K)
    if start.flowing and start.later_move_K < _LATER_MOVE * erased_K:
        return "the fluid is flowing, and the surface stays much as it is then"
    return None


def _accept(start: Start, offsets_K: Array, camera_K: float, notes: Notes) -> None:
    offset_K, hidden = float(offsets_K.mean()), np.isnan(start.camera_C[0])
    way = "low" if offset_K > 0 else "high"
    reference = f"{start.sensor} sensor's {start.resting_C:.2f} C"
    found = f"At rest the camera read {abs(offset_K):.2f} K {way} against the {reference}"
    usual = abs(offset_K) <= camera_K
    notes.check("Calibration", usual, f"{found}, and is offset to it.")
    if not usual:
        notes.warn(
            f"{found}, which is more than a camera should. It is offset to agree, but check the "
            "emissivity, the reflected temperature and that sensor."
        )
    if start.sensor == "inlet":
        notes.warn(
            "The log's first row has no outlet temperature, so the camera is calibrated against "
            "the inlet sensor, which may already have begun to move."
        )
    if hidden.any():
        notes.warn(
            f"The camera did not see {named_sets(hidden)} at the resting start, so the "
            "calibration there is that of the neighbouring sets."
        )
    # Calibration copies a faulty outlet sensor into the camera, so only the inlet can show it.
    apart_K = abs(start.inlet_K)
    step_K = np.sign(start.inlet_K) * (start.inlet_C[:2][-1] - start.inlet_C[0])
    if start.spread_K + _SENSORS_APART_K < apart_K <= 2 and step_K < apart_K / 2:
        notes.warn(
            f"At rest the inlet and outlet sensors differ by {apart_K:.1f} K, though the tube "
            "between them is even. If one of them is wrong, so is every heat rate, and the "
            "predicted outlet will not show it. Compare the two in the same fluid."
        )


@dataclass(frozen=True)
class Line:
    """True temperature = gain x camera + offset. ``error_K`` is the RMS that it leaves."""

    gain: float
    offset_K: float
    error_K: float
    span_K: float


def two_point(camera_C: Array, true_C: Array) -> Line | None:
    """Fitted to every pair of readings. None if there is no pair.

    >>> line = two_point(np.array([21.0, 57.0]), np.array([20.0, 60.0]))
    >>> round(line.gain * 39 + line.offset_K, 6)
    40.0
    """
    both = np.isfinite(camera_C + true_C)
    if not both.any():
        return None
    seen, true = camera_C[both], true_C[both]
    # Of the bulk of the readings, so that a few wild ones cannot pass for a second point.
    span_K = float(np.ptp(np.percentile(true, [2, 98], method="nearest")))
    gain = float(np.polyfit(seen, true, 1)[0]) if span_K >= LEAST_SPAN_K and np.ptp(seen) else 1.0
    left_K = true - gain * seen
    return Line(gain, float(left_K.mean()), float(left_K.std()), span_K)


def checked_line(
    seen_C: Array, true_C: Array, against: str, camera_K: float, notes: Notes
) -> Line | None:
    """The line through the readings of the references, unless no camera could need it."""
    line = two_point(seen_C, true_C)
    if line is None or not _USUAL_GAIN**-3 < line.gain < _USUAL_GAIN**3:
        cause = f"would need a gain of {line.gain:.2f} to meet" if line else "shares no row with"
        notes.check("Calibration", False, f"The camera {cause} the {against}.")
        notes.warn(
            f"The camera {cause} the {against}, so it is not calibrated. Check their places."
        )
        return None
    added_K = float(nanmean(true_C - seen_C))
    detail = f"The camera read {abs(added_K):.2f} K {'low' if added_K > 0 else 'high'}"
    detail += f" against the {against}, and is "
    detail += f"given a gain of {line.gain:.3f}" if line.span_K >= LEAST_SPAN_K else "offset"
    detail += f" to meet them, which leaves {line.error_K:.2f} K RMS."
    passed = 1 / _USUAL_GAIN < line.gain < _USUAL_GAIN and line.error_K <= _MOST_ERROR_K
    if line.span_K < LEAST_SPAN_K:
        passed &= abs(added_K) <= camera_K
    notes.check("Calibration", passed, detail)
    if not passed:
        notes.warn(f"{detail} That is more than a camera should need. Check the emissivity.")
    if line.span_K < LEAST_SPAN_K:
        notes.assume(
            f"The camera's gain is 1: the references span under {LEAST_SPAN_K:g} K.", "calibration"
        )
    return line

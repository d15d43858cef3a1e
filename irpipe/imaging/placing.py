"""Places a tube's centreline from what is known of it: a path, two ends, or only the pictures."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask, Pixels
from irpipe._common.notes import Notes
from irpipe.errors import InputError
from irpipe.imaging.centreline import (
    Centreline,
    Expected,
    Marks,
    Places,
    along_curve,
    as_places,
    as_points,
    between,
    resampled,
)
from irpipe.imaging.coil.bands import change_map
from irpipe.imaging.coil.finding import SURE, Doubt, Fault, Finding, find_coil, measure_band
from irpipe.imaging.ridge import SEEN_MARGIN, Ridge, trace_ridge
from irpipe.imaging.route import Route, find_route
from irpipe.imaging.sample import (
    MIN_SIDE_PX,
    Sample,
    Stabilised,
    clearest_picture,
    lines_across,
    lines_through,
)
from irpipe.imaging.scale import Plane, Ruler

# With less of the path than this on a ridge, the points are probably not on the pipe.
_LEAST_SEEN = 0.8
# A lens spreads a narrower pipe over its backdrop, so that no pixel has its temperature.
_LEAST_WIDTH_PX = 3.0
# The share of the pipe's width that is read, and the strip where no pipe shows.
_STRIP_SHARE, _STRIP_PX = 0.4, 3.0
# A pipe that needs a scale may recede, and the strip must suit its narrow far end too.
_SLANTED_SHARE = 0.25
# Half the width of a coil whose edges cannot be seen, in sets: less than any published unit's.
_ASSUMED_HALF_WIDTH = 0.7
# With less than this between two marks, their blur reaches the pixels that are averaged.
_MIN_CLEAR_PX = 4.5
_TOWARDS_OUTLET = {"left": 1, "right": -1, "top": 1j, "bottom": -1j}
_ANY_TUBE = (
    "For any other tube, give a few points along it in rois.path. "
    "`irpipe view SESSION` shows the frames, to choose them in."
)


class Unplaced(InputError):
    """Why there is no centreline. ``seen`` is a frame, its change and a guess at the boundaries."""

    def __init__(self, cause: str, seen: tuple[Pixels, Pixels, Array | None] | None = None) -> None:
        super().__init__(cause)
        self.seen = seen


def from_path(
    sample: Sample,
    points: ArrayLike,
    sets: int | None,
    notes: Notes,
    *,
    snap: bool = True,
    trace: bool = False,
    covered: Mask | None = None,
    strip_px: float | None = None,
    ruler: Ruler | None = None,
) -> tuple[Centreline, float]:
    """Equal sets along the pipe near some points, and the share of it that lies on a ridge.

    By default the strip that is read is the middle two fifths of the pipe's width. With ``trace``
    the points may be far apart. The pipe is carried on across the pixels that are ``covered``.
    """
    route = _route(sample, points, covered) if trace else Route(np.asarray(points, float), [])
    ridge, frame_index = _in_first_clear_pose(sample, route.points, points, snap, covered)
    if sets is None:
        sets = 1
        notes.assume("The whole path is one set.", "exchanger.sets")
    shows = not np.isnan(ridge.width_px)
    share = _SLANTED_SHARE if ruler else _STRIP_SHARE
    strip_px = strip_px or (max(round(share * ridge.width_px), 1.0) if shows else _STRIP_PX)
    # Interpolation lowers a narrow ridge most between two rows, so that a slanting pipe would
    # seem to ripple. Lines a third of a pixel apart leave a ninth of that.
    lines = int(np.ceil(3 * strip_px if snap and strip_px <= 4 else strip_px))
    width_px, along_mm = float(np.fmax(ridge.width_px, strip_px)), None
    if ruler:
        along_mm = _measured(ruler, ridge.curve)
    line = along_curve(ridge.curve, sets, width_px, strip_px, lines, along_mm)
    line = replace(line, frame_index=frame_index, as_drawn=not snap)
    length_px = line.set_lengths.sum()
    if length_px < sets:
        raise Unplaced(
            f"rois.path is {length_px:.1f} px long, too short for {sets} sets. "
            "Give points along the whole tube, in pixels."
        )
    detail = (
        f"{sets} equal {'set' if sets == 1 else 'sets'} along a path of {length_px:.0f} px"
        f"{f' and {line.length_mm:,.0f} mm' if ruler else ''}, "
        f"read in a strip {strip_px:g} px wide."
    )
    if not snap:
        notes.check("Registration", None, f"{detail} Its points were taken as given.")
        return line, 1.0
    if trace:
        detail += f" It was traced from {len(np.asarray(points))} points."
    passed = ridge.seen >= _LEAST_SEEN and not route.doubts
    notes.check("Registration", passed, " ".join([detail, _finding(ridge), *route.doubts[:3]]))
    if route.doubts:
        notes.warn(
            f"The traced route is in doubt. {' '.join(route.doubts[:3])} Check the strip in the "
            "report, and add points to rois.path where it is wrong. If something covers the pipe, "
            "declare a region there with `tube_is: hidden`."
        )
    _warn_of_ridge(ridge, strip_px, notes)
    return line, ridge.seen


def _route(sample: Sample, points: ArrayLike, covered: Mask | None) -> Route:
    """In the first pose, unless the whole pipe only shows later, as after a front has passed."""
    lines, still = lines_through(points), sample.in_first_pose()
    pictures = [clearest_picture(sample.frames[still], lines)]
    if len(still) > 1:
        pictures.append(sample.frames[still[-1]])
    if len(still) < len(sample.frames):
        pictures.append(clearest_picture(sample.frames, lines))
    routes, errors = [], []
    for picture in pictures:
        try:
            routes.append(find_route(picture, points, covered))
        except InputError as error:
            errors.append(error)
        if routes and not routes[-1].doubts:
            return routes[-1]
    if not routes:
        raise Unplaced(str(errors[-1]))
    return routes[0]


def _in_first_clear_pose(
    sample: Sample, points: ArrayLike, clicked: ArrayLike, snap: bool, covered: Mask | None
) -> tuple[Ridge, int]:
    """The pipe, and the index of a frame in whose pose it lies.

    The pipe may not show yet in the first pose: a front running down it can pass for movement.
    """

    def traced(frames: Pixels, last: bool = False) -> tuple[Ridge, Pixels]:
        picture = clearest_picture(frames, lines_across(points), last=last)
        shown = picture if covered is None else np.where(covered, np.float32(np.nan), picture)
        return trace_ridge(shown, points, snap=snap, clicked=clicked), picture

    still = sample.in_first_pose()
    ridge, picture = traced(sample.frames[still])
    for last, enough in ((False, 1 - SEEN_MARGIN), (True, _LEAST_SEEN)):
        if len(still) < len(sample.frames) and ridge.seen < enough:
            later = traced(sample.frames, last)
            if later[0].seen > ridge.seen + SEEN_MARGIN:
                ridge, picture = later
    # The picture is a median, and has most pixels of the frames that share its pose. A faint frame
    # of that pose would not do, as the tracker places it only roughly.
    likest = (sample.frames == picture).sum(axis=(1, 2)).argmax()
    return ridge, int(sample.indices[likest])


def _finding(ridge: Ridge) -> str:
    if np.isnan(ridge.contrast_K):
        return "No pipe shows near its points, so they were joined by straight lines."
    return (
        f"{100 * ridge.seen:.0f} % of it lies on a {'warm' if ridge.contrast_K > 0 else 'cold'} "
        f"ridge, {ridge.width_px:.1f} px wide and {abs(ridge.contrast_K):.1f} K from its sides."
    )


def _warn_of_ridge(ridge: Ridge, strip_px: float, notes: Notes) -> None:
    if ridge.seen < _LEAST_SEEN:
        notes.warn(
            f"A pipe shows along only {100 * ridge.seen:.0f} % of rois.path. Check the strip in "
            "the report. Put the points within 4 px of the pipe, three to a bend, or write "
            "`snap: false` to take them as they are."
        )
    elif ridge.width_px < _LEAST_WIDTH_PX:
        notes.warn(
            f"The pipe is only {ridge.width_px:.1f} px wide in the picture, so its temperatures "
            "are blurred towards the backdrop's. Film from nearer."
        )
    elif strip_px > 0.75 * ridge.width_px:
        notes.warn(
            f"rois.width_px is {strip_px:g}, but the pipe is {ridge.width_px:.1f} px wide "
            "at half its height, so the strip takes in what lies beside it."
        )


def _measured(ruler: Ruler, curve: Places) -> Array:
    try:
        return ruler(curve)
    except ValueError as error:
        raise Unplaced(str(error)) from None


def to_scale(line: Centreline, plane: Plane, *, recut: bool) -> Centreline:
    """A coil with its true length, and if it is to be ``recut``, with sets of equal true length."""
    curve = resampled(line.nodes)
    along_mm = _measured(Ruler(plane, curve[:0], np.empty(0)), curve)
    if recut:
        cuts = np.interp(np.linspace(0, along_mm[-1], line.sets + 1), along_mm, curve)
        line = between(cuts, line.half_widths, line)
    return replace(line, length_mm=float(along_mm[-1]))


def from_ends(sample: Sample, ends: ArrayLike, expected: Expected, notes: Notes) -> Centreline:
    """Equal sets from the inlet to the outlet. Only the width and the marks are measured."""
    stabilised, (inlet, outlet) = sample.stabilised(), np.asarray(ends, float)
    length = float(np.linalg.norm(outlet - inlet))
    sets = expected.sets or _counted(sample, stabilised, length)
    if length < sets:
        raise Unplaced(
            f"rois: inlet and outlet are {length:.1f} px apart, too near for {sets} sets. "
            "Give the two ends of the whole coil, in pixels."
        )
    half_width = _ASSUMED_HALF_WIDTH * length / sets
    if expected.slenderness:
        half_width = length / expected.slenderness / 2
    boundaries = as_places(np.linspace(inlet, outlet, sets + 1))
    half_widths = np.full(sets + 1, np.clip(half_width, 0.5, min(sample.frames.shape[1:]) / 2))
    line = between(boundaries, half_widths, tubes_per_set=expected.tubes_per_set)
    notes.check("Registration", None, f"{sets} equal sets between the ends given.")
    if stabilised is None or length < MIN_SIDE_PX * sample.binning:
        return replace(line, frame_index=int(sample.indices[0]))
    measured = sample.from_binned(measure_band(stabilised, sample.to_binned(line)))
    _warn_of_crowding(notes, measured)
    return between(boundaries, measured.half_widths, measured)


def _counted(sample: Sample, stabilised: Stabilised | None, length: float) -> int:
    """The number of sets in ``length`` pixels, where session.yaml does not say."""
    finding = find_coil(stabilised, Expected()) if stabilised else Finding()
    if finding.line and finding.confidence >= SURE:
        sets = length / sample.binning / float(finding.line.set_lengths.mean())
        if round(sets) and abs(sets - round(sets)) < 0.3:
            return round(sets)
    raise Unplaced(
        "rois gives the two ends, but not how many sets lie between them. "
        "Add `registration: {sets: 14}` with their number, or name the exchanger."
    )


def from_pictures(
    sample: Sample, expected: Expected, inlet: str, notes: Notes
) -> tuple[Centreline, float]:
    """A coil and the confidence in it. ``inlet`` is a side of the picture, or "auto"."""
    stabilised = sample.stabilised()
    finding = find_coil(stabilised, expected) if stabilised else Finding(fault=Fault.NO_COIL)
    if finding.fault or finding.line is None:
        raise Unplaced(_failure(finding, expected), _what_was_seen(sample, stabilised, finding))
    line, confidence = sample.from_binned(finding.line), finding.confidence
    if inlet != "auto":
        line = _with_inlet_as_told(notes, line, inlet, finding.inlet_seen)
    if confidence < SURE:
        first, last = as_points(line.boundaries[[0, -1]]).round(1).tolist()
        notes.warn(
            f"The ROIs are uncertain (registration confidence {confidence:.2f}): "
            f"{(finding.doubt or Doubt.ENDS).value}. Check them in the report, and if they are "
            f"wrong, correct `rois: {{inlet: {first}, outlet: {last}}}` and put it in "
            f"session.yaml. {_ANY_TUBE}"
        )
    _warn_of_crowding(notes, line)
    cue = "its ends and its repeating pattern" if finding.counted else "its ends alone"
    notes.check(
        "Registration",
        confidence >= SURE,
        f"{line.sets} sets of {line.set_lengths.mean():.1f} px, found from the coil's history, "
        f"{cue}, with confidence {confidence:.2f}.",
    )
    return line, confidence


def turned_round(line: Centreline) -> Centreline:
    """The same straight sets, numbered from the other end."""
    marks = None
    if line.marks:
        (start, end), (low, high) = line.marks
        marks = Marks((1 - end, 1 - start), (-high, -low))
    return between(line.boundaries[::-1], line.half_widths[::-1], line, marks=marks)


def _warn_of_crowding(notes: Notes, line: Centreline) -> None:
    if line.marks is None:
        return
    (start, end), (low, high) = line.marks
    pitch = float(line.set_lengths.mean())
    clear_px = (1 - end + start) * pitch
    if low < -0.15 and high > 0.15 and clear_px < _MIN_CLEAR_PX:
        notes.warn(
            f"A set is only {pitch:.1f} px long, and its mark leaves {clear_px:.1f} px of the "
            "centreline clear, so surface temperatures may be out by 0.1 to 0.2 K. "
            "Film from nearer."
        )


def _with_inlet_as_told(notes: Notes, line: Centreline, side: str, inlet_seen: bool) -> Centreline:
    heading = line.boundaries[-1] - line.boundaries[0]
    agreement = (heading / _TOWARDS_OUTLET[side]).real / abs(heading)
    if abs(agreement) < 0.1:
        lies, choices = (
            ("upright", "top or bottom")
            if side in ("left", "right")
            else ("level", "left or right")
        )
        raise Unplaced(
            f"registration.inlet is {side}, but the coil is {lies} in the picture. Write {choices}."
        )
    if agreement > 0:
        return line
    if inlet_seen:
        notes.warn(
            f"The sets are numbered from the {side}, as registration.inlet says, but the "
            "temperatures suggest that the inlet is at the other end."
        )
    return turned_round(line)


def _what_was_seen(
    sample: Sample, stabilised: Stabilised | None, finding: Finding
) -> tuple[Pixels, Pixels, Array | None]:
    """For a picture of the failure, in the pose that ends given by hand refer to."""
    shown, guess = len(sample.indices) - 1, None
    change = np.zeros(sample.frames.shape[1:], np.float32)
    if stabilised:
        still = stabilised.in_first_pose()
        shown = int(still[len(still) * 3 // 4])
        binned = change_map(stabilised.in_pose_of(shown))
        change = binned.repeat(sample.binning, axis=0).repeat(sample.binning, axis=1)
        if finding.line:
            moved = stabilised.offsets_from(shown)[finding.line.frame_index] * sample.binning
            guess = as_points(sample.from_binned(finding.line).boundaries) - moved
    return sample.frames[shown], change, guess


def _failure(finding: Finding, expected: Expected) -> str:
    """The cause and the mend."""
    sets, sets_from = expected.sets, expected.source
    found = finding.line.sets if finding.line else None
    causes = {
        Fault.OTHER_COUNT: f"the coil in the picture has {found} sets, but {sets_from} has {sets}. "
        "Correct that, or give",
        Fault.OTHER_SHAPE: f"what is in the picture does not have the proportions of {sets_from}, "
        f"with its {sets} sets. Correct that, or give",
        Fault.UNCOUNTED: "what may be a coil has no sets that can be counted. Add their number, "
        "as in `registration: {sets: 14}`, or give",
        Fault.OUT_OF_VIEW: "no whole coil was found in the frames. If one is partly out of view, "
        "use the `surface` pipeline with the sets in view in registration.sets, and give",
        Fault.UNCLEAR: "the sets of what may be a coil could not be placed. Give",
        Fault.NO_COIL: "no coil was found in the frames. If one is there, give",
    }
    return (
        f"rois: {causes[finding.fault or Fault.NO_COIL]} the coil's two ends in pixels, as in "
        f"`rois: {{inlet: [x, y], outlet: [x, y]}}`. {_ANY_TUBE}"
    )

"""True lengths in a picture, from marks at known places or from distances along the tube.

Places are x + iy: in pixels in the picture, and in millimetres in the plane of the tube. Only the
centreline is mapped into that plane, so no frame is ever warped.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Indices
from irpipe._common.notes import Notes
from irpipe.imaging.centreline import Places, arc_lengths, as_places, as_points

# From this many marks, the perspective is fitted, and from this many the lens's distortion too.
PERSPECTIVE_MARKS, LENS_MARKS = 4, 6
# Marks whose spread across their line is under this share of that along it are on one line.
_THIN = 0.02
# How well a mark is clicked, and how far a wide lens moves a corner of the picture, as a share of
# its distance from the middle. Both are standard deviations.
_CLICK_PX, _USUAL_DISTORTION = 0.5, 0.2
# A mark this far from its fitted place is poor: in pixels, or as a share of the marks' span if
# that is more. At twice as far, it contradicts the others.
_POOR_PX, _POOR_SHARE = 2.0, 0.0075
# A path whose ends are each 2 px out, on a picture of 320 px, is about half as far out as this.
_SAME_LENGTH = 0.03


@dataclass(frozen=True, eq=False)
class Plane:
    """The plane of the tube, as the camera sees it.

    A pixel at p is first moved to ``centre + (p - centre) (1 + distortion r^2)``, where r is its
    distance from the middle of the picture over that of a corner. The homography ``to_plane``
    then takes it to millimetres. The marks are on its positive side of the horizon.
    """

    to_plane: Array
    centre: complex
    distortion: float
    # How far each mark lies from where the fit puts it, in pixels.
    misses_px: Array

    @property
    def marks(self) -> int:
        return len(self.misses_px)

    @property
    def error_px(self) -> float:
        """The marks' RMS miss. NaN if there are so few that any marks would fit."""
        spare = self.marks > PERSPECTIVE_MARKS
        return float(np.sqrt(np.mean(self.misses_px**2))) if spare else np.nan

    def millimetres(self, places: Places) -> Places:
        """Where pixels lie in the plane. NaN beyond its horizon."""
        return _projected(self.to_plane, _undistorted(places, self.centre, self.distortion))

    def area_mm2(self, pixels: Places) -> float:
        """The area that these pixels cover in the plane."""
        along, down = (
            self.millimetres(pixels + half) - self.millimetres(pixels - half)
            for half in (0.5, 0.5j)
        )
        return float(np.abs((along.conj() * down).imag).sum())


def fit_plane(marks: ArrayLike, shape: Sequence[int]) -> Plane:
    """The view of a plane that best fits some marks, by least squares in the picture.

    Parameters
    ----------
    marks
        (mark, 4): x and y in pixels, then x and y in mm. Two give a scale, three a slant as seen
        from far away, four the perspective, and six or more one term of radial distortion too.
    shape
        The picture's rows and columns. The lens's axis is taken to pass through its middle.

    Raises
    ------
    ValueError
        If the marks lie on one line or contradict each other.

    Examples
    --------
    >>> plane = fit_plane([[10, 10, 0, 0], [110, 10, 500, 0]], (240, 320))
    >>> round(plane.area_mm2(np.array([50 + 50j])), 6)
    25.0
    """
    pixels, true = as_places(np.reshape(marks, (-1, 2, 2))).T
    _check_layout(pixels, true)
    centre = complex(shape[1] - 1, shape[0] - 1) / 2
    plane = _fitted(pixels, true, centre)
    if plane.misses_px.max() <= 2 * _poor_px(pixels):
        return plane
    cause = "Check that each has its own place in millimetres, and that all lie in one plane."
    if len(pixels) > PERSPECTIVE_MARKS + 1:
        others = (np.arange(len(pixels)) != mark for mark in range(len(pixels)))
        left_px = [_fitted(pixels[rest], true[rest], centre).misses_px.max() for rest in others]
        if np.sum(np.array(left_px) <= _poor_px(pixels)) == 1:
            cause = f"The rest agree without mark {np.argmin(left_px) + 1}, so check that one."
    raise ValueError(f"the marks contradict each other: no view of a plane fits them all. {cause}")


def _check_layout(pixels: Places, true: Places) -> None:
    for one, other in combinations(range(len(pixels)), 2):
        if abs(pixels[one] - pixels[other]) < 1 or true[one] == true[other]:
            where = "in millimetres" if true[one] == true[other] else "in the picture"
            raise ValueError(
                f"marks {one + 1} and {other + 1} contradict each other, since they are at the "
                f"same place {where}. Correct or remove one of them."
            )
    if len(pixels) > 2 and (_on_a_line(pixels) or _on_a_line(true)):
        raise ValueError(
            "the marks lie on one line, which says nothing of lengths across it. Give four marks "
            "around the tube, or give the distances along the tube in rois.path."
        )
    if len(pixels) > 3 and any(_on_a_line(np.delete(true, mark)) for mark in range(len(true))):
        raise ValueError(
            "all but one of the marks lie on one line, which does not fix the perspective. Give "
            "at least four marks of which no three are in line."
        )


def _on_a_line(places: Places) -> bool:
    along, across = np.linalg.svd(as_points(places - places.mean()), compute_uv=False)
    return bool(across < _THIN * along)


def _poor_px(pixels: Places) -> float:
    return max(_POOR_PX, _POOR_SHARE * float(np.abs(pixels - pixels[:, None]).max()))


def _fitted(pixels: Places, true: Places, centre: complex) -> Plane:
    from scipy.optimize import least_squares

    count = len(pixels)
    if count == 2:
        # A third mark at a right angle, which makes the scale the same both ways.
        pixels, true = (np.append(at, at[0] + 1j * (at[1] - at[0])) for at in (pixels, true))
    # About the marks' middle and in units of their spread, so that the unknowns are of one size.
    middle, size = true.mean(), true.std()
    to_unit = np.array([[1, 0, -middle.real], [0, 1, -middle.imag], [0, 0, size]]) / size
    unit = (true - middle) / size
    design = np.column_stack([as_points(unit), np.ones(len(unit))])
    found = np.append(np.linalg.lstsq(design, as_points(pixels))[0].T, [0.0, 0.0, 0.0])

    def misses(unknowns: Array) -> Places:
        x, y, depth = np.append(unknowns[:8], 1).reshape(3, 3) @ design.T
        return (x + 1j * y) / depth - _undistorted(pixels, centre, unknowns[8])

    def residuals(unknowns: Array) -> Array:
        # Marks that cannot tell the distortion leave it near zero.
        held = unknowns[8] * _CLICK_PX / (_USUAL_DISTORTION if count >= LENS_MARKS else 1e-6)
        return np.append(as_points(misses(unknowns)), held)

    if count >= PERSPECTIVE_MARKS:
        found = least_squares(residuals, found, x_scale="jac").x
    to_picture = np.append(found[:8], 1).reshape(3, 3) @ to_unit
    # No camera sees marks on both sides of the horizon, which is what two swapped corners need.
    is_seen = np.isfinite(_projected(to_picture, true)).all()
    misses_px = np.abs(misses(found))[:count] if is_seen else np.full(count, np.inf)
    return Plane(np.linalg.pinv(to_picture), centre, float(found[8]), misses_px)


def _undistorted(places: Places, centre: complex, distortion: float) -> Places:
    return centre + (places - centre) * (1 + distortion * np.abs((places - centre) / centre) ** 2)


def _projected(homography: Array, places: Places) -> Places:
    x, y, depth = (row[0] * places.real + row[1] * places.imag + row[2] for row in homography)
    return (x + 1j * y) * (1 / np.where(depth > 0, depth, np.nan))


def check_marks(plane: Plane, marks: ArrayLike, notes: Notes) -> None:
    """Says what the marks gave, and how well they fit."""
    count, worst = plane.marks, int(plane.misses_px.argmax())
    gave = {2: "the scale", 3: "the scale and the slant"}.get(count, "the scale and perspective")
    if count >= LENS_MARKS:
        gave += f", and a radial distortion of {100 * plane.distortion:.1f} % at the corners"
    detail = f"{count} marks give {gave}."
    if count == 3:
        notes.assume(
            "The camera is far from the tube, since three marks cannot show the perspective.",
            "scale.points",
        )
    elif PERSPECTIVE_MARKS <= count < LENS_MARKS:
        notes.assume("The lens has no distortion.", "scale.points")
    if np.isnan(plane.error_px):
        notes.check("Scale", None, f"{detail} So few always fit. Five or more test each other.")
        return
    detail += (
        f" They fit to {plane.error_px:.2f} px RMS, and mark {worst + 1} is the farthest out, by "
        f"{plane.misses_px[worst]:.1f} px."
    )
    fits = plane.misses_px[worst] <= _poor_px(as_places(np.asarray(marks)[:, :2]))
    notes.check("Scale", fits, detail)
    if not fits:
        notes.warn(
            f"The marks of scale.points fit poorly, so lengths are in doubt. {detail} Check their "
            "places, and that all of them lie in the plane of the tube."
        )


@dataclass(frozen=True, eq=False)
class Ruler:
    """Measures along a curve that passes ``points`` in order.

    The ``distances_mm`` that are not NaN hold at those points. The plane, or else the picture,
    shares out the length between them, and carries on past the last.
    """

    plane: Plane | None
    points: Places
    distances_mm: Array

    def __call__(self, curve: Places) -> Array:
        """The distance to each point of the curve from its first, mm. Raises ValueError."""
        along = arc_lengths(self.plane.millimetres(curve) if self.plane else curve)
        if np.isnan(along[-1]):
            raise ValueError(
                "the tube lies beyond the horizon of the plane that scale.points describes. "
                "Check the marks, and put them around the tube."
            )
        given = np.isfinite(self.distances_mm)
        if given.sum() < 2:
            return along
        known, true = along[_passing(curve, self.points)[given]], self.distances_mm[given]
        if (np.diff(known) <= 0).any():
            raise ValueError(
                "two points of rois.path with different distances lie at the same place on the "
                "tube. Remove one of them."
            )
        rate = 1.0 if self.plane else (true[-1] - true[-2]) / (known[-1] - known[-2])
        return np.interp(along, known, true) - true[0] + rate * np.maximum(along - known[-1], 0)


def _passing(curve: Places, points: Places) -> Indices:
    """The index at which the curve passes each point: the nearest ones that are in order."""
    totals = [np.abs(curve - points[0])]
    for point in points[1:]:
        totals.append(np.minimum.accumulate(totals[-1]) + np.abs(curve - point))
    indices = [len(curve) - 1]
    for total in totals[-2:0:-1]:
        indices.append(int(total[: indices[-1] + 1].argmin()))
    return np.array([0, *indices[::-1]])


def check_length(stated_mm: float, measured_mm: float, notes: Notes) -> None:
    """Holds the exchanger's stated length against the one that was measured in the picture."""
    off = measured_mm / stated_mm - 1
    detail = (
        f"By the marks or distances, the tube is {measured_mm:,.0f} mm long. That differs by "
        f"{100 * abs(off):.1f} % from the {stated_mm:,.0f} mm that is given for the exchanger."
    )
    notes.check("Length", abs(off) <= _SAME_LENGTH, detail)
    if abs(off) > _SAME_LENGTH:
        notes.warn(
            f"{detail} The given length was used. Check it, the marks or distances, and that the "
            "path runs from one end of that length to the other."
        )

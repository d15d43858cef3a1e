"""Marks and distances, against a pinhole camera that is worked out here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from irpipe._common.notes import Notes
from irpipe.imaging.scale import Ruler, check_marks, fit_plane

SHAPE = 240, 320
GRID = np.add.outer([-300, 0, 300], [-200j, 0, 200j]).ravel()
CORNERS = GRID[[0, 2, 6, 8]]
ELSEWHERE = np.array([-250 + 150j, 40 - 90j, 280 + 10j])


def seen(places, degrees=35, distance_mm=1000, barrel=0.0):
    """Pixels of a plane that is turned about its upright axis. Square on, a pixel is 3 mm."""
    turn = np.radians(degrees)
    at = (places.real * np.cos(turn) + 1j * places.imag) / 3
    at = at / (1 + places.real * np.sin(turn) / distance_mm)
    return 159.5 + 119.5j + at * (1 - barrel * np.abs(at / 200) ** 2)


def marks(places, pixels):
    return np.column_stack([pixels.real, pixels.imag, places.real, places.imag])


@pytest.mark.parametrize(
    ("places", "view", "within_mm"),
    [
        (CORNERS[[0, 3]], {"degrees": 0}, 1e-6),
        (CORNERS[:3], {"distance_mm": np.inf}, 1e-6),
        (CORNERS, {}, 1e-3),
        # One term in the inverse only approximates the lens's own, which moves a mark by 12 mm.
        (GRID, {"barrel": 0.1}, 0.5),
    ],
)
def test_enough_marks_undo_each_kind_of_view(places, view, within_mm):
    plane = fit_plane(marks(places, seen(places, **view)), SHAPE)
    assert_allclose(plane.millimetres(seen(ELSEWHERE, **view)), ELSEWHERE, atol=within_mm)


def test_y_may_count_upwards_and_from_far_away():
    plane = fit_plane(marks(CORNERS.conj() + 5000j - 9000, seen(CORNERS)), SHAPE)
    assert_allclose(plane.millimetres(seen(ELSEWHERE)), ELSEWHERE.conj() + 5000j - 9000, atol=1e-3)


@pytest.mark.parametrize(
    ("places", "pixels", "words"),
    [
        (GRID[:3], seen(GRID[:3]), "lie on one line"),
        (GRID[[0, 1, 2, 7]], seen(GRID[[0, 1, 2, 7]]), "all but one"),
        (CORNERS[:2], seen(CORNERS[[0, 0]]), "same place in the picture"),
        (CORNERS[[0, 1, 2, 2]], seen(CORNERS), "same place in millimetres"),
        (CORNERS[[1, 0, 2, 3]], seen(CORNERS), "contradict"),
        (GRID[[0, 1, 2, 3, 4, 5, 7, 6, 8]], seen(GRID), "contradict"),
        (GRID + 60 * (np.arange(9) == 3), seen(GRID), "without mark 4"),
    ],
)
def test_marks_that_give_no_view_are_refused(places, pixels, words):
    with pytest.raises(ValueError, match=words):
        fit_plane(marks(places, pixels), SHAPE)


@pytest.mark.parametrize(("count", "off_px", "passed"), [(4, 0, None), (9, 0, True), (9, 4, False)])
def test_the_check_passes_only_on_spare_marks_that_fit(count, off_px, passed):
    places, notes = CORNERS if count == 4 else GRID, Notes()
    given = marks(places, seen(places) + off_px * (places == 0))
    check_marks(fit_plane(given, SHAPE), given, notes)
    assert [check.passed for check in notes.checks] == [passed]
    assert bool(notes.warnings) == (passed is False)


def test_a_distance_keeps_to_its_own_leg_though_the_other_is_nearer():
    out, back = np.arange(101.0), np.arange(100.0, -1, -1) + 4j
    points = np.array([0, 50 + 3j, 100 + 2j, 4j])
    ruler = Ruler(None, points, np.array([0, 200, np.nan, 1000]))
    assert_allclose(ruler(np.append(out, back))[[25, 50, -1]], [100, 200, 1000])

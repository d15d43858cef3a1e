"""What looks covered, on profiles whose steps are known."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from irpipe._common.notes import Notes
from irpipe.imaging.centreline import along_curve
from irpipe.imaging.stretches import bridged, warn_if_covered

LINE = along_curve(np.array([50j, 400 + 50j]), 10, 8, 3, 3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("parts", "driven", "found"),
    [
        ([(100, 140, 1)], False, [(100, 140)]),
        ([(100, 140, 1), (200, 330, 6)], True, [(100, 140), (200, 330)]),
        ([(0, 60, 5), (330, 400, 5)], False, [(0, 60), (330, 400)]),
        ([(100, 140, 70)], False, [(100, 140)]),
        # A path that overruns its tube, a mark, a void, and a heated tube whose h doubles.
        ([(0, 8, 0), (392, 400, 0)], False, []),
        ([(100, 104, 0)], False, []),
        ([(100, 140, 24)], False, []),
        ([(100, 240, 15)], True, []),
    ],
)
def test_what_looks_covered_is_named_from_end_to_end(parts, driven, found, sign):
    level_K, notes = np.full(400, 30.0), Notes()
    for first, stop, own_K in parts:
        level_K[first:stop] = own_K
    warn_if_covered(sign * gaussian_filter1d(level_K, 0.8), LINE, 6.5, notes, driven=driven)
    named = [list(map(int, re.findall(r" x (\d+)", sentence))) for sentence in notes.warnings]
    assert len(named) == len(found)
    assert_allclose(named, found, atol=2)


def test_a_straight_profile_is_bridged_exactly_even_at_its_ends():
    along_px = np.arange(200.0)
    gaps = (along_px < 30) | (np.abs(along_px - 100) < 20) | (along_px > 150)
    true_C = 60 - 0.02 * along_px[None]
    assert_allclose(bridged(np.where(gaps, 20, true_C), gaps, along_px), true_C)

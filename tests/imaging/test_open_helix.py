"""A helix with gaps between its turns, drawn from its equation, is read on its tube only."""

import numpy as np
import pytest
from in_memory import through_camera
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.spatial import KDTree

SETS, PITCH_PX, RADIUS_PX, ROOM_C = 8, 24.0, 36.0, 20.0
INLET = 24 + 70j
ENDS = {"inlet": [INLET.real, INLET.imag], "outlet": [INLET.real + SETS * PITCH_PX, INLET.imag]}


def helix(inlet_C, outlet_C, rod_C, width_px=9.0, phase=0.5, tubes=1):
    """A picture. The tube crosses in front of the axis at that share of each set."""
    y, x = np.indices((140, 240))
    pixels = np.column_stack([x.ravel(), y.ravel()])
    picture = np.full(x.shape, ROOM_C)
    along = np.tile(np.linspace(0, SETS, 3000), tubes)
    angle = 2 * np.pi * (along - (phase + np.arange(tubes).repeat(3000)) / tubes)
    places = INLET + PITCH_PX * along + 1j * RADIUS_PX * np.sin(angle)
    for in_front in (False, True):
        if in_front and rod_C is not None:
            picture[np.abs(y - INLET.imag) < RADIUS_PX - width_px / 2] = rod_C
        half = (np.cos(angle) > 0) == in_front
        tree = KDTree(np.column_stack([places.real, places.imag])[half])
        distance, nearest = (part.reshape(x.shape) for part in tree.query(pixels))
        tube_C = np.interp(along[half][nearest], [0, SETS], [inlet_C, outlet_C])
        picture += np.clip(width_px / 2 + 0.5 - distance, 0, 1) * (tube_C - picture)
    return ndimage.gaussian_filter(picture, 0.7)


def read(pictures, width_px=9.0, tubes=1, described=True):
    """The results, for a session that gives the coil's dimensions, at 1 mm a pixel, or not."""
    frames = np.float32(pictures + np.random.default_rng(0).normal(0, 0.04, np.shape(pictures)))
    coil = {"sets": SETS, "tubes_per_set": tubes, "coil_diameter_mm": 2 * RADIUS_PX}
    coil |= {"set_length_mm": PITCH_PX, "tube_height_mm": width_px, "tube_width_mm": width_px}
    given = {"exchanger": coil} if described else {"registration": {"sets": SETS}}
    return through_camera(frames, 5.0 * np.arange(len(frames)), follow=True, rois=ENDS, **given)


def set_means_C(inlet_C, outlet_C):
    return np.interp(np.arange(SETS) + 0.5, [0, SETS], [inlet_C, outlet_C])


@pytest.mark.parametrize(
    "inlet_C, outlet_C, rod_C, drawn, described",
    [
        pytest.param(60, 50, 22, {}, True, id="a cool rod"),
        pytest.param(60, 50, 22, {}, False, id="no dimensions"),
        pytest.param(60, 50, 22, {"phase": 0.2}, True, id="turns off the sets' middles"),
        pytest.param(60, 50, 22, {"phase": 0.0}, True, id="turns on the sets' boundaries"),
        pytest.param(60, 50, 22, {"width_px": 18}, True, id="narrow gaps"),
        pytest.param(60, 56, 52, {}, True, id="a rod nearly as warm"),
        pytest.param(2, 9, 19, {}, True, id="a cold tube"),
        pytest.param(18, 22, 45, {}, True, id="a tube as warm as the room, on a hot rod"),
        pytest.param(30, 38, 60, {}, True, id="a hotter rod"),
        pytest.param(8, 14, 40, {}, False, id="a cold tube on a hot rod"),
        pytest.param(60, 50, None, {"width_px": 7}, True, id="the far side seen through the gaps"),
        pytest.param(60, 50, 22, {"width_px": 7, "tubes": 2}, True, id="two tubes"),
    ],
)
def test_each_set_reads_its_tube(inlet_C, outlet_C, rod_C, drawn, described):
    sizes = {key: value for key, value in drawn.items() if key != "phase"}
    results = read([helix(inlet_C, outlet_C, rod_C, **drawn)], described=described, **sizes)
    # With the gaps averaged in, it would be out by from 3 to 20 K.
    assert_allclose(results["surface_C"][0], set_means_C(inlet_C, outlet_C), atol=0.15)
    assert results["flaws_found"] == 0
    assert not results.warnings


def test_a_helix_that_warms_from_the_rooms_temperature_is_read_throughout():
    shares = 1 - np.exp(-np.arange(12) / 4)[:, None]
    results = read(ROOM_C + shares[..., None] * (helix(60, 50, 22) - ROOM_C))
    assert not results["frame_quality"].any()
    assert_allclose(results["surface_C"], 20 + shares * (set_means_C(60, 50) - 20), atol=0.15)


@pytest.mark.parametrize(
    "rod_C, width_px, said", [(22, 3.0, "Film from nearer"), (55, 9.0, "may therefore include")]
)
def test_a_tube_that_is_too_thin_or_too_like_its_rod_is_warned_of(rod_C, width_px, said):
    results = read([helix(55, 55, rod_C, width_px)], width_px)
    assert said in " ".join(results.warnings)

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from irpipe.imaging.radiometry import Optics, Resetting, counts_to_temperature, radiance, view

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SC660 = Optics(emissivity=0.96, planck_b_K=1501)
VENDOR_SETTINGS = {
    "baseline_C": {},
    "emissivity_090_C": {"emissivity": 0.9},
    "surroundings_40_C": {"reflected_C": 40, "air_C": 40, "window_C": 40},
    "window_070_C": {"window_transmission": 0.7},
}


@pytest.mark.parametrize("column", VENDOR_SETTINGS)
def test_raw_counts_give_the_vendors_temperatures(samples, column):
    table = pd.read_csv(samples / "vendor_radiometry.csv")
    optics = replace(SC660, **VENDOR_SETTINGS[column])
    ours = counts_to_temperature(table.raw_counts.to_numpy(), optics, 21106.77, 0.012545258, -7340)
    # The vendor's figures are rounded to 0.1 K.
    assert_allclose(ours, table[column], atol=0.051)


@pytest.mark.parametrize("column", VENDOR_SETTINGS)
def test_an_export_is_reset_to_the_vendors_other_settings(samples, column):
    table = pd.read_csv(samples / "vendor_radiometry.csv")
    reset = Resetting.between(SC660, replace(SC660, **VENDOR_SETTINGS[column]))
    # Both columns are rounded to 0.1 K, and the first one's rounding is magnified.
    tolerance = 0.05 * (1 + reset.slope)
    assert_allclose(reset(table.baseline_C.to_numpy("f4")), table[column], atol=tolerance)


def test_a_room_at_one_temperature_looks_like_a_black_body():
    room = Optics(0.3, 35, 40, 80, 35, 35, 0.6)
    gain, stray = view(room)
    assert gain * radiance(35, room) + stray == pytest.approx(radiance(35, room))


SETTINGS = st.builds(
    Optics,
    emissivity=st.floats(0.7, 1),
    reflected_C=st.floats(0, 30),
    distance_m=st.floats(0, 20),
    humidity_percent=st.floats(0, 100),
    air_C=st.floats(0, 30),
    window_C=st.floats(0, 30),
    window_transmission=st.floats(0.8, 1),
)


@given(SETTINGS, SETTINGS)
def test_resetting_an_export_equals_converting_its_counts_anew(exported, true):
    counts = np.linspace(16_000, 40_000, 50)
    before, after = (
        counts_to_temperature(counts, o, 16125.8, 0.0109, -5588) for o in (exported, true)
    )
    reset = pickle.loads(pickle.dumps(Resetting.between(exported, true)))
    pixels = before.astype(np.float32)
    assert reset(pixels).dtype == np.float32
    # float32 against float64.
    assert_allclose(reset(pixels), after, atol=5e-4)
    assert (pixels == before.astype(np.float32)).all()


def test_a_pixel_colder_than_its_own_reflection_is_empty():
    copper = Resetting.between(Optics(emissivity=1), Optics(emissivity=0.065))
    # All that is seen is then reflection: L(T) = 0.935 L(20 C).
    limit = 1420.1 / np.log((np.exp(1420.1 / 293.15) - 1) / 0.935 + 1) - 273.15
    assert copper.coldest_C() == pytest.approx(limit)
    corrected = copper(np.float32([limit - 0.01, limit + 0.01, 20]))
    assert np.isnan(corrected).tolist() == [True, False, False]


@pytest.mark.parametrize("true", [Optics(emissivity=0.8), Optics(emissivity=1)])
def test_what_is_not_a_temperature_stays_empty(true):
    pixels = np.float32([np.nan, -273.15, -300, -9999, np.inf, -np.inf])
    assert np.isnan(Resetting.between(Optics(), true)(pixels)).all()

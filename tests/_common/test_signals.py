"""Medians and noise, against scipy and against noise of a known size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import median_filter

from irpipe._common.signals import row_noise, running_median


@pytest.mark.parametrize("width", [3, 5, 9])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(
    ("mode", "scipys"), [("edge", "nearest"), ("reflect", "mirror"), ("symmetric", "reflect")]
)
def test_a_running_median_is_scipys(width, axis, mode, scipys):
    values = np.random.default_rng(0).normal(size=(12, 15))
    size = (width, 1) if axis == 0 else (1, width)
    expected = median_filter(values, size, mode=scipys)
    assert_array_equal(running_median(values, width, axis=axis, mode=mode), expected)


@pytest.mark.parametrize("order", [1, 3])
def test_noise_is_measured_through_a_step_and_a_gap(order):
    values = np.random.default_rng(0).normal(0, 0.2, 20_000) + 50 * (np.arange(20_000) > 9000)
    values[100:200] = np.nan
    # About three standard errors of a median of so many.
    assert_allclose(row_noise(values, order), 0.2, rtol=0.04)
    assert np.isnan(row_noise(values[:10], order, fewest=12))

"""Reading a log between its rows, against scipy."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from irpipe.thermal.series import Steps


@pytest.mark.parametrize("rows", [2, 3, 4, 50])
@pytest.mark.parametrize("columns", [(), (30,)])
def test_steps_lie_on_scipys_monotone_cubic(rows, columns):
    random = np.random.default_rng(rows)
    times = np.cumsum(random.uniform(0.5, 5, rows))
    # Rounded, so that some stretches are level.
    values = random.normal(0, 2, (rows, *columns)).round()
    steps = Steps.between(times, 0.2, 16)
    # Only rounding parts them.
    expected = PchipInterpolator(times, values)(steps.times)
    np.testing.assert_allclose(steps.read(values), expected, rtol=0, atol=1e-12)

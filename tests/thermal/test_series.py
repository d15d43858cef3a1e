"""Reading a log between its rows."""

import numpy as np
from numpy.testing import assert_allclose

from irpipe.thermal.series import Steps

TIMES = np.array([0.0, 1, 4, 5, 9, 10])
STEPS = Steps.between(TIMES, 0.2, 16)


def test_a_straight_line_is_read_exactly_and_a_step_is_not_overshot():
    line, step = STEPS.read(np.column_stack([3 - 2 * TIMES, TIMES > 4.5])).T
    # Only rounding parts them.
    assert_allclose(line, 3 - 2 * STEPS.times, atol=1e-12)
    # Between two level stretches the cubic is the smooth step, 3 x^2 - 2 x^3.
    x = np.clip(STEPS.times - 4, 0, 1)
    assert_allclose(step, 3 * x**2 - 2 * x**3, atol=1e-12)


def test_an_unknown_row_leaves_a_gap_as_far_as_its_neighbours():
    read = STEPS.read(np.where(TIMES == 4, np.nan, TIMES))
    assert_allclose(read, np.where((STEPS.times > 1) & (STEPS.times < 5), np.nan, STEPS.times))

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from irpipe.thermal.regression import fit_line, outliers


@pytest.mark.parametrize("points", [3, 6, 40])
def test_the_line_and_its_intervals_match_scipy(points):
    random = np.random.default_rng(points)
    x = random.uniform(5, 14, points)
    y = 30 - 1.5 * x + random.normal(0, 2, points)
    ours, theirs = fit_line(x, y), stats.linregress(x, y)
    t = stats.t.ppf(0.975, points - 2)
    assert_allclose(
        [ours.slope, ours.intercept, ours.r2, ours.slope_uncertainty, ours.intercept_uncertainty],
        [*theirs[:2], theirs.rvalue**2, t * theirs.stderr, t * theirs.intercept_stderr],
    )


@pytest.mark.parametrize("seed", range(5))
def test_outliers_are_those_that_refitting_without_each_point_finds(seed):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 10, 9), random.standard_t(1.5, 9)
    expected = []
    for left_out in range(9):
        xs, ys = np.delete(x, left_out), np.delete(y, left_out)
        line, covariance = np.polyfit(xs, ys, 1, cov=True)
        at = np.array([x[left_out], 1])
        variance = at @ covariance @ at + np.sum((ys - np.polyval(line, xs)) ** 2) / 6
        expected.append(abs(y[left_out] - at @ line) > stats.t.ppf(0.975, 6) * np.sqrt(variance))
    assert outliers(x, y).tolist() == expected


@pytest.mark.filterwarnings("error")
def test_what_the_points_cannot_determine_is_nan():
    assert np.isnan(fit_line([], []).slope)
    assert np.isnan(fit_line([2, 2, 2], [1, 2, 3]).slope_uncertainty)
    through_two = fit_line([0, 2], [1, 5])
    assert through_two.at(1) == 3
    assert np.isnan(through_two.slope_uncertainty)


@pytest.mark.filterwarnings("error")
def test_an_exact_line_or_a_lone_x_has_no_outliers():
    x = np.array([5.5, 7, 9, 10, 12, 14])
    assert not outliers(x, 0.1 * x + 0.3).any()
    assert not outliers([9, 9, 9, 14], [1.0, 1.1, 0.9, 50]).any()

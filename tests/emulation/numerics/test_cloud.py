"""The weighted cloud that stands for a standard normal, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from emulation._numerics import correlation_root, correlations_of, normal_cloud, slopes_by_variables, weighted_quantiles


@pytest.mark.parametrize(("main", "minor"), [(1, 0), (3, 0), (12, 0), (7, 48), (4, 144)])
def test_its_mean_and_covariance_are_exact(main, minor):
    points, weights = normal_cloud(main, minor, for_fields=minor > 0)
    assert weights.sum() == pytest.approx(1) and weights.min() > 0
    assert weights @ points == pytest.approx(0, abs=1e-12)
    assert (points.T * weights) @ points == pytest.approx(np.eye(main + minor), abs=1e-12)


@pytest.mark.parametrize(("main", "tolerance"), [(1, 0.002), (2, 0.03), (3, 0.12)])
@pytest.mark.parametrize("threshold", [0, 2, 3])
def test_it_integrates_a_hinge_in_any_direction(main, tolerance, threshold):
    points, weights = normal_cloud(main)
    directions = np.random.default_rng(0).normal(size=(main, 20))
    directions /= np.linalg.norm(directions, axis=0)
    expected = stats.norm.pdf(threshold) - threshold * stats.norm.sf(threshold)
    assert weights @ np.maximum(points @ directions - threshold, 0) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_the_excess_of_a_fields_maximum_is_right_to_thousandths_of_a_deviation(seed):
    rng = np.random.default_rng(seed)
    orders = np.arange(1, 30)[:, None]
    patterns = np.cos(np.pi * orders * np.linspace(0, 1, 40) + rng.uniform(0, 2 * np.pi, orders.shape)) / orders
    drawn = (rng.normal(size=(100_000, len(patterns))) @ patterns).max(axis=1)
    threshold = drawn.mean() + 3 * drawn.std()
    expected = np.maximum(drawn - threshold, 0).mean()

    points, weights = normal_cloud(5, 24, for_fields=True)
    excess = weights @ np.maximum((points @ patterns).max(axis=1) - threshold, 0)
    assert excess == pytest.approx(expected, abs=3e-3 * drawn.std())
    assert expected / 3 < excess < 3 * expected


def test_its_quantiles_leave_out_missing_values():
    points, weights = normal_cloud(1)
    values = np.vstack([points.T, np.where(points.T > 0, points.T, np.nan), np.nan * points.T])
    probabilities = np.array([0.025, 0.5, 0.975])
    whole, half, none = weighted_quantiles(values, weights, probabilities)
    assert whole == pytest.approx(stats.norm.ppf(probabilities), abs=1e-3)
    assert half == pytest.approx(stats.halfnorm.ppf(probabilities), abs=5e-3)
    assert np.isnan(none).all()


def test_slopes_by_variables_that_repeat_each_other_still_give_the_function():
    loadings = np.random.default_rng(1).normal(size=(5, 4, 2))  # four variables of rank two
    root = correlation_root(correlations_of(loadings @ loadings.swapaxes(1, 2)))
    by_normals = np.einsum("njk,j->nk", root, [1.0, -2.0, 0.5, 3.0])
    assert np.einsum("njk,nj->nk", root, slopes_by_variables(root, by_normals)) == pytest.approx(by_normals)

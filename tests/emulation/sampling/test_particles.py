"""The steps that the particle methods are built from."""

import numpy as np
import pytest
from scipy import stats

from emulation._sampling import importance_sample, tempering_power


def test_tempering_stops_at_the_wanted_effective_size():
    """With weights 1 and r, that size is (1 + r)^2 / (1 + r^2), which is 1.8 at r = 1/2."""
    log_weights = np.array([0, -1000, -np.inf])
    assert tempering_power(log_weights, 1.8) == pytest.approx(np.log(2) / 1000, rel=1e-6)
    assert tempering_power(log_weights, 1.8, most=1e-4) == 1e-4


def test_weights_too_uneven_for_any_power_still_get_one_above_zero():
    assert 0 < tempering_power(np.array([0, -1e30]), 1.8) < 1e-17


@pytest.mark.parametrize("seed", range(3))
def test_a_few_points_far_from_the_rest_get_their_own_part_of_the_mixture(seed):
    rng = np.random.default_rng(seed)
    crowd = [4.2, 0] + rng.normal(size=(2000, 2)) * [0.2, 1]
    few = [-5.2, 0] + rng.normal(size=(3, 2)) * [0.2, 1]
    z, log_weights = importance_sample([np.vstack([crowd, few])], 20_000, rng)
    assert np.exp(log_weights)[z[:, 0] < -5].sum() == pytest.approx(stats.norm.sf(5), rel=0.25)


def test_a_population_that_has_collapsed_to_one_point_still_gives_a_sample():
    z, log_weights = importance_sample([np.full((50, 1), 3.0)], 20_000, np.random.default_rng(0))
    assert np.exp(log_weights)[z[:, 0] > 3].sum() == pytest.approx(stats.norm.sf(3), rel=0.1)

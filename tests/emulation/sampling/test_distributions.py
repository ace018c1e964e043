"""The forms in which the inputs' distributions may be given."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_emulators import linear_chain

from emulation import EmulationError, exceedance, propagate_uncertainty, sobol_indices

COVARIANCE = [[1, 0.8], [0.8, 1]]
ROWS = np.random.default_rng(0).multivariate_normal([0, 0], COVARIANCE, 40_000)


@pytest.fixture(scope="module")
def linear():
    return linear_chain()


@pytest.mark.parametrize(
    "distributions",
    [
        {("a", "b"): stats.multivariate_normal([0, 0], COVARIANCE)},
        {"b, a": f"multivariate_normal([0, 0], {COVARIANCE})"},
        stats.multivariate_normal([0, 0], COVARIANCE),
        stats.multivariate_t([0, 0], COVARIANCE, df=1e4),
        pd.DataFrame(ROWS, columns=["a", "b"]).assign(note="spare"),
        {"a": ROWS[:, 0], "b": ROWS[:, 1]},
        {("a", "b"): ROWS},
    ],
    ids=range(7),
)
def test_dependent_inputs_in_every_form(linear, distributions):
    variance = 9 + 25 + 2 * 15 * 0.8
    assert propagate_uncertainty(linear, distributions).from_inputs.item() == pytest.approx(variance, rel=0.06)
    assert exceedance(linear, {"y": 2 * variance**0.5}, distributions).probability.item() == pytest.approx(
        0.02275, rel=0.08
    )
    with pytest.raises(EmulationError, match="dependent, and Sobol"):
        sobol_indices(linear, distributions)


@pytest.mark.parametrize(
    ("distributions", "message"),
    [
        ({"a": stats.multivariate_normal([0, 0])}, "name its inputs together"),
        ({("a", "b"): stats.multivariate_normal([0, 0, 0])}, "2 dimensions"),
        ({"a": [0, 1, 2], "b": [0, 1, 2, 3]}, "as many values"),
        ({"a": [0, 1, np.nan], "b": [0, 1, 2]}, 'sample of "a"'),
        ({("a", "b"): ROWS, "a": 1}, "two distributions"),
        ({"a": "nrom(0, 1)"}, 'Did you mean "norm"'),
        ({"a": "norm(__import__('os'))"}, "Cannot read"),
        (pd.DataFrame({"c": [1]}), "none of the inputs"),
        (3, "2 dimensions"),
    ],
)
def test_a_wrong_distribution_is_named(linear, distributions, message):
    with pytest.raises(EmulationError, match=message):
        propagate_uncertainty(linear, distributions)

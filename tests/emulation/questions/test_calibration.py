"""Posteriors and history matching."""

import numpy as np
import pytest
from scipy import stats
from small_emulators import exact, linear_chain, rough

from emulation import EmulationWarning, Encoding, LinkedGaSP, Node, history_match, infer
from emulation._questions._calibration import _inference


@pytest.fixture(scope="module")
def linear():
    return linear_chain()


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_a_linear_chain_has_the_exact_posterior(linear, correlation):
    prior, H, noise = np.array([[1, correlation], [correlation, 1]]), np.array([[1, 2], [3, 5]]), np.diag([0.09, 0.25])
    covariance = np.linalg.inv(np.linalg.inv(prior) + H.T @ np.linalg.inv(noise) @ H)
    mean = covariance @ H.T @ np.linalg.inv(noise) @ [1, 2.5]
    distributions = {("a", "b"): stats.multivariate_normal([0, 0], prior)}
    found = infer(
        linear, {"w": 1, "y": 2.5}, error={"w": 0.3, "y": 0.3}, discrepancy={"y": 0.4}, distributions=distributions
    )
    draws = np.array([found.a.values.ravel(), found.b.values.ravel()])
    assert found.a.dims == ("chain", "draw") and (found.r_hat < 1.05).all() and (found.effective > 400).all()
    assert (abs(draws.mean(axis=1) - mean) < 3 * np.sqrt(covariance.diagonal() / found.effective.values)).all()
    assert np.cov(draws) == pytest.approx(covariance, rel=0.1)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_the_emulators_variance_is_in_the_likelihood_and_modes_have_their_weights(monkeypatch):
    monkeypatch.setattr(_inference, "_MOST_STEPS", 300)  # many short chains cost far less than a few long ones
    emulator, x = rough(7, 3)[0], np.linspace(0, 1, 4001)
    predicted = emulator.predict({"x": x})
    level = float(np.median(predicted.y))
    density = stats.norm.pdf(level, predicted.y, np.sqrt(predicted.y_variance + 0.05**2))
    draws = infer(emulator, {"y": level}, error={"y": 0.05}, draws=100, chains=384).x.values.ravel()
    assert stats.kstest(draws, lambda at: np.interp(at, x, np.cumsum(density) / density.sum())).statistic < 0.03


def test_an_error_is_normal_in_natural_units_on_a_log_scale():
    a = np.linspace(-4, 4, 12)
    logged = {"encodings": {"y": Encoding("log")}, "trend": "linear"}
    emulator = LinkedGaSP([Node.fit("f", {"a": a, "y": np.exp(a)}, ["a"], ["y"], **logged)], domain={"a": (-4, 4)})
    grid = np.linspace(-4, 4, 4001)
    expected = np.average(grid, weights=stats.norm.pdf(1, np.exp(grid), 1))
    assert infer(emulator, {"y": 1}, error={"y": 1}).a.mean() == pytest.approx(expected, abs=0.12)
    matched = history_match(emulator, {"y": 5}, error={"y": 2}, points={"a": grid})
    assert matched.implausibility.values == pytest.approx(np.abs(np.exp(grid) - 5) / 2, abs=1e-3)


def test_observations_that_nothing_fits_are_warned_of():
    emulator = LinkedGaSP([exact("y", lambda a: a, a=(0, 1))], domain={"a": (0, 1)})
    with pytest.warns(EmulationWarning, match="No inputs fit"):
        infer(emulator, {"y": 2}, error={"y": 0.1})


def test_an_earlier_wave_still_rules_out(linear):
    first = {"emulator": linear, "observed": {"w": 0.0}, "error": {"w": 1.0}}
    both = history_match(linear, {"y": 0.0}, error={"y": 1.0}, earlier=[first, linear])
    assert (both.plausible == (abs(both.a + 2 * both.b) <= 3) & (abs(3 * both.a + 5 * both.b) <= 3)).all()

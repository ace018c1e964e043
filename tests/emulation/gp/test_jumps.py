"""Inferring which runs lie on the same smooth piece of an output."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal, qmc

from emulation._gp import regimes_of
from emulation._gp._jumps._values import Values


def design(runs, inputs=2, seed=100):
    return qmc.LatinHypercube(inputs, rng=seed).random(runs)


def by_first_run(labels):
    """Number the labels in the order in which they first appear."""
    order = list(dict.fromkeys(labels.tolist()))
    return np.array([order.index(label) for label in labels.tolist()])


def wavy(a, b):
    return np.sin(4 * a) + 2 * b**2


# Each has the regime of a point, and a function for each regime.
JUMPS = {
    "far smaller than the trend": (lambda a, b: a + b**2 > 0.8, [wavy, lambda a, b: wavy(a, b) + 0.3]),
    "fading to nothing": (lambda a, b: a > 0.4 + 0.2 * b, [wavy, lambda a, b: wavy(a, b) + 1.5 * b]),
    "changing sign": (lambda a, b: a > 0.6 - 0.3 * b, [lambda a, b: b + a**2, lambda a, b: 1.4 - b]),
    "an island": (lambda a, b: np.hypot(a - 0.5, b - 0.5) < 0.3, [wavy, lambda a, b: a * b - 1]),
    "a constant side": (lambda a, b: a + b > 0.9, [lambda a, b: 0 * a, lambda a, b: 0.5 + a * b]),
    "three regimes": (
        lambda a, b: np.where(a < 0.35, 0, 1 + (b > 0.5)),
        [np.add, lambda a, b: 2 + np.cos(2 * a), lambda a, b: a * b - 2],
    ),
}

CONTINUOUS = {
    "smooth": wavy,
    "steep": lambda a, b: np.tanh(15 * (a - 0.4 - 0.2 * b)) + b / 3,
    "a kink": lambda a, b: np.maximum(a + b**2 - 0.8, 0),
    "a lone peak": lambda a, b: np.exp(-30 * ((a - 0.6) ** 2 + (b - 0.4) ** 2)),
    "rounded": lambda a, b: np.round(wavy(a, b), 1),
    "mere noise": lambda a, b: np.random.default_rng(100).standard_normal(len(a)),
}


def runs_of(name, x):
    regime, pieces = JUMPS[name]
    labels = regime(*x.T).astype(int)
    return np.choose(labels, [piece(*x.T) for piece in pieces]), by_first_run(labels)


@pytest.mark.parametrize("name", JUMPS)
def test_every_run_is_put_in_its_regime(name):
    x = design(50)
    y, expected = runs_of(name, x)
    np.testing.assert_array_equal(regimes_of(x, y), expected)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_function_has_one_regime(name):
    x = design(50)
    assert not regimes_of(x, CONTINUOUS[name](*x.T)).any()


def test_a_jump_is_found_through_noise_and_replicates():
    x = np.vstack([design(40), design(40)[:10]])
    y, expected = runs_of("a constant side", x)
    noisy = y + 0.03 * np.random.default_rng(100).standard_normal(len(y))
    np.testing.assert_array_equal(regimes_of(x, noisy), expected)


def test_units_copies_and_a_fixed_input_change_nothing():
    x = design(30)
    y, expected = runs_of("an island", x)
    rows = np.r_[0:30, 3, 3, 7]
    other = np.column_stack([1e6 + 1e3 * x[:, 0], np.full(30, 4.0), -1e-9 * x[:, 1]])
    np.testing.assert_array_equal(regimes_of(other[rows], 7 - 1e-8 * y[rows]), expected[rows])


def test_earlier_labels_are_only_a_start():
    x = design(40)
    y, expected = runs_of("a constant side", x)
    partly_wrong = np.where(np.arange(40) < 35, x[:, 0] > 0.5, np.nan)
    np.testing.assert_array_equal(regimes_of(x, y, partly_wrong), expected)
    assert not regimes_of(x, wavy(*x.T), partly_wrong).any()


@pytest.mark.parametrize(("x", "y"), [([0, 0.4, 1], [0, 0, 9]), (range(9), [2] * 9), ([1] * 9, range(9))])
def test_runs_that_are_too_few_or_alike_have_one_regime(x, y):
    assert not regimes_of(np.array(x, dtype=float)[:, None], np.array(y, dtype=float)).any()


def test_the_likelihood_of_a_group_is_that_of_quadrature():
    x = design(6, inputs=1)
    y = np.sin(5 * x[:, 0])
    theta = np.log([1.0, 1e-6])  # the peak of its prior
    d = np.sqrt(5) * np.abs(x - x.T)
    correlation = (1 + d + d**2 / 3) * np.exp(-d) + 1e-6 * np.eye(6)
    differences = np.eye(6)[1:] - np.eye(6)[0]
    covariance = differences @ correlation @ differences.T

    def density(log_sd):
        return multivariate_normal.pdf(differences @ y, cov=np.exp(2 * log_sd) * covariance)

    integral = quad(density, -3, 8, epsabs=0)[0]
    assert Values.at(x, y, theta).log_posterior == pytest.approx(np.log(integral / np.log(1e8) / 2), abs=1e-5)


def test_a_run_that_is_left_out_adds_its_density_to_the_likelihood():
    x = design(12)
    y = wavy(*x.T) / 3
    theta = np.log([1.5, 0.7, 1e-3])
    whole = Values.at(x, y, theta)
    rest = Values.at(x[1:], y[1:], theta)
    gain = whole.log_posterior - rest.log_posterior
    assert whole.leave_one_out().log_density(y)[0] == pytest.approx(gain, abs=1e-4)
    assert rest.predict(x[:1]).log_density(y[:1])[0] == pytest.approx(gain, abs=1e-4)
    rises = [Values.at(x, y, theta + step).log_posterior - whole.log_posterior for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(whole.gradient, np.array(rises) / 1e-6, atol=1e-4)

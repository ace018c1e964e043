"""What every observation model must do, against likelihoods from SciPy's dense multivariate normal."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import stats
from small_emulators import exact, rough

from emulation import Encoding, LinkedGaSP, Node
from emulation._questions._calibration._normal_errors import NormalErrors
from emulation._questions._calibration._observation_model import ObservationModel, Residuals
from emulation._questions._calibration._posterior import Posterior
from emulation._sampling import Distributions, linearise_scalar

X = np.linspace(0.03, 0.97, 9)


@dataclass(frozen=True)
class UnknownError:
    """A toy with a parameter: repeated measurements of "y", whose standard deviation is uniform from 0.2 to 2."""

    values: np.ndarray
    variables = ("y",)
    parameters = {"sd": stats.uniform(0.2, 1.8).ppf}

    def residuals(self, points, known):
        misfit = linearise_scalar(known, "y").as_column().times(np.ones(len(self.values)), -self.values)
        return Residuals(misfit, np.outer(points["sd"] ** 2, np.ones(len(self.values))))

    def log_likelihood(self, points, known):
        residuals = self.residuals(points, known)
        return stats.norm.logpdf(residuals.misfit.mean, scale=residuals.observation_variance**0.5).sum(axis=1)

    def implausibility(self, known):
        return np.abs(known["y"].moments.mean[:, None] - self.values).max(axis=1) / 2


@dataclass(frozen=True)
class Case:
    """A model, with what it should find at the points X. The arrays are in natural units, and (points, values)."""

    emulator: LinkedGaSP
    model: ObservationModel
    misfit: np.ndarray
    covariance: Callable[[int], np.ndarray]  # of the misfit at one point
    implausibility: np.ndarray
    parameters: dict = field(default_factory=dict)

    @property
    def points(self):
        return {"x": X, **self.parameters}

    def known(self):
        return self.emulator.propagate({"x": X}, outputs=self.model.variables)


def line():
    return LinkedGaSP([exact("y", lambda x: 4 * x, x=(0, 1))], domain={"x": (0, 1)})


def shared_error():
    """y = 2w, so the emulator's errors in the two are perfectly correlated."""
    emulator = rough(5)[0]
    w = emulator["w"].predict(X)
    model = NormalErrors.of(emulator, {"w": 0.2, "y": 0.1}, {"w": 0.3, "y": 0.3}, {"y": 0.4})
    misfit = np.outer(w.mean, [1, 2]) - [0.2, 0.1]
    distance = np.abs(misfit) / np.sqrt(np.outer(w.variance, [1, 4]) + np.array([0.09, 0.25]))

    def covariance(k):
        return np.diag([0.09, 0.25]) + w.variance[k] * np.array([[1, 2], [2, 4]])

    return Case(emulator, model, misfit, covariance, distance.max(axis=1))


def log_scale():
    x = np.linspace(0, 1, 8)
    node = Node.fit("f", {"x": x, "y": np.exp(3 * x)}, ["x"], ["y"], encodings={"y": Encoding("log")}, trend="linear")
    emulator = LinkedGaSP([node], domain={"x": (0, 1)})
    misfit = np.exp(3 * X)[:, None] - 5
    model = NormalErrors.of(emulator, {"y": 5}, {"y": 2}, None)
    return Case(emulator, model, misfit, lambda k: np.array([[4.0]]), np.abs(misfit[:, 0]) / 2)


def field_with_a_gap():
    x = np.linspace(0, 1, 8)
    node = Node.fit("f", {"x": x, "T": np.outer(x, [1, 2, 3])}, ["x"], ["T"], trend="linear")
    emulator = LinkedGaSP([node], domain={"x": (0, 1)})
    model = NormalErrors.of(emulator, {"T": np.array([0.4, np.nan, 1.4])}, {"T": np.array([0.2, 9, 0.5])}, None)
    misfit = np.outer(X, [1, 3]) - [0.4, 1.4]
    distance = np.abs(misfit) / [0.2, 0.5]
    worst = stats.norm.isf(np.minimum(2 * stats.norm.sf(distance.max(axis=1)), 0.5))
    implausibility = np.maximum(np.sqrt(np.mean(distance**2, axis=1)), worst)
    return Case(emulator, model, misfit, lambda k: np.diag([0.04, 0.25]), implausibility)


def unknown_error():
    values = np.array([1.5, 2.0, 2.9])
    sd = np.linspace(0.3, 1.5, len(X))
    misfit = 4 * X[:, None] - values
    implausibility = np.abs(misfit).max(axis=1) / 2
    return Case(line(), UnknownError(values), misfit, lambda k: sd[k] ** 2 * np.eye(3), implausibility, {"sd": sd})


@pytest.fixture(scope="module", params=[shared_error, log_scale, field_with_a_gap, unknown_error])
def case(request):
    return request.param()


def test_it_names_emulated_variables_and_parameters_that_are_none(case):
    assert case.model.variables and set(case.model.variables) <= set(case.emulator.variables)
    assert list(case.model.parameters) == list(case.parameters)
    assert not set(case.model.parameters) & {*case.emulator.inputs, *case.emulator.variables}


def test_its_likelihood_is_the_dense_normals_up_to_a_constant(case):
    expected = np.array(
        [stats.multivariate_normal.logpdf(row, cov=case.covariance(k)) for k, row in enumerate(case.misfit)]
    )
    found = case.model.log_likelihood(case.points, case.known())
    assert found - found[0] == pytest.approx(expected - expected[0], abs=1e-3)


def test_its_residuals_are_as_many_standard_deviations_as_in_natural_units(case):
    residuals = case.model.residuals(case.points, case.known())
    variance = residuals.observation_variance + residuals.misfit.variance + residuals.misfit.noise
    expected = case.misfit / np.sqrt([case.covariance(k).diagonal() for k in range(len(X))])
    assert residuals.misfit.mean / np.sqrt(variance) == pytest.approx(expected, abs=1e-3)


def test_its_implausibility_needs_no_parameters(case):
    assert case.model.implausibility(case.known()) == pytest.approx(case.implausibility, abs=1e-3)


def test_its_parameters_are_inferred_with_the_inputs():
    values = np.array([1.5, 2.0, 2.9, 1.2, 2.4])
    emulator = line()
    posterior = Posterior(emulator, Distributions.of(emulator, None), UnknownError(values))
    drawn = posterior.prior.at(posterior.particles(4096, 4, np.random.default_rng(0)))
    x, sd = np.meshgrid(np.linspace(0, 1, 201), np.linspace(0.2, 2, 201))
    density = stats.norm.pdf(values[:, None, None], 4 * x, sd).prod(axis=0)
    assert posterior.unknowns == ("x", "sd")
    assert drawn["x"].mean() == pytest.approx(np.average(x, weights=density), abs=0.01)
    assert drawn["sd"].mean() == pytest.approx(np.average(sd, weights=density), abs=0.04)

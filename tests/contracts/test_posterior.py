"""What every posterior must do, checked against dense kriging on runs that were drawn from the process itself."""

import numpy as np
import pytest
from oracles import dense_kriging, kernel_1d

from emulation._gp._kriging import Kernel
from emulation._gp._posterior import Hyperparameters, VarianceScale, make_posterior

KERNEL = "matern-2.5"
RUNS = 400  # enough for several cells
LENGTH_SCALE = 0.02
NUGGET = 1e-3
HYPERPARAMETERS = Hyperparameters(Kernel.named(KERNEL), ("constant",), ("x",), np.array([LENGTH_SCALE]), NUGGET, None)

X = np.random.default_rng(0).random((RUNS, 1))
R = kernel_1d(KERNEL, (X - X.T) / LENGTH_SCALE) + NUGGET * np.eye(RUNS)
Y = np.linalg.cholesky(R) @ np.random.default_rng(1).standard_normal(RUNS)
NEW = np.linspace(0.1, 0.9, 9)[:, None]

# Each cell estimates its own sigma^2 from 300 runs, and its own constant.
TOLERANCES = {"exact": {"mean": 1e-6, "variance": 1e-4}, "blended": {"mean": 2e-3, "variance": 0.2}}


def dense(new, x=X, y=Y):
    return dense_kriging(x, y, new, LENGTH_SCALE, NUGGET, KERNEL)


def dense_moments(mean, sd):
    """The mean, V1 and V2 at one point, on a fine grid of its normal input."""
    z = np.linspace(-6, 6, 401)
    weights = np.exp(-(z**2) / 2)
    means, variances = dense(mean + sd * z[:, None])
    centre = np.average(means, weights=weights)
    return centre, np.average((means - centre) ** 2, weights=weights), np.average(variances, weights=weights)


def scale_of(posterior):
    return VarianceScale(posterior.sum_of_squares / posterior.freedom, inflation=1.0, local=None)


@pytest.fixture(scope="module", params=TOLERANCES)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def tolerance(kind):
    return TOLERANCES[kind]


@pytest.fixture(scope="module")
def condition(kind):
    return lambda x, y, **options: make_posterior(
        HYPERPARAMETERS, x, y, pending=0, in_cells=kind == "blended", **options
    )


@pytest.fixture(scope="module")
def posterior(condition):
    return condition(X, Y)


def test_it_predicts_as_dense_kriging_does(posterior, tolerance):
    mean, variance = dense(NEW)
    predicted = posterior.predict(NEW, scale_of(posterior))
    assert posterior.freedom == RUNS - 1
    assert predicted.mean == pytest.approx(mean, abs=tolerance["mean"])
    assert predicted.variance == pytest.approx(variance, rel=tolerance["variance"])
    assert posterior.mean(NEW, np.zeros_like(NEW)) == pytest.approx(mean, abs=tolerance["mean"])


def test_its_slopes_are_differences_of_the_dense_mean(posterior, tolerance):
    step = 1e-6
    above, below = np.split(dense(np.vstack([NEW + step, NEW - step]))[0], 2)
    expected = pytest.approx((above - below) / (2 * step), abs=tolerance["mean"] / LENGTH_SCALE * 10)
    assert posterior.tangent(NEW, [0])[1][:, 0] == expected
    assert posterior.mean_slopes(NEW, np.zeros_like(NEW))[0][:, 0] == expected


def test_its_linked_moments_are_the_integral_of_dense_kriging(posterior, tolerance):
    point = np.array([[0.47]])
    variance = np.array([[0.005**2]])
    mean, v1, v2 = dense_moments(point, 0.005)
    scale = scale_of(posterior)
    moments = posterior.propagate(point, variance, scale)
    assert moments.mean == pytest.approx(mean, abs=tolerance["mean"])
    assert moments.from_inputs == pytest.approx(v1, rel=1e-2)
    assert moments.from_emulator == pytest.approx(v2, rel=1e-3 + tolerance["variance"])
    assert posterior.variance_from(np.array([0]), point, variance, scale) == pytest.approx(v1, rel=1e-2)


def test_leaving_a_run_out_is_dense_kriging_without_it(posterior, tolerance):
    mean, variance = dense(X[-1:], X[:-1], Y[:-1])
    left_out = posterior.leave_one_out(scale_of(posterior))
    assert posterior.can_leave_out
    assert left_out.mean[-1] == pytest.approx(mean[0], abs=tolerance["mean"])
    assert left_out.variance[-1] == pytest.approx(variance[0], rel=0.02 + tolerance["variance"])  # sigma^2 is held


def test_its_covariance_says_how_far_a_new_run_moves_the_dense_mean(posterior, tolerance):
    run = np.array([[0.47]])
    nearby = run + np.array([[-0.002], [0.0], [0.001]])
    between, variance = posterior.covariance_with(nearby, scale_of(posterior))(run)
    before = dense(nearby)[0]
    after = dense(nearby, np.vstack([X, run]), np.append(Y, before[1] + 1))[0]
    assert between[0] / variance == pytest.approx(after - before, abs=10 * tolerance["mean"])


def test_an_earlier_posterior_changes_no_answer(condition, tolerance):
    earlier = condition(X[:-5], Y[:-5])
    earlier.predict(NEW, scale_of(earlier))
    grown = condition(X, Y, earlier=earlier)
    assert grown.predict(NEW, scale_of(grown)).mean == pytest.approx(dense(NEW)[0], abs=tolerance["mean"])


def test_a_process_that_is_right_needs_little_variance_scaling(posterior):
    inflation, local = posterior.variance_scaling([])
    assert 1 < inflation < 1.5 and local is None


def test_several_outputs_share_one_kernel_and_add_their_variances(condition, tolerance):
    both = condition(X, np.c_[Y, -2 * Y])
    mean, variance = dense(NEW)
    first = both.first_output().predict(NEW, scale_of(both))
    assert first.mean == pytest.approx(mean, abs=tolerance["mean"])
    assert first.variance == pytest.approx(5 * variance, rel=tolerance["variance"])
    products = both.residuals().T @ both.residuals()
    assert products / products[0, 0] == pytest.approx(np.array([[1, -2], [-2, 4]]))

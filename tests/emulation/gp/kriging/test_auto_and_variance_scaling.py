import numpy as np
import pytest
from oracles import kernel_1d

from emulation import GaSP

X = np.linspace(0, 1, 30) + np.random.default_rng(0).uniform(-0.01, 0.01, 30)


@pytest.mark.parametrize(
    ("y", "kernels"),
    [
        (abs(X - 0.37), {"matern-1.5"}),
        (np.tanh(80 * (X - 0.6)), {"matern-1.5", "matern-2.5"}),
        (1.0 * (X > 0.5), {"matern-1.5"}),
        (np.sin(7 * X), {"squared-exponential"}),
    ],
    ids=["kink", "front", "step", "smooth"],
)
def test_auto_matches_the_kernel_to_the_smoothness(y, kernels):
    assert GaSP.fit(X, y, "auto").kernel in kernels


def test_variance_scaling_follows_the_errors_of_earlier_predictions_in_both_directions():
    gp, errors = GaSP.fit(X, np.sin(7 * X)), np.random.default_rng(0).normal(size=30)
    widened, narrowed = gp.calibrated(3 * errors), gp.calibrated(0.1 * errors)
    assert 6 < widened.variance / gp.variance < 30 and narrowed.variance / gp.variance < 0.2
    assert gp.calibrated([3.0] * 20 + [0.5] * 60).variance == pytest.approx(gp.calibrated([0.5] * 80).variance, rel=0.1)
    assert widened.predict([0.3]).mean == gp.predict([0.3]).mean


def test_a_large_forecast_error_widens_the_variance_most_where_the_errors_are_and_narrows_it_nowhere():
    x, new = np.random.default_rng(1).random((2, 16, 2))
    plain = GaSP.fit(x, np.sin(3 * x.prod(axis=1)), "auto")
    widened = plain.calibrated([1, -1, 4, 1])
    ratio = widened.predict(new).variance / plain.predict(new).variance / widened.inflation
    assert not plain.calibrated([1, -1, 2, 1]).local and ratio.min() == pytest.approx(1) and ratio.max() > 1.5


def test_leave_one_out_alone_or_a_few_lucky_runs_do_not_narrow():
    gp = GaSP.fit(X[::4], np.sin(3 * X[::4]), "auto")
    assert min(gp.calibrated().inflation, gp.calibrated([0.01, 0.01]).inflation) > 1


def test_the_variance_is_local_where_the_roughness_is_and_even_where_the_gasp_is_right():
    x, new = np.linspace(0, 1, 60), np.linspace(0, 1, 1001)
    plain = GaSP.fit(x, np.tanh(60 * (x - 0.7)) + np.sin(3 * x), "auto")
    predicted = plain.calibrated().predict(new)
    assert (
        np.mean(abs(predicted.mean - np.tanh(60 * (new - 0.7)) - np.sin(3 * new)) < 1.96 * predicted.variance**0.5)
        > 0.95
    )
    ratio = predicted.variance / plain.predict(new).variance
    assert ratio[690:710].min() > 3 and np.median(ratio[:400]) < 0.01
    root = np.linalg.cholesky(kernel_1d("matern-2.5", (x[:, None] - x) / 0.2))
    drawn = root @ np.random.default_rng(0).normal(size=(60, 20))
    assert sum(bool(GaSP.fit(x, y).calibrated().local) for y in drawn.T) <= 1


def test_variance_scaling_raises_the_coverage_of_small_designs():
    coverage = []
    for seed in range(20):
        x, test = np.split(np.random.default_rng(seed).random((320, 4)), [20])
        y, truth = (np.sin(3 * p[:, 0] * p[:, 1]) + p[:, 2] ** 2 * np.exp(p[:, 3]) for p in (x, test))
        gp = GaSP.fit(x, y, "auto")
        predictions = gp.predict(test), gp.calibrated().predict(test)
        coverage.append([np.mean(abs(p.mean - truth) < 1.96 * p.variance**0.5) for p in predictions])
    plain, calibrated = np.mean(coverage, axis=0)
    assert plain < calibrated and calibrated > 0.85

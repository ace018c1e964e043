import numpy as np
import pytest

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


def test_calibration_follows_the_errors_of_earlier_predictions_and_never_narrows():
    gp = GaSP.fit(X, np.sin(7 * X))
    surprised, reassured = gp.calibrated([3.0, -3.0] * 10), gp.calibrated([0.01] * 20)
    assert 6 < surprised.variance / gp.variance < 20
    assert 1 <= reassured.variance / gp.variance < 2
    assert gp.calibrated([3.0] * 20 + [0.5] * 40).variance == pytest.approx(reassured.variance, rel=0.1)
    assert surprised.predict([0.3]).mean == gp.predict([0.3]).mean


def test_calibration_raises_the_coverage_of_small_designs():
    coverage = []
    for seed in range(20):
        x, test = np.split(np.random.default_rng(seed).random((320, 4)), [20])
        y, truth = (np.sin(3 * p[:, 0] * p[:, 1]) + p[:, 2] ** 2 * np.exp(p[:, 3]) for p in (x, test))
        gp = GaSP.fit(x, y, "auto")
        predictions = gp.predict(test), gp.calibrated().predict(test)
        coverage.append([np.mean(abs(p.mean - truth) < 1.96 * p.variance**0.5) for p in predictions])
    plain, calibrated = np.mean(coverage, axis=0)
    assert plain < calibrated and calibrated > 0.85

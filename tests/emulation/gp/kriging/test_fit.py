import json
import pickle

import numpy as np
import pytest
from oracles import DATA, KERNELS, dense_kriging, kernel_1d
from scipy.optimize import minimize

from emulation import MAX_RUNS, EmulationError, EmulationWarning, GaSP

FITS = json.loads((DATA / "robustgasp_fits.json").read_text())
X = np.random.default_rng(0).random((25, 2))
Y = np.sin(5 * X[:, 0]) + np.cos(7 * X[:, 1]) * X[:, 0]
NEW = np.random.default_rng(1).random((50, 2))


@pytest.mark.parametrize("case", FITS, ids=lambda case: case["name"])
def test_accuracy_and_ranges_match_robustgasp(case):
    gp = GaSP.fit(case["x"], case["y"])
    rmse = np.sqrt(np.mean((gp.predict(case["x_test"]).mean - case["y_test"]) ** 2))
    assert rmse <= 1.05 * case["robustgasp"]["rmse"]
    if case["name"] != "borehole":  # there RobustGaSP stops at its own cap on the ranges
        assert gp.ranges == pytest.approx(case["robustgasp"]["ranges"], rel=1e-2)
        assert gp.variance == pytest.approx(case["robustgasp"]["variance"], rel=5e-2)


@pytest.mark.parametrize("form", ["product", "additive"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_predict_is_the_printed_kriging_formula(kernel, form):
    gp = GaSP.fit(X, Y, kernel, ["linear", "x0 * x1"], ranges=[0.3, 0.4], nugget=1e-4, form=form)
    mean, variance = dense_kriging(
        X, Y, NEW, np.array([0.3, 0.4]), 1e-4, kernel, form, lambda x: np.c_[np.ones(len(x)), x, x.prod(axis=1)]
    )
    assert gp.predict(NEW).mean == pytest.approx(mean, abs=1e-7)
    assert gp.predict(NEW).variance == pytest.approx(variance, rel=1e-5)
    assert (gp.ranges.tolist(), gp.nugget) == ([0.3, 0.4], 1e-4)


def dense_loss(theta, y, kernel, form, prior):
    """Minus the log posterior in log(1 / range) and log(nugget), from explicit inverses."""

    def matrix(theta):
        each = kernel_1d(kernel, (X[:, None] - X) * np.exp(theta[:2]))
        return (each.prod(axis=2) if form == "product" else each.sum(axis=2)) + np.exp(theta[2]) * np.eye(25)

    inverse = np.linalg.inv(matrix(theta))
    P = inverse - np.outer(inverse.sum(1), inverse.sum(1)) / inverse.sum()
    value = -0.5 * np.linalg.slogdet(matrix(theta))[1] - 0.5 * np.log(inverse.sum()) - 12 * np.log(y @ P @ y)
    if prior == "jointly-robust":
        t = np.ptp(X, axis=0) / 5 @ np.exp(theta[:2]) + np.exp(theta[2])
        value += 0.2 * np.log(t) - 2.2 / 5 * t
    if prior == "reference":
        W = [np.eye(25)] + [(matrix(theta + step) - matrix(theta - step)) / 2e-5 @ P for step in 1e-5 * np.eye(3)]
        information = np.array([[np.trace(a @ b) for a in W] for b in W])
        information[0, 0] = 24
        value += 0.5 * np.linalg.slogdet(information)[1]
    return -value


@pytest.mark.parametrize("prior", ["jointly-robust", "reference", "none"])
@pytest.mark.parametrize(
    ("kernel", "form"), [("matern-2.5", "product"), ("matern-1.5", "additive"), ("squared-exponential", "product")]
)
def test_the_fit_is_a_mode_of_the_posterior(kernel, form, prior):
    y = Y + 0.15 * np.random.default_rng(2).normal(size=25)
    gp = GaSP.fit(X, y, kernel, nugget="estimate", form=form, prior=prior)
    theta = np.log([*(1 / gp.ranges), gp.nugget])
    polished = minimize(dense_loss, theta, args=(y, kernel, form, prior), method="Nelder-Mead", options={"maxfev": 150})
    assert dense_loss(theta, y, kernel, form, prior) - polished.fun < 5e-3


@pytest.mark.parametrize(("noise", "replicates"), [(0, 0), (0.1, 0), (0.1, 40)])
@pytest.mark.parametrize(
    ("kernel", "form"),
    [
        ("matern-2.5", "product"),
        ("matern-2.5", "radial"),
        ("matern-3.5", "radial"),
        ("matern-1.5", "additive"),
        ("squared-exponential", "product"),
    ],
)
def test_the_fit_to_many_runs_is_a_mode_of_the_posterior(kernel, form, noise, replicates):
    """From 64 runs on, a rough kernel's search is by Newton's method. The third input is idle."""
    rng = np.random.default_rng(7)
    x = rng.random((80, 3))
    x = np.vstack([x, x[:replicates]])
    y = np.sin(7 * x[:, 0]) + np.cos(9 * x[:, 1]) * x[:, 0] + noise * rng.normal(size=len(x))
    gp, spacing = GaSP.fit(x, y, kernel, nugget="estimate" if noise else 1e-6, form=form), len(x) ** (-1 / 3)

    def loss(theta):
        apart, nugget = (x[:, None] - x) * np.exp(theta[:3]), np.exp(theta[3]) if noise else 1e-6
        each = kernel_1d(kernel, np.linalg.norm(apart, axis=2, keepdims=True) if form == "radial" else apart)
        R = (each.sum(axis=2) if form == "additive" else each.prod(axis=2)) + nugget * np.eye(len(x))
        (one, both), (_, own) = np.array([np.ones(len(x)), y]) @ np.linalg.solve(R, np.c_[np.ones(len(x)), y])
        t = spacing * np.ptp(x, axis=0) @ np.exp(theta[:3]) + nugget * bool(noise)
        likelihood = np.linalg.slogdet(R)[1] + np.log(one) + (len(x) - 1) * np.log(own - both**2 / one)
        return likelihood / 2 - 0.2 * np.log(t) + 3.2 * spacing * t

    theta, limits = (
        np.log([*(1 / gp.ranges), gp.nugget]),
        [*((-np.log(1e3 * s), 9) for s in np.ptp(x, axis=0)), (-30, 7)],
    )
    near = minimize(
        loss, theta.clip(*np.transpose(limits)), method="Nelder-Mead", bounds=limits, options={"maxfev": 120}
    )
    assert loss(theta) - near.fun < 5e-3


def test_an_estimated_nugget_recovers_the_noise():
    rng = np.random.default_rng(3)
    x = rng.random(200)
    gp = GaSP.fit(x, np.sin(6 * x) + 0.1 * rng.normal(size=200), nugget="estimate")
    assert (gp.nugget * gp.variance) ** 0.5 == pytest.approx(0.1, rel=0.15)


def test_a_warm_start_reaches_the_same_fit():
    x = np.random.default_rng(4).random((70, 2))
    y = np.sin(9 * x[:, 0]) * np.cos(5 * x[:, 1])
    warm = GaSP.fit(x, y, start=GaSP.fit(x[:65], y[:65]))
    assert warm.ranges == pytest.approx(GaSP.fit(x, y).ranges, rel=0.02)


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e7)])
def test_units_do_not_change_the_fit(scale, shift):
    base, moved = GaSP.fit(X, Y), GaSP.fit(X * scale + shift, Y * scale + shift)
    assert moved.ranges / scale == pytest.approx(base.ranges, rel=1e-3)
    expected, got = base.propagate(NEW, 1e-3), moved.propagate(NEW * scale + shift, 1e-3 * scale**2)
    assert (got.mean - shift) / scale == pytest.approx(expected.mean, abs=1e-4)
    assert got.variance / scale**2 == pytest.approx(expected.variance, rel=1e-3)


def test_an_input_that_never_varied_is_named_when_it_does():
    gp = GaSP.fit(np.c_[X[:, 0], np.full(25, 0.5)], np.sin(3 * X[:, 0]), names=["a", "b"])
    assert gp.predict([[0.3, 0.5]]).mean == pytest.approx(np.sin(0.9), abs=1e-3)
    with pytest.warns(EmulationWarning, match='"b"'):
        prediction = gp.predict([[0.3, 0.9]])
    assert np.isfinite([prediction.mean, prediction.variance]).all()


def test_repeated_and_nearly_repeated_runs_fit():
    x = np.array([0, 0.5, 0.5, 0.5 + 1e-13, 1])
    assert GaSP.fit(x, np.sin(x)).predict(x).mean == pytest.approx(np.sin(x), abs=1e-6)


def test_repeats_that_disagree_get_a_nugget_and_a_warning():
    with pytest.warns(EmulationWarning, match="disagree.*nugget"):
        gp = GaSP.fit([20, 20, 140, 140], [740, 680, 1260, 1200])
    assert gp.predict([20, 140]).mean == pytest.approx([710, 1230], abs=15)
    assert 20 < (gp.nugget * gp.variance) ** 0.5 < 80


def test_collinear_inputs_leave_a_linear_trend_exact():
    x = np.c_[X[:, 0], 2 * X[:, 0] + 1, X[:, 1]]
    gp = GaSP.fit(x, 3 * X[:, 0] - X[:, 1], trend="linear")
    moments = gp.propagate([[0.5, 2.0, 0.25]], [[0.0, 0.0, 0.04]])
    assert (moments.mean[0], moments.variance[0]) == pytest.approx((1.25, 0.04))


def test_leave_one_out_is_refitting_without_each_run():
    gp = GaSP.fit(X, Y, trend="linear", ranges=0.4, nugget=1e-6)
    left = gp.leave_one_out()
    for i in (0, 7, 24):
        expected = gp.with_runs(np.delete(X, i, 0), np.delete(Y, i)).predict(X[i])
        assert (left.mean[i], left.variance[i]) == pytest.approx((expected.mean[0], expected.variance[0]), rel=1e-6)


def test_covariance_gives_the_variance_that_a_new_run_removes():
    gp = GaSP.fit(X, Y, trend="linear", ranges=0.4, nugget=1e-6)
    after = gp.with_runs(np.vstack([X, NEW[:1]]), np.append(Y, 0.0)).predict(NEW[1:]).variance
    removed = gp.covariance(NEW[1:], NEW[:1])[:, 0] ** 2 / gp.predict(NEW[:1]).variance
    assert gp.predict(NEW[1:]).variance - removed == pytest.approx(after, rel=1e-6)


def test_a_gasp_is_an_immutable_value():
    x = X.copy()
    gp = GaSP.fit(x, Y)
    before = gp.predict(NEW).mean
    x[:] = 0
    assert pickle.loads(pickle.dumps(gp)).predict(NEW).mean == pytest.approx(before)
    with pytest.raises(ValueError, match="read-only"):
        gp.x[0, 0] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": X[:1], "y": Y[:1]}, "at least 2 runs"),
        ({"y": Y[:5]}, "shape"),
        ({"y": np.where(np.arange(25) == 3, np.nan, Y)}, "row 3"),
        ({"x": np.arange(MAX_RUNS + 1), "y": np.zeros(MAX_RUNS + 1)}, "more than the 100,000"),
        ({"kernel": "matern-2"}, "Unknown kernel"),
        ({"form": "sum"}, "Unknown form"),
        ({"prior": "flat"}, "Unknown prior"),
        ({"nugget": -1.0}, "nugget"),
        ({"ranges": [1, 0]}, "positive"),
        ({"trend": "quadratic"}, "Cannot read the trend"),
        ({"trend": "__import__('os').getcwd()"}, "Cannot read the trend"),
        ({"x": X[:3], "y": Y[:3], "trend": "linear"}, "too few"),
        ({"x": [0, 0, 1], "y": [1, 1, 2], "ranges": 1, "nugget": 0}, "singular"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(arguments, message):
    with pytest.raises(EmulationError, match=message):
        GaSP.fit(**{"x": X, "y": Y} | arguments)


def test_copies_of_a_run_are_left_out_together():
    once = GaSP.fit(X, Y, ranges=0.4)
    twice = once.with_runs(np.vstack([X, X]), np.tile(Y, 2))
    assert twice.leave_one_out().mean == pytest.approx(np.tile(once.leave_one_out().mean, 2))

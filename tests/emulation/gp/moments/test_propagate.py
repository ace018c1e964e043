import json

import numpy as np
import pytest
from oracles import DATA, KERNELS, integrate_predictions, linked_moments_mp

from emulation import EmulationError, GaSP

CASES = json.loads((DATA / "linked_moments.json").read_text())


def assert_close(moments, expected, tolerance, row=0):
    mean, v1, v2, *by_input = expected
    total = v1 + v2
    assert moments.mean[row] == pytest.approx(mean, rel=0, abs=tolerance * total**0.5)
    assert moments.from_inputs[row] == pytest.approx(v1, rel=0, abs=tolerance * total)
    assert moments.from_emulator[row] == pytest.approx(v2, rel=0, abs=tolerance * total)
    for values in by_input:
        assert moments.by_input[row] == pytest.approx(values, rel=0, abs=tolerance * total)


def wavy(seed, runs=12, inputs=2):
    x = np.random.default_rng(seed).random((runs, inputs))
    return x, np.sin(4 * x[:, 0]) * (1 + x[:, -1]) + x.sum(axis=1) ** 2


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_moments_match_80_digits(case):
    gp = GaSP.fit(case["x"], case["y"], ranges=case["ranges"], nugget=case["nugget"])
    mean, variance = ([point[key] for point in case["points"]] for key in ("input_mean", "input_variance"))
    moments = gp.propagate(mean, variance)
    tolerance = 2e-3 if case["condition"] > 1e8 else 1e-5
    for row, point in enumerate(case["points"]):
        expected = [point[key] for key in ("mean", "from_inputs", "from_emulator", "by_input")]
        assert_close(moments, expected, tolerance, row)
        alone = [gp.variance_from([k], mean, variance)[row] for k in range(len(gp.names))]
        assert alone == pytest.approx(point["by_input"], rel=0, abs=tolerance * moments.variance[row])


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("form", ["product", "additive"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_propagate_is_the_integral_of_predict(kernel, form, trend):
    gp = GaSP.fit(*wavy(1), kernel, trend, ranges=[0.3, 0.5], nugget=1e-5, form=form)
    sd = np.array([[1e-3, 1e-4], [0.02, 0.0], [0.1, 0.2], [0.5, 0.003], [1.0, 2.0], [30.0, 0.1]])
    mean = np.random.default_rng(2).uniform(-0.1, 1.1, sd.shape)
    moments = gp.propagate(mean, sd**2)
    for row in range(len(sd)):
        assert_close(moments, integrate_predictions(gp, mean[row], sd[row] ** 2), 1e-5, row)
    assert gp.mean(mean, sd**2) == pytest.approx(moments.mean, rel=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_random_cases_meet_the_tolerance_for_their_conditioning(seed):
    rng = np.random.default_rng(seed)
    x, y = wavy(seed, runs=rng.integers(6, 30), inputs=rng.integers(1, 3))
    p = x.shape[1]
    gp = GaSP.fit(x, y, ranges=10 ** rng.uniform(-1, 1.5, p), nugget=10.0 ** rng.integers(-12, -5))
    mean, sd = rng.uniform(-0.2, 1.2, (4, p)), gp.ranges * 10 ** rng.uniform(-4, 1.5, (4, p))
    moments = gp.propagate(mean, sd**2)
    d = 5**0.5 * abs(x[:, None] - x) / gp.ranges
    condition = np.linalg.cond(((1 + d + d**2 / 3) * np.exp(-d)).prod(axis=2) + gp.nugget * np.eye(len(x)))
    for row in range(4):
        expected = integrate_predictions(gp, mean[row], sd[row] ** 2)
        assert_close(moments, expected, 2e-3 if condition > 1e8 else 1e-5, row)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("form", ["product", "additive"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_ill_conditioned_moments_match_mpmath(kernel, form, trend):
    x, y = wavy(3, runs=10)
    x[1], y[1] = x[0], y[0]  # a repeat leaves every kernel's matrix singular but for the nugget
    smooth = kernel in ("matern-3.5", "matern-5.5", "squared-exponential")
    gp = GaSP.fit(x, y, kernel, trend, ranges=[4, 6] if smooth else [30, 60], nugget=1e-12, form=form)
    mean, variance = np.array([[0.4, 0.6], [0.8, 0.3]]), np.array([[1e-6, 1e-5], [0.04, 1e-3]])
    moments = gp.propagate(mean, variance)
    for row in range(2):
        assert_close(moments, linked_moments_mp(gp, mean[row], variance[row]), 2e-3, row)


def test_variance_from_a_subset_averages_the_other_inputs_out():
    x, y = wavy(4, runs=20, inputs=3)
    gp = GaSP.fit(x, y, "squared-exponential", "linear", ranges=0.8, nugget=1e-8)
    mean, sd = np.array([0.4, 0.5, 0.6]), np.array([0.2, 0.1, 0.15])
    z, w = np.polynomial.hermite_e.hermegauss(20)
    w /= w.sum()
    grid = np.stack(np.meshgrid(*(mean[k] + sd[k] * z for k in range(3)), indexing="ij"), axis=-1)
    given = np.einsum("ijk,j->ik", gp.predict(grid.reshape(-1, 3)).mean.reshape(20, 20, 20), w)
    expected = w @ (given - w @ given @ w) ** 2 @ w
    assert gp.variance_from([0, "x2"], mean, sd**2) == pytest.approx(expected, rel=1e-5)
    assert gp.variance_from([], mean, sd**2) == 0


def test_basis_functions_of_exact_inputs_sit_beside_linear_uncertain_ones():
    gp = GaSP.fit(*wavy(5), trend=["w", "sin(3 * z)", lambda x: x[:, 1] ** 2], ranges=0.4, names=["w", "z"])
    mean, variance = np.array([0.5, 0.3]), np.array([0.02, 0.0])
    assert_close(gp.propagate(mean, variance), integrate_predictions(gp, mean, variance), 1e-5)
    with pytest.raises(EmulationError, match='not linear in "z"'):
        gp.propagate(mean, [0.02, 0.01])


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize(("kernel", "tolerance"), [("squared-exponential", 1e-5), ("matern-2.5", 5e-3)])
@pytest.mark.parametrize("rho", [-0.8, 1.0])
def test_full_covariance_matches_quadrature(kernel, tolerance, trend, rho):
    gp = GaSP.fit(*wavy(6, runs=25, inputs=3), kernel, trend, ranges=0.7, nugget=1e-8)
    mean, root = (np.array([0.5, 0.4, 0.7]), np.array([[0.1, 0], [0, 0], [0.15 * rho, 0.15 * (1 - rho**2) ** 0.5]]))
    z = np.stack(np.meshgrid(*[np.linspace(-7, 7, 201)] * 2), axis=-1).reshape(-1, 2)
    w = np.exp(-0.5 * (z**2).sum(axis=1))
    w /= w.sum()
    at = gp.predict(mean + z @ root.T)
    moments = gp.propagate([mean], [root @ root.T])
    assert_close(moments, (w @ at.mean, w @ (at.mean - w @ at.mean) ** 2, w @ at.variance), tolerance)
    assert moments.slopes[0] @ root == pytest.approx((w * at.mean) @ z, rel=tolerance, abs=1e-9)


def test_many_correlated_inputs_match_monte_carlo():
    gp = GaSP.fit(*wavy(7, runs=50, inputs=7), ranges=2.0)
    rng = np.random.default_rng(0)
    root = 0.04 * rng.normal(size=(7, 7))
    at = gp.predict(0.5 + rng.normal(size=(100_000, 7)) @ root.T)
    moments = gp.propagate(np.full((1, 7), 0.5), [root @ root.T])
    assert moments.variance[0] == pytest.approx(at.mean.var() + at.variance.mean(), rel=0.02)


def test_threads_and_chunks_do_not_change_the_answer():
    gp = GaSP.fit(*wavy(8, runs=60))
    mean = np.random.default_rng(0).random((3000, 2))
    whole, few = gp.propagate(mean, 1e-3, threads=2), gp.propagate(mean[-3:], 1e-3)
    assert whole.variance[-3:] == pytest.approx(few.variance, rel=1e-6)
    assert gp.propagate(np.empty((0, 2)), np.empty((0, 2))).mean.shape == (0,)


def test_dependence_ratios_are_squared_range_over_variance():
    gp = GaSP.fit(*wavy(9), ranges=[2.0, 3.0])
    assert gp.dependence_ratios([[0.5, 0.0]]).tolist() == [[8.0, np.inf]]


@pytest.mark.parametrize(
    ("variance", "message"),
    [
        ([[-1.0, 0.0]], "negative"),
        ([[np.nan, 0.0]], "finite"),
        ([[1.0, 1.0, 1.0]], "shape"),
        ([[[1.0, 2.0], [2.0, 1.0]]], "positive semi-definite"),
    ],
)
def test_bad_variances_are_refused(variance, message):
    with pytest.raises(EmulationError, match=message):
        GaSP.fit(*wavy(0)).propagate([[0.5, 0.5]], variance)


def test_a_linear_trend_that_cancels_the_kernels_slope_leaves_no_negative_variance():
    gp = GaSP.fit(*wavy(10), "matern-1.5", "linear", ranges=0.3)
    mean = np.c_[np.linspace(0, 1, 2000), np.full(2000, 0.4)]
    moments = gp.propagate(mean, [1e-12, 1e-3])
    assert moments.by_input[:, 0] == pytest.approx(moments.slopes[:, 0] ** 2 * 1e-12, rel=1e-3, abs=1e-18)

"""Beyond 4,000 runs, where exact GaSPs on cells are blended, and factors that are extended."""

import pickle

import numpy as np
import pytest
import xarray as xr
from oracles import dense_kriging
from scipy.linalg import cholesky, solve_triangular

from emulation import Encoding, GaSP, LinkedGaSP, Node

pytestmark = pytest.mark.xdist_group("cells")
RUNS = 4200


def ripples(x):
    return np.sin(14 * x[:, 0] * x[:, 1]) + np.abs(x[:, 0] - 0.45) ** 1.5


def uniform(seed, count, inputs=2):
    return np.random.default_rng(seed).random((count, inputs))


def grid_moments(gp, mean, covariance):
    """The mean, V1 and V2, from `predict` on a fine grid of the normal law."""
    z = np.stack(np.meshgrid(*[np.linspace(-5, 5, 61)] * 2), axis=-1).reshape(-1, 2)
    weights, found = np.exp(-(z**2).sum(axis=1) / 2), gp.predict(mean + z @ np.linalg.cholesky(covariance).T)
    centre = np.average(found.mean, weights=weights)
    return centre, *np.average([(found.mean - centre) ** 2, found.variance], axis=1, weights=weights)


def exponential_kriging(x, y, new, length_scale, nugget):
    """Kriging in one input with a constant trend. For thousands of runs, a factor costs far less than an inverse."""
    R = np.exp(np.abs(x[:, None] - x) / -length_scale)
    R[np.diag_indices(len(x))] += nugget
    columns = np.c_[np.ones(len(x)), y, np.exp(np.abs(x[:, None] - new) / -length_scale)]
    whitened = solve_triangular(cholesky(R.T, lower=True, overwrite_a=True), columns, lower=True)
    ones, white_y, r = whitened[:, 0], whitened[:, 1], whitened[:, 2:]
    constant = ones @ white_y / (ones @ ones)
    residuals = white_y - constant * ones
    sigma2 = residuals @ residuals / (len(x) - 1)
    variance = 1 + nugget - (r * r).sum(axis=0) + (1 - ones @ r) ** 2 / (ones @ ones)
    return constant + residuals @ r, sigma2 * variance


@pytest.fixture(scope="module")
def short_ranged():
    """In `gp`, the emulator's own share of the linked variance is below the tolerance of the whole."""
    x = uniform(0, RUNS)
    return GaSP.fit(x, ripples(x), "matern-1.5", ranges=0.03)


@pytest.fixture(scope="module")
def gp():
    x = uniform(0, RUNS)
    return GaSP.fit(x, ripples(x)).calibrated()


def test_it_switches_by_itself_and_replicates_do_not_count():
    x = uniform(1, 4001, 1)
    assert GaSP.fit(x, np.sin(9 * x), ranges=0.1).in_cells
    assert not GaSP.fit(x.round(2), np.sin(9 * x.round(2)), ranges=0.1).in_cells


def test_it_passes_through_its_runs_and_its_intervals_hold_new_ones(gp):
    new = uniform(2, 3000)
    found = gp.predict(new)
    errors = np.abs(found.mean - ripples(new))
    assert np.abs(gp.mean(gp.x) - gp.y).max() < 1e-4 and np.sqrt(np.mean(errors**2)) < 2e-4
    assert np.mean(errors < 1.96 * found.variance**0.5) > 0.9
    assert np.median(errors / found.variance**0.5) > 0.1


def test_it_is_close_to_dense_kriging_on_all_the_runs():
    x, new = uniform(3, 4050, 1), uniform(4, 200, 1)
    y = np.sin(90 * x[:, 0]) + 0.1 * np.random.default_rng(5).standard_normal(len(x))
    found = GaSP.fit(x, y, "exponential", ranges=0.02, nugget=0.1).predict(new)
    mean, variance = exponential_kriging(x[:, 0], y, new[:, 0], length_scale=0.02, nugget=0.1)
    assert np.abs(found.mean - mean).max() < 0.1 * variance.min() ** 0.5
    assert found.variance == pytest.approx(variance, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_predictions_have_no_jump_along_a_line_through_many_cells(seed):
    """The runs are pure noise, so neighbouring cells disagree as much as they can."""
    rng = np.random.default_rng(seed)
    gp = GaSP.fit(uniform(seed, RUNS), rng.standard_normal(RUNS), ranges=1.0, nugget=1.0)
    start, end = np.array([-0.2, rng.random()]), np.array([1.2, rng.random()])
    coarse, fine = (gp.predict(np.linspace(start, end, steps)) for steps in (1000, 8000))
    for name in ("mean", "variance"):
        assert np.abs(np.diff(getattr(fine, name))).max() < np.abs(np.diff(getattr(coarse, name))).max() / 6


def test_its_slopes_are_those_of_its_mean(gp):
    x, step = uniform(6, 200), 1e-4
    differences = [(gp.mean(x + shift) - gp.mean(x - shift)) / (2 * step) for shift in step * np.eye(2)]
    assert gp.tangent(x, [0, 1])[1] == pytest.approx(np.transpose(differences), abs=2e-3)


@pytest.mark.parametrize("sd", [0.002, 0.015, 0.03, 0.07])
@pytest.mark.parametrize("correlation", [0, 0.7])
def test_linked_moments_match_quadrature_for_narrow_and_wide_inputs(gp, sd, correlation):
    means, covariance = 0.4 + 0.2 * uniform(7, 3), sd**2 * np.array([[1, correlation], [correlation, 1]])
    found = gp.propagate(means, np.tile(covariance if correlation else covariance.diagonal(), (3, 1, 1)).squeeze())
    mean, v1, v2 = np.transpose([grid_moments(gp, each, covariance) for each in means])
    assert (np.abs(found.mean - mean) < 0.01 * v1**0.5).all() and found.from_inputs == pytest.approx(v1, rel=0.01)
    assert found.variance == pytest.approx(v1 + v2, rel=0.01)
    if not correlation:
        assert gp.mean(means, sd**2) == pytest.approx(found.mean)
        assert gp.variance_from([0], means, sd**2) == pytest.approx(found.by_input[:, 0], rel=0.05, abs=1e-3 * v1.max())


@pytest.mark.parametrize("sd", [0.002, 0.015, 0.07])
def test_the_emulators_own_share_matches_quadrature(short_ranged, sd):
    gp = short_ranged
    means = 0.4 + 0.2 * uniform(7, 3)
    v2 = [grid_moments(gp, each, sd**2 * np.eye(2))[2] for each in means]
    assert gp.propagate(means, sd**2).from_emulator == pytest.approx(v2, rel=0.01 if sd < 0.003 else 0.4)


def test_linked_moments_have_no_jump_as_the_inputs_widen(gp):
    variance = np.geomspace(1e-3, 0.1, 400)[:, None] ** 2 * [1, 1]
    found = gp.propagate(np.full((400, 2), 0.47), variance)
    assert np.abs(np.diff(np.log(found.from_inputs), 2)).max() < 1e-3


def test_leaving_a_run_out_gives_what_a_fit_without_it_does(gp):
    left = gp.leave_one_out()
    for row in (RUNS - 1, RUNS - 2):
        without = gp.with_runs(np.delete(gp.x, row, axis=0), np.delete(gp.y, row)).predict(gp.x[[row]])
        assert abs(left.mean[row] - without.mean[0]) < 0.2 * without.variance[0] ** 0.5
    assert np.mean(np.abs(left.mean - gp.y) < 1.96 * left.variance**0.5) > 0.9


def test_its_covariance_is_a_covariance_and_an_expected_run_removes_variance(gp):
    x = uniform(8, 300) * 0.3
    covariance, variance = gp.covariance(x, x), gp.predict(x).variance
    assert np.linalg.eigvalsh(covariance).min() > -0.01 * variance.max()
    assert covariance.diagonal() == pytest.approx(variance, rel=1e-6)
    worst = x[[variance.argmax()]]
    expecting = gp.expecting(worst)
    assert expecting.predict(worst).variance[0] < 0.2 * variance.max()
    assert (np.abs(expecting.mean(x) - gp.mean(x)) < 0.5 * variance**0.5).all()


def test_new_runs_give_the_same_whatever_was_solved_before(gp):
    x, new = np.vstack([gp.x, uniform(9, 30)]), uniform(10, 500)
    gp.predict(new)
    grown = gp.with_runs(x, ripples(x))
    assert np.array_equal(grown.predict(new).variance, pickle.loads(pickle.dumps(grown)).predict(new).variance)


def test_noise_is_found_and_averaged_away():
    x, new = uniform(11, RUNS), uniform(12, 500)
    y = np.sin(5 * x.sum(axis=1)) + 0.1 * np.random.default_rng(13).standard_normal(RUNS)
    found = GaSP.fit(x, y, nugget="auto").calibrated().predict(new)
    assert np.sqrt(np.mean((found.mean - np.sin(5 * new.sum(axis=1))) ** 2)) < 0.025
    assert np.median(found.noise) ** 0.5 == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: np.c_[x[:, 0], x[:, 1].round()],
        lambda x: np.c_[x[:, 0], np.full(len(x), 3.0)],
        lambda x: np.where(np.arange(len(x))[:, None] % 8, 0.5 + 1e-3 * x, x),
        lambda x: x[np.argsort(x[:, 0])] + [1e6, 0],
    ],
    ids=["two levels", "a constant input", "a tight cluster", "in order and far from zero"],
)
def test_awkward_designs_are_fitted(spoil):
    x = spoil(uniform(14, RUNS + 100))
    y = np.maximum(np.sin(4 * (x - x.min(axis=0)).sum(axis=1)), 0) ** 3  # flat over whole cells
    kept = np.random.default_rng(15).random(len(x)) > 0.02
    found = GaSP.fit(x[kept], y[kept]).calibrated().predict(x[~kept])
    assert found.mean == pytest.approx(y[~kept], abs=0.01) and (found.variance > 0).all()


def test_a_field_is_emulated_linked_and_saved(tmp_path):
    def series(a, b):
        return np.sin(np.outer(3 * a, t := np.linspace(0, 1, 12)) + b[:, None]) + 0.3 * np.cos(9 * np.outer(a * b, t))

    x, (a, z) = np.linspace(0, 1, 12), uniform(1, 100).T
    runs = dict(zip("ab", uniform(0, RUNS).T, strict=True))
    runs["y"] = xr.DataArray(series(runs["a"], runs["b"]), dims=["run", "t"])
    field = Node.fit("g", runs, ["a", "b"], ["y"], encodings={"y": Encoding(dims=["t"])})
    emulator = LinkedGaSP([Node("f", ["z"], {"b": GaSP.fit(x, x**2)}), field])
    found = emulator.predict({"a": a, "z": z})
    assert emulator["y"].leading[0].in_cells and found.y.values == pytest.approx(series(a, z**2), abs=5e-3)
    assert np.mean(np.abs(found.y.values - series(a, z**2)) < 3 * found.y_variance.values**0.5) > 0.9
    emulator.save(tmp_path / "e.nc")
    xr.testing.assert_allclose(LinkedGaSP.load(tmp_path / "e.nc").predict({"a": a, "z": z}), found)


def test_it_is_linked_saved_and_loaded(gp, tmp_path):
    x = np.linspace(0, 1, 9)
    first = Node("f", ["a"], {"w": GaSP.fit(x, 0.5 + 0.3 * np.sin(6 * x))})
    emulator, points = LinkedGaSP([first, Node("g", ["w", "b"], {"y": gp})]), {"a": [0.06, 0.93], "b": [0.5, 0.8]}
    found, w = emulator.predict(points), emulator["w"].predict(points["a"])
    for k, b in enumerate(points["b"]):
        mean, v1, v2 = grid_moments(gp, [w.mean[k], b], np.diag([w.variance[k], 1e-30]))
        assert (found.y[k], found.y_variance[k]) == pytest.approx((mean, v1 + v2), rel=0.01)
    emulator.save(tmp_path / "e.nc")
    xr.testing.assert_identical(LinkedGaSP.load(tmp_path / "e.nc").predict(points), found)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("repeats", [0, 5])
def test_an_extended_factor_gives_dense_kriging(trend, repeats):
    x, new = uniform(16, 340), uniform(17, 20)
    x[len(x) - repeats :] = x[:repeats]
    y = ripples(x) + 0.01 * np.random.default_rng(18).standard_normal(len(x))
    gp = GaSP.fit(x[:300], y[:300], trend=trend, ranges=0.2, nugget=1e-3)
    for count in (301, 330, 340):
        gp.leave_one_out()
        gp = gp.with_runs(x[:count], y[:count]).rescaled()
    basis = {"basis": lambda x: np.c_[np.ones(len(x)), x]} if trend == "linear" else {}
    mean, variance = dense_kriging(x, y, new, 0.2, 1e-3, "matern-2.5", **basis)
    found = gp.predict(new)
    assert found.mean == pytest.approx(mean, abs=1e-8) and found.variance == pytest.approx(variance, rel=1e-6)

"""Replicates, the radial form, and what `nugget="auto"` decides."""

import pickle

import numpy as np
import pytest
from oracles import dense_kriging, kernel_1d
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from emulation import MAX_RUNS, EmulationError, GaSP

AUTO = {"kernel": "auto", "nugget": "auto", "form": "auto"}


def wave(x):
    return np.sin(4 * x[:, 0]) + x[:, -1] ** 2


def replicated(seed, sites=12, runs=50):
    rng = np.random.default_rng(seed)
    x = rng.random((sites, 2))[np.r_[:sites, rng.integers(sites, size=runs - sites)]]
    return x, wave(x) + 0.1 * rng.normal(size=runs), rng.random((9, 2))


@pytest.mark.parametrize("form", ["product", "additive", "radial"])
@pytest.mark.parametrize("seed", range(3))
def test_replicates_predict_as_if_each_had_its_own_row(seed, form):
    x, y, new = replicated(seed)
    gp = GaSP.fit(x, y, trend="linear", ranges=[0.7, 1.1], nugget=0.03, form=form)
    mean, variance = dense_kriging(x, y, new, gp.ranges, 0.03, "matern-2.5", form, lambda x: np.c_[np.ones(len(x)), x])
    predicted = gp.predict(new)
    assert predicted.mean == pytest.approx(mean) and predicted.variance == pytest.approx(variance)
    assert predicted.noise == pytest.approx(np.full(9, 0.03 * gp.variance))


@pytest.mark.parametrize("kernel", ["exponential", "matern-2.5"])
@pytest.mark.parametrize("form", ["product", "radial"])
def test_the_fit_to_replicates_is_at_the_peak_of_the_dense_likelihood(form, kernel):
    x, y, _ = replicated(3, sites=20)

    def loss(theta):
        u, ones = x / np.exp(theta[:2]), np.ones(len(y))
        c = kernel_1d(kernel, cdist(u, u)) if form == "radial" else kernel_1d(kernel, u[:, None] - u).prod(axis=2)
        inverse = np.linalg.inv(c + np.exp(theta[2]) * np.eye(len(y)))
        residual = y - ones @ inverse @ y / inverse.sum()
        size = (len(y) - 1) * np.log(residual @ inverse @ residual)
        return (np.log(inverse.sum()) - np.linalg.slogdet(inverse)[1] + size) / 2

    gp = GaSP.fit(x, y, kernel, nugget="estimate", prior="none", form=form)
    found = np.log([*gp.ranges, gp.nugget])
    assert gp.evidence == pytest.approx(-loss(found))
    assert loss(found) - minimize(loss, found, method="Nelder-Mead").fun < 0.01


def test_the_reference_prior_counts_replicates_as_it_does_runs_a_hair_apart():
    x, y, _ = replicated(4)
    apart = x + 1e-9 * np.random.default_rng(0).random(x.shape)
    together, alone = (GaSP.fit(each, y, nugget="estimate", prior="reference") for each in (x, apart))
    assert together.nugget == pytest.approx(alone.nugget, rel=0.02)


def test_replicates_do_not_count_towards_the_limit_on_runs():
    x, y, new = replicated(5, sites=30, runs=MAX_RUNS // 5)
    predicted = GaSP.fit(np.tile(x, (6, 1)), np.tile(y, 6), **AUTO).calibrated().predict(new)
    assert predicted.mean == pytest.approx(wave(new), abs=0.02) and predicted.noise**0.5 == pytest.approx(0.1, rel=0.05)


def test_replicates_are_left_out_together():
    x, y, _ = replicated(6)
    gp = GaSP.fit(x, y, ranges=0.8, nugget=0.02)
    left = gp.leave_one_out()
    for row in (0, 20, 49):
        others = (x != x[row]).any(axis=1)
        mean, variance = dense_kriging(x[others], y[others], x[[row]], 0.8, 0.02, "matern-2.5")
        unit = GaSP.fit(x[others], y[others], ranges=0.8, nugget=0.02).variance
        assert (left.mean[row], left.variance[row] / gp.variance) == pytest.approx((mean[0], variance[0] / unit))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("inputs", [1, 3])
def test_auto_finds_noise_where_there_is_some_and_none_where_there_is_not(inputs, seed):
    rng = np.random.default_rng(seed)
    x, new = rng.random((40 + 20 * inputs, inputs)), rng.random((300, inputs))
    assert not GaSP.fit(x, wave(x), **AUTO).noisy
    y = wave(x) + 0.05 * rng.normal(size=len(x))
    noisy = GaSP.fit(x, y, **AUTO)
    assert 0.03 < noisy.predict(new).noise.mean() ** 0.5 < 0.07
    assert np.std(noisy.mean(new) - wave(new)) < 0.6 * 0.05  # an interpolator has all of the noise


def test_auto_takes_rounding_for_noise_even_if_every_run_is_there_twice():
    x = np.tile(np.random.default_rng(0).random((60, 2)), (2, 1))
    gp = GaSP.fit(x, wave(x).round(2), **AUTO)
    assert gp.noisy and not gp.stochastic and 0.001 < gp.predict(x).noise.mean() ** 0.5 < 0.005


def test_auto_does_not_take_a_kink_that_runs_crowd_around_for_noise():
    x = np.r_[np.linspace(0, 1, 11), 0.43 + np.outer([-1, 1], 0.05 * 0.6 ** np.arange(7)).ravel()]
    assert not GaSP.fit(x, abs(x - 0.4303) + x**2, **AUTO).noisy


def test_replicates_that_disagree_settle_it_with_no_warning(recwarn):
    x = np.r_[np.linspace(0, 1, 6), 0.4]
    gp = GaSP.fit(x, x + 0.01 * (np.arange(7) == 6), **AUTO)
    assert gp.noisy and gp.stochastic and not recwarn


def test_smallest_is_the_nugget_that_never_becomes_noise():
    x, y, _ = replicated(0, sites=50)
    assert GaSP.fit(x, y, "auto", nugget="smallest").parameters() == GaSP.fit(x, y, "auto").parameters()
    with pytest.raises(EmulationError, match='"auto", "estimate", "smallest"'):
        GaSP.fit(x, y, nugget="automatic")


@pytest.mark.parametrize(("each", "settings"), [(1, {"nugget": "auto"}), (10, AUTO)], ids=["1", "10"])
def test_noise_that_varies_tenfold_is_followed_along_the_input_that_it_depends_on(each, settings):
    """Choosing the kernel too would take many more fits, so that is done only where the sites are few."""
    rng = np.random.default_rng(each)
    x, new = np.repeat(rng.random((1000 // each, 2)), each, axis=0), rng.random((2000, 2))
    gp = GaSP.fit(x, wave(x) + 0.02 * 10 ** x[:, 1] * rng.normal(size=1000), **settings).calibrated()
    predicted, sd = gp.predict(new), 0.02 * 10 ** new[:, 1]
    covered = abs(wave(new) + sd * rng.normal(size=2000) - predicted.mean) < 1.96 * predicted.variance**0.5
    for region in (new[:, 1] < 0.25, new[:, 1] > 0.75):
        assert 0.7 < np.median(predicted.noise[region] ** 0.5 / sd[region]) < 1.5 and covered[region].mean() > 0.9
    for copy in (pickle.loads(pickle.dumps(gp)), GaSP(x=gp.x, y=gp.y, names=gp.names, **gp.parameters())):
        assert copy.predict(new).variance == pytest.approx(predicted.variance)


def test_even_noise_is_given_no_profile():
    fits = [GaSP.fit(*replicated(seed, sites=100, runs=150)[:2], **AUTO) for seed in range(6)]
    assert all(gp.noisy for gp in fits) and sum(bool(gp.noise) for gp in fits) <= 1


def test_auto_takes_the_form_that_the_runs_were_drawn_from():
    rng = np.random.default_rng(0)
    u = rng.random((150, 3)) / 0.6
    for form, c in (
        ("radial", kernel_1d("matern-1.5", cdist(u, u))),
        ("product", kernel_1d("matern-1.5", u[:, None] - u).prod(axis=2)),
    ):
        gp = GaSP.fit(u, np.linalg.cholesky(c) @ rng.normal(size=150), **AUTO)
        assert (gp.form, gp.kernel, gp.noisy) == (form, "matern-1.5", False)

"""Latent GaSPs, against quadrature, rejection sampling and dense linear algebra."""

import json
import pickle
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

from emulation import EmulationError, EmulationWarning, GaSP, LinkedGaSP, Node, sample_functions
from emulation._gp import Intervals, LatentExtent, LatentFit, QuadratureLikelihood, fit_latent
from emulation._gp._kriging import Basis
from emulation._gp._latent import _subset
from emulation._gp._latent._ep import Parameters, Runs
from emulation._gp._latent._search import evaluate

INF = np.inf
AUTO = {"kernel": "auto", "form": "auto", "nugget": "auto"}


@dataclass(frozen=True)
class Counts(QuadratureLikelihood):
    """Negative binomial counts, whose log mean is the latent."""

    y: np.ndarray
    log_size: float = 1.0

    def __len__(self):
        return len(self.y)

    def take(self, rows):
        return replace(self, y=self.y[rows])

    def scale(self):
        return LatentExtent(float(np.log(self.y.mean() + 0.5)), 1.0, 5.0)

    def log_density(self, latent):
        size = np.exp(self.log_size)
        y = self.y[:, None]
        ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
        return ways + y * latent + size * self.log_size - (y + size) * np.logaddexp(latent, self.log_size)

    def information(self, latent):
        return 1 / (np.exp(-latent) + np.exp(-self.log_size))

    @property
    def parameters(self):
        return np.array([self.log_size])

    @property
    def parameter_bounds(self):
        return np.array([[-3.0, 10.0]])

    def with_parameters(self, parameters):
        return replace(self, log_size=float(parameters[0]))


def points(count, inputs=2, seed=100):
    return stats.qmc.LatinHypercube(inputs, seed=seed).random(count)


def smooth(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2 - 0.9


def matern(a, b, ranges):
    d = np.sqrt(5) * np.abs(a[:, None] - b) / ranges
    return ((1 + d + d**2 / 3) * np.exp(-d)).prod(axis=2)


def chance(fit, x):
    predicted = fit.gp.predict(x)
    return special.ndtr(predicted.mean / np.sqrt(predicted.variance))


@pytest.fixture(scope="module")
def floor():
    x = points(40)
    return fit_latent(x, Intervals.censored(smooth(x), 0.0, 0.7), **AUTO)


@pytest.fixture(scope="module")
def signs():
    x = points(40)
    return fit_latent(x, Intervals.signs(smooth(x) > 0))


@pytest.mark.parametrize(
    ("low", "high"),
    [(0, INF), (-INF, -3), (19, INF), (21, INF), (-INF, -1e4), (-50, INF), (-1, 2), (30, 31), (2, 2 + 1e-7), (-60, 70)],
)
def test_an_interval_has_the_moments_of_a_truncated_normal(low, high):
    with mpmath.workdps(60):
        a, b = mpmath.mpf(max(low, -1e6)), mpmath.mpf(min(high, 1e6))
        mass = mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a)
        mean = (mpmath.npdf(a) - mpmath.npdf(b)) / mass
        variance = 1 + (a * mpmath.npdf(a) - b * mpmath.npdf(b)) / mass - mean**2
        expected = [float(mpmath.log(mass)), float(mean), float(variance)]
    found = Intervals([low], [high]).tilted(np.zeros(1), np.ones(1))
    np.testing.assert_allclose(np.ravel(found)[:2], expected[:2], rtol=1e-9, atol=1e-12)
    assert found.variance[0] == pytest.approx(expected[2], rel=1e-7, abs=0)


@pytest.mark.parametrize(("count", "mean", "sd"), [(3, 1, 0.5), (0, 2, 6), (20_000, 0, 5), (900, -3, 0.2), (0, -9, 1)])
def test_quadrature_finds_the_peak_wherever_it_is(count, mean, sd):
    f = np.linspace(-60, 40, 100_001)
    density = stats.nbinom.logpmf(count, 400, 400 / (400 + np.exp(np.maximum(f, -25))))
    log_terms = density + stats.norm.logpdf(f, mean, sd)
    weights = special.softmax(log_terms)
    expected_mean = weights @ f
    found = Counts(np.array([count]), np.log(400)).tilted(np.array([mean]), np.array([sd**2]))
    expected = [special.logsumexp(log_terms) + np.log(1e-3), expected_mean, weights @ (f - expected_mean) ** 2]
    np.testing.assert_allclose(np.ravel(found), expected, rtol=2e-3, atol=1e-8)


@pytest.mark.parametrize("limits", [(0.0, 0.0), (0.0, INF), (-0.5, 1.0), (-INF, INF)])
@pytest.mark.parametrize("noise", [0.0, 0.8])
def test_the_revealed_fraction_is_the_variance_of_the_updated_mean(limits, noise):
    rng = np.random.default_rng(100)
    latent = rng.normal(0.4, np.sqrt(1.5), 200_000)
    seen = latent + np.sqrt(noise) * rng.standard_normal(len(latent))
    updated = 0.4 + (seen - 0.4) * 1.5 / (1.5 + noise)
    for beyond in (seen < limits[0], seen > limits[1]):
        if beyond.any():
            updated[beyond] = latent[beyond].mean()
    found = Intervals([0.0], [INF], limits).revealed(np.array([0.4]), np.array([1.5]), noise)
    assert found[0] == pytest.approx(updated.var() / 1.5, abs=0.01)


@pytest.mark.parametrize("nugget", [1e-12, 0.2])
def test_the_posterior_agrees_with_rejection_sampling(nugget):
    x = np.array([[0.0], [0.2], [0.45], [0.7], [1.0]])
    low = np.array([-INF, -INF, 0, 0, -INF])
    high = np.array([0, 0, INF, INF, 0])
    new = np.array([[0.1], [0.33], [0.6], [1.2]])
    every = np.vstack([x, new])
    rng = np.random.default_rng(100)
    masses = []
    fits = []
    for length in (0.3, 0.6):
        fit = fit_latent(x, Intervals(low, high), ranges=length, nugget=nugget)
        prior = matern(every, every, length) + nugget * np.diag(np.arange(9) < 5)
        draws = rng.standard_normal((1_000_000, 9)) @ np.linalg.cholesky(prior).T
        draws += rng.uniform(-4, 4, (len(draws), 1))  # the flat prior of the constant, as far as both signs can occur
        anchors = np.exp(-(draws[:, :5] ** 2).mean(axis=1) / (2 * fit.evidence.scale().reach ** 2))
        weights = anchors * ((draws[:, :5] > low) & (draws[:, :5] < high)).all(axis=1)
        mean = np.average(draws[:, 5:], axis=0, weights=weights)
        variance = np.average((draws[:, 5:] - mean) ** 2, axis=0, weights=weights)
        predicted = fit.gp.predict(new)
        np.testing.assert_allclose(predicted.mean, mean, atol=0.08)
        np.testing.assert_allclose(predicted.variance - predicted.noise, variance, rtol=0.2)
        masses.append(weights.mean())
        fits.append(fit.log_likelihood)
    assert fits[0] - fits[1] == pytest.approx(np.log(masses[0] / masses[1]), abs=0.12)


@pytest.mark.parametrize("kind", ["censored", "signs", "counts"])
def test_the_gradient_agrees_with_differences_under_replicates(kind):
    rng = np.random.default_rng(101)
    x = points(14)[rng.integers(14, size=30)]
    y = smooth(x) + 0.2 * rng.standard_normal(30)
    evidence = {
        "censored": Intervals.censored(y, 0, 0.6),
        "signs": Intervals.signs(y > 0),
        "counts": Counts(rng.poisson(np.exp(1 + y))),
    }[kind]
    runs = Runs.of(x, evidence, Basis.on(x, "linear", ("a", "b")), evidence.scale())

    def at(theta):
        parameters = Parameters("matern-2.5", "product", np.exp(-theta[:2]), *np.exp(theta[2:4]), theta[4:])
        return evaluate(runs, parameters, None, 1e-9)

    theta = np.append([0.5, 0.2, -0.5, -2.0], evidence.parameters)
    differences = [(at(theta + step).loss - at(theta - step).loss) / 2e-4 for step in 1e-4 * np.eye(len(theta))]
    np.testing.assert_allclose(at(theta).gradient, differences, atol=1e-4)


def test_exact_runs_alone_give_the_ordinary_gasp():
    x = points(30)
    y = smooth(x)
    ordinary = GaSP.fit(x, y, ranges=0.8)
    latent = fit_latent(x, Intervals.censored(y, -5.0), ranges=0.8).gp
    new = points(20, seed=101)
    np.testing.assert_allclose(latent.mean(new), ordinary.mean(new), atol=1e-9)
    assert latent.variance == pytest.approx(ordinary.variance, rel=0.1)
    assert latent.calibrated().inflation == pytest.approx(ordinary.calibrated().inflation, rel=1e-6)


def test_known_noise_agrees_with_dense_kriging_and_is_not_the_simulators():
    rng = np.random.default_rng(100)
    x = points(10)[[*range(10), 0, 0, 3]]
    y = rng.standard_normal(13)
    known = np.array([0.3, 0, 1e7, 2, 0, 0, 0.01, 0, 5, 0, 0.1, 4, 0.5])
    settings = {"names": ("a", "b"), "kernel": "matern-2.5", "form": "product", "trend": ("constant",)}
    gp = GaSP(x=x, y=y, ranges=[0.4, 0.6], nugget=1e-12, variance=2.0, known_noise=known, **settings)

    def dense(rows, new):
        inverse = np.linalg.inv(matern(x[rows], x[rows], gp.ranges) + np.diag(known[rows]))
        r = matern(new, x[rows], gp.ranges)
        rest = 1 - r @ inverse.sum(axis=1)
        mean = r @ inverse @ y[rows] + rest * (inverse @ y[rows]).sum() / inverse.sum()
        return mean, 2 * (matern(new, new, gp.ranges) - r @ inverse @ r.T + np.outer(rest, rest) / inverse.sum())

    new = points(5, seed=101)
    mean, covariance = dense(np.arange(13), new)
    np.testing.assert_allclose(gp.mean(new), mean, atol=1e-8)
    np.testing.assert_allclose(gp.covariance(new, new), covariance, atol=1e-8)
    np.testing.assert_allclose(gp.predict(new).variance, covariance.diagonal(), atol=1e-8)
    left_out = gp.leave_one_out()
    for run in range(13):
        mean, variance = dense(np.flatnonzero((x != x[run]).any(axis=1)), x[[run]])
        np.testing.assert_allclose([left_out.mean[run], left_out.variance[run]], [mean[0], variance[0, 0]], atol=1e-7)
    assert not (gp.noisy or gp.stochastic or gp.flat or np.any(gp.predict(new).noise))
    assert gp.rescaled().variance == 2.0
    for copy in (pickle.loads(pickle.dumps(gp)), GaSP(x=x, y=y, names=gp.names, **gp.parameters())):
        np.testing.assert_array_equal(copy.mean(new), gp.mean(new))

    sketch = gp.sketch(most_sites=100, typical=new, outputs=1)
    matrix = matern(sketch["x"], sketch["x"], gp.ranges) + np.diag(sketch["diagonal"])
    r = matern(new, sketch["x"], gp.ranges)
    weights = np.linalg.solve(matrix, np.column_stack([r.T, np.ones(10)]))
    variance = 1 - (r * weights[:, :5].T).sum(axis=1) + (1 - r @ weights[:, 5]) ** 2 / weights[:, 5].sum()
    np.testing.assert_allclose(sketch["variance"] * variance, covariance.diagonal(), atol=1e-8)


@pytest.mark.parametrize("name", ["floor", "signs"])
def test_linked_moments_agree_with_quadrature(name, request):
    gp = request.getfixturevalue(name).calibrated().gp
    z = np.linspace(-7, 7, 1401)
    predicted = gp.predict(np.column_stack([0.3 + 0.05 * z, np.full(len(z), 0.4)]))
    mean = integrate.trapezoid(stats.norm.pdf(z) * predicted.mean, z)
    spread = integrate.trapezoid(stats.norm.pdf(z) * ((predicted.mean - mean) ** 2 + predicted.variance), z)
    moments = gp.propagate([[0.3, 0.4]], [[0.05**2, 0.0]])
    np.testing.assert_allclose([moments.mean[0], moments.variance[0]], [mean, spread], rtol=1e-4)


def test_a_floor_and_a_ceiling_cost_little_accuracy_and_intervals_cover(floor):
    new = points(1000, seed=101)
    truth = np.clip(smooth(new), 0, 0.7)
    predicted = floor.calibrated().gp.predict(new)
    reach = 1.96 * np.sqrt(predicted.variance)
    assert np.sqrt(np.mean((np.clip(predicted.mean, 0, 0.7) - truth) ** 2)) < 1e-3
    assert np.mean(np.abs(predicted.mean - smooth(new)) < reach) > 0.9
    assert not floor.gp.noisy


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_fit_does_not_depend_on_units(unit):
    x = points(20)
    plain = fit_latent(x, Intervals.censored(smooth(x), 0.0))
    other = fit_latent(x * 1e3, Intervals.censored(unit * (5 + smooth(x)), 5 * unit))
    np.testing.assert_allclose(other.gp.mean(x * 1e3) / unit - 5, plain.gp.mean(x), atol=1e-3)


def test_censored_noise_is_measured_without_bias():
    x = points(120)
    y = smooth(x) + 0.1 * np.random.default_rng(100).standard_normal(120)
    gp = fit_latent(x, Intervals.censored(y, 0.0), nugget="auto").gp
    assert np.sqrt(gp.predict(x).noise.mean()) == pytest.approx(0.1, rel=0.25)


def test_noise_in_labels_is_found_only_where_there_is_some():
    x = points(150)
    assert not fit_latent(x, Intervals.signs(smooth(x) > 0), nugget="auto").gp.noisy
    labels = smooth(x) + 0.3 * np.random.default_rng(100).standard_normal(150) > 0
    fit = fit_latent(x, Intervals.signs(labels), nugget="auto")
    new = points(500, seed=101)
    assert fit.gp.noisy and not fit.stochastic
    assert np.abs(chance(fit, new) - special.ndtr(smooth(new) / 0.3)).mean() < 0.08


@pytest.mark.parametrize("seed", [100, 108])
def test_noisy_labels_that_a_rough_latent_could_separate_are_still_noisy(seed):
    x = points(80, seed=seed)
    height = x[:, 1] - 0.5 - 0.25 * np.sin(6 * x[:, 0])
    rng = np.random.default_rng(seed)
    rng.random(4000)
    assert fit_latent(x, Intervals.signs(height > 0.15 * rng.normal(size=80)), **AUTO).gp.noisy
    assert not fit_latent(x, Intervals.signs(height > 0), **AUTO).gp.noisy


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_runs_on_the_margin_find_the_boundary_and_the_doubt_is_honest(trend):
    rng = np.random.default_rng(100)
    x = points(15)
    fit = None
    for _ in range(30):
        fit = fit_latent(x, Intervals.signs(smooth(x) > 0), fit, trend=trend, trusted=True)
        pool = rng.random((300, 2))
        x = np.vstack([x, pool[np.argmax(fit.revealed(pool) * fit.gp.predict(pool).variance ** 0.25)]])
    new = points(3000, seed=101)
    of_truth = np.where(smooth(new) > 0, chance(fit, new), 1 - chance(fit, new))
    assert np.mean(of_truth < 0.5) < 0.02
    assert np.mean(of_truth < 0.025) < 0.005


def test_runs_may_close_in_on_a_boundary_to_rounding():
    gaps = 0.3 * 4.0 ** -np.arange(18)
    x = np.concatenate([0.5 - gaps, 0.5 + gaps])
    fit = fit_latent(x, Intervals.signs(x > 0.5), trend="linear")
    np.testing.assert_allclose(chance(fit, [0.3, 0.499, 0.501, 0.7]), [0, 0, 1, 1], atol=0.02)


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_runs_all_on_one_side_leave_some_doubt(trend):
    x = points(20)
    fit = fit_latent(x, Intervals.signs(np.ones(20)), trend=trend, **AUTO)
    assert 0.9 < chance(fit, x).mean() < 1
    assert chance(fit, [[4.0, 4.0]])[0] < chance(fit, x).mean()
    on_floor = fit_latent(x, Intervals.censored(np.full(20, 7.0), 7.0), trend=trend).calibrated()
    assert (on_floor.gp.mean(x) < 7).all() and on_floor.gp.variance > 0


def test_copies_change_nothing_and_conflicts_mean_noise(signs):
    rows = np.append(np.arange(40), [3, 3, 7])
    x = signs.x[rows]
    copied = fit_latent(x, signs.evidence.take(rows))
    np.testing.assert_allclose(copied.gp.mean(x), signs.gp.mean(x), atol=1e-9)
    np.testing.assert_allclose(copied.leave_one_out().mean, signs.leave_one_out().mean[rows], atol=1e-9)
    labels = smooth(x) > 0
    labels[-1] = not labels[-1]
    with pytest.warns(EmulationWarning, match="Repeated runs disagree"):
        fit = fit_latent(x, Intervals.signs(labels))
    assert fit.stochastic and fit.gp.noisy
    assert np.isfinite(signs.with_runs(x, Intervals.signs(labels)).gp.predict(x).variance).all()


def test_many_replicates_give_their_frequencies():
    x = np.repeat(np.linspace(0, 1, 6), 300)
    truth = special.ndtr(3 * x - 1.5)
    fit = fit_latent(x, Intervals.signs(np.random.default_rng(100).random(len(x)) < truth), nugget="auto")
    np.testing.assert_allclose(chance(fit, x[::300]), truth[::300], atol=0.06)


def test_a_likelihoods_own_parameter_is_fitted_and_stored():
    x = np.repeat(points(30), 6, axis=0)
    rate = np.exp(3 + smooth(x))
    y = np.random.default_rng(100).negative_binomial(8, 8 / (8 + rate))
    fit = fit_latent(x, Counts(y))
    assert np.exp(fit.evidence.log_size) == pytest.approx(8, rel=0.35)
    assert np.abs(fit.gp.mean(x) - np.log(rate)).mean() < 0.1
    restored = LatentFit.restored(x, Counts(y), fit.gp.names, fit.parameters())
    np.testing.assert_array_equal(restored.gp.y, fit.gp.y)


def test_a_widened_variance_leaves_the_runs_on_a_bound_beyond_it():
    x = np.linspace(0, 1, 9)[:, None]
    y = np.maximum(np.exp(2 * x[:, 0]) - 3.5, 0)
    widened = fit_latent(x, Intervals.censored(y, 0.0)).calibrated([14.0] * 3)
    at_floor = widened.gp.predict(x[y == 0])
    assert widened.gp.inflation > 50
    # A normal that is matched to half of another has 9% of its mass on the wrong side.
    assert (stats.norm.sf(0, at_floor.mean, np.sqrt(at_floor.variance)) < 0.16).all()


def test_stored_parameters_restore_the_fit(floor):
    fit = floor.calibrated([2.0, -3.5, 1.0, 4.0])
    restored = LatentFit.restored(fit.x, fit.evidence, fit.gp.names, json.loads(json.dumps(fit.parameters())))
    new = points(20, seed=101)
    np.testing.assert_array_equal(restored.gp.mean(new), fit.gp.mean(new))
    np.testing.assert_array_equal(restored.gp.predict(new).variance, fit.gp.predict(new).variance)
    assert fit.gp.local and (fit.expecting(new).leave_one_out().variance > 0).all()


def test_a_pending_run_removes_the_fraction_that_it_should_reveal(signs):
    pool = points(50, seed=101)
    for at in pool[np.argsort(signs.revealed(pool))[[0, 30, -1]], None]:
        before = signs.gp.predict(at)
        after = signs.expecting(at).gp
        np.testing.assert_allclose(after.mean(pool), signs.gp.mean(pool), atol=1e-8)
        np.testing.assert_allclose(after.predict(at).variance, before.variance * (1 - signs.revealed(at)), rtol=1e-6)


def test_among_many_runs_those_near_the_boundary_are_kept(monkeypatch):
    monkeypatch.setattr(_subset, "PILOT_SITES", 60)
    monkeypatch.setattr(_subset, "MOST_SITES", 160)
    x = points(4000)
    fit = fit_latent(x, Intervals.signs(smooth(x) > 0))
    assert len(fit.gp.x) == 160
    assert np.mean((fit.leave_one_out().mean > 0) != (smooth(x) > 0)) < 0.005
    np.testing.assert_array_equal(LatentFit.restored(x, fit.evidence, fit.gp.names, fit.parameters()).rows, fit.rows)


@pytest.fixture
def few_sweeps(monkeypatch):
    monkeypatch.setattr(_subset, "PILOT_SITES", 40)
    monkeypatch.setattr(_subset, "MOST_SITES", 80)


def test_exact_runs_beyond_the_sweeps_are_kept_while_there_is_room(few_sweeps, monkeypatch):
    x = points(400)
    y = np.maximum(smooth(x) + 0.05 * np.sin(25 * x[:, 1]), 0)
    fit = fit_latent(x, Intervals.censored(y, 0.0), ranges=0.3)
    np.testing.assert_allclose(fit.gp.mean(x[y > 0]), y[y > 0], atol=1e-6)
    assert np.isin(np.flatnonzero(y > 0), fit.rows).all()
    np.testing.assert_array_equal(fit.gp.x, x[fit.rows])
    monkeypatch.setattr(_subset, "MOST_SITES_IN_ALL", 150)
    assert len(fit.with_runs(x, fit.evidence).gp.x) == 150


def test_counts_beyond_the_sweeps_say_as_much_as_in_them(few_sweeps, monkeypatch):
    x = points(400)
    counts = Counts(np.random.default_rng(100).negative_binomial(8, 8 / (8 + np.exp(2 + smooth(x)))))
    fit = fit_latent(x, counts)
    monkeypatch.setattr(_subset, "MOST_SITES", 400)
    whole = fit.with_runs(x, counts).gp.predict(x)
    joined = fit.gp.predict(x)
    assert np.sqrt(np.mean((joined.mean - whole.mean) ** 2 / whole.variance)) < 0.3
    np.testing.assert_allclose(joined.variance, whole.variance, rtol=0.2)


def test_bad_input_is_refused_by_name(signs):
    x = points(3)
    labels = Intervals.signs([True, False, True])
    with pytest.raises(EmulationError, match="the ends of run 1"):
        Intervals([0, np.nan], [1, 1])
    with pytest.raises(EmulationError, match="must have shape"):
        fit_latent(points(4), labels)
    with pytest.raises(EmulationError, match="4 or more different inputs"):
        fit_latent(x, labels, trend="linear")
    with pytest.raises(EmulationError, match="same 1 inputs"):
        fit_latent(x[:, 0], labels, signs)
    with pytest.raises(EmulationError, match="cannot be replaced"):
        signs.gp.with_runs(x, np.zeros(3))


def test_whole_function_draws_have_the_latents_covariance(signs):
    gp = signs.gp
    emulator = LinkedGaSP([Node("f", gp.names, {"y": gp})], domain={"x0": (0, 1), "x1": (0, 1)})
    new = points(4, seed=101)
    draws = sample_functions(emulator, {"x0": new[:, 0], "x1": new[:, 1]}, draws=8000, seed=100).y.values
    covariance = gp.covariance(new, new)
    np.testing.assert_allclose(np.cov(draws), covariance, atol=0.1 * covariance.max())

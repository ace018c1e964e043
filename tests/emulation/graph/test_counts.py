"""Outputs that are counts. Expected values come from SciPy's laws, from quadrature and from NumPy's draws."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from _linkgasp_common.evaluation._poisson import poisson_quantile
from emulation import EmulationError, EmulationWarning, Encoding, LinkedGaSP, Node, sample_functions
from emulation._outputs._latent._count_likelihoods import CountLikelihood, ZeroInflatedLikelihood

COUNT = Encoding(integer=True, low=0)
X = np.linspace(0, 1, 70)
POINTS = {"x": np.array([0.1, 0.45, 0.8])}
DRAWS = 100_000


def rate(x):
    return np.exp(2 + np.sin(4 * x))


SIMULATORS = {
    "Poisson": lambda x, rng: rng.poisson(rate(x)),
    "overdispersed": lambda x, rng: rng.negative_binomial(2, 2 / (2 + rate(x))),
    "extra zeros": lambda x, rng: rng.negative_binomial(6, 6 / (6 + 3 * rate(x))) * (rng.random(len(x)) > 0.35),
    "varying zeros": lambda x, rng: rng.poisson(2 * rate(x)) * (rng.random(len(x)) < ndtr(4 * x - 2)),
    "underdispersed": lambda x, rng: rng.binomial(30, 0.8 + 0.1 * np.sin(4 * x)),
}
SCATTERED = list(SIMULATORS)[:4]


def fit(x, y, **settings):
    return Node.fit("f", {"x": x, "y": y}, ["x"], ["y"], encodings={"y": COUNT}, **settings)


@cache
def fitted(name):
    return fit(X, SIMULATORS[name](X, np.random.default_rng(100)))


def draws_at(node, x, rng):
    """Draw a count at each of x from its latents' normal beliefs and NumPy's own laws."""
    model = node.outputs["y"]
    law = model.kind.parameters
    beliefs = {key: latent.gp.predict(x[:, None]) for key, latent in model.latents.items()}
    latents = {key: rng.normal(each.mean, np.sqrt(each.variance)) for key, each in beliefs.items()}
    mean = np.exp(latents["log_mean"])
    size = 1 / law["dispersion"] if law["dispersion"] else None
    counts = rng.negative_binomial(size, size / (size + mean)) if size else rng.poisson(mean)
    if "positive" in latents:
        return (counts + 1) * (latents["positive"] > 0)
    return counts * (rng.random(len(x)) >= law["zeros"])


def test_the_poisson_quantile_is_the_least_count_that_reaches_the_probability():
    rng = np.random.default_rng(100)
    mean = np.exp(rng.uniform(-6, 12, 20_000))
    score = rng.uniform(-6, 6, len(mean))
    counts = poisson_quantile(mean, score)
    assert (stats.poisson.cdf(counts, mean) >= ndtr(score)).all()
    assert (stats.poisson.cdf(counts - 1, mean) < ndtr(score)).all()
    ends = poisson_quantile([0, -1, np.nan, np.inf, 3, 3, 1e20], [9, 0, 0, 0, np.nan, -np.inf, 0])
    np.testing.assert_array_equal(ends, [0, np.nan, np.nan, np.nan, np.nan, 0, 1e20])


@pytest.mark.parametrize(("dispersion", "zeros"), [(0, 0), (0.7, 0), (0, 0.3), (0.2, 0.6)])
def test_the_tilted_moments_are_those_of_quadrature(dispersion, zeros):
    y = np.array([0.0, 0, 1, 7, 400])
    mean = np.array([-2, 3, 0, 2.5, 5])
    f = np.linspace(-12, 12, 8001)[:, None]
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * np.exp(f))) if dispersion else stats.poisson(np.exp(f))
    weights = stats.norm.pdf(f, mean, 0.8) * ((1 - zeros) * law.pmf(y) + zeros * (y == 0)) * (f[1] - f[0])
    total = weights.sum(axis=0)
    centre = (weights * f).sum(axis=0) / total
    likelihood = ZeroInflatedLikelihood(y, dispersion, zeros) if zeros else CountLikelihood(y, dispersion)
    expected = np.log(total), centre, (weights * (f - centre) ** 2).sum(axis=0) / total
    np.testing.assert_allclose(likelihood.tilted(mean, np.full(5, 0.64)), expected, rtol=1e-6)


def test_the_runs_choose_the_law_that_made_them():
    kinds = {name: fitted(name).outputs["y"].kind for name in SIMULATORS}
    assert [kind.law for kind in kinds.values()] == [*["negative binomial"] * 3, "hurdle", "rounded"]
    found = [[kinds[name].parameters[key] for key in ("dispersion", "zeros")] for name in SCATTERED[:3]]
    np.testing.assert_allclose(found, [[0, 0], [1 / 2, 0], [1 / 6, 0.35]], rtol=0.5)


@pytest.mark.parametrize("name", SIMULATORS)
def test_its_probabilities_are_calibrated_on_fresh_runs(name):
    rng = np.random.default_rng(101)
    x = rng.random(2000)
    y = SIMULATORS[name](x, rng)
    predicted = LinkedGaSP([fitted(name)]).predict_arrays({"x": x[:400]}, interval=0.95)
    ends = np.array([predicted["y_low"], predicted["y_high"]])
    assert (ends >= 0).all() and not (ends % 1).any()
    assert np.mean((ends[0] <= y[:400]) & (y[:400] <= ends[1])) > 0.9
    zero = np.exp(fitted(name).outputs["y"].log_density(x[:, None], np.zeros(len(x))))
    np.testing.assert_allclose(predicted["y_at_bound"], zero[:400], atol=1e-9)
    assert zero.mean() == pytest.approx(np.mean(y == 0), abs=0.1)


@pytest.mark.parametrize("name", SCATTERED)
def test_the_moments_are_those_of_the_probabilities_and_the_noise_is_the_scatter(name):
    model = fitted(name).outputs["y"]
    counts = np.arange(900.0)
    chances = np.exp(model.log_density(np.full((len(counts), 1), 0.45), counts))
    predicted = LinkedGaSP([fitted(name)]).predict({"x": 0.45}, noise=True)
    mean = chances @ counts
    assert chances.sum() == pytest.approx(1)
    assert [predicted.y, predicted.y_variance] == pytest.approx([mean, chances @ (counts - mean) ** 2], rel=1e-4)

    # What runs can remove is the variance of the mean count, over the latents without their noise.
    rng = np.random.default_rng(100)
    beliefs = model.belief(np.array([[0.45]])).latents
    latents = {key: rng.normal(f.mean, np.sqrt(f.variance - f.noise), DRAWS) for key, f in beliefs.items()}
    means = (1 - model.kind.parameters["zeros"]) * np.exp(latents["log_mean"])
    if "positive" in latents:
        means = (1 + means) * ndtr(latents["positive"] / np.sqrt(beliefs["positive"].noise))
    assert predicted.y_variance - predicted.y_noise == pytest.approx(means.var(), rel=0.03)
    for_design = LinkedGaSP([fitted(name)]).propagate({"x": np.array([0.45])})["y"].reducible["f"]
    assert for_design == pytest.approx(means.var(), rel=0.25)
    drawn = sample_functions(LinkedGaSP([fitted(name)]), {"x": [0.45]}, 1000).y.values
    assert drawn.mean() == pytest.approx(mean, rel=0.05)
    assert drawn.std() == pytest.approx(means.std(), rel=0.12)


@pytest.mark.parametrize("name", SCATTERED)
def test_linked_moments_are_those_of_monte_carlo(name):
    """An uncertain variable feeds the count, which a formula and a gently curved GP read."""
    rng = np.random.default_rng(100)
    t = np.linspace(0, 1, 12)
    source = Node.fit("s", {"t": t, "x": 0.2 + 0.6 * t + rng.normal(0, 0.05, 12)}, ["t"], ["x"], nugget="estimate")
    cases = np.linspace(0, 300, 16)
    reader = Node.fit("g", {"y": cases, "load": np.log1p(cases / 400)}, ["y"], ["load"])
    formula = Node.exact("h", {"many": "y > 10", "cost": "3 * y"})
    emulator = LinkedGaSP([source, fitted(name), reader, formula], ["y", "load", "many", "cost"])
    predicted = emulator.predict_arrays({"t": [0.55]})

    x = source.outputs["x"].predict([[0.55]])
    y = draws_at(fitted(name), rng.normal(x.mean, np.sqrt(x.variance), 30_000), rng)
    for output, values in {"y": y, "load": np.log1p(y / 400), "many": y > 10, "cost": 3 * y}.items():
        assert predicted[output] == pytest.approx(values.mean(), abs=0.04 * values.std()), output
        assert predicted[f"{output}_variance"] == pytest.approx(values.var(), rel=0.15), output
    assert predicted["y_at_bound"] == pytest.approx(np.mean(y == 0), abs=0.015)


@pytest.mark.parametrize("name", SCATTERED[:3])
def test_the_gradient_is_that_of_the_mean_count(name):
    emulator = LinkedGaSP([fitted(name)], domain={"x": (0, 1)})
    above, below = (emulator.predict_arrays({"x": POINTS["x"] + step})["y"] for step in (1e-4, -1e-4))
    np.testing.assert_allclose(emulator.gradient(POINTS).y.values.ravel(), (above - below) / 2e-4, rtol=0.02)


def test_a_loop_is_solved_at_the_mean_count_and_carries_its_scatter():
    emulator = LinkedGaSP([fitted("Poisson"), Node.exact("back", {"x": "u - y / 200"})], ["y", "x"], guesses={"x": 0.5})
    predicted = emulator.predict_arrays({"u": [0.6, 0.7, 0.8]})
    alone = LinkedGaSP([fitted("Poisson")]).predict_arrays({"x": predicted["x"]})
    np.testing.assert_allclose(predicted["y"], alone["y"], rtol=0.03)
    np.testing.assert_allclose(predicted["x"], [0.6, 0.7, 0.8] - predicted["y"] / 200, atol=0.003)
    drawn = emulator.sample({"u": [0.7]}, 1000)
    assert not (drawn.y % 1).any()
    assert drawn.y.var() == pytest.approx(predicted["y_variance"][1], rel=0.2)
    assert drawn.x.var() == pytest.approx(predicted["x_variance"][1], rel=0.2)


def test_a_deterministic_count_is_predicted_exactly_with_no_noise():
    def steps(x):
        return np.round(14 + 9 * np.sin(3 * x))

    x = np.linspace(0.005, 0.995, 100)
    predicted = LinkedGaSP([fit(X[::2], steps(X[::2]))]).predict_arrays({"x": x}, noise=True, interval=0.95)
    assert not predicted["y_noise"].any()
    assert np.mean(predicted["y"].round() == steps(x)) > 0.85
    assert np.mean((predicted["y_low"] <= steps(x)) & (steps(x) <= predicted["y_high"])) > 0.95


@pytest.mark.parametrize("size", [1e7, 1e17])
def test_huge_counts_keep_their_accuracy(size):
    x = np.linspace(0, 1, 15)
    node = fit(x, np.round(size * rate(x)))
    np.testing.assert_allclose(LinkedGaSP([node]).predict(POINTS).y, size * rate(POINTS["x"]), rtol=2e-3)


@pytest.mark.parametrize("value", [0, 7])
def test_runs_that_are_all_alike_predict_that_count(value):
    with pytest.warns(EmulationWarning, match=f'"y" is {value} in every run'):
        predicted = LinkedGaSP([fit(X[::4], np.full(18, value))]).predict(POINTS)
    np.testing.assert_allclose(predicted.y, value, atol=0.15)


def test_replicates_show_the_dispersion_where_the_inputs_are_few():
    x = np.repeat(np.linspace(0, 1, 5), 30)
    for name, law in (("overdispersed", "negative binomial"), ("underdispersed", "rounded")):
        y = SIMULATORS[name](x, np.random.default_rng(100))
        node = fit(x, y)
        assert node.outputs["y"].kind.law == law
        noise = LinkedGaSP([node]).predict_arrays({"x": x[::30]}, noise=True)["y_noise"]
        assert noise.mean() == pytest.approx(y.reshape(5, 30).var(axis=1, ddof=1).mean(), rel=0.3)


def test_a_gp_that_reads_a_count_as_an_integer_is_linked_to_its_readout():
    runs = {"y": np.arange(0, 40, 5), "z": np.sqrt(np.arange(1, 41, 5))}
    emulator = LinkedGaSP([fitted("Poisson"), Node.fit("g", runs, ["y"], ["z"], encodings={"y": COUNT})])
    np.testing.assert_allclose(emulator.unfolded.predict(POINTS).z, emulator.predict(POINTS).z)


def test_two_runs_are_enough_for_the_poisson_law():
    assert 0 < LinkedGaSP([fit(X[::69], [1, 3])]).predict({"x": 0.5}).y < 5


def test_a_value_that_is_no_count_is_left_out():
    y = np.array([3, 5, -1, 4, 2.5, 9, 6, 8])
    with pytest.warns(EmulationWarning, match="is a count, so it cannot be -1"):
        model = fit(X[::9], y).outputs["y"]
    assert model.y.tolist() == [3, 5, 4, 9, 6, 8]
    assert model.log_density(X[:2, None], np.array([-1, 0.5])).tolist() == [-np.inf, -np.inf]


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        ({"low": 1}, "low=0 and no high"),
        ({"low": 0, "high": 9}, "low=0 and no high"),
        ({"low": 0, "scale": "log"}, "scale"),
    ],
)
def test_what_a_count_cannot_be_is_refused(encoding, message):
    with pytest.raises(EmulationError, match=message):
        Node.fit("f", {"x": X, "y": X.round()}, ["x"], ["y"], encodings={"y": Encoding(integer=True, **encoding)})


@pytest.mark.parametrize("seed", [101, 104])
def test_huge_poisson_counts_keep_their_scatter(seed):
    x = stats.qmc.LatinHypercube(2, seed=seed).random(60)
    mean = 1e7 * np.exp(1.5 + 1.2 * np.sin(5 * x[:, 0]) + x[:, 1] * np.cos(3 * x[:, 0]))
    rng = np.random.default_rng(seed)
    rng.random(4000)
    runs = {"a": x[:, 0], "b": x[:, 1], "y": rng.poisson(mean)}
    model = Node.fit("f", runs, ["a", "b"], ["y"], encodings={"y": COUNT}).outputs["y"]
    np.testing.assert_allclose(model.predict(x).noise, mean, rtol=0.1)

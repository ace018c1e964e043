"""GPs that read the field of a formula, against Monte Carlo with the formula and the projection done in NumPy."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.stats import qmc

from linkgasp import Components, EmulationError, EmulationWarning, Encoding, Grid, LinkedGaSP, Node, sample_functions

TIME = np.linspace(0, 1, 8)
AT = {"x": np.array([0.13, 0.62]), "a": np.array([0.8, 1.7])}
X, A = qmc.scale(qmc.Sobol(2, seed=0).random(32), [0, 0.5], [1, 2]).T
STORM = "a * exp(-x * [0, 1, 2, 3]) + 1"


def flow(x):
    return 2 + np.sin(4 * x[..., None] + 2 * TIME)


def load(flow, a):
    return 1 + a[..., None] * np.maximum(flow, 1.5)


def storm(x, a):
    return a[..., None] * np.exp(-x[..., None] * np.arange(4)) + 1


def sewer(q):
    return np.sqrt(q.mean(axis=-1)) + q[..., -1] / 3


def reader(q, count=3, scale="linear", name="sewer", output="y", function=sewer):
    encoding = Encoding(scale)
    basis = Components.of(Grid.of(q, ["time"], "q"), encoding.encode(q, "q"), 4, exactly=True)
    runs = {"q": q, output: function(q)}
    return Node.fit(name, runs, ["q"], [output], encodings={"q": encoding}, readings={"q": basis.first(count)})


@pytest.fixture(scope="module")
def river():
    x = np.linspace(0, 1, 6)
    return Node.fit("river", {"x": x, "flow": xr.DataArray(flow(x), dims=("run", "time"))}, ["x"], ["flow"])


@pytest.fixture(scope="module", params=["linear", "log"])
def between(request, river):
    formula = Node.exact("f", {"q": "1 + a * max(flow, 1.5)"}, encodings={"q": Encoding(request.param)})
    nodes = [river, formula, reader(load(flow(X), A), scale=request.param)]
    return LinkedGaSP(nodes, domain={"x": (0, 1), "a": (0.5, 2)})


@pytest.fixture(scope="module")
def first():
    return LinkedGaSP([Node.exact("f", {"q": STORM}), reader(storm(X, A))])


def monte_carlo(emulator, point):
    """The mean of the reader's GP and its own variance, at draws of the flow at one of the points."""
    draws = emulator["flow"].draw(np.full((20_000, 1), AT["x"][point]), np.random.default_rng(1))
    latent = emulator.encoding("q").encode(load(emulator["flow"].expand(draws), AT["a"][point]), "q")
    basis = emulator.nodes["sewer"].readings["q"]
    predicted = emulator["y"].predict((latent - basis.centre) @ basis.patterns.T / len(TIME))
    return predicted.mean, predicted.variance


def test_a_formula_of_inputs_alone_adds_nothing_to_the_prediction_of_its_reader(first):
    alone = first["y"].predict(first.nodes["sewer"].columns({"q": storm(**AT)}))
    result = first.predict(AT)
    np.testing.assert_allclose(result.y, alone.mean, rtol=1e-8)
    np.testing.assert_allclose(result.y_variance, alone.variance, rtol=1e-3, atol=1e-12)
    np.testing.assert_allclose(result.y, sewer(storm(**AT)), rtol=2e-3)
    np.testing.assert_allclose(first.predict(AT, variance=False).y, result.y)


def test_moments_shares_and_draws_agree_with_monte_carlo(between):
    result = between.predict(AT)
    shares = between.decompose(AT).y
    draws = between.sample(AT, 5000, seed=2).y
    functions = sample_functions(between, AT, 2000).y
    for point in range(2):
        means, variances = monte_carlo(between, point)
        variance = means.var() + variances.mean()
        assert result.y[point] == pytest.approx(means.mean(), abs=0.03 * variance**0.5)
        assert result.y_variance[point] == pytest.approx(variance, rel=0.05)
        assert shares[point].sel(model="river") == pytest.approx(means.var(), rel=0.05)
        assert draws[point].var() == pytest.approx(variance, rel=0.1)
        assert functions[point].var() == pytest.approx(variance, rel=0.2)
    assert not shares.sel(model="f").any()


def test_the_gradient_is_that_of_the_mean(between, first):
    for emulator in (between, first):
        gradient = emulator.gradient(AT).y
        for name in AT:
            above, below = (emulator.predict(AT | {name: AT[name] + step}).y for step in (1e-4, -1e-4))
            np.testing.assert_allclose(gradient.sel(input=name), (above - below) / 2e-4, rtol=0.01, atol=1e-3)


def test_it_is_saved_and_loaded(between, tmp_path):
    between.save(tmp_path / "e.nc")
    xr.testing.assert_identical(LinkedGaSP.load(tmp_path / "e.nc").predict(AT), between.predict(AT))


def test_a_point_does_not_depend_on_the_others(between):
    alone = between.predict({name: values[1:] for name, values in AT.items()})
    np.testing.assert_allclose(alone.y_variance, between.predict(AT).y_variance[1:], rtol=1e-6)


def test_two_readers_may_read_different_numbers_of_the_same_components(first):
    other = reader(storm(X, A), count=2, name="pump", output="z", function=lambda q: q[:, 0])
    emulator = LinkedGaSP([other, *first.nodes.values()])
    np.testing.assert_allclose(emulator.predict(AT).z, AT["a"] + 1, rtol=0.01)
    with pytest.raises(EmulationError, match='read the field "q" through different components'):
        emulator.with_nodes(reader(storm(X, A)[:9], name="pump", output="z"))


@pytest.mark.parametrize(
    ("line", "message"), [("a * [1, 2, 3] + x", r"has another shape, \(3,\) and not \(4,\)"), ("a + x", "is a number")]
)
def test_a_formula_that_makes_something_else_than_its_reader_read_is_refused(first, line, message):
    with pytest.raises(EmulationError, match=f'"q" of formula "f" {message}'):
        LinkedGaSP([Node.exact("f", {"q": line}), first.nodes["sewer"]])


def test_where_the_field_is_undefined_so_is_its_reader_with_one_warning(first):
    emulator = LinkedGaSP([Node.exact("f", {"q": f"{STORM} + 0 * log(x - 0.5)"}), first.nodes["sewer"]])
    with pytest.warns(EmulationWarning, match='"q"') as caught:
        result = emulator.predict(AT)
    assert len(caught) == 1 and np.isnan(result.y).values.tolist() == [True, False]
    with pytest.warns(EmulationWarning):
        assert np.isnan(emulator.sample(AT, 3).y).all("draw").values.tolist() == [True, False]


def test_a_loop_carries_the_field_by_its_scores(first):
    formula = Node.exact("f", {"q": "a * exp(-(x * y / 3) * [0, 1, 2, 3]) + 1"})
    after = reader(storm(X, A), count=4, name="pump", output="z", function=lambda q: q[:, 1])
    emulator = LinkedGaSP([formula, first.nodes["sewer"], after], ["y", "q", "z"], guesses={"y": 2})

    def solved(x, a):
        return brentq(lambda y: sewer(storm(np.array(x * y / 3), np.array(a))) - y, 1, 4)

    y = np.array([solved(*point) for point in zip(*AT.values(), strict=True)])
    result = emulator.predict(AT)
    np.testing.assert_allclose(result.y, y, rtol=2e-3)
    np.testing.assert_allclose(result.q, storm(AT["x"] * y / 3, AT["a"]), rtol=2e-3)
    np.testing.assert_allclose(result.z, result.q[:, 1], rtol=2e-3)
    draws = emulator.sample(AT, 3000, seed=1)
    for name in "yqz":
        np.testing.assert_allclose(draws[name].var("draw"), result[f"{name}_variance"], rtol=0.15, atol=1e-20)
    slope = (np.array([solved(x, a + 1e-5) for x, a in zip(*AT.values(), strict=True)]) - y) / 1e-5
    np.testing.assert_allclose(emulator.gradient(AT).y.sel(input="a"), slope, rtol=0.03)


def test_a_loop_carries_an_error_through_a_kink_in_the_field():
    x = np.linspace(0, 1, 5)
    source = Node.fit("source", {"x": x, "u": np.sin(9 * x) / 3}, ["x"], ["u"])
    formula = Node.exact("f", {"q": "1 + max(0, u + y / 5 - [0.35, 0.45, 0.55, 0.65])"})

    def field(level):
        return 1 + np.maximum(0, level[:, None] - [0.35, 0.45, 0.55, 0.65])

    emulator = LinkedGaSP([source, formula, reader(field(np.linspace(0.35, 1.6, 24)))], ["y"], guesses={"y": 1})
    at = {"x": np.array([0.37, 0.6])}  # where every cell is level at the mean of u
    result = emulator.predict(at)
    level = emulator["u"].predict(at["x"][:, None])
    for point, (mean, variance) in enumerate(zip(level.mean, level.variance, strict=True)):
        u = np.random.default_rng(0).normal(mean, variance**0.5, 100_000)
        y = np.ones(len(u))
        for _ in range(12):
            y = sewer(field(u + y / 5))
        assert result.y[point] == pytest.approx(y.mean(), abs=0.1 * y.std())
        # The reader takes the scores as normal, which beside a kink they are far from being.
        assert 0.5 < result.y_variance[point] / y.var() < 2


def test_a_loop_that_starts_from_the_field_is_refused(first):
    nodes = [Node.exact("f", {"q": "y * [1, 2, 3, 4] + a"}), first.nodes["sewer"]]
    with pytest.raises(EmulationError, match='"q" of formula "f" is a field, so a loop cannot start from it'):
        LinkedGaSP(nodes, ["y"], guesses={"q": [1, 2, 3, 4]})

"""Outputs that may sit on a bound, alone and in a graph."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import emulation
from emulation import EmulationError, EmulationWarning, Encoding, LinkedGaSP, Node
from emulation._support import can_sketch, learning_rates, sketch

X = np.linspace(0, 1, 10)
POINTS = {"x": np.array([0.05, 0.27, 0.38, 0.5, 0.62, 0.72, 0.95])}
FLOOR = Encoding(low=0)


def wave(x):
    return np.sin(9 * x) + x - 0.3


def fit(y, encoding=FLOOR, x=X, name="y", **options):
    return Node.fit("f", {"x": x, name: y}, ["x"], [name], encodings={name: encoding}, **options)


@pytest.fixture(scope="module")
def node():
    return fit(np.maximum(wave(X), 0), Encoding(low=0, unit="m"))


@pytest.fixture(scope="module")
def emulator(node):
    return LinkedGaSP([node], domain={"x": (0, 1)})


def test_predictions_are_those_of_the_clipped_latent(emulator):
    latent = emulator["y[latent]"].predict(POINTS["x"])
    mean, sd = latent.mean, np.sqrt(latent.variance)
    result = emulator.predict(POINTS, interval=0.9)
    expected = [
        quad(lambda z, m=m, s=s: (m + s * z) * norm.pdf(z), max(-m / s, -9), 40)[0]
        for m, s in zip(mean, sd, strict=True)
    ]
    assert (np.abs(result.y - expected) < 1e-4 * sd).all()
    np.testing.assert_allclose(result.y_at_bound, norm.cdf(0, mean, sd), atol=1e-12)
    for end, chance in ((result.y_low, 0.05), (result.y_high, 0.95)):
        assert (np.abs(end - np.maximum(norm.ppf(chance, mean, sd), 0)) < 2e-3 * sd).all()
    assert result.y.attrs == {"units": "m"}
    assert result.y_at_bound.attrs == {}
    np.testing.assert_array_equal(emulator.predict(POINTS, variance=False).y, result.y)


def test_a_floor_is_emulated_far_better_than_by_a_smooth_gp():
    x = np.linspace(0, 1, 30)
    fresh = np.linspace(0, 1, 200)
    errors = []
    for encoding in (FLOOR, Encoding()):
        predicted = LinkedGaSP([fit(np.maximum(wave(x), 0), encoding, x)]).predict_arrays({"x": fresh})["y"]
        errors.append(np.std(predicted - np.maximum(wave(fresh), 0)))
    assert errors[0] < errors[1] / 10


def test_the_gradient_is_that_of_the_mean(emulator):
    above, below = (emulator.predict_arrays({"x": POINTS["x"] + step})["y"] for step in (1e-5, -1e-5))
    np.testing.assert_allclose(emulator.gradient(POINTS).y[:, 0], (above - below) / 2e-5, atol=0.03)


def test_linked_moments_agree_with_monte_carlo(node):
    u = np.linspace(0, 1, 7)
    before = Node.fit("before", {"u": u, "x": 0.5 + 0.4 * np.sin(3 * u - 1.5)}, ["u"], ["x"])
    y = np.linspace(0, 1.8, 8)
    after = Node.fit("after", {"y": y, "z": y + 0.2 * y**2}, ["y"], ["z"])
    emulator = LinkedGaSP([after, node, before])
    points = {"u": [0.1, 0.4, 0.6, 0.7, 0.9]}
    predicted = emulator.predict(points, outputs=["y", "z"])
    draws = emulator.sample(points, 20_000, seed=100, outputs=["y", "z"])
    for name in "yz":
        sd = draws[name].std("draw")
        assert (np.abs(predicted[name] - draws[name].mean("draw")) < 0.05 * sd + 1e-4).all()
        np.testing.assert_allclose(np.sqrt(predicted[f"{name}_variance"]), sd, rtol=0.06, atol=1e-3)
    assert list(emulator.nodes) == ["before", "f", "after"]


@pytest.mark.parametrize("guess", [{"y": 0.2}, {"w": 0.2}])
def test_a_loop_is_solved_on_and_off_the_bound(guess):
    x, w = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, 6), np.linspace(0, 1, 4)))
    runs = {"x": x, "w": w, "y": np.maximum(2 * x - 1 - 0.5 * w, 0)}
    spill = Node.fit("spill", runs, ["x", "w"], ["y"], encodings={"y": FLOOR})
    back = Node.fit("back", {"y": X, "w": 0.8 * X}, ["y"], ["w"])
    emulator = LinkedGaSP([spill, back], ["y"], guesses=guess)
    points = {"x": [0.1, 0.7, 0.9]}
    result = emulator.predict(points, interval=0.95)
    np.testing.assert_allclose(result.y, [0, 0.4 / 1.4, 0.8 / 1.4], atol=5e-3)
    np.testing.assert_allclose(result.y_at_bound, [1, 0, 0], atol=1e-3)
    np.testing.assert_allclose(emulator.gradient(points).y[:, 0], [0, 2 / 1.4, 2 / 1.4], atol=0.03)
    assert min(result.y_low.min(), emulator.sample(points, 50).y.min()) == 0
    assert sorted(emulator.loops[0].models) == ["back", "spill"]
    on_the_kink = emulator.with_nodes(Node.exact("root", {"s": "sqrt(y)"})).propagate(
        {"x": np.array([0.5])}, outputs=["s"]
    )
    assert on_the_kink["s"].spread.undefined == 0


def test_noise_is_cut_off_at_the_bound_too():
    rng = np.random.default_rng(100)
    x = np.linspace(0, 1, 80)
    emulator = LinkedGaSP([fit(np.maximum(2 * x - 1 + rng.normal(0, 0.2, 80), 0), x=x, nugget="estimate")])
    result = emulator.predict({"x": [0.5, 0.85]}, noise=True)
    assert emulator.noisy == ["y"]
    np.testing.assert_allclose(result.y_at_bound, [0.5, 0], atol=0.2)
    np.testing.assert_allclose(result.y_noise, [0.04 * (1 / 2 - 1 / (2 * np.pi)), 0.04], rtol=0.5)


def test_the_fraction_that_a_run_reveals_agrees_with_monte_carlo(emulator):
    latent = emulator["y[latent]"].predict(POINTS["x"])
    normals = np.random.default_rng(100).normal(size=100_000)
    expected = []
    for score in -latent.mean / np.sqrt(latent.variance):
        hidden = normals[normals < score]
        expected.append(1 - hidden.var() * len(hidden) / len(normals) if len(hidden) else 1.0)
    np.testing.assert_allclose(emulator["y"].revealed("latent", POINTS["x"][:, None]), expected, atol=0.015)
    assert min(expected) < 0.2


def test_runs_that_are_all_on_the_bound_predict_it_until_one_is_not():
    node = fit(np.zeros(10))
    with pytest.warns(EmulationWarning, match='"y" is 0 in every run'):
        result = LinkedGaSP([node]).predict(POINTS)
    assert (result.y == 0).all()
    assert (result.y_at_bound == 1).all()
    later = node.outputs["y"].with_runs(X[:, None], np.maximum(X - 0.7, 0))
    assert later.predict(X[-1:, None]).mean == pytest.approx(0.3, abs=1e-3)


def test_a_first_run_on_the_bound_keeps_the_parameters():
    y = np.maximum(X - 0.05, 0)
    inside = fit(y[1:], x=X[1:]).outputs["y"]
    whole = inside.with_runs(X[:, None], y)
    np.testing.assert_array_equal(whole.latents["latent"].gp.ranges, inside.latents["latent"].gp.ranges)
    assert whole.latents["latent"].gp.mean([0.0]) == pytest.approx(-0.05, abs=0.01)


def test_a_value_past_the_bound_is_put_on_it_with_a_warning():
    y = np.maximum(wave(X), 0)
    y[4:6] = -0.5, 1e-17
    y[0] = np.nan
    with pytest.warns(EmulationWarning, match='"y" is -0.5 in a run, which is past its bound of 0'):
        model = fit(y).outputs["y"]
    assert len(model.y) == 9
    assert model.y[3:5].tolist() == [0, 0]


@pytest.mark.parametrize(("low", "scale"), [(2.0, "log"), (0.0, "linear")])
def test_only_a_scale_that_reaches_the_bound_is_chosen(low, scale):
    assert (
        fit(np.maximum(np.exp(8 * X), 2), Encoding(low=low), scales={"y": ["linear", "log"]}).encodings["y"].scale
        == scale
    )


@pytest.mark.parametrize(
    ("y", "encoding", "message"),
    [
        (X, Encoding("log", low=0), '"y" is on a log scale, which never reaches its low of 0'),
        (X, Encoding("logit", high=1), "never reaches its high of 1"),
    ],
)
def test_what_cannot_work_is_refused_by_name(y, encoding, message):
    with pytest.raises(EmulationError, match=message):
        fit(y, encoding)


def test_a_latent_is_not_a_variable(node, emulator):
    with pytest.raises(EmulationError, match='is a latent GP behind "y"'):
        emulator.predict(POINTS, outputs=["y[latent]"])
    with pytest.raises(EmulationError, match="for itself"):
        LinkedGaSP([node, Node.exact("g", {"z": "2 * `y[latent]`"})])


@pytest.mark.parametrize("name", ["Spill [m³/s]", "_y", "pi", "a`b"])
def test_any_name_will_do(name):
    result = LinkedGaSP([fit(X + 1, Encoding(low=-1, high=5), name=name)]).predict({"x": 0.4})
    assert result[name].item() == pytest.approx(1.4, abs=1e-3)


def test_an_outlier_is_found_among_the_runs_off_the_bound():
    x = np.linspace(0, 1, 25)
    y = np.maximum(np.sin(3 * x) - 0.4, 0)
    y[12] *= 10
    assert [each.row for each in fit(y, x=x).outliers("y")] == [12]


def test_questions_and_the_explorer_go_through_the_bound(emulator):
    fresh = np.linspace(0, 1, 401)
    truth = np.maximum(wave(fresh), 0)
    assert emulation.validate(emulator, {"x": fresh, "y": truth}).coverage.item() > 0.85
    passing = emulation.exceedance(emulator, {"y": 0.5}, samples=1024).probability.item()
    assert passing == pytest.approx((truth > 0.5).mean(), abs=0.03)
    assert learning_rates(emulator, ["y"])["y"] > 0
    assert can_sketch(emulator, "y")
    assert sketch(emulator, ["y"])["outputs"][0]["afterFormula"]

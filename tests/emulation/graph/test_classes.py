"""An output that is a class, in a graph: its results, the formulas that read it, and its error."""

import numpy as np
import pytest
from scipy.stats import qmc

from emulation import EmulationError, EmulationWarning, Encoding, LinkedGaSP, Node

X = np.linspace(0, 1, 14)
POINTS = {"x": np.array([0.05, 0.33, 0.36, 0.5, 0.72, 0.74, 0.95])}
DRAWS = 20_000
CHOICES = ["snapped", "held", "bent"]


def mode_at(x, values=("held", "bent", "snapped")):
    return np.array(values)[np.digitize(x, [0.35, 0.72])]


def fitted(choices, values, x=X, **settings):
    return Node.fit(
        "arch", {"x": x, "mode": values}, ["x"], ["mode"], encodings={"mode": Encoding(choices=choices)}, **settings
    )


@pytest.fixture(scope="module")
def arch():
    return fitted(CHOICES, mode_at(X))


@pytest.fixture(scope="module")
def coded():
    """The same classes under numbers, which are listed in another order."""
    return fitted([20, 5, 7], mode_at(X, (5, 20, 7)))


def test_predict_gives_the_likeliest_value_and_each_probability(arch):
    emulator = LinkedGaSP([arch])
    result = emulator.predict(POINTS, interval=0.9, noise=True)
    assert list(result) == ["mode", "mode_probability"]
    assert result.mode_choice.values.tolist() == CHOICES
    assert result.mode.values[[0, 3, 6]].tolist() == ["held", "bent", "snapped"]
    assert result.mode.values.tolist() == result.mode_probability.idxmax("mode_choice").values.tolist()
    np.testing.assert_allclose(result.mode_probability.sum("mode_choice"), 1.0)

    draws = emulator.sample(POINTS, DRAWS).mode
    np.testing.assert_allclose(
        (draws == result.mode_choice).mean("draw").transpose("point", ...), result.mode_probability, atol=0.015
    )
    arrays = emulator.predict_arrays(POINTS)
    assert arrays["mode"].tolist() == result.mode.values.tolist()
    np.testing.assert_array_equal(arrays["mode_probability"], result.mode_probability)


def test_nothing_depends_on_the_names_or_the_order_of_the_choices(arch, coded):
    first, second = (LinkedGaSP([node]) for node in (arch, coded))
    np.testing.assert_allclose(
        first.predict(POINTS).mode_probability.sel(mode_choice=["held", "bent", "snapped"]),
        second.predict(POINTS).mode_probability.sel(mode_choice=[5, 20, 7]),
        atol=1e-12,
    )
    assert second.predict_arrays(POINTS)["mode"].dtype.kind == "i"
    one, other = (each.propagate(POINTS)["mode"] for each in (first, second))
    np.testing.assert_allclose(one.moments.variance, other.moments.variance, atol=1e-12)
    for part in arch.parts("mode"):
        np.testing.assert_allclose(one.sensitivity[part], other.sensitivity[part], atol=1e-9)


def test_its_error_is_half_the_chance_that_two_draws_differ(arch):
    emulator = LinkedGaSP([arch])
    draws = emulator.sample(POINTS, 2 * DRAWS).mode.values
    expected = np.mean(draws[:, ::2] != draws[:, 1::2], axis=1) / 2
    assert expected.max() > 0.2
    np.testing.assert_allclose(emulator.decompose(POINTS).mode.sum("model"), expected, atol=0.01)
    np.testing.assert_allclose(emulator.predict(POINTS, encoded=True).mode_variance, expected, atol=0.01)


def test_its_gradient_is_that_of_its_probabilities(arch):
    emulator = LinkedGaSP([arch], domain={"x": (0, 1)})
    above, below = (emulator.predict({"x": POINTS["x"] + step}).mode_probability for step in (1e-5, -1e-5))
    slopes = emulator.gradient(POINTS).mode_probability.sel(input="x")
    assert slopes.mode_choice.values.tolist() == CHOICES
    np.testing.assert_allclose(slopes, (above - below) / 2e-5, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('mode == "held"', [0, 1, 0]),
        ('"bent" != mode', [1, 1, 0]),
        ('where(mode in ("bent", "snapped"), 3, 1)', [3, 1, 3]),
        ('{"held": 1, "bent": 4, "snapped": 9}[mode]', [9, 1, 4]),
        ("mode == wanted", [0, 0, 1]),
    ],
)
def test_a_formula_reads_its_own_values(arch, text, values):
    cost = Node.exact("cost", {"z": text}, encodings={"wanted": Encoding(choices=["bent", "other"])})
    emulator = LinkedGaSP([arch, cost], ["z", "mode"])
    points = POINTS | ({"wanted": "bent"} if "wanted" in text else {})
    result = emulator.predict(points)
    np.testing.assert_allclose(result.z, result.mode_probability.values @ values, atol=0.005 * np.ptp(values))
    draws = emulator.sample(points, 50)
    np.testing.assert_array_equal(draws.z, np.vectorize(dict(zip(CHOICES, values, strict=True)).get)(draws.mode))
    natural = {"mode": np.array(CHOICES), "wanted": np.full(3, "bent")}
    np.testing.assert_array_equal(emulator.nodes["cost"].formula.evaluate(natural)["z"], values)


def test_a_formula_calculates_with_a_class_of_numbers_and_is_saved(coded, tmp_path):
    cost = Node.exact("cost", {"z": "2 * mode + {5: 0, 7: 0, 20: 100}[mode] + (mode > 6)"})
    LinkedGaSP([coded, cost], ["z", "mode"]).save(tmp_path / "arch.nc")
    result = LinkedGaSP.load(tmp_path / "arch.nc").predict(POINTS)
    np.testing.assert_allclose(result.z, result.mode_probability.values @ [141, 10, 15], atol=0.6)


def test_a_formula_compares_two_classes_by_value(arch):
    other = Node.fit(
        "rival",
        {"x": X, "guess": np.where(X < 0.5, "held", "snapped")},
        ["x"],
        ["guess"],
        encodings={"guess": Encoding(choices=["held", "snapped"])},
    )
    emulator = LinkedGaSP([arch, other, Node.exact("check", {"same": "mode == guess"})], ["same", "mode", "guess"])
    draws = emulator.sample(POINTS, 50)
    np.testing.assert_array_equal(draws.same, draws.mode == draws.guess)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('mode == "hold"', "no choice 'hold' of \"mode\""),
        ("2 * mode", "text, with no order or numeric value"),
        ("mode == 1", "compares text with a number"),
        ('{"held": 1, "bent": 2}[mode]', "no entry for 'snapped'"),
    ],
)
def test_a_formula_that_misreads_it_is_refused(arch, text, message):
    with pytest.raises(EmulationError, match=message):
        LinkedGaSP([arch, Node.exact("cost", {"z": text})])


def test_its_probabilities_allow_for_an_uncertain_input():
    x = np.linspace(0, 1, 4)
    load = Node.fit("load", {"u": x, "x": np.sin(2.5 * x) ** 2}, ["u"], ["x"])
    runs = np.linspace(-0.3, 1.3, 40)
    emulator = LinkedGaSP([load, fitted(CHOICES, mode_at(runs), runs)])
    points = {"u": np.array([0.15, 0.22, 0.45, 0.85])}
    result = emulator.predict(points)
    assert (result.mode_probability.max("mode_choice") < 0.9).any()
    draws = emulator.sample(points, DRAWS).mode
    np.testing.assert_allclose(
        (draws == result.mode_choice).mean("draw").transpose("point", ...), result.mode_probability, atol=0.05
    )


def test_a_class_in_a_loop_reaches_a_formula_as_one_of_its_values():
    runs = np.linspace(0, 1, 20)
    control = Node.exact("control", {"x": 'u + {"held": 0.02, "bent": 0.04, "snapped": 0.06}[mode]'})
    emulator = LinkedGaSP([fitted(CHOICES, mode_at(runs), runs), control], ["x", "mode"], guesses={"x": 0.5})
    result = emulator.predict({"u": [0.1, 0.5, 0.9]})
    assert result.mode.values.tolist() == ["held", "bent", "snapped"]
    np.testing.assert_allclose(result.x, [0.12, 0.54, 0.96], atol=0.003)


def test_a_class_that_no_run_has_shown_keeps_a_small_chance():
    node = fitted(["melted", *CHOICES, "burnt"], mode_at(X))
    chances = LinkedGaSP([node]).predict(POINTS).mode_probability.sel(mode_choice=["melted", "burnt"])
    assert 0 < chances.min() <= chances.max() < 1 / len(X)
    np.testing.assert_allclose(*chances.T, rtol=1 / len(X))

    model = node.outputs["mode"]
    later = model.with_runs(np.vstack([model.x, [[0.99]]]), np.append(model.y, 0))
    assert later.predict(np.array([[0.99]])).mean == 0


def test_runs_of_one_class_have_never_varied_and_leave_doubt_far_away():
    emulator = LinkedGaSP([fitted([False, True], np.ones(5, dtype=bool), np.linspace(0, 0.4, 5))], domain={"x": (0, 1)})
    assert emulator["mode"].flat
    with pytest.warns(EmulationWarning, match='"mode" is True in every run'):
        result = emulator.predict({"x": [0.2, 1.0]})
    assert result.mode.dtype == bool
    assert result.mode.all()
    near, far = result.mode_probability.sel(mode_choice=False).values
    assert 0 < near < far < 0.5


@pytest.mark.parametrize("settings", [{}, {"trend": "linear"}, {"nugget": "auto"}])
def test_rare_classes_with_one_run_each_are_fitted_and_left_out(settings):
    x = qmc.LatinHypercube(2, rng=100).random(25)
    values = np.where(x[:, 0] > 0.5, "held", "bent").astype(object)
    rare = np.argsort(x.sum(axis=1))[:2]
    values[rare] = "snapped", "melted"
    runs = {"a": x[:, 0], "b": x[:, 1], "mode": values}
    encodings = {"mode": Encoding(choices=[*CHOICES, "melted"])}
    model = Node.fit("arch", runs, ["a", "b"], ["mode"], encodings=encodings, **settings).outputs["mode"]
    at_runs = model.kind.probabilities(model.belief(x[rare]))
    assert (at_runs[[0, 1], [0, 3]] > 0.1).all()
    assert np.isfinite(model.kind.log_density(model.left_out(), model.y)).all()


def test_missing_values_are_passed_over_and_unlisted_ones_are_named():
    values = mode_at(X).astype(object)
    values[[1, 2, 3]] = None, "", np.nan
    assert len(fitted(CHOICES, values).outputs["mode"].y) == len(X) - 3
    values[6] = "molten"
    with pytest.warns(EmulationWarning, match="cannot be 'molten'. Its emulator leaves out such runs"):
        assert len(fitted(CHOICES, list(values)).outputs["mode"].y) == len(X) - 4
    with pytest.warns(EmulationWarning, match='Output "mode" of model "arch" could not be fitted'):
        assert fitted(CHOICES, [None] * len(X)).unfitted


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        (Encoding("log", choices=[1, 2]), "cannot be on a log scale"),
        (Encoding(choices=[1, 2], jumps=True), "cannot also have jumps"),
        (Encoding(choices=[1, 2], dims=["t"]), "cannot also be a field"),
        (Encoding(choices=range(31)), "at most 30"),
    ],
)
def test_what_cannot_work_is_refused(encoding, message):
    with pytest.raises(EmulationError, match=message):
        Node.fit("arch", {"x": X, "mode": np.ones(len(X))}, ["x"], ["mode"], encodings={"mode": encoding})

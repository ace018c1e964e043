"""Outputs that jump between regimes, with a label and without one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, qmc

from emulation import EmulationError, EmulationWarning, Encoding, LinkedGaSP, Node

MODE = Encoding(choices=["held", "snapped"])
DECLARED = {"label": {"regime": "mode"}, "no label": {"jumps": True}}
either_way = pytest.mark.parametrize("declared", DECLARED.values(), ids=DECLARED)


def margin(a, b):
    return a - 0.35 - 0.3 * b**2


def table(count, held=lambda a, b: a * b, snapped=lambda a, b: 2 + np.sin(3 * b) - a, seed=100):
    a, b = qmc.LatinHypercube(2, rng=seed).random(count).T
    has_snapped = margin(a, b) > 0
    y = np.where(has_snapped, snapped(a, b), held(a, b))
    return {"a": a, "b": b, "y": y, "mode": np.where(has_snapped, "snapped", "held")}


def clear_of_the_boundary(**pieces):
    runs = table(200, seed=101, **pieces)
    is_clear = np.abs(margin(runs["a"], runs["b"])) > 0.2
    return {name: values[is_clear] for name, values in runs.items()}


def fit(runs, encoding, mode=MODE, **settings):
    encodings = {"y": encoding, "mode": mode} if encoding.regime else {"y": encoding}
    return Node.fit("arch", runs, ["a", "b"], list(encodings), encodings=encodings, **settings)


def predict(node, points, **options):
    return LinkedGaSP([node]).predict_arrays({"a": points["a"], "b": points["b"]}, **options)


def likeliest(node, points):
    """The median, which unlike the mean owes nothing to a slight chance of another regime."""
    return predict(node, points, interval=0.01)["y_low"]


@either_way
def test_each_side_is_as_accurate_as_a_smooth_output(declared):
    test = clear_of_the_boundary()
    node = fit(table(40), Encoding(**declared))
    predicted = predict(node, test)
    assert np.median(np.abs(likeliest(node, test) - test["y"])) < 1e-3
    assert np.mean(np.abs(predicted["y"] - test["y"])) < 0.01 * np.ptp(test["y"])
    assert "y_at_bound" not in predicted


def test_outputs_agree_with_their_label_and_each_other_in_every_draw():
    runs = table(20, held=lambda a, b: a, snapped=lambda a, b: 50 + b)
    encodings = {"y": Encoding(regime="mode"), "z": Encoding(regime="mode"), "mode": MODE}
    node = Node.fit("arch", runs | {"z": -runs["y"]}, ["a", "b"], list(encodings), encodings=encodings)
    draws = LinkedGaSP([node]).sample({"a": [0.425], "b": [0.5]}, 400)
    has_snapped = draws["mode"].values == "snapped"
    assert 0 < has_snapped.mean() < 1
    np.testing.assert_array_equal(draws.y.values > 25, has_snapped)
    np.testing.assert_array_equal(draws.z.values < -25, has_snapped)


def test_on_the_boundary_it_is_a_mixture_of_the_two_sides():
    node = fit(table(20), Encoding(regime="mode"))
    point = np.array([[0.425, 0.5]])
    held, snapped = (part.predict(point) for part in node.parts("y").values())
    predicted = predict(node, {"a": point[:, 0], "b": point[:, 1]})
    chance = predicted["mode_probability"][0, 1]
    gap = snapped.mean - held.mean
    variance = chance * (1 - chance) * gap**2 + chance * snapped.variance + (1 - chance) * held.variance
    np.testing.assert_allclose(predicted["y"], held.mean + chance * gap, rtol=5e-3)
    np.testing.assert_allclose(predicted["y_variance"], variance, rtol=1e-2)
    density = chance * norm.pdf(0, scale=np.sqrt(snapped.variance))
    np.testing.assert_allclose(node.outputs["y"].log_density(point, snapped.mean), np.log(density), rtol=1e-6)


@pytest.mark.parametrize("count", [0, 1, 2])
@pytest.mark.parametrize("settings", [{}, {"trend": "linear", "nugget": "auto"}], ids=["plain", "trend"])
def test_a_regime_with_hardly_any_runs_is_as_uncertain_as_the_output_is_wide(count, settings):
    runs = table(24)
    rows = np.r_[np.flatnonzero(runs["mode"] == "held"), np.flatnonzero(runs["mode"] == "snapped")[:count]]
    runs = {name: values[rows] for name, values in runs.items()}
    model = fit(runs, Encoding(regime="mode"), **settings).outputs["y"].scaled_to_errors()
    _, snapped = model.parts("y").values()
    corner = snapped.predict([[1.0, 0.0]])
    assert 0.02 < np.sqrt(corner.variance[0]) / np.ptp(runs["y"]) < 20
    is_own = runs["mode"] == "snapped"
    np.testing.assert_allclose(snapped.mean(model.x)[is_own], runs["y"][is_own], rtol=1e-6)


@either_way
@pytest.mark.parametrize("level", [0.0, 300.0])
def test_a_constant_regime_is_known_to_be_constant(declared, level):
    pieces = {"held": lambda a, b: np.full(len(a), level), "snapped": lambda a, b: level + 1e-3 * (1 + a * b)}
    model = fit(table(40, **pieces), Encoding(**declared)).outputs["y"].scaled_to_errors()
    predicted = min((part.predict([[0.05, 0.6]]) for part in model.parts("y").values()), key=lambda p: p.variance[0])
    assert abs(predicted.mean[0] - level) < 1e-10
    assert np.sqrt(predicted.variance[0]) < 1e-7


@either_way
def test_a_regime_may_sit_on_a_bound_in_part_or_throughout(declared):
    pieces = {"held": lambda a, b: 0 * a, "snapped": lambda a, b: np.minimum(1 + a + b, 2.4)}
    test = clear_of_the_boundary(**pieces)
    node = fit(table(40, **pieces), Encoding(low=0, high=2.4, **declared))
    predicted = predict(node, test, interval=0.99)
    assert predicted["y_low"].min() >= 0
    assert predicted["y_high"].max() <= 2.4
    assert np.mean(np.abs(predicted["y_at_bound"] - np.isin(test["y"], [0, 2.4]))) < 0.02
    assert np.median(np.abs(likeliest(node, test) - test["y"])) < 1e-3


@either_way
def test_the_scale_is_chosen_within_a_regime_and_must_take_every_run(declared):
    pieces = {"held": lambda a, b: 1e-3 * np.exp(a + b), "snapped": lambda a, b: np.exp(5 * a + 2 * b)}
    scales = {"y": ["linear", "log"]}
    node = fit(table(30, **pieces), Encoding(**declared), scales=scales)
    test = clear_of_the_boundary(**pieces)
    assert node.encodings["y"].scale == "log"
    assert np.median(np.abs(likeliest(node, test) / test["y"] - 1)) < 1e-2
    with_zeros = table(30, held=lambda a, b: 0 * a, snapped=pieces["snapped"])
    assert fit(with_zeros, Encoding(**declared), scales=scales).encodings["y"].scale == "linear"


@either_way
def test_each_regime_has_its_own_noise(declared):
    runs = table(60)
    runs["y"] += 0.05 * (runs["mode"] == "snapped") * np.random.default_rng(100).standard_normal(60)
    model = fit(runs, Encoding(**declared), nugget="auto").outputs["y"]
    regimes = [model.latents[key].gp for key in model.kind.regime_keys]
    held, snapped = (np.sqrt(gp.nugget * gp.variance) for gp in sorted(regimes, key=lambda gp: gp.y.mean()))
    assert held < 1e-3
    assert 0.03 < snapped < 0.08


def test_an_outlier_is_found_in_the_smaller_regime():
    runs = table(50)
    row = int(np.argmin(np.hypot(runs["a"] - 0.2, runs["b"] - 0.5)))
    runs["y"][row] += 0.5
    assert [outlier.row for outlier in fit(runs, Encoding(regime="mode")).outliers("y")] == [row]


def test_with_no_jump_it_is_the_plain_emulator():
    runs = table(20, snapped=lambda a, b: a * b)
    test = clear_of_the_boundary()
    plain, declared = (predict(fit(runs, encoding), test) for encoding in (Encoding(), Encoding(jumps=True)))
    np.testing.assert_allclose(declared["y"], plain["y"], atol=1e-9)
    np.testing.assert_allclose(declared["y_variance"], plain["y_variance"], rtol=1e-3)


def test_a_later_run_joins_the_regime_that_its_value_shows():
    model = fit(table(30), Encoding(jumps=True)).outputs["y"]
    x = np.vstack([model.x, [[0.42, 0.5], [0.43, 0.5]]])
    labels = model.with_runs(x, np.r_[model.y, 0.21, 2 + np.sin(1.5) - 0.43]).runs.labels
    np.testing.assert_array_equal(labels == labels[-1], margin(*x.T) > 0)


@pytest.mark.long
def test_among_hundreds_of_runs_a_small_regime_is_found_and_all_are_labelled():
    runs = table(400)
    is_inside = np.hypot(runs["a"] - 0.8, runs["b"] - 0.2) < 0.07
    runs["y"] = np.where(is_inside, runs["a"] - 3, runs["y"])
    labels = fit(runs, Encoding(jumps=True)).outputs["y"].runs.labels
    regimes = np.where(is_inside, "inside", runs["mode"])
    assert len(set(zip(labels, regimes, strict=True))) == len(set(labels)) == 3


def test_a_run_with_no_label_is_left_out_of_every_regime():
    runs = table(30)
    runs["mode"][0] = ""
    runs["y"][0] = 1e3
    assert all(part.y.max() < 4 for part in fit(runs, Encoding(regime="mode")).parts("y").values())


def test_a_label_must_be_a_class_of_the_same_model():
    with pytest.warns(EmulationWarning, match='"y" has the regime "mode", but model "arch" emulates no class'):
        Node.fit("arch", table(12), ["a", "b"], ["y"], encodings={"y": Encoding(regime="mode")})


@either_way
def test_an_angle_cannot_have_regimes(declared):
    with pytest.raises(EmulationError, match="period"):
        fit(table(12), replace(Encoding(**declared), period=360))

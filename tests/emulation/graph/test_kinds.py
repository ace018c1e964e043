"""Scales, choices and constraints, with no campaign."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from emulation import (
    EmulationError,
    EmulationWarning,
    Encoding,
    GaSP,
    LinkedGaSP,
    Node,
    better_scales,
    propagate_uncertainty,
    sobol_indices,
    validate,
)
from emulation._support import Axis, Region

INVERSE = {"log": np.exp, "logit": special.expit}


@pytest.mark.parametrize("scale", ["log", "logit"])
@pytest.mark.parametrize(("mean", "sd"), [(0.3, 1e-7), (-2, 0.5), (4, 1), (30, 0.1), (-40, 1), (1, 3)])
def test_natural_moments_match_quadrature(scale, mean, sd):
    """Only the change from the median cancels, so only that is worked out at high precision."""
    back = mp.exp if scale == "log" else lambda z: 1 / (1 + mp.exp(-z))
    edges = np.linspace(-16, 20, 37)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    z = (edges[:-1, None] + (nodes + 1) / 2).ravel()
    weights = np.tile(weights / 2, len(edges) - 1) * stats.norm.pdf(z)
    with mp.workdps(60):
        median = back(mp.mpf(mean))
        changes = np.array([float(back(mean + sd * mp.mpf(each)) - median) for each in z])
    shift = changes @ weights
    expected = float(median) + shift, (changes - shift) ** 2 @ weights
    assert np.ravel(Encoding(scale).moments(np.array([mean]), np.array([sd**2]))) == pytest.approx(
        expected, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("between", ["log", "logit"])
@pytest.mark.parametrize("last", ["log", "logit"])
def test_means_variances_and_intervals_through_scales_match_monte_carlo(between, last):
    x, v = np.linspace(0, 1, 6), np.linspace(-2.5, 2.5, 7)
    kinds = {"w": Encoding(between), "y": Encoding(last)}
    f = Node.fit("f", {"x": x, "w": INVERSE[between](2 * np.sin(5 * x))}, ["x"], ["w"], encodings=kinds)
    g = Node.fit(
        "g", {"w": INVERSE[between](v), "y": INVERSE[last](v + 0.3 * np.sin(v))}, ["w"], ["y"], encodings=kinds
    )
    emulator, point, rng = LinkedGaSP([f, g]), {"x": [0.08]}, np.random.default_rng(0)
    first = f.outputs["w"].predict(point["x"])
    second = g.outputs["y"].predict(rng.normal(first.mean, first.variance**0.5, 200_000))
    y = INVERSE[last](rng.normal(second.mean, second.variance**0.5))
    predicted = emulator.predict(point, interval=0.9).isel(point=0)
    assert y.std() > 0.02 * y.mean() and predicted.y == pytest.approx(y.mean(), abs=0.02 * y.std())
    assert predicted.y_variance == pytest.approx(y.var(), rel=0.05)
    assert [predicted.y_low, predicted.y_high] == pytest.approx(np.quantile(y, [0.05, 0.95]), abs=0.1 * y.std())
    assert emulator.predict(point, variance=False).y.item() == predicted.y
    drawn = emulator.sample(point, 50_000).y
    assert (drawn.mean().item(), drawn.std().item()) == pytest.approx((y.mean(), y.std()), rel=0.02)


def test_a_reader_must_take_a_variable_on_its_makers_scale():
    runs = {"x": [1, 2, 3.0], "w": [1, 4, 9.0], "y": [2, 1, 3.0]}
    with pytest.raises(EmulationError, match='"w" is emulated on a log scale'):
        LinkedGaSP(
            [Node.fit("f", runs, ["x"], ["w"], encodings={"w": Encoding("log")}), Node.fit("g", runs, ["w"], ["y"])]
        )


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_auto_finds_the_scale_that_a_process_was_drawn_on_in_any_unit(scale, unit):
    x = np.random.default_rng(1).random((30, 2))
    z = np.sin(3 * x[:, 0]) * 3 + x[:, 1] ** 2 * 4
    runs = {"a": x[:, 0], "b": x[:, 1], "y": unit * (np.exp(z) if scale == "log" else z + 0.01 - z.min())}
    assert (
        Node.fit("f", runs, ["a", "b"], ["y"], scales={"y": ["linear", "log", "logit"]}).encodings["y"].scale == scale
    )
    assert better_scales(LinkedGaSP([Node.fit("f", runs, ["a", "b"], ["y"])])) == (
        {"y": "log"} if scale == "log" else {}
    )


def test_auto_finds_a_logit():
    x = np.linspace(0, 1, 15)
    assert (
        Node.fit("f", {"x": x, "y": special.expit(14 * x - 7)}, ["x"], ["y"], scales={"y": ["log", "logit"]})
        .encodings["y"]
        .scale
        == "logit"
    )


def test_validation_of_a_log_output_is_relative():
    x = np.linspace(0, 1, 9)
    emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": np.exp(9 * x)}, ["x"], ["y"], encodings={"y": Encoding("log")})])
    assert validate(emulator, {"x": x, "y": np.exp(9 * x + 0.01)}).nrmsep.item() == pytest.approx(0.01, rel=1e-3)


def by_choice(labels, listed, shifts=(0, 0.02, 3), sizes=(12, 3, 8)):
    x, which = np.random.default_rng(0).random(sum(sizes)), np.repeat(range(3), sizes)
    runs = {"x": x, "c": np.array(labels)[which], "y": np.sin(7 * x + np.array(shifts)[which])}
    return LinkedGaSP(
        [Node.fit("f", runs, ["x", "c"], ["y"], encodings={"c": Encoding(choices=listed)})], domain={"x": (0, 1)}
    )


@pytest.mark.parametrize(
    ("labels", "listed"), [("abc", "cab"), ("abc", "bca"), ("zyx", "xyz"), ([30, 1, 2], [1, 2, 30])]
)
def test_reordering_or_renaming_choices_changes_no_prediction(labels, listed):
    x = np.linspace(0, 1, 6)
    expected = by_choice(list("abc"), "abc").predict({"x": x, "c": list("abcabc")})
    assert by_choice(list(labels), listed).predict({"x": x, "c": list(labels) * 2}).identical(expected)


@pytest.mark.parametrize(("shift", "gain"), [(0.02, 10), (1.5, 0.5)])
def test_runs_at_one_choice_inform_another_as_far_as_they_are_alike(shift, gain):
    x, c = np.r_[np.linspace(0, 1, 12), np.linspace(0, 1, 5), np.linspace(0, 1, 8)], np.repeat(list("abc"), (12, 5, 8))
    y = np.sin(7 * x + np.select([c == "b", c == "c"], [shift, 3]))
    node = Node.fit("f", {"x": x, "c": c, "y": y}, ["x", "c"], ["y"], encodings={"c": Encoding(choices="abc")})
    fresh = np.linspace(0.01, 0.99, 40)
    together, alone = LinkedGaSP([node]).predict({"x": fresh, "c": "b"}), GaSP.fit(x[c == "b"], y[c == "b"]).mean(fresh)
    error = together.y.values - np.sin(7 * fresh + shift)
    assert gain * np.linalg.norm(error) < np.linalg.norm(alone - np.sin(7 * fresh + shift))
    assert (abs(error) < 3 * together.y_variance**0.5).all()


def test_analyses_take_a_choice_as_a_value_or_with_weights_and_refuse_an_unknown_one():
    emulator = by_choice(list("abc"), "abc")
    mean = {label: (np.cos(shift) - np.cos(7 + shift)) / 7 for label, shift in zip("ac", (0, 3), strict=True)}
    assert propagate_uncertainty(emulator, {"c": "c"})["mean"] == pytest.approx(mean["c"], abs=0.01)
    assert propagate_uncertainty(emulator, {"c": {"a": 3, "c": 1}})["mean"] == pytest.approx(
        0.75 * mean["a"] + 0.25 * mean["c"], abs=0.01
    )
    with pytest.raises(EmulationError, match="so it cannot be 'd'"):
        emulator.predict({"x": 0.5, "c": "d"})


def cube(names, *constraints):
    return Region(tuple(Axis(name, Encoding()) for name in names), constraints)


@pytest.mark.parametrize("size", [2, 8, pytest.param(16, marks=pytest.mark.slow)])
def test_a_simplex_is_sampled_uniformly_however_thin(size):
    names = [f"x{k}" for k in range(size)]
    unit = cube(names, " + ".join(names) + " <= 1").spread(2000, np.random.default_rng(0))
    assert unit.sum(axis=1).max() <= 1 and len(np.unique(unit, axis=0)) == 2000
    assert stats.kstest(unit[:, 1], stats.beta(1, size).cdf).statistic < 0.05
    assert stats.kstest(unit.sum(axis=1), stats.beta(size, 1).cdf).statistic < 0.05


def test_so_is_a_slanted_sliver_beside_a_constraint_in_other_units():
    a, b, c = (
        cube("abc", "abs(a - b) < 1e-4", "1e9 * c < 1e7 + 1e6 * a - 1e6 * b").spread(2000, np.random.default_rng(0)).T
    )
    assert abs(a - b).max() < 1e-4 and stats.kstest(a, "uniform").statistic < 0.06 and c.max() < 0.0101


@pytest.mark.parametrize(
    "constraints", [["a > 2"], ["a + b < 0.5", "a - b > 0.6"], ["a >= 0.5", "a <= 0.5"], ["log(-1 - a) < 0"]]
)
def test_an_empty_region_is_refused(constraints):
    with pytest.raises(EmulationError, match="No inputs could be found"):
        cube("ab", *constraints).spread(8, np.random.default_rng(0))


def test_analyses_cover_the_feasible_region_only():
    x = np.random.default_rng(0).random((3, 30))
    node = Node.fit(
        "f", {"a": x[0], "b": x[1], "c": x[2], "y": x[0] + x[1] + x[2]}, ["a", "b", "c"], ["y"], trend="linear"
    )
    emulator = LinkedGaSP([node], domain=dict.fromkeys("abc", (0, 1)), constraints=["a + b <= 1"])
    assert propagate_uncertainty(emulator)["mean"] == pytest.approx(2 / 3 + 1 / 2, abs=0.01)
    assert propagate_uncertainty(emulator, {"a": 0.8})["mean"] == pytest.approx(0.8 + 0.1 + 0.5, abs=0.01)
    indices = sobol_indices(emulator).total_order.sel(output="y")  # a + b has the variance 1/18, and c has 1/12
    assert indices.input.values.tolist() == ["a, b", "c"] and indices.values == pytest.approx([0.4, 0.6], abs=0.03)
    with pytest.warns(EmulationWarning, match=r"break the constraint a \+ b <= 1"):
        emulator.predict({"a": 0.9, "b": 0.9, "c": 0})

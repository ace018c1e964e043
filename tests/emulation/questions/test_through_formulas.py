"""Questions about the output of a formula, against the same question about what it reads, and closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from emulation import (
    Encoding,
    LinkedGaSP,
    Node,
    exceedance,
    history_match,
    infer,
    optimise,
    propagate_uncertainty,
    sample_functions,
    sobol_indices,
)

X = np.linspace(0, 1, 41)


def river(runs=5, noise=0.0, **lines):
    x = np.linspace(0, 1, runs)
    level = np.sin(4 * x) + noise * np.random.default_rng(0).normal(size=runs)
    options = {"nugget": "estimate"} if noise else {}
    node = Node.fit("river", {"x": x, "level": level}, ["x"], ["level"], **options)
    return LinkedGaSP([node, Node.exact("loss", lines or {"damage": "max(0, level - 0.5)"})], domain={"x": (0, 1)})


def test_a_draw_is_the_formula_of_the_draw_that_it_reads():
    emulator = river(damage="max(0, level - 0.5) * (1 + x)", root="sqrt(level - 0.5)", mass="2 * x")
    with pytest.warns(match="undefined"):
        emulator.predict({"x": X}, outputs=["root"])
    drawn = sample_functions(emulator, {"x": X}, 50, outputs=["level", "damage", "root", "mass"])
    excess = drawn.level.values - 0.5
    np.testing.assert_allclose(drawn.damage, np.maximum(excess, 0) * (1 + X[:, None]), atol=1e-12)
    np.testing.assert_allclose(drawn.root**2, np.where(excess >= 0, excess, np.nan), atol=1e-12)
    np.testing.assert_allclose(drawn.mass, np.tile(2 * X[:, None], 50))


def test_an_emulator_reads_the_true_draws_of_a_formula():
    d = np.linspace(-0.5, 1.5, 12)
    bill = Node.fit("bill", {"damage": d, "cost": 3 * d}, ["damage"], ["cost"])
    emulator = LinkedGaSP([*river().nodes.values(), bill], domain={"x": (0, 1)})
    drawn = sample_functions(emulator, {"x": X}, 50, outputs=["damage", "cost"])
    np.testing.assert_allclose(drawn.cost, 3 * drawn.damage, atol=2e-3)


def test_a_draw_is_a_mean_over_the_noise():
    emulator = river(40, noise=0.2)
    drawn = sample_functions(emulator, {"x": X}, 20, outputs=["level", "damage"])
    sd = np.sqrt(emulator.propagate({"x": X}, outputs=["level"])["level"].noise)[:, None]
    u = (drawn.level.values - 0.5) / sd
    np.testing.assert_allclose(drawn.damage, sd * (u * norm.cdf(u) + norm.pdf(u)), atol=3e-3)


def test_a_draw_reduces_a_whole_field():
    x = np.linspace(0, 1, 6)
    field = np.sin(3 * x[:, None] + np.linspace(0, 4, 12) * (1 + x[:, None]))
    node = Node.fit("heat", {"x": x, "T": field}, ["x"], ["T"], encodings={"T": Encoding(dims=("time",))})
    formula = Node.exact("peak", {"over": "max(0, max(T) - 0.9)", "average": "mean(T)"})
    emulator = LinkedGaSP([node, formula], domain={"x": (0, 1)})
    drawn = sample_functions(emulator, {"x": X}, 600, outputs=["over", "average"])
    predicted = emulator.predict({"x": X})
    assert drawn.over.min() == 0
    np.testing.assert_allclose(drawn.over.mean("draw"), predicted.over, atol=0.01)
    np.testing.assert_allclose(drawn.average.var("draw"), predicted.average_variance, rtol=0.25, atol=1e-8)


def test_intervals_keep_within_the_range():
    result = propagate_uncertainty(river(), {"x": "uniform(0.64, 0.3)"})
    assert 0 <= result.mean_low.item() < result["mean"].item() < result.mean_high.item()
    assert result.quantiles_low.min() == 0


def test_sobol_indices_of_a_formula():
    nodes = [river(9).nodes["river"], Node.exact("loss", {"damage": "max(0, level - 0.5) + w / 2"})]
    result = sobol_indices(LinkedGaSP(nodes, domain={"x": (0, 1), "w": (0, 1)}), samples=512)
    of_x = np.maximum(np.sin(4 * np.linspace(0, 1, 10001)) - 0.5, 0).var()
    np.testing.assert_allclose(result.total_order.values.ravel(), np.array([of_x, 1 / 48]) / (of_x + 1 / 48), atol=0.03)


@pytest.mark.parametrize(
    ("text", "threshold", "level", "noise"),
    [
        ("max(0, level - 0.5)", 0.0, 0.5, 0.0),
        ("max(0, level - 0.5) ** 2", 0.04, 0.7, 0.0),
        ("where(level > 0.9, 1, 0)", 0.5, 0.9, 0.0),
        ("max(0, level - 0.9)", 0.0, 0.9, 0.2),
    ],
)
def test_a_threshold_is_that_of_the_variable_behind_the_kink(text, threshold, level, noise):
    emulator = river(40 if noise else 5, noise, damage=text)
    found = exceedance(emulator, {"damage": threshold}, samples=4096)
    expected = exceedance(emulator, {"level": level})
    for key in ("probability", "probability_low", "probability_high"):
        assert found[key].item() == pytest.approx(expected[key].item(), abs=0.03)


def test_a_rare_event_is_found_beyond_a_plateau():
    x = np.linspace(-7, 7, 15)
    node = Node.fit("river", {"x": x, "level": x}, ["x"], ["level"])
    formula = Node.exact("loss", {"damage": "max(0, (level + w) / sqrt(2) - 4.5)"})
    emulator = LinkedGaSP([node, formula], domain={"x": (-7, 7), "w": (-7, 7)})
    found = exceedance(emulator, {"damage": 0}, {"x": "norm(0, 1)", "w": "norm(0, 1)"}, samples=4096)
    assert found.probability.item() == pytest.approx(norm.sf(4.5), rel=0.15)


@pytest.mark.filterwarnings("ignore:.*undefined")
def test_answers_are_given_that_the_formula_is_defined():
    emulator = river(9, root="sqrt(level)")
    found = exceedance(emulator, {"root": np.sqrt(0.5)}, samples=4096)
    assert found.probability.item() == pytest.approx(2 / 3, abs=0.03)  # sin(t) > 1/2, for t between 0 and pi
    spread = propagate_uncertainty(emulator)
    assert spread.unsolved.item() == pytest.approx(1 - np.pi / 4, abs=0.02)
    assert spread.mean_low.item() <= spread["mean"].item() <= spread.mean_high.item()
    assert spread["mean"].item() == pytest.approx(0.7628, abs=0.02)  # the mean of sqrt(sin(t)) there
    assert optimise(emulator, "root", maximise=True).x.item() == pytest.approx(np.pi / 8, abs=0.01)


def test_the_interval_of_an_optimum_keeps_within_the_range():
    best = optimise(river(damage="abs(level - 0.5)"), "damage")
    assert 0 <= best.optimum_low.item() <= best.optimum_high.item()


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_an_exact_objective_under_a_safe_constraint(noise):
    emulator = river(40 if noise else 5, noise, damage="max(0, level - 0.5)", mass="2 * x")
    options = {"maximise": True, "safety": 2}
    best = optimise(emulator, "mass", subject_to=["damage <= 0.3", "x <= 0.4"], **options)
    expected = optimise(emulator, "2 * x", subject_to=["level <= 0.8", "x <= 0.4"], **options)
    assert best.x.item() == pytest.approx(expected.x.item(), abs=2e-3)
    assert best.feasible.item() == pytest.approx(norm.cdf(2), abs=0.01)


def test_implausibility_is_that_of_the_variable_behind_the_kink():
    emulator = river()
    points = {"x": np.linspace(0.55, 0.72, 30)}
    found = history_match(emulator, {"damage": 0.02}, points=points).implausibility.values
    expected = history_match(emulator, {"level": 0.52}, points=points).implausibility.values
    near = expected < 4
    assert near.sum() > 5
    np.testing.assert_allclose(found[near], expected[near], atol=0.05)
    assert (found[~near] > 3.9).all()
    dry = history_match(emulator, {"damage": 0.0}, points={"x": [0.4, 0.95]}).implausibility.values
    assert dry[0] > 3
    assert dry[1] == 0


def test_inferring_from_a_formula_of_the_inputs_alone():
    posterior = infer(river(damage="level", mass="2 * x"), {"mass": 1.0}, error={"mass": 0.1})
    assert posterior.x.mean() == pytest.approx(0.5, abs=0.01)
    assert posterior.x.std() == pytest.approx(0.05, rel=0.15)


@pytest.mark.parametrize(("noise", "below"), [(0.0, False), (0.2, False), (0.2, True)])
def test_the_curve_of_other_thresholds_follows_the_formula(noise, below):
    emulator = river(40 if noise else 5, noise, damage="max(0, level - 0.5) ** 2")
    found = exceedance(emulator, {"damage": 0.04}, below=below, samples=1024)
    level = emulator.propagate({"x": np.linspace(0, 1, 501)}, outputs=["level"])["level"]
    runs = level.moments.mean[:, None] + np.sqrt(level.noise)[:, None] * norm.ppf(np.linspace(0.005, 0.995, 100))
    damage = np.maximum(0, runs - 0.5).reshape(-1, 1) ** 2
    levels = found.levels.values[0]
    assert levels.min() >= -1e-12
    assert np.ptp(levels) > 0.1
    inside = levels > 1e-9
    expected = (damage < levels if below else damage > levels).mean(axis=0)
    np.testing.assert_allclose(found.curve[0, inside], expected[inside], atol=0.04)


def test_a_noisy_ratio_with_no_variance_gives_no_nan():
    with pytest.warns(match="has no variance"):
        found = propagate_uncertainty(river(40, 0.2, ratio="1 / level"), samples=16)
    assert found.from_emulator.item() == found.from_noise.item() == np.inf


def test_two_uses_that_cancel_have_no_sobol_indices():
    first = river().nodes["river"]
    formula = Node.exact("gap", {"none": "level - again", "small": "1e-15 * (level + again)"})
    emulator = LinkedGaSP([first, first.at("second", ["x"], ["again"]), formula], domain={"x": (0, 1)})
    with pytest.warns(match='"none" varies by only'):
        found = sobol_indices(emulator, samples=128).total_order
    assert found.sel(output="none").item() == 0
    assert found.sel(output="small").item() == pytest.approx(1, abs=0.1)

"""The rules, for a simulator with several uses. A score is held to the fall in variance that the run really brings."""

from dataclasses import replace

import numpy as np
import pytest

from emulation import GaSP, LinkedGaSP, Node
from emulation._sampling import linearise_scalar
from emulation._support import read_goal
from orchestrator import Situation
from orchestrator._design._acquisition._integrated import integrated
from orchestrator._design._acquisition._variance import variance

RUNS = np.linspace(0, 1, 10)
POINTS = {"x": np.linspace(0.02, 0.98, 40)}
CANDIDATES = {"x": np.array([0.05, 0.38, 0.61, 0.84])}
INPUT_OF = {"first": "x", "second": "a", "third": "b"}


def step(x):
    return 0.25 + 0.6 * x + 0.08 * np.sin(5 * x)


def chain(outputs, variance_factor=1.0):
    gp = GaSP.fit(RUNS, step(RUNS), ranges=[1.5])
    first = Node("first", ["x"], {"a": replace(gp, variance=variance_factor * gp.variance)})
    nodes = [first, first.at("second", ["a"], ["b"]), first.at("third", ["b"], ["c"])]
    return LinkedGaSP(nodes, outputs, domain={"x": (0, 1)})


def arguments(emulator, points=CANDIDATES):
    known = emulator.propagate(points)
    return points | {name: variable.median for name, variable in known.items()}, known


def after_run(emulator, use, values, index):
    read = emulator.nodes[use].inputs
    run = {name: values[name][[index]] for name in read}
    return emulator.with_nodes(emulator.nodes[use].expecting(run))


def imse(emulator, situation):
    known = emulator.propagate(situation.points)
    return sum(known[name].moments.variance.mean() / spread**2 for name, spread in situation.spreads.items())


def assert_scores_are_falls(emulator, uses, points=CANDIDATES):
    situation = Situation(emulator, emulator.outputs, POINTS)
    values, known = arguments(emulator, points)
    scores = integrated(situation)(values, known)
    before = imse(emulator, situation)
    for use in uses:
        falls = [before - imse(after_run(emulator, use, values, k), situation) for k in range(len(points["x"]))]
        np.testing.assert_allclose(scores[use], falls, rtol=0.02, atol=1e-4 * before)


@pytest.mark.parametrize("outputs", [["c"], ["a", "b", "c"]])
def test_a_score_is_the_fall_in_variance_at_all_uses(outputs):
    assert_scores_are_falls(chain(outputs), INPUT_OF)


def test_a_run_is_valued_for_an_output_that_only_another_use_needs():
    gps = {"a": GaSP.fit(RUNS, step(RUNS), ranges=[1.5]), "p": GaSP.fit(RUNS, np.sin(7 * RUNS), ranges=[0.5])}
    first = Node("first", ["x"], gps)
    assert_scores_are_falls(LinkedGaSP([first, first.at("second", ["a"], ["b", "q"])], ["q"]), ["first", "second"])


def test_a_score_is_the_fall_in_the_variance_of_a_field():
    cells = np.linspace(0, 1, 6)
    runs = {"x": RUNS, "a": step(RUNS), "T": np.sin(3 * RUNS[:, None] + cells)}
    first = Node.fit("first", runs, ["x"], ["a", "T"], ranges=[1.5], components={"T": 2})
    second = first.at("second", ["a"], ["b", "U"])
    emulator = LinkedGaSP([first, second, first.at("third", ["b"], ["c", "V"])], ["V"])
    assert_scores_are_falls(emulator, INPUT_OF)


def test_errors_that_cancel_attract_no_run():
    first = chain(["a"]).nodes["first"]
    x = np.random.default_rng(0).random((8, 2))
    gap = Node("gap", ["a", "b"], {"y": GaSP.fit(x, x[:, 0] - x[:, 1], trend="linear", ranges=[1, 1])})
    scores = {}
    for name, twin in (
        ("shared", first.at("twin", ["x"], ["b"])),
        ("apart", Node("twin", ["x"], {"b": first.outputs["a"]})),
    ):
        emulator = LinkedGaSP([first, twin, gap], ["y", "a"])
        situation = Situation(emulator, ("y",), POINTS)
        vars(situation)["spreads"] = {"y": 1.0}
        scores[name] = [rule(situation)(*arguments(emulator))["twin"].max() for rule in (integrated, variance)]
    assert scores["shared"][0] < 1e-6 * scores["apart"][0]
    assert scores["shared"][1] < 1e-6 * scores["apart"][1]


def test_a_goals_score_is_the_weighted_fall_in_variance():
    emulator = chain(["c"])
    goal = read_goal({"observed": {"c": 0.6}, "error": {"c": 0.01}})
    situation = Situation(emulator, ("c",), POINTS, goal)
    values, known = arguments(emulator)
    scores = integrated(situation)(values, known)
    before = linearise_scalar(situation.known, "c").variance
    for use in INPUT_OF:
        after = after_run(emulator, use, values, 1).propagate(POINTS)["c"].moments.variance
        assert scores[use][1] == pytest.approx(np.mean((before - after) / (0.01**2 + before)), rel=0.02)


def test_a_batch_scores_as_if_its_runs_were_pending_at_every_use():
    emulator = chain(["b", "c"])
    situation = Situation(emulator, emulator.outputs, POINTS)
    values, known = arguments(emulator)
    batch = integrated.batch(situation, values, known)
    for use, index in (("second", 1), ("first", 3), ("third", 0)):
        batch.choose(use, index)
        emulator = after_run(emulator, use, values, index)
    expected = integrated(Situation(emulator, emulator.outputs, POINTS))(values, known)
    for use in INPUT_OF:
        np.testing.assert_allclose(batch.scores()[use], expected[use], rtol=0.01, atol=1e-4 * expected[use].max())


def test_the_variance_rule_prefers_the_use_whose_run_removes_most_at_the_candidate():
    emulator = chain(["c"], variance_factor=1e-3)  # the rule is right to first order in the errors
    situation = Situation(emulator, ("c",), POINTS)
    values, known = arguments(emulator)
    scores = variance(situation)(values, known)
    before = known["c"].moments.variance
    for k in range(len(before)):
        left = [after_run(emulator, use, values, k).propagate(CANDIDATES)["c"].moments.variance[k] for use in INPUT_OF]
        falls = before[k] - np.array(left)
        expected = before[k] / situation.spreads["c"] ** 2 * falls / falls.max()
        np.testing.assert_allclose([scores[use][k] for use in INPUT_OF], expected, atol=0.02 * expected.max())


def test_the_variance_rule_passes_a_formulas_worth_to_the_simulator_behind_it():
    fine = Node("fine", ["x"], {"p": GaSP.fit(RUNS, 1e-4 * step(RUNS), ranges=[1.5])})
    formulas = [Node.exact("twice", {"d": "2 * a", "e": "x + 1"}), Node.exact("last", {"y": "p + d + e"})]
    emulator = LinkedGaSP([fine, chain(["a"]).nodes["first"], *formulas], ["y", "e"])
    situation = Situation(emulator, emulator.outputs, POINTS)
    scores = variance(situation)(*arguments(emulator))
    expected = 4 * emulator["a"].predict(CANDIDATES["x"]).variance / situation.spreads["y"] ** 2
    np.testing.assert_allclose(scores["first"], expected, rtol=0.01)
    assert (scores["fine"] < 1e-6 * expected).all()

"""What every stage must do, on linear systems whose moments follow from algebra.

With ranges far below the runs' spacing, a GaSP with a linear trend is a regression with independent errors. Each
system has a model before the stage under test, and then makes v = a + B v + C (x, w) + errors.
"""

from typing import NamedTuple

import numpy as np
import pytest

from emulation import Encoding, GaSP, Node
from emulation._graph import Gradients
from emulation._graph._stages import DrawPass, ForwardPass, LoopStage, ModelStage, forward, means, order_into_stages

X = 0.7
COLUMNS = {"x": np.array([X])}
RUNS = 300

# For each output of each node, its slopes by the node's inputs.
SYSTEMS = {
    "model": (ModelStage, {"f": {"u": {"x": 1.0, "w": 2.0}, "v": {"x": -1.0, "w": 0.5}}}),
    "loop": (LoopStage, {"f": {"u": {"w": 2.0, "v": 0.5}}, "g": {"v": {"x": 1.0, "u": -0.8}}}),
    "model that feeds itself": (LoopStage, {"f": {"u": {"w": 1.0, "v": 0.3}, "v": {"w": -2.0, "v": 0.6}}}),
}
NAMES = ["w", "u", "v"]


class Case(NamedTuple):
    stages: list
    mean: np.ndarray  # of each of NAMES
    sensitivity: np.ndarray  # of each by each one's own error
    errors: np.ndarray  # the variances of those
    gradient: np.ndarray  # by x


@pytest.fixture(scope="module", params=SYSTEMS)
def case(request):
    stage_class, system = SYSTEMS[request.param]
    rng = np.random.default_rng(0)
    nodes = []
    coefficients = np.zeros((3, 5))  # of 1, x and NAMES
    regressions = []
    for node, outputs in ({"before": {"w": {"x": 1.5}}} | system).items():
        inputs = list(next(iter(outputs.values())))
        x = rng.uniform(-30, 30, (RUNS, len(inputs)))
        design = np.column_stack([np.ones(RUNS), x])
        columns = [0, *(1 + ["x", *NAMES].index(name) for name in inputs)]
        models = {}
        for output, slopes in outputs.items():
            y = 1 + x @ list(slopes.values()) + 0.01 * rng.normal(size=RUNS)
            models[output] = GaSP.fit(x, y, "squared-exponential", "linear", np.full(len(inputs), 1e-5))
            coefficients[NAMES.index(output), columns], (squares,) = np.linalg.lstsq(design, y)[:2]
            regressions.append((columns, squares / (RUNS - len(columns)), np.linalg.inv(design.T @ design)))
        nodes.append(Node(node, inputs, models))

    producers = {output: node for node in nodes for output in node.outputs}
    stages = order_into_stages(nodes, producers, {"v": np.array(0.0)}).stages
    assert [type(stage) for stage in stages] == [ModelStage, stage_class]

    inverse = np.linalg.inv(np.eye(3) - coefficients[:, 2:])
    mean = inverse @ (coefficients[:, :2] @ [1, X])
    point = np.array([1, X, *mean])
    errors = [variance * (1 + point[at] @ covariance @ point[at]) for at, variance, covariance in regressions]
    return Case(stages, mean, inverse, np.array(errors), inverse @ coefficients[:, 1])


def state_before(case, needed=frozenset(NAMES)):
    return ForwardPass(COLUMNS, needed, True, forward(case.stages[:1], COLUMNS, needed, True).known)


def test_it_propagates_its_own_outputs_and_changes_nothing_that_it_is_given(case):
    state = state_before(case)
    made = case.stages[1].propagate(state)
    assert made.keys() == {"u", "v"} and state.known.keys() == {"w"}
    for k, name in enumerate(NAMES[1:], 1):
        variable = made[name]
        assert variable.moments.mean == pytest.approx(case.mean[k], rel=1e-6)
        assert variable.moments.variance == pytest.approx(case.sensitivity[k] ** 2 @ case.errors, rel=1e-4)
        slopes = [variable.sensitivity.get(source, [0.0])[0] for source in NAMES]
        assert slopes == pytest.approx(case.sensitivity[k], abs=1e-5)
        assert variable.solved.all()


def test_it_traces_the_variance_to_the_model_before_it(case):
    variable = case.stages[1].propagate(state_before(case))["u"]
    terms = case.sensitivity[1] ** 2 * case.errors
    assert variable.fractions["before"] == pytest.approx(terms[0] / terms.sum(), rel=1e-4)
    assert sum(variable.fractions.values()) == pytest.approx(1)


def test_it_gives_the_same_means_without_the_variances(case):
    found = case.stages[1].means(state_before(case))
    assert [found["u"][0], found["v"][0]] == pytest.approx(case.mean[1:], rel=1e-6)
    whole = means(case.stages, COLUMNS, set(NAMES), True)
    assert [whole[name][0] for name in NAMES] == pytest.approx(case.mean, rel=1e-6)


def test_it_leaves_out_an_output_that_is_not_needed(case):
    stage = case.stages[1]
    needed = {"v"} | {name for node in stage.nodes for name in node.inputs if name != "x"}
    assert stage.propagate(state_before(case, needed)).keys() == needed - {"w"}


def test_its_draws_have_the_joint_law_that_algebra_gives(case):
    count = 3000
    state = DrawPass({"x": np.full(count, X)}, set(NAMES), np.random.default_rng(0))
    for stage in case.stages:
        drawn = stage.draw(state)
        assert drawn.solved is None or drawn.solved.all()
        assert drawn.values.keys() == drawn.passed_on.keys()
        state.passed_on.update(drawn.passed_on)
    draws = np.array([state.passed_on[name] for name in NAMES])
    errors = np.linalg.solve(case.sensitivity, draws - case.mean[:, None]) / np.sqrt(case.errors)[:, None]
    assert errors.mean(axis=1) == pytest.approx(np.zeros(3), abs=4 / count**0.5)
    assert np.cov(errors) == pytest.approx(np.eye(3), abs=0.1)


def test_it_carries_gradients(case):
    gradients = Gradients(case.stages, COLUMNS, set(NAMES), True, {"x": Encoding()})
    assert [gradients.of[name].item() for name in NAMES] == pytest.approx(case.gradient, rel=1e-5)

"""What every goal must do, on an emulator of fixed runs.

The system is w = f(x) and y = 2w, where f is a known draw from the GaSP's own prior. Expected answers come from f on a
fine grid.
"""

import json
import pickle
from collections.abc import Callable
from dataclasses import FrozenInstanceError, dataclass, replace

import numpy as np
import pytest
from scipy import stats
from small_emulators import rough

from emulation import EmulationError, Encoding, LinkedGaSP, Node
from emulation._support import Goal, describe_goal, read_goal

GRID = np.linspace(0, 1, 401)
LEVEL = -0.5


def posterior_median(y):
    """Of x, under a normal prior and an observation of y = LEVEL with an error of 0.2."""
    density = stats.norm.pdf(GRID, 0.5, 0.1) * stats.norm.pdf(LEVEL, y, 0.2)
    return np.interp(0.5, np.cumsum(density) / density.sum(), GRID)


@dataclass(frozen=True)
class Case:
    given: dict
    stored: str  # as the journal has it
    description: str
    kind: str
    label: str  # of its part of the quick answer
    truth: Callable  # from y on the grid to that part
    in_full: Callable  # from the full answer to the same
    matters: Callable  # from y on the grid to a mask of where most reference points should be
    options: tuple = ()


CASES = {
    "minimum": Case(
        {"subject_to": "x >= 0", "minimize": "y"},
        '{"subject_to": "x >= 0", "minimise": "y"}',
        "subject_to x >= 0; minimise y",
        "minimise",
        "min y",
        truth=np.min,
        in_full=lambda answer: answer.optimum,
        matters=lambda y: y < y.min() + 0.1,
        options=(("samples", 256),),
    ),
    "maximum": Case(
        {"maximise": "y + 1", "laws": None},
        '{"maximise": "y + 1"}',
        "maximise y + 1",
        "maximise",
        "max y + 1",
        truth=lambda y: y.max() + 1,
        in_full=lambda answer: answer.optimum,
        matters=lambda y: y > y.max() - 0.1,
        options=(("samples", 256),),
    ),
    "threshold": Case(
        {"threshold": {"y": np.float64(LEVEL)}, "below": True},
        '{"threshold": {"y": -0.5}, "below": true}',
        "threshold y = -0.5; below true",
        "threshold",
        "P(y < -0.5)",
        truth=lambda y: np.mean(y < LEVEL),
        in_full=lambda answer: answer.probability,
        matters=lambda y: np.abs(y - LEVEL) < 0.3,
        options=(("samples", 4096),),
    ),
    "observations": Case(
        {"observed": {"y": LEVEL}, "error": {"y": 0.2}, "laws": {"x": stats.norm(0.5, scale=0.1)}},
        '{"observed": {"y": -0.5}, "error": {"y": 0.2}, "laws": {"x": "norm(0.5, scale=0.1)"}}',
        "observed y = -0.5; error y = 0.2; laws x = norm(0.5, scale=0.1)",
        "observed",
        "x",
        truth=posterior_median,
        in_full=lambda answer: answer.x.median(),
        matters=lambda y: np.abs(y - LEVEL) < 0.5,
    ),
    "distributions": Case(
        {"laws": {"x": "uniform(0.25, 0.5)"}},
        '{"laws": {"x": "uniform(0.25, 0.5)"}}',
        "laws x = uniform(0.25, 0.5)",
        "laws",
        "y",
        truth=lambda y: np.median(y[100:301]),
        in_full=lambda answer: answer.quantiles.sel(level=0.5),
        matters=lambda y: np.abs(GRID - 0.5) <= 0.25,
        options=(("samples", 256),),
    ),
}


@pytest.fixture(scope="module")
def system():
    """The emulator of 21 runs, and the true y on the grid."""
    return rough(21, 1)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def goal(case, system):
    return read_goal(case.given, system[0])


@pytest.fixture(scope="module")
def focus(goal, system):
    return goal.focus(system[0], 256, np.random.default_rng(0))


def test_every_kind_of_goal_has_a_case(system):
    assert {type(read_goal(case.given, system[0])) for case in CASES.values()} == set(Goal.__subclasses__())


def test_its_stored_form_is_json_in_the_users_order_and_reads_back(case, goal, system):
    assert json.dumps(goal.spec) == case.stored
    stored = json.loads(case.stored)
    assert read_goal(stored) == read_goal(stored, system[0]) == goal


def test_it_describes_itself(case, goal):
    assert (goal.kind, str(goal), describe_goal(goal.spec)) == (case.kind, case.description, case.description)


def test_it_is_frozen_and_can_be_sent_to_a_worker(goal):
    assert pickle.loads(pickle.dumps(goal)) == goal
    with pytest.raises(FrozenInstanceError):
        goal.spec = {}


def test_it_has_only_the_parts_of_its_own_question(case, goal):
    assert bool(goal.objective) == goal.chooses_inputs == (case.kind in ("minimise", "maximise"))
    assert goal.maximise == (case.kind == "maximise")
    assert bool(goal.thresholds) == goal.below == (case.kind == "threshold")
    assert bool(goal.observed.values) == (case.kind == "observed")
    assert goal.subject_to == (["x >= 0"] if "subject_to" in case.given else [])
    assert goal.laws == goal.distributions == json.loads(case.stored).get("laws", {})


def test_it_names_its_variables_before_there_is_a_fit(case, system):
    emulator = system[0]
    nodes = [replace(node, outputs={}, unfitted=dict.fromkeys(node.outputs, "")) for node in emulator.nodes.values()]
    unfitted = emulator.with_nodes(*nodes)
    assert read_goal(case.given, unfitted).variables(unfitted) == ["y"]


def test_its_quick_and_full_answers_are_the_true_one(case, goal, focus, system):
    emulator, y = system
    value, low, high = focus.values[case.label]
    assert low <= value <= high and value == pytest.approx(case.truth(y), abs=0.04)
    assert case.in_full(goal.answer(emulator, **dict(case.options))).item() == pytest.approx(case.truth(y), abs=0.04)
    assert bool(focus.at) == goal.chooses_inputs


def test_its_reference_points_lie_where_the_answer_is_decided(case, focus, system):
    nearest = np.clip(np.round(focus.points["x"] * 400).astype(int), 0, 400)
    assert len(nearest) == 256 and case.matters(system[1])[nearest].mean() > 0.9


def test_its_error_falls_with_more_runs(goal, focus):
    poor = goal.focus(rough(5, 1)[0], 256, np.random.default_rng(0))
    assert 0 < focus.error < poor.error / 3


def test_it_weighs_each_source_by_its_squared_slope(goal, focus, system):
    emulator = system[0]
    weights = goal.weights(emulator, focus.points, emulator.propagate(focus.points))
    if weights is not None:
        assert weights.keys() == {"w", "y"} and weights["y"].shape == (256,) and (weights["y"] > 0).all()
        assert weights["w"] == pytest.approx(4 * weights["y"], rel=1e-3)


def test_it_refuses_a_key_that_it_does_not_take(case, system):
    with pytest.raises(EmulationError, match='and not "budget"'):
        read_goal(case.given | {"budget": 3}, system[0])


def test_weights_on_values_that_are_not_text_survive_json():
    node = Node("f", ["n"], {}, unfitted={"y": ""}, encodings={"n": Encoding(choices=[1, 2])})
    stored = json.dumps(read_goal({"laws": {"n": {1: 0.25, 2: 0.75}}}, LinkedGaSP([node])).spec)
    assert stored == '{"laws": {"n": {"values": [1, 2], "weights": [0.25, 0.75]}}}'
    assert read_goal(json.loads(stored)).distributions == {"n": {1: 0.25, 2: 0.75}}

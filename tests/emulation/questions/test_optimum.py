"""Optima under constraints."""

import numpy as np
import pytest
from scipy import stats
from small_emulators import node, rough

from emulation import EmulationError, LinkedGaSP, optimise
from emulation._questions._optimum._quantities import Quantity


@pytest.fixture(scope="module")
def bowl():
    square = {"a": (-2, 2), "b": (-2, 2)}
    nodes = [
        node("r", lambda a, b: a * a + b * b, 40, **square),
        node("y", lambda r, a: r - a, 40, r=(0, 8), a=(-2, 2)),
    ]
    return LinkedGaSP(nodes, domain=square)


@pytest.mark.parametrize(
    ("objective", "options", "a", "b", "optimum"),
    [
        ("y", {}, 0.5, 0, -0.25),
        ("a + b", {"maximise": True, "subject_to": ["r <= 2"]}, 1, 1, 2),
        ("y", {"subject_to": "1 <= a + b and r < 7"}, 0.75, 0.25, -0.125),
        ("y + b", {"subject_to": ["r == 2"]}, 1, -1, 0),
        ("exp(y)", {"fixed": {"b": 1}}, 0.5, 1, np.exp(0.75)),
        ("y", {"subject_to": ["a < -1 or a > 1.5"]}, 1.5, 0, 0.75),
    ],
)
def test_an_optimum_is_where_calculus_puts_it(bowl, objective, options, a, b, optimum):
    best = optimise(bowl, objective, **options)
    tolerance = 0.1 if " or " in str(options) else 2e-3
    assert (best.a.item(), best.b.item(), best.optimum.item()) == pytest.approx((a, b, optimum), abs=tolerance)
    assert best.optimum_low <= best.optimum <= best.optimum_high and best.y_variance > 0


def test_an_active_constraint_holds_half_the_time_and_widens_the_interval():
    emulator = rough(5, 2)[0]
    level = float(emulator.predict({"x": 0.1}).y.item())
    sense = "<=" if emulator.predict({"x": 0.0}).y > level else ">="
    best, safe = (optimise(emulator, "x", subject_to=[f"y {sense} {level}"], safety=k) for k in (0, 1))
    assert best.x.item() == pytest.approx(0.1, abs=1e-4) and best.optimum_high - best.optimum_low > 0.01
    assert (best.feasible.item(), safe.feasible.item()) == pytest.approx((0.5, stats.norm.cdf(1)), abs=0.01)


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("yy", {}, 'Did you mean "y"'),
        ("y +", {}, "Cannot read"),
        ("a", {}, "anything that a model makes"),
        ("y", {"subject_to": ["r < -1"]}, "No inputs were found"),
        ("y", {"subject_to": ["r < 1 or y > 0"]}, "Cannot read the constraint"),
        ("y", {"fixed": {"c": 1}}, 'no input "c"'),
        ("y", {"confirm": True}, "the System"),
    ],
)
def test_a_wrong_problem_is_named(bowl, objective, options, message):
    with pytest.raises(EmulationError, match=message):
        optimise(bowl, objective, **options)


def test_a_variable_that_is_tiny_beside_a_constant_keeps_its_slope(bowl):
    point = {"a": np.array([0.5]), "b": np.array([0.5])}
    found = Quantity.of(bowl, "3 * r + 1e12").linearised(point, bowl.propagate(point))
    assert found.slopes["r"] == pytest.approx([3])

"""Optima under constraints."""

import numpy as np
import pytest
from scipy import stats
from small_emulators import node, rough

from emulation import EmulationError, Encoding, LinkedGaSP, Node, optimise
from emulation._questions._optimum._quantities import Quantity
from emulation._support import read_goal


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
        ("y", {"subject_to": ["r >= 3.61 or a <= -1"]}, 1.9, 0, 1.71),
        ("y", {"subject_to": ["r >= 3.61 or b >= 1"]}, 0.5, 1, 0.75),
        ("y", {"subject_to": ["not (0.01 < r < 1 or a < 0.5)"]}, 1, 0, 0),
        ("y", {"subject_to": ["r in (1, 3)"]}, 1, 0, 0),
    ],
)
def test_an_optimum_is_where_calculus_puts_it(bowl, objective, options, a, b, optimum):
    best = optimise(bowl, objective, samples=1024, **options)
    assert (best.a.item(), best.b.item(), best.optimum.item()) == pytest.approx((a, b, optimum), abs=2e-3)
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
        ("y", {"subject_to": ["r < 1 or y"]}, "Cannot read the constraint"),
        ("y", {"subject_to": [f"r < {k} or y > {k}" for k in range(9)]}, "over 256 ways"),
        ("y", {"fixed": {"c": 1}}, 'no input "c"'),
        ("y", {"confirm": True}, "the System"),
    ],
)
def test_a_wrong_problem_is_named(bowl, objective, options, message):
    with pytest.raises(EmulationError, match=message):
        optimise(bowl, objective, **options)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_wide_integers_reach_a_curved_boundary(scale):
    domain = dict.fromkeys("nm", (1000, 1_000_000))
    encodings = dict.fromkeys("nm", Encoding(scale, integer=True))
    n, m = np.random.default_rng(0).integers(1000, 1_000_001, (2, 12))
    y = n + m if scale == "linear" else np.log(n) + np.log(m)
    nodes = [Node.fit("f", {"n": n, "m": m, "y": y}, ["n", "m"], ["y"], encodings=encodings, trend="linear")]
    best = optimise(LinkedGaSP(nodes, domain=domain), "y", True, ["n * n + m * m <= 2 * 300000**2"], samples=256)
    assert best.n.item() ** 2 + best.m.item() ** 2 <= 2 * 300_000**2
    assert (best.n.item(), best.m.item()) == pytest.approx((300_000, 300_000), abs=100)


def test_a_quantity_that_spans_decades_is_judged_near_its_own_level():
    a, b = stats.qmc.LatinHypercube(2, rng=0).random(30).T
    runs = {"a": a, "b": b, "leak": 10 ** (14 * a - 8), "cost": 10 ** (30 * ((a - 0.3) ** 2 + (b - 0.6) ** 2) - 9)}
    logs = dict.fromkeys(["leak", "cost"], Encoding("log"))
    nodes = [Node.fit("f", runs, ["a", "b"], ["leak", "cost"], encodings=logs, kernel="auto")]
    emulator = LinkedGaSP(nodes, domain=dict.fromkeys("ab", (0, 1)))
    assert optimise(emulator, "a", True, ["leak <= 1e-5"], samples=256).a.item() == pytest.approx(3 / 14, abs=1e-3)
    least = optimise(emulator, "cost", samples=256)
    assert (least.a.item(), least.b.item()) == pytest.approx((0.3, 0.6), abs=1e-3)


def test_an_optimum_meets_the_systems_own_constraints_exactly(bowl):
    constraint = "a * a + b * b > 1.1 or b > 0.9"
    emulator = LinkedGaSP(bowl.nodes.values(), domain=bowl.domain, constraints=[constraint])
    best = optimise(emulator, "y")
    assert best.a.item() ** 2 + best.b.item() ** 2 > 1.1 and best.a.item() == pytest.approx(1.1**0.5, abs=1e-4)


@pytest.fixture(scope="module")
def burner():
    """y = x, and one more with the second fuel."""
    x = np.tile(np.linspace(0, 1, 5), 2)
    runs = {"x": x, "fuel": np.repeat(["gas", "oil"], 5), "y": x + np.repeat([0, 1], 5)}
    fitted = Node.fit(
        "f", runs, ["x", "fuel"], ["y"], encodings={"fuel": Encoding(choices=["gas", "oil"])}, trend="linear"
    )
    return LinkedGaSP([fitted], domain={"x": (0, 1)})


def test_an_objective_and_a_constraint_may_look_a_choice_up(burner):
    best = optimise(burner, "y * where(fuel == 'gas', 3, 1)", True, "x <= {'gas': 0.75, 'oil': 0.5}[fuel]", samples=64)
    assert (best.fuel.item(), best.optimum.item()) == ("gas", pytest.approx(2.25))
    for objective, message in [("y * (fuel == 'gaz')", "no choice 'gaz' of \"fuel\""), ("y + fuel", "are text")]:
        with pytest.raises(EmulationError, match=message):
            optimise(burner, objective)


def test_a_choice_or_a_fixed_input_decides_which_constraint_applies(burner):
    best = optimise(burner, "y", True, "fuel == 'gas' or y <= 1.25", samples=64)
    assert (best.fuel.item(), best.optimum.item()) == ("oil", pytest.approx(1.25))
    held = optimise(burner, "y", True, "x < 0.5 or y <= 1.25", fixed={"x": 0.5})
    assert (held.fuel.item(), held.optimum.item()) == ("gas", pytest.approx(0.5))


@pytest.mark.parametrize(
    ("constraint", "message"), [("fuel != 'oi' or y < 1", 'mean "oil"'), ("fuel > 1", "Cannot read")]
)
def test_a_goal_that_misuses_a_choice_is_refused_before_any_search(burner, constraint, message):
    with pytest.raises(EmulationError, match=message):
        read_goal({"minimise": "y", "subject_to": constraint}, burner)


def test_a_variable_that_is_tiny_beside_a_constant_keeps_its_slope(bowl):
    point = {"a": np.array([0.5]), "b": np.array([0.5])}
    found = Quantity.of(bowl, "3 * r + 1e12").linearised(point, bowl.propagate(point))
    assert found.slopes["r"] == pytest.approx([3])

"""The expression language is the same in `emulation` and in `simulators`, and means what Python means.

Expected values come from Python's own `eval` and from mpmath, on seeded random expressions.
"""

import ast
import math
import pickle
import random

import mpmath
import numpy as np
import pytest

from emulation import EmulationError
from emulation import _expressions as full
from simulators import DefinitionError, Model, System
from simulators import _expressions as reader

COLUMNS = dict(zip("abc", np.random.default_rng(0).uniform(-2, 2, (3, 4)), strict=True))
POINTS = [{name: float(column[row]) for name, column in COLUMNS.items()} for row in range(4)]
OF_ONE = ["sin", "cos", "exp", "log", "log10", "sqrt", "abs"]
OF_SEVERAL = ["min", "max"]
IN_MPMATH = {name: getattr(mpmath, name, None) for name in OF_ONE} | {"abs": abs, "min": min, "max": max}


def random_formula(rng, depth):
    form = rng.choice(["operator"] * 3 + ["sign", "call", "call", "several"]) if depth else "leaf"
    if form == "leaf":
        return rng.choice(["a", "b", "c", "2", "0.37", "1.5e0"])
    parts = [random_formula(rng, rng.randrange(depth)) for _ in range(3)]
    if form == "operator":
        return rng.choice(["({} {} {})", "{} {} {}"]).format(
            parts[0], rng.choice(["+", "-", "*", "/", "%", "**"]), parts[1]
        )
    if form == "sign":
        return rng.choice("+-") + parts[0]
    if form == "call":
        return f"{rng.choice(OF_ONE)}({parts[0]})"
    return f"{rng.choice(OF_SEVERAL)}({', '.join(parts[: rng.choice([2, 3])])})"


def random_condition(rng, depth):
    form = rng.choice(["and", "or", "not"] if depth else ["compare", "compare", "chain", "in", "not in"])
    if form == "not":
        return f"not {random_condition(rng, depth - 1)}"
    if depth:
        return f"({random_condition(rng, depth - 1)} {form} {random_condition(rng, rng.randrange(depth))})"
    left, middle, right = (random_formula(rng, rng.randrange(3)) for _ in range(3))
    if "in" in form.split():
        return f"{left} {form} " + rng.choice(["({}, {})", "[{}, {}]", "({},)"]).format(middle, right)
    first, second = rng.choices(["<", "<=", ">", ">=", "==", "!="], k=2)
    return f"{left} {first} {middle}" + (f" {second} {right}" if form == "chain" else "")


FORMULAS = [random_formula(random.Random(seed), 3) for seed in range(200)]
CONDITIONS = [random_condition(random.Random(seed), seed % 3) for seed in range(200)]


def in_python(text, point):
    """Python's own value, or None where that is not a real number."""
    functions = {name: getattr(math, name) for name in OF_ONE if name != "abs"}
    try:
        for node in ast.walk(ast.parse(text, mode="eval")):  # no part may be undefined, even one that is not needed
            if isinstance(node, ast.BinOp | ast.Call):
                float(eval(ast.unparse(node), functions, point))
        return eval(text, functions, point)
    except (ArithmeticError, ValueError, TypeError):
        return None


def test_both_read_the_same_trees():
    for text in [*FORMULAS, *CONDITIONS, 'fuel != "H2" or wet == True']:
        assert reader.parse(text) == full.parse(text), text
        assert reader.names_in(reader.parse(text)) == full.names_in(full.parse(text)), text


def test_both_give_a_formula_the_value_that_python_does():
    compared = 0
    for text in FORMULAS:
        values = full.evaluate(full.parse(text), COLUMNS)
        with np.errstate(all="ignore"):
            np.testing.assert_array_equal(reader.evaluate(reader.parse(text), COLUMNS), values, text)
        for point, value in zip(POINTS, np.broadcast_to(values, len(POINTS)), strict=True):
            expected = in_python(text, point)
            if expected is not None:
                assert value == pytest.approx(expected, rel=1e-9), text
                compared += 1
    assert compared > 500


def test_a_condition_has_no_shortfall_just_where_it_holds():
    compared = 0
    for text in CONDITIONS:
        met = full.shortfall(full.parse(text), COLUMNS) == 0
        with np.errstate(all="ignore"):
            np.testing.assert_array_equal(reader.holds(reader.parse(text), COLUMNS), met, text)
        for point, holds in zip(POINTS, np.broadcast_to(met, len(POINTS)), strict=True):
            expected = in_python(text, point)
            if expected is not None:
                assert holds == expected, text
                compared += 1
    assert compared > 400


@pytest.mark.parametrize(
    ("text", "expected"),
    [("a <= 1", 2), ("a <= 1 and a < 2", 3), ("a <= 1 or a < 2", 1), ("not a > 1", 2), ("a in (1, 7)", 2)],
)
def test_a_shortfall_is_the_distance_still_to_go(text, expected):
    assert full.shortfall(full.parse(text), {"a": 3.0}) == expected


def test_derivatives_agree_with_mpmath():
    compared = 0
    for text in FORMULAS:
        slopes = np.broadcast_to(full.derivative(full.parse(text), COLUMNS, "a"), len(POINTS))
        for point, slope in zip(POINTS, slopes, strict=True):
            if "a" not in full.names_in(full.parse(text)) or in_python(text, point) is None:
                continue
            exact = {name: mpmath.mpf(value) for name, value in point.items()}
            expected = mpmath.diff(
                lambda a, text=text, exact=exact: eval(text, IN_MPMATH, exact | {"a": a}), exact["a"]
            )
            if not mpmath.im(expected):  # a negative number to a varying power is real only at single points
                assert slope == pytest.approx(float(expected), rel=1e-9, abs=1e-12), text
                compared += 1
    assert compared > 150


@pytest.mark.parametrize(
    ("text", "a", "expected"),
    [
        ("a**2", -3, -6),
        ("a**0", 0, 0),
        ("0**a", 2, 0),
        ("abs(a)", 0, 0),
        ("max(1, sqrt(a))", 0, 0),
        ("log(a)", -1, np.nan),
    ],
)
def test_derivatives_at_awkward_points(text, a, expected):
    np.testing.assert_equal(full.derivative(full.parse(text), {"a": a}, "a"), expected)


@pytest.mark.parametrize(
    ("text", "a", "expected"),
    [
        ("cos(sqrt(a))", 0, -1 / 2),  # by its series, 1 - a / 2 + ...
        ("cosh(3 * sqrt(5 - a))", 5, -9 / 2),
        ("sqrt(a)**2 + 2 * a", 0, 3),
        ("sqrt(a) * sqrt(a)", 0, 1),
        ("cos(arccos(a))", 1, 1),
        ("cbrt(a**3)", 0, 1),
        ("a * sqrt(a)", 0, 0),
        ("sqrt(a**2)", 0, 0),
        ("0 * sqrt(a)", 0, 0),
        ("sqrt(2 * max(0, a))", -1, 0),
        ("1 / (1 + exp(a))", 800, 0),
        ("sqrt(a)", 0, np.inf),
        ("cos(a**0.25)", 0, np.nan),  # whose slope grows without bound
    ],
)
def test_a_slope_that_is_zero_times_infinity_is_its_limit(text, a, expected):
    slope = full.derivative(full.parse(text), {"a": [a, 0.25]}, "a")[0]
    assert slope == pytest.approx(expected, abs=1e-8, nan_ok=True)


def test_limits_are_taken_for_each_direction_and_cell():
    program = full.Program({"y": "b * cos(sqrt(T))"}, dims={"T": ("t",)})
    directions = {"T": np.array([[[2.0, 2, 2]], [[0, 0, 0]]]), "b": np.array([[0.0], [1]])}
    _, slopes = program.derivatives({"T": [[0, 1, np.nan]], "b": [3]}, directions)
    np.testing.assert_allclose(slopes["y"][:, 0], [[-3, -3 * np.sin(1), np.nan], [1, np.cos(1), np.nan]])


def test_emitted_text_reads_back_as_the_same_tree():
    for text in [*FORMULAS, *CONDITIONS]:
        assert full.parse(full.as_text(full.parse(text))) == full.parse(text), text
    assert full.as_text(full.parse('((a+b))*-c<2 and (fuel in ("H2",))')) == "(a + b) * -c < 2 and fuel in ('H2',)"


def test_names_are_listed_and_replaced_but_functions_are_not():
    tree = full.parse("max(T) + sin(x) * T")
    assert full.names_in(tree) == ["T", "x"]
    peak = full.Expression.named("peak")
    assert full.substitute(tree, lambda part: peak if part.function == "max" else None) == full.parse(
        "peak + sin(x) * T"
    )


def test_a_condition_holds_just_where_one_of_its_alternatives_does():
    compared = 0
    for text in CONDITIONS:
        ways = full.alternatives(full.parse(text), lambda part: False, most=256)
        assert all(full.margins(part) for way in ways for part in way), text
        for point in POINTS:
            expected = in_python(text, point)
            if expected is not None:
                assert any(all(in_python(full.as_text(part), point) for part in way) for way in ways) == expected, text
                compared += 1
    assert compared > 400


def test_a_condition_comes_apart_into_margins():
    chain, equality, other = map(full.parse, ["1 <= a < b", "c == 2", "a != b"])
    assert full.margins(chain) == [(full.parse("a - 1"), False), (full.parse("b - a"), False)]
    assert full.margins(equality) == [(full.parse("c - 2"), True)]
    assert full.margins(other) is None


@pytest.mark.parametrize(
    "text", ["a +", "a.real", "a @ b", "a ^ 2", "sin(x=a)", "[a for a in b]", "1e999", "1j", "a in b"]
)
def test_neither_takes_what_is_outside_the_language(text):
    assert reader.parse(text).operation == full.parse(text).operation == "Unreadable"
    with pytest.raises(DefinitionError, match="must be a comparison of the inputs"):
        constrained(f"({text}) > a")
    with pytest.raises(ValueError):
        full.evaluate(full.parse(text), COLUMNS)


def constrained(text):
    return System({"a": (-2, 2)}, [Model("f", None, ["a"], ["y"])], constraints=[text])


@pytest.mark.parametrize(
    ("at_the_limit", "beyond", "message"),
    [
        ("a > 0".ljust(2000), "a > 0".ljust(2001), "2,000 characters"),
        ("-" * 198 + "a > 0", "-" * 199 + "a > 0", "200 operations deep"),
    ],
    ids=["length", "depth"],
)
def test_both_have_the_same_limits(at_the_limit, beyond, message):
    expected = (COLUMNS["a"] > 0).tolist()
    assert pickle.loads(pickle.dumps(constrained(at_the_limit))).allows(COLUMNS).tolist() == expected
    tree = full.parse(at_the_limit)
    assert (full.shortfall(tree, COLUMNS) == 0).tolist() == expected
    assert full.derivative(tree.operands[0], COLUMNS, "a").tolist() == [1] * len(POINTS)
    assert full.as_text(tree) == at_the_limit.strip() and full.formula_tree(at_the_limit, ["a"])
    with pytest.raises(DefinitionError, match=message):
        constrained(beyond)
    with pytest.raises(EmulationError, match=message):
        full.parse(beyond)


def test_a_call_gives_its_name_and_literal_arguments_and_runs_nothing():
    assert full.called_name(" norm(1, scale=[-2])") == "norm" and full.called_name("a + 1") is None
    assert full.literal_arguments("norm(1, scale=[-2])") == ([1], {"scale": [-2]})
    with pytest.raises(ValueError, match="not a literal"):
        full.literal_arguments("norm(print(1))")


@pytest.mark.parametrize("package", [full, reader])
@pytest.mark.parametrize(("text", "name"), [("max(0, a=b)", "a=b"), ("max(a+b,axis=0)", "max(a+b,axis=0)")])
def test_a_bare_name_is_not_taken_for_a_keyword(package, text, name):
    tree = package.parse(text, names=("a", "b", name))
    assert package.evaluate(tree, {"a": np.ones(1), "b": np.ones(1), name: np.array([7.0])}) == [7]

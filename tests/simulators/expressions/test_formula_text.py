"""What a `Formula` says of itself, and what it refuses."""

import pickle

import numpy as np
import pytest

from simulators import DefinitionError, Formula, SimulatorError

DIMS = {"T": ("t",), "M": ("x", "t")}


def test_its_inputs_and_outputs_follow_from_the_text():
    formula = Formula({"Flow [kg/s]": "pi * r**2 * `speed [m/s]`"}, _half="`Flow [kg/s]` / 2", cost="e * _half + r")
    assert (formula.inputs, formula.outputs) == (("r", "speed [m/s]", "e"), ("Flow [kg/s]", "cost"))
    assert formula.needs(["_half"]) == ("r", "speed [m/s]")
    found = formula.evaluate({"r": 1, "speed [m/s]": 2}, constants={"e": 3})
    assert found == {"Flow [kg/s]": 2 * np.pi, "cost": 3 * np.pi + 1} and type(found["cost"]) is float


@pytest.mark.parametrize("lines", [{"y": "-" * 199 + "a", "z": "y + 1"}, {"lambda": "'a' == b"}, {"\u00b5": "1"}])
def test_it_is_a_value(lines):
    formula = Formula(lines)
    formula.lines.clear()
    assert formula.lines == lines and formula != Formula(y="a") and formula != lines
    assert {formula, pickle.loads(pickle.dumps(formula)), eval(repr(formula))} == {formula}


def test_renaming_keeps_the_spacing_and_leaves_functions_keywords_and_text():
    formula = Formula(y="sum(sum,  axis=0)*axis + (fuel=='axis')", z="y/pi")
    renamed = formula.renamed({"sum": "T (K)", "axis": "fuel", "fuel": "axis", "y": "pi", "other": "z"})
    assert renamed.lines == {"pi": "sum(`T (K)`,  axis=0)*fuel + (axis=='axis')", "z": f"`pi`/{np.pi}"}
    with pytest.raises(DefinitionError, match="the same name"):
        formula.renamed({"axis": "z"})


def test_a_variable_called_pi_is_never_taken_for_the_constant():
    assert Formula(y="`pi` * pi").evaluate({"pi": 2}) == {"y": 2 * np.pi}
    assert Formula(pi="3", y="pi").renamed({"pi": "p"}).lines == {"p": "3", "y": "p"}
    with pytest.raises(DefinitionError, match="Write `pi` in backticks"):
        Formula(y="2 * pi").dims({"pi": ()})


def test_dimensions_are_inferred_and_a_slice_leaves_its_axis():
    formula = Formula(a="max(M)", b="T * M", c="sum(M, 't')", d="diff(M)", e="[1, 2] * a", f="T[::-1] + T")
    assert list(formula.dims(DIMS).values()) == [(), ("x", "t"), ("x",), ("x", ""), ("",), ("t",)]
    declared = DIMS | {"b": ("t", "x"), "d": ("x", "gap")}
    assert formula.dims(declared).items() >= {"b": ("t", "x"), "d": ("x", "gap")}.items()
    M = np.arange(6.0).reshape(2, 3)
    assert formula.evaluate({"M": M, "T": np.ones(3)}, dims=declared)["b"].tolist() == M.T.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a +", "Cannot read 'a \\+'"),
        ("a ^ 2", r"a \*\* b"),
        ("np.sqrt(a)", 'Leave out "np."'),
        ("__import__('os').getpid()", "Cannot read"),
        ("sqr(a)", 'no function "sqr". Did you mean "sqrt"'),
        ("log(a, 2)", "takes 1 argument, and not 2"),
        ("sum(T, keepdims=1)", "perhaps one dimension"),
        ("y + 1", "reads itself"),
        ("z + 1", '"z", which comes later'),
        ("fuel == 'H3'", 'no choice \'H3\' of "fuel". Did you mean "H2"'),
        ("{'H2': 1, 'CH5': 2}[fuel]", 'Did you mean "CH4"'),
        ("{'H2': 1}[fuel]", "no entry for 'CH4'"),
        ("{1: 1, 1.0: 2}[a]", "stands once"),
        ("{1: 2}", "no value by itself"),
        ("fuel + 1", "are text"),
        ("fuel == 1", "text with a number"),
        ("'H2'", "no number"),
        ("max(a)", r"needs a field.*Variable\(dims"),
        ("sum(M, 'time')", r"'time', but it acts on a field over \(x, t\)"),
        ("sum(T, axis=1)", "the axis 1"),
        ("T[4]", "outside a dimension of 4"),
        ("T[0, 0]", "2 indices"),
        ("T[0.5]", "whole number"),
        ("T[1e300]", "whole number"),
        ("T[a:]", "whole number"),
        ("T[::0]", "cannot be 0"),
        ("T[3:1]", "leaves none"),
        ("T[T > 0]", "use where"),
        ("T + T[1:]", '3 values with 4 along "t"'),
        ("[]", "at least one"),
        ("interp(a, [0, 0], [1, 2])", "must increase"),
        ("interp(a, T, T)", "fixed numbers"),
        ("interp(a, [0, 1], T)", "of 2 values"),
        ("bad", "must be a finite number"),
    ],
)
def test_a_mistake_is_refused_with_its_line_before_any_run(text, message):
    with pytest.raises(DefinitionError, match=f'Cannot use the line "y = .*{message}'):
        formula = Formula(y=text, z="1")
        formula.dims(DIMS, choices={"fuel": ["H2", "CH4"]}, shapes={"T": [4]}, constants={"bad": [1, 10**400]})


@pytest.mark.parametrize(
    ("lines", "message"),
    [("a + b", "needs a name"), ({}, "at least one line"), ({"y": 3}, "text in quotes"), ({"": "a"}, "name of")],
)
def test_lines_must_be_named_texts(lines, message):
    with pytest.raises(DefinitionError, match=message):
        Formula(lines)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"T": [1]}, 'no value of "a"'),
        ({"T": 1, "a": 1}, '"T" is a field'),
        ({"T": [1], "a": 1j}, "neither real numbers"),
        ({"T": [[1], [2]], "a": [1, 2, 3]}, "different numbers of points"),
    ],
)
def test_values_that_do_not_suit_it_are_refused(values, message):
    with pytest.raises(SimulatorError, match=message):
        Formula(y="a * T").evaluate(values, dims=DIMS)


def repeated(first, later, count):
    return {"x0": first} | {f"x{k + 1}": later.replace("x", f"x{k}") for k in range(count)}


TOO_LARGE = {
    "500,000 characters": {"y": "a".ljust(500_000)},
    "2,000 lines": repeated("a", "x", 2000),
    "200 operations deep": {"y": "-" * 200 + "a"},
    "is more than 200 operations deep": {"y": "+".join("a" * 20_000)},
    "20,000 operations": {"y": f"max({'a,' * 20_002})"},
    "8 dimensions": repeated("a", "[x, x]", 60),
    "20,000,000 cells": repeated("a", f"[{'x,' * 100}]", 7),
    "1,000,000 numbers": {"t": str(list(range(1000))), "y": f"[{'[t],' * 2000}]"},
    "Cannot read": {"y": "0 < (" * 60 + "a" + ") < 1" * 60},
    "y = f.*It cannot be read": {"y": "f'" + "{a}" * 50_000 + "'"},
    "It cannot be read": {"y": '"\\' * 100_000},
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_a_formula_past_a_limit_is_refused(message):
    with pytest.raises(DefinitionError, match=message):
        Formula(TOO_LARGE[message]).dims()


def test_a_long_table_and_many_lines_are_within_the_limits():
    knots = np.sort(np.random.default_rng(0).uniform(size=3000))
    lines = repeated(f"interp(a, {knots.tolist()}, {np.sin(knots).tolist()})", "(x + x) / 2", 1000)
    assert Formula(lines).evaluate({"a": 0.5}, outputs=["x1000"]) == {"x1000": pytest.approx(np.sin(0.5), abs=1e-6)}

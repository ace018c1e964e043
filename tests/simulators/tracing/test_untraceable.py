"""A function that has no formula is refused, with its line and the ways out."""

import contextlib
import functools
import itertools
import math
import random
import re

import numpy as np
import pytest
import scipy.interpolate
import scipy.special
import scipy.stats

from simulators import Choice, DefinitionError, Input, Model, PythonFunction, System, Variable

SPLINE = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 4])


def refusal_of(function, **inputs):
    inputs = {"x": (-2, 2), "n": Input(1, 500, integer=True), "fuel": Choice(["CH4", "H2"]), **inputs}
    models = [Model("source", None, ["x"], ["u", "T", "V"]), Model("f", function, outputs=["z"], exact=True)]
    with pytest.raises(DefinitionError) as caught:
        System(inputs, models, ["z"], variables={"T": Variable(dims=["time"]), "V": Variable(dims=["depth"])})
    message = str(caught.value)
    assert message.startswith('Model "f": It cannot be made exact.') and "cost=0" in message
    return message


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x if x > 0 else 0, 'branches on a value from "x".*np.where'),
        (lambda x, u: x > 0 and u > 0, "branches.*& and \\|"),
        (lambda x: math.sin(x), "np.sin in place of math.sin"),
        (lambda x: math.gamma(x), "plain number"),
        (lambda x: max(x, 0), "np.maximum"),
        (lambda x, u: np.min([x, u]), "np.minimum"),
        (lambda x: float(x), "Leave out the call of float"),
        (lambda x: int(x), "whole number.*np.floor"),
        (lambda n: sum(range(n)), 'uses a value from "n" as a whole number'),
        (lambda x: {1: 2}.get(x, 0), "key of a dict"),
        (lambda x: scipy.special.gamma(x), "calls gamma, which formulas do not have"),
        (lambda x: scipy.stats.norm.cdf(x), "calls scipy"),
        (lambda x: SPLINE(x), "calls scipy"),
        (lambda x: np.median(x * np.arange(3)), "calls np.median"),
        (lambda x: np.nan_to_num(x * np.arange(3), nan=0.0)[0] + np.isnan(x), "formulas do not have"),
        (lambda x: abs(x * 1j), "real number"),
        (lambda x, u: np.interp(0.5, [0, 1], x * np.ones(2)) + np.interp(x, [0, u], [0, 1]), "not fixed"),
        (lambda T: T.sum() / len(T), 'length of "time".*Declare the coords'),
        (lambda T, V: (T * V).sum(), "needs the length"),
        (lambda T: np.asarray(T).sum(), "Leave out np.array and np.asarray"),
        (lambda T: T[T > 0].sum(), "picks out cells.*np.where"),
        (lambda T: np.roll(T, 1)[0], "calls np.roll.*declare the coords"),
        (lambda x, u: np.maximum(np.array([x, u]), 0)[0], "np.stack to join"),
        (lambda T: T.argmax(), "AttributeError"),
        (lambda x, fuel: {"CH4": 1}[fuel] * x, "KeyError: 'H2', when fuel is 'H2'"),
    ],
)
def test_the_refusal_has_the_line_and_what_to_write(function, expected):
    message = refusal_of(function)
    assert f"At {__file__}, line {function.__code__.co_firstlineno}," in message
    # The quoted line holds `expected` too.
    assert re.search(expected, re.sub(r"\n.*\n", " ", message))


def test_the_line_is_the_innermost_of_the_users_file(tmp_path):
    (tmp_path / "models.py").write_text(
        "def step(v):\n    if v > 0:\n        return v\n\ndef f(x):\n    return step(x)\n"
    )
    message = refusal_of(PythonFunction("models.py:f", home=tmp_path))
    assert f"At {tmp_path / 'models.py'}, line 2, its function branches" in message and "\n    if v > 0:\n" in message


def test_catching_the_error_does_not_hide_it():
    def function(x):
        with contextlib.suppress(BaseException):
            if x > 1.9999:  # which no point of the check is likely to meet
                return 0
        return x

    assert f"line {function.__code__.co_firstlineno + 2}, its function branches" in refusal_of(function)


def counting():
    calls = itertools.count()
    return lambda x: x + next(calls)


def counting_late():
    calls = itertools.count()
    return lambda x: x + (next(calls) > 5)


def remembering():
    seen = [0]

    def function(x):
        seen.append(x)
        return x - seen[-2]

    return function


def remembering_the_first():
    first = {}
    return lambda x: x - first.setdefault("x", x)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x + 1e-12 * random.random(), "random"),
        (lambda x: np.random.default_rng().normal(x), "plain number|TypeError"),
        (counting(), "keeps state"),
        (counting_late(), "keeps state|does not agree"),
        (remembering(), "keeps a value"),
        (remembering_the_first(), "keeps a value"),
        (functools.cache(lambda x: x), "cache"),
        (lambda x: x if isinstance(x, float) else 2 * x, 'does not agree.*at x = .*its "z" is'),
        (lambda u: np.minimum(u, 5000) if isinstance(u, float) else u, "does not agree"),
        (lambda x: np.where(np.log(x) > 0, 1, 0), "formula gives nan"),
        (lambda x: np.sqrt(x - 5), 'no finite "z"'),
        (lambda x: x.clip(0, 1), "AttributeError"),
        (lambda x: np.where(~(x > 0), 1, 2), "np.logical_not"),
        (lambda x: "high", "real number"),
        (lambda T: T @ np.ones(3) + T[7], 'no one length of "time"'),
    ],
)
def test_a_function_that_the_formula_would_not_match_is_refused(function, expected):
    assert re.search(expected, refusal_of(function))


@pytest.mark.parametrize(
    ("function", "expected"),
    [(lambda x: None, "returned None"), (lambda x: {"y": x}, 'returned no "z"'), (lambda x: 3, "is a constant")],
)
def test_a_wrong_result_is_refused(function, expected):
    with pytest.raises(DefinitionError, match=expected):
        System({"x": (0, 1)}, [Model("f", function, outputs=["z"], exact=True)])


def test_a_loop_that_never_ends_is_refused():
    def function(x):
        while True:
            x = x + 1

    assert "more than 100,000 operations" in refusal_of(function)


def test_too_many_combinations_of_choices_are_refused_before_any_call():
    choices = {name: Choice([f"kind {k}" for k in range(11)]) for name in "abc"}
    assert "1,024 combinations of a, b, c" in refusal_of(lambda a, b, c: pytest.fail("It was called."), **choices)

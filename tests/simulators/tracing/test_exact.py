"""`exact=True` gives a formula with the function's own values, at other points than those of its check."""

import functools
import math
from collections import namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.special
import xarray as xr

from simulators import Choice, Input, Model, System, Variable

WEIGHTS = np.array([0.5, 1.5, -2.0, 3.0, 0.25])
MATRIX = np.arange(15.0).reshape(3, 5) / 7
HEAT = {"CH4": 50.0, "H2": 120.0, "NH3": 18.6}

INPUTS = {
    "x": (-2, 2),
    "y": (0.5, 3),
    "fuel": Choice(list(HEAT)),
    "lagged": Choice([True, False]),
    "pipe": Choice([6, 8, 10]),
    "n": Input(1, 4, integer=True),
}


def source(x, y):
    steps = np.arange(5)
    return {"u": 300 + x * y, "T": y + np.sin(x + steps), "M": np.cos(x * MATRIX) + y, "V": x + steps}


def system_with(function, outputs=("z",), *, coords=False, variables=None, **options):
    """The function as an exact model, behind one that makes a number of unknown range and some fields."""
    time = {"time": list(range(5))} if coords else {}
    declared = {
        "T": Variable(dims=["time"], coords=time),
        "V": Variable(dims=["depth"], coords=list(range(5)) if coords else None),
        "M": Variable(dims=["site", "time"], coords={"site": [0, 1, 2], **time} if coords else None),
    }
    models = [
        Model("source", source, outputs=["u", "T", "M", "V"]),
        Model("f", function, outputs=outputs, exact=True, **options),
    ]
    return System(INPUTS, models, outputs, variables=declared | (variables or {}))


def assert_same_values(function, **options):
    system = system_with(function, **options)
    model = system.models["f"]
    points = system.feasible(12, seed=5)
    for k in range(12):
        point = {name: column[k].item() for name, column in points.items()}
        point |= source(point["x"], point["y"])
        traced = model.run(point)["z"]
        names = function.__code__.co_varnames[: function.__code__.co_argcount]
        with np.errstate(all="ignore"):
            expected = function(**{name: point[name] for name in names})
        np.testing.assert_allclose(traced, np.asarray(expected, dtype=float), rtol=1e-11, atol=1e-12)


def newton(y):
    root = y
    for _ in range(30):
        root = (root + y / root) / 2
    return root


def by_fuel(x, fuel, lagged):
    if fuel == "H2":
        return np.exp(x)
    loss = 0.1 if lagged is True else 0.4
    return (1 - loss) * HEAT[fuel] * x + fuel.startswith("C")


def repeated(x, n):
    for _ in range(n):
        x = np.sin(x)
    return x


def in_place(T):
    excess = T.copy()
    excess -= 1.5
    excess[excess < 0] = 0
    return excess.sum() + T[0]


def filled(T, x):
    cells = np.zeros_like(T)
    cells[0] = x
    cells[2:] = T[:3]
    return cells @ WEIGHTS


def logging(x):
    print(f"x is {x:.3f}", x)
    return 2 * x


ON_NUMBERS = [
    lambda x, y: -(x**2) - (x - y) / (y * 3) + (-2) ** 2 * y**-x + 2**y**0.5 + (-x) ** 2 + (y**2) ** x,
    lambda x, y: x % y + x // y + divmod(x, 0.7)[1] + np.fmod(x, y) + abs(x) + round(y, 1) + np.round(x),
    lambda x, y: np.where((x > 0) & (y < 2) | np.logical_not(x < 1), x, y) + 3 * (x > y) + ((x > 0) == (y > 1)),
    lambda x, y: (x > 0) + (y > 1) + np.logical_xor(x > 0, y > 2),
    lambda x, y: np.select([x < -1, x < 1], [y, x * y], default=7),
    lambda x: np.piecewise(x, [x < 0, x < -1], [lambda v: -v, 5, np.cos]),
    lambda x, y: np.clip(x, -1, y) + np.clip(x, None, 0.5) + np.clip(x, 0, np.inf) + np.minimum(x, np.inf),
    lambda x: np.interp(x, [-1, 0, 1.5], [3, 1, 2]) + np.interp(x, [0, 1], [1, 2], left=-4, right=9),
    lambda x, y: np.polyval([2, y, -1], x) + np.poly1d([1, 3])(x) + np.polynomial.polynomial.polyval(x, [1, 2, 3]),
    lambda x, y: np.hypot(x, y) + np.arctan2(x, y) + np.deg2rad(x) + np.square(x) + np.cbrt(x) + np.log1p(y),
    lambda x, y: np.heaviside(x, 0.5) + np.sinc(x) + np.logaddexp(x, y) + np.copysign(y, x) + np.sign(x),
    lambda x: scipy.special.erf(x) + scipy.special.expit(x),
    lambda x, y: np.sum(np.exp(-y * WEIGHTS) * x) + np.max(x * WEIGHTS) + (x * WEIGHTS)[2],
    lambda x, y: np.linalg.norm([x, y]) + np.sin(np.array([x, y])) @ [1, 2] + sum([x, y]) + np.mean([x, y]),
    lambda x, y: np.stack([x, y, x * y]).max() + np.maximum(np.hstack([x, y]), 1).prod(),
    lambda x, y: np.linspace(x, y, 4, endpoint=False)[3] + np.fmax(x, y),
    lambda x: np.where(x > 0, np.sqrt(x), 0),
    lambda u: np.sqrt(u - 290) * np.arccos(u / 310),
    lambda u: (u + 1e9) - 1e9 - u,
    newton,
    logging,
    by_fuel,
    repeated,
    lambda x, pipe, n: {6: 0.1, 8: 0.3, 10: 0.7}[pipe] * x + WEIGHTS[n] + pipe,
    lambda x, fuel: np.where(fuel == "H2", x, 2 * x),
]
ON_FIELDS = [
    lambda T: T.mean() + np.max(T) - T.min() + T.std() + np.var(T, ddof=1) + np.ptp(T) + T.sum() / T.size,
    lambda T: T[0] - T[-1] + T[1:4].sum() + T[::2].max() + (T[1:] - T[:-1]).min() + T[::-1][1],
    lambda T, x: T @ WEIGHTS + WEIGHTS @ T + np.dot(T, T) + np.average(T * x, weights=WEIGHTS) + T[1:] @ WEIGHTS[1:],
    lambda T: (MATRIX @ T)[1] + (T @ MATRIX.T).max(),
    lambda T: np.trapezoid(T, dx=0.5) + np.trapezoid(T, WEIGHTS) + np.cumsum(T)[2] + np.diff(T, 2).max(),
    lambda T: np.sum(T > 2) + np.mean(np.where(T > 2, T, 0)) + np.any(T > 3) + np.sum((T > 1) + (T > 2)),
    lambda T, x: np.interp(x, [-2, -1, 0, 1, 2], T) + np.interp(T, [0, 4], [1, 3]).sum() + np.linalg.norm(T, 3),
    lambda M, T: (T * M).sum(axis=0)[1] + M.max(axis=-1).mean() + M[1, 2] + M[:, 0].sum() + (M @ T)[0] + M[..., 1][0],
    in_place,
]
ON_KNOWN_LENGTHS = [
    lambda T: sum(T) / len(T) + np.roll(T, 1) @ WEIGHTS + T[[0, 3]].sum() + np.concatenate([T, [1]]).mean(),
    lambda T, V: (T * V).sum() + np.outer(T, V)[1, 2] + np.asarray(T)[1] + np.cumprod(T)[-1],
    lambda M: (M.T @ M)[0, 1] + (M * WEIGHTS[:3, None]).sum() + (M / M.sum(axis=1, keepdims=True))[2, 1],
    filled,
]


@pytest.mark.parametrize("function", ON_NUMBERS + ON_FIELDS)
def test_the_formula_has_the_values_of_the_function(function):
    assert_same_values(function)


@pytest.mark.parametrize("function", ON_KNOWN_LENGTHS)
def test_declared_coordinates_allow_what_needs_a_length(function):
    assert_same_values(function, coords=True)


@pytest.mark.parametrize(
    ("function", "dims"),
    [
        (lambda T, x: np.maximum(T - x, 0), ["time"]),
        (lambda M: M.mean(axis=1), ["site"]),
        (lambda M, T: T * M, ["site", "time"]),
        (lambda x: x * WEIGHTS, ["time"]),
    ],
)
def test_an_output_may_be_a_field(function, dims):
    assert_same_values(function, variables={"z": Variable(dims=dims)})


Pair = namedtuple("Pair", "b a")


@dataclass
class Record:
    b: float
    a: float


@pytest.mark.parametrize(
    "pack",
    [
        lambda a, b: (a, b),
        lambda a, b: [a, b],
        lambda a, b: np.array([a, b]),
        lambda a, b: np.stack([a, b]),
        lambda a, b: {"b": b, "a": a, "note": "ignored"},
        lambda a, b: Pair(b, a),
        lambda a, b: Record(b, a),
        lambda a, b: SimpleNamespace(b=b, a=a),
        lambda a, b: pd.Series({"b": b, "a": a}),
        lambda a, b: xr.Dataset({"b": b, "a": a}),
        lambda a, b: (np.array([a]), b),
    ],
)
def test_outputs_may_be_returned_in_any_way_that_a_model_takes(pack):
    system = system_with(lambda x, y: pack(x + y, x * y), ["a", "b"])
    assert system.models["f"].formula.lines == {"a": "x + y", "b": "x * y"}


def lines_of(function, *arguments, **options):
    return system_with(function, *arguments, **options).models["f"].formula.lines


def test_constants_come_from_the_model_defaults_and_closures_with_every_digit():
    third = 1 / 3

    def function(x, gain, mode, offset=1e-300, *, power):
        return gain * x**power + offset - third if mode == "on" else 0

    lines = lines_of(functools.partial(function, power=2), constants={"gain": math.pi, "mode": "on"})
    assert lines == {"z": "3.141592653589793 * x**2 + 1e-300 - 0.3333333333333333"}


def test_a_value_that_is_used_twice_gets_a_line_and_an_output_is_read_by_name():
    def function(x, y):
        total = np.exp(x) + y
        return total * total, 1 / (total * total) + np.sin(x) * np.sin(x), x

    assert lines_of(function, ["a", "b", "c"]) == {
        "c": "x",
        "_1": "exp(x) + y",
        "a": "_1 * _1",
        "_2": "sin(x)",
        "b": "1 / a + _2 * _2",
    }


def test_what_the_choices_share_is_written_once():
    lines = lines_of(lambda x, y, fuel: HEAT[fuel] * np.exp(x) + y)
    assert lines == {"z": "{'CH4': 50, 'H2': 120, 'NH3': 18.6}[fuel] * exp(x) + y"}


def test_the_text_grows_only_with_the_number_of_steps():
    def logistic(y, fuel):
        for _ in range(600):  # written out with no sharing, this has 2**600 terms
            y = y / (1 + y) + 0.5
        return y * HEAT[fuel]

    assert sum(map(len, lines_of(logistic).values())) < 40 * 600


def test_any_name_is_quoted_and_no_line_takes_that_of_an_input():
    def function(**inputs):
        total = inputs["Flow [kg/s]"] + inputs["_1"] + inputs["lambda"]
        return total * total

    names = ["Flow [kg/s]", "_1", "lambda"]
    system = System(dict.fromkeys(names, (0, 9)), [Model("f", function, names, ["Power [W]"], exact=True)])
    assert system.evaluate(dict(zip(names, [[1], 2, 3], strict=True)))["Power [W]"].item() == 36


def test_the_description_holds_the_formula_and_needs_no_code():
    system = System({"x": (0, 4)}, [Model("f", lambda x: np.sqrt(x) + 1, outputs=["z"], exact=True)])
    assert System.described(system.describe()).evaluate({"x": [4]}).z.item() == 3


def test_an_exact_function_may_be_in_a_loop():
    models = [
        Model("half", lambda b, x: x + b / 2, outputs=["a"]),
        Model("back", lambda a: np.minimum(a, 3), outputs=["b"], exact=True),
    ]
    system = System({"x": (0, 4)}, models, ["a"], guesses={"b": 0})
    np.testing.assert_allclose(system.evaluate({"x": [1, 4]}).a, [2, 5.5])


UNARY = [np.sin, np.tanh, np.abs, np.negative, np.sign, np.cbrt, np.floor, np.mean, np.max, lambda a: (-a) ** 2]
BINARY = [np.add, np.subtract, np.multiply, np.minimum, np.maximum, np.hypot, lambda a, b: 1.5 ** -np.tanh(a) - b]
TERNARY = [
    lambda a, b, c: np.where(a > b, c, a),
    lambda a, b, c: a - (b - c),
    lambda a, b, c: a / ((1 + b**2) * np.hypot(c, 1)),
]


def random_function(rng):
    """A function in which each step reads any of the inputs, the constants and the earlier steps."""
    constants = rng.normal(size=2)
    steps = []
    for count in range(6, 6 + rng.integers(3, 25)):
        arity = rng.integers(1, 4)
        options = (UNARY, BINARY, TERNARY)[arity - 1]
        recent = count - 1 - rng.integers(2)
        steps.append(
            (options[rng.integers(len(options))], rng.permutation([recent, *rng.integers(count, size=arity - 1)]))
        )

    def function(x, u, T, fuel):
        values = [*constants, np.float64(HEAT[fuel] / 50), T, np.sin(u), np.positive(x)]
        for step, reads in steps:
            values.append(step(*(values[k] for k in reads)))
        return np.mean(values[-1]) + x

    return function


@pytest.mark.parametrize("seed", range(40))
def test_a_random_function_gives_the_same_values_and_always_the_same_text(seed):
    function = random_function(np.random.default_rng(seed))
    formula = system_with(function).models["f"].formula
    assert formula.lines == lines_of(function)
    rng = np.random.default_rng(seed + 1000)
    points = {"x": rng.normal(size=30), "u": rng.normal(size=30), "T": rng.normal(size=(30, 6))}
    points["fuel"] = rng.choice(list(HEAT), 30)
    expected = np.array([function(*point) for point in zip(*points.values(), strict=True)])
    traced = formula.evaluate(points, dims={"T": ("time",)})["z"]
    np.testing.assert_allclose(traced, expected, rtol=1e-7, atol=1e-9, equal_nan=False)

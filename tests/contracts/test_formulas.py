"""A formula means the same to `Formula`, to `Program` and to the explorer, and that is what NumPy means by it."""

import math
import pickle
import random
import re
from pathlib import Path

import browser
import numpy as np
import pytest
from scipy import special, stats

from emulation import EmulationError
from emulation._expressions import Program, formula_tree, parse, shortfall
from orchestrator._report import _explorer
from simulators import Choice, DefinitionError, Formula, Model, SimulatorError, System
from simulators._expressions import ALIASES, FUNCTIONS

RNG = np.random.default_rng(0)
POINTS = 6
DIMS = {"T": ("t",), "w": ("x",), "M": ("x", "t"), "N": ("t", "x")}
SHAPES = {"T": (4,), "w": (3,), "M": (3, 4), "N": (4, 3)}
SMOOTH = {name: RNG.uniform(0.1, 0.9, (POINTS, *SHAPES.get(name, ()))) for name in ["a", "b", *DIMS]}
VALUES = SMOOTH | {"n": np.array([0, 1, 2, -1, 3, 1]), "fuel": np.array(["H2", "CH4", "NH3"] * 2)}
CHOICES = {"fuel": ["H2", "CH4", "NH3"]}
IN_NUMPY = vars(np) | {"erf": special.erf, "erfc": special.erfc, "pow": pow, "fabs": abs}
IN_NUMPY["poisson_quantile"] = lambda mean, score: stats.poisson.ppf(special.ndtr(score), mean)

# Each formula, and the same for NumPy at one point if that is written otherwise.
CASES = [
    *[(f"{name}(3 * a - 1)", None) for name, count in FUNCTIONS.items() if count == 1],
    *[(f"{name}(a - 0.5, T)", None) for name, count in FUNCTIONS.items() if count == 2 and name != "poisson_quantile"],
    *[(f"{name}(a, b)" if name in ("atan2", "pow", "power", "mod") else f"{name}(a + 0.5)", None) for name in ALIASES],
    *[(f"{name}(M)", None) for name in ["sum", "mean", "min", "max", "std", "var", "prod"]],
    *[
        (f"{name}(M, 'x')", f"{name}(M, axis=0)")
        for name in ["sum", "mean", "min", "max", "std", "prod", "cumsum", "diff"]
    ],
    *[(f"{name}(N, axis=-1)", None) for name in ["max", "var", "cumsum", "diff"]],
    ("erf(8 * a - 4) + erfc(6 * b) * 1e3", None),
    ("poisson_quantile(8 * a, 6 * T - 3) + poisson_quantile(300 * b ** 2, 6 * T - 3)", None),
    ("round(n + 0.5) + round(-n - 0.5)", None),
    ("(a - 0.5) // 0.2 + (b - 0.5) % -0.3 + pi * +a", None),
    ("mean(M, dim='t')", "mean(M, axis=1)"),
    ("any(T > 0.8) + 2 * all(T > 0.2)", None),
    ("(a > b) + 2 * (0.2 < a <= 0.7) + 4 * (n in (1, 3)) + 8 * (n not in [0])", None),
    ("(a > 0.5 and b > 0.5) + 2 * (a > 0.5 or not n)", None),
    ("a if fuel == 'H2' else b if fuel in ('CH4',) else -b", None),
    ("where(T > a, T**2, b)", None),
    ("where(a > 0.5, log(a - 0.5), sqrt(0.5 - a))", None),
    ("sqrt(max(0, a - 0.5)) + b", "sqrt(maximum(0, a - 0.5)) + b"),
    ("fmax(log(a - 0.5), -2) + fmin(b, sqrt(T - 0.5))", None),
    ("min(a, T, 0.5)", "minimum(minimum(a, T), 0.5)"),
    ("clip(T, 0.3, a + 0.3)", None),
    ("interp(T, [0.2, 0.4, 0.8], [1, -2, 5])", None),
    ("interp(a, [0.2, 0.4, 0.5, 0.8], T)", None),
    ("interp(w, (0.2, 0.6), [a, b])", None),
    ("{'H2': a, 'CH4': 2, 'NH3': a * b}[fuel]", None),
    ("{0: T, 1: 2 * T, 2: -T, 3: T, -1: T * a}[n]", None),
    ("T[n] + M[1, n] + [5, 6, 7, 8][n]", None),
    ("N[n]", None),
    ("M[:, n]", None),
    ("T[0] - T[-1] + M[2][1]", None),
    ("T[1:] - T[:-1]", None),
    ("M[1, :] * T[::-1]", None),
    ("M[-9:2, 9::-2]", None),
    ("M * w", "M * w[:, None]"),
    ("M + N", "M + N.T"),
    ("w * T", "outer(w, T)"),
    ("M * [1, 2, 3, 4]", None),
    ("M * [[1], [2], [3]]", None),
    ("[[a, 1], [2, b]] * a", "array([[a, 1], [2, b]]) * a"),
    ("[T, a * T] * T", "array([T, a * T]) * T"),
    ("cumsum(diff(T))", None),
]


def in_numpy(text, other, values=VALUES):
    points = [{name: column[k] for name, column in values.items()} for k in range(POINTS)]
    with np.errstate(all="ignore"):
        return np.array([eval(other or text, IN_NUMPY, point) for point in points], dtype=float)


def both(text, values, dims=DIMS):
    """The value of a formula, on which the two packages must agree."""
    ours = Formula(y=text).evaluate(values, dims=dims, strict=False)["y"]
    np.testing.assert_array_equal(Program({"y": text}, dims=dims).evaluate(values)["y"], ours, text)
    return ours


def test_both_give_what_numpy_gives():
    for text, other in CASES:
        expected = in_numpy(text, other)
        np.testing.assert_allclose(both(text, VALUES), expected, rtol=1e-13, err_msg=text)
        at_one_point = both(text, {name: column[2] for name, column in VALUES.items()})
        np.testing.assert_allclose(at_one_point, expected[2], rtol=1e-13, err_msg=text)
        shapes = Formula(y=text).shapes(DIMS, choices=CHOICES, shapes=SHAPES)
        assert shapes == {"y": expected.shape[1:]}, text


def test_derivatives_agree_with_differences_of_numpy():
    step = 1e-6
    directions = {name: np.random.default_rng(1).normal(size=(2, *values.shape)) for name, values in SMOOTH.items()}
    for text, other in CASES:
        _, slopes = Program({"y": text}, dims=DIMS).derivatives(VALUES, directions)
        for k in range(2):
            up, down = (
                in_numpy(text, other, VALUES | {name: SMOOTH[name] + move * directions[name][k] for name in SMOOTH})
                for move in (step, -step)
            )
            slope = np.broadcast_to(slopes["y"][k], up.shape)
            np.testing.assert_allclose(slope, (up - down) / (2 * step), rtol=1e-5, atol=1e-6, err_msg=text)


MASKED = VALUES | {"M": np.where([[0, 1, 0, 1], [0, 0, 0, 1], [1, 0, 0, 1]], np.nan, SMOOTH["M"])}
MASKED_CASES = [
    *[(f"{name}(2 * M)", f"nan{name}(2 * M)") for name in ["sum", "mean", "min", "max", "std", "prod"]],
    ("sum(M > 0.5)", "sum(M > 0.5)"),
    ("mean(where(M > 2, M, 1) * w)", "nanmean((0 * M + 1) * w[:, None])"),
    ("max(sum(M, 'x'))", "max(nansum(M, axis=0))"),
    ("sum(M, 'x')", "where([1, 1, 1, 0], nansum(M, axis=0), nan)"),
    ("cumsum(M, 'x')", "nancumsum(M, axis=0) + 0 * M"),
    ("min(diff(M)) + sum([M[0], T])", "nanmin(diff(M)) + nansum([M[0], T])"),
    ("sum(log(M - 0.2))", "sum(log(M[isfinite(M)] - 0.2))"),
    ("mean(fmax(M, 0.5)) + sum(fmin(M, 2 * M))", "mean(fmax(M, 0.5)) + nansum(M)"),
    ("M[0, 1]", "nan"),
]


def test_reductions_skip_masked_cells_but_not_undefined_ones():
    step = 1e-6
    for text, other in MASKED_CASES:
        expected = in_numpy(text, other, MASKED)
        np.testing.assert_allclose(both(text, MASKED), expected, rtol=1e-13, err_msg=text)
        up, down = (in_numpy(text, other, MASKED | {"M": MASKED["M"] * (1 + move)}) for move in (step, -step))
        _, slopes = Program({"y": text}, dims=DIMS).derivatives(MASKED, {"M": MASKED["M"]})
        np.testing.assert_allclose(slopes["y"], (up - down) / (2 * step), rtol=1e-5, atol=1e-6, err_msg=text)
    assert np.isnan(both("sum(T)", {"T": [np.nan] * 4}))
    assert np.isnan(Formula(y="2 * M").evaluate(MASKED, dims=DIMS)["y"]).sum() == 5 * POINTS


@pytest.mark.xdist_group("browser")
def test_the_explorer_gives_what_numpy_gives():
    run = """([plan, points]) => points.map((point) => {
        const valueOf = (name) => (point[name].map ? point[name].map((cell) => cell ?? NaN) : point[name]);
        const [value] = Formulas.compile(plan)(valueOf);
        return typeof value === "object" ? [...value] : [value];
    })"""
    with browser.running(Path(_explorer.__file__).parent / "templates/formulas.js") as page:
        for cases, values in ((CASES, VALUES), (MASKED_CASES, MASKED)):
            flat = {name: own.reshape(POINTS, -1) if name in DIMS else own for name, own in values.items()}
            points = [{name: own[k].tolist() for name, own in flat.items()} for k in range(POINTS)]
            plans = [Program({"y": text}, dims=DIMS).plain_steps(SHAPES, choices=CHOICES) for text, _ in cases]
            found = page.evaluate(f"([plans, points]) => plans.map((plan) => ({run})([plan, points]))", [plans, points])
            for (text, other), cells in zip(cases, found, strict=True):
                expected = in_numpy(text, other, values).reshape(POINTS, -1)
                np.testing.assert_allclose(np.array(cells, dtype=float), expected, rtol=1e-11, err_msg=text)

        points = [[a, b, fuel] for a, b, fuel in zip(*(VALUES[name].tolist() for name in INPUTS), strict=True)]
        for text in CONSTRAINTS:
            tree = formula_tree(text, list(INPUTS), ["fuel"])
            met = page.evaluate("([tree, points]) => points.map((at) => !!Formulas.evaluate(tree, at))", [tree, points])
            assert met == in_numpy(text, None).tolist(), text


INPUTS = {"a": (0, 1), "b": (0, 1), "fuel": Choice(CHOICES["fuel"])}
CONSTRAINTS = [
    "a <= {'H2': 0.9, 'CH4': 0.2, 'NH3': 0.7}[fuel]",
    "tanh(a) < interp(b, [0, 1], [0.2, 0.8]) or fuel in ('H2',)",
    "not log(a - 0.5) < 0",
    "0.3 < (a if fuel != 'H2' else b) < pi / 4",
    "2 * (a > 0.5) + (b > 0.5) < 2",
]


def constrained(text, inputs=INPUTS):
    return System(inputs, [Model("f", None, list(inputs), ["y"])], constraints=[text])


@pytest.mark.parametrize("text", CONSTRAINTS)
def test_a_constraint_has_the_words_of_a_formula(text):
    expected = in_numpy(text, None).astype(bool).tolist()
    assert 0 < sum(expected) < POINTS
    assert constrained(text).allows({name: VALUES[name] for name in INPUTS}).tolist() == expected
    assert (shortfall(parse(text, names=tuple(INPUTS)), VALUES) == 0).tolist() == expected


@pytest.mark.parametrize("name", ["pi", "e", "mean", "where", "a[0]", "tan(a)", "2*pi", "a//2"])
def test_a_variable_in_a_constraint_hides_any_word_of_the_language(name):
    points = {"a": np.array([0.5, 0.5]), name: np.array([0.2, 0.8])}
    assert constrained(f"{name} < a", dict.fromkeys(points, (0, 1))).allows(points).tolist() == [True, False]
    assert (shortfall(parse(f"{name} < a", names=tuple(points)), points) == 0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        ("1 + log(a)", {"a": [1, -2]}, r'"y = 1 \+ log\(a\)" is undefined at a=-2: log\(-2\) is not'),
        ("where(a > 0, sqrt(-a), log(a))", {"a": 4}, r"sqrt\(-4\)"),
        ("1 if log(a) > 0 else 2", {"a": -1}, r"log\(-1\)"),
        ("a / b", {"a": 1, "b": 0}, "at a=1, b=0: 1 / 0 is not"),
        ("a ** 0.5", {"a": -1}, r"\(-1\) \*\* 0.5"),
        ("9**9**9 * a", {"a": 1}, r"9 \*\* 3.8742e\+08"),
        ("sum(sqrt(T)[1:])", {"T": [-1, 1, -3, 1]}, r"sqrt\(-3\) is not a finite number, in the cell \[2\]"),
        ("T[n]", {"T": [1, 2, 3, 4], "n": 1.5}, "1.5 is no index among 4 values"),
        ("T[1]", {"T": [1, np.nan, 3, 4]}, "a cell that is masked"),
        ("{'H2': 1}[fuel]", {"fuel": "CO"}, "no entry for 'CO'"),
        ("a + 1", {"a": np.nan}, '"a" is not finite'),
    ],
)
def test_an_undefined_value_is_traced_to_its_operation(text, values, message):
    with pytest.raises(SimulatorError, match=message) as caught:
        Formula(y=text).evaluate(values, dims=DIMS)
    assert Program({"y": text}, dims=DIMS).undefined(values) == str(caught.value)
    assert np.isnan(both(text, values)).any()


@pytest.mark.parametrize(
    ("text", "expected"),
    [("1 / (1 + exp(-1000 * a))", 0), ("a > 0 and log(a) > 1", 0), ("a < 0 or log(a) > 1", 1), ("[log(a), 3][1]", 3)],
)
def test_what_is_not_needed_spoils_nothing(text, expected):
    values, slopes = Program({"y": text}).derivatives({"a": -1}, {"a": 1})
    assert (both(text, {"a": -1}), values["y"], slopes["y"]) == (expected, expected, 0)
    assert Program({"y": text}).undefined({"a": -1}) is None


def test_a_program_reads_only_what_an_output_needs():
    lines = {"_s": "k * a", "u": "_s + b", "v": "_s * c", "fixed": "sum(ks)"}
    program = pickle.loads(pickle.dumps(Program(lines, constants={"k": 2, "ks": np.arange(3)})))
    assert (program.inputs, program.needs("v"), program.needs(["fixed"])) == (("a", "b", "c"), ("a", "c"), ())
    found = program.evaluate({"a": [[1], [2]], "c": [1, 2, 3]}, ["v", "fixed"])
    assert found["v"].tolist() == [[2, 4, 6], [4, 8, 12]] and found["fixed"].tolist() == [[3] * 3] * 2
    with pytest.raises(EmulationError, match='no value of "b"'):
        program.evaluate({"a": 1, "c": 1})


def test_a_wide_value_is_taken_a_few_points_at_a_time():
    table = np.linspace(0, 1, 3000)
    a = np.linspace(0, 1, 1000)[:, None]
    T = np.array([[1, np.nan], [2, 3]])
    program = Program({"y": "sum(table * a) + sum(T)", "z": "a * T"}, constants={"table": table}, dims=DIMS)
    found = program.evaluate({"a": a, "T": T})
    np.testing.assert_allclose(found["y"], 1500 * a + [1, 5])
    np.testing.assert_array_equal(found["z"], a[..., None] * T)
    assert program.undefined({"a": a, "T": T}) is None


ATOMS = ["a", "b", "T", "M", "w", "n", "fuel", "pi", "0", "1", "-1", "2.5", "1e308", "9" * 30, "True", "'H2'", "'x'"]
SIGNS = [*"+-*/%<()[]{},:`'\"\\#.=@\n\0\ud800\u00b5", "//", "**", "==", "...", "None", "axis=", "lambda ", "f'{a}'"]
WORDS = [" if ", " else ", " and ", " not ", " in ", " for ", "where(", "sum(", "max(", "interp(", "diff(", "std("]


def mutated(rng):
    """One of the cases, with some of its values replaced by others, and perhaps with stray signs and words."""
    text = rng.choice(CASES)[0]
    for _ in range(rng.randint(1, 3)):
        start, end = rng.choice([match.span() for match in re.finditer(r"\b([abnwMNT]|[\d.]+)\b|$", text)])
        text = text[:start] + rng.choice([rng.choice(ATOMS), f"({rng.choice(CASES)[0]})"]) + text[end:]
    for _ in range(rng.choice([0, 0, 1, 3])):
        start = rng.randrange(len(text) + 1)
        text = text[:start] + rng.choice(SIGNS + WORDS) + text[start + rng.randrange(3) :]
    return text


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore:invalid:DeprecationWarning")
@pytest.mark.parametrize("count", [1500, pytest.param(100_000, marks=pytest.mark.long)])
def test_any_text_is_refused_or_has_a_value_of_the_promised_shape(count):
    rng = random.Random(count)
    accepted = 0
    for _ in range(count):
        text = mutated(rng)
        try:
            formula = Formula(y=text)
            shape = formula.shapes(DIMS, choices=CHOICES, shapes=SHAPES)["y"]
        except DefinitionError:
            continue
        values = dict.fromkeys(formula.inputs, VALUES["a"]) | MASKED
        program = Program(formula.lines, dims=DIMS)
        found, slopes = program.derivatives(values, SMOOTH)
        assert found["y"].shape == ((POINTS, *shape) if formula.inputs else shape), text
        np.testing.assert_array_equal(both(text, values), found["y"], text)
        assert program.undefined(values) is None or np.isnan(found["y"]).any(), text
        assert math.prod(slopes["y"].shape[1:]) == math.prod(shape), text
        renamed = formula.renamed({"a": "pi", "b": "b b"})
        again = renamed.evaluate(values | {"pi": values["a"], "b b": values["b"]}, dims=DIMS, strict=False)
        np.testing.assert_array_equal(again["y"], found["y"], text)
        accepted += 1
    assert accepted > count / 10

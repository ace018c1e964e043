"""A traced formula agrees with NumPy at the values that its seeded check is unlikely to try."""

import itertools

import numpy as np
import pytest
import scipy.special

from simulators import DefinitionError, Model, System, Variable
from simulators._tracing._rewrites import REWRITES
from simulators._tracing._vocabulary import CELLWISE, NAN_REDUCTIONS, REDUCTIONS

NUMBERS = [-np.inf, -800.0, -2.5, -1.0, -0.5, -0.0, 0.0, 0.5, 1.0, 2.0, 3.0, 800.0, np.inf]
ROWS = [[0.0, 0.0, 0.0], [-1.0, 2.0, 3.0], [4.0, -0.0, -4.0], [-1.0, -2.0, -3.0], [np.inf, 1.0, 2.0], [1.0, 5.0, 1.0]]
NAMED = {name: getattr(np, name, None) or getattr(scipy.special, name, None) for name in [*CELLWISE, *REWRITES]}
UFUNCS = [each for each in NAMED.values() if isinstance(each, np.ufunc) and each.nout == 1 and not each.signature]

# The check of a traced function tries no value so close to this one, so only a true formula passes these tests.
RARE = 0.123456789


def assert_agrees(function, points):
    """Compare the formula of a function of `a` and `b`, or of the field `T`, with the function at these points."""
    source = Model("source", None, inputs=["x"], outputs=["a", "b", "T"])
    exact = Model("f", function, outputs=["z"], exact=True)
    system = System({"x": (0, 1)}, [source, exact], variables={"T": Variable(dims=["t"], coords=[0, 1, 2])})
    formula = system.models["f"].formula
    columns = {name: np.array([point[name] for point in points]) for name in points[0]}
    traced = formula.evaluate(columns, dims={"T": ("t",)}, strict=False)["z"]
    with np.errstate(all="ignore"):
        expected = np.array([function(**point) for point in points], dtype=float)
    expected[np.isinf(expected)] = np.nan
    np.testing.assert_allclose(traced, expected, rtol=1e-12, atol=1e-15, err_msg=str(formula.lines))


# NumPy's own power of -inf to 0.5 differs between a single value and an array.
PAIRS = [{"a": a, "b": b} for a, b in itertools.product(NUMBERS, repeat=2) if (a, b) != (-np.inf, 0.5)]
FIELDS = [{"T": np.array(row)} for row in ROWS]


@pytest.mark.parametrize("function", [*UFUNCS, np.isclose], ids=lambda function: function.__name__)
def test_each_function_agrees_at_zeros_negatives_and_infinities(function):
    count = getattr(function, "nin", 2)
    assert_agrees(lambda a, b: np.arctan(1.0 * function(*[a, b][:count])) + 0 * np.sign(a) * np.sign(b), PAIRS)


@pytest.mark.parametrize("function", [np.fmin, np.fmax])
def test_fmin_and_fmax_pass_over_an_undefined_side(function):
    assert_agrees(lambda a, b: function(np.sqrt(a), np.log(b)), PAIRS)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", [*NAN_REDUCTIONS, *(name for name in REDUCTIONS if name not in ("any", "all"))])
def test_only_the_nan_reductions_skip_undefined_cells(name):
    assert_agrees(lambda T: getattr(np, name)(np.sqrt(T)), FIELDS)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "function",
    [
        lambda T: np.nanvar(np.sqrt(T), ddof=1),
        lambda T: np.nanstd(np.sqrt(np.stack([T, T - 1])), axis=1)[1],
        lambda T: np.nanmean(np.sqrt(np.stack([T, T - 1])), axis=0)[1],
        lambda T: np.nanmax(np.sqrt(np.stack([T, T - 1])), axis=1, keepdims=True)[1, 0],
        lambda T: np.ones_like(T).sum() + np.linalg.norm(T, 0),
        lambda T: np.diff(T == 5).sum(),
        lambda T: 1.0 * ((T == 1) @ (T == 1)),
        lambda T: 1.0 * (np.max(T == 1) | np.max(T == 5)),
        lambda T: (np.maximum(T == 1, T == 5) + (T == 1)).sum(),
        lambda T: (T[0].item() == 1) + (T[2].item() == 1),
    ],
)
def test_summaries_and_truth_values_of_a_field_agree(function):
    assert_agrees(function, FIELDS)


def counted(a, b):
    count = a == RARE
    count += b == RARE
    return count


@pytest.mark.parametrize(
    "function",
    [
        counted,
        lambda a, b: (2 * a == 2 * RARE) + (abs(b) == RARE) + True,
        lambda a, b: np.add(a == RARE, b == RARE),
        lambda a, b: sum([np.abs(a) == RARE, np.abs(b) == RARE]),
        lambda a, b: ((a == RARE) * (b == RARE)) + (np.abs(b) == RARE),
        lambda a, b: np.sum([a == RARE, b == RARE]),
        lambda a, b: abs(a == RARE) + (np.abs(b) == RARE),
    ],
)
def test_truth_values_add_up_as_they_do_in_a_run(function):
    assert_agrees(function, [{"a": a, "b": b} for a, b in itertools.product([RARE, 1.0], repeat=2)])


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: (np.abs(a) == RARE) + (b == RARE),
        lambda a, b: (np.square(a) == RARE) + (b == RARE),
        lambda a, b: (a == np.float64(RARE)) + True,
        lambda T: np.sum([T[0] == RARE, T[2] == RARE]),
    ],
)
def test_a_sum_that_numpy_may_take_for_or_is_refused(function):
    with pytest.raises(DefinitionError, match=r"1 \* a \+ b to count"):
        assert_agrees(function, [])

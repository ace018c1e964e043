"""Trends: the mean function of a GaSP, as a constant plus linear terms plus basis functions of the exact inputs.

A trend is a list of terms. A term is "constant", "linear", the name of one input, a formula in the inputs' names, or a
function of x (n, p) that gives one or more columns. The constant is always there.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._expressions import evaluate, names_in, parse, with_new_names
from ..._numerics import Array, Indices, as_finite

Term = str | Callable[[Array], ArrayLike]
TrendLike = Term | Sequence[Term]

_KEYWORDS = ("constant", "linear")

# A basis function may be no larger than this, so that its sum over the runs is a float.
_LARGEST_VALUE = 1e300

# A column, scaled to a span of one, is collinear with those before it if they leave less than this of its length.
_COLLINEAR = 1e-7

# A formula's slope is differenced over this part of the input's size.
_RELATIVE_STEP = 1e-6

# A column that spans no more than this many units in the last place varies by rounding error alone.
_ROUNDING_ULPS = 16


def spans(x: Array) -> Array:
    """Give each column's span, or zero where the column varies by rounding error alone."""
    span = np.ptp(x, axis=0)
    return np.where(span > _ROUNDING_ULPS * np.spacing(np.abs(x).max(axis=0)), span, 0.0)


def terms_of(trend: TrendLike) -> tuple[Term, ...]:
    """List a trend's terms, whether it is one or several."""
    terms = tuple(trend) if isinstance(trend, Sequence) and not isinstance(trend, str) else (trend,)
    for term in terms:
        if not isinstance(term, str) and not callable(term):
            raise EmulationError(f'A trend must be "constant", "linear", a formula or a function, not {term!r}.')
    return terms


def renamed_term(term: Term, new_names: Mapping[str, str]) -> Term:
    """Give the inputs in a term their new names. A formula keeps the user's spacing, since it is stored as written."""
    if callable(term) or term in _KEYWORDS:
        return term
    return new_names.get(term) or with_new_names(term, new_names)


def check_formulas(trend: TrendLike, names: Sequence[str], uncertain: Sequence[int], x: Array) -> None:
    """Refuse a formula that cannot be read, reads an `uncertain` input, or is not finite at the points x (n, p)."""
    for term in terms_of(trend):
        if isinstance(term, str) and term not in (*_KEYWORDS, *names):
            _check_formula(term, names, uncertain, x)


def _check_formula(formula: str, names: Sequence[str], uncertain: Sequence[int], x: Array) -> None:
    values = np.broadcast_to(_formula_values(formula, names, x), len(x))
    read = names_in(parse(formula, "trend", tuple(names)))
    for k in uncertain:
        if names[k] in read:
            raise _not_linear_error(names[k])
    bad_points = x[~np.isfinite(values)]
    if len(bad_points):
        coordinates = zip(names, bad_points[0], strict=True)
        where = ", ".join(f"{name}={value:g}" for name, value in coordinates if name in read)
        raise EmulationError(
            f'The trend "{formula}" is not finite at {where or "any point"}. Change it, or narrow the inputs\' ranges.'
        )


def _not_linear_error(name: str) -> EmulationError:
    return EmulationError(
        f'The trend is not linear in "{name}", which is uncertain, as any variable from another model is. '
        f'Linking needs a trend that is linear in such an input. Use the bare name "{name}" as a term, or leave it out.'
    )


@dataclass(frozen=True, slots=True, eq=False)
class Basis:
    """The q basis functions h(x): a one, and then the trend's columns, centred and scaled on the runs.

    The columns are those of the linear inputs, followed by those of the other terms. Collinear ones are left out.
    """

    names: tuple[str, ...]  # of all p inputs
    linear: tuple[int, ...]  # the inputs that have a linear term
    others: tuple[Term, ...]  # the formulas and functions
    kept: Indices  # (q - 1,) the columns that are not collinear
    centre: Array  # (q - 1,)
    scale: Array  # (q - 1,)

    @classmethod
    def on(cls, x: Array, trend: TrendLike, names: tuple[str, ...]) -> "Basis":
        """Make the trend's basis on the runs x (m, p)."""
        terms = [term for term in terms_of(trend) if term != "constant"]
        linear = tuple(k for k, name in enumerate(names) if "linear" in terms or name in terms)
        others = tuple(term for term in terms if term != "linear" and term not in names)
        columns = _columns(x, linear, others, names)
        centre = columns.mean(axis=0)
        scale = spans(columns)
        scale[scale == 0] = np.inf  # which makes a constant column zero, and so drops it
        kept = _independent_columns((columns - centre) / scale)
        return cls(names, linear, others, kept, centre[kept], scale[kept])

    def on_other_runs(self, x: Array) -> "Basis":
        """Make the same trend's basis on these runs."""
        linear_terms = [self.names[k] for k in self.linear]
        return Basis.on(x, [*linear_terms, *self.others], self.names)

    @property
    def size(self) -> int:
        """q, the number of basis functions."""
        return 1 + len(self.kept)

    def __call__(self, x: Array) -> Array:
        """Compute h (n, q) at points x (n, p)."""
        h = np.ones((len(x), self.size))
        if self.size > 1:
            columns = _columns(x, self.linear, self.others, self.names)
            h[:, 1:] = (columns[:, self.kept] - self.centre) / self.scale
        return h

    def linear_slopes(self) -> Array:
        """Differentiate the linear columns of h by each input. The result (p, q) is zero for the other columns."""
        slopes = np.zeros((len(self.names), self.size))
        for position, column in enumerate(self.kept):
            if column < len(self.linear):
                slopes[self.linear[column], 1 + position] = 1 / self.scale[position]
        return slopes

    def slopes_at(self, x: Array, inputs: Sequence[int]) -> Array:
        """Differentiate h by these inputs, giving (n, inputs, q). Formulas and functions are taken by differences."""
        slopes = np.tile(self.linear_slopes()[list(inputs)], (len(x), 1, 1))
        nonlinear = 1 + np.flatnonzero(self.kept >= len(self.linear))
        if not len(nonlinear):
            return slopes
        for position, k in enumerate(inputs):
            step = _RELATIVE_STEP * np.where(x[:, [k]] != 0, np.abs(x[:, [k]]), 1.0)
            shift = step * np.eye(x.shape[1])[k]
            differences = (self(x + shift) - self(x - shift)) / (2 * step)
            slopes[:, position, nonlinear] = differences[:, nonlinear]
        return slopes

    def require_exact(self, x: Array, uncertain: Indices) -> None:
        """Refuse formulas and functions that read an uncertain input, since Theorem 3.1 does not cover them.

        A function cannot be inspected, so each such input is shuffled among the runs x, to see if anything changes.
        """
        if not self.others:
            return
        for k in uncertain:
            shuffled = x.copy()
            shuffled[:, k] = np.roll(x[:, k], 1)
            before = _columns(x, (), self.others, self.names)
            after = _columns(shuffled, (), self.others, self.names)
            if not (before == after).all():
                raise _not_linear_error(self.names[k])


def _columns(x: Array, linear: Sequence[int], others: Sequence[Term], names: Sequence[str]) -> Array:
    """Compute the trend's columns at points x (n, p), before they are centred and scaled."""
    return np.hstack([x[:, list(linear)], *(_term_columns(term, names, x) for term in others)])


def _term_columns(term: Term, names: Sequence[str], x: Array) -> Array:
    """Evaluate a formula or a function as columns (n, k), or refuse what it gives."""
    what = f"The trend {getattr(term, '__name__', term)!r}"
    values = as_finite(term(x) if callable(term) else _formula_values(term, names, x), what)
    if (np.abs(values) > _LARGEST_VALUE).any():
        raise EmulationError(f"{what} has values larger than {_LARGEST_VALUE:g}. Rescale it.")
    if values.ndim == 0:
        values = np.full(len(x), values)
    if values.ndim > 2 or len(values) != len(x):
        raise EmulationError(f"A trend function must return shape (n,) or (n, k), not {values.shape}.")
    return values if values.ndim == 2 else values[:, None]


def _formula_values(formula: str, names: Sequence[str], x: Array) -> Array:
    """Evaluate a formula at points x (n, p). The values may not be finite, and are a scalar if it reads no input."""
    tree = parse(formula, "trend", tuple(names))
    columns = dict(zip(names, x.T, strict=True))
    try:
        return evaluate(tree, columns)
    except ValueError:
        raise EmulationError(
            f'Cannot read the trend "{formula}". Use "constant", "linear", or arithmetic on '
            f"{', '.join(columns)} with functions such as sin, exp, log and sqrt."
        ) from None


def _independent_columns(columns: Array) -> Indices:
    """Find the centred columns that those before them do not explain, by Gram-Schmidt."""
    kept = []
    orthonormal = np.empty((len(columns), 0))
    for index, column in enumerate(columns.T):
        rest = column - orthonormal @ (orthonormal.T @ column)
        rest -= orthonormal @ (orthonormal.T @ rest)  # a second pass removes what rounding left
        length = np.linalg.norm(rest)
        if length > _COLLINEAR:
            kept.append(index)
            orthonormal = np.column_stack([orthonormal, rest / length])
    return np.array(kept, dtype=np.int64)

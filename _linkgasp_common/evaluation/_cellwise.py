"""The operations that act on each cell by itself. A truth is 1 or 0, or NaN if it is undefined."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..language import FUNCTIONS
from ._poisson import poisson_quantile

Cells = NDArray[Any]  # of floats, or of text

COMPARE: dict[str, Callable[..., NDArray[np.bool_]]] = {
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Eq": operator.eq,
    "NotEq": operator.ne,
}


def _undefined_where(unknown: NDArray[np.bool_], values: Cells) -> Cells:
    return np.where(unknown, np.nan, values) if unknown.any() else np.asarray(values, dtype=float)


def _compared(comparison: str, left: Cells, right: Cells) -> Cells:
    truth = COMPARE[comparison](left, right)
    if left.dtype.kind == "U":
        return np.asarray(truth, dtype=float)
    return _undefined_where(np.isnan(left) | np.isnan(right), truth)


def _not(condition: Cells) -> Cells:
    return _undefined_where(np.isnan(condition), condition == 0)


def _and(left: Cells, right: Cells) -> Cells:
    """A false side settles it, even if the other is undefined."""
    unsettled = (left != 0) & (right != 0)
    return _undefined_where(unsettled & (np.isnan(left) | np.isnan(right)), unsettled)


def _or(left: Cells, right: Cells) -> Cells:
    return _not(_and(_not(left), _not(right)))


def _where(condition: Cells, if_true: Cells, if_false: Cells) -> Cells:
    return _undefined_where(np.isnan(condition), np.where(condition != 0, if_true, if_false))


def _from_scipy(function: str, values: Cells) -> Cells:
    import scipy.special  # which is slow to import, and seldom needed

    return getattr(scipy.special, function)(values)


CELLWISE: dict[str, Callable[..., Cells]] = {
    **{name: getattr(np, name) for name in FUNCTIONS if name not in ("erf", "erfc", "poisson_quantile", "where")},
    **{name: functools.partial(_from_scipy, name) for name in ("erf", "erfc")},
    **{name: functools.partial(_compared, name) for name in COMPARE},
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "USub": operator.neg,
    "And": _and,
    "Or": _or,
    "Not": _not,
    "where": _where,
    "poisson_quantile": poisson_quantile,
}

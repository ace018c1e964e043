"""The value of one expression at columns of single values, and its exact derivatives."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from _linkgasp_common.evaluation import run, scalar_plan
from _linkgasp_common.language import CONDITIONS, Expression, LanguageError, kinds_of, plan_of

from .._numerics import Array
from ._derivatives import run_with_slopes


def evaluate(formula: Expression, columns: Mapping[str, ArrayLike]) -> Array:
    """The formula's value, with the shape of the columns that it reads.

    Where it is undefined or overflows, the value is NaN or infinite, with no warning. Anything but arithmetic on the
    columns is a ValueError.
    """
    _refuse_condition(formula)
    return value_of(formula, columns)


def check_number(formula: Expression, choices: Mapping[str, Sequence[object]]) -> None:
    """Raise a ValueError unless the formula makes one number from these names, each with its choices or with none."""
    _refuse_condition(formula)
    plan_of(formula, kinds_of(choices, {}, {}, choices))


def _refuse_condition(formula: Expression) -> None:
    if formula.operation in CONDITIONS:
        raise LanguageError("It is a condition, where a number is needed.")


def value_of(formula: Expression, columns: Mapping[str, ArrayLike]) -> Array:
    """The same as `evaluate`, but a condition counts as 1 or 0."""
    return run(*scalar_plan(formula, columns))[""].cells


def derivative(formula: Expression, columns: Mapping[str, ArrayLike], name: str) -> Array:
    """The exact derivative of the formula by one name, with the shape of its value. It is NaN wherever the value is."""
    value, slope = run_with_slopes(*scalar_plan(formula, columns), {name: np.ones(())})[""]
    return np.where(np.isnan(value), np.nan, 0.0 if slope is None else slope)

"""The value of a formula at columns of numbers, and its exact derivatives."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import Array
from ._operations import FUNCTIONS, OPERATORS, Operation
from ._tree import Expression


def evaluate(formula: Expression, columns: Mapping[str, ArrayLike]) -> Array:
    """The formula's value, with the shape of the columns that it reads.

    Where it is undefined or overflows, the value is NaN or infinite, with no warning. Anything but arithmetic on the
    columns is a ValueError.
    """
    with np.errstate(all="ignore"):
        return value_of(formula, columns)


def value_of(formula: Expression, columns: Mapping[str, ArrayLike]) -> Array:
    """The same as `evaluate`, for a caller that has silenced NumPy's warnings itself."""
    if formula.operation == "Number":
        return np.array(formula.value, dtype=float)[()]
    name = formula.name
    if name is not None:
        if name not in columns:
            raise ValueError(f'There is no column "{name}".')
        return np.asarray(columns[name], dtype=float)
    operation = _operation(formula)
    values = [value_of(operand, columns) for operand in formula.operands]
    return functools.reduce(operation.apply, values) if operation.folds else operation.apply(*values)


def _operation(formula: Expression) -> Operation:
    """The row of the tables for the formula's outermost operation."""
    function = formula.function
    operation = OPERATORS.get(formula.operation) if function is None else FUNCTIONS.get(function)
    if operation is None or not operation.takes(len(formula.operands)):
        raise ValueError(f"{function or formula.operation} is not arithmetic on these operands.")
    return operation


class _Dual(NamedTuple):
    """A value and its derivative, which is None if the value does not read the name in question."""

    value: Array
    slope: Array | None


def derivative(formula: Expression, columns: Mapping[str, ArrayLike], name: str) -> Array:
    """The exact derivative of the formula by one name, with the shape of its value.

    It is carried forward through the tree by the chain rule. At a kink, `abs` has the derivative 0, and `min` and
    `max` follow the first of their equal arguments. The derivative is NaN wherever the value is.
    """
    with np.errstate(all="ignore"):
        value, slope = _dual(formula, columns, name)
    return np.where(np.isnan(value), np.nan, 0.0 if slope is None else slope)


def _dual(formula: Expression, columns: Mapping[str, ArrayLike], name: str) -> _Dual:
    if not formula.operands:
        value = value_of(formula, columns)
        return _Dual(value, np.ones_like(value) if formula.name == name else None)
    operation = _operation(formula)
    operands = [_dual(operand, columns, name) for operand in formula.operands]
    if operation.folds:
        return functools.reduce(lambda left, right: _chain_rule(operation, [left, right]), operands)
    return _chain_rule(operation, operands)


def _chain_rule(operation: Operation, operands: Sequence[_Dual]) -> _Dual:
    values = [operand.value for operand in operands]
    terms = []
    for partial, operand in zip(operation.partials, operands, strict=True):
        if operand.slope is None:  # its partial may be undefined, as that of x**2 by the 2 is for a negative x
            continue
        factor = np.asarray(partial(*values))
        # An operand that is not picked counts for nothing, even where its own derivative is infinite.
        terms.append(np.where(factor, operand.slope, 0.0) if factor.dtype == bool else factor * operand.slope)
    return _Dual(operation.apply(*values), functools.reduce(np.add, terms) if terms else None)

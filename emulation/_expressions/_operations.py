"""The tables of the language's operators and functions.

A new function is one row of `FUNCTIONS`. If constraints are to use it, it is also one row of the table in
`simulators/_expressions`. The explorer's engine.js looks a function up in JavaScript's `Math` by its name.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import xlogy

from .._numerics import Array


@dataclass(frozen=True, slots=True)
class Operation:
    """Arithmetic on each element of its operands.

    `partials` has a function of all the operands for each of them, which gives the derivative by that one. An
    operation that only picks one of its operands gives booleans: whether that operand is the one picked.
    """

    apply: Callable[..., Array]
    partials: tuple[Callable[..., ArrayLike], ...]
    folds: bool = False  # whether it takes two or more operands, and is applied to them in pairs from the left

    def takes(self, count: int) -> bool:
        """Whether it can be given this many operands."""
        return count >= 2 if self.folds else count == len(self.partials)


def _power_by_base(base: Array, exponent: Array) -> Array:
    return np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))  # x**0 is flat even where x is 0


def _power_by_exponent(base: Array, exponent: Array) -> Array:
    return xlogy(base**exponent, base)


OPERATORS = {
    "Add": Operation(operator.add, (lambda a, b: 1.0, lambda a, b: 1.0)),
    "Sub": Operation(operator.sub, (lambda a, b: 1.0, lambda a, b: -1.0)),
    "Mult": Operation(operator.mul, (lambda a, b: b, lambda a, b: a)),
    "Div": Operation(operator.truediv, (lambda a, b: 1 / b, lambda a, b: -a / b / b)),
    "Mod": Operation(operator.mod, (lambda a, b: 1.0, lambda a, b: -(a // b))),
    "Pow": Operation(operator.pow, (_power_by_base, _power_by_exponent)),
    "USub": Operation(operator.neg, (lambda a: -1.0,)),
    "UAdd": Operation(operator.pos, (lambda a: 1.0,)),
}

FUNCTIONS = {
    "sin": Operation(np.sin, (np.cos,)),
    "cos": Operation(np.cos, (lambda a: -np.sin(a),)),
    "exp": Operation(np.exp, (np.exp,)),
    "log": Operation(np.log, (lambda a: 1 / a,)),
    "log10": Operation(np.log10, (lambda a: 1 / (a * np.log(10)),)),
    "sqrt": Operation(np.sqrt, (lambda a: 0.5 / np.sqrt(a),)),
    "abs": Operation(np.abs, (np.sign,)),
    "min": Operation(np.minimum, (np.less_equal, np.greater), folds=True),
    "max": Operation(np.maximum, (np.greater_equal, np.less), folds=True),
}
FUNCTIONS_OF_ONE = tuple(name for name, function in FUNCTIONS.items() if function.takes(1))

COMPARISONS: dict[str, Callable[..., NDArray[np.bool_]]] = {
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Eq": operator.eq,
    "NotEq": operator.ne,
}

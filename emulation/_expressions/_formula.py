"""Arithmetic on named columns. Formulas come from stored files, so `eval` is not used."""

# TRANSITION: the whole file goes once trends and quantities use `parse` and `evaluate`.
import ast
import functools
import operator
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._errors import EmulationError

_LONGEST, _DEEPEST = 2000, 200
FUNCTIONS = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def parsed(text: str, what: str) -> ast.expr:
    """The formula's tree. Text that is no formula gives one that `arithmetic` refuses."""
    if len(text) > _LONGEST:
        raise EmulationError(
            f'The {what} "{text[:40]}..." is over the {_LONGEST:,} characters that a formula may have.'
        )
    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two are how the parser refuses depth
        return ast.Constant(None)
    level: list[ast.AST] = [tree]
    for _ in range(_DEEPEST):
        if not (level := [child for node in level for child in ast.iter_child_nodes(node)]):
            return tree
    raise EmulationError(f'The {what} "{text[:40]}..." is more than {_DEEPEST} operations deep. Split it up.')


def arithmetic(node: ast.expr, columns: Mapping[str, Any]) -> Any:
    """Its value. Anything but arithmetic on the columns is a ValueError."""
    match node:
        case ast.Constant(value=int() | float() as number) if number <= sys.float_info.max:
            return np.float64(number)
        case ast.Name(id=name) if name in columns:
            return np.asarray(columns[name], dtype=float)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](arithmetic(left, columns), arithmetic(right, columns))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](arithmetic(operand, columns))
        case ast.Call(ast.Name(id=name), [argument], []) if name in FUNCTIONS:
            return FUNCTIONS[name](arithmetic(argument, columns))
        case ast.Call(ast.Name(id=name), [_, _, *_] as arguments, []) if name in _OF_SEVERAL:
            return functools.reduce(_OF_SEVERAL[name], (arithmetic(argument, columns) for argument in arguments))
    raise ValueError

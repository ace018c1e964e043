"""How far points are from meeting a constraint. Constraints come from stored files, so `eval` is not used."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._errors import EmulationError
from .._numerics import Array
from ._formula import arithmetic, parsed

_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_BARELY = 1e-300  # on the boundary of a strict inequality


@functools.lru_cache(maxsize=256)
def _tree(text: str) -> ast.expr:
    return parsed(text, "constraint")


def names_in(text: str) -> set[str]:
    called = {id(node.func) for node in ast.walk(_tree(text)) if isinstance(node, ast.Call)}
    return {node.id for node in ast.walk(_tree(text)) if isinstance(node, ast.Name) and id(node) not in called}


def shortfall(text: str, columns: Mapping[str, Any]) -> Array:
    """Zero at the points that meet the constraint, and elsewhere the larger the further they are from it."""

    def side(node: ast.expr) -> Any:
        match node:
            case ast.Constant(str() as label):
                return np.asarray(label)
            case ast.Name(name) if name in columns and np.asarray(columns[name]).dtype.kind in "OUT":
                return np.asarray(columns[name], dtype=str)
        return arithmetic(node, columns)

    def gap(left: ast.expr, op: ast.cmpop, right: ast.expr, negated: bool) -> Any:
        a, b = side(left), side(right)
        size = 1.0 if a.dtype.kind == "U" else np.nan_to_num(np.abs(a - b), nan=np.inf, posinf=np.inf)
        return np.where(_COMPARISONS[type(op)](a, b) != negated, 0.0, np.maximum(size, _BARELY))

    def of(node: ast.expr, negated: bool) -> Any:
        def joined(every: bool, parts: list[Any]) -> Any:
            return functools.reduce(np.add if every != negated else np.minimum, parts)

        match node:
            case ast.BoolOp(op, parts):
                return joined(isinstance(op, ast.And), [of(part, negated) for part in parts])
            case ast.UnaryOp(ast.Not(), part):
                return of(part, not negated)
            case ast.Compare(left, [ast.NotIn()], [items]):
                return of(ast.Compare(left, [ast.In()], [items]), not negated)
            case ast.Compare(left, [ast.In()], [ast.Tuple(items) | ast.List(items)]) if items:
                return joined(False, [gap(left, ast.Eq(), item, negated) for item in items])
            case ast.Compare(left, ops, rights) if all(type(op) in _COMPARISONS for op in ops):
                return joined(True, [gap(*each, negated) for each in zip([left, *rights], ops, rights, strict=False)])
            case ast.Name():
                return gap(node, ast.NotEq(), ast.Constant(0), negated)
        raise ValueError

    try:
        with np.errstate(all="ignore"):  # where a formula is not a number, its comparison is false
            return np.asarray(of(_tree(text), False), dtype=float)
    except (ValueError, TypeError):
        raise EmulationError(
            f"Cannot read the constraint {text[:80]!r}. Compare the inputs, as in a + b <= 1."
        ) from None

"""NumPy's functions that formulas lack, each written with those that they have.

Any argument here may be a stand-in. The parameters have NumPy's names, since a caller may give them by keyword.
"""

import math
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def _count(a: Any, axis: Any = None) -> Any:
    """The number of cells, which works for a field whose length is unknown."""
    return np.sum(np.ones_like(a), axis)


def _is_open(bound: Any, end: float) -> bool:
    return bound is None or (isinstance(bound, float) and bound == end)


def _is_finite(a: Any) -> Any:
    return abs(a) <= sys.float_info.max


def _are_truths(*values: Any) -> bool:
    return all(each.term.is_truth if hasattr(each, "term") else np.asarray(each).dtype == bool for each in values)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low = min if a_min is None else a_min
    high = max if a_max is None else a_max
    raised = a if _is_open(low, -math.inf) else np.maximum(a, low)
    return raised if _is_open(high, math.inf) else np.minimum(raised, high)


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = np.where(condition, choice, result)
    return result


def _piecewise(x: Any, condlist: Any, funclist: Sequence[Any]) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    pieces = [piece(x) if callable(piece) else piece for piece in funclist]
    default = pieces.pop() if len(pieces) > len(conditions) else 0
    return _select(conditions[::-1], pieces[::-1], default)  # here the last true condition wins


def _polyval(p: Any, x: Any) -> Any:
    result, *lower = p
    for coefficient in lower:
        result = result * x + coefficient
    return result if lower else np.full_like(x, result)


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return start + (stop - start) * np.linspace(0, 1, operator.index(num), endpoint)


def _round(a: Any, decimals: int = 0) -> Any:
    if decimals < 0:
        return np.rint(a / 10**-decimals) * 10**-decimals
    return np.rint(a * 10**decimals) / 10**decimals if decimals else np.rint(a)


def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    return 0 * np.sign(a) + fill_value if np.ndim(a) else fill_value


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    if np.ndim(weights) == 1 and axis is not None and axis % np.ndim(a) != np.ndim(a) - 1:
        return np.moveaxis(a, axis, -1) @ weights / np.sum(weights)
    return np.sum(a * weights, axis) / np.sum(weights, axis if np.ndim(weights) > 1 else None)


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    if axis % np.ndim(y) != np.ndim(y) - 1:
        y = np.moveaxis(y, axis, -1)
        x = np.moveaxis(x, axis, -1) if np.ndim(x) > 1 else x
    steps = dx if x is None else np.diff(x)
    return np.sum(steps * (y[..., 1:] + y[..., :-1]) / 2, -1)


def _norm(x: Any, ord: Any = None, axis: Any = None) -> Any:
    if ord is None:
        return np.sqrt(np.sum(x**2, axis))
    if not isinstance(axis, int) and np.ndim(x) > 1:
        raise ValueError("the only norm of a matrix that can be traced is the default one")
    if ord == 0:
        return np.sum(x != 0, axis)
    if math.isinf(ord):
        return np.max(abs(x), axis) if ord > 0 else np.min(abs(x), axis)
    return np.sum(abs(x) ** ord, axis) ** (1 / ord)


def _matmul(a: Any, b: Any) -> Any:
    if _are_truths(a, b):
        return _matmul(np.multiply(1, a), b) > 0
    if np.ndim(b) == 1:
        return np.sum(a * b, -1)
    if np.ndim(a) == 1 and np.ndim(b) == 2:
        return np.sum(np.transpose(b) * a, -1)
    return np.stack([_matmul(row, b) for row in a])


def with_ddof(name: str, spread: Any, a: Any, axis: Any, ddof: float) -> Any:
    """The "var" or "std" of a sample, from that of a population."""
    factor = _count(a, axis) / (_count(a, axis) - ddof)
    return spread * (factor if name == "var" else np.sqrt(factor))


def _logaddexp(a: Any, b: Any) -> Any:
    # Where the two are equal, `maximum` follows a and `minimum` follows b, so that each has half of the slope.
    high = np.maximum(a, b)
    return np.where(_is_finite(high), high + np.log1p(np.exp(np.minimum(b, a) - high)), high)


def _copysign(a: Any, b: Any) -> Any:
    return np.where(np.arctan2(b, -1) < 0, -abs(a), abs(a))  # unlike b < 0, that holds for -0.0


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return np.equal(a, b) | (_is_finite(b) & (abs(1.0 * a - b) <= atol + rtol * abs(b)))


def without_undefined(name: str, a: Any, axis: Any = None, *, ddof: float = 0, **options: Any) -> Any:
    """A reduction, such as "sum", that skips undefined cells as well as masked ones."""
    is_defined = np.fmax(np.equal(a, a), False)
    if name in ("sum", "prod"):
        return getattr(np, name)(np.where(is_defined, a, float(name == "prod")), axis, **options)
    if name in ("min", "max"):
        # If no cell is defined, the root of -1 leaves the result undefined too.
        beyond = sys.float_info.max if name == "min" else -sys.float_info.max
        extreme = getattr(np, name)(np.where(is_defined, a, beyond), axis, **options)
        return extreme * np.sqrt(np.where(np.any(is_defined, axis, **options), 1, -1))
    count = np.sum(is_defined, axis, **options)
    if name == "mean":
        return without_undefined("sum", a, axis, **options) / count
    centre = without_undefined("mean", a, axis, keepdims=axis is not None and np.ndim(a) > 1)
    squares = np.sum(np.where(is_defined, (a - centre) ** 2, 0), axis, **options)
    variance = squares / np.maximum(count - ddof, 0)
    return variance if name == "var" else np.sqrt(variance)


# By the name of the function or ufunc. `expit` and `logit` are SciPy's.
REWRITES: dict[str, Callable[..., Any]] = {
    "around": _round,
    "average": _average,
    "clip": _clip,
    "conjugate": lambda x: x,
    "copy": lambda a: +a,
    "copysign": _copysign,
    "count_nonzero": lambda a, axis=None: np.sum(a != 0, axis),
    "divmod": lambda a, b: (a // b, a % b),
    "dot": lambda a, b: _matmul(a, b) if np.ndim(a) and np.ndim(b) else a * b,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "fmod": lambda a, b: np.where(a < 0, -(abs(a) % abs(b)), a % abs(b)),
    "full_like": _full_like,
    "heaviside": lambda x, at_zero: np.where(x == 0, at_zero, x > 0),
    "isclose": _isclose,
    "linspace": _linspace,
    "logaddexp": _logaddexp,
    "logical_xor": lambda a, b: np.not_equal(np.logical_not(a), np.logical_not(b)),
    "logit": lambda x: np.log(x / (1 - x)),
    "matmul": _matmul,
    "ndim": lambda a: a.ndim,
    "norm": _norm,
    "ones_like": lambda a, dtype=None: _full_like(a, 1.0),
    "piecewise": _piecewise,
    "polyval": _polyval,
    "ptp": lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
    "real": lambda val: val,
    "reciprocal": lambda x: 1 / x,
    "round": _round,
    "select": _select,
    "shape": lambda a: a.shape,
    "sinc": lambda x: np.where(x == 0, 1, np.sin(np.pi * x) / (np.pi * x)),
    "size": lambda a: a.size,
    "square": lambda x: x**2,
    "trapezoid": _trapezoid,
    "zeros_like": lambda a, dtype=None: _full_like(a, 0.0),
}

"""Exact derivatives of a plan's steps along given directions, carried forward by the chain rule.

A step's *slope* is None if it reads no input that moves. It may have more dimensions in front than the step's value.
At a kink, `abs` has the derivative 0, `min` and `max` follow the first of their equal arguments, and `interp` follows
the segment on the right. A step of a staircase, such as a comparison or `floor`, has the derivative 0.
Where the chain rule gives 0 times infinity, the slope is the limit of those beside the point.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from _linkgasp_common.evaluation import REARRANGE, Value, picked, segments, walk
from _linkgasp_common.language import COMPARISONS, Plan, Step

from .._numerics import Array
from ._limits import Slopes, limits_of_slopes

_Product = Callable[[ArrayLike, Array], Array]  # of a partial derivative and an operand's slope


def _power_by_base(base: Array, exponent: Array) -> Array:
    return np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))  # x**0 is flat even where x is 0


def _power_by_exponent(base: Array, exponent: Array) -> Array:
    return xlogy(base**exponent, base)


def _share_of_hypot(own: Array, other: Array) -> Array:
    return np.where(own == 0, 0.0, own / np.hypot(own, other))


_ROUNDINGS = ("FloorDiv", "floor", "ceil", "trunc", "round", "poisson_quantile")
_STAIRCASES = (*COMPARISONS, *_ROUNDINGS, "And", "Or", "Not", "sign", "find")

# These take one of their operands, and the others count for nothing.
_SELECTIONS = ("where", "minimum", "maximum", "fmin", "fmax")

# These can be level over a whole stretch, and so can any step that reads them.
_LEVELLING = (*_STAIRCASES, *_SELECTIONS, "min", "max", "interp", "pick")

# For each operand of a cell-wise step, the derivative by that one, as a function of them all.
_PARTIALS: dict[str, tuple[Callable[..., ArrayLike], ...]] = {
    "Add": (lambda a, b: 1.0, lambda a, b: 1.0),
    "Sub": (lambda a, b: 1.0, lambda a, b: -1.0),
    "Mult": (lambda a, b: b, lambda a, b: a),
    "Div": (lambda a, b: 1 / b, lambda a, b: -a / b / b),
    "Mod": (lambda a, b: 1.0, lambda a, b: -(a // b)),
    "Pow": (_power_by_base, _power_by_exponent),
    "USub": (lambda a: -1.0,),
    "sin": (np.cos,),
    "cos": (lambda a: -np.sin(a),),
    "tan": (lambda a: 1 / np.cos(a) ** 2,),
    "arcsin": (lambda a: 1 / np.sqrt(1 - a * a),),
    "arccos": (lambda a: -1 / np.sqrt(1 - a * a),),
    "arctan": (lambda a: 1 / (1 + a * a),),
    "radians": (lambda a: math.pi / 180,),
    "degrees": (lambda a: 180 / math.pi,),
    "sinh": (np.cosh,),
    "cosh": (np.sinh,),
    "tanh": (lambda a: 1 / np.cosh(a) ** 2,),
    "arcsinh": (lambda a: 1 / np.hypot(a, 1),),
    "arccosh": (lambda a: 1 / np.sqrt(a * a - 1),),
    "arctanh": (lambda a: 1 / (1 - a * a),),
    "erf": (lambda a: 2 / math.sqrt(math.pi) * np.exp(-a * a),),
    "erfc": (lambda a: -2 / math.sqrt(math.pi) * np.exp(-a * a),),
    "exp": (np.exp,),
    "expm1": (np.exp,),
    "exp2": (lambda a: np.exp2(a) * math.log(2),),
    "log": (lambda a: 1 / a,),
    "log1p": (lambda a: 1 / (1 + a),),
    "log2": (lambda a: 1 / (a * math.log(2)),),
    "log10": (lambda a: 1 / (a * np.log(10)),),
    "sqrt": (lambda a: 0.5 / np.sqrt(a),),
    "cbrt": (lambda a: 1 / (3 * np.cbrt(a) ** 2),),
    "square": (lambda a: 2 * a,),
    "abs": (np.sign,),
    "arctan2": (lambda y, x: x / (x * x + y * y), lambda y, x: -y / (x * x + y * y)),
    "hypot": (_share_of_hypot, lambda a, b: _share_of_hypot(b, a)),
    "minimum": (np.less_equal, np.greater),
    "maximum": (np.greater_equal, np.less),
    "fmin": (lambda a, b: (a <= b) | np.isnan(b), lambda a, b: (a > b) | np.isnan(a)),
    "fmax": (lambda a, b: (a >= b) | np.isnan(b), lambda a, b: (a < b) | np.isnan(a)),
    "where": (lambda c, a, b: False, lambda c, a, b: c != 0, lambda c, a, b: c == 0),
}


def run_with_slopes(plan: Plan, arrays: Mapping[str, Array], directions: Mapping[str, Array]) -> Slopes:
    """The value and the slope of each result, as the inputs move along these directions."""
    with np.errstate(all="ignore"):
        results = _by_chain_rule(plan, arrays, directions, is_strict=True)
        unsettled = {
            name: (value, slope)
            for name, (value, slope) in results.items()
            if slope is not None and (np.isnan(slope) & np.isfinite(value)).any()
        }
        if unsettled:
            # What is still 0 times infinity beside the point is level, as 1 / (1 + exp(a)) is once exp overflows.
            beside = functools.partial(_by_chain_rule, plan, directions=directions, is_strict=False)
            limits = limits_of_slopes(beside, plan, arrays, directions)
            for name, (value, slope) in unsettled.items():
                results[name] = value, np.where(np.isnan(slope), limits[name], slope)
    return results


def _by_chain_rule(
    plan: Plan, arrays: Mapping[str, Array], directions: Mapping[str, Array], *, is_strict: bool
) -> Slopes:
    """The values and the slopes. 0 times infinity is NaN if `is_strict`, unless that 0 is certain, and otherwise 0."""
    wanted = set(plan.results.values())
    slopes: dict[int, Array | None] = {}
    values = {}
    may_be_level: set[int] = set()
    for position, (step, operands, value) in enumerate(walk(plan, arrays)):
        reads_level = not may_be_level.isdisjoint(step.operands)
        if reads_level or step.operation in _LEVELLING:
            may_be_level.add(position)
        if step.operation == "input":
            slope = directions.get(step.detail)
        else:
            times: _Product = _times
            if is_strict and step.operation not in _SELECTIONS:
                times = functools.partial(_strictly_times, may_be_level=reads_level)
            slope = _slope(step, operands, [slopes[operand] for operand in step.operands], times)
        if slope is not None and step.kind.dims:
            slope = _over_cells(slope, value, len(step.kind.dims))
        slopes[position] = slope
        if position in wanted:
            values[position] = value.cells
        for spent in plan.spent[position]:
            del slopes[spent]
    return {name: (values[position], slopes[position]) for name, position in plan.results.items()}


def _over_cells(slope: Array, value: Value, rank: int) -> Array:
    """A field's slope in every cell, which is zero in the masked ones."""
    if value.masked is not None:
        return np.where(value.masked, 0.0, slope)
    return np.broadcast_to(slope, np.broadcast_shapes(slope.shape, value.cells.shape[-rank:]))


def _times(factor: ArrayLike, slope: Array) -> Array:
    """The product, which is zero if either is. So the side that `where` or `max` does not take counts for nothing."""
    product = np.asarray(np.multiply(factor, slope))
    if np.isnan(product).any():
        return np.where(np.equal(factor, 0) | (slope == 0), 0.0, product)
    return product


def _strictly_times(factor: ArrayLike, slope: Array, *, may_be_level: bool) -> Array:
    """The product, in which 0 times infinity is NaN. But sqrt(max(0, x)) is level for a negative x."""
    product = np.asarray(np.multiply(factor, slope))
    if np.isnan(product).any():
        return np.where((slope == 0) & (may_be_level | np.isnan(factor)), 0.0, product)
    return product


def _slope(step: Step, operands: Sequence[Value], slopes: Sequence[Array | None], times: _Product) -> Array | None:
    operation = step.operation
    if operation in _STAIRCASES or all(slope is None for slope in slopes):
        return None
    cells = [operand.cells for operand in operands]
    if operation in _PARTIALS:
        pairs = zip(_PARTIALS[operation], slopes, strict=True)
        return functools.reduce(np.add, [times(by(*cells), slope) for by, slope in pairs if slope is not None])

    moving = [
        np.broadcast_to(0.0, own.shape) if slope is None else slope for own, slope in zip(cells, slopes, strict=True)
    ]
    if operation in REARRANGE:
        return REARRANGE[operation](step, *moving)
    if operation == "pick":
        return picked(step, moving[0], cells[1], np.nan)
    if operation == "cumsum":
        return np.cumsum(moving[0], axis=step.detail[0])
    if operation == "interp":
        along = _times(segments(step, *cells)[1], moving[0])
        return along if slopes[1] is None else along + segments(step, cells[0], moving[1])[0]
    return _times(_weights(step, operands[0]), moving[0]).sum(axis=step.detail)


def _weights(step: Step, field: Value) -> ArrayLike:
    """The derivative of a reduction by each cell."""
    axes = step.detail
    cells, masked = field
    if step.operation == "sum":
        return 1.0
    if step.operation == "mean":
        return 1 / (
            math.prod(cells.shape[axis] for axis in axes) if masked is None else (~masked).sum(axes, keepdims=True)
        )

    # The reduced dimensions are made into one, which comes last.
    last = range(-len(axes), 0)
    neutral = {"prod": 1.0, "min": np.inf, "max": -np.inf}[step.operation]
    moved = np.moveaxis(cells if masked is None else np.where(masked, neutral, cells), axes, last)
    flat = moved.reshape(*moved.shape[: -len(axes)], math.prod(moved.shape[-len(axes) :]))
    if step.operation == "prod":
        weights = _product_before(flat) * _product_before(flat[..., ::-1])[..., ::-1]
    else:
        extreme = flat.argmin(axis=-1) if step.operation == "min" else flat.argmax(axis=-1)
        weights = np.arange(flat.shape[-1]) == extreme[..., None]
    return np.moveaxis(weights.reshape(moved.shape), last, axes)


def _product_before(values: Array) -> Array:
    """The product of the values before each one, along the last dimension."""
    return np.cumprod(np.concatenate([np.ones_like(values[..., :1]), values[..., :-1]], axis=-1), axis=-1)

"""Taking a plan's steps on arrays. A scalar has the shape (...) of the points, and a field (..., *its dimensions).

A NaN in a field that is given is a masked cell, which reductions skip. Any other NaN is an undefined value, which
spoils whatever reads it. So each value carries its mask.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..language import Expression, Kind, LanguageError, Plan, Step, names_in, plan_of
from ._cellwise import CELLWISE, Cells
from ._structure import REARRANGE, REDUCE, Mask, found, interpolated, picked, reduced

# No value has more cells than this over all the points, unless an input or a single point has. That is 32 MB.
_CELLS_AT_ONCE = 2**22


class Value(NamedTuple):
    """What a step gives."""

    cells: Cells
    masked: Mask | None = None  # with the shape of the cells, which are NaN where it is true

    def mask(self) -> Mask:
        """Which cells are masked."""
        return np.broadcast_to(False, self.cells.shape) if self.masked is None else self.masked

    def is_undefined(self) -> Mask:
        """Which cells are neither finite nor masked."""
        if self.cells.dtype.kind == "U":
            return np.zeros(self.cells.shape, dtype=bool)
        undefined = ~np.isfinite(self.cells)
        return np.asarray(undefined if self.masked is None else undefined & ~self.masked)


def arrays_of(values: Mapping[str, ArrayLike], names: Iterable[str]) -> dict[str, Cells]:
    """The values of these names, as arrays of floats or of text."""
    arrays = {}
    for name in names:
        if name not in values:
            raise LanguageError(f'There is no value of "{name}".', name, values)
        try:
            array = np.asarray(values[name])
            if array.dtype.kind in "OT" and (not array.size or isinstance(array.flat[0], str)):
                array = np.asarray(array.tolist(), dtype=str)
            if array.dtype.kind == "c":
                raise TypeError
            arrays[name] = array if array.dtype.kind == "U" else array.astype(float, copy=False)
        except (TypeError, ValueError, OverflowError):
            raise LanguageError(f'The value of "{name}" is neither real numbers nor text.') from None
    return arrays


def kinds_of_arrays(arrays: Mapping[str, Cells], dims: Mapping[str, Iterable[str]]) -> dict[str, Kind]:
    """The kind of each array, given the dimensions of those that are fields."""
    kinds = {}
    for name, array in arrays.items():
        own = tuple(dims.get(name, ()))
        shape = array.shape[array.ndim - len(own) :]
        if array.ndim < len(own) or 0 in shape or (own and array.dtype.kind == "U"):
            raise LanguageError(f'"{name}" is {Kind(own)}, but its value is not an array of numbers over those.')
        kinds[name] = Kind(own, shape, array.dtype.kind == "U")
    return kinds


def leading_shape(arrays: Mapping[str, Cells], kinds: Mapping[str, Kind]) -> tuple[int, ...]:
    """The shape of the points."""
    shapes = {name: array.shape[: array.ndim - len(kinds[name].dims)] for name, array in arrays.items()}
    try:
        return np.broadcast_shapes(*set(shapes.values()))
    except ValueError:
        listed = ", ".join(f'"{name}" {shape}' for name, shape in shapes.items() if shape)
        raise LanguageError(f"The values are given at different numbers of points: {listed}.") from None


def walk(plan: Plan, arrays: Mapping[str, Cells]) -> Iterator[tuple[Step, list[Value], Value]]:
    """Yield each step with its operands and its value. The caller silences NumPy's warnings."""
    values: dict[int, Value] = {}
    for position, step in enumerate(plan.steps):
        operands = [values[operand] for operand in step.operands]
        values[position] = _taken(step, operands) if operands else _leaf(step, arrays)
        yield step, operands, values[position]
        for spent in plan.spent[position]:
            del values[spent]


def run(plan: Plan, arrays: Mapping[str, Cells]) -> dict[str, Value]:
    """The plan's results, which may be infinite, and have only the dimensions of the points that they depend on."""
    if plan.widest > 1:
        points = leading_shape(arrays, plan.inputs)
        allowed = max(_CELLS_AT_ONCE, *(array.size for array in arrays.values()), plan.widest)
        if math.prod(points) * plan.widest > allowed:
            return _run_in_halves(plan, arrays, points)
    wanted = set(plan.results.values())
    with np.errstate(all="ignore"):
        values = {position: value for position, (_, _, value) in enumerate(walk(plan, arrays)) if position in wanted}
    return {name: values[position] for name, position in plan.results.items()}


def _run_in_halves(plan: Plan, arrays: Mapping[str, Cells], points: tuple[int, ...]) -> dict[str, Value]:
    """Take the steps on each half of the points in turn, so that a wide value is never held for them all."""
    axis = int(np.argmax(points))
    middle = points[axis] // 2
    halves: list[dict[str, Cells]] = [{}, {}]
    for name, kind in plan.inputs.items():
        array = arrays[name]
        own_axis = axis - len(points) - len(kind.dims)
        varies = array.ndim >= -own_axis and array.shape[own_axis] > 1
        halves[0][name], halves[1][name] = np.split(array, [middle], own_axis) if varies else (array, array)
    results = [run(plan, half) for half in halves]

    def joined(parts: list[Cells], rank: int) -> Cells:
        cells = parts[0].shape[parts[0].ndim - rank :]
        shapes = [(*points[:axis], length, *points[axis + 1 :], *cells) for length in (middle, points[axis] - middle)]
        return np.concatenate([np.broadcast_to(*pair) for pair in zip(parts, shapes, strict=True)], axis)

    whole = {}
    for name, position in plan.results.items():
        rank = len(plan.steps[position].kind.dims)
        values = [result[name] for result in results]
        is_masked = any(value.masked is not None for value in values)
        masked = joined([value.mask() for value in values], rank) if is_masked else None
        whole[name] = Value(joined([value.cells for value in values], rank), masked)
    return whole


def finished(cells: Cells, kind: Kind, points: tuple[int, ...]) -> Cells:
    """A result at every point, with NaN for infinity."""
    infinite = np.isinf(cells)
    if infinite.any():
        cells = np.where(infinite, np.nan, cells)
    shape = (*points, *cells.shape[cells.ndim - len(kind.dims) :])
    return np.asarray(cells) if cells.shape == shape else np.broadcast_to(cells, shape)


def scalar_plan(tree: Expression, columns: Mapping[str, ArrayLike]) -> tuple[Plan, dict[str, Cells]]:
    """The plan of an expression that makes one number from single values, and the arrays that it reads."""
    arrays = arrays_of(columns, _names_in(tree))
    return _cached_plan(tree, tuple(array.dtype.kind == "U" for array in arrays.values())), arrays


_names_in = functools.lru_cache(maxsize=1024)(names_in)


@functools.lru_cache(maxsize=1024)
def _cached_plan(tree: Expression, are_text: tuple[bool, ...]) -> Plan:
    return plan_of(tree, {name: Kind(is_text=is_text) for name, is_text in zip(_names_in(tree), are_text, strict=True)})


def _leaf(step: Step, arrays: Mapping[str, Cells]) -> Value:
    if step.operation == "text":
        return Value(np.asarray(step.detail))
    if step.operation == "numbers":
        return Value(np.array(step.detail).reshape([size or 1 for size in step.kind.shape])[()])
    cells = arrays[step.detail]
    if not step.kind.dims:
        return Value(cells)
    masked = np.isnan(cells)
    if not masked.any():
        return Value(cells)
    # A field that has no cell at all is undefined.
    return Value(cells, masked & ~masked.all(axis=tuple(range(-len(step.kind.dims), 0)), keepdims=True))


def _taken(step: Step, operands: list[Value]) -> Value:
    """Take one step that has operands."""
    cells = _cells(step, operands)
    if all(operand.masked is None for operand in operands):
        return Value(cells)
    masked = np.broadcast_to(_mask(step, operands), cells.shape)
    return Value(np.where(masked, np.nan, cells), masked if step.kind.dims else None)


def _cells(step: Step, operands: list[Value]) -> Cells:
    operation = step.operation
    cells = [operand.cells for operand in operands]
    if operation in CELLWISE:
        return CELLWISE[operation](*cells)
    if operation in REARRANGE:
        return REARRANGE[operation](step, *cells)
    if operation in REDUCE:
        return reduced(step, *operands[0])
    if operation == "cumsum":
        masked = operands[0].masked
        return np.cumsum(cells[0] if masked is None else np.where(masked, 0.0, cells[0]), axis=step.detail[0])
    if operation == "pick":
        return picked(step, cells[0], cells[1], np.nan)
    return found(step, cells[0]) if operation == "find" else interpolated(step, cells[0], cells[1])


def _mask(step: Step, operands: list[Value]) -> Mask:
    """The cells of a step that come from masked ones."""
    operation = step.operation
    masks = [operand.mask() for operand in operands]
    if operation in REARRANGE:
        return REARRANGE[operation](step, *masks)
    if operation in REDUCE:
        return masks[0].all(axis=step.detail)
    if operation == "pick":
        return picked(step, masks[0], operands[1].cells, False)
    if operation in ("fmin", "fmax"):  # which pass over a NaN
        return masks[0] & masks[1]
    return masks[0] if operation == "interp" else functools.reduce(np.logical_or, masks)

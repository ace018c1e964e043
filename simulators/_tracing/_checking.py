"""Holding a traced formula to the function that it came from.

Tracing sees one call, on values that are not numbers. A function that is random, that keeps state, or that treats a
stand-in otherwise than a number, gives a wrong formula with no error. Only real calls can show that.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._expressions import Formula
from ._arguments import Argument, Function
from ._points import draw_point, shapes_for
from ._refusals import UntraceableError
from ._terms import Graph

Outputs = dict[str, NDArray[np.float64]]

VARIES = (
    "gives different results for the same inputs, so it is random or it keeps state",
    "Make its outputs depend on its inputs alone",
)

# Points come in batches, until every output has been compared at enough of them. Large fields get smaller batches.
_BATCH = 48
_MOST_CELLS_IN_A_BATCH = 1_000_000
_MOST_BATCHES = 10
_ENOUGH_POINTS = 16

# The relative difference that is allowed, which leaves room for a constant in single precision.
_TOLERANCE = 1e-6

# Where terms cancel, rounding can exceed that. Its size shows in how far the results move when the inputs are nudged
# by a few of their last digits, and a difference is allowed up to a multiple of that.
_NUDGE = 1e-14
_NUDGES = 16
_ROUNDING_MARGIN = 100


class Check:
    """The comparison of one formula with its function."""

    def __init__(
        self,
        formula: Formula,
        function: Function,
        arguments: Mapping[str, Argument],
        outputs: Sequence[str],
        dims: Mapping[str, tuple[str, ...]],
    ) -> None:
        self._formula = formula
        self._function = function
        self._arguments = arguments
        self._outputs = outputs
        self._dims = dims
        self._rng = np.random.default_rng(0)
        self._knows_ranges = all(argument.at for argument in arguments.values())
        self._failure: Exception | None = None  # the first that the function raised

    def run(self, graph: Graph) -> None:
        """Refuse the formula unless it agrees with the function wherever both are defined."""
        shapes = shapes_for(self._arguments, graph)
        constants = [number for number in graph.numbers() if number]
        cells = sum(map(math.prod, shapes.values()))
        count = max(2, min(_BATCH, _MOST_CELLS_IN_A_BATCH // cells))
        compared = dict.fromkeys(self._outputs, 0)
        ever_defined = set()
        for _ in range(_MOST_BATCHES):
            points = [draw_point(self._arguments, shapes, constants, self._rng) for _ in range(count)]
            real = [self._called(point) for point in points]
            for point, expected, traced in zip(points, real, self._evaluated(points), strict=True):
                self._require_repeatable(point, expected)
                ever_defined |= {name for name in self._outputs if np.isfinite(traced[name]).any()}
                for name in expected:
                    compared[name] += self._compare(name, point, expected[name], traced[name])
            if min(compared.values()) >= min(count, _ENOUGH_POINTS):
                return
        for name in self._outputs:
            if not compared[name] and (name in ever_defined or self._knows_ranges):
                if self._failure:
                    raise UntraceableError.from_exception(self._failure)
                raise UntraceableError(f'gives no finite "{name}" at any point tried', "Correct the function")

    def _called(self, point: Mapping[str, Any]) -> Outputs:
        """The function's outputs. It has none where it fails, as it may at a point that no run would reach."""
        try:
            result = self._function(copy.deepcopy(point))
            return {name: _as_floats(result[name]) for name in self._outputs}
        except UntraceableError:
            raise
        except Exception as error:  # noqa: BLE001 - the user's function may raise anything
            self._failure = self._failure or error
            return {}

    def _evaluated(self, points: Sequence[Mapping[str, Any]]) -> list[Outputs]:
        """The formula's outputs at each point, with NaN where they are undefined."""
        columns = {name: np.array([point[name] for point in points]) for name in self._arguments}
        values = self._formula.evaluate(columns, outputs=self._outputs, dims=self._dims, strict=False)
        return [{name: np.asarray(values[name])[k] for name in self._outputs} for k in range(len(points))]

    def _require_repeatable(self, point: Mapping[str, Any], first: Outputs) -> None:
        again = self._called(point)
        if first.keys() != again.keys() or not all(np.array_equal(first[k], again[k], equal_nan=True) for k in first):
            raise UntraceableError(*VARIES)

    def _compare(self, name: str, point: Mapping[str, Any], real: NDArray[Any], traced: NDArray[Any]) -> bool:
        """Refuse a difference in one output at one point, and say whether there was anything to compare."""
        if real.size != traced.size or (real.size > 1 and real.shape != traced.shape):
            raise self._difference(name, point, f"has the shape {real.shape}", str(traced.shape))
        real = real.reshape(traced.shape)
        both = np.isfinite(real) & np.isfinite(traced)
        excess = abs(real - traced) - _TOLERANCE * abs(real)
        wrong = both & (excess > 0)
        if wrong.any():
            wrong &= excess > _ROUNDING_MARGIN * self._rounding(name, point, real, traced)
        if self._knows_ranges:  # NumPy can compare NaN and go on, where a formula is undefined
            wrong |= np.isfinite(real) & ~both
        if wrong.any():
            raise self._difference(name, point, f"is {real[wrong][0]:.10g}", f"{traced[wrong][0]:.10g}")
        return bool(both.any())

    def _rounding(self, name: str, point: Mapping[str, Any], real: NDArray[Any], traced: NDArray[Any]) -> NDArray[Any]:
        """How far either result moves when the inputs change in their last digits."""
        nudged = [{key: self._nudged(key, value) for key, value in point.items()} for _ in range(_NUDGES)]
        moves = [abs(values[name] - traced) for values in self._evaluated(nudged)]
        moves += [abs(values[name].reshape(real.shape) - real) for values in map(self._called, nudged) if values]
        return np.fmax.reduce(moves)

    def _nudged(self, name: str, value: Any) -> Any:
        if self._arguments[name].values or isinstance(value, int):
            return value
        moved = value * (1 + _NUDGE * self._rng.standard_normal(np.shape(value)))
        return moved if np.ndim(value) else float(moved)

    def _difference(self, name: str, point: Mapping[str, Any], real: str, traced: str) -> UntraceableError:
        scalars = ", ".join(f"{key} = {_short(value)}" for key, value in point.items())
        return UntraceableError(
            f'does not agree with the formula that was traced from it: at {scalars}, its "{name}" {real}, and the '
            f"formula gives {traced}",
            "Remove anything that tests a value's type, catches an error or relies on NaN. Write np.where for a "
            "branch, and np.logical_not in place of ~ on a single value",
        )


def _as_floats(value: Any) -> NDArray[np.float64]:
    """A value's cells, with NaN for any that is complex, as Python makes the root of a negative number."""
    cells = np.array(value, dtype=complex)
    return np.where(cells.imag == 0, cells.real, np.nan)


def _short(value: Any) -> str:
    if np.ndim(value):
        return f"[{value.flat[0]:.6g}, ...]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)

"""The lines of a formula, ready to be evaluated and differentiated on large arrays."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _linkgasp_common.evaluation import arrays_of, finished, kinds_of_arrays, leading_shape, run, why_undefined
from _linkgasp_common.language import Kind, LanguageError, Lines, Plan, kinds_of

from .._errors import EmulationError
from .._numerics import Array
from ._branch_labels import BranchLabels
from ._denominators import run_with_denominators
from ._derivatives import run_with_slopes
from ._emitting import plain_steps

Dims = Mapping[str, Sequence[str]]
Choices = Mapping[str, Sequence[object]]
Outputs = str | Iterable[str] | None

# A program keeps this many plans. It needs one for each set of outputs that is asked for.
_MOST_PLANS = 64


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except LanguageError as error:
        raise EmulationError(str(error)) from None


class Program:
    """A formula's lines, with the `outputs` that it offers and the values of its `constants`.

    A scalar has the shape (...) of the points, and a field has (..., *its dimensions). `dims` names the dimensions of
    the inputs that are fields, and of any outputs whose dimensions are declared. A call may give others in its place.
    A NaN in a field that is given is a masked cell, which reductions skip. An undefined result is NaN, with no warning.

    `classes` has the choices of any inputs whose values are given as positions among those.
    """

    def __init__(
        self,
        lines: Mapping[str, str],
        outputs: Iterable[str] | None = None,
        constants: Mapping[str, object] | None = None,
        dims: Dims | None = None,
        classes: Choices | None = None,
    ) -> None:
        with _refusing():
            self._lines = Lines(lines)
        self.outputs = self._lines.outputs if outputs is None else tuple(outputs)
        self.constants = dict(constants or {})
        self.dims = {name: tuple(own) for name, own in (dims or {}).items()}
        self.classes = {name: tuple(choices) for name, choices in (classes or {}).items()}
        self._needs: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._plans: dict[object, Plan] = {}
        self.inputs = self.needs()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # A tree may be too deep to pickle.
        return Program, (self.lines, self.outputs, self.constants, self.dims, self.classes)

    def with_classes(self, classes: Choices) -> "Program":
        """Return it as it reads these inputs, and no others, by their positions among their choices."""
        if not (classes or self.classes):
            return self
        return Program(self.lines, self.outputs, self.constants, self.dims, classes)

    @property
    def lines(self) -> dict[str, str]:
        """The text of each line."""
        return dict(self._lines.texts)

    def needs(self, outputs: Outputs = None) -> tuple[str, ...]:
        """The inputs that these outputs depend on, in order of first use."""
        names = self._names(outputs)
        if names not in self._needs:
            with _refusing():
                self._needs[names] = tuple(name for name in self._lines.free_names(names) if name not in self.constants)
        return self._needs[names]

    def output_dims(self, dims: Dims | None = None, choices: Choices | None = None) -> dict[str, tuple[str, ...]]:
        """Check the lines against the inputs' dimensions and choices, and give the dimensions of each output."""
        return {name: kind.dims for name, kind in _kinds_of_results(self._declared_plan({}, dims, choices)).items()}

    def output_shapes(
        self, shapes: Mapping[str, Sequence[int]], dims: Dims | None = None, choices: Choices | None = None
    ) -> dict[str, tuple[Any, ...]]:
        """The shape of each output at one point, given those of the inputs that are fields."""
        plan = self._declared_plan(shapes, dims, choices)
        return {name: kind.shape for name, kind in _kinds_of_results(plan).items()}

    def plain_steps(
        self,
        shapes: Mapping[str, Sequence[int]],
        dims: Dims | None = None,
        choices: Choices | None = None,
        outputs: Outputs = None,
    ) -> dict[str, Any]:
        """The steps as plain values, for the explorer's formulas.js."""
        return plain_steps(self._declared_plan(shapes, dims, choices, outputs))

    def evaluate(
        self, values: Mapping[str, ArrayLike], outputs: Outputs = None, *, dims: Dims | None = None
    ) -> dict[str, Array]:
        """The outputs at all the points of the inputs that they need. An array may be a view that cannot be written."""
        plan, arrays, points = self._prepared(values, outputs, dims)
        kinds = _kinds_of_results(plan)
        return {name: finished(value.cells, kinds[name], points) for name, value in run(plan, arrays).items()}

    def denominators(
        self,
        values: Mapping[str, ArrayLike],
        outputs: Outputs = None,
        *,
        dims: Dims | None = None,
        labels: BranchLabels | None = None,
    ) -> tuple[dict[str, Array], dict[tuple[str, int], Array]]:
        """The outputs, and the size of each denominator on the way to them, by its line and its step.

        The outputs' labels are added to any `labels`.
        """
        plan, arrays, points = self._prepared(values, outputs, dims)
        kinds = _kinds_of_results(plan)
        results, sizes = run_with_denominators(plan, arrays, labels)
        return (
            {name: finished(cells, kinds[name], points) for name, cells in results.items()},
            {(self._lines.shown(plan.lines[position]), position): size for position, size in sizes.items()},
        )

    def derivatives(
        self,
        values: Mapping[str, ArrayLike],
        directions: Mapping[str, ArrayLike],
        outputs: Outputs = None,
        *,
        dims: Dims | None = None,
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The outputs, and their exact derivatives as the inputs move along these `directions`.

        A direction broadcasts against its input, and further dimensions in front give several directions at once. An
        input that has none stays still. A derivative is NaN wherever its output is.
        """
        plan, arrays, points = self._prepared(values, outputs, dims)
        moving = {name: np.asarray(direction, dtype=float) for name, direction in directions.items()}
        named = self.dims if dims is None else dims
        leading = [own.shape[: max(own.ndim - len(named.get(name, ())), 0)] for name, own in moving.items()]
        moved_points = np.broadcast_shapes(points, *leading)
        kinds = _kinds_of_results(plan)
        results = {}
        slopes = {}
        for name, (cells, slope) in run_with_slopes(plan, arrays, moving).items():
            results[name] = finished(cells, kinds[name], points)
            defined = np.where(np.isnan(results[name]), np.nan, 0.0 if slope is None else slope)
            slopes[name] = np.broadcast_to(defined, (*moved_points, *results[name].shape[len(points) :]))
        return results, slopes

    def undefined(
        self, values: Mapping[str, ArrayLike], outputs: Outputs = None, *, dims: Dims | None = None
    ) -> str | None:
        """A sentence that names the line, the operation and the values at the first undefined point, if any."""
        plan, arrays, _ = self._prepared(values, outputs, dims)
        return why_undefined(self._lines, plan, arrays)

    def _names(self, outputs: Outputs) -> tuple[str, ...]:
        if outputs is None:
            return self.outputs
        return (outputs,) if isinstance(outputs, str) else tuple(outputs)

    def _declared_plan(
        self, shapes: Mapping[str, Sequence[int]], dims: Dims | None, choices: Choices | None, outputs: Outputs = None
    ) -> Plan:
        """The plan of some outputs, from what is known of the inputs before they have values."""
        dims = self.dims if dims is None else dims
        with _refusing():
            return self._plan(self._names(outputs), kinds_of(self.needs(outputs), dims, shapes, choices or {}), dims)

    def _prepared(
        self, values: Mapping[str, ArrayLike], outputs: Outputs, dims: Dims | None
    ) -> tuple[Plan, dict[str, Array], tuple[int, ...]]:
        """The plan for these values, the arrays that it reads, and the shape of their points."""
        names = self._names(outputs)
        dims = self.dims if dims is None else dims
        with _refusing():
            arrays = arrays_of(values, self.needs(names))
            kinds = kinds_of_arrays(arrays, dims)
            return self._plan(names, kinds, dims), arrays, leading_shape(arrays, kinds)

    def _plan(self, outputs: tuple[str, ...], kinds: dict[str, Kind], dims: Dims) -> Plan:
        if self.classes:
            classes = kinds_of([name for name in self.classes if name in kinds], {}, {}, self.classes)
            kinds = kinds | {name: kind._replace(by_position=True) for name, kind in classes.items()}
        declared = {name: tuple(dims[name]) for name in self.outputs if name in dims}
        key = (outputs, tuple(kinds.values()), tuple(declared.items()))
        plan = self._plans.get(key)
        if plan is None:
            if len(self._plans) >= _MOST_PLANS:
                self._plans.clear()
            plan = self._plans[key] = self._lines.plan(outputs, kinds, self.constants, declared)
        return plan


def _kinds_of_results(plan: Plan) -> dict[str, Kind]:
    return {name: plan.steps[position].kind for name, position in plan.results.items()}

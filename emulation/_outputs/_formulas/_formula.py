"""One model's formula, with what the graph knows of the variables that it reads and makes.

A formula sees natural values. Scalars have any leading shape, and a field has its own dimensions after that. An output
is NaN where it is *undefined*: where an operation has no result, or where the output's scale cannot take the value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import as_mapping, as_texts
from ..._errors import EmulationError
from ..._expressions import Program
from ..._numerics import Array
from ..._variables import LINEAR, Encoding
from .._protocols import FieldModel

# A larger result counts as an overflow, since the variances that are made from its square would be.
_LARGEST = 1e100

Values = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class NodeFormula:
    """The formula of one node."""

    model: str  # the node's name
    program: Program
    inputs: tuple[str, ...]
    encodings: Mapping[str, Encoding]  # of every input and output
    fields: Mapping[str, FieldModel] = field(default_factory=dict)  # the emulators of those that it reads, once linked

    @classmethod
    def checked(
        cls, model: str, lines: object, inputs: object, outputs: object, constants: object, encodings: object
    ) -> "NodeFormula":
        """Check the arguments of `Node.exact`."""
        given = as_mapping("encodings", encodings, '{"y": Encoding("log")}')
        for name, encoding in given.items():
            if not isinstance(encoding, Encoding):
                raise EmulationError(f'The encoding of "{name}" must be like Encoding("log"), not {encoding!r}.')
        try:
            program = Program(
                as_mapping("lines", getattr(lines, "lines", lines), '{"y": "2 * x"}'),
                None if outputs is None else as_texts("outputs", outputs),
                as_mapping("constants", constants, '{"g": 9.81}'),
                {name: tuple(encoding.dims) for name, encoding in given.items() if encoding.dims},
            )
        except EmulationError as error:
            raise EmulationError(f'Formula "{model}": {error}') from None
        if not program.outputs:
            raise EmulationError(f'Formula "{model}" has no output. Name one of its lines in outputs.')
        needed = program.needs()
        read = tuple(needed if inputs is None else dict.fromkeys(as_texts("inputs", inputs)))
        missing = [name for name in needed if name not in read]
        if missing:
            raise EmulationError(
                f'Formula "{model}" reads "{missing[0]}", which is not in inputs. Add it there, or to constants.'
            )
        formula = cls(model, program, read, {name: given.get(name, LINEAR) for name in (*read, *program.outputs)})
        for output in program.outputs:
            formula._require_number(output, formula.encodings[output].dims)
        return formula

    @property
    def outputs(self) -> tuple[str, ...]:
        """The lines that other models and users can read."""
        return tuple(self.program.outputs)

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each field that it reads."""
        return {name: tuple(self.encodings[name].dims) for name in self.inputs if self.encodings[name].dims}

    def linked(self, encodings: Mapping[str, Encoding], fields: Mapping[str, FieldModel]) -> "NodeFormula":
        """Return it as it reads variables with these encodings, and these emulated fields."""
        return replace(self, encodings={**self.encodings, **encodings}, fields=fields)

    def check_shapes(self) -> None:
        """Refuse a linked formula that misuses a field or a choice, or that makes a field."""
        shapes = {name: model.grid.shape for name, model in self.fields.items()}
        choices = {name: self.encodings[name].choices for name in self.inputs if self.encodings[name].choices}
        try:
            of_outputs = self.program.output_shapes(shapes, self.dims, choices)
        except EmulationError as error:
            raise EmulationError(f'Formula "{self.model}": {error}') from None
        for output, shape in of_outputs.items():
            self._require_number(output, shape)

    def _require_number(self, output: str, shape: Sequence[object]) -> None:
        if shape:
            raise EmulationError(
                f'"{output}" of formula "{self.model}" is a field, and the outputs of a formula must be numbers. '
                "Reduce it, as with max or mean, or begin its name with an underscore to keep it inside the formula."
            )
        if self.encodings[output].choices:
            raise EmulationError(f'"{output}" of formula "{self.model}" is a number, so it cannot have choices.')

    def evaluate(self, values: Values, outputs: Sequence[str] | None = None) -> dict[str, Array]:
        """Return outputs at these natural values. A field may also be given as its unmasked cells (n, cells)."""
        read = {name: np.asarray(values[name]) for name in self.program.needs(outputs)}
        for name, model in self.fields.items():
            if name in read and read[name].shape[1:] == (model.grid.size,):
                read[name] = self.on_grid(name, read[name])
        results = self._defined(self.program.evaluate(read, outputs, dims=self.dims))
        count = next((len(values[name]) for name in self.inputs if name in values), 1)
        return {name: np.broadcast_to(result, count).copy() for name, result in results.items()}

    def with_denominators(
        self, values: Values, outputs: Sequence[str]
    ) -> tuple[dict[str, Array], dict[tuple[str, int], Array]]:
        """Return these outputs, and how far from zero each denominator on the way to them is."""
        results, denominators = self.program.denominators(self._read(values, outputs), outputs, dims=self.dims)
        return self._defined(results), denominators

    def derivatives(
        self, values: Values, directions: Values, outputs: Sequence[str]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return these outputs, and their derivatives along directions that have a further first axis."""
        read = self._read(values, outputs)
        moved = {name: directions[name] for name in read if name in directions}
        results, slopes = self.program.derivatives(read, moved, outputs, dims=self.dims)
        return self._defined(results), slopes

    def why_undefined(self, values: Values, output: str) -> str:
        """Say why an output is undefined at one point."""
        read = self._read(values, [output])
        reason = self.program.undefined(read, [output], dims=self.dims)
        if reason:
            return reason
        result = self.program.evaluate(read, [output], dims=self.dims)[output]
        objection = Encoding(self.encodings[output].scale).objection(np.ravel(result))
        return f'"{output}" {objection or "overflows"}.'

    def on_grid(self, name: str, cells: Array) -> Array:
        """Give a field's unmasked cells (..., cells) its own dimensions, with NaN in the masked ones."""
        grid = self.fields[name].grid
        if grid.size < grid.valid.size:
            every_cell = np.full((*cells.shape[:-1], grid.valid.size), np.nan)
            every_cell[..., grid.valid.ravel()] = cells
            cells = every_cell
        return cells.reshape(*cells.shape[:-1], *grid.shape)

    def _read(self, values: Values, outputs: Sequence[str]) -> Values:
        return {name: values[name] for name in self.program.needs(outputs)}

    def _defined(self, results: Mapping[str, Array]) -> dict[str, Array]:
        """Put NaN in place of each result that overflows, or that its scale cannot take."""
        defined = {}
        for name, result in results.items():
            result = np.asarray(result, dtype=float)
            admitted = self.encodings[name].output_law.admits(result) & (np.abs(result) < _LARGEST)
            defined[name] = np.where(admitted, result, np.nan)
        return defined

    def description(self) -> dict[str, Any]:
        """Return the arguments of `Node.exact` that a saved emulator holds beside the node's inputs and encodings."""
        return {"lines": dict(self.program.lines), "outputs": self.outputs, "constants": dict(self.program.constants)}

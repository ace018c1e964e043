"""One model's formula, with what the graph knows of the variables that it reads and makes.

A formula sees natural values. Scalars have any leading shape, and a field has its own dimensions after that. An output
is NaN where it is *undefined*: where an operation has no result, or where the output's scale cannot take the value.

The scores by which GPs read its fields, such as "T[0]", can be asked for like its outputs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from _linkgasp_common.turns import in_usual_range, wrapped

from ..._arguments import as_mapping, as_texts
from ..._errors import EmulationError
from ..._expressions import BranchLabels, Program, fields_made
from ..._labels import GridAxis
from ..._numerics import Array
from ..._variables import LINEAR, Encoding
from .._fields import Components, Grid
from .._protocols import FieldModel
from ._scores import Score, scores_on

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
    grids: Mapping[str, Grid] = field(default_factory=dict)  # of every field that it reads or makes, once linked
    coords: Mapping[str, GridAxis] = field(default_factory=dict)  # as given, for dimensions of the fields that it makes
    bases: Mapping[str, Components] = field(default_factory=dict)  # of its fields that GPs read, once linked
    readout_of: str | None = None  # if it is the readout of a latent output, the model whose output that is
    classes: tuple[Any, ...] = ()  # if it is the readout of a class, the choices among which it gives a position
    smooth_program: Program | None = None  # if it is a readout whose noise makes it a staircase, a smooth stand-in
    turn_start: float | None = None  # if it is the readout of an angle, the least value that it gives
    waves_of: str | None = None  # if it makes the cosine and the sine by which GPs read an angle, that angle

    @classmethod
    def checked(
        cls,
        model: str,
        lines: object,
        inputs: object,
        outputs: object,
        constants: object,
        encodings: object,
        coords: object,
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
        own = {name: given.get(name, LINEAR) for name in (*read, *program.outputs)}
        for output in program.outputs:
            if own[output].choices:
                raise EmulationError(f'"{output}" of formula "{model}" is a number, so it cannot have choices.')
            if own[output].period and own[output].dims:
                raise EmulationError(f'"{output}" of formula "{model}" is a field, so it cannot have a period.')
        axes = {}
        for dim, labels in as_mapping("coords", coords, '{"time": [0, 1, 2]}').items():
            if not isinstance(labels, GridAxis) and np.ndim(labels) != 1:
                raise EmulationError(f'The coords of "{dim}" must be a list of labels, not {labels!r}.')
            axes[dim] = GridAxis.of(labels)
        return cls(model, program, read, own, coords=axes)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The lines that other models and users can read."""
        return tuple(self.program.outputs)

    @property
    def smoothed(self) -> "NodeFormula":
        """Its smooth stand-in, which has the same mean and variance over the noise, or else itself."""
        return replace(self, program=self.smooth_program, smooth_program=None) if self.smooth_program else self

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each field that it reads, and of each that it is known to make."""
        return {name: tuple(encoding.dims) for name, encoding in self.encodings.items() if encoding.dims}

    @cached_property
    def scores(self) -> dict[str, Score]:
        """The scores that GPs read of its fields, by name."""
        return scores_on(self.bases)

    def scores_of(self, outputs: Sequence[str]) -> list[str]:
        """Name the scores of any fields among these outputs."""
        return [name for name, score in self.scores.items() if score.field in outputs]

    def lines_of(self, outputs: Sequence[str]) -> list[str]:
        """Return these outputs, with each score replaced by its field."""
        return list(dict.fromkeys(self.scores[name].field if name in self.scores else name for name in outputs))

    def needs(self, outputs: Sequence[str]) -> Sequence[str]:
        """Return the inputs that these outputs are made from."""
        return self.program.needs(self.lines_of(outputs))

    def read_through(self, bases: Mapping[str, Components]) -> "NodeFormula":
        """Return it with the scores of its fields on these components."""
        return replace(self, bases=bases, encodings={**self.encodings, **dict.fromkeys(scores_on(bases), LINEAR)})

    def linked(
        self, encodings: Mapping[str, Encoding], fields: Mapping[str, FieldModel], grids: Mapping[str, Grid]
    ) -> "NodeFormula":
        """Return it as it reads variables with these encodings, these emulated fields, and fields on these grids."""
        return replace(self, encodings={**self.encodings, **encodings}, fields=fields, grids=grids, bases={})

    def reading_classes(self, classes: Mapping[str, Sequence[Any]]) -> "NodeFormula":
        """Return it as the graph gives it these classes: each by its position among its choices."""
        return replace(self, program=self.program.with_classes(classes))

    def with_grids_of_outputs(self, others: Sequence[Grid]) -> "NodeFormula":
        """Check a linked formula's use of fields and choices, and find the grid of each field that it makes.

        A dimension takes its coordinates from a field that it reads, from `coords`, or from the `others` in the graph.
        """
        shapes = {name: grid.shape for name, grid in self.grids.items()}
        choices = {name: self.encodings[name].choices for name in self.inputs if self.encodings[name].choices}
        try:
            of_outputs = self.program.output_shapes(shapes, self.dims, choices)
        except EmulationError as error:
            raise EmulationError(f'Formula "{self.model}": {error}') from None
        if not any(of_outputs.values()):
            return self
        point: dict[str, Any] = {name: choices[name][0] if name in choices else 0.0 for name in self.inputs}
        point |= {name: np.where(grid.valid, 0.0, np.nan) for name, grid in self.grids.items()}
        axes = [*(grid.axes for grid in self.grids.values()), self.coords, *(grid.axes for grid in others)]
        grids = dict(self.grids)
        encodings = dict(self.encodings)
        for name, (dims, valid) in fields_made(self.program, point, self.dims).items():
            if not valid.any():
                raise EmulationError(f'Every cell of "{name}" of formula "{self.model}" is masked. Take other cells.')
            if encodings[name].period:
                raise EmulationError(f'"{name}" of formula "{self.model}" is a field, so it cannot have a period.')
            coords = {}
            for dim, size in zip(dims, valid.shape, strict=True):
                if dim in self.coords and len(self.coords[dim]) != size:
                    raise EmulationError(
                        f'Formula "{self.model}" gives "{name}" {size} values along "{dim}", which has '
                        f"{len(self.coords[dim])} coords. Correct the coords."
                    )
                suitable = [each[dim] for each in axes if dim in each and len(each[dim]) == size]
                if suitable:
                    coords[dim] = suitable[0]
            grids[name] = Grid(dims, valid, coords)
            encodings[name] = replace(encodings[name], dims=dims)
        return replace(self, grids=grids, encodings=encodings)

    def evaluate(
        self, values: Values, outputs: Sequence[str] | None = None, *, by_position: bool = False
    ) -> dict[str, Array]:
        """Return outputs at these natural values. A field is its unmasked cells (n, cells), or is given whole.

        A class is its own value, unless it is given `by_position`, as it is to every other method.
        """
        outputs = self.outputs if outputs is None else outputs
        read = {name: np.asarray(values[name]) for name in self.needs(outputs)}
        if not by_position:
            for name in read.keys() & self.program.classes.keys():
                positions = Encoding(choices=self.program.classes[name])._codes(read[name])
                read[name] = np.where(positions >= 0, positions, np.nan)
        for name, grid in self.grids.items():
            if name in read and read[name].shape[1:] == (grid.size,):
                read[name] = self.on_grid(name, read[name])
        lines = self._defined(self.program.evaluate(read, self.lines_of(outputs), dims=self.dims), read)
        results = self._with_scores(lines, outputs)
        count = next((len(values[name]) for name in self.inputs if name in values), 1)
        for name in results.keys() & self.grids.keys():
            results[name] = self.off_grid(name, results[name])
        shapes = {name: (count, self.grids[name].size) if name in self.grids else (count,) for name in results}
        return {name: np.broadcast_to(result, shapes[name]).copy() for name, result in results.items()}

    def with_denominators(
        self, values: Values, outputs: Sequence[str], labels: BranchLabels | None = None
    ) -> tuple[dict[str, Array], dict[tuple[str, int], Array]]:
        """Return these outputs, and how far from zero each denominator on the way to them is. Add to any `labels`."""
        read = self._read(values, outputs)
        results, denominators = self.program.denominators(read, self.lines_of(outputs), dims=self.dims, labels=labels)
        for name in outputs if labels else ():
            (line,) = self.lines_of([name])
            if labels and line in labels.of:  # the seam of an angle is no jump
                labels.of[name] = labels.joined(self.needs([name])) if self.encodings[name].period else labels.of[line]
        return self._with_scores(self._defined(results, values), outputs), denominators

    def derivatives(
        self, values: Values, directions: Values, outputs: Sequence[str]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return these outputs, and their derivatives along directions that have a further first axis."""
        read = self._read(values, outputs)
        moved = {name: directions[name] for name in read if name in directions}
        results, slopes = self.program.derivatives(read, moved, self.lines_of(outputs), dims=self.dims)
        results = self._defined(results, read)
        latent = {}
        for name in self._projected(outputs):
            latent[name] = self.off_grid(name, slopes[name] * self.encodings[name].output_law.slope(results[name]))
        slopes |= {name: score.change(latent[score.field]) for name, score in self.scores.items() if name in outputs}
        return self._with_scores(results, outputs), slopes

    def why_undefined(self, values: Values, output: str) -> str:
        """Say why an output is undefined at one point."""
        (output,) = self.lines_of([output])
        read = self._read(values, [output])
        reason = self.program.undefined(read, [output], dims=self.dims)
        if reason:
            return reason
        result = self.program.evaluate(read, [output], dims=self.dims)[output]
        objection = Encoding(self.encodings[output].scale).objection(result[~np.isnan(result)])
        return f'"{output}" {objection or "overflows"}.'

    def on_grid(self, name: str, cells: Array) -> Array:
        """Give a field's unmasked cells (..., cells) its own dimensions, with NaN in the masked ones."""
        grid = self.grids[name]
        if grid.size < grid.valid.size:
            every_cell = np.full((*cells.shape[:-1], grid.valid.size), np.nan)
            every_cell[..., grid.valid.ravel()] = cells
            cells = every_cell
        return cells.reshape(*cells.shape[:-1], *grid.shape)

    def off_grid(self, name: str, whole: NDArray[Any]) -> NDArray[Any]:
        """Return the unmasked cells (..., cells) of a field that has its own dimensions."""
        grid = self.grids[name]
        cells = whole.reshape(*whole.shape[: whole.ndim - len(grid.dims)], grid.valid.size)
        return cells if grid.size == grid.valid.size else cells[..., grid.valid.ravel()]

    def _read(self, values: Values, outputs: Sequence[str]) -> Values:
        return {name: values[name] for name in self.needs(outputs)}

    def _projected(self, outputs: Sequence[str]) -> list[str]:
        """Return the fields that have a score among these outputs."""
        return self.lines_of([name for name in outputs if name in self.scores])

    def _with_scores(self, lines: Mapping[str, Array], outputs: Sequence[str]) -> dict[str, Array]:
        """Return these outputs, given the natural values of their lines."""
        latent = {}
        for name in self._projected(outputs):
            latent[name] = self.encodings[name].output_law.encode(self.off_grid(name, lines[name]))
        scores = {name: score.of(latent[score.field]) for name, score in self.scores.items() if name in outputs}
        return {name: scores[name] if name in scores else lines[name] for name in outputs}

    def _defined(self, results: Mapping[str, Array], read: Values) -> dict[str, Array]:
        """Put NaN in place of each result that overflows, that its scale cannot take, or that reads an undefined field.

        A field is undefined as a whole if any cell is. Otherwise a reduction would skip that cell as masked.
        """
        defined = {}
        for name, result in results.items():
            result = np.asarray(result, dtype=float)
            admitted = self.encodings[name].output_law.admits(result) & (np.abs(result) < _LARGEST)
            if name in self.grids:
                admitted = np.asarray(self.off_grid(name, admitted).all(axis=-1))
            for each in self.program.needs([name]):
                if each in self.grids and each not in self.fields:
                    admitted = admitted & ~np.isnan(self.off_grid(each, read[each])).any(axis=-1)
            rank = len(self.grids[name].dims) if name in self.grids else 0
            defined[name] = np.where(np.reshape(admitted, np.shape(admitted) + (1,) * rank), result, np.nan)
            defined[name] = self.in_turn(name, defined[name])
        return defined

    def in_turn(self, output: str, values: Array) -> Array:
        """Wrap values of an output into the range in which it gives them, if it is an angle."""
        period = self.encodings[output].period
        if not period:
            return values
        if self.turn_start is None:
            return np.asarray(in_usual_range(values, period))
        return np.asarray(wrapped(values, self.turn_start, self.turn_start + period))

    def description(self) -> dict[str, Any]:
        """Return the arguments of `Node.exact` that a saved emulator holds beside the node's inputs and encodings."""
        lines = dict(self.program.lines)
        described = {"lines": lines, "outputs": self.outputs, "constants": dict(self.program.constants)}
        coords = {dim: _as_plain(axis) for dim, axis in self.coords.items()}
        return described | {"coords": coords} if coords else described


def _as_plain(axis: GridAxis) -> dict[str, Any]:
    """Return an axis as values that JSON can hold. Dates and durations become counts of their type's unit."""
    values, notes = axis.as_stored()
    plain = values.astype(np.int64) if values.dtype.kind in "mM" else values
    return {"values": plain.tolist(), "type": values.dtype.str, **notes}

"""Some variables as functions of standard normals, through every formula between them and the emulated variables.

A formula's output is not normal, so a formula that reads one is evaluated through it. The chain ends at the system's
inputs, which are exact, and at emulated variables, which are jointly normal. A loop's variables are among those.

Shapes: there are n points, and N values z of the D normals. z is (N, D), or (n, N, D) to differ between the points.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._expressions import BranchLabels, Label
from ..._numerics import Array, Indices, chunks
from ..._outputs import Grid, NodeFormula
from .._mixture import Mixture
from .._propagated import EVERY_CELL, Propagated
from ._joint_normal import JointNormal, Rows

# Working arrays are this many times the usual size, since each chunk costs a pass through the formulas in Python.
_LARGER_CHUNKS = 4


class Step(NamedTuple):
    """One formula, and those of its outputs that the chain needs."""

    formula: NodeFormula
    outputs: list[str]


class Reader(NamedTuple):
    """A GP's output that is a mixture at some points, as `_readers.py` describes."""

    mixture: Mixture
    steps: list[Step]  # behind the GP's inputs
    slots: Indices  # (n,) each point's place among those in doubt, or -1


class Denominator(NamedTuple):
    """Something that a formula divides by."""

    model: str
    line: str
    step: int  # which tells apart those of one line


class Evaluated(NamedTuple):
    """A chain at some points. Every array is (n, N), but for the cells."""

    values: dict[str, Array]  # natural, and NaN where undefined; for a field, the RMS of its cells
    margins: dict[Denominator, Array]  # how far each denominator that varies is from zero, in its nearest cell
    cells: dict[str, Array]  # (n, N, cells) of each end that is a field
    labels: dict[str, Label]  # the branch of each end that has any


@dataclass(frozen=True, slots=True, eq=False)
class FormulaChain:
    """The formulas on the way to some variables, which are its `ends`."""

    ends: Sequence[str]
    steps: Sequence[Step]  # in the order of evaluation
    joint: JointNormal
    columns: Mapping[str, NDArray[Any]]  # the system's inputs that it reads
    count: int  # of points
    readers: Mapping[str, Reader] = field(default_factory=dict)  # those of the `joint` variables that it looks behind

    @classmethod
    def to(
        cls,
        ends: Sequence[str],
        known: Mapping[str, Propagated],
        columns: Mapping[str, NDArray[Any]],
        last: NodeFormula | None = None,
    ) -> "FormulaChain":
        """Follow these variables back. They are among those `known`, or are outputs of the formula that is `last`."""
        steps, emulated, inputs = route(ends, known, last)
        count = len(next(iter(columns.values())))
        joint = JointNormal.of(emulated, known, count)
        return cls(ends, steps, joint, {name: np.asarray(columns[name]) for name in inputs}, count)

    def at(self, rows: Indices) -> "FormulaChain":
        """Return it at some of its points. The factors of its joint normal stay at them all."""
        joint = replace(self.joint.at(rows), root=self.joint.root[rows], remainder_root=self.joint.remainder_root[rows])
        columns = {name: column[rows] for name, column in self.columns.items()}
        readers = {name: reader._replace(slots=reader.slots[rows]) for name, reader in self.readers.items()}
        return replace(self, joint=joint, columns=columns, count=len(rows), readers=readers)

    @property
    def _all_steps(self) -> list[Step]:
        return [*(step for reader in self.readers.values() for step in reader.steps), *self.steps]

    @property
    def grids(self) -> dict[str, Grid]:
        """The grid of each field that its formulas make."""
        made = [(formula, name) for formula, names in self._all_steps for name in formula.lines_of(names)]
        return {name: formula.grids[name] for formula, name in made if name in formula.grids}

    @property
    def _width(self) -> int:
        """The number of values that it holds at one point of the cloud."""
        return self.joint.width + sum(grid.valid.size for grid in self.grids.values())

    def chunks(self, copies: int = 1) -> Iterator[slice]:
        """Cut the points into chunks whose clouds, in this many copies, are of a handy size."""
        values_each = len(self.joint.cloud.weights) * (self._width + len(self.ends)) * copies
        return chunks(self.count, values_each // _LARGER_CHUNKS, least=1)

    def evaluate(self, rows: Rows, z: Array, cells: slice | Indices = EVERY_CELL) -> Evaluated:
        """Evaluate the ends at these points, and at these values of the normals. Of a field, keep these cells."""
        blocks = [self._evaluate_block(rows, block, cells) for block in self._blocks(rows, z)]
        if len(blocks) == 1:
            return blocks[0]
        parts = zip(*blocks, strict=True)
        return Evaluated(*({key: np.hstack([each[key] for each in part]) for key in part[0]} for part in parts))

    def _evaluate_block(self, rows: Rows, z: Array, cells: slice | Indices) -> Evaluated:
        labels = BranchLabels(self.joint.variables)
        values = self._read(rows, z, labels)
        shape = self._size(rows), z.shape[-2]
        varying = set(self.joint.variables)
        margins: dict[Denominator, Array] = {}
        for formula, outputs in self.steps:
            results, sizes = formula.with_denominators(values, outputs, labels)
            values |= results
            if varying.isdisjoint(formula.needs(outputs)):
                continue
            varying.update(outputs)
            margins |= {Denominator(formula.model, *key): each for key, each in sizes.items() if each.shape == shape}
        ends = self._ends(values, shape)
        fields = {name: each for name, each in ends.items() if each.ndim > len(shape)}
        sizes_of_fields = {name: np.sqrt(np.square(each).mean(axis=-1)) for name, each in fields.items()}
        kept = {name: each[..., cells] for name, each in fields.items()}
        of_ends = {name: np.broadcast_to(label, shape) for name in ends if (label := labels.of.get(name)) is not None}
        return Evaluated(ends | sizes_of_fields, margins, kept, of_ends)

    def _ends(self, values: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
        """Pick out the ends, each with this shape. A field has its unmasked cells along a further axis."""
        makers = {name: formula for formula, names in self.steps for name in names if name in formula.grids}
        ends = {}
        for name in self.ends:
            if name in makers:
                cells = makers[name].off_grid(name, values[name])
                ends[name] = np.broadcast_to(cells, (*shape, cells.shape[-1]))
            else:
                ends[name] = np.broadcast_to(values[name], shape)
        return ends

    def at_values(self, rows: Rows, latent: Mapping[str, Array]) -> dict[str, Array]:
        """Evaluate the ends at given values (n, N) or (n, N, cells) of the emulated variables, on their scales."""
        values = {name: column[rows, None] for name, column in self.columns.items()}
        for name, variable in self.joint.variables.items():
            values[name] = self._on_grid(name, variable.encoding.decode(latent[name]))
        self._mix(rows, values, latent, BranchLabels(self.joint.variables))
        for formula, outputs in self.steps:
            values |= formula.with_denominators(values, outputs)[0]
        return {name: values[name] for name in self.ends}

    def derivatives(
        self, rows: Rows, z: Array, tangents: Sequence[JointNormal], of_inputs: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Return each end's derivatives (k, n, N), or (k, n, N, cells), along k directions.

        Along each, the loadings have one of the `tangents`, and an input has one of its slopes (k,).
        """
        blocks = []
        for block in self._blocks(rows, z, copies=len(tangents)):
            values = self._read(rows, block)
            directions = {name: slopes[:, None, None] for name, slopes in of_inputs.items()}
            for name, variable in self.joint.variables.items():
                latent = np.stack([each.variables[name].latent(rows, block, centred=True) for each in tangents])
                directions[name] = self._on_grid(name, latent) / variable.encoding.slope(values[name])
            for formula, outputs in self.steps:
                results, slopes = formula.derivatives(values, directions, outputs)
                values |= results
                directions |= slopes
            shape = len(tangents), self._size(rows), block.shape[-2]
            blocks.append(self._ends(directions, shape))
        return {name: np.concatenate([block[name] for block in blocks], axis=2) for name in self.ends}

    def why_undefined(self, end: str, row: int) -> str:
        """Say why an end is undefined at one point, in the likeliest case in which it is."""
        rows = slice(row, row + 1)
        cloud = self.joint.cloud
        undefined = np.isnan(self.evaluate(rows, cloud.points).values[end][0])
        values = self._read(rows, cloud.points[[np.argmax(cloud.weights * undefined)]])
        reasons: dict[str, str] = {}
        for formula, outputs in self.steps:
            values |= formula.with_denominators(values, outputs)[0]
            for output in outputs:
                if np.isnan(values[output]).all():
                    inherited = [reasons[name] for name in formula.needs([output]) if name in reasons]
                    reasons[output] = inherited[0] if inherited else formula.why_undefined(values, output)
        return reasons.get(end, "")

    def _blocks(self, rows: Rows, z: Array, copies: int = 1) -> list[Array]:
        """Cut up the normals, where a field is so large that even one point's cloud of it is too much."""
        values_each = self._size(rows) * self._width * copies // (2 * _LARGER_CHUNKS)
        return [z[..., at, :] for at in chunks(z.shape[-2], values_each, least=1)]

    def _size(self, rows: Rows) -> int:
        return len(range(self.count)[rows]) if isinstance(rows, slice) else len(rows)

    def _read(self, rows: Rows, z: Array, labels: BranchLabels | None = None) -> dict[str, NDArray[Any]]:
        """Return the natural values of the inputs (n, 1), and of the emulated variables (n, N, ...)."""
        values = {name: column[rows, None] for name, column in self.columns.items()}
        values |= {name: self._on_grid(name, each) for name, each in self.joint.natural(rows, z).items()}
        errors = {name: self.joint.variables[name].latent(rows, z) for name in self.readers}
        self._mix(rows, values, errors, labels or BranchLabels(self.joint.variables))
        return values

    def _mix(self, rows: Rows, values: dict[str, Array], errors: Mapping[str, Array], labels: BranchLabels) -> None:
        """Put each reader's mixture among the `values` where it is in doubt, given its own `errors` (n, N) there."""
        for name, (mixture, steps, slots) in self.readers.items():
            for formula, outputs in steps:
                if not values.keys() >= set(outputs):
                    values |= formula.with_denominators(values, outputs, labels)[0]
            label = labels.joined(mixture.branches.reads)
            assert label is not None
            labels.of[name] = label
            in_doubt = slots[rows] >= 0
            if in_doubt.any():
                latent = errors[name].copy()
                read = {each: np.broadcast_to(values[each], latent.shape)[in_doubt] for each in mixture.branches.reads}
                taken = np.broadcast_to(label, latent.shape)[in_doubt]
                latent[in_doubt] = mixture.at(slots[rows][in_doubt], taken, read, latent[in_doubt])
                values[name] = self.joint.variables[name].encoding.decode(latent)

    def _on_grid(self, name: str, values: Array) -> Array:
        formulas = [step.formula for step in self._all_steps if name in step.formula.fields]
        return formulas[0].on_grid(name, values) if formulas else values


class Route(NamedTuple):
    """What lies behind some variables."""

    steps: list[Step]
    emulated: list[str]
    inputs: list[str]


def route(ends: Sequence[str], known: Mapping[str, Propagated], last: NodeFormula | None = None) -> Route:
    """Find the formulas, emulated variables and inputs behind some variables, each in an order fixed by the graph."""
    formulas = {name: each.spread.formula for name, each in known.items() if each.spread and each.spread.formula}
    if last:
        formulas |= dict.fromkeys(ends, last)
    found = set()
    queue = list(ends)
    while queue:
        name = queue.pop()
        if name not in found:
            found.add(name)
            queue += formulas[name].needs([name]) if name in formulas else ()

    steps: dict[str, Step] = {}
    for name, formula in formulas.items():
        if name in found:
            steps.setdefault(formula.model, Step(formula, [])).outputs.append(name)
    read = [name for formula, outputs in steps.values() for name in formula.needs(outputs)]
    leaves = [name for name in dict.fromkeys([*read, *ends]) if name not in formulas]
    return Route(
        steps=list(steps.values()),
        emulated=[name for name in leaves if name in known],
        inputs=[name for name in leaves if name not in known],
    )

"""From the values that were chosen for a use to the run that its simulator is sent.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from emulation import LinkedGaSP, Node
from emulation._support import CELLS
from simulators._support import Use, as_declared

from ..._fitting import Array, Columns
from ..._record import Proposed, State
from ..._stored import Field, Inputs, Scalar, pack_field
from ._latent_fields import as_formula_reads, formula_making

# From a run's inputs to the values that the simulator really gets, after a placeholder such as {x:.2f}.
Rounding = Callable[[Mapping[str, Any]], dict[str, Any]]
Roundings = Mapping[str, Rounding]  # by simulator, for those that have one


@dataclass(frozen=True, slots=True)
class _RenamedRounding:
    """A simulator's rounding, for values under the names of another of its uses."""

    use: Use
    rounding: Rounding

    def __call__(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        use = self.use
        rounded = self.rounding({use.own_names[name]: inputs[name] for name in use.inputs if name in inputs})
        return dict(inputs) | {use.names[name]: value for name, value in rounded.items()}


def rounding_at(use: Use, roundings: Roundings) -> Rounding | None:
    """How the use's simulator rounds the use's inputs, if it does."""
    rounding = roundings.get(use.simulator)
    return _RenamedRounding(use, rounding) if rounding and use.name != use.simulator else rounding


def proposal_for(
    state: State,
    use: str,
    inputs: Inputs,
    origin: Literal["initial", "adaptive"],
    *,
    point: Inputs | None,
    row: int | None = None,
    expected: Mapping[str, tuple[float, float]] | None = None,
    scales: Mapping[str, str] | None = None,
) -> Proposed:
    """The run of a use's simulator at these inputs of the use. Every choice of a use becomes a run here.

    `point` has the system's inputs that the run was chosen for, and `row` is its row of the initial design.
    The variables are given by the use's names, and the run has the simulator's. The planner gives it its id and seed.
    """
    place = state.system.uses[use]

    def translated(values: Mapping[str, Any]) -> dict[str, Any]:
        return {place.own_names[name]: value for name, value in values.items()}

    return Proposed(
        len(state.runs),
        place.simulator,
        translated({name: _as_declared(state, name, value) for name, value in inputs.items()}),
        origin,
        row=row,
        use=None if use == place.simulator else use,
        point=point,
        expected=None if expected is None else translated(expected),
        scales=translated(scales) if scales else None,
    )


def _as_declared(state: State, name: str, value: Scalar) -> Scalar:
    """A value in the form that its declaration gives it, such as a count as an int, or exactly on a bound."""
    return value if isinstance(value, Field) else as_declared(state.system.declared.get(name), value)


def as_sent(names: Sequence[str], values: Columns, rounding: Rounding | None) -> Columns:
    """The columns of these inputs, with each row rounded as the simulator would get it."""
    if rounding is None:
        return {name: values[name] for name in names}
    rows = zip(*(values[name].tolist() for name in names), strict=True)
    rounded = [rounding(dict(zip(names, row, strict=True))) for row in rows]
    return {name: np.array([row[name] for row in rounded]) for name in names}


def inputs_at(emulator: LinkedGaSP | None, node: Node, values: Columns, rng: np.random.Generator) -> Inputs:
    """The node's inputs, from columns that have one row.

    A field is predicted whole by the emulator. With no emulator, its column must hold one that a real run gave.
    """
    inputs: Inputs = {}
    found: Columns = {}
    for name in node.inputs:
        if emulator is not None and node.encodings[name].dims:
            inputs[name] = _predicted_field(emulator, name, values, rng, found)
        else:
            inputs[name] = values[name].item()
    return inputs


def _predicted_field(
    emulator: LinkedGaSP, name: str, values: Columns, rng: np.random.Generator, found: Columns
) -> Field:
    """The whole field at one point. `found` has the cells of the fields that have been predicted for this run."""
    cells = _predicted_cells(emulator, name, values, rng, found)
    if not np.isfinite(cells).all():
        raise FloatingPointError(f'The prediction of "{name}" is not finite.')
    grid = emulator.producer(name).grids[name]
    return pack_field(grid.labelled(cells[0]), grid.dims)


def _predicted_cells(
    emulator: LinkedGaSP, name: str, values: Columns, rng: np.random.Generator, found: Columns
) -> Array:
    """A field's unmasked cells (1, cells). A formula gives them from the values that were chosen for its inputs."""
    if name in found:
        return found[name]
    formula = formula_making(emulator, name)
    if formula:
        inputs = {
            each: _predicted_cells(emulator, each, values, rng, found)
            if each in formula.grids
            else as_formula_reads(emulator, formula, each, values)
            for each in formula.needs([name])
        }
        found[name] = formula.evaluate(inputs, [name])[name]
    else:
        found[name] = _emulated_cells(emulator, name, values, rng)
    return found[name]


def _emulated_cells(emulator: LinkedGaSP, name: str, values: Columns, rng: np.random.Generator) -> Array:
    """An emulated field's cells, with the leading scores that were chosen, and with a draw of any noise."""
    maker = emulator.producer(name)
    field = CELLS.of(emulator[name], name)
    parts = field.parts(name)
    x = maker.columns(values)
    if maker.noisy & parts.keys():
        coefficients = field.draw(x, rng, noise_only=True)
    else:
        coefficients = np.column_stack([part.mean(x) for part in parts.values()])
    leading = list(parts)[: len(field.leading)]
    coefficients[0, : len(leading)] = [values[part][0] for part in leading]

    encoding = emulator.unfolded.encoding(name)
    cells = encoding.decode(field.expand(coefficients))
    if encoding.output_law.is_identity and field.y.min() >= 0:
        cells = np.maximum(cells, 0)  # a simulator is not sent a count below zero
    return cells

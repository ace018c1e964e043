"""What formulas give at the values that are chosen for a run, and where they are undefined.

A formula's mean may be a value that it never gives, such as 0.4 from a switch between 0 and 1. So a simulator is sent
what the formula gives at the values that were chosen for its inputs.

A field is a variable that is an array.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from emulation import LinkedGaSP, Propagated
from emulation._support import CELLS

from ..._errors import format_values
from ..._fitting import Array, Columns
from ._latent_fields import as_formula_reads, formula_making
from ._points import Flags, count_of, point_at

Known = Mapping[str, Propagated]

# A formula that reads fields is evaluated on about this many cells at a time, which bounds the memory.
_CELLS_AT_A_TIME = 2**22


def links_of(emulator: LinkedGaSP, known: Known) -> list[str]:
    """Those of the known variables that the simulators which make the others read."""
    makers = [emulator.producer(variable) for variable in known]
    read = {name for node in makers if node.kind.has_runs for name in node.inputs}
    return [name for name in known if name in read]


def scalar_parts_read(emulator: LinkedGaSP, output: str, known: Known) -> list[str]:
    """The known numbers from which a formula's output follows. A field counts by its leading scores."""
    variables = [name for name in emulator.producer(output).inputs if name in known]
    parts = [emulator.producer(name).parts(name) for name in variables]
    return [name for each in parts for name, part in each.items() if part.scalar]


def formula_value(emulator: LinkedGaSP, output: str, values: Columns, known: Known) -> Array:
    """A formula's output at these values of its inputs. Where it is undefined, the present value stands in."""
    result = _evaluate(emulator, output, values, known)
    return np.where(np.isnan(result), values[output], result)


def undefined_at(emulator: LinkedGaSP, values: Columns, known: Known) -> dict[str, Flags]:
    """For each known variable that is or follows a formula's output, the points at which a formula is undefined."""
    undefined = {}
    for output in _formula_outputs(emulator, known):
        undefined[output] = np.isnan(_evaluate(emulator, output, values, known))
    if not any(flags.any() for flags in undefined.values()):
        return {}
    carried = {}
    for name in known.keys() & set(emulator.variables):
        before = [undefined[output] for output in emulator.upstream([name]) & undefined.keys()]
        if before:
            carried[name] = np.any(before, axis=0)
    return carried


def describe_undefined(emulator: LinkedGaSP, points: Columns, known: Known, values: Columns) -> dict[str, str]:
    """For each formula that is undefined at any of these points, a sentence on how often, and on the first of them."""
    found: dict[str, str] = {}
    for output in _formula_outputs(emulator, known):
        undefined = np.isnan(_evaluate(emulator, output, values, known))
        if undefined.any():
            node = emulator.producer(output)
            numbers = [name for name in node.inputs if not node.encodings[name].dims]
            names = dict.fromkeys([*emulator.inputs_of([output]), *numbers])
            first = format_values(point_at(values, int(undefined.argmax()), names))
            sentence = f'"{output}" is predicted to have no usable value at {undefined.sum()} of {count_of(points)}'
            found.setdefault(node.name, f"{sentence} points of the domain, such as {first}.")
    return found


def _formula_outputs(emulator: LinkedGaSP, known: Known) -> list[str]:
    outputs = set(emulator.variables)  # and not the scores of fields
    return [name for name in known if name in outputs and not emulator.producer(name).kind.has_runs]


def _evaluate(emulator: LinkedGaSP, output: str, values: Columns, known: Known) -> Array:
    """A formula's output (n,) in natural units, or its cells' mean. It is NaN where undefined or off its scale."""
    count = count_of(values)
    formula = formula_making(emulator, output)
    assert formula
    grids = [emulator[name].grid for name in emulator.upstream(formula.lines_of([output]))]
    cells = sum(grid.size for grid in grids if grid)
    results = []
    for rows in np.array_split(np.arange(count), min(1 + count * cells // _CELLS_AT_A_TIME, count)):
        result = _evaluate_rows(emulator, output, values, known, rows)
        results.append(np.broadcast_to(result.mean(axis=1) if result.ndim > 1 else result, len(rows)))
    return np.concatenate(results)


def _evaluate_rows(emulator: LinkedGaSP, output: str, values: Columns, known: Known, rows: NDArray[np.intp]) -> Array:
    """A formula's output at some of the points. A field that another formula makes is worked out on the way."""
    formula = formula_making(emulator, output)
    assert formula
    inputs = {}
    for name in formula.needs([output]):
        if name in formula.grids:
            work_out = _cells if name in formula.fields else _evaluate_rows
            inputs[name] = work_out(emulator, name, values, known, rows)
        else:
            inputs[name] = as_formula_reads(emulator, formula, name, values)[rows]
    return formula.evaluate(inputs, [output])[output]


def _cells(emulator: LinkedGaSP, name: str, values: Columns, known: Known, rows: NDArray[np.intp]) -> Array:
    """A field's unmasked cells (rows, cells) in natural units, with the leading scores that were chosen."""
    field = CELLS.of(emulator[name], name)
    predicted = known[name].cells
    assert predicted
    coefficients = predicted.coefficients[rows]
    for position, part in enumerate(list(field.parts(name))[: len(field.leading)]):
        coefficients[:, position] = values[part][rows]
    return known[name].encoding.decode(field.expand(coefficients))

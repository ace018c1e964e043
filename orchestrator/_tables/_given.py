"""Files that hold one thing that a question needs: a field, a sample of the inputs, or test runs.

A field is a variable that is an array.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from simulators._support import GridAxis, coordinates, placed

from .._errors import CampaignError, log
from ._exported import DEFINITION, definitions_in, possible_names
from ._read import read_table
from ._table import Choices, Table
from ._units import require_units

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP


def read_field(path: str, name: str, dims: Sequence[str]) -> "NDArray[Any] | xr.DataArray":
    """Read one field: a .npy array, a NetCDF variable, a row of a wide table, or a column beside its coordinates."""
    if path.lower().endswith(".npy"):
        try:
            return np.load(path, allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise CampaignError(f"{path} cannot be read as an array of numbers: {str(error)[:200]}") from None
    try:
        table = read_table(path, [name], fields={name: dims})
    except CampaignError:  # it may be one column, with a row for each cell
        table = read_table(path, [name], dims)
    table.require_columns([name])
    attrs = {"units": table.units[name]} if name in table.units else {}
    if name in table.fields:
        stack = table.fields[name].assign_attrs(attrs)
        return stack[0] if table.dims_read and len(stack) == 1 else stack  # a column of cells has no runs
    if table.texts.keys() >= set(dims):
        field = placed(name, table.numbers[name], {dim: coordinates(table.texts[dim]) for dim in dims})
        return field.assign_attrs(attrs).assign_coords(
            {dim: field[dim].assign_attrs(units=table.units[dim]) for dim in dims if dim in table.units}
        )
    if len(dims) > 1 or _column_count(table) > 1:
        raise CampaignError(
            f'{path} needs a column for each of {", ".join(dims)}, to say which cell of "{name}" each row gives.'
        )
    return table.numbers[name]


def read_sample(path: os.PathLike[str], inputs: Sequence[str], choices: Choices) -> dict[str, NDArray[Any]]:
    """Read the columns of whichever inputs the table has."""
    table = read_table(path, inputs, choices=choices)
    names = [name for name in inputs if name in table.numbers]
    if not names:
        table.require_columns(inputs)
    if len(names) < min(len(inputs), _column_count(table)):  # a heading may be misspelt
        log.warning("%s has no column for %s.", path, ", ".join(name for name in inputs if name not in names))
    for heading in table.headings:
        if heading.lower() in ("weight", "weights") and heading.lower() not in inputs:
            log.warning('%s: every row counts equally, so "%s" is not used.', path, heading)
    return table.complete_columns(names)


def read_test_runs(path: Path, emulator: "LinkedGaSP") -> dict[str, Any]:
    """Read runs of the whole system, to score this emulator on."""
    fields = {name: emulator.encoding(name).dims for name in emulator.variables if emulator.encoding(name).dims}
    texts = ["model", "status", *possible_names([DEFINITION], emulator.variables)]
    grids = [grid for node in emulator.nodes.values() for grid in node.grids.values()]
    axes = {dim: GridAxis.of(labels) for grid in grids for dim, labels in grid.coords.items()}
    for_formulas = [name for node in emulator.nodes.values() if not node.kind.has_runs for name in node.inputs]
    wanted = dict.fromkeys([*emulator.inputs, *emulator.outputs, *for_formulas])
    classes = {name: emulator.encoding(name).choices for name in emulator.variables if emulator.encoding(name).choices}
    table = read_table(path, tuple(wanted), texts, {**emulator.region.categories, **classes}, fields, axes)
    # One model's runs are runs of the system only if all that it read were the system's inputs.
    definitions = [each for each in definitions_in(table) if each]
    made = set(emulator.variables) - set(emulator.inputs)
    is_one_model = len(set(table.texts.get("model", ()))) == 1 and definitions
    if "model" in table.headings and not (is_one_model and made.isdisjoint(definitions[-1].inputs)):
        raise CampaignError(f"{path} holds runs of single models. A test needs runs of the whole system.")
    require_units(table, {name: emulator.encoding(name).unit for name in emulator.variables})
    table.require_scalars(emulator.outputs, inputs=(), beside=emulator.inputs)
    runs: dict[str, Any] = {**table.numbers, **table.fields} | table.complete_columns(emulator.inputs)
    table.require_known_choices(table.unknown_choices)
    for name in classes.keys() & table.numbers.keys():
        values = np.array([*classes[name], None], dtype=object)
        runs[name] = values[np.nan_to_num(table.numbers[name], nan=-1).astype(int)]
    runs = _with_formulas(emulator, runs)

    # An export also holds runs that its campaign does not trust.
    is_left_out = np.isin(table.texts.get("status", ()), ["excluded", "set aside"])
    return {name: column[~is_left_out] for name, column in runs.items()} if is_left_out.any() else runs


def _with_formulas(emulator: "LinkedGaSP", runs: dict[str, Any]) -> dict[str, Any]:
    """Add each output of a formula that the runs have no column of, where they have the formula's inputs."""
    runs = dict(runs)
    formulas = [node.formula for node in emulator.nodes.values() if node.formula]
    while True:
        ready = [
            (formula, output)
            for formula in formulas
            for output in formula.outputs
            if output not in runs and all(name in runs for name in formula.program.needs(output))
        ]
        if not ready:
            return runs
        for formula, output in ready:
            values = {name: runs[name] for name in formula.program.needs(output)}
            for name in values.keys() & formula.grids.keys():
                values[name] = formula.grids[name].cells(values[name], f'"{name}"')
            results = formula.evaluate(values, [output])[output]
            # One that reads nothing has one value.
            results = np.resize(results, (len(runs[emulator.inputs[0]]), *results.shape[1:]))
            runs[output] = formula.grids[output].full(results) if output in formula.grids else results


def _column_count(table: Table) -> int:
    return sum(1 for heading in table.headings if heading)

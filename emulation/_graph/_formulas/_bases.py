"""The principal components by which GPs read the fields that formulas make.

Such a field has no emulator to take components from, so it takes them from its readers, which must agree.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from ..._errors import EmulationError
from ..._outputs import Components, Grid
from .._node import Node


def bases_read(nodes: Iterable[Node], fields: Iterable[str]) -> dict[str, Components]:
    """Return the most components that any GP reads of each of these fields, if any reads it."""
    readers = [node for node in nodes if node.kind.has_runs]
    bases = {}
    for name in fields:
        readings = {node.name: node.readings[name] for node in readers if name in node.inputs and name in node.readings}
        if readings:
            bases[name] = _longest(name, readings)
    return bases


def _longest(field: str, readings: Mapping[str, Components]) -> Components:
    """Return the longest of these models' readings of a field, with which all the others must begin."""
    widest = max(readings, key=lambda model: len(readings[model]))
    for model, reading in readings.items():
        if not reading.begins(readings[widest]):
            raise EmulationError(
                f'Models "{widest}" and "{model}" read the field "{field}" through different components. Fit both with '
                f'the first few of one set, as in readings={{"{field}": components.first(4)}}.'
            )
    return readings[widest]


def check_readers(nodes: Iterable[Node], producers: Mapping[str, Node]) -> None:
    """Refuse a GP that does not read a formula's output as the formula makes it: as a number, or on its grid."""
    for reader in nodes:
        if not (reader.kind.has_runs and reader.outputs):  # a node with no output model yet reads nothing
            continue
        for name in reader.inputs:
            maker = producers.get(name)
            if maker and not maker.kind.has_runs and (name in maker.grids or name in reader.readings):
                _check_reading(reader, name, maker)


def _check_reading(reader: Node, name: str, maker: Node) -> None:
    subject = f'"{name}" of formula "{maker.name}"'
    if name not in maker.grids:
        raise EmulationError(f'{subject} is a number, but model "{reader.name}" reads a field. Correct the formula.')
    if maker.formula and maker.formula.readout_of:
        _check_reading_of_readout(reader, name, maker.grids[name], maker.formula.readout_of)
    if name not in reader.readings:
        raise EmulationError(
            f'{subject} is a field, so model "{reader.name}" must read its components. Find them from the fields that '
            f'its runs read, as in readings={{"{name}": Components.of(grid, cells, 4)}}.'
        )
    difference = _difference(maker.grids[name], reader.readings[name].grid)
    if difference:
        raise EmulationError(
            f'{subject} has {difference} than the fields that the runs of model "{reader.name}" read. Correct the '
            "formula, or leave out those runs."
        )


def _check_reading_of_readout(reader: Node, name: str, grid: Grid, model: str) -> None:
    """Do the same for a field with bounds or regimes, which its user knows as the output of a model."""
    if name not in reader.readings or _difference(grid, reader.readings[name].grid):
        raise EmulationError(
            f'"{name}" is a field, so model "{reader.name}" must read components on its grid. Fit that model with '
            f'readings={{"{name}": field.components.first(4)}}, where field is that output of model "{model}".'
        )


def _difference(made: Grid, read: Grid) -> str | None:
    """Say how one grid differs from another, if it does."""
    if made.shape != read.shape:
        return f"another shape, {made.shape} and not {read.shape},"
    if not np.array_equal(made.valid, read.valid):
        return "other masked cells"
    for dim in made.dims:
        if dim in made.axes and dim in read.axes and not made.axes[dim].is_same(read.axes[dim]):
            return f'other coordinates of "{dim}"'
    return None

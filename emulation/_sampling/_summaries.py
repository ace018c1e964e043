"""Summaries of a field that a formula makes, such as its highest cell, for questions that need one number.

Such a field has no coefficients through which to follow a cell. So its summary becomes one more line of its formula,
and is then a scalar like any other that a formula makes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._expressions import quoted
from .._graph import LinkedGaSP, Node
from .._variables import Encoding
from ._linearised import Known
from ._points import Points


class FieldSummary(NamedTuple):
    """A function of all the cells of a field, under a name that nothing else has."""

    name: str
    function: str  # max, min or mean
    field: str


def summary_by_formula(emulator: LinkedGaSP, variable: str, function: str) -> FieldSummary | None:
    """Name a summary of a variable, if that is a field which a formula or a readout makes."""
    if not emulator.encoding(variable).dims or emulator.producer(variable).is_normal(variable):
        return None
    taken = {*emulator.inputs, *emulator.variables, *emulator.nodes}
    formula = emulator.producer(variable).formula
    if formula:
        taken |= {*formula.program.lines, *formula.program.constants}
    name = f"{function}({variable})"
    while name in taken:
        name += "_"
    return FieldSummary(name, function, variable)


def with_summaries(emulator: LinkedGaSP, summaries: Iterable[FieldSummary | None]) -> LinkedGaSP:
    """Return an emulator that has these summaries among its variables."""
    for summary in dict.fromkeys(filter(None, summaries)):
        node = emulator.producer(summary.field)
        formula = node.formula
        line = {summary.name: f"{summary.function}({quoted(summary.field)})"}
        if not formula:  # a readout is no model of the user's, so the summary becomes one
            encodings = {summary.name: Encoding(node.encodings[summary.field].scale)}
            encodings[summary.field] = replace(encodings[summary.name], dims=node.encodings[summary.field].dims)
            emulator = emulator.with_nodes(Node.exact(summary.name, line, encodings=encodings))
            continue
        longer = Node.exact(
            node.name,
            {**formula.program.lines, **line},
            inputs=node.inputs,
            outputs=[*formula.outputs, summary.name],
            constants=formula.program.constants,
            encodings={**formula.encodings, summary.name: replace(formula.encodings[summary.field], dims=())},
            coords=formula.coords,
        )
        emulator = emulator.with_nodes(longer)
    return emulator


def known_with(emulator: LinkedGaSP, names: Sequence[str], points: Points, known: Known) -> Known:
    """Return what is `known` at these points, or work it out again if it lacks a summary among `names`."""
    return known if all(name in known for name in names) else emulator.propagate(points, outputs=names)

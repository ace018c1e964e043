"""Telling each formula of a graph what it reads: the scales and grids of emulated variables, and inputs' choices."""

from collections.abc import Mapping, Sequence

from ..._errors import EmulationError
from ..._outputs import NodeFormula, exact_outputs
from ..._variables import Encoding
from .._node import Node


def linked_formulas(nodes: Sequence[Node], producers: Mapping[str, Node], given: Mapping[str, Encoding]) -> list[Node]:
    """Return the nodes with each formula linked to the others. The encodings of some inputs are `given`."""
    choices = {name: each for node in nodes for name, each in node.encodings.items() if each.choices}
    choices |= {name: each for name, each in given.items() if each.choices}
    return [_linked(node, node.formula, producers, choices) if node.formula else node for node in nodes]


def _linked(node: Node, formula: NodeFormula, producers: Mapping[str, Node], choices: Mapping[str, Encoding]) -> Node:
    encodings = {}
    fields = {}
    for name in node.inputs:
        if name in producers:
            encodings[name] = producers[name].encodings[name]
            if name in producers[name].fields:
                fields[name] = producers[name].fields[name]
        elif node.encodings[name].dims:
            raise EmulationError(
                f'Formula "{node.name}" reads the field "{name}", which no model produces. An input of the system must '
                "be a number or a choice, so add the model that makes the field, or give it in constants."
            )
        elif name in choices and not node.encodings[name].choices:
            encodings[name] = choices[name]
    formula = formula.linked(encodings, fields)
    if not any(name in producers[name].unfitted for name in node.inputs if name in producers):
        formula.check_shapes()
    readings = {name: field.components for name, field in fields.items()}
    return Node(node.name, node.inputs, exact_outputs(formula), encodings=formula.encodings, readings=readings)

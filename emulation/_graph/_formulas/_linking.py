"""Telling each formula of a graph what it reads: the scales and grids of emulated variables, and inputs' choices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..._errors import EmulationError
from ..._outputs import NodeFormula, exact_outputs
from ..._variables import Encoding
from .._node import Node
from ._bases import bases_read, check_readers


def linked_formulas(nodes: Sequence[Node], producers: Mapping[str, Node], given: Mapping[str, Encoding]) -> list[Node]:
    """Return the nodes with each formula linked to the others. The encodings of some inputs are `given`."""
    choices = {name: each for node in nodes for name, each in node.encodings.items() if each.choices}
    choices |= {name: each for name, each in given.items() if each.choices}
    emulated = [field.grid for node in nodes for field in node.fields.values()]
    linked = {node.name: node for node in nodes}
    started = set()
    waiting = {name for node in nodes for name in node.unfitted}  # variables whose grids cannot be known yet

    def link(node: Node) -> None:
        if not node.formula or node.name in started:
            return
        started.add(node.name)
        read = [name for name in node.inputs if name in producers]
        for name in read:
            link(producers[name])
        formula = _linked(node, node.formula, {name: linked[producers[name].name] for name in read}, choices)
        if waiting.isdisjoint(read) and formula.dims.keys() & set(read) <= formula.grids.keys():
            formula = formula.with_grids_of_outputs(emulated)
            formula = formula.read_through(bases_read(nodes, [name for name in node.outputs if name in formula.grids]))
        else:
            waiting.update(node.outputs)
        readings = {name: field.components for name, field in formula.fields.items()}
        outputs = exact_outputs(formula)
        linked[node.name] = Node(node.name, node.inputs, outputs, encodings=formula.encodings, readings=readings)

    for node in nodes:
        link(node)
    check_readers(nodes, {name: linked[maker.name] for name, maker in producers.items() if name not in waiting})
    return list(linked.values())


def _linked(
    node: Node, formula: NodeFormula, makers: Mapping[str, Node], choices: Mapping[str, Encoding]
) -> NodeFormula:
    """Tell one formula what it reads, given the node that makes each of those inputs that any does."""
    encodings = {}
    for name in node.inputs:
        if name in makers:  # an angle is one number to a formula, which its maker has wrapped
            encodings[name] = replace(makers[name].encodings[name], period=None)
        elif node.encodings[name].dims:
            raise EmulationError(
                f'Formula "{node.name}" reads the field "{name}", which no model produces. An input of the system must '
                "be a number or a choice, so add the model that makes the field, or give it in constants."
            )
        elif name in choices and not node.encodings[name].choices:
            encodings[name] = choices[name]
        elif node.encodings[name].period:  # a formula reads the angle itself, which the emulator has wrapped
            encodings[name] = replace(node.encodings[name], period=None)
    fields = {name: maker.fields[name] for name, maker in makers.items() if name in maker.fields}
    grids = {name: maker.grids[name] for name, maker in makers.items() if name in maker.grids}
    classes = {name: each.formula.classes for name, each in makers.items() if each.formula and each.formula.classes}
    # A readout is written in its label's positions already.
    return formula.linked(encodings, fields, grids).reading_classes({} if formula.readout_of else classes)

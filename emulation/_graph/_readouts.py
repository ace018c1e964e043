"""Unfolding a node that has latent outputs into the plain nodes that stages and loops evaluate.

A *latent output* is an exact formula, its *readout*, of some latent GaSPs. The node keeps its name, and makes the
latents in place of such an output. Each readout becomes a formula of its own. So the variance is traced to the user's
model, and a formula downstream is evaluated through the readout.
"""

from collections.abc import Mapping
from dataclasses import replace

from .._expressions import Program
from .._gp import Prediction
from .._numerics import Array
from .._outputs import Belief, LatentField, LatentOutput, NodeFormula, OutputModel, exact_outputs
from ._node import Node
from ._propagated import Propagated


def unfolded(node: Node, *, for_loops: bool = False) -> list[Node]:
    """Return a node of GaSPs, and then its readouts with labels first. A node with no latent output is kept whole.

    A loop carries errors by slopes, and a class has none. So `for_loops`, regimes read their label's latents instead.
    """
    if not (node.latent_outputs or node.latent_fields):
        return [node]
    models: dict[str, OutputModel] = {}
    encodings = dict(node.encodings)
    own_names = dict(node.own_names)
    readouts = {}
    for output, model in node.outputs.items():
        if not isinstance(model, LatentOutput | LatentField):
            models[output] = model
            continue
        readouts[output] = _readout(node, output, model, for_loops)
        models |= latents_of(output, model)
        encodings |= {part: readouts[output].encodings[part] for part in latents_of(output, model)}
        if output in own_names:
            own_names |= dict(zip(model.parts(output), model.parts(own_names.pop(output)), strict=True))
    labels_first = sorted(readouts, key=lambda output: bool(node.encodings[output].regime))
    of_gasps = replace(node, outputs=models, encodings=encodings, own_names=own_names)
    return [of_gasps, *(readouts[output] for output in labels_first)]


def latents_of(output: str, model: LatentOutput | LatentField) -> Mapping[str, OutputModel]:
    """Return the variables that stand in for an output in its unfolded node, by name."""
    return model.variables(output) if isinstance(model, LatentField) else model.parts(output)


def readout_name(node: Node, output: str) -> str:
    """Return the name of the node that reads out one output."""
    return f"{node.name}[{output}]"


def _readout(node: Node, output: str, model: LatentOutput | LatentField, for_loops: bool) -> Node:
    """Return the formula that makes one output from its latents, and from any label."""
    name = readout_name(node, output)
    label = node.encodings[output].regime
    of_label = [label] if label else []
    if for_loops and label and isinstance(model, LatentOutput) and model.label:
        text, encodings = model.readout(output, label, whole=True)
        of_label = list(model.label.parts(label))
    else:
        text, encodings = model.readout(output, label)
    encodings[output] = replace(encodings[output], unit=node.encodings[output].unit)
    inputs = [*latents_of(output, model), *of_label]
    formula = NodeFormula.checked(name, {output: text}, inputs, [output], None, encodings, None)
    if isinstance(model, LatentField):
        return Node(name, inputs, exact_outputs(replace(formula, readout_of=node.name)), encodings=formula.encodings)
    formula = replace(
        formula, readout_of=node.name, classes=tuple(model.kind.choices), turn_start=model.kind.turn_start
    )
    smooth = model.smooth_readout(output)
    if smooth:
        formula = replace(formula, smooth_program=Program({output: smooth}))
    return Node(name, formula.inputs, exact_outputs(formula), encodings=formula.encodings)


def cells_at_bound(node: Node, output: str, known: Mapping[str, Propagated]) -> Array:
    """Return the chance (n, cells) that each cell of one of a node's latent fields is on a bound."""
    model = node.latent_fields[output]
    latents = [Prediction(*known[name].pointwise()) for name in model.variables(output)]
    label = node.encodings[output].regime
    return model.at_bound(latents, belief_of(node, label, known) if label else None)


def belief_of(node: Node, output: str, known: Mapping[str, Propagated]) -> Belief:
    """Return what a pass through the graph has found of the latents of one of a node's outputs."""
    model = node.latent_outputs[output]
    latents = {
        key: Prediction(*known[part].pointwise(), known[part].noise) for key, part in model.part_names(output).items()
    }
    label = node.encodings[output].regime
    return Belief(model.kind, latents, belief_of(node, label, known) if label else None)

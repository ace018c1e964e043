"""Nodes wired by the names of their variables: the checks on a graph, and who makes what.

A *node* holds the output models of one sub-model. A *part* is one piece of an output as the graph passes it on: a
scalar output itself, or "T[0]" or "T[rest]" of an array T.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from numpy.typing import ArrayLike

from .._errors import EmulationError
from .._labels import place, require_unit
from .._numerics import Array, as_floats
from .._outputs import OutputModel
from .._variables import Encoding
from ._classes_read import check_loops_read_no_class, with_classes_read
from ._formulas import linked_formulas
from ._node import Node
from ._readouts import readout_name, unfolded
from ._stages import order_into_stages
from ._uses import check_uses
from ._waves import with_waves


class Wiring:
    """A graph of nodes that has been checked, with its stages in order.

    `nodes` and `producers` hold the user's nodes. The stages hold them unfolded, as `_readouts.py` describes.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        outputs: Sequence[str] | None,
        guesses: Mapping[str, ArrayLike],
        encodings: Mapping[str, Encoding],
    ) -> None:
        producers = _checked_producers(nodes)
        _check_names_of_latents(nodes)
        nodes = with_classes_read(nodes, _checked_producers(nodes))
        pieces = with_waves([piece for node in nodes for piece in unfolded(node, for_loops=bool(guesses))], producers)
        self.unfolded = linked_formulas(pieces, _checked_producers(pieces), encodings)
        self._unfolded_producers = _checked_producers(self.unfolded)
        linked = {node.name: node for node in self.unfolded}
        nodes = [node if node.kind.has_runs else linked[node.name] for node in nodes]
        self.producers = _checked_producers(nodes)
        check_uses(nodes)
        self.guesses = _checked_guesses(guesses, self.producers)
        self.stages, self.loops = order_into_stages(self.unfolded, self._unfolded_producers, self.guesses)
        check_loops_read_no_class(self.loops)
        by_name = {node.name: node for node in nodes}
        self.nodes = {
            each.name: by_name[each.name] for stage in self.stages for each in stage.nodes if each.name in by_name
        }
        self.read = tuple(dict.fromkeys(name for node in nodes for name in node.inputs))
        self.outputs = tuple(outputs or (name for name in self.producers if name not in self.read))
        _check_has_outputs(self.outputs, nodes)
        _check_links(nodes, self.producers)
        self._waves = {
            name: node for name, node in self._unfolded_producers.items() if node.formula and node.formula.waves_of
        }
        self._part_producers = _checked_part_producers(nodes) | self._waves
        self._behind_fields: dict[str, OutputModel] = {}
        for node in nodes:
            for output, field in node.latent_fields.items():
                behind = {**field.variables(output), **self._unfolded_producers[output].parts(output)}
                self._behind_fields |= behind
                self._part_producers |= dict.fromkeys(behind, node)

    def producer(self, variable: str) -> Node:
        """Return the node that makes this output, or this part of one."""
        if variable in self._part_producers:
            return self._part_producers[variable]
        if variable not in self.producers:
            raise EmulationError(f'No model produces "{variable}". They produce {", ".join(self.producers)}.')
        return self.producers[variable]

    def model(self, variable: str) -> OutputModel:
        """Return the output model of this output, or of this part of one."""
        node = self.producer(variable)
        if variable in node.unfitted:
            raise EmulationError(self.obstacle(variable))
        if variable in self._behind_fields:  # a latent field, or a score that a GP reads of the readout
            return self._behind_fields[variable]
        return node.outputs[variable] if variable in node.outputs else node.all_parts[variable]

    def upstream(self, variables: Iterable[str]) -> set[str]:
        """Return these variables, and every emulated one that they depend on."""
        return self.needed(variables) & self.producers.keys()

    def needed(self, variables: Iterable[str]) -> set[str]:
        """Return what the stages must make for these variables, which is all that is `upstream` and its latents."""
        makers = self._unfolded_producers
        found: set[str] = set()
        queue = list(variables)
        for variable in queue:
            if variable not in self.producers and variable not in self._waves:
                self._refuse(variable)
        while queue:
            variable = queue.pop()
            if variable not in found:
                found.add(variable)
                queue += [name for name in makers[variable].inputs if name in makers]
        return found

    def _refuse(self, name: str) -> None:
        """Raise the error for a name that is no output of a model."""
        node = self.producer(name)  # which refuses one that is no part either
        for field in node.latent_fields:
            if name.startswith(f"{field}["):
                raise EmulationError(f'"{name}" is a part of the emulator of "{field}". Ask for "{field}".')
        field = next(output for output in node.outputs if name in node.parts(output))
        if field in node.latent_outputs:
            raise EmulationError(f'"{name}" is a latent GP behind "{field}", and not a variable. Ask for "{field}".')
        raise EmulationError(
            f'"{name}" is a principal component of the field "{field}", and not one of its cells. '
            f'Ask for "{field}", and select from the result.'
        )

    def read_for(self, variables: Iterable[str]) -> set[str]:
        """Return all that the models read on the way to these variables."""
        return {name for variable in self.upstream(variables) for name in self.producer(variable).inputs}

    def obstacle(self, variable: str) -> str | None:
        """Say why this variable cannot be predicted, if it cannot."""
        if variable in self._waves:
            (angle,) = self._waves[variable].inputs
            return f'It is how a GP reads "{angle}", and is not a variable. Ask for "{angle}".'
        for name in sorted(self.upstream([variable])):
            node = self.producers[name]
            if name in node.unfitted:
                return f'"{name}" of model "{node.name}" has no emulator. {node.unfitted[name]}'
        return None


def _checked_producers(nodes: Sequence[Node]) -> dict[str, Node]:
    """Return the node that makes each variable. No two nodes may share a name, or an output."""
    for node in nodes:
        if not isinstance(node, Node):
            raise EmulationError(f"nodes must be a list of Nodes, and has a {type(node).__name__}.")
    name_counts = Counter(node.name for node in nodes)
    producers: dict[str, Node] = {}
    for node in nodes:
        if name_counts[node.name] > 1:
            raise EmulationError(f'Two models are named "{node.name}". Rename one of them.')
        for output in (*node.outputs, *node.unfitted):
            first = producers.setdefault(output, node)
            if first is not node:
                raise EmulationError(f'"{output}" comes from both "{first.name}" and "{node.name}". Rename one output.')
    return producers


def _check_names_of_latents(nodes: Sequence[Node]) -> None:
    """Refuse a variable or a model with a name that unfolding gives to a latent or to a readout."""
    variables = {name for node in nodes for name in (*node.inputs, *node.outputs, *node.unfitted)}
    models = {node.name for node in nodes}
    for node in nodes:
        for output in (*node.latent_outputs, *node.latent_fields):
            needed = set(node.parts(output))
            if output in node.latent_fields:
                needed.update(node.latent_fields[output].variables(output))
            taken = (variables & needed) | (models & {readout_name(node, output)})
            if taken:
                raise EmulationError(
                    f'The emulator of "{output}" needs the name "{min(taken)}" for itself. Rename that.'
                )


def _checked_guesses(guesses: Mapping[str, ArrayLike], producers: Mapping[str, Node]) -> dict[str, Array]:
    """Return the guesses as arrays. Each must be of a variable that a model makes."""
    for name in guesses:
        if name not in producers:
            raise EmulationError(f'guesses names "{name}", which no model produces.')
    return {name: _placed_guess(name, guess, producers[name]) for name, guess in guesses.items()}


def _placed_guess(name: str, guess: ArrayLike, producer: Node) -> Array:
    """Return a guess as an array. That of a field is put on the field's grid by any labels that it has."""
    what = f'The guess of "{name}"'
    require_unit(guess, producer.encodings[name].unit, what)
    if name not in producer.fields or not (hasattr(guess, "iloc") or bool(getattr(guess, "dims", None))):
        return as_floats(guess, what)
    grid = producer.fields[name].grid
    return place(guess, grid.dims, grid.axes, what, one=True).values


def _check_has_outputs(outputs: Sequence[str], nodes: Sequence[Node]) -> None:
    """Refuse a graph with nothing to predict. In a loop every variable may be read, which leaves none by default."""
    if not outputs:
        way_out = " Every variable here is read by a model, so list the ones to predict in outputs." if nodes else ""
        raise EmulationError(f"A LinkedGaSP needs at least one node with an output.{way_out}")


def _check_links(nodes: Sequence[Node], producers: Mapping[str, Node]) -> None:
    """Refuse a node that does not read an emulated variable in the form that its maker gives it."""
    for reader in nodes:
        for name in reader.inputs:
            if name in producers and name not in reader.classes:
                _check_same_scale(name, producers[name], reader)
                _check_same_components(name, producers[name], reader)


def _check_same_scale(name: str, maker: Node, reader: Node) -> None:
    scale = maker.encodings[name].scale
    as_read = reader.encodings[name]
    is_count = name in maker.latent_outputs and maker.encodings[name].integer
    if maker.kind.is_readout:  # whose output was checked before it was unfolded
        return
    if as_read.scale != scale or (as_read.discrete and not is_count):
        raise EmulationError(
            f'"{name}" is emulated on a {scale} scale, so model "{reader.name}" must read it as a continuous number on '
            f'that scale. Fit that model with encodings={{"{name}": Encoding("{scale}")}}.'
        )


def _check_same_components(name: str, maker: Node, reader: Node) -> None:
    field = maker.fields.get(name)
    if not field or not reader.outputs:  # a node with no output model yet reads nothing
        return
    if reader.same_as and name in reader.readings and not reader.readings[name].begins(field.components):
        raise EmulationError(
            f'Model "{reader.name}" is the same as "{reader.same_as}", so it reads the field "{name}" through the '
            f'components that "{reader.same_as}" was fitted with. Fit "{maker.simulator}" with those, as in '
            f'components={{"{maker.own_names.get(name, name)}": the_components}}.'
        )
    if name not in reader.readings or not reader.readings[name].begins(field.components):
        raise EmulationError(
            f'"{name}" is a field, so model "{reader.name}" must read its components. Fit that model with '
            f'readings={{"{name}": field.components.first(4)}}, where field is the FieldGaSP of model "{maker.name}".'
        )


def _checked_part_producers(nodes: Sequence[Node]) -> dict[str, Node]:
    """Return the node that makes each part. No two parts may share a name."""
    producers = {name: node for node in nodes for name in node.all_parts}
    count = sum(len(node.parts(output)) for node in nodes for output in node.outputs)
    if len(producers) < count:
        raise EmulationError('A variable has the name of a component of a field, such as "T[0]". Rename it.')
    return producers

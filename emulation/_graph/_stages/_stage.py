"""What a stage is, and what it is given.

A stage is some of the graph's nodes that are evaluated together, after all the stages that they read. Each pass
through the graph asks every stage in turn for its own variables, and adds them to what the next is given.

A pass has n points. Its `columns` are the system's inputs there, in natural units. Every emulated variable is on its
latent scale, and a field passes as its parts.

A *node* holds the output models of one sub-model. A *part* is one piece of an output as the graph passes it on: a
scalar output itself, or "T[0]" or "T[rest]" of an array T. The *latent* scale is the one on which a GaSP sees a
variable, such as its logarithm.
"""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..._errors import EmulationError
from ..._numerics import Array
from ..._outputs import DIFFERENTIATE, DRAW, Differentiable
from ..._variables import Encoding
from .._loops import Flags
from .._node import Node
from .._propagated import Propagated
from .._shared_errors import JointDraws
from .._source_covariance import ProcessKey


@dataclass(frozen=True, slots=True, eq=False)
class ForwardPass:
    """The state of a pass that propagates moments."""

    columns: Mapping[str, Array]
    needed: Set[str]  # the outputs that are wanted, and all that they depend on
    covariances: bool  # whether inputs with a source in common are taken as correlated
    known: dict[str, Propagated] = field(default_factory=dict)
    shared: Mapping[str, ProcessKey] = field(default_factory=dict)  # the parts whose GPs have several uses


@dataclass(frozen=True, slots=True, eq=False)
class DrawPass:
    """The state of a pass that makes one draw at each point."""

    columns: Mapping[str, Array]
    needed: Set[str]
    rng: np.random.Generator
    passed_on: dict[str, Array] = field(default_factory=dict)  # what the models downstream read
    drawn: dict[str, Array] = field(default_factory=dict)  # the same before that, which is what formulas read
    shared: JointDraws = field(default_factory=JointDraws)  # the errors of the GPs that have several uses


class Drawn(NamedTuple):
    """A stage's draws."""

    values: dict[str, Array]  # of its needed outputs and their scalar parts; a field's are its coefficients
    passed_on: dict[str, Array]  # the same, except that a part which has never varied is passed on as its mean
    solved: Flags | None  # where the draws are valid, if they may not be everywhere


class Nearby(Protocol):
    """A forward pass at points a small step to either side of some others, along each input."""

    @property
    def forward(self) -> ForwardPass:
        """The finished pass."""

    @property
    def steps(self) -> Array:
        """The steps (n, inputs) in natural units. That of an input with no known range is infinite."""

    def slopes(self, values: Array, /) -> Array:
        """Difference values at the nearby points into slopes (n, ..., inputs) at the points themselves."""


@dataclass(frozen=True, slots=True, eq=False)
class GradientPass:
    """The state of a pass that finds the gradients of the means by some of the system's inputs."""

    forward: ForwardPass  # finished, at the same points
    inputs: Mapping[str, Encoding]
    nearby: Callable[[], Nearby]  # which is costly, and so is only made on demand
    gradients: dict[str, Array] = field(default_factory=dict)  # as `Stage.differentiate` gives them
    natural: dict[str, Array] = field(default_factory=dict)  # in natural units, for variables that are not normal
    on_demand: dict[str, Callable[[], Array]] = field(default_factory=dict)  # the same for fields, which are large

    def of_columns(self, node: Node, further: Mapping[str, Array] | None = None) -> Array:
        """Return the gradients (n, p, inputs) of a node's columns, with zeros for a variable that has none yet.

        `further` are gradients that the stage has found, and not yet handed back.
        """
        gradients = {**self.gradients, **further} if further else self.gradients
        inputs = list(self.inputs)
        columns = self.forward.columns
        result = np.zeros((point_count(columns), len(node.sources), len(inputs)))
        for name in node.reads:
            own = [k for k, source in enumerate(node.sources) if source == name]
            if name in self.inputs:
                result[:, own, inputs.index(name)] = node.encodings[name].column_slopes(columns[name])
            elif name in gradients:
                result[:, own] = gradients[name][:, None]
        return result


class Stage(Protocol):
    """How some nodes are evaluated, and how errors are carried through them."""

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Its nodes, in the order in which it evaluates them."""

    def propagate(self, state: ForwardPass, /) -> dict[str, Propagated]:
        """Return each needed output, after its parts."""

    def means(self, state: ForwardPass, /) -> dict[str, Array]:
        """Return the means that `propagate` would give of the needed outputs not yet known, which must be scalar."""

    def draw(self, state: DrawPass, /) -> Drawn:
        """Draw each needed output once at each point."""

    def differentiate(self, state: GradientPass, /) -> dict[str, Array]:
        """Return the gradient of each needed part's mean: (n, inputs), or (n, k, inputs) if it is not scalar."""


def point_count(columns: Mapping[str, Array]) -> int:
    """Return the length of the columns."""
    return len(next(iter(columns.values())))


def needed_outputs(node: Node, needed: Set[str]) -> list[str]:
    """Return the node's outputs that are needed, in the node's order."""
    return [output for output in node.outputs if output in needed]


def smooth_parts(node: Node, needed: Set[str]) -> dict[str, Differentiable]:
    """Return the parts of the node's needed outputs, or refuse one whose mean has no gradient."""
    parts = {}
    for output in needed_outputs(node, needed):
        for name, part in node.parts(output).items():
            parts[name] = DIFFERENTIATE.of(part, name)
            roughness = parts[name].roughness
            if roughness and not part.flat:
                raise EmulationError(f'"{name}" of model "{node.name}" {roughness}.')
    return parts


def draw_node(node: Node, x: Array, state: DrawPass, given: Mapping[str, Array]) -> Drawn:
    """Draw a node's needed outputs at its columns x (n, p). A part that is `given` keeps that value."""
    values = {}
    fields = node.fields
    for output in needed_outputs(node, state.needed):
        if state.shared.covers(node, output):
            drawn = state.shared.draw(node, output, x, state.rng)
        else:
            drawn = DRAW.of(node.outputs[output], output).draw(x, state.rng)
        values[output] = given.get(output, drawn)
        if output in fields:
            leading = list(node.parts(output))[: len(fields[output].leading)]
            for k, name in enumerate(leading):
                values[name] = given.get(name, drawn[:, k])
                drawn[:, k] = values[name]
        else:  # a field with no coefficients may still have scores, which follow from its inputs
            scores = {name: part for name, part in node.parts(output).items() if name != output}
            values |= {name: given.get(name, part.mean(x)) for name, part in scores.items()}
    # As in a forward pass, the models that read a variable which has never varied take it as exact.
    exact = {name: part.mean(x) for name, part in node.all_parts.items() if part.flat and name in values}
    return Drawn(values, values | exact, solved=None)

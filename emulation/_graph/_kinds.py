"""The kinds of node. Code asks a node's kind what it can do, and each kind answers in its own class.

What needs the whole node is in two tables by kind: its stage in `_stages/_node_stages.py`, and its stored form in
`_storage.py`.

A *node* holds the output models of one sub-model. A *field* is a variable that is an array, such as a series or a map.
The *latent* scale is the one on which a GaSP sees a variable, such as its logarithm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from .._outputs import Components, ExactOutput, FieldModel, Grid, LatentField, LatentOutput, NodeFormula, OutputModel


class NodeKind(Protocol):
    """What a node can do, apart from what each of its output models can."""

    @property
    def has_runs(self) -> bool:
        """Whether it is fitted to runs, and so has errors of its own. Otherwise its inputs give its outputs exactly."""

    @property
    def normal(self) -> bool:
        """Whether every output is taken as normal on its latent scale. `Node.is_normal` answers for one output."""

    @property
    def smooth(self) -> bool:
        """Whether it is nearly linear over any narrow range of its inputs. Otherwise any error may reach a kink."""

    @property
    def may_be_undefined(self) -> bool:
        """Whether an output may be NaN at inputs that are valid."""

    @property
    def is_readout(self) -> bool:
        """Whether it is the formula that reads an output off its latents, in an unfolded graph."""

    @property
    def whole_fields(self) -> Mapping[str, FieldModel]:
        """The emulator of each field of which it reads every cell, and not only the leading components."""

    @property
    def formula(self) -> NodeFormula | None:
        """Its formula, if it has one, for code that links, evaluates or exports the formula itself."""

    def needs(self, output: str, /) -> Sequence[str]:
        """Return the inputs on which one output, or one of its parts, depends."""

    def grid_read(self, field: str, /) -> Grid:
        """Return the grid of a field among its inputs."""


@dataclass(frozen=True, slots=True, eq=False)
class Emulated:
    """The kind of a node whose output models are fitted to a simulator's runs."""

    inputs: Sequence[str]
    readings: Mapping[str, Components]
    normal: bool = True  # a latent output is not

    has_runs = True
    may_be_undefined = False
    is_readout = False
    formula = None

    @property
    def smooth(self) -> bool:
        """Whether it has no latent output, whose readout may have a kink or a jump."""
        return self.normal

    @property
    def whole_fields(self) -> dict[str, FieldModel]:
        """None, since it reads a field by its leading components."""
        return {}

    def needs(self, output: str) -> Sequence[str]:
        """Return all its inputs."""
        return self.inputs

    def grid_read(self, field: str) -> Grid:
        """Return the grid of the components by which it reads a field."""
        return self.readings[field].grid


@dataclass(frozen=True, slots=True, eq=False)
class Exact:
    """The kind of a node whose outputs are a formula of its inputs."""

    formula: NodeFormula

    has_runs = False
    normal = False
    smooth = False
    may_be_undefined = True

    @property
    def is_readout(self) -> bool:
        """Whether unfolding made it, and not the user."""
        return bool(self.formula.readout_of)

    @property
    def whole_fields(self) -> Mapping[str, FieldModel]:
        """Every emulated field that it reads."""
        return self.formula.fields

    def needs(self, output: str) -> Sequence[str]:
        """Return the inputs that the output's line reads, directly or through other lines."""
        return self.formula.needs([output])

    def grid_read(self, field: str) -> Grid:
        """Return the grid that a field has in the graph to which the formula is linked."""
        return self.formula.grids[field]


def kind_of(inputs: Sequence[str], outputs: Mapping[str, OutputModel], readings: Mapping[str, Components]) -> NodeKind:
    """Return the kind of a node, which follows from its output models."""
    for model in outputs.values():
        if isinstance(model, ExactOutput):
            return Exact(model.formula)
    has_readout = any(isinstance(model, LatentOutput | LatentField) for model in outputs.values())
    return Emulated(inputs, readings, normal=not has_readout)

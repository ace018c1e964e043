"""The stage by which each kind of node is propagated, drawn and differentiated when it is in no loop."""

from collections.abc import Callable

from .._kinds import Emulated, Exact, NodeKind
from .._node import Node
from ._formula_stage import FormulaStage
from ._model_stage import ModelStage
from ._stage import Stage

_STAGES: dict[type[NodeKind], Callable[[Node], Stage]] = {Emulated: ModelStage, Exact: FormulaStage}


def stage_of(node: Node) -> Stage:
    """Return the stage of a node by itself."""
    return _STAGES[type(node.kind)](node)

"""Stages: the steps in which a graph is evaluated, and the passes that go through them."""

from ._formula_stage import FormulaStage
from ._loop_stage import LoopStage
from ._model_stage import ModelStage
from ._ordering import order_into_stages
from ._passes import draw, forward, means, needed_stages
from ._stage import DrawPass, ForwardPass, GradientPass, Nearby, Stage, point_count

__all__ = [
    "DrawPass",
    "FormulaStage",
    "ForwardPass",
    "GradientPass",
    "LoopStage",
    "ModelStage",
    "Nearby",
    "Stage",
    "draw",
    "forward",
    "means",
    "needed_stages",
    "order_into_stages",
    "point_count",
]

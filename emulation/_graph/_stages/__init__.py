"""Stages: the steps in which a graph is evaluated, and the passes that go through them."""

from ._loop_stage import LoopStage
from ._model_stage import ModelStage
from ._ordering import staged
from ._passes import draw, forward, means, needed_stages
from ._stage import DrawPass, ForwardPass, GradientPass, Nearby, Stage, point_count

__all__ = [
    "DrawPass",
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
    "point_count",
    "staged",
]

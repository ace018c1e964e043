"""The best inputs, and how far the emulator's own error could move the optimum."""

from ._goal import OptimumGoal
from ._optimise import optimise

__all__ = ["OptimumGoal", "optimise"]

"""The best inputs, and how far the emulator's own error could move the optimum."""

from ._goal import OptimumGoal
from ._optimise import optimise, scalars_at_optimum

__all__ = ["OptimumGoal", "optimise", "scalars_at_optimum"]

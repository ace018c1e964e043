"""What uncertain inputs do to the outputs: the outputs' distribution, and each input's share of their variance."""

from ._goal import DistributionsGoal
from ._propagation import propagate_uncertainty
from ._sobol import sobol_indices

__all__ = ["DistributionsGoal", "propagate_uncertainty", "sobol_indices"]

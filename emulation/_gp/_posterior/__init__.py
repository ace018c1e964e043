"""A Gaussian process conditioned on runs under given parameters: exactly, or as a blend over cells if they are many."""

from ._blended import BlendedPosterior
from ._conditioning import make_posterior
from ._exact import ExactPosterior
from ._partition import cell_size
from ._protocol import Hyperparameters, Posterior, VarianceScale

__all__ = [
    "BlendedPosterior",
    "ExactPosterior",
    "Hyperparameters",
    "Posterior",
    "VarianceScale",
    "cell_size",
    "make_posterior",
]

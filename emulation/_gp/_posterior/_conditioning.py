"""Make the kind of posterior that suits a set of runs."""

from ..._numerics import Array
from ._blended import BlendedPosterior
from ._exact import ExactPosterior
from ._protocol import Hyperparameters, Posterior


def make_posterior(
    hyperparameters: Hyperparameters,
    x: Array,
    y: Array,
    *,
    pending: int,
    in_cells: bool,
    earlier: Posterior | None = None,
) -> Posterior:
    """Condition on runs x (m, p) and y, of which the last `pending` are only expected. Nothing is factorised yet.

    `earlier` must have the same hyperparameters. If it is of the same kind, as much of its work is kept as can be.
    """
    if in_cells:
        earlier_blend = earlier if isinstance(earlier, BlendedPosterior) else None
        return BlendedPosterior(hyperparameters, x, y, pending, earlier_blend)
    earlier_exact = earlier if isinstance(earlier, ExactPosterior) else None
    return ExactPosterior(hyperparameters, x, y, pending, earlier_exact)

"""The principal component scores by which a GP reads a field that a formula makes.

A score is a weighted sum of the field's cells on its scale, so it is one more scalar output of the formula.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._numerics import Array
from .._fields import Components


class Score(NamedTuple):
    """One score of a field."""

    field: str
    weights: Array  # (cells,)
    centre: Array

    def of(self, latent: Array) -> Array:
        """Return the score (...) of unmasked cells (..., cells) on the field's scale."""
        return self.change(latent - self.centre)

    def change(self, of_cells: Array) -> Array:
        """Return the change (...) in the score that a change (..., cells) in those cells makes."""
        # A matrix product would round a point's sum in a way that depends on the other points.
        return np.asarray(np.einsum("...c,c->...", of_cells, self.weights))


def scores_on(bases: Mapping[str, Components]) -> dict[str, Score]:
    """Return the scores of fields on these components, under names such as "T[0]"."""
    return {
        f"{name}[{k}]": Score(name, pattern / basis.grid.size, basis.centre)
        for name, basis in bases.items()
        for k, pattern in enumerate(basis.patterns)
    }

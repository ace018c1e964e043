"""A field that a GP makes from inputs whose branch is in doubt. `_mixture.py` has the words and the shapes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._numerics import Array, Indices, correlation_root, correlations_of
from .._outputs import FieldModel
from ._mixture import Branches, Normals
from ._source_covariance import SourceCovariance

# The minor components are stood for by this many of their largest coefficients, as they are for curvature.
_MINOR_COEFFICIENTS = 8

# Only this many directions are kept, the longest, since each must later be spread over all the cells.
_MOST_DIRECTIONS = 12


@dataclass(frozen=True, slots=True, eq=False)
class MixedCells:
    """The k coefficients of a field on each branch."""

    field: FieldModel
    branches: Branches
    coefficients: Array  # (r, B, k) their means
    slopes: Array  # (r, B, u, k)
    covariances: Array  # (r, B, u, u) of the inputs
    nonlinear: Array  # (r, B, parts) what those slopes leave of each part's V1
    from_emulator: Array  # (r, B, parts)

    @property
    def rows(self) -> Indices:
        """The points in doubt."""
        return self.branches.rows

    def normals(self, at: slice = slice(None)) -> Normals:
        """Return the distribution of these cells."""

        def in_cells(coefficients: Array, *, centred: bool) -> Array:
            cells = self.field.expand(coefficients.reshape(-1, coefficients.shape[2]), at, centred=centred)
            return cells.reshape(*coefficients.shape[:2], -1)

        variances = (self.nonlinear + self.from_emulator) @ self.field.shares[:, at]
        for direction in np.moveaxis(self._moves(), 2, 0):
            variances += np.square(in_cells(direction, centred=True))
        return Normals(self.branches.weights[:, :, None], in_cells(self.coefficients, centred=False), variances)

    def unexplained(self, slopes: Mapping[str, Array], sources: SourceCovariance) -> Array:
        """Return directions (r, q, k) for what the slopes (n, k) by the sources leave of the means' covariance."""
        branches = self.branches
        leading = len(self.field.leading)
        kept = slice(leading + _MINOR_COEFFICIENTS)
        gaps = self.coefficients - branches.averaged(self.coefficients)[:, None]
        moves = np.concatenate([gaps[:, :, None], self._moves()], axis=2)[..., kept]
        covariance = branches.averaged(moves.swapaxes(2, 3) @ moves)
        for root in sources.roots(slopes).values():
            covariance -= root[self.rows, kept, None] * root[self.rows, None, kept]
        covariance[:, range(leading), range(leading)] += branches.averaged(self.nonlinear)[:, :leading]
        variances, axes = np.linalg.eigh(covariance)
        # The slopes come from a cloud, and so may explain slightly too much along some direction.
        return (axes * np.sqrt(np.maximum(variances, 0.0))[:, None]).swapaxes(1, 2)[:, -_MOST_DIRECTIONS:]

    def _moves(self) -> Array:
        """Return the coefficients' slopes (r, B, u, k) by independent standard normals behind the inputs."""
        covariances = self.covariances.reshape(-1, *self.covariances.shape[2:])
        roots = correlation_root(correlations_of(covariances)) * np.sqrt(np.einsum("nuu->nu", covariances))[:, :, None]
        return roots.reshape(self.covariances.shape).swapaxes(2, 3) @ self.slopes

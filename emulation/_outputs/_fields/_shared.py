"""Many outputs under one kernel, with one Cholesky factor (Gu and Berger 2016)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._gp import GaSP, Moments, checked_runs, root_of, spread_out
from ..._numerics import Array, finite


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SharedGaSP(GaSP):
    """A GaSP whose y is (m, k). Means have a column for each output, and variances are the sum over them all."""

    @staticmethod
    def _checked(x: ArrayLike, y: ArrayLike, names: Sequence[str] | None) -> tuple[Array, Array, tuple[str, ...]]:
        y = finite(y, "y")
        x, _, names = checked_runs(x, y[:, 0], names)
        return x, y, names

    @property
    def scalar(self) -> bool:
        """False, since it has a value for each of its outputs."""
        return False

    @cached_property
    def mixing(self) -> Array:
        """A root of the outputs' covariance, over their total variance: standard normals times it are a draw."""
        root = self._solved.residuals()
        root = root / (np.abs(root).max() or 1.0)
        return np.asarray(np.linalg.qr(root, mode="r")) / (np.linalg.norm(root) or 1.0)

    @cached_property
    def _first(self) -> GaSP:
        """The first output alone, with the variance of them all. V2 does not depend on the outputs' values."""
        own: dict[str, Any] = self.__getstate__() | {"y": self.y[:, 0]}
        vars(gp := GaSP(**own))["_solved"] = self._solved.first()
        return gp

    def linearised(self, mean: Array, law: Array) -> tuple[Array, Array, Moments]:
        """Under normal inputs: the means (n, k), their slopes (n, p, k), and the variance that is not linear.

        V2 is in closed form. The means take two points along each axis of the inputs, which is exact for a quadratic.
        """
        variance = law if law.ndim == 2 else np.einsum("nkk->nk", law)
        (n, p), uncertain = mean.shape, np.flatnonzero(variance.any(axis=0))
        slopes, zero = np.zeros((n, p, self.y.shape[1])), np.zeros(n)
        if not (d := len(uncertain)):
            exact = self.predict(mean)
            return exact.mean, slopes, Moments(zero, zero, exact.variance, 0 * mean, 0 * mean, exact.noise)
        root, z = root_of(law, uncertain), np.sqrt(d) * np.vstack([np.eye(d), -np.eye(d)])
        values = self.mean(spread_out(mean, root, uncertain, z)).reshape(n, 2, d, -1)
        centre, along = values.mean(axis=(1, 2)), (values[:, 0] - values[:, 1]) / (2 * np.sqrt(d))
        sd = np.sqrt(variance[:, uncertain, None])
        sd[sd == 0] = np.inf
        slopes[:, uncertain] = np.linalg.pinv((root / sd).swapaxes(1, 2), 1e-6) @ along / sd
        # A quadratic's variance is twice the square of the shift in its mean.
        curved = 2 * np.square((values.mean(axis=1) - self.mean(mean)[:, None]) / d).sum(axis=(1, 2))
        own, by_input = self._first.propagate(mean, law), np.square(slopes).sum(axis=2) * variance
        return centre, slopes, Moments(zero, curved, own.from_emulator, by_input, 0 * mean, own.noise)

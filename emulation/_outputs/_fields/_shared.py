"""Many outputs under one kernel, with one Cholesky factor: the parallel partial GaSP of Gu and Berger (2016)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._gp import GaSP, Moments, checked_runs, covariance_root, points_at_nodes, uncertain_inputs, variances_of
from ..._numerics import Array, as_finite

# Correlated inputs that move less than this along some direction, relative to the most, say nothing of the slope there.
_LEAST_SINGULAR_VALUE = 1e-6


class Linearised(NamedTuple):
    """A SharedGaSP's k outputs under normal inputs, at n points of p inputs."""

    means: Array  # (n, k)
    slopes: Array  # (n, p, k)
    moments: Moments  # summed over the outputs, with V1 holding only what is not linear, and no mean or slopes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SharedGaSP(GaSP):
    """A GaSP whose y is (m, k). Means have a column for each output, and variances are the sum over them all."""

    @staticmethod
    def _checked_runs(x: ArrayLike, y: ArrayLike, names: Sequence[str] | None) -> tuple[Array, Array, tuple[str, ...]]:
        y = as_finite(y, "y")
        x, _, names = checked_runs(x, y[:, 0], names)
        return x, y, names

    @property
    def scalar(self) -> bool:
        """False, since it has a value for each of its outputs."""
        return False

    @cached_property
    def mixing(self) -> Array:
        """A root of the outputs' covariance, over their total variance. Standard normals times it are a draw."""
        residuals = self._solved.residuals()
        residuals = residuals / (np.abs(residuals).max() or 1.0)
        return np.asarray(np.linalg.qr(residuals, mode="r")) / (np.linalg.norm(residuals) or 1.0)

    def draw(self, x: ArrayLike, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Draw the outputs (n, k) at each point x (n, p), correlated as their errors at the runs are."""
        predicted = self.predict(x)
        count = len(predicted.mean)
        variance = np.broadcast_to(predicted.noise if noise_only else predicted.variance, count)
        normals = rng.normal(size=(count, len(self.mixing)))
        return predicted.mean + np.sqrt(variance)[:, None] * (normals @ self.mixing)

    def linearised(self, mean: Array, law: Array) -> Linearised:
        """Propagate normal inputs with this mean (n, p), and this `law` of variances (n, p) or covariances (n, p, p).

        V2 is in closed form. The means take two points along each axis of the inputs, which is exact for a quadratic.
        """
        n, p = mean.shape
        variance = variances_of(law)
        uncertain = uncertain_inputs(variance)
        d = len(uncertain)
        slopes = np.zeros((n, p, self.y.shape[1]))
        zero = np.zeros(n)
        if not d:
            exact = self.predict(mean)
            moments = Moments(zero, zero, exact.variance, by_input=0 * mean, slopes=0 * mean, noise=exact.noise)
            return Linearised(exact.mean, slopes, moments)

        root = covariance_root(law, uncertain)
        nodes = np.sqrt(d) * np.vstack([np.eye(d), -np.eye(d)])
        values = self.mean(points_at_nodes(mean, root, uncertain, nodes)).reshape(
            n, 2, d, -1
        )  # (n, side, axis, output)
        along_axes = (values[:, 0] - values[:, 1]) / (2 * np.sqrt(d))
        sd = np.sqrt(variance[:, uncertain, None])
        sd[sd == 0] = np.inf
        slopes[:, uncertain] = np.linalg.pinv((root / sd).swapaxes(1, 2), _LEAST_SINGULAR_VALUE) @ along_axes / sd

        # A quadratic's variance is twice the square of the shift in its mean.
        shifts = (values.mean(axis=1) - self.mean(mean)[:, None]) / d
        first = self._first_output.propagate(mean, law)
        moments = Moments(
            mean=zero,
            from_inputs=2 * np.square(shifts).sum(axis=(1, 2)),
            from_emulator=first.from_emulator,
            by_input=np.square(slopes).sum(axis=2) * variance,
            slopes=0 * mean,
            noise=first.noise,
        )
        return Linearised(values.mean(axis=(1, 2)), slopes, moments)

    @cached_property
    def _first_output(self) -> GaSP:
        """The first output alone, with the variance of them all. V2 does not depend on the outputs' values."""
        fields = self.__getstate__()
        fields["y"] = self.y[:, 0]
        gp = GaSP(**fields)
        vars(gp)["_solved"] = self._solved.first_output()
        return gp

"""The expectations of a point's correlations with the runs, under independent normal inputs. They cost O(m) a point.

n, m, d          the numbers of points, of runs and of uncertain inputs
W ~ N(mu, s^2)   one uncertain input, in scaled units, and w the runs' values of it
c                the kernel along that input;  xi = E[c]
Hermite row j    E[c He_j((W - mu) / s)] / sqrt(j!) for each run, so that row 0 is xi
I                the expected correlation over all the inputs
"""

from dataclasses import dataclass

import numpy as np

from ...._numerics import Array, Indices
from ..._kriging import Kernel, Kriging
from . import _expansion, _matern, _methods, _pairs, _squared_exponential


@dataclass(frozen=True, slots=True, eq=False)
class NormalInput:
    """One uncertain input at n points, which can write its Hermite rows under any kernel."""

    kernel: Kernel
    w: Array  # (m,)
    mu: Array  # (n,)
    s: Array  # (n,)
    sides: Array  # room for a Matérn kernel's partial moments

    @classmethod
    def of(cls, kernel: Kernel, w: Array, mu: Array, s: Array, *, keep_moments: bool) -> "NormalInput":
        """With `keep_moments`, rows of higher degrees can later be written without doing the costly part again."""
        points_kept = len(mu) if keep_moments and not kernel.is_squared_exponential else 1
        sides = _matern.room_for_sides(points_kept, len(w), kernel.order or 0)
        return cls(kernel, np.ascontiguousarray(w), np.ascontiguousarray(mu), np.ascontiguousarray(s), sides)

    @property
    def padded_width(self) -> int:
        """m, rounded up to whole cache lines."""
        return self.sides.shape[1]

    def write_hermite_rows(self, at: Indices, *, first: Indices, terms: Indices, rows: Array, fresh: bool) -> None:
        """For each of the points `at`, write the degrees from 0 to its `terms` into `rows`, from its row `first` on.

        The first call must be `fresh`. Later ones need not be if the moments are kept.
        """
        at = np.ascontiguousarray(at)
        first = np.ascontiguousarray(first)
        terms = np.ascontiguousarray(terms)
        if self.kernel.order is None:
            _squared_exponential.hermite_rows(self.w, self.mu, self.s, at, first, terms, rows)
        else:
            G = _matern.derivatives(self.kernel.order, _methods.MOST_TERMS)
            _matern.hermite_rows(self.w, self.mu, self.s, self.sides, fresh, at, first, terms, G, rows)


def room_for_rows(kernel: Kernel, count: int, m: int, *, only_hermite: bool) -> Array:
    """Allocate padded rows. They are cleared unless they are only a Matérn's Hermite rows, which fill the padding."""
    is_overwritten = only_hermite and not kernel.is_squared_exponential
    return _pairs.aligned_rows(count, m, not is_overwritten)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Expectations:
    """What the linked mean needs at n points, and what the linked variance starts from."""

    inputs: list[NormalInput]  # the d uncertain ones
    w: Array  # (d, m)
    mu: Array  # (n, d)
    s: Array  # (n, d)
    xi: Array  # (n, d, m)
    degree_one: Array  # (n, d, m) the next Hermite row
    exact: Array  # (n, m) the correlation in the exact inputs
    I: Array  # (n, m)
    by_kernel: Array  # (n, d) the kernel's part of Cov(mean, W) / sd, with the output standardised
    additive: bool

    @classmethod
    def of(
        cls, kriging: Kriging, mean: Array, variance: Array, uncertain: Indices, *, mean_only: bool = False
    ) -> "Expectations":
        """Work them out for inputs with this mean (n, p) and variance (n, p), in the user's units."""
        kernel = kriging.kernel
        n = len(mean)
        m = len(kriging.u)
        d = len(uncertain)
        u = kriging.scaled(mean)
        w = np.ascontiguousarray(kriging.u[:, uncertain].T)
        mu = np.ascontiguousarray(u[:, uncertain])
        s = np.ascontiguousarray(np.sqrt(variance[:, uncertain]) * kriging.scale[uncertain])
        inputs = [NormalInput.of(kernel, w[k], mu[:, k], s[:, k], keep_moments=not mean_only) for k in range(d)]

        rows = room_for_rows(kernel, 2 * n * d, m, only_hermite=True)
        points = np.arange(n)
        up_to_degree_one = np.ones(n, dtype=np.int64)
        for k, normal in enumerate(inputs):
            normal.write_hermite_rows(points, first=2 * (points * d + k), terms=up_to_degree_one, rows=rows, fresh=True)
        leading = rows.reshape(n, d, 2, rows.shape[1])[..., :m]

        exact_inputs = np.delete(np.arange(mean.shape[1]), uncertain)
        if len(exact_inputs):
            exact = kernel.correlation(u[:, exact_inputs], kriging.u[:, exact_inputs])
        else:
            exact = np.full((n, m), 0.0 if kernel.additive else 1.0)
        A = kriging.solution.A
        if A.ndim > 1:  # of several outputs, only the means are asked for
            A = np.zeros(m)
        I, by_kernel = _expansion.leading_terms(rows, exact, A, d, kernel.additive)
        return cls(
            inputs=inputs,
            w=w,
            mu=mu,
            s=s,
            xi=leading[:, :, 0],
            degree_one=leading[:, :, 1],
            exact=exact,
            I=I,
            by_kernel=by_kernel,
            additive=kernel.additive,
        )

    def of_other_inputs(self, at: Indices | slice) -> Array:
        """Compute what multiplies each input's xi in I at these points, as (n, d, m). There is no division by xi."""
        xi = self.xi[at]
        if self.additive:
            return np.ones(xi.shape)
        d = xi.shape[1]
        others = np.empty(xi.shape)
        product_before = self.exact[at]
        for k in range(d):
            others[:, k] = product_before
            product_before = product_before * xi[:, k]
        for k in range(1, d):
            others[:, :k] *= xi[:, k, None]
        return others

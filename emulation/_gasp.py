"""The emulator of one output of one model (section 2.1 of the paper)."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import EmulationError, EmulationWarning
from ._kriging import (
    LARGEST_SPREAD,
    Basis,
    Kernel,
    Kriging,
    Term,
    TrendLike,
    automatic_nugget,
    check_formulas,
    check_nugget_and_prior,
    checked_ranges,
    checked_runs,
    fit_parameters,
    kernels_to_try,
    likeliest_kernel,
    renamed,
    spans,
    terms_of,
    variance_inflation,
)
from ._moments import (
    VALUES_PER_INPUT,
    Expectations,
    Moments,
    Prediction,
    checked_covariance,
    gather,
    propagate_correlated,
    propagate_independent,
)
from ._numerics import Array, Indices, chunks, each, finite, frozen, serial_blas, table


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GaSP:
    """A Gaussian process conditioned on runs. Make one with `GaSP.fit`; it never changes afterwards."""

    x: Array
    y: Array
    names: tuple[str, ...]
    kernel: str
    form: str
    trend: tuple[Term, ...]
    ranges: Array  # gamma, in the units of x
    nugget: float  # eta
    variance: float  # sigma^2, in the units of y squared
    inflation: float = 1.0  # the factor by which calibration has multiplied `variance`

    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        kernel: str = "matern-2.5",
        trend: TrendLike = "constant",
        ranges: ArrayLike | None = None,
        nugget: float | str | None = None,
        *,
        form: str = "product",
        prior: str = "jointly-robust",
        names: Sequence[str] | None = None,
        start: "GaSP | None" = None,
    ) -> "GaSP":
        """Fit to runs x (m, p) and y (m,) by posterior mode.

        `ranges` and `nugget` are used exactly as given. `nugget="estimate"` fits it, and None is the smallest
        that is numerically safe. `trend` is "constant", "linear", a formula in `names`, a function of x, or a
        list of these. `prior` is "jointly-robust", "reference", or "none" for the marginal likelihood.
        `start` is an earlier fit to search from.
        """
        x, y, names = checked_runs(x, y, names)
        check_nugget_and_prior(nugget, prior)
        given = None if ranges is None else checked_ranges(ranges, len(names))
        if start is not None and len(start.ranges) != len(names):
            raise EmulationError(f"start has {len(start.ranges)} inputs, and x has {len(names)}.")
        nugget = automatic_nugget(x, y) if nugget is None else nugget
        basis = Basis.on(x, trend, names)

        def fit_with(name: str) -> "GaSP":
            warm = (start.ranges, start.nugget) if start and start.kernel == name else None
            gamma, eta = fit_parameters(x, y, Kernel.named(name, form), basis, given, nugget, prior, warm)
            settings: dict[str, Any] = {"names": names, "kernel": name, "form": form, "trend": terms_of(trend)}
            return cls(x=x, y=y, ranges=gamma, nugget=eta, variance=0.0, **settings).rescaled()

        with serial_blas():
            if kernel != "auto":
                return fit_with(kernel)
            fits = {name: fit_with(name) for name in kernels_to_try(len(y), start.kernel if start else None)}
            return fits[likeliest_kernel({name: gp._kriging for name, gp in fits.items()})]

    @staticmethod
    def check(
        names: Sequence[str],
        *,
        kernel: str,
        trend: TrendLike,
        nugget: float | str | None,
        form: str,
        prior: str,
        uncertain: Sequence[int] = (),
        x: ArrayLike | None = None,
    ) -> None:
        """Refuse settings that `fit` or `propagate` would refuse, before there are any runs.

        The trend must be finite at the points `x` (n, p).
        """
        Kernel.named("matern-2.5" if kernel == "auto" else kernel, form)
        check_nugget_and_prior(nugget, prior)
        check_formulas(trend, names, uncertain, np.empty((0, len(names))) if x is None else table(x, names, "x"))

    def __post_init__(self) -> None:
        for name in ("x", "y", "ranges"):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        for name in ("names", "trend"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        checked_ranges(self.ranges, len(self.names))
        if not (self.nugget >= 0 and self.variance >= 0 and self.inflation > 0):
            raise EmulationError("A GaSP's nugget and variance cannot be negative, and its inflation is positive.")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the factorised matrices, which are far larger than the runs."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name}={value:.3g}" for name, value in zip(self.names, self.ranges, strict=True))
        return f"<GaSP: {len(self.y)} runs, {self.kernel}, ranges {ranges}, nugget {self.nugget:.2g}>"

    @cached_property
    def _kriging(self) -> Kriging:
        shape, basis = Kernel.named(self.kernel, self.form), Basis.on(self.x, self.trend, self.names)
        with serial_blas():
            return Kriging.of(self.x, self.y, shape, basis, self.ranges, self.nugget)

    @property
    def freedom(self) -> int:
        """The runs, less the trend's coefficients."""
        return self._kriging.solution.freedom

    @property
    def evidence(self) -> float:
        """The log likelihood of y in its own units, with the trend and sigma^2 integrated out, up to a constant."""
        kriging = self._kriging
        return (
            kriging.solution.log_likelihood - self.freedom * float(np.log(kriging.spread))
            if kriging.solution.S2
            else np.inf
        )

    @cached_property
    def flat(self) -> bool:
        """Whether every run gave the same output, which says nothing of how much it can vary."""
        return not spans(self.y)

    def with_runs(self, x: ArrayLike, y: ArrayLike) -> "GaSP":
        """The same parameters, conditioned on these runs in place of its own."""
        x, y, _ = checked_runs(x, y, self.names)
        return replace(self, x=x, y=y)

    def rescaled(self, inflation: float = 1.0) -> "GaSP":
        """The same GaSP with sigma^2 estimated from its runs, then multiplied by `inflation`."""
        kriging = self._kriging
        estimate = kriging.spread**2 * kriging.solution.S2 / kriging.solution.freedom
        result = replace(self, variance=inflation * estimate, inflation=inflation)
        result.__dict__["_kriging"] = kriging
        return result

    def calibrated(self, surprises: Sequence[float] = ()) -> "GaSP":
        """The same GaSP with its variance widened to what its errors have shown.

        `surprises` are the standardised errors of predictions made before each run, oldest first. Where the output
        has never varied there are no errors to go by, so its standard deviation is taken as its size, or 1 for zero.
        """
        if self.flat:
            size = min(max(abs(float(self.y[0])) or 1.0, 1 / LARGEST_SPREAD), LARGEST_SPREAD)
            return replace(self, variance=size**2, inflation=1.0)
        with serial_blas():
            return self.rescaled(variance_inflation(self._kriging, surprises))

    def renamed(self, names: Sequence[str]) -> "GaSP":
        """The same GaSP with other names for its inputs."""
        if tuple(names) == self.names:
            return self
        trend = tuple(renamed(term, dict(zip(self.names, names, strict=True))) for term in self.trend)
        return replace(self, names=tuple(names), trend=trend)

    def parameters(self) -> dict[str, Any]:
        """Plain values from which `GaSP(x=..., y=..., names=..., **parameters)` rebuilds this one."""
        if any(callable(term) for term in self.trend):
            raise EmulationError('A trend function cannot be stored. Write it as a formula, such as "sin(x0)".')
        scalars = {name: getattr(self, name) for name in ("kernel", "form", "nugget", "variance", "inflation")}
        return scalars | {"trend": list(self.trend), "ranges": self.ranges.tolist()}

    def predict(self, x: ArrayLike) -> Prediction:
        """Mean and variance at exact inputs x (n, p)."""
        return self._predict(self._points(x, "x"))

    def mean(self, x: ArrayLike, variance: ArrayLike = 0.0) -> Array:
        """The mean alone, at exact or independent normal inputs. It costs O(m) a point in place of O(m^2)."""
        x = self._points(x, "x")
        variance, kriging = self._variances(variance, x), self._kriging
        uncertain = np.flatnonzero(variance.any(axis=0))
        kriging.basis.require_exact(self.x, list(uncertain))

        def work(at: slice) -> Array:
            if not len(uncertain):
                return kriging.mean(kriging.correlation(x[at]), kriging.basis(x[at]))
            expected = Expectations.of(kriging, x[at], variance[at], uncertain, mean_only=True)
            return kriging.mean(expected.I, kriging.basis(x[at]))

        return np.concatenate(each(work, chunks(len(x), self._values_each(len(uncertain)))))

    def propagate(self, mean: ArrayLike, variance: ArrayLike, *, threads: int = 1) -> Moments:
        """Moments of the output under normal inputs (Theorem 3.1).

        `mean` and `variance` have shape (n, p), and variance 0 marks an exact input. A `variance` of shape
        (n, p, p) is a full covariance (Theorem S.2.1).
        """
        mean = self._points(mean, "mean")
        if np.ndim(variance) == 3:
            covariance = checked_covariance(variance, mean.shape)
            independent = self._propagate(mean, np.einsum("nkk->nk", covariance), threads=threads)
            return propagate_correlated(self._kriging, self.variance, mean, covariance, independent)
        return self._propagate(mean, self._variances(variance, mean), threads=threads)

    def variance_from(self, inputs: Sequence[int | str], mean: ArrayLike, variance: ArrayLike) -> Array:
        """V1(S): the variance due to the inputs S, by position or name, with the rest averaged out."""
        positions = {key: k for k, name in enumerate(self.names) for key in (k, name)}
        if unknown := [key for key in inputs if key not in positions]:
            raise EmulationError(f"There is no input {unknown[0]!r}. The inputs are {', '.join(self.names)}.")
        mean = self._points(mean, "mean")
        subset = np.array([positions[key] for key in inputs], dtype=np.int64)
        return self._propagate(mean, self._variances(variance, mean), subset).from_inputs

    def dependence_ratios(self, variance: ArrayLike) -> Array:
        """gamma_k^2 / sigma_k^2 (section S.2), of shape (n, p). It is infinite for an exact input."""
        variance = table(variance, self.names, "variance")
        return np.divide(self.ranges**2, variance, out=np.full(variance.shape, np.inf), where=variance > 0)

    def covariance(self, a: ArrayLike, b: ArrayLike) -> Array:
        """The posterior covariance between points a (n, p) and b (k, p), without the nugget."""
        return self.covariance_with(b)(a)[0]

    def covariance_with(self, b: ArrayLike) -> Callable[[ArrayLike], tuple[Array, Array]]:
        """A function from points to their covariance with b and their own variance, for repeated use."""
        kriging = self._kriging

        def features(points: ArrayLike) -> tuple[Array, Array, Array]:
            x = table(points, self.names, "x")
            return kriging.scaled(x), *kriging.solution.whiten(kriging.correlation(x), kriging.basis(x))

        u_b, v_b, t_b = features(b)

        def covariance(a: ArrayLike) -> tuple[Array, Array]:
            u, v, t = features(a)
            between = kriging.kernel.correlation(u, u_b)
            between -= np.hstack([v, t]) @ np.hstack([v_b, -t_b]).T
            between *= self.variance
            return between, self.variance * kriging.unexplained(v, t)

        return covariance

    def leave_one_out(self) -> Prediction:
        """Each run as predicted from the others, in closed form, with the parameters held.

        Copies of a run go out together, or each would be predicted perfectly by its twin.
        """
        distinct, which = np.unique(np.column_stack([self.x, self.y]), axis=0, return_inverse=True)
        if 2 < len(distinct) < len(self.y):
            left = self.with_runs(distinct[:, :-1], distinct[:, -1]).leave_one_out()
            return Prediction(left.mean[which], left.variance[which])
        solution = self._kriging.solution
        if solution.freedom < 2:
            raise EmulationError(f"{len(self.y)} runs are too few to leave one out.")
        precision = solution.P.diagonal()
        return Prediction(self.y - self._kriging.spread * solution.A / precision, self.variance / precision)

    def _points(self, values: ArrayLike, what: str) -> Array:
        x = table(values, self.names, what)
        self._warn_of_unvaried(x)
        return x

    def _variances(self, variance: ArrayLike, mean: Array) -> Array:
        variance = finite(variance, "variance")
        variance = np.full(mean.shape, variance) if variance.ndim == 0 else table(variance, self.names, "variance")
        if len(variance) not in (1, len(mean)):
            raise EmulationError(f"variance has shape {variance.shape}, and mean has shape {mean.shape}.")
        if (variance < 0).any():
            raise EmulationError(f"variance cannot be negative, but holds {variance.min():g}.")
        return np.broadcast_to(variance, mean.shape)

    @cached_property
    def _unvaried(self) -> Indices:
        return np.flatnonzero(spans(self.x) == 0)

    def _warn_of_unvaried(self, x: Array) -> None:
        for k in self._unvaried:
            if not np.allclose(x[:, k], self.x[0, k], rtol=1e-12, atol=0):
                warnings.warn(
                    f'Input "{self.names[k]}" (column {k}) is {self.x[0, k]:g} in every run, '
                    "so predictions at other values of it are guesses.",
                    EmulationWarning,
                    stacklevel=4,
                )

    def _predict(self, x: Array) -> Prediction:
        kriging, result = self._kriging, Prediction(np.empty(len(x)), np.empty(len(x)))

        def work(part: slice) -> None:
            r, h = kriging.correlation(x[part]), kriging.basis(x[part])
            result.mean[part] = kriging.mean(r, h)
            result.variance[part] = self.variance * kriging.unexplained(*kriging.solution.whiten(r, h))

        each(work, chunks(len(x), self._values_each(0)) if len(x) else ())
        return result

    def _values_each(self, uncertain: int) -> int:
        return len(self.y) * max(uncertain, 1) * VALUES_PER_INPUT

    def _propagate(self, mean: Array, variance: Array, subset: Indices | None = None, threads: int = 1) -> Moments:
        n, uncertain = len(mean), np.flatnonzero(variance.any(axis=0))
        if not len(uncertain):
            exact = self._predict(mean)
            return Moments(exact.mean, np.zeros(n), exact.variance, np.zeros(mean.shape), np.zeros(mean.shape))
        kriging = self._kriging
        kriging.basis.require_exact(self.x, list(uncertain))
        return gather(
            lambda at: propagate_independent(kriging, self.variance, mean[at], variance[at], uncertain, subset),
            mean.shape,
            chunks(n, self._values_each(len(uncertain))),
            threads,
        )

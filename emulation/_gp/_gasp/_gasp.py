"""The emulator of one output of one model (section 2.1 of the paper).

This class holds the runs and the parameters, and checks what callers pass. The posterior does the arithmetic.
Shapes: there are m runs of p inputs, and n points to predict at.

A *range* is the paper's word for a length scale. The *nugget* is what is added to the diagonal of the runs' correlation
matrix, for noise or against rounding.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import as_count, as_flag, as_list, as_number
from ..._errors import EmulationError
from ..._labels import aligned, in_named_order, labelled_covariance
from ..._numerics import Array, Indices, as_points, read_only_copy, serial_blas
from .._kriging import (
    LARGEST_SPREAD,
    MOST_EXACT,
    Basis,
    Fit,
    Kernel,
    Option,
    ProfileBandwidth,
    Term,
    TrendLike,
    check_formulas,
    check_nugget_and_prior,
    checked_ranges,
    checked_runs,
    choose_fit,
    count_sites,
    find_disagreement,
    is_noise,
    renamed_term,
    safe_nugget,
    spans,
    terms_of,
)
from .._moments import Moments, Prediction, checked_covariance
from .._posterior import Hyperparameters, Posterior, VarianceScale, cell_size, make_posterior
from .._sketch import sketch_of
from ._arguments import check_kernel, checked_variances, column_positions, warn_of_unvaried


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GaSP:
    """A Gaussian process conditioned on runs. Make one with `GaSP.fit`; it never changes afterwards.

    Beyond 4,000 runs at different inputs it is a smooth blend of exact GaSPs on overlapping cells.
    """

    x: Array
    y: Array
    names: tuple[str, ...]
    kernel: str
    form: str
    trend: tuple[Term, ...]
    ranges: Array  # gamma, the length scales, in the units of x
    nugget: float  # eta
    variance: float  # sigma^2, in the units of y squared
    inflation: float = 1.0  # the factor by which variance scaling has multiplied `variance`
    local: ProfileBandwidth | None = None  # how variance scaling varies that factor over the inputs
    noise: ProfileBandwidth | None = None  # how the nugget varies over the inputs: heteroscedastic noise
    pending: int = 0  # how many of the last runs are only expected, and so say nothing of the errors

    def __post_init__(self) -> None:
        for name in ("x", "y", "ranges"):
            object.__setattr__(self, name, read_only_copy(getattr(self, name)))
        for name in ("names", "trend"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in ("local", "noise"):
            bandwidth = getattr(self, name)
            if isinstance(bandwidth, Mapping):  # as `parameters` gives it
                bandwidth = ProfileBandwidth(**bandwidth)
                object.__setattr__(self, name, bandwidth)
            if bandwidth and bandwidth.along not in (None, *range(len(self.names))):
                raise EmulationError(f"A GaSP of {len(self.names)} inputs has no input {bandwidth.along}.")
        checked_ranges(self.ranges, len(self.names))
        if not (self.nugget >= 0 and self.variance >= 0 and self.inflation > 0):
            raise EmulationError("A GaSP's nugget and variance cannot be negative, and its inflation is positive.")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the factorised matrices, which are far larger than the runs."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name}={value:.3g}" for name, value in zip(self.names, self.ranges, strict=True))
        return f"<GaSP: {len(self.y)} runs, {self.kernel}, ranges {ranges}, nugget {self.nugget:.2g}>"

    # Fitting.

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
        trusted: bool = False,
    ) -> Self:
        """Fit to runs x (m, p) and y (m,) by posterior mode.

        `ranges`, which are the length scales, and `nugget` are used exactly as given. `nugget="estimate"` fits it.
        "auto" does so if the runs are noisy, and then lets the noise vary. "smallest" or None is the smallest nugget
        that is numerically safe. `kernel` and `form` may be "auto" too.

        `trend` is "constant", "linear", a formula in `names`, a function of x, or a list of these. `prior` is
        "jointly-robust", "reference", or "none" for the marginal likelihood. `start` is an earlier fit to search
        from. If it is `trusted`, the search begins nowhere else.
        """
        x, y, names = cls._checked_runs(x, y, names)
        check_nugget_and_prior(nugget, prior)
        fixed_ranges = None if ranges is None else checked_ranges(in_named_order(ranges, names, "ranges"), len(names))
        trusted = as_flag("trusted", trusted)
        if not isinstance(start, GaSP | None):
            raise EmulationError(f"start must be an earlier GaSP, not a {type(start).__name__}.")
        if start is not None and len(start.ranges) != len(names):
            raise EmulationError(f"start has {len(start.ranges)} inputs, and x has {len(names)}.")
        check_kernel(kernel, form)
        earlier = start._as_start(trusted) if start else None
        with serial_blas():
            basis = Basis.on(x, trend, names)
            fit = choose_fit(x, y, basis, Option(kernel, form, nugget), fixed_ranges, prior, earlier)
        without_variance = cls(
            x=x,
            y=y,
            names=names,
            kernel=fit.option.kernel,
            form=fit.option.form,
            trend=terms_of(trend),
            ranges=fit.ranges,
            nugget=fit.nugget,
            variance=0.0,
            noise=fit.noise,
        )
        return without_variance.rescaled()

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
        names = as_list(names)
        check_kernel(kernel, form)
        check_nugget_and_prior(nugget, prior)
        points = np.empty((0, len(names))) if x is None else as_points(x, names, "x")
        check_formulas(trend, names, uncertain, points)

    def refitted(self, rows: Indices, settings: Mapping[str, Any], *, same_components: bool = False) -> Self:
        """Fit afresh to these rows of its runs. `settings` go to `fit`, and `same_components` concerns only fields."""
        return self.fit(self.x[rows], self.y[rows], **self._refit_settings(settings))

    def _refit_settings(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Complete a node's settings into the arguments of `fit` that would make a GaSP like this one."""
        defaults = {"kernel": self.kernel, "form": self.form, "nugget": "estimate" if self.noisy else None}
        return defaults | dict(settings) | {"trend": self.trend, "names": self.names}

    @staticmethod
    def _checked_runs(x: ArrayLike, y: ArrayLike, names: Sequence[str] | None) -> tuple[Array, Array, tuple[str, ...]]:
        """Check the runs. A GaSP of several outputs overrides this."""
        return checked_runs(x, y, names)

    def _as_start(self, trusted: bool) -> Fit:
        """Describe this fit as the starting point of another search."""
        option = Option(self.kernel, self.form, "estimate" if self.noisy else None)
        return Fit(option, self.ranges, self.nugget, trusted=trusted)

    # What it is like.

    @cached_property
    def in_cells(self) -> bool:
        """Whether it has too many runs to be exact."""
        return len(self.x) > MOST_EXACT and count_sites(self.x) > MOST_EXACT

    @property
    def noisy(self) -> bool:
        """Whether the nugget stands for noise, and is not there only for the sake of rounding."""
        return is_noise(self.nugget, self._kernel_peak) and not self.flat

    @cached_property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs have given different results."""
        made = len(self.y) - self.pending
        return find_disagreement(self.x[:made], self.y[:made]) is not None

    @cached_property
    def flat(self) -> bool:
        """Whether every run gave the same output, which says nothing of how much it can vary."""
        return not np.any(spans(self.y))

    @property
    def can_leave_out(self) -> bool:
        """Whether its runs are at enough different inputs for `leave_one_out`."""
        return self._solved.can_leave_out

    @property
    def freedom(self) -> int:
        """The degrees of freedom: the runs, less the trend's coefficients."""
        return self._solved.freedom

    @property
    def evidence(self) -> float:
        """The log likelihood of y in its own units, with the trend and sigma^2 integrated out, up to a constant."""
        return self._solved.evidence

    @property
    def variance_scaled(self) -> bool:
        """Whether its variance has been multiplied by a factor other than 1."""
        return self.inflation != 1

    @property
    def roughness(self) -> str | None:
        """Why its mean has no gradient at some points, as the rest of a sentence about it. None if it is smooth."""
        if Kernel.named(self.kernel).is_differentiable:
            return None
        return (
            'has the exponential kernel, whose mean has no gradient at its runs. Give it "matern-1.5" or a smoother one'
        )

    @property
    def _kernel_peak(self) -> float:
        """The kernel's value between a point and itself."""
        return Kernel.named(self.kernel, self.form).peak(len(self.names))

    # Changed copies.

    def with_runs(self, x: ArrayLike, y: ArrayLike) -> Self:
        """Return the same parameters, conditioned on these runs in place of its own. Runs added last cost least."""
        x, y, _ = self._checked_runs(x, y, self.names)
        return self._share_factor_with(replace(self, x=x, y=y, pending=0))

    def expecting(self, x: ArrayLike) -> Self:
        """Return the "kriging believer": this GaSP, as if runs at x had given its own predictions.

        The mean stays as it is, and the variance falls around those inputs.
        """
        x = self._points(x, "x")
        believer = replace(self, x=np.vstack([self.x, x]), y=np.concatenate([self.y, self.mean(x)]), pending=0)
        if self.local or self.noise or believer.in_cells:
            # These rest on the errors at the runs, of which an expected run says nothing.
            believer = replace(believer, pending=self.pending + len(x))
        return self._share_factor_with(believer)

    def steadied(self) -> Self:
        """Return the same GaSP, with the smallest safe nugget if more runs have left its own under half of that."""
        sites = cell_size(len(self.names)) if self.in_cells else count_sites(self.x)
        safe = safe_nugget(sites, self._kernel_peak)
        return replace(self, nugget=safe) if self.nugget < safe / 2 else self

    def rescaled(self, inflation: float = 1.0) -> Self:
        """Return the same GaSP with sigma^2 estimated from its runs, then multiplied by `inflation` everywhere."""
        return self._with_scaled_variance(as_number("inflation", inflation, least=0), None)

    def calibrated(self, surprises: Sequence[float] = ()) -> Self:
        """Return the same GaSP with its variance scaled to match its errors, from place to place if they differ.

        `surprises` are the standardised errors of predictions made before each run, oldest first. Where the output
        has never varied there are no errors to go by, so its standard deviation is taken as its size, or 1 for zero.
        """
        if self.flat:
            size = float(np.abs(self.y[0]).max()) or 1.0
            size = min(max(size, 1 / LARGEST_SPREAD), LARGEST_SPREAD)
            return replace(self, variance=size**2, inflation=1.0)
        inflation, local = self._solved.variance_scaling(as_list(surprises))
        return self._with_scaled_variance(inflation, local)

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = ()) -> Self:
        """Do as `calibrated` does, given a sequence of errors for each part, as any output model takes them."""
        return self.calibrated(standardised_errors[0] if standardised_errors else ())

    def renamed(self, names: Sequence[str]) -> Self:
        """Return the same GaSP with other names for its inputs."""
        names = as_list(names)
        if len(names) != len(self.names):
            raise EmulationError(f"There are {len(names)} names for {len(self.names)} inputs.")
        if tuple(names) == self.names:
            return self
        new_names = dict(zip(self.names, names, strict=True))
        return replace(self, names=tuple(names), trend=tuple(renamed_term(term, new_names) for term in self.trend))

    def _with_scaled_variance(self, inflation: float, local: ProfileBandwidth | None) -> Self:
        """Estimate sigma^2 and scale it. The posterior's factor does not depend on sigma^2, so the copy shares it."""
        estimate = self._solved.sum_of_squares / self._solved.freedom
        scaled = replace(self, variance=inflation * estimate, inflation=inflation, local=local)
        vars(scaled)["_solved"] = self._solved
        return scaled

    def _share_factor_with(self, later: Self) -> Self:
        """Let a copy with other runs extend this GaSP's Cholesky factor, if that has been asked for already."""
        if "_solved" in vars(self):
            vars(later)["_solved"] = later._posterior(earlier=self._solved)
        return later

    # Predicting.

    def predict(self, x: ArrayLike) -> Prediction:
        """Return the mean and variance at exact inputs x (n, p)."""
        return self._solved.predict(self._points(x, "x"), self._level)

    def mean(self, x: ArrayLike, variance: ArrayLike = 0.0) -> Array:
        """Return the mean alone, at exact or independent normal inputs. It costs O(m) a point in place of O(m^2)."""
        x = self._points(x, "x")
        return self._solved.mean(x, checked_variances(variance, x, self.names))

    def draw(self, x: ArrayLike, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Draw one value at each point x (n, p), independently. With `noise_only`, it is the mean plus noise."""
        predicted = self.predict(x)
        variance = predicted.noise if as_flag("noise_only", noise_only) else predicted.variance
        return rng.normal(predicted.mean, np.sqrt(variance))

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """Return the mean (n,) at exact inputs x (n, p), and its slopes by these columns, in closed form."""
        return self._solved.tangent(x, columns)

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        """Return the derivatives of `propagate`'s mean by the inputs' means (n, p) and their covariance (n, p, p)."""
        return self._solved.mean_slopes(mean, law)

    def propagate(self, mean: ArrayLike, variance: ArrayLike, *, threads: int = 1) -> Moments:
        """Return the moments of the output under normal inputs (Theorem 3.1).

        `mean` and `variance` have shape (n, p), and variance 0 marks an exact input. A `variance` of shape
        (n, p, p) is a full covariance (Theorem S.2.1).
        """
        covariance = labelled_covariance(variance, self.names)
        if covariance is None and np.ndim(mean) == np.ndim(variance) == 2:
            mean, variance = aligned({"mean": mean, "variance": variance}).values()
        mean = self._points(mean, "mean")
        if covariance is not None or np.ndim(variance) == 3:
            law = checked_covariance(variance if covariance is None else covariance, mean.shape)
        else:
            law = checked_variances(variance, mean, self.names)
        return self._solved.propagate(mean, law, self._level, as_count("threads", threads))

    def variance_from(self, inputs: Sequence[int | str], mean: ArrayLike, variance: ArrayLike) -> Array:
        """Return V1(S), the variance due to the inputs S, by position or name, with the rest averaged out."""
        subset = column_positions(as_list(inputs), self.names)
        mean = self._points(mean, "mean")
        return self._solved.variance_from(subset, mean, checked_variances(variance, mean, self.names), self._level)

    def dependence_ratios(self, variance: ArrayLike) -> Array:
        """Return gamma_k^2 / sigma_k^2 (section S.2), of shape (n, p). It is infinite for an exact input."""
        variance = as_points(variance, self.names, "variance")
        return np.divide(self.ranges**2, variance, out=np.full(variance.shape, np.inf), where=variance > 0)

    def covariance(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Return the posterior covariance between points a (n, p) and b (k, p), without the nugget."""
        return self.covariance_with(b)(a)[0]

    def covariance_with(self, b: ArrayLike) -> Callable[[ArrayLike], tuple[Array, Array]]:
        """Return a function from points to their covariance with b and their own variance, for repeated use."""
        covariance = self._solved.covariance_with(as_points(b, self.names, "x"), self._level)
        return lambda a: covariance(as_points(a, self.names, "x"))

    def leave_one_out(self) -> Prediction:
        """Predict each run from those at other inputs, in closed form, with the parameters held.

        Replicates go out together, or each would be predicted from its twins.
        """
        return self._solved.leave_one_out(self._level)

    @cached_property
    def _solved(self) -> Posterior:
        """The posterior, which is built on first use."""
        return self._posterior(earlier=None)

    def _posterior(self, earlier: Posterior | None) -> Posterior:
        """Condition on the runs, reusing what it can of an `earlier` posterior with the same parameters."""
        kernel = Kernel.named(self.kernel, self.form)
        given = Hyperparameters(kernel, self.trend, self.names, self.ranges, self.nugget, self.noise)
        return make_posterior(given, self.x, self.y, pending=self.pending, in_cells=self.in_cells, earlier=earlier)

    @property
    def _level(self) -> VarianceScale:
        """The parameters that only scale the posterior's variance."""
        return VarianceScale(self.variance, self.inflation, self.local)

    def _points(self, values: ArrayLike, what: str) -> Array:
        """Check points as (n, p), and warn if they move an input that the runs never have."""
        x = as_points(values, self.names, what)
        warn_of_unvaried(x, self.x[0], self._unvaried, self.names)
        return x

    @cached_property
    def _unvaried(self) -> Indices:
        return np.flatnonzero(spans(self.x) == 0)

    # Its place in a graph, and its stored form. The protocols are in emulation/_outputs/_protocols.py.

    @property
    def scalar(self) -> bool:
        """Whether its value at a point is one number."""
        return True

    @property
    def grid(self) -> None:
        """None, since it is not a field."""
        return None

    @property
    def summary(self) -> str:
        """The name of its kernel."""
        return self.kernel

    def parts(self, name: str) -> dict[str, Self]:
        """Return itself under the output's name, since it passes through a graph as one variable."""
        return {name: self}

    def error_processes(self, name: str) -> dict[str, Self]:
        """Return itself under the output's name, since it has one source of error."""
        return {name: self}

    @property
    def oldest_format(self) -> int:
        """The oldest format of a saved emulator that can hold it."""
        return 2 if self.local or self.noise or self.form == "radial" else 1

    def parameters(self) -> dict[str, Any]:
        """Return plain values from which `GaSP(x=..., y=..., names=..., **parameters)` rebuilds this one."""
        if any(callable(term) for term in self.trend):
            raise EmulationError('A trend function cannot be stored. Write it as a formula, such as "sin(x0)".')
        parameters = {name: getattr(self, name) for name in ("kernel", "form", "nugget", "variance", "inflation")}
        parameters["trend"] = list(self.trend)
        parameters["ranges"] = self.ranges.tolist()
        if self.local:
            parameters["local"] = asdict(self.local)
        if self.noise:
            parameters["noise"] = asdict(self.noise)
        return parameters

    def sketch(self, *, most_sites: int, typical: Array, outputs: int) -> dict[str, Any]:
        """Return plain values from which the report's explorer predicts, for up to this many of its `outputs`.

        With over `most_sites` different inputs, its variance is only tabulated, at the `typical` points (n, p).
        """
        return sketch_of(self, most_sites, typical, outputs)

    def stored_arrays(self, key: str) -> dict[str, tuple[Any, ...]]:
        """Return no arrays, since its runs and `parameters` are enough to rebuild it."""
        return {}

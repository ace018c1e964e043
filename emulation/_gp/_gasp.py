"""The emulator of one output of one model (section 2.1 of the paper)."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import EmulationError, EmulationWarning
from .._numerics import Array, Indices, finite, frozen, serial_blas, table
from ._cells import Cells
from ._exact import Exact, Level, Shape
from ._kriging import (
    LARGEST_SPREAD,
    MOST_EXACT,
    Basis,
    Fit,
    Kernel,
    Option,
    Reach,
    Term,
    TrendLike,
    check_formulas,
    check_nugget_and_prior,
    checked_ranges,
    checked_runs,
    choose,
    disagreement,
    is_noise,
    renamed,
    safe_nugget,
    site_numbers,
    spans,
    terms_of,
)
from ._moments import Moments, Prediction, checked_covariance
from ._partition import cell_size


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
    ranges: Array  # gamma, in the units of x
    nugget: float  # eta
    variance: float  # sigma^2, in the units of y squared
    inflation: float = 1.0  # the factor by which calibration has multiplied `variance`
    local: Reach | None = None  # how calibration varies that over the inputs
    noise: Reach | None = None  # how the nugget varies over them
    pending: int = 0  # the last runs, which are only expected, and so say nothing of the errors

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

        `ranges` and `nugget` are used exactly as given. `nugget="estimate"` fits it; "auto" does so if the runs are
        noisy, and then lets the noise vary; "smallest" or None is the smallest that is numerically safe. `kernel`
        and `form` may be "auto" too. `trend` is "constant", "linear", a formula in `names`, a function of x, or a
        list of these. `prior` is "jointly-robust", "reference", or "none" for the marginal likelihood.
        `start` is an earlier fit to search from. If it is `trusted`, the search begins nowhere else.
        """
        x, y, names = cls._checked(x, y, names)
        check_nugget_and_prior(nugget, prior)
        given = None if ranges is None else checked_ranges(ranges, len(names))
        if start is not None and len(start.ranges) != len(names):
            raise EmulationError(f"start has {len(start.ranges)} inputs, and x has {len(names)}.")
        _check_kernel(kernel, form)
        earlier = start._as_start(trusted) if start else None
        with serial_blas():
            fit = choose(x, y, Basis.on(x, trend, names), Option(kernel, form, nugget), given, prior, earlier)
        chosen: dict[str, Any] = {"kernel": fit.option.kernel, "form": fit.option.form, "noise": fit.noise}
        return cls(
            x=x, y=y, names=names, trend=terms_of(trend), ranges=fit.ranges, nugget=fit.nugget, variance=0.0, **chosen
        ).rescaled()

    @staticmethod
    def _checked(x: ArrayLike, y: ArrayLike, names: Sequence[str] | None) -> tuple[Array, Array, tuple[str, ...]]:
        return checked_runs(x, y, names)

    def _as_start(self, trusted: bool) -> Fit:
        return Fit(
            Option(self.kernel, self.form, "estimate" if self.noisy else None),
            self.ranges,
            self.nugget,
            trusted=trusted,
        )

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
        _check_kernel(kernel, form)
        check_nugget_and_prior(nugget, prior)
        check_formulas(trend, names, uncertain, np.empty((0, len(names))) if x is None else table(x, names, "x"))

    def __post_init__(self) -> None:
        for name in ("x", "y", "ranges"):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        for name in ("names", "trend"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in ("local", "noise"):
            if isinstance(reach := getattr(self, name), Mapping):
                object.__setattr__(self, name, reach := Reach(**reach))
            if reach and reach.along not in (None, *range(len(self.names))):
                raise EmulationError(f"A GaSP of {len(self.names)} inputs has no input {reach.along}.")
        checked_ranges(self.ranges, len(self.names))
        if not (self.nugget >= 0 and self.variance >= 0 and self.inflation > 0):
            raise EmulationError("A GaSP's nugget and variance cannot be negative, and its inflation is positive.")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the factorised matrices, which are far larger than the runs."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name}={value:.3g}" for name, value in zip(self.names, self.ranges, strict=True))
        return f"<GaSP: {len(self.y)} runs, {self.kernel}, ranges {ranges}, nugget {self.nugget:.2g}>"

    def _solved_after(self, earlier: Exact | Cells | None) -> Exact | Cells:
        shape = Shape(
            Kernel.named(self.kernel, self.form), self.trend, self.names, self.ranges, self.nugget, self.noise
        )
        kind: Any = Cells if self.in_cells else Exact
        return kind(shape, self.x, self.y, self.pending, earlier if isinstance(earlier, kind) else None)

    @cached_property
    def _solved(self) -> Exact | Cells:
        return self._solved_after(None)

    @property
    def _level(self) -> Level:
        return Level(self.variance, self.inflation, self.local)

    @cached_property
    def in_cells(self) -> bool:
        """Whether it has too many runs to be exact."""
        return len(self.x) > MOST_EXACT and len(site_numbers(self.x)[0]) > MOST_EXACT

    @property
    def noisy(self) -> bool:
        """Whether the nugget stands for noise, and is not there only for the sake of rounding."""
        return is_noise(self.nugget, Kernel.named(self.kernel, self.form).peak(len(self.names))) and not self.flat

    @property
    def can_leave_out(self) -> bool:
        """Whether its runs are at enough different inputs for `leave_one_out`."""
        return self._solved.can_leave_out

    @cached_property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs have given different results."""
        made = len(self.y) - self.pending
        return disagreement(self.x[:made], self.y[:made]) is not None

    @property
    def freedom(self) -> int:
        """The runs, less the trend's coefficients."""
        return self._solved.freedom

    @property
    def evidence(self) -> float:
        """The log likelihood of y in its own units, with the trend and sigma^2 integrated out, up to a constant."""
        return self._solved.evidence

    @cached_property
    def flat(self) -> bool:
        """Whether every run gave the same output, which says nothing of how much it can vary."""
        return not np.any(spans(self.y))

    def with_runs(self, x: ArrayLike, y: ArrayLike) -> Self:
        """The same parameters, conditioned on these runs in place of its own. Runs added at the end cost least."""
        x, y, _ = self._checked(x, y, self.names)
        return self._followed_by(replace(self, x=x, y=y, pending=0))

    def _followed_by(self, result: Self) -> Self:
        if "_solved" in vars(self):
            vars(result)["_solved"] = result._solved_after(self._solved)
        return result

    def steadied(self) -> Self:
        """The same GaSP, with the smallest safe nugget if its runs have grown until its own is well below that."""
        sites = cell_size(len(self.names)) if self.in_cells else len(site_numbers(self.x)[0])
        safe = safe_nugget(sites, Kernel.named(self.kernel, self.form).peak(len(self.names)))
        return replace(self, nugget=safe) if self.nugget < safe / 2 else self

    def expecting(self, x: ArrayLike) -> Self:
        """As if runs at x had returned its own predictions. The mean stays, and the variance falls around them."""
        x = self._points(x, "x")
        result = replace(self, x=np.vstack([self.x, x]), y=np.concatenate([self.y, self.mean(x)]), pending=0)
        if self.local or self.noise or result.in_cells:
            result = replace(result, pending=self.pending + len(x))
        return self._followed_by(result)

    def rescaled(self, inflation: float = 1.0) -> Self:
        """The same GaSP with sigma^2 estimated from its runs, then multiplied by `inflation` everywhere alike."""
        return self._scaled(inflation, None)

    def _scaled(self, inflation: float, local: Reach | None) -> Self:
        estimate = self._solved.squares / self._solved.freedom
        result = replace(self, variance=inflation * estimate, inflation=inflation, local=local)
        vars(result)["_solved"] = self._solved
        return result

    def calibrated(self, surprises: Sequence[float] = ()) -> Self:
        """The same GaSP with its variance brought into line with its errors, from place to place if they differ.

        `surprises` are the standardised errors of predictions made before each run, oldest first. Where the output
        has never varied there are no errors to go by, so its standard deviation is taken as its size, or 1 for zero.
        """
        if self.flat:
            size = min(max(float(np.abs(self.y[0]).max()) or 1.0, 1 / LARGEST_SPREAD), LARGEST_SPREAD)
            return replace(self, variance=size**2, inflation=1.0)
        return self._scaled(*self._solved.calibration(surprises))

    def renamed(self, names: Sequence[str]) -> Self:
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
        reaches = {name: asdict(reach) for name in ("local", "noise") if (reach := getattr(self, name))}
        return scalars | {"trend": list(self.trend), "ranges": self.ranges.tolist()} | reaches

    def predict(self, x: ArrayLike) -> Prediction:
        """Mean and variance at exact inputs x (n, p)."""
        return self._solved.predict(self._points(x, "x"), self._level)

    def mean(self, x: ArrayLike, variance: ArrayLike = 0.0) -> Array:
        """The mean alone, at exact or independent normal inputs. It costs O(m) a point in place of O(m^2)."""
        x = self._points(x, "x")
        return self._solved.mean(x, self._variances(variance, x))

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """The mean (n,) at exact inputs x (n, p), and its slopes by these columns, in closed form."""
        return self._solved.tangent(x, columns)

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        """The derivatives of `propagate`'s mean by the inputs' means (n, p) and by their covariance (n, p, p)."""
        return self._solved.mean_slopes(mean, law)

    def propagate(self, mean: ArrayLike, variance: ArrayLike, *, threads: int = 1) -> Moments:
        """Moments of the output under normal inputs (Theorem 3.1).

        `mean` and `variance` have shape (n, p), and variance 0 marks an exact input. A `variance` of shape
        (n, p, p) is a full covariance (Theorem S.2.1).
        """
        mean = self._points(mean, "mean")
        law = checked_covariance(variance, mean.shape) if np.ndim(variance) == 3 else self._variances(variance, mean)
        return self._solved.propagate(mean, law, self._level, threads)

    def variance_from(self, inputs: Sequence[int | str], mean: ArrayLike, variance: ArrayLike) -> Array:
        """V1(S): the variance due to the inputs S, by position or name, with the rest averaged out."""
        positions = {key: k for k, name in enumerate(self.names) for key in (k, name)}
        if unknown := [key for key in inputs if key not in positions]:
            raise EmulationError(f"There is no input {unknown[0]!r}. The inputs are {', '.join(self.names)}.")
        mean = self._points(mean, "mean")
        subset = np.array([positions[key] for key in inputs], dtype=np.int64)
        return self._solved.variance_from(subset, mean, self._variances(variance, mean), self._level)

    def dependence_ratios(self, variance: ArrayLike) -> Array:
        """gamma_k^2 / sigma_k^2 (section S.2), of shape (n, p). It is infinite for an exact input."""
        variance = table(variance, self.names, "variance")
        return np.divide(self.ranges**2, variance, out=np.full(variance.shape, np.inf), where=variance > 0)

    def covariance(self, a: ArrayLike, b: ArrayLike) -> Array:
        """The posterior covariance between points a (n, p) and b (k, p), without the nugget."""
        return self.covariance_with(b)(a)[0]

    def covariance_with(self, b: ArrayLike) -> Callable[[ArrayLike], tuple[Array, Array]]:
        """A function from points to their covariance with b and their own variance, for repeated use."""
        covariance = self._solved.covariance_with(table(b, self.names, "x"), self._level)
        return lambda a: covariance(table(a, self.names, "x"))

    def leave_one_out(self) -> Prediction:
        """Each run as predicted from those at other inputs, in closed form, with the parameters held.

        Replicates go out together, or each would be predicted from its twins.
        """
        return self._solved.leave_one_out(self._level)

    # What the graph asks of any output model. The protocols are in emulation/_outputs/_protocols.py.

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

    @property
    def roughness(self) -> str | None:
        """Why its mean has no gradient at some points, as the rest of a sentence about it. None if it is smooth."""
        if Kernel.named(self.kernel).is_differentiable:
            return None
        return (
            'has the exponential kernel, whose mean has no gradient at its runs. Give it "matern-1.5" or a smoother one'
        )

    @property
    def variance_scaled(self) -> bool:
        """Whether its variance has been multiplied by a factor other than 1."""
        return self.inflation != 1

    @property
    def oldest_format(self) -> int:
        """The oldest format of a saved emulator that can hold it."""
        return 2 if self.local or self.noise or self.form == "radial" else 1

    def parts(self, name: str) -> dict[str, Self]:
        """Return itself under the output's name, since it passes through a graph as one variable."""
        return {name: self}

    def error_processes(self, name: str) -> dict[str, Self]:
        """Return itself under the output's name, since it has one source of error."""
        return {name: self}

    def draw(self, x: ArrayLike, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Draw one value at each point x (n, p), independently. With `noise_only`, it is the mean plus noise."""
        predicted = self.predict(x)
        return rng.normal(predicted.mean, np.sqrt(predicted.noise if noise_only else predicted.variance))

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = ()) -> Self:
        """Do as `calibrated` does, given a sequence of errors for each part, as any output model takes them."""
        return self.calibrated(standardised_errors[0] if standardised_errors else ())

    def refitted(self, rows: Indices, settings: Mapping[str, Any], *, same_components: bool = False) -> Self:
        """Fit afresh to these rows of its runs. `settings` go to `fit`, and `same_components` concerns only fields."""
        return self.fit(self.x[rows], self.y[rows], **self._refit_settings(settings))

    def _refit_settings(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Complete a node's settings into the arguments of `fit` that would make a GaSP like this one."""
        defaults = {"kernel": self.kernel, "form": self.form, "nugget": "estimate" if self.noisy else None}
        return defaults | dict(settings) | {"trend": self.trend, "names": self.names}

    def stored_arrays(self, key: str) -> dict[str, tuple[Any, ...]]:
        """Return no arrays, since its runs and `parameters` are enough to rebuild it."""
        return {}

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


def _check_kernel(kernel: str, form: str) -> None:
    Kernel.named("matern-2.5" if kernel == "auto" else kernel, "product" if form == "auto" else form)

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
from ._arguments import check_kernel, checked_known_noise, checked_variances, column_positions, warn_of_unvaried


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GaSP:
    """A Gaussian process (GP) emulator of one output of one simulator, also known as a kriging surrogate model.

    Make one with `GaSP.fit`, or take one from a linked emulator as ``emulator["y"]``. The constructor fits nothing, and
    is for rebuilding a GP from stored `parameters`. A GP never changes: methods such as `with_runs` return a new one.

    The name is the paper's, and is short for Gaussian stochastic process. The manual's page "Gaussian processes" gives
    the equations. With more than 4,000 runs at different inputs, the GP is a smooth blend of exact local GPs.

    Throughout this class, there are m runs of p inputs, and n points to predict at. Points are an array of shape
    (n, p), or a DataFrame whose columns are matched by name. A flat array is n points if there is one input, and
    otherwise one point. A GP knows nothing of scales or choices. One taken from a linked emulator works on the encoded
    values, such as logarithms.

    Parameters
    ----------
    x
        The runs' inputs, of shape (m, p).
    y
        The runs' results, of shape (m,).
    names
        The names of the p inputs.
    kernel
        The name of the kernel, such as ``"matern-2.5"``.
    form
        How the kernel combines the inputs: ``"product"``, ``"radial"`` or ``"additive"``.
    trend
        The terms of the trend, or mean function.
    ranges
        The length scales (the paper's gamma), of shape (p,) and in the units of ``x``.
    nugget
        The nugget (the paper's eta), as a fraction of ``variance``.
    variance
        The GP's prior variance (the paper's sigma squared), in the units of ``y`` squared. It includes ``inflation``.
    inflation
        The overall factor by which variance scaling has multiplied ``variance``. The default is 1.
    local
        How widely variance scaling averages the errors near a point, to vary the variance from place to place. The
        default, None, scales the variance equally everywhere.
    noise
        The same as ``local``, for heteroscedastic noise. The default, None, gives any noise one size everywhere.
    pending
        How many of the last runs are believed and not yet made, as `expecting` adds them. They are left out when the
        GP's errors are measured. The default is 0.
    known_noise
        For the latent GP of a bound, a class or a count, the variance (m,) of each pseudo-run as a fraction of
        ``variance``. It is zero for an exact run. It is not the simulator's noise, and no prediction includes it. The
        default, None, is for ordinary runs.

    See Also
    --------
    LinkedGaSP : Several GPs, linked into an emulator of a system.
    FieldGaSP : The emulator of a series or a map.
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
    known_noise: Array | None = None  # what each pseudo-run adds to the nugget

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
                raise EmulationError(
                    f'"{name}" varies along input {bandwidth.along}, but this GaSP has only {len(self.names)} inputs.'
                )
        checked_ranges(self.ranges, len(self.names))
        if not (self.nugget >= 0 and self.variance >= 0 and self.inflation > 0):
            raise EmulationError(
                "A GaSP's nugget and variance cannot be negative, and its inflation must be positive. "
                f"They are {self.nugget}, {self.variance} and {self.inflation}."
            )
        if self.known_noise is not None:
            object.__setattr__(self, "known_noise", checked_known_noise(self.known_noise, len(self.y)))
            if self.noise or not self.nugget or self.in_cells:
                raise EmulationError(
                    "A GaSP with known_noise needs a positive nugget that does not vary over the inputs, and runs at "
                    f"no more than {MOST_EXACT:,} different inputs."
                )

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
        """Fit a Gaussian process to the runs of a simulator.

        The length scales, and the nugget if it is estimated, maximise their marginal posterior. The defaults are the
        paper's. To fit as a campaign does by default, set ``kernel``, ``form`` and ``nugget`` to ``"auto"``, and call
        `calibrated` on the result.

        Parameters
        ----------
        x
            The runs' inputs, of shape (m, p), or (m,) for one input. There must be at least 2 runs, and at most
            `MAX_RUNS` at different inputs.
        y
            The runs' results, of shape (m,).
        kernel
            The kernel, or covariance function: ``"exponential"``, ``"matern-1.5"``, ``"matern-2.5"`` (the default), any
            higher half-integer up to ``"matern-50.5"``, or ``"squared-exponential"``. ``"auto"`` chooses by marginal
            likelihood.
        trend
            The mean function: ``"constant"`` (the default), ``"linear"``, an input's name, a formula in the inputs'
            names, a function from points (n, p) to columns (n,) or (n, k), or a list of these. A constant is always
            included, and collinear terms are dropped. A GP whose trend has a Python function cannot be saved.
        ranges
            Length scales to use exactly as given, in the units of ``x``: one number, or one for each input. By default
            they are estimated, between 1e-4 and 1,000 times the span of each input.
        nugget
            The variance of the noise, as a fraction of the GP's variance. A number is used exactly as given.
            ``"estimate"`` fits it. ``"auto"`` fits it only if the runs show noise, and then lets the noise vary over
            the inputs. ``"smallest"`` is the smallest that is numerically safe. The default, None, is the smallest
            too, unless runs at the same inputs disagree. It is then estimated, with a warning.
        form
            How the kernel combines the inputs: ``"product"`` (the default), ``"radial"`` or ``"additive"``. ``"auto"``
            chooses between the first two.
        prior
            The prior on the length scales and the nugget: ``"jointly-robust"`` (the default), ``"reference"``, or
            ``"none"`` to maximise the marginal likelihood.
        names
            The inputs' names. By default they are a DataFrame's columns, or else ``x0``, ``x1`` and so on.
        start
            An earlier GP with the same inputs, whose parameters the search starts from. This speeds up a refit.
        trusted
            Whether to search from ``start`` alone. By default, a fit to few runs also tries fresh starting points.

        Returns
        -------
        GaSP
            The fitted GP.

        Raises
        ------
        EmulationError
            If the runs are too few, are not finite or have the wrong shape, or if a setting is not valid.

        Examples
        --------
        >>> import numpy as np
        >>> from linkgasp import GaSP
        >>> x = np.linspace(0, 3, 10)
        >>> gp = GaSP.fit(x, np.sin(x))
        >>> prediction = gp.predict([0.5, 1.5])
        >>> prediction.mean.round(2)  # the true values are 0.479 and 0.997
        array([0.48, 1.  ])
        >>> bool(np.all(prediction.variance < 1e-4))
        True
        """
        x, y, names = cls._checked_runs(x, y, names)
        check_nugget_and_prior(nugget, prior)
        fixed_ranges = None if ranges is None else checked_ranges(in_named_order(ranges, names, "ranges"), len(names))
        trusted = as_flag("trusted", trusted)
        if not isinstance(start, GaSP | None):
            raise EmulationError(f"start must be an earlier GaSP, not a {type(start).__name__}.")
        if start is not None and len(start.ranges) != len(names):
            raise EmulationError(
                f"start has {len(start.ranges)} inputs, and x has {len(names)}. "
                "Start from a GaSP with the same inputs, or leave start out."
            )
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
        """Check settings before there are any runs, so that a mistake costs no simulator time.

        Parameters
        ----------
        names
            The names of the p inputs.
        kernel, trend, nugget, form, prior
            The settings, as `fit` takes them. All five must be given.
        uncertain
            The positions of the inputs that will come from another emulator. The trend must be linear in these. By
            default there are none.
        x
            Points (n, p) at which the trend's formulas must be finite. By default none are tried.

        Raises
        ------
        EmulationError
            If `fit` or `propagate` would refuse these settings.
        """
        names = as_list(names)
        check_kernel(kernel, form)
        check_nugget_and_prior(nugget, prior)
        points = np.empty((0, len(names))) if x is None else as_points(x, names, "x")
        check_formulas(trend, names, uncertain, points)

    def refitted(self, rows: Indices, settings: Mapping[str, Any], *, same_components: bool = False) -> Self:
        """Fit a new GP to some of this one's runs, as k-fold cross-validation does.

        Parameters
        ----------
        rows
            The positions of the runs to keep.
        settings
            Keywords for `fit`. Unless they say otherwise, the kernel and the form are kept, and the nugget is estimated
            if this GP is noisy. The trend and the names are always kept.
        same_components
            This is ignored. It is accepted so that a GP can be refitted in the same way as a `FieldGaSP`.

        Returns
        -------
        GaSP
            A GP whose parameters are fitted to those runs alone.
        """
        if self.known_noise is not None:
            raise EmulationError(
                "A latent GaSP's pseudo-runs depend on each other. Refit the output that it is part of."
            )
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
        """Whether the GP is a blend of local GPs, because it has more than 4,000 runs at different inputs."""
        return len(self.x) > MOST_EXACT and count_sites(self.x) > MOST_EXACT

    @property
    def noisy(self) -> bool:
        """Whether the nugget is large enough to count as noise, and does not merely guard against rounding errors."""
        return is_noise(self.nugget, self._kernel_peak) and not self.flat

    @cached_property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs have given different results."""
        made = np.arange(len(self.y) - self.pending)
        if self.known_noise is not None:
            made = made[self.known_noise[made] == 0]
        return len(made) > 1 and find_disagreement(self.x[made], self.y[made]) is not None

    @cached_property
    def flat(self) -> bool:
        """Whether every run gave the same result, so that the runs say nothing of how much the output can vary."""
        return self.known_noise is None and not np.any(spans(self.y))

    @property
    def can_leave_out(self) -> bool:
        """Whether the runs are at enough different inputs for `leave_one_out`."""
        return self._solved.can_leave_out

    @property
    def freedom(self) -> int:
        """The degrees of freedom, which is the number of runs less the number of the trend's coefficients."""
        return self._solved.freedom

    @property
    def evidence(self) -> float:
        """The log marginal likelihood of the runs' results, up to a constant.

        The trend's coefficients and the variance are integrated out. Of two GPs with the same runs and trend, the one
        with the higher value fits better. It is infinite if the trend alone passes through every run.
        """
        return self._solved.evidence

    @property
    def variance_scaled(self) -> bool:
        """Whether variance scaling has multiplied the variance by an overall factor other than 1."""
        return self.inflation != 1

    @property
    def roughness(self) -> str | None:
        """The reason why the mean has no gradient at some points, or None if it has one everywhere.

        The text is part of an error message, and follows the output's name.
        """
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
        """Return a GP with the same parameters and other runs, without fitting again.

        This is quickest when the new runs are the old ones followed by a few more.

        Parameters
        ----------
        x
            The inputs of all the runs, of shape (m, p). They replace the GP's own.
        y
            Their results, of shape (m,).

        Returns
        -------
        GaSP
            A GP of these runs, with this one's length scales, nugget and variance.
        """
        x, y, _ = self._checked_runs(x, y, self.names)
        known = self.known_noise
        if known is not None:
            made = len(self.y) - self.pending
            if not (np.array_equal(x[:made], self.x[:made]) and np.array_equal(y[:made], self.y[:made])):
                raise EmulationError(
                    "A latent GaSP's pseudo-runs cannot be replaced, only followed by exact runs. "
                    "Give the new runs to the output that it is part of."
                )
            known = np.append(known[:made], np.zeros(len(y) - made))
        return self._share_factor_with(replace(self, x=x, y=y, pending=0, known_noise=known))

    def expecting(self, x: ArrayLike, known_noise: ArrayLike | None = None) -> Self:
        """Return the GP as it would be if runs at these points gave exactly what it predicts.

        This is the "kriging believer", which lets a design allow for runs that have not finished.

        Parameters
        ----------
        x
            The inputs of the pending runs, of shape (n, p).
        known_noise
            For a latent GP, the known noise (n,) of each pending run. By default they reveal the latent exactly.

        Returns
        -------
        GaSP
            A GP with the same mean, and a lower variance near those points.
        """
        x = self._points(x, "x")
        known = None
        if self.known_noise is not None:
            added = np.zeros(len(x)) if known_noise is None else checked_known_noise(known_noise, len(x))
            known = np.append(self.known_noise, added)
        elif known_noise is not None:
            raise EmulationError("Only a latent GaSP takes known_noise for its pending runs. Leave it out.")
        y = np.concatenate([self.y, self.mean(x)])
        believer = replace(self, x=np.vstack([self.x, x]), y=y, pending=0, known_noise=known)
        if self.local or self.noise or believer.in_cells or known is not None:
            # These rest on the errors at the runs, of which an expected run says nothing.
            believer = replace(believer, pending=self.pending + len(x))
        return self._share_factor_with(believer)

    def steadied(self) -> Self:
        """Return the GP with a nugget that is numerically safe for its number of runs.

        The smallest safe nugget grows with the number of runs, so call this after `with_runs` has added many.

        Returns
        -------
        GaSP
            A copy with the smallest safe nugget if this GP's nugget is under half of that, and otherwise this GP.
        """
        sites = cell_size(len(self.names)) if self.in_cells else count_sites(self.x)
        safe = safe_nugget(sites, self._kernel_peak)
        return replace(self, nugget=safe) if self.nugget < safe / 2 else self

    def rescaled(self, inflation: float = 1.0) -> Self:
        """Return the GP with its variance estimated again from its runs, discarding any earlier variance scaling.

        Parameters
        ----------
        inflation
            A positive factor by which to multiply the estimate. The default is 1.

        Returns
        -------
        GaSP
            A GP with the same mean and the new variance.
        """
        return self._with_scaled_variance(as_number("inflation", inflation, least=0), None)

    def calibrated(self, surprises: Sequence[float] = ()) -> Self:
        """Return the GP with variance scaling applied, so that its variance matches the errors that it makes.

        The variance gets an overall factor, and a local one if the errors clearly differ from place to place. This has
        nothing to do with calibrating a simulator's inputs against measurements, which `infer` does.

        If the output has never varied, there are no errors to measure. Its standard deviation is then taken to be the
        size of its one value, or 1 if that value is zero.

        Parameters
        ----------
        surprises
            The standardised errors of predictions that were made before each run, oldest first. Each is
            ``(result - mean) / sqrt(variance)``, with the variance divided by the ``inflation`` that it had then. By
            default only the leave-one-out errors are used, and the overall factor can only widen the variance.

        Returns
        -------
        GaSP
            A GP with the same mean, and with new values of ``variance``, ``inflation`` and ``local``.
        """
        if self.flat:
            size = float(np.abs(self.y[0]).max()) or 1.0
            size = min(max(size, 1 / LARGEST_SPREAD), LARGEST_SPREAD)
            return replace(self, variance=size**2, inflation=1.0)
        inflation, local = self._solved.variance_scaling(as_list(surprises))
        return self._with_scaled_variance(inflation, local)

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = ()) -> Self:
        """Apply variance scaling as `calibrated` does, with the errors nested as a `FieldGaSP` takes them.

        Parameters
        ----------
        standardised_errors
            A sequence whose one item is the ``surprises`` of `calibrated`. By default there are none.

        Returns
        -------
        GaSP
            A GP with the same mean and a scaled variance.
        """
        return self.calibrated(standardised_errors[0] if standardised_errors else ())

    def renamed(self, names: Sequence[str]) -> Self:
        """Return the GP with other names for its inputs.

        Parameters
        ----------
        names
            The new name of each input, in order.

        Returns
        -------
        GaSP
            The same GP under the new names, which its trend's formulas use too.
        """
        names = as_list(names)
        if len(names) != len(self.names):
            raise EmulationError(f"There are {len(names)} names for {len(self.names)} inputs. Give one for each.")
        if tuple(names) == self.names:
            return self
        new_names = dict(zip(self.names, names, strict=True))
        return replace(self, names=tuple(names), trend=tuple(renamed_term(term, new_names) for term in self.trend))

    def _with_scaled_variance(self, inflation: float, local: ProfileBandwidth | None) -> Self:
        """Estimate sigma^2 and scale it. The posterior's factor does not depend on sigma^2, so the copy shares it."""
        if self.known_noise is None:
            estimate = self._solved.sum_of_squares / self._solved.freedom
        else:  # the pseudo-runs were made for this sigma^2, and are no sample to estimate it from
            estimate = self.variance / self.inflation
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
        """Predict the output at points whose inputs are known exactly.

        Parameters
        ----------
        x
            The points, of shape (n, p).

        Returns
        -------
        Prediction
            The ``mean`` and ``variance`` of one more run at each point, and the ``noise`` within that variance.

        Warns
        -----
        EmulationWarning
            If a point has a new value of an input that was the same in every run.
        """
        return self._solved.predict(self._points(x, "x"), self._level)

    def mean(self, x: ArrayLike, variance: ArrayLike = 0.0) -> Array:
        """Predict the mean alone, which is faster than `predict` or `propagate`.

        The time for each point grows with the number of runs, and not with its square.

        Parameters
        ----------
        x
            The points, of shape (n, p). For an uncertain input, give its mean.
        variance
            The variances of independent normal inputs: one number, one row (p,), or (n, p). The default, 0, makes every
            input exact.

        Returns
        -------
        numpy.ndarray
            The mean at each point, of shape (n,).
        """
        x = self._points(x, "x")
        return self._solved.mean(x, checked_variances(variance, x, self.names))

    def draw(self, x: ArrayLike, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Draw one random value of the output at each point, independently of the other points.

        Use `sample_functions` for draws that are whole, smooth functions.

        Parameters
        ----------
        x
            The points, of shape (n, p).
        rng
            The random generator, such as ``numpy.random.default_rng(0)``.
        noise_only
            Whether to draw only the simulator's noise about the mean. By default the emulator's error is drawn too.

        Returns
        -------
        numpy.ndarray
            The draws, of shape (n,).
        """
        predicted = self.predict(x)
        variance = predicted.noise if as_flag("noise_only", noise_only) else predicted.variance
        return rng.normal(predicted.mean, np.sqrt(variance))

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """Compute the mean and its derivatives at points whose inputs are known exactly.

        This is a building block for `LinkedGaSP.gradient`, and does not check its arguments.

        Parameters
        ----------
        x
            The points, as a NumPy array of shape (n, p).
        columns
            The positions of the k inputs to differentiate by.

        Returns
        -------
        mean : numpy.ndarray
            The mean, of shape (n,).
        slopes : numpy.ndarray
            Its derivatives, of shape (n, k).
        """
        return self._solved.tangent(x, columns)

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        """Differentiate the mean that `propagate` gives by the inputs' means and by their covariance.

        This is a building block for `LinkedGaSP.gradient`, and does not check its arguments.

        Parameters
        ----------
        mean
            The inputs' means, as a NumPy array of shape (n, p).
        law
            The inputs' variances (n, p) or covariances (n, p, p), as a NumPy array.

        Returns
        -------
        by_mean : numpy.ndarray
            The derivatives by the means, of shape (n, p).
        by_covariance : numpy.ndarray
            The derivatives by the entries of the covariance, of shape (n, p, p).
        """
        return self._solved.mean_slopes(mean, law)

    def propagate(self, mean: ArrayLike, variance: ArrayLike, *, threads: int = 1) -> Moments:
        """Predict the output's mean and variance when the inputs are uncertain and normally distributed.

        This is the step that links one GP to the next, by Theorem 3.1 of the paper. The manual's page "Linking" gives
        the formulas, and says when they are approximate.

        Parameters
        ----------
        mean
            The inputs' means, of shape (n, p).
        variance
            The variances of independent inputs: one number, one row (p,), or (n, p). A variance of 0 marks an exact
            input. For correlated inputs, give covariances of shape (n, p, p), or (1, p, p) to use one for every point.
        threads
            How many threads to share the points among. The default is 1.

        Returns
        -------
        Moments
            The output's ``mean`` and ``variance``. The variance is split into ``from_inputs`` and ``from_emulator``.

        Raises
        ------
        EmulationError
            If a variance is negative, a covariance is not positive semi-definite, or the trend is not linear in an
            uncertain input.

        Examples
        --------
        For the function ``w**2`` and a normal ``w`` with mean 1 and variance 0.04, the true mean is 1.04 and the true
        variance is 0.163.

        >>> import numpy as np
        >>> from linkgasp import GaSP
        >>> w = np.linspace(-1, 3, 15)
        >>> moments = GaSP.fit(w, w**2).propagate(mean=[1.0], variance=[0.04])
        >>> moments.mean.round(2), moments.from_inputs.round(2)
        (array([1.04]), array([0.16]))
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
        """Compute the variance that some of the uncertain inputs cause, with the other inputs averaged out.

        This is ``V1(S) = Var[E[m(W) | W_S]]`` from Proposition 5.1 of the paper, where ``m`` is the GP's mean, W is the
        uncertain input, and S is the chosen subset.

        Parameters
        ----------
        inputs
            The inputs in the subset, by name or by position.
        mean
            The means of all the inputs, of shape (n, p).
        variance
            Their variances: one number, one row (p,), or (n, p). The inputs are independent and normal.

        Returns
        -------
        numpy.ndarray
            The variance at each point, of shape (n,).
        """
        subset = column_positions(as_list(inputs), self.names)
        mean = self._points(mean, "mean")
        return self._solved.variance_from(subset, mean, checked_variances(variance, mean, self.names), self._level)

    def dependence_ratios(self, variance: ArrayLike) -> Array:
        """Compare each input's squared length scale with its variance, as section S.2 of the paper does.

        The paper uses large ratios as a sign that correlations between the inputs may be ignored.

        Parameters
        ----------
        variance
            The inputs' variances, of shape (n, p).

        Returns
        -------
        numpy.ndarray
            ``ranges**2 / variance``, of shape (n, p). It is infinite for an exact input.
        """
        variance = as_points(variance, self.names, "variance")
        return np.divide(self.ranges**2, variance, out=np.full(variance.shape, np.inf), where=variance > 0)

    def covariance(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Compute the posterior covariance of the output between two sets of points.

        Parameters
        ----------
        a
            The first points, of shape (n, p).
        b
            The second points, of shape (k, p).

        Returns
        -------
        numpy.ndarray
            The covariances, of shape (n, k). They leave out the nugget, and so any noise.
        """
        return self.covariance_with(b)(a)[0]

    def covariance_by_row(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Compute the posterior covariance within pairs of points, which is the diagonal of `covariance`.

        Parameters
        ----------
        a
            The first point of each pair, of shape (n, p).
        b
            The second point of each pair, of the same shape.

        Returns
        -------
        numpy.ndarray
            The covariances, of shape (n,). They leave out the nugget, and so any noise.
        """
        first = as_points(a, self.names, "a")
        second = as_points(b, self.names, "b")
        if len(first) != len(second):
            raise EmulationError(f"a has {len(first)} points and b has {len(second)}. Give one of each for every pair.")
        return self._solved.covariance_by_row(first, second, self._level)

    def covariance_with(self, b: ArrayLike) -> Callable[[ArrayLike], tuple[Array, Array]]:
        """Prepare to compute the posterior covariance with the same points many times, as an acquisition function does.

        Parameters
        ----------
        b
            The fixed points, of shape (k, p).

        Returns
        -------
        callable
            A function of points (n, p) that returns two arrays. The first is their covariance (n, k) with ``b``, as
            `covariance` gives it. The second is their own variance (n,), which includes any noise.
        """
        covariance = self._solved.covariance_with(as_points(b, self.names, "x"), self._level)
        return lambda a: covariance(as_points(a, self.names, "x"))

    def leave_one_out(self) -> Prediction:
        """Cross-validate the GP, by predicting each run from the others.

        The predictions have a closed form, so nothing is refitted. They are a little optimistic, since the parameters
        were fitted to all the runs. Runs at the same inputs are left out together.

        Returns
        -------
        Prediction
            The prediction for each of the m runs, in the order of ``y``.

        Raises
        ------
        EmulationError
            If there are too few runs, which `can_leave_out` tells in advance.
        """
        return self._solved.leave_one_out(self._level)

    @cached_property
    def _solved(self) -> Posterior:
        """The posterior, which is built on first use."""
        return self._posterior(earlier=None)

    def _posterior(self, earlier: Posterior | None) -> Posterior:
        """Condition on the runs, reusing what it can of an `earlier` posterior with the same parameters."""
        kernel = Kernel.named(self.kernel, self.form)
        given = Hyperparameters(kernel, self.trend, self.names, self.ranges, self.nugget, self.noise, self.known_noise)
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
        """True, since the output is one number at each point. `LinkedGaSP` reads this to tell a GP from a field."""
        return True

    @property
    def grid(self) -> None:
        """None, since only a `FieldGaSP` has a grid."""
        return None

    @property
    def summary(self) -> str:
        """A short description for display, which is the name of the kernel."""
        return self.kernel

    def parts(self, name: str) -> dict[str, Self]:
        """List the variables as which this output passes through a graph. This is for `LinkedGaSP`'s own use.

        Parameters
        ----------
        name
            The output's name.

        Returns
        -------
        dict
            ``{name: self}``, since only a field has several parts.
        """
        return {name: self}

    def error_processes(self, name: str) -> dict[str, Self]:
        """List the GPs whose errors make up this output's error. This is for `LinkedGaSP`'s own use.

        Parameters
        ----------
        name
            The output's name.

        Returns
        -------
        dict
            ``{name: self}``, since only a field has several such GPs.
        """
        return {name: self}

    @property
    def oldest_format(self) -> int:
        """The oldest version of the saved emulator's file format that can hold this GP."""
        if self.known_noise is not None:
            return 3
        return 2 if self.local or self.noise or self.form == "radial" else 1

    def parameters(self) -> dict[str, Any]:
        """Return the fitted parameters as plain values, which can be stored as JSON.

        Returns
        -------
        dict
            Keywords with which ``GaSP(x=gp.x, y=gp.y, names=gp.names, **parameters)`` rebuilds the GP.

        Raises
        ------
        EmulationError
            If the trend has a Python function. Write that term as a formula instead.
        """
        if any(callable(term) for term in self.trend):
            raise EmulationError('A trend function cannot be stored. Write it as a formula, such as "sin(x0)".')
        parameters = {name: getattr(self, name) for name in ("kernel", "form", "nugget", "variance", "inflation")}
        parameters["trend"] = list(self.trend)
        parameters["ranges"] = self.ranges.tolist()
        if self.local:
            parameters["local"] = asdict(self.local)
        if self.noise:
            parameters["noise"] = asdict(self.noise)
        if self.known_noise is not None:
            parameters["known_noise"] = self.known_noise.tolist()
        return parameters

    def sketch(self, *, most_sites: int, typical: Array, outputs: int) -> dict[str, Any]:
        """Describe the GP so that the report's explorer can predict with it. This is for the report's own use.

        Parameters
        ----------
        most_sites
            The most runs at different inputs for which the variance is described exactly.
        typical
            Points (n, p) at which the variance is tabulated if there are more runs than that.
        outputs
            The most outputs to describe. It matters only for a GP that the components of a field share.

        Returns
        -------
        dict
            Numbers, text and arrays, whose keys may change between releases.
        """
        return sketch_of(self, most_sites, typical, outputs)

    def stored_arrays(self, key: str) -> dict[str, tuple[Any, ...]]:
        """List the further arrays that a saved emulator needs. This is for `LinkedGaSP.save`'s own use.

        Parameters
        ----------
        key
            The prefix for the arrays' names in the file.

        Returns
        -------
        dict
            An empty dict, since the runs and `parameters` are enough to rebuild a GP.
        """
        return {}

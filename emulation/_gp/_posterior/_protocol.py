"""What a GaSP asks of its posterior, whether that is exact or a blend over cells.

m, n, p   the numbers of runs, of points and of inputs
law       the variances (n, p) of independent normal inputs, or their covariances (n, p, p)
V1        the variance over those inputs of the posterior mean

Arguments have been checked by the caller. If y is (m, k), for several outputs under one kernel, then means and slopes
have a last axis of k, variances are the sum over the outputs, and only `first_output` can be propagated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..._numerics import Array, Indices
from .._kriging import Kernel, ProfileBandwidth, Term, VarianceScaling
from .._moments import Moments, Prediction

# A function from points (n, p) to their covariance (n, k) with k fixed points, and their own variance (n,).
Covariance = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, slots=True, eq=False)
class Hyperparameters:
    """The parameters that the Cholesky factor and the posterior mean depend on."""

    kernel: Kernel
    trend: tuple[Term, ...]
    names: tuple[str, ...]  # of the inputs, which the trend's formulas read
    ranges: Array  # (p,) the length scales
    nugget: float
    noise: ProfileBandwidth | None  # that of the nugget's profile, if the noise is heteroscedastic
    known_noise: Array | None = None  # (m,) what each pseudo-run adds to the nugget. Only an exact posterior takes it.


@dataclass(frozen=True, slots=True)
class VarianceScale:
    """The parameters that only scale the variance. They come with each question, so changing them costs nothing."""

    variance: float  # sigma^2, with the inflation in it
    inflation: float  # the factor by which variance scaling has multiplied the estimate of sigma^2
    local: ProfileBandwidth | None  # that of the profile which varies it over the inputs, if there is one


class Posterior(Protocol):
    """A Gaussian process conditioned on runs."""

    @property
    def hyperparameters(self) -> Hyperparameters:
        """The parameters that it was conditioned under."""

    @property
    def freedom(self) -> int:
        """The degrees of freedom: the runs, less the trend's coefficients."""

    @property
    def sum_of_squares(self) -> float:
        """The generalised residual sum of squares, which is the estimate of sigma^2 times `freedom`."""

    @property
    def evidence(self) -> float:
        """The log marginal likelihood of y in its own units, up to a constant. It is infinite if the trend fits y."""

    @property
    def can_leave_out(self) -> bool:
        """Whether the runs are at enough different inputs for `leave_one_out`."""

    def variance_scaling(self, forecast_errors: Sequence[float]) -> VarianceScaling:
        """Find how to scale the variance, given the standardised errors of predictions made before each run."""

    def residuals(self) -> Array:
        """Give rows R of several outputs' residuals, such that R'R (k, k) estimates their covariance up to a factor."""

    def first_output(self) -> "Posterior":
        """Give the posterior of the first of several outputs, with the variance and the errors of them all."""

    def predict(self, x: Array, scale: VarianceScale) -> Prediction:
        """Predict at exact inputs x (n, p)."""

    def leave_one_out(self, scale: VarianceScale) -> Prediction:
        """Predict each run from those at other inputs, with the parameters held."""

    def covariance_with(self, b: Array, scale: VarianceScale) -> Covariance:
        """Make a function for the covariance with points b (k, p). The variance that it also gives includes noise."""

    def covariance_by_row(self, a: Array, b: Array, scale: VarianceScale) -> Array:
        """Compute the covariance (n,) between each row of a (n, p) and the same row of b, without the nugget."""

    def mean(self, x: Array, variance: Array) -> Array:
        """Compute the mean (n,) under independent normal inputs with means x (n, p) and these variances (n, p)."""

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """Compute the mean (n,) at exact inputs x (n, p), and its slopes (n, columns) by these inputs."""

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        """Differentiate `propagate`'s mean by the inputs' means (n, p) and by their covariance (n, p, p)."""

    def propagate(self, mean: Array, law: Array, scale: VarianceScale, threads: int = 1) -> Moments:
        """Compute the moments of the output under normal inputs."""

    def variance_from(self, subset: Indices, mean: Array, variance: Array, scale: VarianceScale) -> Array:
        """Compute V1 (n,) of a subset of independent normal inputs, with the rest averaged out."""

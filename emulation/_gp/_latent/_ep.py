"""Expectation propagation (EP) under given parameters.

Each run that is not exact is replaced by a normal *factor*. A run's *cavity* is the belief about its latent from all
the other runs. EP adjusts each factor until cavity times factor has the moments of cavity times likelihood.

The trend has a flat prior, as in every GaSP, and signs alone could let it run away. So each such run also has a very
wide normal *anchor*. Together the anchors are as strong as one run, and act as a prior on the trend. A run's factor
times its anchor is its *pseudo-run*.

A *site* is a distinct row of inputs. A and P are as in `_kriging/_solve`. Latent values are measured from the centre
of the `LatentExtent`, in its spreads.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._errors import EmulationError
from ..._numerics import Array, Indices
from .._kriging import Basis, Kernel, Sites, Solution, site_numbers
from ._likelihood import LatentExtent, Likelihood, Tilted

# All factors are updated at once, which overshoots where runs say the same thing. So a sweep goes only part of the way.
# That part shrinks when a sweep undoes the last one, and grows back otherwise.
_FIRST_STEP = 0.7
_SHORTEST_STEP = 0.05
_LONGEST_STEP = 0.9
_STEP_SHRINKS = 0.7
_STEP_GROWS = 1.15

# EP usually settles in 5 to 30 sweeps. This bounds the time where rounding keeps it from settling.
_MOST_SWEEPS = 120


@dataclass(frozen=True, slots=True, eq=False)
class Parameters:
    """The parameters of a latent GaSP, in the user's units."""

    kernel: str
    form: str
    ranges: Array  # (p,) the length scales
    variance: float  # sigma^2
    nugget: float  # as a fraction of sigma^2
    own: Array  # the likelihood's own parameters


@dataclass(frozen=True, slots=True, eq=False)
class Runs:
    """Runs and their evidence, with what EP needs of them under any parameters."""

    x: Array  # (sites, p)
    site: Indices  # (runs,) the site of each run
    H: Array  # (sites, q) the trend's basis
    scale: LatentExtent
    exact: Array  # (runs,) the exact values, or NaN
    vague: Indices  # the runs that are not exact
    evidence: Likelihood  # of those runs

    @classmethod
    def of(cls, x: Array, evidence: Likelihood, basis: Basis, scale: LatentExtent) -> Self:
        first, site = site_numbers(x)
        exact = (evidence.exact - scale.centre) / scale.spread
        vague = np.flatnonzero(np.isnan(exact))
        H = basis.on_other_runs(x)(x[first])
        return cls(x[first], site, H, scale, exact, vague, evidence.take(vague))

    @property
    def anchor(self) -> float:
        """The precision of each anchor."""
        return (self.scale.spread / self.scale.reach) ** 2 / max(len(self.vague), 1)

    def tilted(self, evidence: Likelihood, mean: Array, variance: Array) -> Tilted:
        """Ask the likelihood for its tilted moments, converting to its units and back."""
        centre, spread, *_ = self.scale
        at = centre + spread * mean
        found = evidence.tilted(at, spread**2 * variance)
        return Tilted(found.log_probability, mean + (found.mean - at) / spread, found.variance / spread**2)


class Factors(NamedTuple):
    """The normal factor of each run that is not exact, as exp(pull * f - precision * f^2 / 2)."""

    precision: Array
    pull: Array


@dataclass(frozen=True, slots=True, eq=False)
class Approximation:
    """The posterior under one set of factors. Its variances are in units of sigma^2."""

    runs: Runs
    factors: Factors
    sigma2: float
    nugget: float
    y: Array  # (runs,) the pseudo-runs and the exact values
    known: Array  # (runs,) their known noise
    solution: Solution
    cavity_mean: Array  # (runs,)
    cavity_variance: Array  # (runs,) with the nugget

    @classmethod
    def of(cls, runs: Runs, factors: Factors, correlation: Array, sigma2: float, nugget: float) -> Self | None:
        """Solve the pseudo-runs. Give None if their matrix is not positive definite in floating point."""
        precision = factors.precision + runs.anchor
        y = runs.exact.copy()
        y[runs.vague] = factors.pull / precision
        known = np.zeros(len(y))
        known[runs.vague] = 1 / (precision * sigma2)
        sites, each = Sites.weighted(runs.x, y, runs.site, nugget + known)
        solution = Solution.of(correlation, nugget, runs.H, sites, each / nugget)
        if solution is None:
            return None
        mean = sites.y - solution.A / solution.precision
        variance = solution.left_out_variances(correlation, runs.H)
        if sites.replicates:  # the other runs at a run's site belong to its cavity too
            weights = 1 / (nugget + known)
            mean = mean[runs.site]
            pulls = weights * (y - mean)
            variance = 1 / (1 / variance[runs.site] + (np.bincount(runs.site, weights)[runs.site] - weights))
            mean = mean + variance * (np.bincount(runs.site, pulls)[runs.site] - pulls)
        return cls(runs, factors, sigma2, nugget, y, known, solution, mean, variance + nugget)

    def beliefs(self) -> tuple[Array, Array]:
        """Give the mean and the variance of cavity times anchor, for each run that is not exact."""
        vague = self.runs.vague
        variance = self.sigma2 * self.cavity_variance[vague]
        shrink = 1 / (1 + self.runs.anchor * variance)
        return shrink * self.cavity_mean[vague], shrink * variance

    def log_likelihood(self, evidence: Likelihood) -> float:
        """Compute EP's log marginal likelihood, up to a constant that depends only on the runs and the trend."""
        runs = self.runs
        solution = self.solution
        log_determinants = (
            2 * np.log(solution.L.diagonal()).sum()
            + np.log(solution.T.diagonal() ** 2).sum()
            + np.log(self.nugget + self.known).sum()
            - np.log(solution.diagonal).sum()
        )
        of_pseudo_runs = log_determinants + solution.freedom * np.log(self.sigma2) + solution.S2 / self.sigma2

        # Each pseudo-run's density under its cavity is exchanged for that of the run and its anchor.
        mean = self.cavity_mean[runs.vague]
        variance = self.sigma2 * self.cavity_variance[runs.vague]
        total = variance + self.sigma2 * self.known[runs.vague]
        of_each = np.log(total) + (self.y[runs.vague] - mean) ** 2 / total
        of_anchors = np.log1p(runs.anchor * variance) + mean**2 / (variance + 1 / runs.anchor)
        of_runs = runs.tilted(evidence, *self.beliefs()).log_probability
        return float(of_runs.sum() - (of_pseudo_runs + of_anchors.sum() - of_each.sum()) / 2)


def scaled_sites(runs: Runs, parameters: Parameters) -> tuple[Kernel, Array]:
    """Give the kernel, and the sites as it takes them."""
    kernel = Kernel.named(parameters.kernel, parameters.form)
    return kernel, (runs.x - runs.x.mean(axis=0)) * (kernel.rate / parameters.ranges)


def settle(
    runs: Runs, parameters: Parameters, correlation: Array, tolerance: float, start: Factors | None = None
) -> Approximation | None:
    """Run EP until no run's moments would move by `tolerance` of its standard deviation. Give None if singular."""
    evidence = runs.evidence.with_parameters(parameters.own)
    sigma2 = parameters.variance / runs.scale.spread**2
    factors = start or Factors(np.zeros(len(runs.vague)), np.zeros(len(runs.vague)))
    step = _FIRST_STEP
    last_moves = np.zeros(2 * len(runs.vague))
    for _ in range(_MOST_SWEEPS):
        here = Approximation.of(runs, factors, correlation, sigma2, parameters.nugget)
        if here is None or not len(runs.vague):
            break
        mean, variance = here.beliefs()
        tilted = runs.tilted(evidence, mean, variance)
        precision, pull = _matching(mean, variance, tilted)
        matched = precision + 1 / variance

        current = factors.precision + 1 / variance
        current_shift = (factors.pull - factors.precision * mean) / current
        moves = np.concatenate([(tilted.mean - mean - current_shift) * np.sqrt(matched), np.log(matched / current) / 2])
        if np.abs(moves).max() < tolerance:
            break
        change = _STEP_SHRINKS if moves @ last_moves < 0 else _STEP_GROWS
        step = min(max(step * change, _SHORTEST_STEP), _LONGEST_STEP)
        last_moves = moves
        factors = Factors(
            factors.precision + step * (precision - factors.precision), factors.pull + step * (pull - factors.pull)
        )
    return here


def _matching(mean: Array, variance: Array, tilted: Tilted) -> Factors:
    """Find the factors that turn these beliefs into the tilted ones."""
    # A likelihood that is not log-concave can widen the belief. A pseudo-run cannot, so it matches the mean alone.
    precision = np.maximum(1 / tilted.variance - 1 / variance, 0.0)
    return Factors(precision, precision * mean + (tilted.mean - mean) * (precision + 1 / variance))


def pseudo_runs(evidence: Likelihood, scale: LatentExtent, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Make one update from these cavities (m,). Give each run's value and known variance, all in the user's units."""
    y = evidence.exact.copy()
    known = np.zeros(len(y))
    vague = np.flatnonzero(np.isnan(y))
    if len(vague):
        mean, variance = mean[vague], variance[vague]
        tilted = evidence.take(vague).tilted(mean, variance)
        precision, pull = _matching(np.zeros(len(vague)), variance, tilted._replace(mean=tilted.mean - mean))
        known[vague] = 1 / (precision + 1 / (len(vague) * scale.reach**2))  # an anchor at the mean keeps it finite
        y[vague] = mean + pull * known[vague]
    return y, known


def singular_error(runs: Runs, nugget: float) -> EmulationError:
    return EmulationError(
        f"The correlation matrix of these {len(runs.site)} runs is singular with nugget {nugget:g}. "
        "Use a larger nugget, or leave the nugget unset to get the smallest safe one."
    )

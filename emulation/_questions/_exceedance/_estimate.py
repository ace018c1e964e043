"""Estimating the probability that one threshold is passed.

Subset simulation finds where it is passed, and where it may be for all that the emulator knows. Importance sampling
from a mixture fitted to those places then weighs them. Draws of whole functions give the emulator's part of the error.

The *margin* is how far the variable is past the threshold, and is above zero where it has passed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._numerics import Array, Indices
from ..._sampling import (
    MOST_ANCHORS,
    Distributions,
    FunctionDraws,
    Points,
    draw_seed,
    has_formula,
    importance_sample,
    propagate_in_batches,
    rows_of,
    subset_simulation,
    systematic_resample,
    tempering_power,
)
from .._common import CENTRAL_95, FUNCTION_DRAWS, TINY
from ._threshold import Threshold

# Subset simulation only shows where to sample, so it has one point for so many of the importance sample's.
_SAMPLES_PER_PARTICLE = 16
_LEAST_PARTICLES = 256
# A threshold may be passed where the mean is within this many of the emulator's standard deviations.
_EMULATOR_SDS = 2.5
# A noisy run may pass it from this many standard deviations of the noise further away.
_NOISE_SDS = 2
# A point with a lower log weight is dropped, since its weight is about to underflow.
_LEAST_LOG_WEIGHT = -700

# The share of the distribution that meets the constraints is counted among this many plain draws.
_PLAIN_DRAWS = 2**16
# Below this share that count is too rough, and the importance weights give it instead.
_LEAST_COUNTED_SHARE = 0.01

# No draw of whole functions changes the side of a point that is this many standard deviations from the threshold.
_CERTAIN_SDS = 6

# A design is aimed among at least this many effective points, so that it does not stake all on a few.
_LEAST_EFFECTIVE = 48
# A margin's standard deviation is at least this share of the largest margin, since it is divided by.
_LEAST_SD = 1e-12


def chance_of_passing(margin: Array, noise: Array) -> Array:
    """Return the chance that one run passes, given margins (n,) or (n, k) and the noise's standard deviations (n,)."""
    chance = (margin > 0).astype(float)
    noisy = noise > 0
    chance[noisy] = ndtr(margin[noisy].T / noise[noisy]).T
    return chance


@dataclass(frozen=True, slots=True, eq=False)
class TailSample:
    """Weighted points around a threshold, with its margin at each. Every array is (n,)."""

    points: dict[str, NDArray[Any]]
    weights: Array  # those in any region add up to about its probability
    mean: Array  # of the margin
    sd: Array  # of the emulator's error in the margin
    noise: Array  # the standard deviation of the simulators' noise in the margin

    @property
    def contributions(self) -> Array:
        """Each point's part of the probability that the threshold is passed."""
        return self.weights * chance_of_passing(self.mean, self.noise)

    def as_seen_by(self, emulator: LinkedGaSP, threshold: Threshold) -> TailSample:
        """Return the sample with the standard deviations that another emulator of the same runs gives."""
        batches = propagate_in_batches(threshold.applied_to(emulator), self.points, [threshold.variable])
        variance = np.concatenate([threshold.margin(known).variance for _, known in batches])
        return replace(self, sd=np.nan_to_num(np.sqrt(variance)))

    def doubtful_points(self, size: int, rng: np.random.Generator) -> dict[str, NDArray[Any]]:
        """Draw points, each as likely as it is to be on the wrong side for a reason that runs can remove.

        If few points are in doubt, the doubts are tempered, as though the emulator were less sure.
        """
        total_sd = np.hypot(self.sd, self.noise)
        distance = np.abs(self.mean) / np.maximum(total_sd, _LEAST_SD * np.abs(self.mean).max() + TINY)
        reducible_share = np.maximum(self.sd, TINY) / np.maximum(total_sd, TINY)
        log_doubt = log_ndtr(-distance) + np.log(reducible_share)
        power = tempering_power(log_doubt, min(_LEAST_EFFECTIVE, len(log_doubt) / 2))
        return rows_of(self.points, systematic_resample(power * log_doubt + np.log(self.weights), size, rng))


@dataclass(frozen=True, slots=True, eq=False)
class TailEstimate:
    """The probability that a threshold is passed, with its errors."""

    sample: TailSample
    probability: float
    low: float  # the ends of a 95% interval, for the emulator's error and the sampling error together
    high: float
    sampling_error: float  # the standard error of importance sampling, and of any sample that the user gave
    relative_error: float  # half the interval that the emulator's error alone would give, over the probability
    rows_passing: float  # the effective number of rows of the user's sample that pass, or inf if there is no sample


class _Margins(NamedTuple):
    """A margin's mean, and the standard deviations of its error and of its noise. Each is (n,)."""

    mean: Array  # -inf where a point breaks a constraint, or a loop has no solution
    sd: Array
    noise: Array


@dataclass(frozen=True, slots=True, eq=False)
class _LimitState:
    """A threshold's margin as a function of points z in standard normal space."""

    emulator: LinkedGaSP
    distributions: Distributions
    threshold: Threshold

    @property
    def has_formula(self) -> bool:
        """Whether the margin depends on a formula, which may be level or undefined over much of the space."""
        return has_formula(self.emulator, [self.threshold.variable])

    def margins(self, z: Array) -> _Margins:
        points = self.distributions.at(z)
        allowed = self.distributions.allows(points)
        mean = np.full(len(z), -np.inf)
        sd = np.zeros(len(z))
        noise = np.zeros(len(z))
        if allowed.any():
            parts = []
            for _, known in propagate_in_batches(self.emulator, rows_of(points, allowed), [self.threshold.variable]):
                margin = self.threshold.margin(known)
                parts.append([margin.mean, np.sqrt(margin.variance), np.sqrt(margin.noise)])
            mean[allowed], sd[allowed], noise[allowed] = np.hstack(parts)
        mean[np.isnan(mean)] = -np.inf
        return _Margins(mean, sd, noise)

    def upper_margin(self, z: Array, *, emulator_sds: float) -> Array:
        """Return the most that the margin may well be, given the noise and so much error in the emulator."""
        mean, sd, noise = self.margins(z)
        return mean + emulator_sds * sd + _NOISE_SDS * noise

    def share_with_a_value(self, samples: int, rng: np.random.Generator) -> float:
        """Count the share of the distribution that meets the constraints, and where the variable has a value."""
        distributions = self.distributions
        z = rng.standard_normal((_PLAIN_DRAWS, len(distributions.varying)))
        share = distributions.allows(distributions.at(z)).mean()
        if self.emulator.loops or self.has_formula:
            share *= np.isfinite(self.margins(distributions.normal_points(samples // 2, seed=0)).mean).mean()
        return share

    def draws(self, points: Points, functions: FunctionDraws) -> Array:
        """Return the margin (n, draws) under draws of whole functions."""
        parts = [
            self.threshold.drawn_margin(known, functions.source_errors(batch, known))
            for batch, known in propagate_in_batches(self.emulator, points, [self.threshold.variable])
        ]
        return np.vstack(parts)


def estimate_probability(
    emulator: LinkedGaSP, distributions: Distributions, threshold: Threshold, samples: int, rng: np.random.Generator
) -> TailEstimate:
    """Estimate the probability, among the inputs that meet the constraints and at which every loop has a solution."""
    limit_state = _LimitState(threshold.applied_to(emulator), distributions, threshold)
    sample, z, drawn = _tail_sample(limit_state, samples, rng)
    contributions = sample.contributions
    total = contributions.sum()
    probability = min(float(total), 1.0)  # the weights add up to one only on average

    variance_of_rows, rows_passing = _finite_sample_variance(distributions, z, contributions)
    variance_of_weights = max(contributions @ contributions - total**2 / drawn, 0.0)  # only rounding takes it below
    sampling_error = float(np.sqrt(variance_of_rows + variance_of_weights))

    in_doubt = np.flatnonzero((sample.sd > 0) & (np.abs(sample.mean) < _CERTAIN_SDS * (sample.sd + sample.noise)))
    totals = _probability_draws(limit_state, sample, in_doubt, rng)
    low, high = np.quantile(totals + sampling_error * rng.standard_normal(FUNCTION_DRAWS), CENTRAL_95)
    if not rows_passing:
        rows = min(joint.rows for joint in distributions.region.joints if joint.rows)
        high = max(high, 3 / rows)  # the rule of three, for an event that none of so many rows shows

    half_width = np.ptp([*np.quantile(totals, CENTRAL_95), total]) / 2
    if half_width or probability:
        relative_error = float(half_width / max(half_width, probability))
    else:  # no draw passes anywhere, which settles the matter only if no point is in doubt
        relative_error = 1.0 if len(in_doubt) else 0.0
    return TailEstimate(
        sample,
        probability,
        low=float(max(min(low, probability), 0.0)),
        high=float(min(max(high, probability), 1.0)),
        sampling_error=sampling_error,
        relative_error=relative_error,
        rows_passing=rows_passing,
    )


def _tail_sample(limit_state: _LimitState, samples: int, rng: np.random.Generator) -> tuple[TailSample, Array, int]:
    """Draw the importance sample.

    Return the points that have a value, the same in standard normal space, and the number that were drawn in all.
    """
    distributions = limit_state.distributions
    start = distributions.normal_points(max(samples // _SAMPLES_PER_PARTICLE, _LEAST_PARTICLES), draw_seed(rng))
    search = partial(subset_simulation, start, rng=rng, plateaus=limit_state.has_formula)
    passing = search(partial(limit_state.upper_margin, emulator_sds=0.0))
    perhaps_passing = search(partial(limit_state.upper_margin, emulator_sds=_EMULATOR_SDS))
    z, log_weights = importance_sample([passing, perhaps_passing], samples, rng)

    mean, sd, noise = limit_state.margins(z)
    kept = np.isfinite(mean) & (log_weights > _LEAST_LOG_WEIGHT)
    if not kept.any():
        raise EmulationError(
            f'"{limit_state.threshold.name}" cannot be predicted at any of the sampled inputs, because a loop has no '
            "solution there, a formula is undefined, or the inputs are not allowed. Check the inputs' distributions."
        )
    weights = np.exp(log_weights)[kept]
    if distributions.region.constraints or not np.isfinite(mean).all():
        share = limit_state.share_with_a_value(samples, rng)
        weights = weights / (share if share > _LEAST_COUNTED_SHARE else weights.sum())
    sample = TailSample(rows_of(distributions.at(z), kept), weights, mean[kept], sd[kept], noise[kept])
    return sample, z[kept], len(z)


def _finite_sample_variance(distributions: Distributions, z: Array, contributions: Array) -> tuple[float, float]:
    """Return the variance that comes of the user's samples having only so many rows, and how many of those pass."""
    variance = 0.0
    rows_passing = np.inf
    total = contributions.sum()
    for joint in distributions.region.joints:
        if not joint.rows:
            continue
        column = distributions.varying.index(joint.names[0])
        # A joint sample's first input alone picks its row. See `Joint.rows`.
        row = (ndtr(z[:, column]) * joint.rows).astype(int)
        # This is the sum of the rows' squared parts of the probability, less what importance sampling adds to it.
        squares = np.square(np.bincount(row, contributions)).sum() - contributions @ contributions
        variance += max(squares - total**2 / joint.rows, 0.0)  # an estimate of zero can fall below it
        effective_rows = total**2 / squares if squares > 0 else float(np.count_nonzero(contributions))
        rows_passing = min(rows_passing, effective_rows)
    return variance, rows_passing


def _probability_draws(
    limit_state: _LimitState, sample: TailSample, in_doubt: Indices, rng: np.random.Generator
) -> Array:
    """Return the probability (draws,) under each draw of whole functions. Only the points `in_doubt` can change it."""
    contributions = sample.contributions
    totals = np.full(FUNCTION_DRAWS, contributions.sum())
    if not len(in_doubt):
        return totals
    points = rows_of(sample.points, in_doubt)
    weights = sample.weights[in_doubt]
    distance = np.abs(sample.mean[in_doubt]) / (sample.sd + sample.noise)[in_doubt]
    anchors = rows_of(points, systematic_resample(np.log(weights) + log_ndtr(-distance), MOST_ANCHORS, rng))
    functions = FunctionDraws(limit_state.emulator, [limit_state.threshold.variable], anchors, FUNCTION_DRAWS, rng)
    chances = chance_of_passing(limit_state.draws(points, functions), sample.noise[in_doubt])
    return totals + (weights @ chances - contributions[in_doubt].sum())

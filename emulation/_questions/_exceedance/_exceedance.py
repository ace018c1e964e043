"""The chance that a variable passes a threshold, however small that is.

Subset simulation finds where it does, or may for all that the emulator knows. Importance sampling there then weighs it.
"""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..._errors import EmulationError, EmulationWarning
from ..._graph import LinkedGaSP
from ..._lazy import xr
from ..._numerics import Array
from ..._sampling import (
    Functions,
    Known,
    Laws,
    Linear,
    batches,
    beyond_zero,
    extreme,
    importance,
    power_for,
    resampled,
    rows_of,
)

_MAY = 2.5  # standard deviations of the emulator
_DRAWS, _NEARBY, _FEW_ROWS = 200, 41, 10
_LEAST_WORTH = 48  # points, among which a design is aimed


@dataclass(frozen=True, slots=True)
class Threshold:
    name: str
    level: float  # on the variable's scale
    sign: float

    @classmethod
    def each_of(cls, emulator: LinkedGaSP, thresholds: Any, below: bool) -> list[Threshold]:
        if not (isinstance(thresholds, Mapping) and thresholds):
            raise EmulationError('Thresholds map names to numbers, as in {"height": 3.0}.')
        found = []
        for name, level in thresholds.items():
            encoding = emulator.producer(name).encodings[name]
            if isinstance(level, bool) or not (isinstance(level, numbers.Real) and np.isfinite(float(level))):
                raise EmulationError(f'The threshold of "{name}" must be a finite number, not {level!r}.')
            if objection := encoding.objection(np.array([level])):
                raise EmulationError(f'The threshold of "{name}" cannot be passed: it {objection}.')
            found.append(cls(name, float(encoding.encode(float(level), name)), -1.0 if below else 1.0))
        return found

    def margin(self, known: Known) -> Linear:
        """Above zero where it is passed: for a field, in any cell."""
        return extreme(known, self.name, self.sign).times(self.sign, -self.sign * self.level)


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """Weighted points, at which a threshold's margin has a mean, a standard deviation and a noise."""

    points: dict[str, Any]
    weights: Array  # over the whole law, they add up to about one
    mean: Array
    sd: Array
    noise: Array
    probability: float
    low: float
    high: float
    sampling: float  # the standard error
    error: float  # half the interval that the emulator alone would give, over the probability
    passing: float  # rows of a sample, or infinite with none

    def as_seen_by(self, emulator: LinkedGaSP, threshold: Threshold) -> Estimate:
        """With the standard deviations of another emulator of the same runs."""
        each = (threshold.margin(known) for _, known in batches(emulator, self.points, [threshold.name]))
        return replace(self, sd=np.nan_to_num(np.sqrt(np.concatenate([margin.variance for margin in each]))))

    def doubtful(self, size: int, rng: np.random.Generator) -> dict[str, Any]:
        """Points, each as likely as it is to be misjudged. Where few are, the emulator is taken as less sure."""
        distance = np.abs(self.mean) / np.maximum(
            np.hypot(self.sd, self.noise), 1e-12 * np.abs(self.mean).max() + 1e-300
        )
        doubt = log_ndtr(-distance) + np.log(
            np.maximum(self.sd, 1e-300) / np.maximum(np.hypot(self.sd, self.noise), 1e-300)
        )
        power = power_for(doubt, min(_LEAST_WORTH, len(doubt) / 2))
        return rows_of(self.points, resampled(power * doubt + np.log(self.weights), size, rng))


def _passes(margin: Array, noise: Array) -> Array:
    """The chance that one run does, at each point. `margin` may have a further axis."""
    found, noisy = (margin > 0).astype(float), noise > 0
    found[noisy] = ndtr(margin[noisy].T / noise[noisy]).T
    return found


def _of_rows(laws: Laws, z: Array, shares: Array) -> tuple[float, float]:
    """The variance that comes of a sample's having only so many rows, and the effective number of them that pass."""
    variance, passing = 0.0, np.inf
    for joint in (joint for joint in laws.region.joints if joint.rows):
        row = (ndtr(z[:, laws.varying.index(joint.names[0])]) * joint.rows).astype(int)
        squares = np.square(np.bincount(row, shares)).sum() - shares @ shares
        variance += max(squares - shares.sum() ** 2 / joint.rows, 0.0)  # an estimate of zero can fall below it
        passing = min(passing, shares.sum() ** 2 / squares if squares > 0 else float(np.count_nonzero(shares)))
    return variance, passing


def estimate(
    emulator: LinkedGaSP, laws: Laws, threshold: Threshold, samples: int, rng: np.random.Generator
) -> Estimate:
    """Of the points where a loop has a solution."""
    names = [threshold.name]

    def margins(z: Array) -> Array:
        """(3, n), with -inf where a point cannot be."""
        allowed, found = laws.allows(points := laws.at(z)), np.repeat([[-np.inf], [0.0], [0.0]], len(z), axis=1)
        if allowed.any():
            each = (threshold.margin(known) for _, known in batches(emulator, rows_of(points, allowed), names))
            found[:, allowed] = np.hstack([[m.mean, np.sqrt(m.variance), np.sqrt(m.noise)] for m in each])
        found[0, np.isnan(found[0])] = -np.inf
        return found

    def reach(sds: float, z: Array) -> Array:
        mean, sd, noise = margins(z)
        return mean + sds * sd + 2 * noise

    start = laws.normals(max(samples // 16, 256), int(rng.integers(2**31)))
    populations = [beyond_zero(start, partial(reach, k), rng) for k in (0.0, _MAY)]
    z, log_weights = importance(populations, samples, rng)
    mean, sd, noise = margins(z)
    weights, kept = np.exp(log_weights), np.isfinite(mean) & (log_weights > -700)
    if not kept.any():
        raise EmulationError(f'"{threshold.name}" has no value at any of these inputs.')
    whole = 1.0  # the share of the law that can be
    if laws.region.constraints or not np.isfinite(mean).all():
        whole = laws.allows(laws.at(rng.standard_normal((2**16, z.shape[1])))).mean()
        whole *= np.isfinite(margins(laws.normals(samples // 2, 0))[0]).mean() if emulator.loops else 1.0
        whole = whole if whole > 0.01 else weights[kept].sum()
    points, weights = rows_of(laws.at(z), kept), weights[kept] / whole
    mean, sd, noise = mean[kept], sd[kept], noise[kept]
    shares = weights * _passes(mean, noise)
    of_rows, passing = _of_rows(laws, z[kept], shares)
    sampling = float(np.sqrt(of_rows + max(shares @ shares - shares.sum() ** 2 / len(z), 0.0)))  # but for rounding

    doubt = np.flatnonzero(np.abs(mean) < 6 * (sd + noise) * (sd > 0))
    totals = np.full(_DRAWS, shares.sum())
    if len(doubt):
        chosen = rows_of(points, doubt)
        anchors = rows_of(
            chosen, resampled(np.log(weights[doubt]) + log_ndtr(-np.abs(mean[doubt]) / (sd + noise)[doubt]), 384, rng)
        )
        functions = Functions(emulator, names, anchors, _DRAWS, rng)
        parts = (
            functions.of(threshold.margin(known), functions.sources(own, known))
            for own, known in batches(emulator, chosen, names)
        )
        totals += weights[doubt] @ _passes(np.vstack(list(parts)), noise[doubt]) - shares[doubt].sum()
    low, high = np.quantile(totals + sampling * rng.standard_normal(_DRAWS), [0.025, 0.975])
    probability = min(float(shares.sum()), 1.0)  # the weights add up to one only on average
    if not passing:  # the rule of three
        high = max(high, 3 / min(joint.rows for joint in laws.region.joints if joint.rows))
    ends = float(max(min(low, probability), 0.0)), float(min(max(high, probability), 1.0))
    own = np.ptp([*np.quantile(totals, [0.025, 0.975]), shares.sum()]) / 2
    return Estimate(
        points,
        weights,
        mean,
        sd,
        noise,
        probability,
        *ends,
        sampling,
        float(own / max(own, probability)) if own or probability else float(len(doubt) > 0),
        passing,
    )


def _warn_of_reach(emulator: LinkedGaSP, name: str, found: Estimate) -> None:
    if found.passing < _FEW_ROWS:
        warnings.warn(
            f'The chance for "{name}" rests on about {found.passing:.0f} rows of a sample, which has no tails beyond '
            "its rows. Give more of them, or a law.",
            EmulationWarning,
            stacklevel=3,
        )
    shares = found.weights * _passes(found.mean, found.noise)
    for variable, (low, high) in emulator.domain.items():
        outside = shares[(found.points[variable] < low) | (found.points[variable] > high)].sum()
        if outside > 0.01 * shares.sum():
            warnings.warn(
                f'{outside / shares.sum():.0%} of the chance for "{name}" lies outside the domain of "{variable}", '
                f"{low:g} to {high:g}, where it is extrapolated.",
                EmulationWarning,
                stacklevel=3,
            )


def _nearby(found: Estimate) -> tuple[Array, Array]:
    """Shifts of the threshold over which the points still tell the chance of passing it, and those chances."""
    order = np.argsort(-found.mean)
    total = np.cumsum(found.weights[order])
    ends = np.interp(
        np.array([30, 0.1]) * (found.probability or total[min(30, len(total) - 1)]), total, found.mean[order]
    )
    shifts = np.linspace(ends[0], ends[1], _NEARBY)
    return shifts, np.minimum(found.weights @ _passes(found.mean[:, None] - shifts, found.noise), 1.0)


def exceedance(
    emulator: LinkedGaSP,
    thresholds: Mapping[str, float],
    distributions: Any = None,
    *,
    below: bool = False,
    samples: int = 32768,
    seed: int = 0,
) -> xr.Dataset:
    """Over "output": the "probability" that each variable is above its threshold, or `below` it; a field, in any cell.

    "probability_low" and "probability_high" are a 95% interval, for the emulator's own error and the
    "sampling_error" together, with that of any sample.
    Any noise counts towards the probability. "curve" is the probability at other "levels"
    nearby. `distributions` are as for `propagate_uncertainty`.
    """
    laws, rng = Laws.of(emulator, distributions), np.random.default_rng(seed)
    wanted, rows = Threshold.each_of(emulator, thresholds, below), []
    emulator.available(list(thresholds))
    if samples < 256:
        raise EmulationError(f"samples must be at least 256, not {samples}.")
    if emulator.loops:
        emulator.propagate(laws.points(1024, seed), outputs=list(thresholds), warn=True)
    for threshold in wanted:
        found = estimate(emulator, laws, threshold, samples, rng)
        _warn_of_reach(emulator, threshold.name, found)
        shifts, curve = _nearby(found)
        levels = emulator.encoding(threshold.name).decode(threshold.level + threshold.sign * shifts)
        rows.append(
            (found.probability, found.low, found.high, found.sampling, float(thresholds[threshold.name]), levels, curve)
        )
    keys = "probability", "probability_low", "probability_high", "sampling_error", "threshold", "levels", "curve"
    columns = {key: np.array(column) for key, column in zip(keys, zip(*rows, strict=True), strict=True)}
    variables = {key: (("output", "level")[: column.ndim], column) for key, column in columns.items()}
    return xr.Dataset(variables, {"output": list(thresholds)}, {"side": "below" if below else "above"})

"""An output that wraps round. It has one of two forms, and the fit takes the one that predicts its runs better.

The *unwrapped* form has one latent, the angle with whole turns added to make it smooth. It usually needs fewer runs.
The other has the cosine and the sine, and alone can wind round a periodic input or a singular point.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, logsumexp, ndtr

from _linkgasp_common.turns import in_usual_range, shortest_way, wrapped

from ..._gp import Prediction
from ..._numerics import Array, turn_start
from ..._variables import Encoding
from ._kind import Belief, Fitted, LatentKind, Report, Runs
from ._latents import Evidence
from ._unwrapping import LEAST_NUGGET, Smoothness, unwrap, usual_smoothnesses

_UNWRAPPED = "unwrapped"
# These differ from the names of the columns by which a GP downstream reads the angle, which are "cos" and "sin".
_COSINE = "cosine"
_SINE = "sine"
_NOISE = "noise"

# A wrapped normal's density is summed over these turns. It is level, to rounding, once its deviation is a whole turn.
_TURNS = np.arange(-7, 8)

# No latent is taken to be known better than this fraction of a turn, so that every density is finite.
_LEAST_DEVIATION = 1e-12


@dataclass(frozen=True)
class Angles(LatentKind):
    """The kind of an output with a `period`."""

    start: float = 0.0  # of the turn in which the simulator gives its values
    lengths: Sequence[float] = ()  # of the GP that unwraps the runs. With none, the latents are the cosine and sine.
    nugget: float = LEAST_NUGGET  # of that GP
    scatter: float = 0.0  # the standard deviation of the noise that the cosine's and the sine's nuggets leave out

    name = "angle"
    allows = ("period",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lengths", tuple(self.lengths))

    @property
    def period(self) -> float:
        """The length of one turn."""
        assert self.encoding.period
        return self.encoding.period

    @property
    def turn_start(self) -> float:
        """The least value of the simulator's turn."""
        return self.start

    @property
    def noises(self) -> tuple[str, ...]:
        """The key of the noise that `scatter` multiplies, if there is any."""
        return (_NOISE,) if self.scatter else ()

    @classmethod
    def declared_by(cls, encoding: Encoding) -> bool:
        """Say whether it has a period."""
        return bool(encoding.period)

    @classmethod
    def read(cls, output: str, encoding: Encoding, values: ArrayLike) -> Array:
        """Keep the simulator's own convention, unless it counts whole turns."""
        y = super().read(output, encoding, values)
        finite = np.isfinite(y)
        y[finite] = in_usual_range(y[finite], cls(encoding).period)
        return y

    @classmethod
    def fit(cls, encoding: Encoding, runs: Runs, fit_latents: Callable[[LatentKind, Runs], Fitted]) -> Fitted:
        """Fit both forms, and keep the one with the higher leave-one-out density of the runs' angles."""
        on_circle = cls(encoding)
        if not len(runs.y):
            return fit_latents(on_circle, runs)  # which refuses
        on_circle = replace(on_circle, start=float(turn_start(runs.y, on_circle.period)))
        unwrapped = on_circle._fit_unwrapped(runs, fit_latents)
        gp = unwrapped.latents[_UNWRAPPED].gp
        if gp.flat or not gp.can_leave_out:
            return unwrapped
        return max(unwrapped, on_circle._with_scatter(fit_latents(on_circle, runs)), key=_leave_one_out_score)

    def _fit_unwrapped(self, runs: Runs, fit_latents: Callable[[LatentKind, Runs], Fitted]) -> Fitted:
        """Unwrap and fit. Do both again if the fitted length scales find other turns that are likelier."""
        angles = runs.y / self.period
        tried = {each: unwrap(runs.x, angles, each) for each in usual_smoothnesses(runs.x)}
        best = max(tried, key=lambda each: tried[each].log_likelihood)
        fitted = fit_latents(replace(self, lengths=best.lengths, nugget=best.nugget), runs)
        gp = fitted.latents[_UNWRAPPED].gp
        learnt = Smoothness(tuple(gp.ranges.tolist()), max(float(gp.nugget), LEAST_NUGGET))
        again = unwrap(runs.x, angles, learnt)
        if again.log_likelihood <= tried[best].log_likelihood:
            return fitted
        kind = replace(self, lengths=learnt.lengths, nugget=learnt.nugget)
        is_same = np.array_equal(again.turns, tried[best].turns)
        return fitted._replace(kind=kind) if is_same else fit_latents(kind, runs)

    def _with_scatter(self, fitted: Fitted) -> Fitted:
        """Add the noise that the leave-one-out errors show beyond the latents' variances.

        Noise in an angle moves its cosine and sine together along the circle. Their GPs take it as independent, and so
        put up to half of it across the circle, where it does not move the angle.
        """
        if not any(latent.gp.noisy for latent in fitted.latents.values()):
            return fitted
        cosine, sine = (fitted.latents[key].leave_one_out() for key in (_COSINE, _SINE))
        direction = np.arctan2(sine.mean, cosine.mean)
        radians = fitted.runs.y * (math.tau / self.period)
        # This is each run's distance from the line of its predicted direction, which has no long tail at a singularity.
        squares = np.sin(radians - direction) ** 2
        expected = cosine.variance * np.sin(direction) ** 2 + sine.variance * np.cos(direction) ** 2
        noise = np.mean(cosine.noise) + np.mean(sine.noise)
        missing = float(np.clip(np.mean(squares - expected), 0.0, noise))
        return fitted._replace(kind=replace(self, scatter=math.sqrt(missing) * self.period / math.tau))

    def evidence(self, runs: Runs) -> dict[str, Evidence]:
        """Give each run's unwrapped angle, or its cosine and its sine."""
        rows = np.arange(len(runs.y))
        if self.lengths:
            turns = unwrap(runs.x, runs.y / self.period, Smoothness(self.lengths, self.nugget)).turns
            return {_UNWRAPPED: Evidence(rows, runs.y + self.period * turns)}
        cosine, sine = self.encoding.encode(runs.y, "").T
        return {_COSINE: Evidence(rows, cosine), _SINE: Evidence(rows, sine)}

    def readout(self, latents: Mapping[str, str], label: str | None) -> str:
        """Wrap the latent, or the direction of the two, into the simulator's turn."""
        if self.lengths:
            angle = latents[_UNWRAPPED]
        else:
            angle = f"arctan2({latents[_SINE]}, {latents[_COSINE]}) * {self.period / math.tau!r}"
        if self.scatter:
            angle += f" + {self.scatter!r} * {latents[_NOISE]}"
        return f"({angle} - {self.start!r}) % {self.period!r} + {self.start!r}"

    def nearest(self, values: Array) -> Array:
        """Wrap the values into the simulator's turn."""
        return np.asarray(wrapped(values, self.start, self.start + self.period))

    def decode(self, values: Array) -> Array:
        """Wrap the values, since the readout's remainder can round up to a whole turn."""
        return self.nearest(values)

    def results(self, report: Report) -> dict[str, Array]:
        """Put the mean in the simulator's turn, and move the interval with it."""
        mean = self.nearest(report.usual[""])
        ends = {end: report.usual[end] + (mean - report.usual[""]) for end in ("low", "high") if end in report.usual}
        return {"": mean, **ends}

    def log_density(self, belief: Belief, y: Array) -> Array:
        """Return that of a wrapped normal, or of a projected normal in which any scatter widens both latents."""
        if self.lengths:
            return _log_wrapped_normal(y, belief.latents[_UNWRAPPED], self.period)
        to_radians = math.tau / self.period
        cosine, sine = belief.latents[_COSINE], belief.latents[_SINE]
        added = (self.scatter * to_radians) ** 2 * (cosine.mean**2 + sine.mean**2) + _LEAST_DEVIATION**2
        means = np.array([cosine.mean, sine.mean])
        variances = np.array([cosine.variance, sine.variance]) + added
        return _log_projected_normal(np.asarray(y) * to_radians, means, variances) + math.log(to_radians)

    def revealed(self, belief: Belief, key: str) -> Array:
        """Return all of it."""
        return np.ones(len(belief.latents[key].mean))


def _leave_one_out_score(fitted: Fitted) -> float:
    """Return the log density of the runs' angles, each as the others predict it."""
    belief = Belief(fitted.kind, {key: latent.leave_one_out() for key, latent in fitted.latents.items()})
    return float(fitted.kind.log_density(belief, fitted.runs.y).sum())


def _log_wrapped_normal(y: Array, latent: Prediction, period: float) -> Array:
    """Return the log density (n,) at y of a normal that is wrapped round a circle."""
    variance = np.clip(latent.variance, (_LEAST_DEVIATION * period) ** 2, period**2)
    misses = shortest_way(y - latent.mean, period) + period * _TURNS[:, None]
    return np.asarray(logsumexp(-(misses**2) / (2 * variance), axis=0) - np.log(math.tau * variance) / 2)


def _log_projected_normal(radians: Array, means: Array, variances: Array) -> Array:
    """Return the log density (n,) of the direction of two independent normals, whose moments are (2, n)."""
    unit = np.array([np.cos(radians), np.sin(radians)]).reshape(2, -1)
    precision = (unit**2 / variances).sum(axis=0)  # along the ray in that direction
    along = (unit * means / variances).sum(axis=0) / np.sqrt(precision)
    determinant = variances.prod(axis=0)
    across_squared = (unit[0] * means[1] - unit[1] * means[0]) ** 2 / (determinant * precision)
    return np.asarray(
        _log_mean_excess(along) - across_squared / 2 - np.log(math.tau * determinant) / 2 - np.log(precision)
    )


def _log_mean_excess(t: Array) -> Array:
    """Return the log of E[max(t + Z, 0)] for a standard normal Z, in a form that does not underflow."""
    ahead = np.maximum(t, 0.0)
    behind = np.maximum(-t, 0.0)
    of_ahead = np.log(ahead * ndtr(ahead) + np.exp(-(ahead**2) / 2) / math.sqrt(math.tau))
    # Far out the difference cancels to rounding, and there its lower bound is tight.
    factor = np.maximum(1 - behind * math.sqrt(math.pi / 2) * erfcx(behind / math.sqrt(2)), 1 / (behind**2 + 3))
    return np.where(t >= 0, of_ahead, np.log(factor / math.sqrt(math.tau)) - behind**2 / 2)

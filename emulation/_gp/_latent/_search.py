"""The parameters of a latent GaSP that maximise EP's marginal likelihood times their prior.

theta   log(span / range) for each input, log(sigma^2 / spread^2), log(nugget), and the likelihood's own parameters

Where EP has settled, its marginal likelihood is stationary in the factors. So the gradient is that of an ordinary GaSP
of the pseudo-runs. A and P are as in `_kriging/_solve`.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._numerics import Array
from .._kriging import (
    Allowed,
    Kernel,
    Option,
    default_ranges,
    is_noise,
    least_noise_gain,
    log_jointly_robust,
    safe_nugget,
    smoothness_penalty,
    spans,
)
from ._ep import Approximation, Factors, Parameters, Runs, scaled_sites, settle, singular_error

# The bounds of the search. Ranges are in spans, and sigma^2 is in squared spreads.
_RANGES = (1e-3, 1e3)
_VARIANCES = (1e-8, 1e12)
_LARGEST_NUGGET = 1e3

# A cold search starts from each of these ranges, in spans times the root of the number of inputs.
_COLD_RANGES = (0.25, 1.0)
_COLD_NUGGET = 0.03

# Signs say too little to rule an input out, and a design that trusted them to would never test that input again. So
# under signs the logarithms of the ranges have a normal prior about their mean, with this standard deviation.
_SPREAD_OF_RANGES = 1.0

# A few noisy signs can often be separated by chance, and the likeliest nugget is then zero. So under signs the mode is
# taken in the logarithm of the noise's standard deviation, whose Jacobian is the nugget to this power.
_POWER_OF_NUGGET = 0.5

# That Jacobian alone gives noise about two degrees of freedom among any number of clean signs, and a corner in
# the boundary adds a few. So more than this many are evidence of noise. Denying it makes the chances far too sure,
# and allowing it in error only blunts them, at about a seventh of the cost. So it may lose the logarithm of that ratio.
_FREEDOM_OF_PLAIN_NOISE = 6.0
_LOSS_ALLOWED_TO_PLAIN_NOISE = 2.0

# From this many sites on, a search from an earlier fit is the only one.
_SITES_FOR_WARM_START_ALONE = 30

# The likelihood's error is of second order in this, so EP need not settle far during a search.
_EP_TOLERANCE = 0.02

# A search ends when its next step promises less log likelihood than this, which no prediction would show.
_LEAST_GAIN = 0.02
_MOST_STEPS = 40
_MOST_HALVINGS = 4
_LONGEST_STEP = 1.5

# This is added to the first curvature, so that a parameter of which the runs say nothing takes no wild step.
_LEAST_CURVATURE = 0.2

# The likelihood's own parameters are differenced over this step.
_DIFFERENCE = 1e-3


class Trial(NamedTuple):
    """The runs under one set of parameters."""

    parameters: Parameters
    approximation: Approximation
    log_likelihood: float
    loss: float  # minus the log posterior
    gradient: Array  # of the loss, by theta
    curvature: Array  # an estimate of its Hessian


def evaluate(runs: Runs, parameters: Parameters, start: Factors | None, tolerance: float) -> Trial | None:
    """Settle EP, and differentiate its likelihood. The loss has no prior yet. Give None if the runs are singular."""
    kernel, u = scaled_sites(runs, parameters)
    correlation = kernel.correlation(u, u)
    found = settle(runs, parameters, correlation, tolerance, start)
    if found is None:
        return None
    solution = found.solution
    traces, products = kernel.gradient(u, correlation, solution.P, solution.A)
    by_ranges = (products @ solution.A / found.sigma2 - traces) / 2

    # These are A^2 / sigma^2 less the diagonal of P, as they would be if each replicate had a row of its own.
    precision = 1 / (found.cavity_variance + found.known)
    excess = ((found.y - found.cavity_mean) * precision) ** 2 / found.sigma2 - precision
    by_variance = (solution.S2 / found.sigma2 - solution.freedom - found.known @ excess) / 2
    by_nugget = found.nugget * excess.sum() / 2
    by_own, own_curvature = _own_derivatives(found, parameters.own)

    # The curvature is the average information of the pseudo-runs.
    of_nugget = found.nugget * solution.A / np.bincount(runs.site)
    changes = np.vstack([products, correlation @ solution.A + of_nugget, of_nugget])
    shared = len(changes)
    curvature = np.diag(np.append(np.zeros(shared), own_curvature))
    whitened = solution.root() @ changes.T
    curvature[:shared, :shared] = whitened.T @ whitened / (2 * found.sigma2)
    if solution.replicates:
        is_replicated = np.bincount(runs.site)[runs.site] > 1
        curvature[shared - 2 : shared, shared - 2 : shared] += ((found.nugget * precision) ** 2 @ is_replicated) / 2

    log_likelihood = found.log_likelihood(runs.evidence.with_parameters(parameters.own))
    gradient = np.concatenate([by_ranges, [by_variance, by_nugget], by_own])
    return Trial(parameters, found, log_likelihood, -log_likelihood, -gradient, curvature)


def _own_derivatives(found: Approximation, own: Array) -> tuple[Array, Array]:
    """Give the gradient and the information for the likelihood's own parameters, with the cavities held."""
    runs = found.runs
    beliefs = found.beliefs()
    scores = np.zeros((len(own), len(runs.vague)))
    for k, shift in enumerate(_DIFFERENCE * np.eye(len(own))):
        above = runs.tilted(runs.evidence.with_parameters(own + shift), *beliefs).log_probability
        below = runs.tilted(runs.evidence.with_parameters(own - shift), *beliefs).log_probability
        scores[k] = (above - below) / (2 * _DIFFERENCE)
    return scores.sum(axis=1), (scores**2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Search:
    """A search among kernels, forms and noise for one latent. It remembers the best fit under each option."""

    runs: Runs
    ranges: Array | None  # None if they are estimated
    has_prior: bool
    tried: dict[Option, Trial] = field(default_factory=dict)

    def best(self, asked: Option, start: Parameters | None, trusted: bool) -> Parameters:
        """Find the best parameters that `asked` allows."""
        allowed = Allowed.by(asked, inputs=self.runs.x.shape[1])
        self._try_first(allowed, start, trusted)
        peak = self._climb(next(iter(self.tried)), allowed)
        if asked.nugget != "auto":
            return self.tried[peak].parameters

        other = replace(peak, nugget=None if peak.nugget else "estimate")
        begin = self.tried[peak]
        # Noise begins as half of what the runs leave unexplained of each other.
        unexplained = float(np.median(begin.approximation.cavity_variance))
        self._fit(other, replace(begin.parameters, nugget=unexplained / 2), begin.approximation.factors)
        if other in self.tried and self._evidence(other) > self._evidence(peak):
            other = self._climb(other, allowed)
        if other not in self.tried:
            return begin.parameters
        noisy, smooth = (peak, other) if peak.nugget else (other, peak)
        return self.tried[noisy if self._is_noisy(noisy, smooth) else smooth].parameters

    def guess(self, asked: Option) -> Parameters:
        """Give parameters without a search, for runs that all say the same and so would favour endless ranges."""
        allowed = Allowed.by(asked, inputs=self.runs.x.shape[1])
        return self._cold(_middle_option(allowed, allowed.nuggets[0]), _COLD_RANGES[0])

    def _try_first(self, allowed: Allowed, start: Parameters | None, trusted: bool) -> None:
        """Fit the option that the climb sets out from."""
        # A cold search begins with noise if it may, since noisy labels are slow to fit without.
        option = _middle_option(allowed, allowed.nuggets[-1])
        if start:
            was_noisy = self._has_noise(start)
            option = Option(
                start.kernel if start.kernel in allowed.kernels else option.kernel,
                start.form if start.form in allowed.forms else option.form,
                allowed.nuggets[-1 if was_noisy else 0],
            )
            self._fit(option, start if was_noisy else replace(start, nugget=_COLD_NUGGET), None)
        if not self.tried or (len(self.runs.x) < _SITES_FOR_WARM_START_ALONE and not trusted):
            for size in _COLD_RANGES:
                self._fit(option, self._cold(option, size), None)
        if not self.tried:
            raise singular_error(self.runs, self._cold(option, 1.0).nugget)

    def _climb(self, here: Option, allowed: Allowed) -> Option:
        """Step to a better kernel or form until there is none."""
        while True:
            begin = self.tried[here]
            neighbours = allowed.neighbours_of(here)
            for option in neighbours:
                if option not in self.tried:
                    self._fit(option, begin.parameters, begin.approximation.factors)
            leader = max((option for option in [here, *neighbours] if option in self.tried), key=self._evidence)
            if leader == here:
                return here
            here = leader

    def _evidence(self, option: Option) -> float:
        return self.tried[option].log_likelihood - smoothness_penalty(option.kernel)

    def _has_noise(self, parameters: Parameters) -> bool:
        return is_noise(parameters.nugget, Kernel.named(parameters.kernel, parameters.form).peak(self.runs.x.shape[1]))

    def _is_noisy(self, noisy: Option, smooth: Option) -> bool:
        """Say whether the fit with noise is clearly the better."""
        found = self.tried[noisy].approximation
        # Only among exact values can a kernel's slight misfit pass for noise.
        shares = found.nugget / found.cavity_variance[found.known == 0]
        share = float(shares.mean()) if len(shares) else 1.0
        needed = least_noise_gain(len(self.runs.x), share)
        freedom = (found.nugget / (found.cavity_variance + found.known)).sum()  # how many runs' worth it explains
        if self.runs.evidence.gives_signs and freedom > _FREEDOM_OF_PLAIN_NOISE:
            needed = -_LOSS_ALLOWED_TO_PLAIN_NOISE
        return self._evidence(noisy) - self._evidence(smooth) > needed

    def _cold(self, option: Option, size: float) -> Parameters:
        x = self.runs.x
        span = spans(x)
        ranges = default_ranges(x, span) * np.where(span > 0, size * np.sqrt(x.shape[1]), 1.0)
        own = self.runs.evidence.parameters
        return self._under(option, Parameters("", "", ranges, self.runs.scale.spread**2, _COLD_NUGGET, own))

    def _least_nugget(self, option: Option) -> float:
        sites, inputs = self.runs.x.shape
        return safe_nugget(sites, Kernel.named(option.kernel, option.form).peak(inputs))

    def _under(self, option: Option, start: Parameters) -> Parameters:
        """Overwrite whichever parameters are not estimated under this option."""
        scale = self.runs.scale
        nugget = start.nugget if isinstance(option.nugget, str) else option.nugget or self._least_nugget(option)
        ranges = start.ranges if self.ranges is None else self.ranges
        variance = scale.spread**2 if scale.is_arbitrary else start.variance
        return Parameters(option.kernel, option.form, ranges, variance, nugget, start.own)

    def _fit(self, option: Option, start: Parameters, factors: Factors | None) -> None:
        """Search from one start, and keep the result if it is this option's best."""
        found = _Descent(self, option, self._under(option, start), self._least_nugget(option)).run(factors)
        if found and (option not in self.tried or found.loss < self.tried[option].loss):
            self.tried[option] = found


def _middle_option(allowed: Allowed, nugget: float | str | None) -> Option:
    return Option(allowed.kernels[min(1, len(allowed.kernels) - 1)], allowed.forms[0], nugget)


class _Descent:
    """A quasi-Newton (BFGS) search under one option. Its first curvature is good, so a warm start is quick."""

    def __init__(self, search: Search, option: Option, start: Parameters, least_nugget: float) -> None:
        self._runs = runs = search.runs
        self._has_prior = search.has_prior
        self._start = start
        span = spans(runs.x)
        self._varies = span > 0
        self._unit = default_ranges(runs.x, span)
        self._seeks_nugget = option.nugget == "estimate"
        self._is_free = np.concatenate(
            [
                self._varies & (search.ranges is None),
                [not runs.scale.is_arbitrary, self._seeks_nugget],
                np.ones(len(start.own), dtype=bool),
            ]
        )
        of_ranges = np.tile(-np.log(_RANGES[::-1]), (len(span), 1))
        of_nugget = np.log([least_nugget, _LARGEST_NUGGET])
        self._low, self._high = np.vstack([of_ranges, np.log(_VARIANCES), of_nugget, runs.evidence.parameter_bounds]).T

    def run(self, factors: Factors | None) -> Trial | None:
        """Descend to the nearest mode. Give None if the runs are singular at the start."""
        start = self._start
        logs = np.log([*(self._unit / start.ranges), start.variance / self._runs.scale.spread**2, start.nugget])
        theta = np.append(logs, start.own)
        theta = np.where(self._is_free, np.clip(theta, self._low, self._high), theta)
        here = self._at(theta, factors)
        if here is None:
            return None
        curvature = here.curvature + _LEAST_CURVATURE * np.eye(len(theta))
        for _ in range(_MOST_STEPS):
            is_blocked = np.where(here.gradient > 0, theta <= self._low, theta >= self._high)
            free = np.flatnonzero(self._is_free & ~is_blocked)
            step = np.zeros(len(theta))
            step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], here.gradient[free])
            if -step @ here.gradient / 2 < _LEAST_GAIN:
                break
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            for _ in range(_MOST_HALVINGS):
                moved = np.where(self._is_free, np.clip(theta + step, self._low, self._high), theta)
                there = self._at(moved, here.approximation.factors)
                if there and there.loss < here.loss:
                    break
                step /= 3
            else:
                break
            curvature = _updated(curvature, moved - theta, (there.gradient - here.gradient) * self._is_free)
            theta = moved
            here = there
        return here

    def _at(self, theta: Array, factors: Factors | None) -> Trial | None:
        """Evaluate the loss at theta, with the prior."""
        start = self._start
        p = len(self._unit)
        beta = np.exp(theta[:p])
        parameters = replace(
            start,
            ranges=np.where(self._is_free[:p], self._unit / beta, start.ranges),
            variance=float(np.exp(theta[p])) * self._runs.scale.spread**2,
            nugget=float(np.exp(theta[p + 1])) if self._seeks_nugget else start.nugget,
            own=theta[p + 2 :],
        )
        trial = evaluate(self._runs, parameters, factors, _EP_TOLERANCE)
        if trial is None or not (self._has_prior and self._varies.any()):
            return trial
        eta = parameters.nugget if self._seeks_nugget else None
        log_prior, slopes = log_jointly_robust(beta[self._varies], eta, len(self._runs.site))
        by_prior = np.zeros(len(theta))
        by_prior[np.flatnonzero(np.append(self._varies, [False, self._seeks_nugget]))] = slopes
        curvature = trial.curvature + np.diag(np.maximum(-by_prior, 0))
        if self._runs.scale.is_arbitrary:
            varied = np.flatnonzero(self._varies)
            precision = (np.eye(len(varied)) - 1 / len(varied)) / _SPREAD_OF_RANGES**2
            log_prior -= float(theta[varied] @ precision @ theta[varied]) / 2
            by_prior[varied] -= precision @ theta[varied]
            curvature[np.ix_(varied, varied)] += precision
            if self._seeks_nugget:
                log_prior += _POWER_OF_NUGGET * float(theta[p + 1])
                by_prior[p + 1] += _POWER_OF_NUGGET
        return trial._replace(loss=trial.loss - log_prior, gradient=trial.gradient - by_prior, curvature=curvature)


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """Make the BFGS update for this change of the gradient, with Powell's damping to keep it positive definite."""
    expected = curvature @ step
    expected_rise = step @ expected
    rise = step @ change
    if rise < expected_rise / 5:
        weight = 0.8 * expected_rise / (expected_rise - rise)
        change = weight * change + (1 - weight) * expected
    return curvature - np.outer(expected, expected) / expected_rise + np.outer(change, change) / (step @ change)

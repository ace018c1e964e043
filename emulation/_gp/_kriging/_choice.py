"""Model selection. Whatever is set to "auto" is chosen by marginal likelihood: the kernel, its form, and the noise.

A nugget's setting is a number, "estimate", "auto", or None for the smallest that is safe. Under "auto", a fit with
None, which interpolates the runs, competes with one that estimates it.

A *site* is a distinct row of inputs, at which there may be several runs. A *profile* is a factor on a variance that
varies over the inputs.
"""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._errors import EmulationWarning
from ..._numerics import Array
from ._checks import MOST_EXACT
from ._kernels import Kernel
from ._kriging import Kriging
from ._parameters import Parameters, fit_parameters
from ._profile import FEWEST_NEIGHBOURS, Profile, ProfileBandwidth, likeliest_bandwidth
from ._sites import count_sites, find_disagreement, pilot_rows, site_numbers
from ._trend import Basis

NuggetSetting = float | str | None

# The kernels that "auto" chooses among, from the roughest to the smoothest.
_LADDER = ("matern-1.5", "matern-2.5", "matern-4.5", "squared-exponential")

# Each step up the ladder costs this much log likelihood. Too smooth a kernel hides what it has not seen, while too
# rough a one only costs runs.
_SMOOTHNESS_PENALTY = 1.0

# With fewer sites than this, the whole ladder is fitted. With more, a refit tries the last choice and its neighbours.
_SITES_FOR_LOCAL_SEARCH = 100

# Beyond this many sites, the choices are made on a pilot sample of them, since each fit costs O(m^3).
_MOST_SITES_WITHOUT_PILOT = 1500

# Another kernel will not make up a gap of this much log likelihood. Beyond 100 sites the gap grows in proportion.
_HOPELESS_GAP = 25.0
_SITES_PER_HOPELESS_GAP = 100

# Noise must gain _NOISE_GAIN in log likelihood, plus _NOISE_GAIN_FOR_FEW_SITES over the number of sites. Among a few
# runs, what is only not yet resolved looks like noise.
_NOISE_GAIN = 0.7
_NOISE_GAIN_FOR_FEW_SITES = 30.0

# A kernel's slight misfit also looks like noise. So noise under this share of the leave-one-out variance must gain
# this much more.
_SLIGHT_NOISE_SHARE = 0.3
_SLIGHT_NOISE_GAIN = 3.0

# Above this share, noise is the greater part of the errors.
_DOMINANT_NOISE_SHARE = 0.5

# Errors are concentrated in a few runs if their median square is under this part of the mean. Even noise gives 0.45.
_CONCENTRATED_MEDIAN = 0.1

# Heteroscedastic noise must gain this much in log likelihood over even noise.
_HETEROSCEDASTIC_GAIN = 4.0

# Its profile averages over at least this many sites, unless there are over this many replicates for each site, which
# then shows its own noise.
_FEWEST_NEIGHBOURS_FOR_NOISE = 8
_MANY_REPLICATES = 4


@dataclass(frozen=True, slots=True)
class Option:
    """Settings for a fit, as the user asks for them or as the search tries them."""

    kernel: str
    form: str
    nugget: NuggetSetting


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """The parameters that were found under one option."""

    option: Option
    ranges: Array  # the length scales
    nugget: float
    noise: ProfileBandwidth | None = None  # that of the noise's profile, if it is heteroscedastic
    trusted: bool = False  # whether a search that starts from this fit need start nowhere else


def choose_fit(
    x: Array, y: Array, basis: Basis, asked: Option, ranges: Array | None, prior: str, start: Fit | None
) -> Fit:
    """Fit these runs as `asked`, choosing whatever is "auto". `start` is an earlier fit to search from."""
    nugget = None if asked.nugget == "smallest" else asked.nugget
    differing = find_disagreement(x, y) if asked.nugget in (None, "auto") else None
    if differing and nugget is None:
        message = (
            "Repeated runs disagree ({:g} and {:g} at the same inputs), so the output is taken to be noisy and a "
            'nugget is estimated. If you expect noise, set nugget to "auto" or "estimate". If not, check those runs.'
        )
        warnings.warn(message.format(*differing), EmulationWarning, stacklevel=3)
        nugget = "estimate"
    if nugget == "auto" and not differing:
        # An exact copy of a run is no evidence against noise: a simulator that rounds gives the same error again.
        first, _ = site_numbers(x)
        if len(first) > basis.size + 1:
            x = x[first]
            y = y[first]
    settings = replace(asked, nugget=nugget)

    sites = count_sites(x)
    whole = _Search(x, y, basis, ranges, prior)
    if sites <= _MOST_SITES_WITHOUT_PILOT:
        return whole.best(settings, start, replicates_disagree=bool(differing))
    rows = pilot_rows(x, y)
    pilot = _Search(x[rows], y[rows], basis.on_other_runs(x[rows]), ranges, prior)
    fit = pilot.best(settings, start, replicates_disagree=bool(differing))
    return whole.refined(fit) if sites <= MOST_EXACT else fit


def smoothness_penalty(kernel: str) -> float:
    """Give the log likelihood that this kernel must make up to be chosen."""
    return _SMOOTHNESS_PENALTY * _LADDER.index(kernel) if kernel in _LADDER else 0.0


def least_noise_gain(sites: int, share: float) -> float:
    """Give the log likelihood that noise must gain, if it is this `share` of the leave-one-out variance."""
    needed = _NOISE_GAIN + _NOISE_GAIN_FOR_FEW_SITES / sites
    return needed + _SLIGHT_NOISE_GAIN if share < _SLIGHT_NOISE_SHARE else needed


class _Trial(NamedTuple):
    """A fit, and the runs as solved under it."""

    fit: Fit
    kriging: Kriging


@dataclass(frozen=True, eq=False)
class _Search:
    """A search among options for one output's runs. It remembers each option that it has tried."""

    x: Array
    y: Array
    basis: Basis
    ranges: Array | None  # None if they are estimated
    prior: str
    tried: dict[Option, _Trial] = field(default_factory=dict)

    def best(self, asked: Option, start: Fit | None, *, replicates_disagree: bool) -> Fit:
        """Find the best fit that `asked` allows. If replicates disagree, the runs are noisy whatever the likelihood."""
        if asked.nugget == "auto" and replicates_disagree:
            noisy = self._best_by_climbing(replace(asked, nugget="estimate"), start)
            return self._with_noise_profile(noisy.option)
        if "auto" in (asked.form, asked.nugget):
            return self._best_by_climbing(asked, start)
        if asked.kernel != "auto":
            return self._fit(asked, _start_for(asked.kernel, start))
        for kernel in self._kernels_to_try(start):
            self._fit_and_record(replace(asked, kernel=kernel), _start_for(kernel, start))
        return self.tried[self._leader()].fit

    def refined(self, pilot: Fit) -> Fit:
        """Fit the parameters to all the runs, under the choices that were made on a pilot sample."""
        fit, kriging = self._fit_and_record(pilot.option, pilot, trusted=True)
        if not (pilot.noise and kriging.has_errors):
            return fit
        return self._fit_and_record(pilot.option, fit, trusted=True, noise=Profile(kriging.errors, pilot.noise)).fit

    @cached_property
    def _sites(self) -> int:
        return count_sites(self.x)

    def _fit(self, option: Option, start: Fit | None, trusted: bool = False, noise: Profile | None = None) -> Fit:
        """Find the parameters under one option."""
        ranges, nugget = fit_parameters(
            self.x,
            self.y,
            Kernel.named(option.kernel, option.form),
            self.basis,
            ranges=self.ranges,
            nugget=option.nugget,
            prior=self.prior,
            start=Parameters(start.ranges, start.nugget) if start else None,
            trusted=trusted or bool(start and start.trusted),
            noise=noise,
        )
        return Fit(option, ranges, nugget, noise.bandwidth if noise else None)

    def _fit_and_record(
        self, option: Option, start: Fit | None, trusted: bool = False, noise: Profile | None = None
    ) -> _Trial:
        """Fit one option, and remember it for comparison with the others."""
        fit = self._fit(option, start, trusted, noise)
        kernel = Kernel.named(option.kernel, option.form)
        kriging = Kriging.of(self.x, self.y, kernel, self.basis, fit.ranges, fit.nugget, noise)
        self.tried[option] = _Trial(fit, kriging)
        return self.tried[option]

    def _evidence(self, option: Option) -> float:
        """Give a tried option's log marginal likelihood, less its penalty for smoothness."""
        solution = self.tried[option].kriging.solution
        log_likelihood = solution.log_likelihood if solution.S2 else 0.0
        return log_likelihood - smoothness_penalty(option.kernel)

    def _leader(self) -> Option:
        return max(self.tried, key=self._evidence)

    def _kernels_to_try(self, start: Fit | None) -> tuple[str, ...]:
        if self._sites < _SITES_FOR_LOCAL_SEARCH or not start or start.option.kernel not in _LADDER:
            return _LADDER
        return _with_neighbours(start.option.kernel, _LADDER)

    def _best_by_climbing(self, asked: Option, start: Fit | None) -> Fit:
        """Search where there are too many options to fit each afresh. A few are, and the rest are reached in steps."""
        allowed = Allowed.by(asked, inputs=self.x.shape[1])
        if start and not (start.option.kernel in allowed.kernels and start.option.form in allowed.forms):
            start = None
        self._try_first_options(allowed, start)

        # The leader's setting of the nugget is climbed first, so that the other starts from its peak.
        leading = self._leader().nugget
        in_order = sorted(allowed.nuggets, key=lambda nugget: nugget != leading)
        peaks = {nugget: self._climb(nugget, allowed) for nugget in in_order}
        if asked.nugget != "auto":
            return self.tried[peaks[asked.nugget]].fit
        if self._is_noisy(interpolating=peaks[None], noisy=peaks["estimate"]):
            return self._with_noise_profile(peaks["estimate"])
        return self.tried[peaks[None]].fit

    def _try_first_options(self, allowed: "Allowed", start: Fit | None) -> None:
        """Fit the options that the climb sets out from."""
        # The first of each of these is the simpler: the product form, and no noise.
        forms = allowed.forms
        nuggets = allowed.nuggets
        if self._sites < _SITES_FOR_LOCAL_SEARCH and not (start and start.trusted):
            for kernel in allowed.kernels:
                warm = _start_for(kernel, start)
                self._fit_and_record(Option(kernel, warm.option.form if warm else forms[0], nuggets[0]), warm)
        if start:
            was_noisy = bool(start.option.nugget)
            noisy_again = replace(start.option, nugget=nuggets[-1])
            if was_noisy and noisy_again not in self.tried:
                self._fit_and_record(noisy_again, start)
            elif not self.tried:
                self._fit_and_record(replace(start.option, nugget=nuggets[0]), start)
        elif not self.tried:
            middle = allowed.kernels[min(1, len(allowed.kernels) - 1)]
            richest = Option(middle, forms[-1], nuggets[-1])
            simplest = Option(middle, forms[0], nuggets[0])
            self._fit_and_record(richest, None)
            if simplest != richest:
                self._fit_and_record(simplest, None)

    def _climb(self, nugget: NuggetSetting, allowed: "Allowed") -> Option:
        """Go from the best fit so far to the best kernel and form for this setting of the nugget."""
        leader = self._leader()
        if not any(option.nugget == nugget for option in self.tried):
            fit, kriging = self.tried[leader]
            # Noise begins as half of what the runs leave unexplained of each other.
            unexplained = 1 / np.median(kriging.solution.precision) if kriging.has_errors else fit.nugget
            self._fit_and_record(replace(leader, nugget=nugget), replace(fit, nugget=unexplained / 2), trusted=True)
        hopeless_gap = _HOPELESS_GAP * max(self._sites / _SITES_PER_HOPELESS_GAP, 1)
        while True:
            here = max((option for option in self.tried if option.nugget == nugget), key=self._evidence)
            untried = [option for option in allowed.neighbours_of(here) if option not in self.tried]
            if not untried or self._evidence(here) < self._evidence(leader) - hopeless_gap:
                return here
            for option in untried:
                self._fit_and_record(option, self.tried[here].fit, trusted=True)

    def _is_noisy(self, interpolating: Option, noisy: Option) -> bool:
        """Say whether the best fit with noise is clearly better than the best without."""
        gain = self._evidence(noisy) - self._evidence(interpolating)
        kriging = self.tried[noisy].kriging
        if not (kriging.noisy and kriging.has_errors):
            return False
        share = kriging.noise_share
        if gain <= least_noise_gain(self._sites, share):
            return False
        # Noise is everywhere, and a kink is in one place. If the errors are too, a local variance may explain them.
        is_concentrated = np.median(kriging.errors.squares) < _CONCENTRATED_MEDIAN and share < _DOMINANT_NOISE_SHARE
        if not is_concentrated:
            return True
        return gain > likeliest_bandwidth(self.tried[interpolating].kriging.errors, FEWEST_NEIGHBOURS).gain

    def _with_noise_profile(self, option: Option) -> Fit:
        """Give this option's noisy fit, or one with heteroscedastic noise if the runs clearly show that."""
        fit, kriging = self.tried[option]
        # Where noise is the lesser part of the errors, they say little of how it varies.
        if not (kriging.has_errors and kriging.noise_share > _DOMINANT_NOISE_SHARE):
            return fit
        is_well_replicated = kriging.sites.replicates > _MANY_REPLICATES * len(kriging.sites.y)
        fewest_neighbours = FEWEST_NEIGHBOURS if is_well_replicated else _FEWEST_NEIGHBOURS_FOR_NOISE
        bandwidth, gain = likeliest_bandwidth(kriging.errors, fewest_neighbours)
        if not bandwidth or gain < _HETEROSCEDASTIC_GAIN:
            return fit
        return self._fit_and_record(option, fit, trusted=True, noise=Profile(kriging.errors, bandwidth)).fit


@dataclass(frozen=True, slots=True)
class Allowed:
    """The values that each setting may take, once "auto" has been spelt out."""

    kernels: tuple[str, ...]
    forms: tuple[str, ...]
    nuggets: tuple[NuggetSetting, ...]

    @classmethod
    def by(cls, asked: Option, inputs: int) -> "Allowed":
        automatic_forms = ("product", "radial") if inputs > 1 else ("product",)  # in one input they are the same
        return cls(
            kernels=_LADDER if asked.kernel == "auto" else (asked.kernel,),
            forms=automatic_forms if asked.form == "auto" else (asked.form,),
            nuggets=(None, "estimate") if asked.nugget == "auto" else (asked.nugget,),
        )

    def neighbours_of(self, here: Option) -> list[Option]:
        """List the options that are at most one step away in the kernel or in the form, each once."""
        near = [replace(here, kernel=kernel) for kernel in _with_neighbours(here.kernel, self.kernels)]
        near += [replace(here, form=form) for form in self.forms]
        # The squared exponential has only one form, so every form of the next kernel down is a neighbour of it.
        if here.kernel == "squared-exponential" and len(self.kernels) > 1:
            near += [Option(self.kernels[-2], form, here.nugget) for form in self.forms]
        return list(dict.fromkeys(self._in_its_only_form(option) for option in near))

    def _in_its_only_form(self, option: Option) -> Option:
        return replace(option, form=self.forms[0]) if option.kernel == "squared-exponential" else option


def _with_neighbours(kernel: str, ladder: tuple[str, ...]) -> tuple[str, ...]:
    """Give this kernel and those on either side of it on the ladder."""
    rung = ladder.index(kernel)
    return ladder[max(rung - 1, 0) : rung + 2]


def _start_for(kernel: str, start: Fit | None) -> Fit | None:
    """Give the earlier fit if it had this kernel."""
    return start if start and start.option.kernel == kernel else None

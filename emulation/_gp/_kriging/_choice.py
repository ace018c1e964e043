"""Whatever is set to "auto" is chosen by marginal likelihood: the smoothness, the form, and whether there is noise."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._errors import EmulationWarning
from ..._numerics import Array
from ._fit import MOST_EXACT, disagreement, fit_parameters
from ._kernels import Kernel
from ._kriging import Kriging
from ._profile import FEWEST_NEIGHBOURS, Profile, Reach, likeliest_reach
from ._sites import pilot_rows, site_numbers
from ._trend import Basis

LADDER = ("matern-1.5", "matern-2.5", "matern-4.5", "squared-exponential")
_STEP_PENALTY = 1.0  # in log likelihood: too smooth a kernel hides what it has not seen, too rough only costs runs
_WHOLE_LADDER_BELOW = 100  # sites; later, a refit tries only the last choice and its neighbours
_PILOT_FROM = 1500  # sites, beyond which the choices are made on a sample of them
_HOPELESS = 25.0  # in log likelihood: more than another kernel will make up
_NOISE_GAIN, _FEW_RUNS = 0.7, 30.0  # noise must gain the first in log likelihood, plus the second over the sites
_SLIGHT, _SLIGHT_GAIN = 0.3, 3.0  # and this much more, if it is less than that share of the errors
_CONCENTRATED = 0.1  # the median squared error over the mean; even noise gives 0.45
_FEWEST_FOR_NOISE, _VARYING_GAIN = 8, 4.0  # neighbours, and the log likelihood that noise which varies must gain


@dataclass(frozen=True, slots=True)
class Option:
    kernel: str
    form: str
    nugget: float | str | None


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    option: Option
    ranges: Array
    nugget: float
    noise: Reach | None = None
    trusted: bool = False  # as a start


def choose(x: Array, y: Array, basis: Basis, asked: Option, ranges: Array | None, prior: str, start: Fit | None) -> Fit:
    """The parameters for these runs and settings."""
    nugget = None if asked.nugget == "smallest" else asked.nugget
    differing = disagreement(x, y) if asked.nugget in (None, "auto") else None
    if differing and nugget is None:
        message = "Repeated runs disagree ({:g} and {:g} at the same inputs), so a nugget is estimated."
        warnings.warn(message.format(*differing), EmulationWarning, stacklevel=3)
        nugget = "estimate"
    # An exact copy of a run is no evidence against noise: a simulator that rounds gives the same error again.
    if nugget == "auto" and not differing and len(first := site_numbers(x)[0]) > basis.size + 1:
        x, y = x[first], y[first]
    sites = len(site_numbers(x)[0])
    rows = pilot_rows(x, y) if sites > _PILOT_FROM else slice(None)
    own = basis if sites <= _PILOT_FROM else basis.kept_on(x[rows])
    fit = _Search(x[rows], y[rows], own, ranges, prior).best(asked.kernel, asked.form, nugget, start, bool(differing))
    if not _PILOT_FROM < sites <= MOST_EXACT:
        return fit
    return _Search(x, y, basis, ranges, prior).refined(fit)


@dataclass(frozen=True, eq=False)
class _Search:
    """The fits to one output's runs that have been tried."""

    x: Array
    y: Array
    basis: Basis
    ranges: Array | None
    prior: str
    tried: dict[Option, tuple[Fit, Kriging]] = field(default_factory=dict)

    def best(self, kernel: str, form: str, nugget: float | str | None, start: Fit | None, disagree: bool) -> Fit:
        """If replicates `disagree`, the runs are noisy whatever the likelihood."""
        if nugget == "auto" and disagree:
            return self._varying_noise(self._among_many(kernel, form, "estimate", start).option)
        if "auto" in (form, nugget):
            return self._among_many(kernel, form, nugget, start)
        if kernel != "auto":
            return self._found(Option(kernel, form, nugget), start if start and start.option.kernel == kernel else None)
        for name in self._rungs(start):
            self._fit(Option(name, form, nugget), start if start and start.option.kernel == name else None)
        return self.tried[max(self.tried, key=self._evidence)][0]

    def refined(self, pilot: Fit) -> Fit:
        """The parameters that all the runs give, under a pilot's choices."""
        fit, kriging = self.tried[self._fit(pilot.option, pilot, trusted=True)]
        if not (pilot.noise and kriging.can_leave_out):
            return fit
        return self.tried[self._fit(pilot.option, fit, trusted=True, noise=Profile(kriging.errors, pilot.noise))][0]

    def _rungs(self, start: Fit | None) -> tuple[str, ...]:
        if self._sites < _WHOLE_LADDER_BELOW or not start or start.option.kernel not in LADDER:
            return LADDER
        rung = LADDER.index(start.option.kernel)
        return LADDER[max(rung - 1, 0) : rung + 2]

    @cached_property
    def _sites(self) -> int:
        return len(site_numbers(self.x)[0])

    def _found(self, option: Option, start: Fit | None, trusted: bool = False, noise: Profile | None = None) -> Fit:
        shape, warm = Kernel.named(option.kernel, option.form), (start.ranges, start.nugget) if start else None
        ranges, nugget = fit_parameters(
            self.x,
            self.y,
            shape,
            self.basis,
            self.ranges,
            option.nugget,
            self.prior,
            warm,
            noise=noise,
            trusted=trusted or bool(start and start.trusted),
        )
        return Fit(option, ranges, nugget, noise.reach if noise else None)

    def _fit(self, option: Option, start: Fit | None, trusted: bool = False, noise: Profile | None = None) -> Option:
        fit, shape = self._found(option, start, trusted, noise), Kernel.named(option.kernel, option.form)
        self.tried[option] = fit, Kriging.of(self.x, self.y, shape, self.basis, fit.ranges, fit.nugget, noise)
        return option

    def _evidence(self, option: Option) -> float:
        kriging = self.tried[option][1]
        penalty = _STEP_PENALTY * LADDER.index(option.kernel) if option.kernel in LADDER else 0.0
        return (kriging.solution.log_likelihood if kriging.solution.S2 else 0.0) - penalty

    def _among_many(self, kernel: str, form: str, nugget: float | str | None, start: Fit | None) -> Fit:
        """There are too many to fit each afresh. A few are, and the rest are reached a step at a time."""
        kernels = LADDER if kernel == "auto" else (kernel,)
        forms = (form,) if form != "auto" else ("product", "radial")[: self.x.shape[1]]
        nuggets = (None, "estimate") if nugget == "auto" else (nugget,)
        middle = kernels[min(1, len(kernels) - 1)]
        if start and not (start.option.kernel in kernels and start.option.form in forms):
            start = None
        if self._sites < _WHOLE_LADDER_BELOW and not (start and start.trusted):
            for name in kernels:
                warm = start if start and start.option.kernel == name else None
                self._fit(Option(name, warm.option.form if warm else forms[0], nuggets[0]), warm)
        if start and (last := replace(start.option, nugget=nuggets[-1])) not in self.tried and start.option.nugget:
            self._fit(last, start)
        elif start and not self.tried:
            self._fit(replace(start.option, nugget=nuggets[0]), start)
        elif not self.tried:
            for option in dict.fromkeys([Option(middle, forms[-1], nuggets[-1]), Option(middle, forms[0], nuggets[0])]):
                self._fit(option, None)
        first = max(self.tried, key=self._evidence).nugget
        peaks = {each: self._climb(each, kernels, forms) for each in sorted(nuggets, key=lambda each: each != first)}
        if nugget != "auto":
            return self.tried[peaks[nugget]][0]
        exact, noisy = peaks[None], peaks["estimate"]
        return self._varying_noise(noisy) if self._is_noisy(exact, noisy) else self.tried[exact][0]

    def _climb(self, nugget: float | str | None, kernels: tuple[str, ...], forms: tuple[str, ...]) -> Option:
        """From the best fit so far to the best kernel and form for this nugget."""
        leader = max(self.tried, key=self._evidence)
        if not any(option.nugget == nugget for option in self.tried):
            fit, kriging = self.tried[leader]
            # Noise begins as half of what the runs leave unexplained of each other.
            unexplained = 1 / np.median(kriging.solution.precision) if kriging.can_leave_out else fit.nugget
            self._fit(replace(leader, nugget=nugget), replace(fit, nugget=unexplained / 2), trusted=True)
        while True:
            here = max((option for option in self.tried if option.nugget == nugget), key=self._evidence)
            rung = kernels.index(here.kernel)
            near = [replace(here, kernel=name) for name in kernels[max(rung - 1, 0) : rung + 2]]
            near += [replace(here, form=each) for each in forms]
            if here.kernel == LADDER[-1]:  # it has only one form, so the next kernel's others are its neighbours too
                near += [Option(name, each, nugget) for name in kernels[-2:-1] for each in forms]
            near = [replace(o, form=forms[0]) if o.kernel == LADDER[-1] else o for o in near]
            near = [option for option in dict.fromkeys(near) if option not in self.tried]
            if not near or self._evidence(here) < self._evidence(leader) - _HOPELESS * max(self._sites / 100, 1):
                return here
            for option in near:
                self._fit(option, self.tried[here][0], trusted=True)

    def _is_noisy(self, exact: Option, noisy: Option) -> bool:
        gain, kriging = self._evidence(noisy) - self._evidence(exact), self.tried[noisy][1]
        if not (kriging.noisy and kriging.can_leave_out):
            return False
        # Among a few runs, what is only not yet resolved looks like noise. So does a kernel's misfit, if it is slight.
        share = kriging.noise_share
        if gain <= _NOISE_GAIN + _FEW_RUNS / self._sites + _SLIGHT_GAIN * (share < _SLIGHT):
            return False
        # Noise is everywhere, and a kink is in one place. If the errors are too, a local variance may explain them.
        concentrated = np.median(kriging.errors.squares) < _CONCENTRATED and share < 0.5
        return not concentrated or gain > likeliest_reach(self.tried[exact][1].errors, FEWEST_NEIGHBOURS)[1]

    def _varying_noise(self, option: Option) -> Fit:
        """This noisy fit, or one whose noise varies over the inputs if the runs clearly show that."""
        fit, kriging = self.tried[option]
        # Where noise is the lesser part of the errors, they say little of how it varies.
        if not (kriging.can_leave_out and kriging.noise_share > 0.5):
            return fit
        sites = kriging.sites
        reach, gain = likeliest_reach(
            kriging.errors, FEWEST_NEIGHBOURS if sites.replicates > 4 * len(sites.y) else _FEWEST_FOR_NOISE
        )
        if not reach or gain < _VARYING_GAIN:
            return fit
        return self.tried[self._fit(option, fit, trusted=True, noise=Profile(kriging.errors, reach))][0]

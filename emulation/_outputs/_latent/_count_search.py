"""Choosing a count's law, by how well it predicts each run from all the others.

A law's *score* is the sum of those log probabilities, less a charge for each thing that it adds to the Poisson law.
Unlike EP's marginal likelihood, whose trend has a flat prior, that can be compared between different latents.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..._errors import EmulationError
from ..._gp import Prediction
from ..._numerics import Array
from ._count_laws import HUGE_COUNT, CountLaw, Hurdle, NegativeBinomial, Rounded
from ._latents import Latent

Latents = Mapping[str, Latent]

# Where the runs are all 0, the log mean can be in so much doubt that its exponential has an absurd mean and variance.
# So the rate stops at this many times the largest count.
_CEILING = 10.0

# The searches for these parameters begin here.
_FIRST_DISPERSION = 0.2
_FIRST_ZEROS = 0.2

# A parameter that was fitted to all the runs flatters the score by about this much, as in Akaike's criterion.
_CHARGE = 1.0

# Rounding counts as this many parameters, so that a few counts which happen to lie close do not pass for exact.
_PARAMETERS_OF_ROUNDING = 2

# Runs can rule out Poisson scatter only if they predict each other within this share of its variance. Otherwise a GaSP
# through every run passes the scatter off as its own error, and wins or loses by chance.
_SHARE_THAT_SHOWS_SCATTER = 0.25

# A law with more zeros is tried only with this many runs of 0, and this many that are not.
_FEWEST_OF_EACH = 4

# Counts are plainly overdispersed if their variance is over twice their mean, and they are rough too if their
# dispersion is above this. Neither the Poisson law nor a rounded latent is then worth its time.
_ROUGH_DISPERSION = 0.1


@dataclass(frozen=True, eq=False)
class LawSearch:
    """A search among the laws for some counts."""

    y: Array
    fit: Callable[[CountLaw], Latents]
    tried: list[tuple[float, CountLaw, Latents]] = field(default_factory=list)

    def best(self) -> tuple[CountLaw, Latents]:
        """Return the law with the highest score, and its latents."""
        y = self.y
        ceiling = _CEILING * max(float(y.max()), 1.0)
        poisson = NegativeBinomial(ceiling)
        if not np.ptp(y):  # a rare event gives 0 every time, but no other count repeats itself by chance
            law = Rounded(ceiling) if y.any() else poisson
            return law, self.fit(law)
        if y.max() <= HUGE_COUNT:
            self._try_dispersions(poisson)
            if min(np.count_nonzero(y), np.count_nonzero(y == 0)) >= _FEWEST_OF_EACH:
                self._try_dispersions(replace(poisson, zeros=_FIRST_ZEROS))
                self._try_dispersions(Hurdle(ceiling))
        if not (self.tried and self._is_rough(self._leader()[0])):
            self._try(Rounded(ceiling))
            self._try(Rounded(ceiling, log=True))
        return self._leader()

    def _leader(self) -> tuple[CountLaw, Latents]:
        """Return the best so far. Among laws with no score, that is the simplest."""
        return max(self.tried, key=lambda each: (each[0], -_added_parameters(*each[1:])))[1:]

    def _is_rough(self, law: CountLaw) -> bool:
        return isinstance(law, NegativeBinomial) and law.dispersion > max(_ROUGH_DISPERSION, 1 / self.y.mean())

    def _try_dispersions(self, poisson: NegativeBinomial) -> None:
        """Try a law with a dispersion, and then without one unless that is plainly needed."""
        fitted = self._try(replace(poisson, dispersion=_FIRST_DISPERSION))
        if fitted and not self._is_rough(fitted):
            self._try(poisson)

    def _try(self, law: CountLaw) -> CountLaw | None:
        """Fit and score one law. Return it as fitted, or None if these runs cannot support it but do another."""
        try:
            latents = self.fit(law)
        except EmulationError:  # such as too few positive counts for a hurdle's trend
            if not self.tried:
                raise
            return None
        law = law.as_fitted(latents)
        if not all(latent.gp.can_leave_out for latent in latents.values()):  # so few runs cannot speak for a law
            self.tried.append((-np.inf, law, latents))
            return law
        beliefs = {key: self._left_out(law, key, latent) for key, latent in latents.items()}
        score = float(law.log_probability(beliefs, self.y).sum()) - _CHARGE * _added_parameters(law, latents)
        if not self._hides_scatter(law, latents, beliefs):
            self.tried.append((score, law, latents))
        return law

    def _hides_scatter(self, law: CountLaw, latents: Latents, beliefs: Mapping[str, Prediction]) -> bool:
        """Say whether a law is the Poisson law less its scatter, which these runs are too sparse to rule out."""
        if not (isinstance(law, Rounded) and law.log) or self.y.max() > HUGE_COUNT:
            return False
        (latent,) = latents.values()
        (belief,) = beliefs.values()
        assert latent.fit
        has_copies = len(np.unique(np.column_stack([latent.fit.x, self.y]), axis=0)) < len(self.y)
        share = float(np.median(belief.variance * self.y))  # the scatter of a logarithm is 1 / y
        return not (latent.gp.noisy or has_copies) and share > _SHARE_THAT_SHOWS_SCATTER

    def _left_out(self, law: CountLaw, key: str, latent: Latent) -> Prediction:
        """Predict a latent at each run from the others. Where a run says nothing of it, any belief will do."""
        assert latent.fit
        mean = np.zeros(len(self.y))
        variance = np.ones(len(self.y))
        rows = law.evidence(self.y)[key].rows
        mean[rows], variance[rows] = latent.fit.leave_each_run_out()
        return Prediction(mean, variance)


def _added_parameters(law: CountLaw, latents: Latents) -> int:
    """Count the parameters that a law has beyond those of the Poisson law."""
    if not isinstance(law, NegativeBinomial):
        return _PARAMETERS_OF_ROUNDING
    # A hurdle's classifier has a noise, and its length scales, which their prior holds together.
    return bool(law.dispersion) + bool(law.zeros) + 2 * (len(latents) - 1)

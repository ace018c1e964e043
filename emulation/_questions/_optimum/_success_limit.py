"""Keeping an optimum to inputs at which the simulators are likely to work.

Flukes are as likely everywhere, so they rule nothing out. They count only in the chance that is reported.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._errors import EmulationWarning
from ..._graph import EXPECTED_TO_WORK, HOPELESS, SystemSuccess
from ..._numerics import Array, Mask
from ..._sampling import Points

# By default the simulators must work at the answer with this chance. A normal latent gives a run that has succeeded on
# the very boundary little more, so a higher chance would rule out runs that are known to be good.
MIN_SUCCESS = 0.9

# A local search meets the limit only roughly, so it aims inside by this many of the latent's standard deviations, and
# by this much more on the latent's own scale.
_SDS_INSIDE = 1e-3
_INSIDE = 1e-6
# Chances are kept this far from 0 and 1, where their normal scores are infinite.
_LEAST_CHANCE = 1e-15


@dataclass(frozen=True, eq=False)
class SuccessLimit:
    """The least chance with which the simulators must work at a point that may be chosen."""

    success: SystemSuccess
    asked: float
    least: float  # which is lower than was asked if no point has that chance

    def works(self, points: Points) -> Array:
        """Give the chance (n,) that the simulators work. It is zero where they would be sent no value."""
        return np.nan_to_num(self.success.at(points).works)

    def within_reach(self, points: Points, counted: Mask) -> SuccessLimit:
        """Lower the limit if no `counted` point meets it, to that fraction of the best chance among them."""
        best = float(self.works(points)[counted].max(initial=0.0))
        return self if best >= self.least else replace(self, least=self.least * best)

    def margin(self, points: Points) -> tuple[Array, Mask]:
        """Give a number (n,) for a local search to keep from being negative, and say where the limit is met.

        For one simulator it is the latent's mean less so many standard deviations. The chance itself would not do,
        since it is nearly a step once runs lie close to the boundary.
        """
        chances = self.success.at(points)
        works = np.nan_to_num(chances.works)
        scores = ndtri(np.clip([*works, self.least], _LEAST_CHANCE, 1 - _LEAST_CHANCE))
        return chances.sd * (scores[:-1] - scores[-1] - _SDS_INSIDE) - _INSIDE, works >= self.least

    def hope(self, works: Array) -> Array:
        """Give the weight of points as rivals of the optimum, which is their chance unless they are given up."""
        return np.where(works >= min(HOPELESS, self.least), works, 0.0)

    def drawn_limits(self, count: int, rng: np.random.Generator) -> Array:
        """Draw where the real boundary lies, as the chance (count,) down to which the simulators do work."""
        return np.clip((rng.permutation(count) + 0.5) / count, min(HOPELESS, self.least), self.least)

    def chance_at_answer(self, point: Points) -> float:
        """Give the chance that a run at the answer succeeds, and warn if that is poor."""
        works = float(self.works(point)[0])
        chance = works * self.success.reliability
        if works < self.asked:
            why = f"No inputs were found with the chance of {self.asked:.0%} that min_success asks for. Make more runs."
        elif works < EXPECTED_TO_WORK:
            why = "Raise min_success to keep away from where runs fail."
        elif chance < EXPECTED_TO_WORK:
            why = "Many runs fail whatever their inputs, so it may take several tries."
        else:
            return chance
        message = f"A run at this optimum may fail: its chance of success is {chance:.0%}. {why}"
        warnings.warn(message, EmulationWarning, stacklevel=3)
        return chance

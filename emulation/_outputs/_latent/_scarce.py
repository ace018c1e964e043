"""The evidence of a regime whose own runs cannot show how much it varies: they are few, or all gave one value.

Its latent then takes the range of the whole output as its standard deviation, and only the ranges are fitted. With no
runs at all it is that prior. A *site* is a distinct row of inputs.
"""

from dataclasses import dataclass

import numpy as np

from ..._gp import Intervals, LatentExtent, site_numbers
from ..._numerics import Indices
from ._kind import Runs
from ._latents import Evidence
from ._nesting import with_enough_sites

# A regime fits its own variance once it has this many sites more than inputs, which leaves a linear trend some errors.
_SPARE_SITES = 4

# Each further site with the very same value multiplies the standard deviation by this, down to this part of the range.
_SHRINK_PER_TIE = 0.5
_LEAST_SHRINK = 1e-6


@dataclass(frozen=True, eq=False)
class _OfKnownExtent(Intervals):
    """Intervals of a latent whose level and variance are given, and not read from the runs."""

    centre: float = 0.0
    sd: float = 1.0

    def scale(self) -> LatentExtent:
        return LatentExtent(self.centre, self.sd, self.sd, is_arbitrary=True)


def is_scarce(own: Runs) -> bool:
    """Say whether a regime's runs are too few, or too alike, to give its variance."""
    return _sites(own) < own.x.shape[1] + _SPARE_SITES or not np.ptp(own.y)


def scarce_evidence(runs: Runs, own: Indices, low: float, high: float) -> Evidence:
    """Give the evidence of the regime that has these rows of an output's runs, and these bounds on its scale."""
    y = runs.y[own]
    centre = float(np.median(y if len(y) else runs.y))
    sd = whole = float(np.ptp(runs.y)) or abs(centre) or 1.0
    if len(y) and not np.ptp(y):
        sd *= max(_SHRINK_PER_TIE ** (_sites(runs.at(own)) - 1), _LEAST_SHRINK)
        # A regime that stays on a bound has its latent ever more surely beyond it.
        centre += (whole - sd) * ((centre >= high) - (centre <= low))

    rows = with_enough_sites(runs.x, own)  # the others say nothing, but give the inputs their spans
    said = Intervals.censored(runs.y[rows], low, high)
    is_own = np.isin(rows, own)
    ends = np.where(is_own, said.low, -np.inf), np.where(is_own, said.high, np.inf)
    return Evidence(rows, _OfKnownExtent(*ends, (low, high), centre, sd))


def _sites(runs: Runs) -> int:
    return len(site_numbers(runs.x)[0])

"""How likely it is that a group has just these runs, under a GP classifier of the group against the rest.

The classifier's parameters are fixed, since the search tries many groups and each run says little of them.
Inputs are in spans.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._numerics import Array, Mask
from .._kriging import Basis
from .._latent import Intervals, Parameters, Runs, scaled_sites, settle

# The range is in spans times the root of the number of inputs. It favours gentle boundaries, yet allows an island.
_RANGE = 0.5

# This much noise in the labels keeps runs that straddle a boundary closely from costing more than a coin's toss each.
_NUGGET = 3e-3

# The likelihood's error is of second order in this.
_EP_TOLERANCE = 0.1


class Shape(NamedTuple):
    """The classifier of one group."""

    log_likelihood: float  # relative to that of a group with every run
    scores: Array  # (m,) the probit of the chance that each run is in the group, given the others' labels

    @property
    def log_odds(self) -> Array:
        """The log odds (m,) of the same."""
        return log_ndtr(self.scores) - log_ndtr(-self.scores)


@dataclass(frozen=True, eq=False)
class Shapes:
    """The classifiers of groups among the runs at x (m, p). Each is worked out once."""

    x: Array

    def of(self, members: Mask) -> Shape:
        """Classify these runs against the rest."""
        if not members[0]:
            opposite = self.of(~members)
            return Shape(opposite.log_likelihood, -opposite.scores)
        key = members.tobytes()
        if key not in self._known:
            log_likelihood, scores = self._settled(members)
            self._known[key] = Shape(log_likelihood - self._of_all.log_likelihood, scores)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[bytes, Shape]:
        return {np.ones(len(self.x), dtype=bool).tobytes(): Shape(0.0, self._of_all.scores)}

    @cached_property
    def _of_all(self) -> Shape:
        return self._settled(np.ones(len(self.x), dtype=bool))

    @cached_property
    def _basis(self) -> Basis:
        return Basis.on(self.x, "constant", tuple(f"x{k}" for k in range(self.x.shape[1])))

    def _settled(self, members: Mask) -> Shape:
        p = self.x.shape[1]
        parameters = Parameters("matern-2.5", "radial", np.full(p, _RANGE * np.sqrt(p)), 1.0, _NUGGET, np.empty(0))
        signs = Intervals.signs(members)
        runs = Runs.of(self.x, signs, self._basis, signs.scale())
        kernel, u = scaled_sites(runs, parameters)
        found = settle(runs, parameters, kernel.correlation(u, u), _EP_TOLERANCE)
        assert found is not None  # the nugget makes any runs positive definite
        mean, variance = found.beliefs()
        return Shape(found.log_likelihood(signs), mean / np.sqrt(variance))

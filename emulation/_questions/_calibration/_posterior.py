"""The posterior of the inputs, and of an observation model's own parameters, in standard normal space."""

import copy

import numpy as np

from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._numerics import Array
from ..._sampling import Distributions, draw_seed, propagate_in_batches, rows_of, sequential_monte_carlo
from ._measured import read_by_likelihood
from ._observation_model import ObservationModel


class Posterior:
    """A prior and a likelihood, as functions of points z (n, unknowns). `prior.at` gives their natural values."""

    def __init__(self, emulator: LinkedGaSP, inputs: Distributions, model: ObservationModel) -> None:
        self.emulator = emulator
        self.model = model
        self._graph, self._read = read_by_likelihood(emulator, model)
        self.prior = inputs.with_unknowns(model.parameters)

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The inputs that vary, and then the observation model's parameters."""
        return self.prior.varying

    def log_likelihood(self, z: Array) -> Array:
        """Return the log likelihood (n,), which is -inf where the prior's constraints rule a point out."""
        points = self.prior.at(z)
        allowed = self.prior.allows(points)
        result = np.full(len(z), -np.inf)
        if allowed.any():
            batches = propagate_in_batches(self._graph, rows_of(points, allowed), self._read)
            result[allowed] = np.concatenate([self.model.log_likelihood(batch, known) for batch, known in batches])
        return result

    def log_density(self, z: Array) -> Array:
        """Return the log of the posterior's density (n,), up to a constant."""
        return self.log_likelihood(z) - (z * z).sum(axis=1) / 2

    def turned_towards(self, z: Array) -> tuple["Posterior", Array]:
        """Return the same posterior with its angles' seams away from these points, and the points in it."""
        turned = copy.copy(self)
        turned.prior, z = self.prior.turned_towards(z)
        return turned, z

    def particles(self, size: int, moves: int, rng: np.random.Generator) -> Array:
        """Draw about `size` points by tempering, with so many Metropolis `moves` at each stage."""
        start = self.prior.normal_points(size, draw_seed(rng))
        if not np.isfinite(self.log_likelihood(start)).any():
            raise EmulationError(
                "The observed variables cannot be predicted at any inputs drawn from the prior, because a loop has no "
                "solution there or the inputs are not allowed. Check the inputs' distributions."
            )
        return sequential_monte_carlo(start, self.log_likelihood, moves, rng)

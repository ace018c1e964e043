"""What a rule is given: the emulator, reference points, and the errors there.

A field is a variable that is an array.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulation import LinkedGaSP, Propagated
from emulation._support import Goal

from ..._fitting import Array, Columns


@dataclass(frozen=True, eq=False)
class Situation:
    """The state of a campaign's emulator, which an acquisition function is given before a run is chosen.

    You need this class only to write a `Rule`. The campaign makes a new one for each choice. Models are named as in
    ``emulator.nodes``, and errors and variances are on each output's own scale, such as its logarithm.

    Parameters
    ----------
    emulator
        The linked emulator, as it would be if the pending and failed runs had returned its own predictions (the
        "kriging believer"). Its variance is therefore already low near those runs.
    outputs
        The names of the outputs that the runs should improve. They are the system's outputs that can be predicted or,
        with a goal, the variables that the goal depends on.
    points
        The reference points, over which errors are averaged, as an array of shape (r,) for each input. They are spread
        over the domain or, with a goal, lie where its answer is in doubt. They avoid places where runs fail or a loop
        has no solution.
    goal
        The campaign's goal. It is None if there is no goal, or while the goal has no answer.
    """

    emulator: LinkedGaSP
    outputs: tuple[str, ...]
    points: Columns
    goal: Goal | None = None

    @cached_property
    def known(self) -> dict[str, Propagated]:
        """The prediction at the reference points, as a `Propagated` for each output and each variable upstream."""
        return self.emulator.propagate(self.points, outputs=self.outputs)

    @cached_property
    def spreads(self) -> dict[str, float]:
        """The number by which each output is divided, so that outputs in different units can be combined.

        It is the range of the output's predicted means over the reference points, or for a field the range of its runs.
        It is never less than the typical standard deviation. On a log scale it is 1, which makes the errors relative.
        For a class it is 1 too.
        """
        return {name: _spread(self.known[name]) for name in self.outputs}

    @cached_property
    def errors(self) -> dict[str, float]:
        """Each output's estimated normalised root mean square error of prediction (NRMSEP), not counting noise.

        It is ``sqrt(mean(variance - noise)) / spread``, with the mean taken over the reference points.
        """
        errors = {}
        for name, spread in self.spreads.items():
            reducible = sum(self.known[name].reducible.values())
            errors[name] = float(np.mean(reducible) ** 0.5) / spread
        return errors

    @cached_property
    def noise(self) -> dict[str, float]:
        """The error that more runs cannot remove, ``sqrt(mean(noise)) / spread``, for each output that has noise."""
        noisy = [name for name in self.outputs if self.known[name].noise_fractions]
        return {name: float(self.known[name].noise.mean() ** 0.5) / self.spreads[name] for name in noisy}

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each model's fraction of the outputs' variance over the reference points, not counting noise.

        A simulator with several uses has the sum of their shares, which includes the covariances between them.
        """
        means = {use: float(np.mean(variance)) for use, variance in self.by_model(self.known).items()}
        total = sum(means.values()) or 1.0
        return {use: mean / total for use, mean in means.items()}

    def by_model(self, known: Mapping[str, Propagated]) -> dict[str, Array]:
        """Compute the variance that each model's runs could remove, at each of n points.

        Parameters
        ----------
        known
            The prediction at those points. In a scoring function, pass its own argument ``known``.

        Returns
        -------
        dict
            An array of shape (n,) for each model's name. It holds the sum over the outputs of ``variance / spread**2``,
            where ``variance`` is the part that this model causes, without noise.
        """
        count = len(known[self.outputs[0]].moments.mean)
        totals = {use: np.zeros(count) for use in self.emulator.nodes}
        for name, spread in self.spreads.items():
            for use, variance in known[name].reducible.items():
                totals[use] += variance / spread**2
        return totals


def _spread(output: Propagated) -> float:
    """The range of an output's means, or that of a field's runs. It is no less than the typical standard deviation."""
    if output.encoding.output_law.has_relative_errors or output.classes:
        return 1.0
    span = output.by_cell.span if output.by_cell else output.encoding.extent(output.moments.mean)
    return float(max(span, output.moments.variance.mean() ** 0.5)) or 1.0

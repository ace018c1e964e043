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
    """What a rule is given, from which it makes its acquisition function. See `Rule`.

    `emulator` is conditioned as if the pending runs had returned its own predictions (the "kriging believer").
    `outputs` are those of its outputs that can be predicted. `points` has a column for each input. They are spread over
    the domain, but kept away from where runs fail or a loop has no solution.

    With a `goal`, `outputs` are the variables that the goal rests on, and `points` are where its answer is in doubt.

    A "model" here is a node of the emulator, and is named as in `emulator.nodes`.
    """

    emulator: LinkedGaSP
    outputs: tuple[str, ...]
    points: Columns
    goal: Goal | None = None

    @cached_property
    def known(self) -> dict[str, Propagated]:
        """The result of `emulator.propagate` at `points`."""
        return self.emulator.propagate(self.points, outputs=self.outputs)

    @cached_property
    def spreads(self) -> dict[str, float]:
        """Each output's range, by which it is divided before outputs are combined.

        On a log scale it is 1, which makes the errors relative.
        """
        return {name: _spread(self.known[name]) for name in self.outputs}

    @cached_property
    def errors(self) -> dict[str, float]:
        """Each output's estimated root mean square error over its spread (NRMSEP), as far as runs can remove it."""
        errors = {}
        for name, spread in self.spreads.items():
            reducible = sum(self.known[name].reducible.values())
            errors[name] = float(np.mean(reducible) ** 0.5) / spread
        return errors

    @cached_property
    def noise(self) -> dict[str, float]:
        """The error that is left, in the same terms as `errors`, for each output that has noise."""
        noisy = [name for name in self.outputs if self.known[name].noise_fractions]
        return {name: float(self.known[name].noise.mean() ** 0.5) / self.spreads[name] for name in noisy}

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each model's fraction of the outputs' variance, not counting the noise."""
        means = {use: float(np.mean(variance)) for use, variance in self.by_model(self.known).items()}
        total = sum(means.values()) or 1.0
        return {use: mean / total for use, mean in means.items()}

    def by_model(self, known: Mapping[str, Propagated]) -> dict[str, Array]:
        """The variance (n,) that each model's runs could remove, at the n points at which `known` was propagated.

        It is summed over the outputs, each divided by its spread.
        """
        count = len(known[self.outputs[0]].moments.mean)
        totals = {use: np.zeros(count) for use in self.emulator.nodes}
        for name, spread in self.spreads.items():
            for use, variance in known[name].reducible.items():
                totals[use] += variance / spread**2
        return totals


def _spread(output: Propagated) -> float:
    """The range of an output's means, or that of a field's runs. It is no less than the typical standard deviation."""
    if output.encoding.output_law.has_relative_errors:
        return 1.0
    span = output.cells.field.span if output.cells else np.ptp(output.moments.mean)
    return float(max(span, output.moments.variance.mean() ** 0.5)) or 1.0

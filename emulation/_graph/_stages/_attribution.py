"""Tracing the variance of one model's output to the models that cause it.

The model keeps V2, the variance of its own emulator. It hands V1, the variance due to its inputs, to those inputs in
proportion to their effects alone, V1({k}), and each of them divides what it gets as its own variance is divided.

If the inputs are correlated, the linear part of V1 goes to the sources upstream by their total slopes instead, so
that an ancestor whose effects cancel is not blamed. Noise is traced in the same way, as a part of each share.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. Its *source* is the share of its variance that is not linear in its inputs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._gp import Moments
from ..._numerics import Array
from ..._variables import LINEAR
from .._node import Node
from .._propagated import Propagated
from .._variance_terms import Fractions, mix, ratio, variance_terms

UncertainInputs = dict[int, Propagated]  # by column


class _Weights(NamedTuple):
    """The sizes (n,) by which V1 is divided."""

    by_input: list[tuple[Array, Propagated]]  # each uncertain input's effect alone
    by_source: list[tuple[Array, Propagated]]  # each source's linear effect; empty unless the inputs are correlated
    nonlinear: Array  # what the linear effects leave of V1


class _Shares(NamedTuple):
    """How a variable's whole variance divides among the models, and how its source does."""

    of_variance: Fractions
    of_source: Fractions


@dataclass(frozen=True, slots=True, eq=False)
class Attribution:
    """Traces the variances of a node's parts, given its uncertain inputs and all that is `known` upstream."""

    node: Node
    uncertain: UncertainInputs
    known: Mapping[str, Propagated]
    correlated: bool

    def traced(self, name: str, moments: Moments) -> Propagated:
        """Return the part with this name and these moments as a variable of the graph."""
        zero = np.zeros(len(moments.mean))
        sensitivity: dict[str, Array] = {}
        for k, variable in self.uncertain.items():
            for source, slope in variable.sensitivity.items():
                sensitivity[source] = sensitivity.get(source, zero) + moments.slopes[:, k] * slope
        weights = self._weights(moments, sensitivity)

        shares = self._shares(moments, weights, {self.node.name: zero + 1}, of_noise=False)
        noise = _Shares({}, {})
        if name in self.node.noisy:
            own_noise = {self.node.name: ratio(moments.noise, moments.from_emulator)}
            noise = self._shares(moments, weights, own_noise, of_noise=True)
        elif any(variable.noise_fractions for variable in self.uncertain.values()):
            noise = self._shares(moments, weights, {}, of_noise=True)
        return Propagated(
            moments=moments,
            fractions=shares.of_variance,
            sensitivity=sensitivity | {name: zero + 1},
            source=moments.from_emulator + weights.nonlinear,
            source_fractions=shares.of_source,
            encoding=self.node.encodings.get(name, LINEAR),
            flat=self.node.all_parts[name].flat,
            noise_fractions=noise.of_variance,
            source_noise_fractions=noise.of_source,
        )

    def _weights(self, moments: Moments, sensitivity: Mapping[str, Array]) -> _Weights:
        # Where no input has an effect alone, V1 is all interaction, and the inputs that vary share it evenly.
        any_effect_alone = moments.by_input.any(axis=1)
        by_input = [
            (np.where(any_effect_alone, moments.by_input[:, k], variable.moments.variance > 0), variable)
            for k, variable in self.uncertain.items()
        ]
        by_source = []
        if self.correlated:
            by_source = [(term.size, term.source) for term in variance_terms(sensitivity, self.known)]
            linear_terms = [size for size, _ in by_source]
        else:
            linear_terms = [moments.slopes[:, k] ** 2 * each.moments.variance for k, each in self.uncertain.items()]
        linear = sum(linear_terms, np.zeros(len(moments.mean)))
        # V1 is at least its linear part (Bessel's inequality). For a linear model they differ by rounding alone.
        return _Weights(by_input, by_source, nonlinear=np.maximum(moments.from_inputs - linear, 0.0))

    def _shares(self, moments: Moments, weights: _Weights, own: Fractions, *, of_noise: bool) -> _Shares:
        """Mix the `own` fractions of V2 with those of V1: either the whole fractions, or their parts that are noise."""
        inherited = mix(
            [(weight, each.noise_fractions if of_noise else each.fractions) for weight, each in weights.by_input]
        )
        of_v1 = inherited
        if self.correlated:
            linear = [
                (weight, each.source_noise_fractions if of_noise else each.source_fractions)
                for weight, each in weights.by_source
            ]
            of_v1 = mix([*linear, (weights.nonlinear, inherited)])
        return _Shares(
            of_variance=mix([(moments.from_emulator, own), (moments.from_inputs, of_v1)]),
            of_source=mix([(moments.from_emulator, own), (weights.nonlinear, inherited)]),
        )

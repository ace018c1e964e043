"""From the runs of a latent output, in natural units, to its output model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._numerics import Array
from ..._variables import LINEAR, Encoding
from ._kind import LatentKind, Runs
from ._output import LatentOutput

# Fewer plain runs than this cannot tell one scale from another.
_FEWEST_FOR_A_SCALE = 4


@dataclass(frozen=True, slots=True, eq=False)
class LatentTraining:
    """One latent output's runs, and how it is to be fitted."""

    kind: type[LatentKind]
    name: str
    x: Array
    values: ArrayLike  # in natural units
    settings: Mapping[str, Any]  # of `GaSP.fit`
    label: LatentOutput | None = None
    label_values: ArrayLike | None = None  # in the same runs

    def runs(self, encoding: Encoding, start: LatentOutput | None = None) -> Runs:
        """Return the runs that the output can be fitted to under this encoding, with any labels `start` inferred."""
        y = self.kind.read(self.name, encoding, self.values)
        labels = None
        if self.label and self.label_values is not None:
            labels = self.label.kind.read(str(encoding.regime), self.label.kind.encoding, self.label_values)
        elif start and start.kind.infers_labels and self.kind.infers_labels:
            labels = start.labels_at(self.x)
        return Runs(self.x, y, labels).at(~np.isnan(y))

    def fit(self, encoding: Encoding, start: LatentOutput | None = None) -> LatentOutput:
        """Fit the output. The search begins from the latents of `start`."""
        runs = self.runs(encoding, start)
        return LatentOutput.fit(self.kind, encoding, runs, self.settings, start=start, label=self.label)

    def on_best_scale(
        self,
        encoding: Encoding,
        scales: Sequence[str],
        choose: Callable[[Array, Array, Sequence[str]], str],
        start: LatentOutput | None = None,
    ) -> Encoding:
        """Return the encoding on the scale that `choose` picks for the first smooth group of runs.

        The kind must allow that scale, and it must take every run.
        """
        linear = replace(encoding, scale=LINEAR.scale)
        runs = self.runs(linear, start)
        allowed = [scale for scale in scales if self._allows(encoding, scale) and Encoding(scale).admits(runs.y).all()]
        groups = [] if set(allowed) <= {LINEAR.scale} else self.kind(linear).smooth_groups(runs)
        if not groups or groups[0].sum() < _FEWEST_FOR_A_SCALE:
            return encoding if encoding.scale in allowed else linear
        return replace(encoding, scale=choose(runs.x[groups[0]], runs.y[groups[0]], allowed))

    def _allows(self, encoding: Encoding, scale: str) -> bool:
        try:
            self.kind.check(self.name, replace(encoding, scale=scale))
        except EmulationError:  # which is the kind's refusal of that scale
            return False
        return True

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

    def runs(self, encoding: Encoding) -> Runs:
        """Return the runs that the output can be fitted to under this encoding."""
        y = self.kind.read(self.name, encoding, self.values)
        labels = None
        if self.label and self.label_values is not None:
            labels = self.label.kind.read(str(encoding.regime), self.label.kind.encoding, self.label_values)
        return Runs(self.x, y, labels).at(~np.isnan(y))

    def fit(self, encoding: Encoding, start: LatentOutput | None = None) -> LatentOutput:
        """Fit the output. The search begins from the latents of `start`."""
        return LatentOutput.fit(self.kind, encoding, self.runs(encoding), self.settings, start=start, label=self.label)

    def on_best_scale(
        self, encoding: Encoding, scales: Sequence[str], choose: Callable[[Array, Array, Sequence[str]], str]
    ) -> Encoding:
        """Return the encoding on the scale that `choose` picks for the plain runs, among those that the kind allows."""
        allowed = [scale for scale in scales if self._allows(encoding, scale)]
        linear = replace(encoding, scale=LINEAR.scale)
        runs = self.runs(linear)
        plain = runs.at(self.kind(linear).plain_runs(runs))
        if set(allowed) <= {LINEAR.scale} or len(plain.y) < _FEWEST_FOR_A_SCALE:
            return encoding if encoding.scale in allowed else linear
        return replace(encoding, scale=choose(plain.x, plain.y, allowed))

    def _allows(self, encoding: Encoding, scale: str) -> bool:
        try:
            self.kind.check(self.name, replace(encoding, scale=scale))
        except EmulationError:  # which is the kind's refusal of that scale
            return False
        return True

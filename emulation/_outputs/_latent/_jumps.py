"""An output that jumps between regimes which no class labels. The labels are inferred, and it has their classifier."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._gp import Prediction, regimes_of
from ..._numerics import Array, Mask
from ..._variables import Encoding
from ._kind import Belief, Fitted, LatentKind, Runs
from ._latents import Evidence
from ._nesting import Nesting, Tree
from ._nesting_search import best_nesting
from ._output import LatentOutput
from ._regimes import Piecewise

# The key of each of the classifier's latents starts with this.
_SPLIT = "split "


@dataclass(frozen=True)
class Jumps(Piecewise):
    """The kind of an output with `jumps`. If its runs show none, it has one regime and no classifier."""

    tree: Tree = 0  # how the classifier nests the regimes

    name = "jumps"
    allows = ("jumps", "low", "high")
    infers_labels = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "tree", self._nesting.tree)

    @cached_property
    def _nesting(self) -> Nesting:
        return Nesting(self.tree)

    @property
    def count(self) -> int:
        """The number of regimes that were found."""
        return self._nesting.count

    @classmethod
    def declared_by(cls, encoding: Encoding) -> bool:
        """Say whether it has `jumps`."""
        return encoding.jumps

    @classmethod
    def fit(cls, encoding: Encoding, runs: Runs, fit_latents: Callable[[LatentKind, Runs], Fitted]) -> Fitted:
        """Infer the labels, starting from any that the runs have, and fit the latents."""
        labels = regimes_of(*runs)
        count = int(np.nanmax(labels)) + 1
        kind = cls(encoding, best_nesting(runs.x, labels, count).tree)
        fitted = fit_latents(kind, runs._replace(labels=labels))
        if not np.isnan(labels).any():
            return fitted

        # The search saw only a sample. Its fit places the other runs, and then each is checked against all the rest.
        fitted = fit_latents(kind, kind.with_labels(fitted.runs, LatentOutput(*fitted).belief))
        checked = kind.log_joint(LatentOutput(*fitted).left_out(), runs.y).argmax(axis=1).astype(float)
        is_settled = np.array_equal(checked, np.asarray(fitted.runs.labels))
        return fitted if is_settled else fit_latents(kind, runs._replace(labels=checked))

    def with_labels(self, runs: Runs, belief: Callable[[Array], Belief]) -> Runs:
        """Put each run that has no label in the regime that is likeliest, given its inputs and its value."""
        labels = np.full(len(runs.y), np.nan) if runs.labels is None else runs.labels.copy()
        new = np.isnan(labels)
        if new.any():
            labels[new] = self.log_joint(belief(runs.x[new]), runs.y[new]).argmax(axis=1)
        return runs._replace(labels=labels)

    def evidence(self, runs: Runs) -> dict[str, Evidence]:
        """Give each regime its runs, and the classifier their labels."""
        assert runs.labels is not None
        of_splits = self._nesting.evidence(runs.x, runs.labels)
        return super().evidence(runs) | {_SPLIT + key: evidence for key, evidence in of_splits.items()}

    def smooth_groups(self, runs: Runs) -> list[Mask]:
        """Infer the labels first, if the runs have none."""
        return super().smooth_groups(runs._replace(labels=regimes_of(*runs)) if runs.labels is None else runs)

    def scale_of(self, key: str) -> str:
        """Return the output's own scale for a regime. The classifier's latents have none."""
        return "linear" if key.startswith(_SPLIT) else super().scale_of(key)

    def log_probabilities(self, belief: Belief) -> Array:
        """Ask the classifier, unless there is one regime."""
        if self.count == 1:
            return np.zeros((len(belief.latents[self.regime_keys[0]].mean), 1))
        return self._nesting.log_probabilities(self._of_splits(belief))

    def choice_among(self, pieces: list[str], latents: Mapping[str, str], label: str | None) -> str:
        """Follow the classifier's signs to a regime."""
        return self._nesting.readout({key: latents[_SPLIT + key] for key in self._nesting.keys}, pieces)

    def revealed(self, belief: Belief, key: str) -> Array:
        """Take a run's value to show which regime it is in."""
        if key.startswith(_SPLIT):
            return self._nesting.revealed(self._of_splits(belief), key.removeprefix(_SPLIT))
        return super().revealed(belief, key)

    def _of_splits(self, belief: Belief) -> dict[str, Prediction]:
        return {key: belief.latents[_SPLIT + key] for key in self._nesting.keys}

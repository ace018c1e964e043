"""An output that is smooth within each of some regimes, and may jump between them. Each regime has a latent GaSP.

Within a regime the output is like one with bounds, which may be infinite. `Regimes` takes each run's regime from a
class of the same model. `_jumps.py` has the kind that must infer it.

Shapes: there are m runs, n points and K regimes.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np
from scipy.special import logsumexp

from ..._numerics import Array, Mask
from ..._variables import Encoding
from ._bounds import KEY, Bounds
from ._classes import Classes
from ._kind import Belief, Extra, LatentKind, Report, Runs
from ._latents import Evidence
from ._scarce import is_scarce, scarce_evidence


@dataclass(frozen=True)
class Piecewise(Bounds):
    """What the kinds with regimes share. A subclass says how many there are, and how likely each is."""

    allows: ClassVar[tuple[str, ...]]  # type: ignore[assignment]

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of regimes."""

    @abstractmethod
    def log_probabilities(self, belief: Belief) -> Array:
        """Return the log of each regime's probability (n, K)."""

    @abstractmethod
    def choice_among(self, pieces: list[str], latents: Mapping[str, str], label: str | None) -> str:
        """Return the formula that picks the piece of the regime that holds."""

    @property
    def extras(self) -> tuple[Extra, ...]:  # type: ignore[override]
        """The chance of being on a bound, if it has any."""
        return Bounds.extras if self.encoding.bounded else ()

    @cached_property
    def regime_keys(self) -> list[str]:
        """The key of each regime's latent. It has the count, so that no history passes to a regime of another fit."""
        return [f"{k + 1} of {self.count}" for k in range(self.count)]

    @cached_property
    def _within(self) -> Bounds:
        """The kind of the output within any one regime."""
        return Bounds(self.encoding)

    def evidence(self, runs: Runs) -> dict[str, Evidence]:
        """Give each regime's runs to its latent. A run whose regime is not known is given to none."""
        assert runs.labels is not None
        return {key: self._evidence_in(runs, runs.labels == k) for k, key in enumerate(self.regime_keys)}

    def _evidence_in(self, runs: Runs, members: Mask) -> Evidence:
        rows = np.flatnonzero(members)
        if self.count > 1 and is_scarce(runs.at(rows)):
            return scarce_evidence(runs, rows, *self.ends)
        return Evidence(rows, self._within.evidence(runs.at(rows))[KEY].says)

    def smooth_groups(self, runs: Runs) -> list[Mask]:
        """Give each regime's runs that are on no bound, with the most different values first."""
        assert runs.labels is not None
        groups = [self.plain_runs(runs) & (runs.labels == k) for k in np.unique(runs.labels)]
        return sorted(groups, key=lambda group: -len(np.unique(runs.y[group])))

    def readout(self, latents: Mapping[str, str], label: str | None) -> str:
        """Pick the latent of the regime that holds, and clip it to any bounds."""
        picked = self.choice_among([latents[key] for key in self.regime_keys], latents, label)
        return self._within.readout({KEY: picked}, None)

    def results(self, report: Report) -> dict[str, Array]:
        """Give the chance that a run lies on a bound, if there is one."""
        if not self.extras:
            return {}
        beliefs = [self._belief_in(report.belief, key) for key in self.regime_keys]
        within = np.column_stack([self._within.results(report._replace(belief=each))["at_bound"] for each in beliefs])
        chance = np.sum(np.exp(self.log_probabilities(report.belief)) * within, axis=1)
        return {"at_bound": np.minimum(chance, 1.0)}  # which rounding can pass

    def log_joint(self, belief: Belief, y: Array) -> Array:
        """Return the log density (n, K) of each run's lying in each regime and giving y."""
        within = [self._within.log_density(self._belief_in(belief, key), y) for key in self.regime_keys]
        return self.log_probabilities(belief) + np.column_stack(within)

    def log_density(self, belief: Belief, y: Array) -> Array:
        """Return the log density of the mixture of the regimes."""
        return np.asarray(logsumexp(self.log_joint(belief, y), axis=1))

    def revealed(self, belief: Belief, key: str) -> Array:
        """Return the chance that a run falls in the latent's regime, times what it would reveal there."""
        chance = np.exp(self.log_probabilities(belief)[:, self.regime_keys.index(key)])
        return chance * self._within.revealed(self._belief_in(belief, key), KEY)

    def _belief_in(self, belief: Belief, key: str) -> Belief:
        return Belief(self._within, {KEY: belief.latents[key]})


@dataclass(frozen=True)
class Regimes(Piecewise):
    """The kind of an output with a `regime`. It reads that label, so the two agree in every draw."""

    regimes: int = 1  # the number of the label's choices

    name = "regimes"
    allows = ("regime", "low", "high")

    @classmethod
    def declared_by(cls, encoding: Encoding) -> bool:
        """Say whether it names a label."""
        return encoding.regime is not None

    def labelled_by(self, label: LatentKind) -> Self:
        """Take a regime for each of the label's classes, even one that no run has shown."""
        return replace(self, regimes=len(label.choices))

    @property
    def count(self) -> int:
        """The number of regimes."""
        return self.regimes

    def log_probabilities(self, belief: Belief) -> Array:
        """Return those of the label's classes."""
        assert belief.label is not None
        return cast(Classes, belief.label.kind).nesting.log_probabilities(belief.label.latents)

    def choice_among(self, pieces: list[str], latents: Mapping[str, str], label: str | None) -> str:
        """Compare the label's position with each in turn."""
        text = pieces[0]
        for k, piece in enumerate(pieces[1:], start=1):
            text = f"where({label} == {k}, {piece}, {text})"
        return text

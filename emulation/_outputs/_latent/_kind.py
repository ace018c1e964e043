"""What one kind of latent output must say of itself. The graph asks nothing else of it.

A *latent* is a GaSP that no run shows directly. Each has a *key*, and is the part "y[key]" of its output y. The
*readout* is the exact formula that gives the output from its latents. An output's *label* is the class of the same
model that its encoding names as its `regime`.

Shapes: an output has m runs, and is asked about n points.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._gp import Prediction
from ..._numerics import Array, Indices, Mask, as_floats
from ..._variables import LINEAR, Encoding
from ._latents import Evidence, Latent

# The fields of an encoding that make an output more than a smooth number.
_DECLARATIONS = ("integer", "choices", "dims", "low", "high", "period", "ordered", "regime", "jumps")


class Runs(NamedTuple):
    """The runs that gave an output a value."""

    x: Array  # (m, p)
    y: Array  # (m,) on the output's scale; of a class, its position
    labels: Array | None = None  # (m,) the position of each run's regime, or NaN where that is not known

    def at(self, rows: Indices | Mask) -> Runs:
        """Return some of the runs."""
        return Runs(self.x[rows], self.y[rows], None if self.labels is None else self.labels[rows])


class Fitted(NamedTuple):
    """A kind, with the runs that its latents were fitted to."""

    kind: LatentKind
    runs: Runs
    latents: Mapping[str, Latent]


class Belief(NamedTuple):
    """What is believed of an output's latents at n points, at each of which each latent is normal."""

    kind: LatentKind
    latents: Mapping[str, Prediction]  # by key
    label: Belief | None = None


class Extra(NamedTuple):
    """A result that `predict` gives beside the usual ones. It has no unit."""

    name: str  # such as "at_bound"
    by_choice: bool = False  # whether it has a last axis, with an entry for each of the kind's `choices`


class Report(NamedTuple):
    """What the graph has found of an output, from which its kind makes the results of `predict`."""

    belief: Belief
    usual: Mapping[str, Array]  # by statistic, from the readout; the mean is under ""
    interval: float | None
    encoded: bool
    # The chances (n,) that the readout is strictly above and below a natural level. They allow for latents that move
    # together, which `belief` does not.
    chances: Callable[[float], tuple[Array, Array]]
    # Of a class, the probabilities (n, K) that allow for that too. They are NaN where the latents' inputs are exact.
    correlated: Array | None = None
    moves_together: Mask | bool = False  # where (n,) any two of the latents are correlated


@dataclass(frozen=True)
class LatentKind(ABC):
    """One kind of output. A subclass may add fields for what its fit has chosen, which JSON must be able to hold."""

    encoding: Encoding

    name: ClassVar[str]  # in a saved emulator, and in the display
    allows: ClassVar[tuple[str, ...]]  # the fields of an encoding that it heeds, apart from the scale and the unit
    extras: ClassVar[tuple[Extra, ...]] = ()
    infers_labels: ClassVar[bool] = False  # whether its fit gives the runs their `labels`, which must then be stored

    # Declaring it.

    @classmethod
    @abstractmethod
    def declared_by(cls, encoding: Encoding) -> bool:
        """Say whether an output with this encoding is of this kind."""

    @classmethod
    def check(cls, output: str, encoding: Encoding) -> None:
        """Refuse an encoding that declares this kind together with something that it cannot do."""
        declared = [key for key in _DECLARATIONS if getattr(encoding, key) != getattr(LINEAR, key)]
        others = [key for key in declared if key not in cls.allows]
        if others:
            own = " and ".join(key for key in declared if key in cls.allows)
            other = "be a field" if others[0] == "dims" else f"have {others[0]}"
            raise EmulationError(f'"{output}" has {own}, so it cannot also {other}. Leave out one or the other.')

    # Fitting it.

    @classmethod
    def read(cls, output: str, encoding: Encoding, values: ArrayLike) -> Array:
        """Turn the runs' natural values into `Runs.y`, with NaN for each run that is to be left out."""
        natural = as_floats(values, f'Output "{output}"')
        return encoding.output_law.encode(np.where(encoding.admits(natural), natural, np.nan))

    @classmethod
    def complaint(cls, encoding: Encoding, values: ArrayLike) -> str | None:
        """Say what is wrong with some natural values, and what `read` does with them, to follow the output's name."""
        objection = encoding.objection(values)
        return f"{objection}. Its emulator leaves out such runs." if objection else None

    @classmethod
    def fit(cls, encoding: Encoding, runs: Runs, fit_latents: Callable[[LatentKind, Runs], Fitted]) -> Fitted:
        """Choose the kind's own fields, and fit its latents. It may try several, or give the runs `labels`."""
        return fit_latents(cls(encoding), runs)

    def labelled_by(self, label: LatentKind) -> LatentKind:
        """Return it with any fields that follow from the kind of its label."""
        return self

    def with_labels(self, runs: Runs, belief: Callable[[Array], Belief]) -> Runs:
        """If it infers labels, give one to each run that has none. `belief` is that of the last fit, at any points."""
        return runs

    @abstractmethod
    def evidence(self, runs: Runs) -> dict[str, Evidence]:
        """Return what these runs say of each latent, by key. The keys must not depend on the runs."""

    def settings_of(self, key: str, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the settings of `GaSP.fit` for one latent, given the user's."""
        return settings

    @property
    def noises(self) -> tuple[str, ...]:
        """The keys of further latents that are standard normal noise, with no fit."""
        return ()

    def plain_runs(self, runs: Runs) -> Mask:
        """Say which runs lie on a smooth function. They choose the scale, and are searched for outliers."""
        return np.zeros(len(runs.y), dtype=bool)

    def smooth_groups(self, runs: Runs) -> list[Mask]:
        """Divide the plain runs among the smooth functions that they lie on, with the most telling group first."""
        return [self.plain_runs(runs)]

    def description(self) -> dict[str, Any]:
        """Return the fields from which, with its encoding, the class makes it again."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "encoding"}

    # Reading it out.

    @abstractmethod
    def readout(self, latents: Mapping[str, str], label: str | None) -> str:
        """Return the formula of the natural value, given how it must write each latent and the label's position."""

    def smooth_readout(self, latents: Mapping[str, str]) -> str | None:
        """If its `noises` make the readout a staircase, return a smooth formula with the same mean and variance.

        Gradients, the solutions of loops and draws that leave out the noise use it in the readout's place.
        """
        return None

    def scale_of(self, key: str) -> str:
        """Return the scale that a latent is on. The readout sees its natural value."""
        return "linear"

    @property
    def choices(self) -> Sequence[Any]:
        """If the readout gives a position, the values that users see in its place."""
        return ()

    @property
    def turn_start(self) -> float | None:
        """If the readout gives an angle, the least value of its turn."""
        return None

    def decode(self, values: Array) -> Array:
        """Turn values of the readout on the output's scale into natural ones."""
        return self.encoding.output_law.decode(values)

    def nearest(self, values: Array) -> Array:
        """Return the nearest natural values that a run could give."""
        return values

    def prediction(self, belief: Belief, of_readout: Prediction) -> Prediction:
        """Return the mean and variance on the output's scale, given those that the readout has as a plain number."""
        return of_readout

    def results(self, report: Report) -> dict[str, Array]:
        """Return each of the `extras` by name, and any of the usual statistics that it gives in another way."""
        return {}

    def slopes_by_choice(self, belief: Belief, of_latents: Mapping[str, tuple[Array, Array]]) -> Array:
        """If it has `choices`, return their probabilities' slopes (n, K, d).

        `of_latents` has the slopes (n, d) of each latent's mean and variance.
        """
        raise NotImplementedError

    # Scoring it, and choosing runs.

    @abstractmethod
    def log_density(self, belief: Belief, y: Array) -> Array:
        """Return the log density (n,) of runs that gave y, on its scale. A value with a chance of its own has that."""

    @abstractmethod
    def revealed(self, belief: Belief, key: str) -> Array:
        """Return the fraction (n,) of a latent's variance, noise included, that a run is expected to reveal."""

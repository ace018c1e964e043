"""The interface of a goal, which is a question that a design can be aimed at.

Each kind of goal is a subclass that lies beside its question. `read_goal` turns a mapping into one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._expressions import split_names
from .._graph import LinkedGaSP, Propagated
from .._lazy import xr
from .._numerics import Array
from ._common import CENTRAL_95
from ._stored_form import StoredGoal, describe_goal
from ._weights import Weights

# A test of points, given as columns, which says whether each may be chosen.
Allowed = Callable[[Mapping[str, Any]], NDArray[np.bool_]]


class Measurements(NamedTuple):
    """What was observed of some variables, with the standard deviations of their errors and discrepancies."""

    values: Mapping[str, Any] | None = None
    error: Mapping[str, Any] | None = None
    discrepancy: Mapping[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class Focus:
    """Where a design should look to serve a goal, and a quick form of the goal's answer."""

    points: dict[str, Any]  # the reference points, as a column for each input
    values: dict[str, tuple[float, float, float]]  # each part of the answer, with the ends of its 95% interval
    error: float  # the relative error of the answer, as each kind of goal defines it
    at: dict[str, Any] = field(default_factory=dict)  # the best inputs, if the goal chooses any

    @classmethod
    def unanswered(cls, points: dict[str, Any]) -> Focus:
        """Return the focus of a goal that has no answer yet, whose relative error counts as one."""
        return cls(points, values={}, error=1.0)


def median_and_interval(sample: Array) -> tuple[float, float, float]:
    """Summarise a sample for `Focus.values`, by its median and the ends of its central 95%."""
    median, low, high = np.quantile(sample, [0.5, *CENTRAL_95]).tolist()
    return median, low, high


@dataclass(frozen=True, kw_only=True)
class Goal(ABC):
    """A question that a design can be aimed at.

    A goal tells the design which variables matter, at which reference points, and with what weights. It also gives
    the answer so far and that answer's error. It holds no emulator, so one goal serves a whole campaign.
    """

    # The keys that name this kind of goal in a mapping, and the keys that may go with them. Any goal may have "laws".
    naming_keys: ClassVar[tuple[str, ...]] = ()
    optional_keys: ClassVar[tuple[str, ...]] = ()
    # Whether the answer is a choice of inputs. If so, `answer` takes the option `allowed` to limit that choice.
    chooses_inputs: ClassVar[bool] = False

    # A released name for `read_goal`, which a user's rule can reach. It is set beside that, where every kind is known.
    of: ClassVar[Callable[..., Goal]]

    spec: StoredGoal  # the stored form, with its keys in the order that the user gave them
    distributions: dict[str, Any]  # of the inputs, as the questions take them

    # The parts of a question. Each kind of goal fills in its own, and the others stay empty. So a command can take from
    # any goal whatever part of its own question it was not given.
    objective: str = ""
    maximise: bool = False
    subject_to: list[str] = field(default_factory=list)
    thresholds: Mapping[str, float] = field(default_factory=dict)
    below: bool = False
    observed: Measurements = field(default_factory=Measurements, compare=False)  # `spec` has the same as plain values

    @classmethod
    @abstractmethod
    def from_stored(cls, spec: StoredGoal) -> Self:
        """Build the goal from its stored form, without checking it against an emulator."""

    @abstractmethod
    def variables(self, emulator: LinkedGaSP) -> list[str]:
        """Return the emulated variables that the answer rests on.

        This raises an EmulationError if the goal does not suit the emulator, which need not be fitted yet.
        """

    @abstractmethod
    def answer(self, emulator: LinkedGaSP, **options: Any) -> xr.Dataset:
        """Answer the question in full. The `options` go to its function, such as `optimise`."""

    @abstractmethod
    def focus(
        self,
        emulator: LinkedGaSP,
        size: int,
        rng: np.random.Generator,
        allowed: Allowed | None = None,
        guide: LinkedGaSP | None = None,
    ) -> Focus:
        """Find about `size` reference points, at which the emulator's error matters to the answer.

        A goal that chooses inputs keeps to those that are `allowed`. `guide` is the emulator as the acquisition rule
        will see it, whose variances may differ. A goal may use them to say where its answer is in doubt.
        """

    @abstractmethod
    def weights(
        self, emulator: LinkedGaSP, points: Mapping[str, Any], known: Mapping[str, Propagated]
    ) -> Weights | None:
        """Return what a unit of each error source's variance costs the answer, at each of the points: (n,).

        Two correlated sources also have a weight on their covariance, as `Weights` describes.
        None means that the sources count as they do with no goal.
        """

    def __str__(self) -> str:
        return describe_goal(self.spec)

    @property
    def kind(self) -> str:
        """The key that names the goal in its stored form."""
        return next((key for key in self.naming_keys if key in self.spec), "laws")

    @property
    def laws(self) -> dict[str, Any]:
        """The `distributions`, under the name that they have in the stored form."""
        return self.distributions

    @staticmethod
    def inputs_in(keys: Iterable[str], inputs: Collection[str] = ()) -> set[str]:
        """Return the `inputs` that these keys of `distributions` name. The key of a joint distribution has commas."""
        return {name for key in keys for name in split_names(key, inputs)}

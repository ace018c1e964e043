"""How an attempt at a run turns out. An ending is final, and goes into the journal; the other outcomes are not."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, get_args

from ._fields import Field
from ._json import Stored, checked, tagged

Values = dict[str, float]
if TYPE_CHECKING:  # which of these a value is follows from its variable, and the state checks that
    Scalar = Any
    Given = Any
    Result = Any
else:
    Scalar = bool | int | float | str
    Given, Result = Scalar | Field, float | Field
Inputs = dict[str, Given]
Outputs = dict[str, Result]


@dataclass(frozen=True, slots=True)
class Succeeded(Stored):
    status: ClassVar = "ok"

    outputs: Outputs
    _: KW_ONLY
    inputs: Inputs | None = None  # as they were really sent, if that differs
    started: float | None = None
    seconds: float | None = None
    simulator: str | None = None  # the digest of the one that made it


@dataclass(frozen=True, slots=True)
class Failed(Stored):
    """The simulator gave no usable result. The run is charged, and later runs keep away from it."""

    status: ClassVar = "failed"

    reason: str
    _: KW_ONLY
    started: float | None = None
    seconds: float | None = None


@dataclass(frozen=True, slots=True)
class Abandoned(Stored):
    """It was cut off every time that it started. It is not charged."""

    status: ClassVar = "abandoned"

    reason: str


@dataclass(frozen=True, slots=True)
class Withdrawn(Stored):
    """The user gave it up. It is not charged, and may be proposed again."""

    status: ClassVar = "withdrawn"


@dataclass(frozen=True, slots=True)
class CutOff(Stored):
    """It was ended from outside, and starts again at no charge."""

    status: ClassVar = "interrupted"

    reason: str
    counts: bool = True  # against `retries`; not if its server could not be reached, so that it never began


@dataclass(frozen=True, slots=True)
class Fatal(Stored):
    """It could not be made, through no fault of its inputs. The campaign stops, and the run stays pending."""

    status: ClassVar = "fatal"

    reason: str
    counts: bool = False  # against `retries`, where the inputs may be the cause after all, as of a full disk


@dataclass(frozen=True, slots=True)
class NeedsFiles(Stored):
    """The worker cannot see these files of the model, or sees other versions of them."""

    status: ClassVar = "needs files"
    reason: ClassVar = "Its files are missing, or have changed."

    paths: list[str]


Ending = Succeeded | Failed | Abandoned | Withdrawn
Outcome = Succeeded | Failed | Abandoned | CutOff | Fatal | NeedsFiles

_OUTCOMES = {outcome.status: outcome for outcome in get_args(Outcome | Ending)}


def outcome_from(given: Any) -> Any:
    """The outcome or ending in a dict. One that is malformed is a ValueError."""
    kind, rest = tagged(_OUTCOMES, given, "status")
    if kind in (Succeeded, Withdrawn):  # format 1 gave these an empty reason
        rest.pop("reason", None)
    return checked(kind, rest)

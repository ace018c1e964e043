"""How an attempt at a run turns out.

An `Outcome` is what a worker reports. An `Ending` is final, and goes into the journal. The outcomes that are not
endings leave the run pending.
"""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, get_args

from ._fields import Field
from ._json import Stored, from_json_object, split_tag

Values = dict[str, float]

# A value's type follows from the declaration of its variable, which a type checker cannot see. So the unions are for
# pydantic alone, which reads the journal by them. The campaign's state checks each value against its variable.
if TYPE_CHECKING:
    Scalar = Any
    InputValue = Any
    OutputValue = Any
else:
    Scalar = bool | int | float | str
    InputValue = Scalar | Field
    OutputValue = float | bool | str | Field  # a class may be text or a boolean

Inputs = dict[str, InputValue]
Outputs = dict[str, OutputValue]


@dataclass(frozen=True, slots=True)
class Succeeded(Stored):
    """The simulator gave its outputs."""

    status: ClassVar = "ok"

    outputs: Outputs
    _: KW_ONLY
    inputs: Inputs | None = None  # as they were really sent, if those differ from the proposed ones
    started: float | None = None  # a Unix time
    seconds: float | None = None
    simulator: str | None = None  # the digest of the code that made the run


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
    """The run was cut off every time that it started. It is not charged."""

    status: ClassVar = "abandoned"

    reason: str


@dataclass(frozen=True, slots=True)
class Withdrawn(Stored):
    """The user gave the run up. It is not charged, and may be proposed again."""

    status: ClassVar = "withdrawn"


@dataclass(frozen=True, slots=True)
class CutOff(Stored):
    """The run was ended from outside, and starts again at no charge."""

    status: ClassVar = "interrupted"

    reason: str
    # Whether this uses up a retry. It does not if the simulator's server was out of reach, so that the run never began.
    counts: bool = True


@dataclass(frozen=True, slots=True)
class Fatal(Stored):
    """The run could not be made, through no fault of its inputs. The campaign stops, and the run stays pending."""

    status: ClassVar = "fatal"

    reason: str
    # Whether this uses up a retry. It does where the inputs may be the cause after all, as they may of a full disk.
    counts: bool = False


@dataclass(frozen=True, slots=True)
class NeedsFiles(Stored):
    """The worker cannot see these files of the simulator, or sees other versions of them."""

    status: ClassVar = "needs files"
    reason: ClassVar = "Its files are missing, or have changed."

    paths: list[str]


Ending = Succeeded | Failed | Abandoned | Withdrawn
Outcome = Succeeded | Failed | Abandoned | CutOff | Fatal | NeedsFiles

_OUTCOMES = {outcome.status: outcome for outcome in get_args(Outcome | Ending)}


def outcome_from(given: object) -> Outcome | Ending:
    """Read the outcome or the ending in a dict. One that is malformed is a ValueError."""
    kind, rest = split_tag(_OUTCOMES, given, "status")
    if kind in (Succeeded, Withdrawn):  # format 1 gave these an empty reason
        rest.pop("reason", None)
    return from_json_object(kind, rest)

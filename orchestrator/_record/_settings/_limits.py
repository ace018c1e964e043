"""The limits that each call to `Campaign.run` sets.

A field here is a keyword of `run`, a key of the campaign file's `[campaign]` table, and a flag. Describe it in the
docstring of `Campaign.run`, from which the manual's page of keys is generated.
"""

import math
import numbers
from dataclasses import asdict, dataclass, fields, replace

from ..._errors import CampaignError
from ..._stored import Stored
from ._options import checked_int, flag


@dataclass(frozen=True, slots=True)
class Limits(Stored):
    """When a driver is to stop. A limit that is None does not apply."""

    budget: int | None = flag(
        "N",
        "Stop after this many runs in all, counting every model whose cost is not 0, failed runs and runs made before "
        "a resume. If no limit was ever given, it is three times the initial design.",
        None,
    )
    max_cost: float | None = flag(
        "COST",
        "Stop when the runs' total cost would pass this. A run costs its model's `cost`, or its seconds if costs are "
        "measured.",
        None,
    )
    max_seconds: float | None = flag(
        "SECONDS", "Start no new run once `linkgasp run` has been going for this long.", None
    )
    target_error: float | None = flag(
        "ERROR",
        "Stop when every output's estimated RMS error is at most this fraction of its range (NRMSEP). With a goal, "
        "this is the error of the goal's answer.",
        None,
    )

    def __post_init__(self) -> None:
        for limit in fields(self):
            given = getattr(self, limit.name)
            if given is not None:
                value = (
                    checked_int(limit.name, given, least=0) if limit.name == "budget" else _positive(limit.name, given)
                )
                object.__setattr__(self, limit.name, value)

    def updated(self, changes: "Limits") -> "Limits":
        """Return these limits, with every one that `changes` gives in place of its own."""
        given = {name: value for name, value in asdict(changes).items() if value is not None}
        return replace(self, **given)


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise CampaignError(f"{name} must be a positive number, not {value!r}.")
    return float(value)

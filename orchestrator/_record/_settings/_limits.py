"""The limits that each call to `Campaign.run` sets.

A field here is a keyword of `run`, a key of the campaign file's `[campaign]` table, and a flag.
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

    budget: int | None = flag("Runs over the campaign's whole life.", None)
    max_cost: float | None = flag("A budget in cost.", None)
    max_seconds: float | None = flag("Start no run after this long.", None)
    target_error: float | None = flag("Stop at this estimated NRMSEP.", None)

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

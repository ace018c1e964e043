"""The limits that each call to `run` sets. A field here is a keyword of `run`, a key of `[campaign]` and a flag."""

import math
import numbers
from dataclasses import dataclass, fields

from .._errors import CampaignError
from .._stored import Stored
from ._options import flag, whole


@dataclass(frozen=True, slots=True)
class Limits(Stored):
    budget: int | None = flag("Runs over the campaign's whole life.", None)
    max_cost: float | None = flag("A budget in cost.", None)
    max_seconds: float | None = flag("Start no run after this long.", None)
    target_error: float | None = flag("Stop at this estimated NRMSEP.", None)

    def __post_init__(self) -> None:
        for name in (limit.name for limit in fields(self)):
            if (value := getattr(self, name)) is None:
                continue
            if name != "budget" and not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
                raise CampaignError(f"{name} must be a positive number, not {value!r}.")
            object.__setattr__(self, name, whole(name, value, 0) if name == "budget" else float(value))

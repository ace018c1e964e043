"""The user's own candidates."""

from typing import Any

from simulators import System

from .._errors import CampaignError
from .._record import Points, whole
from .._tables import read_table

MOST_CANDIDATES = 1_000_000


def _within_limit(size: int) -> int:
    if size > MOST_CANDIDATES:
        raise CampaignError(f"{size:,} candidates is more than the {MOST_CANDIDATES:,} supported.")
    return size


def read_candidates(system: System, candidates: Any) -> int | Points | None:
    """How many to score, or the points themselves."""
    if candidates is None:
        return None
    if isinstance(candidates, int):
        return _within_limit(whole("candidates", candidates, 2))
    points = read_table(candidates, list(system.inputs)).complete(list(system.inputs))
    for name, span in system.inputs.items():
        if not _within_limit(len(points[name])):
            raise CampaignError("The table of candidates has no rows.")
        if not span.low <= points[name].min() <= points[name].max() <= span.high:
            raise CampaignError(f'Candidates need values of "{name}", all from {span.low:g} to {span.high:g}.')
    return {name: values.tolist() for name, values in points.items()}

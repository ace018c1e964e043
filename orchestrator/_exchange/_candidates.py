"""The user's own candidates."""

from typing import Any

from simulators import Input, System

from .._errors import CampaignError, log
from .._fitting import region_of
from .._record import Points, whole
from ._rows import read_variables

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
    table = read_variables(system, candidates, list(system.inputs))
    points, region = table.complete(list(system.inputs)), region_of(system.inputs, system.constraints)
    if not _within_limit(len(table.rows)):
        raise CampaignError("The table of candidates has no rows.")
    for name, span in ((name, span) for name, span in system.inputs.items() if isinstance(span, Input)):
        if not span.low <= points[name].min() <= points[name].max() <= span.high or (
            span.integer and (points[name] % 1).any()
        ):
            raise CampaignError(
                f'Candidates need values of "{name}", all {"among the " if span.integer else "from "}{span}.'
            )
        points[name] = points[name].astype(int if span.integer else float)
    if not (allowed := region.allows(points)).all():
        if not allowed.any():
            raise CampaignError(f"None of the candidates meets the constraints: {'; '.join(system.constraints)}.")
        log.warning("%d of the candidates break a constraint, and are left out.", (~allowed).sum())
    return {
        name: [system.inputs[name].natural(v) for v in values[allowed].tolist()]
        if name in table.choices
        else values[allowed].tolist()
        for name, values in points.items()
    }

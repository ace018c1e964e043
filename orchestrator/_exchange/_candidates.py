"""Reading the candidates that the user gives: the points among which a campaign chooses its runs."""

import numpy as np

from simulators import Choice, Input, System

from .._errors import CampaignError, log
from .._fitting import region_of
from .._record import Points, checked_int
from ._rows import check_units, read_variables

# The user's own candidates are stored in one line of the journal, and every one is scored for each proposal.
MOST_CANDIDATES = 1_000_000


def read_candidates(system: System, candidates: object) -> int | Points | None:
    """Check the argument `candidates`, which is None, a number of fresh points to score, or a table of points."""
    if candidates is None:
        return None
    if isinstance(candidates, int):
        count = checked_int("candidates", candidates, least=2)
        _check_count(count)
        return count

    names = list(system.inputs)
    table = read_variables(system, candidates, names)
    check_units(system, table)
    columns = table.complete_columns(names)
    _check_count(len(table.rows))
    if len(table.rows) == 0:
        raise CampaignError("The table of candidates has no rows.")
    for name, span in system.inputs.items():
        if isinstance(span, Input):
            columns[name] = _checked_column(name, span, columns[name])
        elif not span.categorical:
            columns[name] = _listed_column(name, span, columns[name])

    allowed = _meeting_constraints(system, columns)
    points = {name: column[allowed].tolist() for name, column in columns.items()}
    for name, span in system.inputs.items():
        if isinstance(span, Choice):
            points[name] = [span.natural(value) for value in points[name]]
    return points


def _check_count(count: int) -> None:
    if count > MOST_CANDIDATES:
        raise CampaignError(f"{count:,} candidates is more than the {MOST_CANDIDATES:,} supported. Give fewer.")


def _checked_column(name: str, span: Input, column: np.ndarray) -> np.ndarray:
    """Return a column as integers or floats, once it is known to hold only values that its input can have."""
    is_in_range = span.covers(column.min()) and span.covers(column.max())
    if not is_in_range or (span.integer and (column % 1).any()):
        raise CampaignError(
            f'Candidates need values of "{name}", all {"among the" if span.integer else "from"} {span}.'
        )
    return np.asarray(span.wrapped(column)).astype(int if span.integer else float)


def _listed_column(name: str, span: Choice, column: np.ndarray) -> np.ndarray:
    """Return a column of ordered numbers as they are listed, once it is known to hold no others."""
    distinct, rows = np.unique(column, return_inverse=True)
    listed = [span.natural(value) for value in distinct]
    for value in listed:
        if not span.covers(value):
            raise CampaignError(f'Runs are made only where "{name}" is {span}. Remove the candidates at {value:g}.')
    return np.array(listed)[rows]


def _meeting_constraints(system: System, columns: dict[str, np.ndarray]) -> np.ndarray:
    """Return a mask of the rows that meet the constraints. Warn if some do not, and refuse the table if none does."""
    allowed = region_of(system.inputs, system.constraints).allows(columns)
    if not allowed.any():
        raise CampaignError(f"None of the candidates meets the constraints: {'; '.join(system.constraints)}.")
    if not allowed.all():
        log.warning("%d of the candidates break a constraint, and are left out.", (~allowed).sum())
    return allowed

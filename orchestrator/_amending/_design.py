"""Where an amended campaign makes its next runs: its initial design, its candidates, and the runs that it owes.

A use is a simulator's place in the graph.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simulators import Choice, Input, System

from .._design import make_design
from .._errors import CampaignError
from .._fitting import roots
from .._record import Points, with_keys_renamed
from .._stored import Scalar
from ._draft import Draft

# No GaSP can know the effect of an input that its runs never varied, or of values that they never had. So a simulator
# owes this many runs for each new input, for each new value of a choice, and for each wider range that reaches it.
_RUNS_FOR_A_NEW_INPUT = 4
_RUNS_FOR_A_NEW_CHOICE = 3
_RUNS_FOR_A_WIDER_RANGE = 2
# One run can explore several wider ranges at once, so no more than this many are counted.
_MOST_WIDER_RANGES = 2
# A range counts as wider only if an end has moved out by this share of it. A GaSP can extrapolate a little.
_WIDENING_SHARE = 0.1


def amended_design(draft: Draft) -> dict[str, Points]:
    """Return the initial design of each use. Values stay as they were if nothing they were drawn from has changed."""
    system = draft.system
    before = draft.state.settings
    after = draft.settings
    roundings = {name: simulator.rounding() for name, simulator in system.simulators.items()}
    as_stored = System.described(system.describe())
    fresh = make_design(as_stored, after, {name: rounding for name, rounding in roundings.items() if rounding})

    if before.seed != after.seed or before.initial != after.initial:
        return fresh
    if before.independent is not None or after.independent is not None:
        return fresh | _independent_designs_kept(draft)
    kept = _shared_columns_kept(draft)
    return {use: {name: kept.get(name, column) for name, column in own.items()} for use, own in fresh.items()}


def _old_inputs(draft: Draft) -> dict[str, Input | Choice]:
    """Return the system's inputs as they were declared before, under their new names."""
    return with_keys_renamed(draft.state.system.inputs, draft.names.variable)


def _independent_designs_kept(draft: Draft) -> dict[str, Points]:
    """Where each use has a design of its own, return those that stay: the domain and the use must be unchanged."""
    state = draft.state
    is_same_domain = (
        _old_inputs(draft) == draft.system.inputs
        and state.settings.independent == draft.settings.independent
        and state.system.constraints == draft.system.constraints
        and not draft.names.variables
    )
    if not is_same_domain:
        return {}
    translation = draft.translation
    return {
        use: state.design[translation.old_uses[use]] for use in draft.system.uses if translation.is_wired_alike(use)
    }


def _shared_columns_kept(draft: Draft) -> Points:
    """Where all uses share one design, return the columns that stay: those of the inputs whose ranges are unchanged."""
    system = draft.system
    old_inputs = _old_inputs(draft)
    old_columns = {name: column for own in draft.state.design.values() for name, column in own.items()}
    old_columns = with_keys_renamed(old_columns, draft.names.variable)
    kept = {
        name: old_columns[name]
        for name, span in system.inputs.items()
        if name in old_columns and span == old_inputs.get(name)
    }
    # Constraints tie the columns together, so that they stay all or none.
    is_same_domain = draft.state.system.constraints == system.constraints and kept.keys() == system.inputs.keys()
    return kept if is_same_domain or not system.constraints else {}


def amended_candidates(draft: Draft) -> int | Points | None:
    """Return the candidates that are given, or else the earlier ones, as far as they are still points of the domain."""
    earlier = draft.state.candidates
    if draft.wishes.candidates is not None or not isinstance(earlier, dict):
        return draft.wishes.candidates or earlier

    inputs = draft.system.inputs
    earlier = with_keys_renamed(earlier, draft.names.variable)
    missing = [name for name in inputs if name not in earlier]
    if missing:
        raise CampaignError(
            f'The campaign\'s candidates have no "{missing[0]}", and nothing was amended. Give new candidates, '
            "or a number of them, such as 1024, to score fresh points."
        )
    points = {name: [draft.translation.convert_value(name, value) for value in earlier[name]] for name in inputs}
    rows = _rows_in_domain(draft.system, points)
    if not rows:
        raise CampaignError(
            "None of the candidates is in the new domain, and nothing was amended. Give new candidates that meet "
            "the new ranges and constraints."
        )
    lost = len(next(iter(points.values()))) - len(rows)
    if lost:
        draft.notes.append(f"{lost} of the candidates are outside the new domain, and are left out.")
    return {name: [column[row] for row in rows] for name, column in points.items()}


def _rows_in_domain(system: System, points: Mapping[str, list[Scalar | None]]) -> list[int]:
    """Return the rows that are within the ranges and meet the constraints. None marks a value that was not admitted."""
    in_range = [[_is_in_range(value, span) for value in points[name]] for name, span in system.inputs.items()]
    rows = np.flatnonzero(np.all(in_range, axis=0))
    allowed = system.allows({name: np.array([column[row] for row in rows]) for name, column in points.items()})
    return rows[np.broadcast_to(allowed, len(rows))].tolist()


def _is_in_range(value: Scalar | None, span: Input | Choice) -> bool:
    return value is not None and span.covers(value)


def owed_runs(draft: Draft, simulator: str) -> int:
    """Return how many runs a simulator needs, to explore what is new among its inputs."""
    old_name = draft.translation.old_simulators.get(simulator)
    keeps_runs = any(run.id not in draft.verdicts for run in draft.judges[simulator].runs)
    if not (old_name and keeps_runs):
        return 0  # it gets a whole initial design
    count = _runs_for_new_values(draft, simulator, old_name) + _runs_for_wider_ranges(draft, simulator)
    return max(count, draft.state.exploring_runs_owed(old_name))


def _runs_for_new_values(draft: Draft, simulator: str, old_name: str) -> int:
    """Count the runs that are owed for a simulator's new inputs, and for the new values of its choices."""
    before = draft.state.system
    old_inputs = before.simulators[old_name].inputs
    old_spans = {draft.names.read(old_name, name): before.inputs.get(name) for name in old_inputs}
    count = 0
    for name in draft.system.simulators[simulator].inputs:
        span = draft.system.inputs.get(name)
        if isinstance(span, Choice) and span.categorical:
            old_span = old_spans.get(name)
            tried = old_span.choices if isinstance(old_span, Choice) else ()
            untried = len(set(span.choices) - set(tried))
            if name not in old_spans:
                untried -= 1  # the runs that are kept all had one of the values
            count += _RUNS_FOR_A_NEW_CHOICE * untried
        elif name not in old_spans:
            count += _RUNS_FOR_A_NEW_INPUT
    return count


def _runs_for_wider_ranges(draft: Draft, simulator: str) -> int:
    """Count the runs that are owed for the wider ranges that reach a simulator, directly or through others."""
    system = draft.system
    old_inputs = _old_inputs(draft)
    reaching = {name for use in system.uses_of(simulator) for name in roots(system, use.name)}
    wider = sum(_is_wider(old_inputs.get(name), system.inputs[name]) for name in reaching)
    return _RUNS_FOR_A_WIDER_RANGE * min(wider, _MOST_WIDER_RANGES)


def _is_wider(old: Input | Choice | None, new: Input | Choice) -> bool:
    old = _as_range(old)
    wider = _as_range(new)
    if not (old and wider):
        return False
    if wider.period:  # where its turn starts is of no account
        return wider.period > (old.high - old.low) * (1 + _WIDENING_SHARE)
    if old.integer:
        return wider.low < old.low or wider.high > old.high
    unwrapped = replace(old, periodic=False)
    return bool(wider.low < unwrapped.at(-_WIDENING_SHARE) or wider.high > unwrapped.at(1 + _WIDENING_SHARE))


def _as_range(span: Input | Choice | None) -> Input | None:
    """Return the range that an input's values span, if they are numbers with an order."""
    if not isinstance(span, Choice):
        return span
    return None if span.categorical else Input(span.choices[0], span.choices[-1], log=span.log)

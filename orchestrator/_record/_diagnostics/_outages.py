"""Finding outages: stretches of time in which runs failed, whatever their inputs.

A streak of failures is an outage if place cannot explain it. That is, given where the other runs failed and succeeded,
there was next to no chance that all of its runs would fail. An adaptive design may go to a failing region several
times in a row, but then each failure makes the next one likely.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from .._runs import Run
from .._state import State, later_attempts
from ._chance_by_place import log_chance_of_failing
from ._wording import shell_command

# The chance that some streak of a campaign would be so unlikely, if its failures went by place or by luck alone.
_SIGNIFICANCE = 1e-3
# A shorter streak is never significant enough to be worth the work.
_SHORTEST_STREAK = 3
# These bound the work: the longest streaks that are tested, and the runs of each and beside each that are looked at.
_MOST_STREAKS = 5
_MOST_SUSPECTS = 40
_MOST_OTHERS = 200


@dataclass(frozen=True, slots=True)
class Outage:
    """Runs that failed one after another. The fields are the keys of an entry under "outages" in a status."""

    runs: list[int]
    models: list[str]
    reason: str  # the commonest


def find_outages(state: State) -> list[Outage]:
    """Return the outages whose runs have not been made again."""
    failures = [run for run in state.runs if run.status == "failed" and not run.retried]
    if len(failures) < _SHORTEST_STREAK:
        return []
    remade = later_attempts(state, failures)
    runs = [run for run in state.runs if run.status == "ok"] + [run for run in failures if run.id not in remade]
    timeline = _in_order_of_time(runs)

    # What is out may be one simulator's licence, or a disk that all of them need.
    sequences = [timeline, *([run for run in timeline if run.model == name] for name in state.system.simulators)]
    streaks = {tuple(run.id for run in streak): streak for sequence in sequences for streak in _streaks(sequence)}
    found: list[set[int]] = []
    for streak in sorted(streaks.values(), key=len, reverse=True)[:_MOST_STREAKS]:
        # Bonferroni's correction: a streak could have begun at any run.
        if _log_chance(streak, runs) < math.log(_SIGNIFICANCE / len(timeline)):
            ids = {run.id for run in streak}
            overlapping = [other for other in found if other & ids]
            found = [*(other for other in found if not other & ids), ids.union(*overlapping)]
    return [_outage([state.runs[id] for id in sorted(ids)]) for ids in sorted(found, key=min)]


def _in_order_of_time(runs: Sequence[Run]) -> list[Run]:
    """Order runs by their starts, or else as they were proposed. The rows of a table are in no order of time."""
    timed = [run for run in runs if run.origin != "imported" or run.started is not None]
    if all(run.started is not None for run in timed):
        return sorted(timed, key=lambda run: (run.started, run.id))
    return sorted((run for run in timed if run.origin != "imported"), key=lambda run: run.id)


def _streaks(timeline: Sequence[Run]) -> Iterator[list[Run]]:
    for status, group in groupby(timeline, key=lambda run: run.status):
        streak = list(group)
        if status == "failed" and len(streak) >= _SHORTEST_STREAK:
            yield streak


def _log_chance(streak: Sequence[Run], runs: Sequence[Run]) -> float:
    """Return the log of the chance that a whole streak would fail by its inputs, given the rest of the runs."""
    ids = {run.id for run in streak}
    total = 0.0
    for simulator in {run.model for run in streak}:
        suspects = [run.inputs for run in streak if run.model == simulator][:_MOST_SUSPECTS]
        others = _sample([run for run in runs if run.model == simulator and run.id not in ids], around=streak[0].id)
        failed = [run.status == "failed" for run in others]
        total += log_chance_of_failing([run.inputs for run in others], failed, suspects)
    return total


def _sample(runs: Sequence[Run], around: int) -> list[Run]:
    """Thin out runs. Half of those kept are the closest to this id, which show where the design was at work."""
    by_closeness = sorted(runs, key=lambda run: abs(run.id - around))
    half = _MOST_OTHERS // 2
    rest = by_closeness[half:]
    kept = by_closeness[:half] + rest[:: 1 + len(rest) // half]
    return sorted(kept, key=lambda run: run.id)


def _outage(runs: Sequence[Run]) -> Outage:
    reasons = Counter(run.reason for run in runs)
    return Outage(
        [run.id for run in runs], list(dict.fromkeys(run.model for run in runs)), max(reasons, key=reasons.__getitem__)
    )


def describe_outage(outage: Outage, state: State) -> str:
    """Say that these runs' inputs are not to blame, and give the command that has them made again."""
    models = " and ".join(f'"{name}"' for name in outage.models)
    is_avoided = not all(state.runs[id].excused for id in outage.runs)
    effect = " Until they are retried, the campaign keeps away from those inputs." if is_avoided else ""
    return (
        f"{len(outage.runs)} runs of {models} failed one after another. They are close in time but not in their "
        f"inputs, as when a licence server is down, so their inputs are probably not to blame.{effect} Once the "
        f"cause is fixed: {shell_command(state, 'retry', *_as_ranges(outage.runs))}"
    )


def _as_ranges(ids: Sequence[int]) -> Iterator[str]:
    """Write rising numbers as the command line takes them, such as 17 and 30-35."""
    for _, group in groupby(enumerate(ids), key=lambda pair: pair[1] - pair[0]):
        first, *rest = (id for _, id in group)
        yield f"{first}-{rest[-1]}" if rest else str(first)


def retry_remarks(state: State, is_running: bool) -> list[str]:
    """Return a remark for each simulator whose retries wait for the user to run the campaign, or to ask for them."""
    remarks = []
    for name, count in Counter(run.model for run in state.runs if run.awaits_retry).items():
        waiting = f'{count} failed runs of "{name}" are to be made again'
        if name in state.elsewhere:
            remarks.append(
                f"{waiting}. To get their inputs: {shell_command(state, 'ask', '--model', name, '-n', count)}"
            )
        elif not is_running:
            remarks.append(f"{waiting}, once the campaign is run.")
    return remarks

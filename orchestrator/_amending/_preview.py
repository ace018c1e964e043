"""An amendment in words and numbers, for the user to see before it is made.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings. Runs that it
makes untrue are set aside.
"""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._errors import printable
from .._record import Run, State
from ._draft import Draft
from ._exact import notes_on_formulas, notes_on_pooling
from ._judge import REPLACED, Verdict


@dataclass(frozen=True, slots=True)
class Amendment:
    """A summary of what ``Campaign.amend`` changes, which is passed to its ``show`` function.

    Print it to see the changes, a table of the runs that are kept and set aside, and the notes.

    Parameters
    ----------
    changes
        Each change to the system or the settings, in words. The list is empty if nothing has changed.
    kept
        For each model, by name, the number of its finished runs that still count.
    set_aside
        For each model, by name, the number of its runs that this amendment takes out of the emulator.
    notes
        Warnings and advice, such as why runs are set aside and how to keep them.
    """

    changes: list[str]
    kept: dict[str, int]
    set_aside: dict[str, int]
    notes: list[str]

    def __str__(self) -> str:
        if self.changes:
            lines = ["Changes:", *(f"  {change}" for change in self.changes), *self._table()]
        else:
            lines = ["The system and the settings are unchanged."]
        return printable("\n".join([*lines, *self.notes]))

    def _table(self) -> list[str]:
        rows = [("Model", "Kept", "Set aside")]
        rows += [(name, str(kept), str(self.set_aside[name])) for name, kept in self.kept.items()]
        width = max(len(name) for name, _, _ in rows)
        return [f"{name:{width}}  {kept:>6}  {aside:>9}" for name, kept, aside in rows]


def preview(draft: Draft, after: State, changes: list[str]) -> Amendment:
    """Describe an amendment that makes these changes, and leaves the campaign in the state `after`."""
    newly_aside = [
        run
        for old, run in zip(draft.state.runs, after.runs, strict=True)
        if run.aside and not old.aside and run.ended_as != "pending"
    ]
    kept = Counter(run.model for run in after.runs if run.counts and run.ended_as not in ("withdrawn", "pending"))
    set_aside = Counter(run.model for run in newly_aside)
    simulators = list(dict.fromkeys([*draft.system.simulators, *set_aside]))

    notes = list(dict.fromkeys(draft.notes))
    notes += _notes_on_runs_set_aside(draft, newly_aside)
    notes += notes_on_formulas(draft, after)
    notes += notes_on_pooling(draft, after)
    notes += _notes_on_runs_given_up(draft.state, after)
    if changes:
        notes += _notes_on_new_outputs(draft, after)
    notes += _notes_on_changed_code(draft, after)
    return Amendment(
        changes=changes,
        kept={name: kept[name] for name in simulators},
        set_aside={name: set_aside[name] for name in simulators},
        notes=notes,
    )


def _notes_on_runs_set_aside(draft: Draft, runs: Sequence[Run]) -> Iterator[str]:
    """Give the reasons for setting runs aside, unless the user asked for it by replacing or removing a simulator."""
    counts: Counter[tuple[str, Verdict]] = Counter()
    for run in runs:
        assert run.aside
        # A run with no verdict was set aside by the state itself, because a field of it has another layout.
        verdict = draft.verdicts.get(run.id) or Verdict(run.aside.reason)
        counts[run.model, verdict] += 1
    for (name, verdict), count in counts.items():
        if verdict.reason != REPLACED and name in draft.system.uses:
            remedy = f" If they are still valid, amend with {shlex.join(verdict.remedy)}." if verdict.remedy else ""
            yield (
                f'{count} runs of "{name}" are set aside, so the emulator leaves them out. The reason for each run: '
                f"{verdict.reason}{remedy}"
            )


def _notes_on_runs_given_up(before: State, after: State) -> Iterator[str]:
    given_up = [str(run.id) for run in before.pending if after.runs[run.id].status != "pending"]
    if given_up:
        yield (
            "These pending runs are given up, at no charge to the budget, because they do not fit the amended "
            f"system: {', '.join(given_up)}."
        )


def _notes_on_new_outputs(draft: Draft, after: State) -> Iterator[str]:
    """Say how many runs have each output that was added since the last run."""
    for name, since in after.added.items():
        simulator = after.system.producers[name]
        good = after.good[simulator]
        if since == len(after.runs) and good:
            known = sum(name in run.outputs for run in good)
            if known < len(good) or simulator in draft.translation.old_simulators:
                yield f'"{name}" is known for {known} of the {len(good)} runs of "{simulator}".'


def _notes_on_changed_code(draft: Draft, after: State) -> Iterator[str]:
    for name, judge in draft.judges.items():
        if judge.is_mixed and not (judge.replaced or judge.kept) and after.good[name]:
            yield (
                f'The code of model "{name}" has changed, and its runs are kept. If its results changed too, amend '
                f"with {shlex.join(['--replace', name])}. If they did not, amend with "
                f"{shlex.join(['--keep', name])} to end this warning."
            )

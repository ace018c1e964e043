"""Planning an amendment: from the study as the user now has it to the one event that amends the journal.

An amendment is a recorded change to the system or the settings.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from emulation._support import describe_goal

from .._design import checked_goal
from .._errors import CampaignError
from .._record import Amended, Completed, Event, SetAside, State
from ._changes import changes_in_words
from ._design import amended_candidates, amended_design, owed_runs
from ._draft import Draft
from ._folders import apply_results_on_disk, recovered_outputs
from ._formulas import goal_in_new_names
from ._judge import Verdict
from ._preview import Amendment, preview
from ._wishes import Wishes


def plan_amendment(state: State, wishes: Wishes) -> tuple[list[Event], Amendment]:
    """Return the events to record, and a preview of what they will do. There are none if nothing has changed."""
    wishes.check()
    state = state.copy()
    finished = apply_results_on_disk(state)

    draft = Draft(state, wishes)
    event = _event(draft)
    event = _with_recovered_outputs(draft, event)
    event = _with_goal(draft, event)

    events: list[Event] = [*finished, event] if event.changes else []
    return events, preview(draft, _state_after(state, event), event.changes)


def _state_after(state: State, event: Amended) -> State:
    """Return the state that the event would give."""
    trial = state.copy()
    trial.apply(event)
    return trial


def _event(draft: Draft, completed: Sequence[Completed] = ()) -> Amended:
    """Return the event for a draft, with no goal yet."""
    simulators = draft.system.simulators
    wishes = draft.wishes
    without_code = [name for name, simulator in simulators.items() if not simulator.adapter]
    owed = {name: owed_runs(draft, name) for name in simulators}
    return Amended(
        system=draft.system.describe(),
        settings=draft.settings,
        elsewhere=without_code if wishes.has_code else draft.state.elsewhere,
        design=amended_design(draft),
        candidates=amended_candidates(draft),
        changes=changes_in_words(draft),
        renames=draft.names,
        was=dict(draft.translation.was),
        aside=_grouped_by_reason(draft.verdicts),
        completed=list(completed),
        revised=[name for name in simulators if _is_revised(draft, name)],
        vouched=draft.vouched(),
        simulators=draft.digests,
        owed={name: count for name, count in owed.items() if count},
    )


def _grouped_by_reason(verdicts: Mapping[int, Verdict]) -> list[SetAside]:
    groups = defaultdict(list)
    for id in sorted(verdicts):
        groups[verdicts[id].reason, verdicts[id].final].append(id)
    return [SetAside(ids, reason, final) for (reason, final), ids in groups.items()]


def _is_revised(draft: Draft, simulator: str) -> bool:
    """Return whether a simulator's next runs are of a new revision, since they need not match its earlier ones."""
    judge = draft.judges[simulator]
    old_name = draft.translation.old_simulators.get(simulator)
    if not old_name:
        return bool(judge.runs)  # a new simulator has runs only if it was removed, and is back
    if judge.replaced or (judge.kept and judge.is_mixed):
        return True

    old = draft.state.system.simulators[old_name]
    has_same_inputs = {draft.names.read(old_name, name) for name in old.inputs} == set(judge.simulator.inputs)
    has_same_outputs = set(map(draft.names.variable, old.outputs)) == set(judge.simulator.outputs)
    # A verdict has a remedy where the run was made with other conditions, or lacks a new input.
    new_verdicts = [draft.verdicts[run.id] for run in judge.runs if run.id in draft.verdicts and not run.aside]
    has_other_conditions = any(verdict.remedy for verdict in new_verdicts)
    return has_other_conditions or not (has_same_inputs and has_same_outputs)


def _with_recovered_outputs(draft: Draft, event: Amended) -> Amended:
    """Look for the new outputs in the folders of earlier runs, and plan again if any are found."""
    amended = _state_after(draft.state, event)
    completed: list[Completed] = []
    for simulator in draft.system.simulators.values():
        completed += recovered_outputs(amended, simulator)
    if not completed:
        return event
    draft.add_outputs(completed)
    event = _event(draft, completed)
    return replace(event, changes=[*event.changes, f"{len(completed)} runs gain outputs from their folders"])


def _with_goal(draft: Draft, event: Amended) -> Amended:
    """Give the event the goal that is wished for, or else the campaign's own, if that still makes sense."""
    amended = _state_after(draft.state, event)
    old_goal = draft.state.goal
    if draft.wishes.goal is not None:
        goal = checked_goal(amended, draft.wishes.goal)
    else:
        try:
            renamed = goal_in_new_names(old_goal, draft.state.system, draft.names)
            goal = checked_goal(amended, draft.grids.reordered_goal(renamed))
        except CampaignError as error:
            goal = {}
            draft.notes.append(
                f"{error} The goal does not fit the amended system. It is dropped: give it again with the new names "
                "and coordinates."
            )

    changes = list(event.changes)
    if goal != old_goal:
        changes.append(f"the goal is {describe_goal(goal) if goal else 'dropped'}")
    return replace(event, goal=goal, changes=changes)

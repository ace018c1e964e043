"""Diagnostics of feedback loops: imported runs that all lie on the solution, and runs that lie very far from it.

A loop is a tuple of the names of its models. A link is a variable that one of them makes and another reads.

A use is a simulator's place in the graph.
"""

from bisect import bisect_left
from typing import NamedTuple

from simulators import System

from ..._stored import Field
from .._runs import Run, as_used, is_identity
from .._state import State
from ._wording import shell_command

# A value that was read is taken for one that was made if they are within this share of the range of those made.
_SAME_VALUE_TOLERANCE = 1e-3

# To show a loop's gain, a use needs a run off the solution for each link that it reads, and this many more.
_SPARE_RUNS_OFF_SOLUTION = 2

# The latest adaptive runs show where a loop's solution lies, and how far it varies. This many of them are used.
_RECENT_RUNS = 6
# A run that is this many times further off than the recent ones vary spoils a GaSP that must also fit those.
_STRANDED_SPANS = 1000.0


class _Made(NamedTuple):
    """A value of a link, and the run that made it."""

    size: float
    run: int


def _size(value: float | Field) -> float:
    return value.rms if isinstance(value, Field) else value


def _links_read(system: System, use: str, loop: tuple[str, ...]) -> list[str]:
    return [name for name in system.uses[use].inputs if system.producers.get(name) in loop]


def _good_runs(state: State, use: str) -> list[Run]:
    return as_used(state.system, use, state.good[state.system.uses[use].simulator])


def _uses_in(system: System, loop: tuple[str, ...]) -> list[str]:
    return [name for name in loop if name in system.uses]


def _can_be_traced(system: System, loop: tuple[str, ...]) -> bool:
    """Return whether each of a loop's models has runs of its own, so that one run can be followed to the next."""
    return all(name in system.simulators and len(system.uses_of(name)) == 1 for name in loop)


def _maker_of(size: float, made: list[_Made]) -> int | None:
    """Return the id of the run that made a value of this size, if one did. `made` must be sorted."""
    position = bisect_left(made, (size,))
    neighbours = made[max(position - 1, 0) : position + 1]
    if not neighbours:
        return None
    gap, id = min((abs(each.size - size), each.run) for each in neighbours)
    return None if gap > _SAME_VALUE_TOLERANCE * (made[-1].size - made[0].size) else id


def _imports_were_converged(state: State, loop: tuple[str, ...]) -> bool:
    """Return whether most of a loop's imported runs lie on its solution.

    Such a run leads back to itself, if one steps from each run to the run that made what it read. Where that
    cannot be done, any imported runs are taken to be converged, which costs only a few more runs.
    """
    system = state.system
    uses = _uses_in(system, loop)
    imported = {use: [run for run in _good_runs(state, use) if run.origin == "imported"] for use in uses}
    if not _can_be_traced(system, loop):
        return any(imported.values())
    link_of = {use: _links_read(system, use, loop)[0] for use in loop}
    made = {}
    for link in link_of.values():
        makers = imported[system.producers[link]]
        made[link] = sorted(_Made(_size(run.outputs[link]), run.id) for run in makers if link in run.outputs)

    def leads_back(use: str, id: int) -> bool:
        visited: dict[str, int] = {}  # for each use on the way, the run that was met there
        while use not in visited:
            visited[use] = id
            link = link_of[use]
            maker = _maker_of(_size(state.runs[id].inputs[link]), made[link])
            if maker is None:
                return False
            use = system.producers[link]
            id = maker
        return visited[use] == id

    are_converged = [leads_back(use, run.id) for use, runs in imported.items() for run in runs]
    return 2 * sum(are_converged) > len(are_converged)


def runs_needed_off_solution(state: State) -> dict[str, int]:
    """Return how many more runs off the solution each use needs, in the loops whose imported runs were converged.

    Converged runs cannot tell the effect of what is fed back from that of the inputs, so they do not fix the gain.
    """
    needed = {}
    for loop in state.system.loops:
        if not _imports_were_converged(state, loop):
            continue
        for use in _uses_in(state.system, loop):
            wanted = len(_links_read(state.system, use, loop)) + _SPARE_RUNS_OFF_SOLUTION
            made = sum(run.origin != "imported" for run in _good_runs(state, use))
            if made < wanted:
                needed[use] = wanted - made
    return needed


def _stranded_runs(state: State) -> list[int]:
    """Return the ids of the runs that a poor guess put so far from the rest that no one GaSP serves both."""
    system = state.system
    stranded: set[int] = set()
    for loop in system.loops:
        for use in _uses_in(system, loop):
            for link in _links_read(system, use, loop):
                if link not in system.fields and is_identity(state.scale(link)):
                    stranded |= _far_from_recent(_good_runs(state, use), link)
    return sorted(stranded)


def _far_from_recent(runs: list[Run], link: str) -> set[int]:
    """Return the ids of the runs that read a value of this link very far from those of the recent adaptive runs."""
    recent = [run.inputs[link] for run in runs if run.origin == "adaptive"][-_RECENT_RUNS:]
    if len(recent) < _RECENT_RUNS or max(recent) == min(recent):
        return set()
    furthest = _STRANDED_SPANS * (max(recent) - min(recent))
    return {run.id for run in runs if abs(run.inputs[link] - recent[-1]) > furthest}


def loop_remarks(state: State) -> list[str]:
    """Return the latest assessment's remarks on the loops, and those that the runs themselves call for."""
    summaries = state.assessment.loops if state.assessment else []
    remarks = [remark for summary in summaries for remark in summary.remarks]
    uses = runs_needed_off_solution(state)
    if uses:
        is_sure = all(_can_be_traced(state.system, state.system.loop_of(use)) for use in uses)
        lie = "lie" if is_sure else "may lie"
        remarks.append(
            f"The imported runs of {', '.join(uses)} {lie} on their loop's solution, and say nothing of its gain, "
            "which is how strongly the loop feeds back. The loop's predictions are guesses until the campaign has "
            "made a few more runs, by run or ask."
        )
    stranded = _stranded_runs(state)
    if stranded:
        exclusion = shell_command(state, "exclude", *stranded, "--reason", "far off")
        remarks.append(
            "Some runs are very far from their loop's solution, which can spoil the emulator and its estimated error. "
            f"Move the guesses nearer, and leave those out: {exclusion}"
        )
    return remarks

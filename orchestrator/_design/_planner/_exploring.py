"""Space-filling runs for when the rule has nothing to go by.

That is so for an output that has never varied or has no emulator, for a loop that seems to have no solution, and for
the whole system while its emulators give numerical faults.

A use is a simulator's place in the graph.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from emulation import LinkedGaSP
from emulation._support import read_goal
from simulators import System

from ..._fitting import Emulators, simulator_name
from ..._record import Proposed, State
from .._initial import fill, fill_without_emulator
from .._space import LoopLimits, Stream, generator, proposal_for
from ._assessment import assessed_situation
from ._request import EXHAUSTED, Halt, Request

# A use with an output that is not understood gets at least one adaptive run in this many.
RUNS_PER_EXPLORING_RUN = 4
# A campaign with a target and no other limit gives up on such a use, or on a loop, after this many runs of it.
# Any campaign gives up on such a use of a free simulator then.
RUNS_BEFORE_GIVING_UP = 100


def needed_uses(system: System, variables: Sequence[str] = ()) -> list[str]:
    """The uses that these variables, or else the system's outputs, depend on."""
    needed = _needed_models(system, variables)
    return [use for use in system.uses if use in needed]


def _needed_models(system: System, variables: Sequence[str]) -> set[str]:
    makers = {system.producers[name] for name in variables or system.outputs}
    return makers.union(*(system.ancestors(maker) for maker in makers))


def uses_to_explore(system: System, variable: str) -> list[str]:
    """The use that makes a variable or, if a formula does, all the uses that it depends on."""
    maker = system.producers[variable]
    return [maker] if maker in system.uses else needed_uses(system, [variable])


def variables_not_understood(state: State, emulator: LinkedGaSP) -> list[str]:
    """The variables that matter, and have never varied or have no emulator. No target is met while there is one."""
    system = state.system
    wanted = read_goal(state.goal).variables(emulator) if state.goal else system.outputs
    read = [name for model in _needed_models(system, wanted) for name in system.models[model].inputs]
    unfitted = [name for node in emulator.nodes.values() for name in node.unfitted]
    of_formulas = (state.assessment and state.assessment.unvaried) or []
    matter = {*wanted, *read}
    matter |= {label for name in matter if (label := emulator.encoding(name).regime)}  # a regime may be yet to be found
    return [name for name in (*emulator.unvaried(), *unfitted, *of_formulas) if name in matter]


def explore(
    state: State,
    request: Request,
    emulator: LinkedGaSP,
    unknown: Sequence[str],
    barred: Mapping[str, Halt],
    *,
    is_all_that_is_left: bool,
) -> list[Proposed] | Halt | None:
    """A run far from the others, for a use that makes one of the `unknown` variables. None leaves it to the rule.

    `is_all_that_is_left` means that every other output is within the target, so that every run may explore.
    """
    if all(emulator.obstacle(name) for name in emulator.outputs):
        return None
    system = state.system
    by_simulator = Counter(run.model for run in state.runs if run.origin == "adaptive" and run.stands and not run.free)
    makers = [use for name in unknown for use in uses_to_explore(system, name)]
    adaptive_runs = {use: by_simulator[simulator_name(system, use)] for use in makers}
    by_use = Counter(run.place for run in state.runs if run.origin == "adaptive" and run.stands)
    uses = sorted(adaptive_runs, key=lambda use: (adaptive_runs[use], by_use[use]))
    uses = [use for use in uses if simulator_name(system, use) not in state.free]  # those explore in batches
    if is_all_that_is_left and request.has_only_a_target:
        uses = [use for use in uses if len(state.good[simulator_name(system, use)]) < RUNS_BEFORE_GIVING_UP]

    for use in uses:
        is_due = is_all_that_is_left or adaptive_runs[use] < by_simulator.total() // RUNS_PER_EXPLORING_RUN
        if is_due and use not in barred:
            found = fill(state, emulator, use, generator(state, Stream.FILLING), request.roundings)
            if found and found.is_new:
                return [proposal_for(state, use, found.inputs, "adaptive", point=found.point)]

    if not (is_all_that_is_left and request.limits.target_error):
        return None
    fate = "has no emulator" if emulator.obstacle(unknown[0]) else "has never varied"
    giving_up = Halt(
        "unvaried",
        f'"{unknown[0]}" {fate}, so its error is unknown and cannot meet the target. Every other output is within '
        "the target. Check the model that makes it.",
    )
    return first_bar(uses, barred, otherwise=giving_up)


def seek_solution(
    state: State, request: Request, emulator: LinkedGaSP, barred: Mapping[str, Halt]
) -> list[Proposed] | Halt:
    """A run for a loop that seems to have no solution within reach, which may be only for want of runs."""
    whole = assessed_situation(state, emulator)
    unsolved = LoopLimits.of(state, emulator).unsolved_loops(whole.known) if whole else []
    if not unsolved:
        return EXHAUSTED
    loop = unsolved[0]
    uses = [name for name in loop.models if name in state.system.uses]
    fewest_runs = min((_run_count(state, use) for use in uses), default=RUNS_BEFORE_GIVING_UP)
    if request.has_only_a_target and fewest_runs >= RUNS_BEFORE_GIVING_UP:
        return Halt(
            "exhausted",
            f"The loop of {loop.name} has no solution that its runs can find. "
            "Check that its models converge, or give guesses nearer to the solution.",
        )
    return run_without_emulator(state, request, uses, barred)


def run_without_emulator(
    state: State, request: Request, uses: Sequence[str], barred: Mapping[str, Halt]
) -> list[Proposed] | Halt:
    """A run that needs no emulator, for whichever of these uses has had fewest."""
    allowed = [use for use in uses if use not in barred]
    runs_made_for = Counter(run.place for run in state.runs if run.counts)
    for use in sorted(allowed, key=lambda use: (_run_count(state, use), runs_made_for[use])):
        node = Emulators.unfitted_node(state, use)
        found = fill_without_emulator(state, node, generator(state, Stream.FILLING), request.roundings)
        if found and found.is_new:
            return [proposal_for(state, use, found.inputs, "adaptive", point=found.point)]
    return first_bar(uses, barred, otherwise=EXHAUSTED)


def first_bar(uses: Sequence[str], barred: Mapping[str, Halt], *, otherwise: Halt) -> Halt:
    """The reason that bars the first of these uses that is barred."""
    return next((barred[use] for use in uses if use in barred), otherwise)


def _run_count(state: State, use: str) -> int:
    return len(state.runs_of(simulator_name(state.system, use)))

"""Stop a campaign when its failed runs show a fault in the simulator or the cluster, and not in their inputs."""

from collections.abc import Callable
from dataclasses import dataclass

from .._design import Halt
from .._record import Run, State, why_undeclared
from .._stored import Abandoned, Ending

# A simulator that has never worked is probably set up wrongly, so it is given up on sooner than one that has, which
# may only have met a region where it fails.
_FAILURES_FROM_THE_START = 8
_FAILURES_IN_A_ROW = 20
# Each abandoned run has used up all its retries, so a few in a row show that the cluster is at fault.
_ABANDONED_IN_A_ROW = 3


@dataclass(frozen=True, slots=True)
class Verdict:
    """Why the campaign must stop, and the runs whose inputs are therefore not to be avoided."""

    halt: Halt
    blameless: set[int]


class Blame:
    """Judges the runs that end under one driver. `logs` says where a run's logs are, or "" if it has none."""

    def __init__(self, state: State, logs: Callable[[Run], str]) -> None:
        self._state = state
        self._logs = logs
        self._first_run = len(state.runs)  # failures before this driver say nothing of the code as it is now
        self._abandoned: set[int] = set()
        self._abandoned_in_a_row = 0

    def note(self, run: Run, ending: Ending) -> None:
        """Take note of a run that has just ended, in whatever way."""
        if isinstance(ending, Abandoned):
            self._abandoned.add(run.id)
            self._abandoned_in_a_row += 1
        else:
            self._abandoned_in_a_row = 0

    def verdict_on_cluster(self, latest: Run) -> Verdict | None:
        """Find whether too many runs in a row have been abandoned."""
        if self._abandoned_in_a_row < _ABANDONED_IN_A_ROW:
            return None
        message = (
            f"{self._abandoned_in_a_row} runs in a row were interrupted every time they were tried. "
            "Check that the workers have enough walltime and memory for a run, and then resume the campaign. "
            f"The last run: {latest.reason}"
        )
        return Verdict(Halt("lost", message), set(self._abandoned))

    def verdict_on_simulator(self, simulator: str) -> Verdict | None:
        """Find whether a simulator has failed too often in a row."""
        limit = _FAILURES_IN_A_ROW if self._state.good[simulator] else _FAILURES_FROM_THE_START
        streaks = [streak for streak in self._failure_streaks(simulator) if len(streak) >= limit]
        if not streaks:
            return None
        message = self._failing_message(last=streaks[0][limit - 1], count=limit)
        return Verdict(Halt("failing", message), {run.id for streak in streaks for run in streak})

    def _failure_streaks(self, simulator: str) -> list[list[Run]]:
        """Group the failures in order of proposal, since they often come back sooner than the successes beside them."""
        streaks: list[list[Run]] = [[]]
        for run in self._state.runs[self._first_run :]:
            if run.model != simulator or run.origin == "imported" or run.retried:
                continue
            if run.status == "failed":
                streaks[-1].append(run)
            elif streaks[-1]:
                streaks.append([])
        return streaks

    def _failing_message(self, last: Run, count: int) -> str:
        message = f'Model "{last.model}" failed {count} times in a row. Its last error: {last.reason}'
        logs = self._logs(last)
        if logs:
            message += f" (logs: {logs})"
        guessed = self._inputs_at_their_guess(last)
        if guessed:
            message += f" (the run was given the loop's starting guess of {', '.join(guessed)}: try another guess)"
        return message

    def _inputs_at_their_guess(self, run: Run) -> list[str]:
        """List the variables that a loop feeds back to the run's simulator, and that it got the user's guess of."""
        system = self._state.system
        return [
            name
            for use in system.uses_of(run.model)
            for name in system.fed_back(use.name)
            if run.inputs[use.own_names[name]] == self._state.guess(name)
        ]

    def halt_for_wrong_scale(self, run: Run) -> Halt | None:
        """Find whether an output has never once been on its declared scale. More runs would only repeat the mistake."""
        state = self._state
        for name, reason in state.off_scale_reasons(run.outputs).items():
            values = [other.outputs[name] for other in state.good[run.model] if name in other.outputs]
            if len(values) >= _FAILURES_FROM_THE_START and all(
                state.off_scale_reasons({name: value}) for value in values
            ):
                advice = "None of its values is on that scale. Change the scale and run again; every run is kept."
                if why_undeclared(state.system, name, run.outputs[name]):
                    advice = "None of its values is as declared. Correct that under variables; every run is kept."
                return Halt("failing", f"{reason} {advice}")
        return None

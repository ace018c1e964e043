"""Put the planner to work beside the driver's loop, so that a refit never holds up a result.

The planner works on a copy of the state, and all that it finds goes to the executor's inbox as messages. Every round
ends with a `Decided`, whatever happens.
"""

from collections.abc import Callable, Sequence

from .._design import Halt, Planner, Request, answer_with_proposals
from .._record import Ledger, Limits, Posted, Proposed, Served
from ._executor import BaseExecutor
from ._messages import Decided, Faulted, Planned
from ._policy import error_halt


class Decider:
    """Starts rounds of proposals. A round ends early once `should_yield`, which it calls from its own thread."""

    def __init__(
        self, ledger: Ledger, planner: Planner, executor: BaseExecutor, should_yield: Callable[[], bool]
    ) -> None:
        self._ledger = ledger
        self._planner = planner
        self._executor = executor
        self._should_yield = should_yield

    def propose(self, count: int, limits: Limits, reserve: Sequence[Proposed]) -> None:
        """Propose runs for the driver's own slots. Those in `reserve` are taken as pending already."""
        executor = self._executor
        state = self._ledger.state.copy()
        reserved = list(reserve)
        request = Request(
            count=count,
            simulators=[name for name in state.system.simulators if name not in state.elsewhere],
            limits=limits,
            score=executor.score,
            roundings=executor.roundings,
            quotas=executor.quotas,
            beside=executor.beside,
        )

        def propose_all() -> Halt | None:
            for proposal in reserved:
                state.apply(proposal)
            for item in self._planner.propose(state, request):
                if isinstance(item, Halt):
                    return item
                executor.inbox.put(Planned(item))
                if self._should_yield():
                    break
            return None

        def work() -> None:
            halt = None
            try:
                halt = propose_all()
            except Exception as error:  # noqa: BLE001  (raised again once the runs in flight are in)
                executor.inbox.put(Faulted(error))
            executor.inbox.put(Decided(halt))

        executor.decide(work)

    def answer(self, posted: Posted) -> None:
        """Propose runs for another process. A fault in doing so is the asker's to hear of, and stops nothing."""
        executor = self._executor
        state = self._ledger.state.copy()
        request = Request(
            count=posted.count,
            simulators=posted.models,
            limits=Limits(),
            asked=True,
            score=executor.score,
            roundings=executor.roundings,
        )

        def work() -> None:
            try:
                answer = answer_with_proposals(posted.id, self._planner, state, request)
            except Exception as error:  # noqa: BLE001  (raised again for the asker)
                answer = Served(posted.id, refusal=error_halt(error).message)
            executor.inbox.put(Planned(answer))
            executor.inbox.put(Decided())

        executor.decide(work)

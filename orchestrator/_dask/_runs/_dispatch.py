"""Send runs to workers as tasks, and bring their reports back.

Dask chooses the workers, unless a simulator needs several cores or the jobs are the campaign's own. Then runs wait
here, and each is sent to one worker when that has room. Runs also wait here for their simulator's quota.
"""

import contextlib
import time
from collections.abc import Mapping
from concurrent import futures
from concurrent.futures import CancelledError
from queue import SimpleQueue

from distributed import Future, KilledWorker

from ..._design import Quota
from ..._execution import JobFactory, Message, Reported
from ..._running import Report, describe_error, execute
from ..._stored import CutOff, Fatal
from .._background import in_background
from .._placing import Need, place
from .._sending import Sender
from ._needs import Needs
from ._ticket import Ticket, Tickets

# At the end, the threads that are gathering results get this long to release their tasks before the client closes.
_CLOSE_SECONDS = 2.0


class Dispatcher:
    """Gives waiting tickets their tasks. Each task's report goes to `inbox`, unless its ticket has gone meanwhile."""

    def __init__(
        self,
        tickets: Tickets,
        needs: Needs,
        factory: JobFactory,
        sender: Sender,
        inbox: SimpleQueue[Message],
        quotas: Mapping[str, Quota],
    ) -> None:
        self._tickets = tickets
        self._needs = needs
        self._factory = factory
        self._sender = sender
        self._connection = sender.connection
        self._inbox = inbox
        self._quotas = quotas
        self._gatherings: set[futures.Future[None]] = set()

    def close(self) -> None:
        futures.wait(self._gatherings.copy(), timeout=_CLOSE_SECONDS)

    def send_waiting(self) -> list[Need]:
        """Send the waiting runs that can start, and return the needs of those that found no seat."""
        tickets = self._tickets.values()
        if not self._connection.is_connected or not any(ticket.is_waiting for ticket in tickets):
            return []
        allowed = self._waiting_within_quotas()
        to_place = {}
        if self._needs.must_place:
            to_place = {id: self._needs.of(ticket) for id, ticket in allowed.items() if not ticket.keeper}
        seats = {}
        if to_place:
            seats = place(to_place, self._connection.nodes(), taken=[ticket.seat for ticket in tickets if ticket.seat])
        unplaced = {id: need for id, need in to_place.items() if id not in seats}
        for id, ticket in allowed.items():
            if id not in unplaced:
                ticket.seat = seats.get(id)
                self.send(ticket)
        return list(unplaced.values())

    def _waiting_within_quotas(self) -> Tickets:
        going = [ticket.run.model for ticket in self._tickets.values() if not ticket.is_waiting]
        allowed = {}
        for id, ticket in self._tickets.items():
            quota = self._quotas.get(ticket.run.model)
            if ticket.is_waiting and not (quota and quota.is_full(going)):
                going.append(ticket.run.model)
                allowed[id] = ticket
        return allowed

    def send(self, ticket: Ticket) -> None:
        """Submit the run's task. It must go to the worker of its seat, and should go to one that keeps its folder."""
        simulator = ticket.run.model
        options: dict[str, object] = {"resources": self._needs.resources(simulator) or None}
        worker = ticket.seat.worker if ticket.seat else ticket.keeper
        if worker:
            options["workers"] = [worker]
            options["allow_other_workers"] = not ticket.seat
        job = self._factory.job_for(ticket.run, ticket.retries)
        ticket.task = self._sender.task(f"run_{simulator}", execute, job, **options)
        ticket.sent_at = time.monotonic()
        ticket.workers_when_sent = len(self._connection.workers)
        ticket.task.add_done_callback(lambda task: self._start_gathering(ticket, task))

    def _start_gathering(self, ticket: Ticket, task: Future) -> None:
        """Each result is fetched on a thread of its own, since its worker may have frozen."""
        with contextlib.suppress(RuntimeError):  # the process is ending, and the next will collect from disk
            gathering = in_background(lambda: self._gather(ticket, task))
            self._gatherings.add(gathering)
            gathering.add_done_callback(self._gatherings.discard)

    def _gather(self, ticket: Ticket, task: Future) -> None:
        try:
            if not self._is_wanted(ticket):
                return
            report = self._report_of(task)
        finally:
            task.release()
        if self._is_wanted(ticket):
            self._inbox.put(Reported(ticket.run.id, report.outcome, report.lacks))

    def _is_wanted(self, ticket: Ticket) -> bool:
        return self._tickets.get(ticket.run.id) is ticket and not ticket.is_adrift

    def _report_of(self, task: Future) -> Report:
        try:
            answer = task.result()
        except (KilledWorker, CancelledError, OSError) as error:
            lost = "its worker" if self._connection.is_connected else "the scheduler"
            return Report(CutOff(f"The connection to {lost} was lost ({type(error).__name__})."))
        except BaseException as error:  # noqa: BLE001  (handed to the driver's thread, which stops on it)
            return Report(Fatal(f"A worker could not make the run. {describe_error(error)}"))
        if isinstance(answer, Report):
            return answer
        return Report(Fatal(answer))  # the worker's complaint about its linkgasp

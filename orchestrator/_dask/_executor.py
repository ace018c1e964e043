"""Runs as Dask tasks. Dask is an executor, never a store: a result is on disk before its task returns."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from simulators import System

from .._config import cluster_table
from .._design import Best, Scorer
from .._errors import CampaignError
from .._execution import BaseExecutor, JobFactory
from .._fitting import Array
from .._record import Run
from ._cluster import connect
from ._connection import ANSWER_SECONDS, Connection
from ._fitting import RemoteFits
from ._placing import Need
from ._runs import Demand, Dispatcher, Needs, Recovery, Ticket, Tickets
from ._scoring import Scoring
from ._sending import Sender


class DaskExecutor(BaseExecutor):
    """Makes runs on a cluster. It holds a ticket for each, which its `Dispatcher` and its `Recovery` act on."""

    interruptible = False

    def __init__(self, system: System, campaign: str, directory: Path, connection: Connection) -> None:
        super().__init__(JobFactory(system, campaign, directory, is_called_here=lambda model: False))
        self.ends_runs_on_stop = connection.owned
        self.runs_outlive_it = not connection.pool  # a batch system ends a job's runs along with the job
        self.dashboard = connection.dashboard()

        sender = Sender(connection)
        self._connection = connection
        self._tickets: Tickets = {}
        self._needs = Needs(self.factory.simulators, connection, self.recent_seconds)
        self._dispatcher = Dispatcher(self._tickets, self._needs, self.factory, sender, self.inbox, self.quotas)
        self._recovery = Recovery(self._tickets, self._needs, self.factory, sender, self.inbox)
        self._demand = Demand(sender)
        self._fits = RemoteFits(sender)
        self.beside = self._fits.send
        self.scoring = Scoring(sender)

        self.poll(wait=ANSWER_SECONDS)
        # Each task checks its worker too, so one that does not answer now is no loss.
        complaints = sender.complaints()
        if complaints:
            raise CampaignError(complaints[0])

    def close(self) -> None:
        """Leave no future on the cluster."""
        while self._tickets:
            _, ticket = self._tickets.popitem()
            ticket.drop_task()
        self._demand.show(0)
        self._fits.close()
        self._dispatcher.close()

    def slots(self) -> int:
        connection = self._connection
        capacity = connection.pool.capacity if connection.pool else None
        slots = (capacity.slots if capacity else connection.slots) or max(connection.threads(), 1)
        grows_by_itself = connection.slots and not connection.cores
        if not self._needs.any_multicore or grows_by_itself:
            return slots
        # A run that is chosen only to wait for cores would be out of date when it starts.
        cores = capacity.cores if capacity else sum(node.cores for node in connection.nodes().values())
        taken = sum(self._needs.cores(ticket.run.model) for ticket in self._tickets.values())
        further_runs = math.ceil(max(cores - taken, 0) / self._needs.most_cores())
        return max(min(slots, len(self._tickets) + further_runs), 1)

    def submit(self, run: Run, retries: int, *, again: bool = False) -> None:
        self._connection.require_scheduler()
        ticket = Ticket(run, retries, is_adrift=again)
        earlier = self._tickets.get(run.id)
        if earlier:
            earlier.drop_task()
            self._carry_over(earlier, ticket)
        self._tickets[run.id] = ticket
        if again:  # it waits for the next look, by when every other run of an earlier driver is known
            self._recovery.look_soon()
        elif self._needs.must_place or run.model in self.quotas or not self._connection.is_connected:
            self._send_waiting()
        else:
            self._dispatcher.send(ticket)

    def _carry_over(self, earlier: Ticket, ticket: Ticket) -> None:
        """Keep what the earlier attempt at a run has shown."""
        ticket.longest_attempt = earlier.longest_attempt
        if ticket.is_adrift and earlier.seat:
            ticket.seat = earlier.seat
            ticket.longest_attempt = max(earlier.longest_attempt, time.monotonic() - earlier.sent_at)
        if not self._connection.owned:  # the campaign's own workers are replaced, and never return
            ticket.workers_when_sent = earlier.workers_when_sent

    def _send_waiting(self) -> list[Need]:
        """Send the runs that can start, and return what the rest need of the cluster."""
        if self._recovery.must_look_first:  # the runs that are adrift may hold cores
            return []
        return self._dispatcher.send_waiting()

    def release(self, run: Run) -> None:
        ticket = self._tickets.pop(run.id, None)
        if ticket:
            ticket.drop_task()

    def cancel(self, runs: Sequence[Run]) -> None:
        self._recovery.cancel(runs)

    def poll(self, wait: float = 0.0) -> None:
        """Follow the workers, recover and send runs, and size the cluster. `wait` is for the scheduler's answer."""
        connection = self._connection
        known_workers = connection.workers
        is_fresh = connection.look(closely=self._needs.must_place or self._needs.any_resources, wait=wait)
        if is_fresh:
            newcomers = connection.workers.keys() - known_workers.keys()
            if newcomers and not connection.owned:
                self._recovery.reclaim_from(newcomers)
            self._recovery.report_stranded()
        self._recovery.look_if_due()
        unplaced = self._send_waiting()
        if is_fresh:
            self._size_cluster(unplaced)

    def _size_cluster(self, unplaced: Sequence[Need]) -> None:
        connection = self._connection
        tickets = self._tickets.values()
        if connection.pool:
            self._needs.require_resources()
            connection.pool.tend(busy={ticket.seat.node for ticket in tickets if ticket.seat}, waiting=unplaced)
        elif not connection.cores:  # it is not the local cluster, so it may be adaptive
            threads = sum(need.cores for need in unplaced)
            if not connection.workers:  # a run that is adrift is not sent until some worker can be asked about it
                threads += sum(ticket.is_adrift for ticket in tickets)
            self._demand.show(threads)

    def unsent(self) -> list[int]:
        return [id for id, ticket in self._tickets.items() if ticket.is_waiting and not ticket.may_have_begun]

    def waiting_for(self, runs: Sequence[Run]) -> str:
        connection = self._connection
        if connection.is_silent:
            return "the Dask scheduler to answer"
        tickets = [self._tickets[run.id] for run in runs if run.id in self._tickets]
        if tickets and not connection.workers:
            return self._awaited_workers()
        nodes = connection.nodes().values()
        unseated = {ticket.run.model: ticket for ticket in tickets if not ticket.seat}  # one for each simulator
        for name, ticket in unseated.items():
            need = self._needs.of(ticket) if self._needs.must_place or self._needs.resources(name) else Need()
            if need.resources and not any(need.suits(worker) for worker in connection.workers.values()):
                return f'a worker with the resources {need.resources} that model "{name}" needs'
            if not any(need.could_use(node) for node in nodes):
                if connection.pool:
                    return self._awaited_workers()
                return f'a host with the {need.cores} threads that model "{name}" needs'
        return ""

    def _awaited_workers(self) -> str:
        connection = self._connection
        remark = connection.pool.remark if connection.pool else ""
        return f"{connection.awaited}. The queue says: {remark}" if remark else connection.awaited

    def decide(self, work: Callable[[], None]) -> None:
        threading.Thread(target=work, name="linkgasp-decide", daemon=True).start()

    def score(self, scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
        connection = self._connection
        if connection.is_silent:
            return self.scoring(scorer, chunks, idle_threads=0)
        tickets = list(self._tickets.values())  # a copy, since this is the deciding thread
        taken = sum(ticket.seat.need.cores if ticket.seat else 1 for ticket in tickets)
        threads = connection.threads()
        if self._needs.any_multicore and connection.cores and not connection.pool:
            threads = connection.cores  # local workers have more threads than the machine has cores
        return self.scoring(scorer, chunks, idle_threads=min(threads - taken, connection.scorers or len(chunks)))


@contextlib.contextmanager
def on_dask(
    system: System,
    campaign: str,
    directory: Path,
    client: object,
    table: Mapping[str, object] | None,
    parallel: int | None,
) -> Iterator[DaskExecutor]:
    """Open an executor on the user's Client, cluster or address, or else on what the `[cluster]` table describes."""
    if isinstance(client, str):
        table = {"address": client}
        client = None
    with connect(client, cluster_table(table), system, directory, parallel) as connection:
        executor = DaskExecutor(system, campaign, directory, connection)
        try:
            yield executor
        finally:
            executor.close()

"""Find out what has become of runs that have lost their tasks, so that none is lost or started twice.

A run outlives its worker and its driver. Until it is known to be neither going nor finished it is "adrift", and gets
no new task. A shared folder tells which it is. Without one, the workers are asked about their own folders.
"""

import math
import socket
import time
from collections.abc import Collection, Mapping, Sequence
from queue import SimpleQueue

from ..._execution import JobFactory, Message, Reported
from ..._record import Run
from ..._running import cancel, runs_on_this_host
from ..._stored import CutOff, Outcome
from .._background import in_background
from .._placing import Seat
from .._sending import Sender
from ._needs import Needs
from ._ticket import Ticket, Tickets

# Nothing announces the end of a run that is adrift, so its folder is looked at this often.
_LOOK_SECONDS = 0.5
# Workers that have just gone get this long to return with a run's result, before the run is made again.
_RETURN_SECONDS = 30.0


class Recovery:
    """Follows the tickets that are adrift. The results that it finds go to `inbox`."""

    def __init__(
        self, tickets: Tickets, needs: Needs, factory: JobFactory, sender: Sender, inbox: SimpleQueue[Message]
    ) -> None:
        self._tickets = tickets
        self._needs = needs
        self._factory = factory
        self._sender = sender
        self._connection = sender.connection
        self._inbox = inbox
        self._last_look = -math.inf
        self._hostnames: dict[str, object] = {}  # by the worker's address, and None where it did not answer

    @property
    def must_look_first(self) -> bool:
        """Whether some runs that are adrift have not been looked at yet."""
        return self._last_look == -math.inf

    def look_soon(self) -> None:
        self._last_look = -math.inf

    def look_if_due(self) -> None:
        """Collect the runs that are adrift, or find that they need a task."""
        # A report that is still in the inbox may be of one of these runs.
        if time.monotonic() - self._last_look <= _LOOK_SECONDS or not self._inbox.empty():
            return
        self._last_look = time.monotonic()
        without_folder = {}
        for ticket in [ticket for ticket in self._tickets.values() if ticket.is_adrift]:
            folder = self._factory.folder(ticket.run)
            is_running = folder.is_running()  # first, or a run could finish between the two looks and seem dead
            result = folder.result()
            if result:
                self._inbox.put(Reported(ticket.run.id, result))
            elif is_running:
                if self._needs.any_multicore and not ticket.seat and not self._connection.pool:
                    self._seat_earlier_drivers_run(ticket, folder.host())
            elif folder.exists():
                _let_start_again(ticket)
            else:
                without_folder[folder.name] = ticket
        if without_folder:
            self._seek_on_workers(without_folder)

    def _seat_earlier_drivers_run(self, ticket: Ticket, hostname: str) -> None:
        """Count the run's cores against its host, if that is among the nodes."""
        node = self._node_named(hostname)
        if node is not None:
            ticket.seat = Seat(node, worker="", need=self._needs.of(ticket))

    def _node_named(self, hostname: str) -> str | None:
        """Find a host's node. Dask knows a host by its address, and a run's lock file by its name."""
        nodes = self._connection.nodes()
        if len(nodes) <= 1:
            return next(iter(nodes), None)
        workers = self._connection.workers
        if any(address not in self._hostnames for address in workers):
            self._hostnames = dict.fromkeys(workers) | self._sender.everywhere(socket.gethostname)
        for name, node in nodes.items():
            if any(self._hostnames.get(address) == hostname for address in node.workers):
                return name
        return None

    def _seek_on_workers(self, tickets: Mapping[str, Ticket]) -> None:
        """Find the worker that keeps each run, or give up on it. The tickets are by the names of their folders."""
        workers = self._connection.workers
        now = time.monotonic()
        if self._connection.is_silent or not (workers or self._connection.owned):
            return
        if workers and any(ticket.workers_asked != workers.keys() for ticket in tickets.values()):
            kept = self._ask_what_is_kept(list(tickets))
            for name, ticket in tickets.items():
                ticket.workers_asked = frozenset(workers if kept else ())
                ticket.keeper = next((address for address, runs in kept.items() if name in runs), None)
        for ticket in tickets.values():
            ticket.search_ends_at = min(ticket.search_ends_at, now + _RETURN_SECONDS)
            all_were_asked = ticket.workers_asked == workers.keys() and len(workers) >= ticket.workers_when_sent
            if ticket.keeper or all_were_asked or now >= ticket.search_ends_at:
                _let_start_again(ticket)

    def _ask_what_is_kept(
        self, names: list[str], only: Collection[str] | None = None
    ) -> dict[str, dict[str, Outcome | None]]:
        """Return `runs_on_this_host` of each worker that answers, by its address. One that complains keeps nothing."""
        factory = self._factory
        answers = self._sender.everywhere(runs_on_this_host, factory.campaign, str(factory.directory), names, only=only)
        return {address: answer if isinstance(answer, dict) else {} for address, answer in answers.items()}

    def reclaim_from(self, newcomers: Collection[str]) -> None:
        """Ask workers that have joined for results. One that is back may hold that of a run since sent to another."""
        runs = {}
        for ticket in self._tickets.values():
            if not ticket.is_waiting:
                folder = self._factory.folder(ticket.run)
                if not folder.exists():
                    runs[folder.name] = ticket.run
        if runs:
            in_background(lambda: self._reclaim(runs, newcomers))

    def _reclaim(self, runs: Mapping[str, Run], workers: Collection[str]) -> None:
        results = {}
        for kept in self._ask_what_is_kept(list(runs), only=workers).values():
            results.update({name: result for name, result in kept.items() if result})
        for name, result in results.items():
            self._inbox.put(Reported(runs[name].id, result))
        self.cancel([runs[name] for name in results])  # any second attempt is of no use

    def report_stranded(self) -> None:
        """Report each run that is bound to a worker that has gone, since its task would wait for it for ever."""
        for ticket in self._tickets.values():
            has_lost_worker = ticket.seat and ticket.seat.worker not in self._connection.workers
            if has_lost_worker and ticket.task and not ticket.is_adrift and not ticket.task.done():
                ticket.is_adrift = True
                self._inbox.put(Reported(ticket.run.id, CutOff("The connection to its worker was lost.")))

    def cancel(self, runs: Sequence[Run]) -> None:
        """End runs wherever they are. Workers are told too, as they may not see the driver's files, or only late."""
        factory = self._factory
        factory.cancel(runs)
        names = [factory.folder(run).name for run in runs]
        if names:
            self._sender.everywhere(cancel, factory.campaign, str(factory.directory), names, factory.driver)


def _let_start_again(ticket: Ticket) -> None:
    ticket.is_adrift = False
    ticket.seat = None

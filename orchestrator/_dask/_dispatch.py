"""Runs as Dask tasks. Dask is an executor, never a store.

Dask chooses the workers, unless a model needs several cores or the jobs are the campaign's own. Then runs wait here,
and each is sent to one worker when that has room.
"""

import contextlib
import math
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, wait
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distributed import Future, KilledWorker

from simulators import Model, System

from .._config import cluster_table
from .._design import Best, Scorer
from .._errors import CampaignError, log
from .._execution import Executor, Reported
from .._fitting import Array
from .._record import Run
from .._running import Report, cancel, describe, execute, kept_here
from .._stored import CutOff, Fatal
from ._bounded import in_background
from ._cluster import connect
from ._connection import TO_ANSWER, Connection
from ._errands import Errands
from ._placing import Need, Seat, place
from ._scoring import Scoring
from ._sending import Sender

_LOOK_EVERY = 0.5  # seconds, at the runs that are going with no task
_TO_RETURN = 30.0  # seconds


@dataclass(slots=True)
class _Entry:
    """A run in the executor's hands."""

    run: Run
    retries: int
    adrift: bool  # an earlier attempt may be going with no task to report on it, so no other is sent yet
    future: Future | None = None
    seat: Seat | None = None  # kept for as long as the run may be going there
    home: str | None = None  # the worker that has it in a folder of its own
    peers: int = 0  # the workers that there were when it was last sent
    asked: frozenset[str] = frozenset()  # those that have been asked for it since
    due: float = math.inf  # when the wait for the others ends
    sent: float = 0.0
    lasted: float = 0.0  # the seconds that its longest attempt had before it was cut off

    @property
    def is_waiting(self) -> bool:
        return not (self.adrift or self.future)


class DaskExecutor(Executor):
    interruptible = False

    def __init__(self, system: System, campaign: str, directory: Path, connection: Connection) -> None:
        super().__init__(system, campaign, directory)
        self._connection, self._sender = connection, Sender(connection)
        self.scoring, self._errands = Scoring(self._sender), Errands(self._sender)
        self.beside = self._errands.send
        self.ends_runs_on_stop, self.runs_outlive_it = connection.owned, not connection.jobs
        self.dashboard = connection.dashboard
        self._entries: dict[int, _Entry] = {}
        self._hostnames: dict[str, Any] = {}  # by address
        self._gathering: set[Any] = set()
        self._demands: list[Future] = []
        self._looked, self._too_large = -math.inf, set[str]()
        self._is_large = any((model.cores or model.threads) > 1 for model in self._models.values())
        self._places = self._is_large or bool(connection.jobs)
        self.poll(wait=TO_ANSWER)
        # Each task checks its worker too, so one that does not answer now is no loss.
        for complaint in filter(None, self._sender.everywhere().values()):
            raise CampaignError(complaint)

    def _calls_here(self, model: Model) -> bool:
        return False

    def close(self) -> None:
        while self._entries:
            self._drop(self._entries.popitem()[1].future)
        self._demand(0)
        self._errands.close()
        wait(self._gathering.copy(), timeout=2)

    @staticmethod
    def _drop(future: Future | None) -> None:
        """A future that is held is computed again when its worker dies. One that is done, `_gather` releases."""
        if future and not future.done():
            future.release()

    def _threads(self) -> int:
        return sum(worker.threads for worker in self._connection.workers.values())

    def _cores(self, name: str) -> int:
        """Threads, or the local cluster's cores, that no node has are a whole node. Other cores are waited for."""
        model, connection = self._models[name], self._connection
        if (cores := model.cores or model.threads) == 1 or (model.cores and not connection.cores):
            return cores
        most = connection.cores or max((node.cores for node in connection.nodes().values()), default=cores)
        if cores > most and name not in self._too_large:
            self._too_large.add(name)
            log.warning('Model "%s" asks for %d cores, and a node has %d. Each run gets one alone.', name, cores, most)
        return min(cores, most)

    def _resources(self, model: str) -> dict[str, float]:
        return self._models[model].resources if self._connection.has_resources else {}

    def _need(self, entry: _Entry) -> Need:
        name = entry.run.model
        need = Need.of(self._models[name], self._cores(name), self._resources(name), self.seconds.get(name, []))
        return replace(need, expected=max(need.expected, 2 * entry.lasted))

    def _free_cores(self) -> int:
        connection, taken = self._connection, sum(self._cores(each.run.model) for each in list(self._entries.values()))
        room = connection.jobs and connection.jobs.room
        return (room[1] if room else sum(node.cores for node in connection.nodes().values())) - taken

    def slots(self) -> int:
        connection = self._connection
        room = connection.jobs and connection.jobs.room
        slots = (room[0] if room else connection.slots) or max(self._threads(), 1)
        if not self._is_large or (connection.slots and not connection.cores):
            return slots
        # A run that is chosen only to wait for cores would be out of date when it starts.
        more = math.ceil(max(self._free_cores(), 0) / max(map(self._cores, self._models)))
        return max(min(slots, len(self._entries) + more), 1)

    def submit(self, run: Run, retries: int, *, again: bool = False) -> None:
        self._connection.require_scheduler()
        entry = _Entry(run, retries, adrift=again)
        if before := self._entries.get(run.id):
            self._drop(before.future)
            lasted = time.monotonic() - before.sent if again and before.seat else 0.0
            entry.seat, entry.lasted = before.seat if again else None, max(before.lasted, lasted)
            entry.peers = 0 if self._connection.owned else before.peers
        self._entries[run.id] = entry
        if again:  # it waits for the next look, by when every other run of an earlier driver is known
            self._looked = -math.inf
        elif self._places or run.model in self.quotas or not self._connection.is_connected:
            self._dispatch()
        else:
            self._send(entry)

    def _follow(self) -> None:
        """Collect the runs that are adrift, or find that they need a task."""
        unseen = {}
        for entry in [entry for entry in self._entries.values() if entry.adrift]:
            folder = self.folder(entry.run)
            running = folder.is_running()  # first, or a run could finish between the two looks and seem dead
            if result := folder.result():
                self.inbox.put(Reported(entry.run.id, result))
            elif running:
                if self._is_large and not (entry.seat or self._connection.jobs):  # it is an earlier driver's
                    node = self._node_named(folder.host())
                    entry.seat = None if node is None else Seat(node, "", self._need(entry))
            elif folder.is_own():
                entry.adrift, entry.seat = False, None
            else:
                unseen[folder.path.name] = entry
        if unseen:
            self._seek(unseen)

    def _node_named(self, hostname: str) -> str | None:
        nodes = self._connection.nodes()
        if len(nodes) > 1 and not self._hostnames.keys() >= self._connection.workers.keys():
            self._hostnames = dict.fromkeys(self._connection.workers) | self._sender.everywhere(socket.gethostname)
        named = (name for name, node in nodes.items() if hostname in map(self._hostnames.get, node.workers))
        return next(iter(nodes) if len(nodes) == 1 else named, None)

    def _seek(self, unseen: Mapping[str, _Entry]) -> None:
        """With no shared folder, only its worker has a run's result. Workers that have just gone get time to return."""
        workers, now = self._connection.workers, time.monotonic()
        if self._connection.is_silent or not (workers or self._connection.owned):
            return
        if workers and any(entry.asked != workers.keys() for entry in unseen.values()):
            answers = self._sender.everywhere(kept_here, self._campaign, str(self._directory), list(unseen))
            for name, entry in unseen.items():
                entry.asked = frozenset(workers if answers else ())
                entry.home = next((at for at, kept in answers.items() if isinstance(kept, dict) and name in kept), None)
        for entry in unseen.values():
            entry.due, are_all_in = min(entry.due, now + _TO_RETURN), entry.asked == workers.keys()
            if entry.home or (are_all_in and len(workers) >= entry.peers) or now >= entry.due:
                entry.adrift, entry.seat = False, None

    def _reclaim(self, newcomers: Collection[str]) -> None:
        """A worker that is back may hold the only result of a run that has since been sent to another."""
        sent = {self.folder(entry.run): entry.run for entry in self._entries.values() if entry.future or entry.adrift}
        runs = {folder.path.name: run for folder, run in sent.items() if not folder.is_own()}

        def ask() -> None:
            call = kept_here, self._campaign, str(self._directory), list(runs)
            answers = (
                each for each in self._sender.everywhere(*call, only=newcomers).values() if isinstance(each, dict)
            )
            results = {name: result for answer in answers for name, result in answer.items() if result}
            for name, result in results.items():
                self.inbox.put(Reported(runs[name].id, result))
            self.cancel([runs[name] for name in results])

        if runs:
            in_background(ask)

    def _dispatch(self) -> list[Need]:
        """Send the runs that can start, and return what the rest need of the cluster."""
        entries = self._entries.values()
        is_looking = self._looked == -math.inf  # for the runs that are adrift, which may hold cores
        if is_looking or not self._connection.is_connected or not any(entry.is_waiting for entry in entries):
            return []
        going, allowed = [entry.run.model for entry in entries if not entry.is_waiting], dict[int, _Entry]()
        for entry in (entry for entry in entries if entry.is_waiting):
            if not ((quota := self.quotas.get(entry.run.model)) and quota.is_full(going)):
                going.append(entry.run.model)
                allowed[entry.run.id] = entry
        waiting = {id: self._need(entry) for id, entry in allowed.items() if self._places and not entry.home}
        seats = place(waiting, self._connection.nodes(), [e.seat for e in entries if e.seat]) if waiting else {}
        for id in (id for id in allowed if id in seats or id not in waiting):
            allowed[id].seat = seats.get(id)
            self._send(allowed[id])
        return [need for id, need in waiting.items() if id not in seats]

    def _send(self, entry: _Entry) -> None:
        run, options = entry.run, dict[str, Any](resources=self._resources(entry.run.model) or None)
        if worker := entry.seat.worker if entry.seat else entry.home:
            options |= {"workers": [worker], "allow_other_workers": not entry.seat}
        entry.future = self._sender.task(f"run_{run.model}", execute, self._job_for(run, entry.retries), **options)
        entry.sent, entry.peers = time.monotonic(), len(self._connection.workers)

        def done(future: Future) -> None:
            with contextlib.suppress(RuntimeError):  # the process is ending, and the next will collect from disk
                self._gathering.add(gathering := in_background(lambda: self._gather(entry, future)))
                gathering.add_done_callback(self._gathering.discard)

        entry.future.add_done_callback(done)

    def _gather(self, entry: _Entry, future: Future) -> None:
        def is_wanted() -> bool:
            return self._entries.get(entry.run.id) is entry and not entry.adrift

        try:
            if not is_wanted():
                return
            answer = future.result()
            report = answer if isinstance(answer, Report) else Report(Fatal(answer))
        except (KilledWorker, CancelledError, OSError) as error:
            lost = "Its worker" if self._connection.is_connected else "The scheduler"
            report = Report(CutOff(f"{lost} was lost ({type(error).__name__})."))
        except BaseException as error:  # noqa: BLE001  (handed to the driver's thread, which stops on it)
            report = Report(Fatal(f"A worker could not make the run. {describe(error)}"))
        finally:
            future.release()
        if is_wanted():
            self.inbox.put(Reported(entry.run.id, report.outcome, report.lacks))

    def release(self, run: Run) -> None:
        if entry := self._entries.pop(run.id, None):
            self._drop(entry.future)

    def cancel(self, runs: Sequence[Run]) -> None:
        """On every worker too, since they may not see the driver's folder, or see its new files late."""
        super().cancel(runs)
        if names := [self.folder(run).path.name for run in runs]:
            self._sender.everywhere(cancel, self._campaign, str(self._directory), names, self._name)

    def poll(self, wait: float = 0.0) -> None:
        connection, known = self._connection, self._connection.workers
        is_fresh = connection.look(closely=self._places or any(map(self._resources, self._models)), wait=wait)
        if is_fresh and not connection.owned and (newcomers := connection.workers.keys() - known.keys()):
            self._reclaim(newcomers)
        for entry in self._entries.values() if is_fresh else ():
            is_stranded = entry.seat and entry.seat.worker not in connection.workers
            if is_stranded and entry.future and not (entry.adrift or entry.future.done()):
                entry.adrift = True  # its task would wait for that worker for ever
                self.inbox.put(Reported(entry.run.id, CutOff("Its worker was lost.")))
        if time.monotonic() - self._looked > _LOOK_EVERY and self.inbox.empty():
            self._looked = time.monotonic()
            self._follow()
        unplaced = self._dispatch()
        if connection.jobs and is_fresh:
            self._require_resources()
            connection.jobs.tend({entry.seat.node for entry in self._entries.values() if entry.seat}, unplaced)
        elif is_fresh and not connection.cores:
            unsent = sum(entry.adrift for entry in self._entries.values()) * (not connection.workers)
            self._demand(unsent + sum(need.cores for need in unplaced))

    def _require_resources(self) -> None:
        """The campaign's jobs are all alike, so what one worker lacks no wait will bring."""
        workers = self._connection.workers.values()
        for name, model in self._models.items() if workers else ():
            if not any(map(Need(resources=model.resources).suits, workers)):
                asked = ",".join(f"{key}={amount:g}" for key, amount in model.resources.items())
                raise CampaignError(
                    f'Model "{name}" needs resources that the workers do not have. '
                    f'Add worker_extra_args = ["--resources", "{asked}"] to the cluster\'s options.'
                )

    def _demand(self, threads: int) -> None:
        """An adaptive cluster grows only for tasks that are waiting, so it is shown some that can never start."""
        self._demands = [demand for demand in self._demands if not demand.done()]  # as when the scheduler was lost
        while len(self._demands) > threads:
            self._demands.pop().release()
        while len(self._demands) < threads:
            self._demands.append(self._sender.task("waiting_run", resources={"linkgasp-never": 1}))

    def unsent(self) -> list[int]:
        return [id for id, entry in self._entries.items() if entry.is_waiting and not (entry.sent or entry.home)]

    def waiting_for(self, runs: Sequence[Run]) -> str:
        connection = self._connection
        if connection.is_silent:
            return "the Dask scheduler to answer"
        entries = [entry for run in runs if (entry := self._entries.get(run.id))]
        remark = connection.jobs and connection.jobs.remark
        awaited = connection.awaited + (f". The queue says: {remark}" if remark else "")
        if entries and not connection.workers:
            return awaited
        nodes = connection.nodes().values()
        for name, entry in {entry.run.model: entry for entry in entries if not entry.seat}.items():
            need = self._need(entry) if self._places or self._resources(name) else Need()
            if need.resources and not any(map(need.suits, connection.workers.values())):
                return f'a worker with the resources {need.resources} that model "{name}" needs'
            if not any(map(need.could_use, nodes)):
                return awaited if connection.jobs else f'a host with the {need.cores} threads that model "{name}" needs'
        return ""

    def decide(self, work: Callable[[], None]) -> None:
        threading.Thread(target=work, name="linkgasp-decide", daemon=True).start()

    def score(self, scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
        taken = sum(entry.seat.need.cores if entry.seat else 1 for entry in list(self._entries.values()))
        connection = self._connection
        threads = connection.cores if self._is_large and connection.cores and not connection.jobs else self._threads()
        idle = 0 if connection.is_silent else min(threads - taken, connection.scorers or len(chunks))
        return self.scoring(scorer, chunks, idle)


@contextlib.contextmanager
def on_dask(
    system: System, campaign: str, directory: Path, client: Any, table: Mapping[str, Any] | None, parallel: int | None
) -> Iterator[DaskExecutor]:
    if isinstance(client, str):
        client, table = None, {"address": client}
    with connect(client, cluster_table(table), system, directory, parallel) as connection:
        executor = DaskExecutor(system, campaign, directory, connection)
        try:
            yield executor
        finally:
            executor.close()

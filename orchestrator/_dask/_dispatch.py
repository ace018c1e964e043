"""Runs and scoring as Dask tasks. Dask is an executor, never a store."""

import contextlib
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, wait
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import numpy as np
from distributed import Future, KilledWorker

from simulators import Model, System

from .._config import cluster_table
from .._design import CHUNK, Array, Best, Scorer, score_here
from .._errors import CampaignError
from .._execution import Executor, Reported
from .._record import Run
from .._running import Report, cancel, describe, execute
from .._stored import CutOff, Fatal
from ._bounded import in_background, within
from ._cluster import connect
from ._connection import SCHEDULER_LOST, TO_ANSWER, Connection

_WORTH_A_TASK = 0.1  # seconds of scoring; a round trip takes a tenth of that
_FEW_CHUNKS = 2  # so few are first timed here, which may spare the workers seconds of imports


def _entry_point() -> Callable[..., Any]:
    """The function that tasks call. Being nested, it is sent by value: the scheduler needs no linkgasp.

    On a worker with the wrong linkgasp it returns a complaint, as text.
    """
    wanted = version("linkgasp")

    def call(payload: bytes = b"") -> Any:
        import importlib.metadata
        import pickle
        import socket
        import sys

        try:
            found = f"linkgasp {importlib.metadata.version('linkgasp')}"
        except importlib.metadata.PackageNotFoundError:
            found = "no linkgasp"
        if found != f"linkgasp {wanted}":
            return (
                f"A worker on {socket.gethostname()} has {found}, and the driver has {wanted}. "
                f"Install that version for {sys.executable}."
            )
        function, *arguments = pickle.loads(payload) if payload else (dict,)
        return function(*arguments)

    return call


@lru_cache(maxsize=2)
def _scorer(packed: bytes) -> Scorer:
    return pickle.loads(packed)


def _score(packed: bytes, unit: Array) -> tuple[Best, float]:
    scorer, started = _scorer(packed), time.perf_counter()
    return scorer.best(unit), time.perf_counter() - started


class DaskExecutor(Executor):
    interruptible = False

    def __init__(self, system: System, campaign: str, directory: Path, connection: Connection) -> None:
        super().__init__(system, campaign, directory)
        self._connection, self._client, self._call = connection, connection.client, _entry_point()
        self.ends_runs_on_stop, self.dashboard = connection.owned, connection.dashboard
        self._futures: dict[int, Future] = {}
        self._gathering: set[Any] = set()
        self._unshared = False
        self._seconds_per_chunk: float | None = None
        self.poll(wait=TO_ANSWER)
        # Each task checks its worker too, so one that does not answer now is no loss.
        for complaint in filter(None, connection.on_every_worker(self._call)):
            raise CampaignError(complaint)

    def _calls_here(self, model: Model) -> bool:
        return False

    def close(self) -> None:
        while self._futures:
            self._drop(self._futures.popitem()[1])
        wait(self._gathering.copy(), timeout=2)

    @staticmethod
    def _drop(future: Future) -> None:
        """A future that is held is computed again when its worker dies. One that is done, `_gather` releases."""
        if not future.done():
            future.release()

    def _threads(self) -> int:
        return sum(self._connection.workers.threads.values())

    def slots(self) -> int:
        return self._connection.slots or max(self._threads(), 1)

    def _send(self, name: str, *call: Any, **options: Any) -> Future:
        # A new key for each attempt: Dask answers a key that it knows with the old result.
        return self._client.submit(self._call, pickle.dumps(call), key=f"{name}-{uuid.uuid4().hex}", **options)

    def _needs(self, model: str) -> dict[str, float]:
        return self._models[model].resources if self._connection.has_resources else {}

    def submit(self, run: Run, retries: int) -> None:
        self._connection.require_scheduler()
        self.release(run)
        job = self._job_for(run, retries)
        future = self._send(f"run_{run.model}", execute, job, resources=self._needs(run.model) or None)
        self._futures[run.id] = future

        def done(future: Future) -> None:
            with contextlib.suppress(RuntimeError):  # the process is ending, and the next will collect from disk
                self._gathering.add(gathering := in_background(lambda: self._gather(run, future)))
                gathering.add_done_callback(self._gathering.discard)

        future.add_done_callback(done)

    def _gather(self, run: Run, future: Future) -> None:
        try:
            if self._futures.get(run.id) is not future:
                return
            answer = future.result()
            report = answer if isinstance(answer, Report) else Report(Fatal(answer))
        except (KilledWorker, CancelledError, OSError) as error:
            report = Report(CutOff(f"Its worker was lost ({type(error).__name__})."))
        except BaseException as error:  # noqa: BLE001  (handed to the driver's thread, which stops on it)
            report = Report(Fatal(f"A worker could not make the run. {describe(error)}"))
        finally:
            future.release()
        if isinstance(report.outcome, CutOff) and self._client.status != "running":
            report = Report(Fatal(SCHEDULER_LOST))
        self._unshared |= report.lacks == "folder"
        if self._futures.get(run.id) is future:
            self.inbox.put(Reported(run.id, report.outcome, report.lacks))

    def release(self, run: Run) -> None:
        if future := self._futures.pop(run.id, None):
            self._drop(future)

    def cancel(self, runs: Sequence[Run]) -> None:
        super().cancel(runs)
        if self._unshared:
            call = (cancel, self._campaign, str(self._directory), [self.folder(run).path.name for run in runs])
            self._connection.on_every_worker(self._call, pickle.dumps(call))

    def poll(self, wait: float = 0.0) -> None:
        self._connection.look(resources=any(map(self._needs, self._models)), wait=wait)

    def waiting_for(self, runs: Sequence[Run]) -> str:
        if self._connection.is_silent:
            return "the Dask scheduler to answer"
        if runs and not self._connection.workers.threads:
            return self._connection.awaited
        for name in dict.fromkeys(run.model for run in runs):
            needs = self._needs(name)
            enough = (
                all(own.get(key, 0) >= amount for key, amount in needs.items())
                for own in self._connection.workers.resources
            )
            if needs and not any(enough):
                return f'a worker with the resources {needs} that model "{name}" needs'
        return ""

    def decide(self, work: Callable[[], None]) -> None:
        threading.Thread(target=work, name="linkgasp-decide", daemon=True).start()

    def score(self, scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
        """Score on idle workers where that pays. The driver takes over any task that no worker has started."""
        idle = min(self._threads() - len(self._futures), self._connection.scorers or len(chunks))
        each = self._seconds_per_chunk
        untimed = len(chunks) if len(chunks) > _FEW_CHUNKS else 0
        tasks = min(len(chunks), 8 * idle, untimed if each is None else int(each * len(chunks) / _WORTH_A_TASK))
        if idle < 2 or tasks < 2:
            started, best = time.perf_counter(), score_here(scorer, chunks)
            self._seconds_per_chunk = (time.perf_counter() - started) / len(chunks)
            return best
        return self.score_on_workers(scorer, chunks, tasks)

    def score_on_workers(self, scorer: Scorer, chunks: Sequence[Array], tasks: int) -> list[Best]:
        packed = cloudpickle.dumps(scorer)
        groups = [np.vstack([chunks[i] for i in group]) for group in np.array_split(range(len(chunks)), tasks)]
        waiting = {self._send("score", _score, packed, unit, priority=10): unit for unit in groups}
        done: SimpleQueue[Future] = SimpleQueue()
        for future in waiting:
            future.add_done_callback(done.put)
        patience = 1.0 + 3 * (self._seconds_per_chunk or 0.0) * len(chunks) / tasks
        finished, stuck = [], False
        while waiting:
            try:
                future, stuck = done.get(timeout=0 if stuck else patience), False
            except Empty:
                future, stuck = next(reversed(waiting)), True
            if future not in waiting:
                stuck = True  # one that was taken over, and has now been cancelled
                continue
            answer, unit = None, waiting.pop(future)
            if future.status == "finished":
                with contextlib.suppress(KilledWorker, CancelledError, OSError):  # its worker has just died, or frozen
                    answer = within(patience, future.result)
            future.release()
            # A task that failed is repeated here, where a real fault raises with its own traceback.
            best, seconds = answer if isinstance(answer, tuple) else _score(packed, unit)
            self._seconds_per_chunk = seconds * CHUNK / len(unit)
            finished.append(best)
        return finished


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

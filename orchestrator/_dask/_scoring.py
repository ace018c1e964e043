"""Scoring candidates on idle workers, where that pays. The result is the same wherever they are scored."""

import contextlib
import pickle
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import NamedTuple

import cloudpickle
import numpy as np
from distributed import Future, KilledWorker

from .._design import CHUNK, Best, Scorer, score_here
from .._fitting import Array
from ._background import call_within
from ._sending import PLANNER_PRIORITY, Sender

# A task should hold at least this much scoring, since a round trip takes a tenth of it.
_SECONDS_WORTH_A_TASK = 0.1
# So few chunks are first timed here, which may spare the workers seconds of imports.
_FEW_CHUNKS = 2
# Several tasks for each idle thread let the quicker workers take more of them.
_TASKS_PER_THREAD = 8
# If no task ends for this long, plus this multiple of a task's expected time, the rest are stuck behind long runs.
_PATIENCE_SECONDS = 1.0
_PATIENCE_TASKS = 3


class _Scored(NamedTuple):
    best: Best
    seconds: float


@lru_cache(maxsize=2)
def _unpickled(scorer: bytes) -> Scorer:
    """A worker keeps a scorer between tasks, along with all that it has worked out."""
    return pickle.loads(scorer)


def _score(pickled_scorer: bytes, candidates: Array) -> _Scored:
    scorer = _unpickled(pickled_scorer)
    started = time.perf_counter()
    best = scorer.best(candidates)
    return _Scored(best, time.perf_counter() - started)


class Scoring:
    """Scores chunks of candidates, here or on workers, going by how long the last ones took."""

    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._seconds_per_chunk: float | None = None

    def __call__(self, scorer: Scorer, chunks: Sequence[Array], idle_threads: int) -> list[Best]:
        tasks = min(len(chunks), _TASKS_PER_THREAD * idle_threads, self._tasks_worth_sending(len(chunks)))
        if idle_threads > 1 and tasks > 1:  # a single worker would be no quicker than this process
            return self.on_workers(scorer, chunks, tasks)
        started = time.perf_counter()
        best = score_here(scorer, chunks)
        self._seconds_per_chunk = (time.perf_counter() - started) / len(chunks)
        return best

    def _tasks_worth_sending(self, chunks: int) -> int:
        if self._seconds_per_chunk is None:
            return chunks if chunks > _FEW_CHUNKS else 0
        return int(self._seconds_per_chunk * chunks / _SECONDS_WORTH_A_TASK)

    def on_workers(self, scorer: Scorer, chunks: Sequence[Array], tasks: int) -> list[Best]:
        """Score the chunks in so many tasks. While no task ends, this process takes them over, the last one first."""
        pickled = cloudpickle.dumps(scorer)
        groups = [np.vstack([chunks[i] for i in group]) for group in np.array_split(range(len(chunks)), tasks)]
        waiting = {
            self._sender.task("score", _score, pickled, group, priority=PLANNER_PRIORITY): group for group in groups
        }
        done: SimpleQueue[Future] = SimpleQueue()
        for future in waiting:
            future.add_done_callback(done.put)

        task_seconds = (self._seconds_per_chunk or 0.0) * len(chunks) / tasks
        patience = _PATIENCE_SECONDS + _PATIENCE_TASKS * task_seconds
        results = []
        is_stuck = False
        while waiting:
            try:
                future = done.get(timeout=0 if is_stuck else patience)
                is_stuck = future not in waiting  # one that was taken over has been cancelled, which is no progress
            except Empty:
                future = next(reversed(waiting))
                is_stuck = True
            if future in waiting:
                candidates = waiting.pop(future)
                # A task that failed is repeated here, where a real fault raises with its own traceback.
                scored = _take_result(future, patience) or _score(pickled, candidates)
                self._seconds_per_chunk = scored.seconds * CHUNK / len(candidates)
                results.append(scored.best)
        return results


def _take_result(future: Future, patience: float) -> _Scored | None:
    """Release a task, and return its result if it has one."""
    answer = None
    if future.status == "finished":
        with contextlib.suppress(KilledWorker, CancelledError, OSError):  # its worker has just died, or frozen
            answer = call_within(patience, future.result)
    future.release()
    return _Scored(*answer) if isinstance(answer, tuple) else None

"""Scoring candidates on idle workers, where that pays."""

import contextlib
import pickle
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from functools import lru_cache
from queue import Empty, SimpleQueue

import cloudpickle
import numpy as np
from distributed import Future, KilledWorker

from .._design import CHUNK, Best, Scorer, score_here
from .._fitting import Array
from ._bounded import within
from ._sending import Sender

_WORTH_A_TASK = 0.1  # seconds of scoring; a round trip takes a tenth of that
_FEW_CHUNKS = 2  # so few are first timed here, which may spare the workers seconds of imports


@lru_cache(maxsize=2)
def _scorer(packed: bytes) -> Scorer:
    return pickle.loads(packed)


def _score(packed: bytes, unit: Array) -> tuple[Best, float]:
    scorer, started = _scorer(packed), time.perf_counter()
    return scorer.best(unit), time.perf_counter() - started


class Scoring:
    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._seconds_per_chunk: float | None = None

    def __call__(self, scorer: Scorer, chunks: Sequence[Array], idle: int) -> list[Best]:
        each = self._seconds_per_chunk
        untimed = len(chunks) if len(chunks) > _FEW_CHUNKS else 0
        tasks = min(len(chunks), 8 * idle, untimed if each is None else int(each * len(chunks) / _WORTH_A_TASK))
        if idle < 2 or tasks < 2:
            started, best = time.perf_counter(), score_here(scorer, chunks)
            self._seconds_per_chunk = (time.perf_counter() - started) / len(chunks)
            return best
        return self.on_workers(scorer, chunks, tasks)

    def on_workers(self, scorer: Scorer, chunks: Sequence[Array], tasks: int) -> list[Best]:
        """The driver takes over any task that no worker has started."""
        packed = cloudpickle.dumps(scorer)
        groups = [np.vstack([chunks[i] for i in group]) for group in np.array_split(range(len(chunks)), tasks)]
        waiting = {self._sender.task("score", _score, packed, unit, priority=10): unit for unit in groups}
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

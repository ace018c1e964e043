"""Long fits that the planner leaves to a worker, and does not wait for."""

from collections.abc import Callable
from concurrent import futures
from concurrent.futures import CancelledError
from typing import TypeVar

from distributed import Future, KilledWorker

from ._background import in_background
from ._sending import PLANNER_PRIORITY, Sender

T = TypeVar("T")


class RemoteFits:
    """The fits that are out on workers."""

    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._tasks: set[Future] = set()

    def send(self, fit: Callable[[], T]) -> futures.Future[T]:
        """Start a fit. One that is lost with its cluster, and so is worth sending again, ends in a ConnectionError."""
        return in_background(lambda: self._result_of(fit))

    def _result_of(self, fit: Callable[[], T]) -> T:
        if not self._sender.connection.is_connected:
            raise ConnectionError
        task = self._sender.task("fit", fit, priority=PLANNER_PRIORITY)
        self._tasks.add(task)
        try:
            answer = task.result()
        except (CancelledError, OSError) as error:
            raise ConnectionError from error
        except KilledWorker:
            raise MemoryError("Every worker that tried this fit died, probably for lack of memory.") from None
        finally:
            self._tasks.discard(task)
            task.release()
        if isinstance(answer, str):  # the worker's complaint about its linkgasp
            raise ImportError(answer)
        return answer

    def close(self) -> None:
        for task in self._tasks.copy():
            task.release()

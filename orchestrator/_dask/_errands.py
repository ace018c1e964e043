"""Long calls that the planner leaves to a worker, and does not wait for."""

from collections.abc import Callable
from concurrent import futures
from concurrent.futures import CancelledError
from typing import Any

from distributed import Future, KilledWorker

from ._bounded import in_background
from ._sending import Sender


class Errands:
    def __init__(self, sender: Sender) -> None:
        self._sender, self._tasks = sender, set[Future]()

    def send(self, call: Callable[[], Any]) -> futures.Future[Any]:
        """If it is lost with its cluster, and so is worth sending again, it ends in a ConnectionError."""

        def attend() -> Any:
            if not self._sender.is_connected:
                raise ConnectionError
            self._tasks.add(task := self._sender.task("fit", call, priority=10))
            try:
                answer = task.result()
            except (CancelledError, OSError) as error:
                raise ConnectionError from error
            except KilledWorker:
                raise MemoryError("The workers that tried it died.") from None
            finally:
                self._tasks.discard(task)
                task.release()
            if isinstance(answer, str):
                raise ImportError(answer)
            return answer

        return in_background(attend)

    def close(self) -> None:
        for task in self._tasks.copy():
            task.release()

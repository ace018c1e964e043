"""Calls to a cluster that may never answer. Dask's own calls wait for as long as the connection stays open."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def in_background(call: Callable[[], T]) -> Future[T]:
    """Make the call on a thread that does not hold up the process's exit, as those of a ThreadPoolExecutor would."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:  # noqa: BLE001  (raised again by `result`)
            future.set_exception(error)

    threading.Thread(target=work, name="linkgasp-call", daemon=True).start()
    return future


def call_within(seconds: float, call: Callable[[], T]) -> T:
    """Return the call's result, or raise TimeoutError and leave the call behind."""
    return in_background(call).result(seconds)

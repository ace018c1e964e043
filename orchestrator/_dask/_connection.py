"""A Dask client, and what is known of its workers. Nothing here waits on the cluster without a time limit."""

import contextlib
import importlib.util
import logging
import time
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Client

from .._errors import CampaignError, log
from ._bounded import in_background, within
from ._jobs import Jobs
from ._placing import Node, Worker, by_host

SCHEDULER_LOST = "The Dask scheduler was lost. Every finished run is kept: resume once it is back."
TO_CONNECT, TO_ANSWER = 120.0, 5.0  # seconds
_LOOK_EVERY = 1.0


class _OwnClient(Client):
    def __del__(self) -> None:
        """`close_client` closes it. Dask's own finaliser would wait a minute at exit for a loop that has stopped."""


@contextlib.contextmanager
def silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def new_client(stack: contextlib.ExitStack, *arguments: Any, **options: Any) -> Client:
    # Made in two steps so that one that fails can be closed. Left to the garbage collector, it can deadlock the next.
    client = _OwnClient.__new__(_OwnClient)
    stack.callback(close_client, client)
    within(TO_CONNECT, lambda: Client.__init__(client, *arguments, **options | {"set_as_default": False}))
    return client


def close_client(client: Client) -> None:
    """Close it, or leave it behind.

    Closing races with Dask's attempt to reconnect, and can then fail in any way, an assertion included. The client
    holds nothing that is still needed, so no such fault may take the place of the campaign's own outcome.
    """
    with silenced("distributed.client"), contextlib.suppress(Exception):
        within(TO_ANSWER, lambda: Client.__del__(client))  # unlike `close`, this suits one that was never connected


def close_cluster(cluster: Any, seconds: float) -> None:
    try:
        within(seconds, lambda: cluster.__exit__(None, None, None))
    except (OSError, RuntimeError, CancelledError):  # TimeoutError is an OSError
        log.warning("The cluster did not close within %g s. Check that its jobs have ended.", seconds)


@dataclass(slots=True)
class Connection:
    client: Client
    owned: bool = False  # started here, and closed when the driver stops
    slots: int | None = None  # runs to keep in flight, where that is not the number of threads
    scorers: int | None = None  # the most scoring tasks that can usefully run at once
    cores: int | None = None  # of every node, where that is known beforehand
    jobs: Jobs | None = None
    awaited: str = "workers to connect to the scheduler"
    maintain: Callable[[], None] = lambda: None
    has_resources: bool = True
    reconnect: Callable[[], Client] | None = None  # for when Dask has given up on the scheduler
    patience: float = 0.0  # the seconds of its silence after which that is no longer tried
    workers: dict[str, Worker] = field(default_factory=dict)  # by address, as last seen
    _looking: Future[dict[str, Worker]] | None = None
    _asked: float = -_LOOK_EVERY
    _heard: float = field(default_factory=time.monotonic)
    _is_unreachable: bool = False

    def look(self, *, closely: bool, wait: float = 0.0) -> bool:
        """Bring `workers` up to date, and say whether that was done within `wait` seconds. It is for calling often.

        Unless it looks `closely`, it learns only their threads.
        """
        self.require_scheduler()
        if self._looking is None and time.monotonic() - self._asked > (_LOOK_EVERY if self.workers else 0.2):
            self.maintain()
            self._looking, self._asked = in_background(lambda: self._ask(closely)), time.monotonic()
        if self._looking is None or not futures.wait([self._looking], wait).done:
            return False
        answer, self._looking = self._looking, None
        try:
            self.workers, self._is_unreachable, self._heard = answer.result(), False, time.monotonic()
        except (OSError, RuntimeError, CancelledError):  # the client tries to reconnect, and closes if it cannot
            self._is_unreachable = True
            return False
        if self.jobs:
            self.jobs.see(self.workers)
        return True

    def _ask(self, closely: bool) -> dict[str, Worker]:
        if self.reconnect and self.client.status == "closed":
            self.client = self.reconnect()
        if not self.is_connected:
            raise ConnectionError
        threads = within(TO_CONNECT, self.client.nthreads)  # a client that closes meanwhile may never answer
        if not closely:
            return {address: Worker(count) for address, count in threads.items()}
        if threads.keys() == self.workers.keys():  # the scheduler logs the next call, so it is not for polling
            return self.workers
        found = self.client.run_on_scheduler(
            lambda dask_scheduler: {
                address: (w.nthreads, str(w.name), w.host, w.resources) for address, w in dask_scheduler.workers.items()
            }
        )
        return {address: Worker(*details) for address, details in found.items()}

    def nodes(self) -> dict[str, Node]:
        if self.jobs:
            return self.jobs.nodes()
        return {"": Node(self.workers, self.cores)} if self.cores else by_host(self.workers)

    @property
    def is_connected(self) -> bool:
        return self.client.status == "running"

    @property
    def is_silent(self) -> bool:
        """Whether the scheduler is leaving a question unanswered."""
        is_late = self._looking is not None and not self._looking.done() and time.monotonic() - self._asked > TO_ANSWER
        return is_late or self._is_unreachable

    def on_every_worker(
        self, function: Callable[..., Any], *arguments: Any, only: Collection[str] | None = None
    ) -> dict[str, Any]:
        """The answers by address, or none if they are not all in soon. `only` is for a caller that has time to wait."""
        if not self.is_connected:
            return {}
        call = partial(self.client.run, function, *arguments, workers=list(only) if only else None, on_error="ignore")
        try:
            return within(TO_CONNECT if only else TO_ANSWER, call)
        except (OSError, RuntimeError, CancelledError):
            return {}

    def require_scheduler(self) -> None:
        if self.client.status not in ("running", "connecting") and time.monotonic() - self._heard >= self.patience:
            raise CampaignError(SCHEDULER_LOST)

    @property
    def dashboard(self) -> str | None:
        def link() -> str | None:
            return self.client.dashboard_link if "dashboard" in self.client.scheduler_info()["services"] else None

        with contextlib.suppress(OSError, RuntimeError, CancelledError):
            return within(TO_ANSWER, link) if not self.owned or importlib.util.find_spec("bokeh") else None
        return None

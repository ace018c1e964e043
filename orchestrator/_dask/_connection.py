"""A Dask client, and what is known of its workers. Nothing here waits on the cluster without a time limit."""

import contextlib
import importlib.util
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, field
from typing import Any

from distributed import Client

from .._errors import CampaignError, log
from ._bounded import in_background, within

SCHEDULER_LOST = "The Dask scheduler was lost. Every finished run is kept: resume once it is back."
TO_CONNECT, TO_ANSWER = 120.0, 5.0  # seconds
_LOOK_EVERY = 1.0


@dataclass(frozen=True, slots=True)
class Workers:
    threads: dict[str, int] = field(default_factory=dict)  # by address
    resources: list[dict[str, float]] = field(default_factory=list)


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
    awaited: str = "workers to connect to the scheduler"
    maintain: Callable[[], None] = lambda: None
    has_resources: bool = True
    workers: Workers = field(default_factory=Workers)  # as last seen
    _looking: Future[Workers] | None = None
    _asked: float = -_LOOK_EVERY

    def look(self, *, resources: bool, wait: float = 0.0) -> None:
        """Bring `workers` up to date, as far as that can be done in `wait` seconds. It is for calling often."""
        if self._looking is None and time.monotonic() - self._asked > _LOOK_EVERY:
            self.require_scheduler()
            self.maintain()
            self._looking, self._asked = in_background(lambda: self._ask(resources)), time.monotonic()
        if self._looking is None:
            return
        try:
            self._looking.exception(wait)
        except TimeoutError:
            return
        answer, self._looking = self._looking, None
        try:
            self.workers = answer.result()
        except (OSError, RuntimeError, CancelledError) as error:
            raise CampaignError(f"{SCHEDULER_LOST} ({error})") from None

    def _ask(self, resources: bool) -> Workers:
        threads = self.client.nthreads()
        if (
            not resources or threads == self.workers.threads
        ):  # the scheduler logs the next call, so it is not for polling
            return Workers(threads, self.workers.resources)
        return Workers(
            threads,
            self.client.run_on_scheduler(lambda dask_scheduler: [w.resources for w in dask_scheduler.workers.values()]),
        )

    @property
    def is_silent(self) -> bool:
        """Whether the scheduler is leaving a question unanswered."""
        return self._looking is not None and not self._looking.done() and time.monotonic() - self._asked > TO_ANSWER

    def on_every_worker(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The answers, or none if they are not all in soon."""
        try:
            return list(within(TO_ANSWER, lambda: self.client.run(function, *arguments, on_error="ignore")).values())
        except (OSError, RuntimeError, CancelledError):
            return []

    def require_scheduler(self) -> None:
        if self.client.status != "running":
            raise CampaignError(SCHEDULER_LOST)

    @property
    def dashboard(self) -> str | None:
        def link() -> str | None:
            return self.client.dashboard_link if "dashboard" in self.client.scheduler_info()["services"] else None

        with contextlib.suppress(OSError, RuntimeError, CancelledError):
            return within(TO_ANSWER, link) if not self.owned or importlib.util.find_spec("bokeh") else None
        return None

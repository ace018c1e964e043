"""A Dask client, and what is known of its workers. Nothing here waits on the cluster without a time limit."""

import contextlib
import importlib.util
import logging
import math
import time
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from concurrent.futures import CancelledError, Future
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

from distributed import Client, Security
from distributed.deploy import Cluster

from .._errors import CampaignError, log
from ._background import call_within, in_background
from ._batch import JobPool
from ._placing import Node, Worker, by_host

SCHEDULER_LOST = (
    "The connection to the Dask scheduler was lost. Every finished run is kept. "
    "Resume the campaign once the scheduler is back."
)
# The limit on a call that holds nothing else up. It is well above Dask's own limit on connecting, which comes first.
CONNECT_SECONDS = 120.0
# The limit on a call that the driver's loop waits for. A scheduler that takes longer counts as silent.
ANSWER_SECONDS = 5.0
# The scheduler is asked for its workers this often, and more often while every run is waiting for the first of them.
_LOOK_SECONDS = 1.0
_LOOK_SECONDS_WITHOUT_WORKERS = 0.2
# What a call raises when the cluster is lost or does not answer. TimeoutError is an OSError.
_UNREACHABLE = (OSError, RuntimeError, CancelledError)
# A closing scheduler logs a traceback for each connection that is cut off as it is made or written to, which means
# nothing. A cluster's own `silence_logs` does not cover that, since it is lifted before the event loop has stopped.
_NOISY_WHILE_CLOSING = ("tornado.application", "distributed.core", "distributed.scheduler", "distributed.batched")


class _OwnClient(Client):
    """A client that linkgasp has opened, and closes with `close_client`."""

    def __del__(self) -> None:
        """Do nothing. Dask's own finaliser would wait a minute at exit for a loop that has stopped."""


@contextlib.contextmanager
def _silenced(*logger_names: str) -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in logger_names]
    were_disabled = {logger: logger.disabled for logger in loggers}
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        for logger, was_disabled in were_disabled.items():
            logger.disabled = was_disabled


def new_client(
    stack: contextlib.ExitStack, target: object, *, scheduler_file: str | None = None, security: Security | None = None
) -> Client:
    """Connect to a cluster or an address, or else by a scheduler file. The client closes with `stack`."""
    # Made in two steps so that one that fails can be closed. Left to the garbage collector, it can deadlock the next.
    client = _OwnClient.__new__(_OwnClient)
    stack.callback(close_client, client)
    call_within(
        CONNECT_SECONDS,
        lambda: Client.__init__(client, target, scheduler_file=scheduler_file, security=security, set_as_default=False),
    )
    return client


def close_client(client: Client) -> None:
    """Close a client, or leave it behind.

    Closing races with Dask's attempt to reconnect, and can then fail in any way, an assertion included. The client
    holds nothing that is still needed, so no such fault may take the place of the campaign's own outcome.
    """
    with _silenced("distributed.client"), contextlib.suppress(Exception):
        call_within(
            ANSWER_SECONDS, lambda: Client.__del__(client)
        )  # unlike `close`, this suits one that never connected


def close_cluster(cluster: Cluster, seconds: float) -> None:
    """Close a cluster quietly, or leave it behind with a warning."""
    try:
        with _silenced(*_NOISY_WHILE_CLOSING):
            call_within(seconds, lambda: cluster.__exit__(None, None, None))
    except _UNREACHABLE:
        log.warning("The cluster did not close within %g s. Check that its jobs have ended.", seconds)


@dataclass(slots=True)
class Connection:
    """A client, with what its kind of cluster allows, and the workers as they were last seen."""

    client: Client
    _: KW_ONLY
    owned: bool = False  # the cluster was started here, and is closed when the driver stops
    slots: int | None = None  # the runs to keep in flight, where that is not the number of threads
    scorers: int | None = None  # the most scoring tasks that can usefully run at once
    cores: int | None = None  # of every node, where that is known beforehand
    pool: JobPool | None = None  # the batch jobs, where the campaign submits them itself
    has_resources: bool = True  # whether its workers can declare Dask resources
    awaited: str = "workers to connect to the scheduler"  # what the campaign waits for while there are none
    maintain: Callable[[], None] = lambda: None  # is called before each look, to replace workers that have died
    reconnect: Callable[[], Client] | None = None  # makes a new client once Dask has given up on the scheduler
    reconnect_timeout: float = 0.0  # the seconds of the scheduler's silence after which that is no longer tried

    workers: dict[str, Worker] = field(default_factory=dict, init=False)  # by address
    _question: Future[dict[str, Worker]] | None = field(default=None, init=False)
    _asked_at: float = field(default=-math.inf, init=False)
    _heard_at: float = field(default_factory=time.monotonic, init=False)
    _is_unreachable: bool = field(default=False, init=False)

    @property
    def is_connected(self) -> bool:
        return self.client.status == "running"

    @property
    def is_silent(self) -> bool:
        """Whether the scheduler is leaving a question unanswered."""
        is_unanswered = self._question is not None and not self._question.done()
        return self._is_unreachable or (is_unanswered and time.monotonic() - self._asked_at > ANSWER_SECONDS)

    def require_scheduler(self) -> None:
        """Raise if the client has closed, and it is too late to reconnect."""
        is_closed = self.client.status not in ("running", "connecting")
        if is_closed and time.monotonic() - self._heard_at >= self.reconnect_timeout:
            raise CampaignError(SCHEDULER_LOST)

    def look(self, *, closely: bool, wait: float = 0.0) -> bool:
        """Bring `workers` up to date, and say whether that was done within `wait` seconds. It is for calling often.

        Unless it looks `closely`, it learns only the workers' threads.
        """
        self.require_scheduler()
        interval = _LOOK_SECONDS if self.workers else _LOOK_SECONDS_WITHOUT_WORKERS
        if self._question is None and time.monotonic() - self._asked_at > interval:
            self.maintain()
            self._question = in_background(lambda: self._ask_for_workers(closely))
            self._asked_at = time.monotonic()
        question = self._question
        if question is None or not futures.wait([question], wait).done:
            return False

        self._question = None
        try:
            self.workers = question.result()
        except _UNREACHABLE:  # the client tries to reconnect, and closes if it cannot
            self._is_unreachable = True
            return False
        self._is_unreachable = False
        self._heard_at = time.monotonic()
        if self.pool:
            self.pool.see(self.workers)
        return True

    def _ask_for_workers(self, closely: bool) -> dict[str, Worker]:
        if self.reconnect and self.client.status == "closed":
            self.client = self.reconnect()
        if not self.is_connected:
            raise ConnectionError
        threads = call_within(CONNECT_SECONDS, self.client.nthreads)  # a client that closes meanwhile may never answer
        if not closely:
            return {address: Worker(count) for address, count in threads.items()}
        if threads.keys() == self.workers.keys():  # the scheduler logs the next call, so it is not for polling
            return self.workers
        # A lambda travels by value, and this one returns plain values, so the scheduler needs no linkgasp.
        found = self.client.run_on_scheduler(
            lambda dask_scheduler: {
                address: (worker.nthreads, str(worker.name), worker.host, worker.resources)
                for address, worker in dask_scheduler.workers.items()
            }
        )
        return {address: Worker(*details) for address, details in found.items()}

    def threads(self) -> int:
        return sum(worker.threads for worker in self.workers.values())

    def nodes(self) -> dict[str, Node]:
        """Group the workers by the cores that they share."""
        if self.pool:
            return self.pool.nodes()
        if self.cores:  # the local cluster is one machine
            return {"": Node(self.workers, self.cores)}
        return by_host(self.workers)

    def on_every_worker(
        self, function: Callable[..., object], *arguments: object, only: Collection[str] | None = None
    ) -> dict[str, object]:
        """Return the workers' answers by address, or none if they are not all in soon.

        `only` names some of the workers, and is for a caller that has time to wait for them.
        """
        if not self.is_connected:
            return {}
        call = partial(self.client.run, function, *arguments, workers=list(only) if only else None, on_error="ignore")
        try:
            return call_within(CONNECT_SECONDS if only else ANSWER_SECONDS, call)
        except _UNREACHABLE:
            return {}

    def dashboard(self) -> str | None:
        """Return the address of the scheduler's dashboard, if it has one."""
        if self.owned and not importlib.util.find_spec("bokeh"):
            return None

        def link() -> str | None:
            return self.client.dashboard_link if "dashboard" in self.client.scheduler_info()["services"] else None

        try:
            return call_within(ANSWER_SECONDS, link)
        except _UNREACHABLE:
            return None

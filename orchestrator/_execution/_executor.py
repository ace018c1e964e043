"""What the driver needs from whatever makes its runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from queue import SimpleQueue

from simulators import Model

from .._design import Best, Quota, Scorer
from .._fitting import Array, Beside
from .._record import Run
from .._running import RunFolder
from ._job_factory import JobFactory
from ._messages import Message


class BaseExecutor(ABC):
    """Makes runs, and lends the planner a place to work. Each attempt's outcome arrives in `inbox` as a Reported.

    tests/contracts/test_executor.py holds what every executor must do.
    """

    ends_runs_on_stop: bool  # whether a driver that is signalled should end the runs in flight
    runs_outlive_it: bool  # whether runs that are not ended on purpose go on once the driver has gone
    interruptible: bool  # whether `poll` may last as long as a run, so that a signal must break into it
    dashboard: str | None = None  # its address
    beside: Beside | None = None  # makes a long call elsewhere, while deciding goes on

    def __init__(self, factory: JobFactory) -> None:
        self.factory = factory
        self.inbox: SimpleQueue[Message] = SimpleQueue()
        # Each of these is by simulator.
        self.simulators = factory.digests()
        self.roundings = {
            name: rounding for name, model in factory.simulators.items() if (rounding := model.rounding())
        }
        self.quotas = _quotas(factory.simulators)
        self.recent_seconds: dict[str, list[float]] = {}  # what the latest runs took, as the driver has told it

    def folder(self, run: Run) -> RunFolder:
        return self.factory.folder(run)

    @abstractmethod
    def slots(self) -> int:
        """Return how many runs should be in flight."""

    @abstractmethod
    def submit(self, run: Run, retries: int, *, again: bool = False) -> None:
        """Take a run on. `again` says that an earlier attempt may still be going, or have left its result."""

    @abstractmethod
    def release(self, run: Run) -> None:
        """Forget a run, and report nothing more of it. This does not end a simulator that is at work."""

    @abstractmethod
    def cancel(self, runs: Sequence[Run]) -> None:
        """Order these runs' simulators to end, without waiting until they have."""

    @abstractmethod
    def poll(self) -> None:
        """Get on with the runs. The driver calls this whenever it has nothing else to do."""

    @abstractmethod
    def unsent(self) -> list[int]:
        """List the ids of the runs that are waiting for room on a cluster, and have never begun."""

    @abstractmethod
    def waiting_for(self, runs: Sequence[Run]) -> str:
        """Say what keeps these runs from starting, in words that follow "Waiting for", or "" if nothing does."""

    @abstractmethod
    def decide(self, work: Callable[[], None]) -> None:
        """Call the planner's `work`, on another thread if results may come in meanwhile."""

    @abstractmethod
    def score(self, scorer: Scorer, chunks: Sequence[Array]) -> list[Best]:
        """Score chunks of candidates for the planner, and return the best of each part."""


def _quotas(simulators: Mapping[str, Model]) -> dict[str, Quota]:
    """Limit each simulator that sets `parallel` or has a server. Those on one server count each other's runs."""
    servers = {}
    for name, model in simulators.items():
        find_server = getattr(model.adapter, "server", None)
        if callable(find_server):
            servers[name] = find_server()
    quotas = {}
    for name, model in simulators.items():
        if model.parallel or name in servers:
            sharing = [other for other, server in servers.items() if server == servers.get(name)]
            quotas[name] = Quota(model.parallel or 1, frozenset([name, *sharing]))
    return quotas

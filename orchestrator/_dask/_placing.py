"""Which worker each run goes to, so that no node is oversubscribed and no run is begun that its job cannot finish.

Dask knows neither of these things. Nothing here touches a cluster or a clock.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simulators import Model

# A run is expected to take this multiple of its simulator's longest so far, since the next may well be longer.
_MARGIN = 1.5
# With this many runs, more is known of a simulator's times than its timeout says.
_ENOUGH_RUNS = 5
# A job with this share of its walltime left takes any run, since no other job could offer much more.
_FRESH_SHARE = 0.9


@dataclass(frozen=True, slots=True)
class Worker:
    """What the scheduler says of a Dask worker."""

    threads: int
    name: str = ""
    host: str = ""
    resources: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Node:
    """Workers that draw on the same cores: those of one batch job, or else of one host."""

    workers: Mapping[str, Worker]  # by address
    cores: int
    left: float = math.inf  # seconds of walltime
    life: float = math.inf  # the seconds that were left when its first worker connected


@dataclass(frozen=True, slots=True)
class Need:
    """What one run needs of a node."""

    cores: int = 1
    resources: Mapping[str, float] = field(default_factory=dict)
    expected: float = 0.0  # seconds, going by the runs so far
    longest: float = 0.0  # the timeout, while those runs are too few to go by

    @classmethod
    def of(cls, model: Model, cores: int, resources: Mapping[str, float], seconds: Sequence[float]) -> "Need":
        """Return the need of a simulator whose recent runs took these `seconds`."""
        expected = min(_MARGIN * max(seconds, default=0.0), model.timeout or math.inf)
        longest = model.timeout if model.timeout and len(seconds) < _ENOUGH_RUNS else 0.0
        return cls(cores, resources, expected, longest)

    def has_time_on(self, node: Node) -> bool:
        seconds = self.expected
        if self.longest <= node.life:  # a timeout that no job could honour says nothing
            seconds = max(seconds, self.longest)
        return node.left >= min(seconds, _FRESH_SHARE * node.life)

    def suits(self, worker: Worker, held: Sequence["Need"] = ()) -> bool:
        """Say whether a worker has a thread and the resources for this run, beside the runs that it has already."""
        if len(held) >= worker.threads:
            return False
        for name, amount in self.resources.items():
            in_use = sum(other.resources.get(name, 0) for other in held)
            if amount + in_use > worker.resources.get(name, 0):
                return False
        return True

    def could_use(self, node: Node) -> bool:
        """Say whether the run could start on a node if that were empty."""
        return self.cores <= node.cores and self.has_time_on(node) and any(map(self.suits, node.workers.values()))


@dataclass(frozen=True, slots=True)
class Seat:
    """The place that a run holds."""

    node: str
    worker: str  # its address, or "" if only the node is known
    need: Need


class _Option(NamedTuple):
    """A worker that could take a run now. The least option is the best."""

    free_cores: int
    seconds_left: float
    runs_on_worker: int
    node: str
    worker: str


def by_host(workers: Mapping[str, Worker]) -> dict[str, Node]:
    """Group workers into one node for each host. Each of a worker's threads stands for a core."""
    groups: dict[str, dict[str, Worker]] = defaultdict(dict)
    for address, worker in workers.items():
        groups[worker.host][address] = worker
    return {host: Node(group, sum(worker.threads for worker in group.values())) for host, group in groups.items()}


def place(waiting: Mapping[int, Need], nodes: Mapping[str, Node], taken: Iterable[Seat]) -> dict[int, Seat]:
    """Find seats, in order, for those of the `waiting` runs that can start now. Both are by the run's id.

    Each goes to the fullest node that holds it, which leaves room for large runs and lets spare jobs fall idle. A run
    that must wait keeps the emptiest node that it could use from those behind it, or small runs would starve it.
    """
    free_cores = Counter({name: node.cores for name, node in nodes.items()})
    held: defaultdict[str, list[Need]] = defaultdict(list)  # by worker

    def occupy(seat: Seat) -> None:
        free_cores[seat.node] -= seat.need.cores
        held[seat.worker].append(seat.need)

    for seat in taken:
        occupy(seat)
    open_nodes = dict(nodes)
    seats = {}
    for id, need in waiting.items():
        usable = [name for name, node in open_nodes.items() if need.could_use(node)]
        roomy = [name for name in usable if free_cores[name] >= need.cores]
        options = [
            _Option(free_cores[name], nodes[name].left, len(held[address]), name, address)
            for name in roomy
            for address, worker in nodes[name].workers.items()
            if need.suits(worker, held[address])
        ]
        if options:
            best = min(options)
            seats[id] = Seat(best.node, best.worker, need)
            occupy(seats[id])
        elif usable and not roomy:
            emptiest = max(usable, key=lambda name: free_cores[name])
            del open_nodes[emptiest]
    return seats

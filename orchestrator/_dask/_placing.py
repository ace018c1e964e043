"""Which worker each run goes to, so that no node is oversubscribed and no run is begun that its job cannot finish.

Dask knows neither of these things. Nothing here touches a cluster or a clock.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from simulators import Model

_MARGIN = 1.5  # on the longest run so far
_ENOUGH_RUNS = 5  # to know more of a model's times than its timeout says
_FRESH = 0.9  # of a job's life; one with this much left takes any run, since none could offer much more


@dataclass(frozen=True, slots=True)
class Worker:
    threads: int
    name: str = ""
    host: str = ""
    resources: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Node:
    """Workers, by address, that draw on the same cores: those of one job, or else of one host."""

    workers: Mapping[str, Worker]
    cores: int
    left: float = math.inf  # seconds of walltime
    life: float = math.inf  # what was left when its first worker connected


@dataclass(frozen=True, slots=True)
class Need:
    cores: int = 1
    resources: Mapping[str, float] = field(default_factory=dict)
    expected: float = 0.0  # seconds, by the runs so far
    longest: float = 0.0  # the timeout, while those are too few to go by

    @classmethod
    def of(cls, model: Model, cores: int, resources: Mapping[str, float], seconds: Sequence[float]) -> "Need":
        expected = min(_MARGIN * max(seconds, default=0.0), model.timeout or math.inf)
        return cls(cores, resources, expected, (model.timeout or 0.0) * (len(seconds) < _ENOUGH_RUNS))

    def has_time_on(self, node: Node) -> bool:
        """A timeout that no job could honour says nothing."""
        seconds = max(self.expected, self.longest if self.longest <= node.life else 0.0)
        return node.left >= min(seconds, _FRESH * node.life)

    def suits(self, worker: Worker, held: Iterable["Need"] = ()) -> bool:
        others = list(held)
        return len(others) < worker.threads and all(
            amount + sum(other.resources.get(key, 0) for other in others) <= worker.resources.get(key, 0)
            for key, amount in self.resources.items()
        )

    def could_use(self, node: Node) -> bool:
        """If it were empty."""
        return self.cores <= node.cores and self.has_time_on(node) and any(map(self.suits, node.workers.values()))


@dataclass(frozen=True, slots=True)
class Seat:
    node: str
    worker: str
    need: Need


def by_host(workers: Mapping[str, Worker]) -> dict[str, Node]:
    """Each of a worker's threads stands for a core."""
    groups: dict[str, dict[str, Worker]] = defaultdict(dict)
    for address, worker in workers.items():
        groups[worker.host][address] = worker
    return {host: Node(own, sum(worker.threads for worker in own.values())) for host, own in groups.items()}


def place(waiting: Mapping[int, Need], nodes: Mapping[str, Node], taken: Iterable[Seat]) -> dict[int, Seat]:
    """Seats for the runs that can start now, in order.

    Each goes to the fullest node that holds it, which leaves room for large runs and lets spare jobs fall idle. A run
    that must wait keeps the emptiest node that it could use from those behind it, or small runs would starve it.
    """
    free, held = Counter({name: node.cores for name, node in nodes.items()}), defaultdict[str, list[Need]](list)
    for seat in taken:
        free[seat.node] -= seat.need.cores
        held[seat.worker].append(seat.need)
    open_, seats = dict(nodes), {}
    for id, need in waiting.items():
        usable = [name for name, node in open_.items() if need.could_use(node)]
        options = [
            (free[name], nodes[name].left, len(held[address]), name, address)
            for name in usable
            if free[name] >= need.cores
            for address, worker in nodes[name].workers.items()
            if need.suits(worker, held[address])
        ]
        if options:
            *_, name, address = min(options)
            seats[id] = Seat(name, address, need)
            free[name] -= need.cores
            held[address].append(need)
        elif usable and free[emptiest := max(usable, key=free.__getitem__)] < need.cores:
            del open_[emptiest]
    return seats

import math
import random
from collections import Counter

import pytest

from orchestrator._dask._placing import Need, Node, Seat, Worker, by_host, place
from simulators import Model


def node(name, cores, left=math.inf, life=math.inf):
    return Node({f"{name}{k}": Worker(1) for k in range(cores)}, cores, left, life)


@pytest.mark.parametrize("seed", range(20))
def test_no_node_thread_or_resource_is_ever_oversubscribed_and_every_run_starts(seed):
    rng = random.Random(seed)
    workers = {f"w{k}": Worker(rng.randint(1, 4), host=rng.choice("abc"), resources={"gpu": k % 3}) for k in range(7)}
    nodes = by_host(workers)
    needs = [Need(rng.randint(1, 6), {"gpu": 1} if rng.random() < 0.3 else {}) for _ in range(60)]
    waiting, going = {id: need for id, need in enumerate(needs) if any(map(need.could_use, nodes.values()))}, {}
    assert len(waiting) > 20
    while waiting:
        going |= place(waiting, nodes, going.values())
        waiting = {id: need for id, need in waiting.items() if id not in going}
        for host in nodes:
            threads = sum(worker.threads for worker in workers.values() if worker.host == host)
            assert sum(needs[id].cores for id, seat in going.items() if workers[seat.worker].host == host) <= threads
        for address, count in Counter(seat.worker for seat in going.values()).items():
            gpus = sum(bool(needs[id].resources) for id, seat in going.items() if seat.worker == address)
            assert count <= workers[address].threads and gpus <= workers[address].resources["gpu"]
        del going[rng.choice(list(going))]


def test_small_runs_do_not_take_the_node_that_a_large_one_waits_for():
    nodes = {"a": node("a", 4), "b": node("b", 4)}
    taken = [Seat("a", "a0", Need(1)), Seat("b", "b0", Need(3))]
    seats = place({0: Need(4), 1: Need(1), 2: Need(1)}, nodes, taken)
    assert {id: seat.node for id, seat in seats.items()} == {1: "b"}


@pytest.mark.parametrize(
    ("timeout", "seconds", "left", "starts"),
    [
        (None, [], 1, True),
        (None, [100, 400], 590, False),
        (None, [100, 400], 610, True),
        (500, [100, 400], 510, True),  # it cannot outlast its timeout
        (2000, [10], 1900, False),
        (2000, [10] * 5, 20, True),
        (9000, [10], 20, True),  # no job could honour that timeout
        (None, [3000], 3500, True),  # a new job is the best that there is
        (None, [3000], 3100, False),
    ],
)
def test_a_run_starts_only_where_it_has_the_time(timeout, seconds, left, starts):
    need = Need.of(Model("f", lambda x: x, outputs=["y"], timeout=timeout), 1, {}, seconds)
    assert bool(place({0: need}, {"a": node("a", 1, left, 3600)}, [])) == starts

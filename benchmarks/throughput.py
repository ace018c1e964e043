"""Measure how busy the driver keeps the workers, how scoring scales, and whether Dask futures pile up."""

import argparse
import itertools
import math
import random
import time
from dataclasses import replace
from functools import partial

import dask
import numpy as np
from common import campaign, fastest, system_named, truth
from distributed import Client, LocalCluster

from orchestrator._dask import Connection, DaskExecutor
from orchestrator._design import CHUNK, integrated, scorer_of
from orchestrator._running import Job, execute
from simulators import Model, System


def sleepers(shortest, longest, **options):
    def nap(value):
        time.sleep(random.Random(value).uniform(shortest, longest))
        return value

    return System(
        dict.fromkeys("abcd", (0, 1)),
        [
            Model("f", lambda a, b: nap(math.sin(9 * a * b) + math.sqrt(a)), outputs=["u"], **options),
            Model("g", lambda c, d: nap(math.hypot(c - 0.3, d - 0.6)), outputs=["v"], **options),
            Model("h", lambda u, v: nap(math.hypot(u, 3 * v - 1)), outputs=["y"], **options),
        ],
    )


def local(workers, threads):
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=threads, **addresses)


def intervals(runs):
    starts = (runs.started - runs.started.min()).values / np.timedelta64(1, "s")
    return starts, starts + runs.seconds.values


def busy():
    """From the first run's start to the last one's, so only process start-up and the final drain are left out."""
    with campaign(sleepers(2, 20), initial=16) as study:
        starts, ends = intervals(study.run(260, parallel=16, workers=2, progress=False).runs())
    share = (np.minimum(ends, starts.max()) - starts).sum() / (16 * starts.max())
    print(f"16 slots, runs of 2 to 20 s, initial design included: {share:.1%} busy over {starts.max():.0f} s.")


def thousand(slots=1000, budget=10_000):
    """As `busy`. The initial design is large enough to fill the slots until its last model has results.

    Dask's profiler is off: sampling a thousand threads a hundred times a second takes more than a core.
    """
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        campaign(sleepers(45, 75, isolate=False), initial=slots) as study,
        local(4, slots // 4) as cluster,
        Client(cluster) as client,
    ):
        began, used = time.monotonic(), time.process_time()
        starts, ends = intervals(study.run(budget, client, progress=False).runs())
        used, models = (time.process_time() - used) / budget, study.status()["models"]
    share = (np.minimum(ends, starts.max()) - starts).sum() / (slots * starts.max())
    print(f"{slots} slots, {budget} runs of 45 to 75 s: {share:.1%} busy over {starts.max():.0f} s.")
    counts = [model["ok"] for model in models.values()]
    print(f"The models had {counts} runs, and all took {time.monotonic() - began:.0f} s.")
    print(f"The driver and the scheduler used {1000 * used:.0f} ms of processor time a run.")


def isolation(count=100):
    """What a run of a function that does nothing takes, with all its files and syncs."""
    with campaign(System({"x": (0, 1)}, [Model("f", lambda x: x, ["x"], ["y"])])) as study:
        (model,), names = study.system.models.values(), itertools.count()
        job = Job.of(model.pinned(), study.id, study.directory)

        def make(isolate):
            for _ in range(count):
                execute(replace(job, isolate=isolate).at(f"run{next(names)}", {"x": 0.5}))

        apart, within = 1000 * fastest(partial(make, True), partial(make, False), repeats=2) / count
    print(f"A run costs its worker {apart:.0f} ms if it is isolated, and {within:.1f} ms if it is not.")


def scoring():
    system = system_named("one_costly_model")
    with (
        campaign(system, initial=0, costs="equal", candidates=2**17) as study,
        local(1, 1) as one, local(2, 1) as two, Client(one) as few, Client(two) as more,
    ):  # fmt: skip
        study.add_runs(truth(system, 128))
        rng = np.random.default_rng(0)
        scorer = scorer_of(study._ledger.state, study.emulator, integrated, {}, rng)
        chunks = list(rng.random((2**17 // CHUNK, CHUNK, 4)))
        executors = [DaskExecutor(system, study.id, study.directory, Connection(client)) for client in (few, more)]
        times = fastest(
            *(lambda e=executor: e.scoring.on_workers(scorer, chunks, 16) for executor in executors), repeats=3
        )
    print(
        f"Scoring 131,072 candidates: {times[0]:.1f} s on one worker, {times[0] / times[1]:.2f} times as fast on two."
    )


def growth():
    models = [Model(f"f{k}", lambda a, b: abs(a - b), outputs=[f"y{k}"], isolate=False) for k in range(10)]
    quick = {"initial": 10, "rule": "variance", "kernel": "exponential", "candidates": 128}
    with (
        campaign(System({"a": (0, 1), "b": (0, 1)}, models), **quick) as study,
        local(1, 4) as cluster,
        Client(cluster) as client,
    ):

        def count(held, study):
            held.append(max(len(client.futures), len(cluster.scheduler.tasks)))

        for budget in (200, 2000):
            held = []
            study.run(budget, client, until=partial(count, held))
            print(f"Up to {budget} runs, with 4 slots: at most {max(held)} futures or tasks at once.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (busy, thousand, isolation, scoring, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    for name in parser.parse_args().parts or parts:
        parts[name]()

"""What the benchmarks share."""

import logging
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np
import systems
from scipy.stats import qmc

from emulation import EmulationWarning, validate
from orchestrator import Campaign
from simulators import load


def system_named(name):
    return getattr(systems, name)() if hasattr(systems, name) else load(name)


def truth(system, points=2048):
    """The real system at Sobol points that no campaign uses."""
    unit = qmc.Sobol(len(system.inputs), rng=987654321).random(points)
    return system.evaluate({name: span.at(unit[:, k]) for k, (name, span) in enumerate(system.inputs.items())})


def score(emulator, runs):
    """NRMSEP and the coverage of 95% intervals, each averaged over the outputs."""
    scores = validate(emulator, runs)
    return scores.nrmsep.mean().item(), scores.coverage.mean().item()


@contextmanager
def campaign(system, **settings):
    logging.getLogger("linkgasp").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", EmulationWarning)
    with tempfile.TemporaryDirectory() as folder:
        yield Campaign(system, folder, **settings)


def over(function, *arguments):
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(function, *arguments)))


def fastest(*contenders, repeats=5):
    """Each function's best time. They take turns, so that a slow spell of the machine falls on all of them."""
    times = np.empty((repeats + 1, len(contenders)))
    for repeat, k in np.ndindex(times.shape):
        start = time.perf_counter()
        contenders[k]()
        times[repeat, k] = time.perf_counter() - start
    return times[1:].min(axis=0)  # the first round compiles


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def parallel_error(seed, parallel, budget):
    """The satellite's NRMSEP on a real local cluster, so that runs return in whatever order they do."""
    system = system_named("satellite")
    for model in system.models.values():
        model.isolate = False
    with campaign(system, initial=12, seed=seed) as study:
        where = {"inline": True} if parallel == 1 else {"parallel": parallel, "workers": 1}
        return score(study.run(budget, progress=False, **where).emulator, truth(system))[0]

"""Tens of thousands of runs of one model: beside dgpsi's Vecchia approximation, and how the costs grow."""

import argparse
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
from common import campaign, fastest, row
from threadpoolctl import threadpool_limits

from emulation import GaSP
from orchestrator import Campaign
from simulators import Model, System


def piston(unit):
    """The cycle time of Kenett and Zacks's piston."""
    low, high = np.array([[30, 0.005, 0.002, 1000, 9e4, 290, 340], [60, 0.02, 0.01, 5000, 11e4, 296, 360]])
    mass, area, start, spring, pressure, ambient, gas = (low + unit * (high - low)).T
    force, energy = pressure * area + 19.62 * mass - spring * start / area, pressure * start * ambient / gas
    volume = area * (np.sqrt(force**2 + 4 * spring * energy) - force) / (2 * spring)
    return 2 * np.pi * np.sqrt(mass / (spring + energy * (area / volume) ** 2))


def arm(unit):
    """The reach of An and Owen's robot arm of four segments."""
    return np.abs((unit[:, 4:] * np.exp(2j * np.pi * unit[:, :4].cumsum(axis=1))).sum(axis=1))


def in_cells(kernel, x, y, new):
    return GaSP.fit(x, y, kernel).predict(new).mean


def by_vecchia(x, y, new):
    import dgpsi
    import numba

    numba.set_num_threads(1)
    node = dgpsi.kernel(np.ones(x.shape[1]), name="matern2.5", scale_est=True, nugget=1e-8)
    gp = dgpsi.gp(x, ((y - y.mean()) / y.std())[:, None], node, vecchia=True)
    gp.train()
    return y.mean() + y.std() * gp.predict(new)[0][:, 0]


def vecchia():
    """A fit to 20,000 runs, then the mean and variance at 2,000 points."""
    methods = {"dgpsi": by_vecchia, "Matérn-2.5": partial(in_cells, "matern-2.5"), "auto": partial(in_cells, "auto")}
    row("Function", "Method", "NRMSEP", "Seconds", "Share of dgpsi's time")
    row(*["---"] * 5)
    for function, inputs in ((piston, 7), (arm, 8)):
        x, new = np.split(np.random.default_rng(0).random((22_000, inputs)), [20_000])
        y, true, seconds = function(x), function(new), []
        for name, method in methods.items():
            method(x[:200], y[:200], new[:5])  # which compiles
            began = time.perf_counter()
            error = np.sqrt(np.mean((method(x, y, new) - true) ** 2)) / np.ptp(true)
            seconds.append(time.perf_counter() - began)
            row(function.__name__, name, f"{error:.2e}", f"{seconds[-1]:.1f}", f"{seconds[-1] / seconds[0]:.2f}")


def peak(work):
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 1e6


def growth():
    x, names = np.random.default_rng(0).random((50_000, 7)), [f"x{k}" for k in range(7)]
    sizes, y, system = (5000, 50_000), piston(x), System(dict.fromkeys(names, (0, 1)), [Model("f", None, names, ["y"])])
    row("Work", "5,000 runs", "50,000 runs", "Ratio")
    row(*["---"] * 4)

    def show(work, values):
        row(work, *(f"{value:.3g}" for value in values), f"{values[1] / values[0]:.1f}")

    fits = [lambda n=n: GaSP.fit(x[:n], y[:n]).calibrated() for n in sizes]
    show("Fit and calibrate, s", fastest(*fits, repeats=1))
    show("Its peak memory, MB", [peak(fit) for fit in fits])
    with campaign(system, initial=0) as small, campaign(system, initial=0) as large:
        for study, n in zip((small, large), sizes, strict=True):
            study.add_runs(dict(zip(names, x[:n].T, strict=True)) | {"y": y[:n]})
        opens, point = [partial(Campaign.open, study.directory) for study in (small, large)], dict.fromkeys(names, 0.5)
        show("Open the campaign, s", fastest(*opens, repeats=2))
        show("Open it and predict, s", fastest(*(lambda o=o: o().emulator.predict(point) for o in opens), repeats=1))
        show("Propose 256 runs, s", fastest(lambda: small.ask(256), lambda: large.ask(256), repeats=1))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (vecchia, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    warnings.simplefilter("ignore")
    with threadpool_limits(1, "blas"):
        for name in parser.parse_args().parts or parts:
            parts[name]()

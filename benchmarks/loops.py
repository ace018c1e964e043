"""Measure the accuracy and speed of emulators of systems with feedback loops."""

import argparse
import sys
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np
from common import campaign, fastest, over, row, score, system_named, truth
from scipy.optimize import root
from scipy.stats import qmc
from with_amisc import amisc_error

from emulation import LinkedGaSP, Node

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from sample_functions import solve_draws

CASES = {"sellar": 40, "wing": 60, "reactor": 60, "satellite-coupled": 90}
CONVERGED = 1e-4  # relative change in a sweep, at which a user would stop


def sweeps_to_converge(system, points):
    """The mean, by Broyden's method from the guesses, which is quicker here than `System.evaluate`."""

    counts, guess = [], np.array(list(system.guesses.values()), dtype=float)
    unit = np.where(guess, np.abs(guess), 0.1)
    for i in range(points.sizes["point"]):
        calls = []

        def residual(scaled, i=i, calls=calls):
            values = {v: points[v][i].item() for v in system.inputs} | dict(
                zip(system.guesses, scaled * unit, strict=True)
            )
            for model in system.models.values():
                values |= model.run({v: values[v] for v in model.inputs})
            calls.append(1)
            return np.array([values[v] for v in system.guesses]) / unit - scaled

        options = {"fatol": CONVERGED, "line_search": None, "jac_options": {"alpha": 1.0}}
        assert root(residual, guess / unit, method="broyden1", options=options).success
        counts.append(len(calls))
    return np.mean(counts)


def composite(system, solves, seed):
    """One GaSP for each output, on converged solves at a Latin hypercube."""
    unit = qmc.LatinHypercube(len(system.inputs), optimization="random-cd", rng=seed).random(solves)
    runs = system.evaluate({name: span.at(unit[:, k]) for k, (name, span) in enumerate(system.inputs.items())})
    return LinkedGaSP([Node.fit("whole", runs, list(system.inputs), system.outputs, kernel="auto")])


def scores(name, seed, solves):
    system = system_named(name)
    runs = truth(system, 256)
    with campaign(system, seed=seed) as study:
        emulator = study.run(CASES[name], inline=True).emulator
    predicted, ratios = emulator.predict(runs), []
    for i in range(4):
        drawn = solve_draws(emulator, {v: runs[v][i].item() for v in system.inputs}, 2000, seed)
        ratios += [predicted[f"{v}_variance"][i].item() / drawn[v].var() for v in system.outputs]
    return *score(emulator, runs), score(composite(system, solves, seed), runs)[0], min(ratios), max(ratios)


def accuracy(options):
    row("System, runs", "Linked", "Worst seed", "amisc", "One GaSP (solves)", "Variance over Monte Carlo's")
    row(*["---"] * 6)
    for name in options.systems:
        system, seeds = system_named(name), range(options.seeds)
        looped = sum(map(len, system.loops))
        each = looped * sweeps_to_converge(system, truth(system, 32)) + len(system.models) - looped
        results = over(scores, repeat(name), seeds, repeat(solves := max(int(CASES[name] / each), 3)))
        error, coverage, whole, *_ = np.median(results, axis=0)
        peer = np.median(over(amisc_error, repeat((name, None, CASES[name])), seeds))
        ratios = f"{results[:, 3].min():.2f} to {results[:, 4].max():.2f}"
        cells = f"{error:.1e} ({coverage:.2f})", f"{results[:, 0].max():.1e}", f"{peer:.1e}", f"{whole:.1e} ({solves})"
        row(f"{name}, {CASES[name]}", *cells, ratios)


def speed(options):
    """Cutting turns each guessed variable into an exact input of the same GaSPs."""
    row("System", *(f"{count:,} points" for count in options.points))
    row(*["---"] * (1 + len(options.points)))
    for name in options.systems:
        system = system_named(name)
        with campaign(system) as study:
            emulator = study.run(CASES[name], inline=True).emulator
        held = {v: f"{v}_held" for model in system.models for v in system.fed_back(model)}
        nodes = [
            replace(node, inputs=[held[v] if v in system.fed_back(node.name) else v for v in node.inputs], encodings={})
            for node in emulator.nodes.values()
        ]
        cut, ratios = LinkedGaSP(nodes, system.outputs), []
        for count in options.points:
            points = system.feasible(count)
            fixed = dict(points) | {held[v]: np.full(count, np.median(emulator[v].y)) for v in held}
            uncut, once = fastest(lambda e=emulator, p=points: e.predict(p), lambda e=cut, p=fixed: e.predict(p))
            ratios.append(f"{uncut / once:.1f}")
        row(name, *ratios)


if __name__ == "__main__":
    tables = {"accuracy": accuracy, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--systems", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--seeds", type=int, default=10, help="how many times to repeat, each with its own seed")
    parser.add_argument("--points", nargs="+", type=int, default=[1, 100, 10_000, 100_000])
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options)
        print()

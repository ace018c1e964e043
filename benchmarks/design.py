"""Accuracy at equal runs: the defaults, the paper's rule, the sequential design, and amisc if it is installed."""

import argparse
import importlib.util
from itertools import repeat

import numpy as np
from common import campaign, over, row, score, system_named, truth
from with_amisc import amisc_error

from emulation import LinkedGaSP

PAPER = {"rule": "variance", "kernel": "matern-2.5"}
CASES = [
    ("synthetic", 7, 30),
    ("synthetic", 7, 60),
    ("shared-input", 7, 45),
    ("three-layer", 6, 36),
    ("satellite", 12, 90),
    ("kink", 7, 45),
    ("front", 7, 45),
    ("diamond", 7, 60),
    ("twenty_inputs", 15, 160),
]


def accuracy(case, seed, method):
    name, initial, budget = case
    system = system_named(name)
    initial = budget // len(system.models) if method == "sequential" else initial
    with campaign(system, initial=initial, seed=seed, **({} if method == "defaults" else PAPER)) as study:
        return score(study.run(budget, inline=True).emulator, truth(system))


def accuracy_table(seeds):
    row("System, initial, budget", "Defaults", "Paper's rule", "Sequential", "amisc")
    row(*["---"] * 5)
    for case in CASES:
        cells = []
        for method in ("defaults", "paper", "sequential"):
            error, coverage = np.median(over(accuracy, repeat(case), seeds, repeat(method)), axis=0)
            cells.append(f"{error:.1e} ({coverage:.2f})")
        rival = (
            f"{np.median(over(amisc_error, repeat(case), seeds[:5])):.1e}" if importlib.util.find_spec("amisc") else ""
        )
        row(", ".join(map(str, case)), *cells, rival)


def cost_to_reach(seed, costs, target=1e-3):
    system = system_named("one_costly_model")
    runs = truth(system, 512)
    with campaign(system, initial=7, seed=seed, costs=costs) as study:
        study.run(21, inline=True).run(400, inline=True, until=lambda now: score(now.emulator, runs)[0] <= target)
        return study.status()["cost"], study.status()["runs"], score(study.emulator, runs)[0] <= 1.1 * target


def cost_table(seeds):
    row("Costs", "Cost to reach NRMSEP 1e-3", "Runs", "Seeds that reached it")
    row(*["---"] * 4)
    for costs in ("declared", "equal"):
        results = over(cost_to_reach, seeds, repeat(costs))
        row(costs, *(f"{value:.0f}" for value in np.median(results[:, :2], axis=0)), int(results[:, 2].sum()))


def variance_ratios(seed, budget):
    """At each point, the variance with and without covariances over that of Monte Carlo."""
    system = system_named("diamond")
    points = truth(system, 32)
    with campaign(system, initial=7, seed=seed) as study:
        emulator = study.run(budget, inline=True).emulator
    sampled = emulator.sample(points, 20_000, seed=seed).y.var("draw")
    independent = LinkedGaSP(emulator.nodes.values(), covariances=False)
    return [(each.predict(points).y_variance / sampled).values for each in (emulator, independent)]


def diamond_table(seeds):
    row("Diamond, runs", "With covariances: median (least, most)", "Points within 15%", "Without: median")
    row(*["---"] * 4)
    for budget in (28, 40, 60):
        joint, independent = over(variance_ratios, seeds, repeat(budget)).swapaxes(0, 1)
        spread = f"{np.median(joint):.2f} ({joint.min():.2f}, {joint.max():.2f})"
        row(budget, spread, f"{(abs(joint - 1) <= 0.15).mean():.1%}", f"{np.median(independent):.2f}")


def parallel_error(seed, parallel):
    """On a real local cluster, so that runs return in whatever order they do."""
    system = system_named("satellite")
    with campaign(system, initial=12, seed=seed) as study:
        return score(study.run(90, parallel=parallel, workers=1, progress=False).emulator, truth(system))[0]


def parallel_table(seeds):
    serial, wide = (np.median(over(parallel_error, seeds[:10], repeat(parallel))) for parallel in (1, 8))
    print(
        f"satellite, 12, 90: NRMSEP {serial:.2e} at parallel=1 and {wide:.2e} at parallel=8, ratio {wide / serial:.2f}"
    )


if __name__ == "__main__":
    tables = {"accuracy": accuracy_table, "cost": cost_table, "diamond": diamond_table, "parallel": parallel_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; default: all")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    for name in options.tables or tables:
        tables[name](range(options.seeds))
        print()

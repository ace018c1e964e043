"""Accuracy at equal runs: the defaults, the paper's rule, the sequential design, and amisc and dgpsi if installed."""

import argparse
import importlib.util
from itertools import repeat

import numpy as np
from common import campaign, over, parallel_error, row, score, system_named, truth
from systems import stochastic_mean
from with_amisc import amisc_error
from with_deep_gp import ROUGH, deep_gp_error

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
        error, coverage = score(study.run(budget, inline=True).emulator, truth(system))
        return error, coverage, np.mean(list(study.status()["errors"].values())) / error


def accuracy_table(seeds):
    row("System, initial, budget", "Defaults", "Estimated over true error", "Deep GP")
    row(*["---"] * 4)
    for case in CASES:
        error, coverage, estimate = np.median(over(accuracy, repeat(case), seeds, repeat("defaults")), axis=0)
        deep = rival("dgpsi", deep_gp_error, case, seeds) if case[0] in ROUGH else ""
        row(", ".join(map(str, case)), f"{error:.1e} ({coverage:.2f})", f"{estimate:.1f}", deep)


def baselines_table(seeds):
    row("System, initial, budget", "Paper's rule", "Sequential", "amisc")
    row(*["---"] * 4)
    for case in CASES:
        found = (np.median(over(accuracy, repeat(case), seeds, repeat(m)), axis=0) for m in ("paper", "sequential"))
        cells = (f"{error:.1e} ({coverage:.2f})" for error, coverage, _ in found)
        row(", ".join(map(str, case)), *cells, rival("amisc", amisc_error, case, seeds))


def rival(package, error, case, seeds):
    return f"{np.median(over(error, repeat(case), seeds[:5])):.1e}" if importlib.util.find_spec(package) else ""


def noisy_scores(seed, budgets):
    """At each budget: the mean's error, the estimate over that, coverage where quiet and loud, and runs a site."""
    system, found = system_named("stochastic"), []
    runs = system.evaluate(system.feasible(8000, 987), seed=654)
    mean, quiet, loud = stochastic_mean(runs.x1, runs.x2), runs.x1 < 0.25, runs.x1 > 0.75
    with campaign(system, seed=seed) as study:
        for budget in budgets:
            emulator = study.run(budget, inline=True).emulator
            predicted, x = emulator.predict(runs, interval=0.95), emulator["w"].x
            covered = (predicted.y_low <= runs.y) & (runs.y <= predicted.y_high)
            error = ((predicted.y - mean) ** 2).mean().item() ** 0.5 / np.ptp(mean.values)
            coverage = (covered[region].mean().item() for region in (quiet, loud))
            found.append([error, study.status()["errors"]["y"] / error, *coverage, len(x) / len(np.unique(x, axis=0))])
    return found


def noise_table(seeds, budgets=(50, 200, 800)):
    row("Runs", "NRMSEP of the mean", "Estimated over true", "Coverage, quiet", "Coverage, loud", "Runs at each input")
    row(*["---"] * 6)
    results = over(noisy_scores, seeds[:10], repeat(budgets))
    for budget, scores in zip(budgets, results.swapaxes(0, 1), strict=True):
        error, estimate, *_, each = np.median(scores, axis=0)
        coverage = (f"{np.median(c):.3f} ({c.min():.2f} to {c.max():.2f})" for c in scores[:, 2:4].T)
        row(budget, f"{error:.1e}", f"{estimate:.1f}", *coverage, f"{each:.1f}")


def cost_to_reach(seed, costs, target=1e-3):
    system = system_named("one_costly_model")
    runs = truth(system, 512)
    with campaign(system, initial=7, seed=seed, costs=costs) as study:
        study.run(21, inline=True)
        study.run(max_cost=20_000, inline=True, until=lambda now: score(now.emulator, runs)[0] <= target)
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


def parallel_table(seeds):
    serial, wide = (np.median(over(parallel_error, seeds[:10], repeat(parallel), repeat(90))) for parallel in (1, 8))
    print(
        f"satellite, 12, 90: NRMSEP {serial:.2e} at parallel=1 and {wide:.2e} at parallel=8, ratio {wide / serial:.2f}"
    )


if __name__ == "__main__":
    tables = {
        "accuracy": accuracy_table,
        "baselines": baselines_table,
        "noise": noise_table,
        "cost": cost_table,
        "diamond": diamond_table,
        "parallel": parallel_table,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; default: all")
    parser.add_argument("--seeds", type=int, default=20, help="how many times to repeat, each with its own seed")
    options = parser.parse_args()
    for name in options.tables or tables:
        tables[name](range(options.seeds))
        print()

"""Compare the report's forecast of the runs that a target needs with the runs that the campaign then takes."""

import argparse
from itertools import repeat

import numpy as np
from common import campaign, over, row, system_named

from emulation._support import learning_rates
from orchestrator._report._forecast import more_runs

CASES = {"synthetic": 30, "shared-input": 30, "three-layer": 30, "diamond": 50, "kink": 30, "wing": 30, "satellite": 60}
REDUCTION, MOST = 4, 6  # of the largest estimated error; times the runs so far


def forecast(name, seed):
    """The further runs foreseen (likely, least, most), and those taken."""
    with campaign(system_named(name), seed=seed) as study:
        errors = study.run(runs := CASES[name], inline=True).status()["errors"]
        target = max(errors.values()) / REDUCTION
        reductions = {output: error / target for output, error in errors.items() if error > target}
        rates = learning_rates(study.emulator, list(reductions))
        models = study.status()["models"].values()
        counts, shares = [model["ok"] for model in models], [model["share"] for model in models]
        foreseen = more_runs(counts, shares, list(reductions.values()), list(rates.values()))
        taken = study.run(MOST * runs, inline=True, target_error=target).status()["runs"] - runs
        return *foreseen, taken


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many times to repeat, each with its own seed")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, every = parser.parse_args(), []
    row("System", "Runs so far", "Foreseen", "Taken", "Within the range")
    row(*["---"] * 5)
    for name, runs in CASES.items():
        found = over(forecast, repeat(name), range(options.first, options.first + options.seeds))
        likely, least, most, taken = found.T
        every += list(zip(taken / likely, held := (least <= taken) & (taken <= most), strict=True))
        row(name, runs, f"{np.median(likely):.0f}", f"{np.median(taken):.0f}", f"{held.sum()} of {len(held)}")
    ratios, held = np.array(every).T
    print(f"Taken over foreseen: quantiles 10, 50 and 90% are {np.quantile(ratios, [0.1, 0.5, 0.9]).round(2)}.")
    print(f"The range held in {held.sum():.0f} of {len(held)}.")

"""Count the runs that a campaign needs to regain its accuracy after the satellite's last model is changed."""

import argparse

import numpy as np
from common import campaign, over, row, score, truth

from simulators import Model, System, load

BEFORE, MOST = 90, 200
ORIGINAL = load("satellite")


def power(P_ACS, P_other, F_s, dt_orbit, dt_eclipse):
    """With losses in the harness, and a battery that is less efficient in a long eclipse."""
    total = (P_ACS + P_other) * (1.05 + (P_ACS + P_other) / 20_000)
    daylight, battery = dt_orbit - dt_eclipse, 0.6 - dt_eclipse / 40_000
    return {"P_tot": total, "A_sa": total * (dt_eclipse / battery + daylight / 0.8) / (0.15 * daylight * F_s)}


def runs_to_reach(study, error, runs, first):
    """The true error is looked at after every run from `first` on."""
    for budget in range(first, first + MOST):
        if score(study.run(budget, inline=True).emulator, runs)[0] <= error:
            return budget
    return np.inf


def regained(seed):
    models = ORIGINAL.models | {"power": Model("power", power, outputs=["P_tot", "A_sa"])}
    changed = System(ORIGINAL.inputs, models, ORIGINAL.outputs)
    runs = truth(changed, 512)
    with campaign(ORIGINAL, seed=seed) as study:
        error = score(study.run(BEFORE, inline=True).emulator, truth(ORIGINAL, 512))[0]
        study.amend(changed, replace=["power"])
        amended = runs_to_reach(study, error, runs, BEFORE + study.settings["initial"]) - BEFORE
    with campaign(changed, seed=seed) as study:
        return amended, runs_to_reach(study, error, runs, 3 * study.settings["initial"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="how many times to repeat, each with its own seed")
    amended, fresh = over(regained, range(parser.parse_args().seeds)).T
    row("Runs after amending", "Runs of a fresh campaign", "Median ratio", "Worst ratio")
    row(*["---"] * 4)
    ratios = amended / fresh
    row(f"{np.median(amended):g}", f"{np.median(fresh):g}", f"{np.median(ratios):.0%}", f"{ratios.max():.0%}")

"""How often `status` finds that failures bunch in time, when they do and when they lie in a region.

    python benchmarks/outages.py [SEEDS] [FIRST_SEED]

Each case is a real campaign of one model on a unit cube. In an outage, the model fails in a stretch of calls whatever
its inputs. In the other cases it fails by its inputs, or at random, and any finding is a false alarm.
"""

import itertools
import logging
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from orchestrator import Campaign, CampaignError
from simulators import Model, System

INITIAL = 12
BUDGET = 40


class Case(NamedTuple):
    name: str
    inputs: int
    fails: Callable[[np.ndarray, int, np.random.Generator], bool]  # given the point and the number of the call
    goal: dict[str, str] | None = None
    batch: int = 0  # if not zero, runs are asked for so many at a time
    widens: bool = False  # whether an amendment doubles every range half way


CASES = [
    Case("Outage of 5 adaptive runs", 2, lambda x, call, rng: 18 <= call < 23),
    Case("Outage of 8 adaptive runs", 2, lambda x, call, rng: 18 <= call < 26),
    Case("Outage of 12 adaptive runs, 1 input", 1, lambda x, call, rng: 14 <= call < 26),
    Case("Outage of 12 adaptive runs, 4 inputs", 4, lambda x, call, rng: 14 <= call < 26),
    Case("Outage of 6 initial runs", 2, lambda x, call, rng: 3 <= call < 9),
    Case("Outage of the last 10 runs", 2, lambda x, call, rng: call >= 30),
    Case("Outage of 10 runs, and a failing corner", 2, lambda x, call, rng: 20 <= call < 30 or x.min() > 0.7),
    Case("Outage of 8 runs, in batches", 3, lambda x, call, rng: 16 <= call < 24, batch=12),
    Case("Half the domain", 2, lambda x, call, rng: x[0] > 0.5),
    Case("One end, 1 input", 1, lambda x, call, rng: x[0] > 0.7),
    Case("A corner", 2, lambda x, call, rng: x.min() > 0.6),
    Case("A hole", 2, lambda x, call, rng: np.linalg.norm(x - 0.5) < 0.3),
    Case("All the corners", 2, lambda x, call, rng: np.linalg.norm(x - 0.5) > 0.5),
    Case("All the corners, 4 inputs", 4, lambda x, call, rng: np.linalg.norm(x - 0.5) > 0.72),
    Case("A slanting edge, 4 inputs", 4, lambda x, call, rng: x.sum() > 2.3),
    Case("Thin edges, 6 inputs", 6, lambda x, call, rng: abs(x - 0.5).max() > 0.48),
    Case("Far corners, 8 inputs", 8, lambda x, call, rng: np.linalg.norm(x - 0.5) > 1.0),
    Case("Far corners, 4 inputs, in batches", 4, lambda x, call, rng: np.linalg.norm(x - 0.5) > 0.68, batch=12),
    Case("A corner that holds the goal", 2, lambda x, call, rng: x.min() > 0.75, goal={"maximise": "y + 9 * x0 * x1"}),
    Case("All that a wider range adds", 2, lambda x, call, rng: x.max() > 1, widens=True),
    Case("All that a wider range adds, in batches", 3, lambda x, call, rng: x.max() > 1, batch=10, widens=True),
    Case("A quarter of the runs, at random", 2, lambda x, call, rng: rng.random() < 0.25),
]


def run_campaign(case: Case, seed: int, folder: str) -> Campaign:
    calls = itertools.count()
    rng = np.random.default_rng(seed)
    names = [f"x{k}" for k in range(case.inputs)]

    def model(**inputs: float) -> float:
        x = np.array([inputs[name] for name in names])
        if case.fails(x, next(calls), rng):
            raise RuntimeError("It failed.")
        return float(np.sin(9 * x[0]) + np.cos(3 * x.sum()))

    def system(high: float) -> System:
        return System(dict.fromkeys(names, (0, high)), [Model("m", model, names, ["y"], isolate=False)])

    def run_to(budget: int) -> None:
        if not case.batch:
            with suppress(CampaignError):  # it may stop for too many failures in a row
                campaign.run(budget, inline=True, progress=False)
            return
        for made in range(campaign.status()["runs"], budget, case.batch):
            for proposal in campaign.ask(min(case.batch, budget - made)):
                try:
                    campaign.tell(proposal, model(**proposal.inputs))
                except RuntimeError as error:
                    campaign.tell(proposal, reason=str(error))

    quick = {"kernel": "matern-2.5", "polish": False, "candidates": 256}
    campaign = Campaign(system(1), folder, initial=INITIAL, seed=seed, goal=case.goal, **quick)
    if case.widens:
        run_to(BUDGET // 2)
        campaign.amend(system(2))
    run_to(BUDGET)
    return campaign


def main(seeds: int = 5, first_seed: int = 0) -> None:
    logging.getLogger("linkgasp").setLevel(logging.ERROR)
    print("| Failures | Campaigns in which `status` finds an outage |\n| --- | --- |")
    for case in CASES:
        found = 0
        for seed in range(first_seed, first_seed + seeds):
            with tempfile.TemporaryDirectory() as folder:
                found += bool(run_campaign(case, seed, folder).status()["outages"])
        print(f"| {case.name} | {found} of {seeds} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

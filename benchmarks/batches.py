"""Measure the time that choosing many runs at once takes, and the accuracy that it loses."""

import argparse
from itertools import repeat

import numpy as np
from common import campaign, fastest, over, parallel_error, system_named

from orchestrator._design import Planner, Request
from orchestrator._record import Limits


def cost(options):
    with campaign(system_named("satellite"), initial=12) as study:
        state, planner = study.run(90, inline=True)._ledger.state, Planner()

        def propose(count):
            request = Request(count, list(state.system.models), Limits(), asked=True)
            assert len(list(planner.propose(state.copy(), request))) == count

        one, many = fastest(lambda: propose(1), lambda: propose(256))
    print(f"On satellite at 90 runs, 256 proposals take {many:.2f} s, {many / one:.1f} times as long as one.")


def loss(options):
    seeds = range(options.first, options.first + options.seeds)
    one, many = (over(parallel_error, seeds, repeat(parallel), repeat(600)) for parallel in (1, 64))
    print(f"NRMSEP at 600 runs: {np.median(one):.1e} with parallel=1, and {np.median(many):.1e} with 64.")
    print(f"The ratio has a median of {np.median(many / one):.2f}, and is at worst {max(many / one):.2f}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, loss)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--seeds", type=int, default=3, help="how many times to repeat, each with its own seed")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options)

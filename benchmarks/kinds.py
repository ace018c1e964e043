"""Measure the kinds of variable that are not smooth numbers on a line, each beside a plainer way to declare it.

    python benchmarks/kinds.py FOLDER run catalogue wind --seeds 10
    python benchmarks/kinds.py FOLDER table

FOLDER keeps each seed's result, so a second command makes only what is missing. To add a case, write a function from a
method and a seed to its scores by name, and list it in CASES.
"""

import argparse
import json
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import kinds_of_angle
import kinds_of_bounds
import kinds_of_class
import kinds_of_count
import kinds_of_failure
import kinds_of_field
import kinds_of_input
import kinds_of_regime
import numpy as np
from common import row
from threadpoolctl import threadpool_limits


class Case(NamedTuple):
    measure: Callable[[str, int], dict[str, float]]  # from a method and a seed to the scores
    methods: tuple[str, ...]


CASES = {
    "failing-corner": Case(kinds_of_failure.failing_corner, ("learnt",)),
    "failing-battery": Case(kinds_of_failure.battery, ("learnt",)),
    "floor": Case(kinds_of_bounds.floor, ("bounded", "plain")),
    "valve": Case(kinds_of_bounds.valve, ("bounded", "plain")),
    "flood-map": Case(kinds_of_field.flood_map, ("bounded", "plain")),
    "hydrograph": Case(kinds_of_field.hydrograph, ("bounded", "plain")),
    "arch-shape": Case(kinds_of_field.arch_shape, ("labelled", "plain")),
    "catalogue": Case(kinds_of_input.catalogue, tuple(kinds_of_input.DIAMETERS)),
    "phases": Case(kinds_of_class.phases, ("adaptive", "space-filling")),
    "cases": Case(kinds_of_count.cases, ("count", "plain")),
    "heading": Case(kinds_of_angle.heading, kinds_of_angle.METHODS),
    "echo": Case(kinds_of_angle.phase, kinds_of_angle.METHODS),
    "vane": Case(kinds_of_angle.vane, kinds_of_angle.METHODS),
    "snap": Case(kinds_of_regime.snap, kinds_of_regime.METHODS),
    "transition": Case(kinds_of_regime.transition, kinds_of_regime.METHODS),
    "boiling": Case(kinds_of_regime.boiling, kinds_of_regime.METHODS),
    "wind": Case(kinds_of_input.wind, ("periodic", "range")),
}


def run(options):
    options.folder.mkdir(parents=True, exist_ok=True)
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        for name in options.cases:
            case = CASES[name]
            for method in case.methods:
                file = options.folder / f"{name}.{method}.{seed}.json"
                if file.exists() or method not in (options.methods or case.methods):
                    continue
                start = time.process_time()
                scores = case.measure(method, seed)
                result = {"case": name, "method": method, "scores": scores, "seconds": time.process_time() - start}
                file.write_text(json.dumps(result))
                print(f"Seed {seed}: {json.dumps(result)}", flush=True)


def table(options):
    """Print a table for each case, of medians over the seeds."""
    results = defaultdict(lambda: defaultdict(list))
    for file in sorted(options.folder.glob("*.json")):
        result = json.loads(file.read_text())
        results[result["case"]][result["method"]].append(result["scores"] | {"Seconds": result["seconds"]})
    for name, by_method in results.items():
        headings = list(dict.fromkeys(key for seeds in by_method.values() for key in seeds[0]))
        print(f"\n{name}\n")
        row("Method", "Seeds", *headings)
        row(*["---"] * (2 + len(headings)))
        for method, seeds in by_method.items():
            medians = [f"{np.median([each[key] for each in seeds]):.3g}" if key in seeds[0] else "" for key in headings]
            row(method, len(seeds), *medians)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    commands = parser.add_subparsers(required=True)
    running = commands.add_parser("run")
    running.add_argument("cases", nargs="+", choices=CASES)
    running.add_argument("--seeds", type=int, default=10, help="how many seeds to run")
    running.add_argument("--first-seed", type=int, default=0)
    running.add_argument("--methods", nargs="+", choices={each for case in CASES.values() for each in case.methods})
    running.set_defaults(command=run)
    commands.add_parser("table").set_defaults(command=table)
    options = parser.parse_args()
    with threadpool_limits(1):
        options.command(options)


if __name__ == "__main__":
    main()

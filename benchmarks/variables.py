"""Scales and choices: the ignition example, and a rate that spans six decades. Medians over seeds."""

import argparse
import math
from pathlib import Path

import numpy as np
from common import campaign, row, score, truth

from simulators import Choice, Model, PythonFunction, System, Variable

EXAMPLE = Path(__file__).parents[1] / "examples/ignition"


def ignition(*fuels):
    inputs = {"T0": (330, 450), "ratio": (14, 24), "phi": (0.5, 1.5)} | ({"fuel": Choice(fuels)} if fuels[1:] else {})
    constants = {} if fuels[1:] else {"fuel": fuels[0]}
    models = [
        Model(
            "compression", PythonFunction("models.py:compress", home=EXAMPLE), outputs=["T", "p"], constants=constants
        ),
        Model("ignition", PythonFunction("models.py:ignite", home=EXAMPLE), outputs=["delay"], constants=constants),
    ]
    return System(inputs, models, variables={"delay": Variable(scale="log")})


def rate():
    models = [
        Model("f", lambda x, z: 10 ** (5 * x + z - 6), outputs=["k"]),
        Model("g", lambda k: -math.log10(k), outputs=["y"]),
    ]
    return System({"x": (0, 1), "z": (0, 1)}, models)


CASES = {
    "methane": (lambda: ignition("CH4"), 40),
    "fuels": (lambda: ignition("CH4", "C2H6", "H2"), 80),
    "rate": (rate, 30),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default: all")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    options = parser.parse_args()
    row("Case, runs", "Median relative error", "NRMSEP", "Coverage", "Failed runs")
    for name in options.cases or CASES:
        system, budget = CASES[name][0](), CASES[name][1]
        fresh, output, results = truth(system, 256), system.outputs[0], []
        for seed in options.seeds:
            with campaign(system, seed=seed, scale="auto") as study:
                emulator = study.run(budget, inline=True).emulator
                relative = abs(emulator.predict(fresh)[output] / fresh[output] - 1).median().item()
                results.append((relative, *score(emulator, fresh), (study.runs().status == "failed").sum().item()))
        relative, nrmsep, coverage, _ = np.median(results, axis=0)
        row(
            f"{name}, {budget}",
            f"{relative:.2%}",
            f"{nrmsep:.1e}",
            f"{coverage:.2f}",
            sum(failed for *_, failed in results),
        )

"""The cases of kinds.py in which an output may sit on a bound."""

import math

from common import truth
from kinds_of_input import scores_after

from simulators import Model, System, Variable


def spill(rain, soil, bank):
    """The flow over a bank, which is exactly 0 over about half of the unit cube."""
    runoff = 2.2 * rain**1.5 * (1.2 - 0.7 * soil) + 0.2 * math.sin(5 * soil)
    return max(0.0, runoff - 0.4 - 0.6 * bank)


def floor(method, seed):
    """One model with a floor, in 60 runs."""
    variables = {"spill": Variable(low=0)} if method == "bounded" else {}
    inputs = dict.fromkeys(["rain", "soil", "bank"], (0, 1))
    system = System(inputs, [Model("river", spill, outputs=["spill"])], variables=variables)
    return scores_after(system, 60, seed, truth(system, 1024))


def opening(demand, pressure):
    """How far a controller opens a valve, from shut to fully open."""
    return min(max(2.4 * demand / math.sqrt(0.5 + pressure) - 0.6 * math.cos(2 * pressure) - 0.4, 0.0), 1.0)


def delivered(opening, pressure):
    """The flow through that valve and a pipe in series with it."""
    return opening * math.sqrt((0.5 + pressure) / (1 + 3 * opening**2))


def valve(method, seed):
    """An output with both bounds that feeds a second model, in 50 runs."""
    variables = {"opening": Variable(low=0, high=1)} if method == "bounded" else {}
    models = [Model("controller", opening, outputs=["opening"]), Model("pipe", delivered, outputs=["flow"])]
    system = System({"demand": (0, 1), "pressure": (0, 1)}, models, variables=variables)
    return scores_after(system, 50, seed, truth(system, 1024))

"""The cases of kinds.py in which an input is an ordered choice or an angle."""

import math

from common import campaign, score, truth

from simulators import Choice, Input, Model, System

SIZES = [15, 20, 25, 32, 40, 50, 65, 80, 100, 125, 150, 200]
DIAMETERS = {
    "ordered": Choice(SIZES, ordered=True),
    "continuous": Input(SIZES[0], SIZES[-1]),
    "ordered-log": Choice(SIZES, ordered=True, log=True),
    "continuous-log": Input(SIZES[0], SIZES[-1], log=True),
    "unordered": Choice(SIZES),
}


def scores_after(system, budget, seed, test):
    for model in system.models.values():
        model.isolate = False
    with campaign(system, seed=seed) as study:
        error, coverage = score(study.run(budget, inline=True, progress=False).emulator, test)
    return {"NRMSEP": error, "Coverage": coverage}


def cooling(diameter, flow, length):
    """The share of its excess temperature that water loses along a pipe, through an inner film and the wall."""
    film = 400 * flow**0.8 * (50 / diameter) ** 1.8
    conductance = math.pi * diameter / 1000 * length / (1 / film + 1 / 150)
    return -math.expm1(-conductance / (4200 * flow))


def catalogue(method, seed):
    """Twelve sizes of pipe, in 40 runs. Every method is tested at the same points, which are at those sizes."""

    def system(diameter):
        inputs = {"diameter": diameter, "flow": (0.1, 0.5), "length": (20, 80)}
        return System(inputs, [Model("pipe", cooling, outputs=["lost"])])

    return scores_after(system(DIAMETERS[method]), 40, seed, truth(system(DIAMETERS["ordered"]), 1024))


def drag(direction, speed):
    """The wind's load on a building that is longer than it is wide, and is sheltered on one side."""
    angle = math.radians(direction)
    return speed**2 * (1.2 + 0.4 * math.cos(2 * angle - 0.5)) * (1 - 0.3 * math.exp(math.cos(angle - 1) - 1))


def wind(method, seed):
    """A wind from any direction, in 30 runs."""
    inputs = {"direction": Input(0, 360, periodic=method == "periodic"), "speed": (5, 25)}
    system = System(inputs, [Model("building", drag, outputs=["load"])])
    return scores_after(system, 30, seed, truth(system, 1024))

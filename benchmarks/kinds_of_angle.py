"""The cases of kinds.py in which an output is an angle, and a second model reads it."""

import math

from common import truth
from kinds_of_input import scores_after

from simulators import Input, Model, System, Variable

METHODS = ("angle", "number")


def _scores(method, seed, inputs, maker, reader):
    """Score 40 runs in all, with "angle" declared as one or left as a plain number."""
    variables = {"angle": Variable(period=360)} if method == "angle" else {}
    models = [Model("maker", maker, outputs=["angle"]), Model("reader", reader, outputs=["y"])]
    system = System(inputs, models, variables=variables)
    return scores_after(system, 40, seed, truth(system, 1024))


def exposure(angle):
    """The sunlight on a panel that faces this way."""
    return math.exp(math.cos(math.radians(angle - 40)))


def heading(method, seed):
    """A boat that steers near north in a cross current."""

    def track(steer, current):
        east = 5 * math.sin(math.radians(steer)) + current
        return math.degrees(math.atan2(east, 5 * math.cos(math.radians(steer)))) % 360

    return _scores(method, seed, {"steer": (-40, 40), "current": (-1, 1)}, track, exposure)


def phase(method, seed):
    """The phase of an echo, from -180 to 180, which makes over two turns."""

    def echo(distance, warmth, offset):
        return (720 * distance / math.sqrt(1 + 0.2 * warmth) + 60 * offset**2 + 180) % 360 - 180

    return _scores(method, seed, {"distance": (1, 2), "warmth": (0, 1), "offset": (0, 1)}, echo, exposure)


def vane(method, seed):
    """The apparent wind on a boat, which goes all the way round with the true wind."""

    def apparent(wind, speed):
        return math.degrees(math.atan2(math.sin(math.radians(wind)), math.cos(math.radians(wind)) + speed)) % 360

    return _scores(method, seed, {"wind": Input(0, 360, periodic=True), "speed": (0, 0.4)}, apparent, exposure)

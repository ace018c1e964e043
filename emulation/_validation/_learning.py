"""How fast an emulator's error is falling with its runs."""

import math
from dataclasses import replace

import numpy as np

from .._gp import spread_rows
from .._graph import LinkedGaSP, Node

_POINTS = 256


def _halved(node: Node) -> Node:
    outputs = {}
    for name, gp in node.outputs.items():
        first = next(iter(node.parts(name).values()))
        rows = spread_rows(first, min(max((len(gp.y) + 1) // 2, len(gp.y) - first.freedom + 1, 2), len(gp.y)))
        outputs[name] = gp.with_runs(gp.x[rows], gp.y[rows])
    return replace(node, outputs=outputs)


def learning_rates(emulator: LinkedGaSP, outputs: list[str]) -> dict[str, float]:
    """For each output, p such that its estimated error, less any noise, goes as runs^-p.

    That compares the emulator with one that has the same parameters and a well-spread half of each model's runs.
    """
    region = emulator.region
    points = region.at(region.spread(_POINTS, np.random.default_rng(0)))
    whole, half = (
        each.propagate(points, outputs=outputs)
        for each in (emulator, emulator.with_nodes(*map(_halved, emulator.nodes.values())))
    )
    rates = {}
    for name in outputs:
        solved = whole[name].solved & half[name].solved
        now, before = (float(np.sum(sum(known[name].reducible.values()), where=solved)) for known in (whole, half))
        rates[name] = math.log2(before / now) / 2 if now > 0 and before > 0 else 0.0
    return rates

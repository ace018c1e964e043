"""How fast an emulator's error is falling with its runs, from which a report forecasts the runs still needed."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._gp import space_filling_rows
from .._graph import LinkedGaSP, Node, Propagated
from .._outputs import CROSS_VALIDATE

# The variances are summed over this many points of the domain. Only their ratio is needed, so few will do.
_POINTS = 256


def learning_rates(emulator: LinkedGaSP, outputs: list[str]) -> dict[str, float]:
    """Return for each output the power p such that its estimated error, less any noise, goes as runs^-p.

    The emulator is compared with one that has the same parameters and a well-spread half of each model's runs.
    """
    region = emulator.region
    points = region.at(region.spread(_POINTS, np.random.default_rng(0)))
    halved = emulator.with_nodes(*map(_with_half_its_runs, emulator.fitted_nodes.values()))
    with_all = emulator.propagate(points, outputs=outputs)
    with_half = halved.propagate(points, outputs=outputs)
    rates = {}
    for name in outputs:
        solved = with_all[name].solved & with_half[name].solved
        now = _reducible_variance(with_all[name], solved)
        before = _reducible_variance(with_half[name], solved)
        rates[name] = math.log2(before / now) / 2 if now > 0 and before > 0 else 0.0
    return rates


def _reducible_variance(variable: Propagated, counted: NDArray[np.bool_]) -> float:
    return float(np.sum(sum(variable.reducible.values()), where=counted))


def _with_half_its_runs(node: Node) -> Node:
    """Condition each output's GaSPs on half their runs. An output model that has no GaSP is kept as it is."""
    outputs = dict(node.outputs)
    for name, model in node.outputs.items():
        gasp = node.gasps.get(next(iter(node.parts(name))))
        if gasp is None:
            continue
        runs = len(model.y)
        needed_for_trend = len(gasp.y) - gasp.freedom + 1
        rows = space_filling_rows(model.x, min(max((runs + 1) // 2, needed_for_trend, 2), runs))
        outputs[name] = CROSS_VALIDATE.of(model, name).with_runs(model.x[rows], model.y[rows])
    return replace(node, outputs=outputs)

"""What the explorer is told of bounds, counts, classes, regimes and angles, and which outputs it cannot follow."""

import warnings
from collections.abc import Mapping

import numpy as np

from .._errors import EmulationWarning
from .._graph import LinkedGaSP, Node
from .._numerics import Array
from .._outputs import Classes, LatentOutput
from ._formulas import Sketch, formulas_fit, upstream_of


def can_sketch(emulator: LinkedGaSP, output: str) -> bool:
    """Say whether a browser can predict an output."""
    return not why_not_sketched(emulator, output)


def why_not_sketched(emulator: LinkedGaSP, output: str) -> str:
    """Say why a browser cannot predict an output as `predict` does, to follow "since". It is empty if one can."""
    if not formulas_fit(emulator, output):
        return (
            "a formula on the way passes a field to a simulator or a loop, or works on a field too large for this page"
        )
    unfolded = emulator.unfolded
    makers = {unfolded.producer(name) for name in upstream_of(unfolded, output)}
    if any(_reads_a_jump(emulator, node) for node in makers if node.kind.has_runs):
        return "a simulator on the way reads a class, a count or a jump, whose branches this page cannot follow"
    for loop in unfolded.loops:
        has_count = any(node.formula and node.formula.smooth_program for node in loop.nodes)
        if (loop.periods or has_count) and not makers.isdisjoint(loop.nodes):
            return "a loop on the way carries an angle or a count, which this page cannot solve for"
    return ""


def _reads_a_jump(emulator: LinkedGaSP, reader: Node) -> bool:
    """Say whether a node of the unfolded emulator reads a class, a count or a jump, directly or through formulas."""
    waiting = set(reader.inputs)
    seen = set(emulator.inputs)
    while waiting - seen:
        name = (waiting - seen).pop()
        seen.add(name)
        maker = emulator.unfolded.producer(name)
        if not maker.formula:
            continue
        if maker.formula.readout_of:
            encoding = emulator.encoding(name)
            if encoding.choices or encoding.integer or encoding.regime or encoding.jumps:
                return True
        waiting |= set(maker.kind.needs(name))
    return False


def kind_sketch(emulator: LinkedGaSP, name: str, checked: Mapping[str, Array]) -> Sketch:
    """Describe a latent output's kind, with a `check` of what `predict` gives at some points. Any other has nothing."""
    model = emulator[name]
    if not isinstance(model, LatentOutput):
        return {}
    encoding = emulator.encoding(name)
    with warnings.catch_warnings():  # These points are not the user's, and the report has its own list of doubts.
        warnings.simplefilter("ignore", EmulationWarning)
        predicted = emulator.predict_arrays(checked, outputs=[name], interval=0.95, encoded=True)
    mean, variance, low, high, *extras = predicted.values()
    # Far beyond a bound, the variance comes from a few points of the cloud and is no yardstick.
    check = {"cells": [0], "mean": mean, "sd": np.sqrt(np.where(low == high, 0.0, variance))}
    described: Sketch = {"flat": model.flat, "check": check}
    if isinstance(model.kind, Classes):
        latents = model.part_names(name)
        splits = [[latents[key], *split] for key, split in model.kind.nesting.splits.items()]
        check = {"cells": [], "chances": extras[0]}
        return described | {"choices": encoding.choices, "splits": splits, "check": check}
    if encoding.bounded:
        bounds = [bound for bound in (encoding.low, encoding.high) if bound is not None]
        return described | {"bounds": bounds, "whole": encoding.integer, "check": check | {"chances": extras[0]}}
    return described

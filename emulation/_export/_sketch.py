"""A linked emulator as plain values, for the report's explorer, which predicts from them in a browser.

A value is named as its GaSP is: "y", or "T[0]" for a field's first component.
"""

from typing import Any

import numpy as np

from .._expressions import formula_tree
from .._gp import sketch_of
from .._graph import LinkedGaSP, Loop, Node
from .._numerics import Array, Indices
from .._outputs import FieldGaSP

_TYPICAL, _CHECKED, _CHECKED_CELLS = 256, 24, 12  # points, and cells of each field
_MOST_SITES, _MOST_PAIRS = (1000, 700, 500, 350, 250, 150, 100), 2e6  # for a browser to factorise, each and in all
_MOST_MINOR = 24  # of a field's components beyond the leading ones
_ALONG_A_SERIES, _ALONG_A_MAP = 2000, 40  # cells


def _input(emulator: LinkedGaSP, name: str) -> dict[str, Any]:
    encoding, (low, high) = emulator.encoding(name), emulator.domain.get(name, (0, 1))
    kind = {"scale": encoding.scale, "integer": encoding.integer, "choices": encoding.choices, "unit": encoding.unit}
    return {"name": name, "low": low, "high": high} | kind


def _columns(emulator: LinkedGaSP, node: Node) -> list[dict[str, Any]]:
    """Each is a value, an input on its scale, or whether an input is one choice."""
    found: list[dict[str, Any]] = []
    for name in node.inputs:
        encoding = node.encodings[name]
        if name not in emulator.inputs:
            found += [{"value": column} for column in node.columns_of(name)]
        elif choices := encoding.choices:
            found += [{"input": emulator.inputs.index(name), "is": each} for each in choices[len(choices) == 2 :]]
        else:
            found.append({"input": emulator.inputs.index(name), "scale": encoding.scale})
    return found


def _model(emulator: LinkedGaSP, node: Node, outputs: list[str], x: Array, most: int) -> dict[str, Any]:
    read = {name for other in emulator.nodes.values() for name in other.sources}
    gasps = [
        {"name": name, "passes": name in read and not gp.flat} | sketch_of(gp, most, x, _MOST_MINOR)
        for output in outputs
        for name, gp in node.parts(output).items()
    ]
    return {"columns": _columns(emulator, node), "gasps": gasps}


def _fed_back(loop: Loop) -> list[dict[str, Any]]:
    """In units of each one's span."""
    return [
        {"name": name, "span": loop.spans[name], "start": start, "read": np.divide(loop.read[name], loop.spans[name])}
        for name, start in zip(loop.fed_back, loop.start, strict=True)
    ]


def _shown(field: FieldGaSP) -> tuple[dict[str, Any], Indices]:
    """Some evenly spaced cells of its last two dimensions, with the rest at their middles. -1 is a masked one."""
    grid, most = field.grid, _ALONG_A_SERIES if len(field.grid.dims) == 1 else _ALONG_A_MAP
    picks = [np.unique(np.linspace(0, size - 1, most).round().astype(int)) for size in grid.shape]
    picks[:-2] = [np.array([size // 2]) for size in grid.shape[:-2]]
    labels = [np.asarray(grid.coords.get(dim, np.arange(size))) for dim, size in grid.sizes.items()]
    axes = [
        {"name": dim, "values": (each[at] if each.dtype.kind in "iuf" else each[at].astype(str)).tolist()}
        for dim, each, at in zip(grid.dims, labels, picks, strict=True)
    ]
    cells = np.where(grid.valid, np.cumsum(grid.valid).reshape(grid.shape) - 1, -1)[np.ix_(*picks)].ravel()
    return {"axes": axes, "thinned": cells.size < grid.valid.size}, cells


def _output(emulator: LinkedGaSP, name: str, mean: Array, variance: Array) -> dict[str, Any]:
    """A scalar is a field of one cell. `check` holds what `predict` gives, on the output's scale."""
    encoding, gp = emulator.encoding(name), emulator[name]
    described: dict[str, Any] = {"name": name, "scale": encoding.scale, "unit": encoding.unit}
    described |= {"flat": gp.flat, "parts": list(emulator.producer(name).parts(name))}
    if not isinstance(gp, FieldGaSP):
        check = {"cells": [0], "mean": mean, "sd": np.sqrt(variance)}
        return described | {"centre": np.zeros(1), "patterns": np.ones(1), "shares": np.ones(1), "check": check}
    layout, cells = _shown(gp)
    valid = np.flatnonzero(cells >= 0)
    some = valid[:: len(valid) // _CHECKED_CELLS + 1]
    return (described | layout) | {
        "centre": np.where(cells >= 0, gp.components.centre[cells], np.nan),
        "patterns": np.vstack([gp.components.patterns[:, cells], gp.patterns[:_MOST_MINOR, cells]]),
        "shares": gp.shares[:, cells],
        "check": {"cells": some.tolist(), "mean": mean[:, cells[some]], "sd": np.sqrt(variance[:, cells[some]])},
    }


def sketch(emulator: LinkedGaSP, outputs: list[str]) -> dict[str, Any]:
    """Of what these outputs need. Arrays are left as they are, and stand for their flat values."""
    region = emulator.region
    points = region.at(region.spread(_TYPICAL, np.random.default_rng(0)))
    known = emulator.propagate(points, outputs=outputs)
    values = points | {name: each.moments.mean for name, each in known.items()}
    loop_of = {node.name: loop for loop in emulator.loops for node in loop.nodes}
    needed = {
        node.name: made
        for node in emulator.nodes.values()
        if (made := [name for name in node.outputs if name in known or node.parts(name).keys() & known.keys()])
    }
    runs = np.array([len(gp.x) for name in needed for gp in emulator.nodes[name].gasps.values()])
    most = next((most for most in _MOST_SITES if np.square(runs[runs <= most]).sum() <= _MOST_PAIRS), 0)
    stages: dict[Node | Loop, dict[str, Any]] = {}
    for name, made in needed.items():
        node, loop = emulator.nodes[name], loop_of.get(name)
        stage = stages.setdefault(loop or node, {"models": [], "fedBack": _fed_back(loop) if loop else []})
        stage["models"].append(_model(emulator, node, made, node.columns(values, known), most))
    checked = emulator.propagate(first := {name: each[:_CHECKED] for name, each in points.items()}, outputs=outputs)
    centre = region.centre()
    return {
        "inputs": [_input(emulator, name) | {"start": centre[name]} for name in emulator.inputs],
        "constraints": [{"text": text, "tree": formula_tree(text, emulator.inputs)} for text in emulator.constraints],
        "stages": list(stages.values()),
        "outputs": [_output(emulator, name, *checked[name].pointwise()) for name in outputs],
        "checked": list(zip(*(first[name].tolist() for name in emulator.inputs), strict=True)),
    }

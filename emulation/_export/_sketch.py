"""A linked emulator as plain values, for the report's explorer, whose `engine.js` predicts from them in a browser.

A value is named as its part is: "y", or "T[0]" for a field's first component.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._expressions import formula_tree
from .._graph import LinkedGaSP, Loop, Node, Propagated
from .._labels import GridAxis
from .._numerics import Array, Indices
from .._outputs import CELLS, SKETCH, FieldModel, Grid

# A part that is too large to factorise has its variance tabulated at this many points, spread over the domain.
_TYPICAL_POINTS = 256

# The explorer checks itself against `predict` at this many of those points, and at about this many cells of a field.
_CHECKED_POINTS = 24
_CHECKED_CELLS = 12

# A browser must factorise each part's runs as the page loads. The limit on them is the first of these that keeps the
# pairs of runs, over all the parts within it, to the second number.
_LIMITS_ON_SITES = (1000, 700, 500, 350, 250, 150, 100)
_MOST_PAIRS = 2e6

# To keep the page small, a field has at most this many components beyond the leading ones,
_MOST_MINOR_COMPONENTS = 24
# and at most this many cells along a series, or along each side of a map.
_CELLS_ALONG_A_SERIES = 2000
_CELLS_ALONG_A_MAP = 40

Sketch = dict[str, Any]  # like JSON, but an array stands for its flat values


def sketch(emulator: LinkedGaSP, outputs: list[str]) -> Sketch:
    """Describe all that is needed to predict these outputs."""
    region = emulator.region
    typical = region.at(region.spread(_TYPICAL_POINTS, np.random.default_rng(0)))
    stages = _stages(emulator, typical, emulator.propagate(typical, outputs=outputs))
    checked = {name: column[:_CHECKED_POINTS] for name, column in typical.items()}
    expected = emulator.propagate(checked, outputs=outputs)
    centre = region.centre()
    text_inputs = [name for name, choices in emulator.choices.items() if isinstance(choices[0], str)]
    return {
        "inputs": [_input(emulator, name) | {"start": centre[name]} for name in emulator.inputs],
        "constraints": [
            {"text": text, "tree": formula_tree(text, emulator.inputs, text_inputs)} for text in emulator.constraints
        ],
        "stages": stages,
        "outputs": [_output(emulator, name, *expected[name].pointwise()) for name in outputs],
        "checked": list(zip(*(checked[name].tolist() for name in emulator.inputs), strict=True)),
    }


def _input(emulator: LinkedGaSP, name: str) -> Sketch:
    encoding = emulator.encoding(name)
    low, high = emulator.domain.get(name, (0, 1))
    return {
        "name": name,
        "low": low,
        "high": high,
        "scale": encoding.scale,
        "integer": encoding.integer,
        "choices": encoding.choices,
        "unit": encoding.unit,
    }


def _stages(emulator: LinkedGaSP, typical: Mapping[str, Array], known: Mapping[str, Propagated]) -> list[Sketch]:
    """Describe the stages that make what is `known` at the `typical` points: the models, and what they feed back."""
    nodes = [node for node in emulator.nodes.values() if not known.keys().isdisjoint(node.outputs)]
    most_sites = _most_sites(nodes)
    values = {**typical, **{name: variable.moments.mean for name, variable in known.items()}}
    read = {name for node in emulator.nodes.values() for name in node.sources}
    loop_of = {node: loop for loop in emulator.loops for node in loop.nodes}
    stages: dict[Node | Loop, Sketch] = {}
    for node in nodes:
        x = node.columns(values, encoded=known)
        parts = []
        for name, part in node.all_parts.items():
            if name in known:
                own = SKETCH.of(part, name).sketch(most_sites=most_sites, typical=x, outputs=_MOST_MINOR_COMPONENTS)
                parts.append({"name": name, "passes": name in read and not part.flat} | own)
        loop = loop_of.get(node)
        stage = stages.setdefault(loop or node, {"models": [], "fedBack": _fed_back(loop) if loop else []})
        stage["models"].append({"columns": _columns(emulator, node), "gasps": parts})
    return list(stages.values())


def _most_sites(nodes: Sequence[Node]) -> int:
    """Return the most runs that a part may have for the browser to factorise it."""
    runs = np.array([len(part.x) for node in nodes for part in node.all_parts.values()])
    for limit in _LIMITS_ON_SITES:
        if np.square(runs[runs <= limit]).sum() <= _MOST_PAIRS:
            return limit
    return 0


def _columns(emulator: LinkedGaSP, node: Node) -> list[Sketch]:
    """Say what each of a node's columns holds: a value, an input on its scale, or whether an input is one choice."""
    columns: list[Sketch] = []
    for name in node.inputs:
        if name not in emulator.inputs:
            columns += [{"value": column} for column in node.columns_of(name)]
            continue
        position = emulator.inputs.index(name)
        encoding = node.encodings[name]
        if encoding.choices:
            # Two choices share one column, which is 1 for the second.
            marked = encoding.choices[1:] if len(encoding.choices) == 2 else encoding.choices
            columns += [{"input": position, "is": choice} for choice in marked]
        else:
            columns.append({"input": position, "scale": encoding.scale})
    return columns


def _fed_back(loop: Loop) -> list[Sketch]:
    """Describe each value that a loop feeds back, in units of its span."""
    return [
        {"name": name, "span": loop.spans[name], "start": start, "read": np.divide(loop.read[name], loop.spans[name])}
        for name, start in zip(loop.fed_back, loop.start, strict=True)
    ]


def _output(emulator: LinkedGaSP, name: str, mean: Array, variance: Array) -> Sketch:
    """Say how an output's parts make its cells. `check` holds the mean and variance that the explorer should find."""
    encoding = emulator.encoding(name)
    model = emulator[name]
    described = {
        "name": name,
        "scale": encoding.scale,
        "unit": encoding.unit,
        "flat": model.flat,
        "parts": list(model.parts(name)),
    }
    if CELLS.offered_by(model):
        return described | _field(model, mean, variance)
    # A scalar is a field of one cell.
    check = {"cells": [0], "mean": mean, "sd": np.sqrt(variance)}
    return described | {"centre": np.zeros(1), "patterns": np.ones(1), "shares": np.ones(1), "check": check}


def _field(field: FieldModel, mean: Array, variance: Array) -> Sketch:
    """Describe the cells of a field that are shown, given its mean and variance (n, size) at the checked points."""
    grid = field.grid
    picks = _shown_positions(grid)
    number_of_cell = np.where(grid.valid, np.cumsum(grid.valid).reshape(grid.shape) - 1, -1)  # -1 where it is masked
    cells = number_of_cell[np.ix_(*picks)].ravel()
    unmasked = np.flatnonzero(cells >= 0)
    checked = unmasked[:: len(unmasked) // _CHECKED_CELLS + 1]
    return {
        "axes": [_axis(grid, dim, positions) for dim, positions in zip(grid.dims, picks, strict=True)],
        "thinned": cells.size < grid.valid.size,
        "centre": np.where(cells >= 0, field.components.centre[cells], np.nan),
        "patterns": np.vstack([field.components.patterns[:, cells], field.patterns[:_MOST_MINOR_COMPONENTS, cells]]),
        "shares": field.shares[:, cells],
        "check": {
            "cells": checked.tolist(),
            "mean": mean[:, cells[checked]],
            "sd": np.sqrt(variance[:, cells[checked]]),
        },
    }


def _shown_positions(grid: Grid) -> list[Indices]:
    """Pick evenly spaced positions along a grid's last two dimensions, and the middle of each of the others."""
    most = _CELLS_ALONG_A_SERIES if len(grid.dims) == 1 else _CELLS_ALONG_A_MAP
    middles = [np.array([size // 2]) for size in grid.shape[:-2]]
    spaced = [np.unique(np.linspace(0, size - 1, most).round().astype(int)) for size in grid.shape[-2:]]
    return middles + spaced


def _axis(grid: Grid, dim: str, positions: Indices) -> Sketch:
    """Name a dimension, and label these positions along it by numbers or by text."""
    axis = grid.axes.get(dim, GridAxis(np.arange(grid.sizes[dim]))).take(positions)
    note = axis.unit or axis.calendar
    labels = axis.values.tolist() if axis.kind == "number" else axis.texts()
    # A plot would take text such as "01" for a number, and would drop a date such as 30 February.
    has_scale = axis.kind == "number" or (axis.kind == "date" and axis.calendar in ("", "noleap"))
    return {"name": f"{dim} ({note})" if note else dim, "values": labels, "categorical": not has_scale}

"""A linked emulator as plain values, for the report's explorer, whose `engine.js` predicts from them in a browser.

A value is named as its part is: "y", or "T[0]" for a field's first component.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from .._expressions import formula_tree
from .._graph import LinkedGaSP, Loop, Node, Propagated, shared_parts
from .._labels import GridAxis
from .._numerics import Array, Indices
from .._outputs import CELLS, SKETCH, FieldModel, Grid
from ._formulas import FormulaSketcher, Sketch, upstream_of
from ._kinds import kind_sketch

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
_MOST_SHOWN = {"series": 2000, "map": 40}
# A field that a formula makes has fewer, since the browser sorts a cloud for each cell's interval at every move.
_MOST_SHOWN_OF_FORMULA = {"series": 400, "map": 20}


def sketch(emulator: LinkedGaSP, outputs: list[str]) -> Sketch:
    """Describe all that is needed to predict these outputs."""
    as_declared = emulator
    emulator = emulator.unfolded
    region = emulator.region
    typical = region.at(region.spread(_TYPICAL_POINTS, np.random.default_rng(0)))
    stages = _stages(emulator, outputs, typical, emulator.propagate(typical, outputs=outputs))
    checked = {name: column[:_CHECKED_POINTS] for name, column in typical.items()}
    expected = emulator.propagate(checked, outputs=outputs)
    centre = region.centre()
    text_inputs = [name for name, choices in emulator.choices.items() if isinstance(choices[0], str)]
    return {
        "inputs": [_input(emulator, name) | {"start": centre[name]} for name in emulator.inputs],
        "constraints": [
            {"text": text, "tree": formula_tree(text, emulator.inputs, text_inputs)} for text in emulator.constraints
        ],
        **stages,
        "outputs": [
            _output(emulator, name, expected[name]) | kind_sketch(as_declared, name, checked) for name in outputs
        ],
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
        "orderedNumbers": bool(encoding.choices) and not encoding.categorical,
        "periodic": encoding.is_whole_turn(low, high),
        "unit": encoding.unit,
    }


def _stages(
    emulator: LinkedGaSP, outputs: Sequence[str], typical: Mapping[str, Array], known: Mapping[str, Propagated]
) -> Sketch:
    """Describe the stages that make what is `known` at the `typical` points, and all that their formulas need.

    A stage has its `models`, what they feed back, the `clouds` of its formulas, and the outputs of those that later
    models read through `standIns`. A formula is among the models only in a loop.
    """
    nodes = [node for node in emulator.nodes.values() if not known.keys().isdisjoint(node.outputs)]
    loop_of = {node: loop for loop in emulator.loops for node in loop.nodes}
    read = {name for node in nodes if node in loop_of or node.kind.has_runs for name in node.sources}
    gasps = _GaSPSketcher(emulator, [node for node in nodes if node.kind.has_runs], typical, known)
    formulas = FormulaSketcher(emulator, known, _MOST_MINOR_COMPONENTS)
    stages: dict[Node | Loop, Sketch] = {}
    for node in nodes:
        loop = loop_of.get(node)
        empty: Sketch = {"models": [], "fedBack": _fed_back(loop) if loop else [], "clouds": [], "standIns": []}
        stage = stages.setdefault(loop or node, empty)
        made = [name for name in node.outputs if name in known]
        if not node.formula:
            stage["models"].append({"columns": _columns(emulator, node), "gasps": gasps.of(node)})
        elif loop:
            stage["models"].append({"formula": formulas.steps(node.formula, made), "gasps": []})
            stage["clouds"] += formulas.clouds(node, outputs)
        else:
            stage["standIns"] = [name for name in made if name in read]
            stage["clouds"] = formulas.clouds(node, {*outputs, *read})
    return {"stages": list(stages.values())} | formulas.gathered()


class _GaSPSketcher:
    """Describes the parts of these nodes that are `known`. The uses of one GaSP have the same `process`."""

    def __init__(
        self, emulator: LinkedGaSP, nodes: Sequence[Node], typical: Mapping[str, Array], known: Mapping[str, Propagated]
    ) -> None:
        self._known = known
        self._values = {**typical, **{name: variable.moments.mean for name, variable in known.items()}}
        self._read = {name for node in emulator.nodes.values() for name in node.sources}
        self._keys = shared_parts(emulator.nodes.values())
        self._most_sites = _most_sites(list({node.simulator: node for node in nodes}.values()))
        self._factorised: set[int] = set()

    def of(self, node: Node) -> list[Sketch]:
        """Describe one node's parts. A GaSP that the browser factorises is given only at its first use."""
        x = node.columns(self._values, encoded=self._known)
        parts = []
        for name, part in node.all_parts.items():
            if name not in self._known:
                continue
            described: Sketch = {"name": name, "passes": name in self._read and not part.flat}
            if not part.scalar:
                described["isRemainder"] = True
            if name in self._keys:
                described |= {"process": list(self._keys.values()).index(self._keys[name]), "noisy": name in node.noisy}
            if described.get("process") not in self._factorised:
                sketchable = SKETCH.of(part, name)
                described |= sketchable.sketch(most_sites=self._most_sites, typical=x, outputs=_MOST_MINOR_COMPONENTS)
            if "process" in described and "table" not in described:
                self._factorised.add(described["process"])
            parts.append(described)
        return parts


def _most_sites(nodes: Sequence[Node]) -> int:
    """Return the most runs that a part may have for the browser to factorise it."""
    runs = np.array([len(part.x) for node in nodes for part in node.all_parts.values()])
    for limit in _LIMITS_ON_SITES:
        if np.square(runs[runs <= limit]).sum() <= _MOST_PAIRS:
            return limit
    return 0


def _columns(emulator: LinkedGaSP, node: Node) -> list[Sketch]:
    """Say what each of a node's columns holds: a value, or an input on its scale, as a wave or as a choice."""
    columns: list[Sketch] = []
    for name in node.inputs:
        if name not in emulator.inputs:
            columns += [{"value": column} for column in node.columns_of(name)]
            continue
        position = emulator.inputs.index(name)
        encoding = node.encodings[name]
        if encoding.period:
            columns += [{"input": position, "wave": wave, "period": encoding.period} for wave in ("cos", "sin")]
        elif encoding.categorical and encoding.ordered:
            columns.append({"input": position, "among": encoding.choices})
        elif encoding.categorical:
            # Two choices share one column, which is 1 for the second.
            marked = encoding.choices[1:] if len(encoding.choices) == 2 else encoding.choices
            columns += [{"input": position, "is": choice} for choice in marked]
        else:
            columns.append({"input": position, "scale": encoding.scale})
    return columns


def _fed_back(loop: Loop) -> list[Sketch]:
    """Describe each value that a loop feeds back, in units of its span."""
    anywhere = (-np.inf, np.inf)  # for a value that no run has read or made
    return [
        {
            "name": name,
            "span": loop.spans[name],
            "start": start,
            "read": np.divide(loop.read.get(name, anywhere), loop.spans[name]),
        }
        for name, start in zip(loop.fed_back, loop.start, strict=True)
    ]


def _output(emulator: LinkedGaSP, name: str, expected: Propagated) -> Sketch:
    """Say how an output's parts make its cells. `check` holds the mean and variance that the explorer should find."""
    encoding = emulator.encoding(name)
    model = emulator[name]
    mean, variance = expected.pointwise()
    upstream = [emulator.producer(each) for each in upstream_of(emulator, name)]
    described = {
        "name": name,
        "scale": encoding.scale,
        "unit": encoding.unit,
        "period": encoding.period,
        "flat": model.flat,
        "parts": list(model.parts(name)),
        "exact": expected.exact,
        "afterFormula": not all(node.kind.normal for node in upstream),
        "afterLoop": any(node in loop.nodes for loop in emulator.loops for node in upstream),
    }
    if expected.spread:
        # Far beyond a kink, the variance comes from a few points of the cloud and is no yardstick.
        ends = expected.quantiles(np.array([0.025, 0.975]))
        variance = np.where(ends[..., 0] == ends[..., 1], 0.0, variance)
    if CELLS.offered_by(model):
        return described | _emulated_field(model, mean, variance)
    if model.grid:
        picks = _shown_positions(model.grid, _MOST_SHOWN_OF_FORMULA)
        places = np.ravel_multi_index(np.ix_(*picks), model.grid.shape).ravel()
        return described | _shown_cells(model.grid, picks, mean, variance) | {"places": places.tolist()}
    # A scalar is a field of one cell.
    check = {"cells": [0], "mean": mean, "sd": np.sqrt(variance)}
    return described | {"centre": np.zeros(1), "patterns": np.ones(1), "shares": np.ones(1), "check": check}


def _emulated_field(field: FieldModel, mean: Array, variance: Array) -> Sketch:
    """Describe the cells of a field that are shown, and the patterns that make them."""
    picks = _shown_positions(field.grid, _MOST_SHOWN)
    cells = _numbers_of_cells(field.grid, picks)
    return _shown_cells(field.grid, picks, mean, variance) | {
        "centre": np.where(cells >= 0, field.components.centre[cells], np.nan),
        "patterns": np.vstack([field.components.patterns[:, cells], field.patterns[:_MOST_MINOR_COMPONENTS, cells]]),
        "shares": field.shares[:, cells],
    }


def _shown_cells(grid: Grid, picks: Sequence[Indices], mean: Array, variance: Array) -> Sketch:
    """Describe the cells at these positions, given the field's mean and variance (n, size) at the checked points."""
    cells = _numbers_of_cells(grid, picks)
    unmasked = np.flatnonzero(cells >= 0)
    checked = unmasked[:: len(unmasked) // _CHECKED_CELLS + 1]
    return {
        "axes": [_axis(grid, dim, positions) for dim, positions in zip(grid.dims, picks, strict=True)],
        "thinned": cells.size < grid.valid.size,
        "check": {
            "cells": checked.tolist(),
            "mean": mean[:, cells[checked]],
            "sd": np.sqrt(variance[:, cells[checked]]),
        },
    }


def _numbers_of_cells(grid: Grid, picks: Sequence[Indices]) -> Indices:
    """Return where the cells at these positions come among those that are not masked, or -1 for one that is."""
    number_of_cell = np.where(grid.valid, np.cumsum(grid.valid).reshape(grid.shape) - 1, -1)
    return number_of_cell[np.ix_(*picks)].ravel()


def _shown_positions(grid: Grid, limits: Mapping[str, int]) -> list[Indices]:
    """Pick evenly spaced positions along a grid's last two dimensions, and the middle of each of the others."""
    most = limits["series" if len(grid.dims) == 1 else "map"]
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

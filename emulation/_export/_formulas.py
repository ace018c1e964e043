"""The formulas of a linked emulator as plain values, from which the explorer's `clouds.js` predicts."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._graph import LinkedGaSP, Node, Propagated, route
from .._numerics import Array, normal_cloud
from .._outputs import CELLS, MINOR_DIRECTIONS, NodeFormula

# A browser evaluates a formula on every cell of the fields that it reads, at each of some 500 points of a cloud.
_MOST_CELLS = 5000

Sketch = dict[str, Any]  # like JSON, but an array stands for its flat values


def upstream_of(emulator: LinkedGaSP, output: str) -> set[str]:
    """Return an output, and all the other models' outputs that it depends on."""
    found = {output}
    waiting = [output]
    while waiting:
        name = waiting.pop()
        new = set(emulator.producer(name).kind.needs(name)) - found - set(emulator.inputs)
        found |= new
        waiting += new
    return found


def _plan(formula: NodeFormula, outputs: Sequence[str]) -> Sketch:
    """Return the steps by which a formula gives these outputs."""
    shapes = {name: grid.shape for name, grid in formula.grids.items() if name in formula.inputs}
    choices = {name: formula.encodings[name].choices or () for name in formula.inputs}
    return formula.program.plain_steps(shapes, formula.dims, choices, outputs)


def formulas_fit(emulator: LinkedGaSP, output: str) -> bool:
    """Say whether a browser can work out every formula on the way to an output.

    Each must have few enough cells. A field that one makes may pass only between formulas that are in no loop.
    """
    emulator = emulator.unfolded
    makers = {name: emulator.producer(name) for name in upstream_of(emulator, output)}
    formulas = {name: node.formula for name, node in makers.items() if node.formula}
    fields = {name for name, formula in formulas.items() if name in formula.grids}
    in_loops = {node.name for loop in emulator.loops for node in loop.nodes}
    for node in makers.values():
        if (node.kind.has_runs or node.name in in_loops) and not fields.isdisjoint([*node.inputs, *node.outputs]):
            return False
    return all(_fits_a_browser(formula, name) for name, formula in formulas.items())


def _fits_a_browser(formula: NodeFormula, output: str) -> bool:
    steps = _plan(formula, [output])["steps"]
    return all(math.prod(shape) <= _MOST_CELLS for operation, _, _, shape in steps if operation != "numbers")


def _made(formula: NodeFormula, output: str) -> Sketch:
    """Describe one output. A field's `size` is the number of its cells that are not masked."""
    described: Sketch = {"name": output, "scale": formula.encodings[output].scale}
    return described | {"size": formula.grids[output].size} if output in formula.grids else described


class FormulaSketcher:
    """Describes the formulas that make what is `known`, and gathers the variables and the clouds that they need.

    Of a field's minor components, the first `minor` are kept.
    """

    def __init__(self, emulator: LinkedGaSP, known: Mapping[str, Propagated], minor: int) -> None:
        self._emulator = emulator
        self._known = known
        self._minor = minor
        self._read: dict[str, None] = {}
        self._clouds: dict[tuple[int, int, bool], int] = {}

    def steps(self, formula: NodeFormula, outputs: Sequence[str]) -> Sketch:
        """Describe how a formula gives these outputs at one point."""
        self._read |= dict.fromkeys(formula.program.needs(outputs))
        return {"plan": _plan(formula, outputs), "outputs": [_made(formula, name) for name in outputs]}

    def clouds(self, node: Node, wanted: Collection[str]) -> list[Sketch]:
        """Describe the clouds for those of a node's outputs that are `wanted`. Those that read the same share one."""
        groups: dict[tuple[str, ...], list[str]] = {}
        for name in node.outputs:
            if name in wanted and name in self._known:
                groups.setdefault(tuple(route([name], self._known, node.formula).emulated), []).append(name)
        return [self._cloud(node, ends, reads) for reads, ends in groups.items()]

    def _cloud(self, node: Node, ends: list[str], reads: Sequence[str]) -> Sketch:
        fields = {name: self._emulator[name] for name in reads if CELLS.offered_by(self._emulator[name])}
        main = [name for name in reads if name not in fields]
        rests = []
        for name in fields:
            described = self._variable(name)
            main += described["leading"]
            rests += [name] if described["rest"] else []
        size = (len(main), MINOR_DIRECTIONS * len(rests), bool(fields))
        return {
            "ends": [self._end(node, name) for name in ends],
            "formulas": [self.steps(*step) for step in route(ends, self._known, node.formula).steps],
            "reads": reads,
            "main": main,
            "rests": rests,
            "normals": self._clouds.setdefault(size, len(self._clouds)),
        }

    def _end(self, node: Node, name: str) -> Sketch:
        """Describe one output of a cloud. An angle has a `period`, and may have a fixed `turnStart`."""
        assert node.formula
        encoding = self._emulator.encoding(name)
        return {"name": name, "scale": encoding.scale, "period": encoding.period, "turnStart": node.formula.turn_start}

    def gathered(self) -> Sketch:
        """Describe what the formulas so far have read, and the points and weights of their clouds."""
        clouds = [normal_cloud(main, minor, for_fields=for_fields) for main, minor, for_fields in self._clouds]
        return {
            "variables": [[name, self._variable(name)] for name in self._read],
            "normals": [cloud._asdict() for cloud in clouds],
        }

    def _variable(self, name: str) -> Sketch:
        """Say where a variable's natural value comes from: an input, a value on its scale, or a field's parts."""
        emulator = self._emulator
        if name in emulator.inputs:
            return {"input": emulator.inputs.index(name)}
        scale = emulator.encoding(name).scale
        field = emulator[name]
        if not CELLS.offered_by(field):
            return {"scale": scale}

        def on_grid(rows: Array) -> list[Array]:
            every_cell = np.full((len(rows), field.grid.valid.size), np.nan)
            every_cell[:, field.grid.valid.ravel()] = rows
            return list(every_cell)

        parts = list(field.parts(name))
        count = len(field.leading)
        return {
            "scale": scale,
            "leading": parts[:count],
            "rest": parts[count] if len(field.patterns) else None,
            "centre": on_grid(field.components.centre[None])[0],
            "patterns": on_grid(field.components.patterns) + on_grid(field.patterns[: self._minor]),
            "errors": on_grid(field.minor_patterns),
        }

"""Where each model has been run already, and where it fails."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from emulation import LinkedGaSP, Node, Propagated

from .._record import Run, State
from ._emulators import columns
from ._space import Array, Columns

Rounding = Callable[[Mapping[str, float]], dict[str, float]]  # from inputs to what a simulator really gets
Roundings = Mapping[str, Rounding]  # for the models that have one

SAME = 1e-9  # of the runs' span


def at_means(points: Columns, known: Mapping[str, Propagated]) -> Columns:
    """The system's inputs, with every emulated variable at its predicted mean."""
    return points | {name: variable.moments.mean for name, variable in known.items()}


def as_sent(names: Sequence[str], values: Columns, rounding: Rounding | None) -> Columns:
    if rounding is None:
        return {name: values[name] for name in names}
    rows = [
        rounding(dict(zip(names, row, strict=True))) for row in zip(*(values[n].tolist() for n in names), strict=True)
    ]
    return {name: np.array([row[name] for row in rows]) for name in names}


def inputs_of(node: Node, runs: Sequence[Run]) -> Columns:
    return columns(runs, node.inputs)


@dataclass(frozen=True, slots=True, eq=False)
class Tried:
    """One model's runs, in its own inputs scaled by their spans."""

    node: Node
    x: Array
    scale: Array
    ok: NDArray[np.bool_]
    failed: NDArray[np.bool_]
    rounding: Rounding | None

    @classmethod
    def of(cls, node: Node, runs: Sequence[Run], rounding: Rounding | None, region: Columns | None = None) -> "Tried":
        """`region` holds further points that set the scale."""
        runs = [run for run in runs if run.stands]
        x = node.columns(inputs_of(node, runs))
        extent = np.vstack([x, node.columns(region)]) if region else x
        span = np.ptp(extent, axis=0) if len(extent) else np.ones(x.shape[1])
        scale = np.where(span > 0, span, 1.0)
        status = np.array([run.status for run in runs], dtype=str)
        return cls(node, x / scale, scale, status == "ok", status == "failed", rounding)

    def distance(self, values: Columns) -> Array:
        """From each point to the nearest run, finished or pending, as the simulator would get them."""
        return cdist(self.node.columns(as_sent(self.node.inputs, values, self.rounding)) / self.scale, self.x).min(
            axis=1, initial=np.inf
        )

    def fails(self, values: Columns) -> NDArray[np.bool_]:
        """Whether each point is nearer a failed run than a successful one."""
        x = self.node.columns(values) / self.scale
        if not (self.failed.any() and self.ok.any()):
            return np.zeros(len(x), dtype=bool)
        return cdist(x, self.x[self.failed]).min(axis=1) < cdist(x, self.x[self.ok]).min(axis=1)


def tried_by_model(emulator: LinkedGaSP, state: State, roundings: Roundings) -> dict[str, Tried]:
    return {name: Tried.of(node, state.of(name), roundings.get(name)) for name, node in emulator.nodes.items()}


def blocked(tried: Mapping[str, Tried], values: Columns) -> dict[str, NDArray[np.bool_]]:
    """For each model whose inputs are in `values`: whether it, or a model upstream, is expected to fail."""
    by_model = {}
    by_variable: dict[str, NDArray[np.bool_]] = {}
    for name, runs in tried.items():
        node = runs.node
        if all(variable in values for variable in node.inputs):
            fails = runs.fails(values)
            for variable in node.inputs:
                fails |= by_variable.get(variable, False)
            by_model[name] = fails
            by_variable |= dict.fromkeys(node.outputs, fails)
    return by_model

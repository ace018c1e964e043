"""Where each model has been run already, and where it fails."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from emulation import LinkedGaSP, Node, Propagated
from emulation._support import Region

from .._fitting import Array, Columns, encoding_of, inputs_of, region_of, roots
from .._record import Run, State
from ._loops import tamed

Rounding = Callable[[Mapping[str, Any]], dict[str, Any]]  # from inputs to what a simulator really gets
Roundings = Mapping[str, Rounding]  # for the models that have one

SAME = 1e-9  # of the runs' span
_SAME_AS_PREDICTED = 1e-6
_DISTANCES = 2**22  # at a time


def at_means(points: Columns, known: Mapping[str, Propagated]) -> Columns:
    """The system's inputs, with every emulated variable at its predicted mean on its own scale.

    Those of a loop are kept near its runs.
    """
    return points | {name: variable.encoding.decode(tamed(name, variable)) for name, variable in known.items()}


def as_sent(names: Sequence[str], values: Columns, rounding: Rounding | None) -> Columns:
    if rounding is None:
        return {name: values[name] for name in names}
    rows = [
        rounding(dict(zip(names, row, strict=True))) for row in zip(*(values[n].tolist() for n in names), strict=True)
    ]
    return {name: np.array([row[name] for row in rows]) for name in names}


def nearest(points: Array, runs: Array) -> Array:
    """The distance from each point to the nearest run."""
    parts = np.array_split(points, 1 + len(points) * len(runs) // _DISTANCES)
    return np.concatenate([scipy.spatial.distance.cdist(part, runs).min(axis=1, initial=np.inf) for part in parts])


def is_finite(state: State, model: str) -> bool:
    """Whether there are only so many inputs that it can be given."""
    spans = (state.system.inputs[name] for name in roots(state.system, model))
    return isinstance(state.candidates, dict) or all(encoding_of(span).discrete for span in spans)


def standing(state: State, node: Node) -> list[Run]:
    """The model's runs whose inputs count as tried, and lie on their scales.

    Where it has few inputs to choose from, one that lacks a new output may have to be made again.
    """
    runs = [run for run in state.of(node.name) if run.stands and not run.guessed]
    if state.added and is_finite(state, node.name):
        runs = [run for run in runs if run.status != "ok" or not state.predates(run)]
    return [run for run, admitted in zip(runs, node.admits(inputs_of(state, node, runs)), strict=True) if admitted]


def is_lost(state: State, run: Run) -> bool:
    """Whether it failed, or gave a value that its scale cannot take. Either way, more runs there are no use."""
    return run.status == "failed" or (run.counts and bool(state.off_scale(run.outputs)))


def reads_noise(state: State, model: str) -> bool:
    """Whether the last fits found noise anywhere upstream of the model."""
    return any(state.fits[name].noise for name in state.system.ancestors(model) if name in state.fits)


def reads_loop(state: State, model: str) -> bool:
    """Whether it is in or after a loop. The same inputs of the system then ask for new runs as the solution moves."""
    return bool(state.system.loops) and any(map(state.system.loop_of, state.system.ancestors(model)))


def is_stochastic(state: State, node: Node) -> bool:
    """Whether a second run at the same inputs tells anything new."""
    if any(gp.stochastic for gp in node.gasps.values()):
        return True
    # With a seed it is taken to be, until replicates agree and the fit finds no noise either.
    seeded = bool(state.system.models[node.name].seed)
    return seeded and any(
        gp.flat or len(np.unique(gp.x, axis=0)) == len(gp.x) or node.noisy for gp in node.gasps.values()
    )


@dataclass(frozen=True, slots=True, eq=False)
class Tried:
    """One model's runs, in its own inputs scaled by their spans."""

    node: Node
    x: Array
    scale: Array
    ok: NDArray[np.bool_]
    failed: NDArray[np.bool_]
    rounding: Rounding | None
    region: Region
    roots: list[str]  # the system's inputs that reach it, if all are discrete and some reach it through other models
    points: set[tuple[Any, ...]]  # the values of those that it has been run for
    repeatable: bool
    noisy_inputs: bool
    looped: bool

    @classmethod
    def of(cls, state: State, node: Node, rounding: Rounding | None, around: Columns | None = None) -> "Tried":
        """`around` holds further points that set the scale."""
        runs, system = standing(state, node), state.system
        x = node.columns(inputs_of(state, node, runs))
        extent = np.vstack([x, node.columns(around)]) if around else x
        span = np.ptp(extent, axis=0) if len(extent) else np.ones(x.shape[1])
        scale, region = np.where(span > 0, span, 1.0), region_of(system.inputs, system.constraints)
        failed = np.array([is_lost(state, run) for run in runs], dtype=bool)
        ok = np.array([run.status == "ok" for run in runs], dtype=bool) & ~failed
        names = roots(system, node.name) if system.upstream(node.name) and any(a.values for a in region.axes) else []
        names = names if all(axis.values for axis in region.axes if axis.name in names) else []
        looped = reads_loop(state, node.name)
        points = {tuple(map(run.point.get, names)) for run in runs if run.point and not looped}
        return cls(
            node,
            x / scale,
            scale,
            ok,
            failed,
            rounding,
            region,
            names,
            points,
            is_stochastic(state, node),
            reads_noise(state, node.name),
            looped,
        )

    def placed(self, values: Columns) -> Array:
        """The points as the simulator would get them, in the terms of `x`. NaN for any rounded out of bounds."""
        sent = as_sent(self.node.reads, values, self.rounding)
        open_ = self.node.admits(sent) & self.region.allows(values | sent)
        x = np.full((len(open_), len(self.scale)), np.nan)
        x[open_] = self.node.columns({name: column[open_] for name, column in sent.items()}) / self.scale
        return x

    @property
    def same(self) -> float:
        """The distance within which a run would only give the same again."""
        # What it reads from other models is predicted, and so differs a little each time.
        return 0.0 if self.repeatable else _SAME_AS_PREDICTED if self.roots and not self.noisy_inputs else SAME

    def distance(self, values: Columns) -> Array:
        """From each point to the nearest run, finished or pending, as the simulator would get them.

        It is zero for a point that must not be run: one that rounding takes out of bounds, or that has been run and
        would give the same again.
        """
        x = self.placed(values)
        open_, distance = ~np.isnan(x[:, 0]), np.zeros(len(x))
        distance[open_] = nearest(x[open_], self.x)
        if self.roots and not self.noisy_inputs:
            done = [point in self.points for point in zip(*(values[name].tolist() for name in self.roots), strict=True)]
            distance[np.array(done) | (distance < _SAME_AS_PREDICTED)] = 0
        return np.where(open_, np.maximum(distance, 2 * SAME), 0.0) if self.repeatable else distance

    def fails(self, values: Columns) -> NDArray[np.bool_]:
        """Whether each point is nearer a failed run than a successful one."""
        x = self.node.columns(values) / self.scale
        if not (self.failed.any() and self.ok.any()):
            return np.zeros(len(x), dtype=bool)
        return nearest(x, self.x[self.failed]) < nearest(x, self.x[self.ok])


def tried_by_model(emulator: LinkedGaSP, state: State, roundings: Roundings) -> dict[str, Tried]:
    return {name: Tried.of(state, node, roundings.get(name)) for name, node in emulator.nodes.items()}


def blocked(tried: Mapping[str, Tried], values: Columns) -> dict[str, NDArray[np.bool_]]:
    """For each model whose inputs are in `values`: whether it, or a model upstream, is expected to fail."""
    by_model = {name: runs.fails(values) for name, runs in tried.items() if all(v in values for v in runs.node.inputs)}
    maker = {output: name for name in by_model for output in tried[name].node.outputs}
    for _ in range(1 + sum(runs.looped for runs in tried.values())):  # a failure may have to go round a loop
        for name, fails in by_model.items():
            for variable in (v for v in tried[name].node.inputs if v in maker):
                fails |= by_model[maker[variable]]
    return by_model

"""Where each use's simulator has been run already, and how far a new point lies from those runs.

A use is a simulator's place in the graph.
"""

from dataclasses import dataclass

import numpy as np

from emulation import LinkedGaSP, Node
from emulation._support import Region
from simulators import System

from ..._fitting import Array, Columns, encoding_of, inputs_of, region_of, roots, simulator_name
from ..._record import State
from ._latents import reads_latent_output
from ._points import nearest_distance
from ._replicates import is_stochastic
from ._sending import Rounding, Roundings, as_sent, rounding_at
from ._standing import standing_runs

# Inputs within this fraction of the runs' span differ only by rounding, and count as the same.
SAME_DISTANCE = 1e-9
# An input that another model makes is predicted, and so differs a little each time that it is the same in truth.
_SAME_WHEN_PREDICTED = 1e-6


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Tried:
    """The m runs that stand for one use. Distances are measured in its p input columns, each divided by its span."""

    node: Node
    simulator: str
    x: Array  # (m, p), divided by `spans`
    spans: Array  # (p,)
    rounding: Rounding | None
    region: Region
    # The system's inputs that reach the use, if all are discrete and it reads another use. They tell runs apart surely.
    discrete_roots: list[str]
    roots_run: set[tuple[object, ...]]  # the values of those that it has been run for
    is_stochastic: bool
    reads_noise: bool  # whether the last fits found noise anywhere upstream
    reads_loop: bool  # whether it is in or after a loop
    reads_branch: bool  # whether it depends on an output with branches, such as one with a bound

    @classmethod
    def of(cls, state: State, node: Node, roundings: Roundings, *, around: Columns | None = None) -> "Tried":
        """Gather the node's runs. `around` holds further points that count towards the spans."""
        system = state.system
        runs = standing_runs(state, node)
        x = node.columns(inputs_of(state, node, runs))
        spans = _spans(np.vstack([x, node.columns(around)]) if around else x)

        ancestors = system.ancestors(node.name)
        fits_upstream = [state.fits.get(simulator_name(system, use)) for use in ancestors if use in system.uses]
        reads_loop = any(system.loop_of(use) for use in ancestors)
        discrete_roots = _discrete_roots(system, node.name)
        roots_run: set[tuple[object, ...]] = set()
        reads_branch = reads_latent_output(system, node.name)
        # Otherwise the same inputs of the system ask for new runs, as a loop's solution moves or a branch proves wrong.
        if not (reads_loop or reads_branch):
            roots_run = {
                tuple(map(run.point.get, discrete_roots)) for run in runs if run.point and run.place == node.name
            }
        return cls(
            node=node,
            simulator=simulator_name(system, node.name),
            x=x / spans,
            spans=spans,
            rounding=rounding_at(system.uses[node.name], roundings),
            region=region_of(system.inputs, system.constraints),
            discrete_roots=discrete_roots,
            roots_run=roots_run,
            is_stochastic=is_stochastic(state, node),
            reads_noise=any(fit.noise for fit in fits_upstream if fit),
            reads_loop=reads_loop,
            reads_branch=reads_branch,
        )

    @property
    def can_revisit_points(self) -> bool:
        """Whether a second run for the same inputs of the system can tell anything new."""
        return self.is_stochastic or self.reads_noise or self.reads_loop or self.reads_branch

    @property
    def repeat_distance(self) -> float:
        """The distance within which a run would only give the same result again."""
        if self.is_stochastic:
            return 0.0
        return _SAME_WHEN_PREDICTED if self._is_fixed_by_roots else SAME_DISTANCE

    @property
    def _is_fixed_by_roots(self) -> bool:
        return bool(self.discrete_roots) and not self.reads_noise

    def scaled_columns(self, values: Columns) -> Array:
        """The points (n, p) as the simulator would get them, scaled as `x` is. One rounded out of bounds is NaN."""
        sent = as_sent(self.node.reads, values, self.rounding)
        allowed = self.node.admits(sent) & self.region.allows(values | sent)
        x = np.full((len(allowed), len(self.spans)), np.nan)
        x[allowed] = self.node.columns({name: column[allowed] for name, column in sent.items()}) / self.spans
        return x

    def distance(self, values: Columns) -> Array:
        """The distance (n,) from each point to the nearest run, finished or pending, as the simulator would get them.

        It is zero for a point that must not be run: one that rounding takes out of bounds, or that has been run and
        would give the same again.
        """
        x = self.scaled_columns(values)
        allowed = ~np.isnan(x[:, 0])
        distance = np.zeros(len(x))
        distance[allowed] = nearest_distance(x[allowed], self.x)
        if self._is_fixed_by_roots:
            points = zip(*(values[name].tolist() for name in self.discrete_roots), strict=True)
            has_been_run = np.array([point in self.roots_run for point in points])
            distance[has_been_run | (distance < _SAME_WHEN_PREDICTED)] = 0
        if self.is_stochastic:  # a replicate must not count as the same run
            return np.where(allowed, np.maximum(distance, 2 * SAME_DISTANCE), 0.0)
        return distance


def tried_by_use(state: State, emulator: LinkedGaSP, roundings: Roundings) -> dict[str, Tried]:
    return {use: Tried.of(state, node, roundings) for use, node in emulator.nodes.items() if use in state.system.uses}


def _spans(x: Array) -> Array:
    """The range (p,) of each column of x (m, p), or 1 where it has none."""
    if not len(x):
        return np.ones(x.shape[1])
    spans = np.ptp(x, axis=0)
    return np.where(spans > 0, spans, 1.0)


def _discrete_roots(system: System, use: str) -> list[str]:
    if not system.upstream(use):
        return []
    names = roots(system, use)
    return names if all(encoding_of(system.inputs[name]).discrete for name in names) else []

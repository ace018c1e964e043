"""The chance that every simulator on the way to some outputs succeeds, under the uncertain inputs that each is sent.

Each simulator's classifier joins a copy of the graph, as one more node that reads what the simulator reads. The graph
then gives the latents' means and covariance through formulas, loops and shared simulators. They are taken as jointly
normal, and the system *works* where all are positive. A run there may still fail by a fluke.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from .._numerics import Array
from .._outputs import standard_score
from .._result_names import part_names
from ._node import Node
from ._propagated import Propagated, nan_where_unsolved
from ._variance_terms import covariance_of

# The name of the chance in a result.
SUCCESS = "success_probability"

# Runs are expected to fail at inputs where the chance that the simulators work is below this.
EXPECTED_TO_WORK = 0.5
# Below this chance, inputs are given up. A normal latent leaves about half as much even at a run that has failed.
HOPELESS = 0.2

# Several latents are integrated over this many fixed points, which leaves an error of a few in a thousand at most.
_NODES = 128
# A latent that the earlier ones decide is left this share of its variance, so that the chance stays smooth.
_LEAST_OWN_VARIANCE = 1e-6
# Points are taken this many at a time, which bounds the memory.
_POINTS_AT_A_TIME = 2048


class _Graph(Protocol):
    """What is needed here of a `LinkedGaSP`."""

    nodes: dict[str, Node]
    inputs: tuple[str, ...]

    @property
    def variables(self) -> tuple[str, ...]: ...

    def producer(self, variable: str) -> Node: ...

    def upstream(self, variables: Iterable[str]) -> set[str]: ...

    def with_nodes(self, *nodes: Node) -> _Graph: ...

    def propagate(self, columns: Mapping[str, Array], /, *, outputs: Sequence[str]) -> dict[str, Propagated]: ...


class Chances(NamedTuple):
    """The chances (n,) at some points. They are NaN where a loop has no solution or a formula is undefined."""

    works: Array  # that the inputs are ones at which all the simulators work
    succeeds: Array  # that a run of them all succeeds, which allows for flukes too
    sd: Array  # of the latent that is likeliest to be negative, or 1 if there is none


@dataclass(frozen=True, eq=False)
class SystemSuccess:
    """The simulators on the way to some outputs that have had failures."""

    graph: _Graph  # with a node for each latent
    latents: list[str]  # the variables that those nodes make
    reliability: float  # the chance of no fluke in any of the simulators

    @classmethod
    def of(cls, emulator: _Graph, outputs: Iterable[str]) -> SystemSuccess | None:
        """Gather the classifiers. The result is None if no run on the way to these outputs has failed."""
        if not any(node.success for node in emulator.nodes.values()):
            return None
        on_the_way = {emulator.producer(name).name for name in emulator.upstream(outputs)}
        models = {name: node.success for name, node in emulator.nodes.items() if node.success and name in on_the_way}
        if not models:
            return None
        taken = {*emulator.nodes, *emulator.inputs, *emulator.variables}
        names = part_names([(use, "works") for use in models], taken)
        first_uses: dict[str, Node] = {}
        added = []
        for use, model in models.items():
            if not model.latent:
                continue
            node = emulator.nodes[use]
            name = names[use, "works"]
            if node.simulator in first_uses:
                added.append(first_uses[node.simulator].at(name, node.inputs, [name]))
                continue
            encodings = {each: node.encodings[each] for each in node.inputs}
            added.append(Node(name, node.inputs, {name: model.latent.gp}, encodings=encodings, readings=node.readings))
            first_uses[node.simulator] = added[-1]
        reliability = math.prod(model.reliability for model in models.values())
        return cls(emulator.with_nodes(*added), [node.name for node in added], reliability)

    def at(self, points: Mapping[str, Array]) -> Chances:
        """Give the chances at columns (n,) of the system's inputs."""
        works = np.ones(len(next(iter(points.values()))))
        sd = np.ones(len(works))
        for start in range(0, len(works) if self.latents else 0, _POINTS_AT_A_TIME):
            rows = slice(start, start + _POINTS_AT_A_TIME)
            known = self.graph.propagate({name: column[rows] for name, column in points.items()}, outputs=self.latents)
            latents = [known[name] for name in self.latents]
            scores = np.column_stack([standard_score(each.moments.mean, each.moments.variance) for each in latents])
            chance = all_positive(scores, _correlations(latents, known))
            works[rows] = nan_where_unsolved(chance, np.all([each.solved for each in latents], axis=0))
            variances = np.column_stack([each.moments.variance for each in latents])
            sd[rows] = np.sqrt(variances[np.arange(len(scores)), scores.argmin(axis=1)])
        return Chances(works, works * self.reliability, sd)


def _correlations(latents: list[Propagated], known: Mapping[str, Propagated]) -> Array:
    """Find the correlations (n, k, k) that come of the latents' common sources of error."""
    sources = covariance_of(dict.fromkeys(name for each in latents for name in each.sensitivity), known)
    correlations = np.tile(np.eye(len(latents)), (len(latents[0].source), 1, 1))
    for k, first in enumerate(latents):
        for j, second in enumerate(latents[:k]):
            covariance = sources.between(first.sensitivity, second.sensitivity) + np.zeros(len(correlations))
            correlation = standard_score(covariance, first.moments.variance * second.moments.variance)
            correlations[:, k, j] = correlations[:, j, k] = correlation
    return correlations


def all_positive(scores: Array, correlations: Array) -> Array:
    """Find the chance (n,) that k normals of unit variance are all positive, given their means (n, k).

    This is Genz's separation of variables: each normal is drawn in turn, given that those before it are positive.
    """
    count, size = scores.shape
    if np.count_nonzero(correlations) == count * size:
        return np.asarray(ndtr(scores).prod(axis=1))
    root = np.zeros(correlations.shape)
    normals = np.zeros((count, size, _NODES))
    chance = np.ones((count, _NODES))
    for k, uniform in enumerate(_uniform_nodes(size)):
        left = correlations[:, k:, k] - np.einsum("nij,nj->ni", root[:, k:, :k], root[:, k, :k])
        root[:, k, k] = np.sqrt(np.maximum(left[:, 0], _LEAST_OWN_VARIANCE))
        root[:, k + 1 :, k] = left[:, 1:] / root[:, k, k, None]
        mean = scores[:, k, None] + np.einsum("nj,njm->nm", root[:, k, :k], normals[:, :k])
        is_positive = ndtr(mean / root[:, k, k, None])
        chance *= is_positive
        normals[:, k] = -ndtri(np.maximum(uniform * is_positive, np.finfo(float).tiny))
    return np.asarray(chance.mean(axis=1))


@cache
def _uniform_nodes(size: int) -> Array:
    """Give Sobol points (size, nodes), each moved to the middle of its cell."""
    return np.asarray(scipy.stats.qmc.Sobol(size, scramble=False).random(_NODES).T + 0.5 / _NODES)

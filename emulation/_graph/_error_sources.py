"""Error sources: what a run can reduce. Rules score them, and answers draw from them.

Each has the name of the part whose error it is, which is also its key in `Propagated.sensitivity`.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *node* holds the output models of one sub-model.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .._gp import Prediction
from .._numerics import Array
from .._outputs import DIFFERENTIATE, ErrorProcess, Part
from ._node import Node
from ._shared_errors import process_keys
from ._source_covariance import ProcessKey


@dataclass(frozen=True, slots=True, eq=False)
class ErrorSource:
    """The error of one part of one output, which runs of its node reduce.

    Its points are rows of the node's input columns, as `node.columns` makes them.
    """

    name: str
    node: Node
    part: Part
    process: ErrorProcess
    key: ProcessKey  # the same for this part at every use of the node's simulator

    @property
    def prior_variance(self) -> float:
        """The size of the error before any run. No run is of use where it is zero."""
        return self.process.variance

    @property
    def scalar(self) -> bool:
        """Whether the error at a point is one number. That of a field's minor components is many, which move apart."""
        return self.part.scalar

    @property
    def smooth(self) -> bool:
        """Whether the part's mean has a gradient everywhere."""
        return DIFFERENTIATE.offered_by(self.part) and self.part.roughness is None

    @property
    def noisy(self) -> bool:
        """Whether the simulator's own noise is added to it."""
        return self.name in self.node.noisy

    def predict(self, x: Array) -> Prediction:
        """Return the part's mean, variance and noise at x (n, p)."""
        return self.part.predict(x)

    def covariance_with(self, b: Array) -> Callable[[Array], tuple[Array, Array]]:
        """Return a function from candidates (n, p) to their covariance (n, k) with b, and a run's variance at each."""
        return self.process.covariance_with(b)

    def covariance(self, a: Array, b: Array) -> Array:
        """Return the posterior covariance (n, k) between the errors at a (n, p) and b (k, p), without noise."""
        return self.covariance_with(b)(a)[0]


def error_sources(nodes: Iterable[Node]) -> dict[str, ErrorSource]:
    """Return the error sources of these nodes by name, in the order of the nodes, their outputs and their parts."""
    sources = {}
    for node in nodes:
        keys = process_keys(node)
        for output, model in node.outputs.items():
            for name, process in model.error_processes(output).items():
                sources[name] = ErrorSource(name, node, node.all_parts[name], process, keys[name])
    return sources


def by_process(sources: Iterable[ErrorSource]) -> list[list[ErrorSource]]:
    """Group sources by the GP whose error they are. A group has one source for each use of that GP."""
    groups: dict[ProcessKey, list[ErrorSource]] = {}
    for source in sources:
        groups.setdefault(source.key, []).append(source)
    return list(groups.values())

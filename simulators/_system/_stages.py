"""The order of a system's uses. Those that feed each other make one stage, which is a loop.

A *use* is one place of a simulator in the system's graph. A *sweep* runs each use of a loop once.
"""

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple, TypeVar

from .._errors import DefinitionError

Stage = tuple[str, ...]  # the names of its uses, in the order of one sweep
_Node = TypeVar("_Node", bound=Hashable)


class Staging(NamedTuple):
    stages: list[Stage]  # each after those that it reads
    loop: str | None  # the path round one loop, as in "a -(x)-> b -(y)-> a", if there is any


def order_into_stages(
    reads: Mapping[str, Sequence[str]], producers: Mapping[str, str], guessed: Container[str]
) -> Staging:
    """Put uses in order, given the variables that each reads and the use that produces each variable.

    A loop that none of the `guessed` variables breaks is a DefinitionError.
    """
    graph = _Graph(reads, producers)
    stage_of: dict[str, Stage] = {name: (name,) for name in reads}
    loop = None
    while True:  # merge the stages of one cycle at a time, until none is left
        try:
            order = _topological_order(graph.sources_of_stages(stage_of))
        except CycleError as error:
            cycle = error.args[1]
            loop = loop or graph.path([stage[0] for stage in cycle])
            merged = tuple(name for name in reads if stage_of[name] in cycle)
            stage_of |= dict.fromkeys(merged, merged)
        else:
            return Staging([graph.in_sweep_order(stage, guessed) for stage in order], loop)


@dataclass(frozen=True, slots=True)
class _Graph:
    reads: Mapping[str, Sequence[str]]
    producers: Mapping[str, str]

    def sources_of_stages(self, stage_of: Mapping[str, Stage]) -> dict[Stage, list[Stage]]:
        """The other stages that each stage reads."""
        sources: dict[Stage, list[Stage]] = {stage: [] for stage in stage_of.values()}
        for name, stage in stage_of.items():
            producers = [self.producers[variable] for variable in self.reads[name] if variable in self.producers]
            sources[stage] += [stage_of[producer] for producer in producers if producer not in stage]
        return sources

    def in_sweep_order(self, stage: Stage, guessed: Container[str]) -> Stage:
        """The stage with each use after those that it reads, except for what is guessed."""
        sources = {}
        for name in stage:
            awaited = [variable for variable in self.reads[name] if variable not in guessed]
            sources[name] = [self.producers[variable] for variable in awaited if self.producers.get(variable) in stage]
        try:
            return tuple(_topological_order(sources))
        except CycleError as error:
            raise DefinitionError(
                f"The models form a cycle: {self.path(error.args[1])}. If the loop is meant, give one of its variables "
                "a starting value in guesses."
            ) from None

    def path(self, uses: Sequence[str]) -> str:
        """These uses as text, with the variables that each passes to the next."""
        text = uses[0]
        for source, reader in pairwise(uses):
            passed = [variable for variable in self.reads[reader] if self.producers.get(variable) == source]
            text += f" -({', '.join(passed)})-> {reader}"
        return text


def _topological_order(sources: Mapping[_Node, Iterable[_Node]]) -> list[_Node]:
    """A topological order. The nodes are entered before their edges, so that ties keep the order given."""
    sorter: TopologicalSorter[_Node] = TopologicalSorter(dict.fromkeys(sources, ()))
    for node, own in sources.items():
        sorter.add(node, *own)
    return list(sorter.static_order())

"""A place in a system's graph, as apart from the simulator that fills it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Use:
    """One place in a system's graph.

    The simulator has the runs, the cost, the adapter and the fit. The use says only which variables go in and
    come out there. Runs are stored under the simulator's own names, whichever use they were made for.
    """

    name: str
    simulator: str  # its key in `System.simulators`
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    names: Mapping[str, str] = field(hash=False)  # for each of the simulator's inputs and outputs, its name here

    @property
    def own_names(self) -> dict[str, str]:
        """For each of this use's variables, the simulator's own name for it."""
        return {here: own for own, here in self.names.items()}

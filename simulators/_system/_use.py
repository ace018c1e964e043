"""A place in a system's graph, as apart from the simulator that fills it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Use:
    """One place in a system's graph.

    The simulator has the runs, the cost, the adapter and the fit. The use says only which variables go in and
    come out there.
    """

    name: str
    simulator: str  # its key in `System.simulators`
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

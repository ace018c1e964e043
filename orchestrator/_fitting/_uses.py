"""The step between a simulator, which has runs and a fit, and its uses, which are the nodes of an emulator.

A simulator is fitted once, as the node of its first use. A node's name is therefore always that of a use.
"""

from dataclasses import replace

from emulation import Node
from simulators import System
from simulators._support import Use


def simulator_name(system: System, use: str) -> str:
    """The simulator whose runs and fit serve this use."""
    return system.uses[use].simulator


def first_use(system: System, simulator: str) -> Use:
    """The use in whose place the simulator is fitted."""
    return system.uses_of(simulator)[0]


def placed_at(use: Use, fitted: Node) -> Node:
    """Turn the node that a simulator was fitted as into the node of one of its uses."""
    if fitted.name == use.name:
        return fitted
    return replace(fitted, name=use.name)

"""The step between a simulator, which has runs and a fit, and its uses, which are the nodes of an emulator.

A simulator is fitted once, as the node of its own place in the graph. A node's name is always a model's.
"""

from emulation import Node
from simulators import System
from simulators._support import Use


def simulator_name(system: System, use: str) -> str:
    """The simulator whose runs and fit serve this use."""
    return system.uses[use].simulator


def placed_at(use: Use, fitted: Node) -> Node:
    """Turn the node that a simulator was fitted as into the node of one of its uses."""
    if fitted.name == use.name:
        return fitted
    outputs = {use.own_names[name]: name for name in use.outputs}
    return fitted.at(use.name, use.inputs, outputs)

"""Where runs are expected to fail, by each simulator's learnt chance of success.

A use is a simulator's place in the graph.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from emulation import LinkedGaSP, Propagated
from emulation._support import EXPECTED_TO_WORK

from ..._fitting import Array, Columns
from ._formulas import undefined_at
from ._loops import at_means
from ._points import Flags, count_of


def chances_of_working(emulator: LinkedGaSP, values: Columns) -> dict[str, Array]:
    """The chance that each use's simulator works if it is sent these values, for those that have had failures."""
    return {
        use: node.success.works(node.columns(values))
        for use, node in emulator.nodes.items()
        if node.success and all(name in values for name in (*node.inputs, *node.reads))
    }


def least_on_the_way(emulator: LinkedGaSP, chances: Mapping[str, Array], names: Sequence[str]) -> Array | float:
    """The least of the `chances_of_working` among the uses that lead to these variables, or 1 if none has one.

    What follows a failure rests on an extrapolation, so it is of no more use than the failure.
    """
    if not chances:
        return 1.0
    uses = {emulator.producer(name).name for name in emulator.upstream(names)} & chances.keys()
    return np.min([chances[use] for use in uses], axis=0) if uses else 1.0


def where_runs_fail(
    emulator: LinkedGaSP, names: Sequence[str], points: Columns, known: Mapping[str, Propagated]
) -> Flags:
    """Whether a run on the way to these variables is expected to fail at each point, given what is `known` there."""
    fails = np.zeros(count_of(points), dtype=bool)
    if any(node.success for node in emulator.nodes.values()):
        chances = chances_of_working(emulator, at_means(emulator, points, known))
        fails |= least_on_the_way(emulator, chances, names) < EXPECTED_TO_WORK
    return fails


def where_runs_succeed(
    emulator: LinkedGaSP, names: Sequence[str], points: Columns, known: Mapping[str, Propagated]
) -> Flags:
    """Whether the runs that make these variables should succeed, and every formula on the way is defined."""
    succeeds = ~where_runs_fail(emulator, names, points, known)
    if not all(node.kind.has_runs for node in emulator.nodes.values()):
        for undefined in undefined_at(emulator, at_means(emulator, points, known), known).values():
            succeeds &= ~undefined
    return succeeds

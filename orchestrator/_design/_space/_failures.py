"""Where runs are expected to fail, by the nearest-neighbour rule.

A use is a simulator's place in the graph.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from emulation import LinkedGaSP, Propagated

from ..._fitting import Columns
from ..._record import State
from ._loops import at_means
from ._points import Flags, count_of
from ._standing import is_lost
from ._tried import Tried, tried_by_use


def expected_failures(tried: Mapping[str, Tried], values: Columns) -> dict[str, Flags]:
    """For each use whose inputs are all in `values`, the points at which it or a use upstream is expected to fail."""
    fails = {}
    for use, runs in tried.items():
        if all(name in values for name in runs.node.inputs):
            fails[use] = runs.is_nearer_a_failure(values)

    # The uses are in the order of the graph, so one pass carries a failure downstream, unless it must go round a loop.
    makers = {output: use for use in fails for output in tried[use].node.outputs}
    passes = 1 + sum(runs.reads_loop for runs in tried.values())
    for _ in range(passes):
        for use in fails:
            for name in tried[use].node.inputs:
                if name in makers:
                    fails[use] |= fails[makers[name]]
    return fails


def where_runs_succeed(
    state: State, emulator: LinkedGaSP, names: Sequence[str], points: Columns, known: Mapping[str, Propagated]
) -> Flags:
    """Whether the runs that make these variables should succeed at each point, given what is `known` there."""
    if not _has_lost_runs(state):
        return np.ones(count_of(points), dtype=bool)
    return _succeeds(state, tried_by_use(state, emulator, roundings={}), names, at_means(points, known))


def make_success_test(
    state: State, emulator: LinkedGaSP, names: Sequence[str]
) -> Callable[[Mapping[str, np.ndarray]], Flags] | None:
    """`where_runs_succeed` as a test of any points, for repeated use. It is None if no run has been lost."""
    if not _has_lost_runs(state):
        return None
    tried = tried_by_use(state, emulator, roundings={})

    def works(points: Mapping[str, np.ndarray]) -> Flags:
        known = emulator.propagate(points, outputs=names)
        return _succeeds(state, tried, names, at_means(dict(points), known))

    return works


def _has_lost_runs(state: State) -> bool:
    return any(is_lost(state, run) for run in state.runs)


def _succeeds(state: State, tried: Mapping[str, Tried], names: Sequence[str], values: Columns) -> Flags:
    fails = expected_failures(tried, values)
    return ~np.any([fails[state.system.producers[name]] for name in names], axis=0)

"""Where runs are expected to fail, by the nearest-neighbour rule.

A use is a simulator's place in the graph.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from emulation import LinkedGaSP, Propagated

from ..._fitting import Columns
from ..._record import State, uses_read_by
from ._formulas import undefined_at
from ._loops import at_means
from ._points import Flags, count_of
from ._standing import is_lost
from ._tried import Tried, tried_by_use


def expected_failures(tried: Mapping[str, Tried], values: Columns) -> dict[str, Flags]:
    """For each use whose inputs are all in `values`, the points at which it or a use upstream is expected to fail."""
    fails = {}
    for use, runs in tried.items():
        if all(name in values for name in (*runs.node.inputs, *runs.node.reads)):
            fails[use] = runs.is_nearer_a_failure(values)

    # The uses are in the order of the graph, so one pass carries a failure downstream, unless it must go round a loop.
    passes = 1 + sum(runs.reads_loop for runs in tried.values())
    for _ in range(passes):
        for use in fails:
            for maker in tried[use].makers:
                if maker in fails:
                    fails[use] |= fails[maker]
    return fails


def where_runs_succeed(
    state: State, emulator: LinkedGaSP, names: Sequence[str], points: Columns, known: Mapping[str, Propagated]
) -> Flags:
    """Whether the runs that make these variables should succeed at each point, given what is `known` there.

    They do not where a formula on the way is undefined.
    """
    succeeds = np.ones(count_of(points), dtype=bool)
    has_lost_runs = _has_lost_runs(state)
    if not (has_lost_runs or state.system.formulas):
        return succeeds
    values = at_means(emulator, points, known)
    for undefined in undefined_at(emulator, values, known).values():
        succeeds &= ~undefined
    if has_lost_runs:
        succeeds &= _succeeds(state, tried_by_use(state, emulator, roundings={}), names, values)
    return succeeds


def make_success_test(
    state: State, emulator: LinkedGaSP, names: Sequence[str]
) -> Callable[[Mapping[str, np.ndarray]], Flags] | None:
    """`where_runs_succeed` as a test of any points, for repeated use. It is None if no run has been lost."""
    if not _has_lost_runs(state):
        return None
    tried = tried_by_use(state, emulator, roundings={})

    def works(points: Mapping[str, np.ndarray]) -> Flags:
        known = emulator.propagate(points, outputs=names)
        return _succeeds(state, tried, names, at_means(emulator, dict(points), known))

    return works


def _has_lost_runs(state: State) -> bool:
    return any(is_lost(state, run) for run in state.runs)


def _succeeds(state: State, tried: Mapping[str, Tried], names: Sequence[str], values: Columns) -> Flags:
    fails = expected_failures(tried, values)
    succeeds = np.ones(count_of(values), dtype=bool)
    for name in names:
        maker = state.system.producers[name]
        for use in [maker] if maker in tried else uses_read_by(state.system, maker):
            if use in fails:  # a formula's other outputs may be all that reads it
                succeeds &= ~fails[use]
    return succeeds

"""Which runs count as having tried their inputs."""

from emulation import Node

from ..._fitting import encoding_of, roots, simulator_name, with_readable_inputs
from ..._record import Run, State, as_used


def standing_runs(state: State, node: Node) -> list[Run]:
    """The runs of the node's simulator whose inputs count as tried, and lie on their scales.

    They may be successful, pending or failed. Their variables have the node's names.
    """
    runs = [run for run in state.runs_of(simulator_name(state.system, node.name)) if run.stands and not run.guessed]
    if state.added and _has_finitely_many_inputs(state, node.name):
        # With so few inputs to choose from, a run that lacks a new output may have to be made again.
        runs = [run for run in runs if run.status != "ok" or not state.outputs_added_since(run)]
    return with_readable_inputs(state, node, as_used(state.system, node.name, runs))


def _has_finitely_many_inputs(state: State, use: str) -> bool:
    if isinstance(state.candidates, dict):
        return True
    return all(encoding_of(state.system.inputs[name]).discrete for name in roots(state.system, use))

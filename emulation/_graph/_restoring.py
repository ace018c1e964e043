"""A latent output from a table of runs and its stored parameters, as a campaign's journal holds them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._outputs import Grid, LatentField, LatentOutput, Runs, kind_declared, restored_output, usable_runs
from ._node import Node
from ._points import Table


def restored_latent_output(node: Node, runs: Table, output: str, parameters: Mapping[str, Any]) -> LatentOutput:
    """Rebuild one of a node's outputs from runs in natural units. Nothing is fitted, and the node needs no GPs yet."""
    return restored_output(latent_runs(node, runs, output), node.names, node.encodings[output], parameters)


def restored_latent_field(
    node: Node, runs: Table, output: str, grid: Grid, parameters: Mapping[str, Any]
) -> LatentField:
    """Do the same for a field with bounds or regimes, which lies on this grid."""
    own_runs = latent_runs(node, runs, output, grid)
    return LatentField.restored(node.encodings[output], own_runs, node.names, grid, parameters)


def latent_runs(node: Node, runs: Table, output: str, grid: Grid | None = None) -> Runs:
    """Return the runs of a table, in natural units, that gave a latent output, or a field on a grid, a usable value."""
    regime = node.encodings[output].regime
    runs = node.lined_up(runs, [output, regime] if regime else [output])

    def read(name: str) -> Any:
        kind = kind_declared(name, node.encodings[name])
        if not kind:
            raise ValueError(f'"{name}" is declared as a smooth number')
        return kind.read(name, node.encodings[name], runs[name])

    if grid:
        rows, cells = usable_runs(output, runs[output], node.encodings[output], grid)
        return Runs(node.columns(runs)[rows], cells, read(regime)[rows] if regime else None)
    y = read(output)
    return Runs(node.columns(runs), y, read(regime) if regime else None).at(~np.isnan(y))

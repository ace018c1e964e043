"""A latent output from a table of runs and its stored parameters, as a campaign's journal holds them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._outputs import LatentOutput, Runs, kind_declared, restored_output
from ._node import Node
from ._points import Table


def restored_latent_output(node: Node, runs: Table, output: str, parameters: Mapping[str, Any]) -> LatentOutput:
    """Rebuild one of a node's outputs from runs in natural units. Nothing is fitted, and the node needs no GPs yet."""
    return restored_output(latent_runs(node, runs, output), node.names, node.encodings[output], parameters)


def latent_runs(node: Node, runs: Table, output: str) -> Runs:
    """Return the runs of a table, in natural units, that gave one of a node's latent outputs a usable value."""
    regime = node.encodings[output].regime
    runs = node.lined_up(runs, [output, regime] if regime else [output])

    def read(name: str) -> Any:
        kind = kind_declared(name, node.encodings[name])
        if not kind:
            raise ValueError(f'"{name}" is declared as a smooth number')
        return kind.read(name, node.encodings[name], runs[name])

    y = read(output)
    return Runs(node.columns(runs), y, read(regime) if regime else None).at(~np.isnan(y))

"""Outputs that are read off latent GPs, such as those with bounds or classes.

This module rebuilds them from the journal, and says when they need a new search.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emulation import Node
from emulation._support import LatentOutput, OutputModel, Part, latent_runs, restored_latent_output

from .._record import Fitted, State
from ._training_runs import readable_runs


def restored(state: State, bare: Node, data: Mapping[str, Any], output: str, fit: Fitted) -> LatentOutput:
    """The output with all the runs in `data`, under the parameters of this fit.

    It is first rebuilt on the runs that were fitted. A later one may say another sort of thing of a latent, as the
    first run on a bound does.
    """
    later = {run.id for run in state.good[fit.model][fit.runs :]}
    was_fitted = np.array([run.id not in later for run in readable_runs(state, bare)])
    fitted_data = {name: values[was_fitted] for name, values in data.items()}
    model = restored_latent_output(bare, fitted_data, output, fit.outputs[output])
    return model if was_fitted.all() else model.with_runs(*latent_runs(bare, data, output))


def stays_on_one_branch(model: OutputModel) -> bool:
    """Whether every run has given one value that is no plain number, such as a bound. Widening would move it off."""
    return isinstance(model, LatentOutput) and model.flat and not model.kind.plain_runs(model.runs).any()


def observed_models(node: Node) -> list[Part | LatentOutput]:
    """The node's parts, but with each latent output in place of its latents, whose runs are not the real ones."""
    plain = [part for name in node.outputs if name not in node.latent_outputs for part in node.parts(name).values()]
    return [*plain, *node.latent_outputs.values()]


def has_outgrown_search(model: LatentOutput, searched: int, growth: float) -> bool:
    """Whether, since its first `searched` runs, it has met a new class or a latent's runs have grown by this factor."""
    if model.kind.choices and not np.isin(model.y, model.y[:searched]).all():
        return True
    evidence = model.kind.evidence(model.runs).values()
    return any(len(each.rows) > growth * np.count_nonzero(each.rows < searched) for each in evidence)

"""Scale a node's variances to the errors that its predictions have really had, and measure its noise.

A standardised error is a run's result less the mean that was predicted before the run, over the predicted standard
deviation. The journal and `GaSP.calibrated` call these errors "surprises".

The journal holds what was predicted of a plain number before each run. A field, which is a variable that is an array,
and an output that is read off latents have several GaSPs as their *parts*. Each fit records the new errors of those.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from emulation import Encoding, Node
from emulation._support import CELLS, CROSS_VALIDATE, SCALE_VARIANCE, OutputModel

from .._record import Run, State
from ._latent_outputs import stays_on_one_branch
from ._training_runs import runs_behind
from ._uses import simulator_name

# The most runs over which the size of the noise is averaged. Each costs a prediction.
_MOST_RUNS_FOR_NOISE = 1000
# The fewest earlier runs from which a part's errors at later ones are worked out.
_FEWEST_EARLIER_RUNS = 3
# A part's standardised errors go in the journal, so they are kept finite and short.
_LARGEST_STORED_ERROR = 1e6
_STORED_DECIMALS = 2


def with_scaled_variances(
    state: State, node: Node, runs: Sequence[Run], part_errors: Mapping[str, Sequence[float]]
) -> Node:
    """The node with each output's variance brought into line with its errors, if the campaign's settings ask for that.

    A plain number's standardised errors come from the `runs`. Those of any other output's parts are given, by name.
    An output that has never varied is scaled in any case, since it would otherwise have no variance.
    """
    outputs = dict(node.outputs)
    for name, model in node.outputs.items():
        if not (state.settings.calibrate or model.flat) or not SCALE_VARIANCE.offered_by(model):
            continue
        if stays_on_one_branch(model):
            continue
        if name in node.gasps:
            outputs[name] = model.scaled_to_errors([standardised_errors(runs, name, node.encodings[name])])
        else:
            outputs[name] = model.scaled_to_errors([part_errors.get(part, ()) for part in node.parts(name)])
    return replace(node, outputs=outputs)


def standardised_errors(runs: Sequence[Run], output: str, encoding: Encoding) -> list[float]:
    """The errors of the predictions of a scalar that were made on this scale before each run, oldest first."""
    rows = []
    for run in runs:
        predicted_on = (run.scales or {}).get(output, "linear")
        if run.expected and output in run.expected and predicted_on == encoding.scale:
            rows.append((run.outputs[output], *run.expected[output]))
    values, means, variances = np.reshape(rows, (-1, 3)).T
    usable = (variances > 0) & encoding.admits(values)
    errors = encoding.encode(values[usable], output) - means[usable]
    return [error / variance**0.5 for error, variance in zip(errors.tolist(), variances[usable].tolist(), strict=True)]


def standardised_part_errors(state: State, node: Node, runs_fitted: int) -> dict[str, list[float]]:
    """The errors of each output's parts, at the adaptive runs that came after the simulator's first `runs_fitted`.

    No prediction of a part is stored with a proposal, so it is made here, from the earlier runs alone.
    """
    new_ids = {run.id for run in state.good[simulator_name(state.system, node.name)][runs_fitted:]}
    found = {}
    for output in (*node.fields, *node.latent_outputs):
        runs = runs_behind(state, node, output)
        earlier = sum(run.id not in new_ids for run in runs)
        new_rows = [row for row in range(earlier, len(runs)) if runs[row].origin == "adaptive"]
        if earlier < _FEWEST_EARLIER_RUNS or not new_rows:
            continue
        for part, own in _forecast_errors(node, output, earlier, new_rows).items():
            found[part] = np.clip(own, -_LARGEST_STORED_ERROR, _LARGEST_STORED_ERROR).round(_STORED_DECIMALS).tolist()
    return found


def _forecast_errors(node: Node, output: str, earlier: int, rows: list[int]) -> dict[str, list[float]]:
    """The errors of one output's parts at these rows of its runs, as the first `earlier` rows predict them."""
    if output in node.latent_outputs:
        model = node.latent_outputs[output]
        names = model.part_names(output)
        return {names[key]: errors for key, errors in model.forecast_errors(earlier, rows).items() if errors}
    field = node.fields[output]
    before = CROSS_VALIDATE.of(field, output).with_runs(field.x[:earlier], field.y[:earlier])
    errors = CELLS.of(before, output).surprises(field.x[rows], field.y[rows])
    return dict(zip(before.parts(output), errors, strict=True))


def noise_size(node: Node, output: str) -> float:
    """The root mean square of an output's noise at its runs, on its scale. It is zero for an output with no noise."""
    noisy: list[OutputModel] = [part for name, part in node.parts(output).items() if name in node.noisy]
    if noisy and not node.is_normal(output):  # a latent's noise counts for as much as the readout passes on
        noisy = [node.outputs[output]]
    variance = 0.0
    for model in noisy:
        stride = 1 + len(model.x) // _MOST_RUNS_FOR_NOISE
        variance += float(np.mean(model.predict(model.x[::stride]).noise))
    return math.sqrt(variance)

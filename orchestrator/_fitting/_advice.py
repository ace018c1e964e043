"""What a fit has to tell the user: a scale that would suit an output better, and runs that look like outliers.

Both take further fits to find, so they are not looked for every time.

A field is a variable that is an array.
"""

from collections.abc import Sequence
from dataclasses import replace

from emulation import Node

from .._record import Fitted, Run, State, is_undeclared
from ._training_runs import runs_behind
from ._variance_scaling import standardised_errors

# Advice is due each time that a simulator's runs have grown by this factor.
_ADVICE_GROWTH = 1.5
# A run that was predicted to within this many standard deviations is no reason to look for outliers sooner.
_LARGE_ERROR = 5.0


def with_advice(state: State, node: Node, fit: Fitted, last: Fitted | None) -> Fitted:
    """The node's event `fit`, with the better scales and the outliers filled in. `last` is the fit before it."""
    if last:
        fit = replace(fit, better=last.better, advised=last.advised)
    is_due = fit.runs >= _ADVICE_GROWTH * fit.advised
    if is_due:
        fit = replace(fit, better=_better_scales(state, node), advised=fit.runs)

    new_runs = state.good[fit.model][last.runs if last else 0 :]
    outliers = {}
    for output in node.outputs:
        had_outliers = last is not None and output in last.outliers
        if is_due or had_outliers or not _were_all_predicted_well(new_runs, node, output, fit):
            found = node.outliers(output)
            if found:
                runs = runs_behind(state, node, output)
                outliers[output] = [(runs[outlier.row].id, outlier.predicted) for outlier in found]
    return replace(fit, outliers=outliers)


def _better_scales(state: State, node: Node) -> dict[str, str]:
    """For each output whose scale the user has not declared, any other that fits much better."""
    better = {}
    for output in node.outputs:
        if is_undeclared(output, state.system, state.settings.scale):
            scale = node.better_scale(output)
            if scale:
                better[output] = scale
    return better


def _were_all_predicted_well(runs: Sequence[Run], node: Node, output: str, fit: Fitted) -> bool:
    """Whether each of these runs had a prediction of the output, and came near it. A field goes by its first GaSP."""
    if output in node.latent_outputs:  # a run that gave no latent its value, such as one on a bound, is no outlier
        errors = [error for part in node.parts(output) for error in fit.surprises.get(part, ())]
        return all(run.origin == "adaptive" for run in runs) and all(abs(error) < _LARGE_ERROR for error in errors)
    first_part = next(iter(node.parts(output)))
    errors = fit.surprises.get(first_part) or standardised_errors(runs, output, node.encodings[output])
    return sum(abs(error) < _LARGE_ERROR for error in errors) >= len(runs)

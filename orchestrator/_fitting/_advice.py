"""What a fit has to tell the user. It takes further fits to find, so it is not looked for every time."""

from dataclasses import replace

from emulation import Node

from .._record import Fitted, State, is_undeclared
from ._data import runs_behind, surprises

_GROWTH = 1.5
_SURPRISING = 5.0


def advised(fit: Fitted, last: Fitted | None, state: State, node: Node) -> Fitted:
    """The fit, with the scales that would suit its outputs better and the runs that look wrong."""
    fit = replace(fit, better=last.better, advised=last.advised) if last else fit
    if due := fit.runs >= _GROWTH * fit.advised:
        open_ = (name for name in node.outputs if is_undeclared(name, state.system, state.settings.scale))
        better = {name: scale for name in open_ if (scale := node.better_scale(name))}
        fit = replace(fit, better=better, advised=fit.runs)
    new, outliers = state.good[node.name][last.runs if last else 0 :], {}
    for name in node.outputs:
        sizes = fit.surprises.get(next(iter(node.parts(name)))) or surprises(new, name, node.encodings[name])
        foreseen = sum(abs(size) < _SURPRISING for size in sizes)
        if (due or foreseen < len(new) or (last and name in last.outliers)) and (found := node.outliers(name)):
            runs = runs_behind(state, node, name)
            outliers[name] = [(runs[each.row].id, each.predicted) for each in found]
    return replace(fit, outliers=outliers)

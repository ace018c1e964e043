"""Finding what a formula divides by, since a ratio has no variance if that may be zero."""

from collections.abc import Mapping

import numpy as np

from _linkgasp_common.evaluation import walk
from _linkgasp_common.language import Plan

from .._numerics import Array
from ._branch_labels import BranchLabels


def run_with_denominators(
    plan: Plan, arrays: Mapping[str, Array], labels: BranchLabels | None = None
) -> tuple[dict[str, Array], dict[int, Array]]:
    """Return the plan's results, and by the position of each step that divides, the size of its denominator.

    The base of a negative power is a denominator too. That of a field has the size of its cell nearest zero.
    Any `labels` are gathered on the same walk.
    """
    wanted = set(plan.results.values())
    values = {}
    sizes = {}
    steps = labels.following(plan, walk(plan, arrays)) if labels else walk(plan, arrays)
    with np.errstate(all="ignore"):
        for position, (step, operands, value) in enumerate(steps):
            if position in wanted:
                values[position] = value.cells
            if step.operation == "Div":
                k = 1
            elif step.operation == "Pow" and _is_negative(plan, step.operands[1], operands[1].cells):
                k = 0
            else:
                continue
            cell_axes = tuple(range(-len(plan.steps[step.operands[k]].kind.dims), 0))
            sizes[position] = np.fmin.reduce(np.abs(operands[k].cells), axis=cell_axes)
    return {name: values[position] for name, position in plan.results.items()}, sizes


def _is_negative(plan: Plan, position: int, exponent: Array) -> bool:
    """Say whether an exponent is the same at every point, and negative in some cell."""
    return exponent.ndim == len(plan.steps[position].kind.dims) and bool(np.any(exponent < 0))

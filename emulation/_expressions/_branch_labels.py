"""Labelling each point by the branches of a formula that it takes, so that the points on one smooth piece go together.

A *switch* is a step with a jump or a kink, on single numbers that vary. A value's label sums up the switches that it
has come through. One on the side of a `where` that was not taken does not count. Labels are hashes, which depend on
neither the other points nor the other lines that are evaluated. The last axis of the points is the one that varies.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from _linkgasp_common.evaluation import COMPARE, Value
from _linkgasp_common.language import Plan, Step

Label = NDArray[np.uint64]
Walk = Iterator[tuple[Step, list[Value], Value]]

# Each value of these is a branch.
_STEPWISE = frozenset(
    [*COMPARE, "And", "Or", "Not", "sign", "floor", "ceil", "trunc", "round", "FloorDiv", "poisson_quantile"]
)

# These give one of their two operands.
_EXTREMES = frozenset(["minimum", "maximum", "fmin", "fmax"])

# A large odd number, whose multiples spread over all 64 bits.
_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)


class BranchLabels:
    """Gathers the labels of some formulas' results, as those are evaluated in turn on the variables that are `varying`.

    `of` has every variable that varies. Its label is None if it has come through no switch.
    """

    def __init__(self, varying: Iterable[str]) -> None:
        self.of: dict[str, Label | None] = dict.fromkeys(varying)

    def joined(self, names: Iterable[str]) -> Label | None:
        """Return the label of these variables together."""
        return joined_labels([self.of.get(name) for name in names])

    def following(self, plan: Plan, steps: Walk) -> Walk:
        """Pass on a walk through a plan, and keep the labels of its results."""
        labels: dict[int, Label | None] = {}  # of the steps that vary
        for position, (step, operands, value) in enumerate(steps):
            if step.operation == "input" and step.detail in self.of:
                labels[position] = self.of[step.detail]
            elif not labels.keys().isdisjoint(step.operands):
                labels[position] = _label_of(step, operands, value, labels)
            for spent in plan.spent[position]:
                labels.pop(spent, None)
            yield step, operands, value
        self.of |= {name: labels[position] for name, position in plan.results.items() if position in labels}


def _label_of(step: Step, operands: Sequence[Value], value: Value, labels: dict[int, Label | None]) -> Label | None:
    """Return the label of a step that varies, given those of the earlier steps that do."""
    inherited = [labels.get(operand) for operand in step.operands]
    if step.kind.dims:  # each cell of a field has its own branches, which are too many to follow
        return joined_labels(inherited)
    if step.operation in _STEPWISE:
        return _as_label(value.cells)
    if step.operation == "Mod":
        return joined_labels([_as_label(operands[0].cells // operands[1].cells), *inherited])
    if step.operation in _EXTREMES:
        is_first = _narrowed(value.cells == operands[0].cells)
        return joined_labels([_as_label(is_first), _chosen(is_first, *inherited)])
    if step.operation == "where":
        holds = _narrowed(operands[0].cells != 0)
        own = _as_label(holds) if step.operands[0] in labels else None
        return joined_labels([own, _chosen(holds, *inherited[1:])])
    return joined_labels(inherited)


def _narrowed(values: NDArray[np.generic]) -> NDArray[np.generic]:
    """Keep one value along the last axis if all are the same, so that labels cost little where none is in doubt."""
    if values.ndim and (values == values[..., :1]).all():
        return values[..., :1]
    return values


def _as_label(values: NDArray[np.generic]) -> Label:
    """Label each number by its bits. Adding zero makes the two signs of zero one."""
    return (_narrowed(values).astype(float) + 0.0).view(np.uint64)


def _chosen(is_first: NDArray[np.generic], first: Label | None, second: Label | None) -> Label | None:
    """Return the label of whichever of two values is taken."""
    if first is None and second is None:
        return None
    zero = np.uint64(0)
    return np.where(is_first, zero if first is None else first, zero if second is None else second)


def joined_labels(labels: Sequence[Label | None]) -> Label | None:
    """Hash some labels into one, passing over those that are None."""
    given = [label for label in labels if label is not None]
    return reduce(lambda a, b: (a ^ (a >> np.uint64(31))) * _SCRAMBLER + b, given) if given else None

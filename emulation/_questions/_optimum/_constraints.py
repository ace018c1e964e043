"""The constraints on an optimum, as the alternatives in which they can all be met.

A *margin* is a formula that must not be negative, such as 200 - stress. A *filter* is a condition on the inputs with no
useful gradient, as with a choice, so it only sifts points. "a <= 1 and (y < 0 or z > 2)" has two *alternatives*, each
of two margins.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import EmulationError
from ..._expressions import Expression, alternatives, as_text, margins, names_in, parse, shortfall
from ..._graph import LinkedGaSP
from ..._numerics import Array, Mask
from ..._sampling import Points, class_positions, count_of, did_you_mean, is_class
from ._on_latents import on_latents
from ._quantities import Quantity

# Each "or" multiplies the alternatives, and each of those is checked at every point and in every draw.
_MOST_ALTERNATIVES = 256
# These either branch, or do not hold on their boundary as a margin does.
_NO_PLAIN_MARGINS = ("Or", "Not", "In", "NotIn", "NotEq", "Lt", "Gt")


class Alternative(NamedTuple):
    """One way to meet all the constraints. The numbers are positions among a problem's quantities."""

    margins: list[int]
    equalities: list[int]  # formulas that must be zero
    filters: list[Expression]

    def passes(self, points: Points) -> Mask:
        """Say whether each point passes the filters."""
        passed = np.ones(count_of(points), dtype=bool)
        for condition in self.filters:
            try:
                passed &= shortfall(condition, points) == 0
            except ValueError:
                raise _unreadable(as_text(condition)) from None
        return passed

    def holds(self, quantities: Array, slack: Array) -> Mask:
        """Say where values (quantities, ...) meet the margins and the equalities, each within its `slack`."""
        held = np.ones(quantities.shape[1:], dtype=bool)
        for k in self.margins:
            held &= quantities[k] >= -slack[k]
        for k in self.equalities:
            held &= np.abs(quantities[k]) <= slack[k]
        return held


@dataclass(frozen=True, slots=True)
class Constraints:
    """An emulator's own constraints on its inputs, together with the user's on any variables."""

    texts: list[str]
    quantities: list[Quantity]  # which follow the objective among a problem's, so the first has the position 1
    alternatives: list[Alternative]  # at least one

    @classmethod
    def of(cls, emulator: LinkedGaSP, subject_to: Sequence[str], fixed: Container[str]) -> Constraints:
        """Read and check the constraints, given the inputs that are `fixed`."""
        conditions = {text: parse(text, "constraint", emulator.inputs) for text in emulator.constraints}
        for text in subject_to:
            conditions[text] = parse(text, "constraint", (*emulator.inputs, *emulator.variables))
            _check_choices(emulator, conditions[text], text)
            try:
                conditions[text] = on_latents(emulator, conditions[text])
            except ValueError:
                raise _unreadable(text) from None
        discrete = {name for name in emulator.inputs if emulator.encoding(name).discrete}
        unmoving = {name for name in emulator.inputs if name in fixed or name in discrete}

        def is_filter(condition: Expression, on_inputs: set[str]) -> bool:
            """Say whether it is on discrete inputs, or is on these inputs and is no plain margin."""
            names = set(names_in(condition))
            return bool(names) and names <= (on_inputs if condition.operation in _NO_PLAIN_MARGINS else discrete)

        # If there are too many alternatives, all those among the inputs alone are left to filters.
        for on_inputs in (unmoving, set(emulator.inputs)):
            kept_whole = partial(is_filter, on_inputs=on_inputs)
            found = alternatives(Expression("And", tuple(conditions.values())), kept_whole, _MOST_ALTERNATIVES)
            if found == []:
                raise EmulationError(f"No class can meet the constraints: {'; '.join(subject_to)}. Check its choices.")
            if found is not None:
                return cls._of_alternatives(emulator, conditions, found, kept_whole)
        raise EmulationError(
            f'With "or", the constraints can be met in over {_MOST_ALTERNATIVES} ways, which is too many to search. '
            'Write some of them with min or max, as in "min(y, z) <= 1" for "y <= 1 or z <= 1".'
        )

    @classmethod
    def _of_alternatives(
        cls,
        emulator: LinkedGaSP,
        conditions: dict[str, Expression],
        found: list[tuple[Expression, ...]],
        is_filter: Callable[[Expression], bool],
    ) -> Constraints:
        """Check each comparison once, however many alternatives it is in."""
        text_of: dict[Expression, str] = {}
        for text, condition in conditions.items():
            for parts in alternatives(condition, is_filter, _MOST_ALTERNATIVES) or ():
                text_of |= dict.fromkeys(parts, text)

        quantities: list[Quantity] = []
        positions: dict[Expression, int] = {}
        checked = []
        for parts in found:
            alternative = Alternative([], [], [part for part in parts if is_filter(part)])
            for part in parts:
                comparisons = [] if is_filter(part) else margins(part)
                if comparisons is None:
                    raise _unreadable(text_of[part])
                for formula, is_equality in comparisons:
                    if formula not in positions:
                        quantities.append(Quantity.of_tree(emulator, formula, text_of[part]))
                        positions[formula] = len(quantities)
                    kind = alternative.equalities if is_equality else alternative.margins
                    kind.append(positions[formula])
            checked.append(alternative)
        return cls(list(conditions), quantities, checked)


def _check_choices(emulator: LinkedGaSP, condition: Expression, text: str) -> None:
    """Refuse a text that a choice is compared with and cannot be, since that comparison would never change."""
    sides = [item for side in condition.operands for item in (side, *side.operands)]
    if condition.operation in ("Eq", "NotEq", "In", "NotIn"):
        choices = [choice for side in sides for choice in emulator.encoding(side.name or "").choices]
        for name in [side.name for side in condition.operands if side.name and is_class(emulator, side.name)]:
            listed = [
                item
                for side in condition.operands
                for item in (side.operands if side.operation in ("Tuple", "List") else [side])
            ]
            for number in [item.value for item in listed if item.operation == "Number"]:
                class_positions(emulator, name, number)
        for side in sides:
            if side.operation == "Text" and side.value not in choices:
                suggestion = did_you_mean(str(side.value), map(str, choices))
                raise EmulationError(
                    f'The constraint "{text[:80]}" has {side.value!r}, which is not one of the choices.{suggestion}'
                )
    for operand in condition.operands:
        _check_choices(emulator, operand, text)


def _unreadable(text: str) -> EmulationError:
    return EmulationError(
        f'Cannot read the constraint "{text[:80]}". Compare two sides, as in stress <= 200, '
        "and join comparisons with and, or and not."
    )

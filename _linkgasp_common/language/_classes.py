"""Steps that read a choice which is given by its position among its choices, as an emulator gives a class.

A formula is written in the choice's own values. Its steps compare and look up positions instead, so they hold no text.
"""

import functools
from collections.abc import Sequence

from ._shapes import Kind
from ._steps import Steps


def position_of(steps: Steps, choice: int) -> int:
    """The nearest position to the one that is given. A loop that is not yet solved may give one between two."""
    rounded = steps.add("round", [choice], None, Kind())
    last = steps.number(len(steps[choice].kind.choices) - 1)
    return steps.cellwise("minimum", steps.cellwise("maximum", rounded, steps.number(0)), last)


def positions_of_keys(kind: Kind, keys: Sequence[object]) -> tuple[float, ...]:
    """The position of each of a table's keys. One that is not among the choices gets a negative number of its own."""
    return tuple(float(kind.choices.index(key)) if key in kind.choices else -1.0 - k for k, key in enumerate(keys))


def same_text(steps: Steps, left: int, right: int) -> int:
    """Whether two texts are equal, where one or both are given by position."""
    if not steps[left].kind.by_position:
        left, right = right, left
    if steps[right].operation == "text":
        return _is(steps, left, steps[right].detail)
    texts = [choice for choice in steps[left].kind.choices if isinstance(choice, str)]
    cases = [steps.cellwise("And", _is(steps, left, text), _is(steps, right, text)) for text in texts]
    return functools.reduce(functools.partial(steps.cellwise, "Or"), cases)


def _is(steps: Steps, choice: int, text: str) -> int:
    """Whether a choice has this text."""
    kind = steps[choice].kind
    if kind.by_position:
        (position,) = positions_of_keys(kind, [text])
        return steps.cellwise("Eq", position_of(steps, choice), steps.number(position))
    return steps.add("Eq", [choice, steps.add("text", (), text, Kind(is_text=True))], None, Kind())

"""The constraints on an optimum, sorted by how a search can use them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..._errors import EmulationError
from ..._expressions import Expression, as_text, conjuncts, margins, names_in, parse
from ..._graph import LinkedGaSP
from ._quantities import Quantity


@dataclass(frozen=True, slots=True)
class Constraints:
    """An emulator's own constraints on its inputs, together with the user's on any variables."""

    margins: list[Quantity]  # must not be negative
    equalities: list[Quantity]  # must be zero
    filters: list[str]  # have no useful gradient, as with "or" or a choice, so they only sift the points that are found

    @classmethod
    def of(cls, emulator: LinkedGaSP, subject_to: str | Sequence[str]) -> Constraints:
        """Read and check the constraints."""
        given = [subject_to] if isinstance(subject_to, str) else subject_to
        inequalities: list[Quantity] = []
        equalities: list[Quantity] = []
        filters = []
        for text, condition in _conditions([*emulator.constraints, *given]):
            comparisons = margins(condition)
            names = names_in(condition)
            inputs = [name for name in names if name in emulator.inputs]
            on_inputs_alone = inputs and not any(name in emulator.variables for name in names)
            is_discrete = all(emulator.encoding(name).discrete for name in inputs)
            if on_inputs_alone and (is_discrete or comparisons is None):
                filters.append(text)
                continue
            if comparisons is None:
                raise EmulationError(
                    f'Cannot read the constraint "{text[:80]}". Compare two sides, as in stress <= 200.'
                )
            for formula, is_equality in comparisons:
                kind = equalities if is_equality else inequalities
                kind.append(Quantity.of_tree(emulator, formula, text))
        return cls(inequalities, equalities, filters)


def _conditions(texts: Sequence[object]) -> Iterator[tuple[str, Expression]]:
    """Split constraints at each "and", and yield each part's text and tree."""
    for text in texts:
        if not isinstance(text, str):
            raise EmulationError(f'A constraint is text, such as "stress <= 200", not {text!r}.')
        parts = conjuncts(parse(text, "constraint"))
        for part in parts:
            yield (text if len(parts) == 1 else as_text(part)), part

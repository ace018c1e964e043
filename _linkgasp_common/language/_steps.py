"""A formula as a flat list of steps, each of which reads earlier ones. This is what is evaluated and differentiated.

| operation                          | operands                  | detail                                              |
| ---------------------------------- | ------------------------- | --------------------------------------------------- |
| input                              | none                      | its name                                            |
| numbers                            | none                      | the values of its cells, in a flat tuple            |
| text                               | none                      | itself                                              |
| an operator, comparison, function  | values that are lined up  |                                                     |
| And, Or, Not                       | the same                  |                                                     |
| align                              | a value                   | for each new dimension, which old one it is, if any |
| index                              | a field                   | for each dimension, a position or a slice's parts   |
| pick                               | a field and a position    | the dimension                                       |
| find                               | a choice                  | the keys among which its position is wanted         |
| stack                              | values that are lined up  |                                                     |
| sum, mean, min, max, prod, cumsum  | a field                   | the dimensions                                      |
| interp                             | a value and a field       | the knots                                           |

A detail counts dimensions from the end, since an array has those of the points first.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ._shapes import UNNAMED, Kind, Placement, broadcast
from ._vocabulary import MOST_CELLS, MOST_DIMENSIONS, MOST_OPERATIONS, MOST_TABLE_NUMBERS, LanguageError


class Step(NamedTuple):
    """One operation on the values of earlier steps, which it names by their positions."""

    operation: str
    operands: tuple[int, ...]
    detail: Any
    kind: Kind


class Plan(NamedTuple):
    """The steps that give some results."""

    steps: tuple[Step, ...]
    results: dict[str, int]  # the step of each
    lines: tuple[str, ...]  # the line that each step comes from
    spent: tuple[tuple[int, ...], ...]  # for each step, those whose values are not needed after it
    widest: int  # the most cells that a step has at one point

    @property
    def inputs(self) -> dict[str, Kind]:
        """The inputs that it reads."""
        return {step.detail: step.kind for step in self.steps if step.operation == "input"}

    def kinds_of_results(self) -> dict[str, Kind]:
        """The kind of each result. A dimension has no name if a slice has taken it off the axis of that name."""
        on_axis: list[set[str]] = []
        for step in self.steps:
            own = step.kind.dims
            inherited = {dim for operand in step.operands for dim in self.steps[operand].kind.dims}
            kept = {dim for operand in step.operands for dim in on_axis[operand]} | (set(own) - inherited)
            if step.operation == "index" and isinstance(step.detail[0], tuple):
                kept.discard(own[-len(step.detail)])
            on_axis.append(kept & set(own))
        kinds = {}
        for name, position in self.results.items():
            kind = self.steps[position].kind
            dims = tuple(dim if dim in on_axis[position] else UNNAMED for dim in kind.dims)
            kinds[name] = kind._replace(dims=dims)
        return kinds


class Steps:
    """A growing list of steps, in which no step stands twice."""

    def __init__(self, largest_input: int) -> None:
        self.line = ""  # the one that new steps come from
        self._steps: list[Step] = []
        self._lines: list[str] = []
        self._positions: dict[Step, int] = {}
        self._largest_input = largest_input
        self._operations = 0
        self._numbers = 0
        self._cells = 0

    def __getitem__(self, position: int) -> Step:
        return self._steps[position]

    def add(self, operation: str, operands: Sequence[int], detail: object, kind: Kind) -> int:
        """Return the position of this step, which is added unless it is there."""
        step = Step(operation, tuple(operands), detail, kind)
        position = self._positions.setdefault(step, len(self._steps))
        if position == len(self._steps):
            self._steps.append(step)
            self._lines.append(self.line)
        self._count(step)
        return position

    def _count(self, step: Step) -> None:
        """Refuse a step that takes the formula beyond its limits. One that is repeated counts, since it took time."""
        self._operations += bool(step.operands) and step.operation != "align"
        if self._operations > MOST_OPERATIONS:
            raise LanguageError(f"The formula has more than {MOST_OPERATIONS:,} operations. Use tables and fields.")
        if len(step.kind.dims) > MOST_DIMENSIONS:
            raise LanguageError(f"It makes a field of more than {MOST_DIMENSIONS} dimensions.")
        if step.operation in ("numbers", "interp"):
            self._numbers += len(step.detail)
        if self._numbers > MOST_TABLE_NUMBERS:
            raise LanguageError(
                f"The formula's tables have more than {MOST_TABLE_NUMBERS:,} numbers, over all their uses."
            )
        if step.kind.cells > self._largest_input:
            self._cells += step.kind.cells
        if self._cells > MOST_CELLS:
            raise LanguageError(
                f"The formula makes more than {MOST_CELLS:,} cells at each point. Reduce fields sooner."
            )

    def number(self, value: float) -> int:
        """The step of a fixed number."""
        return self.add("numbers", (), (float(value),), Kind())

    def fixed(self, position: int) -> float | str | None:
        """A step's number or text, if it is a fixed one."""
        step = self[position]
        if step.operation == "text":
            return step.detail
        return step.detail[0] if step.operation == "numbers" and not step.kind.dims else None

    def numeric(self, position: int) -> Kind:
        """The kind of a step that is to be calculated with."""
        step = self[position]
        if step.kind.is_text and step.operation == "input":
            raise LanguageError(
                f'The choices of "{step.detail}" are text, with no order or numeric value. Use ==, != or in.'
            )
        if step.kind.is_text:
            raise LanguageError(f"The text {step.detail[:40]!r} is no number. It can only be compared with a choice.")
        return step.kind

    def lined_up(self, operands: Sequence[int]) -> tuple[Kind, list[int]]:
        """The kind of a cell-wise result, and its operands with their dimensions in its order."""
        kind, placements = broadcast([self.numeric(operand) for operand in operands])
        return kind, [self.aligned(*pair, kind.dims) for pair in zip(operands, placements, strict=True)]

    def aligned(self, operand: int, places: Placement, dims: tuple[str, ...]) -> int:
        """A value over these dimensions, with a length of one along those that it lacks."""
        own = self[operand].kind
        if (own.dims == dims and places == tuple(range(len(dims)))) or not dims:
            return operand
        shape = tuple(1 if place is None else own.shape[place] for place in places)
        return self.add("align", [operand], places, Kind(dims, shape))

    def cellwise(self, operation: str, *operands: int) -> int:
        """The step of an operation on each cell."""
        kind, lined_up = self.lined_up(operands)
        return self.add(operation, lined_up, None, kind)

    def plan(self, results: Mapping[str, int]) -> Plan:
        """The plan that has only the steps that these results need."""
        needed = set(results.values())
        for position in reversed(range(len(self._steps))):
            if position in needed:
                needed.update(self[position].operands)
        new = {old: position for position, old in enumerate(sorted(needed))}
        steps = [self[old]._replace(operands=tuple(new[operand] for operand in self[old].operands)) for old in new]
        kept = {new[old] for old in results.values()}
        last_reader = {operand: position for position, step in enumerate(steps) for operand in step.operands}
        spent: list[list[int]] = [[] for _ in steps]
        for operand, reader in last_reader.items():
            if operand not in kept:
                spent[reader].append(operand)
        lines = tuple(self._lines[old] for old in new)
        widest = max((step.kind.cells for step in steps), default=1)
        positions = {name: new[old] for name, old in results.items()}
        return Plan(tuple(steps), positions, lines, tuple(map(tuple, spent)), widest)

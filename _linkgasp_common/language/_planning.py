"""From trees to steps, checking each operation against the kinds of its operands."""

import functools
import math
from collections.abc import Mapping, Sequence
from numbers import Real

from ..spelling import advice_on_pasted
from . import _fields
from ._classes import same_text
from ._quoting import outside_quotes
from ._shapes import Kind, is_named_after
from ._steps import Plan, Steps
from ._tree import Expression, parts_of
from ._vocabulary import (
    ALIASES,
    CALLABLE,
    CONSTANTS,
    FUNCTIONS,
    MOST_DIMENSIONS,
    REDUCTIONS,
    SCANS,
    SPECIAL_FUNCTIONS,
    LanguageError,
)
from ._writing import as_text

_ADVICE = {
    "^": "Write a power as a ** b.",
    "&": "Join conditions with and, or and not.",
    "|": "Join conditions with and, or and not.",
    "np.": 'Leave out "np.", as in sqrt(x).',
    "math.": 'Leave out "math.", as in sqrt(x).',
    "@": "Write a dot product as sum(a * b).",
}


def check_words(tree: Expression) -> None:
    """Refuse what is outside the language, whatever the kinds of the names."""
    for part in parts_of(tree):
        if part.operation == "Unreadable":
            text = str(part.value)
            pasted = advice_on_pasted(outside_quotes(text))
            advice = next((advice for sign, advice in _ADVICE.items() if sign in text), None)
            general = "Use arithmetic, comparisons and functions. Put a name that is not one word between backticks."
            raise LanguageError(f"Cannot read {text[:60]!r}. {pasted or advice or general}")
        if part.function is not None:
            _check_call(part.function, part.operands)


def _check_call(function: str, arguments: Sequence[Expression]) -> None:
    if function not in CALLABLE:
        raise LanguageError(f'There is no function "{function[:40]}".', function, CALLABLE)
    if function in (*REDUCTIONS, *SCANS):
        keywords = [argument.value for argument in arguments if argument.operation == "Keyword"]
        takes_several = function in ("min", "max") and not keywords
        if not arguments or (len(arguments) > 2 and not takes_several) or set(keywords) - {"axis", "dim"}:
            raise LanguageError(f'{function} takes a field and perhaps one dimension, as in {function}(T, "time").')
        return
    count = (FUNCTIONS | SPECIAL_FUNCTIONS).get(ALIASES.get(function, function), 2)  # the rest are operators
    if len(arguments) != count:
        raise LanguageError(f"{function} takes {count} argument{'s' if count > 1 else ''}, and not {len(arguments)}.")


def plan_of(tree: Expression, kinds: Mapping[str, Kind]) -> Plan:
    """The plan of an expression that gives one number. Its result has the empty name."""
    check_words(tree)
    planner = Planner(kinds, {})
    result = planner.line("", tree)
    if planner.steps[result].kind.dims:
        raise LanguageError("It gives a list, where a single number is needed.")
    return planner.steps.plan({"": result})


class Planner:
    """Adds the steps of lines whose words have been checked. A name is a line, a constant, or one of the `kinds`."""

    def __init__(self, kinds: Mapping[str, Kind], constants: Mapping[str, object]) -> None:
        self.steps = Steps(max((kind.cells for kind in kinds.values()), default=1))
        self._kinds = kinds
        self._constants = constants
        self._named: dict[str, int] = {}
        self._choices: dict[int, int] = {}  # for each number that was given by its position, the step of that

    def line(self, name: str, tree: Expression, dims: tuple[str, ...] = ()) -> int:
        """Add a line, which may have been declared as a field over `dims`, and return the step of its value."""
        self.steps.line = name
        value = self._value(tree)
        self.steps.numeric(value)
        result = _fields.declared(self.steps, value, dims) if dims else value
        # A name that was made up only labels the output. Later lines must line up with it as they did without one.
        self._named[name] = value if any(is_named_after(name, dim) for dim in dims) else result
        return result

    def _value(self, tree: Expression) -> int:
        """The step of a tree. This recurses only through itself and its helpers' loops, so that depth costs little."""
        operation, operands, value = tree
        steps = self.steps
        match operation:
            case "Number":
                return steps.number(float(value))
            case "Constant":
                return steps.number(CONSTANTS[str(value)])
            case "Text":
                return steps.add("text", (), value, Kind(is_text=True))
            case "Name":
                return self._name(str(value))
            case "Subscript":
                return self._subscript(operands[0], operands[1:])
            case "Dict" | "Slice":
                raise LanguageError(f"{as_text(tree)[:60]} has no value by itself. Read a table as {{...}}[choice].")
            case "In" | "NotIn":
                operands = (operands[0], *operands[1].operands)
        values = []
        for operand in operands:
            values.append(self._value(operand))
        return self._call(tree, values) if operation == "Call" else self._operation(operation, values)

    def _name(self, name: str) -> int:
        if name not in self._named:
            if name in self._constants:
                self._named[name] = self._constant(name, self._constants[name])
            elif name in self._kinds:
                self._named[name] = self._input(name, self._kinds[name])
            else:
                raise LanguageError(f'There is no value of "{name}".', name, self._kinds)
        return self._named[name]

    def _input(self, name: str, kind: Kind) -> int:
        given = self.steps.add("input", (), name, kind)
        if kind.is_text or not kind.by_position:
            return given
        number = _fields.number_of_choice(self.steps, given)
        self._choices[number] = given
        return number

    def _constant(self, name: str, value: object, depth: int = 0) -> int:
        if hasattr(value, "tolist"):  # an array, or one of NumPy's numbers
            value = value.tolist()
        if isinstance(value, str):
            return self.steps.add("text", (), value, Kind(is_text=True))
        if isinstance(value, list | tuple) and depth < MOST_DIMENSIONS:
            return _fields.listed(self.steps, [self._constant(name, item, depth + 1) for item in value])
        if isinstance(value, Real) and -math.inf < _as_float(value) < math.inf:
            return self.steps.number(float(value))
        raise LanguageError(f'The constant "{name}" must be a finite number, a list of them, or text.')

    def _operation(self, operation: str, values: list[int]) -> int:
        steps = self.steps
        match operation:
            case "List" | "Tuple":
                return _fields.listed(steps, values)
            case "Keyword":
                return values[0]
            case "USub" if isinstance(number := steps.fixed(values[0]), float) and number:
                return steps.number(-number)
            case "UAdd":
                steps.numeric(values[0])
                return values[0]
            case "Eq" | "NotEq":
                return self._equality(operation, *values)
            case "In" | "NotIn":
                among = self._folded("Or", [self._equality("Eq", values[0], item) for item in values[1:]])
                return among if operation == "In" else steps.cellwise("Not", among)
            case "And" | "Or" | "Chain":
                return self._folded("Or" if operation == "Or" else "And", values)
        return steps.cellwise(operation, *values)

    def _folded(self, operation: str, values: Sequence[int]) -> int:
        return functools.reduce(functools.partial(self.steps.cellwise, operation), values)

    def _equality(self, operation: str, left: int, right: int) -> int:
        _fields.check_comparable(self.steps, left, right)
        if self.steps[left].kind.by_position or self.steps[right].kind.by_position:
            same = same_text(self.steps, left, right)
            return same if operation == "Eq" else self.steps.cellwise("Not", same)
        if self.steps[left].kind.is_text:
            return self.steps.add(operation, [left, right], None, Kind())
        return self.steps.cellwise(operation, left, right)

    def _call(self, call: Expression, values: list[int]) -> int:
        steps = self.steps
        function = ALIASES.get(str(call.value), str(call.value))
        if function in ("min", "max") and len(values) > 1:
            names_a_dimension = call.operands[1].operation in ("Keyword", "Text") and len(values) == 2
            if not names_a_dimension:
                return self._folded(f"{function}imum", values)
        if function in (*REDUCTIONS, *SCANS):
            axes = _fields.axes_of(steps, function, values[0], values[1] if len(values) > 1 else None)
            if function in SCANS:
                return _fields.scanned(steps, function, values[0], axes[-1])
            return _fields.reduced(steps, function, values[0], axes)
        if function == "interp":
            return _fields.interpolated(steps, *values)
        if function == "clip":
            return steps.cellwise("minimum", steps.cellwise("maximum", values[0], values[1]), values[2])
        return steps.cellwise(function, *values)

    def _subscript(self, whole: Expression, indices: Sequence[Expression]) -> int:
        if whole.operation == "Dict" and len(indices) == 1:
            entries = [self._value(part) for part in whole.operands]
            choice = self._value(indices[0])
            return _fields.looked_up(self.steps, entries[::2], entries[1::2], self._choices.get(choice, choice))
        field = self._value(whole)
        places = [self._slice(index) if index.operation == "Slice" else self._value(index) for index in indices]
        return _fields.indexed(self.steps, field, places)

    def _slice(self, index: Expression) -> _fields.SliceParts:
        parts = [None if part.operation == "Absent" else self._value(part) for part in index.operands]
        what = "Each part of a slice"
        return tuple(None if part is None else _fields.whole_number(self.steps, part, what) for part in parts)


def _as_float(number: Real) -> float:
    """The number, or infinity if it is an integer too large for a float."""
    try:
        return float(number)
    except OverflowError:
        return math.inf

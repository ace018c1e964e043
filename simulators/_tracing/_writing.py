"""From terms to a formula's lines. A term that is used twice gets a line, so the text grows only as the graph does."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from .._expressions import quoted
from ._operations import COMPARISONS
from ._terms import Term

# A longer part gets a line of its own. That keeps lines readable, and far shallower than a formula may be.
_LONGEST_PART = 120

# How tightly each form binds, as in Python.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
_INFIX = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys((*COMPARISONS, "in"), _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "//", "%"), _PRODUCT),
    "**": _POWER,
}


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        """The text, in brackets if it binds less tightly than this."""
        return self.text if self.binding >= binding else f"({self.text})"


def lines_of(outputs: Mapping[str, Term], inputs: Collection[str]) -> dict[str, str]:
    """The lines that give these outputs, each after the lines that it reads."""
    order = _in_order(outputs.values())
    uses = Counter([*outputs.values(), *(operand for term in order for operand in term.operands)])
    numbered = (f"_{k}" for k in itertools.count(1))
    spare_names = (name for name in numbered if name not in inputs and name not in outputs)
    outputs_of: dict[Term, list[str]] = {}
    for name, term in outputs.items():
        outputs_of.setdefault(term, []).append(name)

    lines: dict[str, str] = {}
    written: dict[Term, _Text] = {}
    for term in order:
        text = _written(term, [written[operand] for operand in term.operands])
        names = outputs_of.get(term, [])
        # No line reads an output that is a field, since its declaration may rename or reorder its dimensions.
        if names and term.operands and not term.axes:
            lines[names[0]] = text.text
            text = _Text(quoted(names.pop(0)))
        elif term.operands and (uses[term] > 1 or (len(text.text) > _LONGEST_PART and not names)):
            name = next(spare_names)
            lines[name] = text.text
            text = _Text(name)
        lines |= dict.fromkeys(names, text.text)
        written[term] = text
    return lines


def _in_order(roots: Iterable[Term]) -> list[Term]:
    """Every term that the roots need, each after its operands."""
    done: dict[Term, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [operand for operand in stack[-1].operands if operand not in done]
        if waiting:
            stack += reversed(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def _written(term: Term, operands: Sequence[_Text]) -> _Text:
    """The text of a term, given that of its operands."""
    match term.kind:
        case "name":
            return _Text(quoted(term.text))
        case "number" | "fixed":
            return _Text(term.text, _SIGN if term.text.startswith("-") else _ATOM)
        case "infix":
            return _infix(term.text, *operands)
        case "prefix" if term.text == "not":
            return _Text(f"not {operands[0].within(_NOT)}", _NOT)
        case "prefix":
            return _Text(f"-{operands[0].within(_POWER)}", _SIGN)
        case "index":
            return _Text(f"{operands[0].within(_ATOM)}[{term.text}]")
        case "lookup":
            choice, *values = operands
            entries = [f"{key}: {value.text}" for key, value in zip(term.text.split("\n"), values, strict=True)]
            return _Text(f"{{{', '.join(entries)}}}[{choice.text}]")
    listing = ", ".join(operand.text for operand in operands)
    return _Text(f"[{listing}]" if term.kind == "list" else f"{term.text}({listing})")


def _infix(operator: str, left: _Text, right: _Text) -> _Text:
    """Brackets keep the function's own order of operations, on which its rounding depends."""
    binding = _INFIX[operator]
    if operator == "**":
        return _Text(f"{left.within(_ATOM)}**{right.within(_SIGN)}", binding)
    least_on_left = binding + 1 if binding == _COMPARISON else binding  # or two comparisons would read as a chain
    return _Text(f"{left.within(least_on_left)} {operator} {right.within(binding + 1)}", binding)

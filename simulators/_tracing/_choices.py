"""One term from the terms that a function gave for each value of a choice.

What the traces have in common is written once. So `HEAT[fuel] * mass` becomes a look-up times the mass, and not a
product for each fuel.
"""

from collections.abc import Sequence
from typing import Any

from ._operations import cellwise
from ._refusals import UntraceableError
from ._terms import Graph, Term

Versions = tuple[Term, ...]  # one for each value


def merged(graph: Graph, name: str, values: Sequence[Any], versions: Versions) -> Term:
    """The term that equals each of `versions` when the input `name` has the matching one of `values`."""
    if len({len(term.axes) for term in versions}) > 1:
        raise UntraceableError(f'returns a shape that depends on "{name}"', "Give each output one shape")
    done: dict[Versions, Term] = {}
    stack = [versions]  # in place of recursion, since a loop in the function can make a term thousands deep
    while stack:
        terms = stack[-1]
        parts = _parts_in_common(terms)
        waiting = [part for part in parts if part not in done]
        if waiting:
            stack += waiting
            continue
        first = stack.pop()[0]
        if parts:
            done[terms] = graph.term(first.kind, first.text, [done[part] for part in parts], first.axes, first.is_truth)
        else:
            done[terms] = _chosen(graph, name, values, terms)
    return done[versions]


def _parts_in_common(terms: Versions) -> list[Versions]:
    """The versions of each operand, if the terms differ in their operands alone."""
    if len(set(terms)) == 1 or len(set(map(_outline, terms))) > 1:
        return []
    return list(zip(*(term.operands for term in terms), strict=True))


def _outline(term: Term) -> object:
    """All of a term but those operands that a look-up could replace."""
    return term.kind, term.text, term.axes, tuple(each if each.kind == "fixed" else each.axes for each in term.operands)


def _chosen(graph: Graph, name: str, values: Sequence[Any], terms: Versions) -> Term:
    """A look-up of numbers by text, or else a `where` for each different term but the last."""
    cases: dict[Term, list[Any]] = {}
    for value, term in zip(values, terms, strict=True):
        cases.setdefault(term, []).append(value)
    *others, result = cases
    choice = graph.term("name", name)
    if others and isinstance(values[0], str) and all(term.kind == "number" for term in terms):
        return graph.term("lookup", "\n".join(map(repr, values)), [choice, *terms])
    for term in reversed(others):
        result = cellwise(graph, "call", "where", [_is_among(graph, choice, cases[term]), term, result])
    return result


def _is_among(graph: Graph, choice: Term, values: Sequence[Any]) -> Term:
    if isinstance(values[0], bool):
        return choice if values[0] else graph.term("prefix", "not", [choice], is_truth=True)
    listing = ", ".join(map(repr, values))
    test, text = ("==", listing) if len(values) == 1 else ("in", f"[{listing}]")
    return graph.term("infix", test, [choice, graph.term("fixed", text)], is_truth=True)
